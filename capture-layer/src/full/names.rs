//! Lists the buffers, images and command buffers that a call names, while it is being encoded.

use crate::state::Full;
use pcreplay_calls::{Id, Ids, vk};
use std::cell::RefCell;

pub struct Naming<'a> {
    full: &'a Full,
    named: RefCell<&'a mut Vec<Id>>,
}

impl<'a> Naming<'a> {
    pub fn new(full: &'a Full, named: &'a mut Vec<Id>) -> Self {
        Self { full, named: RefCell::new(named) }
    }
}

impl Ids for Naming<'_> {
    fn get(&self, kind: vk::ObjectType, handle: u64) -> Id {
        let id = self.full.ids.get(kind, handle);
        if matches!(kind, vk::ObjectType::BUFFER | vk::ObjectType::COMMAND_BUFFER)
            || (kind == vk::ObjectType::IMAGE && self.full.shadowed_types != 0)
        {
            let mut named = self.named.borrow_mut();
            if !named.iter().rev().take(4).any(|&known| known == id) {
                named.push(id);
            }
        }
        id
    }

    fn add(&self, kind: vk::ObjectType, handle: u64) -> Id {
        self.full.ids.add(kind, handle)
    }

    fn remove(&self, kind: vk::ObjectType, handle: u64) -> Id {
        self.full.ids.remove(kind, handle)
    }
}
