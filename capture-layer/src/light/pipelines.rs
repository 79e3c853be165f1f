//! Records pipelines.

use super::identifiers::{Request, take_back};
use super::prelude::*;
use super::{shaders, specialization};
use crate::state::DeferredPipelines;
use crate::valid;
use pcreplay_formats::{Pipeline, PipelineId, PipelineKind};

type Stage = Valid<vk::PipelineShaderStageCreateInfo<'static>>;

fn describe<'a>(
    device: &Device,
    flags: vk::PipelineCreateFlags2KHR,
    kind: PipelineKind,
    layout: vk::PipelineLayout,
    stages: impl IntoIterator<Item = &'a Stage>,
    libraries: &[vk::Pipeline],
) -> Pipeline {
    let descriptor_heap = flags.contains(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
    let shaders =
        stages.into_iter().filter_map(|stage| shaders::describe(device, stage, descriptor_heap)).collect();
    let libraries = libraries.iter().map(|&it| PipelineId(device.id(ObjectKind::Pipeline, it))).collect();
    let (id, layout) = (PipelineId::NONE, device.layout(layout).id);
    Pipeline { id, kind, layout, shaders, libraries, descriptor_heap, device: device.facts.id }
}

/// A call that fails may still create some of its pipelines. The other handles are null.
fn record<I>(
    device: &Device,
    handles: &[vk::Pipeline],
    infos: impl IntoIterator<Item = I>,
    describe: impl Fn(I) -> Pipeline,
) {
    for (&handle, info) in handles.iter().zip(infos).filter(|(handle, _)| !handle.is_null()) {
        let pipeline = describe(info);
        device.create(ObjectKind::Pipeline, handle, |id| {
            Some(Event::CreatePipeline(Pipeline { id: PipelineId(id), ..pipeline }))
        });
    }
}

/// Fails those pipelines of a call that were made by an unknown identifier, given how to find a create info's stages.
macro_rules! require_code {
    ($device:ident, $call:ident, |$info:ident| $stages:expr) => {
        let infos = $call.create_infos().iter().take($call.pipelines().len());
        let requests =
            infos.map(|$info| Request { flags: $info.pipeline_flags($info.flags), stages: $stages });
        // SAFETY: these are the call's own outputs and allocator, and it has not returned to the program.
        let has_failed = unsafe { take_back($device, requests, $call.p_pipelines, $call.p_allocator) };
        if has_failed && $call.result.as_raw() >= 0 {
            $call.result = vk::Result::PIPELINE_COMPILE_REQUIRED;
        }
    };
}

/// The stages that belong to the subsets of state that a create info gives.
fn graphics_stages<'a>(
    info: &'a Valid<vk::GraphicsPipelineCreateInfo<'static>>,
) -> impl Iterator<Item = &'a Stage> {
    use vk::GraphicsPipelineLibraryFlagsEXT as Subsets;
    info.used_stages().iter().filter(|stage| {
        let is_fragment = stage.stage == vk::ShaderStageFlags::FRAGMENT;
        info.subsets().contains(if is_fragment {
            Subsets::FRAGMENT_SHADER
        } else {
            Subsets::PRE_RASTERIZATION_SHADERS
        })
    })
}

fn check<'a>(device: &Device, stages: impl Iterator<Item = &'a Stage>) {
    stages.for_each(|stage| specialization::check(device, stage.stage, false, stage.p_specialization_info));
}

pub fn check_graphics(device: &Device, call: &Call<CreateGraphicsPipelines>) {
    check(device, call.create_infos().iter().flat_map(graphics_stages));
}

pub fn check_compute(device: &Device, call: &Call<CreateComputePipelines>) {
    check(device, call.create_infos().iter().map(|info| info.stage()));
}

pub fn check_ray_tracing(device: &Device, call: &Call<CreateRayTracingPipelinesKHR>) {
    check(device, call.create_infos().iter().flat_map(|info| info.stages()));
}

pub fn check_ray_tracing_nv(device: &Device, call: &Call<CreateRayTracingPipelinesNV>) {
    check(device, call.create_infos().iter().flat_map(|info| info.stages()));
}

pub fn create_graphics(device: &Device, call: &mut Done<CreateGraphicsPipelines>) {
    require_code!(device, call, |info| info.used_stages());
    record(device, call.pipelines(), call.create_infos(), |info| {
        let flags = info.pipeline_flags(info.flags);
        describe(device, flags, PipelineKind::Graphics, info.layout, graphics_stages(info), info.libraries())
    });
}

pub fn create_compute(device: &Device, call: &mut Done<CreateComputePipelines>) {
    require_code!(device, call, |info| std::slice::from_ref(info.stage()));
    record(device, call.pipelines(), call.create_infos(), |info| {
        let flags = info.pipeline_flags(info.flags);
        describe(device, flags, PipelineKind::Compute, info.layout, [info.stage()], &[])
    });
}

pub fn create_ray_tracing_nv(device: &Device, call: &mut Done<CreateRayTracingPipelinesNV>) {
    require_code!(device, call, |info| info.stages());
    record(device, call.pipelines(), call.create_infos(), |info| {
        let flags = info.pipeline_flags(info.flags);
        describe(device, flags, PipelineKind::RayTracingNv, info.layout, info.stages(), &[])
    });
}

pub fn create_ray_tracing(device: &Device, call: &mut Done<CreateRayTracingPipelinesKHR>) {
    require_code!(device, call, |info| info.stages());
    let describe = |info: &Valid<vk::RayTracingPipelineCreateInfoKHR<'static>>| {
        let libraries = info.library_info().map_or(&[][..], |info| info.libraries());
        let flags = info.pipeline_flags(info.flags);
        describe(device, flags, PipelineKind::RayTracing, info.layout, info.stages(), libraries)
    };
    record(device, call.pipelines(), call.create_infos(), describe);
    if call.result == vk::Result::OPERATION_DEFERRED_KHR {
        let pipelines = call.create_infos().iter().map(describe).collect();
        let deferred = DeferredPipelines { pipelines, handles_address: call.p_pipelines.expose_provenance() };
        device.tables().deferred.insert(call.deferred_operation, deferred);
    }
}

pub fn join_deferred(device: &Device, call: &Done<DeferredOperationJoinKHR>) {
    if call.result == vk::Result::SUCCESS {
        record_deferred(device, call.operation);
    }
}

pub fn read_deferred(device: &Device, call: &Done<GetDeferredOperationResultKHR>) {
    if call.result != vk::Result::NOT_READY {
        record_deferred(device, call.operation);
    }
}

/// Records the pipelines of an operation that is complete.
fn record_deferred(device: &Device, operation: vk::DeferredOperationKHR) {
    // The lock is held throughout, so that no other thread learns of completion before the pipelines have ids.
    let mut tables = device.tables();
    let Some(deferred) = tables.deferred.remove(&operation) else { return };
    let handles = std::ptr::with_exposed_provenance(deferred.handles_address);
    // SAFETY: the program must keep the array until it learns that the operation is complete, and it hasn't yet.
    let handles = unsafe { valid::slice(handles, deferred.pipelines.len()) };
    record(device, handles, deferred.pipelines, |pipeline| pipeline);
}

pub fn destroy_deferred(device: &Device, call: &DestroyDeferredOperationKHR) {
    device.tables().deferred.remove(&call.operation);
}

pub fn destroy(device: &Device, call: &DestroyPipeline) {
    device.destroy(ObjectKind::Pipeline, call.pipeline);
}
