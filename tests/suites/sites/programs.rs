//! Each compiler and each form of debug information gives the stated findings, and no others.

use crate::common::{Driver, Finish, Sandbox, column, items, repository};
use crate::{expect_stated, first_frame, unstated, workshop};
use serde_json::json;
use std::path::Path;

fn build_and_check(compiler: &str, options: &str, source: &str, afterwards: &str) {
    let sandbox = workshop();
    sandbox.build(compiler, &format!("{options} {source}"));
    sandbox.script(afterwards);
    sandbox.run("capture -- ./game").expect(0);
    expect_stated(&sandbox.path(source), &sandbox.found("trace.bin"), options.contains("-O2"));
}

macro_rules! builds {
    ($($(#[$attribute:meta])? $test:ident: $compiler:literal $options:literal $source:literal $(then $afterwards:literal)?;)*) => {$(
        #[test]
        $(#[$attribute])?
        fn $test() {
            build_and_check($compiler, $options, $source, concat!($($afterwards)?));
        }
    )*};
}

builds! {
    gcc: "gcc" "-g" "hosts.c";
    gcc_optimised: "gcc" "-g -O2" "hosts.c";
    gcc_with_dwarf_4_and_fixed_addresses: "gcc" "-gdwarf-4 -O2 -no-pie" "hosts.c";
    gcc_with_split_dwarf: "gcc" "-g -O2 -gsplit-dwarf" "hosts.c";
    gcc_with_a_dwarf_package: "gcc" "-gdwarf-4 -gsplit-dwarf" "hosts.c" then "dwp -e game; rm *.dwo";
    gcc_with_compressed_sections: "gcc" "-g -gz" "glow.c";
    gcc_with_no_build_id: "gcc" "-g -Wl,--build-id=none" "glow.c";
    gcc_with_a_separate_debug_file: "gcc" "-g" "glow.c"
        then "objcopy --only-keep-debug --compress-debug-sections=zstd game game.debug; objcopy --strip-all --add-gnu-debuglink=game.debug game";
    gcc_with_split_dwarf_and_mapped_paths: "gcc" "-g -gsplit-dwarf -ffile-prefix-map=$PWD=/elsewhere" "glow.c";
    gcc_with_split_type_units: "g++" "-g -gsplit-dwarf -fdebug-types-section" "engine.cpp";
    gcc_with_packed_type_units: "g++" "-gdwarf-4 -gsplit-dwarf -fdebug-types-section" "engine.cpp" then "dwp -e game; rm *.dwo";
    gcc_after_dwz: "gcc" "-g" "hosts.c" then "cp game twin; dwz -m shared.debug game twin";
    gcc_after_dwz_5: "gcc" "-g" "hosts.c" then "cp game twin; dwz -5 -m shared.debug game twin";
    gcc_on_constants: "gcc" "-g" "constants.c";
    gcc_on_constants_optimised: "gcc" "-g -O2" "constants.c";
    #[ignore = "needs --all-drivers"] clang_on_constants_optimised: "clang" "-g -O2" "constants.c";
    gcc_on_queues: "g++" "-g" "queued.cpp";
    gcc_on_queues_optimised: "g++" "-g -O2" "queued.cpp";
    gcc_on_two_units: "g++" "-g $(g++ -g -c -DSECOND_UNIT two_units.cpp -o second.o) second.o" "two_units.cpp";
    #[ignore = "needs --all-drivers"] clang_on_two_units: "clang++" "-g $(clang++ -g -c -DSECOND_UNIT two_units.cpp -o second.o) second.o" "two_units.cpp";
    #[ignore = "needs --all-drivers"] clang_on_queues: "clang++" "-g" "queued.cpp";
    #[ignore = "needs --all-drivers"] clang_on_queues_optimised: "clang++" "-g -O2" "queued.cpp";
    gcc_on_cpp: "g++" "-g" "engine.cpp";
    gcc_on_cpp_with_type_units: "g++" "-gdwarf-4 -fdebug-types-section" "engine.cpp";
    gcc_on_cpp_optimised: "g++" "-g -O2" "engine.cpp";
    gcc_on_cpp_optimised_and_folded_at_link_time: "g++" "-g -O2 -flto -ffunction-sections -fuse-ld=gold -Wl,--icf=all" "engine.cpp";
    #[ignore = "needs --all-drivers"] clang: "clang" "-g" "hosts.c";
    #[ignore = "needs --all-drivers"] clang_optimised: "clang" "-g -O2" "hosts.c";
    #[ignore = "needs --all-drivers"] clang_with_split_dwarf_4: "clang" "-gdwarf-4 -gsplit-dwarf -O2" "hosts.c";
    #[ignore = "needs --all-drivers"] clang_on_cpp: "clang++" "-g" "engine.cpp";
    #[ignore = "needs --all-drivers"] clang_on_cpp_optimised: "clang++" "-g -O2" "engine.cpp";
}

#[test]
fn rust_on_ash_and_glam() {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("program");
    for (profile, folder) in [("dev", "debug"), ("release", "release")] {
        let mut cargo = std::process::Command::new(env!("CARGO"));
        cargo.current_dir(repository("tests/fixtures/programs/rust")).args([
            "build",
            "--locked",
            "--profile",
            profile,
            "--target-dir",
        ]);
        cargo.arg(&target).finish().expect(0);
        let sandbox = workshop();
        sandbox
            .pcreplay("capture --")
            .arg(target.join(folder).join("pcreplay-test-program"))
            .finish()
            .expect(0);
        expect_stated(
            &repository("tests/fixtures/programs/rust/src/main.rs"),
            &sandbox.found("trace.bin"),
            profile == "release",
        );
        sandbox.run("check trace.bin").prints(", in pcreplay_test_program::Pass::record\n");
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn dear_imgui_is_clean_until_a_bug_is_planted() {
    const BACKEND: &str = "/usr/share/doc/libimgui-dev/examples/backends/imgui_impl_vulkan.cpp";
    let (sandbox, original) = (workshop(), std::fs::read_to_string(BACKEND).unwrap());
    let push = "sizeof(float) * 0, sizeof(float) * 2, scale);";
    let planted = original
        .replace("float scale[2];", "double scale[2];")
        .replace(push, &format!("{push} // => host-layout: scale double"));
    for (backend, level) in [(&original, "-O0"), (&original, "-O2"), (&planted, "-O0"), (&planted, "-O2")] {
        sandbox.write("backend.cpp", backend);
        sandbox.build("g++", &format!("-g {level} -I/usr/include/imgui -I/usr/include/imgui/backends imgui.cpp backend.cpp -limgui -lstb"));
        sandbox.run("capture -- ./game").expect(0);
        assert!(sandbox.info("trace.bin")["draws"].as_u64().unwrap() > 0);
        expect_stated(&sandbox.path("backend.cpp"), &sandbox.found("trace.bin"), false);
    }
}

#[test]
fn the_rules_that_need_no_host_type() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g rules.c");
    sandbox.run("capture -- ./game").expect(0);
    let findings = sandbox.found("trace.bin");
    // These lead with the line of the shader.
    let others = unstated(&sandbox.path("rules.c"), &findings, false);
    let titles = [
        "the fragment shader reads the vertex shader's `model` as `color`",
        "`copies` is indexed by the instance's number",
        "`weights` is indexed by the invocation's number",
    ];
    assert_eq!(column(&others, "title"), json!(titles));
    assert!(
        others.iter().all(|it| *first_frame(it) == json!({ "file": "shader.glsl", "line": 5 })),
        "{others:#?}"
    );
    let notes: Vec<_> = findings.iter().filter(|finding| finding["severity"] == "note").cloned().collect();
    assert_eq!(column(&notes, "title"), json!(["`radius` holds what looks like an integer"]));

    sandbox.run("capture --no-sites -o bare.bin -- ./game").expect(0);
    assert_eq!(column(&sandbox.found("bare.bin"), "rule"), column(&findings, "rule"));
    for draw in sandbox.draws("trace.bin").iter().filter(|draw| draw["verdict"] != "valid") {
        sandbox.run(&format!("trim trace.bin --draw {} -o one.bin", draw["draw"])).expect(0);
        assert_eq!(sandbox.draws("one.bin")[0]["rules"], draw["rules"]);
    }
}

#[test]
fn a_library_that_is_loaded_where_another_was_has_its_own_lines_and_types() {
    let sandbox = workshop();
    sandbox
        .script("gcc -g -shared -fPIC -DFIRST plugin.c -o one.so; gcc -g -shared -fPIC plugin.c -o two.so");
    sandbox.build("gcc", "-g -rdynamic plugin_host.c");
    let addresses = sandbox.run("capture -- ./game ./one.so ./two.so ./one.so ./two.so").expect(0).stdout;
    assert_eq!(addresses.lines().next(), addresses.lines().nth(1), "the test needs both at one address");
    expect_stated(&sandbox.path("plugin.c"), &sandbox.found("trace.bin"), false);
    assert_eq!(
        column(&sandbox.draws("trace.bin"), "verdict"),
        json!(["valid", "warning", "valid", "warning"])
    );
}

#[test]
fn a_call_that_differs_from_the_last_in_one_frame_or_in_its_variable_has_its_own_site() {
    let sandbox = workshop();
    for (options, alignment) in [("-O0", 1), ("-O0", 64), ("-O1 -fno-inline -fomit-frame-pointer", 1)] {
        sandbox.build("gcc", &format!("-g {options} -DALIGNMENT={alignment} repeats.c"));
        let expected = sandbox.run("capture -- ./game").expect(0).stdout;
        let draws = sandbox.draws("trace.bin");
        assert_eq!(draws.len(), expected.lines().count());
        for (draw, verdict) in draws.iter().zip(expected.lines()) {
            assert_eq!(draw["verdict"], verdict, "{options}, aligned to {alignment}: {draw}");
        }
    }
}

#[test]
fn a_stack_starts_outside_the_layers_above() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g -O2 glow.c");
    sandbox.run("layer install").expect(0);
    // Layers that are asked for by name stand in the order of their names, and an implicit one stands above them all.
    sandbox.script("mv data/vulkan/implicit_layer.d data/vulkan/layers");
    let mut game = sandbox.command("./game");
    game.env(
        "VK_LAYER_PATH",
        format!("/usr/share/vulkan/explicit_layer.d:{}", sandbox.path("data/vulkan/layers").display()),
    );
    game.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation:VK_LAYER_PCREPLAY_capture")
        .finish()
        .expect(0);
    assert!(String::from_utf8_lossy(&sandbox.read("trace.bin")).contains("libVkLayer_khronos_validation"));
    let findings = sandbox.found("trace.bin");
    expect_stated(&sandbox.path("glow.c"), &findings, false);
    assert_eq!(
        column(&items(&findings[0]["sites"][0]["stack"])[..2], "function"),
        json!(["draw_glow", "main"])
    );
}

#[test]
fn a_push_that_crashes_before_the_first_submit_is_found() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g crash.c");
    sandbox.run("capture --check -- ./game").expect(128 + libc::SIGSEGV).prints("crash.c:6, in main");
    expect_stated(&sandbox.path("crash.c"), &sandbox.found("trace.bin"), false);
}

#[test]
fn the_demo_shows_its_guilty_line() {
    let printed = Sandbox::new(Driver::Lavapipe).run("demo --light").expect(0).stdout;
    let (_, place) = printed.split_once("  --> ").unwrap();
    assert!(place.lines().nth(1).unwrap().contains("renderer.push(&self.outline"), "{printed}");
}

#[test]
fn small_members_need_their_feature_as_validation_agrees() {
    let cases = [
        ("16", "06333", "VkPhysicalDeviceVulkan11Features, PHYSICAL_DEVICE_VULKAN_1_1"),
        ("8", "06330", "VkPhysicalDeviceVulkan12Features, PHYSICAL_DEVICE_VULKAN_1_2"),
    ];
    for (bits, number, structure) in cases {
        let sandbox = workshop();
        let pipeline = format!(
            r##"compute(layout, "#extension GL_EXT_shader_{bits}bit_storage : require", "uint{bits}_t level;", "uint(pc.level)"); submit();"##
        );
        sandbox.capture_c("", &pipeline);
        let vuid = format!("VUID-RuntimeSpirv-storagePushConstant{bits}-{number}");
        assert_eq!(column(&sandbox.findings("trace.bin", 1), "vuid"), json!([vuid]));
        sandbox
            .command("./game")
            .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
            .finish()
            .prints(&vuid);
        sandbox.script(&format!("sed -i 's/= more_features/= INFO({structure}_FEATURES, .storagePushConstant{bits} = 1)/' harness.c"));
        sandbox.capture_c("", &pipeline);
        assert_eq!(sandbox.findings("trace.bin", 0).len(), 0);
    }
}
