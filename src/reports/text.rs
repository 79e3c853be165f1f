//! Findings for people, in the manner of a compiler's messages.

use super::findings::{Policy, place, verdicts};
use crate::output::{ASIDE, BOLD, GOOD, style_of};
use pcreplay_analysis::{
    Bug, Excerpt, Finding, HostCause, Role, Site, Summary, Trace, count_of, describe_frame, is_in_library,
    place_of,
};
use pcreplay_formats::sites::Frame;
use std::io::{self, IsTerminal, Write};
use textwrap::core::display_width;
use unicode_truncate::UnicodeTruncateStr;

/// Longer lines are hard to read, however wide the terminal is.
const WIDEST: usize = 120;
/// How many of the program's own frames on each side of the guilty one are shown.
const NEARBY_FRAMES: usize = 2;
/// The width of `   | `.
const MARGIN: usize = 5;

/// A program that reads the report gets each sentence on one line.
fn width() -> usize {
    let stated = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured = || Some(terminal_size::terminal_size_of(io::stdout()).map_or(80, |size| size.0.0.into()));
    stated
        .or_else(|| io::stdout().is_terminal().then(measured)?)
        .map_or(usize::MAX / 2, |width: usize| width.clamp(30, WIDEST))
}

fn cut(text: &str, width: usize) -> String {
    if display_width(text) <= width {
        text.to_owned()
    } else {
        format!("{}…", text.unicode_truncate(width - 1).0)
    }
}

pub struct Report<'a, W> {
    out: &'a mut W,
    width: usize,
    whole_stacks: bool,
}

impl<'o, W: Write> Report<'o, W> {
    pub fn new(out: &'o mut W, whole_stacks: bool) -> Self {
        Self { out, width: width(), whole_stacks }
    }

    /// One entry of a list.
    pub fn item(&mut self, text: &str) -> io::Result<()> {
        writeln!(self.out, "{}", self.wrapped(text, 0, MARGIN))
    }

    pub fn wrapped(&self, text: &str, first_indent: usize, indent: usize) -> String {
        let (lead, indent) = (" ".repeat(first_indent), " ".repeat(indent));
        let options = textwrap::Options::new(self.width).initial_indent(&lead).subsequent_indent(&indent);
        let options = options
            .word_separator(textwrap::WordSeparator::AsciiSpace)
            .word_splitter(textwrap::WordSplitter::NoHyphenation);
        textwrap::fill(text, options).trim_start().to_owned()
    }

    fn line(&mut self, mark: &str, text: &str) -> io::Result<()> {
        writeln!(
            self.out,
            "{ASIDE}{mark:>4}{ASIDE:#} {}",
            self.wrapped(text, MARGIN.max(mark.len() + 1), MARGIN)
        )
    }

    /// A line that is cut where others are wrapped, because its columns matter.
    fn row(&mut self, text: &str) -> io::Result<()> {
        writeln!(
            self.out,
            "{ASIDE}   |{ASIDE:#}{}",
            format!(" {}", cut(text, self.width - MARGIN)).trim_end()
        )
    }

    fn excerpt(&mut self, frame: &Frame) -> io::Result<()> {
        match frame.source.as_ref().map(Excerpt::of) {
            Some(Excerpt::Text(text)) => self.row(&format!("    {text}")),
            Some(Excerpt::Changed) => self.row("    (the file has changed since it was compiled)"),
            _ => Ok(()),
        }
    }

