//! The values that commands have given to states which are static on this device.

use ash::vk::{self, DynamicState as State};
use pcreplay_calls::{Arena, Call};
use std::collections::BTreeMap;

/// More colour attachments or vertex bindings than any device has.
const SLOTS: usize = 64;
pub const EQUATION_WORDS: usize = 6;
pub const STENCIL_WORDS: usize = 4;

/// Each value is a list of words. A state that has one for each attachment, binding or face has them one after another.
#[derive(Clone, Default)]
pub struct States(BTreeMap<State, Vec<u32>>);

impl States {
    pub fn words(&self, state: State) -> &[u32] {
        self.0.get(&state).map_or(&[], |words| words)
    }

    pub fn put(&mut self, state: State, words: impl IntoIterator<Item = u32>) {
        self.0.insert(state, words.into_iter().collect());
    }

    /// Takes the values of `other` for the states that it has none for.
    pub fn take_missing(&mut self, other: &Self) {
        other.0.iter().for_each(|(&state, words)| _ = self.0.entry(state).or_insert_with(|| words.clone()));
    }

    /// What tells one variant of a pipeline with these `states` from the others.
    pub fn key(&self, states: &[State]) -> Vec<u32> {
        let values = states.iter().map(|&state| self.words(state));
        values.flat_map(|words| words.iter().copied().chain([words.len() as u32])).collect()
    }

    /// Takes the value that a call sets, if that is one of the `static_states`.
    pub fn set(&mut self, call: &Call, arena: &Arena, static_states: &[State]) -> bool {
        let Some((state, starts, words)) = value_of(call, arena).filter(|it| static_states.contains(&it.0))
        else {
            return false;
        };
        let all = self.0.entry(state).or_default();
        for start in starts.into_iter().filter(|&start| start < SLOTS * EQUATION_WORDS) {
            all.resize(all.len().max(start + words.len()), 0);
            all[start..][..words.len()].copy_from_slice(&words);
        }
        true
    }
}

