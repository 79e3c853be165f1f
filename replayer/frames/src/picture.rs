//! A picture that replay has drawn.

use ash::vk;
use pcreplay_calls::TexelBlock;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

/// What a target is wiped to, to see which pixels a draw writes. No shader is likely to give just this.
pub(crate) const WIPE: [u8; 3] = [66, 138, 99];
/// How far a format with few bits may be from that.
const WIPE_TOLERANCE: u8 = 4;
const MARK: [u8; 3] = [255, 0, 255];

/// A colour target's pixels, without alpha.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Picture {
    pub frame: u64,
    pub width: u32,
    pub height: u32,
    /// Red, green and blue, row by row from the top.
    pub pixels: Vec<[u8; 3]>,
}

impl Picture {
    /// Writes it to `frame-N.png` in `folder`, and returns that path.
    pub fn save_in(&self, folder: &Path) -> io::Result<PathBuf> {
        let path = folder.join(format!("frame-{}.png", self.frame));
        self.save_as(&path).map(|()| path)
    }

    /// Writes it as a PNG file.
    pub fn save_as(&self, path: &Path) -> io::Result<()> {
        let mut encoder = png::Encoder::new(BufWriter::new(File::create(path)?), self.width, self.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        Ok(writer.finish()?)
    }

    /// Tints the pixels that one draw wrote, given that draw `alone` on a target whose `area` was wiped.
    pub(crate) fn mark(&mut self, alone: &Self, area: vk::Rect2D) {
        // A channel that the format lacks reads as 0 throughout.
        let channels: Vec<_> =
            (0..3).filter(|&channel| alone.pixels.iter().any(|pixel| pixel[channel] != 0)).collect();
        for (index, (pixel, alone)) in self.pixels.iter_mut().zip(&alone.pixels).enumerate() {
            let place = [index as u32 % self.width, index as u32 / self.width];
            let is_written = channels.is_empty()
                || channels.iter().any(|&it| alone[it].abs_diff(WIPE[it]) > WIPE_TOLERANCE);
            if is_written && contains(area, place) {
                *pixel = std::array::from_fn(|it| pixel[it] / 4 + MARK[it] / 4 * 3);
            }
        }
    }
}

/// The clear colour that a view of this format stores as these bytes.
pub(crate) fn clear_colour(bytes: [u8; 3], format: vk::Format) -> vk::ClearColorValue {
    let is_srgb = TexelBlock::of(format, vk::ImageAspectFlags::COLOR).is_some_and(|block| block.is_srgb());
    let [red, green, blue] = bytes
        .map(|byte| f32::from(byte) / 255.0)
        .map(|value| if is_srgb { ((value + 0.055) / 1.055).powf(2.4) } else { value });
    vk::ClearColorValue { float32: [red, green, blue, 1.0] }
}

pub(crate) fn contains(area: vk::Rect2D, [x, y]: [u32; 2]) -> bool {
    let spans =
        |start: i32, length: u32, at: u32| (0..length.into()).contains(&(i64::from(at) - i64::from(start)));
    spans(area.offset.x, area.extent.width, x) && spans(area.offset.y, area.extent.height, y)
}
