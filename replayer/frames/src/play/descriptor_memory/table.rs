//! Each descriptor's recorded bytes, and the bytes that this device makes of the same description.

use crate::Result;
use crate::arguments::Described;
use crate::error::require;
use crate::play::addresses::Addresses;
use crate::play::checks;
use crate::play::device::Device;
use crate::play::objects::Objects;
use foldhash::HashMap;
use pcreplay_calls::HeapProperties;
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call, vk};

/// No device's descriptors are larger than this.
const LARGEST: usize = 1024;
const AMBIGUOUS: &str =
    "the recorded device's descriptors can't all be told apart, so the frames may look wrong";

/// A descriptor's type, and its bytes on this device.
type Written = (vk::DescriptorType, Box<[u8]>);

#[derive(Default)]
pub struct Table {
    /// Descriptors of different types may have had the same bytes. The newest is last.
    known: HashMap<Box<[u8]>, Vec<Written>>,
    /// The recorded address and the size that each buffer's descriptor was made of, where a draw may be asked for its buffers.
    ranges: HashMap<Box<[u8]>, (u64, u64)>,
    /// The recorded lengths, the longest first.
    lengths: Vec<usize>,
    /// How often known bytes have come to mean something else, as when a driver uses an address again.
    pub revisions: u64,
}

impl Table {
    pub fn longest(&self) -> u64 {
        self.lengths.first().map_or(0, |&length| length as u64)
    }

    /// The descriptor that `bytes` start with: its recorded length, and its bytes now.
    pub fn find(&self, bytes: &[u8], ty: Option<vk::DescriptorType>) -> Option<(usize, &[u8])> {
        self.lengths.iter().find_map(|&length| {
            let found =
                self.known.get(bytes.get(..length)?)?.iter().rfind(|it| ty.is_none_or(|ty| ty == it.0))?;
            Some((length, &*found.1))
        })
    }

    /// The recorded address and the size of the buffer whose descriptor `bytes` start with.
    pub fn range_of(&self, bytes: &[u8]) -> Option<(u64, u64)> {
        self.lengths.iter().find_map(|&length| self.ranges.get(bytes.get(..length)?)).copied()
    }

