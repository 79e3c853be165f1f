//! Fits barriers to a replay that has one queue and no events.

use super::create;
use super::targets::Targets;
use crate::raw::Arena;
use ash::vk;
use pcreplay_calls::commands::{CmdPipelineBarrier, CmdWaitEvents};

/// An ownership transfer comes as a release and an acquire that both state one layout change. Only the
/// release makes it now.
macro_rules! fit {
    ($buffers:expr, $images:expr, $family:expr, $targets:expr) => {{
        const IGNORED: u32 = vk::QUEUE_FAMILY_IGNORED;
        for barrier in $buffers {
            (barrier.src_queue_family_index, barrier.dst_queue_family_index) = (IGNORED, IGNORED);
        }
        for barrier in $images {
            let from = std::mem::replace(&mut barrier.src_queue_family_index, IGNORED);
            let to = std::mem::replace(&mut barrier.dst_queue_family_index, IGNORED);
            if from != to && to == $family && from < vk::QUEUE_FAMILY_FOREIGN_EXT {
                barrier.old_layout = barrier.new_layout;
            }
            $targets.transition(barrier.image, &barrier.subresource_range, barrier.new_layout);
        }
    }};
}

/// `family` is the recorded queue family of the barrier's command buffer.
pub fn fit(it: &CmdPipelineBarrier, arena: Arena<'_>, family: u32, targets: &mut Targets) {
    let buffers = arena.all(it.p_buffer_memory_barriers, it.buffer_memory_barrier_count);
    fit!(buffers, arena.all(it.p_image_memory_barriers, it.image_memory_barrier_count), family, targets);
}

/// As [`fit`](fn@fit).
pub fn fit2(it: &vk::DependencyInfo<'_>, arena: Arena<'_>, family: u32, targets: &mut Targets) {
    let buffers = arena.all(it.p_buffer_memory_barriers, it.buffer_memory_barrier_count);
    fit!(buffers, arena.all(it.p_image_memory_barriers, it.image_memory_barrier_count), family, targets);
}

/// The barrier that waits for all that the events did, and more.
pub fn in_place_of(wait: &CmdWaitEvents) -> CmdPipelineBarrier {
    CmdPipelineBarrier {
        src_stage_mask: wait.src_stage_mask,
        dst_stage_mask: wait.dst_stage_mask,
        dependency_flags: vk::DependencyFlags::empty(),
        memory_barrier_count: wait.memory_barrier_count,
        p_memory_barriers: wait.p_memory_barriers,
        buffer_memory_barrier_count: wait.buffer_memory_barrier_count,
        p_buffer_memory_barriers: wait.p_buffer_memory_barriers,
        image_memory_barrier_count: wait.image_memory_barrier_count,
        p_image_memory_barriers: wait.p_image_memory_barriers,
    }
}

/// Makes each part of a suspended render pass a whole one, so that replay can stop in any. Says whether this one
/// has to wait for an earlier part.
pub fn make_whole(info: &mut vk::RenderingInfo<'_>, arena: Arena<'_>) -> bool {
    let resumes = info.flags.contains(vk::RenderingFlags::RESUMING);
    info.flags &= !(vk::RenderingFlags::RESUMING | vk::RenderingFlags::SUSPENDING);
    for attachment in arena.attachments(info) {
        create::keep(&mut attachment.store_op);
        if resumes {
            attachment.load_op = vk::AttachmentLoadOp::LOAD;
        }
    }
    resumes
}

/// Orders all that came before against all that follows, the host's reads included, and changes layouts.
///
/// # Safety
/// `commands` is recording, outside a render pass, and the images are alive.
pub unsafe fn everything(
    device: &ash::Device,
    commands: vk::CommandBuffer,
    changes: &[(vk::Image, vk::ImageSubresourceRange, vk::ImageLayout, vk::ImageLayout)],
) {
    let (from, to) =
        (vk::AccessFlags::MEMORY_WRITE, vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE);
    let memory =
        vk::MemoryBarrier::default().src_access_mask(from).dst_access_mask(to | vk::AccessFlags::HOST_READ);
    let change = |&(image, range, old, new)| {
        let barrier = vk::ImageMemoryBarrier::default()
            .image(image)
            .subresource_range(range)
            .old_layout(old)
            .new_layout(new);
        let barrier = barrier
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED);
        barrier.src_access_mask(from).dst_access_mask(to)
    };
    let (images, all): (Vec<_>, _) =
        (changes.iter().map(change).collect(), vk::PipelineStageFlags::ALL_COMMANDS);
    let flags = vk::DependencyFlags::empty();
    // SAFETY: by this function's contract.
    unsafe {
        device.cmd_pipeline_barrier(
            commands,
            all,
            all | vk::PipelineStageFlags::HOST,
            flags,
            &[memory],
            &[],
            &images,
        )
    };
}
