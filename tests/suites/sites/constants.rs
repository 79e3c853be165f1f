//! Specialization constants in findings, `dump`, `diff` and edits, and the layouts that need a feature.

use crate::common::{Finish, Sandbox, column, items};
use crate::{expect_stated, workshop};
use serde_json::{Value, json};

const CONSTANTS: &str = "layout(constant_id = 0) const int TAP = 0; layout(constant_id = 1) const float GAIN = 1; layout(constant_id = 2) const bool LIT = true;";

impl Sandbox {
    /// Captures a dispatch that reads `weights[TAP]`, with a `struct Tuning { int tap; float gain; }`.
    fn capture_tuning(&self, tuning: &str, entries: &str, reads: &str) {
        let statements = format!(
            r#"struct Tuning tuning = {{{tuning}}}; VkSpecializationMapEntry entries[] = {{{entries}}}; float weights[2] = {{3, 4}};
            push_bytes(0, sizeof weights, weights);
            dispatch(specialized("{CONSTANTS}", "float weights[4];", "{reads}", &(VkSpecializationInfo){{2, entries, sizeof tuning, &tuning}})); submit();"#
        );
        self.capture_c("struct Tuning { int tap; float gain; };", &statements);
    }

    fn creation(&self, trace: &str) -> Value {
        self.run(&format!("dump {trace}"))
            .expect(0)
            .lines()
            .into_iter()
            .find(|line| line["kind"] == "create_pipeline")
            .unwrap()
    }
}

const RIGHT_ENTRIES: &str = "{0, 0, 4}, {1, 4, 4}";
const READS: &str = "LIT ? GAIN * pc.weights[TAP] : 0";

#[test]
fn a_finding_has_a_table_and_outlasts_the_program_and_a_trim() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g constants.c");
    sandbox.run("capture -- ./game").expect(0);
    sandbox.script("rm game");
    sandbox.run("trim trace.bin --light -o trimmed.bin").expect(0);
    expect_stated(&sandbox.path("constants.c"), &sandbox.found("trimmed.bin"), false);
    let report = sandbox.run("check trimmed.bin").expect(1).stdout;
    let rows: Vec<String> =
        report.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for row in [
        "| id constant bytes host meant shader gets",
        "| 1 float EXPOSURE 4..8 int32_t exposure 2 3e-45",
        "| 0 float GAMMA 0..8 double gamma 0.5 undefined (0 on Mesa)",
        "| 0 float FAR_PLANE 0..4 float near_plane 100 0.1",
        "| 1 float desaturation 1 0.25 (default)",
    ] {
        assert!(rows.iter().any(|it| it == row), "no {row:?} in:\n{report}");
    }
    let counts =
        json!({"shaders": 16, "compared": 12, "not_compared": [{"reason": "untyped", "shaders": 4}]});
    assert_eq!(sandbox.info("trimmed.bin")["host_types"]["constants"], counts);
    assert!(report.contains("Compared the specialization constants of 12 of 16 shaders"), "{report}");
}

#[test]
fn dump_gives_the_entries_as_they_were_and_the_constants_by_name() {
    let sandbox = workshop();
    sandbox.capture_tuning("1, 0.5", "{1, 4, 4}, {9, 6, 4}", READS);
    let created = sandbox.creation("trace.bin");
    let entries = json!([{"id": 1, "bits": 0.5_f32.to_bits(), "offset": 4, "size": 4}, {"id": 9, "bits": null, "offset": 6, "size": 4}]);
    assert_eq!(
        [&created["shaders"][0]["specialization"], &created["shaders"][0]["data_size"]],
        [&entries, &json!(8)]
    );
    let constants = json!([
        {"stage": "compute", "id": 0, "name": "TAP", "type": "int", "value": 0, "default": true},
        {"stage": "compute", "id": 1, "name": "GAIN", "type": "float", "value": 0.5, "default": false},
        {"stage": "compute", "id": 2, "name": "LIT", "type": "bool", "value": true, "default": true},
    ]);
    assert_eq!(created["constants"], constants);
    assert_eq!(sandbox.run("dump --draws --members trace.bin").expect(0).lines()[0]["constants"], constants);
}

#[test]
fn a_draw_is_unknown_only_if_what_it_reads_depends_on_a_constant_with_two_entries() {
    let sandbox = workshop();
    for (reads, verdict) in
        [(READS, "unknown"), ("TAP * pc.weights[1]", "valid"), ("TAP * pc.weights[3]", "invalid")]
    {
        sandbox.capture_tuning("1, 0", "{0, 0, 4}, {0, 4, 4}", reads);
        let draw = &sandbox.draws("trace.bin")[0];
        assert_eq!(draw["verdict"], verdict);
        assert_eq!(draw["reason"].to_string().contains("`TAP`"), verdict == "unknown");
    }
}

