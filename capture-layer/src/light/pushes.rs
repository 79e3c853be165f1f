//! Records pushes, right or wrong.

use super::objects;
use super::prelude::*;
use crate::os::{self, LOWEST_ADDRESS};
use crate::stack::{self, Pushed, Registers};
use crate::state::{LayoutHandle, PushCommand, UsedLayout};
use pcreplay_formats::{Details, LayoutId, Mechanism, Push, PushFlags, PushHeader, SiteId, StrayPush};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

/// A push that may crash the driver is written to the file before the driver sees it. That is slow, so it is done only
/// this many times. A driver that survives these will survive the rest.
static EARLY_WRITES_LEFT: AtomicU32 = AtomicU32::new(16);

/// A call of any of the three commands, with the arguments of the first.
#[derive(Clone, Copy)]
struct PushCall<'call> {
    command: PushCommand,
    arguments: CmdPushConstants,
    /// The layout, where no handle stands for it.
    layout: Option<LayoutId>,
    /// The pointer in `arguments` is what the program has passed, so it is good only during the call.
    values: PhantomData<&'call [u8]>,
}

#[inline(always)]
pub fn push_constants(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants>) {
    PushCall { command: PushCommand::Constants, arguments: ***call, layout: None, values: PhantomData }
        .record(buffer);
}

pub fn push_constants2(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants2>) {
    let info = call.push_constants_info();
    if info.find::<vk::PushConstantBankInfoNV>().is_some() {
        return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let layout = info.find().filter(|_| info.layout.is_null()).map(|inline| {
        *buffer.inline_layouts.entry(objects::layout_info(inline)).or_insert_with_key(|info| {
            stack::own::run(|_| objects::inline_layout(&buffer.device, info.clone())).unwrap_or_default()
        })
    });
    let vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, .. } = **info;
    let arguments = CmdPushConstants { layout: info.layout, stage_flags, offset, size, p_values };
    PushCall { command: PushCommand::Constants2, arguments, layout, values: PhantomData }.record(buffer);
}

