//! Records layouts and buffers, and notes which render passes use multiview.

use super::prelude::*;
use crate::state::LayoutInfo;
use pcreplay_formats::{Buffer, BufferId, Layout, LayoutId, Range};

pub fn range(range: &vk::PushConstantRange) -> Range {
    Range { stages: Stages(range.stage_flags.as_raw()), offset: range.offset, size: range.size }
}

pub fn layout_info(info: &Valid<vk::PipelineLayoutCreateInfo<'static>>) -> LayoutInfo {
    LayoutInfo {
        ranges: info.push_constant_ranges().iter().map(range).collect(),
        has_independent_sets: info.flags.contains(vk::PipelineLayoutCreateFlags::INDEPENDENT_SETS_EXT),
    }
}

fn record_layout(device: &Device, info: LayoutInfo, handle: vk::PipelineLayout) -> LayoutId {
    let LayoutInfo { ranges, has_independent_sets } = info;
    let layout = |id| Layout { id: LayoutId(id), device: device.facts.id, ranges, has_independent_sets };
    LayoutId(device.create(ObjectKind::Layout, handle, |id| Some(Event::CreateLayout(layout(id)))))
}

pub fn create_layout(device: &Device, call: &Done<CreatePipelineLayout>) {
    record_layout(device, layout_info(call.create_info()), *call.pipeline_layout());
}

pub fn destroy_layout(device: &Device, call: &DestroyPipelineLayout) {
    device.destroy(ObjectKind::Layout, call.pipeline_layout);
}

/// A call can chain a layout's create info in place of a handle. One layout stands for all those that are alike.
pub fn inline_layout(device: &Device, info: LayoutInfo) -> LayoutId {
    let mut tables = device.tables();
    let entry = tables.inline_layouts.entry(info);
    *entry.or_insert_with_key(|info| record_layout(device, info.clone(), vk::PipelineLayout::null()))
}

pub fn create_render_pass(device: &Device, call: &Done<CreateRenderPass>) {
    let views = call.create_info().find::<vk::RenderPassMultiviewCreateInfo<'_>>();
    if views.is_some_and(|views| views.view_masks().iter().any(|&mask| mask != 0)) {
        device.objects.multiview_passes.insert(call.render_pass().as_raw(), |()| {});
    }
}

pub fn create_render_pass2(device: &Device, call: &Done<CreateRenderPass2>) {
    if call.create_info().subpasses().iter().any(|subpass| subpass.view_mask != 0) {
        device.objects.multiview_passes.insert(call.render_pass().as_raw(), |()| {});
    }
}

pub fn destroy_render_pass(device: &Device, call: &DestroyRenderPass) {
    device.objects.multiview_passes.remove(call.render_pass.as_raw(), |()| {});
}

/// A buffer's usage, wherever the create info gives it. Bits past the first 32 are dropped.
pub fn buffer_usage(info: &Valid<vk::BufferCreateInfo<'static>>) -> vk::BufferUsageFlags {
    let wider = info.find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>();
    wider.map_or(info.usage, |wider| vk::BufferUsageFlags::from_raw(wider.usage.as_raw() as u32))
}

pub fn create_buffer(device: &Device, call: &Done<CreateBuffer>) {
    if buffer_usage(call.create_info()).contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS) {
        let id = device.create(ObjectKind::Buffer, *call.buffer(), |_| None);
        device.tables().unaddressed.insert(id, call.create_info().size);
    }
}

pub fn buffer_address(device: &Device, call: &Done<GetBufferDeviceAddress>) {
    let id = device.id(ObjectKind::Buffer, call.info().buffer);
    // The lock is held until the event is written, or another thread could submit the address first.
    let mut tables = device.tables();
    if let Some(size) = tables.unaddressed.remove(&id) {
        let buffer = Buffer { id: BufferId(id), device: device.facts.id, address: call.result, size };
        device.event(&Event::BufferAddress(buffer));
    }
}

pub fn destroy_buffer(device: &Device, call: &DestroyBuffer) {
    if let Some(id) = device.remove_id(ObjectKind::Buffer, call.buffer)
        && device.tables().unaddressed.remove(&id).is_none()
    {
        device.event(&Event::Destroy(BufferId(id).into()));
    }
}
