//! Probe replay on one device or on all, and its report.

use crate::output::{self, BAD, BOLD, DOUBTFUL, GOOD, Status};
use crate::reports::findings::Policy;
use crate::reports::json::Lines;
use crate::reports::spool::Spool;
use crate::traces;
use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use pcreplay_analysis::{DrawStep, Step, Summary, Trace, Verdict, count_of};
use pcreplay_formats::{Frames, Stages};
use pcreplay_replayer::{Cause, Delivery, Error, Gpu, Options, Skip, Vulkan, probe};
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::Path;
use std::time::Duration;

/// The flags that every kind of replay takes.
#[derive(clap::Args, Default)]
#[group(skip)]
pub struct Args {
    /// The device, by its index or a part of its name, or `all` to compare them
    #[arg(long, value_name = "NAME|INDEX|all")]
    pub device: Option<String>,
    /// Replay only these frames
    #[arg(long, value_name = "A-B")]
    pub frames: Option<Frames>,
    /// Print a line for each draw, with the words that the device delivered; with --pixel or --buffers, print those as JSON
    #[arg(long)]
    pub json: bool,
    /// How long a submit may take before the device counts as hung [default: 60]
    #[arg(long, value_name = "SECONDS")]
    pub timeout: Option<u32>,
    #[command(flatten)]
    pub policy: Policy,
}

/// The draws that got wrong values for one cause.
#[derive(Default)]
struct Wrong {
    count: u64,
    first: Vec<u64>,
}

/// What one device did.
struct Tally {
    words: u64,
    wrong: BTreeMap<Cause, Wrong>,
    worst_wronged: Option<Verdict>,
    /// A line for each wrong word. There may be millions.
    details: Spool,
    skipped: BTreeMap<Skip, u64>,
    unobserved: (u64, Stages),
    windowed: u64,
    as_constants: u64,
}

impl Tally {
    fn new() -> io::Result<Self> {
        let (wrong, skipped, unobserved) = Default::default();
        let details = Spool::new(std::env::temp_dir())?;
        Ok(Self {
            words: 0,
            wrong,
            worst_wronged: None,
            details,
            skipped,
            unobserved,
            windowed: 0,
            as_constants: 0,
        })
    }

    fn add(
        &mut self,
        step: &Step<'_>,
        draw: &DrawStep<'_>,
        delivery: &Delivery,
        keeps_details: bool,
    ) -> io::Result<()> {
        if let Some(skip) = delivery.skipped {
            *self.skipped.entry(skip).or_default() += 1;
            return Ok(());
        }
        self.windowed += u64::from(delivery.windowed);
        self.as_constants += u64::from(delivery.as_constants);
        let mut faults = Vec::new();
        delivery.words(draw, |word, observed| match (word.value, observed) {
            (None, _) => {}
            (Some(_), None) => {
                self.unobserved = (self.unobserved.0 + 1, self.unobserved.1 | word.stage.only())
            }
            (Some(pushed), Some(received)) => {
                self.words += 1;
                faults.extend(
                    Delivery::fault(draw, &word, observed).map(|cause| (cause, word, pushed, received)),
                );
            }
        });
        let Some(cause) = faults.iter().map(|fault| fault.0).min() else { return Ok(()) };
        let (wrong, verdict) = (self.wrong.entry(cause).or_default(), draw.judgement.verdict);
        wrong.count += 1;
        wrong.first.extend((wrong.first.len() < 8).then_some(draw.number));
        self.worst_wronged = Some(self.worst_wronged.map_or(verdict, |worst| worst.min(verdict)));
        if keeps_details {
            self.details.line(format_args!(
                "  draw {} (frame {}, command {}), {verdict}; likely cause: {cause}",
                draw.number, step.frame, step.number
            ))?;
            for (_, word, pushed, received) in faults {
                self.details.line(format_args!(
                    "    {} offset {}: pushed {pushed} ({pushed:#x}), observed {received} ({received:#x})",
                    word.stage, word.offset
                ))?;
            }
        }
        Ok(())
    }

    fn fails(&self, strict: bool) -> bool {
        self.worst_wronged
            .is_some_and(|verdict| verdict == Verdict::Valid || (strict && verdict == Verdict::Warning))
    }

    /// What was not run, or not run as it was recorded.
    fn caveats(&self) -> Vec<String> {
        let skipped = |(why, &count)| format!("{} skipped: {why}.", count_of(count, "draw"));
        let mut lines: Vec<String> = self.skipped.iter().map(skipped).collect();
        if let (words @ 1.., stages) = self.unobserved {
            lines.push(format!(
                "{} not observed: the device can't run a probe in {stages}.",
                count_of(words, "word")
            ));
        }
        if self.windowed > 0 {
            lines.push(format!(
                "{} ran in windows, since the layout is past this device's limit.",
                count_of(self.windowed, "draw")
            ));
        }
        if self.as_constants > 0 {
            lines.push(format!(
                "{} got push data through push constants, since this device lacks VK_EXT_descriptor_heap.",
                count_of(self.as_constants, "draw")
            ));
        }
        lines
    }
}

