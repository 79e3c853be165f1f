//! Findings for other programs: JSON, SARIF and JUnit.

use super::findings::{Policy, message, place};
use crate::output::shown;
use pcreplay_analysis::{Finding, Rule};
use serde_json::{Value, json};
use std::fmt::Write;
use std::path::Path;

pub fn json(findings: &[Finding]) -> Value {
    let entry = |finding: &Finding| {
        let problem = &finding.problem;
        json!({
            "rule": problem.rule.name(), "severity": problem.severity.name(), "vuid": problem.vuid,
            "count": finding.count, "first_command": finding.first_command, "first_frame": finding.first_frame,
            "cause": problem.cause, "label": &*finding.label, "message": message(finding),
        })
    };
    json!({ "findings": findings.iter().map(entry).collect::<Value>() })
}

fn uri(path: &Path) -> String {
    let escaped = crate::linux::path_bytes(path).iter().map(|&byte| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    });
    format!("{}{}", if path.is_absolute() { "file://" } else { "" }, escaped.collect::<String>())
}

/// SARIF 2.1.0. A trace has no lines, so a finding's place is a logical one, at the file's start.
pub fn sarif(trace: &Path, findings: &[Finding]) -> Value {
    let rule = |rule: Rule| {
        let page = rule.manual();
        json!({
            "id": rule.name(),
            "shortDescription": { "text": crate::commands::explain::gist(rule) },
            "help": { "text": page, "markdown": page },
            "defaultConfiguration": { "level": rule.severity(false).name() },
        })
    };
    let result = |finding: &Finding| {
        json!({
            "ruleId": finding.problem.rule.name(),
            "ruleIndex": Rule::all().position(|rule| rule == finding.problem.rule),
            "level": finding.problem.severity.name(),
            "message": { "text": format!("{} ({})", message(finding), place(finding)) },
            "occurrenceCount": finding.count,
            "locations": [{
                "physicalLocation": { "artifactLocation": { "uri": uri(trace) }, "region": { "startLine": 1 } },
                "logicalLocations": [{ "name": format!("command {}", finding.first_command) }],
            }],
            "properties": { "vuid": finding.problem.vuid, "frame": finding.first_frame, "command": finding.first_command },
        })
    };
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "pcreplay", "version": env!("CARGO_PKG_VERSION"), "rules": Rule::all().map(rule).collect::<Value>() } },
            "results": findings.iter().map(result).collect::<Value>(),
        }],
    })
}

/// `text` holds no control characters.
fn xml(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// A case for each finding, and a passing one for each rule that has none.
pub fn junit(trace: &Path, findings: &[Finding], policy: &Policy) -> String {
    let mut cases = Vec::new();
    for rule in Rule::all().filter(|&rule| findings.iter().all(|finding| finding.problem.rule != rule)) {
        cases.push(format!(r#"<testcase classname="pcreplay" name="{rule}"/>"#));
    }
    for finding in findings {
        let (problem, text) = (&finding.problem, xml(&message(finding)));
        let mut case =
            format!(r#"<testcase classname="pcreplay" name="{}: {}">"#, problem.rule, xml(&place(finding)));
        let _ = if policy.fails(finding) {
            write!(
                case,
                r#"<failure type="{}" message="{text}">{text}</failure>"#,
                problem.vuid.as_deref().unwrap_or(problem.rule.name())
            )
        } else {
            write!(case, "<system-out>{}: {text}</system-out>", problem.severity)
        };
        cases.push(case + "</testcase>");
    }
    let counts = format!(
        r#"tests="{}" failures="{}" errors="0""#,
        cases.len(),
        findings.iter().filter(|finding| policy.fails(finding)).count()
    );
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"pcreplay\" {counts}>\n  \
         <testsuite name=\"{}\" {counts}>\n    {}\n  </testsuite>\n</testsuites>\n",
        xml(&shown(trace)),
        cases.join("\n    ")
    )
}
