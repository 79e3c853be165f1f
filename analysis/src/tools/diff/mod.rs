//! Lines up the draws of two traces, and finds where they differ. Handles and ids play no part.

mod draws;
mod groups;
mod pairing;

pub use groups::{Group, Groups};

use crate::catalog::{Catalog, Program};
use crate::host::Site;
use crate::walk::{Trace, Walker};
use draws::{Constants, Pair, Seen};
use foldhash::HashMap;
use pairing::{Identities, Pairing};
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
    /// Its pipeline in words, if it has one.
    pub pipeline: Option<String>,
    pub site: Option<Site>,
    /// Equal for draws of one trace that have the same shaders and pipeline name.
    kind: u64,
}

/// One way in which two draws that line up differ. Values are text, and `None` where they are unset.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Each side's verdict, followed by its rules.
    Verdict([String; 2]),
    /// That stage has another shader, or only one side has the stage.
    Shader(Stage),
    /// A member that is read has different values.
    Member {
        stage: Stage,
        member: String,
        offset: u32,
        /// Its value in each trace.
        values: [Option<String>; 2],
        /// Where each pushed the first of its components that differs.
        pushes: [Option<Site>; 2],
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
    /// Whether the trace that lacks it lacks all of its frame.
    pub is_frame_missing: bool,
}

struct Side<'a> {
    catalog: &'a Catalog,
    walker: Walker,
    window: VecDeque<Seen>,
    /// For each hash, the draw indices in the window that have it, in order.
    places: HashMap<u64, VecDeque<usize>>,
    /// By a program's id.
    constants: HashMap<u32, Arc<Constants>>,
    identities: Identities,
    pairing: &'a Pairing,
    taken: usize,
    frame_shift: u64,
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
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
                let (constants, identity) =
                    (draw.program().map(known).unwrap_or_default(), self.identities.of(&draw));
                let seen = Seen::new(&step, &draw, constants, identity, self.pairing, self.frame_shift);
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
        self.window.front().map(|seen| seen.frame.saturating_sub(self.frame_shift))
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
    let pairing = Pairing::of(traces)?;
    let mut sides = traces.map(|trace| Side {
        catalog: trace.catalog(),
        walker: trace.walk(),
        window: VecDeque::new(),
        places: HashMap::default(),
        constants: HashMap::default(),
        identities: Identities::default(),
        pairing: &pairing,
        taken: 0,
        frame_shift: trace.frames().filter(|_| apart).map_or(0, |frames| frames.first),
    });
    let mut paired = 0;
    loop {
        sides.iter_mut().try_for_each(Side::fill)?;
        if let Some(side) = odd_one(&sides) {
            let Some(seen) = sides[side].take() else { break };
            let there = seen.frame.saturating_sub(sides[side].frame_shift) + sides[1 - side].frame_shift;
            let is_frame_missing = !traces[1 - side].frames().is_some_and(|frames| frames.contains(there));
            let mut places = [None, None];
            places[side] = Some(seen.place(sides[side].catalog));
            each(Difference { places, changes: Vec::new(), is_frame_missing })?;
        } else if let [Some(a), Some(b)] = sides.each_mut().map(Side::take) {
            paired += 1;
            let pair = Pair { sides: [(&a, sides[0].catalog), (&b, sides[1].catalog)], tolerance };
            let changes = if a.exact == b.exact { Vec::new() } else { pair.changes() };
            if !changes.is_empty() {
                let places = [Some(a.place(sides[0].catalog)), Some(b.place(sides[1].catalog))];
                each(Difference { places, changes, is_frame_missing: false })?;
            }
        }
    }
    let met_in_walks = sides.iter().flat_map(|side| side.walker.damage());
    let damage = traces.iter().flat_map(|trace| trace.damage()).chain(met_in_walks).next();
    damage.map_or(Ok(paired), |damage| {
        Err(pcreplay_formats::Error::Damaged { offset: damage.offset, cause: damage.cause }.into())
    })
}
