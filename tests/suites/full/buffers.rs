//! `--buffers`

use crate::canvas;
use crate::common::Driver::{Lavapipe, SwiftShader, Unstable};
use crate::common::{Driver, Finish, Sandbox, column};
use crate::picture::validated;
use serde_json::{Value, json};

/// A case as `trace.bin`, and the commands of its draws.
fn capture(driver: Driver, case: &str) -> (Sandbox, Vec<Value>) {
    let sandbox = Sandbox::new(driver);
    canvas::command(&sandbox, driver, "", case).finish().expect(0);
    let commands = sandbox.draws("trace.bin").iter().map(|draw| draw["command"].clone()).collect();
    (sandbox, commands)
}

fn buffers(sandbox: &Sandbox, command: &Value, options: &str) -> Vec<Value> {
    validated(sandbox, &format!("trace.bin --until {command} --buffers --json {options}")).expect(0).lines()
}

fn floats(array: &Value) -> Vec<f32> {
    crate::common::items(array).iter().map(|it| it.as_f64().unwrap() as f32).collect()
}

fn each_binding_has_its_bytes(driver: Driver) {
    let (mut sandbox, commands) = capture(Lavapipe, "bound_buffers");
    sandbox.switch_to(driver);
    let own: Vec<f32> =
        sandbox.read("sums.bin").as_chunks().0.iter().map(|&it| f32::from_le_bytes(it)).collect();
    let [first, second] = [0, 1].map(|turn| buffers(&sandbox, &commands[turn], ""));
    assert_eq!(column(&first, "name"), json!(["Scene", "Lights", "Picked", "Fixed", "Result"]));
    assert_eq!(column(&first, "set"), json!([1, 1, 1, 1, 2]));
    let turn = json!({"name": "turn", "type": "mat2", "offset": 0, "before": [[1, 4], [2, 5]], "after": [[1, 4], [2, 5]]});
    assert_eq!(first[0]["members"][0], turn);
    assert_eq!([&first, &second].map(|it| &it[0]["members"][1]["before"]), [&json!(0.5), &json!(1)]);
    assert_eq!(
        second[1]["members"][0]["before"],
        json!([{"colour": [5, 2, 3], "kind": 0}, {"colour": [4, 5, 6], "kind": -5}])
    );
    assert!(first[2]["members"] == json!([]) && first[2]["reason"].to_string().contains("as it runs"));
    assert_eq!((&first[3]["element"], &first[3]["members"][0]["before"]), (&json!(1), &json!(9)));

    let [sums, later] = [&first, &second].map(|it| &it[4]["members"][0]);
    assert_eq!(
        (&sums["type"], floats(&sums["before"]), floats(&sums["after"])),
        (&json!("float[]"), vec![1.0; 64], own[..64].into())
    );
    assert_eq!(later["before"], sums["after"]);
    assert_eq!(
        [&later["length"], &later["changed"], &later["first_change"]],
        [&json!(1000), &json!(20), &json!(500)]
    );
    let text = sandbox.run(&format!("trace.bin --until {} --buffers", commands[1])).expect(0);
    text.prints(&format!("*   [500]  1 -> {}\n", own[500])).prints("[900]  <NaN>");
}

#[test]
fn sets_pushed_descriptors_and_dynamic_offsets_lead_to_what_the_program_read_back() {
    each_binding_has_its_bytes(Lavapipe);
}

/// It has no push descriptors.
#[test]
#[ignore = "needs --all-drivers"]
fn it_is_the_same_on_another_device() {
    each_binding_has_its_bytes(SwiftShader);
}

#[test]
fn an_edit_is_set_against_the_original() {
    let (sandbox, commands) = capture(Lavapipe, "bound_buffers");
    let original = &buffers(&sandbox, &commands[0], "")[4]["members"][0];
    let edited =
        &buffers(&sandbox, &commands[0], &format!("--set {}:colour=5", commands[0]))[4]["members"][0];
    assert_eq!((&edited["original"], floats(&edited["after"])[2]), (&original["after"], 2.0));
    assert_eq!(floats(&original["after"])[2], 0.0);
}

#[test]
fn a_program_that_only_computes_is_pointed_to_its_buffers() {
    let sandbox = Sandbox::new(Lavapipe);
    let scene = "layout all comp 0 4\ncompute runs all comp 0 4\nbind runs\npush all comp 0 1\ndispatch";
    sandbox.capture_scene("--full", scene).finish().expect(0);
    sandbox.run("trace.bin --screenshots shots").expect(0).remarks("--until COMMAND --buffers");
    sandbox.run("trace.bin --pixel 0,0").expect(2).remarks("--until COMMAND --buffers");
}

#[test]
fn addresses_open_until_they_come_round_or_dangle() {
    let (sandbox, commands) = capture(Lavapipe, "addressed_buffers");
    let found = buffers(&sandbox, &commands[0], "");
    assert_eq!(column(&found, "through"), json!(["extra", "extra.next", "extra.spare", "extra.next.spare"]));
    assert_eq!(column(&found, "name"), json!(["Node", "Node", "Spare", "Spare"]));
    let (count, own) = (&found[1]["members"][2], sandbox.read("nodes.bin")[0]);
    assert_eq!((&count["before"], &count["after"]), (&json!(7), &json!(own)));
    assert_eq!(found[2]["members"][0]["after"], json!([-1, -2, -3]));
    assert!(found[3]["reason"].to_string().contains("dangling"));
    assert!(found[0]["cautions"].to_string().contains("timestamps"));
}

#[test]
fn a_draw_in_a_pass_has_the_buffers_that_were_bound_then() {
    let (sandbox, commands) = capture(Lavapipe, "update_templates");
    for (draw, frame) in [(0, 1), (20, 3)] {
        let words = &buffers(&sandbox, &commands[draw], "")[0]["members"][0];
        assert_eq!(
            (&words["before"][0], &words["length"]),
            (&json!((64 * frame + 1) * 0x030507), &json!(16))
        );
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn descriptor_buffers_and_heaps_are_looked_into() {
    let (sandbox, commands) = capture(Unstable, "descriptor_buffers");
    for (draw, reds) in [(2, [4, 7]), (16, [6, 9])] {
        let found = buffers(&sandbox, &commands[draw], "");
        assert_eq!(
            [&found[0]["members"][0]["before"][0], &found[1]["members"][0]["before"]],
            [&json!(15 * reds[0]), &json!(15 * reds[1])]
        );
    }
    // Each stripe has another kind of mapping, and shows its buffer's first word as its red.
    let (sandbox, own) = canvas::capture(Unstable, "descriptor_heaps");
    for (place, draw) in sandbox.draws("trace.bin").iter().enumerate() {
        let (found, frame) = (buffers(&sandbox, &draw["command"], ""), draw["frame"].as_u64().unwrap());
        assert_eq!(found[0]["members"][0]["before"][0], own[&frame].pixels[place % 5 * 4][0], "{found:?}");
    }
}
