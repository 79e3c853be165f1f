//! Copies a shader's specialization constants, and trusts none of the pointers to them.

use super::prelude::*;
use crate::os;
use crate::stack::Pushed;
use crate::trace::SiteFinder;
use pcreplay_formats::{
    MapEntry, PointerFlaw, SpecializationInfo, SpecializationPointer, StraySpecialization, limits,
};

pub type InfoPointer = *const vk::SpecializationInfo<'static>;

/// What a `pSpecializationInfo` leads to, as far as it can be read.
#[derive(Default)]
struct Copied {
    info: SpecializationInfo,
    /// Each pointer that Vulkan follows, with its address and whether all its bytes are there.
    pointers: Vec<(SpecializationPointer, usize, bool)>,
    is_past_limits: bool,
}

impl Copied {
    fn of(pointer: InfoPointer) -> Self {
        let mut copied = Self::default();
        // SAFETY: the structure has only numbers and raw pointers.
        let infos =
            unsafe { copied.items(SpecializationPointer::Info, pointer, (!pointer.is_null()).into()) };
        let Some(info) = infos.first() else { return copied };
        let count = limits::MAP_ENTRIES.min(info.map_entry_count as usize);
        let size = limits::SPECIALIZATION_BYTES.min(info.data_size);
        copied.is_past_limits = (count, size) != (info.map_entry_count as usize, info.data_size);
        // SAFETY: an entry has only numbers.
        let entries = unsafe { copied.items(SpecializationPointer::MapEntries, info.p_map_entries, count) };
        let entry = |it: vk::SpecializationMapEntry| MapEntry {
            id: it.constant_id,
            offset: it.offset,
            size: it.size as u64,
        };
        copied.info.entries = entries.into_iter().map(entry).collect();
        // SAFETY: a byte is a number.
        copied.info.data = unsafe { copied.items(SpecializationPointer::Data, info.p_data.cast(), size) };
        copied.info.data_size = Some(info.data_size as u64);
        copied
    }

    /// As many of the items as can be read.
    ///
    /// # Safety
    /// Any bytes make a `T`.
    unsafe fn items<T>(&mut self, which: SpecializationPointer, start: *const T, count: usize) -> Vec<T> {
        let bytes = os::readable_bytes(start.cast(), count * size_of::<T>());
        self.pointers.extend((count > 0).then_some((
            which,
            start.addr(),
            bytes.len() == count * size_of::<T>(),
        )));
        // SAFETY: each piece is as long as a `T`, and any bytes make one.
        bytes
            .chunks_exact(size_of::<T>())
            .map(|it| unsafe { it.as_ptr().cast::<T>().read_unaligned() })
            .collect()
    }
}

/// Whether all that it leads to can be read.
pub fn is_readable(pointer: InfoPointer) -> bool {
    let copied = Copied::of(pointer);
    !copied.is_past_limits && copied.pointers.iter().all(|pointer| pointer.2)
}

pub fn describe(device: &Device, pointer: InfoPointer) -> SpecializationInfo {
    let Copied { mut info, pointers, .. } = Copied::of(pointer);
    // A wrong `dataSize` must not put much of the program's memory into the trace.
    let used = info.entries.iter().map(|entry| entry.end()).fold(limits::BANK_BYTES.into(), u64::max);
    info.data.truncate(used.try_into().unwrap_or(usize::MAX));
    if let Some(&(SpecializationPointer::Data, address, true)) = pointers.last() {
        let data = Pushed { values: address as u64, size: info.data.len() as u32 };
        info.site = SiteFinder::new(device.session).site_of_data(data);
    }
    info
}

/// Writes a bad pointer through to the file, because the driver may be about to crash on it.
pub fn check(device: &Device, stage: vk::ShaderStageFlags, is_shader_object: bool, pointer: InfoPointer) {
    let Some(stage) = Stages(stage.as_raw()).iter().next().filter(|_| !pointer.is_null()) else { return };
    // The layer's frames lie where those of a function were that the caller has already returned from.
    let reused = SiteFinder::new(device.session).layer_frames();
    let flawed =
        Copied::of(pointer).pointers.into_iter().find_map(|(pointer, address, is_readable)| match address {
            0 => Some((pointer, PointerFlaw::Null)),
            _ if reused.contains(&(address as u64)) => Some((pointer, PointerFlaw::Dangling)),
            _ => (!is_readable).then_some((pointer, PointerFlaw::Unreadable)),
        });
    if let Some((pointer, flaw)) = flawed {
        let event =
            Event::StraySpecialization(StraySpecialization { stage, is_shader_object, pointer, flaw });
        let site = SiteFinder::new(device.session).site();
        device.trace(|trace| trace.event_at_once(site, &event));
    }
}
