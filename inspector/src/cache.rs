//! A few values, of which the one that was used longest ago goes first.

pub struct Cache<K, V, const CAPACITY: usize>(Vec<(K, V)>);

impl<K, V, const CAPACITY: usize> Default for Cache<K, V, CAPACITY> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: PartialEq, V: Clone, const CAPACITY: usize> Cache<K, V, CAPACITY> {
    pub fn get(&mut self, key: &K) -> Option<V> {
        let index = self.0.iter().position(|entry| entry.0 == *key)?;
        self.0[..=index].rotate_right(1);
        Some(self.0[0].1.clone())
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.0.retain(|entry| entry.0 != key);
        self.0.truncate(CAPACITY - 1);
        self.0.insert(0, (key, value));
    }
}
