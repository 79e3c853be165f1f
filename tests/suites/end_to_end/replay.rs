//! Probe replay: what it reports, on which devices, and how it fails.

use crate::common::Driver::{self, Lavapipe, Lavapipe14, SwiftShader};
use crate::common::{Finish, Sandbox, column, items, scene};
use crate::support::scene_of;
use serde_json::{Value, json};
use std::path::Path;

fn observed(draw: &Value) -> Value {
    column(items(&draw["words"]), "observed")
}

#[test]
fn a_wrong_delivery_to_a_valid_draw_is_named_and_fails() {
    let sandbox = scene::capture(Lavapipe, "push-survives-other-draw").sandbox;
    (sandbox.run("trace.bin").expect(1).prints("Replayed on llvmpipe").prints("wrong values to 1 draw"))
        .prints("draw 1 (frame 1")
        .prints("valid; likely cause: a driver fault")
        .prints("vertex offset 8: pushed 7 (0x7), observed 0")
        .prints("fragment offset 12: pushed 8 (0x8), observed 0");
}

#[test]
fn a_wrong_delivery_to_a_warning_draw_fails_only_with_strict() {
    let sandbox = Sandbox::captured(&scene::text("two-bind-points").replace("draw => valid", ""));
    sandbox.run("trace.bin").expect(0).prints("likely cause: one bank for all stages");
    sandbox.run("trace.bin --strict --allow shared-bank").expect(1);
}

#[test]
fn a_long_list_of_wrong_draws_is_printed_whole_and_needs_no_temporary_file() {
    let submit = "submit\nbind g\npush lg frag 0 1 2 3 4\npush lc comp 0 5 6 7 8\n".to_owned();
    let submits = (submit + &"draw\n".repeat(101)).repeat(99);
    let sandbox =
        Sandbox::captured(&(scene::text("two-bind-points").replace("draw => valid", "") + &submits));
    let report = sandbox.pcreplay("trace.bin").env("TMPDIR", "missing").finish().expect(0).stdout;
    assert!(report.len() > 2 << 20, "the list would fit in memory as it is");
    let count = |text: &str| report.lines().filter(|line| line.contains(text)).count();
    assert_eq!(count("likely cause: one bank for all stages"), 10_000);
    assert_eq!(count("fragment offset 12: pushed 4 (0x4), observed 8 (0x8)"), 10_000);
}

#[test]
#[ignore = "needs --all-drivers"]
fn all_devices_singles_out_lavapipe() {
    let sandbox = Sandbox::with_drivers(&[Lavapipe, SwiftShader]);
    sandbox.capture("trace.bin", &scene::text("push-survives-other-draw"));
    sandbox.run("devices").expect(0).prints("llvmpipe").prints("SwiftShader");
    sandbox
        .run("trace.bin --device swiftshader")
        .expect(0)
        .prints("delivered every word as pushed (2 words)");
    sandbox.run("trace.bin --device lavapipe").expect(1);

    let table = sandbox.run("trace.bin --device all").expect(1).stdout;
    let row = |name| {
        table
            .lines()
            .find(|line| line.contains(name))
            .unwrap()
            .rsplit(')')
            .next()
            .unwrap()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!([row("llvmpipe"), row("SwiftShader")], ["1 a driver fault 1", "0 -"]);

    let mut lines = sandbox.run("trace.bin --device all --json").expect(1).lines();
    lines.retain(|line| line["draw"] == 1);
    lines.sort_by_key(|line| line["device"].to_string());
    assert_eq!(lines.iter().map(observed).collect::<Value>(), json!([[7, 8], [0, 0]]));
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_wide_trace_replays_in_windows_on_a_bank_of_half_the_size() {
    let mut captured = scene::capture(Lavapipe14, "wide/full-bank");
    let is_the_note = |finding: &Value| finding["rule"] == "over-128" && finding["severity"] == "note";
    assert!(captured.findings.iter().any(is_the_note));
    captured.sandbox.switch_to(SwiftShader);
    let lines = captured.sandbox.run("trace.bin --json").expect(1).lines();
    assert_eq!(observed(&lines[1]), (1..=64).collect::<Value>());
    assert_eq!(column(&lines, "windowed"), json!([true, true, true]));
    captured.sandbox.run("trace.bin").prints("3 draws ran in windows").prints("every word as pushed");
}

#[test]
#[ignore = "needs --all-drivers"]
fn stages_that_the_device_lacks_are_not_observed() {
    let mut sandbox = scene::capture(Lavapipe14, "modern/mesh").sandbox;
    sandbox.capture("rays.bin", &scene::text("modern/rays"));
    sandbox.switch_to(SwiftShader);
    assert_eq!(observed(&sandbox.run("trace.bin --json").lines()[0]), json!([3, null, null]));
    sandbox.run("trace.bin").prints("5 words not observed: the device can't run a probe in task|mesh");
    sandbox.run("rays.bin").prints("4 draws skipped: the device lacks its stages");
}

#[test]
fn vulkan_1_0_with_no_feature_is_enough() {
    let sandbox = scene::capture(Lavapipe, "api/tessellation-and-geometry").sandbox;
    sandbox.capture("both.bin", &scene::text("api/all-stages"));
    let replay = |trace: &str| {
        sandbox
            .pcreplay(&format!("{trace} --json"))
            .envs(sandbox.faulty(Lavapipe, "minimal"))
            .finish()
            .lines()
    };
    assert_eq!(observed(&replay("trace.bin")[1]), json!([1, null, null, null, 5]));
    assert_eq!(
        replay("both.bin")[..2].iter().map(observed).collect::<Value>(),
        json!([[1, 2, 3, 4], [2, 3]])
    );
}

/// Replays the draws of each scene that breaks no rule, and of some that only leave bytes unset.
fn replay_under_validation(driver: Driver, names: &[String], layers: Option<&Path>) {
    for name in names {
        let sandbox = scene::capture(driver, name).sandbox;
        let mut replay = sandbox.pcreplay("trace.bin");
        replay.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation").env("VK_LOADER_DEBUG", "layer");
        let ran = replay.envs(layers.map(|folder| ("VK_LAYER_PATH", folder))).finish();
        let ran = ran.prints("Replayed on").remarks("Insert instance layer \"VK_LAYER_KHRONOS_validation\"");
        let is_expected = |line: &str| {
            scene::text(name).contains("=> invalid")
                && (line.contains("-08601") || line.contains("-08602") || line.contains("-06425"))
        };
        let errors: Vec<&str> = ran
            .stdout
            .lines()
            .chain(ran.stderr.lines())
            .filter(|line| line.contains("Validation Error") && !is_expected(line))
            .collect();
        assert!(errors.is_empty(), "{name}:\n{}", errors.join("\n"));
    }
}

#[test]
fn replays_satisfy_the_validation_layer() {
    replay_under_validation(Lavapipe, &[scene::names(""), scene::names("api/")].concat(), None);
}

#[test]
#[ignore = "needs --all-drivers"]
fn replays_of_every_stage_satisfy_a_current_validation_layer() {
    // It lies beside SwiftShader, with no manifest.
    let library = Path::new(SwiftShader.manifest())
        .with_file_name("chromium/usr/lib/chromium/libVkLayer_khronos_validation.so");
    let layer = json!({
        "name": "VK_LAYER_KHRONOS_validation", "type": "GLOBAL", "library_path": library,
        "api_version": "1.4.0", "implementation_version": "1", "description": "validation",
    });
    let folder = Sandbox::new(Lavapipe14);
    folder.write("validation.json", json!({"file_format_version": "1.2.0", "layer": layer}).to_string());
    let names = ["", "wide/", "api/", "modern/"].map(scene::names).concat();
    replay_under_validation(Lavapipe14, &names, Some(&folder.path("")));
}

#[test]
fn a_long_trace_gets_every_word_across_batches_and_pages() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.capture_client("", "flood 3 5000 2").finish().expect(0);
    sandbox
        .run("trace.bin")
        .expect(0)
        .prints("15000 draws: 15000 valid")
        .prints("every word as pushed (300000 words)");
}

#[test]
fn a_replay_of_many_batches_gets_every_word() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.capture_client("", "flood 12 5000").finish().expect(0);
    sandbox.run("trace.bin").expect(0).prints("every word as pushed (1200000 words)");
}

