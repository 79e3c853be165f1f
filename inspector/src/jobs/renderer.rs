//! The child process that replays frames for the inspector. It stays alive, so that the next answer in a frame comes quickly.

use super::Cancel;
use super::protocol::{Answer, Reply, Request};
use super::task::failure_of;
use crate::os;
use anyhow::{Context, Result, anyhow, ensure};
use pcreplay_analysis::printable;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// A task's way to the one renderer that all share.
pub struct Replayer {
    slot: Arc<Mutex<Option<Renderer>>>,
    command: Box<dyn Fn() -> Command + Send>,
}

impl Replayer {
    /// `command` starts a renderer.
    pub fn new(slot: Arc<Mutex<Option<Renderer>>>, command: impl Fn() -> Command + Send + 'static) -> Self {
        Self { slot, command: Box::new(command) }
    }

    /// The answer, and the reasons why it may not be the program's. Those are safe to print.
    pub fn ask(&self, request: &Request, cancel: &Cancel) -> Result<(Answer, Vec<String>)> {
        let mut slot = self.slot.lock().unwrap_or_else(PoisonError::into_inner);
        ensure!(!cancel.is_set(), "cancelled");
        // One that is on its way to another submit may take seconds, and is of no use if that is a later one.
        slot.take_if(|it| it.unanswered.is_some_and(|submit| submit > request.submit));
        if slot.is_none() {
            cancel.settle()?;
        }
        let renderer = slot.take().map_or_else(|| Renderer::start((self.command)()), Ok)?;
        let answered = slot.insert(renderer).ask(request, cancel);
        slot.take_if(|_| answered.is_err() && !cancel.is_set());
        let Reply { answer, cautions } = answered?;
        Ok((answer.map_err(|cause| anyhow!(cause))?, cautions.iter().map(|text| printable(text)).collect()))
    }
}

pub struct Renderer {
    child: Child,
    socket: os::Socket,
    errors: File,
    received: Vec<u8>,
    /// The submit of a request whose reply has not been taken.
    unanswered: Option<u64>,
}

impl Drop for Renderer {
    fn drop(&mut self) {
        // It leaves when the socket closes, and stores its pipeline cache on the way, unless it is busy.
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
        for _ in 0..if self.unanswered.is_none() { 100 } else { 0 } {
            if !matches!(self.child.try_wait(), Ok(None)) {
                return;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Renderer {
    fn start(mut command: Command) -> Result<Self> {
        let (socket, errors) = (os::socket_to(&mut command)?, tempfile::tempfile()?);
        socket.set_read_timeout(Some(Duration::from_millis(5)))?;
        command.stdout(errors.try_clone()?).stderr(errors.try_clone()?);
        let child = command.spawn().context("can't start pcreplay")?;
        Ok(Self { child, socket, errors, received: Vec::new(), unanswered: None })
    }

    fn ask(&mut self, request: &Request, cancel: &Cancel) -> Result<Reply> {
        if self.unanswered.is_some() {
            drop(self.take_reply(cancel)?);
        }
        ensure!(!cancel.is_set(), "cancelled");
        // If the renderer has ended, the reply tells why.
        let _ = self.socket.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes());
        self.unanswered = Some(request.submit);
        self.take_reply(cancel)
    }

    fn take_reply(&mut self, cancel: &Cancel) -> Result<Reply> {
        loop {
            if let Some(reply) = Reply::take(&mut self.received)? {
                self.unanswered = None;
                return Ok(reply);
            }
            self.receive(cancel)?;
        }
    }

    fn receive(&mut self, cancel: &Cancel) -> Result<()> {
        ensure!(!cancel.is_set(), "cancelled");
        let mut piece = [0; 1 << 16];
        match self.socket.read(&mut piece) {
            Ok(length @ 1..) => self.received.extend_from_slice(&piece[..length]),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => return Err(failure_of(self.child.wait()?, &mut self.errors)),
        }
        Ok(())
    }
}
