//! Where each key and click leads.

use crate::common::{Driver, Finish, Sandbox};
use crate::{BACKSPACE, BAD_DRAW, ENTER, ESCAPE, GUILTY_PUSH, Inspector, LARGE, SMALL, demo, scene};

fn draws(sandbox: &Sandbox) -> Vec<u64> {
    let ran = sandbox.run("dump --draws trace.bin").expect(0);
    ran.lines().iter().map(|draw| draw["command"].as_u64().unwrap()).collect()
}

fn pushes(sandbox: &Sandbox) -> Vec<u64> {
    let commands = sandbox.run("dump trace.bin").expect(0).lines();
    let pushes = commands.iter().filter(|command| command["kind"] == "push");
    pushes.map(|push| push["command"].as_u64().unwrap()).collect()
}

#[test]
fn three_keys_find_the_guilty_push_with_no_vulkan() {
    let sandbox = demo("--light");
    let mut inspector =
        Inspector::start(sandbox.pcreplay("inspect trace.bin").env("VK_ICD_FILENAMES", "/none"), SMALL);
    inspector.press("n").is_at(BAD_DRAW).shows("invalid: incompatible-layout");
    inspector.press(ENTER).is_at(GUILTY_PUSH).shows("through layout 2 \"outline\"");
    inspector.press(BACKSPACE).is_at(BAD_DRAW);
    inspector.press("d").shows("install").press(ESCAPE).shows("Bank");
    assert!(inspector.0.send("q").and_then(|()| inspector.0.finish()).unwrap().success());
}

#[test]
fn steps_agree_with_dump() {
    let sandbox = demo("--light");
    let (draws, mut inspector) = (draws(&sandbox), Inspector::open(&sandbox, SMALL));
    draws.iter().for_each(|&draw| _ = inspector.press("]").is_at(draw));
    inspector.press("]").shows("no later draw");
    draws.iter().rev().skip(1).for_each(|&draw| _ = inspector.press("[").is_at(draw));

    let last = sandbox.run("dump trace.bin").expect(0).lines().len() as u64 - 1;
    inspector.press("n(").is_at(BAD_DRAW - 1).press("(").is_at(GUILTY_PUSH).press("))").is_at(BAD_DRAW + 1);
    inspector.press("g").is_at(0);
    (1..=last).for_each(|command| _ = inspector.press("j").is_at(command));
    inspector
        .press("{")
        .shows("frame 2/3")
        .press("{")
        .is_at(0)
        .press("}}")
        .shows("frame 3/3")
        .press("G")
        .is_at(last);
    inspector.press(":f2\r").shows("frame 2/3").press(":d7\r").is_at(draws[7]).press(":12\r").is_at(12);
    inspector.press(":f9\r").shows("has frames 1-3").press(":x\r").shows("is no place").is_at(12);
}

#[test]
fn search_finds_names_labels_rules_and_values_in_any_case() {
    let mut inspector = Inspector::open(&demo("--light"), LARGE);
    inspector.press("/INCOMPAT\r").is_at(BAD_DRAW);
    inspector.press("/Outline Pass\r").is_at(GUILTY_PUSH - 2).shows("Went on from the start");
    inspector.press("/0.875\r").is_at(BAD_DRAW - 1).press("/0000603f\r").press(",").is_at(BAD_DRAW - 1);
    inspector
        .press("/OPACITY\r")
        .is_at(BAD_DRAW)
        .press("/nowhere\r")
        .shows("Nothing matches")
        .is_at(BAD_DRAW);
}

