//! Some submits that are in flight together, and all that they use. It is reused once they are read back.

use crate::device::Device;
use crate::pages::{PIXELS, PixelPage, STORAGE_BYTES, StoragePage, Targets};
use crate::probes::Reading;
use crate::{Error, Result, Skip};
use ash::vk;
use pcreplay_formats::Submit;
use std::rc::Rc;
use std::time::Duration;

/// Where one draw's words went, in one window.
pub enum Slot {
    Skipped(Skip),
    /// It reads nothing in this window.
    Elsewhere,
    Ran {
        reading: Rc<Reading>,
        page: u32,
        first_word: u32,
    },
}

/// Objects that are kept from one batch to the next. The first `used` of them belong to the present batch.
struct Reusable<T> {
    items: Vec<T>,
    used: usize,
}

impl<T> Reusable<T> {
    const EMPTY: Self = Self { items: Vec::new(), used: 0 };

    fn take(&mut self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if self.used == self.items.len() {
            self.items.push(make()?);
        }
        self.used += 1;
        Ok(&self.items[self.used - 1])
    }
}

/// The submit of the trace that a failure is blamed on.
#[derive(Clone, Copy)]
struct Source {
    submit: u64,
    frame: u64,
    command: u64,
}

/// A part of a storage page.
pub struct Storage {
    pub page: u32,
    pub set: vk::DescriptorSet,
    pub buffer: vk::Buffer,
    /// In bytes.
    pub offset: u32,
}

/// A run of pixels in a page.
pub struct Pixels {
    pub page: u32,
    pub first: u32,
}

pub struct Batch<'a> {
    pub device: &'a Device<'a>,
    pub targets: Targets,
    pool: vk::CommandPool,
    /// Primaries and secondaries.
    buffers: [Reusable<vk::CommandBuffer>; 2],
    fences: Reusable<vk::Fence>,
    sources: Vec<Source>,
    pixel_pages: Reusable<PixelPage>,
    storage_pages: Reusable<StoragePage>,
    /// How much of the last page of each kind is taken.
    pixels: u32,
    storage_bytes: u32,
    /// What the next submit takes.
    pub ready: Vec<vk::CommandBuffer>,
    /// For each window, each draw's slot.
    pub slots: Vec<Vec<Slot>>,
    /// The number after its last command.
    pub end: u64,
}

impl<'a> Batch<'a> {
    pub fn new(device: &'a Device<'a>, targets: Targets) -> Result<Self> {
        Ok(Self {
            device,
            targets,
            pool: device.command_pool()?,
            buffers: [Reusable::EMPTY; 2],
            fences: Reusable::EMPTY,
            sources: Vec::new(),
            pixel_pages: Reusable::EMPTY,
            storage_pages: Reusable::EMPTY,
            pixels: 0,
            storage_bytes: 0,
            ready: Vec::new(),
            slots: Vec::new(),
            end: 0,
        })
    }

    /// Whether it should take no further submit.
    pub fn is_full(&self) -> bool {
        self.fences.used >= 256 || self.slots.first().is_some_and(|slots| slots.len() >= 4096)
    }

    /// Begins a command buffer. A secondary that `continues` lies inside the probes' render pass.
    pub fn begin(&mut self, level: vk::CommandBufferLevel, continues: bool) -> Result<vk::CommandBuffer> {
        let commands = *self.buffers[level.as_raw() as usize]
            .take(|| Ok(self.device.allocate_command_buffer(self.pool, level)?))?;
        let mut inheritance = vk::CommandBufferInheritanceInfo::default();
        let mut flags = vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT;
        if continues {
            inheritance.render_pass = self.targets.pass;
            flags |= vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
        }
        let info = vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
        // SAFETY: it is new, or its pool has been reset since it was last begun.
        unsafe { self.device.raw.begin_command_buffer(commands, &info) }?;
        Ok(commands)
    }

    /// The framebuffer of a page that has room for `pixels`.
    pub fn room_for_pixels(&mut self, pixels: u32) -> Result<vk::Framebuffer> {
        if self.pixel_pages.used == 0 || self.pixels + pixels > PIXELS {
            let page = self.pixel_pages.take(|| PixelPage::new(self.device, self.targets))?;
            self.ready.insert(0, page.clear);
            self.pixels = 0;
        }
        Ok(self.pixel_pages.items[self.pixel_pages.used - 1].framebuffer)
    }

    /// Takes pixels that there is room for.
    pub fn take_pixels(&mut self, pixels: u32) -> Pixels {
        self.pixels += pixels;
        Pixels { page: self.pixel_pages.used as u32 - 1, first: self.pixels - pixels }
    }

