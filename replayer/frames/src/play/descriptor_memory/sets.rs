//! Sets in descriptor buffers. Each is written anew by its layout, whose bindings may lie elsewhere on this device.

use super::contents::Contents;
use super::table::Table;
use crate::Result;
use crate::error::require;
use crate::plan::descriptor_memory::BufferPlan;
use crate::play::device::Device;
use crate::play::own_buffer::OwnBuffer;
use ash::vk::{self, DescriptorType as Type};
use pcreplay_calls::Arena;
use pcreplay_calls::DescriptorSizes;

/// Each pair of numbers is the recorded one and this device's.
struct Binding {
    number: u32,
    ty: Type,
    count: u64,
    offsets: [u64; 2],
    strides: [u64; 2],
}

pub enum InSet {
    /// With its recorded address.
    Range {
        address: u64,
        size: u64,
    },
    Inline(Vec<u8>),
}

pub struct SetLayout {
    bindings: Vec<Binding>,
    /// The recorded size. It is 0 until the bindings have their offsets.
    pub size: u64,
}

impl SetLayout {
    pub fn new(plan: &BufferPlan, info: &vk::DescriptorSetLayoutCreateInfo<'static>, arena: &Arena) -> Self {
        let mutable = arena.find::<vk::MutableDescriptorTypeCreateInfoEXT<'static>>(info.p_next);
        let lists = mutable.map_or(&[][..], |it| arena.all(it.p_mutable_descriptor_type_lists));
        let binding = |(index, given): (usize, &vk::DescriptorSetLayoutBinding<'static>)| {
            let stride = |sizes: DescriptorSizes| match given.descriptor_type {
                Type::INLINE_UNIFORM_BLOCK => 1,
                Type::MUTABLE_EXT => {
                    let types = lists.get(index).map_or(&[][..], |list| arena.all(list.p_descriptor_types));
                    types.iter().map(|&ty| sizes.of(ty)).max().unwrap_or(0)
                }
                ty => sizes.of(ty),
            };
            let (number, ty, count) = (given.binding, given.descriptor_type, given.descriptor_count.into());
            Binding {
                number,
                ty,
                count,
                offsets: [0; 2],
                strides: [plan.recorded.sizes, plan.own.sizes].map(stride),
            }
        };
        let bindings = arena.all(info.p_bindings).iter().enumerate().map(binding);
        Self { bindings: bindings.filter(|it| it.count > 0 && it.strides[0] > 0).collect(), size: 0 }
    }

    /// Takes the recorded size and offsets, and asks this device for its own.
    pub fn locate(
        &mut self,
        device: &Device<'_>,
        plan: &BufferPlan,
        handle: vk::DescriptorSetLayout,
        size: u64,
        offsets: &[(u32, u64)],
    ) -> Result<()> {
        require(size < 1 << 40 && offsets.iter().all(|it| it.1 <= size), "a binding lies outside its set")?;
        let api = ash::ext::descriptor_buffer::Device::new(device.replay.vulkan.instance(), &device.raw);
        let offsets: foldhash::HashMap<u32, u64> = offsets.iter().copied().collect();
        self.bindings.retain(|binding| offsets.contains_key(&binding.number));
        for binding in &mut self.bindings {
            // SAFETY: the layout was made for descriptor buffers, with this binding.
            let own = unsafe { api.get_descriptor_set_layout_binding_offset(handle, binding.number) };
            binding.offsets = [offsets[&binding.number], own];
        }
        // SAFETY: the layout was made for descriptor buffers.
        let own_size = unsafe { api.get_descriptor_set_layout_size(handle) };
        if !self.bindings.is_empty()
            && own_size > plan.scale * size.next_multiple_of(plan.recorded.alignment.max(1).into())
        {
            return Err(
                device.lacks(format!("a descriptor set near the recorded {size} bytes; it takes {own_size}"))
            );
        }
        self.size = size;
        Ok(())
    }

