//! Records pushes, right or wrong.

use super::frequent::Frequent;
use super::objects;
use super::prelude::*;
use crate::linux;
use crate::stack::{Here, Pushed};
use crate::state::{LayoutHandle, PushCommand, UsedLayout};
use pcreplay_formats::{Details, LayoutId, Mechanism, Push, PushFlags, PushHeader, SiteId, StrayPush};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

/// A push that may crash the driver is written to the file before the driver sees it. That is slow, so it is done only
/// this many times. A driver that survives these will survive the rest.
static EARLY_WRITES_LEFT: AtomicU32 = AtomicU32::new(16);

/// Linux maps nothing below this. Such a pointer is a small number that was passed in place of its address.
const LOWEST_ADDRESS: usize = 4096;

/// A call of any of the three commands, with the arguments of the first.
pub struct PushCall<'call> {
    command: PushCommand,
    arguments: CmdPushConstants,
    /// The layout, where no handle stands for it.
    layout: Option<LayoutId>,
    /// The pointer in `arguments` is what the program has passed, so it is good only during the call.
    values: PhantomData<&'call [u8]>,
}

#[inline(always)]
pub fn push_constants<'call>(_: &CommandBuffer, call: &'call Call<CmdPushConstants>) -> PushCall<'call> {
    PushCall { command: PushCommand::Constants, arguments: ***call, layout: None, values: PhantomData }
}

#[inline(always)]
pub fn push_constants2<'call>(
    buffer: &mut CommandBuffer,
    call: &'call Call<CmdPushConstants2>,
) -> PushCall<'call> {
    let info = call.push_constants_info();
    let has_bank = info.find::<vk::PushConstantBankInfoNV>().is_some();
    let layout = info.find().filter(|_| info.layout.is_null() && !has_bank).map(|inline| {
        let entry = buffer.inline_layouts.entry(objects::layout_ranges(inline));
        *entry.or_insert_with_key(|ranges| objects::inline_layout(&buffer.device, ranges.clone()))
    });
    let vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, .. } = **info;
    let arguments = CmdPushConstants { layout: info.layout, stage_flags, offset, size, p_values };
    let command = if has_bank { PushCommand::OtherBank } else { PushCommand::Constants2 };
    PushCall { command, arguments, layout, values: PhantomData }
}

#[inline(always)]
pub fn push_data<'call>(_: &CommandBuffer, call: &'call Call<CmdPushDataEXT>) -> PushCall<'call> {
    let info = call.push_data_info();
    let has_bank = info.find::<vk::PushConstantBankInfoNV>().is_some();
    let arguments = CmdPushConstants {
        layout: vk::PipelineLayout::null(),
        stage_flags: vk::ShaderStageFlags::ALL,
        offset: info.offset,
        size: info.data.size.try_into().unwrap_or(u32::MAX),
        p_values: info.data.address,
    };
    let command = if has_bank { PushCommand::OtherBank } else { PushCommand::Data };
    PushCall { command, arguments, layout: Some(LayoutId::PUSH_DATA), values: PhantomData }
}

impl PushCall<'_> {
    #[inline(always)]
    fn header(&self, layout: LayoutId) -> PushHeader {
        let CmdPushConstants { stage_flags, offset, size, .. } = self.arguments;
        let flags =
            PushFlags::default().with(PushFlags::INFO_STRUCT, self.command == PushCommand::Constants2);
        PushHeader { layout, stages: Stages(stage_flags.as_raw()), offset, size, flags }
    }
}

impl<'call> Frequent for PushCall<'call> {
    #[inline(always)]
    fn repeat(
        self,
        buffer: &mut CommandBuffer,
        here: Here<'_>,
    ) -> Option<impl Fn(&mut CommandBuffer) + use<'call>> {
        let (header, values) = (self.header(LayoutId::NONE), self.arguments.p_values);
        let range_hash = header.range_hash();
        let last = &mut buffer.last_pushes[range_hash];
        if last.command != self.command || last.header.stages != header.stages {
            return None;
        }
        if last.header.offset != header.offset || last.header.size != header.size {
            return None;
        }
        if values.addr() < LOWEST_ADDRESS || !buffer.is_recording {
            return None;
        }
        last.site.of_push(values.addr() as u64, here)?;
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
        Some(
            #[inline(always)]
            // SAFETY: the pointer isn't null, and the last push showed the range to be within the device's limit.
            move |buffer: &mut CommandBuffer| unsafe { record_like_last(buffer, range_hash, values.cast()) },
        )
    }

    #[inline(always)]
    fn record(self, buffer: &mut CommandBuffer, here: Here<'_>) {
        if self.command == PushCommand::OtherBank {
            return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
        }
        record_any(buffer, &self, here);
    }
}

/// # Safety
/// The driver has read as many bytes at `values` as the last push with this `range_hash` has.
#[inline(always)]
unsafe fn record_like_last(buffer: &mut CommandBuffer, range_hash: usize, values: *const u8) {
    let last = &buffer.last_pushes[range_hash];
    // SAFETY: the bytes can be read.
    let data = unsafe { std::slice::from_raw_parts(values, last.header.size as usize) };
    buffer.recording.repeat_push(range_hash, &last.header, data, last.site.get());
}

#[inline(always)]
fn record_any(buffer: &mut CommandBuffer, call: &PushCall<'_>, here: Here<'_>) {
    let layout = call.layout.map_or_else(|| buffer.device.layout(call.arguments.layout), UsedLayout::from);
    let limit =
        if call.command == PushCommand::Data { buffer.device.push_data_limit } else { buffer.push_limit };
    let (mut header, values) = (call.header(layout.id), call.arguments.p_values);
    let is_too_long = u64::from(header.offset) + u64::from(header.size) > limit.into();
    let (last, pushed) = (
        &mut buffer.last_pushes[header.range_hash()],
        Pushed { values: values.addr() as u64, size: header.size },
    );
    let found = buffer.sites.search_pushes(pushed, &mut last.site, here).unwrap_or_default();
    let is_unreadable = found.is_unreadable || values.addr() < LOWEST_ADDRESS;
    let details = Details::new(found.site, 0);
    if buffer.is_recording
        && !is_unreadable
        && !is_too_long
        && !layout.is_destroyed
        && layout.id != LayoutId::NONE
    {
        (last.command, last.header, last.layout) = (call.command, header, LayoutHandle::default());
        // SAFETY: the pointer isn't null, and the push is within the device's limit, so the driver is about to read as many bytes.
        let data = unsafe { std::slice::from_raw_parts(values.cast(), header.size as usize) };
        return buffer.record_inline(Command::Push(Push { header, data }), details);
    }

    last.site.clear();
    // Nothing about a mistaken push is trusted, least of all that its data is as long as it says.
    header.flags = header
        .flags
        .with(PushFlags::NULL_DATA, values.is_null())
        .with(
            PushFlags::UNREADABLE_DATA,
            is_unreadable && !values.is_null() && !is_too_long && header.size > 0,
        )
        .with(PushFlags::DEAD_LAYOUT, layout.is_destroyed);
    write_early(buffer, header, found.site);
    if buffer.is_recording {
        let bank_size = buffer.device.facts.bank_size().max(buffer.device.push_data_limit);
        let fitting = header.size.min(bank_size.saturating_sub(header.offset));
        let data = &linux::readable_bytes(values, fitting as usize);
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
        buffer.device.trace(|trace| trace.event_at_once(site, &event));
    }
}
