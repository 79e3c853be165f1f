//! Push data and module identifiers, in all that pcreplay does with a trace.

use crate::common::Driver::{Lavapipe, Null, Unstable};
use crate::common::{Finish, Sandbox, column, items, scene};
use serde_json::{Value, json};

fn verdicts(sandbox: &Sandbox, trace: &str) -> Value {
    column(&sandbox.draws(trace), "verdict")
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_finding_names_the_command_that_emptied_the_bank() {
    let captured = scene::capture(Unstable, "heaps/two-kinds");
    let messages = captured.draws.iter().filter(|draw| draw["verdict"] == "invalid").map(|draw| {
        // The trimmed trace must hold that command too.
        captured.sandbox.run(&format!("trim trace.bin --draw {} -o one.bin", draw["draw"])).expect(0);
        captured.sandbox.findings("one.bin", 1)[0]["message"].to_string()
    });
    let causes = [
        "vkCmdBindResourceHeapEXT",
        "vkCmdBindSamplerHeapEXT",
        "vkCmdPushDataEXT",
        "made with the descriptor heap flag reads only push data",
        "a bind of descriptor sets",
        "vkCmdBindDescriptorBuffersEXT",
        "a push of constants",
    ];
    let messages: Vec<String> = messages.collect();
    assert_eq!(messages.len(), causes.len());
    messages.iter().zip(causes).for_each(|(message, cause)| assert!(message.contains(cause), "{message}"));
}

#[test]
#[ignore = "needs --all-drivers"]
fn the_fix_pushes_what_was_lost_again() {
    let captured = scene::capture(Unstable, "heaps/two-kinds");
    let invalid = captured.draws.iter().filter(|draw| draw["verdict"] == "invalid");
    for (draw, value) in invalid.zip([1, 2, 3, 5, 6, 7, 8]) {
        let fixed = captured.sandbox.run(&format!("trace.bin --json --fix {}", draw["command"])).lines();
        let fixed = &fixed[draw["draw"].as_u64().unwrap() as usize];
        assert_eq!((&fixed["verdict"], &fixed["words"][0]["observed"]), (&json!("valid"), &json!(value)));
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn without_heaps_probes_deliver_push_data_as_constants_and_say_so() {
    let mut captured = scene::capture(Unstable, "heaps/push-data");
    assert!(captured.replay().iter().all(|draw| draw["as_constants"].is_null()));
    captured.sandbox.switch_to(Lavapipe);
    assert!(captured.replay().iter().all(|draw| draw["as_constants"] == true));
    captured.sandbox.run("trace.bin").expect(1).prints("got push data through push constants");
}

#[test]
#[ignore = "needs --all-drivers"]
fn mapped_bytes_have_names_that_reports_edits_and_diffs_use() {
    let captured = scene::capture(Null, "null/mappings");
    let mut sandbox = captured.sandbox;
    let first = &captured.findings.iter().find(|finding| finding["rules"][0] == "unset").unwrap();
    assert_eq!((&first["severity"], &first["vuid"]), (&json!("warning"), &Value::Null));
    assert!(first["message"].to_string().contains("index of set 0, binding 2"), "{first}");
    let draws = sandbox.run("dump --draws --members trace.bin").expect(0).lines();
    let names = ["index of set 0, binding 2", "sampler index of set 0, binding 2"];
    assert_eq!(column(items(&draws[3]["members"]), "name"), json!(names));
    assert_eq!(draws[3]["words"][0]["layout"], Value::Null);

    sandbox
        .capture_scene("-o other.bin", &scene::text("null/mappings").replace("data 12 3", "data 12 4"))
        .finish()
        .expect(0);
    sandbox.run("diff trace.bin other.bin").expect(1).prints(names[1]);
    sandbox.switch_to(Lavapipe);
    let edit = format!("{}:{}=9", draws[3]["command"], names[1]);
    let edited = sandbox.pcreplay("trace.bin --json --set").arg(edit).finish().expect(0).lines();
    assert_eq!(column(items(&edited[3]["words"]), "observed"), json!([2, 9]));
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_module_identifier_is_connected_to_its_code_or_made_to_show_it() {
    let scene = |option: &str| {
        format!(
            "enable VK_EXT_shader_module_identifier\nlayout l comp 0 4\ncompute c l comp 0 4 +{option}\nbind c\ndispatch\npush l comp 0 1\ndispatch"
        )
    };
    let mut sandbox = Sandbox::new(Null);
    for (options, way, compiles, expected) in [
        ("--allow-identifiers", "identifier", false, ["unknown"; 2]),
        ("", "identifier", true, ["invalid", "valid"]),
        ("--full", "identifier=shown", false, ["invalid", "valid"]),
    ] {
        let ran = sandbox
            .capture_scene(options, &scene(way))
            .envs(sandbox.faulty(Null, "identifying"))
            .finish()
            .expect(0);
        assert_eq!(ran.stderr.contains("compiling"), compiles, "{options} {way}");
        assert_eq!(verdicts(&sandbox, "trace.bin"), json!(expected));
    }
    sandbox.switch_to(Lavapipe);
    sandbox.run("trace.bin --screenshots shots").expect(1).prints("Drew 1 frame");
}
