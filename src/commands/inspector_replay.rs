//! The hidden subcommand that replays single draws for as long as the inspector asks about them.

use super::replay_draws::last_draw;
use anyhow::Result;
use pcreplay_analysis::Trace;
use pcreplay_frame_replayer::{Error, Replay, Session, Subject};
use pcreplay_inspector::{Answer, Question, Reply, Request, inherited_socket};
use pcreplay_replayer::{Options, Vulkan};
use std::io::{BufRead, stdin};
use std::mem::ManuallyDrop;

/// Once the inspector has stepped on from one frame to the next, replay gets ready for this many more submits.
const SUBMITS_AHEAD: u64 = 256;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    device: Option<String>,
}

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
fn next_request() -> Result<Option<Request>> {
    Ok(stdin().lock().lines().next().transpose()?.map(|line| serde_json::from_str(&line)).transpose()?)
}

pub fn run(args: &Args) -> Result<()> {
    let Some(first) = next_request()? else { return Ok(()) };
    let trace = Trace::open(&first.trace)?;
    // Never dropped: that would wait for a device that has hung, and the process is about to end.
    let vulkan = ManuallyDrop::new(Vulkan::load(&[])?);
    let (gpu, patience) = (vulkan.pick_for(&trace, args.device.as_deref())?, Options::default().patience);
    let replay = Replay { reader: trace.reader(), vulkan: &vulkan, gpu: &gpu, patience, caution: &|_| {} };
    replay.session(|session| serve(session, trace.clone(), first))?
}

fn serve(session: &mut Session<'_>, mut trace: Trace, mut request: Request) -> Result<()> {
    let (mut socket, mut last_frame_end) = (inherited_socket()?, None);
    loop {
        let draw = last_draw(&trace, request.command)?.place;
        let frame_end = last_drawing_submit(&trace, request.command)?.unwrap_or_default();
        let goes_on = last_frame_end.replace(frame_end).is_some_and(|last| last < frame_end);
        session.expect_until(frame_end.saturating_add(if goes_on { SUBMITS_AHEAD } else { 0 }));
        let answer = match &request.question {
            &Question::Picture { marks_draw } => {
                session.picture(draw, marks_draw, true).map(Answer::of_picture)
            }
            &Question::Pixel(pixel) => session.pixel(&trace, Subject::After(draw), pixel).map(Answer::Pixel),
            Question::Buffers { requests, may_store } => {
                session.buffers(draw, requests, *may_store).map(Answer::Buffers)
            }
        };
        if matches!(answer, Err(Error::Ended)) {
            return Ok(());
        }
        Reply { answer: answer.map_err(|error| error.to_string()), cautions: session.cautions() }
            .send(&mut socket)?;
        let Some(next) = next_request()? else { return Ok(()) };
        // A capture that is still running may have added the command.
        if next.trace != request.trace || next.command >= trace.commands() {
            trace = Trace::open(&next.trace)?;
            session.switch_to(trace.reader().clone());
        }
        request = next;
    }
}
