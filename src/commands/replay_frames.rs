//! Frame replay of a full trace: to a window, to files, or to nowhere.

use super::replay_probe::Args;
use crate::output::{self, BOLD, Status, remark, shown};
use crate::traces;
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::{Summary, Trace, count_of};
use pcreplay_formats::Frames;
use pcreplay_frame_replayer::{DrawPlace, Error, Picture, Replay, Shot, Window};
use pcreplay_replayer::{Options, Vulkan};
use std::collections::BTreeMap;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

/// The last draw at or before `command`.
pub fn last_draw(trace: &Trace, command: u64) -> Result<DrawPlace> {
    ensure!(command < trace.commands(), "the trace has no command {command}; it has {}", trace.commands());
    if let Some(place) = draw_at(trace, command)? {
        return Ok(place);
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
fn draw_at(trace: &Trace, command: u64) -> Result<Option<DrawPlace>> {
    let mut walker = trace.walk_from(command)?;
    let draw = walker.step()?.filter(|step| step.number == command).and_then(|step| step.draw());
    Ok(draw.map(|draw| DrawPlace { submit: draw.submit.number, index: draw.number - draw.submit.first_draw }))
}

/// Runs `work` on the device that the flags ask for, and gives that device's name too.
fn on_device<T>(
    trace: &Trace,
    args: &Args,
    work: impl FnOnce(Replay<'_>) -> Result<T, Error>,
) -> Result<(T, String)> {
    let vulkan = Vulkan::load(&[])?;
    let gpu = vulkan.pick_for(trace, args.device.as_deref())?;
    let patience =
        args.timeout.map_or(Options::default().patience, |seconds| Duration::from_secs(seconds.into()));
    let caution = &|text: &str| remark(text);
    let done = work(Replay { reader: trace.reader(), vulkan: &vulkan, gpu: &gpu, patience, caution });
    if matches!(done, Err(Error::Hang { .. })) {
        // An instance can't be destroyed under a device that hangs.
        std::mem::forget(vulkan);
    }
    Ok((done.context("can't draw the frames")?, gpu.name))
}

fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("can't make {}", shown(folder)))
}

fn save(picture: &Picture, folder: &Path) -> Result<std::path::PathBuf> {
    picture
        .save_in(folder)
        .with_context(|| format!("can't write frame {} in {}", picture.frame, shown(folder)))
}

/// Writes the colour target as it stands after each draw. One picture is named for its frame, and several for their commands.
pub fn single_draws(
    trace: &Trace,
    args: &Args,
    draws: &BTreeMap<u64, DrawPlace>,
    mark: bool,
    folder: &Path,
) -> Result<Status> {
    make_folder(folder)?;
    let last_submit = draws.values().map(|draw| draw.submit).max().unwrap_or_default();
    let mut shots = (1..).zip(draws.values()).map(|(count, &draw)| Shot {
        draw,
        mark,
        is_followed: count < draws.len(),
        last_submit,
        edited: None,
    });
    let (first, mut commands, mut outcome) =
        (shots.next().context("--until needs a command")?, draws.keys(), Ok(()));
    let mut write = |picture: Result<Picture, Error>| {
        let (picture, command) =
            (picture.context("can't draw the frames")?, commands.next().filter(|_| draws.len() > 1));
        let path = match command {
            Some(command) => {
                let path = folder.join(format!("frame-{}-command-{command}.png", picture.frame));
                picture
                    .save_as(&path)
                    .with_context(|| format!("can't write {}", shown(&path)))
                    .map(|()| path)?
            }
            None => save(&picture, folder)?,
        };
        anyhow::Ok(output::ignore_closed_pipe(writeln!(std::io::stdout(), "{}", shown(&path)))?)
    };
    on_device(trace, args, |replay| {
        replay.shots(first, |picture| {
            outcome = write(picture);
            shots.next().filter(|_| outcome.is_ok())
        })
    })?;
    outcome.map(|()| Status::FINE)
}

fn window() -> Option<Window> {
    let opened = crate::os::has_display().then(Window::new)?;
    opened.inspect_err(|error| remark(format_args!("{error}; replaying without one"))).ok()
}

/// Prints the findings, and draws the frames.
pub fn run(path: &Path, trace: &Trace, args: &Args, folder: Option<&Path>) -> Result<Status> {
    // It fails if the trace has none of those frames.
    traces::commands_of(trace, args.frames)?;
    folder.map(make_folder).transpose()?;
    let frames = args.frames.unwrap_or(Frames::ALL);
    let summary = Summary::of_frames(trace, frames)?;
    traces::report_damage(path, summary.damage());
    let mut out = output::text();
    let printed = crate::reports::text::print(&mut out, trace, &summary, &args.policy);
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;

    let mut window = if folder.is_some() { None } else { window() };
    let (has_viewer, mut saved, mut failure) = (folder.is_some() || window.is_some(), 0, None);
    let mut view = |picture: Picture| {
        let flow = match (&mut window, folder) {
            (Some(window), _) => window.show(picture).map_err(anyhow::Error::from),
            (_, Some(folder)) => {
                save(&picture, folder).inspect(|_| saved += 1).map(|_| ControlFlow::Continue(()))
            }
            _ => Ok(ControlFlow::Continue(())),
        };
        flow.unwrap_or_else(|error| {
            failure = Some(error);
            ControlFlow::Break(())
        })
    };
    let (drawn, device) =
        on_device(trace, args, |replay| replay.frames(frames, has_viewer.then_some(&mut view)))?;
    failure.map_or(Ok(()), Err)?;
    window.map(Window::close).transpose()?;

    let files =
        folder.map(|folder| format!(", and wrote {} to {}", count_of(saved, "picture"), shown(folder)));
    let (drawn, files) = (count_of(drawn, "frame"), files.unwrap_or_default());
    let printed = writeln!(out, "Drew {drawn} on {BOLD}{device}{BOLD:#}{files}.");
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;
    Ok(args.policy.status(&summary))
}
