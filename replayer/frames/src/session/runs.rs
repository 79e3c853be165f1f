//! Runs batches as far as single draws. The player waits just before a draw's batch, so another run there costs only that batch.

use crate::play::Player;
use crate::play::command_buffers::Stop;
use crate::stream::schedule::Work;
use crate::stream::{Goal, Step, chunks};
use crate::{DrawPlace, Error, Replay, Result};
use pcreplay_formats::{ChunkKind, Reader, SpecializationInfo, Submit};
use std::ops::ControlFlow;
use std::sync::mpsc::Receiver;

/// Looks at the player once a batch has stopped.
pub type Read = Box<dyn FnOnce(&mut Player<'_>, Stop) -> Result<()> + Send>;

pub struct Run {
    pub draw: DrawPlace,
    pub stop: Stop,
    pub read: Read,
    /// Whether another may follow.
    pub is_followed: bool,
    /// The last submit that those are expected in.
    pub last_submit: u64,
    /// A copy of the trace with other pushes or constants, which holds from this run on.
    pub edited: Option<Reader>,
}

struct Runs {
    later: Receiver<Run>,
    wanted: Option<Run>,
    /// The trace that pushes now come from, and the first submit in which it differs from the one that is playing.
    reader: Reader,
    first_edited: u64,
    /// The greatest number of a submit that has run, in whole or in part.
    played: u64,
    has_progressed: bool,
}

/// Makes each run, until no more can come.
pub fn serve(replay: &Replay<'_>, later: Receiver<Run>) -> Result<()> {
    let (wanted, reader) = (later.recv().ok(), replay.reader.clone());
    let mut runs = Runs { later, wanted, reader, first_edited: 0, played: 0, has_progressed: false };
    while let Some(run) = &mut runs.wanted {
        let (first, mut last) = (run.draw.submit, run.last_submit);
        let playing = run.edited.take().unwrap_or_else(|| runs.reader.clone());
        (runs.reader, runs.first_edited, runs.played, runs.has_progressed) =
            (playing.clone(), u64::MAX, 0, false);
        let replay = Replay { reader: &playing, ..*replay };
        let prepared = match replay.prepare(Goal::Submits { first, last }) {
            // What only a later submit needs doesn't stand in this run's way.
            Err(Error::Lacks { .. } | Error::Unreplayable(_)) if last > first => {
                last = first;
                replay.prepare(Goal::Submits { first, last })
            }
            other => other,
        };
        prepared?.play(|player, step| {
            if let Step::Run(work) = step
                && runs.take_all(player, work, &playing, last)?.is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
            player.play(step).map(ControlFlow::Continue)
        })?;
        if !runs.has_progressed {
            return Err(Error::NoPicture("the trace ends before that draw runs"));
        }
    }
    Ok(())
}

impl Runs {
    /// Makes the runs that are in this batch. It breaks if the player can't get to the next one by going on.
    fn take_all(
        &mut self,
        player: &mut Player<'_>,
        work: &Work,
        playing: &Reader,
        last: u64,
    ) -> Result<ControlFlow<()>> {
        let (draws, mut light) = (player.draws_of_next_batch(), work.light.clone());
        let mut has_own_light = self.first_edited == u64::MAX;
        loop {
            let Some(run) = &mut self.wanted else { return Ok(ControlFlow::Break(())) };
            if let Some(edited) = run.edited.take() {
                (self.first_edited, self.reader, has_own_light) =
                    (first_difference(playing, &edited)?, edited, false);
            }
            let DrawPlace { submit, index } = run.draw;
            let is_here =
                submit == work.number && (draws.contains(&index) || index == DrawPlace::END && work.is_last);
            let is_behind = (submit, index) < (work.number, draws.start) && self.has_progressed;
            let played = if is_here { self.played } else { self.played.max(work.number) };
            if is_behind || submit > last || played >= self.first_edited {
                return Ok(ControlFlow::Break(()));
            }
            let Some(Run { stop, read, is_followed, .. }) = self.wanted.take_if(|_| is_here) else {
                self.played = played;
                return Ok(ControlFlow::Continue(()));
            };
            if !std::mem::replace(&mut has_own_light, true) {
                let submit =
                    submits(&self.reader).find(|it| it.as_ref().map_or(true, |it| it.number == work.number));
                let offsets =
                    |it: Submit| it.recordings.iter().skip(work.first_buffer).map(|it| it.0).collect();
                light = submit.transpose()?.map(offsets);
            }
            let is_undone =
                player.run_until(work, &self.reader, light.as_deref(), stop.at(index), is_followed, read)?;
            (self.has_progressed, self.wanted) = (true, self.later.recv().ok());
            if !is_undone {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
}

fn submits(reader: &Reader) -> impl Iterator<Item = Result<Submit>> + use<> {
    chunks(reader, ChunkKind::SUBMIT, Reader::submit)
}

/// The constants of each shader that a trace creates.
fn constants(reader: &Reader) -> impl Iterator<Item = SpecializationInfo> + use<> {
    let events =
        chunks(reader, ChunkKind::EVENTS, Reader::events).map_while(Result::ok).flat_map(|it| it.events);
    events.flat_map(|it| {
        Vec::from_iter(it.event.shaders().iter().flat_map(|it| it.1).map(|it| it.specialization.clone()))
    })
}

/// The number of the first submit whose light commands differ between a trace and an edited copy. Other constants need other
/// pipelines, so then it is 0.
fn first_difference(one: &Reader, other: &Reader) -> Result<u64> {
    if constants(one).zip(constants(other)).any(|(a, b)| a != b) {
        return Ok(0);
    }
    let mut readers = [one.clone(), other.clone()];
    for (a, b) in submits(one).zip(submits(other)) {
        let (a, b) = (a?, b?);
        let mut pairs: Vec<[u64; 2]> =
            a.recordings.iter().zip(&b.recordings).map(|(a, b)| [a.0, b.0]).collect();
        let mut seen = foldhash::HashSet::default();
        while let Some(pair) = pairs.pop() {
            let [first, second] = [readers[0].recording(pair[0])?, readers[1].recording(pair[1])?];
            let [bytes, other_bytes] = [(0, &first), (1, &second)].map(|(side, recording)| {
                recording
                    .blocks
                    .iter()
                    .map(|&block| readers[side].block_bytes(block))
                    .collect::<std::result::Result<Vec<_>, _>>()
            });
            if a.number != b.number || bytes? != other_bytes? {
                return Ok(a.number.min(b.number));
            }
            let secondaries = first.secondaries.iter().zip(&second.secondaries).map(|(a, b)| [a.0, b.0]);
            pairs.extend(secondaries.filter(|&pair| seen.insert(pair)));
        }
    }
    Ok(u64::MAX - 1)
}
