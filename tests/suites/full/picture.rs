//! Reads the pictures that programs and replays write.

use crate::common::{Finish, Ran, Sandbox};
use std::collections::BTreeMap;
use std::io::Cursor;

#[derive(Clone, PartialEq)]
pub struct Picture {
    pub width: usize,
    pub pixels: Vec<[u8; 3]>,
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} pixels, from {:?}", self.pixels.len(), self.pixels.first())
    }
}

impl Picture {
    /// From texels of `size` bytes that start with red, green and blue.
    pub fn new(width: usize, bytes: &[u8], size: usize) -> Self {
        Self { width, pixels: bytes.chunks(size).map(|texel| [texel[0], texel[1], texel[2]]).collect() }
    }

    pub fn from_png(bytes: Vec<u8>) -> Self {
        let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let info = reader.next_frame(&mut bytes).unwrap();
        Self::new(info.width as usize, &bytes, info.color_type.samples())
    }

    /// The column and row of each pixel that `other` has otherwise.
    pub fn changes(&self, other: &Self) -> Vec<(usize, usize)> {
        assert_eq!((self.width, self.pixels.len()), (other.width, other.pixels.len()));
        let changed = (0..self.pixels.len()).filter(|&index| self.pixels[index] != other.pixels[index]);
        changed.map(|index| (index % self.width, index / self.width)).collect()
    }

    /// Whether 98% of the pixels are within 5% of `other`'s.
    pub fn looks_like(&self, other: &Self) -> bool {
        let is_near =
            |(a, b): &(&[u8; 3], &[u8; 3])| (0..3).all(|channel| a[channel].abs_diff(b[channel]) <= 12);
        self.pixels.iter().zip(&other.pixels).filter(is_near).count() * 100 >= self.pixels.len() * 98
    }
}

/// By frame.
pub type Pictures = BTreeMap<u64, Picture>;

/// Takes a folder of `frame-N.png` away.
pub fn take(sandbox: &Sandbox, folder: &str) -> Pictures {
    let read = |file: std::io::Result<std::fs::DirEntry>| {
        let name = file.unwrap().file_name().into_string().unwrap();
        let number = name.strip_prefix("frame-").and_then(|rest| rest.strip_suffix(".png")).expect(&name);
        (number.parse().unwrap(), Picture::from_png(sandbox.read(&format!("{folder}/{name}"))))
    };
    let pictures = std::fs::read_dir(sandbox.path(folder)).unwrap().map(read).collect();
    std::fs::remove_dir_all(sandbox.path(folder)).unwrap();
    pictures
}

/// `pcreplay replay ARGUMENTS`, under the validation layer, which must find no error.
#[track_caller]
pub fn validated(sandbox: &Sandbox, arguments: &str) -> Ran {
    let mut command = sandbox.pcreplay(&format!("replay {arguments}"));
    command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation").env("VK_LOADER_DEBUG", "layer");
    let ran = command.finish().remarks("Insert instance layer \"VK_LAYER_KHRONOS_validation");
    assert!(!ran.stdout.contains("Validation Error"), "{}", ran.stdout);
    ran
}

/// The pictures of a validated replay that exits with `status`.
#[track_caller]
pub fn replay(sandbox: &Sandbox, arguments: &str, status: i32) -> Pictures {
    validated(sandbox, &format!("{arguments} --screenshots shots")).expect(status);
    take(sandbox, "shots")
}
