//! What a command buffer's commands do to memory and to events.

use pcreplay_calls::Id;
use std::ops::Range;

/// The ways in which shaders store to buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stores(pub u8);

impl Stores {
    pub const THROUGH_DESCRIPTORS: Self = Self(1);
    pub const THROUGH_ADDRESSES: Self = Self(2);
    pub const ANY: Self = Self(3);

    pub fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    /// The places of its ways in an array that has an item for each of the two.
    pub fn ways(self) -> impl Iterator<Item = usize> {
        (0..2).filter(move |way| self.0 >> way & 1 == 1)
    }
}

#[derive(Clone, Copy)]
pub enum EventStep {
    Set(Id),
    Reset(Id),
    Wait(Id),
    /// The steps of a secondary command buffer.
    Execute(Id),
}

#[derive(Clone, Default)]
pub struct Effects {
    /// The buffers, images and secondaries that the commands name.
    pub named: Vec<Id>,
    /// The bytes of buffers that transfers, queries and transform feedback write.
    pub written: Vec<(Id, Range<u64>)>,
    pub stores: Stores,
    pub events: Vec<EventStep>,
    /// Its pool's queue family.
    pub family: u32,
}

impl Effects {
    pub fn clear(&mut self) {
        self.named.clear();
        self.written.clear();
        self.events.clear();
        self.stores = Stores::default();
    }

    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.events.is_empty() && self.stores == Stores::default()
    }

    /// The same with the effects of its secondaries, and with only the resources that `matters`.
    pub fn resolved<'a>(
        &self,
        secondary: impl Fn(Id) -> Option<&'a Self>,
        matters: impl Fn(Id) -> bool,
    ) -> Self {
        let mut all = Self { stores: self.stores, family: self.family, ..Self::default() };
        all.written.extend(self.written.iter().filter(|it| matters(it.0)).cloned());
        for &id in &self.named {
            if let Some(inner) = secondary(id) {
                all.named.extend(&inner.named);
                all.written.extend_from_slice(&inner.written);
                all.stores.add(inner.stores);
            }
            all.named.extend(matters(id).then_some(id));
        }
        for &step in &self.events {
            match step {
                EventStep::Execute(id) => {
                    all.events.extend(secondary(id).iter().flat_map(|inner| &inner.events))
                }
                own => all.events.push(own),
            }
        }
        all.named.sort_unstable();
        all.named.dedup();
        all
    }
}
