//! Records pushes, right or wrong.

use super::objects;
use super::prelude::*;
use crate::stack::Pushed;
use crate::state::UsedLayout;
use crate::{linux, valid};
use pcreplay_formats::{Details, LayoutId, Mechanism, Push, PushFlags, PushHeader, SiteId, StrayPush};
use std::ffi::c_void;
use std::sync::atomic::{AtomicU32, Ordering};

/// A push that may crash the driver is written to the file before the driver sees it. That is slow, so it is done only
/// this many times. A driver that survives these will survive the rest.
static EARLY_WRITES_LEFT: AtomicU32 = AtomicU32::new(16);

/// Linux maps nothing below this. Such a pointer is a small number that was passed in place of its address.
const LOWEST_ADDRESS: usize = 4096;

#[inline(always)]
pub fn push_constants(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants>) {
    let layout = buffer.layout(call.layout);
    push(buffer, layout, buffer.push_limit, call, PushFlags::default());
}

pub fn push_constants2(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants2>) {
    let info = call.push_constants_info();
    if info.find::<vk::PushConstantBankInfoNV>().is_some() {
        return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let layout = match info.find() {
        Some(inline) if info.layout.is_null() => {
            let entry = buffer.inline_layouts.entry(objects::layout_ranges(inline));
            (*entry.or_insert_with_key(|ranges| objects::inline_layout(&buffer.device, ranges.clone())))
                .into()
        }
        _ => buffer.layout(info.layout),
    };
    let vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, .. } = **info;
    let older = CmdPushConstants { layout: info.layout, stage_flags, offset, size, p_values };
    // SAFETY: the two forms of the command ask the same of their pointer.
    push(buffer, layout, buffer.push_limit, unsafe { Valid::new(&older) }, PushFlags::INFO_STRUCT);
}

pub fn push_data(buffer: &mut CommandBuffer, call: &Call<CmdPushDataEXT>) {
    let info = call.push_data_info();
    if info.find::<vk::PushConstantBankInfoNV>().is_some() {
        return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let constants = CmdPushConstants {
        layout: vk::PipelineLayout::null(),
        stage_flags: vk::ShaderStageFlags::ALL,
        offset: info.offset,
        size: info.data.size.try_into().unwrap_or(u32::MAX),
        p_values: info.data.address,
    };
    let (layout, limit) = (LayoutId::PUSH_DATA.into(), buffer.device.push_data_limit);
    // SAFETY: the two commands ask the same of their pointer.
    push(buffer, layout, limit, unsafe { Valid::new(&constants) }, PushFlags::default());
}

/// `limit` is the offset past which either the device or the trace has no room for it.
#[inline(always)]
fn push(
    buffer: &mut CommandBuffer,
    layout: UsedLayout,
    limit: u32,
    call: &Valid<CmdPushConstants>,
    flags: PushFlags,
) {
    let CmdPushConstants { stage_flags, offset, size, p_values, .. } = **call;
    let pushed = Pushed { values: p_values.addr() as u64, size };
    let found = buffer.sites.push_site(pushed, offset);
    let is_unreadable = found.is_unreadable | (p_values.addr() < LOWEST_ADDRESS);
    let (stages, is_too_long) =
        (Stages(stage_flags.as_raw()), u64::from(offset) + u64::from(size) > limit.into());
    if !buffer.is_recording
        | is_unreadable
        | layout.is_destroyed
        | (layout.id == LayoutId::NONE)
        | is_too_long
    {
        let flags = flags
            .with(PushFlags::NULL_DATA, p_values.is_null())
            .with(
                PushFlags::UNREADABLE_DATA,
                is_unreadable && !p_values.is_null() && !is_too_long && size > 0,
            )
            .with(PushFlags::DEAD_LAYOUT, layout.is_destroyed);
        return mistaken_push(buffer, layout.id, stages, [offset, size], flags, p_values, found.site);
    }
    let header = PushHeader { layout: layout.id, stages, offset, size, flags };
    // SAFETY: the push is within the device's limit, so the driver is about to read as many bytes.
    let data = unsafe { valid::slice(p_values.cast(), size) };
    buffer.record_inline(Command::Push(Push { header, data }), Details::new(found.site, 0));
}

/// Nothing about such a push is trusted, least of all that its data is as long as it says.
/// This takes no `PushHeader`, because every correct push would then have to build one in memory.
#[cold]
fn mistaken_push(
    buffer: &mut CommandBuffer,
    layout: LayoutId,
    stages: Stages,
    [offset, size]: [u32; 2],
    flags: PushFlags,
    values: *const c_void,
    site: SiteId,
) {
    let header = PushHeader { layout, stages, offset, size, flags };
    write_early(buffer, header, site);
    if buffer.is_recording {
        let bank_size = buffer.device.facts.bank_size().max(buffer.device.push_data_limit);
        let fitting = size.min(bank_size.saturating_sub(offset));
        let data = &linux::readable_bytes(values, fitting as usize);
        buffer.record_with(Command::Push(Push { header, data }), Details::new(site, 0));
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
