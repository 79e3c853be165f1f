//! Whatever happens while capturing, the program runs on and the trace opens.

use crate::common::Driver::{Lavapipe, Null};
use crate::common::{Finish, Ran, Sandbox, column};
use crate::support::{PRELUDE, frames, scene_of, start_until_waiting};
use serde_json::json;
use std::io::Write;

#[test]
fn a_program_that_dies_leaves_every_submit_that_it_began() {
    let sandbox = Sandbox::new(Lavapipe);
    let crash = "bind c\npush l comp 0 3\ndispatch\nsubmit +crash";
    for (ending, status, values) in [
        ("process kill", 137, json!([1, 2])),
        ("process abort", 134, json!([1, 2])),
        ("process _exit", 0, json!([1, 2])),
        (crash, 139, json!([1, 2, 3])),
    ] {
        let ran = sandbox.capture_scene("", &(scene_of(1..=2) + ending)).finish().expect(status);
        assert_eq!(ran.stderr.contains("was ended by SIG"), status != 0, "{ran:?}");
        assert_eq!(sandbox.values("trace.bin"), values);
        let ran =
            sandbox.run("info --format json trace.bin").expect(0).remarks("is incomplete: it ends at byte");
        assert_eq!(ran.json()["complete"], false);
        sandbox.run("trace.bin").expect(0).prints("every word as pushed");
    }
}

#[test]
fn a_program_that_exits_without_destroying_its_device_leaves_a_whole_trace() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.capture_scene("", &format!("{}layout late\nprocess exit 3", scene_of([1]))).finish().expect(3);
    let info = sandbox.info("trace.bin");
    assert_eq!([&info["complete"], &info["layouts"]], [&json!(true), &json!(2)]);
}

#[test]
fn a_push_that_crashes_the_driver_is_in_the_trace() {
    let sandbox = Sandbox::new(Lavapipe);
    // The driver copies the data inside the call, and runs off its end.
    sandbox.capture_scene("", &format!("{}push l comp 0 1 +size=4096", scene_of([1]))).finish().expect(139);
    assert_eq!(sandbox.info("trace.bin")["submits"], 1);
    let vuids = json!(["VUID-vkCmdPushConstants-offset-01795", "VUID-vkCmdPushConstants-size-00371"]);
    assert_eq!(column(&sandbox.findings("trace.bin", 1), "vuid"), vuids);
}

#[test]
fn a_path_that_cannot_be_written_costs_one_line() {
    let sandbox = Sandbox::new(Lavapipe);
    std::fs::create_dir(sandbox.path("folder")).unwrap();
    sandbox.shell("mkfifo pipe").finish().expect(0);
    for (path, cause) in [
        ("missing/trace.bin", "No such file or directory"),
        ("folder", "Is a directory"),
        ("test.scene/trace.bin", "Not a directory"),
        ("/dev/full", "No space left on device"),
        ("pipe", "it is a pipe"),
    ] {
        let ran = sandbox
            .capture_scene(&format!("-o {path}"), &scene_of(1..=3))
            .finish()
            .expect(0)
            .remarks(cause)
            .remarks(path);
        assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
        let received: Vec<_> = ran.lines().iter().map(|line| line["words"][0]["received"].clone()).collect();
        assert_eq!(received, [1, 2, 3]);
    }
}

#[test]
fn what_was_written_before_the_room_ran_out_opens() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.installed(&scene_of(1..=200)).finish().expect(0);
    let mut limited = sandbox.shell(r#"ulimit -f 16; exec "$client" test.scene"#);
    let ran = limited
        .env("PCREPLAY", "1")
        .env("MESA_SHADER_CACHE_DISABLE", "true")
        .finish()
        .expect(0)
        .remarks("File too large");
    assert_eq!((ran.lines().len(), ran.stderr.lines().count()), (200, 1));
    let kept = sandbox.draws("trace.bin").len() as u32;
    assert!((20..200).contains(&kept), "{kept}");
    assert_eq!(sandbox.values("trace.bin"), (1..=kept).collect::<serde_json::Value>());
}

