//! The state that decides where a draw may write colours. It is followed only where a batch may be asked for a pixel.
//!
//! A search for a pixel changes the scissors, so there every pipeline's are dynamic, and replay sets the static ones itself.

use super::states::States;
use super::variant::dynamic_states;
use crate::plan::Plan;
use pcreplay_calls::commands as cmd;
use pcreplay_calls::vk::{self, DynamicState as State};
use pcreplay_calls::{Arena, Call};
use std::rc::Rc;

const FOLLOWED: [State; 4] = [
    State::COLOR_WRITE_MASK_EXT,
    State::COLOR_WRITE_ENABLE_EXT,
    State::COLOR_BLEND_ENABLE_EXT,
    State::ALPHA_TO_COVERAGE_ENABLE_EXT,
];

/// What a graphics pipeline and its libraries say of it.
#[derive(Clone, Default)]
pub struct Output {
    fixed: States,
    dynamic: Vec<State>,
    scissors: Option<Vec<vk::Rect2D>>,
    /// The colour slots that its fragment shader is cut off from.
    unused: Vec<usize>,
}

fn static_scissors<'a>(
    info: &vk::GraphicsPipelineCreateInfo<'static>,
    arena: &'a Arena,
) -> Option<&'a [vk::Rect2D]> {
    let is_dynamic =
        dynamic_states(info, arena).iter().any(|it| [State::SCISSOR, State::SCISSOR_WITH_COUNT].contains(it));
    Some(arena.all(arena.maybe(info.p_viewport_state)?.p_scissors))
        .filter(|all| !is_dynamic && !all.is_empty())
}

impl Output {
    pub fn new<'a>(call: &Call, arena: &Arena, libraries: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let Call::CreateGraphicsPipelines(call) = call else { return None };
        let info = arena.maybe(call.p_create_infos)?;
        let scissors = static_scissors(info, arena).map(<[_]>::to_vec);
        let mut own = Self { dynamic: dynamic_states(info, arena).to_vec(), scissors, ..Self::default() };
        if let Some(blend) = arena.maybe(info.p_color_blend_state) {
            let slots = arena.all(blend.p_attachments);
            own.fixed.put(State::COLOR_WRITE_MASK_EXT, slots.iter().map(|it| it.color_write_mask.as_raw()));
            own.fixed.put(
                State::COLOR_BLEND_ENABLE_EXT,
                slots.iter().map(|it| it.blend_enable | blend.logic_op_enable),
            );
            if let Some(writes) = arena.find::<vk::PipelineColorWriteCreateInfoEXT<'static>>(blend.p_next) {
                own.fixed.put(
                    State::COLOR_WRITE_ENABLE_EXT,
                    arena.all(writes.p_color_write_enables).iter().copied(),
                );
            }
        }
        if let Some(samples) = arena.maybe(info.p_multisample_state) {
            own.fixed.put(State::ALPHA_TO_COVERAGE_ENABLE_EXT, [samples.alpha_to_coverage_enable]);
        }
        if let Some(locations) = arena.find::<vk::RenderingAttachmentLocationInfoKHR<'static>>(info.p_next) {
            let all = arena.all(locations.p_color_attachment_locations).iter().enumerate();
            own.unused.extend(all.filter(|it| *it.1 == vk::ATTACHMENT_UNUSED).map(|it| it.0));
        }
        for library in libraries {
            own.fixed.take_missing(&library.fixed);
            own.dynamic.extend(&library.dynamic);
            own.unused.extend(&library.unused);
            own.scissors = own.scissors.or_else(|| library.scissors.clone());
        }
        Some(own)
    }
}

pub fn make_scissors_dynamic(call: &Call, arena: &mut Arena) {
    let Call::CreateGraphicsPipelines(call) = call else { return };
    let Some(info) = arena.maybe(call.p_create_infos).filter(|info| static_scissors(info, arena).is_some())
    else {
        return;
    };
    let states = [dynamic_states(info, arena), &[State::SCISSOR]].concat();
    let dynamic = vk::PipelineDynamicStateCreateInfo {
        dynamic_state_count: states.len() as u32,
        p_dynamic_states: arena.keep(states),
        ..Default::default()
    };
    let dynamic = arena.keep(vec![dynamic]);
    arena.all_mut(call.p_create_infos)[0].p_dynamic_state = dynamic;
}

