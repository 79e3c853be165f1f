//! Follows which colour target is being drawn to, and the layout that it is left in.

use super::objects::{Objects, View};
use crate::arguments::attachments;
use crate::error::require;
use crate::{Error, Result};
use ash::vk::{self, Handle};
use pcreplay_calls::Arena;

/// What replay has to know of a render pass object.
#[derive(Clone)]
pub struct Pass {
    pub final_layouts: Vec<vk::ImageLayout>,
    /// How many clear values it reads.
    clears: usize,
    /// For each subpass, its first colour slot in use, and the attachment that ends up with that slot's picture.
    subpasses: Vec<Option<(u32, u32)>>,
}

/// The two versions of the structures differ in nothing that matters here.
macro_rules! pass_from {
    ($name:ident, $info:ty) => {
        /// Fails if a subpass names an attachment that isn't there.
        pub fn $name(info: &$info, arena: &Arena) -> Result<Self> {
            let attachments = arena.all(info.p_attachments);
            let is_used = |index: u32| index != vk::ATTACHMENT_UNUSED;
            let mut subpasses = Vec::new();
            for subpass in arena.all(info.p_subpasses) {
                let colours = arena.all(subpass.p_color_attachments);
                let resolves = arena.all(subpass.p_resolve_attachments);
                let inputs = arena.all(subpass.p_input_attachments);
                let depth = arena.all(subpass.p_depth_stencil_attachment);
                let mut all =
                    [colours, resolves, inputs, depth].into_iter().flatten().map(|it| it.attachment);
                require(
                    all.all(|it| !is_used(it) || it < info.attachment_count),
                    "a subpass names no attachment",
                )?;
                subpasses.push(colours.iter().position(|it| is_used(it.attachment)).map(|slot| {
                    let resolved = resolves.get(slot).filter(|it| is_used(it.attachment));
                    (slot as u32, resolved.unwrap_or(&colours[slot]).attachment)
                }));
            }
            let is_subpass = |index| index < info.subpass_count || index == vk::SUBPASS_EXTERNAL;
            let mut dependencies = arena.all(info.p_dependencies).iter();
            let are_sound = dependencies.all(|it| is_subpass(it.src_subpass) && is_subpass(it.dst_subpass));
            require(are_sound && !subpasses.is_empty(), "a render pass lacks a subpass")?;
            let last_cleared = attachments.iter().rposition(|it| it.load_op == vk::AttachmentLoadOp::CLEAR);
            let final_layouts = attachments.iter().map(|it| it.final_layout).collect();
            Ok(Self { final_layouts, clears: last_cleared.map_or(0, |index| index + 1), subpasses })
        }
    };
}

