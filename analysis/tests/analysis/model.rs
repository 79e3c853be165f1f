//! `docs/rules.md`, written out as plainly as can be: a cell for each stage and byte, and no caches.

use crate::builder::{ORIGIN, TraceBuilder};
use crate::shaders::reading;
use pcreplay_analysis::DrawStep;
use pcreplay_formats::*;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub const STAGES: [Stage; 3] = [Stage::Vertex, Stage::Fragment, Stage::Compute];

#[derive(Clone, Debug)]
pub enum Action {
    Push { layout: usize, stages: Stages, offset: u32, data: Vec<u8> },
    Bind(usize),
    Draw(BindPoint),
    Execute(Vec<Action>),
    Pass(Pass),
}

/// Layouts and pipelines go by their places, and have ids that are one more.
#[derive(Clone, Debug)]
pub struct Program {
    pub maintenance4: bool,
    pub layouts: Vec<Vec<Range>>,
    /// Each one's layout, and the offsets of the words that its stages read.
    pub pipelines: Vec<(usize, BTreeMap<Stage, Vec<u32>>)>,
    /// Each is submitted twice.
    pub recordings: Vec<Vec<Action>>,
}

/// A draw's verdict, its rules, and the value of each word that it reads.
pub type Outcome = (&'static str, BTreeSet<&'static str>, Vec<(Stage, u32, Option<u32>)>);

pub fn outcome(draw: &DrawStep<'_>) -> Outcome {
    let mut words = Vec::new();
    draw.words(|word| words.push((word.stage, word.offset, word.value)));
    (draw.judgement.verdict.name(), draw.judgement.rules().map(|rule| rule.name()).collect(), words)
}

#[derive(Clone, Copy)]
struct Cell {
    value: u8,
    layout: usize,
    time: usize,
}

#[derive(Default)]
struct State {
    cells: BTreeMap<(Stage, u32), Cell>,
    /// By bind point.
    bound: [Option<usize>; 2],
    last_layout: [Option<usize>; 2],
}

impl Program {
    fn point(&self, pipeline: usize) -> BindPoint {
        BindPoint::of(self.pipelines[pipeline].1.keys().copied().collect())
    }

    pub fn trace(&self) -> Vec<u8> {
        let mut builder = TraceBuilder::new(self.maintenance4);
        (1..).zip(&self.layouts).for_each(|(id, ranges)| builder.layout(id, ranges.clone()));
        for (id, (layout, stages)) in (1..).zip(&self.pipelines) {
            builder.pipeline(
                id,
                *layout as u32 + 1,
                stages.iter().map(|(&stage, words)| (stage, reading(words))).collect(),
            );
        }
        for actions in &self.recordings {
            let recording = [self.record(actions)];
            builder.submit(&recording);
            builder.submit(&recording);
        }
        builder.finish()
    }

    fn record(&self, actions: &[Action]) -> Arc<Recording> {
        let mut recording = Recording::new(ORIGIN);
        for action in actions {
            match *action {
                Action::Push { layout, stages, offset, ref data } => {
                    let (layout, size) = (LayoutId(layout as u32 + 1), data.len() as u32);
                    let header = PushHeader { layout, stages, offset, size, flags: PushFlags::default() };
                    recording.record(&Command::Push(Push { header, data }));
                }
                Action::Bind(place) => recording.record(&Command::BindPipeline {
                    point: self.point(place),
                    pipeline: PipelineId(place as u32 + 1),
                }),
                Action::Draw(BindPoint::Graphics) => {
                    recording.record(&Command::Draw(Draw { call: DrawCall::Draw, count: 3 }))
                }
                Action::Draw(_) => {
                    recording.record(&Command::Draw(Draw { call: DrawCall::Dispatch, count: 1 }))
                }
                Action::Execute(ref inner) => recording.execute(self.record(inner)),
                Action::Pass(pass) => recording.record(&Command::BeginPass(pass)),
            }
        }
        Arc::new(recording)
    }

    pub fn outcomes(&self) -> Vec<Outcome> {
        self.recordings.iter().flat_map(|actions| [self.run(actions), self.run(actions)]).flatten().collect()
    }

    fn run(&self, actions: &[Action]) -> Vec<Outcome> {
        let (mut state, mut outcomes) = (State::default(), Vec::new());
        for (time, action) in actions.iter().enumerate() {
            match *action {
                Action::Push { layout, stages, offset, ref data } => {
                    for stage in STAGES.into_iter().filter(|&stage| stages.has(stage)) {
                        state.cells.extend(
                            (offset..)
                                .zip(data)
                                .map(|(at, &value)| ((stage, at), Cell { value, layout, time })),
                        );
                        state.last_layout[BindPoint::of(stage.only()) as usize] = Some(layout);
                    }
                }
                Action::Bind(place) => state.bound[self.point(place) as usize] = Some(place),
                Action::Draw(point) => outcomes.push(self.judge(&state, point)),
                Action::Execute(ref inner) => {
                    outcomes.extend(self.run(inner));
                    state = State::default();
                }
                Action::Pass(Pass::Multiview) => state = State::default(),
                Action::Pass(_) => {}
            }
        }
        outcomes
    }

    fn judge(&self, state: &State, point: BindPoint) -> Outcome {
        let Some(bound) = state.bound[point as usize] else {
            return ("invalid", ["no-pipeline"].into(), Vec::new());
        };
        let (layout, stages) = &self.pipelines[bound];
        let set_of = |layout: usize| self.layouts[layout].iter().collect::<BTreeSet<_>>();
        let is_compatible = |other: usize| set_of(other) == set_of(*layout);
        let (mut rules, mut words, mut is_stale) = (BTreeSet::new(), Vec::new(), false);
        for (&stage, read) in stages {
            for at in 0..64 {
                let has_range = self.layouts[*layout].iter().any(|range| {
                    range.stages.has(stage) && (range.offset..range.offset + range.size).contains(&at)
                });
                let rivals = STAGES.iter().filter_map(|&other| state.cells.get(&(other, at)));
                rules.extend(match (read.contains(&(at & !3)), has_range, state.cells.get(&(stage, at))) {
                    (false, _, cell) => {
                        is_stale |= has_range && cell.is_some_and(|cell| !is_compatible(cell.layout));
                        None
                    }
                    (_, false, _) => Some("out-of-range"),
                    (_, _, None) => Some("unset"),
                    (_, _, Some(own)) if !is_compatible(own.layout) => Some("incompatible-layout"),
                    (_, _, Some(own)) => rivals
                        .into_iter()
                        .any(|rival| rival.time > own.time && rival.value != own.value)
                        .then_some("shared-bank"),
                });
            }
            let word = |offset: u32| {
                (0..4).try_rfold(0, |word, byte| {
                    Some(word << 8 | u32::from(state.cells.get(&(stage, offset + byte))?.value))
                })
            };
            words.extend(read.iter().map(|&offset| (stage, offset, word(offset))));
        }
        if !words.is_empty() && !rules.contains("incompatible-layout") {
            if is_stale {
                rules.insert("stale-range");
            } else if !rules.contains("unset")
                && state.last_layout[point as usize].is_some_and(|last| !is_compatible(last))
            {
                rules.insert("last-push");
            }
        }
        let is_error = |rule: &&str| {
            ["out-of-range", "incompatible-layout"].contains(rule) || (*rule == "unset" && !self.maintenance4)
        };
        let verdict = if rules.iter().any(is_error) {
            "invalid"
        } else if rules.is_empty() {
            "valid"
        } else {
            "warning"
        };
        (verdict, rules, words)
    }
}
