//! No file but an earlier trace is replaced, and each capture judges its own.

use crate::common::{Finish, PCREPLAY, Ran, Sandbox};
use crate::{glow, workshop};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

fn traces(sandbox: &Sandbox) -> Vec<String> {
    let names = std::fs::read_dir(sandbox.path(""))
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.contains(".bin")).collect()
}

#[test]
fn a_command_refuses_to_overwrite_what_is_no_trace_before_anything_runs() {
    let sandbox = glow();
    let program = sandbox.read("game");
    for command in
        ["capture -o game touch ran", "trim trace.bin -o game", "trace.bin --save game", "demo -o game"]
    {
        sandbox.run(command).expect(2).remarks("game is not a trace");
    }
    sandbox.pcreplay("capture -- touch ran").env("PCREPLAY_FILE", "game").finish().expect(2);
    assert!(sandbox.read("game") == program && !sandbox.path("ran").exists());
}

#[test]
fn an_empty_file_a_link_a_pipe_and_a_device_take_a_trace() {
    let sandbox = glow();
    sandbox.script("touch empty.bin target.bin; ln -s target.bin link.bin");
    for command in
        ["capture -o empty.bin -- ./game", "trim trace.bin -o link.bin", "trim trace.bin -o /dev/null"]
    {
        sandbox.run(command).expect(0);
    }
    sandbox.script(&format!("{PCREPLAY} trim trace.bin -o /dev/stdout | cat > piped.bin"));
    for trace in ["empty.bin", "target.bin", "piped.bin"] {
        assert_eq!(sandbox.info(trace)["draws"], 1);
    }
}

#[test]
fn the_layer_alone_takes_another_name_and_says_so() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g glow.c");
    sandbox.run("layer install").expect(0);
    sandbox.write("trace.bin", "my notes");
    sandbox
        .command("./game")
        .env("PCREPLAY", "1")
        .finish()
        .expect(0)
        .remarks("is not a trace, so it stays as it is; writing");
    assert_eq!(sandbox.read("trace.bin"), b"my notes");
    let other = traces(&sandbox).into_iter().find(|name| name != "trace.bin").unwrap();
    assert_eq!(sandbox.info(&other)["draws"], 1);
}

#[test]
fn a_capture_judges_its_own_trace_though_another_runs_in_the_folder_meanwhile() {
    let sandbox = workshop();
    sandbox.script("gcc -w -g restarting.c harness.c -lvulkan -o right");
    sandbox.build("gcc", "-g glow.c");
    for options in ["", "--last 1"] {
        let mut first = sandbox.pcreplay(&format!("capture {options} --check --strict -- sh -c"));
        first
            .arg("./game; echo ended; cat")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut first = first.spawn().unwrap();
        BufReader::new(first.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        sandbox.run("capture --check --strict -- ./right 3").expect(0).prints("No findings");
        sandbox
            .pcreplay("trim -o trace.bin")
            .arg(crate::repository("tests/fixtures/golden/light.bin"))
            .finish()
            .expect(2);
        Ran::from(first.wait_with_output().unwrap()).expect(1).prints("warning[host-layout]");
    }
}

#[test]
fn a_program_that_restarts_itself_gets_a_trace_for_each_start() {
    for launcher in [&format!("{PCREPLAY} capture --check --"), "PCREPLAY=1"] {
        let sandbox = workshop();
        sandbox.build("gcc", "-g restarting.c");
        sandbox.run("layer install").expect(0);
        sandbox.script(&format!("{launcher} ./game 1"));
        let mut values: Vec<_> =
            traces(&sandbox).iter().map(|it| sandbox.draws(it)[0]["words"][0]["value"].as_u64()).collect();
        values.sort_unstable();
        assert_eq!(values, [1, 2, 3].map(Some));
    }
}

#[test]
fn a_run_that_ends_before_its_frames_keeps_the_old_trace_and_fails() {
    let sandbox = glow();
    let before = sandbox.read("trace.bin");
    for options in ["--check --strict", "--full", ""] {
        let ran = sandbox.run(&format!("capture --frames 100-110 {options} -- ./game")).expect(2);
        assert_eq!(ran.remarks("no frame was kept: the program ended before frame 100").stdout, "");
    }
    sandbox.run("layer install").expect(0);
    let mut game = sandbox.command("./game");
    game.envs([("PCREPLAY", "1"), ("PCREPLAY_FRAMES", "2")]).finish().expect(0).remarks("no frame was kept");
    assert!(sandbox.read("trace.bin") == before);
    assert_eq!(traces(&sandbox), ["trace.bin"]);
}
