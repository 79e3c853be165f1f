//! A whole trace's verdicts, and its problems grouped into findings.

use crate::catalog::Catalog;
use crate::host::{ComparedConstants, Coverage, HostTypes, Specialized};
use crate::rules::{Judged, Problem, Rule, Step, Topic, Verdict, What, topics};
use crate::trace::{Damage, note_damage};
use crate::walk::Trace;
use foldhash::{HashMap, HashSet};
use pcreplay_formats::{Command, Decoder, Frames, Result, SiteId};
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// Recordings with fewer commands are quicker to judge again than to remember.
const WORTH_REMEMBERING: u64 = 256;
/// With fewer commands than this, analysing the shaders takes longer than judging the draws.
const SHORT_TRACE: u64 = 1 << 16;
const MOST_REMEMBERED: usize = 1 << 12;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts([u64; 4]);

impl Counts {
    pub fn get(&self, verdict: Verdict) -> u64 {
        self.0[verdict as usize]
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

/// One bug, however often it recurs.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    /// Its first occurrence, in words.
    pub problem: Arc<Problem>,
    pub count: u64,
    /// The number of the first of them.
    pub first_command: u64,
    pub first_frame: u64,
    /// The debug labels around its first occurrence, safe to print.
    pub label: Arc<str>,
    /// For a lint's finding, the shaders that have it, safe to print. It is in no command then.
    pub shaders: Vec<Arc<str>>,
}

impl Finding {
    pub(crate) fn in_shaders(problem: Problem) -> Self {
        Self {
            problem: Arc::new(problem),
            count: 0,
            first_command: 0,
            first_frame: 0,
            label: Arc::default(),
            shaders: Vec::new(),
        }
    }
}

/// The verdicts and findings of some commands.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    verdicts: Counts,
    findings: HashMap<Topic, Finding>,
    /// How many pushes that a draw reads come from each site.
    read_pushes: HashMap<(SiteId, Coverage), u64>,
    /// How many shaders have their constants from each site, and whether those were compared with a host type.
    specialized: HashMap<(SiteId, bool), u64>,
    damage: BTreeSet<Damage>,
    depends_on_submit: bool,
}

/// For each recording, the command where it was judged and what came of that.
type Remembered = Mutex<HashMap<u64, (u64, Arc<Summary>)>>;

/// Analyses the pipelines that are bound, and reads the declarations of the others, on all cores. A walk would meet them
/// one by one, and it reports any damage.
fn analyse_bound_shaders(trace: &Trace) {
    let (mut reader, mut decoder) = (trace.reader().clone(), Decoder::default());
    let (mut bound, mut commands) = (BTreeSet::new(), 0..SHORT_TRACE);
    for &block in trace.first_blocks() {
        let Ok(()) = reader.block(block, &mut decoder) else { return };
        while let Some(command) = commands.next().and_then(|_| decoder.command()) {
            if let Command::BindPipeline { pipeline, .. } = command {
                bound.insert(pipeline);
            }
        }
    }
    let catalog = trace.catalog();
    let parts =
        bound.iter().filter_map(|id| catalog.pipelines.get(id)).flat_map(|known| &known.program.recipe.parts);
    let mut entries = Vec::from_iter(parts.map(|part| &part.entry).collect::<HashSet<_>>());
    // The largest go first, so that no core is left alone with one at the end. The other pipelines' declarations fill the gaps.
    entries.sort_by_key(|entry| Reverse(catalog.codes.get(&entry.code).map(|code| code.header.length)));
    let others = catalog.pipelines.values().flat_map(|known| &known.program.recipe.parts);
    let jobs = entries.into_iter().map(|entry| (entry, true)).chain(others.map(|part| (&part.entry, false)));
    jobs.par_bridge().for_each(|(entry, is_bound)| {
        if is_bound { _ = catalog.usage(entry) } else { _ = catalog.declared(entry.code) }
    });
}

impl Summary {
    /// Judges a whole trace, on all cores.
    pub fn of(trace: &Trace) -> Result<Self> {
        Self::of_commands(trace, 0..u64::MAX)
    }

    /// Judges some frames.
    pub fn of_frames(trace: &Trace, frames: Frames) -> Result<Self> {
        Self::of_commands(
            trace,
            trace.start_of_frame(frames.first)?..trace.start_of_frame(frames.last.saturating_add(1))?,
        )
    }

    fn of_commands(trace: &Trace, commands: Range<u64>) -> Result<Self> {
        if commands.start == 0 && trace.commands() < SHORT_TRACE {
            analyse_bound_shaders(trace);
        }
        let remembered = Remembered::default();
        let sections = (0..trace.sections.len()).into_par_iter();
        let mut all = sections
            .map(|section| Self::of_section(trace, section, &commands, &remembered))
            .try_reduce(Self::default, |mut a, b| {
                a.merge(&b);
                Ok(a)
            })?;
        trace.damage().for_each(|damage| note_damage(&mut all.damage, damage));
        Ok(all)
    }

