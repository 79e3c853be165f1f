//! Fits barriers to a replay that has one queue and no events.

use super::create;
use super::targets::Targets;
use crate::Result;
use crate::arguments::attachment_pointers;
use ash::vk;
use pcreplay_calls::Arena;
use pcreplay_calls::commands::{CmdBeginRendering, CmdPipelineBarrier, CmdWaitEvents};

/// The two versions of the barriers differ in nothing that matters here.
macro_rules! fit {
    ($name:ident, $barriers:ty) => {
        /// An ownership transfer comes as a release and an acquire, which both state the same layout change. Now only
        /// the release makes it. `family` is the recorded queue family of the barriers' command buffer.
        pub fn $name(barriers: $barriers, arena: &mut Arena, family: u32, targets: &mut Targets) {
            const IGNORED: u32 = vk::QUEUE_FAMILY_IGNORED;
            for barrier in arena.all_mut(barriers.p_buffer_memory_barriers) {
                (barrier.src_queue_family_index, barrier.dst_queue_family_index) = (IGNORED, IGNORED);
            }
            for barrier in arena.all_mut(barriers.p_image_memory_barriers) {
                let from = std::mem::replace(&mut barrier.src_queue_family_index, IGNORED);
                let to = std::mem::replace(&mut barrier.dst_queue_family_index, IGNORED);
                if from != to && to == family && from < vk::QUEUE_FAMILY_FOREIGN_EXT {
                    barrier.old_layout = barrier.new_layout;
                }
                targets.transition(barrier.image, &barrier.subresource_range, barrier.new_layout);
            }
        }
    };
}

fit!(fit, &CmdPipelineBarrier);
fit!(fit2, vk::DependencyInfo<'static>);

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
pub fn make_whole(call: &CmdBeginRendering, arena: &mut Arena) -> Result<bool> {
    let info = arena.one_mut(call.p_rendering_info)?;
    let resumes = info.flags.contains(vk::RenderingFlags::RESUMING);
    info.flags &= !(vk::RenderingFlags::RESUMING | vk::RenderingFlags::SUSPENDING);
    for pointer in attachment_pointers(info) {
        for attachment in arena.all_mut(pointer) {
            create::keep(&mut attachment.store_op);
            if resumes {
                attachment.load_op = vk::AttachmentLoadOp::LOAD;
            }
        }
    }
    Ok(resumes)
}
