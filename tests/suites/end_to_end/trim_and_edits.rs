//! `pcreplay trim`, and a replay's `--set`, `--fix` and `--save`.

use crate::common::Driver::{Lavapipe, Lavapipe14};
use crate::common::{Finish, Sandbox, column, items, scene};
use crate::support::{PRELUDE, frames, scene_of};
use serde_json::{Value, json};

/// A draw, without the numbers that a trim changes.
fn essence(draw: &Value) -> Value {
    let words = items(&draw["words"]);
    json!([
        draw["frame"],
        draw["verdict"],
        draw["rules"],
        draw["pipeline_name"],
        column(words, "offset"),
        column(words, "value")
    ])
}

#[test]
fn trimmed_frames_keep_their_numbers_values_and_verdicts() {
    let sandbox =
        Sandbox::captured(&format!("{PRELUDE}bind c\ndispatch\nsubmit +times=2\n{}", frames(3..=80)));
    sandbox.run("trim trace.bin --frames 2-3 -o short.bin").expect(0);
    let essences = |trace| sandbox.draws(trace).iter().map(essence).collect::<Vec<_>>();
    assert_eq!(essences("short.bin"), essences("trace.bin")[1..3]);
    assert!(sandbox.read("short.bin").len() < sandbox.read("trace.bin").len() / 2);
    let info = sandbox.info("short.bin");
    assert_eq!([&info["frames"], &info["complete"]], [&json!(2), &json!(true)]);
    sandbox.run("short.bin").expect(1).prints("every word as pushed");
}

#[test]
fn a_trim_never_harms_its_source_or_leaves_half_a_file() {
    let sandbox = Sandbox::captured(&scene_of(1..=2));
    let before = sandbox.read("trace.bin");
    sandbox.run("trim trace.bin --frames 1 -o ./trace.bin").expect(2).remarks("is the trace being read");
    sandbox.run("trace.bin --save trace.bin").expect(2).remarks("is the trace being read");
    sandbox.run("trim trace.bin --frames 5-6 -o out.bin").expect(2).remarks("has frames 1-2");
    sandbox.run("trim trace.bin --draw 2 -o out.bin").expect(2).remarks("there is no draw 2");
    assert!(sandbox.read("trace.bin") == before && sandbox.traces() == ["trace.bin"]);
}

#[test]
fn a_light_trim_drops_the_assets_and_nothing_else() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.capture_scene("--full", &scene_of(1..=2)).finish().expect(0);
    sandbox.run("trim trace.bin --light -o light.bin").expect(0);
    assert_eq!(column(&[sandbox.info("trace.bin"), sandbox.info("light.bin")], "full"), json!([true, false]));
    assert!(!sandbox.read("light.bin").windows(4).any(|kind| kind == b"CALL" || kind == b"DATA"));
    sandbox.run("diff trace.bin light.bin").expect(0);
}

fn trim_each_draw(captured: &scene::Captured) {
    for (number, draw) in captured.draws.iter().enumerate() {
        captured.sandbox.run(&format!("trim trace.bin --draw {number} -o one.bin")).expect(0);
        let mut kept = captured.sandbox.draws("one.bin");
        assert_eq!(kept.pop().as_ref().map(essence), Some(essence(draw)), "draw {number}");
        let is_original =
            |earlier| captured.draws[..number].iter().any(|draw| essence(draw) == essence(earlier));
        assert!(
            kept.iter()
                .all(|earlier| earlier["call"] == "vkCmdExecuteGeneratedCommandsEXT" && is_original(earlier))
        );
    }
}

#[test]
fn one_draw_keeps_only_what_it_depends_on() {
    for name in ["strict-readings", "two-bind-points", "api/addresses", "api/multiview", "api/names"] {
        trim_each_draw(&scene::capture(Lavapipe, name));
    }
    let sandbox = scene::capture(Lavapipe, "one-block").sandbox;
    sandbox.run("trim trace.bin --draw 1 -o one.bin").expect(0);
    let info = sandbox.info("one.bin");
    assert_eq!(
        ["layouts", "pipelines", "shaders", "pushes"].map(|name| info[name].as_u64().unwrap()),
        [1, 1, 2, 1]
    );
}

#[test]
#[ignore = "needs --all-drivers"]
fn one_draw_keeps_its_libraries_shader_objects_and_generated_commands() {
    for name in scene::names("modern/") {
        trim_each_draw(&scene::capture(Lavapipe14, &name));
    }
}

#[test]
fn set_changes_a_member_as_its_type_and_the_device_receives_it() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.compile("widths.comp");
    sandbox.capture("trace.bin", "enable\nlayout l comp 0 36\ncompute c l +spirv=plain.spv\nbind c\npush l comp 0 0 0 0 0 0 0 0 0 0\ndispatch\nsubmit +times=2");
    let (before, first) = (sandbox.read("trace.bin"), sandbox.draws("trace.bin").remove(0));
    let (push, draw) = (&first["words"][0]["push"], &first["command"]);
    let sets = format!(
        "--set {push}:bias=-3 --set {push}:gain=0.5 --set {draw}:tile=1,0x10 --set {draw}:time=2 --set {push}:colour.w=255"
    );
    let lines = sandbox.run(&format!("trace.bin --json {sets} --save edited.bin")).expect(0).lines();
    let words = json!([0xfd00, 0x3800, 0x10_0001, 0, 0, 0, 0x4000_0000, 0xff00_0000_u32]);
    assert_eq!(column(items(&lines[0]["words"]), "observed"), words);
    assert_eq!(column(items(&sandbox.draws("edited.bin")[0]["words"]), "value"), words);
    assert_eq!(
        sandbox.draws("edited.bin")[1],
        sandbox.draws("trace.bin")[1],
        "the recording's other execution"
    );
    assert!(sandbox.read("trace.bin") == before);

    for (set, message) in [
        (format!("{push}:bias=200"), "doesn't fit bias (int8_t)"),
        (format!("{push}:tile=1"), "takes 2 numbers, not 1"),
        (format!("{push}:nothing=1"), "there is no member \"nothing\""),
        ("0:bias=1".into(), "neither a push nor a draw"),
        ("9999:bias=1".into(), "no command 9999"),
        ("bias".into(), "is not COMMAND:MEMBER=VALUE"),
    ] {
        sandbox.run(&format!("trace.bin --set {set}")).expect(2).remarks(message);
    }
}

#[test]
fn fix_gives_a_spoiled_draw_the_values_that_were_meant() {
    let sandbox = Sandbox::captured(&scene::text("overlapping-layouts"));
    let draws = sandbox.draws("trace.bin");
    let lines = sandbox
        .run(&format!("trace.bin --json --fix {} --save fixed.bin", draws[0]["command"]))
        .expect(0)
        .lines();
    assert_eq!(column(items(&lines[0]["words"]), "observed"), json!([0, 0, 0, 0]));
    assert_eq!(sandbox.findings("fixed.bin", 0), [] as [Value; 0]);
    sandbox
        .run(&format!("trace.bin --fix {}", draws[1]["command"]))
        .expect(2)
        .remarks("no push would mend this draw");
}
