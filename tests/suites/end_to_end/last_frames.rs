//! `capture --last`, which keeps only the end of a run.

use crate::common::Driver::Lavapipe;
use crate::common::{Finish, Sandbox, client};
use serde_json::Value;

fn without_numbers(mut draw: Value) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Object(fields) => {
                fields.retain(|name, _| !["command", "draw", "push"].contains(&name.as_str()));
                fields.values_mut().for_each(strip);
            }
            Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    strip(&mut draw);
    draw
}

#[test]
fn the_last_frames_are_those_of_a_whole_trace() {
    let sandbox = Sandbox::new(Lavapipe);
    for frames in [3, 10, 11, 14, 15, 43] {
        sandbox.capture_client("-o all.bin", &format!("flood {frames} 20")).finish().expect(0);
        sandbox.capture_client("--last 5", &format!("flood {frames} 20")).finish().expect(0);
        let (all, last) = (sandbox.draws("all.bin"), sandbox.draws("trace.bin"));
        assert!((frames.min(5) * 20..=200).contains(&last.len()), "{} draws of {frames} frames", last.len());
        assert!(
            all.into_iter()
                .rev()
                .zip(last.into_iter().rev())
                .all(|(a, b)| without_numbers(a) == without_numbers(b))
        );
        assert!(sandbox.run("check trace.bin").expect(0).stderr.is_empty());
    }
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 2);
}

#[test]
fn a_killed_program_leaves_its_last_frames() {
    let sandbox = Sandbox::new(Lavapipe);
    for frames in 8..13_u64 {
        sandbox
            .capture_client("--last 4", "flood 99 10")
            .env("KILL_AFTER", frames.to_string())
            .finish()
            .expect(137);
        let draws = sandbox.draws("trace.bin");
        assert!((40..=80).contains(&draws.len()) && draws.last().unwrap()["frame"] == frames);
    }
}

/// The recording is made first and submitted last, and its layout is destroyed long before that.
#[test]
fn what_is_gone_is_dropped_unless_something_needs_it() {
    let sandbox = Sandbox::new(Lavapipe);
    let sizes = [600, 1800].map(|turns| {
        let churn: String = (0..turns).map(|turn| format!("layout l{turn} vert 0 4\ndestroy l{turn}\nsubmit\n")).collect();
        let scene = format!("maintenance4\nlayout one vert 0 4\nlayout same vert 0 4\ngraphics draws one vert 0 4\ndestroy one\n{churn}bind draws\npush same vert 0 7\ndraw\nsubmit");
        sandbox.capture_scene("--last 10", &scene).finish().expect(0);
        assert_eq!(sandbox.draws("trace.bin")[0]["verdict"], "valid");
        sandbox.read("trace.bin").len()
    });
    assert!(sizes[1] < sizes[0] * 11 / 10, "{sizes:?}");
}

#[test]
fn a_full_trace_cant_drop_frames() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox
        .capture_client("--full --last 2", "flood 9 1")
        .finish()
        .expect(2)
        .remarks("builds on all the frames before");
    let mut command = sandbox.pcreplay("capture --full --");
    command
        .args(["env", "PCREPLAY_LAST=2", client(), "flood", "9", "1"])
        .finish()
        .expect(0)
        .remarks("capturing every frame");
    assert_eq!(sandbox.draws("trace.bin").len(), 9);
}
