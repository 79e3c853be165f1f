//! Fits what a trace uses to the device at hand, or names what that lacks.

pub mod adapt;
pub mod descriptor_memory;
mod formats;
mod pipelines;
pub mod stand_ins;

use crate::error::list;
use crate::stream::Goal;
use crate::survey::Usage;
use crate::survey::features::is_followed;
use crate::{Error, Replay, Result};
use adapt::Adapter;
use ash::vk;
use descriptor_memory::{BufferPlan, HeapPlan};
use foldhash::HashMap;
use pcreplay_calls::{Capability, DeviceSetup, FeatureSet, Id, core_version, is_left_off, promoted_to_1_4};
use pcreplay_replayer::logical_device::{Abilities, LogicalDevice, Request};
use pipelines::PipelinePlan;
use stand_ins::{HOST_IMAGE_COPY, has_stand_in};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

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
    /// The pipelines and shader modules to make, each with the first batch that needs it. Batches count from 1.
    pub first_batches: HashMap<Id, u64>,
    /// For each batch, which of its submit's draws it has.
    pub draws_of_batches: Vec<Range<u64>>,
    pub static_states: Vec<vk::DynamicState>,
    pub fills_null_descriptors: bool,
    pub reads_draw_parameters: bool,
    pub shaders_store: bool,
    /// Whether queries make no difference and are left out.
    pub skips_queries: bool,
    /// Whether a batch may have to be undone.
    pub undoes: bool,
    /// If shaders translate addresses themselves, the most buffers that have one.
    pub addressed_buffers: Option<u64>,
    /// If not, the pushed offsets at which addresses are rewritten, and whether they are also rewritten in buffers.
    pub address_offsets: Vec<u32>,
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
    pub fn new(&Replay { vulkan, gpu, reader, .. }: &Replay<'_>, usage: Usage, goal: Goal) -> Result<Self> {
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
        let used = used.iter().copied().chain(sole_features(&usage, &enabled));
        let missing = used.filter(|name| recorded.has(name) && !enabled.has(name) && !is_replaced(name));
        let features: Vec<_> = missing.filter(|name| !is_in_any_of(name, &lacks)).collect();
        lacks.extend(features.iter().map(|name| {
            let extension = if is_extension(name) { Some(*name) } else { sole_extension(name) };
            let extension = extension.filter(|extension| !offered.contains(*extension));
            extension.map_or_else(|| format!("the feature {name}"), String::from)
        }));
        let pipelines = PipelinePlan::new(reader, &usage, &recorded, &enabled);
        lacks.extend(pipelines.lacks);

        let limits = &gpu.properties.limits;
        lacks.extend(usage.limits.lacks(limits));
        let undoes = matches!(goal, Goal::Submits { .. });
        let mut adapter = Adapter::new(&enabled, undoes);
        adapter.formats = formats::fit(vulkan, gpu, &usage, &adapter, &mut lacks);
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
        if !pipelines.left_out.is_empty() {
            cautions.push(format!(
                "{device} lacks {}. Such draws come only before these frames and are left out, so the frames may look wrong",
                pipelines.left_out.join(", ")
            ));
        }
        cautions.extend(usage.forced_submit.map(|number| {
            format!("nothing in the trace signals what submit {number} waits for, so it may run out of turn, and the frames may look wrong")
        }));
        // A mapping's address is read by the driver, and no shader can translate that one.
        let (mapped, shaders) = (&usage.descriptor_memory, &usage.shaders);
        let rewrites = !mapped.address_offsets.is_empty();
        if rewrites && usage.placements.has_small_address {
            cautions.push("the program's buffer addresses are small numbers, and descriptor mappings use them. Replay finds \
                           them by their values, so it may take other data for one, and the frames may look wrong".into());
        }
        let declares = |capability: spirv::Capability| {
            let mut all =
                usage.pipelines.used.iter().map(|used| &used.capabilities).chain([&shaders.capabilities]);
            all.any(|declared| declared.contains(&(capability as u32)))
        };
        let translates = !rewrites && declares(spirv::Capability::PhysicalStorageBufferAddresses);
        Ok(Self {
            request,
            family,
            adapter,
            first_batches: pipelines.first_batches,
            static_states: stand_ins::static_states(&enabled),
            fills_null_descriptors,
            reads_draw_parameters: declares(spirv::Capability::DrawParameters),
            shaders_store: shaders.stores,
            skips_queries: undoes && !usage.features.copies_queries,
            undoes,
            addressed_buffers: Some(usage.placements.most_addressed).filter(|&count| translates && count > 0),
            address_offsets: shaders
                .address_offsets
                .union(&mapped.address_offsets)
                .copied()
                .filter(|_| rewrites)
                .collect(),
            loads_addresses: rewrites && (shaders.loads_addresses || mapped.loads_addresses),
            draws_of_batches: usage.pipelines.draws_of_batches,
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
fn dropped(setup: &DeviceSetup, recorded: &Abilities, enabled: &Abilities) -> Vec<String> {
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
