//! Reads a trace, chunk by chunk, at any offset.

mod migration;

use crate::{
    Block, ChunkHeader, ChunkKind, CodeId, Decoder, Error, Events, Header, NumberedEvent, Result,
    StoredRecording, Submit, chunk, limits, open, serial, sites,
};
use bytes::Bytes;
use migration::Migration;
use serde::de::DeserializeOwned;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

/// How much is read at once, so that small chunks cost no system call each.
const WINDOW_BYTES: usize = 8 << 10;

/// What lies at an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// A chunk that the file holds whole.
    Chunk(ChunkHeader),
    /// No sound header. The next is at `resume`, or else that is the end of the file.
    Garbage {
        /// An offset in the file.
        resume: u64,
    },
    /// The end of the file, or a chunk that it cuts short.
    End,
}

/// An open trace. Clones are cheap, share the file, and may go to other threads.
#[derive(Clone)]
pub struct Reader {
    file: Option<Arc<File>>,
    length: u64,
    version: u32,
    header: Header,
    migration: Option<Migration>,
    window: Bytes,
    window_offset: u64,
}

impl Reader {
    pub const FIRST_CHUNK: u64 = Header::BYTES as u64;

    /// Opens a trace, which may be compressed with gzip or zstd.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let file = open::open(path.as_ref())?;
        Self::new(file.metadata()?.len(), Some(Arc::new(file)), Bytes::new())
    }

    /// Opens a trace that is in memory.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::new(bytes.len() as u64, None, bytes.into())
    }

    fn new(length: u64, file: Option<Arc<File>>, window: Bytes) -> Result<Self> {
        let mut reader = Self {
            file,
            length,
            version: 0,
            header: Header::new(false),
            migration: None,
            window,
            window_offset: 0,
        };
        (reader.version, reader.header) = Header::parse(reader.bytes(0, Header::BYTES)?)?;
        reader.migration = Migration::new(reader.version, &mut reader.header);
        Ok(reader)
    }

    pub fn format_version(&self) -> u32 {
        self.version
    }

    /// Whether it also holds what frame replay needs.
    pub fn is_full(&self) -> bool {
        self.header.is_full
    }

    pub fn header(&self) -> Header {
        self.header
    }

    /// Its length in bytes, when it was opened or last [refreshed](Self::refresh).
    pub fn length(&self) -> u64 {
        self.length
    }

    /// Takes in what a running capture has written since.
    pub fn refresh(&mut self) -> Result<()> {
        if let Some(file) = &self.file {
            self.length = file.metadata()?.len();
        }
        Ok(())
    }

    /// What lies at `offset`. It reads no payload.
    pub fn find(&mut self, offset: u64) -> Result<Found> {
        let bytes = self.bytes(offset, ChunkHeader::BYTES)?;
        if bytes.len() < ChunkHeader::BYTES {
            return Ok(Found::End);
        }
        match ChunkHeader::parse(bytes, offset) {
            Some(header) if header.length > limits::CHUNK_BYTES => {
                Err(Error::Limit { limit: limits::CHUNK_BYTES.into(), what: "bytes in one chunk" })
            }
            Some(header) if header.end() > self.length => Ok(Found::End),
            Some(header) => Ok(Found::Chunk(header)),
            None => Ok(Found::Garbage { resume: self.next_header(offset + 1)? }),
        }
    }

    /// A chunk's payload, once its CRC has been checked.
    pub fn payload(&mut self, header: &ChunkHeader) -> Result<Bytes> {
        let (offset, length) = (header.offset + ChunkHeader::BYTES as u64, header.length as usize);
        let bytes = self.bytes(offset, length)?;
        if bytes.len() != length || crc32fast::hash(bytes) != header.payload_crc {
            return Err(Error::Damaged { offset: header.offset, cause: "a chunk fails its CRC" });
        }
        let start = (offset - self.window_offset) as usize;
        Ok(self.window.slice(start..start + length))
    }

    pub fn events(&mut self, header: &ChunkHeader) -> Result<Events> {
        if let Some(migration) = self.migration.clone() {
            return migration.events(self, header);
        }
        let (first, stored): (u64, Vec<(_, crate::Event)>) = self.decode(header)?;
        let mut next = first;
        let events = stored.into_iter().map(|(site, event)| NumberedEvent {
            command: event.take_number(&mut next),
            site,
            event,
        });
        Ok(Events { events: events.collect(), commands: first..next })
    }

    pub fn submit(&mut self, header: &ChunkHeader) -> Result<Submit> {
        self.decode(header)
    }

    pub fn sites(&mut self, header: &ChunkHeader) -> Result<Vec<sites::Record>> {
        if self.migration.is_some() { Migration::sites(self, header) } else { self.decode(header) }
    }

    /// The bytes of a full trace's record in today's encoding. `bytes` start with the record, after its device.
    pub fn call_record<'a>(&self, bytes: &'a mut [u8]) -> &'a mut [u8] {
        let start = if self.migration.is_some() { Migration::call_record(bytes) } else { 0 };
        &mut bytes[start..]
    }

    pub fn code(&mut self, header: &ChunkHeader) -> Result<(CodeId, Bytes)> {
        self.unpack_code(header, true)
    }

    /// Its SPIR-V, but maybe without all that follows the first `OpFunction`.
    pub fn declarations(&mut self, header: &ChunkHeader) -> Result<Bytes> {
        self.unpack_code(header, false).map(|code| code.1)
    }

    /// Its id alone.
    pub fn code_id(&mut self, header: &ChunkHeader) -> Result<CodeId> {
        self.payload(header)?
            .first_chunk()
            .map(|id| CodeId(u32::from_le_bytes(*id)))
            .ok_or_else(|| malformed(header))
    }

    fn unpack_code(&mut self, header: &ChunkHeader, with_functions: bool) -> Result<(CodeId, Bytes)> {
        let payload = self.payload(header)?;
        let (id, rest) = payload.split_first_chunk().ok_or_else(|| malformed(header))?;
        let unpack_parts = |packed: &[u8]| {
            let (length, parts) = packed.split_first_chunk()?;
            let (declarations, functions) = parts.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            let mut spirv = unpack(declarations)?;
            spirv.extend(if with_functions { unpack(functions)? } else { Vec::new() });
            Some(spirv)
        };
        let spirv = (self.migration.as_ref().and_then(|_| Migration::plain_code(&payload)))
            .or_else(|| Some(unpack_parts(rest.strip_prefix(chunk::PACKED)?)?.into()))
            .ok_or_else(|| malformed(header))?;
        Ok((CodeId(u32::from_le_bytes(*id)), spirv))
    }

    pub fn recording(&mut self, offset: u64) -> Result<StoredRecording> {
        let header = self.expect(offset, ChunkKind::RECORDING)?;
        let recording: StoredRecording = self.decode(&header)?;
        // Pointing only backwards rules out cycles, and blocks in order rule out repeats.
        let sound = recording.secondaries.iter().all(|secondary| secondary.0 < offset)
            && recording.blocks.is_sorted_by(|a, b| a.0 < b.0);
        if sound { Ok(recording) } else { Err(malformed(&header)) }
    }

    /// Sets `decoder` to the start of a block.
    pub fn block(&mut self, block: Block, decoder: &mut Decoder) -> Result<()> {
        self.block_bytes(block).map(|bytes| decoder.start(bytes))
    }

    /// A block's packed commands.
    pub fn block_bytes(&mut self, block: Block) -> Result<Bytes> {
        let header = self.expect(block.0, ChunkKind::BLOCK)?;
        self.payload(&header)
    }

    fn expect(&mut self, offset: u64, kind: ChunkKind) -> Result<ChunkHeader> {
        ChunkHeader::parse(self.bytes(offset, ChunkHeader::BYTES)?, offset)
            .filter(|header| header.kind == kind && header.length <= limits::CHUNK_BYTES)
            .ok_or(Error::Damaged { offset, cause: "a chunk's header fails its CRC" })
    }

    fn decode<T: DeserializeOwned>(&mut self, header: &ChunkHeader) -> Result<T> {
        self.decode_with(header, |bytes| Some(serial::prefix(bytes)?.0))
    }

    fn decode_with<T>(&mut self, header: &ChunkHeader, decode: impl FnOnce(&[u8]) -> Option<T>) -> Result<T> {
        // A byte of the file can decode to many in memory, so these get less room than raw data does.
        if header.length > limits::CHUNK_BYTES / 8 {
            return Err(Error::Limit {
                limit: (limits::CHUNK_BYTES / 8).into(),
                what: "bytes in one structured chunk",
            });
        }
        decode(&self.payload(header)?).ok_or_else(|| malformed(header))
    }

    fn next_header(&mut self, mut offset: u64) -> Result<u64> {
        loop {
            let bytes = self.bytes(offset, WINDOW_BYTES)?;
            let places = bytes.len().saturating_sub(ChunkHeader::BYTES - 1);
            if places == 0 {
                return Ok(self.length);
            }
            // The top byte of a length rules out most text before any CRC is worked out.
            let is_header = |&at: &usize| {
                u32::from(bytes[at + 7]) <= limits::CHUNK_BYTES >> 24
                    && ChunkHeader::parse(&bytes[at..], offset + at as u64).is_some()
            };
            if let Some(place) = (0..places).find(is_header) {
                return Ok(offset + place as u64);
            }
            offset += places as u64;
        }
    }

    /// Up to `length` bytes from `offset`: fewer where the file ends.
    fn bytes(&mut self, offset: u64, length: usize) -> Result<&[u8]> {
        if offset > self.length {
            return Ok(&[]);
        }
        let left = usize::try_from(self.length - offset).unwrap_or(usize::MAX);
        let length = length.min(left);
        let held = self.window_offset..=self.window_offset + self.window.len() as u64;
        if let Some(file) = &self.file
            && !(held.contains(&offset) && held.contains(&(offset + length as u64)))
        {
            let mut buffer = vec![0; length.max(WINDOW_BYTES).min(left)];
            let filled = open::read_at(file, &mut buffer, offset)?;
            buffer.truncate(filled);
            (self.window, self.window_offset) = (buffer.into(), offset);
        }
        let rest = &self.window[(offset - self.window_offset) as usize..];
        Ok(&rest[..length.min(rest.len())])
    }
}

/// A length, and then that many bytes as one LZ4 block.
fn unpack(bytes: &[u8]) -> Option<Vec<u8>> {
    let (length, packed) = bytes.split_first_chunk()?;
    let length = u32::from_le_bytes(*length);
    // LZ4 never packs more than 255 bytes into one.
    (length <= limits::CHUNK_BYTES && length as usize <= packed.len().saturating_mul(255)).then_some(())?;
    lz4_flex::decompress(packed, length as usize).ok().filter(|all| all.len() == length as usize)
}

fn malformed(header: &ChunkHeader) -> Error {
    Error::Damaged { offset: header.offset, cause: "a chunk is malformed" }
}
