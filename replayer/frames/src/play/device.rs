//! The device that replays, with its one queue. Only one batch is ever in flight.

use crate::plan::Plan;
use crate::{Error, Replay, Result};
use ash::vk::{self, Handle};
use pcreplay_calls::Functions;
use pcreplay_calls::commands::Call;
use std::cell::{Cell, RefCell};
use std::ffi::CString;
use std::time::Duration;

pub struct Device<'a> {
    pub raw: ash::Device,
    pub replay: &'a Replay<'a>,
    pub plan: &'a Plan,
    functions: Functions,
    queue: vk::Queue,
    pool: vk::CommandPool,
    fence: vk::Fence,
    /// The pool's primaries and secondaries, each with how many are in use.
    buffers: RefCell<[(Vec<vk::CommandBuffer>, usize); 2]>,
    /// The submit and frame that a lost device or a hang is put down to.
    pub place: Cell<(u64, u64)>,
    /// Work that never ended may still use anything, so nothing can be destroyed.
    pub is_hung: Cell<bool>,
}

impl<'a> Device<'a> {
    pub fn new(replay: &'a Replay<'a>, plan: &'a Plan) -> Result<Self> {
        let instance = replay.vulkan.instance();
        let names: Vec<_> =
            plan.enabled.extensions.iter().flat_map(|name| CString::new(name.as_str())).collect();
        let names: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(plan.family).queue_priorities(&[1.0])];
        let mut info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&names);
        let mut switches = plan.switches.clone();
        info.p_enabled_features = plan.switches[0].on.as_ptr().cast();
        for set in &mut switches[1..] {
            set.header.p_next = info.p_next.cast_mut().cast();
            info.p_next = std::ptr::from_mut(set).cast();
        }
        // SAFETY: the plan holds only what the device offers.
        let raw = unsafe { instance.create_device(replay.gpu.handle, &info, None) }
            .map_err(|result| Error::Refused { call: "vkCreateDevice".into(), result })?;
        let mut device = Self {
            // SAFETY: the device is alive.
            functions: Functions::load(|name| unsafe {
                instance.get_device_proc_addr(raw.handle(), name.as_ptr())
            }),
            // SAFETY: it was made with this queue.
            queue: unsafe { raw.get_device_queue(plan.family, 0) },
            raw,
            replay,
            plan,
            pool: vk::CommandPool::null(),
            fence: vk::Fence::null(),
            buffers: RefCell::default(),
            place: Cell::default(),
            is_hung: Cell::default(),
        };
        let pool = vk::CommandPoolCreateInfo::default().queue_family_index(plan.family);
        // SAFETY: both are valid.
        unsafe {
            device.pool = device.raw.create_command_pool(&pool, None)?;
            device.fence = device.raw.create_fence(&vk::FenceCreateInfo::default(), None)?;
        }
        Ok(device)
    }

    /// Makes a trace's call on this device or on one of its command buffers.
    ///
    /// # Safety
    /// The call has been checked, and what it points to is still there.
    #[inline]
    pub unsafe fn run(&self, call: &Call, on: impl Handle) -> Result<()> {
        // SAFETY: by this function's contract.
        unsafe { call.run(&self.functions, on.as_raw() as usize) }
            .map_err(|result| Error::Refused { call: call.name().to_string_lossy().into(), result })
    }

    /// A command buffer that has not begun, and that lasts until the next [`submit`](Self::submit) ends.
    pub fn command_buffer(&self, level: vk::CommandBufferLevel) -> Result<vk::CommandBuffer> {
        let (all, used) = &mut self.buffers.borrow_mut()[level.as_raw() as usize];
        if *used == all.len() {
            let info = vk::CommandBufferAllocateInfo::default()
                .command_pool(self.pool)
                .level(level)
                .command_buffer_count(1);
            // SAFETY: the pool is this device's.
            all.extend(unsafe { self.raw.allocate_command_buffers(&info) }?);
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
        let (submit, frame) = self.place.get();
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

impl Drop for Device<'_> {
    fn drop(&mut self) {
        if !self.is_hung.get() {
            // SAFETY: nothing is in flight, and the player has destroyed its objects.
            unsafe {
                self.raw.destroy_fence(self.fence, None);
                self.raw.destroy_command_pool(self.pool, None);
                self.raw.destroy_device(None);
            }
        }
    }
}
