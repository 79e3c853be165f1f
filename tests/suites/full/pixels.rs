//! `--pixel`

use crate::canvas::capture;
use crate::common::Driver::{Lavapipe, SwiftShader, Unstable};
use crate::common::{Driver, Sandbox};
use crate::picture::validated;
use serde_json::{Value, json};

/// Each write's draw, counted from its frame's first, and its colours before and after.
fn writes(sandbox: &Sandbox, options: &str) -> Value {
    let (draws, ran) =
        (sandbox.draws("trace.bin"), validated(sandbox, &format!("trace.bin --json {options}")));
    let brief = |line: &Value| {
        let mut own = draws.iter().filter(|draw| draw["frame"] == line["frame"]);
        let place =
            own.position(|draw| (&draw["command"], &draw["draw"]) == (&line["command"], &line["draw"]));
        json!([place.unwrap(), line["before"], line["after"]])
    };
    ran.expect(0).lines().iter().map(brief).collect()
}

fn tests_blending_and_discards_decide(driver: Driver) {
    let mut sandbox = capture(Lavapipe, "tested_pixels").0;
    sandbox.switch_to(driver);
    let (red, yellow) = ([192, 0, 0], [192, 32, 0]);
    let expected = json!([
        [1, [0, 0, 51], red],
        [3, red, red],
        [5, red, yellow],
        [6, yellow, yellow],
        [12, yellow, yellow],
        [14, [0, 0, 102], [9, 0, 102]]
    ]);
    assert_eq!(writes(&sandbox, "--pixel 1,1"), expected);
    let draws = sandbox.draws("trace.bin");
    sandbox
        .run("trace.bin --pixel 1,1")
        .prints(&format!("command {} was either discarded", draws[43]["command"]));
    assert_eq!(
        writes(&sandbox, &format!("--pixel 1,20 --until {}", draws[10]["command"]))[4],
        json!([10, [64, 32, 0], [7, 0, 0]])
    );
    sandbox
        .run("trace.bin --pixel 31,31")
        .expect(0)
        .prints("No draw of frame 3 wrote it. Its colour, 0 0 102,");
    sandbox.run("trace.bin --pixel 5,1").expect(0).prints("then made it 0 0 102");
}

#[test]
fn a_draw_counts_if_it_passes_its_tests_whatever_colour_it_leaves() {
    tests_blending_and_discards_decide(Lavapipe);
}

#[test]
#[ignore = "needs --all-drivers"]
fn it_is_the_same_on_other_devices() {
    [SwiftShader, Unstable].into_iter().for_each(tests_blending_and_discards_decide);
}

#[test]
fn samples_are_followed_back_through_their_resolve() {
    let sandbox = capture(Lavapipe, "multisampled_pixels").0;
    for frame in ["2-2", "3-3"] {
        let expected = json!([[1, [0, 0, 0], [64, 0, 0]], [2, [64, 0, 0], [64, 32, 0]]]);
        assert_eq!(writes(&sandbox, &format!("--pixel 1,1 --frames {frame}")), expected);
    }
}

#[test]
fn a_draw_may_go_to_a_second_attachment_or_depend_on_another_pixel() {
    let expected = json!([[0, [0, 0, 0], [64, 0, 0]], [1, [64, 0, 0], [64, 32, 0]]]);
    assert_eq!(writes(&capture(Lavapipe, "dependent_pixels").0, "--pixel 1,1"), expected);
}

#[test]
fn earlier_batches_of_the_frame_count() {
    let sandbox = Sandbox::new(Lavapipe);
    crate::canvas::command(&sandbox, Lavapipe, "", "pixels_in_batches").status().unwrap();
    let expected =
        json!([[0, [0, 0, 0], [16, 0, 0]], [1, [16, 0, 0], [16, 16, 0]], [2, [16, 16, 0], [16, 16, 16]]]);
    assert_eq!(writes(&sandbox, "--pixel 1,1"), expected);
}

/// In these cases only draws change the target once it is cleared, so they must account for the program's own picture.
fn writes_lead_to_the_picture(driver: Driver, cases: &[&str]) {
    for case in cases {
        let (sandbox, own) = capture(driver, case);
        let place = own[&3].pixels.iter().position(|&pixel| pixel != [0; 3]).unwrap();
        let found = writes(&sandbox, &format!("--pixel {},{}", place % 32, place / 32));
        let last = crate::common::items(&found).last().expect(case);
        assert_eq!(last[2], json!(own[&3].pixels[place]), "{case}");
        assert_eq!(found[0][1], json!([0, 0, 0]), "{case}");
    }
}

#[test]
fn every_way_to_draw_is_seen() {
    let cases = [
        "secondaries",
        "subpasses",
        "suspended_passes",
        "queries",
        "transform_feedback",
        "conditional_rendering",
        "libraries",
        "first_dynamic_states",
        "dynamic_libraries",
        "multi_draws_and_null_descriptors",
    ];
    writes_lead_to_the_picture(Lavapipe, &cases);
}

#[test]
#[ignore = "needs --all-drivers"]
fn so_are_the_newer_ways() {
    writes_lead_to_the_picture(Unstable, &["shader_objects", "mesh_shaders", "descriptor_heaps"]);
}

#[test]
fn an_edit_changes_the_colours_and_keeps_the_numbers() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.run("demo -o trace.bin").expect(0);
    // The gem gets there only once it has its size back.
    assert_eq!(writes(&sandbox, "--frames 2-2 --pixel 215,160"), json!([]));
    let fixed = sandbox.run("trace.bin --frames 2-2 --pixel 215,160 --fix 56 --json").expect(0).lines();
    assert_eq!((fixed.len(), &fixed[0]["command"], &fixed[0]["draw"]), (1, &json!(56), &json!(7)));
}

#[test]
fn what_has_no_answer_says_why() {
    let sandbox = capture(Lavapipe, "timestamps_and_unlike_images").0;
    let ran = sandbox.run("trace.bin --pixel 1,1 --json").expect(0).remarks("copies timestamps");
    assert!(ran.lines()[0]["cautions"].to_string().contains("copies timestamps"));
    for outside in ["32,0", "0,32", "4294967295,1"] {
        sandbox
            .run(&format!("trace.bin --pixel {outside}"))
            .expect(2)
            .remarks("outside the picture, which is 32x32");
    }
    sandbox.run("trace.bin --pixel -1,0").expect(2).remarks("a column and a row");
    sandbox.run("trim trace.bin --light -o light.bin").expect(0);
    for options in ["--pixel 1,1", "--pixel 1,1 --json", "--until 20 --buffers --json"] {
        sandbox.run(&format!("light.bin {options}")).expect(2).remarks("light").remarks("capture --full");
    }
}
