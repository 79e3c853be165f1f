//! The draw at which a batch stops, and what is done on the way there to learn more of it.

use super::scopes::end_of_query;
use super::{Batch, Buffer};
use crate::play::Player;
use crate::play::bound_buffers::Located;
use crate::play::coverage::{self, Covering, Query, Search};
use crate::play::draw_log::Surface;
use crate::play::targets::ColourSlot;
use crate::{Result, picture};
use ash::vk;
use pcreplay_analysis::BufferRequest;
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call};

const EMPTIED_QUERIES: &str = "the program's own queries count nothing while a pixel's draws are looked for, so a draw that \
    depends on their results may be missing";

/// The draw after which nothing more is recorded.
#[derive(Default)]
pub struct Stop {
    /// Its place among its submit's draws.
    index: u64,
    skips_draw: bool,
    wipe: Option<Wipe>,
    requests: Vec<BufferRequest>,
    pub search: Option<Search>,
    pub is_reached: bool,
    /// What was found there: the draw's colour slots, the area that was wiped, and the place of each request's bytes.
    pub slots: Vec<ColourSlot>,
    pub wiped: Option<vk::Rect2D>,
    pub located: Vec<Located>,
}

/// A clear just before the draw.
#[derive(Clone, Copy)]
pub struct Wipe {
    /// `None` for the first colour slot's.
    pub surface: Option<Surface>,
    pub colour: [u8; 3],
}

impl Stop {
    pub fn wiping(wipe: Wipe) -> Self {
        Self { wipe: Some(wipe), ..Self::default() }
    }

    pub fn searching(search: Search) -> Self {
        Self { search: Some(search), ..Self::default() }
    }

    pub fn locating(self, requests: Vec<BufferRequest>) -> Self {
        Self { requests, ..self }
    }

    pub fn before_the_draw(self) -> Self {
        Self { skips_draw: true, ..self }
    }

    pub fn at(self, index: u64) -> Self {
        Self { index, ..self }
    }

    pub(super) fn locates_buffers(&self) -> bool {
        !self.requests.is_empty()
    }
}

impl Batch<'_, '_> {
    /// Does what is to be done just before a draw, if it is the last. It returns whether the draw is left out.
    pub(super) fn arrive(&mut self, buffer: &Buffer<'_>, index: u64, is_graphics: bool) -> bool {
        let Some(mut stop) = self.player.stop.take_if(|stop| stop.index == index) else { return false };
        let Player { device, targets, objects, .. } = &*self.player;
        stop.is_reached = true;
        stop.slots = targets.slots().to_vec();
        if let Some((wipe, instance)) = stop.wipe.zip(targets.instance.as_ref()) {
            let layer_of = |slot: &ColourSlot| wipe.surface.map_or(Some(0), |it| slot.layer_of(it, objects));
            if let Some((slot, layer)) = stop.slots.iter().find_map(|slot| Some((slot, layer_of(slot)?))) {
                let colour = vk::ClearAttachment {
                    aspect_mask: vk::ImageAspectFlags::COLOR,
                    color_attachment: slot.slot,
                    clear_value: vk::ClearValue {
                        color: picture::clear_colour(wipe.colour, slot.drawn.view.format),
                    },
                };
                // With multiview, a clear of the first layer is one of every view.
                let base_array_layer = if layer < instance.layers { layer } else { 0 };
                let area = vk::ClearRect { rect: instance.area, base_array_layer, layer_count: 1 };
                // SAFETY: the slot is in use in the current subpass, and the area and the layer are the pass's own.
                unsafe { device.raw.cmd_clear_attachments(buffer.handle, &[colour], &[area]) };
                stop.wiped = Some(instance.area);
            }
        }
        let sets = &buffer.sets[usize::from(!is_graphics)];
        stop.located =
            stop.requests.iter().map(|request| self.player.locate(request, sets, &buffer.heaps)).collect();
        self.player.stop.insert(stop).skips_draw
    }

