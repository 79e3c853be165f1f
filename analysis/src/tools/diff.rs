//! Lines up the draws of two traces, and finds where they differ. Handles and ids play no part.

use crate::base::Span;
use crate::catalog::{Catalog, Program};
use crate::rules::{DrawStep, Step, Verdict};
use crate::shader::{Constant, Scalar};
use crate::walk::{Trace, Walker};
use foldhash::HashMap;
use pcreplay_formats::{Result, Stage};
use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

/// How far ahead a draw's partner is looked for. It bounds the memory, whatever the traces' length.
const WINDOW: usize = 1 << 12;

/// Where a draw is in its trace.
#[derive(Clone, Debug, PartialEq)]
pub struct DrawPlace {
    pub frame: u64,
    /// Its place among the draws, from 0.
    pub draw: u64,
    pub command: u64,
    /// Its debug labels, safe to print.
    pub label: String,
}

/// One way in which two draws that line up differ. Values are text, and `None` where they are unset.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Each side's verdict, followed by its rules.
    Verdict([String; 2]),
    /// A member that is read has different values.
    Member {
        stage: Stage,
        member: String,
        offset: u32,
        /// Its value in each trace.
        values: [Option<String>; 2],
    },
    /// A specialization constant has different values.
    Constant {
        stage: Stage,
        id: u32,
        /// Its name, or `#` and its id.
        name: String,
        values: [String; 2],
    },
}

/// A draw that only one trace has, or one that differs between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    /// Its place in each trace.
    pub places: [Option<DrawPlace>; 2],
    /// How they differ, if both have it.
    pub changes: Vec<Change>,
}

struct Seen {
    place: DrawPlace,
    /// Its frame, labels, command and shaders, whatever their constants.
    key: u64,
    /// The key, and all that it is compared by.
    exact: u64,
    verdict: String,
    program: Option<Arc<Program>>,
    constants: Arc<Constants>,
    /// Each word that is read, in the program's order, masked.
    words: Vec<Option<u32>>,
    /// The buffer offset of each address that is read and lies in one, and its buffer's name.
    addresses: Vec<(Stage, u32, String)>,
}

/// A program's specialization constants, and a hash of their values.
#[derive(Default)]
struct Constants {
    all: Vec<(Stage, Constant)>,
    hash: u64,
}

impl Constants {
    fn of(program: &Program, catalog: &Catalog) -> Self {
        let mut entries = Vec::from_iter(program.recipe.parts.iter().map(|part| &part.entry));
        entries.sort_by_key(|entry| entry.stage);
        let all: Vec<_> = entries
            .into_iter()
            .flat_map(|entry| catalog.constants(entry).into_iter().map(|it| (entry.stage, it)))
            .collect();
        Self { hash: hash_of(Vec::from_iter(all.iter().map(|it| it.1.value()))), all }
    }
}

struct Side<'a> {
    catalog: &'a Catalog,
    walker: Walker,
    window: VecDeque<Seen>,
    /// For each hash, the draw indices in the window that have it, in order.
    places: HashMap<u64, VecDeque<usize>>,
    /// By a program's id.
    constants: HashMap<u32, Arc<Constants>>,
    taken: usize,
    frame_shift: u64,
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Seen {
    fn new(step: &Step<'_>, draw: &DrawStep<'_>, constants: Arc<Constants>, frame_shift: u64) -> Self {
        let (mut words, mut addresses) = (Vec::new(), Vec::new());
        for (stage, offset, address) in draw.addresses() {
            // Addresses differ from run to run, so what they point to is compared.
            if let Some(target) =
                draw.catalog.addresses.find(draw.submit.device, address, draw.submit.command)
            {
                let name = draw.catalog.name(target.buffer).unwrap_or("a buffer");
                addresses.push((stage, offset, format!("{name} + {:#x}", target.offset)));
            }
        }
        draw.words(|word| {
            let is_address =
                addresses.iter().any(|at| at.0 == word.stage && Span::sized(at.1, 8).contains(word.offset));
            words.push(if is_address { Some(0) } else { word.value.map(|value| value & word.mask) });
        });
        let mut verdict = draw.judgement.verdict.to_string();
        if draw.judgement.verdict != Verdict::Valid {
            verdict.extend(draw.judgement.rules().flat_map(|rule| [" ", rule.name()]));
        }
        let place =
            DrawPlace { frame: step.frame, draw: draw.number, command: step.number, label: step.label() };
        let content = draw.program().map(|program| program.uses(draw.catalog).fingerprint);
        let key = hash_of((step.frame.saturating_sub(frame_shift), &place.label, draw.draw.call, content));
        let exact = hash_of((key, &verdict, &words, &addresses, constants.hash));
        Self { place, key, exact, verdict, program: draw.program().cloned(), constants, words, addresses }
    }
}