impl Pass {
    pass_from!(new, vk::RenderPassCreateInfo<'static>);
    pass_from!(new2, vk::RenderPassCreateInfo2<'static>);

    pub fn subpass_count(&self) -> usize {
        self.subpasses.len()
    }
}

/// A colour image, and the layout that it has once the commands so far have run and their pass has ended.
#[derive(Clone, Copy)]
pub struct Target {
    pub view: View,
    pub layout: vk::ImageLayout,
}

/// A colour attachment of a subpass.
#[derive(Clone, Copy)]
pub struct ColourSlot {
    pub slot: u32,
    pub target: Target,
}

/// The render pass instance that is being recorded.
pub struct Instance {
    pub area: vk::Rect2D,
    /// The batch before which its draws make no difference.
    pub last_wipe: u64,
    /// The first colour slot of each subpass that has not ended. The current subpass is last.
    subpasses: Vec<Option<ColourSlot>>,
}

#[derive(Default)]
pub struct Targets {
    /// The last target that was drawn to.
    pub last: Option<Target>,
    pub instance: Option<Instance>,
}

impl Targets {
    pub fn forget(&mut self, image: vk::Image) {
        self.last.take_if(|last| last.view.image == image);
    }

    /// The current subpass's first colour slot.
    pub fn current(&self) -> Option<ColourSlot> {
        *self.instance.as_ref()?.subpasses.last()?
    }

    pub fn subpasses_to_come(&self) -> usize {
        self.instance.as_ref().map_or(0, |instance| instance.subpasses.len() - 1)
    }

    fn begin(&mut self, instance: Instance) -> Result<()> {
        require(self.instance.replace(instance).is_none(), "a render pass begins inside another")?;
        self.last = self.current().map(|current| current.target).or(self.last);
        Ok(())
    }

    pub fn begin_pass(
        &mut self,
        info: &vk::RenderPassBeginInfo<'static>,
        arena: &Arena,
        objects: &Objects<'_>,
    ) -> Result<()> {
        let unfit = || Error::Damaged("a render pass begins without its attachments");
        let (pass, views) = objects.attachments_of(info, arena).ok_or_else(unfit)?;
        if views.len() != pass.final_layouts.len() || (info.clear_value_count as usize) < pass.clears {
            return Err(unfit());
        }
        let target =
            |(view, &layout)| Ok(Target { view: attachment(objects, view, info.render_area)?, layout });
        let targets = views.iter().zip(&pass.final_layouts).map(target).collect::<Result<Vec<_>>>()?;
        for target in &targets {
            self.last
                .iter_mut()
                .filter(|last| last.is(&target.view))
                .for_each(|last| last.layout = target.layout);
        }
        let colour_slot = |(slot, index)| ColourSlot { slot, target: targets[index as usize] };
        let subpasses = pass.subpasses.iter().rev().map(|it| it.map(colour_slot));
        let last_wipe = last_wipe(objects, views.iter().copied());
        self.begin(Instance { area: info.render_area, last_wipe, subpasses: subpasses.collect() })
    }

    pub fn begin_rendering(
        &mut self,
        info: &vk::RenderingInfo<'static>,
        arena: &Arena,
        objects: &Objects<'_>,
    ) -> Result<()> {
        let mut first = None;
        for (slot, colour) in (0..).zip(arena.all(info.p_color_attachments)) {
            let (view, layout) = match colour.resolve_mode {
                _ if colour.image_view.is_null() => continue,
                vk::ResolveModeFlags::NONE => (colour.image_view, colour.image_layout),
                _ => (colour.resolve_image_view, colour.resolve_image_layout),
            };
            first = first.or(Some(ColourSlot {
                slot,
                target: Target { view: attachment(objects, &view, info.render_area)?, layout },
            }));
        }
        let views = attachments(info, arena).flat_map(|it| [it.image_view, it.resolve_image_view]);
        self.begin(Instance {
            area: info.render_area,
            last_wipe: last_wipe(objects, views),
            subpasses: vec![first],
        })
    }

    pub fn next_subpass(&mut self) -> Result<()> {
        require(self.subpasses_to_come() > 0, "there is no next subpass")?;
        self.instance.as_mut().map(|instance| instance.subpasses.pop());
        self.last = self.current().map(|current| current.target).or(self.last);
        Ok(())
    }

    pub fn end(&mut self) -> Result<()> {
        require(
            self.subpasses_to_come() == 0 && self.instance.take().is_some(),
            "a render pass ends out of turn",
        )
    }

    pub fn transition(
        &mut self,
        image: vk::Image,
        range: &vk::ImageSubresourceRange,
        layout: vk::ImageLayout,
    ) {
        let covers =
            |first: u32, count: u32, index: u32| index.checked_sub(first).is_some_and(|place| place < count);
        if let Some(last) =
            self.last.as_mut().filter(|last| last.view.image == image && self.instance.is_none())
            && covers(range.base_mip_level, range.level_count, last.view.level)
            && covers(range.base_array_layer, range.layer_count, last.view.layer)
        {
            last.layout = layout;
        }
    }
}

impl Target {
    fn is(&self, view: &View) -> bool {
        (self.view.image, self.view.level, self.view.layer) == (view.image, view.level, view.layer)
    }
}

fn last_wipe(objects: &Objects<'_>, views: impl Iterator<Item = vk::ImageView>) -> u64 {
    let images = views.filter_map(|view| objects.images.get(&objects.views.get(&view)?.image));
    images.map(|image| image.last_wipe).min().unwrap_or(0)
}

/// An attachment's view, if its image is alive and holds the render area.
fn attachment(objects: &Objects<'_>, view: &vk::ImageView, area: vk::Rect2D) -> Result<View> {
    let view = *objects.views.get(view).ok_or(Error::Damaged("an attachment is used after its end"))?;
    let image = objects.image(view.image)?;
    let [width, height, _] = image.level_extent(view.level);
    let fits = |start: i32, length: u32, room: u32| {
        u32::try_from(start).is_ok_and(|start| start.saturating_add(length) <= room)
    };
    // A shading rate attachment has one texel for many pixels.
    let holds = image.format == vk::Format::R8_UINT
        || fits(area.offset.x, area.extent.width, width) && fits(area.offset.y, area.extent.height, height);
    require(holds, "a render area lies outside its attachment").map(|()| view)
}