    pub fn take_storage(&mut self, words: u32) -> Result<Storage> {
        if self.storage_pages.used == 0 || self.storage_bytes > STORAGE_BYTES {
            // SAFETY: a page that is not yet part of this round is idle.
            unsafe { self.storage_pages.take(|| StoragePage::new(self.device, self.targets))?.clear() };
            self.storage_bytes = 0;
        }
        let (page, offset) = (self.storage_pages.used - 1, self.storage_bytes);
        let alignment = self.device.gpu.properties.limits.min_storage_buffer_offset_alignment.max(4) as u32;
        self.storage_bytes += (4 * words).next_multiple_of(alignment);
        let StoragePage { set, buffer } = self.storage_pages.items[page];
        Ok(Storage { page: page as u32, set, buffer: buffer.handle, offset })
    }

    /// Submits what is ready.
    pub fn submit(&mut self, submit: &Submit) -> Result<()> {
        self.submit_for(Source { submit: submit.number, frame: submit.frame, command: submit.command })
    }

    fn submit_for(&mut self, source: Source) -> Result<()> {
        let raw = &self.device.raw;
        let fence = *self.fences.take(|| Ok(self.device.fence()?))?;
        self.sources.push(source);
        let batch = vk::SubmitInfo::default().command_buffers(&self.ready);
        // SAFETY: the command buffers have ended, and the fence is reset.
        let result = unsafe { raw.queue_submit(self.device.queue, &[batch], fence) };
        self.ready.clear();
        result.map_err(|error| failure(error, source, Duration::ZERO))
    }

    /// Submits the copies that bring the words to the host.
    pub fn close(&mut self) -> Result<()> {
        let Some(&source) = self.sources.last() else { return Ok(()) };
        let commands = self.begin(vk::CommandBufferLevel::PRIMARY, false)?;
        // SAFETY: it has just begun.
        unsafe {
            self.device.barrier(commands, &[]);
            for (index, page) in self.pixel_pages.items[..self.pixel_pages.used].iter().enumerate() {
                let pixels = if index + 1 == self.pixel_pages.used { self.pixels } else { PIXELS };
                page.read_back(self.device, commands, pixels);
            }
            self.device.barrier(commands, &[]);
            self.device.raw.end_command_buffer(commands)?;
        }
        self.ready.push(commands);
        self.submit_for(source)
    }

    /// Waits for each submit in turn, so that a failure is blamed on the right one.
    pub fn wait(&self, patience: Duration) -> Result<()> {
        let patience = patience
            .saturating_add(Duration::from_micros(100) * self.slots.first().map_or(0, Vec::len) as u32);
        for (&fence, &source) in self.fences.items.iter().zip(&self.sources) {
            let nanoseconds = patience.as_nanos().try_into().unwrap_or(u64::MAX);
            // SAFETY: the fence is this device's.
            let result = unsafe { self.device.raw.wait_for_fences(&[fence], true, nanoseconds) };
            self.device.is_hung.set(result == Err(vk::Result::TIMEOUT));
            result.map_err(|error| failure(error, source, patience))?;
        }
        Ok(())
    }

    /// A page's words.
    ///
    /// # Safety
    /// The batch has been waited for.
    pub unsafe fn words(&self, page: u32, is_storage: bool) -> &[u32] {
        let page = page as usize;
        let buffer = if is_storage {
            self.storage_pages.items[page].buffer
        } else {
            self.pixel_pages.items[page].readback
        };
        // SAFETY: the device has finished writing, and the mapping lasts as long as the device.
        unsafe { &*buffer.words }
    }

    /// # Safety
    /// The batch has been waited for.
    pub unsafe fn reset(&mut self) -> Result<()> {
        // SAFETY: none of the command buffers and fences is in use any more.
        unsafe {
            self.device.raw.reset_command_pool(self.pool, vk::CommandPoolResetFlags::empty())?;
            if self.fences.used > 0 {
                self.device.raw.reset_fences(&self.fences.items[..self.fences.used])?;
            }
        }
        self.buffers.iter_mut().for_each(|buffers| buffers.used = 0);
        (self.fences.used, self.pixel_pages.used, self.storage_pages.used) = (0, 0, 0);
        self.sources.clear();
        self.slots.clear();
        Ok(())
    }
}

fn failure(error: vk::Result, Source { submit, frame, command }: Source, waited: Duration) -> Error {
    match error {
        vk::Result::ERROR_DEVICE_LOST => Error::Lost { submit, frame, command },
        vk::Result::TIMEOUT => Error::Hang { submit, frame, command, seconds: waited.as_secs() },
        other => other.into(),
    }
}
