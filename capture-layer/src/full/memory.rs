//! Follows device memory: what lies in it, where it is mapped, and what the program writes there.

use super::allocation::{Access, Allocation, EVERYTHING, Part};
use super::hooks::watch;
use super::in_flight::InFlight;
use super::{State, lock};
use crate::raw;
use ash::vk::{self, BufferUsageFlags as Usage};
use pcreplay_calls::{Binding, Id, Record};
use std::collections::HashMap;
use std::ffi::c_void;
use std::io;
use std::ops::Range;

/// The usages that let the device only read a buffer.
const READ_ONLY: [Usage; 7] = [
    Usage::TRANSFER_SRC,
    Usage::UNIFORM_TEXEL_BUFFER,
    Usage::UNIFORM_BUFFER,
    Usage::INDEX_BUFFER,
    Usage::VERTEX_BUFFER,
    Usage::INDIRECT_BUFFER,
    Usage::CONDITIONAL_RENDERING_EXT,
];

/// The allocations that the host can reach.
pub struct Memories {
    all: HashMap<vk::DeviceMemory, Allocation>,
    /// Where each resource in them starts.
    places: HashMap<Id, (vk::DeviceMemory, u64)>,
    /// Whether the host and the device have ever both been able to write to one.
    has_shared: bool,
    pub in_flight: InFlight,
}

impl Memories {
    pub fn new(in_flight: InFlight) -> Self {
        Self { all: HashMap::new(), places: HashMap::new(), has_shared: false, in_flight }
    }

    /// Runs `work` on an allocation, if the host can reach it.
    fn with(
        &mut self,
        handle: vk::DeviceMemory,
        work: impl FnOnce(&mut Allocation) -> io::Result<()>,
    ) -> io::Result<()> {
        let Some(allocation) = self.all.get_mut(&handle) else { return Ok(()) };
        work(allocation).inspect(|()| self.has_shared |= allocation.is_shared())
    }

    fn notice(&mut self, part: Part) -> io::Result<()> {
        self.all.values_mut().try_for_each(|allocation| allocation.notice(part, EVERYTHING))
    }

    /// Puts the changes that have been noticed in the trace.
    fn record(&mut self, state: &State) -> io::Result<()> {
        if self.all.values().any(Allocation::has_shared_changes) {
            self.in_flight.settle();
            self.notice_results()?;
        }
        for allocation in self.all.values_mut().filter(|allocation| allocation.has_changes()) {
            state.session.with(|trace| allocation.record(|write| trace.record(state.device, write)));
        }
        Ok(())
    }

    /// Records all that the program has written for the device to read.
    pub fn scan(&mut self, state: &State) -> io::Result<()> {
        self.notice(Part::Read).and_then(|()| self.record(state))
    }

    /// The program has learnt that some work is done, and may now put back what the device changed, as when
    /// it clears a counter. That would look like no change at all, had the device's own gone unseen.
    pub fn notice_results(&mut self) -> io::Result<()> {
        if self.in_flight.take_news() { self.notice(Part::Shared) } else { Ok(()) }
    }

    /// # Safety
    /// As for [`InFlight::follow`].
    pub unsafe fn follow(&mut self, queue: vk::Queue) {
        if self.has_shared {
            // SAFETY: by this function's contract.
            unsafe { self.in_flight.follow(queue) };
        }
    }

    pub fn unbind(&mut self, resource: Id) -> io::Result<()> {
        let Some((handle, start)) = self.places.remove(&resource) else { return Ok(()) };
        self.with(handle, |allocation| allocation.unbind(resource, start))
    }
}

/// Records where a resource of `size` bytes lies.
pub fn bind(state: &State, binding: Binding, handle: vk::DeviceMemory, size: u64, access: Access) {
    state.record(&Record::Bind(binding));
    let Binding { resource, offset, .. } = binding;
    state.memories(|memories| {
        if memories.all.contains_key(&handle) {
            memories.places.insert(resource, (handle, offset));
        }
        memories.with(handle, |allocation| {
            allocation.bind(resource, span(offset, size), access);
            Ok(())
        })
    });
}

