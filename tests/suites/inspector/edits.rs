//! The picture, and the edits that change it.

use crate::common::Driver;
use crate::{BAD_DRAW, Inspector, LARGE, SMALL, demo};
use pcreplay_test_terminal::Color;

/// The colours of the picture pane's cells.
fn picture(inspector: &Inspector) -> Vec<(Color, Color)> {
    let (left, top) = inspector.find("Picture");
    let cells = (top + 1..top + 18).flat_map(|row| (left..LARGE.0 - 1).map(move |column| (row, column)));
    let screen = inspector.0.screen();
    cells
        .map(|(row, column)| screen.cell(row, column).unwrap())
        .map(|cell| (cell.fgcolor(), cell.bgcolor()))
        .collect()
}

fn green_cells(inspector: &Inspector) -> usize {
    let is_green =
        |colour| matches!(colour, Color::Rgb(red, green, blue) if green / 3 > red / 2 && green > blue);
    picture(inspector).into_iter().filter(|cell| is_green(cell.0) && is_green(cell.1)).count()
}

#[test]
fn the_fix_mends_the_verdict_and_the_picture_and_saves() {
    let sandbox = demo("");
    let (original, mut inspector) = (sandbox.read("trace.bin"), Inspector::open(&sandbox, LARGE));
    let (before, shrunken) = (picture(inspector.press("n")), green_cells(&inspector));
    inspector.press("a").shows("✓ valid").shows("after 1 edit").shows("all valid");
    let after = picture(&inspector);
    assert!(
        shrunken > 0 && green_cells(&inspector) > 3 * shrunken / 2,
        "the green gem must be back to its size"
    );

    assert_eq!(picture(inspector.press("c").is_at(BAD_DRAW).shows("invalid")), before);
    assert_eq!(picture(inspector.press("c").shows("✓ valid")), after);
    assert_ne!(picture(inspector.press("M").shows("marked")), after);

    inspector.press("Mq").shows("aren't saved").press("Wtrace.bin\r").shows("exists");
    inspector.press("\x1bW\r").shows("Saved trace-edited.bin");
    assert!(sandbox.findings("trace-edited.bin", 0).is_empty());
    assert_eq!(picture(inspector.press("u").is_at(BAD_DRAW).shows("1 error")), before);
    assert!(sandbox.read("trace.bin") == original);
}

#[test]
fn a_member_is_typed_as_its_type() {
    let sandbox = demo("");
    let mut inspector = Inspector::open(&sandbox, LARGE);
    let before = picture(inspector.press("n[[mj"));
    inspector.press("e").shows("float opacity =").press("much\r").shows("\"much\" doesn't fit opacity");
    inspector.press("\x150.125\r").shows("opacity  0.125");
    assert_ne!(picture(&inspector), before);
    inspector.press("kemodel[3] = 0x7fc00000 -3 0.5 1\r").shows("<NaN>").shows("after 2 edits");
    assert_eq!(picture(inspector.press("uu").lacks("0.125")), before);
}

#[test]
fn a_constant_is_found_shown_with_its_host_member_and_redrawn() {
    let sandbox = crate::values::case("constants");
    let draws = sandbox.draws("trace.bin");
    let mut inspector = Inspector::open(&sandbox, LARGE);
    inspector
        .press("g/is_blue\r")
        .shows("Creates pipeline 1")
        .shows("host: int32_t shift")
        .shows("default, fragment id 3");
    inspector.press("/90\r").is_at(draws[0]["command"].as_u64().unwrap());
    let before = picture(inspector.press("mjjjjjjjj"));
    inspector.press("e").shows("bool IS_BLUE =").press("\x15true\r").shows(">bool IS_BLUE  true");
    assert_ne!(picture(&inspector), before);
    assert_eq!(picture(inspector.press("u").shows("IS_BLUE  false")), before);
}

#[test]
fn a_light_trace_says_how_to_get_pictures() {
    Inspector::open(&demo("--light"), SMALL).press("p").shows("--full").press("na").shows("✓ valid");
}

#[test]
fn a_crash_in_the_driver_is_only_a_message() {
    let sandbox = demo("");
    sandbox.write("crash.c", "__attribute__((constructor)) void crash(void) { __builtin_trap(); }");
    let compiled = sandbox.command("cc").args(["-shared", "-fPIC", "crash.c", "-o", "crash.so"]).status();
    assert!(compiled.unwrap().success());
    let driver = serde_json::json!({
        "file_format_version": "1.0.0",
        "ICD": { "library_path": sandbox.path("crash.so"), "api_version": "1.3.0" },
    });
    sandbox.write("crash.json", driver.to_string());
    let mut command = sandbox.pcreplay("inspect trace.bin");
    let mut inspector = Inspector::start(command.env("VK_ICD_FILENAMES", sandbox.path("crash.json")), LARGE);
    inspector
        .press("n")
        .shows("the replay crashed")
        .press("d")
        .shows("the replay crashed")
        .press("k")
        .is_at(BAD_DRAW - 1);
}

#[test]
fn one_device_draws_every_picture_of_a_frame_and_its_edits() {
    let sandbox = demo("");
    let mut command = sandbox.pcreplay("inspect trace.bin");
    command.envs(sandbox.faulty(Driver::Lavapipe, "counting")).env("DEVICE_LOG", sandbox.path("devices"));
    let mut inspector = Inspector::start(&command, LARGE);
    let at_bad_draw = picture(inspector.press("n"));
    let before = sandbox.read("devices").len();
    assert_ne!(picture(inspector.press("[")), at_bad_draw);
    assert_ne!(picture(inspector.press("]").press("a").shows("after 1 edit")), at_bad_draw);
    assert_eq!(picture(inspector.press("M").press("u").press("M").press("[").press("]")), at_bad_draw);
    assert_eq!(sandbox.read("devices").len(), before);
}