    fn of_section(
        trace: &Trace,
        section: usize,
        commands: &Range<u64>,
        remembered: &Remembered,
    ) -> Result<Self> {
        let lock = || remembered.lock().unwrap_or_else(PoisonError::into_inner);
        let mut walker = trace.walk_section(section);
        walker.advance_to(commands.start)?;
        // What `summary` goes back into, for each long recording that is executing: its offset and its commands.
        let mut outer: Vec<(Self, u64, Range<u64>)> = Vec::new();
        let (mut summary, mut stop) = (Self::default(), commands.end);
        loop {
            let step = walker.step()?;
            let number = step.as_ref().map_or(u64::MAX, |step| step.number);
            while number >= stop
                && let Some((before, recording, range)) = outer.pop()
            {
                let inner = Arc::new(std::mem::replace(&mut summary, before));
                summary.merge(&inner);
                stop = outer.last().map_or(commands.end, |outer| outer.2.end);
                if !inner.depends_on_submit {
                    let mut remembered = lock();
                    if remembered.len() >= MOST_REMEMBERED {
                        remembered.clear();
                    }
                    remembered.insert(recording, (range.start, inner));
                }
            }
            let Some(step) = step.filter(|_| number < stop) else { break };
            match step.what {
                What::Begin { recording, totals, .. } if totals.commands >= WORTH_REMEMBERING => {
                    // Only an earlier execution will do, since a finding keeps its first command.
                    let known = lock().get(&recording).filter(|known| known.0 < number).cloned();
                    if let Some((_, known)) = known {
                        summary.merge(&known);
                        walker.skip_recording();
                    } else {
                        stop = number + totals.commands;
                        outer.push((std::mem::take(&mut summary), recording, number..stop));
                    }
                }
                _ => summary.add(&step),
            }
        }
        walker.damage().for_each(|damage| note_damage(&mut summary.damage, damage));
        Ok(summary)
    }

    /// Counts one more step, which comes after all that it has.
    #[inline(always)]
    pub fn add(&mut self, step: &Step<'_>) {
        if let Some(Judged { judgement, .. }) = step.judged {
            self.verdicts.0[judgement.verdict as usize] += 1;
            self.depends_on_submit |= judgement.depends_on_submit;
            judgement.first_reads.iter().for_each(|&push| *self.read_pushes.entry(push).or_default() += 1);
        } else if matches!(step.what, What::Event(_)) {
            self.add_constants(step);
        }
        if !step.is_clean() {
            self.add_problems(*step);
        }
    }

    #[inline(never)]
    fn add_constants(&mut self, step: &Step<'_>) {
        for shader in
            step.creation().iter().flat_map(|it| it.shaders()).filter(|it| !it.info.entries.is_empty())
        {
            if let Some(is_compared) = Specialized::new(shader, step.catalog()).is_compared() {
                *self.specialized.entry((shader.info.site, is_compared)).or_default() += 1;
            }
        }
    }

    #[inline(never)]
    fn add_problems(&mut self, step: Step<'_>) {
        topics(&step, |topic| match self.findings.entry(topic) {
            Entry::Occupied(known) => known.into_mut().count += 1,
            Entry::Vacant(new) => {
                if let Some(problem) = topic.explain(&step) {
                    let (problem, label) = (Arc::new(problem), step.label().into());
                    let (first_command, first_frame) = (step.number, step.frame);
                    new.insert(Finding {
                        problem,
                        count: 1,
                        first_command,
                        first_frame,
                        label,
                        shaders: Vec::new(),
                    });
                }
            }
        });
    }

    fn merge(&mut self, other: &Self) {
        (0..4).for_each(|verdict| self.verdicts.0[verdict] += other.verdicts.0[verdict]);
        self.depends_on_submit |= other.depends_on_submit;
        other.damage.iter().for_each(|&damage| note_damage(&mut self.damage, damage));
        other
            .read_pushes
            .iter()
            .for_each(|(&push, count)| *self.read_pushes.entry(push).or_default() += count);
        other.specialized.iter().for_each(|(&key, count)| *self.specialized.entry(key).or_default() += count);
        for (&topic, theirs) in &other.findings {
            let ours = self.findings.entry(topic).or_insert_with(|| Finding { count: 0, ..theirs.clone() });
            let count = ours.count + theirs.count;
            if theirs.first_command < ours.first_command {
                *ours = theirs.clone();
            }
            ours.count = count;
        }
    }

    pub fn verdicts(&self) -> Counts {
        self.verdicts
    }

    /// How many of the pushes that draws read were compared with a host type, and why the others were not.
    pub fn host_types(&self, catalog: &Catalog) -> HostTypes {
        let pushes = self.read_pushes.iter().map(|(&(site, coverage), &count)| (site, coverage, count));
        let shaders =
            self.specialized.iter().map(|(&(site, is_compared), &count)| (site, is_compared, count));
        HostTypes {
            constants: ComparedConstants::count(shaders, &catalog.sites),
            ..HostTypes::count(pushes, &catalog.sites)
        }
    }

    /// Whether a draw reads a push that was not compared with a host type.
    pub fn has_uncompared_pushes(&self) -> bool {
        self.read_pushes.keys().any(|push| push.1 == Coverage::None)
    }

    /// The findings: the worst first, and then in order of appearance.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = self.findings.values().cloned().collect();
        let read_past: Vec<_> = findings
            .iter()
            .filter(|it| it.problem.rule == Rule::OutOfRange)
            .map(|it| it.problem.subject.shader)
            .collect();
        findings.retain(|it| {
            it.problem.rule != Rule::BlockPastRange || !read_past.contains(&it.problem.subject.shader)
        });
        findings.sort_by_cached_key(|Finding { problem, first_command, .. }| {
            (
                std::cmp::Reverse(problem.severity),
                *first_command,
                problem.rule,
                problem.vuid.clone(),
                problem.what(),
            )
        });
        findings
    }

    /// The first damaged places.
    pub fn damage(&self) -> impl Iterator<Item = Damage> {
        self.damage.iter().copied()
    }
}
