//! The recording in each command buffer. Adding a command takes no lock and makes no system call.

use super::memory::Effects;
use super::{Device, LastPush};
use crate::guard::lock;
use crate::handle_map::HandleMap;
use crate::os;
use crate::stack::{self, Registers};
use crate::trace::{CallKind, LastSite, SiteFinder, Trace};
use pcreplay_calls::Id;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_formats::{Command, Details, LayoutId, Origin, PushHeader, Recording, SiteId};
use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

static COMMAND_BUFFERS: HandleMap<Slot> = HandleMap::new();

#[derive(Default)]
struct Slot {
    buffer: UnsafeCell<Option<CommandBuffer>>,
    /// This has a lock of its own, because many threads may submit or execute one command buffer at once.
    finished: Mutex<Option<Arc<Recording>>>,
}

// SAFETY: only calls that Vulkan makes the program synchronise on the command buffer or its pool touch `buffer`.
unsafe impl Sync for Slot {}

pub struct CommandBuffer {
    pub handle: vk::CommandBuffer,
    pub device: Arc<Device>,
    pub origin: Origin,
    pub is_recording: bool,
    pub is_under_memcheck: bool,
    pub sites: SiteFinder,
    /// The inline layouts that this command buffer has used, so that using one again takes no lock.
    pub inline_layouts: HashMap<super::LayoutInfo, LayoutId>,
    pub calls: Calls,
    pub last_calls: [LastSite; CallKind::Other as usize + 1],
    pub last_pushes: [LastPush; PushHeader::RANGE_HASHES],
    /// Outside a recording this takes commands too, and the next begin drops them.
    pub recording: Recording,
    /// Where the commands will go at the end.
    spare: Option<Arc<Recording>>,
}

/// What only a full capture keeps of a command buffer.
pub struct Calls {
    pub id: Id,
    pub is_primary: bool,
    /// The commands since `vkBeginCommandBuffer`, encoded.
    pub bytes: Vec<u8>,
    pub effects: Effects,
}

/// # Safety
/// The program has not been given `handle` yet.
pub unsafe fn add(handle: vk::CommandBuffer, device: Arc<Device>, origin: Origin, calls: Calls) {
    let buffer = CommandBuffer {
        handle,
        sites: SiteFinder::new(device.session),
        device,
        origin,
        is_recording: false,
        is_under_memcheck: os::is_under_memcheck(),
        inline_layouts: HashMap::new(),
        calls,
        last_pushes: Default::default(),
        last_calls: Default::default(),
        recording: Recording::new(origin),
        spare: None,
    };
    // SAFETY: no other thread knows the handle, and whatever had it before is gone.
    unsafe {
        remove(handle);
        COMMAND_BUFFERS.insert(handle.as_raw(), |slot| *slot.buffer.get() = Some(buffer));
    }
}

/// # Safety
/// No other thread is using the command buffer.
pub unsafe fn remove(handle: vk::CommandBuffer) {
    // SAFETY: only a thread that uses the command buffer holds a reference into its slot.
    let take = |slot: &Slot| (unsafe { (*slot.buffer.get()).take() }, lock(&slot.finished).take());
    COMMAND_BUFFERS.remove(handle.as_raw(), take);
}

/// # Safety
/// No other thread is using the command buffer, and the reference ends with the Vulkan call.
#[inline(always)]
pub unsafe fn of<'a>(handle: vk::CommandBuffer) -> Option<&'a mut CommandBuffer> {
    // The slot of a removed command buffer is empty.
    let entry = COMMAND_BUFFERS.entry(handle.as_raw())?;
    // SAFETY: slots are never freed, and this is the only reference into this one.
    unsafe { (*entry.value.buffer.get()).as_mut() }
}

/// What the command buffer would execute now.
pub fn finished(handle: vk::CommandBuffer) -> Option<Arc<Recording>> {
    lock(&COMMAND_BUFFERS.get(handle.as_raw())?.finished).clone()
}

/// What any command buffer would execute now.
pub fn all_finished() -> Vec<Arc<Recording>> {
    COMMAND_BUFFERS.values().filter_map(|slot| lock(&slot.finished).clone()).collect()
}

impl CommandBuffer {
    fn replace_finished(&self, recording: Option<Arc<Recording>>) -> Option<Arc<Recording>> {
        std::mem::replace(&mut *lock(&COMMAND_BUFFERS.get(self.handle.as_raw())?.finished), recording)
    }

    pub fn reset(&mut self) {
        self.is_recording = false;
        // The last recording's memory is used again, unless a primary command buffer still holds it.
        if let Some(mut last) = self.replace_finished(None)
            && let Some(recording) = Arc::get_mut(&mut last)
        {
            self.recording.swap_commands(recording);
            self.spare = Some(last);
        }
        self.recording.restart();
    }

    pub fn begin(&mut self) {
        self.reset();
        self.is_recording = self.device.is_recorded();
    }

    pub fn end(&mut self) {
        if std::mem::take(&mut self.is_recording) {
            let mut finished = self.spare.take().unwrap_or_else(|| Arc::new(Recording::new(self.origin)));
            self.recording.swap_commands(Arc::get_mut(&mut finished).expect("a spare is not shared"));
            self.replace_finished(Some(finished));
        }
    }

    /// Runs `work` on the trace, for the few recorded commands that write to it.
    pub fn trace(&self, work: impl FnOnce(&mut Trace) -> io::Result<()>) {
        if self.device.is_recorded() {
            stack::own::run(|_| self.device.trace(work));
        }
    }

    pub fn record_with(&mut self, command: Command<'_>, details: Details) {
        if self.is_recording {
            self.recording.record_with(&command, details);
        }
    }

    /// Records one of the commands that a game has thousands of in a frame, mostly from the same place as the last.
    #[inline(always)]
    pub fn record_draw_or_bind(&mut self, kind: CallKind, command: Command<'static>, instances: u32) {
        if self.is_recording {
            let site = self.site(kind);
            if self.recording.try_record(&command, Details::new(site, instances)).is_none() {
                std::hint::cold_path();
                self.record_with(command, Details::new(site, instances));
            }
        }
    }

    /// Records any other command with its site.
    pub fn record_with_site(&mut self, command: Command<'_>) {
        if self.is_recording {
            let site = self.site(CallKind::Other);
            self.record_with(command, Details::new(site, 0));
        }
    }

    #[inline(always)]
    fn site(&mut self, kind: CallKind) -> SiteId {
        let last = &mut self.last_calls[kind as usize];
        Registers::with(|registers| {
            last.of_call(registers).unwrap_or_else(|| self.sites.search(kind, last, registers))
        })
    }

    /// Records a command that no finding points at.
    pub fn record(&mut self, command: Command<'_>) {
        self.record_with(command, Details::default());
    }

    pub fn execute(&mut self, secondaries: &[vk::CommandBuffer]) {
        for &secondary in secondaries.iter().filter(|_| self.is_recording) {
            // Executing one that was never ended still disturbs this command buffer's state.
            self.recording
                .execute(finished(secondary).unwrap_or_else(|| Arc::new(Recording::new(self.origin))));
        }
    }
}
