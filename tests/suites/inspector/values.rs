//! From a wrong pixel or number to its push: the pixel's draws, the buffers and the plot.

use crate::common::{Driver, Finish, Sandbox, repository};
use crate::screens::snapshots;
use crate::{BACKSPACE, BAD_DRAW, ENTER, ESCAPE, GUILTY_PUSH, Inspector, LARGE, SMALL, compile, demo};
use pcreplay_test_terminal::{Color, Terminal};

const PAGE_DOWN: &str = "\x1b[6~";

/// A case of `tests/fixtures/pictures` as `trace.bin`.
pub fn case(name: &str) -> Sandbox {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let build = r#"mkdir -p "$XDG_CACHE_HOME" && gcc -g -w "$0"/*.c -lvulkan -o game"#;
    sandbox.command("sh").args(["-c", build]).arg(repository("tests/fixtures/pictures")).finish().expect(0);
    sandbox.run(&format!("capture --full -- ./game {name}")).expect(0);
    sandbox
}

/// A cell in the middle of the green gem.
fn green_cell(inspector: &Inspector) -> (u16, u16) {
    let (screen, is_green) = (
        inspector.0.screen(),
        |colour| matches!(colour, Color::Rgb(red, green, blue) if green / 3 > red / 2 && green > blue),
    );
    let cells = (0..screen.size().0.get())
        .flat_map(|row| (0..screen.size().1.get()).map(move |column| (column, row)));
    let is_gem = |&(column, row): &(u16, u16)| {
        screen.cell(row, column).is_some_and(|it| is_green(it.fgcolor()) && is_green(it.bgcolor()))
    };
    let green: Vec<_> = cells.filter(is_gem).collect();
    green[green.len() / 2]
}

#[test]
fn a_click_on_the_wrong_gem_and_two_keys_reach_the_guilty_line() {
    let sandbox = demo("");
    for (size, keys) in [(LARGE, ""), (SMALL, "p")] {
        let mut inspector = Inspector::start(&sandbox.pcreplay("inspect trace.bin --at 59"), size);
        let gem = green_cell(inspector.press(keys));
        inspector.mouse_at(0, gem).shows("up to command 59: 1 draw").shows(&format!(">{BAD_DRAW} "));
        let (column, row) = inspector.find(" →");
        assert!(
            matches!(inspector.0.screen().cell(row, column + 3).unwrap().bgcolor(), Color::Rgb(red, green, _) if green > red)
        );
        inspector.press(ENTER).is_at(BAD_DRAW).shows("invalid").press(ENTER).is_at(GUILTY_PUSH);
        inspector.shows("scene.rs:58").shows("renderer.push(&self.outline");
    }
}

#[test]
fn keys_that_come_before_the_answer_wait_for_it() {
    let sandbox = demo("");
    let mut inspector = Inspector::start(&sandbox.pcreplay("inspect trace.bin --at 59"), LARGE);
    let (column, row) = green_cell(&inspector);
    inspector.0.send(&format!("\x1b[<0;{};{}M", column + 1, row + 1)).unwrap();
    inspector.0.send("\r\r").unwrap();
    inspector.0.until(|terminal| terminal.text().contains(&format!("  command {GUILTY_PUSH}/"))).unwrap();
}

#[test]
fn the_pixels_screens() {
    snapshots(
        &case("tested_pixels"),
        &[("pixel", "G[+:1,1\r"), ("pixel-list", "\tkkkkk"), ("pixel-of-no-draw", ":31,31\r")],
    );
}

#[test]
fn the_cursor_moves_by_cells_and_pixels_and_any_write_leads_to_its_push() {
    let sandbox = case("tested_pixels");
    let (draws, mut inspector) = (sandbox.draws("trace.bin"), Inspector::open(&sandbox, LARGE));
    inspector
        .press("G[+")
        .shows("Pixel 16,16")
        .press("LJ")
        .shows("Pixel 17,17")
        .press("hk")
        .shows("Pixel 16,15");
    inspector
        .press(":32,0\r")
        .shows("which is 32x32")
        .press("\x153,1\r")
        .shows("6 draws")
        .press("L")
        .shows("Pixel 4,1")
        .shows("1 draw");
    let same_again = draws[33]["command"].as_u64().unwrap();
    inspector.press("H\tkkkk\r").is_at(same_again).press(ENTER).is_at(same_again - 1);
    // The list stays that of the picture that was asked about, and follows an edit.
    inspector.press("]mje").press("255\r").shows("255   0   0").shows("6 draws");
    inspector.press(ESCAPE).press(ESCAPE).lacks("Pixel 3,1");
}

