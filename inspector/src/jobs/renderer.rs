//! The child process that draws the inspector's pictures. It stays alive, so that the next picture in a frame comes quickly.
//!
//! Its standard input is a socket. Each request there is a line of JSON, and so is each reply, which the pixels follow.

use super::Cancel;
use super::task::failure_of;
use crate::os;
use anyhow::{Context, Result, anyhow, ensure};
use image::{DynamicImage, RgbImage};
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::process::{Child, Command};
use std::time::Duration;

/// The subcommand that must answer the requests: `pcreplay inspector-pictures [--device=DEVICE]`.
pub const PICTURES_COMMAND: &str = "inspector-pictures";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PictureRequest {
    pub trace: OsString,
    pub command: u64,
    pub marks_draw: bool,
    /// The number of the command's submit.
    pub submit: u64,
}

#[derive(Serialize, Deserialize)]
pub struct PictureReply {
    /// The width and height, or why there is no picture.
    pub size: Result<[u32; 2], String>,
    /// Why it may not be the program's.
    pub cautions: Vec<String>,
}

pub struct Rendered {
    pub image: DynamicImage,
    pub cautions: Vec<String>,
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

    /// Draws with the renderer in `slot`, or with a new one that `command` starts.
    pub fn render(
        slot: &mut Option<Self>,
        command: Command,
        request: &PictureRequest,
        cancel: &Cancel,
    ) -> Result<Rendered> {
        // One that is on its way to another submit may take seconds, and is of no use if that is a later one.
        slot.take_if(|it| it.unanswered.is_some_and(|submit| submit > request.submit));
        if slot.is_none() {
            cancel.settle()?;
        }
        let renderer = slot.take().map_or_else(|| Self::start(command), Ok)?;
        let answered = slot.insert(renderer).ask(request, cancel);
        slot.take_if(|_| answered.is_err() && !cancel.is_set());
        answered?
    }

    /// The outer error is the renderer's, and the inner one the picture's.
    fn ask(&mut self, request: &PictureRequest, cancel: &Cancel) -> Result<Result<Rendered>> {
        if self.unanswered.is_some() {
            drop(self.take_reply(cancel)?);
        }
        ensure!(!cancel.is_set(), "cancelled");
        // If the renderer has ended, the reply tells why.
        let _ = self.socket.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes());
        self.unanswered = Some(request.submit);
        self.take_reply(cancel)
    }

    fn take_reply(&mut self, cancel: &Cancel) -> Result<Result<Rendered>> {
        let line = loop {
            match self.received.iter().position(|&byte| byte == b'\n') {
                Some(end) => break end + 1,
                None => self.receive(cancel)?,
            }
        };
        let PictureReply { size, cautions } = serde_json::from_slice(&self.received[..line])?;
        let end = line + size.as_ref().map_or(0, |&[width, height]| 3 * width as usize * height as usize);
        while self.received.len() < end {
            self.receive(cancel)?;
        }
        let pixels = self.received.drain(..end).as_slice()[line..].to_vec();
        self.unanswered = None;
        let image = size.map_err(|cause| anyhow!(cause)).and_then(|[width, height]| {
            RgbImage::from_raw(width, height, pixels).context("the picture is too large")
        });
        Ok(image.map(|image| Rendered { image: image.into(), cautions }))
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
