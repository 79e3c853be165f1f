//! Descriptor heaps. A heap has no layout, so its descriptors are found by their recorded bytes.

use super::contents::Contents;
use super::progress::Progress;
use super::table::Table;
use crate::Result;
use crate::plan::descriptor_memory::HeapPlan;
use crate::play::device::Device;
use crate::play::memory::Allocator;
use crate::play::own_buffer::OwnBuffer;
use pcreplay_calls::vk;
use pcreplay_formats::Heap as Kind;
use std::ops::Range;

/// The most bytes that `vkCmdUpdateBuffer` takes.
const UPDATE_BYTES: usize = 65536;

/// A heap as the program binds it.
#[derive(Clone, PartialEq)]
pub struct Place {
    pub kind: Kind,
    /// In its buffer.
    pub range: Range<u64>,
    /// The driver's part, from the start of the heap.
    pub reserved: Range<u64>,
}

pub struct Heap {
    pub place: Place,
    pub own: OwnBuffer,
    size: u64,
    reserved: Range<u64>,
    progress: Progress,
}

impl Heap {
    pub fn new(
        device: &Device<'_>,
        plan: &HeapPlan,
        allocator: &mut Allocator,
        place: Place,
    ) -> Result<Self> {
        let limits = &plan.limits;
        let (alignment, most, least_reserved) = match place.kind {
            Kind::Resource => (
                limits.resource_heap_alignment,
                limits.max_resource_heap_size,
                limits.min_resource_heap_reserved_range,
            ),
            Kind::Sampler => {
                // The program may have left room for embedded samplers.
                let least = limits.min_sampler_heap_reserved_range_with_embedded;
                let is_as_recorded = plan.own == plan.recorded;
                (
                    limits.sampler_heap_alignment,
                    limits.max_sampler_heap_size,
                    if is_as_recorded { limits.min_sampler_heap_reserved_range } else { least },
                )
            }
        };
        let mut size = plan.scale * (place.range.end - place.range.start);
        let mut reserved = plan.scale * place.reserved.start..plan.scale * place.reserved.end;
        if reserved.end - reserved.start < least_reserved {
            let start = size.next_multiple_of(alignment.max(1));
            (size, reserved) = (start + least_reserved, start..start + least_reserved);
        }
        if size > most {
            return Err(device.lacks(format!("a descriptor heap of {size} bytes")));
        }
        let own =
            OwnBuffer::new(device, allocator, size, alignment, vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT)?;
        Ok(Self { place, own, size, reserved, progress: Progress::default() })
    }

    pub fn describe(&self, info: &mut vk::BindHeapInfoEXT) {
        info.heap_range = vk::DeviceAddressRangeKHR { address: self.own.address, size: self.size };
        (info.reserved_range_offset, info.reserved_range_size) =
            (self.reserved.start, self.reserved.end - self.reserved.start);
    }

    /// This device's bytes for a part of the buffer that has changed, as pieces with their offsets in this heap.
    fn translate(
        &self,
        plan: &HeapPlan,
        table: &Table,
        contents: &Contents,
        changed: Range<u64>,
    ) -> Vec<(u64, Vec<u8>)> {
        let Place { range, reserved, .. } = &self.place;
        let step = plan.recorded.alignments.into_iter().min().unwrap_or(4).max(4) as usize;
        // A descriptor may lie across the edge of the change, and another across the edge of what is written.
        let reach = table.longest().next_multiple_of(step as u64).max(step as u64);
        let widen = |inner: &Range<u64>, usable: &Range<u64>| {
            let start = inner.start.saturating_sub(reach);
            (start - start % step as u64).max(usable.start)
                ..(inner.end + reach).next_multiple_of(4).min(usable.end)
        };
        let changed = changed.start.saturating_sub(range.start)..changed.end.saturating_sub(range.start);
        let usable = [0..reserved.start, reserved.end..range.end - range.start];
        let piece = |usable: &Range<u64>| {
            let written = Some(widen(&changed, usable)).filter(|written| !written.is_empty())?;
            let read = widen(&written, usable);
            let recorded = contents.read(range.start + read.start..range.start + read.end);
            // At the recorded scale, uniform data in the heap is kept as it is.
            let scale = plan.scale as usize;
            let mut own = if scale == 1 { recorded.clone() } else { vec![0; scale * recorded.len()] };
            for (at, bytes) in table.find_all(&recorded, step) {
                own[scale * at..].iter_mut().zip(bytes).for_each(|(byte, &value)| *byte = value);
            }
            let inside = |offset: u64| scale * (offset - read.start) as usize;
            Some((plan.scale * written.start, own[inside(written.start)..inside(written.end)].to_vec()))
        };
        usable.iter().filter_map(piece).collect()
    }

    /// Writes anew what has changed since the last batch.
    pub fn update(&mut self, plan: &HeapPlan, table: &Table, contents: &Contents) {
        let since = self.progress.advance(contents.version, table.revisions);
        for changed in contents.changed(self.place.range.clone(), since) {
            for (offset, bytes) in self.translate(plan, table, contents, changed) {
                self.own.write(offset, &bytes);
            }
        }
    }

    /// The same for what a command has `changed`, at its place among the commands.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn update_in_order(
        &self,
        device: &Device<'_>,
        plan: &HeapPlan,
        table: &Table,
        contents: &Contents,
        commands: vk::CommandBuffer,
        changed: Range<u64>,
    ) {
        if changed.end <= self.place.range.start || changed.start >= self.place.range.end {
            return;
        }
        // SAFETY: no pass is open, and each piece is whole words that lie in the heap.
        unsafe {
            device.barrier(commands, &[]);
            for (offset, bytes) in self.translate(plan, table, contents, changed) {
                for (offset, bytes) in (offset..).step_by(UPDATE_BYTES).zip(bytes.chunks(UPDATE_BYTES)) {
                    device.raw.cmd_update_buffer(commands, self.own.buffer, self.own.start + offset, bytes);
                }
            }
            device.barrier(commands, &[]);
        }
    }
}

/// Takes a mapping's offsets and strides to this device's heaps.
pub fn scale_mapping(mapping: &mut vk::DescriptorSetAndBindingMappingEXT, scale: u32) {
    let data = &mut mapping.source_data;
    macro_rules! scale {
        ($source:ident: $($member:ident)*) => {{ $(data.$source.$member = data.$source.$member.wrapping_mul(scale);)* }};
    }
    // SAFETY: the source names the union's member.
    unsafe {
        match mapping.source {
            vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_CONSTANT_OFFSET_EXT => {
                scale!(constant_offset: heap_offset heap_array_stride sampler_heap_offset sampler_heap_array_stride)
            }
            vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_PUSH_INDEX_EXT => {
                scale!(push_index: heap_offset heap_index_stride
                heap_array_stride sampler_heap_offset sampler_heap_index_stride sampler_heap_array_stride)
            }
            vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_EXT => {
                scale!(indirect_index: heap_offset heap_index_stride
                heap_array_stride sampler_heap_offset sampler_heap_index_stride sampler_heap_array_stride)
            }
            vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT => {
                scale!(indirect_index_array: heap_offset heap_index_stride sampler_heap_offset sampler_heap_index_stride)
            }
            _ => {}
        }
    }
}
