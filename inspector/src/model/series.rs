//! A member's values at the draws that read it. Neighbouring draws share a bucket, so memory doesn't grow with the trace.

use super::sweep::Sweep;
use foldhash::HashMap;
use pcreplay_analysis::{DrawStep, Field, Scalar, Trace};
use pcreplay_formats::{Result, Stage};
use std::ops::Range;
use std::time::Instant;

const MOST_BUCKETS: usize = 1024;
/// A step is a jump if it is this many times the usual one, and at least this part of the whole range.
const JUMP_TIMES: f64 = 4.0;
const JUMP_PART: f64 = 0.1;
const FEW_JUMPS: usize = 4;

/// One component's value at one draw.
#[derive(Clone, Copy)]
pub struct Sample {
    pub command: u64,
    pub value: f64,
    pub bits: u64,
}

/// What one component does over some draws.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    /// Among the finite values. The first of several equal ones counts.
    pub least: Option<Sample>,
    pub greatest: Option<Sample>,
    /// The first draw at which it is NaN or infinite, and how many there are.
    pub not_finite: Option<u64>,
    pub not_finite_draws: u64,
    /// The largest step from one draw to the next: its size, and the later draw.
    step: Option<(f64, u64)>,
}

impl Extent {
    pub fn then(self, later: Self) -> Self {
        fn best<T: Copy>(first: Option<T>, later: Option<T>, is_better: impl Fn(T, T) -> bool) -> Option<T> {
            later.filter(|&later| first.is_none_or(|first| is_better(later, first))).or(first)
        }
        Self {
            least: best(self.least, later.least, |a, b| a.value < b.value),
            greatest: best(self.greatest, later.greatest, |a, b| a.value > b.value),
            not_finite: self.not_finite.or(later.not_finite),
            not_finite_draws: self.not_finite_draws + later.not_finite_draws,
            step: best(self.step, later.step, |a, b| a.0 > b.0),
        }
    }
}

pub struct Bucket {
    /// The command of its first draw.
    pub first: u64,
    /// One for each component.
    pub extents: Vec<Extent>,
}

/// A draw that stands out.
#[derive(Clone, Copy, PartialEq)]
pub struct Oddity {
    pub command: u64,
    pub component: usize,
    /// If not, its value is NaN or infinite.
    pub is_jump: bool,
}

pub struct Series {
    pub field: Field,
    stage: Option<Stage>,
    pub commands: Range<u64>,
    pub buckets: Vec<Bucket>,
    pub draws: u64,
    draws_per_bucket: u64,
    /// Each component's last finite value.
    last: Vec<Option<f64>>,
    /// By a program's id: the stage that reads a member of that name and type, and where it has that.
    readers: HashMap<u32, Option<(Stage, Field)>>,
    sweep: Option<Sweep>,
}

fn number(scalar: Scalar, bits: u64) -> f64 {
    let is_signed = scalar.kind == pcreplay_analysis::ScalarKind::Signed;
    scalar.float(bits).unwrap_or(if is_signed { scalar.signed(bits) as f64 } else { bits as f64 })
}

impl Series {
    /// Where several stages of a draw read the member, `stage` counts.
    pub fn new(field: Field, stage: Option<Stage>, commands: Range<u64>) -> Self {
        let (last, sweep) =
            (vec![None; field.components().count()], Some(Sweep::starting_at(commands.start)));
        Self {
            field,
            stage,
            commands,
            buckets: Vec::new(),
            draws: 0,
            draws_per_bucket: 1,
            last,
            readers: HashMap::default(),
            sweep,
        }
    }

    /// Every command before this has been taken in.
    pub fn reached(&self) -> u64 {
        self.sweep.as_ref().map_or(self.commands.end, Sweep::reached)
    }

    pub fn is_busy(&self) -> bool {
        self.reached() < self.commands.end
    }

    pub fn advance(&mut self, trace: &Trace, deadline: Instant) -> Result<()> {
        let Some(mut sweep) = self.sweep.take() else { return Ok(()) };
        let swept = sweep.advance(trace, self.commands.end, deadline, |step| {
            step.draw().inspect(|draw| self.add(step.number, draw));
        });
        self.sweep = Some(sweep);
        swept
    }

