//! Records pushes, right or wrong.

use super::objects;
use super::prelude::*;
use crate::linux;
use crate::stack::{Here, Pushed};
use crate::state::UsedLayout;
use crate::trace::PushSite;
use pcreplay_formats::{Details, LayoutId, Mechanism, Push, PushFlags, PushHeader, SiteId, StrayPush};
use std::sync::atomic::{AtomicU32, Ordering};

/// A push that may crash the driver is written to the file before the driver sees it. That is slow, so it is done only
/// this many times. A driver that survives these will survive the rest.
static EARLY_WRITES_LEFT: AtomicU32 = AtomicU32::new(16);

/// Linux maps nothing below this. Such a pointer is a small number that was passed in place of its address.
const LOWEST_ADDRESS: usize = 4096;

/// Where a push has its layout from.
#[derive(Clone, Copy)]
enum Through {
    Handle,
    Inline(LayoutId),
    PushData,
}

impl Through {
    /// The offset past which either the device or the trace has no room for the push.
    #[inline(always)]
    fn limit(self, buffer: &CommandBuffer) -> u32 {
        if matches!(self, Self::PushData) { buffer.device.push_data_limit } else { buffer.push_limit }
    }
}

#[inline(always)]
pub fn push_constants(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants>) {
    push(buffer, call, PushFlags::default(), Through::Handle);
}

pub fn push_constants2(buffer: &mut CommandBuffer, call: &Call<CmdPushConstants2>) {
    let info = call.push_constants_info();
    if info.find::<vk::PushConstantBankInfoNV>().is_some() {
        return buffer.record(Command::Unmodelled(Mechanism::PushConstantBank));
    }
    let through = match info.find() {
        Some(inline) if info.layout.is_null() => {
            let entry = buffer.inline_layouts.entry(objects::layout_ranges(inline));
            Through::Inline(
                *entry.or_insert_with_key(|ranges| objects::inline_layout(&buffer.device, ranges.clone())),
            )
        }
        _ => Through::Handle,
    };
    let vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, .. } = **info;
    let older = CmdPushConstants { layout: info.layout, stage_flags, offset, size, p_values };
    // SAFETY: the two forms of the command ask the same of their pointer.
    push(buffer, unsafe { Valid::new(&older) }, PushFlags::INFO_STRUCT, through);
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
    // SAFETY: the two commands ask the same of their pointer.
    push(buffer, unsafe { Valid::new(&constants) }, PushFlags::default(), Through::PushData);
}

#[inline(always)]
fn push(buffer: &mut CommandBuffer, call: &Valid<CmdPushConstants>, flags: PushFlags, through: Through) {
    Here::with(
        #[inline(always)]
        |here| {
            let pushed = Pushed { values: call.p_values.addr() as u64, size: call.size };
            let site =
                buffer.sites.last_push_site(pushed, header(LayoutId::NONE, call, flags).range_hash(), here);
            if let Some(site) = site
                && let Some(layout) = match through {
                    Through::Handle => buffer.last_layout(call.layout),
                    Through::Inline(layout) => Some(layout).filter(|&layout| layout != LayoutId::NONE),
                    Through::PushData => Some(LayoutId::PUSH_DATA),
                }
                && let Some(data) = sound_data(through.limit(buffer), call)
                && buffer
                    .try_record(
                        Command::Push(Push { header: header(layout, call, flags), data }),
                        Details::new(site, 0),
                    )
                    .is_some()
            {
                return;
            }
            // A copy, or the common path would keep the arguments in memory too.
            let copy = **call;
            // SAFETY: it is a copy of valid arguments.
            push_slowly(buffer, unsafe { Valid::new(&copy) }, flags, through, site, here);
        },
    );
}

#[inline(always)]
fn header(layout: LayoutId, call: &CmdPushConstants, flags: PushFlags) -> PushHeader {
    PushHeader {
        layout,
        stages: Stages(call.stage_flags.as_raw()),
        offset: call.offset,
        size: call.size,
        flags,
    }
}

#[inline(always)]
fn is_too_long(call: &CmdPushConstants, limit: u32) -> bool {
    u64::from(call.offset) + u64::from(call.size) > limit.into()
}

/// The push's data, unless its arguments show that it is mistaken.
#[inline(always)]
fn sound_data(limit: u32, call: &Valid<CmdPushConstants>) -> Option<&[u8]> {
    if is_too_long(call, limit) || call.p_values.addr() < LOWEST_ADDRESS {
        return None;
    }
    // SAFETY: the pointer isn't null, and the push is within the device's limit, so the driver is about to read as many bytes.
    Some(unsafe { std::slice::from_raw_parts(call.p_values.cast(), call.size as usize) })
}

/// Records any push. Its `site` is `None` if that has to be searched for.
#[cold]
#[inline(never)]
fn push_slowly(
    buffer: &mut CommandBuffer,
    call: &Valid<CmdPushConstants>,
    flags: PushFlags,
    through: Through,
    site: Option<SiteId>,
    here: Here<'_>,
) {
    let layout: UsedLayout = match through {
        Through::Handle => buffer.layout(call.layout),
        Through::Inline(layout) => layout.into(),
        Through::PushData => LayoutId::PUSH_DATA.into(),
    };
    let limit = through.limit(buffer);
    let (mut header, values) = (header(layout.id, call, flags), call.p_values);
    let pushed = Pushed { values: values.addr() as u64, size: header.size };
    let found = match site {
        Some(site) => PushSite { site, is_unreadable: false },
        None => buffer.sites.search_pushes(pushed, header.range_hash(), here).unwrap_or_default(),
    };
    let details = Details::new(found.site, 0);
    if buffer.is_recording
        && !found.is_unreadable
        && !layout.is_destroyed
        && layout.id != LayoutId::NONE
        && let Some(data) = sound_data(limit, call)
    {
        return buffer.record_inline(Command::Push(Push { header, data }), details);
    }

    // Nothing about a mistaken push is trusted, least of all that its data is as long as it says.
    let is_unreadable = found.is_unreadable || values.addr() < LOWEST_ADDRESS;
    header.flags = flags
        .with(PushFlags::NULL_DATA, values.is_null())
        .with(
            PushFlags::UNREADABLE_DATA,
            is_unreadable && !values.is_null() && !is_too_long(call, limit) && header.size > 0,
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