#[test]
fn capture_passes_signals_on_and_reports_them_as_a_shell_would() {
    let sandbox = Sandbox::new(Lavapipe);
    for (signal, name) in [(libc::SIGINT, "SIGINT"), (libc::SIGTERM, "SIGTERM")] {
        let (mut capture, _) =
            start_until_waiting(&mut sandbox.capture_scene("", &format!("{}process wait", scene_of([1]))));
        let input = capture.stdin.take();
        // SAFETY: it is this test's own child, and has not been reaped.
        unsafe { libc::kill(capture.id().cast_signed(), signal) };
        // A program that never got the signal ends with its input, and so with the wrong status.
        let patience = std::time::Instant::now() + std::time::Duration::from_secs(30);
        while capture.try_wait().unwrap().is_none() && std::time::Instant::now() < patience {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        drop(input);
        Ran::from(capture.wait_with_output().unwrap())
            .expect(128 + signal)
            .remarks(name)
            .remarks("wrote trace.bin");
    }
}

#[test]
fn ctrl_c_at_a_terminal_reaches_the_program_in_or_out_of_its_process_group() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.write("game", r#"echo '{"waiting":0}'; exec sleep 20"#);
    for wrapper in ["", "setsid"] {
        let script = format!(r#"exec script -qec 'exec "$pcreplay" capture -- {wrapper} sh game' /dev/null"#);
        let (mut terminal, _) = start_until_waiting(sandbox.shell(&script).env("SHELL", "/bin/sh"));
        let mut keyboard = terminal.stdin.take().unwrap();
        keyboard.write_all(b"\x03").unwrap();
        Ran::from(terminal.wait_with_output().unwrap()).expect(130).prints("ended by SIGINT");
    }
}

#[test]
fn capture_says_when_the_layer_never_loaded_or_the_program_is_missing() {
    let sandbox = Sandbox::new(Lavapipe);
    let ran = sandbox.pcreplay("capture -- sh -c").arg("echo out; exit 7").finish().expect(7);
    assert_eq!(ran.remarks("the layer never loaded").remarks("doesn't use Vulkan").stdout, "out\n");
    sandbox.run("capture -- ./no-such-game").expect(2).remarks("can't run \"./no-such-game\"");
}

#[test]
#[ignore = "needs --all-drivers"]
fn secondaries_nested_without_end_neither_crash_the_program_nor_the_reader() {
    let sandbox = Sandbox::new(Null);
    let nested = |depth| {
        format!(
            "{PRELUDE}repeat {depth}\nsecondary\nagain\nbind c\npush l comp 0 1\ndispatch\nrepeat {depth}\nexecute\nagain"
        )
    };
    sandbox.capture("deep.bin", &nested(64));
    assert_eq!(sandbox.values("deep.bin"), json!([1]));
    for depth in [65, 100_000] {
        sandbox.capture("trace.bin", &nested(depth));
        sandbox.run("check trace.bin").expect(2).remarks("past the limit of 64 levels of nested secondaries");
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn secondaries_that_multiply_are_refused_in_little_memory() {
    let sandbox = Sandbox::new(Null);
    let scene = format!(
        "{PRELUDE}{}repeat 40\nsecondary\nagain\npush l comp 0 1\nrepeat 40\nexecute +times=4\nagain",
        frames([1])
    );
    sandbox.capture("trace.bin", &scene);
    for command in ["check", "info", "dump", "replay"] {
        let script = format!(r#"ulimit -d 65536; ulimit -t 5; exec "$pcreplay" {command} trace.bin"#);
        sandbox
            .shell(&script)
            .finish()
            .expect(2)
            .remarks("commands that repeated recordings add to one submit");
    }
}

#[test]
fn room_that_was_set_aside_is_given_back_and_never_shows_in_the_trace() {
    use std::os::unix::fs::MetadataExt;
    let sandbox = Sandbox::new(Null);
    let spare_bytes = || {
        sandbox.path("trace.bin").metadata().map(|it| (it.blocks() * 512).saturating_sub(it.len())).unwrap()
    };
    for frames in [60, 70] {
        sandbox.capture_client("--no-sites", &format!("flood {frames} 10000")).finish().expect(0);
        assert!(spare_bytes() < 128 << 10, "{}", spare_bytes());
    }
    sandbox.capture_client("", "flood 70 10000").env("KILL_AFTER", "60").finish().expect(137);
    assert!(spare_bytes() <= 9 << 20);
    let ran = sandbox.run("info --format json trace.bin").expect(0).remarks("is incomplete");
    assert_eq!(ran.json()["draws"], 600_000);
}
