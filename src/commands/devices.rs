//! `pcreplay devices`

use crate::output::{self, Status, vulkan_version};
use anyhow::Result;
use pcreplay_replayer::{Gpu, Vulkan};
use std::io::Write;

pub fn describe(gpu: &Gpu) -> String {
    let (version, bank) =
        (vulkan_version(gpu.properties.api_version), gpu.properties.limits.max_push_constants_size);
    format!("{}, Vulkan {version}, {bank}-byte bank", gpu.name)
}

pub fn run() -> Result<Status> {
    let mut out = output::text();
    for gpu in Vulkan::load(&[])?.gpus()? {
        writeln!(out, "{}  {}", gpu.index, describe(&gpu))?;
    }
    out.flush()?;
    Ok(Status::FINE)
}
