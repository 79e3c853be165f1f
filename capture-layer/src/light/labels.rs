//! Records debug labels and the names of objects.

use super::prelude::*;
use super::queues::with_queue;
use pcreplay_formats::{Object, limits};

fn label(info: Option<&Valid<vk::DebugUtilsLabelEXT<'static>>>) -> String {
    info.map(|info| info.label_name()).unwrap_or_default()
}

pub fn begin(buffer: &mut CommandBuffer, call: &Call<CmdBeginDebugUtilsLabelEXT>) {
    buffer.record(Command::BeginLabel(&label(call.label_info())));
}

pub fn insert(buffer: &mut CommandBuffer, call: &Call<CmdInsertDebugUtilsLabelEXT>) {
    buffer.record(Command::InsertLabel(&label(call.label_info())));
}

pub fn begin_marker(buffer: &mut CommandBuffer, call: &Call<CmdDebugMarkerBeginEXT>) {
    buffer
        .record(Command::BeginLabel(&call.marker_info().map(|info| info.marker_name()).unwrap_or_default()));
}

pub fn insert_marker(buffer: &mut CommandBuffer, call: &Call<CmdDebugMarkerInsertEXT>) {
    buffer
        .record(Command::InsertLabel(&call.marker_info().map(|info| info.marker_name()).unwrap_or_default()));
}

pub fn end<A>(buffer: &mut CommandBuffer, _: &A) {
    buffer.record(Command::EndLabel);
}

pub fn begin_on_queue(device: &Device, call: &Call<QueueBeginDebugUtilsLabelEXT>) {
    with_queue(device, call.queue(), |_, labels| {
        // A program that never ends its labels must not make each submit longer than the last.
        if labels.len() >= limits::NESTING {
            labels.remove(0);
        }
        labels.push(label(call.label_info()));
    });
}

pub fn end_on_queue(device: &Device, call: &Call<QueueEndDebugUtilsLabelEXT>) {
    with_queue(device, call.queue(), |_, labels| labels.pop());
}

pub fn set_name(device: &Device, call: &Call<SetDebugUtilsObjectNameEXT>) {
    call.name_info()
        .inspect(|info| record_name(device, info.object_type, info.object_handle, info.object_name()));
}

pub fn set_marker_name(device: &Device, call: &Call<DebugMarkerSetObjectNameEXT>) {
    if let Some(info) = call.name_info() {
        // The two enumerations have the same values for all the kinds of object that a trace names.
        let object_type = vk::ObjectType::from_raw(info.object_type.as_raw());
        record_name(device, object_type, info.object, info.object_name());
    }
}

fn record_name(device: &Device, object_type: vk::ObjectType, handle: u64, name: String) {
    let kind = match object_type {
        vk::ObjectType::PIPELINE_LAYOUT => ObjectKind::Layout,
        vk::ObjectType::SHADER_MODULE => ObjectKind::Module,
        vk::ObjectType::PIPELINE => ObjectKind::Pipeline,
        vk::ObjectType::SHADER_EXT => ObjectKind::ShaderObject,
        vk::ObjectType::BUFFER => ObjectKind::Buffer,
        vk::ObjectType::COMMAND_BUFFER => ObjectKind::CommandBuffer,
        _ => return,
    };
    // Only `kind` chooses the map, so any type of 64-bit handle serves to carry the value.
    if let id @ 1.. = device.id(kind, vk::Buffer::from_raw(handle)) {
        device.event(&Event::Name { object: Object { kind, id }, name });
    }
}
