//! What in the user's environment could get in a capture's way.

use crate::common::Driver::{self, Lavapipe, Lavapipe14};
use crate::common::{Finish, Sandbox, client};

#[test]
fn a_leftover_settings_file_doesnt_change_what_capture_was_asked_for() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.write("vk_layer_settings.txt", "pcreplay_capture.frames = 2-2\npcreplay_capture.full = true\n");
    sandbox.capture_client("", "flood 3 1").finish().expect(0);
    assert_eq!(sandbox.draws("trace.bin").len(), 3);
    sandbox.run("trace.bin --screenshots shots").expect(2).remarks("holds no frames");
}

/// Only a newer loader knows the variable.
#[test]
#[ignore = "needs --all-drivers"]
fn the_layer_loads_though_the_loader_is_told_to_look_elsewhere() {
    let sandbox = Sandbox::new(Driver::Unstable);
    sandbox
        .capture_client("", "flood 3 1")
        .env("VK_IMPLICIT_LAYER_PATH", sandbox.path("none"))
        .finish()
        .expect(0);
    assert_eq!(sandbox.draws("trace.bin").len(), 3);
}

#[test]
fn a_later_process_of_one_launch_keeps_the_first_trace_and_the_next_launch_replaces_it() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.run("layer install").expect(0);
    for first in [3, 4] {
        let mut launcher = sandbox.command("sh");
        launcher
            .args(["-c", &format!(r#""$0" flood {first} 1; "$0" flood 2 1; :"#), client()])
            .env("PCREPLAY", "1");
        let ran = launcher.finish().expect(0).remarks("an earlier process of this launch");
        assert_eq!(sandbox.draws("trace.bin").len(), first);
        assert_eq!(sandbox.draws(ran.stderr.rsplit('"').nth(1).unwrap()).len(), 2);
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn doctor_reports_a_hang_and_ends() {
    let sandbox = Sandbox::new(Lavapipe14);
    let ran = sandbox.pcreplay("doctor").envs(sandbox.faulty(Lavapipe14, "hang:1")).finish();
    ran.expect(1).prints("loader   Vulkan 1.").prints("device 0").prints("hangs").prints("1 check failed");
}

fn loads_though_implicit_layers_are_disabled(driver: Driver) {
    let sandbox = Sandbox::new(driver);
    for disabled in ["~implicit~", "~all~", "*PCREPLAY*"] {
        let mut capture = sandbox.capture_client("", "flood 3 1");
        capture.env("VK_LOADER_LAYERS_DISABLE", disabled).finish().expect(0).remarks("3 draws");
    }
}

#[test]
fn the_layer_loads_though_implicit_layers_are_disabled() {
    loads_though_implicit_layers_are_disabled(Lavapipe);
}

#[test]
#[ignore = "needs --all-drivers"]
fn the_layer_loads_though_a_newer_loader_has_implicit_layers_disabled() {
    loads_though_implicit_layers_are_disabled(Driver::Unstable);
}

/// Only a newer loader reads the file.
#[test]
#[ignore = "needs --all-drivers"]
fn a_loader_settings_file_that_keeps_the_layer_out_is_named_with_its_cure() {
    const FILE: &str = "data/vulkan/loader_settings.d/vk_loader_settings.json";
    let sandbox = Sandbox::new(Driver::Unstable);
    std::fs::create_dir_all(sandbox.path(FILE).parent().unwrap()).unwrap();
    let write = |more: &str| {
        let layers =
            format!(r#"[{{"name": "VK_LAYER_other", "path": "/none.json", "control": "off"}}{more}]"#);
        sandbox.write(
            FILE,
            format!(r#"{{"file_format_version": "1.0.0", "settings_array": [{{"layers": {layers}}}]}}"#),
        );
    };
    let cure = r#"{"control": "unordered_layer_location"}"#;
    write("");
    sandbox.capture_client("--check", "flood 3 1").finish().expect(2).remarks(FILE).remarks(cure);
    sandbox.run("doctor").expect(1).prints(FILE);
    write(&format!(", {cure}"));
    sandbox.capture_client("--check", "flood 3 1").finish().expect(0);
}
