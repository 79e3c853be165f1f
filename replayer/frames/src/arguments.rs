//! Parts of decoded calls that both the survey and the player look at.

use ash::vk;
use pcreplay_calls::{Arena, Call};

/// A call's descriptor writes.
#[inline]
pub fn writes<'a>(call: &Call, arena: &'a Arena) -> &'a [vk::WriteDescriptorSet<'static>] {
    match call {
        Call::UpdateDescriptorSets(it) => arena.all(it.p_descriptor_writes),
        Call::CmdPushDescriptorSetKHR(it) => arena.all(it.p_descriptor_writes),
        _ => &[],
    }
}

/// Where the colour, depth and stencil attachments of a render pass instance are.
pub fn attachment_pointers(
    info: &vk::RenderingInfo<'static>,
) -> [*const vk::RenderingAttachmentInfo<'static>; 3] {
    [info.p_color_attachments, info.p_depth_attachment, info.p_stencil_attachment]
}

/// All the attachments of a render pass instance.
pub fn attachments<'a>(
    info: &vk::RenderingInfo<'static>,
    arena: &'a Arena,
) -> impl Iterator<Item = &'a vk::RenderingAttachmentInfo<'static>> + use<'a> {
    attachment_pointers(info).into_iter().flat_map(|pointer| arena.all(pointer))
}
