//! Each pane at both sizes. `cargo insta review` shows what a change does to them.

use crate::common::{Driver, Finish, Sandbox, scene::text};
use crate::{ENTER, ESCAPE, Inspector, LARGE, SMALL, compile, demo, scene};

/// Takes a snapshot after each group of keys. The device's name differs between machines, and a buffer's address between runs.
pub fn snapshots(sandbox: &Sandbox, steps: &[(&str, &str)]) {
    for size in [SMALL, LARGE] {
        // Source paths are shown from the working folder.
        let mut command = sandbox.pcreplay("inspect");
        command
            .arg(sandbox.path("trace.bin"))
            .current_dir(crate::common::repository(""))
            .env("NO_COLOR", "1");
        let mut inspector = Inspector::start(&command, size);
        for (name, keys) in steps {
            let screen = inspector.press(keys).0.text();
            let without_device = |line: &str| match line.split_once("llvmpipe") {
                Some((before, _)) => format!("{before}llvmpipe\n"),
                None => format!("{line}\n"),
            };
            let screen: String = screen.lines().map(without_device).map(without_address).collect();
            insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
                insta::assert_snapshot!(format!("{name}-{}x{}", size.0, size.1), screen);
            });
        }
    }
}

fn without_address(line: String) -> String {
    let Some((before, rest)) = line.split_once(" at 0x") else { return line };
    format!("{before} at 0x____________{}", rest.trim_start_matches(|it: char| it.is_ascii_hexdigit()))
}

#[test]
fn the_demos_bug() {
    let steps = [
        ("invalid-draw", "n"),
        ("byte", "\t"),
        ("members", "\t"),
        ("verdict", "\t"),
        ("fragment-as-floats", "\tsst"),
        ("findings", "stttF"),
        ("filters", &format!("{ESCAPE}f")),
        ("help", &format!("{ESCAPE}?")),
        ("folded", &format!("{ESCAPE}hhzl")),
    ];
    snapshots(&demo("--light"), &steps);
}

#[test]
fn the_picture() {
    snapshots(&demo(""), &[("picture", "np")]);
}

#[test]
fn a_device_that_delivers_wrongly() {
    snapshots(&scene(&text("push-survives-other-draw")), &[("device", "]]d")]);
}

#[test]
fn stages_that_differ() {
    let two_values = "layout one vert 0 8\nlayout two frag 0 8\ngraphics draws one vert 0 8
        bind draws\npush one vert 0 1 2\npush two frag 4 9\ndraw";
    snapshots(&scene(two_values), &[("stages-differ", "n")]);
}

#[test]
fn every_kind_of_member() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    compile(
        &sandbox,
        "#version 450
        #extension GL_EXT_shader_explicit_arithmetic_types : require
        #extension GL_EXT_buffer_reference : require
        layout(constant_id = 3) const int LIGHTS = 1;
        layout(constant_id = 4) const bool FOG = true;
        layout(buffer_reference) buffer Target { float value; };
        struct Light { vec2 place; };
        layout(push_constant) uniform Block {
            Target target; int8_t tiny; uint16_t small; float16_t half_; int64_t big; double exact;
            layout(row_major) mat2 turn; Light lights[2]; float never;
        };
        void main() {
            if (tiny == 99) target.value = small + half_ + float(big + exact) + (turn * lights[LIGHTS].place).x + (FOG ? 1 : 0);
        }",
    );
    let capture = |buffer: &str, address: &str| {
        let scene = format!(
            "enable VK_KHR_buffer_device_address\n{buffer}
            layout all comp 0 68\ncompute runs all comp 0 68 +spirv=block.spv +constants=3:0\nbind runs
            push all comp 0 {address} 0x01f400fd 0x3800 0 0xffffffff 0 0x40040000 1.0 2.0 3.0 4.0 0x7fc00000 0xff800000
            dispatch"
        );
        sandbox.capture_scene("", &scene).finish().expect(0);
    };
    capture("", "0 0");
    snapshots(&sandbox, &[("every-member", "]m")]);

    // An address differs from run to run, so it is in no snapshot.
    capture("buffer particles 256\nname particles particles", "particles+64");
    let mut inspector = Inspector::open(&sandbox, SMALL);
    inspector.press("]m").shows("buffer 1 \"particles\" + 0x40");
    inspector.press(&format!("/Particles{ENTER}")).shows("address buffer 1");
}

#[test]
fn a_trace_with_no_pushes_or_no_commands_says_so() {
    let sandbox = scene("layout none\ngraphics plain none\nbind plain\ndraw");
    Inspector::open(&sandbox, SMALL)
        .shows("This trace has no pushes")
        .press("n")
        .shows("no errors or warnings");

    let header = sandbox.read("trace.bin")[..pcreplay_formats::Reader::FIRST_CHUNK as usize].to_vec();
    sandbox.write("trace.bin", header);
    let mut inspector = Inspector::open(&sandbox, SMALL);
    inspector.press("jk][}{gGnN\r hlz\twse>adu").shows("This trace is empty");
}

#[test]
fn text_from_a_trace_cannot_steer_the_terminal() {
    let evil = "\x1b]0;owned\x07\x1b[2J\u{9b}5A";
    let sandbox = scene(&format!(
        "enable\nlayout one vert 0 4\nname one {evil}\ngraphics draws one vert 0 8\nname draws {evil}
        label {evil}\nbind draws\npush one vert 0 1\ndraw\nend-label"
    ));
    let mut inspector = Inspector::open(&sandbox, LARGE);
    inspector.press("n").shows(r"\u{1b}]0;owned").press(&format!("F{ESCAPE}f{ESCAPE}gjjjjjjjjjjjj"));
    let printed = String::from_utf8_lossy(&inspector.0.printed);
    assert!(!printed.contains("\x1b]0;") && !printed.contains(['\x07', '\u{9b}']));
}

#[test]
fn marks_need_no_colour() {
    let sandbox = demo("--light");
    let mut inspector = Inspector::start(sandbox.pcreplay("inspect trace.bin").env("NO_COLOR", "1"), LARGE);
    inspector.press("n");
    let printed = String::from_utf8_lossy(&inspector.0.printed);
    assert!(!printed.contains("38;5;") && !printed.contains("38;2;"));
    let look = |text| {
        let (column, row) = inspector.find(text);
        let cell = inspector.0.screen().cell(row, column + 3).unwrap();
        (cell.underline(), cell.inverse())
    };
    assert_eq!([look("20 0000"), look("30!"), look("50 ··")], [(true, false), (true, true), (false, false)]);
}
