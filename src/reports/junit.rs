//! Findings as JUnit XML, which test dashboards read.

use super::ci::{bug_message, names};
use super::findings::{Policy, place};
use crate::output::shown;
use pcreplay_analysis::{Bug, Rule, describe_frame};
use std::fmt::Write;
use std::path::Path;

/// `text` holds no control characters.
fn xml(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// A case for each bug, and a passing one for each rule that has no finding.
pub fn report(trace: &Path, bugs: &[Bug], policy: &Policy) -> String {
    let (mut cases, mut failures) = (Vec::new(), 0);
    for rule in Rule::all()
        .filter(|&rule| bugs.iter().flat_map(|bug| &bug.findings).all(|finding| finding.problem.rule != rule))
    {
        cases.push(format!(r#"<testcase classname="pcreplay" name="{rule}"/>"#));
    }
    for (bug, name) in bugs.iter().zip(names(bugs)) {
        let (cause, message) = (bug.cause(), xml(&bug_message(bug)));
        let sites = cause
            .problem
            .sites
            .iter()
            .map(|site| format!("\n{}: {}", site.role.name(), xml(&describe_frame(site.frame()))));
        let text = format!("{message}{}\nseen: {}", sites.collect::<String>(), xml(&place(cause)));
        let mut case = format!(r#"<testcase classname="pcreplay" name="{}">"#, xml(&name));
        let _ =
            match bug.findings.iter().find(|finding| policy.fails(finding)).map(|finding| &finding.problem) {
                Some(problem) => {
                    failures += 1;
                    write!(
                        case,
                        r#"<failure type="{}" message="{message}">{text}</failure>"#,
                        problem.vuid.as_deref().unwrap_or(problem.rule.name())
                    )
                }
                None => write!(case, "<system-out>{}: {text}</system-out>", bug.severity()),
            };
        cases.push(case + "</testcase>");
    }
    let counts = format!(r#"tests="{}" failures="{failures}" errors="0""#, cases.len());
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"pcreplay\" {counts}>\n  \
         <testsuite name=\"{}\" {counts}>\n    {}\n  </testsuite>\n</testsuites>\n",
        xml(&shown(trace)),
        cases.join("\n    ")
    )
}