    /// Each descriptor that starts at a multiple of `step` in `bytes`: its offset there, and its bytes now.
    pub fn find_all<'a>(&'a self, bytes: &'a [u8], step: usize) -> impl Iterator<Item = (usize, &'a [u8])> {
        let mut next = 0;
        std::iter::from_fn(move || {
            while let Some(rest) = bytes.get(next..).filter(|rest| !rest.is_empty()) {
                let has_bits = |length: usize| rest.iter().take(length).any(|&byte| byte != 0);
                // A null descriptor of zeros would also match the zeros that another one starts with.
                let found = has_bits(self.longest() as usize)
                    .then(|| self.find(rest, None))
                    .flatten()
                    .filter(|it| has_bits(it.0));
                let at = next;
                next += found.map_or(step, |(length, _)| length.next_multiple_of(step));
                if let Some((_, own)) = found {
                    return Some((at, own));
                }
            }
            None
        })
    }

    /// It returns whether a search without a type now finds other bytes than it should.
    pub(super) fn add(&mut self, ty: vk::DescriptorType, recorded: &[u8], own: &[u8]) -> bool {
        if let Err(place) = self.lengths.binary_search_by(|length| recorded.len().cmp(length)) {
            self.lengths.insert(place, recorded.len());
        }
        let all = self.known.entry(recorded.into()).or_default();
        let earlier = all.iter().position(|it| it.0 == ty).map(|index| all.remove(index));
        if earlier.is_some_and(|earlier| *earlier.1 != *own) {
            self.revisions += 1;
            all.clear();
        }
        let is_ambiguous = all.iter().any(|other| *other.1 != *own);
        all.push((ty, own.into()));
        is_ambiguous
    }

    /// Has this device write the descriptors of a call.
    pub fn write(
        &mut self,
        device: &Device<'_>,
        objects: &Objects<'_>,
        addresses: &Addresses,
        call: &Call,
        arena: &mut Arena,
    ) -> Result<()> {
        let mut own = [0_u64; LARGEST / 8];
        let start = own.as_mut_ptr().cast();
        let (heaps, buffers) = (device.plan.heaps.as_ref(), device.plan.descriptor_buffers.as_ref());
        let count = match call {
            Call::WriteResourceDescriptorsEXT(it) => it.resource_count,
            Call::WriteSamplerDescriptorsEXT(it) => it.sampler_count,
            _ => 1,
        };
        let described = Described::all(call, arena);
        for index in 0..count as usize {
            let range = match described.get(index) {
                Some(&Described::Range(range)) => arena.maybe(range).map(|it| (it.address, it.range)),
                Some(&Described::HeapRange(range)) => arena.maybe(range).map(|it| (it.address, it.size)),
                _ => None,
            };
            if !described.get(index).map_or(Ok(true), |&it| fit(it, device, objects, addresses, arena))? {
                continue;
            }
            let room = std::cell::Cell::new(vk::HostAddressRangeEXT { address: start, size: 0 });
            let p_descriptors = room.as_ptr().cast_const();
            let (ty, recorded, one) = match *call {
                Call::WriteResourceDescriptorsEXT(it) => {
                    let info = &arena.all(it.p_resources)[index];
                    let one = cmd::WriteResourceDescriptorsEXT {
                        resource_count: 1,
                        p_resources: info,
                        p_descriptors,
                    };
                    (
                        info.ty,
                        arena.all(it.p_descriptors)[index].address,
                        Call::WriteResourceDescriptorsEXT(one),
                    )
                }
                Call::WriteSamplerDescriptorsEXT(it) => {
                    let info = &mut arena.all_mut(it.p_samplers)[index];
                    device.fit_sampler(info);
                    let one =
                        cmd::WriteSamplerDescriptorsEXT { sampler_count: 1, p_samplers: info, p_descriptors };
                    (
                        vk::DescriptorType::SAMPLER,
                        arena.all(it.p_descriptors)[index].address,
                        Call::WriteSamplerDescriptorsEXT(one),
                    )
                }
                Call::GetDescriptorEXT(it) => {
                    let ty = arena.one(it.p_descriptor_info)?.ty;
                    let data_size = buffers.map_or(0, |plan| plan.own.sizes.of(ty)) as usize;
                    (
                        ty,
                        it.p_descriptor,
                        Call::GetDescriptorEXT(cmd::GetDescriptorEXT {
                            data_size,
                            p_descriptor: start,
                            ..it
                        }),
                    )
                }
                _ => return Ok(()),
            };
            let (size, is_in_heap) = match (one, heaps.zip(HeapProperties::class_of(ty))) {
                (Call::GetDescriptorEXT(it), _) => (it.data_size, false),
                (_, Some((plan, class))) => {
                    room.set(vk::HostAddressRangeEXT {
                        address: start,
                        size: plan.own.slots[class] as usize,
                    });
                    (plan.own.sizes.of(ty) as usize, true)
                }
                _ => (0, true),
            };
            let recorded = arena.bytes(recorded);
            require(
                [size, recorded.len()].iter().all(|size| (1..=LARGEST).contains(size))
                    && room.get().size <= LARGEST,
                "a descriptor has no type or size that a device has",
            )?;
            // SAFETY: the description has been checked and is still in the arena, and the descriptor has its room.
            let own = unsafe {
                start.write_bytes(0, LARGEST);
                device.run(&one, device.raw.handle())?;
                std::slice::from_raw_parts(start.cast::<u8>(), size)
            };
            self.ranges.extend(range.filter(|_| device.plan.undoes).map(|range| (recorded.into(), range)));
            let is_zeros = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
            if (self.add(ty, recorded, own) && is_in_heap) || (is_zeros(recorded) && !is_zeros(own)) {
                device.caution(AMBIGUOUS);
            }
        }
        Ok(())
    }
}

/// Gives a description this device's address or usage. It says whether the driver can be shown it.
fn fit(
    described: Described,
    device: &Device<'_>,
    objects: &Objects<'_>,
    addresses: &Addresses,
    arena: &mut Arena,
) -> Result<bool> {
    let (address, size) = match described {
        Described::Nothing | Described::View(_) => return Ok(true),
        Described::Image(view) => {
            checks::view(arena.one(view)?, objects)?;
            return device.fit_view(view, arena).map(|()| true);
        }
        Described::HeapRange(range) => arena.one_mut(range).map(|it| (&mut it.address, it.size))?,
        Described::HeapTexels(texels) => {
            arena.one_mut(texels).map(|it| (&mut it.address_range.address, it.address_range.size))?
        }
        Described::Range(range) => arena.one_mut(range).map(|it| (&mut it.address, it.range))?,
    };
    if *address == 0 {
        return Ok(true);
    }
    // A descriptor for a buffer that is gone can't be used, so it needn't be made.
    Ok(addresses.of_range(*address, size).map(|now| *address = now).is_some())
}
