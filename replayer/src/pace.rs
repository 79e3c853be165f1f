//! How a long replay is spread out on lavapipe, where the host's own cores and caches do the device's work.

use crate::Gpu;
use ash::vk;
use pcreplay_analysis::Trace;
use std::num::NonZero;
use std::ops::Range;

/// Each further device compiles the probes again, which pays only from about this many draws.
const LONG: u64 = 50_000;
const MOST_DEVICES: usize = 4;

#[derive(Clone, Copy)]
pub struct Pace {
    /// Lavapipe runs a device's draws on one thread. No push constant outlasts a submit, so devices can take turns.
    pub devices: usize,
    /// It copies its whole fragment state for each draw, and keeps the copies until the pass ends. In short passes
    /// they stay in the cache.
    pub draws_per_pass: u32,
}

impl Pace {
    pub fn of(gpu: &Gpu, trace: &Trace, commands: &Range<u64>) -> Self {
        let is_lavapipe = gpu.properties.vendor_id == vk::VendorId::MESA.as_raw() as u32
            && gpu.properties.device_type == vk::PhysicalDeviceType::CPU;
        if is_lavapipe && trace.totals().draws.min(commands.end.saturating_sub(commands.start)) >= LONG {
            let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
            Self { devices: cores.min(MOST_DEVICES), draws_per_pass: 64 }
        } else {
            Self { devices: 1, draws_per_pass: u32::MAX }
        }
    }
}
