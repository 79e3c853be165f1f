//! The bytes that a replay has found in a buffer, and what there is to say of them.

use super::{Part, UsedBuffer};
use crate::base::count_of;
use bytes::Bytes;
use pcreplay_formats::Stage;
use serde::{Deserialize, Serialize};
use std::fmt;

/// The most bytes that are read of one buffer.
pub const MOST_BUFFER_BYTES: u64 = 256 << 20;

/// Bytes that a replay is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BufferRequest {
    pub place: BufferPlace,
    /// How many the type has. `None` if it takes all that there are.
    pub size: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum BufferPlace {
    Descriptor {
        set: u32,
        binding: u32,
        element: u32,
        heaps: Option<HeapUse>,
    },
    /// As the program had it.
    Address(u64),
}

/// What decides which mapping a binding has, in a shader that uses descriptor heaps.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeapUse {
    pub stage: Stage,
    /// Its `VkSpirvResourceTypeFlagsEXT`.
    pub resource_types: u32,
}

/// The bytes that a request has found, or why there are none.
pub type FoundBuffer = Result<BufferContents, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BufferContents {
    /// How many bytes there are. No more than [`MOST_BUFFER_BYTES`] are read.
    pub size: u64,
    pub before: Bytes,
    /// `None` if the draw has changed none of them.
    pub changed: Option<Bytes>,
}

impl BufferContents {
    pub fn after(&self) -> &Bytes {
        self.changed.as_ref().unwrap_or(&self.before)
    }

    /// Before and after.
    pub fn versions(&self) -> [&[u8]; 2] {
        [&self.before, self.after()]
    }
}

/// A buffer with its bytes.
#[derive(Clone)]
pub struct ReadBuffer {
    pub buffer: UsedBuffer,
    pub contents: FoundBuffer,
    /// In an edited trace, what the same bytes are after the draw without the edits.
    pub original: Option<Bytes>,
}

/// What has become of an array's elements.
#[derive(Clone, Copy)]
pub struct ArraySummary {
    count: u64,
    changed: u64,
    /// How many differ from the original's, if there is one.
    edited: Option<u64>,
    pub first_change: Option<u64>,
    pub first_edited: Option<u64>,
    pub first_not_finite: Option<u64>,
}

impl ReadBuffer {
    /// What to ask a replay for.
    pub fn requests<'a>(buffers: impl IntoIterator<Item = &'a UsedBuffer>) -> Vec<BufferRequest> {
        buffers.into_iter().filter_map(|it| it.request.as_ref().ok().copied()).collect()
    }

    /// Gives each buffer what a replay has found for its request.
    pub fn all(buffers: Vec<UsedBuffer>, found: Vec<FoundBuffer>) -> Vec<Self> {
        let mut found = found.into_iter();
        let read = |buffer: UsedBuffer| {
            let contents =
                buffer.request.clone().and_then(|_| found.next().ok_or("the replay has left it out")?);
            Self { buffer, contents, original: None }
        };
        buffers.into_iter().map(read).collect()
    }

    /// Adds what a replay of the original has found for the same requests.
    pub fn add_originals(all: &mut [Self], found: Vec<FoundBuffer>) {
        for (own, found) in all.iter_mut().filter(|it| it.buffer.request.is_ok()).zip(found) {
            // Equal bytes are kept once.
            let same = |bytes: &Bytes| {
                own.contents.as_ref().ok().map(BufferContents::after).filter(|it| *it == bytes).cloned()
            };
            own.original = found.ok().map(|it| same(it.after()).unwrap_or_else(|| it.after().clone()));
        }
    }

    /// The struct that is all of it, and its bytes.
    pub fn root(&self) -> Option<(Part<'_>, &BufferContents)> {
        let ((types, ty), contents) = self.buffer.ty.as_ref().zip(self.contents.as_ref().ok())?;
        Some((Part::new(types, *ty, contents.before.len() as u64), contents))
    }

    /// Its bytes after the draw, with the edits and without.
    pub fn against_original(&self) -> Option<[&[u8]; 2]> {
        Some([self.contents.as_ref().ok()?.after(), self.original.as_ref()?])
    }

    /// Why some or all of its bytes are missing, as a sentence.
    pub fn remark(&self) -> Option<String> {
        let needed = self.buffer.request.as_ref().ok().and_then(|request| request.size).unwrap_or(0);
        match &self.contents {
            Err(reason) => Some(format!("Its contents can't be told: {reason}.")),
            Ok(BufferContents { size, before, .. }) if (before.len() as u64) < *size => {
                Some(format!("Only the first {} MiB of its {size} bytes are read.", MOST_BUFFER_BYTES >> 20))
            }
            Ok(BufferContents { size, .. }) => (*size < needed)
                .then(|| format!("It ends after {size} of the {needed} bytes that the shader declares.")),
        }
    }

    pub fn summary(&self, array: Part<'_>) -> ArraySummary {
        let versions = self.contents.as_ref().map_or([&[][..]; 2], BufferContents::versions);
        let (changed, first_change) = array.differing_children(versions);
        let (edited, first_edited) = self.against_original().map(|it| array.differing_children(it)).unzip();
        let first_not_finite = array.find_not_finite(versions, None, true).map(|path| path[0]);
        ArraySummary {
            count: array.count(),
            changed,
            edited,
            first_change,
            first_edited: first_edited.flatten(),
            first_not_finite,
        }
    }
}

impl fmt::Display for ArraySummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&count_of(self.count, "element"))?;
        // The rarest news comes first, since a narrow screen cuts the end off.
        self.first_not_finite.map_or(Ok(()), |first| write!(f, ", NaN or inf at [{first}]"))?;
        self.first_change.map_or(Ok(()), |first| write!(f, ", {} changed from [{first}]", self.changed))?;
        let edited = self.edited.zip(self.first_edited);
        edited.map_or(Ok(()), |(count, first)| write!(f, ", {count} unlike the original's from [{first}]"))
    }
}
