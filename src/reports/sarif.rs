//! Findings as SARIF 2.1.0, which code-scanning services read.

use super::ci::{bug_message, names, relative, sites};
use super::findings::place;
use pcreplay_analysis::{Bug, Rule, printable};
use pcreplay_formats::sites::Frame;
use serde_json::{Value, json};
use std::path::Path;

fn artifact(path: &Path) -> Value {
    let escaped = crate::linux::path_bytes(path).iter().map(|&byte| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    });
    json!({ "uri": format!("{}{}", if path.is_absolute() { "file://" } else { "" }, escaped.collect::<String>()) })
}

fn location(frame: &Frame, text: &str) -> Option<Value> {
    let source = frame.source.as_ref()?;
    let function = frame.function.iter().map(|name| json!({ "name": printable(name), "kind": "function" }));
    Some(json!({
        "physicalLocation": { "artifactLocation": artifact(&relative(&source.file)), "region": { "startLine": source.line.max(1) } },
        "logicalLocations": function.collect::<Value>(),
        "message": { "text": text },
    }))
}

fn rule(rule: Rule) -> Value {
    let page = rule.manual();
    json!({
        "id": rule.name(),
        "shortDescription": { "text": crate::commands::explain::gist(rule) },
        "fullDescription": { "text": page.split("\n\n").next().unwrap_or_default().replace('\n', " ") },
        "help": { "text": page, "markdown": page },
        "defaultConfiguration": { "level": rule.severity(false).name() },
    })
}

fn result(trace: &Path, bug: &Bug, name: &str) -> Value {
    let (finding, mut places) = (bug.cause(), Vec::new());
    for site in sites(bug) {
        let role = site.role.name();
        places.extend(location(site.frame(), &format!("the {role}")));
        places.extend(
            site.callers().take(2).filter_map(|frame| location(frame, &format!("a caller of the {role}"))),
        );
    }
    // Without a source line, the place is a logical one, at the start of the trace.
    let in_trace = json!({
        "physicalLocation": { "artifactLocation": artifact(trace), "region": { "startLine": 1 } },
        "logicalLocations": [{ "name": format!("command {}", finding.first_command) }],
    });
    let mut places = places.into_iter();
    let first = places.next().unwrap_or(in_trace);
    let related = places.zip(1_u32..).map(|(mut place, id)| {
        place["id"] = id.into();
        place
    });
    json!({
        "ruleId": finding.problem.rule.name(),
        "ruleIndex": Rule::all().position(|rule| rule == finding.problem.rule),
        "level": bug.severity().name(),
        "message": { "text": format!("{} ({})", bug_message(bug), place(finding)) },
        "occurrenceCount": finding.count,
        "locations": [first],
        "relatedLocations": related.collect::<Value>(),
        "partialFingerprints": { "pcreplay/v1": format!("{:016x}", twox_hash::XxHash3_64::oneshot(name.as_bytes())) },
        "properties": { "vuid": finding.problem.vuid, "frame": finding.first_frame, "command": finding.first_command },
    })
}

pub fn report(trace: &Path, bugs: &[Bug]) -> Value {
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "pcreplay", "version": env!("CARGO_PKG_VERSION"), "rules": Rule::all().map(rule).collect::<Value>() } },
            "results": bugs.iter().zip(names(bugs)).map(|(bug, name)| result(trace, bug, &name)).collect::<Value>(),
        }],
    })
}
