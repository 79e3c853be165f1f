//! Follows each image's layouts, and notes what the batch that is being recorded changes.

use crate::arguments::attachments;
use crate::plan::adapt::DESCRIPTOR_BUFFER_USAGE;
use crate::play::objects::{Image, Objects};
use foldhash::{HashMap, HashSet};
use pcreplay_calls::commands as cmd;
use pcreplay_calls::vk::{self, ImageLayout};
use pcreplay_calls::{Arena, Call};

/// More levels and layers than an image has on any device.
const SUBRESOURCES: usize = 1 << 16;

/// The layout of each layer of each level. `None` where one layout for each doesn't tell all.
pub type Layouts = Option<Vec<ImageLayout>>;

#[derive(Default)]
pub struct Changes {
    layouts: HashMap<vk::Image, Layouts>,
    /// Each with its layouts before the batch.
    pub images: HashMap<vk::Image, Layouts>,
    pub buffers: HashSet<vk::Buffer>,
    /// Whether it changes something that can't be put back.
    pub is_final: bool,
}

impl Changes {
    pub fn begin_batch(&mut self) {
        self.images.clear();
        self.buffers.clear();
        self.is_final = false;
    }

    pub fn forget(&mut self, image: vk::Image) {
        self.layouts.remove(&image);
    }

    /// Takes the layouts back to those before the batch.
    pub fn revert(&mut self) {
        self.layouts.extend(self.images.drain());
    }

    fn layouts(&mut self, image: vk::Image, facts: &Image) -> &mut Layouts {
        let count = facts.levels as usize * facts.layers as usize;
        (self.layouts.entry(image)).or_insert_with(|| {
            (facts.can_be_copied && count <= SUBRESOURCES).then(|| vec![facts.initial_layout; count])
        })
    }

    pub fn write_image(&mut self, image: vk::Image, objects: &Objects<'_>) {
        if let Some(facts) = objects.images.get(&image).filter(|_| !self.images.contains_key(&image)) {
            let before = self.layouts(image, facts).clone();
            self.images.insert(image, before);
        }
    }

    fn write_buffer(&mut self, buffer: vk::Buffer, objects: &Objects<'_>) {
        let descriptors = DESCRIPTOR_BUFFER_USAGE | vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT;
        self.is_final |=
            objects.buffers.get(&buffer).is_some_and(|facts| facts.usage.intersects(descriptors));
        self.buffers.insert(buffer);
    }

    fn write_view(&mut self, view: vk::ImageView, layout: Option<ImageLayout>, objects: &Objects<'_>) {
        let Some((view, facts)) =
            objects.views.get(&view).and_then(|view| Some((view, objects.images.get(&view.image)?)))
        else {
            return;
        };
        self.write_image(view.image, objects);
        // A volume's slices share one layout.
        let (layer, layers) = if facts.extent.depth > 1 { (0, 1) } else { (view.layer, view.layers) };
        let range = vk::ImageSubresourceRange::default()
            .aspect_mask(facts.aspects())
            .base_mip_level(view.level)
            .level_count(1);
        layout.inspect(|&layout| {
            self.transition(view.image, &range.base_array_layer(layer).layer_count(layers), layout, objects)
        });
    }

    fn transition(
        &mut self,
        image: vk::Image,
        range: &vk::ImageSubresourceRange,
        layout: ImageLayout,
        objects: &Objects<'_>,
    ) {
        let Some(facts) = objects.images.get(&image) else { return };
        self.write_image(image, objects);
        let all = self.layouts(image, facts);
        let has_one_aspect = (ImageLayout::DEPTH_ATTACHMENT_OPTIMAL..=ImageLayout::STENCIL_READ_ONLY_OPTIMAL)
            .contains(&layout);
        all.take_if(|_| {
            range.aspect_mask != facts.aspects()
                || has_one_aspect && facts.aspects().as_raw().count_ones() > 1
        });
        let levels = all.iter_mut().flat_map(|all| all.chunks_mut(facts.layers as usize));
        for level in levels.skip(range.base_mip_level as usize).take(range.level_count as usize) {
            level
                .iter_mut()
                .skip(range.base_array_layer as usize)
                .take(range.layer_count as usize)
                .for_each(|it| *it = layout);
        }
    }

