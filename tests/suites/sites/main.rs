//! Real compilers' programs, traced to their lines and types. `tests/fixtures/programs/README.md` explains their comments.

#[path = "../common/mod.rs"]
mod common;

mod advice;
mod bad_input;
mod constants;
mod harm;
mod lint;
mod not_compared;
mod overwriting;
mod pairing;
mod privacy;
mod programs;
mod reports;
mod stored_sites;
mod valid_usage;

use common::{Driver, Finish, Sandbox, items, repository};
use serde_json::Value;
use std::path::Path;

/// A sandbox with a copy of the programs.
fn workshop() -> Sandbox {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.command("cp").arg("-rT").arg(repository("tests/fixtures/programs")).arg(".").finish().expect(0);
    sandbox.script("mkdir -p $XDG_CACHE_HOME");
    sandbox
}

/// The same, with `glow.c` built as `game` and captured.
fn glow() -> Sandbox {
    let sandbox = workshop();
    sandbox.build("gcc", "-g glow.c");
    sandbox.run("capture -- ./game").expect(0);
    sandbox
}

impl Sandbox {
    #[track_caller]
    fn script(&self, script: &str) {
        self.command("sh").args(["-ec", script]).finish().expect(0);
    }

    /// Builds `game`. The harness is C, whatever the compiler.
    #[track_caller]
    fn build(&self, compiler: &str, arguments: &str) {
        self.script(&format!("{compiler} -w {arguments} -x c harness.c -lvulkan -o game"));
    }

    /// The findings of `check`, whatever its verdict.
    #[track_caller]
    fn found(&self, trace: &str) -> Vec<Value> {
        let ran = self.run(&format!("check --format json {trace}"));
        assert!([0, 1].contains(&ran.status), "{ran:?}");
        items(&ran.json()["findings"]).to_vec()
    }
}

/// The first frame of a finding's most guilty place.
fn first_frame(finding: &Value) -> &Value {
    &finding["sites"][0]["stack"][0]
}

/// Compares the errors and warnings with a source's comments, and returns those that no comment states.
#[track_caller]
fn unstated(source: &Path, findings: &[Value], is_optimised: bool) -> Vec<Value> {
    let mut left: Vec<Value> =
        findings.iter().filter(|finding| finding["severity"] != "note").cloned().collect();
    let (text, name) =
        (std::fs::read_to_string(source).unwrap(), source.file_name().unwrap().to_str().unwrap());
    let mut missed = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let Some((_, stated)) = line.split_once("// =>") else { continue };
        let (rule, words) = stated.trim_start_matches(['?', ' ']).split_once(": ").unwrap();
        let is_stated = |finding: &Value| {
            let is_here =
                |frame: &Value| frame["line"] == number && frame["file"].as_str().unwrap().ends_with(name);
            // The push follows a declaration that leads.
            let leading = if finding["sites"][0]["role"] == "declaration" { 2 } else { 1 };
            finding["rules"][0] == rule
                && (0..).zip(items(&finding["sites"])).any(|(index, site)| {
                    (index < leading || site["role"] == "declaration")
                        && items(&site["stack"]).iter().any(is_here)
                })
        };
        let said: String = left
            .extract_if(.., |finding| is_stated(finding))
            .map(|it| format!("{} {}", it["message"], it["vuid"]))
            .collect();
        if !(words.split(' ').all(|word| said.contains(word))
            || (said.is_empty() && is_optimised && stated.starts_with('?')))
        {
            missed.push(format!("{name}:{number}:{stated}, but: {said}"));
        }
    }
    let messages: Vec<_> = left.iter().map(|finding| &finding["message"]).collect();
    assert!(missed.is_empty(), "missed: {missed:#?}\nbeside: {messages:#?}");
    left
}

#[track_caller]
fn expect_stated(source: &Path, findings: &[Value], is_optimised: bool) {
    let alarms: Vec<_> = unstated(source, findings, is_optimised)
        .iter()
        .map(|it| format!("{} {}", it["message"], first_frame(it)))
        .collect();
    assert!(alarms.is_empty(), "false alarms: {alarms:#?}");
}
