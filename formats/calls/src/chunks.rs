//! Packs records into a trace's call and resource chunks, and unpacks them.

use crate::Record;
use crate::compression::Compressor;
use pcreplay_formats::{ChunkKind, DeviceId, Writer};
use std::io::{self, Write};

/// A chunk ends at about this size, and what is longer and can be split comes in pieces of it.
pub const PIECE_BYTES: usize = 256 << 10;
/// The most bytes that one record may carry.
pub const RECORD_BYTES: usize = 48 << 20;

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
        let is_resource = record.is_resource();
        if is_resource != self.holds_resources || self.records.len() >= PIECE_BYTES {
            self.close(trace)?;
        }
        self.holds_resources = is_resource;
        self.add_to_chunk(device, record);
        Ok(())
    }

    /// Adds a record to the chunk that is open, however long that is.
    pub fn add_to_chunk(&mut self, device: DeviceId, record: &Record<'_>) {
        bincode::serde::encode_into_std_write((device, record), &mut self.records, FORMAT)
            .expect("every record has a known length, and a Vec takes any");
    }

    /// Adds a chunk of another trace as it is, after the records so far. It has to have the same place here.
    pub fn copy(
        &mut self,
        trace: &mut Writer<impl Write>,
        kind: ChunkKind,
        payload: &[u8],
    ) -> io::Result<()> {
        self.close(trace)?;
        self.sequence += 1;
        trace.opaque(kind, payload)
    }

    /// Hands the records so far to the trace.
    pub fn close(&mut self, trace: &mut Writer<impl Write>) -> io::Result<()> {
        if self.records.is_empty() {
            return Ok(());
        }
        self.payload.clear();
        self.payload.extend(self.sequence.to_le_bytes());
        self.payload.extend((self.records.len() as u32).to_le_bytes());
        self.compressor.append(&mut self.payload, &self.records)?;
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
pub use reading::ChunkReader;

#[cfg(feature = "decode")]
mod reading {
    use super::*;
    use crate::Malformed;
    use crate::compression::Decompressor;
    use pcreplay_formats::Reader;
    use std::ops::ControlFlow;

    const UNPACKED_BYTES: usize = RECORD_BYTES + 2 * PIECE_BYTES;

    /// The value at the start of `input`, and its length.
    fn decode<'a, T: serde::Deserialize<'a>>(input: &'a [u8]) -> Result<(T, usize), Malformed> {
        bincode::serde::borrow_decode_from_slice(input, FORMAT.with_limit::<UNPACKED_BYTES>())
            .map_err(|_| Malformed("a record is malformed"))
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

        /// Shows `visit` each record in the payload of one of `reader`'s chunks, with its device, until it breaks.
        pub fn read<E: From<Malformed>>(
            &mut self,
            reader: &Reader,
            payload: &[u8],
            mut visit: impl FnMut(DeviceId, Record<'_>) -> Result<ControlFlow<()>, E>,
        ) -> Result<ControlFlow<()>, E> {
            let mut rest = self.unpack(payload)?;
            while !rest.is_empty() {
                let (device, length) = decode(rest)?;
                rest = reader.call_record(&mut rest[length..]);
                let (record, length) = decode(rest)?;
                if visit(device, record)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                rest = &mut rest[length..];
            }
            Ok(ControlFlow::Continue(()))
        }

        fn unpack(&mut self, payload: &[u8]) -> Result<&mut [u8], Malformed> {
            let malformed = Malformed("a chunk is malformed");
            let (sequence, rest) = payload.split_first_chunk().ok_or(malformed)?;
            let (length, packed) = rest.split_first_chunk().ok_or(malformed)?;
            if u64::from_le_bytes(*sequence) != self.sequence {
                return Err(Malformed("a chunk is missing"));
            }
            self.sequence += 1;
            let length =
                Some(u32::from_le_bytes(*length) as usize).filter(|&length| length <= UNPACKED_BYTES);
            length.and_then(|length| self.decompressor.unpack(packed, length)).ok_or(malformed)
        }
    }
}
