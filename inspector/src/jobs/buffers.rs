//! Reads the buffers that a draw uses, and those that addresses in them lead to.

use super::protocol::{Answer, Question, Request};
use super::renderer::Replayer;
use super::{Cancel, Task, Workers};
use crate::model::{Contents, LoadedBuffer};
use anyhow::{Context, Result, bail};
use pcreplay_analysis::{DrawBuffers, ReadBuffer, Trace, UsedBuffer};

/// One draw, in the trace that is shown and in its original if that is another.
#[derive(Clone, PartialEq)]
pub struct Subject {
    pub shown: Request,
    pub original: Option<Request>,
}

/// Reads all that the draw's shaders name.
pub fn read_all(workers: &mut Workers, trace: Trace, subject: Subject) -> Task<Contents> {
    let replayer = workers.replayer();
    Task::start(workers, move |cancel| {
        let all = DrawBuffers::at(&trace, subject.shown.command)?.context("This command is no draw.")?;
        let (buffers, cautions) = read(&replayer, &subject, all.buffers.clone(), all.may_store, cancel)?;
        Ok(Contents { command: subject.shown.command, all, buffers, cautions })
    })
}

/// Reads some more of the same draw.
pub fn read_more(
    workers: &mut Workers,
    subject: Subject,
    wanted: Vec<UsedBuffer>,
    may_store: bool,
) -> Task<Vec<LoadedBuffer>> {
    let replayer = workers.replayer();
    Task::start(workers, move |cancel| Ok(read(&replayer, &subject, wanted, may_store, cancel)?.0))
}

fn read(
    replayer: &Replayer,
    subject: &Subject,
    buffers: Vec<UsedBuffer>,
    may_store: bool,
    cancel: &Cancel,
) -> Result<(Vec<LoadedBuffer>, Vec<String>)> {
    let requests = ReadBuffer::requests(&buffers);
    let ask = |draw: &Request| {
        if requests.is_empty() {
            return Ok(Default::default());
        }
        let question = Question::Buffers { requests: requests.clone(), may_store };
        let (Answer::Buffers(found), cautions) =
            replayer.ask(&Request { question, ..draw.clone() }, cancel)?
        else {
            bail!("the replay has answered another question");
        };
        Ok((found, cautions))
    };
    // The replay is left with the trace that is shown.
    let original = subject.original.as_ref().map(ask).transpose()?;
    let (found, cautions) = ask(&subject.shown)?;
    let mut read = ReadBuffer::all(buffers, found);
    original.into_iter().for_each(|original| ReadBuffer::add_originals(&mut read, original.0));
    Ok((read.into_iter().map(LoadedBuffer::new).collect(), cautions))
}
