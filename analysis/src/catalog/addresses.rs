//! Which buffer an address lay in, at any point of a trace.

use foldhash::HashMap;
use pcreplay_formats::{Buffer, BufferId, DeviceId};
use std::collections::{BTreeMap, BTreeSet};

/// A device, a size class, an address and a size. Within a class, a buffer that holds an address starts
/// close below it, so a look-up meets few others.
type Place = (DeviceId, u32, u64, u64);

#[derive(Clone, Default)]
struct Tenants {
    alive: BTreeSet<BufferId>,
    /// From each command number on: a buffer that lives here, and whether none does any more.
    changes: Vec<(u64, BufferId, bool)>,
}

#[derive(Clone, Default)]
pub(crate) struct Addresses {
    places: BTreeMap<Place, Tenants>,
    place_of: HashMap<BufferId, Place>,
    classes: BTreeSet<u32>,
}

/// The buffer that an address lies in, or lay in last.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub buffer: BufferId,
    pub offset: u64,
    /// The command that destroyed it.
    pub destroyed: Option<u64>,
}

impl Addresses {
    pub fn add(&mut self, command: u64, buffer: &Buffer) {
        let Some(class) = buffer.size.checked_ilog2() else { return };
        let place = (buffer.device, class, buffer.address, buffer.size);
        let tenants = self.places.entry(place).or_default();
        tenants.alive.insert(buffer.id);
        tenants.changes.push((command, buffer.id, false));
        self.place_of.insert(buffer.id, place);
        self.classes.insert(class);
    }

    pub fn remove(&mut self, command: u64, id: BufferId) {
        if let Some(tenants) = self.place_of.remove(&id).and_then(|place| self.places.get_mut(&place)) {
            tenants.alive.remove(&id);
            tenants
                .changes
                .push(tenants.alive.last().map_or((command, id, true), |&other| (command, other, false)));
        }
    }

    /// A buffer that is alive at `command` if there is one, else the one destroyed last.
    pub fn find(&self, device: DeviceId, address: u64, command: u64) -> Option<Target> {
        let mut dead: Option<Target> = None;
        for &class in &self.classes {
            let lowest = address.saturating_sub((1_u64 << class).saturating_mul(2));
            for (&(.., start, size), tenants) in
                self.places.range((device, class, lowest, 0)..=(device, class, address, u64::MAX)).rev()
            {
                let past = tenants.changes.partition_point(|change| change.0 < command);
                if let (true, Some(&(when, buffer, is_gone))) =
                    (address - start < size, tenants.changes[..past].last())
                {
                    let target =
                        Target { buffer, offset: address - start, destroyed: is_gone.then_some(when) };
                    if !is_gone {
                        return Some(target);
                    }
                    dead = dead.filter(|other| other.destroyed > target.destroyed).or(Some(target));
                }
            }
        }
        dead
    }
}
