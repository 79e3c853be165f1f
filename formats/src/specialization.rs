//! Specialization constants, as a program gives them. Field and variant order is part of the format.

use crate::{SiteId, Stage};
use serde::{Deserialize, Serialize};

/// A `VkSpecializationInfo`, right or wrong. The default stands for none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SpecializationInfo {
    pub entries: Vec<MapEntry>,
    /// `None` if the trace has only the values. The entries' offsets and sizes are then not the program's.
    pub data_size: Option<u64>,
    /// The start of the data, as far as it could be read and is of use.
    pub data: Vec<u8>,
    /// Where the data came from.
    pub site: SiteId,
}

/// A `VkSpecializationMapEntry`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MapEntry {
    pub id: u32,
    pub offset: u32,
    pub size: u64,
}

impl MapEntry {
    /// The offset after its last byte.
    pub fn end(self) -> u64 {
        self.size.saturating_add(self.offset.into())
    }

    fn overlaps(self, other: Self) -> bool {
        u64::from(self.offset) < other.end() && u64::from(other.offset) < self.end()
    }
}

impl SpecializationInfo {
    /// Constants by their ids and their bits, with no word on their sizes.
    pub fn of_values(values: impl IntoIterator<Item = (u32, u64)>) -> Self {
        let mut info = Self::default();
        values.into_iter().for_each(|(id, bits)| info.append(id, &bits.to_le_bytes()));
        info
    }

    /// An entry's first eight bytes, little-endian and zero-extended. `None` unless the data has all its bytes.
    pub fn bits(&self, entry: MapEntry) -> Option<u64> {
        let bytes = self.data.get(entry.offset as usize..entry.end().try_into().ok()?)?;
        Some(bytes.iter().take(8).rfold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    /// Gives one constant these bytes, and leaves the others as they are.
    pub fn set(&mut self, id: u32, bytes: &[u8]) {
        let own = self.entries.iter().copied().find(|entry| entry.id == id);
        self.entries.retain(|entry| entry.id != id);
        let is_reusable = |own: &MapEntry| {
            own.size == bytes.len() as u64
                && self.bits(*own).is_some()
                && !self.entries.iter().any(|other| other.overlaps(*own))
        };
        match own.filter(is_reusable) {
            Some(own) => {
                self.data[own.offset as usize..][..bytes.len()].copy_from_slice(bytes);
                self.entries.push(own);
            }
            None => self.append(id, bytes),
        }
    }

    fn append(&mut self, id: u32, bytes: &[u8]) {
        self.entries.push(MapEntry { id, offset: self.data.len() as u32, size: bytes.len() as u64 });
        self.data.extend(bytes);
        self.data_size = self.data_size.map(|_| self.data.len() as u64);
    }
}

/// A pointer to a shader's constants that the driver can't follow. It is written before the driver sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StraySpecialization {
    pub stage: Stage,
    pub is_shader_object: bool,
    pub pointer: SpecializationPointer,
    pub flaw: PointerFlaw,
}

/// `pSpecializationInfo`, `pMapEntries` or `pData`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SpecializationPointer {
    Info,
    MapEntries,
    Data,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PointerFlaw {
    Null,
    Unreadable,
    /// It leads into the frame of a function that has returned.
    Dangling,
}
