//! Records pipelines.

use super::prelude::*;
use super::shaders;
use crate::state::DeferredPipelines;
use crate::valid;
use pcreplay_formats::{Pipeline, PipelineId, PipelineKind};

fn describe<'a>(
    device: &Device,
    info: &Valid<impl vk::TaggedStructure>,
    kind: PipelineKind,
    layout: vk::PipelineLayout,
    stages: impl IntoIterator<Item = &'a Valid<vk::PipelineShaderStageCreateInfo<'static>>>,
    libraries: &[vk::Pipeline],
) -> Pipeline {
    let flags = info.find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>();
    Pipeline {
        id: PipelineId::NONE,
        kind,
        layout: device.layout(layout).id,
        shaders: stages.into_iter().filter_map(|stage| shaders::describe(device, stage)).collect(),
        libraries: libraries
            .iter()
            .map(|&library| PipelineId(device.id(ObjectKind::Pipeline, library)))
            .collect(),
        descriptor_heap: flags
            .is_some_and(|it| it.flags.contains(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT)),
    }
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

pub fn create_graphics(device: &Device, call: &Done<CreateGraphicsPipelines>) {
    use vk::GraphicsPipelineLibraryFlagsEXT as Subsets;
    record(device, call.pipelines(), call.create_infos(), |info| {
        let stages = info.used_stages().iter().filter(|stage| {
            let is_fragment = stage.stage == vk::ShaderStageFlags::FRAGMENT;
            info.subsets().contains(if is_fragment {
                Subsets::FRAGMENT_SHADER
            } else {
                Subsets::PRE_RASTERIZATION_SHADERS
            })
        });
        describe(device, info, PipelineKind::Graphics, info.layout, stages, info.libraries())
    });
}

pub fn create_compute(device: &Device, call: &Done<CreateComputePipelines>) {
    record(device, call.pipelines(), call.create_infos(), |info| {
        describe(device, info, PipelineKind::Compute, info.layout, [info.stage()], &[])
    });
}

pub fn create_ray_tracing_nv(device: &Device, call: &Done<CreateRayTracingPipelinesNV>) {
    record(device, call.pipelines(), call.create_infos(), |info| {
        describe(device, info, PipelineKind::RayTracingNv, info.layout, info.stages(), &[])
    });
}

pub fn create_ray_tracing(device: &Device, call: &Done<CreateRayTracingPipelinesKHR>) {
    let describe = |info: &Valid<vk::RayTracingPipelineCreateInfoKHR<'static>>| {
        let libraries = info.library_info().map_or(&[][..], |info| info.libraries());
        describe(device, info, PipelineKind::RayTracing, info.layout, info.stages(), libraries)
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
