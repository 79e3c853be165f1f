//! Core commands in place of those of extensions that the device lacks.

use super::device::Device;
use crate::arguments::attachment_pointers;
use crate::plan::stand_ins::{MAINTENANCE_10, SAMPLE_LOCATIONS};
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call, vk};

/// The draws that a multi-draw stands for. `None` for other calls, and where the device has it.
pub fn single_draws(device: &Device<'_>, call: &Call, arena: &Arena) -> Option<Vec<Call>> {
    let draws: Vec<Call> = match *call {
        Call::CmdDrawMultiEXT(it @ cmd::CmdDrawMultiEXT { instance_count, first_instance, .. })
            if !device.plan.has("multiDraw") =>
        {
            let draw = |&vk::MultiDrawInfoEXT { first_vertex, vertex_count }| {
                Call::CmdDraw(cmd::CmdDraw { vertex_count, instance_count, first_vertex, first_instance })
            };
            arena.all(it.p_vertex_info).iter().map(draw).collect()
        }
        Call::CmdDrawMultiIndexedEXT(
            it @ cmd::CmdDrawMultiIndexedEXT { instance_count, first_instance, .. },
        ) if !device.plan.has("multiDraw") => {
            let draw = |&vk::MultiDrawIndexedInfoEXT { first_index, index_count, vertex_offset }| {
                let vertex_offset = arena.maybe(it.p_vertex_offset).copied().unwrap_or(vertex_offset);
                Call::CmdDrawIndexed(cmd::CmdDrawIndexed {
                    index_count,
                    instance_count,
                    first_index,
                    vertex_offset,
                    first_instance,
                })
            };
            arena.all(it.p_index_info).iter().map(draw).collect()
        }
        _ => return None,
    };
    if draws.len() > 1 && device.plan.reads_draw_parameters {
        device.caution(
            "this device has no multi-draws, so each draw's index is 0, and the frames may look wrong",
        );
    }
    Some(draws)
}

/// What is left to record of a call whose state has become static.
pub fn without_state(call: &Call) -> Option<Call> {
    Some(match *call {
        Call::CmdSetViewportWithCount(cmd::CmdSetViewportWithCount { viewport_count, p_viewports }) => {
            Call::CmdSetViewport(cmd::CmdSetViewport { first_viewport: 0, viewport_count, p_viewports })
        }
        Call::CmdSetScissorWithCount(cmd::CmdSetScissorWithCount { scissor_count, p_scissors }) => {
            Call::CmdSetScissor(cmd::CmdSetScissor { first_scissor: 0, scissor_count, p_scissors })
        }
        Call::CmdBindVertexBuffers2(cmd::CmdBindVertexBuffers2 {
            first_binding,
            binding_count,
            p_buffers,
            p_offsets,
            ..
        }) => Call::CmdBindVertexBuffers(cmd::CmdBindVertexBuffers {
            first_binding,
            binding_count,
            p_buffers,
            p_offsets,
        }),
        _ => return None,
    })
}

pub fn depth_bias(device: &Device<'_>, info: &vk::DepthBiasInfoEXT<'static>, arena: &Arena) -> Call {
    let vk::DepthBiasInfoEXT {
        depth_bias_constant_factor, depth_bias_clamp, depth_bias_slope_factor, ..
    } = *info;
    if depth_bias_constant_factor != 0.0
        && arena.find::<vk::DepthBiasRepresentationInfoEXT<'static>>(info.p_next).is_some()
    {
        device.caution("this device measures depth bias in its own units, so the frames may look wrong");
    }
    Call::CmdSetDepthBias(cmd::CmdSetDepthBias {
        depth_bias_constant_factor,
        depth_bias_clamp,
        depth_bias_slope_factor,
    })
}

/// Takes out the structures that the device doesn't know. The survey has found that they change nothing.
pub fn drop_idle_structures(device: &Device<'_>, call: &Call, arena: &mut Arena) {
    macro_rules! drop_from {
        ($items:expr, $structure:ty) => {
            for index in 0..arena.all($items).len() {
                let chain = arena.all($items)[index].p_next;
                arena.all_mut($items)[index].p_next = arena.without::<$structure>(chain);
            }
        };
    }
    match call {
        Call::CmdBeginRendering(it) if !device.plan.has(MAINTENANCE_10) => {
            for attachments in arena.maybe(it.p_rendering_info).map(attachment_pointers).into_iter().flatten()
            {
                drop_from!(attachments, vk::RenderingAttachmentFlagsInfoKHR);
            }
        }
        Call::CmdPipelineBarrier2(it) if !device.plan.has(SAMPLE_LOCATIONS) => {
            if let Some(barriers) = arena.maybe(it.p_dependency_info).map(|info| info.p_image_memory_barriers)
            {
                drop_from!(barriers, vk::SampleLocationsInfoEXT<'static>);
            }
        }
        Call::CmdPipelineBarrier(it) if !device.plan.has(SAMPLE_LOCATIONS) => {
            drop_from!(it.p_image_memory_barriers, vk::SampleLocationsInfoEXT<'static>);
        }
        Call::CmdBeginRenderPass(cmd::CmdBeginRenderPass { p_render_pass_begin, .. })
        | Call::CmdBeginRenderPass2(cmd::CmdBeginRenderPass2 { p_render_pass_begin, .. })
            if !device.plan.has(SAMPLE_LOCATIONS) =>
        {
            drop_from!(*p_render_pass_begin, vk::RenderPassSampleLocationsBeginInfoEXT<'static>);
        }
        _ => {}
    }
}
