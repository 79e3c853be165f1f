//! Makes a graphics pipeline in which some of the program's dynamic states are static.

use super::states::{EQUATION_WORDS, STENCIL_WORDS, States};
use crate::plan::Plan;
use crate::plan::stand_ins::SAMPLE_LOCATIONS;
use crate::play::device::Device;
use crate::{Error, Result};
use ash::vk::{self, DynamicState as State};
use pcreplay_calls::commands::CreateGraphicsPipelines;
use pcreplay_calls::{Arena, Call};
use std::ffi::c_void;

type Info = vk::GraphicsPipelineCreateInfo<'static>;
type ColourWrites = vk::PipelineColorWriteCreateInfoEXT<'static>;
type SampleLocations = vk::PipelineSampleLocationsStateCreateInfoEXT<'static>;
type BiasRepresentation = vk::DepthBiasRepresentationInfoEXT<'static>;

pub fn dynamic_states<'a>(info: &Info, arena: &'a Arena) -> &'a [State] {
    arena.maybe(info.p_dynamic_state).map_or(&[], |dynamic| arena.all(dynamic.p_dynamic_states))
}

/// The states that a creation's variants differ in, given those of its libraries. `None` if it can be made as it is.
pub fn static_states<'a>(
    call: &Call,
    arena: &Arena,
    plan: &Plan,
    of_libraries: impl Iterator<Item = &'a [State]>,
) -> Option<Vec<State>> {
    let Call::CreateGraphicsPipelines(call) = call else { return None };
    let info = arena.maybe(call.p_create_infos)?;
    let own: Vec<State> =
        dynamic_states(info, arena).iter().copied().filter(|it| plan.static_states.contains(it)).collect();
    let of_libraries: Vec<&[State]> = of_libraries.collect();
    let (blend, samples) = (arena.maybe(info.p_color_blend_state), arena.maybe(info.p_multisample_state));
    let has_foreign_structure = blend
        .is_some_and(|it| !plan.has("colorWriteEnable") && arena.find::<ColourWrites>(it.p_next).is_some())
        || samples.is_some_and(|it| {
            !plan.has(SAMPLE_LOCATIONS) && arena.find::<SampleLocations>(it.p_next).is_some()
        })
        || (arena.maybe(info.p_rasterization_state)).is_some_and(|it| {
            !plan.has("depthBiasControl") && arena.find::<BiasRepresentation>(it.p_next).is_some()
        });
    (has_foreign_structure || !own.is_empty() || !of_libraries.is_empty())
        .then(|| [own, of_libraries.concat()].concat())
}

/// A create info that is being changed.
struct Variant<'a> {
    device: &'a Device<'a>,
    arena: &'a mut Arena,
    info: Info,
    /// The states that become static.
    states: Vec<State>,
    values: &'a States,
}

/// Sets a member of one of the create info's parts, if its state has a value. A part whose states are all dynamic may be missing.
macro_rules! set {
    ($variant:expr, $part:ident: $($state:ident => |$it:ident, $word:ident| $change:expr),* $(,)?) => {$(
        if $variant.states.contains(&State::$state) {
            if $variant.info.$part.is_null() {
                $variant.info.$part = $variant.arena.keep(vec![Default::default()]);
            }
            if let Some(&$word) = $variant.values.words(State::$state).first() {
                let $it = $variant.arena.one_mut($variant.info.$part)?;
                $change;
            }
        }
    )*};
}

/// The same for a member of a structure in a part's chain. The structure is added unless the value is the `usual` one,
/// which needs no `feature`.
macro_rules! set_chained {
    ($variant:expr, $part:ident, $state:ident, $usual:expr, $feature:expr, |$it:ident: $ty:ty, $word:ident| $change:expr) => {
        set!($variant, $part: $state => |_part, $word| {
            let chain = _part.p_next;
            if let Some($it) = $variant.arena.find_mut::<$ty>(chain) {
                $change;
            } else if $word != $usual {
                $variant.require($feature)?;
                let mut $it = <$ty>::default();
                $it.p_next = chain as _;
                $change;
                let added = $variant.arena.keep_link($it, chain);
                $variant.arena.one_mut($variant.info.$part)?.p_next = added;
            }
        })
    };
}

