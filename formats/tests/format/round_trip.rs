//! Whatever is written is read back the same.

use crate::{decode, listing};
use pcreplay_formats::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

/// A command that owns its bytes.
#[derive(Clone, Debug)]
enum Owned {
    Push(PushHeader, Vec<u8>),
    Label(String),
    Plain(Command<'static>),
}

impl Owned {
    fn command(&self) -> Command<'_> {
        match self {
            Self::Push(header, data) => Command::Push(Push { header: *header, data }),
            Self::Label(text) => Command::BeginLabel(text),
            Self::Plain(command) => *command,
        }
    }
}

/// Mostly small, so that headers and words repeat, as they do in a game.
fn number() -> impl Strategy<Value = u32> {
    prop_oneof![4 => 0..3_u32, 1 => any::<u32>()]
}

fn push() -> impl Strategy<Value = Owned> {
    let size = prop_oneof![6 => select(vec![4, 16, 36, 64, 256]), 1 => 0..300_u32];
    let words = prop_oneof![3 => vec(number(), 75), 1 => vec(any::<u32>(), 75)];
    (number(), 0..5_u32, size, words, prop::bool::weighted(0.05)).prop_map(
        |(layout, range, size, words, is_short)| {
            let header = PushHeader {
                layout: LayoutId(layout),
                stages: Stages((range % 2) << 28),
                offset: range / 3 * 4,
                size,
                flags: PushFlags(range / 2 % 2),
            };
            let length = if is_short { size / 2 } else { size };
            Owned::Push(
                header,
                words.iter().flat_map(|word| word.to_le_bytes()).take(length as usize).collect(),
            )
        },
    )
}

