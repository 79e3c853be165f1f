//! Takes over the terminal, and gives it back however the program ends or stops.

use crate::keys::{Action, action_of};
use crate::os::{self, Signal};
use ratatui::crossterm::event::{self, Event};
use ratatui::crossterm::style::Print;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute, queue};
use ratatui::prelude::CrosstermBackend;
use ratatui::style::Color;
use ratatui::{Frame, Terminal};
use ratatui_image::picker::Picker;
use ratatui_image::picker::cap_parser::QueryStdioOptions;
use std::io::{self, BufWriter, Stdout, stdout};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};

/// Whether another program has the terminal.
static IS_LENT: AtomicBool = AtomicBool::new(false);

/// Clicks and the wheel. Crossterm's own command also reports each movement, which would wake an idle program.
const MOUSE_ON: &str = "\x1b[?1000h\x1b[?1006h";
const MOUSE_OFF: &str = "\x1b[?1006l\x1b[?1000l";

/// What wakes the event loop.
pub enum Wake {
    /// Where it has a sender, the keyboard is not read until that is dropped.
    Input(Event, Option<Sender<()>>),
    TaskDone,
    Suspend,
    Resume,
    /// A signal that ends the program. A terminal that has gone counts as SIGHUP.
    End(i32),
}

pub struct Screen {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    has_colour: bool,
}

impl Screen {
    pub fn open(wake: Sender<Wake>) -> io::Result<Self> {
        os::watch_signals(move |signal| match (signal, IS_LENT.load(Ordering::Relaxed)) {
            // The keys that send these are the other program's, and the shell waits for both programs to stop.
            (Signal::Suspend, true) => _ = os::stop(),
            (Signal::Resume | Signal::End { is_from_keyboard: true, .. }, true) => {}
            (Signal::Suspend, false) => _ = wake.send(Wake::Suspend),
            (Signal::Resume, false) => _ = wake.send(Wake::Resume),
            (Signal::End { number, .. }, _) => _ = wake.send(Wake::End(number)),
        })?;
        // The message must come after the screen is given back, or it would vanish with it.
        // A task's panic is shown as that task's error instead.
        let (report, owner) = (std::panic::take_hook(), std::thread::current().id());
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().id() == owner {
                give_back();
                report(panic);
            }
        }));
        let terminal = Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(64 << 10, stdout())))?;
        let has_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let mut screen = Self { terminal, has_colour };
        screen.take_over().map(|()| screen)
    }

    pub fn take_over(&mut self) -> io::Result<()> {
        // Crossterm wouldn't set the mode again after a stop that it never saw.
        terminal::disable_raw_mode()?;
        terminal::enable_raw_mode()?;
        execute!(stdout(), EnterAlternateScreen, Print(MOUSE_ON))?;
        let size = self.terminal.size()?;
        self.terminal.resize(size.into())
    }

    /// Stops the process until the shell continues it.
    pub fn suspend(&mut self) -> io::Result<()> {
        give_back();
        os::stop()?;
        self.take_over()
    }

    /// Gives the terminal to another program for as long as `run` takes.
    pub fn lend<T>(&mut self, run: impl FnOnce() -> T) -> io::Result<T> {
        give_back();
        IS_LENT.store(true, Ordering::Relaxed);
        let result = run();
        IS_LENT.store(false, Ordering::Relaxed);
        self.take_over().map(|()| result)
    }

    /// How to show pictures; `None` without colour. Asking reads the keyboard, so it comes before [`listen`].
    pub fn picker(&self, ask_terminal: bool) -> Option<Picker> {
        let options = QueryStdioOptions { timeout_ms: 300, ..QueryStdioOptions::default() };
        let asked = || ask_terminal.then(|| Picker::from_query_stdio_with_options(options).ok()).flatten();
        self.has_colour.then(|| asked().unwrap_or_else(Picker::halfblocks))
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        queue!(self.terminal.backend_mut(), terminal::BeginSynchronizedUpdate)?;
        self.terminal.draw(|frame| {
            draw(frame);
            if !self.has_colour {
                for cell in &mut frame.buffer_mut().content {
                    cell.set_fg(Color::Reset).set_bg(Color::Reset);
                }
            }
        })?;
        execute!(self.terminal.backend_mut(), terminal::EndSynchronizedUpdate)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // So that ratatui, which would print a failure to do it, has nothing left to do.
        let _ = self.terminal.show_cursor();
        give_back();
    }
}

fn give_back() {
    if terminal::is_raw_mode_enabled().unwrap_or(true) {
        let _ = queue!(stdout(), terminal::EndSynchronizedUpdate, Print(MOUSE_OFF));
        let _ = execute!(stdout(), LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    }
}

/// Passes on keys, clicks and resizes from now on.
pub fn listen(wake: Sender<Wake>) {
    std::thread::spawn(move || {
        while let Ok(event) = event::read() {
            let may_lend = matches!(event, Event::Key(key) if action_of(key) == Some(Action::Editor));
            // Reading on would take keys from the editor.
            let (pause, resumed) = may_lend.then(mpsc::channel).unzip();
            wake.send(Wake::Input(event, pause))?;
            if let Some(resumed) = resumed {
                let _ = resumed.recv();
            }
        }
        wake.send(Wake::End(os::HANG_UP))
    });
}

#[cfg(test)]
mod tests {
    use pcreplay_test_terminal::Terminal;
    use std::process::Command;

    /// Runs itself again on a terminal, and panics there.
    #[test]
    fn a_panic_gives_the_terminal_back_before_its_message() {
        if std::env::var_os("ON_A_TERMINAL").is_some() {
            let _screen = super::Screen::open(std::sync::mpsc::channel().0).unwrap();
            panic!("on purpose");
        }
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--nocapture", "a_panic_gives"]).env("ON_A_TERMINAL", "1").env("RUST_BACKTRACE", "0");
        let mut terminal = Terminal::start(&command, (120, 50)).unwrap();
        assert!(!terminal.finish().unwrap().success());
        assert!(String::from_utf8_lossy(&terminal.printed).contains("\x1b[?1049h"));
        assert!(!terminal.screen().alternate_screen() && terminal.text().contains("on purpose"));
    }
}
