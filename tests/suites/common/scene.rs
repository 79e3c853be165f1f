//! Compares what pcreplay says of a scene with what the scene states, and what its shaders received.

use super::{Driver, Finish, Sandbox, items, repository};
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// The text of `tests/fixtures/scenes/NAME.scene`.
pub fn text(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("tests/fixtures/scenes/{name}.scene"))).expect(name)
}

/// The names of the scenes in a folder of `tests/fixtures/scenes`, such as `""` or `"wide/"`.
pub fn names(folder: &str) -> Vec<String> {
    let files = std::fs::read_dir(repository("tests/fixtures/scenes").join(folder)).unwrap();
    let name = |file: String| Some(format!("{folder}{}", file.strip_suffix(".scene")?));
    let mut names: Vec<String> =
        files.filter_map(|file| name(file.unwrap().file_name().into_string().unwrap())).collect();
    names.sort();
    assert!(!names.is_empty(), "no scenes in {folder:?}");
    names
}

/// A scene that has been captured as `trace.bin`, and whose verdicts, values and VUIDs were as it states.
pub struct Captured {
    pub sandbox: Sandbox,
    /// The lines of `dump --draws`.
    pub draws: Vec<Value>,
    pub findings: Vec<Value>,
    /// The client's line for each draw.
    pub reports: Vec<Value>,
    /// The first line that breaks a rule of its own.
    first_fault: u64,
}

/// The words after a line's `=>`.
fn stated(line: &str) -> impl Iterator<Item = &str> {
    line.split('#')
        .next()
        .and_then(|code| code.split_once("=>"))
        .map_or("", |parts| parts.1)
        .split_whitespace()
}

fn is_vuid(word: &&str) -> bool {
    word.starts_with("VUID-")
}

fn words(draw: &Value, field: &str) -> Vec<Value> {
    items(&draw["words"]).iter().map(|word| json!([word["stage"], word["offset"], word[field]])).collect()
}

pub fn capture(driver: Driver, name: &str) -> Captured {
    println!("{name} on {driver:?}");
    capture_text(driver, &text(name))
}

pub fn capture_text(driver: Driver, scene: &str) -> Captured {
    let (sandbox, lines) = (Sandbox::new(driver), scene.lines().collect::<Vec<_>>());
    let reports = sandbox.capture_scene("", scene).finish().expect(0).lines();
    let draws = sandbox.draws("trace.bin");
    assert_eq!(draws.len(), reports.len(), "the number of draws");
    for (draw, report) in draws.iter().zip(&reports) {
        let number = report["line"].as_u64().unwrap() as usize;
        let mut expected = stated(lines[number - 1]).filter(|word| !is_vuid(word));
        assert_eq!(draw["verdict"].as_str(), expected.next(), "line {number}: {draw}");
        let rules: BTreeSet<&str> = items(&draw["rules"]).iter().filter_map(Value::as_str).collect();
        assert_eq!(rules, expected.collect(), "line {number}");
        if draw["verdict"] != "unknown" {
            assert_eq!(words(draw, "value"), words(report, "pushed"), "line {number}");
        }
    }

    let vuids: BTreeSet<&str> = lines.iter().flat_map(|line| stated(line)).filter(is_vuid).collect();
    let is_wrong = !vuids.is_empty() || draws.iter().any(|draw| draw["verdict"] == "invalid");
    let findings = sandbox.findings("trace.bin", is_wrong.into());
    let found = findings.iter().filter_map(|finding| finding["vuid"].as_str());
    assert_eq!(
        found.filter(|vuid| !vuid.ends_with("-08601") || vuids.contains(vuid)).collect::<BTreeSet<_>>(),
        vuids
    );
    let first_fault = (1..).zip(lines).find(|line| stated(line.1).next().is_some_and(|word| is_vuid(&word)));
    Captured { sandbox, draws, findings, reports, first_fault: first_fault.map_or(u64::MAX, |line| line.0) }
}

impl Captured {
    /// Replays it on the driver that ran it, where each pushed word must arrive as it did for the scene's own shaders.
    pub fn replay(&self) -> Vec<Value> {
        let ran = self.sandbox.run("trace.bin --json");
        assert!(matches!(ran.status, 0 | 1), "{ran:?}");
        let replayed = ran.lines();
        assert_eq!(replayed.len(), self.reports.len(), "the number of replayed draws");
        for (draw, report) in replayed.iter().zip(&self.reports) {
            let line = report["line"].as_u64().unwrap();
            let is_undefined = items(&draw["rules"])
                .iter()
                .any(|rule| ["no-pipeline", "out-of-range", "mixed-ranges"].iter().any(|name| rule == name));
            // A replay skips faulty calls, so after one the device may hold other values.
            if line > self.first_fault {
                break;
            }
            assert_eq!(
                draw["skipped"].is_string(),
                is_undefined || draw["verdict"] == "unknown",
                "line {line}: {draw}"
            );
            let pairs = items(&draw["words"]).iter().zip(items(&report["words"]));
            for (word, own) in pairs.filter(|pair| !pair.1["pushed"].is_null() && draw["skipped"].is_null()) {
                // The scene's rays hit nothing, so some of its stages never ran.
                let expected = if own["received"].is_null() { &own["pushed"] } else { &own["received"] };
                assert_eq!(&word["observed"], expected, "line {line}: {word}");
            }
        }
        replayed
    }
}