pub fn create(
    device: &Device<'_>,
    call: &CreateGraphicsPipelines,
    arena: &mut Arena,
    values: &States,
) -> Result<vk::Pipeline> {
    let info = *arena.one(call.p_create_infos)?;
    let (states, mut dynamic): (Vec<State>, Vec<State>) =
        dynamic_states(&info, arena).iter().partition(|state| device.plan.static_states.contains(state));
    for (with_count, plain) in
        [(State::VIEWPORT_WITH_COUNT, State::VIEWPORT), (State::SCISSOR_WITH_COUNT, State::SCISSOR)]
    {
        dynamic.extend(states.contains(&with_count).then_some(plain));
    }
    let mut variant = Variant { device, arena, info, states, values };
    variant.set_geometry()?;
    variant.set_rasterization()?;
    variant.set_samples_and_depth()?;
    variant.set_blending()?;
    let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&dynamic);
    let info = vk::GraphicsPipelineCreateInfo { p_dynamic_state: &dynamic, ..variant.info };
    // SAFETY: the create info has been checked, and all that it points to is in the arena or is a local.
    let made = unsafe { device.raw.create_graphics_pipelines(call.pipeline_cache, &[info], None) };
    made.map(|all| all[0])
        .map_err(|(_, result)| Error::Refused { call: "vkCreateGraphicsPipelines".into(), result })
}