#[test]
fn diff_pairs_draws_whose_constants_differ_and_names_them() {
    let sandbox = workshop();
    sandbox.capture_tuning("0, 0.5", RIGHT_ENTRIES, READS);
    sandbox.script("mv trace.bin first.bin");
    sandbox.capture_tuning("1, 0.75", RIGHT_ENTRIES, READS);
    let report = sandbox.run("diff --json first.bin trace.bin").expect(1).json();
    assert_eq!(
        ["paired", "changed", "only_a", "only_b"].map(|it| report[it].as_u64().unwrap()),
        [1, 1, 0, 0]
    );
    let changed = [
        json!({"stage": "compute", "id": 0, "name": "TAP", "a": "0", "b": "1"}),
        json!({"stage": "compute", "id": 1, "name": "GAIN", "a": "0.5", "b": "0.75"}),
    ];
    assert_eq!(items(&report["differences"][0]["constants"]), changed);
    assert_eq!(report["differences"][0]["members"], json!([]));
    let printed = sandbox
        .run("diff --tolerance 0.3 first.bin trace.bin")
        .expect(1)
        .prints("compute constant TAP, id 0\n    A  0\n    B  1");
    assert!(!printed.stdout.contains("GAIN"));
}

#[test]
fn set_changes_a_constant_and_with_it_the_verdict() {
    let sandbox = workshop();
    sandbox.capture_tuning("0, 0.5", RIGHT_ENTRIES, READS);
    let (draw, created) =
        (sandbox.draws("trace.bin")[0]["command"].clone(), sandbox.creation("trace.bin")["command"].clone());
    sandbox
        .run(&format!("trace.bin --set {draw}:TAP=3 --set {created}:#2=false --save edited.bin"))
        .expect(1)
        .prints("weights[3]");
    assert_eq!(column(items(&sandbox.creation("edited.bin")["constants"]), "value"), json!([3, 0.5, false]));
    sandbox.run(&format!("trace.bin --set {draw}:TAP=0.5")).expect(2).remarks("doesn't fit TAP (int)");
    sandbox.run(&format!("trace.bin --set {draw}:TAPS=1")).expect(2).remarks("TAP, GAIN");
}

#[test]
fn a_block_needs_the_scalar_layout_exactly_when_spirv_val_says_so() {
    const TYPES: [&str; 11] = [
        "float",
        "vec2",
        "vec3",
        "vec4",
        "mat2",
        "mat3",
        "mat2x3",
        "layout(row_major) mat3x2",
        "float",
        "Pair",
        "Triple",
    ];
    let structs = "#extension GL_EXT_scalar_block_layout : require\\nstruct Pair { vec2 a; float b; }; struct Triple { float a; vec3 b; };";
    let (sandbox, mut state) = (workshop(), 7_u64);
    let mut random = |bound: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound
    };
    let mut member =
        |index| format!("{} m{index}{};", TYPES[random(TYPES.len())], ["", "", "", "[2]"][random(4)]);
    let blocks: Vec<String> = (0..48)
        .map(|count| {
            format!("float first{count};{}", (0..1 + count % 2).map(&mut member).collect::<String>())
        })
        .collect();
    let blocks = blocks.iter().enumerate().map(|(place, block)| {
        if place % 3 == 0 { block.clone() } else { block.replacen("float", "vec4", 1) }
    });
    let statements: String = blocks
        .enumerate()
        .map(|(place, block)| format!(r#"compute(layout, "{structs}", "{block}", "vec4(pc.first{place}).x"); keep_last_shader("{place}.spv");"#))
        .collect();
    sandbox.capture_c("", &format!("{statements} submit();"));
    let created = sandbox
        .run("dump trace.bin")
        .expect(0)
        .lines()
        .into_iter()
        .filter(|line| line["kind"] == "create_pipeline");
    let ours: Vec<bool> = created.map(|line| line["vuids"].to_string().contains("08737")).collect();
    let is_refused = |place| {
        sandbox
            .command("spirv-val")
            .args(["--target-env", "vulkan1.1", &format!("{place}.spv")])
            .finish()
            .status
            != 0
    };
    assert_eq!(ours, (0..48).map(is_refused).collect::<Vec<_>>());
    assert!((12..36).contains(&ours.iter().filter(|&&it| it).count()), "{ours:?}");
}
