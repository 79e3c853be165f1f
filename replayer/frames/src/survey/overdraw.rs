//! Finds the images that are wiped before anything reads them, so that draws to them can be left out on the way
//! to a late frame. In the survey, an object's handle is its id.

use crate::Result;
use crate::arguments::{Described, attachments, keeps, writes};
use ash::vk::{self, Handle};
use foldhash::{HashMap, HashSet};
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call, Id};

#[derive(Default)]
pub struct Overdraw {
    /// The extent of each image that has one level and layer, and whether it has both depth and stencil.
    images: HashMap<Id, (vk::Extent2D, bool)>,
    views: HashMap<vk::ImageView, Id>,
    framebuffers: HashMap<vk::Framebuffer, Vec<vk::ImageView>>,
    /// For each attachment, whether the pass keeps what it held.
    passes: HashMap<vk::RenderPass, Vec<bool>>,
    /// The images that each command buffer wipes, and those of the recording that is being read.
    recordings: HashMap<Id, Vec<Id>>,
    arriving: Vec<Id>,
    /// Images whose contents can reach another resource.
    read: HashSet<Id>,
    /// The last batch before the wanted ones that wipes each image.
    last_wipes: HashMap<Id, u64>,
    batches: u64,
    has_reached_wanted: bool,
    /// Whether draws leave results in queries or transform feedback.
    has_side_effects: bool,
}

fn has_stencil(format: vk::Format) -> bool {
    (vk::Format::S8_UINT..=vk::Format::D32_SFLOAT_S8_UINT).contains(&format)
}

impl Overdraw {
    /// For each such image, the batch before which draws to it make no difference. Batches count from 1.
    pub fn finish(mut self, draws_store: bool) -> HashMap<Id, u64> {
        self.last_wipes
            .retain(|image, _| !draws_store && !self.has_side_effects && !self.read.contains(image));
        self.last_wipes
    }

    /// Notes that another resource shares an image's memory.
    pub fn is_read_elsewhere(&mut self, image: Id) {
        self.read.insert(image);
    }

    pub fn recorded(&mut self, buffer: Id) {
        self.recordings.insert(buffer, std::mem::take(&mut self.arriving));
    }

    pub fn run(&mut self, buffers: &[Id], is_wanted: bool) {
        self.batches += 1;
        self.has_reached_wanted |= is_wanted;
        if !self.has_reached_wanted {
            let wiped = buffers.iter().filter_map(|buffer| self.recordings.get(buffer)).flatten();
            self.last_wipes.extend(wiped.map(|&image| (image, self.batches)));
        }
    }

    /// `created` is the object that the call creates.
    pub fn add(&mut self, call: &Call, arena: &Arena, created: Id) -> Result<()> {
        macro_rules! pass {
            ($info:expr) => {{
                let all = arena.all($info.p_attachments).iter();
                let all =
                    all.map(|it| keeps(it.load_op) || has_stencil(it.format) && keeps(it.stencil_load_op));
                self.passes.insert(Handle::from_raw(created), all.collect());
            }};
        }
        match *call {
            Call::CreateImage(it) => {
                let info = arena.one(it.p_create_info)?;
                if [info.mip_levels, info.array_layers, info.extent.depth] == [1; 3] {
                    let extent = vk::Extent2D { width: info.extent.width, height: info.extent.height };
                    self.images.insert(
                        created,
                        (extent, has_stencil(info.format) && info.format != vk::Format::S8_UINT),
                    );
                }
            }
            Call::CreateImageView(it) => {
                self.views.insert(Handle::from_raw(created), arena.one(it.p_create_info)?.image.as_raw());
            }
            Call::CreateFramebuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                self.framebuffers.insert(Handle::from_raw(created), arena.all(info.p_attachments).to_vec());
            }
            Call::DestroyImageView(it) => drop(self.views.remove(&it.image_view)),
            Call::DestroyFramebuffer(it) => drop(self.framebuffers.remove(&it.framebuffer)),
            Call::CreateRenderPass(it) => pass!(arena.one(it.p_create_info)?),
            Call::CreateRenderPass2(it) => pass!(arena.one(it.p_create_info)?),
            Call::CmdBeginRenderPass(cmd::CmdBeginRenderPass { p_render_pass_begin, .. })
            | Call::CmdBeginRenderPass2(cmd::CmdBeginRenderPass2 { p_render_pass_begin, .. }) => {
                self.begin_pass(arena.one(p_render_pass_begin)?, arena);
            }
            Call::CmdBeginRendering(it) => self.begin_rendering(arena.one(it.p_rendering_info)?, arena),
            Call::CmdCopyQueryPoolResults(_) | Call::CmdBeginTransformFeedbackEXT(_) => {
                self.has_side_effects = true
            }
            _ => {
                self.read.extend(source(call, arena).map(Handle::as_raw));
                for described in Described::all(call, arena) {
                    self.read.extend(match described {
                        Described::Image(view) => arena.maybe(view).map(|view| view.image.as_raw()),
                        Described::View(view) => self.views.get(&view).copied(),
                        _ => None,
                    });
                }
                for write in writes(call, arena) {
                    let views = arena.all(write.p_image_info).iter();
                    self.read.extend(views.filter_map(|it| self.views.get(&it.image_view)));
                }
            }
        }
        Ok(())
    }

    fn begin_pass(&mut self, info: &vk::RenderPassBeginInfo<'static>, arena: &Arena) {
        let imageless = arena.find::<vk::RenderPassAttachmentBeginInfo<'static>>(info.p_next);
        let given = imageless.map(|it| arena.all(it.p_attachments)).into_iter().flatten();
        let views = self.framebuffers.get(&info.framebuffer).into_iter().flatten().chain(given).copied();
        let kept = self.passes.get(&info.render_pass).into_iter().flatten().copied();
        self.begin(&views.zip(kept).collect::<Vec<_>>(), info.render_area);
    }

    fn begin_rendering(&mut self, info: &vk::RenderingInfo<'static>, arena: &Arena) {
        let resumes = info.flags.contains(vk::RenderingFlags::RESUMING);
        let has_both =
            |view| self.views.get(view).and_then(|image| self.images.get(image)).is_some_and(|it| it.1);
        let [depth, stencil] = [info.p_depth_attachment, info.p_stencil_attachment].map(|it| arena.maybe(it));
        let wipes_both = [depth, stencil]
            .iter()
            .flatten()
            .filter(|it| !it.image_view.is_null() && !keeps(it.load_op))
            .count()
            == 2;
        let mut all = Vec::new();
        for it in attachments(info, arena) {
            all.push((
                it.image_view,
                resumes || keeps(it.load_op) || has_both(&it.image_view) && !wipes_both,
            ));
            all.extend(
                (!it.resolve_mode.is_empty())
                    .then(|| (it.resolve_image_view, has_both(&it.resolve_image_view))),
            );
        }
        let rates = arena.find::<vk::RenderingFragmentShadingRateAttachmentInfoKHR<'static>>(info.p_next);
        all.extend(rates.map(|it| (it.image_view, true)));
        all.retain(|attachment| !attachment.0.is_null());
        self.begin(&all, info.render_area);
    }

    /// Each attachment comes with whether it keeps what it held.
    fn begin(&mut self, attachments: &[(vk::ImageView, bool)], area: vk::Rect2D) {
        for &(view, is_kept) in attachments {
            let Some(&image) = self.views.get(&view) else { continue };
            if is_kept && attachments.len() > 1 {
                // It can shape the others, by a depth test or a resolve.
                self.read.insert(image);
            } else if !is_kept && self.images.get(&image).is_some_and(|it| area == it.0.into()) {
                self.arriving.push(image);
            }
        }
    }
}

