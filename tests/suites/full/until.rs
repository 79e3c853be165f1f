//! Several pictures from one replay.

use crate::canvas::{capture, counts};
use crate::common::Driver::Lavapipe;
use crate::common::Sandbox;
use crate::picture::{Picture, replay, validated};

fn commands(sandbox: &Sandbox) -> Vec<(u64, u64)> {
    let draws = sandbox.draws("trace.bin").into_iter().filter(|draw| draw["call"] == "vkCmdDraw");
    draws.map(|draw| (draw["command"].as_u64().unwrap(), draw["frame"].as_u64().unwrap())).collect()
}

fn joined(commands: &[(u64, u64)]) -> String {
    commands.iter().map(|it| it.0.to_string()).collect::<Vec<_>>().join(",")
}

#[test]
fn each_picture_is_the_one_that_a_replay_of_its_own_gives() {
    for (case, options) in [
        ("history", ""),
        ("history", "--mark"),
        ("transfer_history", ""),
        ("secondaries", "--mark"),
        ("subpasses", ""),
        ("queries", ""),
        ("transform_feedback", ""),
    ] {
        let (sandbox, own) = capture(Lavapipe, case);
        let all = commands(&sandbox);
        let later: Vec<_> = all.iter().copied().filter(|it| it.1 > 1).rev().step_by(all.len() / 9).collect();
        let printed = validated(
            &sandbox,
            &format!("trace.bin --until {} {options} --screenshots many", joined(&later)),
        )
        .expect(0)
        .stdout;
        assert_eq!(printed.lines().filter(|line| line.starts_with("many/")).count(), later.len());
        let among_many = |(command, frame)| {
            Picture::from_png(sandbox.read(&format!("many/frame-{frame}-command-{command}.png")))
        };
        for &(command, frame) in &later {
            let alone = replay(&sandbox, &format!("trace.bin --until {command} {options}"), 0);
            assert_eq!(among_many((command, frame)), alone[&frame], "{case} at {command}");
        }
        assert_eq!(among_many(later[0]) == own[&3], options.is_empty());
    }
}

#[test]
fn one_device_draws_them_all() {
    let (sandbox, _) = capture(Lavapipe, "history");
    assert_eq!(counts(&sandbox, &format!("--mark --until {}", joined(&commands(&sandbox)))).1, 1);
}