#[test]
fn frames_limits_a_replay() {
    let sandbox = Sandbox::captured(&scene_of(1..=4));
    let lines = sandbox.run("trace.bin --frames 2-3 --json").expect(0).lines();
    assert_eq!(lines.iter().map(observed).collect::<Value>(), json!([[2], [3]]));
    assert_eq!(column(&lines, "frame"), json!([2, 3]));
    sandbox.run("trace.bin --frames 7-8").expect(2).remarks("the trace has frames 1-4");
}

#[test]
fn a_lost_device_and_a_hang_are_laid_to_their_submit() {
    let sandbox = Sandbox::captured(&scene_of(1..=4));
    let replay = |fault| {
        sandbox.pcreplay("trace.bin --timeout 1").envs(sandbox.faulty(Lavapipe, fault)).finish().expect(2)
    };
    replay("lost:3").remarks("the device was lost in submit 3 (frame 3");
    replay("hang:2").remarks("the device hangs in submit 2 (frame 2");
}

#[test]
fn a_missing_loader_or_device_says_what_to_install() {
    let sandbox = Sandbox::captured(&scene_of([1]));
    sandbox.write("libvulkan.so.1", "not a library");
    for arguments in ["trace.bin", "devices"] {
        sandbox
            .pcreplay(arguments)
            .env("VK_ICD_FILENAMES", "none.json")
            .finish()
            .expect(2)
            .remarks("mesa-vulkan-drivers");
        sandbox
            .pcreplay(arguments)
            .env("LD_LIBRARY_PATH", sandbox.path(""))
            .finish()
            .expect(2)
            .remarks("libvulkan1");
    }
    sandbox.pcreplay("check trace.bin").env("LD_LIBRARY_PATH", sandbox.path("")).finish().expect(0);
    sandbox.run("trace.bin --device voodoo").expect(2).remarks("there are: 0 llvmpipe");
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_faulty_layout_never_reaches_the_device() {
    let mut sandbox = Sandbox::new(Driver::Null);
    let scene =
        "layout twice comp 0 4 comp 4 4\ncompute c twice comp 0 4\nbind c\npush twice comp 0 1\ndispatch";
    sandbox.capture_scene("", scene).finish().expect(0);
    sandbox.switch_to(Lavapipe);
    let ran = sandbox
        .pcreplay("trace.bin --json")
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
        .finish();
    assert!(ran.expect(1).json()["skipped"].is_string());
}
