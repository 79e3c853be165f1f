//! Findings as JUnit XML, which test dashboards read.

use super::ci::{bug_message, names};
use super::findings::{Policy, place};
use crate::output::shown;
use pcreplay_analysis::{Bug, HostTypes, Rule, describe_frame};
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

/// It counts as skipped unless every push was compared, so that a dashboard shows it and fails nothing.
fn case_of_host_types(host_types: &HostTypes) -> TestCase {
    let mut status = if host_types.not_compared.is_empty() && host_types.constants.not_compared.is_empty() {
        TestCaseStatus::success()
    } else {
        TestCaseStatus::skipped()
    };
    status.set_message(host_types.to_string());
    let mut case = case("host types", status);
    case.set_system_out(host_types.to_string());
    case
}

/// A case for each bug, a passing one for each rule that has no finding, and one for the pushes that were compared.
pub fn print(
    out: impl Write,
    trace: &Path,
    bugs: &[Bug],
    host_types: &HostTypes,
    policy: &Policy,
) -> io::Result<()> {
    let is_unbroken =
        |&rule: &Rule| bugs.iter().flat_map(|bug| &bug.findings).all(|finding| finding.problem.rule != rule);
    let (mut report, mut suite) = (Report::new("pcreplay"), TestSuite::new(shown(trace)));
    suite.add_test_cases(
        Rule::all().filter(is_unbroken).map(|rule| case(rule.name(), TestCaseStatus::success())),
    );
    suite.add_test_cases(bugs.iter().zip(names(bugs)).map(|(bug, name)| case_of_bug(bug, name, policy)));
    suite.add_test_cases((!host_types.is_empty()).then(|| case_of_host_types(host_types)));
    let text = report.add_test_suite(suite).to_string().map_err(io::Error::other)?;
    { out }.write_all(text.as_bytes())
}
