//! Follows which colour target is being drawn to, and the layout that it is left in.

use super::draw_log::Surface;
use super::objects::{Objects, View};
use crate::arguments::{attachments, keeps};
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
    /// For each subpass, its colour slots in use.
    subpasses: Vec<Vec<PassSlot>>,
}

/// A [`ColourSlot`], with attachments by their places.
#[derive(Clone, Copy)]
struct PassSlot {
    slot: u32,
    drawn: u32,
    resolved: Option<u32>,
    keeps: bool,
}

/// The two versions of the structures differ in nothing that matters here.
macro_rules! pass_from {
    ($name:ident, $info:ty) => {
        /// Fails if a subpass names an attachment that isn't there.
        pub fn $name(info: &$info, arena: &Arena) -> Result<Self> {
            let attachments = arena.all(info.p_attachments);
            let is_used = |index: u32| index != vk::ATTACHMENT_UNUSED;
            let mut subpasses: Vec<Vec<PassSlot>> = Vec::new();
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
                let slots = (0..).zip(colours).filter(|it| is_used(it.1.attachment)).map(|(slot, colour)| {
                    let drawn = colour.attachment;
                    let resolved =
                        resolves.get(slot as usize).map(|it| it.attachment).filter(|&it| is_used(it));
                    let is_loaded = subpasses.iter().flatten().any(|it| it.drawn == drawn);
                    PassSlot {
                        slot,
                        drawn,
                        resolved,
                        keeps: is_loaded || keeps(attachments[drawn as usize].load_op),
                    }
                });
                let slots = slots.collect();
                subpasses.push(slots);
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
    pub drawn: Target,
    pub resolved: Option<Target>,
    /// Whether the subpass starts with what the attachment held.
    pub keeps: bool,
}

impl ColourSlot {
    /// Where its picture ends up.
    fn shown(&self) -> Target {
        self.resolved.unwrap_or(self.drawn)
    }

    /// Which of the attachment's layers a surface is.
    pub fn layer_of(&self, surface: Surface, objects: &Objects<'_>) -> Option<u32> {
        surface.place_in(Surface::of(&self.drawn.view, objects).ok()?, self.drawn.view.layers)
    }

    /// Where that layer's picture ends up.
    pub fn showing(&self, surface: Surface, objects: &Objects<'_>) -> Option<Target> {
        let Target { view, layout } = self.shown();
        Some(Target { view: View { layer: view.layer + self.layer_of(surface, objects)?, ..view }, layout })
    }
}

/// The render pass instance that is being recorded.
pub struct Instance {
    pub area: vk::Rect2D,
    /// How many layers a clear may name.
    pub layers: u32,
    /// The batch before which its draws make no difference.
    pub last_wipe: u64,
    /// The colour slots of each subpass that has not ended. The current subpass is last.
    subpasses: Vec<Vec<ColourSlot>>,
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

    pub fn last(&self) -> Result<Target> {
        self.last.ok_or(Error::NoPicture("nothing has been drawn to a colour target by then"))
    }

    /// The current subpass's colour slots.
    pub fn slots(&self) -> &[ColourSlot] {
        self.instance.as_ref().and_then(|instance| instance.subpasses.last()).map_or(&[], |slots| slots)
    }

    pub fn subpasses_to_come(&self) -> usize {
        self.instance.as_ref().map_or(0, |instance| instance.subpasses.len() - 1)
    }

    fn begin(&mut self, instance: Instance) -> Result<()> {
        require(self.instance.replace(instance).is_none(), "a render pass begins inside another")?;
        self.last = self.slots().first().map(ColourSlot::shown).or(self.last);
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
        let colour_slot = |&PassSlot { slot, drawn, resolved, keeps }: &PassSlot| ColourSlot {
            slot,
            drawn: targets[drawn as usize],
            resolved: resolved.map(|it| targets[it as usize]),
            keeps,
        };
        let subpasses = pass.subpasses.iter().rev().map(|slots| slots.iter().map(colour_slot).collect());
        let (last_wipe, layers) = (
            last_wipe(objects, views.iter().copied()),
            objects.framebuffers.get(&info.framebuffer).map_or(1, |it| it.1),
        );
        self.begin(Instance { area: info.render_area, layers, last_wipe, subpasses: subpasses.collect() })
    }

    pub fn begin_rendering(
        &mut self,
        info: &vk::RenderingInfo<'static>,
        arena: &Arena,
        objects: &Objects<'_>,
    ) -> Result<()> {
        let target =
            |view, layout| attachment(objects, &view, info.render_area).map(|view| Target { view, layout });
        let mut slots = Vec::new();
        for (slot, colour) in
            (0..).zip(arena.all(info.p_color_attachments)).filter(|it| !it.1.image_view.is_null())
        {
            let resolves =
                colour.resolve_mode != vk::ResolveModeFlags::NONE && !colour.resolve_image_view.is_null();
            slots.push(ColourSlot {
                slot,
                drawn: target(colour.image_view, colour.image_layout)?,
                resolved: resolves
                    .then(|| target(colour.resolve_image_view, colour.resolve_image_layout))
                    .transpose()?,
                keeps: keeps(colour.load_op) || info.flags.contains(vk::RenderingFlags::RESUMING),
            });
        }
        let views = attachments(info, arena).flat_map(|it| [it.image_view, it.resolve_image_view]);
        self.begin(Instance {
            area: info.render_area,
            last_wipe: last_wipe(objects, views),
            layers: if info.view_mask == 0 { info.layer_count } else { 1 },
            subpasses: vec![slots],
        })
    }

    pub fn next_subpass(&mut self) -> Result<()> {
        require(self.subpasses_to_come() > 0, "there is no next subpass")?;
        self.instance.as_mut().map(|instance| instance.subpasses.pop());
        self.last = self.slots().first().map(ColourSlot::shown).or(self.last);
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
