//! Each push that a draw reads is compared with a host type, or counted with the reason.

use crate::common::{Finish, Sandbox, column, items};
use crate::{expect_stated, glow, workshop};
use pcreplay_test_terminal::Terminal;
use serde_json::{Value, json};

/// What `check` and `info` agree on.
#[track_caller]
fn host_types(sandbox: &Sandbox) -> Value {
    let counts = sandbox.run("check --format json trace.bin").json()["host_types"].clone();
    assert_eq!(counts, sandbox.info("trace.bin")["host_types"]);
    counts
}

#[track_caller]
fn is_not_compared(sandbox: &Sandbox, reason: &str, words: &str) {
    let counts = host_types(sandbox);
    assert_eq!([&counts["pushes"], &counts["compared"]], [1, 0]);
    assert_eq!(column(items(&counts["not_compared"]), "reason"), json!([reason]));
    let line = format!("Compared 0 of 1 push with a host type. 1 comes from {words}");
    for command in ["check --strict", "info", "replay", "check --format sarif", "check --format junit"] {
        sandbox.run(&format!("{command} trace.bin")).expect(0).prints(&line);
    }
}

#[test]
fn a_build_without_types_is_named() {
    let sandbox = workshop();
    for options in ["", "-s", "-g1", "-g -s"] {
        sandbox.build("gcc", &format!("{options} glow.c"));
        sandbox
            .run("capture --check -- ./game")
            .expect(0)
            .prints("build it with -g.\n1 draw: 1 valid. No findings.");
        sandbox.script("rm game");
        is_not_compared(&sandbox, "no-debug-info", "game, which has no debug information");
    }
    sandbox.script("gcc -g -c harness.c; gcc -w glow.c harness.o -lvulkan -o game");
    sandbox.run("capture -- ./game").expect(0);
    is_not_compared(&sandbox, "no-debug-info", "game");
}

#[test]
fn a_capture_without_sites_and_a_rebuilt_program_are_named() {
    let sandbox = glow();
    assert_eq!(
        host_types(&sandbox),
        json!({"pushes": 1, "compared": 1, "without_names": 0, "not_compared": []})
    );
    sandbox.run("capture --no-sites -- ./game").expect(0);
    is_not_compared(&sandbox, "no-site", "no recorded call site");
    sandbox.run("layer install").expect(0);
    sandbox.command("./game").env("PCREPLAY", "1").finish().expect(0);
    sandbox.build("gcc", "-g -O1 glow.c");
    is_not_compared(&sandbox, "build-changed", "game, which has been rebuilt or removed");
}

#[test]
fn bytes_are_named_by_their_line_and_their_author_is_not_told_to_build_with_g() {
    let sandbox = workshop();
    sandbox.write("bytes.c", "#include \"harness.h\"\nint main() { start(); char bytes[4] = {4};\npush_bytes(0, 4, bytes); run(\"float radius;\", \"pc.radius * 2\"); }");
    sandbox.build("gcc", "-g bytes.c");
    let printed = sandbox.run("capture --check -- ./game").expect(0).prints("note[odd-value]").stdout;
    assert!(!printed.contains("-g"), "{printed}");
    is_not_compared(&sandbox, "untyped", "bytes whose type can");
    sandbox.run("check trace.bin").prints("at bytes.c:3");
}

#[test]
fn a_shader_without_names_is_named() {
    let sandbox = workshop();
    sandbox.strip_shaders();
    sandbox.build("gcc", "-g glow.c");
    sandbox.run("capture --check -- ./game").expect(0).prints("the shader has no names");
    assert_eq!(host_types(&sandbox)["without_names"], 1);
}

#[test]
fn a_push_counts_once_for_each_execution_in_which_a_draw_reads_it() {
    let sandbox = workshop();
    let scene =
        "layout l comp 0 8\ncompute c l comp 0 4\nbind c\npush l comp 0 1\npush l comp 0 2\npush l comp 4 3
                 repeat 200\ndispatch\nbind c\nagain\npush l comp 0 4\ndispatch\npush l comp 0 5\nsubmit +times=3";
    sandbox.capture_scene("", scene).finish().expect(0);
    assert_eq!(host_types(&sandbox)["pushes"], 6);
}

#[test]
fn the_inspector_says_so_too() {
    let sandbox = workshop();
    sandbox.build("gcc", "glow.c");
    sandbox.run("capture -- ./game").expect(0);
    let mut terminal = Terminal::start(&sandbox.pcreplay("inspect trace.bin"), (160, 48)).unwrap();
    terminal.until(|it| it.text().contains("all valid, not all types compared")).unwrap();
    terminal.press("F").unwrap();
    terminal.until(|it| it.text().contains("Compared 0 of 1 push")).unwrap();
}

#[test]
fn a_program_keeps_its_types_though_its_script_deletes_or_overwrites_it() {
    let sandbox = workshop();
    for options in ["", "-Wl,--build-id=none", "-DLARGE"] {
        for script in ["./game; rm game", "./game; cp /bin/true game", "mv game 'a\nb'; './a\nb'"] {
            sandbox.build("gcc", &format!("-g {options} glow.c"));
            // One that is too large to copy is kept open, which doesn't help against `cp`.
            if options == "-DLARGE" {
                sandbox.script("truncate -s 100M game");
            }
            sandbox.pcreplay("capture -- sh -c").arg(script).finish().expect(0);
            if options == "-DLARGE" && script.contains("cp") {
                is_not_compared(&sandbox, "build-changed", "game");
            } else {
                expect_stated(&sandbox.path("glow.c"), &sandbox.found("trace.bin"), false);
            }
        }
    }
}

#[test]
fn a_library_that_is_reloaded_at_one_path_has_each_builds_types() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g -rdynamic plugin_host.c");
    for options in ["", "-Wl,--build-id=none"] {
        sandbox.script(&format!("for n in one:-DFIRST two:; do gcc -g -shared -fPIC {options} ${{n#*:}} plugin.c -o ${{n%:*}}.so; done"));
        let loads = [
            "cp -p one.so live.so",
            "./live.so",
            "cp -p two.so live.so",
            "./live.so",
            "rm live.so; cp one.so live.so",
            "./live.so",
        ];
        sandbox.pcreplay("capture -- ./game").args(loads).finish().expect(0);
        assert_eq!(column(&sandbox.draws("trace.bin"), "verdict"), json!(["valid", "warning", "valid"]));
        assert_eq!(host_types(&sandbox)["compared"], 3);
    }
}

#[test]
fn stacks_that_differ_in_recursion_frame_sizes_or_generated_callers_leave_room_for_new_ones() {
    let sandbox = workshop();
    for level in ["-O0", "-O2"] {
        sandbox.build("gcc", &format!("-g {level} many_stacks.c"));
        for case in ["quadtree", "frame-sizes", "generated-callers"] {
            sandbox.run(&format!("capture -- ./game {case}")).expect(0);
            expect_stated(&sandbox.path("many_stacks.c"), &sandbox.found("trace.bin"), false);
            let counts = host_types(&sandbox);
            assert_eq!([&counts["pushes"], &counts["compared"]], [65_537; 2], "{case} at {level}");
            let bytes = sandbox.read("trace.bin").len();
            assert!(bytes < 2 << 20, "{case} at {level}: {bytes}");
        }
    }
}
