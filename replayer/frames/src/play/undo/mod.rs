//! Runs a part of a batch for a look at its results, and then puts back all that it changed, so that it can be run again.

mod changes;

pub use changes::{Changes, is_query};

use super::Player;
use super::command_buffers::Stop;
use super::device::Device;
use super::objects::Image;
use super::scratch::Scratch;
use crate::Result;
use crate::stream::schedule::Work;
use ash::vk::{self, BufferUsageFlags as Usage, ImageLayout};
use foldhash::HashMap;
use pcreplay_formats::Reader;
use pcreplay_replayer::logical_device::LayoutChange;

const READ: ImageLayout = ImageLayout::TRANSFER_SRC_OPTIMAL;
const WRITTEN: ImageLayout = ImageLayout::TRANSFER_DST_OPTIMAL;

/// Copies of resources as they are before the next batch.
#[derive(Default)]
pub struct Copies {
    images: HashMap<vk::Image, vk::Image>,
    buffers: HashMap<vk::Buffer, vk::Buffer>,
    scratch: Scratch,
}

impl Player<'_> {
    /// Runs the next batch as far as `stop`, with the pushes of `light` in `reader`, and lets `read` look at the result. It is
    /// undone only if that is `wanted`, and returns whether it was. If not, the player is of no more use.
    pub fn run_until(
        &mut self,
        work: &Work,
        reader: &Reader,
        light: Option<&[u64]>,
        stop: Stop,
        wanted: bool,
        read: impl FnOnce(&mut Self, Stop) -> Result<()>,
    ) -> Result<bool> {
        let target_before = self.targets.last;
        self.stop = Some(stop);
        let buffers = self.record_batch(work, reader, light);
        let (stop, mut buffers) = (self.stop.take().unwrap_or_default(), buffers?);
        // Where there is no room for the copies, replay starts anew instead.
        let saving = wanted.then(|| self.save().ok()).flatten().flatten();
        buffers.splice(..0, saving);
        self.submit_batch(&buffers)?;
        read(self, stop)?;
        if saving.is_some() {
            self.restore()?;
            (self.targets.last, self.batches) = (target_before, self.batches - 1);
        }
        Ok(saving.is_some())
    }

    pub fn drop_copies(&mut self) {
        std::mem::take(&mut self.copies).scratch.destroy(&self.device, &mut self.memory.allocator);
    }

    /// Commands that copy what the batch changes and has no copy yet. `None` if not all of it can be put back.
    fn save(&mut self) -> Result<Option<vk::CommandBuffer>> {
        let Player { device, objects, memory, copies, changes: Some(changes), .. } = self else {
            return Ok(None);
        };
        // Which resources a shader writes to is not known, so all count that it could.
        let mut by_shaders =
            Usage::TRANSFORM_FEEDBACK_BUFFER_EXT | Usage::TRANSFORM_FEEDBACK_COUNTER_BUFFER_EXT;
        if device.plan.shaders_store {
            by_shaders |= Usage::STORAGE_BUFFER | Usage::STORAGE_TEXEL_BUFFER | Usage::SHADER_DEVICE_ADDRESS;
            let stored = objects.images.iter().filter(|it| it.1.usage.contains(vk::ImageUsageFlags::STORAGE));
            stored
                .filter(|it| objects.has_memory(it.1.id))
                .for_each(|it| changes.write_image(*it.0, objects));
        }
        let stored = objects
            .buffers
            .iter()
            .filter(|it| it.1.usage.intersects(by_shaders) && objects.has_memory(it.1.id));
        changes.buffers.extend(stored.map(|it| *it.0));
        let can_return = |layouts: &changes::Layouts| {
            layouts.as_ref().is_some_and(|all| !all.contains(&ImageLayout::PREINITIALIZED))
        };
        if changes.is_final || !changes.images.values().all(can_return) {
            return Ok(None);
        }

        let (mut images, mut buffers) = (Vec::new(), Vec::new());
        for (&image, layouts) in changes.images.iter().filter(|it| !copies.images.contains_key(it.0)) {
            let facts = objects.image(image)?;
            let copy = copies.scratch.image(device, &mut memory.allocator, &facts.create_info())?;
            images.push((image, copy, facts, layouts.as_deref().unwrap_or_default()));
        }
        for (&buffer, facts) in
            changes.buffers.iter().filter_map(|buffer| objects.buffers.get_key_value(buffer))
        {
            if !copies.buffers.contains_key(&buffer) {
                buffers.push((
                    buffer,
                    copies.scratch.buffer(
                        device,
                        &mut memory.allocator,
                        facts.size,
                        Scratch::COPIES,
                        false,
                    )?,
                    facts.size,
                ));
            }
        }
        copies.images.extend(images.iter().map(|it| (it.0, it.1)));
        copies.buffers.extend(buffers.iter().map(|it| (it.0, it.1)));
        // SAFETY: each resource has memory and may be copied, its copy is just like it, and its layouts are those given.
        let commands = device.record(|commands| unsafe {
            device.barrier(commands, &[]);
            for &(image, copy, facts, layouts) in &images {
                device.barrier(commands, &each_layout(image, facts, layouts, |layout| Some((layout, READ))));
                overwrite(device, commands, facts, image, copy);
                device.barrier(
                    commands,
                    &[LayoutChange { image: copy, range: facts.whole(), old: WRITTEN, new: READ }],
                );
                device.barrier(commands, &each_layout(image, facts, layouts, |layout| back_to(READ, layout)));
            }
            for &(buffer, copy, size) in &buffers {
                device.raw.cmd_copy_buffer(commands, buffer, copy, &[vk::BufferCopy::default().size(size)]);
            }
            device.barrier(commands, &[]);
        })?;
        Ok(Some(commands))
    }

    fn restore(&mut self) -> Result<()> {
        let Player { device, objects, copies, changes: Some(changes), .. } = self else { return Ok(()) };
        // SAFETY: `save` has made a copy of each resource, and left the copies of images ready to be read.
        device.perform(|commands| unsafe {
            for (&image, layouts) in &changes.images {
                let (facts, layouts) = (&objects.images[&image], layouts.as_deref().unwrap_or_default());
                overwrite(device, commands, facts, copies.images[&image], image);
                device.barrier(
                    commands,
                    &each_layout(image, facts, layouts, |layout| back_to(WRITTEN, layout)),
                );
            }
            for (buffer, facts) in
                changes.buffers.iter().filter_map(|buffer| objects.buffers.get_key_value(buffer))
            {
                device.barrier(commands, &[]);
                device.raw.cmd_copy_buffer(
                    commands,
                    copies.buffers[buffer],
                    *buffer,
                    &[vk::BufferCopy::default().size(facts.size)],
                );
            }
            device.barrier(commands, &[]);
        })?;
        changes.revert();
        Ok(())
    }
}

