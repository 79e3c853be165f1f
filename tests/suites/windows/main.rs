//! The Windows build, under Wine with Khronos' loader. `scripts/windows` sets that up, and `.ci/run` runs these.

#[path = "../common/mod.rs"]
mod common;

use common::stated::expect_stated;
use common::wine::{self, Wine};
use common::{Driver, Finish, PCREPLAY, Sandbox, items, repository, scene};
use serde_json::json;

const LAVAPIPE: Driver = Driver::Wine(Wine::Lavapipe);

/// The Linux build, in the same folder.
fn on_linux(sandbox: &Sandbox, arguments: &str) -> common::Ran {
    let mut command = sandbox.command(PCREPLAY);
    command.env("VK_ICD_FILENAMES", Driver::Lavapipe.manifest()).args(arguments.split_whitespace()).finish()
}

/// A sandbox in which a fixture has been built as `game.exe`, after its Linux build has compiled its shaders.
/// CodeView keeps no typedef, so no finding names `size_t`. It has no line for a variable, so two arrays of one line are
/// two findings. The compiler records Linux's paths, which are not below Wine's working folder.
fn built(source: &str, compiler: &str) -> Sandbox {
    let (sandbox, native) = (Sandbox::new(LAVAPIPE), if source.ends_with(".c") { "gcc" } else { "g++" });
    sandbox.command("cp").arg("-rT").arg(repository("tests/fixtures/programs")).arg(".").finish().expect(0);
    let script = format!(
        "mkdir -p $XDG_CACHE_HOME; {native} -w {source} -x c harness.c -lvulkan -o game; ./game
         sed -i 's/<alloca.h>/<malloc.h>/; s/` size_t gives/` gives/; s/(hosts.c:$/hosts.c:/' {source}
         sed -i 's|PUSH(8, scale);|& // => host-layout: uScale|' {source}
         \"$0\" {compiler} -w {source} -x c harness.c -x none \"$WINDOWS_RIG/loaders/chromium/vulkan-1.dll\" -o game.exe"
    );
    sandbox.command("sh").args(["-ec", &script]).arg(repository("scripts/windows")).finish().expect(0);
    sandbox
}

#[track_caller]
fn names_each_bug(source: &str, compiler: &str) {
    let sandbox = built(source, compiler);
    sandbox.run("capture -- ./game.exe").expect(0);
    let report = sandbox.run("check --format json trace.bin").json();
    expect_stated(&sandbox.path(source), items(&report["findings"]), compiler.contains("-O2"));
}

#[test]
fn c_with_a_pdb() {
    names_each_bug("hosts.c", "cc");
    names_each_bug("glow.c", "cc -O2");
}

#[test]
fn cpp_with_a_pdb() {
    names_each_bug("engine.cpp", "c++");
}

#[test]
fn c_with_dwarf() {
    names_each_bug("glow.c", "inside x86_64-w64-mingw32ucrt-gcc -g");
}

#[test]
fn linux_reads_the_pdb_of_that_build_alone() {
    let sandbox = built("glow.c", "cc");
    sandbox.run("capture -- ./game.exe").expect(0);
    on_linux(&sandbox, "lint game.exe trace.bin").expect(0).prints("`Glow` doesn't match").prints("glow.c:");
    on_linux(&sandbox, "trace.bin").expect(0).prints("in draw_glow");
    std::fs::rename(sandbox.path("game.exe"), sandbox.path("old.exe")).unwrap();
    let again = ["cc", "-O1", "-w", "glow.c", "harness.c", "-lvulkan-1", "-o", "game.exe"];
    sandbox.command(repository("scripts/windows")).args(again).finish().expect(0);
    on_linux(&sandbox, "lint old.exe trace.bin").expect(2).remarks("has no debug information");
}

#[test]
fn the_demo_draws_the_same_on_both_systems() {
    let sandbox = Sandbox::new(LAVAPIPE);
    sandbox.run("doctor").expect(0).prints("All is well");
    sandbox.run("demo -o démo.bin").expect(0).prints("scene.rs:58, in pcreplay_demo::scene::draw_outline");
    sandbox.run("démo.bin --screenshots windows").expect(1);
    let mut linux = sandbox.command(repository("scripts/windows"));
    linux
        .env_remove("VK_ICD_FILENAMES")
        .args(["inside", PCREPLAY, "démo.bin", "--screenshots", "linux"])
        .finish()
        .expect(1);
    assert!(sandbox.read("windows/frame-2.png") == sandbox.read("linux/frame-2.png"));
    sandbox.run("trim démo.bin --frames 2-2 -o cut.bin").expect(0);
    sandbox.run("diff démo.bin cut.bin").expect(1);
    std::fs::copy(repository("tests/fixtures/golden/full.bin"), sandbox.path("from-linux.bin")).unwrap();
    sandbox.run("from-linux.bin --screenshots shots").prints("Drew 6 frames");
}

fn scenes_on(driver: Wine) {
    scene::names("").iter().for_each(|name| drop(scene::capture(Driver::Wine(driver), name).replay()));
}

#[test]
fn scenes_on_lavapipe() {
    scenes_on(Wine::Lavapipe);
}

#[test]
fn scenes_on_swiftshader() {
    scenes_on(Wine::SwiftShader);
}

#[test]
fn a_terminated_program_keeps_every_submit_and_no_other_file_is_replaced() {
    let (sandbox, text) = (Sandbox::new(LAVAPIPE), scene::text("one-block"));
    sandbox.capture_scene("-o whole.bin", &text).finish().expect(0);
    sandbox.capture_scene("", &format!("{text}\nsubmit\nprocess kill\n")).finish().expect(9);
    assert_eq!(sandbox.info("trace.bin")["complete"], json!(false));
    assert_eq!(sandbox.draws("trace.bin"), sandbox.draws("whole.bin"));
    sandbox.capture_scene("-o test.scene", &text).finish().expect(2).remarks("is not a trace");
}

#[test]
fn the_last_frames_replace_the_earlier_ones() {
    let sandbox = Sandbox::new(LAVAPIPE);
    sandbox.command(common::client()).args(["flood", "2", "1"]).finish().expect(0);
    for (options, last) in [("--last 2", 20), ("--frames 5-6", 6)] {
        sandbox.capture_client(options, "flood 20 10").finish().expect(0);
        let info = sandbox.info("trace.bin");
        assert!(info["last_frame"] == last && info["frames"].as_u64() <= Some(4), "{info}");
    }
}

/// Wine counts as elevated, and LunarG's loader then ignores the variables.
#[test]
fn an_elevated_process_is_told_to_install_the_layer() {
    let sandbox = Sandbox::new(LAVAPIPE);
    let run = |arguments: &str| {
        sandbox
            .pcreplay(arguments)
            .env("WINDOWS_LOADER", "lunarg")
            .env("WINEPREFIX", sandbox.path("wine"))
            .finish()
    };
    sandbox.command("cp").arg("-a").arg(wine::rig().join("prefix")).arg("wine").finish().expect(0);
    run("demo").expect(2).remarks("Run `pcreplay layer install`");
    run("layer install").expect(0);
    run("doctor").expect(0).prints("PCREPLAY=1 recorded");
    run("layer uninstall").expect(0).prints("Uninstalled");
    run("layer status").expect(0).prints("is not installed");
    assert!(!sandbox.path("wine/drive_c/Program Files/pcreplay-layer").exists());
}
