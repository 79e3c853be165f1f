//! What a lint made of each block, for people and for programs.

use super::ci::Coverage;
use super::text::Report;
use crate::output::{BOLD, GOOD};
use pcreplay_analysis::{Bug, LISTED_BYTES, Lint, LintedBlock, Outcome, Tie, count_of, place_of};
use serde_json::{Value, json};
use std::io::{self, Write};

/// Each outcome's name in JSON, and what is said of one block and of several.
const OUTCOMES: [(Outcome, &str, [&str; 2]); 6] = [
    (Outcome::Matches, "match", ["matches", "match"]),
    (Outcome::Differs, "mismatch", ["doesn't", "don't"]),
    (
        Outcome::Converted,
        "converted",
        ["has a struct that is converted on its way", "have a struct that is converted on its way"],
    ),
    (Outcome::NoStruct, "no_struct", ["has no struct of its names", "have no struct of their names"]),
    (Outcome::NoNames, "no_names", ["has no names", "have no names"]),
    (Outcome::Plain, "one_member", ["has one member and no struct", "have one member and no struct"]),
];

/// `41 blocks: 37 match, 1 doesn't, 3 have no struct of their names.`
fn counts(lint: &Lint) -> String {
    let counts = OUTCOMES.map(|(outcome, _, words)| (outcome, lint.count(outcome), words));
    let present = counts.iter().filter(|it| it.1 > 0 || it.0 == Outcome::Matches);
    let parts: Vec<String> =
        present.map(|(_, count, words)| format!("{count} {}", words[usize::from(*count != 1)])).collect();
    let mut text = format!("{}: {}.", count_of(lint.blocks.len() as u64, "block"), parts.join(", "));
    let count =
        |is_counted: fn(&LintedBlock) -> bool| lint.blocks.iter().filter(|it| is_counted(it)).count() as u64;
    if let cut @ 1.. = count(|it| it.is_cut && it.paired.is_some()) {
        text +=
            &format!(" Of {}, only the first {LISTED_BYTES} bytes were compared.", count_of(cut, "block"));
    }
    if let allowed @ 1.. = count(|it| it.is_allowed) {
        text += &format!(" --allow covers {}.", count_of(allowed, "block"));
    }
    if let unread @ 1.. = lint.unread.len() {
        text += &format!(
            " {unread} of {} could not be read.",
            count_of((lint.shaders + unread) as u64, "shader")
        );
    }
    text
}

fn pairing(block: &LintedBlock) -> String {
    let Some(paired) = &block.paired else { return OUTCOMES[block.outcome as usize].2[0].into() };
    let verdict = match block.outcome {
        Outcome::Matches => "matches",
        Outcome::Differs => "doesn't match",
        _ => "is not compared with",
    };
    let tie = match paired.tie {
        Tie::User => "given by --host-type",
        Tie::Member => "its member's type",
        Tie::Name => "paired by its name",
        Tie::Members | Tie::Most | Tie::Size => "paired by its members' names",
    };
    let place = paired.declared.as_ref().map(|it| format!("{}, ", place_of(it))).unwrap_or_default();
    let conversion = paired.conversion.map(|it| format!(", which {it}")).unwrap_or_default();
    format!("{verdict} {} ({place}{tie}){conversion}", paired.description)
}

fn name_of(block: &LintedBlock) -> Option<&String> {
    block.names.iter().find(|name| !name.is_empty())
}

pub fn print(out: &mut impl Write, bugs: &[Bug], lint: &Lint, is_verbose: bool) -> io::Result<()> {
    let mut report = Report::new(out, false);
    bugs.iter().try_for_each(|bug| report.bug(bug))?;
    for block in lint.blocks.iter().filter(|_| is_verbose) {
        let name = name_of(block).map(|name| format!(" `{name}`")).unwrap_or_default();
        report.item(&format!(
            "{}{name} of {} {}",
            block.kind.noun(),
            super::findings::shaders(&block.shaders),
            pairing(block)
        ))?;
    }
    let ending = match bugs.len() {
        0 => format!("{GOOD}No findings.{GOOD:#}"),
        count => format!("{BOLD}{}{BOLD:#}.", count_of(count as u64, "finding")),
    };
    let gap = if is_verbose && !lint.blocks.is_empty() { "\n" } else { "" };
    let counts = report.wrapped(&counts(lint), 0, 0);
    writeln!(out, "{gap}{counts} {ending}")
}

pub fn coverage(lint: &Lint, is_verbose: bool) -> Coverage {
    let mut all = json!({"shaders": lint.shaders, "blocks": lint.blocks.len()});
    OUTCOMES.iter().for_each(|&(outcome, name, _)| all[name] = lint.count(outcome).into());
    all["unread"] = lint.unread.iter().map(|it| json!({"shader": &*it.shader, "message": it.why})).collect();
    if is_verbose {
        let entry = |block: &LintedBlock| {
            let declared = block.paired.as_ref().and_then(|it| it.declared.as_ref());
            json!({
                "kind": block.kind.name(), "name": name_of(block), "outcome": OUTCOMES[block.outcome as usize].1,
                "struct": block.paired.as_ref().map(|it| &it.name), "file": declared.map(|it| &it.file),
                "line": declared.map(|it| it.line), "shaders": block.shaders.iter().map(|it| &**it).collect::<Value>(),
            })
        };
        all["list"] = lint.blocks.iter().map(entry).collect();
    }
    let is_whole = lint.unread.is_empty()
        && lint.blocks.iter().all(|it| it.outcome <= Outcome::Differs || it.outcome == Outcome::Plain);
    Coverage { name: "blocks", json: all, text: Some(counts(lint)), is_whole }
}