    /// What one descriptor of the set at `offset` stands for, if that is a buffer.
    pub fn read(
        &self,
        table: &Table,
        contents: &Contents,
        offset: u64,
        binding: u32,
        element: u32,
    ) -> Option<InSet> {
        let &Binding { ty, count, offsets, strides, .. } =
            self.bindings.iter().find(|it| it.number == binding)?;
        let start = offset + offsets[0] + u64::from(element) * strides[0];
        if ty == Type::INLINE_UNIFORM_BLOCK {
            return Some(InSet::Inline(contents.read(start..start + count.min(1 << 16))));
        }
        let (address, size) = table.range_of(&contents.read(start..start + strides[0]))?;
        Some(InSet::Range { address, size })
    }

    /// Writes anew what has changed `since` a version in the set at `offset`.
    pub fn write(
        &self,
        plan: &BufferPlan,
        table: &Table,
        contents: &Contents,
        offset: u64,
        since: u64,
        own: &mut OwnBuffer,
    ) {
        for &Binding { ty, count, offsets, strides, .. } in &self.bindings {
            let (from, to) = (offset + offsets[0], plan.scale * offset + offsets[1]);
            for changed in contents.changed(from..from + count * strides[0], since) {
                let elements = (changed.start - from) / strides[0]..(changed.end - from).div_ceil(strides[0]);
                let recorded =
                    contents.read(from + elements.start * strides[0]..from + elements.end * strides[0]);
                if ty == Type::INLINE_UNIFORM_BLOCK {
                    own.write(to + elements.start, &recorded);
                    continue;
                }
                for (element, bytes) in elements.zip(recorded.chunks(strides[0] as usize)) {
                    for (at, bytes) in in_slot(table, ty, bytes, plan.scale, strides[1]) {
                        own.write(to + element * strides[1] + at, bytes);
                    }
                }
            }
        }
    }
}

/// The descriptors in one slot of a binding, with their offsets in this device's slot of `room` bytes. A mutable slot may hold
/// several, as when vkd3d-proton puts a buffer's behind that of its texel view.
fn in_slot<'a>(
    table: &'a Table,
    ty: Type,
    slot: &'a [u8],
    scale: u64,
    room: u64,
) -> impl Iterator<Item = (u64, &'a [u8])> {
    const STEP: usize = 4;
    let is_mutable = ty == Type::MUTABLE_EXT;
    let first = table.find(slot, (!is_mutable).then_some(ty)).map(|(_, own)| (0, own));
    let later = table.find_all(if is_mutable { slot } else { &[] }, STEP).filter(|it| it.0 > 0);
    // One that doesn't fit can only be reached through a set that is bound further on, which writes it itself.
    first.into_iter().chain(
        later
            .map(move |(at, own)| (scale * at as u64, own))
            .filter(move |(at, own)| at + own.len() as u64 <= room),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mutable_slot_has_descriptors_past_its_start() {
        let mut table = Table::default();
        table.add(Type::STORAGE_TEXEL_BUFFER, &[1; 16], &[5; 16]);
        table.add(Type::STORAGE_BUFFER, &[2; 16], &[6; 16]);
        let found = |ty, slot: [[u8; 16]; 4], scale| {
            Vec::from_iter(
                in_slot(&table, ty, slot.as_flattened(), scale, 64 * scale).map(|(at, own)| (at, own[0])),
            )
        };
        assert_eq!(found(Type::MUTABLE_EXT, [[1; 16], [0; 16], [2; 16], [9; 16]], 1), [(0, 5), (32, 6)]);
        assert_eq!(found(Type::MUTABLE_EXT, [[0; 16], [2; 16], [0; 16], [0; 16]], 2), [(32, 6)]);
        assert_eq!(found(Type::STORAGE_TEXEL_BUFFER, [[1; 16], [2; 16], [0; 16], [0; 16]], 1), [(0, 5)]);
    }
}
