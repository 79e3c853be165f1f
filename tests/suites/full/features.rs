//! Each feature that frame replay supports, in a picture that depends on it.

use crate::canvas::{self, capture, counts, own_pictures};
use crate::common::Driver::{Lavapipe, Lavapipe14, SwiftShader, Unstable};
use crate::common::{Driver, Finish, Sandbox};
use crate::picture::{self, replay, validated};

/// A replay on `other` must draw the program's own pictures, and must have no doubt of them.
#[track_caller]
fn replays_exactly(case: &str, driver: Driver, other: Driver) {
    let (mut sandbox, own) = capture(driver, case);
    sandbox.switch_to(other);
    let ran = validated(&sandbox, "trace.bin --screenshots shots").expect(0);
    assert_eq!(picture::take(&sandbox, "shots"), own, "{case}");
    assert!(!ran.stderr.contains("may look wrong"), "{case}: {}", ran.stderr);
}

macro_rules! cases {
    ($($(#[$mark:meta])* $name:ident on $driver:ident;)*) => {$(
        #[test]
        $(#[$mark])*
        fn $name() {
            replays_exactly(stringify!($name), $driver, $driver);
        }
    )*};
}

cases! {
    secondaries on Lavapipe;
    events on Lavapipe;
    queries on Lavapipe;
    update_templates on Lavapipe;
    subpasses on Lavapipe;
    suspended_passes on Lavapipe;
    blits_and_resolves on Lavapipe;
    transform_feedback on Lavapipe;
    conditional_rendering on Lavapipe;
    libraries on Lavapipe;
    transfer_history on Lavapipe;
    third_dynamic_states on Lavapipe;
    multi_draws_and_null_descriptors on Lavapipe;
    failed_creations on Lavapipe;
    aliased_buffers on Lavapipe;
    numbers_like_addresses on Lavapipe;
    #[ignore = "needs --all-drivers"] shader_objects on Unstable;
    #[ignore = "needs --all-drivers"] mesh_shaders on Unstable;
    #[ignore = "needs --all-drivers"] two_planes on Unstable;
    #[ignore = "needs --all-drivers"] descriptor_heaps on Unstable;
    #[ignore = "needs --all-drivers"] descriptor_buffers on Unstable;
}

#[test]
fn aliased_images_share_their_texels_even_before_the_wanted_frames() {
    let (sandbox, mut own) = capture(Lavapipe, "aliased_images");
    assert_eq!(replay(&sandbox, "trace.bin", 0), own);
    assert_eq!(replay(&sandbox, "trace.bin --frames 3-3", 0), own.split_off(&3));
}

#[test]
fn writes_to_large_mappings_are_found_with_the_kernels_help_and_without() {
    for (case, tracks, way) in [
        ("large_mappings", "1", "kernel track"),
        ("large_mappings", "0", "compares"),
        ("mappings_for_several_threads", "0", "compares"),
        ("unmapped_in_a_destructor", "0", "compares"),
    ] {
        let sandbox = Sandbox::new(Lavapipe);
        sandbox.pcreplay("doctor").env("PCREPLAY_TRACK_WRITES", tracks).finish().prints(way);
        canvas::command(&sandbox, Lavapipe, "", case).env("PCREPLAY_TRACK_WRITES", tracks).finish().expect(0);
        assert_eq!(replay(&sandbox, "trace.bin", 0), own_pictures(&sandbox));
    }
}

#[test]
fn a_flush_counts_where_the_host_cant_see_what_the_device_wrote() {
    for tracks in ["1", "0"] {
        let sandbox = Sandbox::new(Lavapipe);
        let mut command = canvas::command(&sandbox, Lavapipe, "", "flushed_counter");
        command
            .envs(sandbox.faulty(Lavapipe, "incoherent"))
            .env("PCREPLAY_TRACK_WRITES", tracks)
            .finish()
            .expect(0);
        let replayed = replay(&sandbox, "trace.bin", 0);
        assert_eq!(replayed.values().map(|picture| picture.pixels[0][0]).collect::<Vec<_>>(), [50, 50, 50]);
        assert_eq!(replayed, own_pictures(&sandbox));
    }
}

#[test]
fn a_signal_from_outside_lets_its_submit_run_with_what_was_written_by_then() {
    let sandbox = Sandbox::new(Lavapipe);
    canvas::command(&sandbox, Lavapipe, "", "outside_signal")
        .envs(sandbox.faulty(Lavapipe, "signalling"))
        .finish()
        .expect(0);
    assert_eq!(replay(&sandbox, "trace.bin", 0), own_pictures(&sandbox));

    // A trace that stops after frame 2 has that frame's submit, and not its signal.
    let mut command = canvas::command(&sandbox, Lavapipe, "--frames 1-2", "outside_signal");
    command.envs(sandbox.faulty(Lavapipe, "signalling")).finish().expect(0);
    sandbox
        .run("trace.bin --screenshots shots")
        .expect(0)
        .prints("Drew 2 frames")
        .remarks("signals what submit 2 waits for");
}

#[test]
fn a_push_that_could_crash_the_driver_is_left_out() {
    let sandbox = Sandbox::new(Lavapipe);
    let scene = "layout l comp 0 16\ncompute c l comp 0 4\nbind c\npush l comp 2 1\npush l comp 0 1 +size=0\npush l comp 0 1\ndispatch";
    sandbox.capture_scene("--full", scene).finish().expect(0);
    validated(&sandbox, "trace.bin --screenshots shots").expect(1).prints("Drew 1 frame");
}

#[test]
fn destroyed_layouts_are_freed() {
    let (sandbox, own) = capture(Lavapipe, "layout_churn");
    assert!(counts(&sandbox, "").0["layouts"].as_u64().unwrap() < 1000);
    assert_eq!(replay(&sandbox, "trace.bin", 0), own);
}

#[test]
fn replay_takes_little_more_memory_than_the_program() {
    let (sandbox, own) = capture(Lavapipe, "large_allocation");
    assert!(counts(&sandbox, "").0["bytes"].as_u64().unwrap() < 85 << 20);
    assert_eq!(picture::take(&sandbox, "shots"), own);
}

#[test]
fn only_pipelines_that_draw_are_made() {
    let (sandbox, _) = capture(Lavapipe, "half_floats");
    assert_eq!(counts(&sandbox, "").0["pipelines"], 2);
    assert_eq!(counts(&sandbox, "--frames 1-1").0["pipelines"], 1);
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_device_needs_only_what_draws_in_the_wanted_frames() {
    let (mut sandbox, own) = capture(Lavapipe, "half_floats");
    let command = &sandbox.draws("trace.bin")[7]["command"];
    sandbox.switch_to(SwiftShader);
    let refused = sandbox
        .run("trace.bin --screenshots shots")
        .expect(2)
        .remarks(&format!("Float16 (for pipeline 2 at command {command})"));
    assert!(!refused.stderr.contains("Int16"), "{}", refused.stderr);
    assert_eq!(replay(&sandbox, "trace.bin --frames 1-1", 0)[&1], own[&1]);
    validated(&sandbox, "trace.bin --frames 3-3 --screenshots shots")
        .expect(0)
        .remarks("only before these frames");
    assert_eq!(picture::take(&sandbox, "shots")[&3], own[&3]);
}

#[test]
#[ignore = "needs --all-drivers"]
fn core_vulkan_stands_in_for_what_another_device_lacks() {
    for case in ["third_dynamic_states", "dynamic_libraries", "shared_modules", "numbers_like_addresses"] {
        replays_exactly(case, Lavapipe, SwiftShader);
    }
    let (mut sandbox, own) = capture(Lavapipe, "multi_draws_and_null_descriptors");
    sandbox.switch_to(SwiftShader);
    validated(&sandbox, "trace.bin --screenshots shots").expect(0).remarks("no null descriptors");
    assert_eq!(picture::take(&sandbox, "shots"), own);
}

#[test]
fn pipelines_stand_in_for_the_dynamic_states_of_vulkan_1_3() {
    let (sandbox, own) = capture(Lavapipe, "first_dynamic_states");
    let mut command = sandbox.pcreplay("trace.bin --screenshots shots");
    command.envs(sandbox.faulty(Lavapipe, "static")).env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
    let ran = command.finish().expect(0);
    assert!(!ran.stdout.contains("Validation Error"), "{}", ran.stdout);
    assert_eq!(picture::take(&sandbox, "shots"), own);
}

/// The older lavapipe's descriptors are many times as large.
#[test]
#[ignore = "needs --all-drivers"]
fn descriptors_are_written_anew_for_another_device_or_named_as_lacking() {
    replays_exactly("descriptor_buffers", Unstable, Lavapipe14);
    replays_exactly("descriptor_buffers", Lavapipe14, Unstable);
    let (mut sandbox, _) = capture(Unstable, "descriptor_heaps");
    sandbox.switch_to(Lavapipe14);
    sandbox.run("trace.bin --screenshots shots").expect(2).remarks("VK_EXT_descriptor_heap");
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_linear_image_with_two_planes_is_named_and_draws_no_invalid_call_from_the_layer() {
    let sandbox = Sandbox::new(Unstable);
    let mut command = canvas::command(&sandbox, Unstable, "", "linear_two_planes");
    let ran = command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation").finish().expect(0);
    assert!(!ran.remarks("a linear image in a YCbCr format").stdout.contains("Validation Error"));
}

#[test]
#[ignore = "needs --all-drivers"]
fn push_data_is_held_against_its_host_type() {
    let sandbox = Sandbox::new(Unstable);
    let ran = canvas::command(&sandbox, Unstable, "--check", "mistyped_push_data").finish();
    ran.prints("host-layout").prints("struct Stripe").prints("descriptors.c:");
}

#[test]
#[ignore = "needs --all-drivers"]
fn the_recorded_device_is_preferred() {
    for (driver, name) in [(Lavapipe, "llvmpipe"), (SwiftShader, "SwiftShader")] {
        let (recorded, _) = capture(driver, "secondaries");
        let both = Sandbox::with_drivers(&[Lavapipe, SwiftShader]);
        both.write("trace.bin", recorded.read("trace.bin"));
        both.run("trace.bin --screenshots shots").expect(0).prints(name);
        both.run("trace.bin --probe").expect(0).prints(name);
    }
}
