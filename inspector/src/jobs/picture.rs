//! The colour target after a draw, encoded for the terminal.

use super::protocol::{Answer, Request};
use super::{Latest, Task, Workers};
use crate::cache::Cache;
use anyhow::{Context, Result, bail};
use image::{DynamicImage, GenericImage, GenericImageView, RgbImage, Rgba};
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

/// A picture that is ready for the screen.
pub struct Shown {
    pub picture: Picture,
    pub request: Request,
    /// In pixels.
    pub size: [u32; 2],
    /// Why it may be wrong.
    pub cautions: Vec<String>,
}

/// A pixel, and the size of the picture that it is meant for.
pub type Cursor = [[u32; 2]; 2];

struct Rendered {
    image: DynamicImage,
    cautions: Vec<String>,
}

pub struct Pictures {
    pub latest: Latest<(Request, Size, Option<Cursor>), Shown>,
    /// `None` without colour.
    picker: Option<Picker>,
    /// Flipping between before and after needs no second replay.
    rendered: Arc<Mutex<Cache<Request, Arc<Rendered>, 4>>>,
}

impl Pictures {
    pub fn new(picker: Option<Picker>) -> Self {
        Self { latest: Latest::default(), picker, rendered: Arc::default() }
    }

    pub fn has_colour(&self) -> bool {
        self.picker.is_some()
    }

    /// Whether the terminal draws pictures itself. No character can then lie on top of one.
    pub fn has_graphics(&self) -> bool {
        self.picker.as_ref().is_some_and(|picker| picker.protocol_type() != ProtocolType::Halfblocks)
    }

    pub fn want(&mut self, workers: &mut Workers, request: Request, room: Size, cursor: Option<Cursor>) {
        let cursor = cursor.filter(|_| self.has_graphics());
        self.latest.want((request.clone(), room, cursor), || {
            let (replayer, picker, rendered) =
                (workers.replayer(), self.picker.clone(), Arc::clone(&self.rendered));
            Task::start(workers, move |cancel| {
                let render = || {
                    let (Answer::Picture { size: [width, height], pixels }, cautions) =
                        replayer.ask(&request, cancel)?
                    else {
                        bail!("the replay has answered another question");
                    };
                    let image = RgbImage::from_raw(width, height, pixels.into())
                        .context("the picture is too large")?;
                    Ok(Arc::new(Rendered { image: image.into(), cautions }))
                };
                let known = lock(&rendered).get(&request);
                let found = known.map_or_else(render, Ok)?;
                lock(&rendered).insert(request.clone(), Arc::clone(&found));
                let size = found.image.dimensions().into();
                let picture = match picker {
                    Some(picker) => {
                        let pixel = cursor.filter(|cursor| cursor[1] == size).map(|cursor| cursor[0]);
                        Picture::Graphics(encode(&picker, &found.image, room, pixel)?)
                    }
                    None => Picture::Shades(shades(&found.image, room)),
                };
                Ok(Shown { picture, request, size, cautions: found.cautions.clone() })
            })
        });
    }

    /// The draw that the picture is of, or soon will be.
    pub fn command(&self) -> Option<u64> {
        self.latest.asked.as_ref().map(|asked| asked.0.command)
    }

    /// The one on screen.
    pub fn shown(&self) -> Option<&Shown> {
        self.latest.result.as_ref()?.as_ref().ok()
    }

    pub fn is_running(&self) -> bool {
        self.latest.is_running()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stretches it to whole cells, which would otherwise be filled up with black.
fn encode(picker: &Picker, image: &DynamicImage, room: Size, cursor: Option<[u32; 2]>) -> Result<Protocol> {
    let cell = picker.font_size();
    let size = Resize::Scale(None).size_for(image, cell, room);
    if picker.protocol_type() == ProtocolType::Halfblocks {
        // Averaging blocks of pixels is many times quicker than a filter over them all.
        let small = image.thumbnail_exact(u32::from(size.width).max(1), 2 * u32::from(size.height).max(1));
        return Ok(Protocol::Halfblocks(Halfblocks::new(small, size)?));
    }
    let [width, height] = [(size.width, cell.width), (size.height, cell.height)]
        .map(|(cells, pixels)| (u32::from(cells) * u32::from(pixels)).max(1));
    let mut fitted = image.resize_exact(width, height, FilterType::Triangle);
    if let Some([x, y]) = cursor {
        let centre = [scaled(x, image.width(), width), scaled(y, image.height(), height)];
        draw_cross(&mut fitted, centre, cell.height.into());
    }
    Ok(picker.new_protocol(fitted, size, Resize::Fit(None))?)
}

/// Where the middle of one of `from` steps lies among `to` steps.
pub fn scaled(at: u32, from: u32, to: u32) -> u32 {
    ((2 * u64::from(at) + 1) * u64::from(to) / (2 * u64::from(from.max(1)))) as u32
}

/// Its arms are black and white by turns, which shows on any colour.
fn draw_cross(image: &mut DynamicImage, [x, y]: [u32; 2], reach: i32) {
    for step in (-reach..=reach).filter(|step| step.abs() > 1) {
        let shade = if step.abs() % 4 < 2 { 0 } else { 255 };
        for (x, y) in [x.checked_add_signed(step).zip(Some(y)), Some(x).zip(y.checked_add_signed(step))]
            .into_iter()
            .flatten()
        {
            if image.in_bounds(x, y) {
                image.put_pixel(x, y, Rgba([shade, shade, shade, 255]));
            }
        }
    }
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
