//! What is said of some scenes beyond their verdicts.

use crate::common::Driver::{Lavapipe, Lavapipe14, Null};
use crate::common::{Finish, Sandbox, column, items, scene};
use crate::support::PRELUDE;
use serde_json::{Value, json};

fn messages(findings: &[Value]) -> String {
    findings.iter().map(|finding| format!("{}\n", finding["message"].as_str().unwrap())).collect()
}

#[test]
fn names_count_whenever_they_are_given_and_labels_nest() {
    let captured = scene::capture(Lavapipe, "api/names");
    assert_eq!(column(&captured.draws, "label"), json!(["frame/lighting", "frame/lighting/tiles", "frame"]));
    assert_eq!(captured.draws[0]["pipeline_name"], "cull lights");
    assert_eq!(captured.findings[0]["label"], "frame/lighting/tiles");
    let message = messages(&captured.findings);
    assert!(
        ["\"cull lights\"", "\"blur layout\"", "\"scene layout\""].iter().all(|name| message.contains(name)),
        "{message}"
    );
}

#[test]
#[ignore = "needs --all-drivers"]
fn debug_markers_serve_as_names_and_labels() {
    let lines = "label old pass +marker\nbind c\ndispatch => invalid unset\nend-label +marker\ndispatch => invalid unset";
    let captured = scene::capture_text(
        Null,
        &format!("enable VK_EXT_debug_marker\n{PRELUDE}{lines}\nname c old name +marker"),
    );
    assert_eq!(column(&captured.draws, "label"), json!(["old pass", null]));
    assert_eq!(captured.draws[0]["pipeline_name"], "old name");
}

#[test]
fn an_address_is_shown_as_its_buffer_and_offset() {
    let captured = scene::capture(Lavapipe, "api/addresses");
    let target = "buffer 1 \"the vertices\" + 0x40";
    assert_eq!(captured.draws[0]["addresses"], json!([{"stage": "compute", "offset": 0, "target": target}]));
    assert_eq!(captured.draws[1]["addresses"][0]["target"], "null");
    let message = messages(&captured.findings);
    assert!(message.contains("\"too early\" + 0x10, destroyed by command"), "{message}");
    assert_eq!(column(&captured.findings, "count"), json!([2]));
    captured.sandbox.run("check --strict trace.bin").expect(1);
}

#[test]
fn an_address_is_judged_anew_at_each_submit_of_a_long_recording() {
    let sandbox = Sandbox::captured(
        "enable\nlayout l comp 0 8\ncompute c l comp 0 8 +pointers\nbuffer b 64\nbind c
         repeat 300\npush l comp 0 b+4\nagain\ndispatch\nsubmit +times=3 +then-destroy=b",
    );
    assert_eq!(column(&sandbox.draws("trace.bin"), "verdict"), json!(["valid", "warning", "warning"]));
    assert_eq!(
        sandbox.info("trace.bin")["verdicts"],
        json!({"valid": 1, "warning": 2, "invalid": 0, "unknown": 0})
    );
}

#[test]
fn a_recording_is_stored_once_however_often_it_is_submitted() {
    let pushes: String = (0..200).map(|value| format!("push l comp 0 {value}\ndispatch\n")).collect();
    let infos = [1, 11].map(|times| {
        Sandbox::captured(&format!("{PRELUDE}bind c\n{pushes}submit +times={times}")).info("trace.bin")
    });
    assert_eq!([column(&infos, "draws"), column(&infos, "pushes")], [json!([200, 2200]), json!([200, 2200])]);
    let growth = infos[1]["bytes"].as_u64().unwrap() - infos[0]["bytes"].as_u64().unwrap();
    assert!(growth < 10 * 64, "ten more submits took {growth} bytes");
}

#[test]
#[ignore = "needs --all-drivers"]
fn bytes_that_the_gpu_pushes_are_shown_as_such() {
    let captured = scene::capture(Lavapipe14, "modern/generated");
    assert_eq!(column(items(&captured.draws[0]["words"]), "source"), json!([null, "gpu"]));
    assert_eq!(column(items(&captured.replay()[0]["words"]), "observed"), json!([1, null]));
    assert_eq!(column(items(&captured.reports[0]["words"]), "received"), json!([1, 2]));
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_pipeline_that_is_made_by_a_deferred_operation_is_known() {
    let plain = scene::capture(Lavapipe14, "modern/rays");
    let text =
        scene::text("modern/rays").replace("rcall 20 4\nrays linked", "rcall 20 4 +deferred\nrays linked");
    let deferring = plain.sandbox.faulty(Lavapipe14, "deferring");
    let text = text.replace("+libraries", "+libraries +deferred");
    plain.sandbox.capture_scene("-o deferred.bin", &text).envs(deferring).finish().expect(0);
    plain.sandbox.run("diff trace.bin deferred.bin").expect(0).prints("4 draws");
}

#[test]
#[ignore = "needs --all-drivers"]
fn an_unknown_verdict_has_its_reason() {
    let reasons = |name| column(&scene::capture(Null, name).draws, "reason").to_string();
    assert!(reasons("null/no-spirv").contains("a driver's binary"));
    assert!(reasons("null/inheritance").contains("VK_NV_command_buffer_inheritance"));
    assert!(reasons("null/unmodelled").contains("VK_NV_push_constant_bank"));
}

#[test]
#[ignore = "needs --all-drivers"]
fn each_submit_names_its_queue() {
    let mut lines = scene::capture(Null, "null/queues").sandbox.run("dump trace.bin").expect(0).lines();
    lines.retain(|line| line["kind"] == "submit");
    assert_eq!(column(&lines, "queue"), json!([0, 1, 2, 0]));
}

#[test]
fn eight_threads_on_two_devices_lose_and_mix_up_nothing() {
    const ROUNDS: u64 = 40;
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.capture_client("", &format!("stress {ROUNDS}")).finish().expect(0);
    let info = sandbox.info("trace.bin");
    let counts = ["submits", "pushes", "draws", "layouts", "pipelines", "shaders"]
        .map(|name| info[name].as_u64().unwrap());
    assert_eq!(counts, [8 * ROUNDS, 16 * ROUNDS, 16 * ROUNDS, 8 * ROUNDS, 8 * ROUNDS, 1]);
    assert_eq!((&info["verdicts"]["valid"], &info["complete"]), (&json!(16 * ROUNDS), &json!(true)));
    assert_eq!(items(&info["devices"]).len(), 2);
    assert_eq!(sandbox.findings("trace.bin", 0), [] as [Value; 0]);

    let mut next = [0; 8];
    for draw in sandbox.draws("trace.bin") {
        let [thread, round] = [0, 1].map(|word| draw["words"][word]["value"].as_u64().unwrap());
        assert_eq!(round, next[thread as usize] / 2, "thread {thread}");
        next[thread as usize] += 1;
    }
    assert_eq!(next, [2 * ROUNDS; 8]);
}
