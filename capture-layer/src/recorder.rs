//! The recording in each command buffer. Adding a command takes no lock and makes no system call.

use crate::device::Device;
use crate::handle_map::HandleMap;
use ash::vk::{self, Handle};
use pcreplay_formats::{Command, Draw, DrawCall, LayoutId, ObjectKind, Origin, Range, Recording};
use std::cell::UnsafeCell;
use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

static COMMAND_BUFFERS: LazyLock<HandleMap<Slot>> = LazyLock::new(HandleMap::default);

#[derive(Default)]
struct Slot {
    recorder: UnsafeCell<Option<Recorder>>,
    /// Apart from the recorder, since many threads may submit or execute one command buffer at once.
    finished: Mutex<Option<Arc<Recording>>>,
}

// SAFETY: Vulkan makes the application keep to one thread at a time with a command buffer, and only such
// calls touch `recorder`.
unsafe impl Sync for Slot {}

impl Slot {
    fn finished(&self) -> MutexGuard<'_, Option<Arc<Recording>>> {
        self.finished.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Recorder {
    pub device: Arc<Device>,
    pub origin: Origin,
    /// Where a push that the device and the trace both have room for ends, at most.
    pub push_limit: u32,
    pub is_recording: bool,
    /// The inline layouts that this command buffer has used, so that using one again takes no lock.
    pub inline_layouts: Vec<(Vec<Range>, LayoutId)>,
    /// The last live layout that was pushed through, and the device's count of layout changes then.
    last_layout: (vk::PipelineLayout, u64, LayoutId),
    recording: Recording,
    handle: vk::CommandBuffer,
}

/// # Safety
/// `handle` has just been allocated.
pub unsafe fn add(handle: vk::CommandBuffer, device: Arc<Device>, origin: Origin) {
    let push_limit = device.facts.max_push_constants_size.min(device.facts.bank_size());
    let recording = Recording::new(origin);
    let recorder = Recorder {
        device,
        origin,
        push_limit,
        is_recording: false,
        inline_layouts: Vec::new(),
        last_layout: Default::default(),
        recording,
        handle,
    };
    // SAFETY: the application has not seen the handle yet, and whatever had it before is gone.
    unsafe { remove(handle) };
    // SAFETY: as above.
    COMMAND_BUFFERS.insert(handle.as_raw(), |slot| unsafe { *slot.recorder.get() = Some(recorder) });
}

/// # Safety
/// No other thread is using the command buffer.
pub unsafe fn remove(handle: vk::CommandBuffer) {
    // SAFETY: by this function's contract.
    COMMAND_BUFFERS
        .remove(handle.as_raw(), |slot| (unsafe { (*slot.recorder.get()).take() }, slot.finished().take()));
}

/// # Safety
/// No other thread is using the command buffer, and the reference ends with the Vulkan call.
#[inline(always)]
pub unsafe fn of<'a>(handle: vk::CommandBuffer) -> Option<&'a mut Recorder> {
    // SAFETY: by this function's contract; slots are never freed.
    unsafe { (*COMMAND_BUFFERS.get(handle.as_raw())?.recorder.get()).as_mut() }
}

/// What the command buffer would execute now.
pub fn finished(handle: vk::CommandBuffer) -> Option<Arc<Recording>> {
    COMMAND_BUFFERS.get(handle.as_raw())?.finished().clone()
}

impl Recorder {
    fn replace_finished(&self, recording: Option<Arc<Recording>>) -> Option<Arc<Recording>> {
        std::mem::replace(&mut *COMMAND_BUFFERS.get(self.handle.as_raw())?.finished(), recording)
    }

    pub fn reset(&mut self) {
        self.is_recording = false;
        // Unless a primary still holds it, the last recording's memory serves the next.
        if let Some(last) = self.replace_finished(None).and_then(Arc::into_inner) {
            self.recording = last;
        }
        self.recording.restart();
    }

    pub fn begin(&mut self) {
        self.reset();
        self.is_recording = self.device.is_recorded();
    }

    pub fn end(&mut self) {
        if std::mem::take(&mut self.is_recording) {
            let recording = std::mem::replace(&mut self.recording, Recording::new(self.origin));
            self.replace_finished(Some(Arc::new(recording)));
        }
    }

    /// As [`Device::layout`], and quicker for the one that was last asked for.
    #[inline(always)]
    pub fn layout(&mut self, handle: vk::PipelineLayout) -> (LayoutId, bool) {
        let changes = self.device.layout_changes.load(Ordering::Acquire);
        if (handle, changes) == (self.last_layout.0, self.last_layout.1) {
            return (self.last_layout.2, false);
        }
        let id = LayoutId(self.device.id(ObjectKind::Layout, handle));
        if id == LayoutId::NONE {
            return self.device.layout(handle);
        }
        self.last_layout = (handle, changes, id);
        (id, false)
    }

    #[inline(always)]
    pub fn record(&mut self, command: Command<'_>) {
        if self.is_recording {
            self.recording.record(&command);
        }
    }

    /// Not inlined, so that the many draw commands share one copy.
    #[inline(never)]
    pub fn draw(&mut self, call: DrawCall, count: u32) {
        self.record(Command::Draw(Draw { call, count }));
    }

    /// For commands too rare to be worth a copy of the encoder each.
    #[inline(never)]
    pub fn other(&mut self, command: Command<'_>) {
        self.record(command);
    }

    pub fn execute(&mut self, secondaries: &[vk::CommandBuffer]) {
        for &secondary in secondaries.iter().filter(|_| self.is_recording) {
            // Executing one that was never ended still disturbs this command buffer's state.
            self.recording
                .execute(finished(secondary).unwrap_or_else(|| Arc::new(Recording::new(self.origin))));
        }
    }
}
