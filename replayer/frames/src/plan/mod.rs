//! Fits what a trace uses to the device at hand, or names what that lacks.

pub mod adapt;
pub mod descriptor_memory;

use crate::error::list;
use crate::survey::{ImageKind, Usage};
use crate::{Error, Result};
use adapt::Adapter;
use ash::vk;
use descriptor_memory::{BufferPlan, HeapPlan};
use foldhash::HashMap;
use pcreplay_calls::{Capability, DeviceSetup, FeatureSet, Id, core_version, is_left_off, promoted_to_1_4};
use pcreplay_replayer::logical_device::{Abilities, LogicalDevice, Request};
use pcreplay_replayer::{Gpu, Vulkan};
use std::collections::{BTreeMap, BTreeSet};

pub const PUSH_DESCRIPTOR: &str = "VK_KHR_push_descriptor";
const HOST_IMAGE_COPY: &str = "VK_EXT_host_image_copy";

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

/// How to make a device for one of the trace's.
pub struct Plan {
    pub request: Request,
    pub family: u32,
    pub adapter: Adapter,
    /// The push-constant offsets at which shaders may read buffer addresses.
    pub address_offsets: Vec<u32>,
    /// Whether they may also read addresses from buffers.
    pub loads_addresses: bool,
    /// Whether misaligned descriptors get shifted copies of their buffers.
    pub shifts_buffers: bool,
    /// Whether a uniform buffer, and so an address, may lie anywhere in push data.
    pub maps_push_data: bool,
    pub heaps: Option<HeapPlan>,
    pub descriptor_buffers: Option<BufferPlan>,
    /// For each allocation, the end of each part that needs memory, by its start.
    pub memory_parts: HashMap<Id, BTreeMap<u64, u64>>,
    /// Why the pictures may not be the program's, though nothing stops the trace from running.
    pub cautions: Vec<String>,
    /// For some images, the batch before which draws to them make no difference.
    pub last_wipes: HashMap<Id, u64>,
}

