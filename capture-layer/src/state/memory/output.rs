//! Where the changes that are found in mapped memory go.

use super::pages::Copies;
use crate::os::Pins;
use pcreplay_calls::{Bytes, Id, PIECE_BYTES, Record};
use std::cell::OnceCell;

pub struct Output<'a> {
    pub copies: &'a mut Copies,
    pub record: &'a mut dyn FnMut(&Record<'_>),
    /// Whether a replay can use them. A shadow's changes have to reach the device in any case.
    pub is_wanted: bool,
    pub pins: &'a Pins,
    pub is_pinned: OnceCell<bool>,
}

impl Output<'_> {
    /// It asks the kernel only once.
    pub fn may_be_pinned(&self) -> bool {
        *self.is_pinned.get_or_init(|| self.pins.may_be_held())
    }
}

/// Joins changes that follow one another into one record.
pub struct Writes {
    memory: Id,
    offset: u64,
    bytes: Vec<u8>,
}

impl Writes {
    pub fn new(memory: Id) -> Self {
        Self { memory, offset: 0, bytes: Vec::new() }
    }

    pub fn add(&mut self, offset: u64, bytes: &[u8], output: &mut Output<'_>) {
        if self.offset + self.bytes.len() as u64 != offset || self.bytes.len() + bytes.len() > PIECE_BYTES {
            self.flush(output);
            self.offset = offset;
        }
        self.bytes.extend_from_slice(bytes);
    }

    pub fn flush(&mut self, output: &mut Output<'_>) {
        if !self.bytes.is_empty() {
            (output.record)(&Record::Write {
                memory: self.memory,
                offset: self.offset,
                bytes: Bytes(&self.bytes),
            });
            self.bytes.clear();
        }
    }
}
