//! Which draws of the current frame went to which colour images, so that those behind a pixel can be found.

use super::objects::{Objects, View};
use super::targets::ColourSlot;
use crate::Result;
use crate::picture::contains;
use ash::vk;
use pcreplay_calls::{Arena, Call, Id};
use std::ops::Range;

/// One level and layer of an image. It names the same in every playing of a trace.
#[derive(Clone, Copy, PartialEq)]
pub struct Surface {
    image: Id,
    level: u32,
    pub layer: u32,
}

impl Surface {
    /// The first that a view shows.
    pub fn of(view: &View, objects: &Objects<'_>) -> Result<Self> {
        Ok(Self { image: objects.image(view.image)?.id, level: view.level, layer: view.layer })
    }

    /// Its place among `count` layers from `first` on.
    pub fn place_in(self, first: Self, count: u32) -> Option<u32> {
        let is_same_level = (self.image, self.level) == (first.image, first.level);
        self.layer.checked_sub(first.layer).filter(|&place| is_same_level && place < count)
    }

    fn plus(self, layers: u32) -> Self {
        Self { layer: self.layer.saturating_add(layers), ..self }
    }
}

/// Draws of one subpass that follow each other with no clear in between, and a surface that they all go to.
#[derive(Clone)]
pub struct Stretch {
    pub batch: u64,
    pub submit: u64,
    /// Among those of the submit.
    pub draws: Range<u64>,
    pub surface: Surface,
}

/// An attachment of a subpass, or the source of a resolve.
struct Source {
    first: Surface,
    layers: u32,
    resolved: Option<Surface>,
    /// Whether what it held before counts.
    keeps: bool,
    area: vk::Rect2D,
}

struct Entry {
    frame: u64,
    batch: u64,
    submit: u64,
    /// A resolve command has none.
    draws: Range<u64>,
    sources: Vec<Source>,
}

#[derive(Default)]
pub struct DrawLog {
    entries: Vec<Entry>,
    /// The batch that is being recorded.
    frame: u64,
    batch: u64,
    submit: u64,
}

impl DrawLog {
    /// Forgets earlier frames, and an earlier run of this batch.
    pub fn begin_batch(&mut self, frame: u64, batch: u64, submit: u64) {
        self.entries.retain(|entry| entry.frame >= frame && entry.batch < batch);
        (self.frame, self.batch, self.submit) = (frame, batch, submit);
    }

    fn add(&mut self, next_draw: u64, sources: Vec<Source>) {
        let Self { frame, batch, submit, .. } = *self;
        self.entries.push(Entry { frame, batch, submit, draws: next_draw..next_draw, sources });
    }

    /// Takes the start of a subpass, or else a clear inside one.
    pub fn begin_stretch(
        &mut self,
        next_draw: u64,
        slots: &[ColourSlot],
        area: vk::Rect2D,
        is_new_subpass: bool,
        objects: &Objects<'_>,
    ) -> Result<()> {
        let source = |slot: &ColourSlot| {
            Ok(Source {
                first: Surface::of(&slot.drawn.view, objects)?,
                layers: slot.drawn.view.layers,
                resolved: slot.resolved.map(|it| Surface::of(&it.view, objects)).transpose()?,
                keeps: slot.keeps || !is_new_subpass,
                area,
            })
        };
        self.add(next_draw, slots.iter().map(source).collect::<Result<_>>()?);
        Ok(())
    }

    pub fn add_draw(&mut self, index: u64) {
        self.entries.last_mut().into_iter().for_each(|entry| entry.draws.end = index + 1);
    }

    /// Takes any command outside a pass. A resolve counts where it leaves each pixel in its place.
    pub fn add_resolve(&mut self, call: &Call, arena: &Arena, objects: &Objects<'_>) -> Result<()> {
        let surface = |image, it: vk::ImageSubresourceLayers| {
            objects.image(image).map(|facts| Surface {
                image: facts.id,
                level: it.mip_level,
                layer: it.base_array_layer,
            })
        };
        // The two versions of the structures differ in nothing that matters here.
        macro_rules! add {
            ($info:expr) => {
                for region in arena.all($info.p_regions).iter().filter(|it| it.src_offset == it.dst_offset) {
                    let offset = vk::Offset2D { x: region.dst_offset.x, y: region.dst_offset.y };
                    let extent = vk::Extent2D { width: region.extent.width, height: region.extent.height };
                    let source = Source {
                        first: surface($info.src_image, region.src_subresource)?,
                        layers: region.src_subresource.layer_count,
                        resolved: Some(surface($info.dst_image, region.dst_subresource)?),
                        keeps: true,
                        area: vk::Rect2D { offset, extent },
                    };
                    self.add(0, vec![source]);
                }
            };
        }
        match call {
            Call::CmdResolveImage(it) => add!(it),
            Call::CmdResolveImage2(it) => add!(arena.one(it.p_resolve_image_info)?),
            _ => {}
        }
        Ok(())
    }

    /// The frame's draws to a pixel's surface, and to the samples that were resolved into it, in order.
    pub fn draws_to(&self, target: Surface, pixel: [u32; 2], frame: u64) -> Vec<Stretch> {
        let (mut surfaces, mut stretches) = (vec![target], Vec::new());
        for &Entry { batch, submit, ref draws, ref sources, .. } in
            self.entries.iter().rev().filter(|entry| entry.frame == frame)
        {
            let mut drawn = None;
            for source in sources.iter().filter(|source| contains(source.area, pixel)) {
                let place_in = |first| surfaces.iter().find_map(|it| it.place_in(first, source.layers));
                let Some(place) = place_in(source.first).or_else(|| place_in(source.resolved?)) else {
                    continue;
                };
                let surface = *drawn.insert(source.first.plus(place));
                surfaces.retain(|&it| it != surface);
                // Samples that a pass has cleared may have served another picture before.
                surfaces.extend((source.keeps || surface == target).then_some(surface));
            }
            let drawn = drawn.filter(|_| !draws.is_empty());
            stretches.extend(drawn.map(|surface| Stretch { batch, submit, draws: draws.clone(), surface }));
        }
        stretches.reverse();
        stretches
    }
}
