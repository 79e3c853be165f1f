//! The hidden subcommand that draws pictures for as long as the inspector asks for them.

use super::replay_frames::last_draw;
use anyhow::Result;
use pcreplay_analysis::Trace;
use pcreplay_frame_replayer::{Picture, Replay, Shot};
use pcreplay_inspector::{PictureReply, PictureRequest, inherited_socket};
use pcreplay_replayer::{Options, Vulkan};
use std::cell::RefCell;
use std::ffi::OsString;
use std::io::{BufRead, Write, stdin};
use std::mem::ManuallyDrop;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    device: Option<String>,
}

/// The trace that was last asked for, and its path.
type Open = Option<(OsString, Trace)>;

/// The last submit with draws in the frame of `command`, from that command on.
fn last_drawing_submit(trace: &Trace, command: u64) -> Result<Option<u64>> {
    let (mut walker, mut frame, mut last) = (trace.walk_from(command)?, None, None);
    while let Some(step) = walker.step()?.filter(|step| step.frame == *frame.get_or_insert(step.frame)) {
        last = step.submit.filter(|submit| submit.totals().draws > 0).map(|submit| submit.number).or(last);
        walker.skip_submit();
    }
    Ok(last)
}

/// `None` once the inspector has gone.
fn next_shot(open: &mut Open) -> Result<Option<Shot>> {
    let Some(line) = stdin().lock().lines().next().transpose()? else { return Ok(None) };
    let PictureRequest { trace: path, command, marks_draw, .. } = serde_json::from_str(&line)?;
    // A capture that is still running may have added the command.
    let known = open.take().filter(|(known, trace)| *known == path && command < trace.commands());
    let is_new = known.is_none();
    let (_, trace) = open.insert(known.map_or_else(|| Trace::open(&path).map(|trace| (path, trace)), Ok)?);
    let draw = last_draw(trace, command)?;
    let last_submit = last_drawing_submit(trace, command)?.unwrap_or(draw.submit);
    Ok(Some(Shot {
        draw,
        mark: marks_draw,
        is_followed: true,
        last_submit,
        edited: is_new.then(|| trace.reader().clone()),
    }))
}

pub fn run(args: &Args) -> Result<()> {
    let (mut socket, mut open) = (inherited_socket()?, None);
    let Some((first, (_, trace))) = next_shot(&mut open)?.zip(open.clone()) else { return Ok(()) };
    // Never dropped: that would wait for a device that has hung, and the process is about to end.
    let vulkan = ManuallyDrop::new(Vulkan::load(&[])?);
    let (gpu, cautions) = (vulkan.pick_for(&trace, args.device.as_deref())?, RefCell::new(Vec::new()));
    let caution = &|text: &str| cautions.borrow_mut().push(text.to_owned());
    let mut exchange = |picture: pcreplay_frame_replayer::Result<Picture>| {
        let size = picture.as_ref().map(|it| [it.width, it.height]).map_err(ToString::to_string);
        let reply = serde_json::to_string(&PictureReply { size, cautions: cautions.borrow().clone() })?;
        socket.write_all(format!("{reply}\n").as_bytes())?;
        socket.write_all(picture.as_ref().map_or(&[], |it| it.pixels.as_flattened()))?;
        next_shot(&mut open)
    };
    let (replay, mut failure) = (
        Replay {
            reader: trace.reader(),
            vulkan: &vulkan,
            gpu: &gpu,
            patience: Options::default().patience,
            caution,
        },
        None,
    );
    replay.shots(first, |picture| exchange(picture).map_err(|error| failure = Some(error)).ok()?)?;
    failure.map_or(Ok(()), Err)
}
