//! Findings as JUnit XML, which test dashboards read.

use super::ci::{Coverage, bug_message, names};
use super::findings::{Policy, place};
use crate::output::shown;
use pcreplay_analysis::{Bug, Rule, describe_frame};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use std::io::{self, Write};
use std::path::Path;

fn case(name: impl Into<String>, status: TestCaseStatus) -> TestCase {
    let mut case = TestCase::new(name.into(), status);
    case.set_classname("pcreplay");
    case
}

fn case_of_bug(bug: &Bug, name: String, policy: &Policy) -> TestCase {
    let (cause, message) = (bug.cause(), bug_message(bug));
    let sites = cause
        .problem
        .sites
        .iter()
        .map(|site| format!("\n{}: {}", site.role.name(), describe_frame(site.frame())));
    let text = format!("{message}{}\nseen: {}", sites.collect::<String>(), place(cause));
    let Some(problem) =
        bug.findings.iter().find(|finding| policy.fails(finding)).map(|finding| &finding.problem)
    else {
        let mut passed = case(name, TestCaseStatus::success());
        passed.set_system_out(format!("{}: {text}", bug.severity()));
        return passed;
    };
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
    status
        .set_type(problem.vuid.as_deref().unwrap_or(problem.rule.name()))
        .set_message(message)
        .set_description(text);
    case(name, status)
}

/// It counts as skipped unless all was compared, so that a dashboard shows it and fails nothing.
fn case_of_coverage(coverage: &Coverage) -> Option<TestCase> {
    let text = coverage.text.as_deref()?;
    let mut status = if coverage.is_whole { TestCaseStatus::success() } else { TestCaseStatus::skipped() };
    status.set_message(text);
    let mut case = case(coverage.name.replace('_', " "), status);
    case.set_system_out(text);
    Some(case)
}

/// A case for each bug, a passing one for each rule that has no finding, and one for what was compared.
pub fn print(
    out: impl Write,
    trace: &Path,
    bugs: &[Bug],
    coverage: &Coverage,
    policy: &Policy,
    rules: &[Rule],
) -> io::Result<()> {
    let is_unbroken =
        |&rule: &Rule| bugs.iter().flat_map(|bug| &bug.findings).all(|finding| finding.problem.rule != rule);
    let (mut report, mut suite) = (Report::new("pcreplay"), TestSuite::new(shown(trace)));
    suite.add_test_cases(
        rules.iter().copied().filter(is_unbroken).map(|rule| case(rule.name(), TestCaseStatus::success())),
    );
    suite.add_test_cases(bugs.iter().zip(names(bugs)).map(|(bug, name)| case_of_bug(bug, name, policy)));
    suite.add_test_cases(case_of_coverage(coverage));
    let text = report.add_test_suite(suite).to_string().map_err(io::Error::other)?;
    { out }.write_all(text.as_bytes())
}
