//! Packs records into a trace's call and resource chunks, and unpacks them.

use crate::Record;
use crate::compression::Compressor;
use crate::facts::Fact;
use pcreplay_formats::{ChunkKind, DeviceId, Writer};
use std::io::{self, Write};

/// A chunk ends at about this size, and what is longer and can be split comes in pieces of it.
pub const PIECE_BYTES: usize = 256 << 10;
/// The most bytes that one record may carry.
pub const RECORD_BYTES: usize = 48 << 20;

/// Stands where a record has the number of its variant, and says that a fact follows.
const FACT: u32 = 250;

const FORMAT: bincode::config::Configuration = bincode::config::standard();

/// Gathers records into chunks.
#[derive(Default)]
pub struct ChunkWriter {
    records: Vec<u8>,
    holds_resources: bool,
    sequence: u64,
    payload: Vec<u8>,
    compressor: Compressor,
}

impl ChunkWriter {
    /// Adds a record, which carries no more than [`RECORD_BYTES`].
    pub fn add(
        &mut self,
        trace: &mut Writer<impl Write>,
        device: DeviceId,
        record: &Record<'_>,
    ) -> io::Result<()> {
        self.append(trace, matches!(record, Record::Write { .. } | Record::WriteImage(..)), (device, record))
    }

    /// Adds a fact.
    #[doc(hidden)]
    pub fn add_fact(
        &mut self,
        trace: &mut Writer<impl Write>,
        device: DeviceId,
        fact: &Fact,
    ) -> io::Result<()> {
        self.append(trace, false, (device, FACT, fact))
    }

    fn append(
        &mut self,
        trace: &mut Writer<impl Write>,
        is_resource: bool,
        entry: impl serde::Serialize,
    ) -> io::Result<()> {
        if is_resource != self.holds_resources || self.records.len() >= PIECE_BYTES {
            self.close(trace)?;
        }
        self.holds_resources = is_resource;
        bincode::serde::encode_into_std_write(entry, &mut self.records, FORMAT).map_err(io::Error::other)?;
        Ok(())
    }

    /// Hands the records so far to the trace.
    pub fn close(&mut self, trace: &mut Writer<impl Write>) -> io::Result<()> {
        if self.records.is_empty() {
            return Ok(());
        }
        self.payload.clear();
        self.payload.extend(self.sequence.to_le_bytes());
        self.payload.extend((self.records.len() as u32).to_le_bytes());
        self.compressor.append(&mut self.payload, &self.records, trace.version())?;
        let kind = if self.holds_resources { ChunkKind::RESOURCE } else { ChunkKind::CALLS };
        trace.opaque(kind, &self.payload)?;
        self.sequence += 1;
        for buffer in [&mut self.records, &mut self.payload] {
            buffer.clear();
            buffer.shrink_to(4 * PIECE_BYTES);
        }
        Ok(())
    }
}

#[cfg(feature = "decode")]
pub use reading::{ChunkReader, Entry};

#[cfg(feature = "decode")]
mod reading {
    use super::*;
    use crate::Malformed;
    use crate::compression::Decompressor;

    const UNPACKED_BYTES: usize = RECORD_BYTES + 2 * PIECE_BYTES;

    /// What a chunk is a list of.
    #[doc(hidden)]
    pub enum Entry<'a> {
        Record(Record<'a>),
        Fact(Fact),
    }

    fn take<'a, T: serde::Deserialize<'a>>(input: &mut &'a [u8]) -> Result<T, Malformed> {
        let decoded = bincode::serde::borrow_decode_from_slice(input, FORMAT.with_limit::<UNPACKED_BYTES>());
        let (value, used) = decoded.map_err(|_| Malformed("a record is malformed"))?;
        *input = &input[used..];
        Ok(value)
    }

    fn take_entry<'a>(input: &mut &'a [u8]) -> Result<(DeviceId, Entry<'a>), Malformed> {
        let device = take(input)?;
        if take::<u32>(&mut { *input })? == FACT {
            return take::<(u32, Fact)>(input).map(|(_, fact)| (device, Entry::Fact(fact)));
        }
        take(input).map(|record| (device, Entry::Record(record)))
    }

    /// Unpacks chunks, which it must be given in order.
    #[derive(Default)]
    pub struct ChunkReader {
        decompressor: Decompressor,
        sequence: u64,
    }

    impl ChunkReader {
        /// Passes over a chunk.
        pub fn skip(&mut self) {
            self.sequence += 1;
        }

        /// The records in a chunk's payload, each with its device.
        pub fn records(
            &mut self,
            payload: &[u8],
        ) -> Result<impl Iterator<Item = Result<(DeviceId, Record<'_>), Malformed>>, Malformed> {
            Ok(self.entries(payload)?.filter_map(|entry| match entry {
                Ok((device, Entry::Record(record))) => Some(Ok((device, record))),
                Ok((_, Entry::Fact(_))) => None,
                Err(malformed) => Some(Err(malformed)),
            }))
        }

        /// The same, with the facts between them.
        #[doc(hidden)]
        pub fn entries(
            &mut self,
            payload: &[u8],
        ) -> Result<impl Iterator<Item = Result<(DeviceId, Entry<'_>), Malformed>>, Malformed> {
            let malformed = Malformed("a chunk is malformed");
            let (sequence, rest) = payload.split_first_chunk().ok_or(malformed)?;
            let (length, packed) = rest.split_first_chunk().ok_or(malformed)?;
            if u64::from_le_bytes(*sequence) != self.sequence {
                return Err(Malformed("a chunk is missing"));
            }
            self.sequence += 1;
            let length =
                Some(u32::from_le_bytes(*length) as usize).filter(|&length| length <= UNPACKED_BYTES);
            let mut rest =
                length.and_then(|length| self.decompressor.unpack(packed, length)).ok_or(malformed)?;
            Ok(std::iter::from_fn(move || {
                let mut input = Some(std::mem::take(&mut rest)).filter(|input| !input.is_empty())?;
                Some(take_entry(&mut input).inspect(|_| rest = input))
            }))
        }
    }
}
