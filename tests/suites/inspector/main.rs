//! The real inspector on real captures, through a pseudo-terminal.

#[path = "../common/mod.rs"]
mod common;

mod edits;
mod navigation;
mod screens;
mod terminal;
mod values;

use common::{Driver, Finish, Sandbox};
use pcreplay_test_terminal::Terminal;
use std::process::Command;

const SMALL: (u16, u16) = (80, 24);
const LARGE: (u16, u16) = (160, 48);
const ENTER: &str = "\r";
const ESCAPE: &str = "\x1b";
const BACKSPACE: &str = "\x7f";

/// The demo's invalid draw, and the push that spoiled it.
const BAD_DRAW: u64 = 56;
const GUILTY_PUSH: u64 = 51;

fn demo(options: &str) -> Sandbox {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.run(&format!("demo -o trace.bin {options}")).expect(0);
    sandbox
}

fn scene(text: &str) -> Sandbox {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.capture_scene("", text).finish().expect(0);
    sandbox
}

/// Compiles a compute shader to `block.spv`.
fn compile(sandbox: &Sandbox, glsl: &str) {
    sandbox.write("block.comp", glsl);
    let arguments = ["--target-env", "vulkan1.2", "block.comp", "-o", "block.spv"];
    sandbox.command("glslangValidator").args(arguments).finish().expect(0);
}

struct Inspector(Terminal);

impl Inspector {
    fn open(sandbox: &Sandbox, size: (u16, u16)) -> Self {
        Self::start(&sandbox.pcreplay("inspect trace.bin"), size)
    }

    fn start(command: &Command, size: (u16, u16)) -> Self {
        let mut terminal = Terminal::start(command, size).unwrap();
        terminal.settle().unwrap();
        Self(terminal)
    }

    #[track_caller]
    fn press(&mut self, keys: &str) -> &mut Self {
        self.0.press(keys).unwrap();
        self
    }

    /// The column and row where `text` starts.
    #[track_caller]
    fn find(&self, text: &str) -> (u16, u16) {
        let screen = self.0.text();
        let place =
            |(row, line): (usize, &str)| Some((line[..line.find(text)?].chars().count() as u16, row as u16));
        screen.lines().enumerate().find_map(place).unwrap_or_else(|| panic!("no {text:?} in:\n{screen}"))
    }

    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        self.find(text);
        self
    }

    #[track_caller]
    fn lacks(&mut self, text: &str) -> &mut Self {
        assert!(!self.0.text().contains(text), "{text:?} in:\n{}", self.0.text());
        self
    }

    #[track_caller]
    fn is_at(&mut self, command: u64) -> &mut Self {
        self.shows(&format!("  command {command}/"))
    }

    /// Button 0 is the left one, and 64 and 65 are the wheel.
    #[track_caller]
    fn mouse(&mut self, button: u8, text: &str) -> &mut Self {
        self.mouse_at(button, self.find(text))
    }

    #[track_caller]
    fn mouse_at(&mut self, button: u8, (column, row): (u16, u16)) -> &mut Self {
        self.0.press_one(&format!("\x1b[<{button};{};{}M", column + 1, row + 1)).unwrap();
        self
    }
}
