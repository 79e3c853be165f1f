//! The recording in each command buffer. Adding a command takes no lock and makes no system call.

use super::{Device, UsedLayout};
use crate::guard::lock;
use crate::handle_map::HandleMap;
use crate::stack::Here;
use crate::trace::{Caller, SiteFinder};
use pcreplay_calls::Id;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_formats::{Command, Details, LayoutId, Origin, Range, Recording, SiteId};
use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::sync::atomic::Ordering;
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
    /// The offset past which either the device or the trace has no room for a push.
    pub push_limit: u32,
    pub is_recording: bool,
    pub sites: SiteFinder,
    /// The inline layouts that this command buffer has used, so that using one again takes no lock.
    pub inline_layouts: HashMap<Vec<Range>, LayoutId>,
    pub calls: Calls,
    last_layout: LastLayout,
    recording: Recording,
}

/// What only a full capture keeps of a command buffer.
pub struct Calls {
    pub id: Id,
    pub family: u32,
    pub is_primary: bool,
    /// The commands since `vkBeginCommandBuffer`, encoded.
    pub bytes: Vec<u8>,
    /// The buffers and secondaries that those name.
    pub named: Vec<Id>,
}

/// The last layout that was pushed through, or `NONE` if that was no live one. It is out of date once the device counts
/// another change.
#[derive(Default)]
struct LastLayout {
    handle: vk::PipelineLayout,
    id: LayoutId,
    changes: u64,
}

/// # Safety
/// The program has not been given `handle` yet.
pub unsafe fn add(handle: vk::CommandBuffer, device: Arc<Device>, origin: Origin, calls: Calls) {
    let buffer = CommandBuffer {
        handle,
        push_limit: device.facts.max_push_constants_size.min(device.facts.bank_size()),
        sites: SiteFinder::new(device.session),
        device,
        origin,
        is_recording: false,
        inline_layouts: HashMap::new(),
        calls,
        last_layout: LastLayout::default(),
        recording: Recording::new(origin),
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
    let slot = &COMMAND_BUFFERS.entry(handle.as_raw())?.value;
    // SAFETY: slots are never freed, and this is the only reference into this one.
    unsafe { (*slot.buffer.get()).as_mut() }
}

/// What the command buffer would execute now.
pub fn finished(handle: vk::CommandBuffer) -> Option<Arc<Recording>> {
    lock(&COMMAND_BUFFERS.get(handle.as_raw())?.finished).clone()
}

/// What any command buffer would execute now.
pub fn all_finished() -> impl Iterator<Item = Arc<Recording>> {
    COMMAND_BUFFERS.values().filter_map(|slot| lock(&slot.finished).clone())
}

impl CommandBuffer {
    fn replace_finished(&self, recording: Option<Arc<Recording>>) -> Option<Arc<Recording>> {
        std::mem::replace(&mut *lock(&COMMAND_BUFFERS.get(self.handle.as_raw())?.finished), recording)
    }

    pub fn reset(&mut self) {
        self.is_recording = false;
        // The last recording's memory is used again, unless a primary command buffer still holds it.
        if let Some(last) = self.replace_finished(None).and_then(Arc::into_inner) {
            self.recording = last;
        }
        self.recording.restart();
    }

    pub fn end(&mut self) {
        if std::mem::take(&mut self.is_recording) {
            let recording = std::mem::replace(&mut self.recording, Recording::new(self.origin));
            self.replace_finished(Some(Arc::new(recording)));
        }
    }

    /// The same as [`Device::layout`], but it remembers the layout.
    pub fn layout(&mut self, handle: vk::PipelineLayout) -> UsedLayout {
        let changes = self.device.objects.layout_changes.load(Ordering::Acquire);
        let layout = self.device.layout(handle);
        self.last_layout =
            LastLayout { handle, id: if layout.is_destroyed { LayoutId::NONE } else { layout.id }, changes };
        layout
    }

    /// The id of the layout that was last asked for, if it has this handle and is alive.
    #[inline(always)]
    pub fn last_layout(&self, handle: vk::PipelineLayout) -> Option<LayoutId> {
        let last = &self.last_layout;
        if last.handle != handle
            || last.changes != self.device.objects.layout_changes.load(Ordering::Acquire)
            || last.id == LayoutId::NONE
        {
            return None;
        }
        Some(last.id)
    }

    /// Records one of the most frequent commands, if it is like the last of its kind. Outside a recording no push is,
    /// and the next begin drops any other command.
    #[inline(always)]
    pub fn try_record(&mut self, command: Command<'_>, details: Details) -> Option<()> {
        self.recording.try_record(&command, details)
    }

    /// Records one of the most frequent commands, with its site. A closure gives it, so that it is never built in memory.
    #[inline(always)]
    pub fn record_from(
        &mut self,
        caller: Caller,
        command: impl Fn() -> Command<'static> + Copy,
        instances: u32,
    ) {
        Here::with(
            #[inline(always)]
            |here| {
                let site = self.sites.last_site(caller, here);
                if let Some(site) = site
                    && self.try_record(command(), Details::new(site, instances)).is_some()
                {
                    return;
                }
                self.record_slowly(caller, command, instances, site, here);
            },
        );
    }

    /// Its `site` is `None` if that has to be searched for.
    #[cold]
    #[inline(never)]
    fn record_slowly(
        &mut self,
        caller: Caller,
        command: impl Fn() -> Command<'static>,
        instances: u32,
        site: Option<SiteId>,
        here: Here<'_>,
    ) {
        let site = site.unwrap_or_else(|| self.sites.search(caller, here));
        self.record_inline(command(), Details::new(site, instances));
    }

    /// Records a command with a copy of the encoder that is made for it.
    #[inline(always)]
    pub fn record_inline(&mut self, command: Command<'_>, details: Details) {
        if self.is_recording {
            self.recording.record_with(&command, details);
        }
    }

    #[inline(never)]
    pub fn record_with(&mut self, command: Command<'_>, details: Details) {
        self.record_inline(command, details);
    }

    /// Records any command with its site.
    #[inline(never)]
    pub fn record_with_site(&mut self, command: Command<'_>) {
        let site = Here::with(|here| self.sites.site(Caller::Other, here));
        self.record_with(command, Details::new(site, 0));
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