/// The state that a call sets, the places among its words that the call writes to, and what it writes.
fn value_of(call: &Call, arena: &Arena) -> Option<(State, Vec<usize>, Vec<u32>)> {
    let one = |state: State, word: u32| (state, vec![0], vec![word]);
    let named = |state: State, value: i32| one(state, value as u32);
    Some(match call {
        Call::CmdSetCullMode(it) => one(State::CULL_MODE, it.cull_mode.as_raw()),
        Call::CmdSetFrontFace(it) => named(State::FRONT_FACE, it.front_face.as_raw()),
        Call::CmdSetPrimitiveTopology(it) => named(State::PRIMITIVE_TOPOLOGY, it.primitive_topology.as_raw()),
        Call::CmdSetViewportWithCount(it) => one(State::VIEWPORT_WITH_COUNT, it.viewport_count),
        Call::CmdSetScissorWithCount(it) => one(State::SCISSOR_WITH_COUNT, it.scissor_count),
        Call::CmdSetDepthTestEnable(it) => one(State::DEPTH_TEST_ENABLE, it.depth_test_enable),
        Call::CmdSetDepthWriteEnable(it) => one(State::DEPTH_WRITE_ENABLE, it.depth_write_enable),
        Call::CmdSetDepthCompareOp(it) => named(State::DEPTH_COMPARE_OP, it.depth_compare_op.as_raw()),
        Call::CmdSetDepthBoundsTestEnable(it) => {
            one(State::DEPTH_BOUNDS_TEST_ENABLE, it.depth_bounds_test_enable)
        }
        Call::CmdSetStencilTestEnable(it) => one(State::STENCIL_TEST_ENABLE, it.stencil_test_enable),
        Call::CmdSetRasterizerDiscardEnable(it) => {
            one(State::RASTERIZER_DISCARD_ENABLE, it.rasterizer_discard_enable)
        }
        Call::CmdSetDepthBiasEnable(it) => one(State::DEPTH_BIAS_ENABLE, it.depth_bias_enable),
        Call::CmdSetPrimitiveRestartEnable(it) => {
            one(State::PRIMITIVE_RESTART_ENABLE, it.primitive_restart_enable)
        }
        Call::CmdSetLogicOpEXT(it) => named(State::LOGIC_OP_EXT, it.logic_op.as_raw()),
        Call::CmdSetPatchControlPointsEXT(it) => {
            one(State::PATCH_CONTROL_POINTS_EXT, it.patch_control_points)
        }
        Call::CmdSetTessellationDomainOriginEXT(it) => {
            named(State::TESSELLATION_DOMAIN_ORIGIN_EXT, it.domain_origin.as_raw())
        }
        Call::CmdSetDepthClampEnableEXT(it) => one(State::DEPTH_CLAMP_ENABLE_EXT, it.depth_clamp_enable),
        Call::CmdSetPolygonModeEXT(it) => named(State::POLYGON_MODE_EXT, it.polygon_mode.as_raw()),
        Call::CmdSetRasterizationSamplesEXT(it) => {
            one(State::RASTERIZATION_SAMPLES_EXT, it.rasterization_samples.as_raw())
        }
        Call::CmdSetAlphaToCoverageEnableEXT(it) => {
            one(State::ALPHA_TO_COVERAGE_ENABLE_EXT, it.alpha_to_coverage_enable)
        }
        Call::CmdSetAlphaToOneEnableEXT(it) => one(State::ALPHA_TO_ONE_ENABLE_EXT, it.alpha_to_one_enable),
        Call::CmdSetLogicOpEnableEXT(it) => one(State::LOGIC_OP_ENABLE_EXT, it.logic_op_enable),
        Call::CmdSetDepthClipEnableEXT(it) => one(State::DEPTH_CLIP_ENABLE_EXT, it.depth_clip_enable),
        Call::CmdSetProvokingVertexModeEXT(it) => {
            named(State::PROVOKING_VERTEX_MODE_EXT, it.provoking_vertex_mode.as_raw())
        }
        Call::CmdSetLineRasterizationModeEXT(it) => {
            named(State::LINE_RASTERIZATION_MODE_EXT, it.line_rasterization_mode.as_raw())
        }
        Call::CmdSetLineStippleEnableEXT(it) => one(State::LINE_STIPPLE_ENABLE_EXT, it.stippled_line_enable),
        Call::CmdSetDepthClipNegativeOneToOneEXT(it) => {
            one(State::DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT, it.negative_one_to_one)
        }
        Call::CmdSetSampleLocationsEnableEXT(it) => {
            one(State::SAMPLE_LOCATIONS_ENABLE_EXT, it.sample_locations_enable)
        }
        Call::CmdSetSampleLocationsEXT(_) => one(State::SAMPLE_LOCATIONS_EXT, 0),
        Call::CmdSetSampleMaskEXT(it) => {
            (State::SAMPLE_MASK_EXT, vec![0], arena.all(it.p_sample_mask).to_vec())
        }
        Call::CmdSetColorWriteEnableEXT(it) => {
            (State::COLOR_WRITE_ENABLE_EXT, vec![0], arena.all(it.p_color_write_enables).to_vec())
        }
        Call::CmdSetColorBlendEnableEXT(it) => {
            let enables = arena.all(it.p_color_blend_enables).to_vec();
            (State::COLOR_BLEND_ENABLE_EXT, vec![it.first_attachment as usize], enables)
        }
        Call::CmdSetColorWriteMaskEXT(it) => {
            let masks = arena.all(it.p_color_write_masks).iter().map(|mask| mask.as_raw());
            (State::COLOR_WRITE_MASK_EXT, vec![it.first_attachment as usize], masks.collect())
        }
        Call::CmdSetColorBlendEquationEXT(it) => {
            let words = arena.all(it.p_color_blend_equations).iter().flat_map(|it| {
                let colour = [
                    it.src_color_blend_factor.as_raw(),
                    it.dst_color_blend_factor.as_raw(),
                    it.color_blend_op.as_raw(),
                ];
                let alpha = [
                    it.src_alpha_blend_factor.as_raw(),
                    it.dst_alpha_blend_factor.as_raw(),
                    it.alpha_blend_op.as_raw(),
                ];
                colour.into_iter().chain(alpha).map(i32::cast_unsigned)
            });
            (
                State::COLOR_BLEND_EQUATION_EXT,
                vec![it.first_attachment as usize * EQUATION_WORDS],
                words.collect(),
            )
        }
        Call::CmdSetStencilOp(it) => {
            let faces = [(0, vk::StencilFaceFlags::FRONT), (STENCIL_WORDS, vk::StencilFaceFlags::BACK)];
            let starts = faces.into_iter().filter(|face| it.face_mask.contains(face.1)).map(|face| face.0);
            let words =
                [it.fail_op.as_raw(), it.pass_op.as_raw(), it.depth_fail_op.as_raw(), it.compare_op.as_raw()];
            (State::STENCIL_OP, starts.collect(), words.map(i32::cast_unsigned).to_vec())
        }
        Call::CmdBindVertexBuffers2(it) => {
            let strides = arena.all(it.p_strides).iter().map(|&stride| stride as u32);
            (State::VERTEX_INPUT_BINDING_STRIDE, vec![it.first_binding as usize], strides.collect())
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::stand_ins::{SAMPLE_LOCATIONS, static_states};
    use pcreplay_replayer::logical_device::Abilities;
    use std::collections::BTreeSet;

    #[test]
    fn each_state_that_can_become_static_has_its_command() {
        macro_rules! zeroed {
            ($($name:ident)*) => {
                // SAFETY: the arguments are numbers and pointers, and the arena finds nothing behind a null one.
                [$(Call::$name(unsafe { std::mem::zeroed() })),*]
            };
        }
        let calls = zeroed!(
            CmdSetCullMode CmdSetFrontFace CmdSetPrimitiveTopology
            CmdSetViewportWithCount CmdSetScissorWithCount CmdSetDepthTestEnable
            CmdSetDepthWriteEnable CmdSetDepthCompareOp CmdSetDepthBoundsTestEnable
            CmdSetStencilTestEnable CmdSetRasterizerDiscardEnable CmdSetDepthBiasEnable
            CmdSetPrimitiveRestartEnable CmdSetLogicOpEXT CmdSetPatchControlPointsEXT
            CmdSetTessellationDomainOriginEXT CmdSetDepthClampEnableEXT CmdSetPolygonModeEXT
            CmdSetRasterizationSamplesEXT CmdSetAlphaToCoverageEnableEXT CmdSetAlphaToOneEnableEXT
            CmdSetLogicOpEnableEXT CmdSetDepthClipEnableEXT CmdSetProvokingVertexModeEXT
            CmdSetLineRasterizationModeEXT CmdSetLineStippleEnableEXT CmdSetDepthClipNegativeOneToOneEXT
            CmdSetSampleLocationsEnableEXT CmdSetSampleLocationsEXT CmdSetSampleMaskEXT
            CmdSetColorWriteEnableEXT CmdSetColorBlendEnableEXT CmdSetColorWriteMaskEXT
            CmdSetColorBlendEquationEXT CmdSetStencilOp CmdBindVertexBuffers2
        );
        let names =
            pcreplay_calls::FeatureSet::all().iter().flat_map(|set| set.names).chain([&SAMPLE_LOCATIONS]);
        let everything = Abilities {
            minor: 3,
            features: names.map(|name| name.to_string()).collect(),
            ..Abilities::default()
        };
        let set: BTreeSet<State> =
            calls.iter().map(|call| value_of(call, &Arena::default()).unwrap().0).collect();
        assert_eq!(set, static_states(&everything, &Abilities::default()).into_iter().collect());
        assert_eq!(set.len(), calls.len());
    }
}