#[test]
fn a_terminal_with_graphics_gets_the_cursor_in_its_picture() {
    let sandbox = demo("");
    let answers = "\x1b_Gi=31;OK\x1b\\\x1b[6;16;8t";
    let mut inspector = Inspector(
        Terminal::start_answering(&sandbox.pcreplay("inspect trace.bin --at 56"), LARGE, answers).unwrap(),
    );
    inspector.0.settle().unwrap();
    let pictures = |inspector: &Inspector| inspector.0.printed.windows(4).filter(|it| *it == b"a=T,").count();
    let before = pictures(&inspector);
    assert!(before > 0 && pictures(inspector.press("+").shows("Pixel 160,100")) > before);
}

#[test]
fn the_buffers_screens() {
    let steps = [("buffers", "G[B"), ("buffers-change", ">"), ("buffers-edit", "ecolour=4\rg;")];
    snapshots(&case("bound_buffers"), &steps);
    snapshots(&case("addressed_buffers"), &[("buffers-addresses", "]Bj\rjj\r>")]);
}

#[test]
fn long_arrays_page_and_jump() {
    let sandbox = case("bound_buffers");
    for size in [SMALL, LARGE] {
        let mut inspector = Inspector::open(&sandbox, size);
        inspector.press("G[B>").shows(">*     [500]          1 → 1496").press(">").shows(">*     [501]");
        let (column, row) = inspector.find("1496");
        assert_ne!(inspector.0.screen().cell(row, column).unwrap().fgcolor(), Color::Default);
        inspector
            .press("n")
            .shows(">      [900]          <NaN>")
            .press("n")
            .shows("no later NaN")
            .press("<")
            .shows(">*     [519]");
        inspector
            .press(":1000\r")
            .shows("no index below 1000")
            .press("\x1577\r")
            .shows(">      [77]")
            .lacks("[519]");
        inspector.0.press_one(PAGE_DOWN).unwrap();
        inspector.lacks("[77]").press(":77\r");
        // The place holds from one draw to the next.
        inspector.press("[").shows(">*     [77]           1 → 112.5").mouse(0, "[78]").shows(">*     [78]");
        inspector.press("hh").lacks("[78]").press(ESCAPE).lacks("Buffers");
    }
}

#[test]
fn stepping_on_through_submits_needs_no_replay_for_each() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let frames = "bind runs\npush all comp 0 1\ndispatch\nsubmit\n".repeat(8);
    sandbox
        .capture_scene("--full", &format!("layout all comp 0 4\ncompute runs all comp 0 4\n{frames}"))
        .finish()
        .expect(0);
    let mut command = sandbox.pcreplay("inspect trace.bin");
    command.envs(sandbox.faulty(Driver::Lavapipe, "counting")).env("DEVICE_LOG", sandbox.path("devices"));
    let mut inspector = Inspector::start(&command, SMALL);
    inspector.press("]B]").shows("frame 2/8");
    let before = sandbox.read("devices").len();
    inspector.press("]]]]]]").shows("frame 8/8").shows("set 0, binding 0");
    assert_eq!(sandbox.read("devices").len(), before);
}

#[test]
fn doubts_and_light_traces_are_named() {
    let sandbox = case("timestamps_and_unlike_images");
    let mut inspector = Inspector::open(&sandbox, LARGE);
    inspector.press("G[+").shows("Caution: the program copies");
    let sandbox = case("addressed_buffers");
    Inspector::open(&sandbox, SMALL).press("]B").shows("Caution: the program copies");
    let sandbox = demo("--light");
    let mut light = Inspector::open(&sandbox, SMALL);
    light
        .press("nB")
        .shows("no buffers; use pcreplay capture --full")
        .press("+")
        .shows("pixels; use pcreplay capture --full");
}

