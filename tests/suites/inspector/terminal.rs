//! How the inspector treats its terminal.

use crate::common::Finish;
use crate::{BACKSPACE, Inspector, LARGE, SMALL, demo};
use pcreplay_test_terminal::Terminal;
use std::os::fd::{AsFd, AsRawFd};

fn is_given_back(terminal: &Terminal) -> bool {
    // SAFETY: all zeros is a valid `termios`, which the call fills.
    let modes = unsafe {
        let mut modes: libc::termios = std::mem::zeroed();
        assert_eq!(libc::tcgetattr(terminal.as_fd().as_raw_fd(), &mut modes), 0);
        modes.c_lflag
    };
    let screen = terminal.screen();
    let has_mouse = screen.mouse_protocol_mode() != Default::default();
    modes & libc::ICANON != 0
        && modes & libc::ECHO != 0
        && !screen.alternate_screen()
        && !screen.hide_cursor()
        && !has_mouse
}

fn signal(terminal: &Terminal, signal: i32) {
    // SAFETY: the child has not been reaped, so the id is still its own.
    assert_eq!(unsafe { libc::kill(terminal.child.id() as i32, signal) }, 0);
}

fn status(terminal: &Terminal, task: &str) -> String {
    std::fs::read_to_string(format!("/proc/{}/task/{task}/status", terminal.child.id())).unwrap()
}

#[test]
fn it_is_given_back_at_every_end() {
    let sandbox = demo("--light");
    for (key, sent, expected) in
        [("q", 0, 0), ("\x03", 0, 130), ("", libc::SIGTERM, 143), ("", libc::SIGHUP, 129)]
    {
        let Inspector(mut terminal) = Inspector::open(&sandbox, SMALL);
        assert!(!is_given_back(&terminal));
        terminal.send(key).unwrap();
        signal(&terminal, sent);
        assert_eq!(terminal.finish().unwrap().code(), Some(expected));
        assert!(is_given_back(&terminal), "after {key:?} or signal {sent}");
    }
}

#[test]
fn it_is_given_back_while_suspended() {
    let mut inspector = Inspector::open(&demo("--light"), SMALL);
    for (key, sent) in [("\x1a", 0), ("", libc::SIGTSTP)] {
        let terminal = &mut inspector.0;
        terminal.send(key).unwrap();
        signal(terminal, sent);
        while !status(terminal, &terminal.child.id().to_string()).contains("T (stopped)") {
            std::thread::yield_now();
        }
        terminal.until(is_given_back).unwrap();
        signal(terminal, libc::SIGCONT);
        terminal.until(|terminal| !is_given_back(terminal) && terminal.text().contains("? help")).unwrap();
    }
    inspector.0.send("n").unwrap();
    inspector.0.until(|terminal| terminal.text().contains("incompatible-layout")).unwrap();
}

#[test]
fn nothing_wakes_it_when_idle() {
    let mut inspector = Inspector::open(&demo(""), LARGE);
    let terminal = &inspector.press("n").0;
    let switches = || -> Vec<String> {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", terminal.child.id())).unwrap();
        let of_task = |task: std::fs::DirEntry| std::fs::read_to_string(task.path().join("status")).ok();
        let lines = |status: String| status.lines().filter(|line| line.contains("ctxt_switches")).collect();
        tasks.flatten().filter_map(of_task).map(lines).collect()
    };
    // It may still be falling asleep at the first look. One that polls never passes.
    let is_asleep = |_| {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_millis(1100));
        switches() == before
    };
    assert!((0..10).any(is_asleep));
}

/// The keyboard's reader pauses after `o`, even where that opens no editor.
#[test]
fn a_typed_key_is_drawn_once() {
    let mut inspector = Inspector::open(&demo("--light"), SMALL);
    let before = inspector.press("/").0.drawings();
    let keys = format!("o{BACKSPACE}").repeat(300);
    assert_eq!(inspector.press(&keys).press("z").shows("z").0.drawings() - before, keys.len() + 1);
}

#[test]
fn every_size_draws() {
    let mut inspector = Inspector::open(&demo(""), SMALL);
    inspector.press("n");
    for size in
        [(81, 25), (100, 40), (109, 60), (110, 34), (149, 50), (150, 34), (300, 90), (300, 24), (80, 90)]
    {
        inspector.0.resize(size).unwrap();
        inspector.shows("f0 ----").shows("invalid: incompatible-layout").press("\t\t\t\t?\x1bF\x1bppp\x1b");
    }
    inspector.0.resize((2, 2)).unwrap();
    inspector.0.resize((60, 20)).unwrap();
    inspector.shows("needs 80x24").0.resize(SMALL).unwrap();
    inspector.shows("Bank");
}

#[test]
fn pictures_use_what_the_terminal_has() {
    let sandbox = demo("");
    let cell_size = "\x1b[6;20;10t";
    for (abilities, sign) in [("", "▀"), ("\x1b[?62;4c", "\x1bP"), ("\x1b_Gi=31;OK\x1b\\", "\u{10EEEE}")] {
        let command = sandbox.pcreplay("inspect trace.bin --at 56");
        let mut terminal =
            Terminal::start_answering(&command, LARGE, &format!("{abilities}{cell_size}")).unwrap();
        terminal.settle().unwrap();
        assert!(String::from_utf8_lossy(&terminal.printed).contains(sign), "no {sign:?} for {abilities:?}");
    }
}

#[test]
fn without_one_it_points_elsewhere() {
    let sandbox = demo("--light");
    sandbox.run("inspect trace.bin").expect(2).remarks("pcreplay dump").remarks("pcreplay check");
    sandbox.pcreplay("inspect none.bin").finish().expect(2).remarks("can't read none.bin");
}

#[test]
fn the_demo_opens_on_its_bad_draw() {
    let sandbox = crate::common::Sandbox::new(crate::common::Driver::Lavapipe);
    let mut inspector = Inspector::start(&sandbox.pcreplay("demo"), SMALL);
    inspector.is_at(crate::BAD_DRAW).0.send("q").unwrap();
    assert!(inspector.0.finish().unwrap().success());
}
