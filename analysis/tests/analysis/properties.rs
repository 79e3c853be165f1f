//! The bank, the rules, trims and fixes, on random programs.

use crate::builder::open;
use crate::model::{Action, Outcome, Program, STAGES, outcome};
use pcreplay_analysis::{Edit, Keep, ShaderSource, Summary, Trace, Verdict, diff, rewrite};
use pcreplay_formats::{BindPoint, Error, Frames, Pass, Range, Stage, Stages};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};
use std::collections::BTreeSet;

fn layout() -> impl Strategy<Value = Vec<Range>> {
    let groups = select(vec![&[0x01, 0x10, 0x20][..], &[0x11, 0x20], &[0x31], &[0x10, 0x01], &[0x20]]);
    (groups, vec((0..3_u32, 1..5_u32), 3)).prop_map(|(groups, spans)| {
        let range =
            |(&stages, (first, count))| Range { stages: Stages(stages), offset: 4 * first, size: 4 * count };
        groups.iter().zip(spans).map(range).collect()
    })
}

fn actions(layouts: &[Vec<Range>], depth: u32) -> BoxedStrategy<Vec<Action>> {
    let ranges: Vec<(usize, Range)> = layouts
        .iter()
        .enumerate()
        .flat_map(|(place, ranges)| ranges.iter().map(move |&range| (place, range)))
        .collect();
    let whole = (select(ranges), 0..2_u8).prop_map(|((layout, range), value)| Action::Push {
        layout,
        stages: range.stages,
        offset: range.offset,
        data: vec![value; range.size as usize],
    });
    let wild = (0..layouts.len(), 0..64_u32, 0..28_u32, vec(0..2_u8, 0..9)).prop_map(
        |(layout, stages, offset, data)| Action::Push { layout, stages: Stages(stages & 0x31), offset, data },
    );
    let mut choices = vec![
        (40, whole.boxed()),
        (20, wild.boxed()),
        (20, (0..4_usize).prop_map(Action::Bind).boxed()),
        (30, select(vec![BindPoint::Graphics, BindPoint::Compute]).prop_map(Action::Draw).boxed()),
        (1, select(vec![Pass::Multiview, Pass::Object]).prop_map(Action::Pass).boxed()),
    ];
    choices.extend((depth > 0).then(|| (1, actions(layouts, depth - 1).prop_map(Action::Execute).boxed())));
    vec(prop::strategy::Union::new_weighted(choices), 0..30 + 80 * depth as usize).boxed()
}