/// Frames of dispatches that read a vector. Its x rises slowly but for one spike, and its y is NaN once.
fn drifting(draws: u32) -> (Sandbox, [u64; 2]) {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let glsl = "#version 450\nlayout(push_constant) uniform Block { vec2 place; }; shared float sum;
        void main() { if (place.y == -1) sum = place.x; }";
    compile(&sandbox, glsl);
    let (spike, odd) = (draws * 6 / 10 + 1, draws * 8 / 10 + 1);
    let line = |index: u32| {
        let (x, y) = (
            if index == spike { 9.0 } else { index as f32 / draws as f32 },
            if index == odd { "0x7fc00000" } else { "2.0" },
        );
        format!(
            "{}push all comp 0 {x:?} {y}\ndispatch\n",
            if index > 0 && index.is_multiple_of(250.min(draws / 2)) { "submit\nbind runs\n" } else { "" }
        )
    };
    let lines: String = (0..draws).map(line).collect();
    sandbox
        .capture_scene(
            "",
            &format!("layout all comp 0 8\ncompute runs all +spirv=block.spv\nbind runs\n{lines}"),
        )
        .finish()
        .expect(0);
    let all = sandbox.draws("trace.bin");
    (sandbox, [spike, odd].map(|index| all[index as usize]["command"].as_u64().unwrap()))
}

#[test]
fn the_plots_screens() {
    snapshots(&drifting(40).0, &[("plot-frame", "]P"), ("plot-trace", "Pn")]);
}

#[test]
fn a_key_or_a_click_goes_to_what_stands_out_among_many_draws() {
    let (sandbox, [spike, odd]) = drifting(5000);
    for size in [SMALL, LARGE] {
        let mut inspector = Inspector::open(&sandbox, size);
        inspector
            .press("]P")
            .shows("in frame 1, 250 draws")
            .shows("greatest 0.0498")
            .lacks("↕")
            .lacks("NaN or inf");
        inspector
            .press("P")
            .shows("5000 draws")
            .shows("least 0 ")
            .shows("greatest 9")
            .shows("! 1 NaN or inf");
        inspector
            .press("n")
            .is_at(spike)
            .shows(&format!("9 at command {spike}"))
            .press(ENTER)
            .shows("Pushes bytes 0..8")
            .shows("9 at command")
            .press(BACKSPACE);
        inspector.press("n").is_at(odd).shows("place.y").shows("NaN at command").press("k").shows("place.x");
        inspector.press("g").shows("0 at command").press("G").is_at(spike).press("g");
        let (column, row) = inspector.find("least");
        let marks =
            (column..size.0).filter(|&x| inspector.0.screen().cell(row + 1, x).unwrap().contents() == "↕");
        let [mark] = marks.collect::<Vec<_>>()[..] else { panic!("{}", inspector.0.text()) };
        assert_ne!(inspector.0.screen().cell(row + 1, mark).unwrap().fgcolor(), Color::Default);
        inspector
            .mouse_at(0, (mark, row + 6))
            .is_at(spike)
            .mouse(0, "least")
            .shows("0 at command")
            .press("l")
            .lacks(" 0 at command");
        inspector.press("P").lacks("Plot");
    }
}

#[test]
fn a_plot_has_only_the_draws_that_read_its_member() {
    // One shader lacks the member, and another only declares it.
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let glsl = "#version 450\nlayout(push_constant) uniform Block { uint at0, at4; }; shared uint sum;
        void main() { sum = at4; }";
    compile(&sandbox, glsl);
    let scene = "layout wide comp 0 8\ncompute reads wide comp 0 4\ncompute lacks wide comp 4 4
        compute declares wide +spirv=block.spv\npush wide comp 0 5 70\nbind reads\ndispatch\npush wide comp 0 99
        bind lacks\ndispatch\nbind declares\ndispatch\nbind reads\npush wide comp 0 6\ndispatch";
    sandbox.capture_scene("", scene).finish().expect(0);
    Inspector::open(&sandbox, SMALL).press("]P").shows("2 draws").shows("least 5   greatest 6");
}
