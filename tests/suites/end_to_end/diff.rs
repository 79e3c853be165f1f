//! `pcreplay diff`

use crate::common::Driver::{Lavapipe, Null, SwiftShader};
use crate::common::{Finish, Sandbox, items, scene};
use crate::support::{PRELUDE, scene_of};
use serde_json::{Value, json};

/// For each difference: the draw in A, the draw in B, and each member's name and two values.
fn differences(a: &str, b: &str, options: &str) -> Value {
    let sandbox = Sandbox::captured(a);
    sandbox.capture("b.bin", b);
    let ran = sandbox.run(&format!("diff trace.bin b.bin --format json {options}"));
    let report = ran.json();
    assert_eq!(
        (ran.status, report["equal"] == true),
        (i32::from(report["differences"] != json!([])), ran.status == 0)
    );
    let brief = |difference: &Value| {
        let members = items(&difference["members"])
            .iter()
            .map(|member| json!([member["member"], member["a"], member["b"]]));
        [difference["a"]["draw"].clone(), difference["b"]["draw"].clone()]
            .into_iter()
            .chain(members)
            .collect::<Value>()
    };
    items(&report["differences"]).iter().map(brief).collect()
}

/// One frame with a dispatch for each value.
fn one_frame(values: &[u32]) -> String {
    let draws: String = values.iter().map(|value| format!("push l comp 0 {value}\ndispatch\n")).collect();
    format!("{PRELUDE}bind c\n{draws}")
}

#[test]
fn two_captures_of_a_scene_are_equal_whatever_their_handles_and_addresses() {
    for name in ["fresh-command-buffer", "api/names"] {
        let (text, extra) =
            (scene::text(name), "enable\nlayout spare comp 0 64\ncompute unused spare comp 8 4\n");
        assert_eq!(differences(&text, &format!("{extra}{text}"), ""), json!([]));
    }
    let pointing = |offset| {
        format!(
            "enable\nlayout l comp 0 8\ncompute c l comp 0 8 +pointers\nbuffer b 64\nname b mesh\nbind c\npush l comp 0 b+{offset}\ndispatch"
        )
    };
    assert_eq!(differences(&pointing(4), &pointing(4), ""), json!([]));
    assert_eq!(
        differences(&pointing(4), &pointing(8), ""),
        json!([[0, 0, ["at0", "mesh + 0x4", "mesh + 0x8"]]])
    );
}

#[test]
#[ignore = "needs --all-drivers"]
fn captures_on_two_drivers_are_equal() {
    let mut sandbox = Sandbox::captured(&scene::text("two-bind-points"));
    sandbox.switch_to(SwiftShader);
    sandbox.capture("b.bin", &scene::text("two-bind-points"));
    sandbox.run("diff trace.bin b.bin").expect(0).prints("The traces are equal: 3 draws");
}

#[test]
fn one_changed_word_is_found_and_named() {
    let text = scene::text("incremental");
    let sandbox = Sandbox::captured(&text);
    sandbox.capture("b.bin", &text.replace("push l vert 8 2 2", "push l vert 8 2 5"));
    let ran = sandbox
        .run("diff trace.bin b.bin")
        .expect(1)
        .prints("frame 1, draw 2")
        .prints("3 draws in both, of which 1 changed");
    ran.prints("vertex at12, offset 12\n    A  2\n    B  5\n");
}

#[test]
fn a_changed_verdict_is_shown_though_the_values_are_equal() {
    let sandbox = Sandbox::captured(&scene_of([1]));
    sandbox
        .capture("b.bin", &format!("{PRELUDE}layout other comp 0 8\nbind c\npush other comp 0 1\ndispatch"));
    sandbox
        .run("diff trace.bin b.bin")
        .expect(1)
        .prints("verdict\n    A  valid\n    B  invalid incompatible-layout\n");
}

#[test]
fn added_and_missing_draws_leave_the_others_lined_up() {
    let compare = |a: &[u32], b: &[u32]| differences(&one_frame(a), &one_frame(b), "");
    assert_eq!(compare(&[1, 2, 3, 4], &[1, 9, 2, 3, 4]), json!([[null, 1]]));
    assert_eq!(compare(&[1, 2, 3, 4], &[3, 4]), json!([[0, null], [1, null]]));
    assert_eq!(compare(&[1, 2, 3, 4, 5], &[1, 3, 4, 9]), json!([[1, null], [4, 3, ["at0", "5", "9"]]]));
    assert_eq!(compare(&[1, 2, 3, 4, 5, 6], &[9, 1, 2, 3, 4, 5]), json!([[null, 0], [5, null]]));
    assert_eq!(compare(&[1, 2, 1, 2], &[2, 2, 1, 2]), json!([[0, 0, ["at0", "1", "2"]]]));
    assert_eq!(differences(&scene_of(1..=3), &scene_of(1..=2), ""), json!([[2, null]]));
}

