//! The draws that wrote one pixel of a picture, with its colour before and after each.
//!
//! One run of each batch finds the draws that cover the pixel. Another run for each of those reads the colour, so every colour
//! is the one that the picture has there.

use super::Session;
use crate::play::command_buffers::{Stop, Wipe};
use crate::play::coverage::{Covering, Search};
use crate::play::draw_log::{Stretch, Surface};
use crate::play::{Player, readback};
use crate::stream::{self, Goal, Step};
use crate::{DrawPlace, Error, Result};
use foldhash::HashMap;
use pcreplay_analysis::{FragmentTests, Trace};
use pcreplay_calls::Id;
use pcreplay_formats::Frames;
use serde::{Deserialize, Serialize};
use std::ops::ControlFlow;

/// Which picture is meant.
#[derive(Clone, Copy)]
pub enum Subject {
    /// The colour target after this draw.
    After(DrawPlace),
    /// The picture of a whole frame.
    Frame { last_submit: u64, presented: Option<Id> },
}

impl Subject {
    /// One for each of these frames that the trace has whole.
    pub fn of_frames(trace: &Trace, frames: Frames) -> Result<Vec<Self>> {
        let (mut all, mut last_submits) = (Vec::new(), HashMap::default());
        stream::read(trace.reader(), Goal::Frames(frames), false, |device, step| {
            if let Step::Run(work) = &step {
                last_submits.insert(device, (work.frame, work.number));
            }
            if let Some(end) = step.finished_frame().filter(|end| frames.contains(end.frame))
                && let Some(&(_, last_submit)) = last_submits.get(&device).filter(|last| last.0 == end.frame)
            {
                all.push(Self::Frame { last_submit, presented: end.image });
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(all)
    }

    pub fn place(self) -> DrawPlace {
        match self {
            Self::After(draw) => draw,
            Self::Frame { last_submit, .. } => DrawPlace { submit: last_submit, index: DrawPlace::END },
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PixelHistory {
    pub frame: u64,
    /// The pixel's colour in the picture.
    pub colour: [u8; 3],
    /// The frame's draws that wrote it, in order.
    pub writes: Vec<PixelWrite>,
    /// The commands of draws that cover it and change nothing, where they may as well have been discarded.
    pub unsure: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PixelWrite {
    pub command: u64,
    /// Its place among the trace's draws.
    pub draw: u64,
    /// Its pipeline, its labels and its line in the program, as far as it has them. They are safe to print.
    pub pipeline: String,
    pub label: String,
    pub line: String,
    pub before: [u8; 3],
    pub after: [u8; 3],
}

impl PixelWrite {
    /// `pipeline 1 "mesh", in "gems", at scene.rs:49`.
    pub fn describe(&self) -> String {
        let label = (!self.label.is_empty()).then(|| format!(", in \"{}\"", self.label));
        let line = (!self.line.is_empty()).then(|| format!(", at {}", self.line));
        [self.pipeline.clone(), label.unwrap_or_default(), line.unwrap_or_default()].concat()
    }
}

impl PixelHistory {
    /// What the list of writes doesn't tell, in sentences.
    pub fn remarks(&self) -> Vec<String> {
        let ([red, green, blue], frame) = (self.colour, self.frame);
        let rest = match self.writes.last() {
            None => Some(format!(
                "No draw of frame {frame} wrote it. Its colour, {red} {green} {blue}, comes from a clear, a copy, a \
                 dispatch or an earlier frame."
            )),
            Some(last) => (last.after != self.colour)
                .then(|| format!("A clear, a copy or a dispatch then made it {red} {green} {blue}.")),
        };
        let unsure = self.unsure.iter().map(|command| {
            format!("The draw at command {command} was either discarded there, or blended to no effect.")
        });
        rest.into_iter().chain(unsure).collect()
    }
}

impl Session<'_> {
    /// `trace` gives the draws their numbers and names. It may be any version of the one that is replayed.
    pub fn pixel(&mut self, trace: &Trace, subject: Subject, pixel: [u32; 2]) -> Result<PixelHistory> {
        let read = move |player: &mut Player<'_>, _| {
            player.descriptor_memory.check_stores(&player.device, &player.memory);
            let target = match subject {
                Subject::Frame { presented: Some(image), .. } => player.presented(image)?,
                _ => player.targets.last()?,
            };
            let (surface, frame) =
                (Surface::of(&target.view, &player.objects)?, player.device.running.get().frame);
            Ok((frame, readback::pixel(player, target, pixel)?, player.log.draws_to(surface, pixel, frame)))
        };
        let (frame, colour, stretches) = self.run(subject.place(), Stop::default(), true, read)?;
        let mut history = PixelHistory { frame, colour, writes: Vec::new(), unsure: Vec::new() };
        let mut walker = trace.walk_from(trace.start_of_frame(frame)?)?;
        for stretches in stretches.chunk_by(|a, b| a.batch == b.batch) {
            let Stretch { submit, draws, .. } = &stretches[stretches.len() - 1];
            let (submit, index) = (*submit, draws.end - 1);
            let stop = Stop::searching(Search::new(pixel, stretches.to_vec()));
            let covering = self.run(DrawPlace { submit, index }, stop, true, Search::finish)?;
            let mut last: Option<(usize, [u8; 3])> = None;
            for draw in covering {
                let (place, surface) =
                    (DrawPlace { submit, index: draw.index }, stretches[draw.stretch].surface);
                let mut colour = |stop| self.colour(place, stop, surface, pixel);
                // Nothing but a draw can change the pixel within a stretch.
                let before = match last.filter(|last| last.0 == draw.stretch) {
                    Some((_, known)) => known,
                    None => colour(Stop::default().before_the_draw())?,
                };
                let after = colour(Stop::default())?;
                last = Some((draw.stretch, after));
                let (write, tests) = describe(trace, &mut walker, place, [before, after])?;
                // On a colour that is far from this one, any sample that the draw writes shows.
                let wipe =
                    Wipe { surface: Some(surface), colour: before.map(|it| if it < 128 { 255 } else { 0 }) };
                if before != after
                    || is_counted_exactly(&draw, tests)
                    || colour(Stop::wiping(wipe).before_the_draw())? != colour(Stop::wiping(wipe))?
                {
                    history.writes.push(write);
                } else if draw.blends {
                    history.unsure.push(write.command);
                }
            }
        }
        Ok(history)
    }

    fn colour(&mut self, draw: DrawPlace, stop: Stop, surface: Surface, pixel: [u32; 2]) -> Result<[u8; 3]> {
        self.run(draw, stop, true, move |player, stop| {
            let target = stop.slots.iter().find_map(|slot| slot.showing(surface, &player.objects));
            readback::pixel(
                player,
                target.ok_or(Error::Damaged("a draw's target changes between runs"))?,
                pixel,
            )
        })
    }
}

/// Whether each sample that a query counts for the draw is also written to the pixel.
fn is_counted_exactly(draw: &Covering, tests: FragmentTests) -> bool {
    !(draw.has_layers || tests.are_early && (tests.may_discard || draw.has_alpha_to_coverage))
}

/// Walks on to a draw. Batches may run in another order than they were submitted in, so it may have to go back.
fn describe(
    trace: &Trace,
    walker: &mut pcreplay_analysis::Walker,
    place: DrawPlace,
    [before, after]: [[u8; 3]; 2],
) -> Result<(PixelWrite, FragmentTests)> {
    for _ in 0..2 {
        while let Some(step) = walker.step()? {
            let Some(draw) = step.draw().filter(|draw| DrawPlace::of(draw) >= place) else { continue };
            if DrawPlace::of(&draw) != place {
                break;
            }
            let site = step.site();
            let line = site
                .as_ref()
                .and_then(|site| site.frame().source.as_ref())
                .map(pcreplay_analysis::short_place);
            let (pipeline, label, line) = (draw.describe_pipeline(), step.label(), line.unwrap_or_default());
            let write =
                PixelWrite { command: step.number, draw: draw.number, pipeline, label, line, before, after };
            return Ok((write, draw.fragment_tests()));
        }
        *walker = trace.walk();
    }
    Err(Error::Damaged("a draw is missing from the light trace"))
}
