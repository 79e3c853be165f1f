//! The ids that a full trace's calls give to a device's objects. Looking one up takes no lock.

use crate::handle_map::HandleMap;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Id, Ids};
use std::sync::atomic::{AtomicU64, Ordering};

static LAST_ID: AtomicU64 = AtomicU64::new(0);

/// The kinds of Vulkan 1.0 number from 0, and two later ones follow them here.
const KINDS: usize = vk::ObjectType::COMMAND_POOL.as_raw() as usize + 3;

#[derive(Default)]
pub struct CallIds([Box<HandleMap<AtomicU64>>; KINDS]);

impl CallIds {
    fn map(&self, kind: vk::ObjectType) -> &HandleMap<AtomicU64> {
        &self.0[match kind {
            vk::ObjectType::SAMPLER_YCBCR_CONVERSION => KINDS - 2,
            vk::ObjectType::SHADER_EXT => KINDS - 1,
            _ => kind.as_raw() as usize,
        }]
    }

    pub fn of<H: Handle>(&self, handle: H) -> Id {
        self.get(H::TYPE, handle.as_raw())
    }

    pub fn create<H: Handle>(&self, handle: H) -> Id {
        self.add(H::TYPE, handle.as_raw())
    }

    pub fn destroy<H: Handle>(&self, handle: H) -> Id {
        self.remove(H::TYPE, handle.as_raw())
    }
}

impl Ids for CallIds {
    fn get(&self, kind: vk::ObjectType, handle: u64) -> Id {
        self.map(kind).get(handle).map_or(0, |id| id.load(Ordering::Relaxed))
    }

    fn add(&self, kind: vk::ObjectType, handle: u64) -> Id {
        if handle == 0 {
            return 0;
        }
        let id = LAST_ID.fetch_add(1, Ordering::Relaxed) + 1;
        self.map(kind).insert(handle, |slot| slot.store(id, Ordering::Relaxed));
        id
    }

    fn remove(&self, kind: vk::ObjectType, handle: u64) -> Id {
        self.map(kind).remove(handle, |id| id.load(Ordering::Relaxed)).unwrap_or(0)
    }
}
