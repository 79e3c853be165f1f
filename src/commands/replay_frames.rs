//! Frame replay of a full trace: to a window, to files, or to nowhere.

use super::replay_probe::Args;
use crate::output::{self, BOLD, Status, remark, shown};
use crate::traces;
use anyhow::{Context, Result};
use pcreplay_analysis::{Summary, Trace, count_of};
use pcreplay_formats::Frames;
use pcreplay_frame_replayer::{Error, Picture, Replay, Window};
use pcreplay_replayer::{Options, Vulkan};
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

/// Runs `work` on the device that the flags ask for, and gives that device's name too.
pub fn on_device<T>(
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

pub fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("can't make {}", shown(folder)))
}

pub fn save(picture: &Picture, folder: &Path) -> Result<std::path::PathBuf> {
    picture
        .save_in(folder)
        .with_context(|| format!("can't write frame {} in {}", picture.frame, shown(folder)))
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
    if folder.is_some() && saved == 0 {
        remark(
            "no frame has a picture; for what a dispatch wrote, use --until COMMAND --buffers, or B in the inspector",
        );
    }
    Ok(args.policy.status(&summary))
}