/// The image that a copy reads.
fn source(call: &Call, arena: &Arena) -> Option<vk::Image> {
    Some(match call {
        Call::CmdCopyImage(it) => it.src_image,
        Call::CmdBlitImage(it) => it.src_image,
        Call::CmdResolveImage(it) => it.src_image,
        Call::CmdCopyImageToBuffer(it) => it.src_image,
        Call::CmdCopyImage2(it) => arena.maybe(it.p_copy_image_info)?.src_image,
        Call::CmdBlitImage2(it) => arena.maybe(it.p_blit_image_info)?.src_image,
        Call::CmdResolveImage2(it) => arena.maybe(it.p_resolve_image_info)?.src_image,
        Call::CmdCopyImageToBuffer2(it) => arena.maybe(it.p_copy_image_to_buffer_info)?.src_image,
        Call::CopyImageToImage(it) => arena.maybe(it.p_copy_image_to_image_info)?.src_image,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHOLE: vk::Extent2D = vk::Extent2D { width: 8, height: 8 };

    /// Runs one pass to a batch, and then a wanted batch that wipes everything.
    fn last_wipes(passes: &[(&[(Id, bool)], vk::Extent2D)]) -> Vec<(Id, u64)> {
        let mut overdraw = Overdraw::default();
        overdraw.images.extend((1..=2).map(|image| (image, (WHOLE, false))));
        overdraw.views.extend((1..=2).map(|image| (vk::ImageView::from_raw(image), image)));
        for (index, &(images, area)) in
            passes.iter().chain([&(&[(1, false), (2, false)][..], WHOLE)]).enumerate()
        {
            let views: Vec<_> =
                images.iter().map(|&(image, is_kept)| (Handle::from_raw(image), is_kept)).collect();
            overdraw.begin(&views, area.into());
            overdraw.recorded(9);
            overdraw.run(&[9], index == passes.len());
        }
        let mut found: Vec<_> = overdraw.finish(false).into_iter().collect();
        found.sort_unstable();
        found
    }

    #[test]
    fn only_a_whole_wipe_before_the_wanted_frames_counts() {
        let (wipe, part) = (&[(1, false)][..], WHOLE.width(4));
        assert_eq!(
            last_wipes(&[(wipe, WHOLE), (wipe, WHOLE), (&[(1, true)], WHOLE), (wipe, part)]),
            [(1, 2)]
        );
    }

    #[test]
    fn depth_that_a_later_pass_tests_against_is_always_drawn() {
        let (prepass, colour) = (&[(1, false)][..], &[(1, true), (2, false)][..]);
        assert_eq!(last_wipes(&[(prepass, WHOLE), (colour, WHOLE), (prepass, WHOLE)]), [(2, 2)]);
    }
}
