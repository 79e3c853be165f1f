//! The portable scenes, on each driver that executes them.

use crate::common::Driver::{self, Lavapipe, Lavapipe14, SwiftShader};
use crate::common::scene;

fn hold_all(driver: Driver, folder: &str) {
    for name in scene::names(folder) {
        scene::capture(driver, &name).replay();
    }
}

#[test]
fn every_scene_holds_on_lavapipe() {
    hold_all(Lavapipe, "");
}

#[test]
#[ignore = "needs --all-drivers"]
fn every_scene_holds_on_lavapipe_1_4() {
    hold_all(Lavapipe14, "");
    hold_all(Lavapipe14, "wide/");
}

#[test]
#[ignore = "needs --all-drivers"]
fn every_scene_holds_on_swiftshader() {
    hold_all(SwiftShader, "");
}
