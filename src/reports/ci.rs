//! Findings as JSON, and what the other formats for programs share with it.

use super::findings::message;
use pcreplay_analysis::{Bug, ComparedConstants, Finding, HostTypes, NotCompared, Site, printable};
use pcreplay_formats::sites::Frame;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// How much of what there was to compare was compared.
pub struct Coverage {
    /// Its key in JSON.
    pub name: &'static str,
    pub json: Value,
    /// `None` if there was nothing to compare.
    pub text: Option<String>,
    pub is_whole: bool,
}

impl Coverage {
    pub fn of(all: &HostTypes) -> Self {
        let is_whole = all.not_compared.is_empty() && all.constants.not_compared.is_empty();
        Self {
            name: "host_types",
            json: host_types(all),
            text: (!all.is_empty()).then(|| all.to_string()),
            is_whole,
        }
    }
}

fn frame(frame: &Frame) -> Value {
    let (source, in_module) = (frame.source.as_ref(), !frame.module.is_empty());
    let mut known = json!({
        "function": frame.function, "file": source.map(|it| &it.file), "line": source.map(|it| it.line),
        "module": in_module.then_some(&frame.module), "address": in_module.then_some(frame.address),
    });
    known.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    known
}

pub fn site(site: &Site) -> Value {
    json!({ "role": site.role.name(), "stack": site.stack.iter().map(|it| frame(it)).collect::<Value>() })
}

/// The places of all of a bug's findings, each once, from those of its cause.
pub fn sites(bug: &Bug) -> Vec<&Site> {
    let mut sites = Vec::new();
    for site in bug.findings.iter().flat_map(|finding| &finding.problem.sites) {
        if !sites.contains(&site) {
            sites.push(site);
        }
    }
    sites
}

/// What a finding says, after the cause of its bug, and with the advice that removes that cause.
fn message_within(bug: &Bug, finding: &Finding) -> String {
    let (cause, own) = (&bug.cause().problem, &finding.problem);
    if own == cause || own.repeats(cause) {
        message(finding)
    } else {
        format!("{} {} {}", cause.what(), own.what(), cause.fix).trim_end().to_owned()
    }
}

/// All that a bug's findings say.
pub fn bug_message(bug: &Bug) -> String {
    let cause = &bug.cause().problem;
    let others = bug.findings[1..].iter().map(|it| it.problem.what_beyond(cause));
    [cause.what()]
        .into_iter()
        .chain(others)
        .chain([cause.fix.clone()])
        .collect::<Vec<_>>()
        .join(" ")
        .trim_end()
        .to_owned()
}

/// Scripts look for VUIDs, so a bug that breaks several has an entry for each.
pub fn json(bugs: &[Bug], coverage: &Coverage) -> Value {
    let entries = bugs.iter().enumerate().flat_map(|(number, bug)| {
        let is_listed = |finding: &&Finding| finding.problem.vuid.is_some() || finding.problem.rule == pcreplay_analysis::Rule::DanglingAddress;
        let listed: Vec<&Finding> = bug.findings.iter().filter(is_listed).collect();
        (if listed.is_empty() { vec![bug.cause()] } else { listed }).into_iter().map(move |finding| {
            let (problem, in_trace) = (&finding.problem, finding.shaders.is_empty());
            let mut entry = json!({
                "rule": problem.rule.name(), "severity": problem.severity.name(), "vuid": problem.vuid,
                "count": finding.count, "first_command": in_trace.then_some(finding.first_command), "first_frame": in_trace.then_some(finding.first_frame),
                "cause": problem.cause, "label": &*finding.label, "message": message_within(bug, finding),
                "bug": number, "rules": bug.findings.iter().map(|it| it.problem.rule.name()).collect::<Value>(),
                "title": bug.cause().problem.title, "sites": sites(bug).into_iter().map(site).collect::<Value>(),
            });
            if !in_trace {
                entry["shaders"] = finding.shaders.iter().map(|it| &**it).collect();
            }
            entry
        })
    });
    json!({ "findings": entries.collect::<Value>(), coverage.name: coverage.json })
}

pub fn host_types(host_types: &HostTypes) -> Value {
    let not_compared = |it: &NotCompared| {
        json!({
            "reason": it.reason.name(), "pushes": it.pushes, "message": it.to_string(),
            "sites": it.sites.iter().map(site).collect::<Value>(),
        })
    };
    let mut all = json!({
        "pushes": host_types.pushes, "compared": host_types.compared, "without_names": host_types.without_names,
        "not_compared": host_types.not_compared.iter().map(not_compared).collect::<Value>(),
    });
    if let ComparedConstants { shaders: shaders @ 1.., compared, not_compared } = &host_types.constants {
        let others: Value = not_compared
            .iter()
            .map(|(reason, count)| json!({"reason": reason.name(), "shaders": count}))
            .collect();
        all["constants"] = json!({"shaders": shaders, "compared": compared, "not_compared": others});
    }
    all
}

/// A source file's path inside its repository, or else inside the working folder.
pub fn relative(file: &str) -> PathBuf {
    // GitHub can't show a result in a file that it reaches through a symbolic link.
    let file = &std::fs::canonicalize(file).unwrap_or_else(|_| file.into());
    let (file, here) = (file.as_path(), std::env::current_dir().unwrap_or_default());
    let repository =
        |path: &Path| path.ancestors().find(|folder| folder.join(".git").exists()).map(Path::to_owned);
    // A submodule's files count from the repository that is being checked.
    let roots = [repository(&here), repository(file), Some(here)];
    roots
        .iter()
        .flatten()
        .filter(|root| root.parent().is_some())
        .find_map(|root| file.strip_prefix(root).ok())
        .unwrap_or(file)
        .to_owned()
}

/// A name for each bug that is unique, and stays the same from run to run and when lines move. It is safe to print.
pub fn names(bugs: &[Bug]) -> Vec<String> {
    let mut counts = HashMap::new();
    let name = |bug: &Bug| {
        let problem = &bug.cause().problem;
        let frame = problem.sites.first().map(Site::frame);
        let function =
            frame.and_then(|frame| frame.function.as_ref()).map(|function| format!(", in {function}"));
        let file = frame
            .and_then(|frame| frame.source.as_ref())
            .map(|source| format!(" ({})", source.file.rsplit('/').next().unwrap_or_default()));
        let name = printable(&format!(
            "{}: {}{}{}",
            problem.rule,
            problem.title,
            function.unwrap_or_default(),
            file.unwrap_or_default()
        ));
        let count = counts.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *count == 1 { name } else { format!("{name} #{count}") }
    };
    bugs.iter().map(name).collect()
}