    fn stack<'a>(&mut self, site: &'a Site) -> io::Result<()> {
        self.line("  -->", &describe_frame(site.frame()))?;
        self.excerpt(site.frame())?;
        let shown = |frames: &mut dyn Iterator<Item = &'a Frame>| -> Vec<&Frame> {
            let own = frames.filter(|frame| self.whole_stacks || !is_in_library(frame));
            own.take(if self.whole_stacks { usize::MAX } else { NEARBY_FRAMES }).collect()
        };
        let within =
            shown(&mut site.frames_within().filter(|frame| self.whole_stacks || frame.source.is_some()));
        let callers = shown(&mut site.callers());
        within.iter().try_for_each(|frame| self.line("|", &format!("through {}", describe_frame(frame))))?;
        for (index, frame) in callers.iter().enumerate() {
            self.line("|", &format!("called from {}", describe_frame(frame)))?;
            // Engines call Vulkan from wrappers, so the line to change is often the next one out.
            if index == 0 {
                self.excerpt(frame)?;
            }
        }
        if site.frames_within().count() + site.callers().count() > within.len() + callers.len() {
            self.line("|", "and further frames, which --whole-stacks shows")?;
        }
        Ok(())
    }

    fn table(&mut self, rows: &[Vec<String>]) -> io::Result<()> {
        let Some(headings) = rows.first() else { return Ok(()) };
        let widest = |column: usize| rows.iter().map(|row| display_width(&row[column])).max().unwrap_or(0);
        let mut widths: Vec<usize> = (0..headings.len()).map(widest).collect();
        let excess =
            (widths.iter().sum::<usize>() + 3 * (widths.len() - 1) + MARGIN).saturating_sub(self.width);
        for _ in 0..excess {
            widths.iter_mut().max().into_iter().for_each(|width| *width = (*width - 1).max(6));
        }
        self.row("")?;
        for row in rows {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| {
                let cell = cut(cell, width);
                format!("{cell}{}", " ".repeat(width.saturating_sub(display_width(&cell))))
            });
            self.row(cells.collect::<Vec<_>>().join("   ").trim_end())?;
        }
        Ok(())
    }

    pub fn bug(&mut self, bug: &Bug) -> io::Result<()> {
        let (problem, style) = (&bug.cause().problem, style_of(bug.severity()));
        let heading = format!("{}[{}]", bug.severity(), problem.rule);
        let title = self.wrapped(&problem.title, heading.len() + 2, MARGIN);
        writeln!(self.out, "{style}{heading}{style:#}{BOLD}: {title}{BOLD:#}")?;
        // A declaration has no stack, so the push's follows it.
        let is_led_by_declaration = problem.sites.first().is_some_and(|site| site.role == Role::Declaration);
        let (leading, others) =
            problem.sites.split_at(problem.sites.len().min(1 + usize::from(is_led_by_declaration)));
        leading.iter().try_for_each(|site| self.stack(site))?;
        problem.host_cause.iter().try_for_each(|cause| self.table(&cause.table))?;
        let details = problem.host_cause.as_ref().map(HostCause::details).unwrap_or_default();
        self.line("=", format!("{details} {}", problem.violation).trim())?;
        for other in &bug.findings[1..] {
            self.line(
                "=",
                &format!("so it also breaks {}: {}", other.problem.rule, other.problem.what_beyond(problem)),
            )?;
        }
        let others = others.iter().filter(|site| site.role != Role::Declaration);
        for site in others.filter(|site| site.frame().source.is_some() || site.frame().function.is_some()) {
            let caller = site
                .callers()
                .find_map(|frame| frame.source.as_ref())
                .map(|source| format!(", called from {}", place_of(source)));
            self.line(
                "=",
                &format!(
                    "{}: {}{}",
                    site.role.name(),
                    describe_frame(site.frame()),
                    caller.unwrap_or_default()
                ),
            )?;
        }
        let is_in_trace = bug.cause().shaders.is_empty();
        if !is_in_trace {
            self.line("=", &format!("shader: {}", place(bug.cause())))?;
        }
        if !problem.fix.is_empty() {
            self.line("=", &format!("fix: {}", problem.fix))?;
        }
        for vuid in bug.findings.iter().filter_map(|finding| finding.problem.vuid.as_ref()) {
            self.line("=", &format!("spec: {vuid}"))?;
        }
        if is_in_trace {
            self.line("=", &format!("seen: {}", place(bug.cause())))?;
        }
        writeln!(self.out)
    }
}

/// How to get source lines, if some finding lacks them.
fn hint(findings: &[Finding]) -> Option<String> {
    let mut frames = findings
        .iter()
        .filter_map(|finding| finding.problem.sites.iter().find(|site| site.role != Role::Shader));
    let module =
        pcreplay_analysis::printable(&frames.find(|site| site.frame().source.is_none())?.frame().module);
    Some(format!(
        "No debug information was found for {module}, or the file has been rebuilt since the capture. For source lines and the host's \
         types, build it with -g, or with `debug = true` in its Cargo profile, and capture again."
    ))
}

pub fn print(out: &mut impl Write, trace: &Trace, summary: &Summary, policy: &Policy) -> io::Result<()> {
    let findings = &policy.findings(summary);
    let (bugs, mut report) = (Bug::group(findings.to_vec()), Report::new(out, policy.whole_stacks));
    bugs.iter().try_for_each(|bug| report.bug(bug))?;
    let host_types = summary.host_types(trace.catalog());
    // The line about host types says the same where it names an executable or a library.
    if let Some(hint) =
        hint(findings).filter(|_| host_types.not_compared.iter().all(|it| it.modules.is_empty()))
    {
        writeln!(report.out, "{}\n", report.wrapped(&hint, 0, 0))?;
    }
    if !host_types.is_empty() {
        writeln!(report.out, "{}", report.wrapped(&host_types.to_string(), 0, 0))?;
    }
    let (verdicts, found) = (verdicts(summary), count_of(bugs.len() as u64, "finding"));
    let Some(worst) = bugs.first() else {
        return writeln!(report.out, "{verdicts}. {GOOD}No findings.{GOOD:#}");
    };
    let advice = format!("; try `pcreplay explain {}`.", worst.cause().problem.rule);
    let gap = if verdicts.len() + 2 + found.len() + advice.len() > report.width { "\n" } else { " " };
    writeln!(report.out, "{verdicts}.{gap}{BOLD}{found}{BOLD:#}{advice}")
}