fn command() -> impl Strategy<Value = Owned> {
    let point = || select(&BindPoint::ALL[..]);
    let plain = prop_oneof![
        (select(DrawCall::ALL), number()).prop_map(|(call, count)| Command::Draw(Draw { call, count })),
        Just(Command::Draw(Draw { call: DrawCall::Draw, count: 3 })),
        (point(), number()).prop_map(|(point, id)| Command::BindPipeline { point, pipeline: PipelineId(id) }),
        (point(), number(), number(), number()).prop_map(|(point, id, first, count)| Command::BindSets {
            point,
            layout: LayoutId(id),
            first,
            count
        }),
        Just(Command::EndPass),
    ];
    prop_oneof![10 => push(), 8 => plain.prop_map(Owned::Plain), 1 => ".{0,700}".prop_map(Owned::Label)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn commands_survive_packing_across_blocks_and_restarts(
        commands in vec((command(), number(), 0..2_u32), 1..120),
        repeats in select(vec![1, 1, 40, 200]),
    ) {
        let mut recording = Recording::default();
        commands.iter().rev().for_each(|(owned, ..)| recording.record(&owned.command()));
        recording.restart();
        let all = || commands.iter().cycle().take(repeats * commands.len()).map(|(owned, site, instances)| {
            let is_draw = matches!(owned.command(), Command::Draw(_));
            (owned.command(), Details::new(SiteId(*site), if is_draw { *instances } else { 0 }))
        });
        let mut last_pushes = [None; PushHeader::RANGE_HASHES];
        let mut layouts = [LayoutId::NONE; PushHeader::RANGE_HASHES];
        for (command, details) in all() {
            if let Command::Push(Push { header, data }) = command {
                let last_layout = std::mem::replace(&mut layouts[header.range_hash()], header.layout);
                let is_whole = data.len() == header.size as usize;
                let push = is_whole.then_some((PushHeader { layout: LayoutId::NONE, ..header }, details.site));
                if std::mem::replace(&mut last_pushes[header.range_hash()], push) == push && is_whole {
                    if last_layout != header.layout {
                        recording.change_layout(header.range_hash(), header.layout);
                    }
                    recording.repeat_push(header.range_hash(), &header, data, details.site);
                    continue;
                }
            }
            recording.try_record(&command, details).unwrap_or_else(|| recording.record_with(&command, details));
        }
        let (mut expected, mut decoder) = (all(), Decoder::default());
        for block in recording.blocks() {
            prop_assert!(block.len() < 70 << 10);
            decoder.start(block.to_vec().into());
            while !decoder.is_done() {
                prop_assert_eq!(decoder.command_with_details(), Some(expected.next().unwrap()));
            }
        }
        prop_assert_eq!(expected.next(), None);
    }

    #[test]
    fn events_keep_their_order_and_numbers_across_chunks(names in vec((any::<u32>(), ".{0,900}", any::<bool>()), 0..40)) {
        let (mut writer, mut expected) = (Writer::new(Vec::new(), Header::new(false)), Vec::new());
        for (number, (id, name, flushes)) in names.into_iter().enumerate() {
            let event = Event::Name { object: BufferId(id).into(), name };
            writer.event(&event)?;
            if flushes && id % 8 == 0 {
                writer.flush()?;
            }
            expected.push(format!("{number} {event:?}"));
        }
        writer.finish()?;
        expected.push("DONE []".into());
        prop_assert_eq!(listing(writer.into_output()), expected);
    }
}

#[test]
fn a_push_stores_only_the_words_that_changed() {
    let (header, mut recording) = (PushHeader { size: 256, ..PushHeader::default() }, Recording::default());
    let mut data = [0xa5; 256];
    for value in 0..1000_u32 {
        data[100..104].copy_from_slice(&value.to_le_bytes());
        recording.record(&Command::Push(Push { header, data: &data }));
    }
    assert!(recording.blocks().map(<[u8]>::len).sum::<usize>() < 1000 * 7);
}

/// Records pushes of one size, and asserts that they are decoded as they were.
fn assert_pushes_come_back(pushes: &[Vec<u8>]) {
    let size = pushes[0].len() as u32;
    let (header, mut recording) = (PushHeader { size, ..PushHeader::default() }, Recording::default());
    pushes.iter().for_each(|data| recording.record(&Command::Push(Push { header, data })));
    let mut expected = pushes.iter().map(|data| Command::Push(Push { header, data }));
    recording.blocks().for_each(|block| decode(block, |command| assert_eq!(Some(command), expected.next())));
    assert_eq!(expected.next(), None, "{size} bytes");
}

#[test]
fn words_are_packed_against_the_last_push_even_after_some_were_stored_whole() {
    // Stretches in which every word is new take turns with those in which only the first two pushes' words come back.
    let word = |push: u32, place: u32| {
        (if push % 50 < 20 + push / 50 { push } else { push % 2 } * 16 + place).wrapping_mul(0x0101_0107)
    };
    let pushes: Vec<Vec<u8>> =
        (0..1000).map(|push| (0..16).flat_map(|place| word(push, place).to_le_bytes()).collect()).collect();
    assert_pushes_come_back(&pushes);
}

#[test]
fn pushes_of_every_size_come_back_when_no_word_repeats() {
    let mut words = (1..).flat_map(|count: u32| count.wrapping_mul(0x0101_0107).to_le_bytes());
    for size in (4..=256).step_by(4) {
        let pushes: Vec<Vec<u8>> = (0..70).map(|_| words.by_ref().take(size).collect()).collect();
        assert_pushes_come_back(&pushes);
    }
}

#[test]
fn a_push_through_another_layout_keeps_its_slot() {
    let packed = {
        let mut recording = Recording::default();
        for layout in [7, 9].map(LayoutId) {
            let header = PushHeader { layout, size: 4, ..PushHeader::default() };
            recording.record(&Command::Push(Push { header, data: &[0; 4] }));
        }
        recording.blocks().flatten().copied().collect::<Vec<_>>()
    };
    assert_eq!(packed, [1, 0, 7, 0, 0, 4, 0, 0x80, 0x70, 9, 0x80]);
}
