//! Turns the buffer addresses that the program had into those that its buffers have now.

mod shaders;
mod table;

use foldhash::HashMap;
use pcreplay_calls::Id;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Addresses {
    /// By recorded address and buffer: its size, and its address now.
    buffers: BTreeMap<(u64, Id), (u64, u64)>,
    recorded: HashMap<Id, u64>,
    largest: u64,
    has_changed: bool,
}

impl Addresses {
    pub fn add(&mut self, buffer: Id, size: u64, recorded: u64, now: u64) {
        self.remove(buffer);
        self.recorded.insert(buffer, recorded);
        self.buffers.insert((recorded, buffer), (size, now));
        (self.largest, self.has_changed) = (self.largest.max(size), true);
    }

    pub fn remove(&mut self, buffer: Id) {
        if let Some(recorded) = self.recorded.remove(&buffer) {
            self.buffers.remove(&(recorded, buffer));
            self.has_changed = true;
        }
    }

    /// Where a recorded address is now, if it is in a buffer or just past one.
    pub fn now(&self, recorded: u64) -> Option<u64> {
        self.around(recorded).next().map(|(_, offset, now)| now.wrapping_add(offset))
    }

    /// Where `size` bytes at a recorded address are now, if one buffer has them all.
    pub fn of_range(&self, recorded: u64, size: u64) -> Option<u64> {
        let holds =
            |&(id, offset, _): &(Id, u64, u64)| size <= self.buffers[&(recorded - offset, id)].0 - offset;
        self.around(recorded).find(holds).map(|(_, offset, now)| now.wrapping_add(offset))
    }

    /// Each buffer that has a recorded address or ends there, with the offset in it and its address now.
    pub fn around(&self, recorded: u64) -> impl Iterator<Item = (Id, u64, u64)> {
        // Buffers may overlap, so the nearest start is not always the right one.
        let before = self.buffers.range((recorded.saturating_sub(self.largest), 0)..=(recorded, Id::MAX));
        let holders = before.rev().filter(move |(key, buffer)| recorded - key.0 <= buffer.0);
        holders.map(move |(&(start, id), &(_, now))| (id, recorded - start, now))
    }

    /// What shaders translate with, if it has changed. The first row has the number of the others. Each of those has a
    /// recorded address, and how far that and the following ones have moved. Where buffers overlap, the newest counts.
    pub fn table(&mut self) -> Option<Vec<[u64; 2]>> {
        std::mem::take(&mut self.has_changed).then_some(())?;
        let edges = self.buffers.iter().flat_map(|(&(start, id), &(size, now))| {
            [(start, true), (start.saturating_add(size), false)]
                .map(|(at, begins)| (at, begins, id, now.wrapping_sub(start)))
        });
        let (mut rows, mut open) = (vec![[0, 0]; 2], BTreeSet::new());
        for (at, begins, id, distance) in edges.collect::<BTreeSet<_>>() {
            if begins {
                open.insert((id, distance))
            } else {
                open.remove(&(id, distance))
            };
            if let Some(&(_, distance)) = open.last().filter(|newest| newest.1 != rows[rows.len() - 1][1]) {
                rows.push([at, distance]);
            }
        }
        rows[0][0] = rows.len() as u64 - 1;
        Some(rows)
    }

    /// Rewrites the first eight bytes, if they are an address.
    pub fn rewrite(&self, bytes: &mut [u8]) {
        if let Some(word) = bytes.first_chunk_mut()
            && let Some(now) = self.now(u64::from_le_bytes(*word))
        {
            *word = now.to_le_bytes();
        }
    }

    /// Gives each aligned word that is an address now its recorded value back, in bytes that start at `offset`.
    pub fn restore_all(&self, bytes: &mut [u8], offset: u64) {
        let mut inverse = Self::default();
        self.buffers.iter().for_each(|(&(recorded, id), &(size, now))| inverse.add(id, size, now, recorded));
        inverse.rewrite_all(bytes, offset);
    }

    /// Rewrites each aligned word that is an address, in bytes that start at `offset`.
    pub fn rewrite_all(&self, bytes: &mut [u8], offset: u64) {
        let aligned = bytes.get_mut((offset.wrapping_neg() % 8) as usize..).unwrap_or_default();
        aligned.chunks_exact_mut(8).for_each(|word| self.rewrite(word));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_follows_the_live_buffer_that_holds_it() {
        let mut addresses = Addresses::default();
        addresses.add(1, 100, 1000, 5000);
        addresses.add(2, 10, 1020, 7000);
        let now = [999, 1025, 1050, 1100, 1101].map(|recorded| addresses.now(recorded));
        assert_eq!(now, [None, Some(7005), Some(5050), Some(5100), None]);
        assert_eq!(addresses.table().unwrap(), [[4, 0], [0, 0], [1000, 4000], [1020, 5980], [1030, 4000]]);
        addresses.remove(2);
        assert_eq!(addresses.now(1025), Some(5025));
    }
}
