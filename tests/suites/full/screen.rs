//! An X server whose screen a test can look at.

use crate::common::Sandbox;
use crate::picture::Picture;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const SIDE: usize = 320;

/// An X server whose screen is a file in the sandbox.
pub struct Screen<'a> {
    server: Child,
    display: String,
    sandbox: &'a Sandbox,
}

impl<'a> Screen<'a> {
    pub fn new(sandbox: &'a Sandbox) -> Self {
        let mut command = sandbox.command("Xvfb");
        command.args([
            "-displayfd",
            "1",
            "-nocursor",
            "-noreset",
            "-nolisten",
            "tcp",
            "-fbdir",
            ".",
            "-screen",
            "0",
        ]);
        let mut server =
            command.arg(format!("{SIDE}x{SIDE}x24")).stdout(Stdio::piped()).spawn().expect("Xvfb runs");
        let number =
            BufReader::new(server.stdout.take().unwrap()).lines().next().expect("Xvfb starts").unwrap();
        Self { server, display: format!(":{number}"), sandbox }
    }

    /// The part of the screen that isn't black, if any. The file is in the XWD format, and ends in the pixels.
    fn look(&self) -> Option<Picture> {
        let file = self.sandbox.read("Xvfb_screen0");
        let pixels = file[file.len() - SIDE * SIDE * 4..].as_chunks::<4>().0;
        let is_lit = |pixel: &[u8; 4]| pixel[..3] != [0; 3];
        let (first, last) = (pixels.iter().position(is_lit)?, pixels.iter().rposition(is_lit)?);
        let width = (last - first) % SIDE + 1;
        let window = pixels[first..=last].chunks(SIDE).flat_map(|row| &row[..width]);
        Some(Picture { width, pixels: window.map(|&[blue, green, red, _]| [red, green, blue]).collect() })
    }

    /// Runs a program that exits with `status`, and gives what was seen meanwhile.
    pub fn watch(&self, command: &mut Command, status: i32) -> Vec<Picture> {
        let mut program = command
            .env("DISPLAY", &self.display)
            .env_remove("WAYLAND_DISPLAY")
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut seen = Vec::new();
        while program.try_wait().unwrap().is_none() {
            seen.extend(self.look());
            seen.dedup();
            std::thread::sleep(Duration::from_millis(2));
        }
        assert_eq!(program.wait().unwrap().code(), Some(status));
        seen
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        // SAFETY: the process is this one's child. Unlike `kill`, this lets it remove its socket.
        unsafe { libc::kill(self.server.id() as i32, libc::SIGTERM) };
        let _ = self.server.wait();
    }
}
