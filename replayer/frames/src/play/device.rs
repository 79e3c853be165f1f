//! The device that replays, with its one queue. Only one batch is ever in flight.

use crate::plan::Plan;
use crate::{Error, Replay, Result};
use ash::vk::{self, Handle};
use pcreplay_calls::Call;
use pcreplay_replayer::logical_device::LogicalDevice;
use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::time::Duration;

pub struct Device<'a> {
    logical: LogicalDevice,
    pub replay: &'a Replay<'a>,
    pub plan: &'a Plan,
    pool: vk::CommandPool,
    fence: vk::Fence,
    /// The pool's primaries and secondaries, each with how many are in use.
    buffers: RefCell<[(Vec<vk::CommandBuffer>, usize); 2]>,
    pub running: Cell<Running>,
    /// Whether it gets the pushes and constants that were captured, whatever edits the trace has.
    pub ignores_edits: bool,
    cautions: RefCell<Vec<&'static str>>,
}

/// The submit that a lost device or a hang is blamed on.
#[derive(Clone, Copy, Default)]
pub struct Running {
    pub submit: u64,
    pub frame: u64,
}

impl Deref for Device<'_> {
    type Target = LogicalDevice;

    fn deref(&self) -> &LogicalDevice {
        &self.logical
    }
}

impl<'a> Device<'a> {
    pub fn new(replay: &'a Replay<'a>, plan: &'a Plan) -> Result<Self> {
        let logical = LogicalDevice::open(replay.vulkan, replay.gpu, plan.family, &plan.request, [])
            .map_err(|result| Error::Refused { call: "vkCreateDevice".into(), result })?;
        let (pool, fence) = (logical.command_pool()?, logical.fence()?);
        let (buffers, running, cautions) = Default::default();
        Ok(Self { logical, replay, plan, pool, fence, buffers, running, ignores_edits: false, cautions })
    }

    /// Says, once, why the pictures may not be the program's.
    pub fn caution(&self, text: &'static str) {
        if !self.ignores_edits && !self.cautions.borrow().contains(&text) {
            self.cautions.borrow_mut().push(text);
            (self.replay.caution)(text);
        }
    }

    pub fn lacks(&self, what: String) -> Error {
        Error::Lacks { device: self.replay.gpu.name.clone(), what: vec![what] }
    }

    /// # Safety
    /// The buffer has memory, and the usage for an address, which it keeps only where the feature is on.
    pub unsafe fn address_of(&self, buffer: vk::Buffer) -> u64 {
        let (info, instance) =
            (vk::BufferDeviceAddressInfo::default().buffer(buffer), self.replay.vulkan.instance());
        // SAFETY: before Vulkan 1.2, the feature comes with the extension.
        unsafe {
            if self.replay.gpu.api_version >= vk::API_VERSION_1_2 {
                self.raw.get_buffer_device_address(&info)
            } else {
                ash::khr::buffer_device_address::Device::new(instance, &self.raw)
                    .get_buffer_device_address(&info)
            }
        }
    }

    /// Makes a trace's call on this device or on one of its command buffers.
    ///
    /// # Safety
    /// The call has been checked, and what it points to is still there.
    pub unsafe fn run(&self, call: &Call, on: impl Handle) -> Result<()> {
        // SAFETY: the call has been checked against this device's objects, and its arena has not been reused.
        unsafe { call.run(&self.functions, on.as_raw() as usize) }
            .map_err(|result| Error::Refused { call: call.name().to_string_lossy().into(), result })
    }

    /// A command buffer that has not begun, and that lasts until the next [`submit`](Self::submit) ends.
    pub fn command_buffer(&self, level: vk::CommandBufferLevel) -> Result<vk::CommandBuffer> {
        let (all, used) = &mut self.buffers.borrow_mut()[level.as_raw() as usize];
        if *used == all.len() {
            all.push(self.allocate_command_buffer(self.pool, level)?);
        }
        *used += 1;
        Ok(all[*used - 1])
    }

    /// Runs finished command buffers, and waits for them.
    pub fn submit(&self, buffers: &[vk::CommandBuffer]) -> Result<()> {
        let batch = vk::SubmitInfo::default().command_buffers(buffers);
        let patience = self.replay.patience.min(Duration::from_nanos(u64::MAX));
        // SAFETY: all are this device's, and nothing else is in flight.
        let done = unsafe {
            (self.raw.queue_submit(self.queue, &[batch], self.fence))
                .and_then(|()| self.raw.wait_for_fences(&[self.fence], true, patience.as_nanos() as u64))
                .and_then(|()| self.raw.reset_fences(&[self.fence]))
                .and_then(|()| self.raw.reset_command_pool(self.pool, vk::CommandPoolResetFlags::empty()))
        };
        self.buffers.borrow_mut().iter_mut().for_each(|level| level.1 = 0);
        self.is_hung.set(done == Err(vk::Result::TIMEOUT));
        let Running { submit, frame } = self.running.get();
        done.map_err(|result| match result {
            vk::Result::TIMEOUT => Error::Hang { submit, frame, seconds: patience.as_secs() },
            vk::Result::ERROR_DEVICE_LOST => Error::Lost { submit, frame },
            result => Error::Refused { call: format!("submit {submit} (frame {frame})"), result },
        })
    }

    /// Runs commands of replay's own.
    pub fn perform(&self, record: impl FnOnce(vk::CommandBuffer)) -> Result<()> {
        self.submit(&[self.record(record)?])
    }

    /// A finished command buffer of such commands.
    pub fn record(&self, record: impl FnOnce(vk::CommandBuffer)) -> Result<vk::CommandBuffer> {
        let commands = self.command_buffer(vk::CommandBufferLevel::PRIMARY)?;
        // SAFETY: the command buffer is fresh.
        unsafe { self.raw.begin_command_buffer(commands, &vk::CommandBufferBeginInfo::default()) }?;
        record(commands);
        // SAFETY: it is recording.
        unsafe { self.raw.end_command_buffer(commands) }?;
        Ok(commands)
    }
}
