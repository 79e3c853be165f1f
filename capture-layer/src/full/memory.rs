//! Follows device memory: what lies in it, where it is mapped, and what the program writes there.

use super::hooks::watch;
use super::{State, lock, shadow};
use crate::raw;
use ash::vk;
use pcreplay_calls::{Binding, Bytes, Id, PIECE_BYTES, Record, Rows};
use std::collections::{BTreeMap, HashMap};
use std::ffi::c_void;
use std::ops::Range;

const EVERYTHING: Range<u64> = 0..u64::MAX;

/// The allocations that the host can reach.
#[derive(Default)]
pub struct Memories {
    all: HashMap<vk::DeviceMemory, Memory>,
    /// Where each resource in them starts.
    places: HashMap<Id, (vk::DeviceMemory, u64)>,
}

struct Memory {
    id: Id,
    size: u64,
    /// The bytes that are mapped, and the address of the first.
    mapping: Option<(Range<u64>, usize)>,
    /// Imported host memory counts as mapped for all of its life.
    is_imported: bool,
    /// What replay's copy holds. Its pages cost nothing until they are written.
    shadow: Vec<u8>,
    /// The ends of buffers and linear images, by start and id. Only these can pass the host's bytes on.
    resources: BTreeMap<(u64, Id), u64>,
    /// `resources`, merged. `None` when that is out of date.
    readable: Option<Vec<Range<u64>>>,
}

impl Memory {
    /// Records what changed in `range`, as far as that is mapped.
    fn scan(&mut self, state: &State, range: Range<u64>) {
        let Some((mapped, address)) = &self.mapping else { return };
        let (start, end) = (range.start.max(mapped.start) as usize, range.end.min(mapped.end) as usize);
        if start >= end {
            return;
        }
        if self.shadow.is_empty() {
            self.shadow = vec![0; self.size as usize];
        }
        let shadow = &mut self.shadow[start..end];
        // SAFETY: the bytes are mapped, and unmapping waits for the lock that the caller holds.
        let now = unsafe { raw::slice((address + start - mapped.start as usize) as *const u8, end - start) };
        let runs = shadow::catch_up(shadow, now);
        let pieces = runs
            .iter()
            .flat_map(|run| run.clone().step_by(PIECE_BYTES).zip(shadow[run.clone()].chunks(PIECE_BYTES)));
        let mut writes = pieces.map(|(at, bytes)| Record::Write {
            memory: self.id,
            offset: (start + at) as u64,
            bytes: Bytes(bytes),
        });
        if !runs.is_empty() {
            state.session.with(|trace| writes.try_for_each(|write| trace.record(state.device, &write)));
        }
    }

    /// Scans what the device could read of `within`. The rest can wait until it is bound or unmapped.
    fn scan_readable(&mut self, state: &State, within: Range<u64>) {
        let merge = || shadow::merged(self.resources.iter().map(|(&(start, _), &end)| start..end));
        let readable = self.readable.take().unwrap_or_else(merge);
        for range in &readable {
            self.scan(state, range.start.max(within.start)..range.end.min(within.end));
        }
        self.readable = Some(readable);
    }
}

impl Memories {
    pub fn scan_all(&mut self, state: &State) {
        for memory in self.all.values_mut().filter(|memory| memory.mapping.is_some()) {
            memory.scan_readable(state, EVERYTHING);
        }
    }

    pub fn unbind(&mut self, resource: Id) {
        if let Some((memory, offset)) = self.places.remove(&resource)
            && let Some(memory) = self.all.get_mut(&memory)
        {
            memory.resources.remove(&(offset, resource));
            memory.readable = None;
        }
    }
}

/// Records where a resource lies. `size` is 0 for one whose bytes mean nothing to the host.
pub fn bind(
    state: &State,
    resource: Id,
    handle: vk::DeviceMemory,
    offset: u64,
    size: u64,
    rows: Option<Rows>,
) {
    state.record(&Record::Bind(Binding { resource, memory: state.ids.of(handle), offset, rows }));
    let memories = &mut *lock(&state.memories);
    if let Some(memory) = memories.all.get_mut(&handle).filter(|_| size > 0) {
        memory.resources.insert((offset, resource), offset.saturating_add(size));
        memory.readable = None;
        memories.places.insert(resource, (handle, offset));
    }
}

fn bind_buffer(state: &State, buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) {
    let size = lock(&state.tables).buffer_sizes.remove(&buffer).unwrap_or(0);
    bind(state, state.ids.of(buffer), memory, offset, size, None);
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
    let mapping =
        host.filter(|host| !host.handle_type.is_empty()).map(|host| (0..size, host.p_host_pointer as usize));
    let is_imported = mapping.is_some();
    let host_visible = is_imported || state.mappable_types.unbounded_shr(info.memory_type_index) & 1 == 1;
    state.record(&Record::Allocate { memory: id, size, host_visible });
    if host_visible {
        let (shadow, resources) = Default::default();
        let memory = Memory { id, size, mapping, is_imported, shadow, resources, readable: None };
        lock(&state.memories).all.insert(handle, memory);
    }
}

fn map(state: &State, handle: vk::DeviceMemory, offset: u64, size: u64, address: *mut c_void) {
    if let Some(memory) = lock(&state.memories).all.get_mut(&handle).filter(|memory| !memory.is_imported) {
        memory.mapping = Some((offset..offset.saturating_add(size).min(memory.size), address as usize));
        // What the device wrote meanwhile must not pass for unchanged when the program undoes it.
        if !memory.shadow.is_empty() {
            memory.scan_readable(state, EVERYTHING);
        }
    }
}

fn unmap(state: &State, handle: vk::DeviceMemory) {
    if let Some(memory) = lock(&state.memories).all.get_mut(&handle).filter(|memory| !memory.is_imported) {
        memory.scan(state, EVERYTHING);
        memory.mapping = None;
    }
}

watch! {
    AllocateMemory: after |it, call, _result| allocate(call.state, &*it.p_allocate_info, *it.p_memory);
    FreeMemory: before |it, call| if let id @ 1.. = call.state.ids.forget(it.memory) {
        lock(&call.state.memories).all.remove(&it.memory);
        call.state.record(&Record::Free(id));
    };
    MapMemory: after |it, call, _result| map(call.state, it.memory, it.offset, it.size, *it.pp_data);
    MapMemory2KHR: after |it, call, _result| {
        let info = &*it.p_memory_map_info;
        map(call.state, info.memory, info.offset, info.size, *it.pp_data)
    };
    UnmapMemory: before |it, call| unmap(call.state, it.memory);
    UnmapMemory2KHR: before |it, call| unmap(call.state, (*it.p_memory_unmap_info).memory);
    FlushMappedMemoryRanges: before |it, call| for range in raw::slice(it.p_memory_ranges, it.memory_range_count) {
        if let Some(memory) = lock(&call.state.memories).all.get_mut(&range.memory) {
            memory.scan_readable(call.state, range.offset..range.offset.saturating_add(range.size));
        }
    };
    CreateBuffer: after |it, call, _result| {
        call.state.store(*it);
        lock(&call.state.tables).buffer_sizes.insert(*it.p_buffer, (*it.p_create_info).size)
    };
    DestroyBuffer: before |it, call| {
        lock(&call.state.tables).buffer_sizes.remove(&it.buffer);
        lock(&call.state.memories).unbind(call.state.ids.of(it.buffer));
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
