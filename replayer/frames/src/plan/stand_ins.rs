//! What replay can do with core Vulkan where the device lacks an extension.

use ash::vk::DynamicState as State;
use pcreplay_calls::dynamic_state_feature;
use pcreplay_replayer::logical_device::Abilities;

pub const PUSH_DESCRIPTOR: &str = "VK_KHR_push_descriptor";
pub const HOST_IMAGE_COPY: &str = "VK_EXT_host_image_copy";
pub const SAMPLE_LOCATIONS: &str = "VK_EXT_sample_locations";
pub const MAINTENANCE_10: &str = "VK_KHR_maintenance10";

/// Each extension that the frames can do without, with its features. The survey names the last two as features where
/// they make a difference.
const EXTENSIONS: [(&str, &[&str]); 10] = [
    (PUSH_DESCRIPTOR, &["pushDescriptor"]),
    (HOST_IMAGE_COPY, &["hostImageCopy"]),
    ("VK_EXT_multi_draw", &["multiDraw"]),
    ("VK_EXT_color_write_enable", &["colorWriteEnable"]),
    ("VK_EXT_extended_dynamic_state", &["extendedDynamicState"]),
    ("VK_EXT_extended_dynamic_state2", &["extendedDynamicState2"]),
    ("VK_EXT_extended_dynamic_state3", &[]),
    ("VK_EXT_depth_bias_control", &["depthBiasControl"]),
    (SAMPLE_LOCATIONS, &[]),
    (MAINTENANCE_10, &["maintenance10"]),
];

const FIRST_EXTENSION: [State; 12] = [
    State::CULL_MODE,
    State::FRONT_FACE,
    State::PRIMITIVE_TOPOLOGY,
    State::VIEWPORT_WITH_COUNT,
    State::SCISSOR_WITH_COUNT,
    State::VERTEX_INPUT_BINDING_STRIDE,
    State::DEPTH_TEST_ENABLE,
    State::DEPTH_WRITE_ENABLE,
    State::DEPTH_COMPARE_OP,
    State::DEPTH_BOUNDS_TEST_ENABLE,
    State::STENCIL_TEST_ENABLE,
    State::STENCIL_OP,
];

const SECOND_EXTENSION: [State; 3] =
    [State::RASTERIZER_DISCARD_ENABLE, State::DEPTH_BIAS_ENABLE, State::PRIMITIVE_RESTART_ENABLE];

const WITH_OWN_FEATURES: [State; 19] = [
    State::LOGIC_OP_EXT,
    State::PATCH_CONTROL_POINTS_EXT,
    State::TESSELLATION_DOMAIN_ORIGIN_EXT,
    State::DEPTH_CLAMP_ENABLE_EXT,
    State::POLYGON_MODE_EXT,
    State::RASTERIZATION_SAMPLES_EXT,
    State::SAMPLE_MASK_EXT,
    State::ALPHA_TO_COVERAGE_ENABLE_EXT,
    State::ALPHA_TO_ONE_ENABLE_EXT,
    State::LOGIC_OP_ENABLE_EXT,
    State::COLOR_BLEND_ENABLE_EXT,
    State::COLOR_BLEND_EQUATION_EXT,
    State::COLOR_WRITE_MASK_EXT,
    State::DEPTH_CLIP_ENABLE_EXT,
    State::SAMPLE_LOCATIONS_ENABLE_EXT,
    State::PROVOKING_VERTEX_MODE_EXT,
    State::LINE_RASTERIZATION_MODE_EXT,
    State::LINE_STIPPLE_ENABLE_EXT,
    State::DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT,
];

/// Whether replay can do without the extension or feature of that name.
pub fn has_stand_in(name: &str) -> bool {
    EXTENSIONS.iter().any(|(extension, features)| *extension == name || features.contains(&name))
        || WITH_OWN_FEATURES.into_iter().any(|state| dynamic_state_feature(state) == Some(name))
}

/// The states that the program could set by a command, and replay can't. It makes a pipeline for each combination of their values.
pub fn static_states(recorded: &Abilities, enabled: &Abilities) -> Vec<State> {
    if enabled.has("shaderObject") {
        return Vec::new();
    }
    let is_lost = |name: &str| recorded.has(name) && !enabled.has(name);
    let mut states = Vec::from(WITH_OWN_FEATURES);
    states.retain(|&state| dynamic_state_feature(state).is_some_and(is_lost));
    for (feature, own) in
        [("extendedDynamicState", &FIRST_EXTENSION[..]), ("extendedDynamicState2", &SECOND_EXTENSION)]
    {
        let has_them = |abilities: &Abilities| abilities.minor >= 3 || abilities.has(feature);
        states.extend(own.iter().filter(|_| has_them(recorded) && !has_them(enabled)));
    }
    // A colour write is turned off through its mask.
    if is_lost("colorWriteEnable") {
        states.extend([State::COLOR_WRITE_ENABLE_EXT, State::COLOR_WRITE_MASK_EXT]);
    }
    states.extend(is_lost(SAMPLE_LOCATIONS).then_some(State::SAMPLE_LOCATIONS_EXT));
    states
}
