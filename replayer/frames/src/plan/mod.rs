//! Fits what a trace uses to the device at hand, or names what that lacks.

mod abilities;
pub mod adapt;
mod cautions;
pub mod descriptor_memory;
mod formats;
mod pipelines;
pub mod stand_ins;

use crate::stream::{self, Goal};
use crate::survey::{EditedConstants, Usage};
use crate::{Error, Replay, Result};
use abilities::Choice;
use adapt::Adapter;
use ash::vk;
use descriptor_memory::{BufferPlan, HeapPlan};
use foldhash::HashMap;
use pcreplay_calls::Id;
use pcreplay_formats::DeviceId;
use pcreplay_replayer::logical_device::{LogicalDevice, Request};
use pipelines::PipelinePlan;
use std::collections::BTreeMap;
use std::ops::Range;

/// How to make a device for one of the trace's.
pub struct Plan {
    pub request: Request,
    pub family: u32,
    /// Whether the device has the name of the one that was captured.
    pub is_recorded_device: bool,
    pub adapter: Adapter,
    /// The pipelines and shader modules to make, each with the first batch that needs it. Batches count from 1.
    pub first_batches: HashMap<Id, u64>,
    /// For each batch, which of its submit's draws it has.
    pub draws_of_batches: Vec<Range<u64>>,
    pub edited_constants: EditedConstants,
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
    pub fn new(
        &Replay { vulkan, gpu, reader, .. }: &Replay<'_>,
        id: DeviceId,
        usage: Usage,
        goal: Goal,
    ) -> Result<Self> {
        let Choice { recorded, enabled, request, fills_null_descriptors, mut lacks } =
            Choice::new(vulkan, gpu, &usage)?;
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
        // A mapping's address is read by the driver, and no shader can translate that one.
        let (mapped, shaders) = (&usage.descriptor_memory, &usage.shaders);
        let rewrites = !mapped.address_offsets.is_empty();
        let mut cautions = cautions::all(
            gpu,
            &usage,
            &abilities::dropped(&usage.setup, &recorded, &enabled),
            &pipelines.left_out,
        );
        let declares = |capability: spirv::Capability| {
            let mut all =
                usage.pipelines.used.iter().map(|used| &used.capabilities).chain([&shaders.capabilities]);
            all.any(|declared| declared.contains(&(capability as u32)))
        };
        if heaps.as_ref().is_some_and(|it| it.own != it.recorded)
            && declares(spirv::Capability::DescriptorHeapEXT)
        {
            cautions.push("a shader indexes a descriptor heap itself, and this device's descriptors have other sizes, so the frames may look wrong".into());
        }
        let translates = !rewrites && declares(spirv::Capability::PhysicalStorageBufferAddresses);
        Ok(Self {
            request,
            family,
            is_recorded_device: stream::device_name(reader, id).is_some_and(|name| name == gpu.name),
            adapter,
            first_batches: pipelines.first_batches,
            static_states: stand_ins::static_states(&recorded, &enabled),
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
            edited_constants: usage.edited_constants,
            heaps,
            descriptor_buffers,
            memory_parts: usage.placements.parts,
            cautions,
            shifts_buffers: usage.limits.shifts_buffers(&usage.shaders, limits),
            last_wipes: usage.overdraw.finish(usage.shaders.stores_in_draws),
        })
    }

    /// Whether a draw may be asked for buffers that its shaders find through mappings.
    pub fn follows_mappings(&self) -> bool {
        self.undoes && self.heaps.is_some()
    }

    /// Whether the device is created with the extension or feature of that name.
    pub fn has(&self, name: &str) -> bool {
        self.request.enabled().has(name)
    }
}