impl Plan {
    pub fn new(vulkan: &Vulkan, gpu: &Gpu, usage: Usage) -> Result<Self> {
        let (recorded, offered) = (recorded(&usage), Request::offered_extensions(vulkan, gpu)?);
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
                // Replay stands in for these.
                (None, [PUSH_DESCRIPTOR | HOST_IMAGE_COPY]) => {}
                (None, names) => drop(lacks.insert(match names.iter().find(|name| recorded.has(name)) {
                    Some(name) => name.to_string(),
                    None => format!("Vulkan 1.{}", providers.minor.unwrap_or_default()),
                })),
            }
        }
        let request = Request::new(vulkan, gpu, enabled.extensions.clone(), |name| recorded.has(name));
        enabled.features =
            request.enabled().features.iter().cloned().chain(implied_features(&enabled.extensions)).collect();
        let used = usage.features.names.iter().copied().chain(sole_features(&usage, &enabled));
        let missing = used.filter(|name| recorded.has(name) && !enabled.has(name));
        let features: Vec<_> = missing.filter(|name| !is_in_any_of(name, &lacks)).collect();
        lacks.extend(features.iter().map(|name| {
            let extension = sole_extension(name).filter(|extension| !offered.contains(*extension));
            extension.map_or_else(|| format!("the feature {name}"), String::from)
        }));
        for &number in &usage.shaders.capabilities {
            let is_meant = |it: &&Capability| {
                it.name.parse().is_ok_and(|named: spirv::Capability| named as u32 == number)
            };
            let entries = || Capability::all().iter().filter(is_meant);
            let lacking =
                entries().find(|it| recorded.allows(it)).filter(|_| !entries().any(|it| enabled.allows(it)));
            lacks.extend(lacking.map(|it| format!("the shader capability {}", it.name)));
        }

        let limits = &gpu.properties.limits;
        lacks.extend(usage.limits.lacks(limits));
        let mut adapter = Adapter::new(&enabled);
        adapter.formats = fit_formats(vulkan, gpu, &usage, &adapter, &mut lacks);
        let heaps = HeapPlan::new(vulkan, gpu, &usage, &enabled, &mut lacks);
        let descriptor_buffers = BufferPlan::new(vulkan, gpu, &usage, &enabled, &mut lacks);
        let family = LogicalDevice::queue_family(vulkan, gpu);
        lacks.extend(family.is_none().then(|| LogicalDevice::QUEUE.into()));
        let Some(family) = family.filter(|_| lacks.is_empty()) else {
            return Err(Error::Lacks { device: gpu.name.clone(), what: lacks.into_iter().collect() });
        };
        let (device, mut cautions) = (&gpu.name, Vec::new());
        if let exceeded @ [_, ..] = &usage.limits.exceeded_limits(&usage.shaders, limits)[..] {
            cautions.push(format!(
                "the frames go past {device}'s {}, so they may look wrong",
                exceeded.join(" and ")
            ));
        }
        if let dropped @ [_, ..] = &dropped(&usage.setup, &recorded, &enabled)[..] {
            cautions.push(format!(
                "the program turned on what {device} lacks, and replay goes without: {}",
                list(dropped)
            ));
        }
        let mapped = &usage.descriptor_memory;
        Ok(Self {
            request,
            family,
            adapter,
            address_offsets: usage.shaders.address_offsets.union(&mapped.address_offsets).copied().collect(),
            loads_addresses: usage.shaders.loads_addresses || mapped.loads_addresses,
            maps_push_data: mapped.maps_push_data,
            heaps,
            descriptor_buffers,
            memory_parts: usage.placements.parts,
            cautions,
            shifts_buffers: usage.limits.shifts_buffers(&usage.shaders, limits),
            last_wipes: usage.overdraw.finish(usage.shaders.stores_in_draws),
        })
    }

    /// Whether the device is created with the extension or feature of that name.
    pub fn has(&self, name: &str) -> bool {
        self.request.enabled().has(name)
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
    sets.map(|set| set.names[0]).filter(|&name| name != "hostImageCopy")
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
fn dropped(setup: &DeviceSetup, recorded: &Abilities, enabled: &Abilities) -> Vec<String> {
    let is_there =
        |name: &str| enabled.has(name) || core_version(name).is_some_and(|minor| minor <= enabled.minor);
    let absent: BTreeSet<String> =
        recorded.extensions.iter().filter(|name| !is_there(name)).cloned().collect();
    let is_named = |name: &&String| {
        setup.extensions.contains(name)
            && !is_left_off(name)
            && ![PUSH_DESCRIPTOR, HOST_IMAGE_COPY].contains(&name.as_str())
    };
    let features = recorded.features.iter().filter(|name| !enabled.has(name) && !is_in_any_of(name, &absent));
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

/// Pairs each format that the device can't use as the trace does with one that it can.
fn fit_formats(
    vulkan: &Vulkan,
    gpu: &Gpu,
    usage: &Usage,
    adapter: &Adapter,
    lacks: &mut BTreeSet<String>,
) -> Vec<(vk::Format, vk::Format)> {
    let instance = vulkan.instance();
    // SAFETY: the device belongs to the instance.
    let properties = |format| unsafe { instance.get_physical_device_format_properties(gpu.handle, format) };
    let fits = |kind: &ImageKind, sizes: &[u32; 5], format| {
        let (usage, flags) = (adapter.image_usage(kind.usage), kind.flags);
        let is_sound = adapt::is_known(format)
            && kind.dimensions.as_raw() as u32 <= 2
            && kind.tiling.as_raw() as u32 <= 1;
        // SAFETY: the device belongs to the instance.
        let query = || unsafe {
            let (device, ImageKind { dimensions, tiling, .. }) = (gpu.handle, *kind);
            instance
                .get_physical_device_image_format_properties(device, format, dimensions, tiling, usage, flags)
        };
        is_sound
            && query().is_ok_and(|most| {
                let extent = most.max_extent;
                let limits =
                    [extent.width, extent.height, extent.depth, most.max_mip_levels, most.max_array_layers];
                most.sample_counts.contains(kind.samples)
                    && sizes.iter().zip(limits).all(|(&size, limit)| size <= limit)
            })
    };
    let mut pairs = Vec::new();
    for format in usage.images.keys().map(|kind| kind.format).collect::<BTreeSet<_>>() {
        let kinds = || usage.images.iter().filter(|image| image.0.format == format);
        let Some((misfit, _)) = kinds().find(|(kind, sizes)| !fits(kind, sizes, format)) else { continue };
        let only_drawn = kinds().all(|image| image.0.usage.contains(vk::ImageUsageFlags::COLOR_ATTACHMENT));
        let mut others = adapt::substitutes(format, only_drawn).iter();
        match others.find(|&&other| kinds().all(|(kind, sizes)| fits(kind, sizes, other))) {
            Some(&other) => pairs.push((format, other)),
            None => drop(lacks.insert(format!(
                "{format:?} images for {:?} with {} sample(s)",
                misfit.usage,
                misfit.samples.as_raw()
            ))),
        }
    }
    let is_vertex = |format| {
        adapt::is_known(format)
            && properties(format).buffer_features.contains(vk::FormatFeatureFlags::VERTEX_BUFFER)
    };
    let unusable = usage.features.vertex_formats.iter().filter(|&&format| !is_vertex(format));
    lacks.extend(unusable.map(|format| format!("{format:?} vertices")));
    pairs
}
