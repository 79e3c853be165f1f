//! Turns the buffer addresses that the program had into those that its buffers have now.

use foldhash::HashMap;
use pcreplay_calls::Id;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Addresses {
    /// By recorded address and buffer: its size, and its address now.
    buffers: BTreeMap<(u64, Id), (u64, u64)>,
    recorded: HashMap<Id, u64>,
    largest: u64,
}

impl Addresses {
    pub fn add(&mut self, buffer: Id, size: u64, recorded: u64, now: u64) {
        self.remove(buffer);
        self.recorded.insert(buffer, recorded);
        self.buffers.insert((recorded, buffer), (size, now));
        self.largest = self.largest.max(size);
    }

    pub fn remove(&mut self, buffer: Id) {
        if let Some(recorded) = self.recorded.remove(&buffer) {
            self.buffers.remove(&(recorded, buffer));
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

    /// Rewrites the first eight bytes, if they are an address.
    pub fn rewrite(&self, bytes: &mut [u8]) {
        if let Some(word) = bytes.first_chunk_mut()
            && let Some(now) = self.now(u64::from_le_bytes(*word))
        {
            *word = now.to_le_bytes();
        }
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
        addresses.remove(2);
        assert_eq!(addresses.now(1025), Some(5025));
    }
}
