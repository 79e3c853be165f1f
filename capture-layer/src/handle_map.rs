//! A map from Vulkan handles that is read without a lock.

use crate::guard::lock;
use once_cell::race::OnceBox;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

/// Entries are never freed, only reused. So a reference to a value stays valid, and the map is only as large as the
/// most handles that were alive at once. A removed handle can still be found until its entry is reused.
///
/// An empty map has 16 KiB, so it belongs in a static or a box.
pub struct HandleMap<V> {
    buckets: [Link<V>; BUCKETS],
    writing: Mutex<()>,
}

const BUCKETS: usize = 1 << 11;

type Link<V> = OnceBox<Entry<V>>;

#[derive(Default)]
pub struct Entry<V> {
    handle: AtomicU64,
    /// How many live objects have the handle. A driver may return one handle for several equal objects.
    objects: AtomicU32,
    next: Link<V>,
    pub value: V,
}

impl<V> Entry<V> {
    pub fn is_alive(&self) -> bool {
        self.objects.load(Ordering::Acquire) > 0
    }
}

impl<V: Default> Default for HandleMap<V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<V: Default> HandleMap<V> {
    pub const fn new() -> Self {
        Self { buckets: [const { OnceBox::new() }; BUCKETS], writing: Mutex::new(()) }
    }

    fn bucket(&self, handle: u64) -> &Link<V> {
        &self.buckets[(handle.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BUCKETS.ilog2())) as usize]
    }

    fn entries(&self, handle: u64) -> impl Iterator<Item = &Entry<V>> {
        let mut link = self.bucket(handle);
        std::iter::from_fn(move || link.get().inspect(|entry| link = &entry.next))
    }

    /// The handle's entry, alive or not.
    pub fn entry(&self, handle: u64) -> Option<&Entry<V>> {
        // Every bind comes here, and a search of `entries` can't say that the first is the likely one.
        let mut entry = self.bucket(handle).get()?;
        while entry.handle.load(Ordering::Acquire) != handle {
            std::hint::cold_path();
            entry = entry.next.get()?;
        }
        Some(entry)
    }

    pub fn get(&self, handle: u64) -> Option<&V> {
        self.entry(handle).filter(|entry| entry.is_alive()).map(|entry| &entry.value)
    }

    /// Counts one more object with this handle. `fill` replaces whatever an earlier handle left in the value.
    pub fn insert(&self, handle: u64, fill: impl FnOnce(&V)) {
        let _writing = lock(&self.writing);
        let entry = self.entry(handle).or_else(|| self.entries(handle).find(|entry| !entry.is_alive()));
        let entry = entry.unwrap_or_else(|| {
            self.entries(handle)
                .last()
                .map_or(self.bucket(handle), |last| &last.next)
                .get_or_init(Box::default)
        });
        fill(&entry.value);
        entry.handle.store(handle, Ordering::Release);
        entry.objects.fetch_add(1, Ordering::Release);
    }

    /// Counts one object fewer with this handle. If none is left, `last` sees the value before it can be reused.
    pub fn remove<T>(&self, handle: u64, last: impl FnOnce(&V) -> T) -> Option<T> {
        let _writing = lock(&self.writing);
        let entry = self.entry(handle).filter(|entry| entry.is_alive())?;
        (entry.objects.fetch_sub(1, Ordering::Release) == 1).then(|| last(&entry.value))
    }

    /// The values of all living handles.
    pub fn values(&self) -> impl Iterator<Item = &V> {
        let chains =
            self.buckets.iter().flat_map(|link| std::iter::successors(link.get(), |entry| entry.next.get()));
        chains.filter(|entry| entry.is_alive()).map(|entry| &entry.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(map: &HandleMap<AtomicU32>, handle: u64, value: u32) {
        map.insert(handle, |slot| slot.store(value, Ordering::Relaxed));
    }

    #[test]
    fn a_handle_given_out_twice_lives_until_both_are_destroyed() {
        let map = HandleMap::default();
        set(&map, 7, 1);
        set(&map, 7, 2);
        assert_eq!(map.remove(7, |_| ()), None);
        assert!(map.get(7).is_some());
        assert_eq!(map.remove(7, |value| value.load(Ordering::Relaxed)), Some(2));
        assert!(map.get(7).is_none() && map.entry(7).is_some());
    }

    #[test]
    fn dead_entries_are_reused() {
        let map = HandleMap::default();
        for handle in 1..100_000 {
            set(&map, handle, 0);
            map.remove(handle, |_| ());
        }
        assert!((1..100_000).all(|handle| map.entries(handle).count() == 1));
    }
}
