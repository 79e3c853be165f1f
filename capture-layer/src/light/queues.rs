//! Records submits before the driver sees them, and presents.

use super::prelude::*;
use crate::state::{Queue, command_buffer};
use pcreplay_calls::Batch;

/// Gives `work` the queue's number and its open labels.
pub fn with_queue<T>(device: &Device, handle: vk::Queue, work: impl FnOnce(u32, &mut Vec<String>) -> T) -> T {
    let queues = &mut device.tables().queues;
    let number = queues.iter().position(|queue| queue.handle == handle).unwrap_or_else(|| {
        queues.push(Queue { handle, open_labels: Vec::new() });
        queues.len() - 1
    });
    work(number as u32, &mut queues[number].open_labels)
}

/// A call that submits command buffers.
pub trait Submit: Sized {
    fn command_buffers(call: &Call<Self>) -> impl Iterator<Item = vk::CommandBuffer>;
}

impl Submit for QueueSubmit {
    fn command_buffers(call: &Call<Self>) -> impl Iterator<Item = vk::CommandBuffer> {
        call.submits().iter().flat_map(|batch| batch.command_buffers()).copied()
    }
}

impl Submit for QueueSubmit2 {
    fn command_buffers(call: &Call<Self>) -> impl Iterator<Item = vk::CommandBuffer> {
        call.submits().iter().flat_map(|batch| batch.command_buffer_infos()).map(|info| info.command_buffer)
    }
}

/// A full capture calls [`write`] itself, so that both of its accounts of a submit are written under one lock.
pub fn submit<A: Submit>(device: &Device, call: &Call<A>) {
    if device.full.is_none() {
        write(device, call, None);
    }
}

pub fn write<A: Submit>(device: &Device, call: &Call<A>, batches: Option<Vec<Batch>>) {
    let recordings: Vec<_> = A::command_buffers(call).filter_map(command_buffer::finished).collect();
    let (number, label) = with_queue(device, call.queue(), |number, labels| (number, labels.join("/")));
    device.trace(|trace| trace.submit(&device.facts, number, &label, &recordings, batches));
}

pub fn present(device: &Device, _: &QueuePresentKHR) {
    device.trace(|trace| trace.present(&device.facts));
}
