//! Records submits, before the driver sees them.

use crate::device::{Device, Tables};
use crate::{raw, recorder};
use ash::vk;
use pcreplay_formats::limits;

/// The queue's number, and its open labels.
fn queue_state(tables: &mut Tables, queue: vk::Queue) -> (u32, &mut Vec<String>) {
    let index = tables.queues.iter().position(|known| known.0 == queue).unwrap_or_else(|| {
        tables.queues.push((queue, Vec::new()));
        tables.queues.len() - 1
    });
    (index as u32, &mut tables.queues[index].1)
}

pub fn begin_label(device: &Device, queue: vk::Queue, label: String) {
    let mut tables = device.tables();
    let labels = queue_state(&mut tables, queue).1;
    // An application that never ends its labels must not make each submit longer than the last.
    if labels.len() >= limits::NESTING {
        labels.remove(0);
    }
    labels.push(label);
}

pub fn end_label(device: &Device, queue: vk::Queue) {
    queue_state(&mut device.tables(), queue).1.pop();
}

/// # Safety
/// The batches are valid.
pub unsafe fn submit(device: &Device, queue: vk::Queue, batches: &[vk::SubmitInfo<'_>]) {
    // SAFETY: by this function's contract.
    let buffers = batches
        .iter()
        .flat_map(|batch| unsafe { raw::slice(batch.p_command_buffers, batch.command_buffer_count) });
    write(device, queue, buffers.copied());
}

/// # Safety
/// The batches are valid.
pub unsafe fn submit2(device: &Device, queue: vk::Queue, batches: &[vk::SubmitInfo2<'_>]) {
    let infos = batches.iter().flat_map(|batch| {
        // SAFETY: by this function's contract.
        unsafe { raw::slice(batch.p_command_buffer_infos, batch.command_buffer_info_count) }
    });
    write(device, queue, infos.map(|info| info.command_buffer));
}

fn write(device: &Device, queue: vk::Queue, buffers: impl Iterator<Item = vk::CommandBuffer>) {
    let recordings: Vec<_> = buffers.filter_map(recorder::finished).collect();
    let (number, label) = {
        let mut tables = device.tables();
        let (number, labels) = queue_state(&mut tables, queue);
        (number, labels.join("/"))
    };
    device.trace(|trace| trace.submit(&device.facts, number, &label, &recordings));
}
