//! Finds the draws that cover one pixel, with an occlusion query for each.
//!
//! A draw is cut by scissors into the pixel, which the query counts, and the rest around it. So each later draw finds all as it
//! would have, even one that reads other pixels.

use super::Player;
use super::command_buffers::Stop;
use super::device::Device;
use super::draw_log::Stretch;
use crate::{Error, Result};
use ash::vk;

const POOL_QUERIES: u32 = 1024;
/// With multiview a query takes a place for each view, and a view mask has this many bits.
const MOST_VIEWS: u32 = 32;

/// A draw that has passed all tests at the pixel.
#[derive(Clone, Copy)]
pub struct Covering {
    /// Its place among its submit's draws, and that of its stretch among those searched.
    pub index: u64,
    pub stretch: usize,
    pub blends: bool,
    pub has_alpha_to_coverage: bool,
    /// Whether its target has other layers, whose samples the query counts too.
    pub has_layers: bool,
}

/// One draw's query, and the parts to cut the draw into: the pixel, and then the four of any framebuffer around it.
pub struct Query {
    pub pool: vk::QueryPool,
    pub query: u32,
    pub parts: [vk::Rect2D; 5],
}

pub struct Search {
    pub pixel: [u32; 2],
    stretches: Vec<Stretch>,
    /// Each draw with its pool and its queries there.
    queried: Vec<(Covering, usize, std::ops::Range<u32>)>,
    /// Whether a query of the program's has been left empty, and whether such results have been copied since.
    pub has_emptied_query: bool,
    pub has_copied_results: bool,
}

impl Search {
    pub fn new(pixel: [u32; 2], stretches: Vec<Stretch>) -> Self {
        Self { pixel, stretches, queried: Vec::new(), has_emptied_query: false, has_copied_results: false }
    }

    /// The stretch that has a draw, with its place.
    pub fn stretch_of(&self, index: u64) -> Option<(usize, &Stretch)> {
        let place = self.stretches.partition_point(|stretch| stretch.draws.end <= index);
        self.stretches
            .get(place)
            .filter(|stretch| stretch.draws.contains(&index))
            .map(|stretch| (place, stretch))
    }

    fn parts(&self) -> [vk::Rect2D; 5] {
        let ([x, y], far) = (self.pixel, i32::MAX as u32);
        let corners = [
            [x, y, x + 1, y + 1],
            [0, 0, far, y],
            [0, y + 1, far, far],
            [0, y, x, y + 1],
            [x + 1, y, far, y + 1],
        ];
        corners.map(|[left, top, right, bottom]| vk::Rect2D {
            offset: vk::Offset2D { x: left as i32, y: top as i32 },
            extent: vk::Extent2D { width: right - left, height: bottom - top },
        })
    }

    /// A query for a draw whose target has this many layers. `pools` are the player's, and grow as needed.
    pub fn add(
        &mut self,
        draw: Covering,
        layers: u32,
        device: &Device<'_>,
        pools: &mut Vec<vk::QueryPool>,
    ) -> Result<Query> {
        let count = layers.clamp(1, MOST_VIEWS);
        let (pool, first) = match self.queried.last() {
            Some((_, pool, queries)) if queries.end + count <= POOL_QUERIES => (*pool, queries.end),
            Some((_, pool, _)) => (pool + 1, 0),
            None => (0, 0),
        };
        if pool == pools.len() {
            let info = vk::QueryPoolCreateInfo::default()
                .query_type(vk::QueryType::OCCLUSION)
                .query_count(POOL_QUERIES);
            // SAFETY: every device has occlusion queries.
            let new = unsafe { device.raw.create_query_pool(&info, None) }?;
            pools.push(device.own(new, ash::Device::destroy_query_pool));
        }
        self.queried.push((draw, pool, first..first + count));
        Ok(Query { pool: pools[pool], query: first, parts: self.parts() })
    }

    /// The draws that cover the pixel, once the batch has run.
    pub fn finish(player: &mut Player<'_>, stop: Stop) -> Result<Vec<Covering>> {
        let mut covering = Vec::new();
        for (draw, pool, queries) in stop.search.into_iter().flat_map(|search| search.queried) {
            let mut samples = vec![0_u64; queries.len()];
            // SAFETY: the queries were reset before the batch, which has ended.
            let read = unsafe {
                let (pool, flags) = (player.query_pools[pool], vk::QueryResultFlags::TYPE_64);
                player
                    .device
                    .raw
                    .get_query_pool_results(
                        pool,
                        queries.start,
                        &mut samples[..1],
                        flags | vk::QueryResultFlags::WAIT,
                    )
                    .and_then(|()| {
                        player.device.raw.get_query_pool_results(pool, queries.start, &mut samples, flags)
                    })
            };
            // Without multiview only the first has been used, and the others stay 0.
            read.or_else(
                |result| if result == vk::Result::NOT_READY { Ok(()) } else { Err(Error::from(result)) },
            )?;
            covering.extend(samples.iter().any(|&count| count > 0).then_some(draw));
        }
        Ok(covering)
    }
}

/// The commands that have to come before a batch with such queries.
pub fn reset(device: &Device<'_>, pools: &[vk::QueryPool]) -> Result<vk::CommandBuffer> {
    device.record(|commands| {
        for &pool in pools {
            // SAFETY: no pass is open, and each pool has that many.
            unsafe { device.raw.cmd_reset_query_pool(commands, pool, 0, POOL_QUERIES) };
        }
    })
}

/// The part of a scissor that lies in `area`. It may be empty.
pub fn within(scissor: vk::Rect2D, area: vk::Rect2D) -> vk::Rect2D {
    let shared = |starts: [i32; 2], lengths: [u32; 2]| {
        let [one, other] = [0, 1].map(|side| starts[side].saturating_add_unsigned(lengths[side]));
        let start = starts[0].max(starts[1]);
        (start, one.min(other).saturating_sub(start).max(0) as u32)
    };
    let (x, width) = shared([scissor.offset.x, area.offset.x], [scissor.extent.width, area.extent.width]);
    let (y, height) = shared([scissor.offset.y, area.offset.y], [scissor.extent.height, area.extent.height]);
    vk::Rect2D { offset: vk::Offset2D { x, y }, extent: vk::Extent2D { width, height } }
}