#[test]
fn the_byte_cursor_leads_to_writers_and_changes() {
    let sandbox = scene(
        "layout one vert 0 8\ngraphics draws one vert 0 8\nbind draws
        push one vert 0 1 2\ndraw\npush one vert 0 1 3\ndraw\npush one vert 0 4\ndraw",
    );
    let (draws, pushes, mut inspector) =
        (draws(&sandbox), pushes(&sandbox), Inspector::open(&sandbox, SMALL));
    inspector.press("]]]\tllll").shows("Byte 4 ").press(ENTER).is_at(pushes[1]).press(ENTER).is_at(pushes[0]);
    inspector.press(ENTER).shows("Nothing has pushed byte 4 earlier").press("bb").is_at(draws[2]);
    // The second push leaves byte 0 as it was.
    inspector
        .press("hhhhw<")
        .is_at(pushes[2])
        .press("<")
        .is_at(pushes[0])
        .press("<")
        .shows("no earlier change");
    inspector.press(">").is_at(pushes[2]);
}

#[test]
fn folds_count_their_findings_and_jumps_open_them() {
    let mut inspector = Inspector::open(&demo("--light"), LARGE);
    inspector.press("nh").shows("▸ gems ✗1").lacks("push B").press("h").shows("▸ primary 1 ✗1");
    inspector.press("z").shows("▸ frame 2 ✗1").press("j").shows("frame 3/3").press("kk").is_at(0);
    inspector.press("n").is_at(BAD_DRAW).shows("push B").shows("▸ frame 3");
}

#[test]
fn filters_keep_their_commands_and_the_cursor() {
    let mut inspector = Inspector::open(&demo("--light"), LARGE);
    inspector.press("f\r").is_at(BAD_DRAW).shows("only findings").lacks("✓ draw");
    inspector.press(ENTER).is_at(GUILTY_PUSH).shows("push B").press(ESCAPE).shows("✓ draw");
    inspector.press("f").mouse(0, "pipeline 2 \"outline\"  B").shows("bind B").lacks("bind A");
    inspector.press("f").mouse(0, "layout 1 \"mesh\"  A").shows("bind A").lacks("push B");

    let both = scene(&crate::common::scene::text("two-bind-points"));
    Inspector::open(&both, LARGE)
        .press("]f")
        .mouse(0, "compute commands")
        .shows(" dispatch ")
        .lacks("✓ draw")
        .lacks("push A");
}

#[test]
fn the_mouse_and_page_keys_move() {
    let mut inspector = Inspector::open(&demo("--light"), SMALL);
    let (column, _) = inspector.find("━✗━");
    inspector.0.press_one(&format!("\x1b[<0;{};1M", column + 2)).unwrap();
    inspector
        .is_at(BAD_DRAW)
        .mouse(0, "push B")
        .is_at(GUILTY_PUSH)
        .mouse(65, "push B")
        .is_at(GUILTY_PUSH + 3);
    inspector.mouse(0, "BBBB").shows("Byte 48").mouse(0, "fragment ").shows("[fragment]").press(ESCAPE);
    inspector.0.press_one("\x1b[5~").unwrap();
    inspector.is_at(GUILTY_PUSH + 3 - 10).press(&format!("F{ENTER}")).is_at(BAD_DRAW);
}

/// Long enough that the list is made of many pages, and that findings lie far apart.
#[test]
fn a_long_trace_is_walked_both_ways() {
    let filler = |count| format!("repeat {count}\npush one vert 0 2\nagain\ndraw");
    let sandbox = scene(&format!(
        "layout one vert 0 4\nlayout other vert 0 8\ngraphics draws one vert 0 4\nbind draws
        push other vert 0 1\ndraw\n{}\n{}\npush other vert 0 3\ndraw\n{}",
        filler(16500),
        filler(24000),
        filler(1500)
    ));
    let (draws, pushes, mut inspector) =
        (draws(&sandbox), pushes(&sandbox), Inspector::open(&sandbox, SMALL));
    inspector
        .press("n")
        .is_at(draws[0])
        .press("n")
        .is_at(draws[3])
        .press("N")
        .is_at(draws[0])
        .press("N")
        .is_at(draws[3]);
    inspector.press("<").is_at(pushes[40501]).press("<").is_at(pushes[1]).press(">").is_at(pushes[40501]);
    inspector.press("G/1\r").is_at(pushes[0]).press("G");
    draws.iter().rev().for_each(|&draw| _ = inspector.press("[").is_at(draw));
    inspector.press(":16387\r");
    (16382..16387).rev().for_each(|command| _ = inspector.press("k").is_at(command));
    inspector.press("f\r").is_at(draws[3]).press("k").is_at(draws[0]);
}

