//! The framing of chunks.

/// What follows the id in a SPIR-V chunk.
pub(crate) const PACKED: &[u8; 4] = b"LZ4 ";

fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_le_bytes(bytes.as_chunks().0[index])
}

/// What a chunk holds: four capital letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkKind(pub [u8; 4]);

impl ChunkKind {
    /// [`Events`](crate::Events).
    pub const EVENTS: Self = Self(*b"EVTS");
    /// A [`CodeId`](crate::CodeId) and its SPIR-V.
    pub const CODE: Self = Self(*b"SPRV");
    /// Packed [`Command`](crate::Command)s.
    pub const BLOCK: Self = Self(*b"CMDS");
    /// A [`StoredRecording`](crate::StoredRecording).
    pub const RECORDING: Self = Self(*b"RECD");
    /// A [`Submit`](crate::Submit).
    pub const SUBMIT: Self = Self(*b"SUBM");
    /// Where in the program the calls came from.
    pub const SITES: Self = Self(*b"SITE");
    /// What tells one launch of a program from the next.
    pub const LAUNCH: Self = Self(*b"PROC");
    /// Empty. A trace is complete when this is its last chunk.
    pub const END: Self = Self(*b"DONE");
    /// A full trace's Vulkan calls.
    pub const CALLS: Self = Self(*b"CALL");
    /// A full trace's resource data.
    pub const RESOURCE: Self = Self(*b"DATA");
}

/// A chunk's header, whose own CRC has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkHeader {
    /// Where the header starts in the file.
    pub offset: u64,
    pub kind: ChunkKind,
    pub length: u32,
    pub(crate) payload_crc: u32,
}

impl ChunkHeader {
    pub(crate) const BYTES: usize = 16;

    /// Where the next chunk starts.
    pub fn end(&self) -> u64 {
        self.offset + Self::BYTES as u64 + u64::from(self.length)
    }

    /// The CRC covers the offset, so that a header inside some payload is never taken for a real one.
    pub(crate) fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut covered = [0; 20];
        covered[..4].copy_from_slice(&self.kind.0);
        covered[4..8].copy_from_slice(&self.length.to_le_bytes());
        covered[8..12].copy_from_slice(&self.payload_crc.to_le_bytes());
        covered[12..].copy_from_slice(&self.offset.to_le_bytes());
        let mut bytes = [0; Self::BYTES];
        bytes[..12].copy_from_slice(&covered[..12]);
        bytes[12..].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
        bytes
    }

    pub(crate) fn parse(bytes: &[u8], offset: u64) -> Option<Self> {
        let bytes: &[u8; Self::BYTES] = bytes.first_chunk()?;
        let kind = ChunkKind(*bytes.first_chunk()?);
        let header = Self { offset, kind, length: word(bytes, 1), payload_crc: word(bytes, 2) };
        (kind.0.iter().all(u8::is_ascii_uppercase) && header.to_bytes() == *bytes).then_some(header)
    }
}
