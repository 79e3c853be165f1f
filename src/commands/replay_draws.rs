//! Frame replay of single draws: the picture after each, the draws behind a pixel, and the buffers that each uses.

use super::replay_frames::{make_folder, on_device, save};
use super::replay_probe::Args;
use crate::output::{self, Status, remark, shown};
use crate::reports::{buffers, pixel};
use crate::traces;
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::{DrawBuffers, ReadBuffer, Trace, UsedBuffer};
use pcreplay_formats::{BindPoint, Frames};
use pcreplay_frame_replayer::{DrawPlace, Picture, Session, Subject};
use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The most addresses inside a draw's buffers that are followed.
const MOST_FOLLOWED: usize = 64;

/// What is asked of each draw.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub screenshots: Option<&'a Path>,
    pub mark: bool,
    pub pixel: Option<[u32; 2]>,
    pub buffers: bool,
}

/// An executed draw, with its numbers.
#[derive(Clone, Copy)]
pub struct Draw {
    pub command: u64,
    pub number: u64,
    pub place: DrawPlace,
}

/// The last draw at or before `command`.
pub fn last_draw(trace: &Trace, command: u64) -> Result<Draw> {
    ensure!(command < trace.commands(), "the trace has no command {command}; it has {}", trace.commands());
    if let Some(draw) = draw_at(trace, command)? {
        return Ok(draw);
    }
    let (mut first, mut past) = (0, trace.totals().draws);
    while first < past {
        let middle = first.midpoint(past);
        match trace.command_of_draw(middle)? {
            Some(number) if number <= command => first = middle + 1,
            _ => past = middle,
        }
    }
    let number = first.checked_sub(1).map(|draw| trace.command_of_draw(draw)).transpose()?.flatten();
    let number = number.with_context(|| format!("nothing is drawn by command {command}"))?;
    draw_at(trace, number)?.context("that draw is in a damaged part of the trace")
}

/// `None` unless that command is a draw.
fn draw_at(trace: &Trace, command: u64) -> Result<Option<Draw>> {
    let mut walker = trace.walk_from(command)?;
    let draw = walker.step()?.filter(|step| step.number == command).and_then(|step| step.draw());
    Ok(draw.map(|draw| Draw { command, number: draw.number, place: DrawPlace::of(&draw) }))
}

/// `trace` is the one to replay, and `original` the same without its edits, if it has any. Numbers are the original's.
pub fn run(
    trace: &Trace,
    original: Option<&Trace>,
    args: &Args,
    draws: &BTreeMap<u64, Draw>,
    wanted: Wanted<'_>,
) -> Result<Status> {
    wanted.screenshots.map(make_folder).transpose()?;
    let ask = |session: &mut Session<'_>| {
        session.expect_until(draws.values().map(|draw| draw.place.submit).max().unwrap_or_default());
        let mut out = output::text();
        for (count, (&until, &draw)) in (1..).zip(draws) {
            if let Some(folder) = wanted.screenshots {
                let is_followed = count < draws.len() || wanted.pixel.is_some() || wanted.buffers;
                let picture =
                    session.picture(draw.place, wanted.mark, is_followed).context("can't draw the frames")?;
                let path = save_among(&picture, folder, Some(until).filter(|_| draws.len() > 1))?;
                output::ignore_closed_pipe(writeln!(out, "{}", shown(&path)).and_then(|()| out.flush()))?;
            }
            if let Some(place) = wanted.pixel {
                let history = session.pixel(original.unwrap_or(trace), Subject::After(draw.place), place)?;
                pixel::print(&mut out, &history, place, Some(until), &session.cautions(), args.json)?;
            }
            if wanted.buffers {
                if !args.json && (count > 1 || wanted.pixel.is_some()) {
                    writeln!(out)?;
                }
                let (all, read) = read_buffers(session, trace, original, draw)?;
                buffers::print(&mut out, draw.command, &all, &read, &session.cautions(), args.json)?;
            }
        }
        anyhow::Ok(output::ignore_closed_pipe(out.flush())?)
    };
    on_device(trace, args, |replay| replay.session(ask))?.0.map(|()| Status::FINE)
}

