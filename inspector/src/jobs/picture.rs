//! The colour target after a draw, rendered by `pcreplay replay --until` and encoded for the terminal.

use super::{Cancel, Task, Workers};
use crate::cache::Cache;
use anyhow::{Context, Result};
use image::DynamicImage;
use ratatui::layout::Size;
use ratatui_image::picker::Picker;
use ratatui_image::protocol::Protocol;
use ratatui_image::{FilterType, Resize};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, PartialEq)]
pub struct Shot {
    pub trace: PathBuf,
    pub command: u64,
    pub marks_draw: bool,
}

pub enum Picture {
    Graphics(Protocol),
    /// Lines of shaded characters, for a terminal without colour.
    Shades(Vec<String>),
}

pub struct Pictures {
    /// The last one stays on screen until the next is ready.
    pub result: Option<Result<Picture, String>>,
    /// `None` without colour.
    picker: Option<Picker>,
    asked: Option<(Shot, Size)>,
    /// Flipping between before and after needs no second replay.
    rendered: Arc<Mutex<Cache<Shot, Arc<DynamicImage>, 4>>>,
    task: Task<Picture>,
}

impl Pictures {
    pub fn new(picker: Option<Picker>) -> Self {
        Self { result: None, picker, asked: None, rendered: Arc::default(), task: Task::default() }
    }

    pub fn want(&mut self, workers: &mut Workers, shot: Shot, size: Size) {
        if self.asked.replace((shot.clone(), size)) == Some((shot.clone(), size)) {
            return;
        }
        let (child, picker, rendered) =
            (workers.pcreplay("replay"), self.picker.clone(), Arc::clone(&self.rendered));
        self.task = Task::start(workers, move |cancel| {
            let lock = || rendered.lock().unwrap_or_else(PoisonError::into_inner);
            let known = lock().get(&shot);
            let image = known.map_or_else(|| render(child, &shot, cancel).map(Arc::new), Ok)?;
            lock().insert(shot, Arc::clone(&image));
            let Some(picker) = picker else { return Ok(Picture::Shades(shades(&image, size))) };
            encode(&picker, &image, size).map(Picture::Graphics)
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

fn render(mut replay: Command, shot: &Shot, cancel: &Cancel) -> Result<DynamicImage> {
    let folder = tempfile::tempdir().context("can't make a temporary folder")?;
    replay.arg(format!("--until={}", shot.command)).args(shot.marks_draw.then_some("--mark"));
    replay.arg("--screenshots").arg(folder.path()).arg("--").arg(&shot.trace);
    cancel.run(replay)?;
    let file = folder.path().read_dir()?.next().context("this command draws into no colour target")??;
    // What a game leaves in the alpha channel is rarely coverage.
    Ok(image::open(file.path())?.into_rgb8().into())
}

/// Stretches it to whole cells, which would otherwise be filled up with black.
fn encode(picker: &Picker, image: &DynamicImage, room: Size) -> Result<Protocol> {
    let cell = picker.font_size();
    let size = Resize::Scale(None).size_for(image, cell, room);
    let [width, height] = [(size.width, cell.width), (size.height, cell.height)]
        .map(|(cells, pixels)| (u32::from(cells) * u32::from(pixels)).max(1));
    Ok(picker.new_protocol(
        image.resize_exact(width, height, FilterType::Triangle),
        size,
        Resize::Fit(None),
    )?)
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