#[test]
fn draws_line_up_by_label_and_by_shader() {
    let scene =
        |lines: &str| format!("enable\n{PRELUDE}layout w comp 0 8\ncompute d w comp 4 4\nbind c\n{lines}");
    let labelled =
        |label: &str, value: u32| format!("label {label}\npush l comp 0 {value}\ndispatch\nend-label\n");
    let (a, b) = (labelled("sky", 1) + &labelled("ground", 2), labelled("ground", 3));
    assert_eq!(differences(&scene(&a), &scene(&b), ""), json!([[0, null], [1, 0, ["at0", "2", "3"]]]));
    let other_shader = format!("bind d\npush w comp 4 2\ndispatch\nbind c\n{b}");
    assert_eq!(differences(&scene(&b), &scene(&other_shader), ""), json!([[null, 0]]));
}

#[test]
fn a_changed_shader_keeps_its_draws_and_members_lined_up() {
    let scene = |reads: &str, more: &str| {
        format!(
            "enable\nlayout l comp 0 8\ncompute c l comp {reads}\n{more}\nbind c\npush l comp 0 1 2\ndispatch\n"
        )
    };
    let (a, b) = (scene("0 8", ""), scene("4 4", "").replace("1 2", "7 3"));
    assert_eq!(differences(&a, &b, ""), json!([[0, 0, ["at4", "2", "3"]]]));
    // Names count before sites do.
    let [sky, sea] = ["name c sky", "name c sea"];
    assert_eq!(differences(&scene("0 8", sky), &scene("4 4", sky), ""), json!([[0, 0]]));
    assert_eq!(differences(&scene("0 8", sky), &scene("4 4", sea), ""), json!([[0, null], [null, 0]]));

    let labelled = scene("0 8", sky).replace("bind c", "label sky\nbind c") + "end-label";
    assert_eq!(differences(&labelled, &scene("4 4", ""), ""), json!([[0, 0]]));

    let sandbox = Sandbox::captured(&a);
    sandbox.capture("b.bin", &b);
    sandbox.run("diff trace.bin b.bin").expect(1).prints("compute shader");
    // The label shows whichever trace has it.
    sandbox.capture("labelled.bin", &labelled.replace("1 2", "7 3"));
    sandbox.run("diff labelled.bin trace.bin").expect(1).prints(" in \"sky\"; in B");
    sandbox.run("diff trace.bin labelled.bin").expect(1).prints(" in \"sky\"\n");
    assert_eq!(
        sandbox.run("diff --json trace.bin b.bin").json()["differences"][0]["shaders"],
        json!(["compute"])
    );
    for (name, text) in [("trace.bin", &a), ("b.bin", &b)] {
        sandbox.capture_scene(&format!("--no-sites -o {name}"), text).finish().expect(0);
    }
    sandbox.run("diff trace.bin b.bin").expect(1).prints("1 only in A, 1 only in B");
}

#[test]
fn frames_that_one_trace_lacks_are_one_difference() {
    let sandbox = Sandbox::captured(&scene_of(1..=3));
    sandbox.capture("b.bin", &scene_of(1..=200));
    let ran = sandbox
        .run("diff trace.bin b.bin")
        .expect(1)
        .prints("only in B  197 draws in 197 frames, from frame 4");
    assert_eq!(ran.stdout.lines().count(), 4);
}

#[test]
fn tolerance_is_for_floats_alone() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.compile("calls.comp");
    let scene = |words: &str| {
        format!(
            "layout l comp 0 16\ncompute c l +spirv={}\nbind c\npush l comp 0 {words}\ndispatch",
            sandbox.path("plain.spv").display()
        )
    };
    let a = scene("0.5 1.0 2.0 7");
    assert_eq!(differences(&a, &scene("0.501 9.0 2.0 7"), ""), json!([[0, 0, ["a", "0.5", "0.501"]]]));
    assert_eq!(differences(&a, &scene("0.501 9.0 2.0 7"), "--tolerance 0.01"), json!([]));
    let stripped = scene("0.501 9.0 2.0 7").replace("plain.spv", "stripped.spv");
    assert_eq!(differences(&a, &stripped, ""), json!([[0, 0, ["a", "0.5", "0.501"]]]));
    assert_eq!(
        differences(&a, &scene("0.5 1.0 2.0 8"), "--tolerance 5"),
        json!([[0, 0, ["mode", "7", "8"]]])
    );
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_million_draws_compare_in_the_memory_that_a_few_thousand_take() {
    let sandbox = Sandbox::new(Null);
    let draws: String =
        (0..10_000).map(|value| format!("push l comp 0 {value}\ncall vkCmdDispatch\n")).collect();
    sandbox.capture("trace.bin", &format!("{PRELUDE}bind c\n{draws}submit +times=100"));
    // Sixteen bytes for each draw of either trace would be past this.
    let diff = r#"ulimit -d 16000; exec "$pcreplay" diff trace.bin trace.bin"#;
    sandbox.shell(diff).finish().expect(0).prints("equal: 1000000 draws");
}
