//! Chooses the extensions and features to turn on, and finds those that the frames use and the device lacks.

use super::stand_ins::{HOST_IMAGE_COPY, has_stand_in};
use crate::Result;
use crate::survey::Usage;
use crate::survey::features::is_followed;
use ash::vk;
use pcreplay_calls::{Capability, DeviceSetup, FeatureSet, core_version, is_left_off, promoted_to_1_4};
use pcreplay_replayer::logical_device::{Abilities, Request};
use pcreplay_replayer::{Gpu, Vulkan};
use std::collections::BTreeSet;

/// Extensions that Vulkan 1.2 turned into features. Each stands for the other.
const IMPLIED: [(&str, &str); 7] = [
    ("VK_KHR_shader_draw_parameters", "shaderDrawParameters"),
    ("VK_KHR_draw_indirect_count", "drawIndirectCount"),
    ("VK_KHR_sampler_mirror_clamp_to_edge", "samplerMirrorClampToEdge"),
    ("VK_EXT_descriptor_indexing", "descriptorIndexing"),
    ("VK_EXT_sampler_filter_minmax", "samplerFilterMinmax"),
    ("VK_EXT_shader_viewport_index_layer", "shaderOutputViewportIndex"),
    ("VK_EXT_shader_viewport_index_layer", "shaderOutputLayer"),
];

pub struct Choice {
    /// What the program had, and what replay has.
    pub recorded: Abilities,
    pub enabled: Abilities,
    pub request: Request,
    pub fills_null_descriptors: bool,
    pub lacks: BTreeSet<String>,
}

impl Choice {
    pub fn new(vulkan: &Vulkan, gpu: &Gpu, usage: &Usage) -> Result<Self> {
        let (recorded, offered) = (recorded(usage), Request::offered_extensions(vulkan, gpu)?);
        let is_usable =
            |name: &&str| offered.contains(*name) && !is_left_off(name) && *name != HOST_IMAGE_COPY;
        let extensions =
            recorded.extensions.iter().map(String::as_str).filter(is_usable).map(String::from).collect();
        let mut enabled =
            Abilities { minor: vk::api_version_minor(gpu.api_version), extensions, ..Abilities::default() };

        let mut lacks = BTreeSet::new();
        for providers in
            usage.needs.iter().map(|need| need.providers()).filter(|providers| recorded.meets(providers))
        {
            match (providers.extensions.iter().copied().find(is_usable), providers.extensions) {
                _ if enabled.meets(providers) => {}
                (Some(name), _) => drop(enabled.extensions.insert(name.into())),
                (None, names) if names.iter().any(|name| has_stand_in(name)) => {}
                (None, names) => drop(lacks.insert(match names.iter().find(|name| recorded.has(name)) {
                    Some(name) => name.to_string(),
                    None => format!("Vulkan 1.{}", providers.minor.unwrap_or_default()),
                })),
            }
        }
        let request = Request::new(vulkan, gpu, enabled.extensions.clone(), |name| recorded.has(name));
        enabled.features =
            request.enabled().features.iter().cloned().chain(implied_features(&enabled.extensions)).collect();
        let used = &usage.features.names;
        let has_sets_alone = !used.contains("descriptorHeap") && !used.contains("descriptorBuffer");
        let fills_null_descriptors =
            used.contains("nullDescriptor") && !enabled.has("nullDescriptor") && has_sets_alone;
        let is_replaced = |name: &str| {
            !is_extension(name) && has_stand_in(name) || name == "nullDescriptor" && has_sets_alone
        };
        let used = used.iter().copied().chain(sole_features(usage, &enabled));
        let missing = used.filter(|name| recorded.has(name) && !enabled.has(name) && !is_replaced(name));
        let features: Vec<_> = missing.filter(|name| !is_in_any_of(name, &lacks)).collect();
        lacks.extend(features.iter().map(|name| {
            let extension = if is_extension(name) { Some(*name) } else { sole_extension(name) };
            let extension = extension.filter(|extension| !offered.contains(*extension));
            extension.map_or_else(|| format!("the feature {name}"), String::from)
        }));
        Ok(Self { recorded, enabled, request, fills_null_descriptors, lacks })
    }
}

fn implied_features(extensions: &BTreeSet<String>) -> impl Iterator<Item = String> {
    IMPLIED
        .iter()
        .filter(|(extension, _)| extensions.contains(*extension))
        .map(|(_, feature)| feature.to_string())
}

/// The features of those extensions in use that have only one, and are of no use without it.
fn sole_features(usage: &Usage, enabled: &Abilities) -> impl Iterator<Item = &'static str> {
    let needed = usage.needs.iter().map(|need| need.providers());
    let used = needed.filter(|it| it.minor.is_none_or(|minor| minor > 3) && enabled.meets(it));
    let sets = used.filter_map(|used| {
        FeatureSet::all()
            .iter()
            .find(|set| used.extensions == set.providers.extensions && set.names.len() == 1)
    });
    sets.map(|set| set.names[0])
}

fn is_extension(name: &str) -> bool {
    name.starts_with("VK_")
}

/// The extension that has a feature, if no version of Vulkan does.
fn sole_extension(feature: &str) -> Option<&'static str> {
    let mut sets = FeatureSet::all().iter().filter(|set| set.names.contains(&feature));
    sets.clone()
        .all(|set| set.providers.minor.is_none())
        .then(|| sets.next()?.providers.extensions.first().copied())?
}

/// The extensions and features that the program turned on and replay can't. What replay stands in for is left out, and
/// so is a feature whose extension is named.
pub fn dropped(setup: &DeviceSetup, recorded: &Abilities, enabled: &Abilities) -> Vec<String> {
    let is_there =
        |name: &str| enabled.has(name) || core_version(name).is_some_and(|minor| minor <= enabled.minor);
    let absent: BTreeSet<String> =
        recorded.extensions.iter().filter(|name| !is_there(name)).cloned().collect();
    let is_named =
        |name: &&String| setup.extensions.contains(name) && !is_left_off(name) && !has_stand_in(name);
    let features = recorded
        .features
        .iter()
        .filter(|name| !enabled.has(name) && !has_stand_in(name) && !is_in_any_of(name, &absent));
    // Frames that use one of these are refused without it.
    let features = features.filter(|name| !is_followed(name));
    let features =
        features.filter(|name| !Capability::all().iter().any(|it| it.features.contains(&name.as_str())));
    absent.iter().filter(is_named).chain(features).cloned().collect()
}

/// Whether a feature comes with one of those extensions.
fn is_in_any_of(feature: &str, extensions: &BTreeSet<String>) -> bool {
    let sets = FeatureSet::all().iter().filter(|set| set.names.contains(&feature));
    sets.flat_map(|set| set.providers.extensions).any(|&name| extensions.contains(name))
}

/// All that the program was free to use.
fn recorded(usage: &Usage) -> Abilities {
    let setup = &usage.setup;
    let promoted = promoted_to_1_4().iter().filter(|_| setup.minor >= 4).map(|name| name.to_string());
    let extensions: BTreeSet<_> = setup.extensions.iter().cloned().chain(promoted).collect();
    // On some devices these rule out robust buffer access, so they stay on only if they are used.
    let is_idle = |name: &str| name.ends_with("UpdateAfterBind") && !usage.features.names.contains(name);
    let used = setup.features.iter().filter(|name| !is_idle(name)).cloned();
    let features = used.chain(implied_features(&extensions)).collect();
    Abilities { minor: setup.minor, extensions, features }
}