impl Side<'_> {
    fn fill(&mut self) -> Result<()> {
        while self.window.len() < WINDOW
            && let Some(step) = self.walker.step()?
        {
            if let Some(draw) = step.draw() {
                let known = |it: &Arc<Program>| {
                    Arc::clone(
                        self.constants.entry(it.id).or_insert_with(|| Constants::of(it, self.catalog).into()),
                    )
                };
                let seen =
                    Seen::new(&step, &draw, draw.program().map(known).unwrap_or_default(), self.frame_shift);
                for hash in [seen.key, seen.exact] {
                    self.places.entry(hash).or_default().push_back(self.taken + self.window.len());
                }
                self.window.push_back(seen);
            }
        }
        Ok(())
    }

    fn take(&mut self) -> Option<Seen> {
        let seen = self.window.pop_front()?;
        for hash in [seen.key, seen.exact] {
            if self
                .places
                .get_mut(&hash)
                .is_some_and(|places| places.pop_front().is_some() && places.is_empty())
            {
                self.places.remove(&hash);
            }
        }
        self.taken += 1;
        Some(seen)
    }

    /// How far ahead the next draw with this hash is.
    fn distance(&self, hash: u64) -> Option<usize> {
        Some(self.places.get(&hash)?.front()? - self.taken)
    }

    fn count(&self, hash: u64) -> usize {
        self.places.get(&hash).map_or(0, VecDeque::len)
    }

    fn frame(&self) -> Option<u64> {
        self.window.front().map(|seen| seen.place.frame.saturating_sub(self.frame_shift))
    }
}

