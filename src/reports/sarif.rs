//! Findings as SARIF 2.1.0, in the subset that GitHub's code scanning reads.

use super::ci::{Coverage, bug_message, names, relative, sites};
use super::findings::place;
use pcreplay_analysis::{Bug, Rule, printable, short_place};
use pcreplay_formats::sites::{Frame, SourceLine};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};
use std::path::Path;

const ENCODED_IN_PATH: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// GitHub's limit on a rule's description, in characters.
const LONGEST_DESCRIPTION: usize = 1024;
/// How many callers of each place are linked.
const LINKED_CALLERS: usize = 2;

/// In a message, brackets would make a link, and braces a placeholder.
fn escaped(text: &str) -> String {
    [("\\", r"\\"), ("[", r"\["), ("]", r"\]"), ("{", "{{"), ("}", "}}")]
        .into_iter()
        .fold(text.to_owned(), |text, (special, escape)| text.replace(special, escape))
}

fn physical_location(path: &Path, line: u32) -> Value {
    let bytes = Vec::from_iter(
        path.as_os_str()
            .as_encoded_bytes()
            .iter()
            .map(|&it| if std::path::is_separator(it.into()) { b'/' } else { it }),
    );
    let scheme = match bytes[..] {
        [b'/', ..] => "file://",
        [_, b':', b'/', ..] => "file:///",
        _ => "",
    };
    let uri = format!("{scheme}{}", percent_encode(&bytes, ENCODED_IN_PATH));
    let uri = if scheme == "file:///" { uri.replacen("%3A", ":", 1) } else { uri };
    json!({ "artifactLocation": { "uri": uri }, "region": { "startLine": line.max(1) } })
}

/// A frame that has a source line, and what it is to the finding.
struct Place<'a> {
    frame: &'a Frame,
    source: &'a SourceLine,
    role: String,
}

impl<'a> Place<'a> {
    fn new(frame: &'a Frame, role: String) -> Option<Self> {
        Some(Self { frame, source: frame.source.as_ref()?, role })
    }

    fn location(&self, id: usize) -> Value {
        let function =
            self.frame.function.iter().map(|name| json!({ "name": printable(name), "kind": "function" }));
        json!({
            "id": id,
            "physicalLocation": physical_location(&relative(&self.source.file), self.source.line),
            "logicalLocations": function.collect::<Value>(),
            "message": { "text": self.role },
        })
    }
}

fn rule(rule: Rule) -> Value {
    let page = rule.manual();
    let description = page.split("\n\n").next().unwrap_or_default().replace('\n', " ");
    json!({
        "id": rule.name(),
        "shortDescription": { "text": crate::commands::explain::gist(rule) },
        "fullDescription": { "text": description.chars().take(LONGEST_DESCRIPTION).collect::<String>() },
        "help": { "text": page, "markdown": page },
        "defaultConfiguration": { "level": rule.severity(false).name() },
    })
}

fn result(trace: &Path, bug: &Bug, name: &str) -> Value {
    let (finding, mut places) = (bug.cause(), Vec::new());
    for site in sites(bug) {
        let role = site.role.name();
        places.extend(Place::new(site.frame(), format!("the {role}")));
        let callers = site.callers().take(LINKED_CALLERS);
        places.extend(callers.filter_map(|frame| Place::new(frame, format!("a caller of the {role}"))));
    }
    // Without a source line, the place is a logical one, at the start of the trace.
    let in_trace = || {
        json!({
            "physicalLocation": physical_location(trace, 1),
            "logicalLocations": [{ "name": finding.shaders.first().map_or(format!("command {}", finding.first_command), |it| it.to_string()) }],
        })
    };
    let related = || places.iter().enumerate().skip(1);
    // GitHub shows a related location only where the message links to it.
    let links: Vec<_> = related()
        .map(|(id, it)| format!("[{} at {}]({id})", it.role, escaped(&short_place(it.source))))
        .collect();
    let links = if links.is_empty() { String::new() } else { format!(" See {}.", links.join(", ")) };
    let is_in_trace = finding.shaders.is_empty();
    let fingerprint = format!("{:016x}", twox_hash::XxHash3_64::oneshot(name.as_bytes()));
    json!({
        "ruleId": finding.problem.rule.name(),
        "ruleIndex": Rule::all().position(|rule| rule == finding.problem.rule),
        "level": bug.severity().name(),
        "message": { "text": escaped(&format!("{} ({})", bug_message(bug), place(finding))) + &links },
        "occurrenceCount": finding.count,
        "locations": [places.first().map_or_else(in_trace, |it| it.location(0))],
        "relatedLocations": related().map(|(id, it)| it.location(id)).collect::<Value>(),
        // GitHub reads only the first of these.
        "partialFingerprints": { "primaryLocationLineHash": format!("{fingerprint}:1"), "pcreplay/v1": fingerprint },
        "properties": { "vuid": finding.problem.vuid, "frame": is_in_trace.then_some(finding.first_frame), "command": is_in_trace.then_some(finding.first_command) },
    })
}

pub fn report(trace: &Path, bugs: &[Bug], coverage: &Coverage) -> Value {
    let notifications: Value = coverage
        .text
        .iter()
        .map(|text| json!({ "level": "note", "message": { "text": escaped(text) } }))
        .collect();
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "pcreplay", "version": env!("CARGO_PKG_VERSION"), "rules": Rule::all().map(rule).collect::<Value>() } },
            "invocations": [{ "executionSuccessful": true, "toolExecutionNotifications": notifications }],
            "results": bugs.iter().zip(names(bugs)).map(|(bug, name)| result(trace, bug, &name)).collect::<Value>(),
            "properties": { coverage.name: coverage.json },
        }],
    })
}