    fn add(&mut self, command: u64, draw: &DrawStep<'_>) {
        let Some(program) = draw.program() else { return };
        let reader = self.readers.entry(program.id()).or_insert_with(|| {
            let shape = |it: &Field| (it.scalar, it.rows, it.columns);
            let is_it = |it: &&Field| it.path == self.field.path && shape(it) == shape(&self.field);
            let readers = draw.stages().iter().filter_map(|uses| {
                Some((
                    uses.stage,
                    uses.fields().into_iter().find(is_it).filter(|it| it.overlaps(&uses.reads))?.clone(),
                ))
            });
            readers.min_by_key(|reader| Some(reader.0) != self.stage)
        });
        let Some((stage, field)) = reader else { return };
        if self.draws == self.draws_per_bucket * MOST_BUCKETS as u64 {
            let merged = |[one, other]: &[Bucket; 2]| Bucket {
                first: one.first,
                extents: one
                    .extents
                    .iter()
                    .zip(&other.extents)
                    .map(|(one, &other)| one.then(other))
                    .collect(),
            };
            self.buckets = self.buckets.as_chunks().0.iter().map(merged).collect();
            self.draws_per_bucket *= 2;
        }
        if self.draws.is_multiple_of(self.draws_per_bucket) {
            self.buckets.push(Bucket { first: command, extents: vec![Extent::default(); self.last.len()] });
        }
        self.draws += 1;
        let extents = self.buckets.last_mut().into_iter().flat_map(|bucket| &mut bucket.extents);
        for ((extent, last), span) in extents.zip(&mut self.last).zip(field.components()) {
            let Some(bits) = draw.machine.bank().value(*stage, span) else { continue };
            let value = number(field.scalar, bits);
            *extent = extent.then(if value.is_finite() {
                let (sample, step) = (
                    Some(Sample { command, value, bits }),
                    last.replace(value).map(|last| ((value - last).abs(), command)),
                );
                Extent { least: sample, greatest: sample, step, ..Extent::default() }
            } else {
                Extent { not_finite: Some(command), not_finite_draws: 1, ..Extent::default() }
            });
        }
    }

    /// What a component does over some buckets.
    pub fn extent(&self, component: usize, buckets: Range<usize>) -> Extent {
        self.buckets[buckets]
            .iter()
            .map(|bucket| bucket.extents[component])
            .fold(Extent::default(), Extent::then)
    }

    /// For each bucket, its first NaN or infinity in any component, or else its largest jump in this one.
    pub fn oddities(&self, component: usize) -> Vec<Option<Oddity>> {
        let step = |bucket: &Bucket| bucket.extents[component].step;
        let mut sizes: Vec<f64> = self.buckets.iter().filter_map(step).map(|step| step.0).collect();
        sizes.sort_by(f64::total_cmp);
        let Extent { least, greatest, .. } = self.extent(component, 0..self.buckets.len());
        let range = least.zip(greatest).map_or(0.0, |(least, greatest)| greatest.value - least.value);
        // What happens often is no jump, so only a few steps lie above the usual one.
        let above = (sizes.len() / 2).min(FEW_JUMPS.max(sizes.len() / 8));
        let usual = sizes.iter().nth_back(above).copied().unwrap_or(0.0);
        let oddity = |bucket: &Bucket| {
            let not_finite =
                bucket.extents.iter().enumerate().filter_map(|(place, it)| Some((it.not_finite?, place)));
            let not_finite = not_finite.min_by_key(|&(command, place)| (command, place != component));
            let jump = step(bucket).filter(|step| step.0 > JUMP_TIMES * usual && step.0 >= JUMP_PART * range);
            (not_finite.map(|(command, component)| Oddity { command, component, is_jump: false }))
                .or(jump.map(|(_, command)| Oddity { command, component, is_jump: true }))
        };
        self.buckets.iter().map(oddity).collect()
    }

    /// The buckets that each of some columns shows. With few buckets, neighbours show the same one.
    pub fn columns(&self, count: usize) -> impl Iterator<Item = Range<usize>> {
        let edge = move |column: usize| column * self.buckets.len() / count;
        (0..count)
            .filter(|_| !self.buckets.is_empty())
            .map(move |column| edge(column)..edge(column + 1).max(edge(column) + 1))
    }

    /// The bucket of the last draw at or before a command.
    pub fn bucket_at(&self, command: u64) -> Option<usize> {
        self.buckets.partition_point(|bucket| bucket.first <= command).checked_sub(1)
    }
}
