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

/// Things of which the first `used` belong to the present round.
struct Stock<T> {
    items: Vec<T>,
    used: usize,
}

impl<T> Stock<T> {
    const EMPTY: Self = Self { items: Vec::new(), used: 0 };

    fn take(&mut self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if self.used == self.items.len() {
            self.items.push(make()?);
        }
        self.used += 1;
        Ok(&self.items[self.used - 1])
    }
}

/// Which submit of the trace something is part of: its number, frame and command.
type Source = (u64, u64, u64);

pub struct Batch<'a> {
    device: &'a Device<'a>,
    targets: Targets,
    pool: vk::CommandPool,
    /// Primaries and secondaries.
    buffers: [Stock<vk::CommandBuffer>; 2],
    fences: Stock<vk::Fence>,
    sources: Vec<Source>,
    pixel_pages: Stock<PixelPage>,
    storage_pages: Stock<StoragePage>,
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
            buffers: [Stock::EMPTY; 2],
            fences: Stock::EMPTY,
            sources: Vec::new(),
            pixel_pages: Stock::EMPTY,
            storage_pages: Stock::EMPTY,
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
        let commands =
            *self.buffers[level.as_raw() as usize].take(|| self.device.command_buffer(self.pool, level))?;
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
    #[inline]
    pub fn room_for_pixels(&mut self, pixels: u32) -> Result<vk::Framebuffer> {
        if self.pixel_pages.used == 0 || self.pixels + pixels > PIXELS {
            let page = self.pixel_pages.take(|| PixelPage::new(self.device, self.targets))?;
            self.ready.insert(0, page.clear);
            self.pixels = 0;
        }
        Ok(self.pixel_pages.items[self.pixel_pages.used - 1].framebuffer)
    }

    /// Takes pixels that there is room for, and returns their page and the first of them.
    #[inline]
    pub fn take_pixels(&mut self, pixels: u32) -> (u32, u32) {
        self.pixels += pixels;
        (self.pixel_pages.used as u32 - 1, self.pixels - pixels)
    }

    /// Takes storage, and returns its page, that page's set, and its offset in bytes.
    pub fn take_storage(&mut self, words: u32) -> Result<(u32, vk::DescriptorSet, u32)> {
        if self.storage_pages.used == 0 || self.storage_bytes > STORAGE_BYTES {
            // SAFETY: a page that is not yet part of this round is idle.
            unsafe { self.storage_pages.take(|| StoragePage::new(self.device, self.targets))?.clear() };
            self.storage_bytes = 0;
        }
        let (page, offset) = (self.storage_pages.used - 1, self.storage_bytes);
        let alignment = self.device.gpu.properties.limits.min_storage_buffer_offset_alignment.max(4) as u32;
        self.storage_bytes += (4 * words).next_multiple_of(alignment);
        Ok((page as u32, self.storage_pages.items[page].set, offset))
    }

    /// Submits what is ready.
    pub fn submit(&mut self, submit: &Submit) -> Result<()> {
        self.submit_for((submit.number, submit.frame, submit.command))
    }

    fn submit_for(&mut self, source: Source) -> Result<()> {
        let raw = &self.device.raw;
        let fence = *self.fences.take(|| {
            // SAFETY: a plain fence needs nothing.
            let fence = unsafe { raw.create_fence(&vk::FenceCreateInfo::default(), None) }?;
            Ok(self.device.own(fence, ash::Device::destroy_fence))
        })?;
        self.sources.push(source);
        // SAFETY: the command buffers have ended, and the fence is reset.
        let result = unsafe {
            raw.queue_submit(
                self.device.queue,
                &[vk::SubmitInfo::default().command_buffers(&self.ready)],
                fence,
            )
        };
        self.ready.clear();
        result.map_err(|error| failure(error, source, Duration::ZERO))
    }

    /// Submits the copies that bring the words to the host.
    pub fn close(&mut self) -> Result<()> {
        let Some(&source) = self.sources.last() else { return Ok(()) };
        let commands = self.begin(vk::CommandBufferLevel::PRIMARY, false)?;
        // SAFETY: it has just begun.
        unsafe {
            self.device.barrier(commands, vk::PipelineStageFlags::TRANSFER, &[]);
            for (index, page) in self.pixel_pages.items[..self.pixel_pages.used].iter().enumerate() {
                page.read_back(
                    self.device,
                    commands,
                    if index + 1 == self.pixel_pages.used { self.pixels } else { PIXELS },
                );
            }
            self.device.barrier(commands, vk::PipelineStageFlags::HOST, &[]);
            self.device.raw.end_command_buffer(commands)?;
        }
        self.ready.push(commands);
        self.submit_for(source)
    }

    /// Waits for each submit in turn, so that a failure is laid to the right one.
    pub fn wait(&self, patience: Duration) -> Result<()> {
        let patience = patience
            .saturating_add(Duration::from_micros(100) * self.slots.first().map_or(0, Vec::len) as u32);
        for (&fence, &source) in self.fences.items.iter().zip(&self.sources) {
            // SAFETY: the fence is this device's.
            let result = unsafe {
                self.device.raw.wait_for_fences(
                    &[fence],
                    true,
                    patience.as_nanos().try_into().unwrap_or(u64::MAX),
                )
            };
            self.device.is_hung.set(result == Err(vk::Result::TIMEOUT));
            result.map_err(|error| failure(error, source, patience))?;
        }
        Ok(())
    }

    /// A page's words.
    ///
    /// # Safety
    /// The batch has been waited for.
    #[inline]
    pub unsafe fn words(&self, page: u32, is_storage: bool) -> &[u32] {
        let page = page as usize;
        let buffer = if is_storage {
            self.storage_pages.items[page].buffer
        } else {
            self.pixel_pages.items[page].readback
        };
        // SAFETY: by this function's contract; the mapping lasts as long as the device.
        unsafe { &*buffer.words }
    }

    /// # Safety
    /// The batch has been waited for.
    pub unsafe fn reset(&mut self) -> Result<()> {
        // SAFETY: by this function's contract.
        unsafe {
            self.device.raw.reset_command_pool(self.pool, vk::CommandPoolResetFlags::empty())?;
            if self.fences.used > 0 {
                self.device.raw.reset_fences(&self.fences.items[..self.fences.used])?;
            }
        }
        self.buffers.iter_mut().for_each(|stock| stock.used = 0);
        (self.fences.used, self.pixel_pages.used, self.storage_pages.used) = (0, 0, 0);
        self.sources.clear();
        self.slots.clear();
        Ok(())
    }
}

fn failure(error: vk::Result, (submit, frame, command): Source, waited: Duration) -> Error {
    match error {
        vk::Result::ERROR_DEVICE_LOST => Error::Lost { submit, frame, command },
        vk::Result::TIMEOUT => Error::Hang { submit, frame, command, seconds: waited.as_secs() },
        other => other.into(),
    }
}
