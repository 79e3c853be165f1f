//! Pictures of single draws. The player waits just before a draw's batch, so another picture there costs only that batch.

use crate::play::Player;
use crate::play::command_buffers::Stop;
use crate::stream::schedule::Work;
use crate::stream::{Goal, Step, chunks};
use crate::{DrawPlace, Error, Picture, Replay, Result};
use pcreplay_formats::{ChunkKind, Reader, SpecializationInfo, Submit};
use std::ops::ControlFlow;

/// A picture to make.
pub struct Shot {
    pub draw: DrawPlace,
    /// Whether to tint the pixels that the draw wrote.
    pub mark: bool,
    /// Whether another may follow.
    pub is_followed: bool,
    /// The last submit that those are expected in.
    pub last_submit: u64,
    /// A copy of the trace with other pushes or constants, which holds from this shot on.
    pub edited: Option<Reader>,
}

struct Shots<E> {
    exchange: E,
    wanted: Option<Shot>,
    /// The picture of a marked shot, while the marks are still to be found.
    unmarked: Option<Picture>,
    /// The trace that pushes now come from, and the first submit in which it differs from the one that is playing.
    reader: Reader,
    first_edited: u64,
    /// The greatest number of a submit that has run, in whole or in part.
    played: u64,
    has_progressed: bool,
}

impl Replay<'_> {
    /// Gives `exchange` the picture of each shot, and takes the next one from it. Shots come fastest in order.
    pub fn shots(&self, first: Shot, exchange: impl FnMut(Result<Picture>) -> Option<Shot>) -> Result<()> {
        let reader = first.edited.clone().unwrap_or_else(|| self.reader.clone());
        let wanted = Some(Shot { edited: None, ..first });
        let mut shots = Shots {
            exchange,
            wanted,
            unmarked: None,
            reader,
            first_edited: 0,
            played: 0,
            has_progressed: false,
        };
        let said = std::cell::RefCell::new(Vec::new());
        let caution = |text: &str| {
            if !said.borrow().iter().any(|it| it == text) {
                said.borrow_mut().push(text.to_owned());
                (self.caution)(text);
            }
        };
        while let Some((first, last)) = shots.wanted.as_ref().map(|shot| (shot.draw.submit, shot.last_submit))
        {
            let (playing, last) = (shots.reader.clone(), last.max(first));
            (shots.first_edited, shots.played, shots.has_progressed) = (u64::MAX, 0, false);
            let replay = Replay { reader: &playing, caution: &caution, ..*self };
            replay.prepare(Goal::Submits { first, last })?.play(|player, step| {
                if let Step::Run(work) = step
                    && shots.take_all(player, work, &playing, last)?.is_break()
                {
                    return Ok(ControlFlow::Break(()));
                }
                player.play(step).map(ControlFlow::Continue)
            })?;
            if !shots.has_progressed {
                return Err(Error::NoPicture("the trace ends before that draw runs"));
            }
        }
        Ok(())
    }
}

impl<E: FnMut(Result<Picture>) -> Option<Shot>> Shots<E> {
    /// Takes the shots that are in this batch. It breaks if the player can't get to the next one by going on.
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
            let Some(shot) = &mut self.wanted else { return Ok(ControlFlow::Break(())) };
            if let Some(edited) = shot.edited.take() {
                (self.first_edited, self.reader, has_own_light) =
                    (first_difference(playing, &edited)?, edited, false);
            }
            let is_here = shot.draw.submit == work.number && draws.contains(&shot.draw.index);
            let is_behind =
                (shot.draw.submit, shot.draw.index) < (work.number, draws.start) && self.has_progressed;
            let played = if is_here { self.played } else { self.played.max(work.number) };
            if is_behind || shot.draw.submit > last || played >= self.first_edited {
                return Ok(ControlFlow::Break(()));
            } else if !is_here {
                self.played = played;
                return Ok(ControlFlow::Continue(()));
            }
            if !std::mem::replace(&mut has_own_light, true) {
                let submit =
                    submits(&self.reader).find(|it| it.as_ref().map_or(true, |it| it.number == work.number));
                let offsets =
                    |it: Submit| it.recordings.iter().skip(work.first_buffer).map(|it| it.0).collect();
                light = submit.transpose()?.map(offsets);
            }
            // The second run wipes the target just before the draw, so that whatever it then holds is the draw's.
            let (stop, needs_marks) = (
                Stop::new(shot.draw.index - draws.start, self.unmarked.is_some()),
                shot.mark && self.unmarked.is_none(),
            );
            let stopped = player.run_until(
                work,
                &self.reader,
                light.as_deref(),
                stop,
                needs_marks || shot.is_followed,
            )?;
            self.has_progressed = true;
            match (stopped.picture, self.unmarked.take()) {
                (Ok(picture), None) if needs_marks => self.unmarked = Some(picture),
                (Ok(alone), Some(mut picture)) => {
                    stopped.wiped.inspect(|&wiped| picture.mark(&alone, wiped));
                    self.wanted = (self.exchange)(Ok(picture));
                }
                (picture @ (Ok(_) | Err(Error::NoPicture(_))), _) => self.wanted = (self.exchange)(picture),
                (Err(error), _) => return Err(error),
            }
            if !stopped.is_undone {
                self.wanted
                    .iter_mut()
                    .filter_map(|shot| shot.edited.take())
                    .for_each(|edited| self.reader = edited);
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
