//! Programs and replays that have a window, compared with what the X server shows.

use crate::common::{Driver, Finish, Sandbox};
use crate::demo;
use crate::picture::{Picture, replay};
use crate::screen::Screen;

#[test]
fn a_swapchains_frames_are_those_that_the_server_showed() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let mut command = sandbox.pcreplay("capture --full -- vkcube --c 400 --width 96 --height 96");
    let seen = Screen::new(&sandbox).watch(&mut command, 0);
    let replayed = replay(&sandbox, "trace.bin", 0);
    assert_eq!(replayed.len(), 400);
    // On the way to these, the draws of most earlier frames are left out.
    assert_eq!(replay(&sandbox, "trace.bin --frames 398-400", 0), replayed.clone().split_off(&398));
    // A look may catch the screen between two frames.
    let is_whole = |picture: &&Picture| replayed.values().any(|frame| frame == *picture);
    let (whole, all) = (seen.iter().filter(is_whole).count(), seen.len());
    assert!(whole * 2 > all, "{whole} of {all}");
}

#[test]
fn with_a_display_the_frames_show_in_a_window() {
    let (sandbox, own) = demo::capture("--full");
    let seen = Screen::new(&sandbox).watch(&mut sandbox.pcreplay("trace.bin"), 1);
    assert!(seen.contains(&own[&3]));
}

#[test]
fn without_a_working_display_the_frames_are_drawn_offscreen() {
    let (sandbox, _) = demo::capture("--full");
    let ran = sandbox.pcreplay("trace.bin").env("WAYLAND_DISPLAY", "none").env_remove("DISPLAY").finish();
    ran.expect(1).remarks("replaying without one").prints("Drew 3 frames");
}