impl Variant<'_> {
    fn require(&self, feature: Option<&str>) -> Result<()> {
        let lacking = feature.filter(|feature| !self.device.plan.has(feature));
        lacking.map_or(Ok(()), |feature| Err(self.device.lacks(format!("the feature {feature}"))))
    }

    /// The value of a state that becomes static.
    fn words(&self, state: State) -> Vec<u32> {
        if self.states.contains(&state) { self.values.words(state).to_vec() } else { Vec::new() }
    }

    fn set_geometry(&mut self) -> Result<()> {
        let strides = self.words(State::VERTEX_INPUT_BINDING_STRIDE);
        if let Some(bindings) =
            self.arena.maybe(self.info.p_vertex_input_state).map(|it| it.p_vertex_binding_descriptions)
        {
            for binding in self.arena.all_mut(bindings) {
                binding.stride = strides.get(binding.binding as usize).copied().unwrap_or(binding.stride);
            }
        }
        set!(self, p_input_assembly_state:
            PRIMITIVE_TOPOLOGY => |it, word| it.topology = vk::PrimitiveTopology::from_raw(word as i32),
            PRIMITIVE_RESTART_ENABLE => |it, word| it.primitive_restart_enable = word,
        );
        set!(self, p_tessellation_state: PATCH_CONTROL_POINTS_EXT => |it, word| it.patch_control_points = word);
        set_chained!(
            self,
            p_tessellation_state,
            TESSELLATION_DOMAIN_ORIGIN_EXT,
            0,
            None,
            |it: vk::PipelineTessellationDomainOriginStateCreateInfo<'static>, word| {
                it.domain_origin = vk::TessellationDomainOrigin::from_raw(word as i32)
            }
        );
        set!(self, p_viewport_state:
            VIEWPORT_WITH_COUNT => |it, word| it.viewport_count = word,
            SCISSOR_WITH_COUNT => |it, word| it.scissor_count = word,
        );
        set_chained!(
            self,
            p_viewport_state,
            DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT,
            0,
            Some("depthClipControl"),
            |it: vk::PipelineViewportDepthClipControlCreateInfoEXT<'static>, word| it.negative_one_to_one =
                word
        );
        Ok(())
    }

    fn set_rasterization(&mut self) -> Result<()> {
        use vk::PipelineRasterizationLineStateCreateInfoKHR as Lines;
        set!(self, p_rasterization_state:
            CULL_MODE => |it, word| it.cull_mode = vk::CullModeFlags::from_raw(word),
            FRONT_FACE => |it, word| it.front_face = vk::FrontFace::from_raw(word as i32),
            RASTERIZER_DISCARD_ENABLE => |it, word| it.rasterizer_discard_enable = word,
            DEPTH_BIAS_ENABLE => |it, word| it.depth_bias_enable = word,
            DEPTH_CLAMP_ENABLE_EXT => |it, word| it.depth_clamp_enable = word,
            POLYGON_MODE_EXT => |it, word| it.polygon_mode = vk::PolygonMode::from_raw(word as i32),
        );
        let Some(&rasterization) = self.arena.maybe(self.info.p_rasterization_state) else { return Ok(()) };
        if !self.device.plan.has("depthBiasControl") {
            self.arena.one_mut(self.info.p_rasterization_state)?.p_next =
                self.arena.without::<BiasRepresentation>(rasterization.p_next);
        }
        set_chained!(
            self,
            p_rasterization_state,
            DEPTH_CLIP_ENABLE_EXT,
            u32::from(rasterization.depth_clamp_enable == 0),
            Some("depthClipEnable"),
            |it: vk::PipelineRasterizationDepthClipStateCreateInfoEXT<'static>, word| it.depth_clip_enable =
                word
        );
        set_chained!(
            self,
            p_rasterization_state,
            PROVOKING_VERTEX_MODE_EXT,
            0,
            Some("provokingVertexLast"),
            |it: vk::PipelineRasterizationProvokingVertexStateCreateInfoEXT<'static>, word| {
                it.provoking_vertex_mode = vk::ProvokingVertexModeEXT::from_raw(word as i32)
            }
        );
        // Programs set the states for lines just in case, and few devices have them all.
        let assembly = self.arena.maybe(self.info.p_input_assembly_state);
        let has_triangles = assembly.is_some_and(|it| matches!(it.topology.as_raw(), 3..=5));
        let has_own_primitives = self.arena.all(self.info.p_stages).len() > 2;
        if has_triangles && !has_own_primitives && rasterization.polygon_mode == vk::PolygonMode::FILL {
            return Ok(());
        }
        let mode = self.words(State::LINE_RASTERIZATION_MODE_EXT).first().copied().unwrap_or(0) as usize;
        let features = [None, Some("rectangularLines"), Some("bresenhamLines"), Some("smoothLines")];
        let stipples = [
            "stippledRectangularLines",
            "stippledRectangularLines",
            "stippledBresenhamLines",
            "stippledSmoothLines",
        ];
        let is_stippled = self.words(State::LINE_STIPPLE_ENABLE_EXT) == [vk::TRUE];
        if self
            .require(if is_stippled {
                stipples.get(mode).copied()
            } else {
                features.get(mode).copied().flatten()
            })
            .is_err()
        {
            self.device.caution("this device can't draw lines in the program's way, so they may look wrong");
            return Ok(());
        }
        set_chained!(
            self,
            p_rasterization_state,
            LINE_RASTERIZATION_MODE_EXT,
            0,
            None,
            |it: Lines<'static>, word| {
                it.line_rasterization_mode = vk::LineRasterizationModeKHR::from_raw(word as i32)
            }
        );
        set_chained!(
            self,
            p_rasterization_state,
            LINE_STIPPLE_ENABLE_EXT,
            0,
            None,
            |it: Lines<'static>, word| { it.stippled_line_enable = word }
        );
        Ok(())
    }

    fn set_samples_and_depth(&mut self) -> Result<()> {
        // There is a word for each 32 samples, and no image has more than 64.
        let mask: Vec<u32> = self.words(State::SAMPLE_MASK_EXT).into_iter().chain([!0; 2]).collect();
        let mask = self.arena.keep(mask);
        set!(self, p_multisample_state:
            RASTERIZATION_SAMPLES_EXT => |it, word| it.rasterization_samples = vk::SampleCountFlags::from_raw(word),
            SAMPLE_MASK_EXT => |it, _word| it.p_sample_mask = mask,
            ALPHA_TO_COVERAGE_ENABLE_EXT => |it, word| it.alpha_to_coverage_enable = word,
            ALPHA_TO_ONE_ENABLE_EXT => |it, word| it.alpha_to_one_enable = word,
        );
        set_chained!(
            self,
            p_multisample_state,
            SAMPLE_LOCATIONS_ENABLE_EXT,
            0,
            Some(SAMPLE_LOCATIONS),
            |it: SampleLocations, word| it.sample_locations_enable = word
        );
        if let Some(chain) = self.arena.maybe(self.info.p_multisample_state).map(|it| it.p_next)
            && !self.device.plan.has(SAMPLE_LOCATIONS)
        {
            self.arena.one_mut(self.info.p_multisample_state)?.p_next =
                self.arena.without::<SampleLocations>(chain);
        }
        let operations = self.words(State::STENCIL_OP);
        set!(self, p_depth_stencil_state:
            DEPTH_TEST_ENABLE => |it, word| it.depth_test_enable = word,
            DEPTH_WRITE_ENABLE => |it, word| it.depth_write_enable = word,
            DEPTH_COMPARE_OP => |it, word| it.depth_compare_op = vk::CompareOp::from_raw(word as i32),
            DEPTH_BOUNDS_TEST_ENABLE => |it, word| it.depth_bounds_test_enable = word,
            STENCIL_TEST_ENABLE => |it, word| it.stencil_test_enable = word,
            STENCIL_OP => |it, _word| {
                let faces = [&mut it.front, &mut it.back].into_iter();
                for (face, &[fail, pass, depth_fail, compare]) in faces.zip(operations.as_chunks::<STENCIL_WORDS>().0) {
                    [face.fail_op, face.pass_op, face.depth_fail_op] = [fail, pass, depth_fail].map(|it| vk::StencilOp::from_raw(it as i32));
                    face.compare_op = vk::CompareOp::from_raw(compare as i32);
                }
            },
        );
        Ok(())
    }

    fn set_blending(&mut self) -> Result<()> {
        set!(self, p_color_blend_state:
            LOGIC_OP_ENABLE_EXT => |it, word| it.logic_op_enable = word,
            LOGIC_OP_EXT => |it, word| it.logic_op = vk::LogicOp::from_raw(word as i32),
        );
        let Some(&blend) = self.arena.maybe(self.info.p_color_blend_state) else { return Ok(()) };
        let [enables, equations, masks, mut writes] = [
            State::COLOR_BLEND_ENABLE_EXT,
            State::COLOR_BLEND_EQUATION_EXT,
            State::COLOR_WRITE_MASK_EXT,
            State::COLOR_WRITE_ENABLE_EXT,
        ]
        .map(|state| self.words(state));
        let mut chain: *const c_void = blend.p_next;
        if !self.device.plan.has("colorWriteEnable") {
            let fixed = self.arena.find::<ColourWrites>(chain).filter(|_| writes.is_empty());
            writes.extend(fixed.map_or(&[][..], |it| self.arena.all(it.p_color_write_enables)));
            chain = self.arena.without::<ColourWrites>(chain);
        }
        // The attachments and their count may be missing where all that they hold is dynamic.
        let formats = self.arena.find::<vk::PipelineRenderingCreateInfo<'static>>(self.info.p_next);
        let mut attachments = self.arena.all(blend.p_attachments).to_vec();
        if attachments.is_empty() {
            let stated = formats.map_or(blend.attachment_count, |it| it.color_attachment_count) as usize;
            attachments
                .resize(if stated > 0 { stated.min(masks.len()) } else { masks.len() }, Default::default());
        }
        for (slot, it) in attachments.iter_mut().enumerate() {
            it.blend_enable = enables.get(slot).copied().unwrap_or(it.blend_enable);
            it.color_write_mask = match writes.get(slot) {
                Some(&vk::FALSE) => vk::ColorComponentFlags::empty(),
                _ => masks
                    .get(slot)
                    .map_or(it.color_write_mask, |&mask| vk::ColorComponentFlags::from_raw(mask)),
            };
            if let Some(&words) = equations.as_chunks::<EQUATION_WORDS>().0.get(slot) {
                [
                    it.src_color_blend_factor,
                    it.dst_color_blend_factor,
                    it.src_alpha_blend_factor,
                    it.dst_alpha_blend_factor,
                ] = [0, 1, 3, 4].map(|at| vk::BlendFactor::from_raw(words[at] as i32));
                [it.color_blend_op, it.alpha_blend_op] =
                    [2, 5].map(|at| vk::BlendOp::from_raw(words[at] as i32));
            }
        }
        let (count, attachments) = (attachments.len() as u32, self.arena.keep(attachments));
        let blend = self.arena.one_mut(self.info.p_color_blend_state)?;
        (blend.p_next, blend.attachment_count, blend.p_attachments) = (chain, count, attachments);
        Ok(())
    }
}
