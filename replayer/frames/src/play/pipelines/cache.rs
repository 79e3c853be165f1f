//! The pipeline cache, which is kept in the user's cache folder from one replay to the next.

use crate::play::device::Device;
use ash::vk::{self, Handle};
use etcetera::BaseStrategy;
use std::io::Write;
use std::path::PathBuf;

/// A cache that has grown past this is started anew.
const MOST_BYTES: u64 = 256 << 20;

#[derive(Default)]
pub struct Cache {
    handle: vk::PipelineCache,
    /// The size of the data that it was made from.
    loaded: usize,
}

fn path(device: &Device<'_>) -> Option<PathBuf> {
    let folder = Some(etcetera::choose_base_strategy().ok()?.cache_dir()).filter(|it| it.is_absolute())?;
    let vk::PhysicalDeviceProperties { vendor_id, device_id, pipeline_cache_uuid, .. } =
        device.replay.gpu.properties;
    let uuid = u128::from_be_bytes(pipeline_cache_uuid);
    Some(folder.join(format!("pcreplay/pipelines-{vendor_id:x}-{device_id:x}-{uuid:032x}")))
}

/// The data is followed by its CRC, since a damaged cache can crash a driver.
fn load(device: &Device<'_>) -> Option<Vec<u8>> {
    let path =
        path(device).filter(|path| path.metadata().is_ok_and(|it| it.is_file() && it.len() <= MOST_BYTES))?;
    let bytes = std::fs::read(path).ok()?;
    let (data, crc) = bytes.split_last_chunk()?;
    (crc32fast::hash(data) == u32::from_le_bytes(*crc)).then(|| data.to_vec())
}

fn store(device: &Device<'_>, data: &[u8]) -> Option<()> {
    let path = path(device)?;
    std::fs::create_dir_all(path.parent()?).ok()?;
    let mut file = tempfile::NamedTempFile::new_in(path.parent()?).ok()?;
    file.write_all(data).and_then(|()| file.write_all(&crc32fast::hash(data).to_le_bytes())).ok()?;
    file.persist(path).ok().map(drop)
}

impl Cache {
    /// It is null if the driver makes none.
    pub fn open(&mut self, device: &Device<'_>) -> vk::PipelineCache {
        if self.handle.is_null() {
            let data = load(device).unwrap_or_default();
            let info = vk::PipelineCacheCreateInfo::default().initial_data(&data);
            // SAFETY: the data is empty, or is whole and from a device with the same cache id.
            self.handle = unsafe { device.raw.create_pipeline_cache(&info, None) }.unwrap_or_default();
            self.loaded = data.len();
        }
        self.handle
    }

    /// Stores what has been added. A cache that can't be stored costs only time.
    pub fn close(&mut self, device: &Device<'_>) {
        let handle = std::mem::take(&mut self.handle);
        if !handle.is_null() {
            // SAFETY: the cache is replay's own, and no pipeline is being made.
            let data = unsafe { device.raw.get_pipeline_cache_data(handle) }.unwrap_or_default();
            (data.len() > self.loaded).then(|| store(device, &data));
            // SAFETY: nothing has the handle any more.
            unsafe { device.raw.destroy_pipeline_cache(handle, None) };
        }
    }
}
