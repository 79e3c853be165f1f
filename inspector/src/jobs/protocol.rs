//! What the inspector asks of the child process that replays frames, and what that answers.
//!
//! The child's standard input is a socket. Each request there is a line of JSON. Each reply is its length and then bincode.

use anyhow::Result;
use bytes::Bytes;
use pcreplay_analysis::{BufferRequest, FoundBuffer};
use pcreplay_frame_replayer::{Picture, PixelHistory};
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::io::Write;

/// The subcommand that must answer the requests: `pcreplay inspector-replay [--device=DEVICE]`.
pub const REPLAY_COMMAND: &str = "inspector-replay";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub trace: OsString,
    /// The draw that it is about, and the command of that one's submit.
    pub command: u64,
    pub submit: u64,
    pub question: Question,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Question {
    Picture { marks_draw: bool },
    Pixel([u32; 2]),
    Buffers { requests: Vec<BufferRequest>, may_store: bool },
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Picture { size: [u32; 2], pixels: Bytes },
    Pixel(PixelHistory),
    Buffers(Vec<FoundBuffer>),
}

impl Answer {
    pub fn of_picture(picture: Picture) -> Self {
        Self::Picture {
            size: [picture.width, picture.height],
            pixels: picture.pixels.into_flattened().into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Reply {
    pub answer: Result<Answer, String>,
    /// Why it may not be the program's.
    pub cautions: Vec<String>,
}

impl Reply {
    pub fn send(&self, socket: &mut impl Write) -> Result<()> {
        let bytes = bincode::serde::encode_to_vec(self, bincode::config::standard())?;
        socket.write_all(&(bytes.len() as u64).to_le_bytes())?;
        Ok(socket.write_all(&bytes)?)
    }

    /// Takes the first reply out of what has been received, once all of it is there.
    pub(super) fn take(received: &mut Vec<u8>) -> Result<Option<Self>> {
        let whole = received
            .split_first_chunk()
            .and_then(|(&length, rest)| rest.get(..u64::from_le_bytes(length) as usize));
        let Some(bytes) = whole else { return Ok(None) };
        let (reply, length) = bincode::serde::borrow_decode_from_slice(bytes, bincode::config::standard())?;
        *received = received.split_off(size_of::<u64>() + length);
        Ok(Some(reply))
    }
}
