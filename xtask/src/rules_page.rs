//! Writes each rule's section of `docs/rules.md`, from the text that `pcreplay explain` prints.

use crate::workspace;
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::{Rule, Severity};

const MARK: &str = "<!-- `cargo xtask generate` writes the rest from analysis/src/rules/all. -->\n";

pub fn generate(check: bool) -> Result<()> {
    let path = workspace::root().join("docs/rules.md");
    let old = std::fs::read_to_string(&path)?;
    let mut page = format!("{}{MARK}", old.split_once(MARK).context("docs/rules.md lacks its mark")?.0);
    for (severity, heading) in
        [(Severity::Error, "Errors"), (Severity::Warning, "Warnings"), (Severity::Note, "Notes")]
    {
        page += &format!("\n## {heading}\n");
        for rule in Rule::all().filter(|rule| rule.severity(false) == severity) {
            page += &format!("\n### {rule}\n\n{}\n", rule.manual());
        }
    }
    ensure!(!check || page == old, "docs/rules.md is out of date; run `cargo xtask generate`");
    if page != old {
        std::fs::write(path, page)?;
    }
    Ok(())
}
