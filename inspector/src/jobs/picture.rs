//! The colour target after a draw, encoded for the terminal.

use super::renderer::{PICTURES_COMMAND, PictureRequest, Rendered, Renderer};
use super::{Task, Workers};
use crate::cache::Cache;
use anyhow::Result;
use image::DynamicImage;
use pcreplay_analysis::printable;
use ratatui::layout::Size;
use ratatui_image::picker::{Picker, ProtocolType};
use ratatui_image::protocol::Protocol;
use ratatui_image::protocol::halfblocks::Halfblocks;
use ratatui_image::{FilterType, Resize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub enum Picture {
    Graphics(Protocol),
    /// Lines of shaded characters, for a terminal without colour.
    Shades(Vec<String>),
}

pub struct Pictures {
    /// The last one stays on screen until the next is ready. It comes with the reasons why it may be wrong.
    pub result: Option<Result<(Picture, Vec<String>), String>>,
    /// `None` without colour.
    picker: Option<Picker>,
    asked: Option<(PictureRequest, Size)>,
    /// Flipping between before and after needs no second replay.
    rendered: Arc<Mutex<Cache<PictureRequest, Arc<Rendered>, 4>>>,
    renderer: Arc<Mutex<Option<Renderer>>>,
    task: Task<(Picture, Vec<String>)>,
}

impl Pictures {
    pub fn new(picker: Option<Picker>) -> Self {
        Self {
            result: None,
            picker,
            asked: None,
            rendered: Arc::default(),
            renderer: Arc::default(),
            task: Task::default(),
        }
    }

    pub fn want(&mut self, workers: &mut Workers, shot: PictureRequest, size: Size) {
        if self.asked.replace((shot.clone(), size)) == Some((shot.clone(), size)) {
            return;
        }
        let (child, picker) = (workers.pcreplay(PICTURES_COMMAND), self.picker.clone());
        let (rendered, renderer) = (Arc::clone(&self.rendered), Arc::clone(&self.renderer));
        self.task = Task::start(workers, move |cancel| {
            let known = lock(&rendered).get(&shot);
            let found = known.map_or_else(
                || Renderer::render(&mut lock(&renderer), child, &shot, cancel).map(Arc::new),
                Ok,
            )?;
            lock(&rendered).insert(shot, Arc::clone(&found));
            let picture = match picker {
                Some(picker) => Picture::Graphics(encode(&picker, &found.image, size)?),
                None => Picture::Shades(shades(&found.image, size)),
            };
            Ok((picture, found.cautions.iter().map(|text| printable(text)).collect()))
        });
    }

    /// The draw that the picture is of, or soon will be.
    pub fn command(&self) -> Option<u64> {
        self.asked.as_ref().map(|asked| asked.0.command)
    }

    pub fn collect(&mut self) {
        self.result = self.task.take().or(self.result.take());
    }

    pub fn stop(&mut self) {
        (self.asked, self.result, self.task) = (None, None, Task::default());
    }

    pub fn is_running(&self) -> bool {
        self.task.is_running()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stretches it to whole cells, which would otherwise be filled up with black.
fn encode(picker: &Picker, image: &DynamicImage, room: Size) -> Result<Protocol> {
    let cell = picker.font_size();
    let size = Resize::Scale(None).size_for(image, cell, room);
    if picker.protocol_type() == ProtocolType::Halfblocks {
        // Averaging blocks of pixels is many times quicker than a filter over them all.
        let small = image.thumbnail_exact(u32::from(size.width).max(1), 2 * u32::from(size.height).max(1));
        return Ok(Protocol::Halfblocks(Halfblocks::new(small, size)?));
    }
    let [width, height] = [(size.width, cell.width), (size.height, cell.height)]
        .map(|(cells, pixels)| (u32::from(cells) * u32::from(pixels)).max(1));
    let fitted = image.resize_exact(width, height, FilterType::Triangle);
    Ok(picker.new_protocol(fitted, size, Resize::Fit(None))?)
}

fn shades(image: &DynamicImage, size: Size) -> Vec<String> {
    const SHADES: [char; 5] = [' ', '░', '▒', '▓', '█'];
    // A cell is about twice as high as it is wide.
    let fitted = image.resize(size.width.into(), 2 * u32::from(size.height), FilterType::Triangle);
    let grey =
        fitted.resize_exact(fitted.width(), fitted.height().div_ceil(2), FilterType::Triangle).into_luma8();
    let shade = |pixel: &image::Luma<u8>| SHADES[usize::from(pixel[0]) * SHADES.len() / 256];
    grey.rows().map(|row| row.map(shade).collect()).collect()
}
