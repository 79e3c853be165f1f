//! Compresses a chunk's records. Each chunk unpacks alone, so a reader may pass over any.

use std::io;

/// Below this, zstd's tables and header take more time and room than they save.
const LEAST_FOR_ZSTD: usize = 512;
/// The quickest level that also codes single bytes by their frequency, which is what shrinks textures and meshes.
const ZSTD_LEVEL: i32 = 1;

#[derive(Default)]
pub struct Compressor {
    zstd: Option<zstd::bulk::Compressor<'static>>,
}

impl Compressor {
    pub fn append(&mut self, payload: &mut Vec<u8>, records: &[u8]) -> io::Result<()> {
        let start = payload.len();
        if records.len() < LEAST_FOR_ZSTD {
            payload.resize(start + lz4_flex::block::get_maximum_output_size(records.len()), 0);
            let length =
                lz4_flex::block::compress_into(records, &mut payload[start..]).map_err(io::Error::other)?;
            payload.truncate(start + length);
            return Ok(());
        }
        let zstd = match &mut self.zstd {
            Some(zstd) => zstd,
            none => none.insert(zstd::bulk::Compressor::new(ZSTD_LEVEL)?),
        };
        payload.reserve(zstd::zstd_safe::compress_bound(records.len()));
        let mut end = io::Cursor::new(payload);
        end.set_position(start as u64);
        zstd.compress_to_buffer(records, &mut end).map(drop)
    }
}

#[cfg(feature = "decode")]
#[derive(Default)]
pub struct Decompressor {
    zstd: zstd::bulk::Decompressor<'static>,
    records: Vec<u8>,
}

#[cfg(feature = "decode")]
impl Decompressor {
    /// `None` unless `packed` holds exactly `length` bytes.
    pub fn unpack(&mut self, packed: &[u8], length: usize) -> Option<&mut [u8]> {
        // No LZ4 block starts like that: its first match would lie before its start.
        let unpacked = if packed.starts_with(&zstd::zstd_safe::MAGICNUMBER.to_le_bytes()) {
            self.records.clear();
            self.records.try_reserve(length).ok()?;
            self.zstd.decompress_to_buffer(packed, &mut self.records).ok()?
        } else {
            // LZ4 never packs more than 255 bytes into one.
            (length <= packed.len().saturating_mul(255)).then_some(())?;
            self.records.resize(length, 0);
            lz4_flex::block::decompress_into(packed, &mut self.records).ok()?
        };
        (unpacked == length).then_some(&mut self.records)
    }
}

#[cfg(all(test, feature = "decode"))]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_only_at_their_own_length_and_short_ones_get_no_zstd() {
        let (mut compressor, mut decompressor) = (Compressor::default(), Decompressor::default());
        for length in [100_000, 20, 600] {
            let records: Vec<u8> = (0..length)
                .map(|index: u32| (index.wrapping_mul(index).wrapping_mul(0x9e37_79b1) >> 30) as u8)
                .collect();
            let mut payload = vec![7];
            compressor.append(&mut payload, &records).unwrap();
            let (packed, length) = (payload.strip_prefix(&[7]).unwrap(), records.len());
            assert_eq!(decompressor.unpack(packed, length).as_deref(), Some(&records[..]));
            assert_eq!(decompressor.unpack(packed, length - 1), None);
            assert_eq!(decompressor.unpack(packed, length + 1), None);
            assert_eq!(decompressor.unpack(&packed[..packed.len() - 1], length), None);
            assert_eq!(lz4_flex::decompress(packed, length).is_ok(), length == 20);
        }
    }
}
