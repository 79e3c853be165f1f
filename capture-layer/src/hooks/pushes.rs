//! Records pushes, right or wrong.

use super::objects;
use crate::recorder::Recorder;
use crate::{linux, newer, raw};
use ash::vk::{self, Handle};
use pcreplay_formats::{Command, Event, LayoutId, Mechanism, Push, PushFlags, PushHeader, Stages, StrayPush};
use std::ffi::c_void;
use std::sync::atomic::{AtomicU32, Ordering};

/// How many pushes that may crash the driver are written ahead of it. If it survives these, it will the rest.
static HAZARDS_LEFT: AtomicU32 = AtomicU32::new(16);

/// # Safety
/// If the push is within the device's limit, `values` is null or points to `size` bytes.
#[inline(always)]
pub unsafe fn push(
    recorder: &mut Recorder,
    (layout, is_dead): (LayoutId, bool),
    stages: vk::ShaderStageFlags,
    offset: u32,
    size: u32,
    values: *const c_void,
    flags: PushFlags,
) {
    let flags = flags.with(PushFlags::NULL_DATA, values.is_null()).with(PushFlags::DEAD_LAYOUT, is_dead);
    let stages = Stages(stages.as_raw());
    let is_too_long = u64::from(offset) + u64::from(size) > recorder.push_limit.into();
    if !recorder.is_recording | values.is_null() | is_dead | (layout == LayoutId::NONE) | is_too_long {
        return mistaken_push(recorder, layout, stages, [offset, size], flags, values);
    }
    // SAFETY: by this function's contract.
    let data = unsafe { raw::slice(values.cast::<u8>(), size) };
    recorder.record(Command::Push(Push { header: PushHeader { layout, stages, offset, size, flags }, data }));
}

/// Nothing about such a push is trusted, least of all that its data is as long as it says.
/// It takes no `PushHeader`, which every sound push would then have to build in memory.
#[cold]
fn mistaken_push(
    recorder: &mut Recorder,
    layout: LayoutId,
    stages: Stages,
    [offset, size]: [u32; 2],
    flags: PushFlags,
    values: *const c_void,
) {
    let header = PushHeader { layout, stages, offset, size, flags };
    report_at_once(recorder, header);
    if recorder.is_recording {
        let fitting = header.size.min(recorder.device.facts.bank_size().saturating_sub(header.offset));
        recorder
            .other(Command::Push(Push { header, data: &linux::readable_bytes(values, fitting as usize) }));
    }
}

/// Writes a push that no submit may ever show: the command buffer isn't recording, or the driver may die of it.
fn report_at_once(recorder: &Recorder, mut header: PushHeader) {
    header.flags = header.flags.with(PushFlags::NOT_RECORDING, !recorder.is_recording);
    if recorder.is_recording
        && HAZARDS_LEFT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |n| n.checked_sub(1)).is_err()
    {
        return;
    }
    recorder.device.trace(|trace| {
        if trace.keeps_frame() {
            trace.writer.event(&Event::StrayPush(StrayPush { origin: recorder.origin, header }))?;
        }
        trace.flush()
    });
}

/// # Safety
/// `info` is valid, but that its data may be null.
pub unsafe fn push_with_info(recorder: &mut Recorder, info: &vk::PushConstantsInfoKHR<'_>) {
    // SAFETY: by this function's contract.
    let (bank, inline) =
        unsafe { (raw::find::<newer::PushConstantBankInfo>(info.p_next), raw::find(info.p_next)) };
    if bank.is_some() {
        return recorder.other(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let layout = match inline {
        // SAFETY: it is part of `info`.
        Some(inline) if info.layout.is_null() => (unsafe { inline_layout(recorder, inline) }, false),
        _ => recorder.layout(info.layout),
    };
    // SAFETY: by this function's contract.
    unsafe {
        push(
            recorder,
            layout,
            info.stage_flags,
            info.offset,
            info.size,
            info.p_values,
            PushFlags::INFO_STRUCT,
        )
    };
}

/// # Safety
/// `info` is valid.
unsafe fn inline_layout(recorder: &mut Recorder, info: &vk::PipelineLayoutCreateInfo<'_>) -> LayoutId {
    // SAFETY: by this function's contract.
    let ranges = unsafe { objects::layout_ranges(info) };
    if let Some(known) = recorder.inline_layouts.iter().find(|known| known.0 == ranges) {
        return known.1;
    }
    let id = objects::inline_layout(&recorder.device, ranges.clone());
    recorder.inline_layouts.push((ranges, id));
    id
}
