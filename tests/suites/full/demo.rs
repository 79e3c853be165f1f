//! The demo's frames, and looking at and editing one of its draws.

use crate::common::{Driver, Finish, PCREPLAY, Sandbox};
use crate::picture::{self, Picture, Pictures, replay};

/// The third gem's centre, and a radius that holds it and lies inside its outline.
const RING: ((usize, usize), f64) = ((198, 150), 38.0);

/// Captures the demo as `trace.bin`, and gives the pictures that it read back itself.
pub fn capture(options: &str) -> (Sandbox, Pictures) {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let mut command = sandbox.pcreplay(&format!("capture {options} --"));
    command.args([PCREPLAY, "demo-program", "--screenshots", "own"]).finish().expect(0);
    let own = picture::take(&sandbox, "own");
    assert_eq!(own.len(), 3);
    (sandbox, own)
}

fn spoiled_draw(sandbox: &Sandbox) -> u64 {
    sandbox.findings("trace.bin", 1)[0]["first_command"].as_u64().unwrap()
}

/// The one picture that `--until` writes, which is of frame 2.
fn until(sandbox: &Sandbox, command: u64, options: &str) -> Picture {
    let mut pictures = replay(sandbox, &format!("trace.bin --until {command} {options}"), 0);
    assert_eq!(pictures.keys().collect::<Vec<_>>(), [&2]);
    pictures.remove(&2).unwrap()
}

/// The middle of the green pixels, and how many there are.
fn green_gem(picture: &Picture) -> ((usize, usize), usize) {
    let is_green = |&index: &usize| matches!(picture.pixels[index], [red, green, blue] if green > 90 && red < green / 2 && blue < green);
    let green: Vec<usize> = (0..picture.pixels.len()).filter(is_green).collect();
    let mean =
        |part: &dyn Fn(usize) -> usize| green.iter().map(|&index| part(index)).sum::<usize>() / green.len();
    ((mean(&|index| index % picture.width), mean(&|index| index / picture.width)), green.len())
}

fn distance(a: (usize, usize), b: (usize, usize)) -> f64 {
    (a.0.abs_diff(b.0) as f64).hypot(a.1.abs_diff(b.1) as f64)
}

#[test]
fn frames_are_the_programs_own_and_findings_print() {
    let (sandbox, own) = capture("--full");
    assert_eq!(replay(&sandbox, "trace.bin", 1), own);
    sandbox
        .pcreplay("trace.bin")
        .env_remove("DISPLAY")
        .finish()
        .expect(1)
        .prints("incompatible-layout")
        .prints("Drew 3 frames");
    assert_eq!(sandbox.run("trace.bin --json").expect(1).lines().len(), 13);
}

#[test]
#[ignore = "needs --all-drivers"]
fn frames_look_the_same_on_another_device() {
    let (mut sandbox, own) = capture("--full");
    sandbox.switch_to(Driver::SwiftShader);
    let replayed = replay(&sandbox, "trace.bin", 1);
    assert!(own.iter().all(|(frame, picture)| picture.looks_like(&replayed[frame])));
}

#[test]
fn a_range_of_frames_keeps_what_it_needs_from_before() {
    let (sandbox, mut own) = capture("--full --frames 2-2");
    own.retain(|&frame, _| frame == 2);
    assert_eq!(replay(&sandbox, "trace.bin", 1), own);

    let (sandbox, _) = capture("--full");
    assert_eq!(replay(&sandbox, "trace.bin --frames 2-2", 1), own);
    sandbox.run("trim trace.bin --frames 2-2 -o cut.bin").expect(0);
    assert_eq!(replay(&sandbox, "cut.bin", 1), own);
}

#[test]
fn a_light_trace_has_no_pictures() {
    let (sandbox, _) = capture("");
    sandbox.run("trace.bin --screenshots shots").expect(2).remarks("capture --full");
}

#[test]
fn a_mark_covers_just_what_the_draw_changed() {
    let (sandbox, _) = capture("--full");
    let draw = spoiled_draw(&sandbox);
    let after = until(&sandbox, draw, "");
    let drawn = until(&sandbox, draw - 1, "").changes(&after);
    assert!(drawn.len() > 1000);
    assert_eq!(until(&sandbox, draw, "--mark").changes(&after), drawn);
}

#[test]
fn the_fix_puts_the_spoiled_gem_in_its_ring() {
    let (sandbox, own) = capture("--full");
    let draw = spoiled_draw(&sandbox);
    let (spoiled, fixed) = (until(&sandbox, draw, ""), until(&sandbox, draw, &format!("--fix {draw}")));
    // Frame 1 has the same gem in the same place, only turned a little.
    let ((centre, area), (right_centre, right_area)) = (green_gem(&fixed), green_gem(&own[&1]));
    assert!(distance(centre, right_centre) < 2.0 && area.abs_diff(right_area) < right_area / 50);
    assert!(distance(green_gem(&spoiled).0, right_centre) > 15.0);
    assert!(
        until(&sandbox, draw - 1, "").changes(&fixed).iter().all(|&pixel| distance(pixel, RING.0) < RING.1)
    );

    let all = replay(&sandbox, &format!("trace.bin --fix {draw}"), 0);
    assert_eq!((&all[&1], &all[&3], green_gem(&all[&2])), (&own[&1], &own[&3], (centre, area)));
}

#[test]
fn an_edit_changes_its_draws_pixels_and_no_others() {
    let (sandbox, own) = capture("--full");
    let draw = sandbox.draws("trace.bin")[5]["command"].as_u64().unwrap();
    let drawn = until(&sandbox, draw, "--mark").changes(&until(&sandbox, draw, ""));
    let edited = replay(&sandbox, &format!("trace.bin --set {draw}:opacity=0.25"), 1);
    assert!(drawn.len() > 1000);
    assert_eq!(edited[&2].changes(&own[&2]), drawn);
    assert_eq!((&edited[&1], &edited[&3]), (&own[&1], &own[&3]));
}
