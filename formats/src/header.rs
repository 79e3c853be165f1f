//! The first bytes of a trace.

use crate::{Error, Result};

/// The format version that this crate writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 3;

pub(crate) const MAGIC: [u8; 8] = *b"PCREPLAY";
const FULL_FLAG: u8 = 1;
const LACKS_SET_BINDS_FLAG: u8 = 2;

/// The operating system that a trace was recorded on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    Linux,
    Windows,
    Other = 255,
}

/// The processor that a trace was recorded on, which gives its register numbers their meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processor {
    X86_64,
    Aarch64,
    /// One that this version doesn't know.
    Other = 255,
}

/// Each with the name that Rust gives it.
const SYSTEMS: [(System, &str); 2] = [(System::Linux, "linux"), (System::Windows, "windows")];
const PROCESSORS: [(Processor, &str); 2] = [(Processor::X86_64, "x86_64"), (Processor::Aarch64, "aarch64")];

/// What holds for a whole trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Whether it also holds what frame replay needs.
    pub is_full: bool,
    /// Whether some binds of descriptor sets were not recorded, so that a set may seem stale that isn't.
    pub lacks_set_binds: bool,
    pub system: System,
    pub processor: Processor,
}

impl Header {
    pub(crate) const BYTES: usize = 20;

    /// That of a trace that this process records.
    pub fn new(is_full: bool) -> Self {
        use std::env::consts::{ARCH, OS};
        let system = SYSTEMS.iter().find(|it| it.1 == OS).map_or(System::Other, |it| it.0);
        let processor = PROCESSORS.iter().find(|it| it.1 == ARCH).map_or(Processor::Other, |it| it.0);
        Self { is_full, lacks_set_binds: false, system, processor }
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let flags =
            (u8::from(self.is_full) * FULL_FLAG) | (u8::from(self.lacks_set_binds) * LACKS_SET_BINDS_FLAG);
        let fields = [flags, self.system as u8, self.processor as u8, 0];
        let mut bytes = [&MAGIC[..], &FORMAT_VERSION.to_le_bytes(), &fields].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// The format version and the header, from a file's first bytes.
    pub(crate) fn parse(bytes: &[u8]) -> Result<(u32, Self)> {
        match bytes {
            [] => return Err(Error::Empty),
            [b'G', b'F', b'X', b'R', ..] => return Err(Error::Foreign("gfxreconstruct")),
            [b'R', b'D', b'O', b'C', ..] => return Err(Error::Foreign("RenderDoc")),
            _ if !bytes.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic) => {
                return Err(Error::NotATrace);
            }
            _ => {}
        }
        let &[_, _, version, [flags, system, processor, _], crc, ..] = bytes.as_chunks().0 else {
            return Err(Error::CutHeader);
        };
        let header = Self {
            is_full: flags & FULL_FLAG != 0,
            lacks_set_binds: flags & LACKS_SET_BINDS_FLAG != 0,
            system: SYSTEMS.get(usize::from(system)).map_or(System::Other, |it| it.0),
            processor: PROCESSORS.get(usize::from(processor)).map_or(Processor::Other, |it| it.0),
        };
        match u32::from_le_bytes(version) {
            // A later version may lay out the rest of its header otherwise.
            version if version > FORMAT_VERSION => Err(Error::Newer(version)),
            version if version == 0 || crc32fast::hash(&bytes[..16]).to_le_bytes() != crc => {
                Err(Error::Damaged { offset: 0, cause: "the file's header fails its CRC" })
            }
            version => Ok((version, header)),
        }
    }
}
