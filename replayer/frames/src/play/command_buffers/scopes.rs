//! Follows what begins and ends in a command buffer, so that its recording can be ended at any draw.

use super::{Batch, Buffer};
use crate::error::require;
use crate::play::pushes::Landmark;
use crate::play::{Player, barriers, shifted};
use crate::{Error, Result};
use ash::vk;
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call};
use std::ptr::null;

impl Batch<'_, '_> {
    pub(super) fn scope(&mut self, buffer: &mut Buffer<'_>, call: &Call, arena: &mut Arena) -> Result<()> {
        require(call.is_recorded(), "a device's call is in a command buffer")?;
        let Player { device, objects, targets, log, shifted: copies, .. } = &mut *self.player;
        let end_pass = Call::CmdEndRenderPass(cmd::CmdEndRenderPass {});
        let (mut ending, mut ended) = (None, None);
        match *call {
            Call::CmdBeginRenderPass(cmd::CmdBeginRenderPass { p_render_pass_begin, .. })
            | Call::CmdBeginRenderPass2(cmd::CmdBeginRenderPass2 { p_render_pass_begin, .. }) => {
                targets.begin_pass(arena.one(p_render_pass_begin)?, arena, objects)?;
                ending = Some(end_pass);
            }
            Call::CmdBeginRendering(it) => {
                targets.begin_rendering(arena.one(it.p_rendering_info)?, arena, objects)?;
                if barriers::make_whole(&it, arena)? {
                    // SAFETY: the earlier part has ended.
                    unsafe { device.barrier(buffer.handle, &[]) };
                }
                ending = Some(Call::CmdEndRendering(cmd::CmdEndRendering {}));
            }
            Call::CmdNextSubpass(_) | Call::CmdNextSubpass2(_) => {
                targets.next_subpass()?;
                self.begin_stretch(true)?;
                return self.reach(buffer, Landmark::Pass);
            }
            Call::CmdEndRenderPass(_) | Call::CmdEndRenderPass2(_) => {
                ended = targets.end().map(|()| Some(end_pass))?
            }
            Call::CmdEndRendering(_) => ended = targets.end().map(|()| Some(*call))?,
            Call::CmdBeginQuery(_) | Call::CmdBeginQueryIndexedEXT(_) => ending = end_of_query(call),
            Call::CmdBeginConditionalRenderingEXT(_) => {
                ending = Some(Call::CmdEndConditionalRenderingEXT(cmd::CmdEndConditionalRenderingEXT {}));
            }
            Call::CmdBeginTransformFeedbackEXT(_) => {
                ending = Some(Call::CmdEndTransformFeedbackEXT(cmd::CmdEndTransformFeedbackEXT {
                    first_counter_buffer: 0,
                    counter_buffer_count: 0,
                    p_counter_buffers: null(),
                    p_counter_buffer_offsets: null(),
                }));
            }
            Call::CmdEndQuery(_)
            | Call::CmdEndQueryIndexedEXT(_)
            | Call::CmdEndConditionalRenderingEXT(_)
            | Call::CmdEndTransformFeedbackEXT(_) => ended = Some(*call),
            Call::CmdClearAttachments(_) => return self.begin_stretch(false),
            _ if device.plan.undoes => return log.add_resolve(call, arena, objects),
            _ => return Ok(()),
        }
        if let Some(ended) = &ended {
            let place = buffer.endings.iter().rposition(|ending| ends_the_same(ending, ended));
            buffer.endings.remove(place.ok_or(Error::Damaged("something ends that never began"))?);
        }
        if matches!(ending, Some(Call::CmdEndRenderPass(_) | Call::CmdEndRendering(_))) {
            // SAFETY: the pass begins only after this.
            unsafe { shifted::fill(device, buffer.handle, copies) };
            self.begin_stretch(true)?;
        }
        buffer.endings.extend(ending);
        match ending.or(ended) {
            Some(Call::CmdEndRenderPass(_) | Call::CmdEndRendering(_)) => self.reach(buffer, Landmark::Pass),
            _ => Ok(()),
        }
    }

    fn begin_stretch(&mut self, is_new_subpass: bool) -> Result<()> {
        let Player { device, objects, targets, log, .. } = &mut *self.player;
        let Some(instance) = targets.instance.as_ref().filter(|_| device.plan.undoes) else { return Ok(()) };
        log.begin_stretch(self.next_draw, targets.slots(), instance.area, is_new_subpass, objects)
    }

    pub(super) fn unwind(&mut self, buffer: &mut Buffer<'_>) -> Result<()> {
        while let Some(ending) = buffer.endings.pop() {
            if matches!(ending, Call::CmdEndRenderPass(_) | Call::CmdEndRendering(_)) {
                for _ in 0..self.player.targets.subpasses_to_come() {
                    self.run(
                        buffer,
                        &Call::CmdNextSubpass(cmd::CmdNextSubpass { contents: vk::SubpassContents::INLINE }),
                    )?;
                }
                self.player.targets.instance = None;
            }
            self.run(buffer, &ending)?;
        }
        Ok(())
    }
}

/// The call that ends the query which this one begins.
pub(super) fn end_of_query(call: &Call) -> Option<Call> {
    match *call {
        Call::CmdBeginQuery(cmd::CmdBeginQuery { query_pool, query, .. }) => {
            Some(Call::CmdEndQuery(cmd::CmdEndQuery { query_pool, query }))
        }
        Call::CmdBeginQueryIndexedEXT(cmd::CmdBeginQueryIndexedEXT { query_pool, query, index, .. }) => {
            Some(Call::CmdEndQueryIndexedEXT(cmd::CmdEndQueryIndexedEXT { query_pool, query, index }))
        }
        _ => None,
    }
}

fn ends_the_same(one: &Call, other: &Call) -> bool {
    let query = |call: &Call| match call {
        Call::CmdEndQuery(it) => Some((it.query_pool, it.query)),
        Call::CmdEndQueryIndexedEXT(it) => Some((it.query_pool, it.query)),
        _ => None,
    };
    query(one) == query(other)
        && (query(one).is_some() || std::mem::discriminant(one) == std::mem::discriminant(other))
}
