//! A trace keeps its lines and types, and never takes them from another build.

use crate::common::{Finish, column, items};
use crate::{expect_stated, first_frame, glow, workshop};
use serde_json::json;

const REBUILD: &str = "sed -i '1i // A new first line.' glow.c; gcc -w -g glow.c harness.c -lvulkan -o game";

#[test]
fn a_capture_and_its_trimmed_copies_outlive_the_program() {
    let sandbox = glow();
    let before = sandbox.found("trace.bin");
    sandbox.script(REBUILD);
    assert_eq!(sandbox.found("trace.bin"), before);
    sandbox.run("check trace.bin").prints("glow.c:7, in draw_glow\n   |     (the file has changed");
    for options in ["--frames 1", "--draw 0"] {
        sandbox.run(&format!("trim trace.bin {options} -o cut.bin")).expect(0);
        assert_eq!(column(&sandbox.found("cut.bin"), "sites"), column(&before, "sites"));
    }
    assert_eq!(sandbox.info("trace.bin")["complete"], true);
}

#[test]
fn a_trace_of_the_installed_layer_is_resolved_on_reading_but_not_from_another_build() {
    for options in ["-g glow.c", "-g -Wl,--build-id=none glow.c"] {
        let sandbox = workshop();
        sandbox.build("gcc", options);
        sandbox.run("layer install").expect(0);
        sandbox.command("./game").env("PCREPLAY", "1").finish().expect(0);
        expect_stated(&sandbox.path("glow.c"), &sandbox.found("trace.bin"), false);
        sandbox.run("trim trace.bin -o kept.bin").expect(0);
        sandbox.script("sed -i '1i // A new first line.' glow.c");
        sandbox.build("gcc", options);
        assert_eq!(sandbox.found("trace.bin"), [] as [serde_json::Value; 0]);
        assert_eq!(first_frame(&sandbox.found("kept.bin")[0])["line"], 7);
    }
}

#[test]
fn without_debug_information_there_is_a_symbol_or_an_address_and_one_hint() {
    let sandbox = workshop();
    for (options, fields) in
        [("rules.c", json!(["function", "module", "address"])), ("-s rules.c", json!(["module", "address"]))]
    {
        sandbox.build("gcc", options);
        let printed = sandbox.run("capture --check -- ./game").expect(1).prints("--> game+0x").stdout;
        assert_eq!(printed.matches("build it with -g").count(), 1);
        assert_eq!(
            json!(
                first_frame(&sandbox.found("trace.bin")[0]).as_object().unwrap().keys().collect::<Vec<_>>()
            ),
            fields
        );
    }
}

#[test]
fn sites_can_be_turned_off() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g rules.c");
    for (options, value) in [("--no-sites", "1"), ("", "0")] {
        sandbox
            .pcreplay(&format!("capture {options} -- ./game"))
            .env("PCREPLAY_SITES", value)
            .finish()
            .expect(0);
        assert!(
            sandbox
                .found("trace.bin")
                .iter()
                .flat_map(|it| items(&it["sites"]))
                .all(|site| site["role"] == "shader")
        );
        assert!(!String::from_utf8_lossy(&sandbox.read("trace.bin")).contains("rules.c"));
    }
}

#[test]
fn a_stack_is_stored_once_however_often_it_is_used() {
    let sandbox = workshop();
    let sizes = [10, 1000].map(|count| {
        sandbox.write("loop.c", format!("#include \"harness.h\"\nint main() {{ start(); for (int i = 0; i < {count}; i++) push_bytes(0, 4, \"abc\"); submit(); }}"));
        sandbox.build("gcc", "-g loop.c");
        sandbox.run("capture -- ./game").expect(0);
        sandbox.read("trace.bin").len()
    });
    assert!(sizes[1] - sizes[0] < 1100, "{sizes:?}");
}
