//! The layer as a guest in a program: its file, its frames, and the other layers.

use crate::common::Driver::{Lavapipe, Lavapipe14, Null};
use crate::common::{Finish, Ran, Sandbox, client, column, scene};
use crate::support::{PRELUDE, frames, scene_of, start_until_waiting};
use serde_json::{Value, json};
use std::os::unix::ffi::OsStrExt;

#[test]
fn the_installed_layer_is_loaded_only_when_asked_for() {
    let sandbox = Sandbox::new(Lavapipe);
    let mut program = sandbox.installed(&format!("{}process libraries", scene_of([7])));
    for value in [None, Some("0"), Some("")] {
        program.env_remove("PCREPLAY").envs(value.map(|value| ("PCREPLAY", value)));
        let ran = program.finish().expect(0).prints(r#"{"layer_loaded":false}"#);
        assert_eq!((ran.stderr, sandbox.traces()), (String::new(), vec![]));
    }
    let ran = program.env("PCREPLAY", "1").finish().expect(0).prints(r#"{"layer_loaded":true}"#);
    assert_eq!((ran.lines().len(), ran.stderr), (2, String::new()));
    assert_eq!(sandbox.values("trace.bin"), json!([7]));
}

#[test]
fn a_run_that_submits_nothing_makes_no_file_and_keeps_an_old_one() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.capture_scene("", PRELUDE).finish().expect(0).remarks("submitted nothing");
    assert_eq!(sandbox.traces(), [""; 0]);
    sandbox.capture("trace.bin", &scene_of(1..=3));
    let before = sandbox.read("trace.bin");
    sandbox.capture("trace.bin", PRELUDE);
    sandbox.run("capture -- vulkaninfo --summary").expect(0);
    assert!(sandbox.read("trace.bin") == before);
    sandbox.capture("trace.bin", &scene_of([9]));
    assert_eq!(
        (sandbox.values("trace.bin"), &sandbox.info("trace.bin")["complete"]),
        (json!([9]), &json!(true))
    );
}

#[test]
fn a_process_that_finds_the_file_locked_writes_its_own() {
    let sandbox = Sandbox::new(Lavapipe);
    let (first, _) =
        start_until_waiting(&mut sandbox.installed(&format!("{}process wait\n{}", scene_of([1]), "submit")));
    let (second, id) = start_until_waiting(&mut sandbox.installed(&format!("{}process wait", scene_of([2]))));
    Ran::from(first.wait_with_output().unwrap()).expect(0);
    Ran::from(second.wait_with_output().unwrap()).expect(0).remarks("another process is writing");
    assert_eq!(
        [sandbox.values("trace.bin"), sandbox.values(&format!("trace.{id}.bin"))],
        [json!([1]), json!([2])]
    );
}

#[test]
fn each_process_of_one_run_gets_a_file_and_all_are_listed() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.write("1.scene", scene_of([1]));
    sandbox.write("2.scene", scene_of([2]));
    let ran = sandbox
        .shell(r#""$pcreplay" capture -o game.bin -- sh -c '"$client" 1.scene && "$client" 2.scene'"#)
        .finish();
    let [second, first] = sandbox.traces().try_into().unwrap();
    ran.expect(0).remarks("wrote game.bin").remarks(&format!("wrote {second}"));
    assert_eq!([sandbox.values(&first), sandbox.values(&second)], [json!([1]), json!([2])]);
}

#[test]
fn processes_that_throw_their_traces_away_make_no_file() {
    let sandbox = Sandbox::new(Lavapipe);
    // Through a link, a file that is made by mistake lands in the sandbox.
    std::os::unix::fs::symlink("/dev/null", sandbox.path("trace.bin")).unwrap();
    let scene = format!("{}process wait", scene_of([1]));
    for (program, _) in [(); 2].map(|()| start_until_waiting(&mut sandbox.installed(&scene))) {
        assert_eq!(Ran::from(program.wait_with_output().unwrap()).expect(0).stderr, "");
    }
    sandbox.write("1.scene", scene_of([1]));
    let twice = r#""$pcreplay" capture -- sh -c '"$client" 1.scene && "$client" 1.scene'"#;
    assert_eq!(sandbox.shell(twice).finish().expect(0).stderr, "");
    assert_eq!(sandbox.traces(), ["trace.bin"]);
}

#[test]
fn a_forked_child_leaves_the_trace_alone() {
    let sandbox = Sandbox::new(Lavapipe);
    // The layout is waiting to be written when the child exits.
    sandbox.capture(
        "trace.bin",
        &format!("{PRELUDE}process fork\n{}layout late\nprocess fork\n{}", frames([1]), frames([2])),
    );
    assert_eq!((sandbox.values("trace.bin"), sandbox.traces().len()), (json!([1, 2]), 1));
    assert_eq!(sandbox.info("trace.bin")["complete"], true);
}

#[test]
fn instances_in_turn_yield_one_trace() {
    let sandbox = Sandbox::captured(&[1, 2, 3].map(|value| scene_of([value])).join("close\n"));
    assert_eq!((sandbox.values("trace.bin"), sandbox.traces().len()), (json!([1, 2, 3]), 1));
    let info = sandbox.info("trace.bin");
    assert_eq!([&info["complete"], &info["frames"], &info["shaders"]], [&json!(true), &json!(3), &json!(1)]);
}

#[test]
fn the_file_stays_where_it_was_named_whatever_its_bytes() {
    let sandbox = Sandbox::new(Lavapipe);
    let name = std::ffi::OsStr::from_bytes(b"my \xff trace.bin");
    std::fs::create_dir(sandbox.path("elsewhere")).unwrap();
    let scene = format!("{PRELUDE}process cd elsewhere\n{}", frames([5]));
    sandbox.installed(&scene).env("PCREPLAY_FILE", name).finish().expect(0);
    sandbox.pcreplay("check").arg(name).finish().expect(0).prints("1 draw: 1 valid");
    std::fs::remove_file(sandbox.path(name)).unwrap();
    sandbox
        .pcreplay("capture --check -o")
        .arg(name)
        .args(["--", client(), "test.scene"])
        .finish()
        .expect(0)
        .prints("1 valid");
    sandbox.pcreplay("").arg(name).finish().expect(0).prints("every word as pushed");
}

#[test]
fn a_handle_that_passes_to_another_driver_after_recording_has_stopped_reaches_that_driver() {
    for drivers in [[Lavapipe, Lavapipe14], [Lavapipe14, Lavapipe]] {
        let sandbox = Sandbox::with_drivers(&drivers);
        for options in ["--frames 1-1", "--frames 1-1 --full", "-o /dev/full"] {
            assert_eq!(sandbox.capture_client(options, "two-drivers").finish().expect(0).stdout, "1\n2\n");
        }
    }
}

#[test]
fn frames_keeps_objects_and_recordings_that_were_made_earlier() {
    let sandbox = Sandbox::new(Lavapipe);
    let scene = format!(
        "enable\n{PRELUDE}layout twin comp 0 4\nname c early\nbind c\npush twin comp 0 1\ndestroy twin\ndispatch
         secondary\nbind c\ndispatch\nexecute\nsubmit +times=3\n{}",
        frames([4, 5])
    );
    sandbox.capture("whole.bin", &scene);
    sandbox.capture_scene("--frames 3-4", &scene).finish().expect(0).remarks("2 frames");
    sandbox
        .installed(&scene)
        .envs([("PCREPLAY_FRAMES", "3-4"), ("PCREPLAY_FILE", "variable.bin")])
        .finish()
        .expect(0);
    for trace in ["trace.bin", "variable.bin"] {
        let draws = sandbox.draws(trace);
        assert_eq!(sandbox.values(trace), json!([1, null, 4]));
        for field in ["frame", "verdict", "rules", "pipeline_name"] {
            assert_eq!(column(&draws, field), column(&sandbox.draws("whole.bin")[4..7], field));
        }
        assert_eq!(sandbox.info(trace)["complete"], true);
    }
}

#[test]
fn a_present_ends_a_frame() {
    let sandbox = Sandbox::new(Lavapipe);
    let script = r#""$pcreplay" capture -- vkcube --c 6 && "$pcreplay" capture -o part.bin --frames 3-4 -- vkcube --c 6"#;
    sandbox.shell(r#"xvfb-run -a sh -c "$script""#).env("script", script).finish().expect(0);
    assert_eq!(column(&sandbox.draws("trace.bin"), "frame"), json!([1, 2, 3, 4, 5, 6]));
    assert_eq!(column(&sandbox.draws("part.bin"), "frame"), json!([3, 4]));
    assert_eq!(sandbox.info("part.bin")["verdicts"]["valid"], 2);
}

#[test]
fn a_bad_variable_is_named_in_one_line() {
    let sandbox = Sandbox::new(Lavapipe);
    for (name, value) in [
        ("PCREPLAY_FRAMES", "5-2"),
        ("PCREPLAY_FRAMES", "0"),
        ("PCREPLAY_FRAMES", "a\nb"),
        ("PCREPLAY_FULL", "maybe"),
    ] {
        let ran = sandbox.installed(&scene_of(1..=2)).env(name, value).finish().expect(0).remarks(name);
        assert_eq!((ran.stderr.lines().count(), sandbox.values("trace.bin")), (1, json!([1, 2])));
        std::fs::remove_file(sandbox.path("trace.bin")).unwrap();
    }
}

#[test]
fn the_program_sees_the_same_commands_and_extensions() {
    let sandbox = Sandbox::new(Lavapipe);
    let names = [
        "vkCmdDraw",
        "vkCmdPushConstants2",
        "vkCmdTraceRaysKHR",
        "vkCmdPushDataEXT",
        "vkQueuePresentKHR",
        "vkCmdSetLineWidth",
        "vkNoSuchThing",
    ];
    let scene: String = names.iter().map(|name| format!("lookup {name}\n")).collect();
    let under_layer = sandbox.capture_scene("", &scene).finish().expect(0).lines();
    assert_eq!(column(&under_layer, "device"), json!([true, false, false, false, false, true, false]));
    assert_eq!(under_layer, sandbox.command(client()).arg("test.scene").finish().expect(0).lines());

    let extensions = |ran: Ran| {
        ran.expect(0)
            .stdout
            .lines()
            .filter(|line| line.contains("extension revision"))
            .map(str::to_owned)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let (with, without) = (
        extensions(sandbox.run("capture -- vulkaninfo")),
        extensions(sandbox.command("vulkaninfo").finish()),
    );
    assert!(with.len() > 50 && with == without);
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_command_that_the_layer_has_never_heard_of_reaches_the_driver() {
    let sandbox = Sandbox::new(Null);
    let mut capture = sandbox.capture_scene("", "call vkCmdUnheardOfEXT");
    capture
        .envs(sandbox.faulty(Null, "anything"))
        .finish()
        .expect(0)
        .remarks("a command of its own was called");
}

#[test]
fn it_works_above_and_below_the_validation_layer() {
    const OURS: &str = "VK_LAYER_PCREPLAY_capture";
    const THEIRS: &str = "VK_LAYER_KHRONOS_validation";
    let sandbox = Sandbox::new(Lavapipe);
    let scene = scene::text("overlapping-layouts") + "push a vert 16 1\n";
    let expected = sandbox.installed(&scene).finish().expect(0).stdout;
    let ours = (OURS, sandbox.path("data/vulkan/implicit_layer.d").display().to_string());
    let theirs = (THEIRS, "/usr/share/vulkan/explicit_layer.d".to_owned());
    for [above, below] in [[&ours, &theirs], [&theirs, &ours]] {
        std::fs::remove_file(sandbox.path("trace.bin")).unwrap();
        // Ours is an explicit layer here. Some loaders order those by name, and some by folder.
        let mut program = sandbox.command(client());
        program.env("VK_INSTANCE_LAYERS", format!("{}:{}", above.0, below.0));
        program.env("VK_LAYER_PATH", format!("{}:{}", above.1, below.1));
        let ran = program
            .arg("test.scene")
            .env("XDG_DATA_HOME", sandbox.path("none"))
            .env("VK_LOADER_DEBUG", "layer")
            .finish();
        assert!(ran.stderr.rfind(above.0) < ran.stderr.rfind(below.0), "{}", ran.stderr);
        ran.expect(0).prints("VUID-vkCmdPushConstants-offset-01795").prints(&expected);
        assert_eq!(
            column(&sandbox.findings("trace.bin", 1), "rule"),
            json!(["incompatible-layout", "bad-push"])
        );
    }
    let mut capture = sandbox.capture_scene("", &scene);
    capture.env("VK_INSTANCE_LAYERS", THEIRS).finish().expect(0).prints("offset-01795").remarks("2 draws");
}

#[test]
fn capture_survives_a_launcher_that_changes_the_layer_variables() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.write("test.scene", scene_of([3]));
    let launcher = r#""$pcreplay" capture -- env HOME=/nowhere VK_INSTANCE_LAYERS= VK_LAYER_PATH=/nowhere "$client" test.scene"#;
    sandbox.shell(launcher).finish().expect(0);
    assert_eq!(sandbox.values("trace.bin"), json!([3]));
}

#[test]
fn capture_with_check_sets_the_exit_status() {
    let sandbox = Sandbox::new(Lavapipe);
    let capture = |options: &str, scene: &str| sandbox.capture_scene(options, scene).finish();
    let (unset, warned) = (scene::text("model-and-opacity"), scene::text("strict-readings"));
    capture("--check", &unset).expect(1).prints("error[unset]");
    capture("--check --allow unset,odd-value", &unset).expect(0).prints("No findings");
    capture("--check", &warned).expect(0).prints("warning[last-push]");
    capture("--check --strict", &warned).expect(1);
    capture("--check", &format!("{}process exit 5", scene_of([1]))).expect(5);
    capture("--check", PRELUDE).expect(2);
}

#[test]
#[ignore = "needs --all-drivers"]
fn memory_stays_flat_over_an_hour_of_frames_with_objects_made_and_destroyed() {
    let sandbox = Sandbox::new(Null);
    // An hour at 60 frames a second, with new objects for every ten.
    let round = |times| {
        format!(
            "repeat {times}\nlayout l comp 0 8\ncompute c l comp 0 8 +pointers\nbuffer b 64\nname c cull\nqueue 0
             secondary\nbind c\npush l comp 0 b+0\ndispatch\nexecute\nsubmit +times=10\ndestroy b\ndestroy c\ndestroy l\nagain\nprocess memory\n"
        )
    };
    // The handle maps fill their fixed buckets during the first half.
    let ran =
        sandbox.capture_scene("", &format!("enable\n{}{}", round(10_800), round(10_800))).finish().expect(0);
    let sizes = ran
        .stdout
        .lines()
        .filter_map(|line| line.strip_prefix(r#"{"kilobytes":"#)?.trim_end_matches('}').parse().ok());
    let [early, late]: [u64; 2] = sizes.collect::<Vec<_>>().try_into().unwrap();
    assert!(late < early + 256, "it grew from {early} kB to {late} kB");
    assert_eq!(sandbox.info("trace.bin")["frames"], Value::from(216_000));
}