fn span(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

/// # Safety
/// `info` is valid.
unsafe fn size_and_access(info: &vk::BufferCreateInfo<'_>) -> (u64, Access) {
    // SAFETY: by this function's contract.
    let wide = unsafe { raw::find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>(info.p_next) };
    let usage = wide.map_or(info.usage, |wide| Usage::from_raw(wide.usage.as_raw() as u32));
    let writing = READ_ONLY.iter().fold(usage, |rest, &reading| rest & !reading);
    (info.size, Access { reads: usage != Usage::TRANSFER_DST, writes: !writing.is_empty() })
}

fn bind_buffer(state: &State, buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) {
    let (size, access) = lock(&state.tables).unbound_buffers.remove(&buffer).unwrap_or_default();
    let binding =
        Binding { resource: state.ids.of(buffer), memory: state.ids.of(memory), offset, rows: None };
    bind(state, binding, memory, size, access);
}

/// # Safety
/// `handle` has just been made from `info`.
unsafe fn allocate(state: &State, info: &vk::MemoryAllocateInfo<'_>, handle: vk::DeviceMemory) {
    // SAFETY: by this function's contract.
    let (host, file) = unsafe {
        (
            raw::find::<vk::ImportMemoryHostPointerInfoEXT<'_>>(info.p_next),
            raw::find::<vk::ImportMemoryFdInfoKHR<'_>>(info.p_next),
        )
    };
    if let Some(file) = file.filter(|file| !file.handle_type.is_empty()) {
        state.left_out(file.s_type);
    }
    let (id, size) = (state.ids.make(handle), info.allocation_size);
    let imported = host.filter(|host| !host.handle_type.is_empty()).map(|host| host.p_host_pointer as usize);
    let host_visible =
        imported.is_some() || state.mappable_types.unbounded_shr(info.memory_type_index) & 1 == 1;
    state.record(&Record::Allocate { memory: id, size, host_visible });
    if host_visible {
        lock(&state.memories).all.insert(handle, Allocation::new(id, size, imported));
    }
}

fn map(state: &State, handle: vk::DeviceMemory, range: Range<u64>, address: *mut c_void) {
    state.memories(|memories| memories.with(handle, |allocation| allocation.map(range, address as usize)));
}

fn unmap(state: &State, handle: vk::DeviceMemory) {
    state.memories(|memories| {
        memories.with(handle, |allocation| allocation.notice(Part::Useful, EVERYTHING))?;
        memories.record(state)?;
        memories.all.entry(handle).and_modify(Allocation::unmap);
        Ok(())
    });
}

fn flush(state: &State, ranges: &[vk::MappedMemoryRange<'_>]) {
    state.memories(|memories| {
        for range in ranges {
            memories.with(range.memory, |it| it.notice(Part::Read, span(range.offset, range.size)))?;
        }
        memories.record(state)
    });
}

watch! {
    AllocateMemory: after |it, call, _result| allocate(call.state, &*it.p_allocate_info, *it.p_memory);
    FreeMemory: before |it, call| if let id @ 1.. = call.state.ids.forget(it.memory) {
        lock(&call.state.memories).all.remove(&it.memory);
        call.state.record(&Record::Free(id));
    };
    MapMemory: after |it, call, _result| map(call.state, it.memory, span(it.offset, it.size), *it.pp_data);
    MapMemory2KHR: after |it, call, _result| {
        let info = &*it.p_memory_map_info;
        map(call.state, info.memory, span(info.offset, info.size), *it.pp_data)
    };
    UnmapMemory: before |it, call| unmap(call.state, it.memory);
    UnmapMemory2KHR: before |it, call| unmap(call.state, (*it.p_memory_unmap_info).memory);
    FlushMappedMemoryRanges: before |it, call| flush(call.state, raw::slice(it.p_memory_ranges, it.memory_range_count));
    CreateBuffer: after |it, call, _result| {
        call.state.store(*it);
        lock(&call.state.tables).unbound_buffers.insert(*it.p_buffer, size_and_access(&*it.p_create_info))
    };
    DestroyBuffer: before |it, call| {
        lock(&call.state.tables).unbound_buffers.remove(&it.buffer);
        call.state.memories(|memories| memories.unbind(call.state.ids.of(it.buffer)));
        call.state.store(*it)
    };
    BindBufferMemory: after |it, call, _result| bind_buffer(call.state, it.buffer, it.memory, it.memory_offset);
    BindBufferMemory2: after |it, call, _result| for info in raw::slice(it.p_bind_infos, it.bind_info_count) {
        bind_buffer(call.state, info.buffer, info.memory, info.memory_offset);
    };
    GetBufferDeviceAddress: after |it, call, address| {
        call.state.record(&Record::Address { buffer: call.state.ids.of((*it.p_info).buffer), address })
    };
}
