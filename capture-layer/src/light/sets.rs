//! Records the commands that bind or push descriptor sets, because each does so through a layout.

use super::commands::bind_point;
use super::prelude::*;
use crate::trace::CallKind;
use pcreplay_formats::{BindPoint, LayoutId};
use std::sync::atomic::Ordering;

fn record(buffer: &mut CommandBuffer, point: BindPoint, layout: vk::PipelineLayout, first: u32, count: u32) {
    let layout = LayoutId(buffer.device.id(ObjectKind::Layout, layout));
    buffer.record_draw_or_bind(CallKind::BindSets, Command::BindSets { point, layout, first, count }, 0);
}

/// The newer commands name stages, and bind at each bind point that has one of them.
fn record_for_stages(
    buffer: &mut CommandBuffer,
    stages: vk::ShaderStageFlags,
    layout: vk::PipelineLayout,
    first: u32,
    count: u32,
) {
    let points = [BindPoint::Graphics, BindPoint::Compute, BindPoint::RayTracing, BindPoint::SubpassShading];
    for point in points.into_iter().filter(|point| point.stages().meets(Stages(stages.as_raw()))) {
        record(buffer, point, layout, first, count);
    }
}

pub fn bind(buffer: &mut CommandBuffer, call: &CmdBindDescriptorSets) {
    record(
        buffer,
        bind_point(call.pipeline_bind_point),
        call.layout,
        call.first_set,
        call.descriptor_set_count,
    );
}

pub fn bind2(buffer: &mut CommandBuffer, call: &Call<CmdBindDescriptorSets2>) {
    let info = call.bind_descriptor_sets_info();
    record_for_stages(buffer, info.stage_flags, info.layout, info.first_set, info.descriptor_set_count);
}

pub fn push(buffer: &mut CommandBuffer, call: &CmdPushDescriptorSet) {
    record(buffer, bind_point(call.pipeline_bind_point), call.layout, call.set, 1);
}

pub fn push2(buffer: &mut CommandBuffer, call: &Call<CmdPushDescriptorSet2>) {
    let info = call.push_descriptor_set_info();
    record_for_stages(buffer, info.stage_flags, info.layout, info.set, 1);
}

pub fn create_template(device: &Device, call: &Done<CreateDescriptorUpdateTemplate>) {
    let (handle, point) =
        (call.descriptor_update_template().as_raw(), call.create_info().pipeline_bind_point);
    device.objects.template_points.insert(handle, |slot| slot.store(point.as_raw(), Ordering::Relaxed));
}

pub fn destroy_template(device: &Device, call: &DestroyDescriptorUpdateTemplate) {
    device.objects.template_points.remove(call.descriptor_update_template.as_raw(), |_| {});
}

fn record_template(
    buffer: &mut CommandBuffer,
    template: vk::DescriptorUpdateTemplate,
    layout: vk::PipelineLayout,
    set: u32,
) {
    if let Some(point) = buffer.device.objects.template_points.get(template.as_raw()) {
        let point = bind_point(vk::PipelineBindPoint::from_raw(point.load(Ordering::Relaxed)));
        record(buffer, point, layout, set, 1);
    }
}

pub fn push_with_template(buffer: &mut CommandBuffer, call: &CmdPushDescriptorSetWithTemplate) {
    record_template(buffer, call.descriptor_update_template, call.layout, call.set);
}

pub fn push_with_template2(buffer: &mut CommandBuffer, call: &Call<CmdPushDescriptorSetWithTemplate2>) {
    let info = call.push_descriptor_set_with_template_info();
    record_template(buffer, info.descriptor_update_template, info.layout, info.set);
}

pub fn bind_buffers(buffer: &mut CommandBuffer, _: &CmdBindDescriptorBuffersEXT) {
    buffer.record_with_site(Command::BindDescriptorBuffers);
}

pub fn set_offsets(buffer: &mut CommandBuffer, call: &CmdSetDescriptorBufferOffsetsEXT) {
    record(buffer, bind_point(call.pipeline_bind_point), call.layout, call.first_set, call.set_count);
}

pub fn set_offsets2(buffer: &mut CommandBuffer, call: &Call<CmdSetDescriptorBufferOffsets2EXT>) {
    let info = call.set_descriptor_buffer_offsets_info();
    record_for_stages(buffer, info.stage_flags, info.layout, info.first_set, info.set_count);
}

pub fn bind_samplers(buffer: &mut CommandBuffer, call: &CmdBindDescriptorBufferEmbeddedSamplersEXT) {
    record(buffer, bind_point(call.pipeline_bind_point), call.layout, call.set, 1);
}

pub fn bind_samplers2(buffer: &mut CommandBuffer, call: &Call<CmdBindDescriptorBufferEmbeddedSamplers2EXT>) {
    let info = call.bind_descriptor_buffer_embedded_samplers_info();
    record_for_stages(buffer, info.stage_flags, info.layout, info.set, 1);
}
