//! Each way that data reaches the device, compared with the pictures that the test client read back itself.

use crate::common::{Driver, Finish, Sandbox, repository, scene};
use crate::picture::{Picture, Pictures, replay, validated};

const WAYS: [&str; 7] = [
    "addresses",
    "cleared-counters",
    "frames-in-flight",
    "late-signal",
    "imported-memory",
    "linear-image",
    "odd-offsets",
];

pub fn own_pictures(sandbox: &Sandbox) -> Pictures {
    (1..=6).map(|frame| (frame, Picture::new(32, &sandbox.read(&format!("frame-{frame}.rgba")), 4))).collect()
}

/// Captures one way of painting as `trace.bin`.
pub fn capture(driver: Driver, options: &str, way: &str) -> (Sandbox, Pictures) {
    println!("{way} on {driver:?}");
    let sandbox = Sandbox::new(driver);
    sandbox.capture_client(&format!("--full {options}"), &format!("paint {way}")).finish().expect(0);
    let own = own_pictures(&sandbox);
    assert!(
        own.values().all(|picture| picture.pixels.first() != picture.pixels.last()),
        "a picture is blank"
    );
    (sandbox, own)
}

#[test]
fn every_way_replays_exactly() {
    for way in WAYS {
        let (sandbox, own) = capture(Driver::Lavapipe, "", way);
        assert_eq!(replay(&sandbox, "trace.bin", 0), own);
    }
}

/// SwiftShader has neither push descriptors, maintenance6, host copies nor the depth format, and aligns memory otherwise.
#[test]
#[ignore = "needs --all-drivers"]
fn every_way_replays_exactly_on_another_device() {
    for (driver, way) in
        WAYS.map(|way| (Driver::Lavapipe, way)).into_iter().chain([(Driver::Lavapipe14, "host-image-copy")])
    {
        let (mut sandbox, own) = capture(driver, "", way);
        sandbox.switch_to(Driver::SwiftShader);
        assert_eq!(replay(&sandbox, "trace.bin", 0), own);
    }
}

#[test]
fn late_frames_build_on_work_from_before_the_range() {
    let (sandbox, mut own) = capture(Driver::Lavapipe, "--frames 5-6", "frames-in-flight");
    assert_eq!(replay(&sandbox, "trace.bin", 0), own.split_off(&5));
}

#[test]
fn what_cant_be_replayed_is_named_and_stops_nothing_else() {
    let name = "VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR";
    let (sandbox, _) = capture(Driver::Lavapipe, "", "shared-file");
    assert_eq!(sandbox.info("trace.bin")["unreplayable"], serde_json::json!([name]));
    sandbox.run("trace.bin --screenshots shots").expect(2).remarks(name).remarks("--probe");
    sandbox.run("trace.bin --probe").expect(0).prints("12 valid");
}

#[test]
#[ignore = "needs --all-drivers"]
fn what_a_device_lacks_is_named_before_anything_runs() {
    let mut sandbox = Sandbox::new(Driver::Lavapipe14);
    sandbox.capture_scene("--full", &scene::text("wide/full-bank")).finish().expect(0);
    sandbox.switch_to(Driver::SwiftShader);
    validated(&sandbox, "trace.bin --screenshots shots")
        .expect(2)
        .remarks("256 bytes of push constants")
        .remarks("--probe");
}

/// Commit 9d3b4f3 wrote two of these traces and the draws that it found in the light one, and 155ba18 the third.
#[test]
fn earlier_releases_traces_give_the_same_draws_and_pictures() {
    let (sandbox, own) = capture(Driver::Lavapipe, "", "addresses");
    let golden = |name| std::fs::read(repository("tests/fixtures/golden").join(name)).unwrap();
    for name in ["full.bin", "full-2.bin"] {
        sandbox.write(name, golden(name));
        assert_eq!(replay(&sandbox, name, 0), own);
        sandbox.run(&format!("trim {name} -o trimmed.bin")).expect(0);
        assert_eq!(replay(&sandbox, "trimmed.bin", 0), own);
    }
    sandbox.write("light.bin", golden("light.bin"));
    assert_eq!(sandbox.run("dump --draws light.bin").expect(0).stdout.as_bytes(), golden("light.jsonl"));
}