/// Which side's first draw has no partner, if one hasn't.
fn odd_one(sides: &[Side<'_>; 2]) -> Option<usize> {
    let (Some(a), Some(b)) = (sides[0].window.front(), sides[1].window.front()) else {
        return Some(usize::from(sides[0].window.is_empty()));
    };
    if a.exact == b.exact {
        return None;
    }
    if sides[0].frame() != sides[1].frame() {
        return Some(usize::from(sides[1].frame() < sides[0].frame()));
    }
    let firsts = [a, b];
    if a.key != b.key {
        // Drop from the side that gets to the other's first draw sooner.
        let until_other = |side: usize| sides[side].distance(firsts[1 - side].key).unwrap_or(usize::MAX);
        return Some(usize::from(until_other(1) < until_other(0)));
    }
    // The two could be one draw with other values. They aren't if dropping one makes more draws agree.
    let agreeing = |skips: [usize; 2]| {
        let pairs = sides[0].window.iter().skip(skips[0]).zip(sides[1].window.iter().skip(skips[1]));
        pairs.take(64).filter(|(a, b)| a.exact == b.exact).count()
    };
    let gain = |side: usize| {
        let distance = sides[side].distance(firsts[1 - side].exact)?;
        let surplus = sides[side].count(a.key).saturating_sub(sides[1 - side].count(a.key));
        // A side that has no draws to spare pays twice: the other must drop as many later.
        let price = if surplus > 0 || sides[side].window.len() == WINDOW { 1 } else { 2 * distance };
        let agree = agreeing(if side == 0 { [distance, 0] } else { [0, distance] });
        (agree >= agreeing([1, 1]) + price || surplus == distance).then_some((distance, side))
    };
    gain(0).into_iter().chain(gain(1)).min().map(|best| best.1)
}

impl Seen {
    /// The value of some bytes that a stage reads.
    fn bits(&self, catalog: &Catalog, stage: Stage, span: Span) -> Option<u64> {
        let stages = self.program.as_ref()?.stages(catalog);
        let place = stages.iter().position(|uses| uses.stage == stage)?;
        let first_word: usize = stages[..place].iter().map(|uses| uses.words.len()).sum();
        (span.start..span.end).rev().try_fold(0, |bits: u64, offset| {
            let index = stages[place].words.binary_search_by_key(&(offset & !3), |word| word.0).ok()?;
            Some(bits << 8 | u64::from((*self.words.get(first_word + index)?)? >> (8 * (offset & 3)) & 0xff))
        })
    }

    fn address(&self, stage: Stage, offset: u32) -> Option<String> {
        self.addresses.iter().find(|at| (at.0, at.1) == (stage, offset)).map(|at| at.2.clone())
    }
}

fn changes(pair: &[Seen; 2], catalogs: [&Catalog; 2], tolerance: f64) -> Vec<Change> {
    let mut changes = Vec::new();
    if pair[0].verdict != pair[1].verdict {
        changes.push(Change::Verdict(pair.each_ref().map(|seen| seen.verdict.clone())));
    }
    for ((stage, a), (_, b)) in pair[0].constants.all.iter().zip(&pair[1].constants.all) {
        if a.value() != b.value() && !is_close(a.scalar, [a.bits, b.bits], tolerance) {
            changes.push(Change::Constant {
                stage: *stage,
                id: a.id,
                name: a.label(),
                values: [a.value(), b.value()],
            });
        }
    }
    let [first, second] =
        [0, 1].map(|side| pair[side].program.as_ref().map_or(&[][..], |it| it.stages(catalogs[side])));
    for (uses, other) in first.iter().zip(second) {
        // Constants may make one side read more. That is their effect, and no difference of its own.
        let (stage, both_read) = (uses.stage, uses.reads.without(&uses.reads.without(&other.reads)));
        let bits = |side: usize, span| pair[side].bits(catalogs[side], stage, span);
        for field in uses.fields().into_iter().filter(|field| field.overlaps(&both_read)) {
            let read = || field.components().filter(|&span| both_read.overlaps(span));
            let address = |side: usize| pair[side].address(stage, field.offset);
            if address(0) != address(1)
                || !read().all(|span| is_close(field.scalar, [bits(0, span), bits(1, span)], tolerance))
            {
                let text = |side| {
                    let number = |span| bits(side, span).map_or("?".into(), |bits| field.scalar.format(bits));
                    let numbers = || field.components().map(number).collect::<Vec<String>>().join(" ");
                    address(side).or_else(|| read().any(|span| bits(side, span).is_some()).then(numbers))
                };
                changes.push(Change::Member {
                    stage,
                    member: field.path.clone(),
                    offset: field.offset,
                    values: [0, 1].map(text),
                });
            }
        }
    }
    changes
}

fn is_close(scalar: Scalar, bits: [Option<u64>; 2], tolerance: f64) -> bool {
    let [a, b] = bits.map(|bits| scalar.float(bits?));
    bits[0] == bits[1] || (tolerance > 0.0 && a.zip(b).is_some_and(|(a, b)| (a - b).abs() <= tolerance))
}

/// Gives `each` every difference, in order, and returns how many draws line up.
///
/// Floats within `tolerance` of each other count as equal. Frames line up by their numbers, unless the traces
/// have none in common, and then from each one's first.
pub fn diff<E: From<pcreplay_formats::Error>>(
    traces: [&Trace; 2],
    tolerance: f64,
    mut each: impl FnMut(Difference) -> std::result::Result<(), E>,
) -> std::result::Result<u64, E> {
    let apart =
        traces[0].frames().zip(traces[1].frames()).is_some_and(|(a, b)| a.last < b.first || b.last < a.first);
    let mut sides = traces.map(|trace| Side {
        catalog: trace.catalog(),
        walker: trace.walk(),
        window: VecDeque::new(),
        places: HashMap::default(),
        constants: HashMap::default(),
        taken: 0,
        frame_shift: trace.frames().filter(|_| apart).map_or(0, |frames| frames.first),
    });
    let mut paired = 0;
    loop {
        sides.iter_mut().try_for_each(Side::fill)?;
        if let Some(side) = odd_one(&sides) {
            let Some(seen) = sides[side].take() else { break };
            let mut places = [None, None];
            places[side] = Some(seen.place);
            each(Difference { places, changes: Vec::new() })?;
        } else if let [Some(a), Some(b)] = sides.each_mut().map(Side::take) {
            paired += 1;
            let pair = [a, b];
            let changes = if pair[0].exact == pair[1].exact {
                Vec::new()
            } else {
                changes(&pair, traces.map(|trace| trace.catalog()), tolerance)
            };
            if !changes.is_empty() {
                each(Difference { places: pair.map(|seen| Some(seen.place)), changes })?;
            }
        }
    }
    let met_in_walks = sides.iter().flat_map(|side| side.walker.damage());
    let damage = traces.iter().flat_map(|trace| trace.damage()).chain(met_in_walks).next();
    damage.map_or(Ok(paired), |damage| {
        Err(pcreplay_formats::Error::Damaged { offset: damage.offset, cause: damage.cause }.into())
    })
}