pub fn run(path: &Path, trace: &Trace, args: &Args) -> Result<Status> {
    let mut options = Options { commands: traces::commands_of(trace, args.frames)?, ..Options::default() };
    options.patience = args.timeout.map_or(options.patience, |seconds| Duration::from_secs(seconds.into()));
    let summary = Summary::of_frames(trace, args.frames.unwrap_or(Frames::ALL))?;
    traces::report_damage(path, summary.damage());

    // An instance can't be destroyed under a device that hangs, so it is dropped only when all went well.
    let vulkan = ManuallyDrop::new(Vulkan::load(&[])?);
    let on_all = args.device.as_deref() == Some("all");
    let gpus = if on_all { vulkan.gpus()? } else { vec![vulkan.pick_for(trace, args.device.as_deref())?] };
    let mut tallies = Vec::new();
    for gpu in &gpus {
        match replay(&vulkan, gpu, trace, &options, args.json, on_all) {
            Err(error) if output::is_closed_pipe(&error) => return Ok(args.policy.status(&summary)),
            Err(error) if !on_all || !error.is::<Error>() => {
                return Err(error).with_context(|| format!("can't replay on {}", gpu.name));
            }
            tally => tallies.push(tally),
        }
    }
    let mut status = args.policy.status(&summary);
    for tally in &tallies {
        status = status.max(
            tally.as_ref().map_or(Status::FAILED, |tally| Status::found_if(tally.fails(args.policy.strict))),
        );
    }
    if tallies.iter().all(Result::is_ok) {
        drop(ManuallyDrop::into_inner(vulkan));
    }
    if args.json {
        tallies.iter().filter_map(|tally| tally.as_ref().err()).for_each(output::error);
    } else {
        output::ignore_closed_pipe(report(trace, &summary, &args.policy, &gpus, tallies, on_all))?;
    }
    Ok(status)
}

fn replay(
    vulkan: &Vulkan,
    gpu: &Gpu,
    trace: &Trace,
    options: &Options,
    json: bool,
    on_all: bool,
) -> Result<Tally> {
    let bar = ProgressBar::with_draw_target(
        Some(options.commands.end - options.commands.start),
        ProgressDrawTarget::hidden(),
    );
    bar.set_style(ProgressStyle::with_template("replaying {wide_bar} {percent}%, {eta} left")?);
    let (mut tally, mut lines, mut out) = (Tally::new()?, Lines::default(), output::data());
    let (mut next_update, mut is_shown) = (0, false);
    let replayed = probe::<anyhow::Error>(vulkan, gpu, trace, options, |step, delivery| {
        if step.number >= next_update {
            next_update = step.number + 1024;
            if !is_shown && bar.elapsed() > Duration::from_millis(400) {
                is_shown = true;
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            bar.set_position(step.number - options.commands.start);
        }
        let Some((draw, delivery)) = step.draw().zip(delivery) else { return Ok(()) };
        tally.add(step, &draw, delivery, !json && !on_all)?;
        if json {
            lines.draw(step, &draw, Some((delivery, on_all.then_some(&gpu.name))));
        }
        Ok(lines.drain(&mut out, false)?)
    });
    bar.finish_and_clear();
    lines.drain(&mut out, true)?;
    replayed.map(|()| tally)
}

fn report(
    trace: &Trace,
    summary: &Summary,
    policy: &Policy,
    gpus: &[Gpu],
    mut tallies: Vec<Result<Tally>>,
    on_all: bool,
) -> io::Result<()> {
    let mut out = output::text();
    if !on_all {
        writeln!(out, "Replayed on {BOLD}{}{BOLD:#}.\n", gpus[0].name)?;
    }
    crate::reports::text::print(&mut out, trace, summary, policy)?;
    match tallies.pop_if(|_| !on_all) {
        Some(Ok(tally)) => report_one(&mut out, tally)?,
        _ => report_all(&mut out, gpus, &tallies)?,
    }
    out.flush()
}

fn report_one(out: &mut impl Write, tally: Tally) -> io::Result<()> {
    tally.caveats().iter().try_for_each(|line| writeln!(out, "{line}"))?;
    let style = if tally.fails(false) { BAD } else { DOUBTFUL };
    match tally.wrong.values().map(|wrong| wrong.count).sum() {
        0 if tally.words == 0 => writeln!(out, "No draw that ran read a pushed word."),
        0 => writeln!(
            out,
            "{GOOD}The device delivered every word as pushed{GOOD:#} ({}).",
            count_of(tally.words, "word")
        ),
        draws => {
            writeln!(
                out,
                "{style}The device delivered wrong values to {}:{style:#}",
                count_of(draws, "draw")
            )?;
            tally.details.print(out)
        }
    }
}

fn report_all(out: &mut impl Write, gpus: &[Gpu], tallies: &[Result<Tally>]) -> io::Result<()> {
    let width = gpus.iter().map(|gpu| gpu.name.chars().count()).max().unwrap_or(0);
    writeln!(out, "\n{BOLD}   {:width$}  wrong  {:24} draws{BOLD:#}", "device", "likely cause")?;
    for (gpu, tally) in gpus.iter().zip(tallies) {
        let name = format!("{}  {:width$}", gpu.index, gpu.name);
        let tally = match tally {
            Ok(tally) => tally,
            Err(error) => {
                writeln!(out, "{name}  {BAD}{error:#}{BAD:#}")?;
                continue;
            }
        };
        if tally.wrong.is_empty() {
            writeln!(out, "{name}  {GOOD}{:>5}{GOOD:#}  -", 0)?;
        }
        for (cause, wrong) in &tally.wrong {
            let draws: Vec<String> = wrong.first.iter().map(u64::to_string).collect();
            let more = if wrong.count > draws.len() as u64 { ", ..." } else { "" };
            writeln!(out, "{name}  {BAD}{:>5}{BAD:#}  {cause:24} {}{more}", wrong.count, draws.join(", "))?;
        }
        tally.caveats().iter().try_for_each(|line| writeln!(out, "     {line}"))?;
    }
    Ok(())
}
