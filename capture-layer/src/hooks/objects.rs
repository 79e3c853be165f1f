//! Records layouts, buffers and names, and tells which render passes use multiview.

use crate::device::Device;
use crate::raw;
use ash::vk;
use pcreplay_formats::{Buffer, BufferId, Event, Layout, LayoutId, Object, ObjectKind, Range, Stages};

pub fn range(range: &vk::PushConstantRange) -> Range {
    Range { stages: Stages(range.stage_flags.as_raw()), offset: range.offset, size: range.size }
}

/// # Safety
/// `info` is valid.
pub unsafe fn layout_ranges(info: &vk::PipelineLayoutCreateInfo<'_>) -> Vec<Range> {
    // SAFETY: by this function's contract.
    unsafe { raw::slice(info.p_push_constant_ranges, info.push_constant_range_count) }
        .iter()
        .map(range)
        .collect()
}

pub fn create_layout(device: &Device, ranges: Vec<Range>, handle: vk::PipelineLayout) -> LayoutId {
    let layout = |id| Some(Event::CreateLayout(Layout { id: LayoutId(id), device: device.facts.id, ranges }));
    LayoutId(device.create(ObjectKind::Layout, handle, layout))
}

/// The one layout that stands for all those given inline with these ranges.
pub fn inline_layout(device: &Device, ranges: Vec<Range>) -> LayoutId {
    let mut tables = device.tables();
    let entry = tables.inline_layouts.entry(ranges);
    *entry.or_insert_with_key(|ranges| create_layout(device, ranges.clone(), vk::PipelineLayout::null()))
}

/// # Safety
/// `info` is valid.
pub unsafe fn is_multiview(info: &vk::RenderPassCreateInfo<'_>) -> bool {
    // SAFETY: by this function's contract.
    unsafe {
        raw::find::<vk::RenderPassMultiviewCreateInfo<'_>>(info.p_next).is_some_and(|views| {
            raw::slice(views.p_view_masks, views.subpass_count).iter().any(|&mask| mask != 0)
        })
    }
}

/// # Safety
/// `info` is valid.
pub unsafe fn is_multiview2(info: &vk::RenderPassCreateInfo2<'_>) -> bool {
    // SAFETY: by this function's contract.
    unsafe { raw::slice(info.p_subpasses, info.subpass_count) }.iter().any(|subpass| subpass.view_mask != 0)
}

/// # Safety
/// `info` is valid.
pub unsafe fn create_buffer(device: &Device, info: &vk::BufferCreateInfo<'_>, buffer: vk::Buffer) {
    // SAFETY: by this function's contract.
    let addressable = match unsafe { raw::find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>(info.p_next) } {
        Some(wider) => wider.usage.contains(vk::BufferUsageFlags2KHR::SHADER_DEVICE_ADDRESS),
        None => info.usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS),
    };
    if addressable {
        let id = device.create(ObjectKind::Buffer, buffer, |_| None);
        device.tables().unaddressed.insert(id, info.size);
    }
}

pub fn buffer_address(device: &Device, buffer: vk::Buffer, address: u64) {
    let id = device.id(ObjectKind::Buffer, buffer);
    // The lock is held until the event is in, or another thread could submit the address first.
    let mut tables = device.tables();
    if let Some(size) = tables.unaddressed.remove(&id) {
        device.event(&Event::BufferAddress(Buffer {
            id: BufferId(id),
            device: device.facts.id,
            address,
            size,
        }));
    }
}

pub fn destroy_buffer(device: &Device, buffer: vk::Buffer) {
    if let Some(id) = device.forget(ObjectKind::Buffer, buffer)
        && device.tables().unaddressed.remove(&id).is_none()
    {
        device.event(&Event::Destroy(BufferId(id).into()));
    }
}

/// For all the kinds that a trace names, the two enumerations agree.
pub fn marker_type(info: &vk::DebugMarkerObjectNameInfoEXT<'_>) -> vk::ObjectType {
    vk::ObjectType::from_raw(info.object_type.as_raw())
}

pub fn name(device: &Device, kind: vk::ObjectType, handle: u64, name: String) {
    let kind = match kind {
        vk::ObjectType::PIPELINE_LAYOUT => ObjectKind::Layout,
        vk::ObjectType::SHADER_MODULE => ObjectKind::Module,
        vk::ObjectType::PIPELINE => ObjectKind::Pipeline,
        vk::ObjectType::SHADER_EXT => ObjectKind::ShaderObject,
        vk::ObjectType::BUFFER => ObjectKind::Buffer,
        vk::ObjectType::COMMAND_BUFFER => ObjectKind::CommandBuffer,
        _ => return,
    };
    if let id @ 1.. = device.id(kind, raw::Plain(handle)) {
        device.event(&Event::Name { object: Object { kind, id }, name });
    }
}