/// One picture is named for its frame, and each of several for its command too.
fn save_among(picture: &Picture, folder: &Path, command: Option<u64>) -> Result<PathBuf> {
    let Some(command) = command else { return save(picture, folder) };
    let path = folder.join(format!("frame-{}-command-{command}.png", picture.frame));
    picture.save_as(&path).with_context(|| format!("can't write {}", shown(&path))).map(|()| path)
}

/// Prints the draws behind a pixel of each frame's picture. With no frames given, it takes the last that draws.
pub fn pixel_of_frames(
    trace: &Trace,
    original: Option<&Trace>,
    args: &Args,
    place: [u32; 2],
) -> Result<Status> {
    traces::commands_of(trace, args.frames)?;
    let frames = args.frames.map_or_else(|| last_drawn_frame(trace), Ok)?;
    let subjects = Subject::of_frames(trace, frames)?;
    let last = subjects
        .last()
        .with_context(|| format!("no picture is finished in frames {frames}; name a draw with --until"))?;
    let ask = |session: &mut Session<'_>| {
        session.expect_until(last.place().submit);
        let mut out = output::text();
        for &subject in &subjects {
            let history = session.pixel(original.unwrap_or(trace), subject, place)?;
            pixel::print(&mut out, &history, place, None, &session.cautions(), args.json)?;
        }
        anyhow::Ok(out.flush()?)
    };
    on_device(trace, args, |replay| replay.session(ask))?.0.map(|()| Status::FINE)
}

fn last_drawn_frame(trace: &Trace) -> Result<Frames> {
    let (mut walker, mut last) = (trace.walk(), None);
    while let Some(step) = walker.step()? {
        if step.draw().is_some_and(|draw| draw.point == BindPoint::Graphics) {
            last = Some(Frames { first: step.frame, last: step.frame });
            walker.skip_submit();
        }
    }
    last.context("the trace draws no pixel; for what a dispatch wrote, use --until COMMAND --buffers")
}

/// A draw's buffers, and then those that addresses in them lead to.
fn read_buffers(
    session: &mut Session<'_>,
    trace: &Trace,
    original: Option<&Trace>,
    draw: Draw,
) -> Result<(DrawBuffers, Vec<ReadBuffer>)> {
    let command = trace.command_of_draw(draw.number)?;
    let all = command.map(|command| DrawBuffers::at(trace, command)).transpose()?.flatten();
    let all = all.context("that draw is in a damaged part of the trace")?;
    let (mut read, mut next, mut is_cut) = (Vec::<ReadBuffer>::new(), all.buffers.clone(), false);
    while !next.is_empty() {
        let first = read.len();
        let found = session.buffers(draw.place, &ReadBuffer::requests(&next), all.may_store)?;
        read.extend(ReadBuffer::all(std::mem::take(&mut next), found));
        for target in read[first..].iter().flat_map(|it| buffers::targets(it, &all)) {
            let is_known = |known: &UsedBuffer| {
                known.request.is_ok() && (&known.request, &known.name) == (&target.request, &target.name)
            };
            if read.iter().map(|it| &it.buffer).chain(&next).any(is_known) {
                continue;
            } else if read.len() + next.len() >= all.buffers.len() + MOST_FOLLOWED {
                is_cut = true;
                break;
            }
            next.push(target);
        }
    }
    if is_cut {
        remark(format_args!(
            "only the first {MOST_FOLLOWED} addresses inside the buffers are followed; the inspector opens any"
        ));
    }
    if let Some(original) = original {
        session.switch_to(original.reader().clone());
        let requests = ReadBuffer::requests(read.iter().map(|it| &it.buffer));
        ReadBuffer::add_originals(&mut read, session.buffers(draw.place, &requests, all.may_store)?);
        session.switch_to(trace.reader().clone());
    }
    Ok((all, read))
}