/// No barrier leads back to an undefined layout, and none has to.
fn back_to(from: ImageLayout, layout: ImageLayout) -> Option<(ImageLayout, ImageLayout)> {
    (layout != ImageLayout::UNDEFINED).then_some((from, layout))
}

/// A change for each run of layers that have one layout. `change` gives its old and new layout.
fn each_layout(
    image: vk::Image,
    facts: &Image,
    layouts: &[ImageLayout],
    change: impl Fn(ImageLayout) -> Option<(ImageLayout, ImageLayout)>,
) -> Vec<LayoutChange> {
    let mut changes = Vec::new();
    for (level, layers) in (0..).zip(layouts.chunks(facts.layers as usize)) {
        let mut range = facts.whole().base_mip_level(level).level_count(1).layer_count(0);
        for run in layers.chunk_by(|a, b| a == b) {
            range = range
                .base_array_layer(range.base_array_layer + range.layer_count)
                .layer_count(run.len() as u32);
            changes.extend(change(run[0]).map(|(old, new)| LayoutChange { image, range, old, new }));
        }
    }
    changes
}

/// # Safety
/// `commands` is recording outside any pass, both images are as `facts` says, and `from` is ready to be read.
unsafe fn overwrite(
    device: &Device<'_>,
    commands: vk::CommandBuffer,
    facts: &Image,
    from: vk::Image,
    to: vk::Image,
) {
    let region = |level| {
        let layers = vk::ImageSubresourceLayers::default()
            .aspect_mask(facts.aspects())
            .mip_level(level)
            .layer_count(facts.layers);
        let [width, height, depth] = facts.level_extent(level);
        vk::ImageCopy::default().src_subresource(layers).dst_subresource(layers).extent(vk::Extent3D {
            width,
            height,
            depth,
        })
    };
    // SAFETY: each region is one whole level of both images.
    unsafe {
        device.barrier(
            commands,
            &[LayoutChange { image: to, range: facts.whole(), old: ImageLayout::UNDEFINED, new: WRITTEN }],
        );
        device.raw.cmd_copy_image(
            commands,
            from,
            READ,
            to,
            WRITTEN,
            &(0..facts.levels).map(region).collect::<Vec<_>>(),
        );
    }
}
