//! Fills new memory with zeros.
//!
//! A driver may hand out memory that still holds what the program, or another one, has freed. The layer can't tell those
//! bytes from the program's writes, so they would end up in the trace. Vulkan leaves them undefined, so zeros are as right.
//! A shadow starts with zeros too, and has to agree with the memory that it stands for.

use super::pages::{PAGE, ZEROS};
use pcreplay_calls::vk;

/// # Safety
/// `memory` is a new allocation of `device` with this size, which the host can map and nothing else has seen.
pub unsafe fn clear(device: &ash::Device, memory: vk::DeviceMemory, size: u64, is_cached: bool) {
    // SAFETY: the memory can be mapped, and isn't yet.
    let Ok(start) = (unsafe { device.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default()) }) else {
        return;
    };
    // SAFETY: the mapping has that many bytes, and only this thread can reach them.
    let bytes = unsafe { std::slice::from_raw_parts_mut(start.cast::<u8>(), size as usize) };
    for page in bytes.chunks_mut(PAGE as usize) {
        // A page that is only read takes no memory yet. But uncached memory is far quicker to write than to read.
        if !is_cached || *page != ZEROS[..page.len()] {
            page.fill(0);
        }
    }
    // SAFETY: the whole allocation is mapped, and the slice is not used again.
    unsafe {
        let _ = device.flush_mapped_memory_ranges(&[vk::MappedMemoryRange::default()
            .memory(memory)
            .size(vk::WHOLE_SIZE)]);
        device.unmap_memory(memory);
    }
}