    /// Takes a call that is about to be made or recorded.
    pub fn add(&mut self, call: &Call, arena: &Arena, objects: &Objects<'_>) {
        macro_rules! transitions {
            ($all:expr) => {
                for it in arena.all($all).iter().filter(|it| it.old_layout != it.new_layout) {
                    self.transition(it.image, &it.subresource_range, it.new_layout, objects);
                }
            };
        }
        match *call {
            Call::TransitionImageLayout(it) => transitions!(it.p_transitions),
            Call::CmdPipelineBarrier(it) => transitions!(it.p_image_memory_barriers),
            Call::CmdPipelineBarrier2(it) => arena
                .all(it.p_dependency_info)
                .iter()
                .for_each(|info| transitions!(info.p_image_memory_barriers)),
            Call::CmdWaitEvents2(it) => arena
                .all(it.p_dependency_infos)
                .iter()
                .for_each(|info| transitions!(info.p_image_memory_barriers)),
            Call::CmdBeginRenderPass(cmd::CmdBeginRenderPass { p_render_pass_begin, .. })
            | Call::CmdBeginRenderPass2(cmd::CmdBeginRenderPass2 { p_render_pass_begin, .. }) => {
                let attachments =
                    arena.maybe(p_render_pass_begin).and_then(|info| objects.attachments_of(info, arena));
                for (&view, &layout) in
                    attachments.into_iter().flat_map(|(pass, views)| views.iter().zip(&pass.final_layouts))
                {
                    self.write_view(view, Some(layout), objects);
                }
            }
            Call::CmdBeginRendering(it) => {
                let all = arena.all(it.p_rendering_info).iter().flat_map(|info| attachments(info, arena));
                all.flat_map(|it| [it.image_view, it.resolve_image_view])
                    .for_each(|view| self.write_view(view, None, objects));
            }
            _ => {
                written_image(call, arena).inspect(|&image| self.write_image(image, objects));
                written_buffer(call, arena).inspect(|&buffer| self.write_buffer(buffer, objects));
                self.is_final |= is_query(call);
            }
        }
    }
}

pub fn is_query(call: &Call) -> bool {
    use Call::*;
    matches!(
        call,
        CmdBeginQuery(_)
            | CmdEndQuery(_)
            | CmdBeginQueryIndexedEXT(_)
            | CmdEndQueryIndexedEXT(_)
            | CmdResetQueryPool(_)
            | CmdWriteTimestamp(_)
            | CmdWriteTimestamp2(_)
            | CmdCopyQueryPoolResults(_)
    )
}

fn written_image(call: &Call, arena: &Arena) -> Option<vk::Image> {
    Some(match call {
        Call::CmdClearColorImage(it) => it.image,
        Call::CmdClearDepthStencilImage(it) => it.image,
        Call::CmdCopyImage(it) => it.dst_image,
        Call::CmdBlitImage(it) => it.dst_image,
        Call::CmdResolveImage(it) => it.dst_image,
        Call::CmdCopyBufferToImage(it) => it.dst_image,
        Call::CmdCopyImage2(it) => arena.maybe(it.p_copy_image_info)?.dst_image,
        Call::CmdBlitImage2(it) => arena.maybe(it.p_blit_image_info)?.dst_image,
        Call::CmdResolveImage2(it) => arena.maybe(it.p_resolve_image_info)?.dst_image,
        Call::CmdCopyBufferToImage2(it) => arena.maybe(it.p_copy_buffer_to_image_info)?.dst_image,
        _ => return None,
    })
}

fn written_buffer(call: &Call, arena: &Arena) -> Option<vk::Buffer> {
    Some(match call {
        Call::CmdFillBuffer(it) => it.dst_buffer,
        Call::CmdUpdateBuffer(it) => it.dst_buffer,
        Call::CmdCopyBuffer(it) => it.dst_buffer,
        Call::CmdCopyImageToBuffer(it) => it.dst_buffer,
        Call::CmdCopyBuffer2(it) => arena.maybe(it.p_copy_buffer_info)?.dst_buffer,
        Call::CmdCopyImageToBuffer2(it) => arena.maybe(it.p_copy_image_to_buffer_info)?.dst_buffer,
        _ => return None,
    })
}