pub fn push_data(buffer: &mut CommandBuffer, call: &Call<CmdPushDataEXT>) {
    let info = call.push_data_info();
    if info.find::<vk::PushConstantBankInfoNV>().is_some() {
        return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let arguments = CmdPushConstants {
        layout: vk::PipelineLayout::null(),
        stage_flags: vk::ShaderStageFlags::ALL,
        offset: info.offset,
        size: info.data.size.try_into().unwrap_or(u32::MAX),
        p_values: info.data.address,
    };
    PushCall {
        command: PushCommand::Data,
        arguments,
        layout: Some(LayoutId::PUSH_DATA),
        values: PhantomData,
    }
    .record(buffer);
}

impl<'call> PushCall<'call> {
    #[inline(always)]
    fn record(self, buffer: &mut CommandBuffer) {
        Registers::with(
            #[inline(always)]
            |registers| {
                if self.record_like_last(buffer, registers).is_none() && buffer.device.is_recorded() {
                    std::hint::cold_path();
                    // Passing a copy lets the quick path keep the arguments in registers.
                    Self { ..self }.record_any(buffer, registers);
                }
            },
        );
    }

    fn header(self, layout: LayoutId) -> PushHeader {
        let CmdPushConstants { stage_flags, offset, size, .. } = self.arguments;
        let flags =
            PushFlags::default().with(PushFlags::INFO_STRUCT, self.command == PushCommand::Constants2);
        PushHeader { layout, stages: Stages(stage_flags.as_raw()), offset, size, flags }
    }

    fn pushed(self) -> Pushed {
        Pushed { values: self.arguments.p_values.addr() as u64, size: self.arguments.size }
    }

    /// # Safety
    /// The pointer isn't null, and the push is within the device's limit, so the driver is about to read as many bytes.
    unsafe fn data(self) -> &'call [u8] {
        // SAFETY: the bytes can be read.
        unsafe { std::slice::from_raw_parts(self.arguments.p_values.cast(), self.arguments.size as usize) }
    }

    /// Records the push if it differs from the last of its range only in its data and layout, as most do.
    #[inline(always)]
    fn record_like_last(self, buffer: &mut CommandBuffer, registers: Registers<'_>) -> Option<()> {
        let header = self.header(LayoutId::NONE);
        let range_hash = header.range_hash();
        let last = &mut buffer.last_pushes[range_hash];
        let is_alike = last.command == self.command
            && last.header.stages == header.stages
            && last.header.offset == header.offset
            && last.header.size == header.size;
        if !is_alike || self.arguments.p_values.addr() < LOWEST_ADDRESS || !buffer.is_recording {
            return None;
        }
        let site = last.site.of_push(self.pushed(), registers)?;
        let changes = buffer.device.objects.layout_changes.load(Ordering::Acquire);
        let handle = LayoutHandle { handle: self.arguments.layout, changes };
        if self.layout.map_or(last.layout != handle, |layout| last.header.layout != layout) {
            std::hint::cold_path();
            let (layout, handle) = match self.layout {
                Some(layout) => (layout, LayoutHandle::default()),
                None => (LayoutId(buffer.device.id(ObjectKind::Layout, handle.handle)), handle),
            };
            if layout == LayoutId::NONE {
                return None;
            }
            (last.header.layout, last.layout) = (layout, handle);
            buffer.recording.change_layout(range_hash, layout);
        }
        // SAFETY: the pointer isn't null, and the last push showed the range to be within the device's limit.
        buffer.recording.repeat_push(range_hash, &last.header, unsafe { self.data() }, site);
        Some(())
    }

    #[inline(never)]
    fn record_any(self, buffer: &mut CommandBuffer, registers: Registers<'_>) {
        let layout =
            self.layout.map_or_else(|| buffer.device.layout(self.arguments.layout), UsedLayout::from);
        let (facts, is_data) = (&buffer.device.facts, self.command == PushCommand::Data);
        let bank_size = facts.bank_size();
        let limit = bank_size.min(if is_data {
            facts.max_push_data_size.unwrap_or(0)
        } else {
            facts.max_push_constants_size
        });
        let (mut header, values) = (self.header(layout.id), self.arguments.p_values);
        let is_too_long = u64::from(header.offset) + u64::from(header.size) > limit.into();
        let last = &mut buffer.last_pushes[header.range_hash()];
        let mut search = || buffer.sites.search_pushes(self.pushed(), &mut last.site, registers);
        // Memcheck takes a struct's padding for uninitialised, and a stale pointer too. The kernel's copy it does not.
        let found = if buffer.is_under_memcheck {
            stack::own::run(|_| search()).unwrap_or_default()
        } else {
            search()
        };
        let is_unreadable = found.is_unreadable || values.addr() < LOWEST_ADDRESS;
        let details = Details::new(found.site, 0);
        let is_mistaken = !buffer.is_recording
            || is_unreadable
            || is_too_long
            || layout.is_destroyed
            || layout.id == LayoutId::NONE;
        if !is_mistaken && !buffer.is_under_memcheck {
            (last.command, last.header, last.layout) = (self.command, header, LayoutHandle::default());
            // SAFETY: the pointer isn't null, and the push is within the device's limit.
            return buffer.record_with(Command::Push(Push { header, data: unsafe { self.data() } }), details);
        }

        last.site.clear();
        header.flags = header
            .flags
            .with(PushFlags::NULL_DATA, values.is_null())
            .with(
                PushFlags::UNREADABLE_DATA,
                is_unreadable && !values.is_null() && !is_too_long && header.size > 0,
            )
            .with(PushFlags::NULL_LAYOUT, self.layout.is_none() && self.arguments.layout.is_null())
            .with(PushFlags::DEAD_LAYOUT, layout.is_destroyed);
        if is_mistaken {
            write_early(buffer, header, found.site);
        }
        // Nothing about a mistaken push is trusted, least of all that its data is as long as it says.
        let fitting = header.size.min(bank_size.saturating_sub(header.offset));
        let data = &stack::own::run(|_| os::readable_bytes(values, fitting as usize)).unwrap_or_default();
        buffer.record_with(Command::Push(Push { header, data }), details);
    }
}

/// Writes a push that no submit may ever show, because the command buffer isn't recording or the driver may crash.
fn write_early(buffer: &CommandBuffer, mut header: PushHeader, site: SiteId) {
    header.flags = header.flags.with(PushFlags::NOT_RECORDING, !buffer.is_recording);
    let take_turn =
        || EARLY_WRITES_LEFT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1));
    if !buffer.is_recording || take_turn().is_ok() {
        let event = Event::StrayPush(StrayPush { origin: buffer.origin, header });
        buffer.trace(|trace| trace.event_at_once(site, &event));
    }
}
