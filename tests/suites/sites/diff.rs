//! Differences with their lines.

use crate::common::{column, items};
use crate::workshop;
use serde_json::json;

const PROGRAM: &str = r#"#include "harness.h"
struct Blur { float radius, weights[12]; };
static void blur(VkPipeline pipeline, int frame) {
    struct Blur blur = {2};
    for (int tap = 0; tap < 12; tap++) blur.weights[tap] = frame + tap + SHIFT;
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof blur, &blur);
    dispatch(pipeline);
}
static void sharpen(VkPipeline pipeline) {
    struct Blur sharp = {1, {OTHER}};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof sharp, &sharp);
    dispatch(pipeline);
}
int main(void) {
    start();
    VkPipeline pipeline = compute(layout, "", "float radius; float weights[12];", "pc.radius * pc.weights[int(pc.radius)]");
    for (int frame = 0; frame < 200; frame++) blur(pipeline, frame), blur(pipeline, frame), sharpen(pipeline), submit();
}"#;

#[test]
fn a_difference_that_repeats_comes_once_with_its_line_in_each_program() {
    let sandbox = workshop();
    for (name, blank, options) in [
        ("a", "", "-DSHIFT=0 -DOTHER=0"),
        ("b", "\n\n", "-DSHIFT=1 -DOTHER=0"),
        ("c", "", "-DSHIFT=1 -DOTHER=5"),
    ] {
        sandbox.write(&format!("{name}.c"), format!("{blank}{PROGRAM}"));
        sandbox.build("gcc", &format!("-g {options} {name}.c"));
        sandbox.run(&format!("capture -o {name}.bin -- ./game")).expect(0);
    }
    let ran = sandbox.run("diff a.bin b.bin").expect(1).prints("400 draws in 200 frames");
    let ran = ran
        .prints("and 8 more, offset 4\n    A  0, 1, 2, 3\n    B  1, 2, 3, 4\n")
        .prints("A  a.c:6, in blur\n    B  b.c:8, in blur");
    assert!(ran.stdout.lines().count() <= 20, "{}", ran.stdout);

    let report = sandbox.run("diff --json a.bin c.bin").expect(1).json();
    assert_eq!(
        (items(&report["differences"]).len(), column(items(&report["groups"]), "draws")),
        (600, json!([400, 200]))
    );
    assert_eq!(report["groups"][1]["sites"]["b"]["stack"][0]["line"], 11);
}