/// That state in one command buffer.
#[derive(Default)]
pub struct BoundOutput {
    /// `None` for shader objects, whose states are all dynamic.
    pipeline: Option<Rc<Output>>,
    values: States,
    scissors: Vec<vk::Rect2D>,
    /// Whether the device may have other scissors than the next draw needs.
    pub are_scissors_stale: bool,
}

impl BoundOutput {
    fn static_scissors(&self) -> Option<&[vk::Rect2D]> {
        self.pipeline.as_ref()?.scissors.as_deref()
    }

    fn is_dynamic(&self, state: State) -> bool {
        self.pipeline.as_ref().is_none_or(|it| it.dynamic.contains(&state))
    }

    pub fn bind(&mut self, pipeline: Option<Rc<Output>>) {
        self.are_scissors_stale |= self.static_scissors().is_some();
        self.pipeline = pipeline;
        self.are_scissors_stale |= self.static_scissors().is_some();
    }

    /// Takes any command but a bind.
    pub fn follow(&mut self, call: &Call, arena: &Arena) {
        let (first, scissors) = match call {
            Call::CmdSetScissor(it) => (it.first_scissor as usize, arena.all(it.p_scissors)),
            Call::CmdSetScissorWithCount(it) => {
                self.scissors.clear();
                (0, arena.all(it.p_scissors))
            }
            _ => {
                self.values.set(call, arena, &FOLLOWED);
                return;
            }
        };
        self.scissors.resize(self.scissors.len().max(first + scissors.len()), vk::Rect2D::default());
        self.scissors[first..][..scissors.len()].copy_from_slice(scissors);
        self.are_scissors_stale |= self.static_scissors().is_some();
    }

    /// Those of the next draw. A pipeline that discards all its primitives may have none.
    pub fn scissors(&self) -> &[vk::Rect2D] {
        let is_dynamic = self.is_dynamic(State::SCISSOR) || self.is_dynamic(State::SCISSOR_WITH_COUNT);
        self.static_scissors().unwrap_or(if is_dynamic { &self.scissors } else { &[] })
    }

    /// The command that gives the next draw these scissors. It points to them.
    pub fn set_scissors(&self, scissors: &[vk::Rect2D], plan: &Plan) -> Call {
        let (scissor_count, p_scissors) = (scissors.len() as u32, scissors.as_ptr());
        if self.is_dynamic(State::SCISSOR_WITH_COUNT)
            && !plan.static_states.contains(&State::SCISSOR_WITH_COUNT)
        {
            Call::CmdSetScissorWithCount(cmd::CmdSetScissorWithCount { scissor_count, p_scissors })
        } else {
            Call::CmdSetScissor(cmd::CmdSetScissor { first_scissor: 0, scissor_count, p_scissors })
        }
    }

    fn word(&self, state: State, slot: u32) -> Option<u32> {
        let fixed = self.pipeline.as_ref().filter(|_| !self.is_dynamic(state));
        fixed.map_or(&self.values, |it| &it.fixed).words(state).get(slot as usize).copied()
    }

    /// Whether the next draw writes to a colour slot at all.
    pub fn writes(&self, slot: u32) -> bool {
        self.word(State::COLOR_WRITE_MASK_EXT, slot).is_some_and(|mask| mask != 0)
            && self.word(State::COLOR_WRITE_ENABLE_EXT, slot) != Some(vk::FALSE)
            && self.pipeline.as_ref().is_none_or(|it| !it.unused.contains(&(slot as usize)))
    }

    pub fn blends(&self, slot: u32) -> bool {
        self.word(State::COLOR_BLEND_ENABLE_EXT, slot) == Some(vk::TRUE)
    }

    pub fn has_alpha_to_coverage(&self) -> bool {
        self.word(State::ALPHA_TO_COVERAGE_ENABLE_EXT, 0) == Some(vk::TRUE)
    }
}
