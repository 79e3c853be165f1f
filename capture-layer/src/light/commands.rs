//! Records draws, binds and the scopes that they are in.

use super::prelude::*;
use crate::trace::CallKind;
use pcreplay_calls::Arguments;
use pcreplay_formats::{BindPoint, Pass, PipelineId, ShaderObjectId};

#[inline(always)]
pub fn draw<A: Arguments>(buffer: &mut CommandBuffer, call: &Call<A>) {
    if let Some(draw) = call.draw() {
        buffer.record_draw_or_bind(CallKind::Draw, Command::Draw(draw), call.instances());
    }
}

pub fn bind_point(point: vk::PipelineBindPoint) -> BindPoint {
    match point {
        vk::PipelineBindPoint::GRAPHICS => BindPoint::Graphics,
        vk::PipelineBindPoint::COMPUTE => BindPoint::Compute,
        vk::PipelineBindPoint::RAY_TRACING_KHR => BindPoint::RayTracing,
        vk::PipelineBindPoint::SUBPASS_SHADING_HUAWEI => BindPoint::SubpassShading,
        _ => BindPoint::Other,
    }
}

#[inline(always)]
pub fn bind_pipeline(buffer: &mut CommandBuffer, call: &CmdBindPipeline) {
    let pipeline = PipelineId(buffer.device.id(ObjectKind::Pipeline, call.pipeline));
    let point = bind_point(call.pipeline_bind_point);
    buffer.record_draw_or_bind(CallKind::BindPipeline, Command::BindPipeline { point, pipeline }, 0);
}

pub fn bind_shader_group(buffer: &mut CommandBuffer, call: &CmdBindPipelineShaderGroupNV) {
    bind_pipeline(
        buffer,
        &CmdBindPipeline { pipeline_bind_point: call.pipeline_bind_point, pipeline: call.pipeline },
    )
}

/// If the call has no array of shaders, it unbinds each of its stages.
pub fn bind_shaders(buffer: &mut CommandBuffer, call: &Call<CmdBindShadersEXT>) {
    for (index, stages) in call.stages().iter().enumerate() {
        let shader =
            call.shaders().get(index).map_or(0, |&shader| buffer.device.id(ObjectKind::ShaderObject, shader));
        if let Some(stage) = Stages(stages.as_raw()).iter().next() {
            buffer.record_with_site(Command::BindShader { stage, shader: ShaderObjectId(shader) });
        }
    }
}

fn record_pass(buffer: &mut CommandBuffer, pass: vk::RenderPass) {
    let is_multiview = buffer.device.objects.multiview_passes.get(pass.as_raw()).is_some();
    buffer.record(Command::BeginPass(if is_multiview { Pass::Multiview } else { Pass::Object }));
}

pub fn begin_render_pass(buffer: &mut CommandBuffer, call: &Call<CmdBeginRenderPass>) {
    record_pass(buffer, call.render_pass_begin().render_pass);
}

pub fn begin_render_pass2(buffer: &mut CommandBuffer, call: &Call<CmdBeginRenderPass2>) {
    record_pass(buffer, call.render_pass_begin().render_pass);
}

pub fn begin_rendering(buffer: &mut CommandBuffer, _: &CmdBeginRendering) {
    buffer.record(Command::BeginPass(Pass::Dynamic));
}

pub fn next_subpass<A>(buffer: &mut CommandBuffer, _: &A) {
    buffer.record(Command::NextSubpass);
}

pub fn end_pass<A>(buffer: &mut CommandBuffer, _: &A) {
    buffer.record(Command::EndPass);
}

pub fn begin_video_coding(buffer: &mut CommandBuffer, _: &CmdBeginVideoCodingKHR) {
    buffer.record(Command::VideoCoding(true));
}

pub fn end_video_coding(buffer: &mut CommandBuffer, _: &CmdEndVideoCodingKHR) {
    buffer.record(Command::VideoCoding(false));
}

pub fn execute(buffer: &mut CommandBuffer, call: &Call<CmdExecuteCommands>) {
    buffer.execute(call.command_buffers());
}