    /// Only one occlusion query can be active, so in a search the program's end as soon as they begin. It returns whether
    /// that has dealt with the call.
    pub(super) fn empty_query(&mut self, buffer: &Buffer<'_>, call: &Call) -> Result<bool> {
        let Some(search) = self.player.stop.as_mut().and_then(|stop| stop.search.as_mut()) else {
            return Ok(false);
        };
        search.has_copied_results |=
            search.has_emptied_query && matches!(call, Call::CmdCopyQueryPoolResults(_));
        let Some(ending) = end_of_query(call) else {
            return Ok(matches!(call, Call::CmdEndQuery(_) | Call::CmdEndQueryIndexedEXT(_)));
        };
        search.has_emptied_query = true;
        self.run(buffer, call)?;
        self.run(buffer, &ending).map(|()| true)
    }

    /// The query for a draw, if it may write the pixel that is searched for.
    fn query(&mut self, buffer: &Buffer<'_>, index: u64) -> Result<Option<Query>> {
        let Player { stop, targets, objects, device, query_pools, .. } = &mut *self.player;
        let Some(search) = stop.as_mut().and_then(|stop| stop.search.as_mut()) else { return Ok(None) };
        let Some((stretch, surface)) = search.stretch_of(index).map(|it| (it.0, it.1.surface)) else {
            return Ok(None);
        };
        let output = &buffer.output;
        let is_written =
            |slot: &&ColourSlot| slot.layer_of(surface, objects).is_some() && output.writes(slot.slot);
        let may_cover = output.scissors().iter().any(|&scissor| picture::contains(scissor, search.pixel));
        let Some(slot) = targets.slots().iter().find(is_written).filter(|_| may_cover) else {
            return Ok(None);
        };
        if search.has_copied_results {
            device.caution(EMPTIED_QUERIES);
        }
        let image = objects.image(slot.drawn.view.image)?;
        let layers = slot.drawn.view.layers.min(image.layers.max(image.extent.depth));
        let (blends, has_alpha_to_coverage) = (output.blends(slot.slot), output.has_alpha_to_coverage());
        let draw = Covering { index, stretch, blends, has_alpha_to_coverage, has_layers: layers > 1 };
        search.add(draw, layers, device, query_pools).map(Some)
    }

    /// Records a draw to a colour target, in parts if a pixel of that is searched for.
    pub(super) fn draw_graphics(
        &mut self,
        buffer: &mut Buffer<'_>,
        index: u64,
        call: &Call,
        arena: &Arena,
    ) -> Result<()> {
        let plan = self.player.device.plan;
        let Some(Query { pool, query, parts: [pixel, rest @ ..] }) = self.query(buffer, index)? else {
            if std::mem::take(&mut buffer.output.are_scissors_stale) && !buffer.output.scissors().is_empty() {
                self.run(buffer, &buffer.output.set_scissors(buffer.output.scissors(), plan))?;
            }
            return self.run_draw(buffer, call, arena);
        };
        buffer.output.are_scissors_stale = true;
        let draw_within = |part: vk::Rect2D| {
            let scissors =
                Vec::from_iter(buffer.output.scissors().iter().map(|&it| coverage::within(it, part)));
            if scissors.iter().all(|it| it.extent.width == 0 || it.extent.height == 0) {
                return Ok(());
            }
            self.run(buffer, &buffer.output.set_scissors(&scissors, plan))?;
            self.run_draw(buffer, call, arena)
        };
        let flags = vk::QueryControlFlags::empty();
        self.run(buffer, &Call::CmdBeginQuery(cmd::CmdBeginQuery { query_pool: pool, query, flags }))?;
        draw_within(pixel)?;
        self.run(buffer, &Call::CmdEndQuery(cmd::CmdEndQuery { query_pool: pool, query }))?;
        // Transform feedback would take the draw's vertices once for each part.
        let feeds_back = buffer.endings.iter().any(|it| matches!(it, Call::CmdEndTransformFeedbackEXT(_)));
        rest.into_iter().filter(|_| !feeds_back).try_for_each(draw_within)
    }
}
