//! Lets an edit reach through memory that stays mapped.
//!
//! Where the host and the device share memory, a capture can't tell whose a change is, so the device's results are among the
//! recorded writes. They would put the original results back over an edit's. So the trace is first played without its edits, and
//! the words that a write doesn't change there are left out.

use crate::play::Player;
use crate::stream::Step;
use crate::{Prepared, Result};
use pcreplay_calls::{Bytes, Record};
use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

const WORD: u64 = 4;
const OTHER_DEVICE: &str = "where this device computes other results than the recorded one did, the edit doesn't reach through \
    mapped memory, so the frames may look wrong";

/// Follows the steps of one playing of a trace.
#[derive(Default)]
pub struct Results {
    is_edited: bool,
    has_run_edit: bool,
    /// For each write still to come that may hold results, a bit for each word that it changes. It is found when first needed.
    changes: Option<VecDeque<Vec<u64>>>,
}

/// The part of each word of the memory that a write has.
fn words(offset: u64, length: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (offset / WORD * WORD..offset.saturating_add(length as u64)).step_by(WORD as usize);
    starts.map(move |start| {
        start.saturating_sub(offset) as usize..length.min((start.saturating_add(WORD) - offset) as usize)
    })
}

impl Results {
    /// Takes the next step, and tells whether it is a write that may hide what an edit has done.
    fn may_hide_edit(&mut self, player: &Player<'_>, step: &Step<'_>) -> bool {
        match *step {
            Step::Record(Record::Edited | Record::Specialize { .. }) => self.is_edited = true,
            Step::Run(_) => self.has_run_edit = self.is_edited,
            Step::Record(Record::Write { memory, offset, bytes }) if self.has_run_edit => {
                return player
                    .memory
                    .may_hold_results(memory, offset..offset.saturating_add(bytes.0.len() as u64));
            }
            _ => {}
        }
        false
    }

    fn find_changes(prepared: &Prepared<'_>) -> Result<VecDeque<Vec<u64>>> {
        let (mut own, mut all) = (Self::default(), VecDeque::new());
        let played = prepared.each_step(|player, step| {
            player.device.ignores_edits = true;
            if let (true, &Step::Record(Record::Write { memory, offset, bytes })) =
                (own.may_hide_edit(player, step), step)
            {
                let (old, mut bits) = (player.memory.contents(memory, offset, bytes.0.len()), Vec::new());
                for (index, word) in words(offset, old.len()).enumerate() {
                    bits.resize(index / 64 + 1, 0);
                    bits[index / 64] |= u64::from(old[word.clone()] != bytes.0[word]) << (index % 64);
                }
                all.push_back(bits);
            }
            player.play(step).map(ControlFlow::Continue)
        });
        // The edited trace meets the same damage, after the frames before it.
        played
            .or_else(|error| if matches!(error, crate::Error::Damaged(_)) { Ok(()) } else { Err(error) })
            .map(|()| all)
    }

    /// Plays the program's part of a step that may hide an edit. It returns whether this was such a step.
    pub fn take(
        &mut self,
        prepared: &Prepared<'_>,
        player: &mut Player<'_>,
        step: &Step<'_>,
    ) -> Result<bool> {
        let (true, &Step::Record(Record::Write { memory, offset, bytes })) =
            (self.may_hide_edit(player, step), step)
        else {
            return Ok(false);
        };
        let changes = match &mut self.changes {
            Some(known) => known,
            none => none.insert(Self::find_changes(prepared)?),
        };
        let Some(bits) = changes.pop_front() else { return Ok(false) };
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (_, word) in words(offset, bytes.0.len())
            .enumerate()
            .filter(|(index, _)| bits[index / 64] >> (index % 64) & 1 == 1)
        {
            match runs.last_mut() {
                Some(run) if run.end == word.start => run.end = word.end,
                _ => runs.push(word),
            }
        }
        if !player.device.plan.is_recorded_device && !runs.is_empty() {
            player.device.caution(OTHER_DEVICE);
        }
        for run in runs {
            player.play(&Step::Record(Record::Write {
                memory,
                offset: offset + run.start as u64,
                bytes: Bytes(&bytes.0[run]),
            }))?;
        }
        Ok(true)
    }
}
