//! Writes a trace.

use crate::chunk::{self, ChunkHeader};
use crate::recording::Stored;
use crate::{
    Block, ChunkKind, CodeId, DeviceId, Event, Header, Recording, SiteId, StoredRecording, Submit, Totals,
    limits, serial, sites,
};
use std::io::{self, Write};
use std::sync::{Arc, PoisonError};

/// Once the output has been started, no more than about this much waits in memory.
const FLUSH_BYTES: usize = 256 << 10;
/// An events chunk ends at about this size, so that a reader's step through one stays short.
const EVENTS_BYTES: usize = 16 << 10;

/// A submit, as [`Writer::submit`] takes it. The fields are those of [`Submit`].
pub struct Submission<'a> {
    /// Its place among all submits, from 1.
    pub number: u64,
    pub frame: u64,
    pub device: DeviceId,
    /// The queue's number.
    pub queue: u32,
    /// The queue's open debug labels.
    pub label: &'a str,
    /// What its command buffers hold.
    pub recordings: &'a [Arc<Recording>],
}

/// Writes a trace and numbers its commands.
///
/// Nothing reaches the output before [`start`](Self::start) or the first flush, so that a run which
/// submits nothing leaves no file.
pub struct Writer<W: Write> {
    output: W,
    started: bool,
    pending: Vec<u8>,
    /// The offset of the end of `pending`.
    offset: u64,
    events: Vec<u8>,
    event_count: u64,
    /// The first number of those events.
    first_event: u64,
    sites: Vec<u8>,
    site_count: u64,
    next_command: u64,
    next_draw: u64,
    /// The offset after the last end chunk.
    ended_at: u64,
    /// How many writers came before it with the same recordings.
    generation: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W, header: Header) -> Self {
        Self { pending: header.to_bytes(), ..Self::after(output, Header::BYTES as u64) }
    }

    /// A writer that adds site records to a trace whose last chunk ends at `offset`.
    pub fn after(output: W, offset: u64) -> Self {
        let (started, pending, events, event_count, first_event, sites, site_count) = Default::default();
        let (next_command, next_draw, ended_at, generation) = Default::default();
        Self {
            output,
            started,
            pending,
            offset,
            events,
            event_count,
            first_event,
            sites,
            site_count,
            next_command,
            next_draw,
            ended_at,
            generation,
        }
    }

    /// Lets what is written reach the output from now on.
    pub fn start(&mut self) {
        self.started = true;
    }

    /// Whether anything may have reached the output.
    pub fn is_started(&self) -> bool {
        self.started
    }

    pub fn event(&mut self, event: &Event) -> io::Result<()> {
        self.event_from(SiteId::NONE, event)
    }

    /// Adds an event that came from `site`.
    pub fn event_from(&mut self, site: SiteId, event: &Event) -> io::Result<()> {
        if self.event_count == 0 {
            self.first_event = self.next_command;
        }
        serial::append(&mut self.events, &(site, event));
        event.take_number(&mut self.next_command);
        self.event_count += 1;
        if self.events.len() >= EVENTS_BYTES { self.close_events() } else { Ok(()) }
    }

    /// Adds a site record, ahead of the events and submits that use it.
    pub fn site_record(&mut self, record: &sites::Record) -> io::Result<()> {
        serial::append(&mut self.sites, record);
        self.site_count += 1;
        if self.sites.len() >= EVENTS_BYTES { self.close_sites() } else { Ok(()) }
    }

    /// Adds a SPIR-V binary, ahead of the events that use it.
    pub fn code(&mut self, id: CodeId, spirv: &[u8]) -> io::Result<()> {
        self.packed_code(&self.pack_code(id, spirv))
    }

    /// The payload of a SPIR-V chunk.
    pub fn pack_code(&self, id: CodeId, spirv: &[u8]) -> Vec<u8> {
        let (declarations, functions) = spirv.split_at(declaration_bytes(spirv));
        let [first, second] = [declarations, functions].map(lz4_flex::compress_prepend_size);
        [&id.0.to_le_bytes(), chunk::PACKED, &(first.len() as u32).to_le_bytes(), &first[..], &second]
            .concat()
    }

    /// Adds such a payload.
    pub fn packed_code(&mut self, payload: &[u8]) -> io::Result<()> {
        self.opaque(ChunkKind::CODE, payload)
    }

    /// Starts, as a writer that gets the same recordings as `earlier` does.
    pub fn follow(&mut self, earlier: &Self) {
        (self.generation, self.started) = (earlier.generation + 1, true);
    }

    pub fn output_mut(&mut self) -> &mut W {
        &mut self.output
    }

    /// Adds a chunk whose payload this crate doesn't interpret, such as a full trace's calls.
    pub fn opaque(&mut self, kind: ChunkKind, bytes: &[u8]) -> io::Result<()> {
        self.chunk(kind, |payload| payload.extend_from_slice(bytes))?;
        Ok(())
    }

    /// Adds a submit, after those of its recordings that are new.
    pub fn submit(&mut self, submission: &Submission<'_>) -> io::Result<()> {
        self.start();
        self.close_events()?;
        let submit = Submit {
            command: self.next_command,
            first_draw: self.next_draw,
            number: submission.number,
            frame: submission.frame,
            device: submission.device,
            queue: submission.queue,
            label: submission.label.to_owned(),
            recordings: self.recordings(submission.recordings)?,
        };
        let totals = submit.totals();
        self.next_command = self.next_command.saturating_add(totals.commands);
        self.next_draw = self.next_draw.saturating_add(totals.draws);
        self.chunk(ChunkKind::SUBMIT, |payload| serial::append(payload, &submit))?;
        Ok(())
    }

    /// Hands all that was added to the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.start();
        self.close_events()?;
        self.write_pending()?;
        self.output.flush()
    }

    /// Marks the trace as complete, and flushes. Adding more makes it incomplete until the next call.
    pub fn finish(&mut self) -> io::Result<()> {
        self.close_events()?;
        if self.ended_at != self.offset {
            self.chunk(ChunkKind::END, |_| {})?;
            self.ended_at = self.offset;
        }
        self.flush()
    }

    /// The output, without flushing.
    pub fn into_output(self) -> W {
        self.output
    }

    fn recordings(&mut self, recordings: &[Arc<Recording>]) -> io::Result<Vec<(u64, Totals)>> {
        recordings.iter().map(|recording| self.recording(recording)).collect()
    }

    fn recording(&mut self, recording: &Recording) -> io::Result<(u64, Totals)> {
        let (generation, places) =
            (self.generation, || recording.stored.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(stored) =
            places()[generation as usize % 2].filter(|stored| stored.generation == generation)
        {
            return Ok((stored.offset, stored.totals));
        }
        let secondaries = self.recordings(&recording.secondaries)?;
        let blocks = (recording.encoder.blocks())
            .map(|block| self.chunk(ChunkKind::BLOCK, |payload| payload.extend_from_slice(block)).map(Block))
            .collect::<io::Result<_>>()?;
        let stored = StoredRecording { origin: recording.origin, own: recording.own(), blocks, secondaries };
        let offset = self.chunk(ChunkKind::RECORDING, |payload| serial::append(payload, &stored))?;
        places()[generation as usize % 2] = Some(Stored { generation, offset, totals: stored.totals() });
        Ok((offset, stored.totals()))
    }

    fn close_sites(&mut self) -> io::Result<()> {
        if self.site_count > 0 {
            // The same bytes as a serialized list.
            let (count, records) = (std::mem::take(&mut self.site_count), std::mem::take(&mut self.sites));
            self.chunk(ChunkKind::SITES, |payload| {
                serial::append(payload, &count);
                payload.extend(records);
            })?;
        }
        Ok(())
    }

    fn close_events(&mut self) -> io::Result<()> {
        self.close_sites()?;
        if self.event_count == 0 {
            return Ok(());
        }
        let lead = (self.first_event, std::mem::take(&mut self.event_count));
        let mut events = std::mem::take(&mut self.events);
        self.chunk(ChunkKind::EVENTS, |payload| {
            serial::append(payload, &lead);
            payload.append(&mut events);
        })?;
        self.events = events;
        Ok(())
    }

    /// Adds a chunk, and returns its offset.
    fn chunk(&mut self, kind: ChunkKind, fill: impl FnOnce(&mut Vec<u8>)) -> io::Result<u64> {
        let start = self.pending.len();
        self.pending.extend([0; ChunkHeader::BYTES]);
        fill(&mut self.pending);
        let (header_bytes, payload) = self.pending[start..].split_at_mut(ChunkHeader::BYTES);
        if payload.len() > limits::CHUNK_BYTES as usize {
            self.pending.truncate(start);
            return Err(io::Error::other(format!(
                "a chunk is past the limit of {} bytes",
                limits::CHUNK_BYTES
            )));
        }
        let length = payload.len() as u32;
        let header = ChunkHeader { offset: self.offset, kind, length, payload_crc: crc32fast::hash(payload) };
        header_bytes.copy_from_slice(&header.to_bytes());
        self.offset = header.end();
        if self.started && self.pending.len() >= FLUSH_BYTES {
            self.write_pending()?;
        }
        Ok(header.offset)
    }

    fn write_pending(&mut self) -> io::Result<()> {
        let written = self.output.write_all(&self.pending);
        self.pending.clear();
        self.pending.shrink_to(4 * FLUSH_BYTES);
        written
    }
}

/// How long a SPIR-V module is up to and with its first `OpFunction`. Many readers need no more.
fn declaration_bytes(spirv: &[u8]) -> usize {
    const HEADER_BYTES: usize = 20;
    const OP_FUNCTION: u16 = 54;
    let mut at = HEADER_BYTES;
    while let Some(&[op_low, op_high, count_low, count_high]) = spirv.get(at..).and_then(<[u8]>::first_chunk)
    {
        at += 4 * usize::from(u16::from_le_bytes([count_low, count_high]).max(1));
        if u16::from_le_bytes([op_low, op_high]) == OP_FUNCTION {
            break;
        }
    }
    at.min(spirv.len())
}