#[test]
fn a_damaged_trace_shows_what_is_left() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.capture_client("", "flood 3 2000").finish().expect(0);
    let mut bytes = sandbox.read("trace.bin");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    sandbox.write("trace.bin", bytes);
    let mut inspector = Inspector::open(&sandbox, SMALL);
    inspector
        .shows("damaged")
        .press(":f3\r")
        .shows("frame 3/3")
        .press("k")
        .shows("frame 2/3")
        .press("j")
        .shows("frame 3/3");
}

#[test]
fn follow_tracks_a_capture_from_before_its_file_exists() {
    use std::io::Write;
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let mut terminal =
        pcreplay_test_terminal::Terminal::start(&sandbox.pcreplay("inspect --follow trace.bin"), LARGE)
            .unwrap();
    terminal.until(|terminal| terminal.text().contains("waiting for")).unwrap();
    let frame = "bind draws\npush one vert 0 1\ndraw\nsubmit\nprocess wait";
    let mut capture = sandbox.capture_scene(
        "",
        &format!("layout one vert 0 4\ngraphics draws one vert 0 4\nrepeat 2\n{frame}\nagain"),
    );
    let mut game =
        capture.stdin(std::process::Stdio::piped()).stdout(std::process::Stdio::null()).spawn().unwrap();
    for frames in ["frame 1/1", "frame 2/2"] {
        terminal
            .until(|terminal| terminal.text().contains(frames) && terminal.text().contains("following"))
            .unwrap();
        writeln!(game.stdin.as_ref().unwrap()).unwrap();
    }
    assert!(game.wait().unwrap().success());
    terminal.until(|terminal| !terminal.text().contains("following")).unwrap();

    sandbox.run("demo --light -o trace.bin").expect(0);
    terminal.until(|terminal| terminal.text().contains("1 error")).unwrap();
}

#[test]
#[ignore = "needs --all-drivers"]
fn bytes_that_the_gpu_pushes_show_as_such() {
    let sandbox = Sandbox::new(Driver::Lavapipe14);
    let generated = "vulkan-1.4\nenable VK_EXT_device_generated_commands VK_KHR_buffer_device_address
        layout one comp 0 8\ncompute runs one comp 0 8\nbind runs\npush one comp 0 1 2\ngenerate one comp 4 9";
    sandbox.capture_scene("", generated).finish().expect(0);
    Inspector::open(&sandbox, SMALL).press("]").shows("01000000*GGGGGGGG").press("m").shows("GPU");
}

#[test]
fn any_run_of_keys_leaves_it_running() {
    let keys: Vec<char> = "jjkk][)(}{gGnNxX;,<>wsStmvhl zfF?/:eaucbM12\r\r\t\t\x1b\x1b\x7f".chars().collect();
    let mut seed = 1_u64;
    for (sandbox, size) in
        [(demo("--light"), SMALL), (scene(&crate::common::scene::text("fresh-command-buffer")), LARGE)]
    {
        let mut inspector = Inspector::open(&sandbox, size);
        for _ in 0..300 {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            inspector.press(&keys[(seed >> 33) as usize % keys.len()].to_string());
        }
        inspector.press("\x1b\x1b\x1b\x1b\x1b\x1b:1\r").is_at(1);
    }
}

#[test]
fn a_byte_that_was_pushed_for_all_stages_does_not_list_them() {
    let sandbox = scene("layout l all 0 4\ncompute c l comp 0 4\nbind c\npush l all 0 7\ndispatch");
    Inspector::open(&sandbox, LARGE).press("]\t").shows("Byte 0 ").lacks("vertex|");
}
