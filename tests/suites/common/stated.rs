//! Compares findings with the `=>` comments of a program's source.

use super::items;
use serde_json::Value;
use std::path::Path;

/// The first frame of a finding's most guilty place.
pub fn first_frame(finding: &Value) -> &Value {
    &finding["sites"][0]["stack"][0]
}

/// Compares the errors and warnings with a source's comments, and returns those that no comment states.
#[track_caller]
pub fn unstated(source: &Path, findings: &[Value], is_optimised: bool) -> Vec<Value> {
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
pub fn expect_stated(source: &Path, findings: &[Value], is_optimised: bool) {
    let alarms: Vec<_> = unstated(source, findings, is_optimised)
        .iter()
        .map(|it| format!("{} {}", it["message"], first_frame(it)))
        .collect();
    assert!(alarms.is_empty(), "false alarms: {alarms:#?}");
}