fn program() -> impl Strategy<Value = Program> {
    vec(layout(), 2).prop_flat_map(|mut layouts| {
        layouts.push(layouts[0].iter().rev().copied().collect());
        let pipelines =
            vec((0..layouts.len(), any::<bool>(), any::<[u8; 3]>(), prop::bool::weighted(0.1)), 4);
        (any::<bool>(), pipelines, vec(actions(&layouts, 2), 1..3)).prop_map(
            move |(maintenance4, pipelines, recordings)| {
                let pipeline = |(layout, computes, masks, strays): (usize, bool, [u8; 3], bool)| {
                    let has_range = |stage, at| {
                        layouts[layout].iter().any(|range| {
                            range.stages.has(stage) && (range.offset..range.offset + range.size).contains(&at)
                        })
                    };
                    let reads = |stage, mask: u8| {
                        (0..8)
                            .filter(|word| mask >> word & 1 == 1 && (strays || has_range(stage, 4 * word)))
                            .map(|word| 4 * word)
                            .collect()
                    };
                    let own =
                        STAGES.into_iter().zip(masks).filter(|stage| (stage.0 == Stage::Compute) == computes);
                    (layout, own.map(|(stage, mask)| (stage, reads(stage, mask))).collect())
                };
                Program {
                    maintenance4,
                    pipelines: pipelines.into_iter().map(pipeline).collect(),
                    layouts: layouts.clone(),
                    recordings,
                }
            },
        )
    })
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// The same programs in every run.
fn samples() -> impl Iterator<Item = Program> {
    let mut runner = TestRunner::new(config(0));
    std::iter::repeat_with(move || program().new_tree(&mut runner).unwrap().current())
}

/// Each draw's command number, frame and outcome.
fn draws(trace: &Trace) -> Vec<(u64, u64, Outcome)> {
    let (mut walker, mut draws) = (trace.walk(), Vec::new());
    while let Some(step) = walker.step().unwrap() {
        draws.extend(step.draw().map(|draw| (step.number, step.frame, outcome(&draw))));
    }
    draws
}

fn outcomes(trace: &Trace) -> Vec<Outcome> {
    draws(trace).into_iter().map(|draw| draw.2).collect()
}

fn rewritten(trace: &Trace, keep: Keep, edits: &[Edit]) -> Trace {
    let mut bytes = Vec::new();
    rewrite(trace, keep, ShaderSource::Drop, edits, &mut bytes).unwrap();
    open(bytes).unwrap()
}

#[test]
fn the_random_programs_reach_every_rule_and_verdict() {
    let outcomes = samples().take(40).flat_map(|program| program.outcomes());
    let reached: BTreeSet<&str> =
        outcomes.flat_map(|(verdict, rules, _)| rules.into_iter().chain([verdict])).collect();
    assert_eq!(reached.len(), 3 + 7, "{reached:?}");
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn the_bank_and_the_rules_agree_with_the_plain_model(program in program()) {
        prop_assert_eq!(outcomes(&open(program.trace())?), program.outcomes());
    }
}

proptest! {
    #![proptest_config(config(30))]

    #[test]
    fn a_summary_counts_what_a_plain_walk_does(program in program()) {
        let trace = open(program.trace())?;
        let (mut walker, mut plain) = (trace.walk(), Summary::default());
        while let Some(step) = walker.step()? {
            plain.add(&step);
        }
        let summary = Summary::of(&trace)?;
        prop_assert_eq!((summary.verdicts(), summary.findings()), (plain.verdicts(), plain.findings()));
    }

    #[test]
    fn a_walk_from_a_draw_and_a_trim_to_it_judge_it_as_the_whole_trace_does(program in program()) {
        let trace = open(program.trace())?;
        for (number, (command, _, expected)) in draws(&trace).into_iter().enumerate().step_by(3) {
            prop_assert_eq!(trace.command_of_draw(number as u64)?, Some(command));
            prop_assert_eq!(&outcome(&trace.walk_from(command)?.step()?.unwrap().draw().unwrap()), &expected);
            prop_assert_eq!(outcomes(&rewritten(&trace, Keep::Draw(command), &[])), [expected]);
        }
    }

    #[test]
    fn a_copy_is_equal_and_a_trim_keeps_its_frames(program in program()) {
        let (trace, frames) = (open(program.trace())?, Frames { first: 2, last: 3 });
        let paired = diff([&trace, &rewritten(&trace, Keep::ALL, &[])], 0.0, |difference| -> Result<(), Error> { panic!("{difference:?}") })?;
        prop_assert_eq!(paired, trace.totals().draws);
        let kept: Vec<Outcome> = draws(&trace).into_iter().filter(|draw| frames.contains(draw.1)).map(|draw| draw.2).collect();
        prop_assert_eq!(outcomes(&rewritten(&trace, Keep::Frames { frames, light: false }, &[])), kept);
    }

    #[test]
    fn the_suggested_fix_makes_a_draw_valid(program in program()) {
        let trace = open(program.trace())?;
        let is_mendable = |(verdict, rules, _): &Outcome| *verdict != Verdict::Valid.name() && !rules.contains("no-pipeline") && !rules.contains("out-of-range");
        for (number, (command, ..)) in draws(&trace).iter().enumerate().filter(|draw| is_mendable(&draw.1.2)).step_by(7) {
            let fixed = outcomes(&rewritten(&trace, Keep::ALL, &[Edit::fix(&trace, *command)?])).remove(number);
            prop_assert_eq!(fixed.0, "valid", "draw {}: {:?}", number, fixed);
        }
    }
}
