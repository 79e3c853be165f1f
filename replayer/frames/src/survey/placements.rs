//! Finds the parts of each allocation that buffers and linear images lie in. Replay needs no memory for the rest.

use crate::Result;
use ash::vk;
use foldhash::{HashMap, HashSet};
use pcreplay_calls::{Arena, Binding, Call, Id};
use std::collections::BTreeMap;

/// Parts start and end at multiples of this. It is above any alignment that a device asks of a buffer in practice.
pub const PART_ALIGNMENT: u64 = 4096;
/// A driver may want room for more rows than an image has.
const ROW_ALIGNMENT: u64 = 64;

#[derive(Clone, Copy)]
enum Unbound {
    Buffer { size: u64 },
    Image { height: u32, may_alias: bool },
}

#[derive(Default)]
pub struct Placements {
    /// For each allocation, the end of each part by its start.
    pub parts: HashMap<Id, BTreeMap<u64, u64>>,
    /// The most buffers that had addresses at one time, and whether an address could pass for an ordinary number.
    pub most_addressed: u64,
    pub has_small_address: bool,
    addressed: HashSet<Id>,
    unbound: HashMap<Id, Unbound>,
    /// The last live image at each offset of each allocation, and the other way round.
    images: HashMap<(Id, u64), Id>,
    alive: HashMap<Id, (Id, u64)>,
}

impl Placements {
    /// `created` is the object that the call creates.
    pub fn add(&mut self, call: &Call, arena: &Arena, created: Id) -> Result<()> {
        match call {
            Call::CreateBuffer(it) => {
                self.unbound.insert(created, Unbound::Buffer { size: arena.one(it.p_create_info)?.size });
            }
            Call::CreateImage(it) => {
                let info = arena.one(it.p_create_info)?;
                let may_alias = info.flags.contains(vk::ImageCreateFlags::ALIAS);
                self.unbound.insert(created, Unbound::Image { height: info.extent.height, may_alias });
            }
            Call::DestroyImage(_) | Call::DestroyBuffer(_) => {
                for id in arena.destroyed() {
                    self.unbound.remove(id);
                    self.addressed.remove(id);
                    self.alive
                        .remove(id)
                        .filter(|place| self.images.get(place) == Some(id))
                        .map(|place| self.images.remove(&place));
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub fn address(&mut self, buffer: Id, address: u64) {
        self.addressed.insert(buffer);
        self.most_addressed = self.most_addressed.max(self.addressed.len() as u64);
        self.has_small_address |= address < 1 << 44;
    }

    /// Returns the images that may now be read through another resource.
    pub fn bind(&mut self, binding: &Binding) -> Vec<Id> {
        let Binding { resource, memory, offset, rows } = *binding;
        let (size, shared) = match (self.unbound.remove(&resource), rows) {
            (Some(Unbound::Buffer { size }), _) => (size, Vec::new()),
            (Some(Unbound::Image { height, .. }), Some(rows)) => {
                let height = u64::from(height).next_multiple_of(ROW_ALIGNMENT);
                (rows.pitch.saturating_mul(height).saturating_add(rows.offset), vec![resource])
            }
            (Some(Unbound::Image { may_alias, .. }), None) if memory != 0 => {
                self.alive.insert(resource, (memory, offset));
                let other = self.images.insert((memory, offset), resource);
                let is_shared = may_alias || other.is_some();
                return other.into_iter().chain(is_shared.then_some(resource)).collect();
            }
            _ => return Vec::new(),
        };
        let parts = self.parts.entry(memory).or_default();
        let mut start = offset - offset % PART_ALIGNMENT;
        let mut end =
            offset.saturating_add(size.max(1)).checked_next_multiple_of(PART_ALIGNMENT).unwrap_or(u64::MAX);
        while let Some((&other_start, &other_end)) =
            parts.range(..end).next_back().filter(|part| *part.1 > start)
        {
            parts.remove(&other_start);
            (start, end) = (start.min(other_start), end.max(other_end));
        }
        parts.insert(start, end);
        shared
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_that_share_a_page_share_a_part() {
        let mut placements = Placements::default();
        for (resource, offset, size) in [(1, 0, 100), (2, 40960, 10), (3, 4000, 5000), (4, 12288, 1)] {
            placements.unbound.insert(resource, Unbound::Buffer { size });
            placements.bind(&Binding { resource, memory: 9, offset, rows: None });
        }
        assert_eq!(placements.parts[&9], [(0, 12288), (12288, 16384), (40960, 45056)].into());
    }
}
