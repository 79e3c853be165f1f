//! Runs the inspector in a pseudo-terminal, types at it, and reads its screen.

use anyhow::{Context, Result};
use pty_process::Size;
use pty_process::blocking::Pty;
use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub use vt100::{Cell, Color, Screen};

/// The inspector ends each drawing with this.
const END_OF_DRAWING: &[u8] = b"\x1b[?2026l";
/// The last of the questions that it asks about graphics.
const STATUS_QUESTION: &[u8] = b"\x1b[5n";
/// It shows this while anything on screen is still to come.
const BUSY: char = '◌';
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// A program on a terminal. Dropping it kills the program.
pub struct Terminal {
    /// The program.
    pub child: Child,
    /// All that it has printed so far.
    pub printed: Vec<u8>,
    pty: Arc<Pty>,
    output: mpsc::Receiver<Vec<u8>>,
    parser: vt100::Parser,
    parsed: usize,
}

impl Terminal {
    /// Starts a program on a terminal that has no graphics.
    pub fn start(command: &Command, size: (u16, u16)) -> Result<Self> {
        Self::start_answering(command, size, "")
    }

    /// Starts one on a terminal that says `abilities` when asked for them.
    pub fn start_answering(command: &Command, (columns, rows): (u16, u16), abilities: &str) -> Result<Self> {
        let (pty, pts) = pty_process::blocking::open()?;
        pty.resize(Size::new(rows, columns))?;
        let mut program = pty_process::blocking::Command::new(command.get_program()).args(command.get_args());
        program = program.env("TERM", "xterm-256color").env_remove("TERM_PROGRAM").env_remove("NO_COLOR");
        for (name, value) in command.get_envs() {
            program =
                if let Some(value) = value { program.env(name, value) } else { program.env_remove(name) };
        }
        let child = program.current_dir(command.get_current_dir().unwrap_or(".".as_ref())).spawn(pts)?;
        let (pty, (sender, output), answer) = (Arc::new(pty), mpsc::channel(), format!("{abilities}\x1b[0n"));
        let reader = Arc::clone(&pty);
        std::thread::spawn(move || {
            let mut bytes = vec![0; 1 << 16];
            while let Ok(count @ 1..) = (&*reader).read(&mut bytes) {
                if find(&bytes[..count], STATUS_QUESTION).is_some() {
                    (&*reader).write_all(answer.as_bytes())?;
                }
                sender.send(bytes[..count].to_vec())?;
            }
            anyhow::Ok(())
        });
        Ok(Self {
            child,
            printed: Vec::new(),
            pty,
            output,
            parser: vt100::Parser::new(rows.try_into()?, columns.try_into()?, 0),
            parsed: 0,
        })
    }

    /// The screen, as of the last wait.
    pub fn screen(&self) -> &Screen {
        self.parser.screen()
    }

    /// Its characters.
    pub fn text(&self) -> String {
        let rows = self.screen().rows(0, self.screen().size().1.get());
        rows.map(|row| row.trim_end().to_owned() + "\n").collect()
    }

    /// How many drawings it has printed so far.
    pub fn drawings(&self) -> usize {
        self.printed.windows(END_OF_DRAWING.len()).filter(|window| *window == END_OF_DRAWING).count()
    }

    fn receive(&mut self) -> Result<()> {
        let bytes = self.output.recv_timeout(PATIENCE);
        self.printed
            .extend(bytes.with_context(|| format!("the program stopped printing at:\n{}", self.text()))?);
        Ok(())
    }

    fn parse_to(&mut self, end: usize) {
        self.parser.process(&self.printed[self.parsed..end]);
        self.parsed = end;
    }

    /// Waits for the next drawing.
    pub fn drawing(&mut self) -> Result<()> {
        loop {
            if let Some(start) = find(&self.printed[self.parsed..], END_OF_DRAWING) {
                self.parse_to(self.parsed + start + END_OF_DRAWING.len());
                return Ok(());
            }
            self.receive()
                .with_context(|| String::from_utf8_lossy(&self.printed[self.parsed..]).into_owned())?;
        }
    }

    /// Waits for a drawing with nothing still to come.
    pub fn settle(&mut self) -> Result<()> {
        self.drawing()?;
        while self.text().contains(BUSY) {
            self.drawing()?;
        }
        Ok(())
    }

    /// Waits until the screen is as wanted, whatever drew it.
    pub fn until(&mut self, is_wanted: impl Fn(&Self) -> bool) -> Result<()> {
        loop {
            self.parse_to(self.printed.len());
            if is_wanted(self) {
                return Ok(());
            }
            self.receive()?;
        }
    }

    /// Types, and doesn't wait.
    pub fn send(&mut self, key: &str) -> Result<()> {
        self.printed.extend(self.output.try_iter().flatten());
        self.parse_to(self.printed.len());
        Ok((&*self.pty).write_all(key.as_bytes())?)
    }

    /// Types each character, and waits for all that it brings about.
    pub fn press(&mut self, keys: &str) -> Result<()> {
        keys.chars().try_for_each(|key| self.press_one(key.encode_utf8(&mut [0; 4])))
    }

    /// The same for a key or click that takes several characters.
    pub fn press_one(&mut self, key: &str) -> Result<()> {
        self.send(key)?;
        self.settle()
    }

    /// Resizes the terminal, and waits for the new screen.
    pub fn resize(&mut self, (columns, rows): (u16, u16)) -> Result<()> {
        self.parser.screen_mut().set_size(rows.try_into()?, columns.try_into()?);
        self.pty.resize(Size::new(rows, columns))?;
        self.settle()
    }

    /// Waits for the program's end.
    pub fn finish(&mut self) -> Result<ExitStatus> {
        while self.receive().is_ok() {}
        self.parse_to(self.printed.len());
        Ok(self.child.wait()?)
    }
}

impl AsFd for Terminal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.pty.as_fd()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|window| window == wanted)
}
