//! The buffers and images in one allocation, and what the device can do with each page through them.

use super::coverage::Coverage;
use super::pages::{PAGE, whole_pages};
use super::ranges::Ranges;
use pcreplay_calls::Id;
use std::collections::BTreeMap;
use std::ops::Range;

/// What the device can do with a resource's bytes.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub reads: bool,
    pub writes: bool,
    /// Whether work can read it though none of its commands names it, as through a descriptor or an address.
    pub is_indirect: bool,
    /// Whether its usage lets shaders write to it, through a descriptor or as an attachment.
    pub is_storage: bool,
    /// Whether the driver keeps data of its own in it, as in a descriptor heap.
    pub has_reserved_bytes: bool,
}

impl Access {
    /// Whether its bytes mean nothing to the host, as those of an image with optimal tiling do.
    pub fn is_opaque(self) -> bool {
        !self.reads && !self.writes
    }
}

/// Which pages to look at.
#[derive(Clone, Copy)]
pub enum Part {
    /// Those that the device can read. The rest can wait until they are bound or unmapped.
    Read,
    /// Those that any submit can read.
    Indirect,
    /// Those that it can read, and may have written.
    Shared,
    /// Those that it may have written, and that it can read now or after a later bind.
    Written,
    /// Those that it can read now or after a later bind.
    Useful,
    /// Those that it can write now.
    Writable,
    All,
}

#[derive(Default)]
pub struct Resources {
    read: Coverage,
    indirect: Coverage,
    writable: Coverage,
    /// The pages that lie wholly in a resource that the device can't read.
    unread: Coverage,
    /// The pages that the device has ever been able to write.
    pub written: Ranges,
    /// The ends of the opaque resources by their starts and ids, and the greatest size that one has had.
    opaque: BTreeMap<(u64, Id), u64>,
    largest_opaque: u64,
}

impl Resources {
    fn change(&mut self, bytes: Range<u64>, access: Access, by: i32) {
        let inner = bytes.start.next_multiple_of(PAGE)..bytes.end / PAGE * PAGE;
        if access.reads {
            self.read.change(bytes.clone(), by)
        } else {
            self.unread.change(inner, by)
        }
        if access.reads && access.is_indirect {
            self.indirect.change(bytes.clone(), by);
        }
        if access.writes {
            self.writable.change(bytes, by);
        }
    }

    pub fn add(&mut self, resource: Id, bytes: Range<u64>, access: Access) {
        self.change(bytes.clone(), access, 1);
        if access.writes {
            self.written.add(whole_pages(bytes));
        } else if access.is_opaque() {
            self.largest_opaque = self.largest_opaque.max(bytes.end - bytes.start);
            self.opaque.insert((bytes.start, resource), bytes.end);
        }
    }

    pub fn remove(&mut self, resource: Id, bytes: Range<u64>, access: Access) {
        self.opaque.remove(&(bytes.start, resource));
        self.change(bytes, access, -1);
    }

    pub fn make_indirect(&mut self, bytes: Range<u64>) {
        self.indirect.change(bytes, 1);
    }

    /// The parts of `bytes` that no opaque resource has.
    pub fn outside_opaque(&self, bytes: Range<u64>) -> Ranges {
        let near = self.opaque.range((bytes.start.saturating_sub(self.largest_opaque), 0)..(bytes.end, 0));
        Ranges::from(bytes).without(&near.map(|(&(start, _), &end)| start..end).collect())
    }

    /// As far as it lies in `bounds`.
    pub fn part(&self, part: Part, bounds: Range<u64>) -> Ranges {
        let of = |coverage: &Coverage| coverage.pages.within(bounds.clone()).collect::<Ranges>();
        match part {
            Part::Read => of(&self.read),
            Part::Indirect => of(&self.indirect),
            Part::Writable => of(&self.writable),
            Part::Shared => of(&self.read).intersection(&self.written),
            Part::Written => self.part(Part::Useful, bounds).intersection(&self.written),
            Part::Useful => Ranges::from(bounds.clone()).without(&of(&self.unread).without(&self.read.pages)),
            Part::All => bounds.into(),
        }
    }
}
