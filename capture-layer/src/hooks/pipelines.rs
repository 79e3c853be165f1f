//! Records shader modules, pipelines and shader objects.

use super::objects;
use crate::device::Device;
use crate::{newer, raw};
use ash::vk::{self, Handle};
use pcreplay_formats::{
    CodeId, Event, ModuleId, ObjectKind, Pipeline, PipelineId, PipelineKind, Shader, ShaderObject,
    ShaderObjectId, Specialization, Stages,
};
use std::ffi::c_void;

/// # Safety
/// `code` is null, or points to `size` bytes.
unsafe fn store(device: &Device, code: *const c_void, size: usize) -> CodeId {
    // SAFETY: by this function's contract.
    let spirv = unsafe { raw::slice(code.cast::<u8>(), size) };
    device.trace(|trace| trace.code(spirv)).unwrap_or_default()
}

/// # Safety
/// `info` is valid.
pub unsafe fn create_module(
    device: &Device,
    info: &vk::ShaderModuleCreateInfo<'_>,
    module: vk::ShaderModule,
) {
    // SAFETY: by this function's contract.
    let code = unsafe { store(device, info.p_code.cast(), info.code_size) };
    let id =
        device.create(ObjectKind::Module, module, |id| Some(Event::CreateModule { id: ModuleId(id), code }));
    device.tables().codes.insert(id, code);
}

/// # Safety
/// `info` is null or valid.
unsafe fn specialization(info: *const vk::SpecializationInfo<'_>) -> Vec<Specialization> {
    // SAFETY: by this function's contract.
    let (entries, data) = unsafe {
        let info = info.as_ref().copied().unwrap_or_default();
        (
            raw::slice(info.p_map_entries, info.map_entry_count),
            raw::slice(info.p_data.cast::<u8>(), info.data_size),
        )
    };
    let constant = |entry: &vk::SpecializationMapEntry| {
        let bytes = data.get(entry.offset as usize..)?.get(..entry.size.min(8))?;
        Some(Specialization {
            id: entry.constant_id,
            bits: bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        })
    };
    entries.iter().filter_map(constant).collect()
}

/// # Safety
/// `info` is valid.
unsafe fn shader(device: &Device, info: &vk::PipelineShaderStageCreateInfo<'_>) -> Option<Shader> {
    let module = device.id(ObjectKind::Module, info.module);
    // SAFETY: by this function's contract.
    let code = match unsafe { raw::find::<vk::ShaderModuleCreateInfo<'_>>(info.p_next) } {
        // SAFETY: it is part of `info`.
        Some(inline) if info.module.is_null() => unsafe {
            store(device, inline.p_code.cast(), inline.code_size)
        },
        _ => device.tables().codes.get(&module).copied().unwrap_or_default(),
    };
    // SAFETY: by this function's contract.
    let (entry_point, specialization) =
        unsafe { (raw::text(info.p_name), specialization(info.p_specialization_info)) };
    let stage = Stages(info.stage.as_raw()).iter().next()?;
    Some(Shader { stage, module: ModuleId(module), code, entry_point, specialization })
}

/// What every kind of pipeline's create info has.
pub struct Parts<'a> {
    kind: PipelineKind,
    next: *const c_void,
    layout: vk::PipelineLayout,
    stages: &'a [vk::PipelineShaderStageCreateInfo<'a>],
    /// Those of `stages` that count.
    wanted: Stages,
    libraries: Option<&'a vk::PipelineLibraryCreateInfoKHR<'a>>,
}

pub trait CreateInfo {
    /// # Safety
    /// `self` is valid.
    unsafe fn parts(&self) -> Parts<'_>;
}

impl<'a> Parts<'a> {
    fn new(
        kind: PipelineKind,
        next: *const c_void,
        layout: vk::PipelineLayout,
        stages: &'a [vk::PipelineShaderStageCreateInfo<'a>],
    ) -> Self {
        Self { kind, next, layout, stages, wanted: Stages::ALL, libraries: None }
    }
}

impl CreateInfo for vk::GraphicsPipelineCreateInfo<'_> {
    unsafe fn parts(&self) -> Parts<'_> {
        use vk::GraphicsPipelineLibraryFlagsEXT as Subset;
        // SAFETY: by this function's contract.
        let (subsets, libraries, wider_flags) = unsafe {
            (
                raw::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(self.p_next),
                raw::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(self.p_next),
                raw::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(self.p_next),
            )
        };
        let is_library = wider_flags
            .map_or(self.flags.contains(vk::PipelineCreateFlags::LIBRARY_KHR), |wider| {
                wider.flags.contains(vk::PipelineCreateFlags2KHR::LIBRARY)
            });
        let is_whole = !is_library && libraries.is_none_or(|libraries| libraries.library_count == 0);
        let has = |subset| subsets.map_or(is_whole, |subsets| subsets.flags.contains(subset));
        let fragment = Stages(vk::ShaderStageFlags::FRAGMENT.as_raw());
        let wanted = match (has(Subset::PRE_RASTERIZATION_SHADERS), has(Subset::FRAGMENT_SHADER)) {
            (true, true) => Stages::ALL,
            (true, false) => Stages::ALL.without(fragment),
            (false, true) => fragment,
            (false, false) => Stages::NONE,
        };
        // SAFETY: without a subset that has shaders the stages are ignored, and may point anywhere.
        let stages =
            unsafe { raw::slice(self.p_stages, if wanted.is_empty() { 0 } else { self.stage_count }) };
        Parts { wanted, libraries, ..Parts::new(PipelineKind::Graphics, self.p_next, self.layout, stages) }
    }
}

impl CreateInfo for vk::ComputePipelineCreateInfo<'_> {
    unsafe fn parts(&self) -> Parts<'_> {
        Parts::new(PipelineKind::Compute, self.p_next, self.layout, std::slice::from_ref(&self.stage))
    }
}

impl CreateInfo for vk::RayTracingPipelineCreateInfoKHR<'_> {
    unsafe fn parts(&self) -> Parts<'_> {
        // SAFETY: by this function's contract.
        let (stages, libraries) =
            unsafe { (raw::slice(self.p_stages, self.stage_count), self.p_library_info.as_ref()) };
        Parts { libraries, ..Parts::new(PipelineKind::RayTracing, self.p_next, self.layout, stages) }
    }
}

impl CreateInfo for vk::RayTracingPipelineCreateInfoNV<'_> {
    unsafe fn parts(&self) -> Parts<'_> {
        // SAFETY: by this function's contract.
        let stages = unsafe { raw::slice(self.p_stages, self.stage_count) };
        Parts::new(PipelineKind::RayTracingNv, self.p_next, self.layout, stages)
    }
}

/// # Safety
/// `info` is valid.
unsafe fn describe(device: &Device, info: &impl CreateInfo) -> Pipeline {
    // SAFETY: by this function's contract.
    let (parts, libraries, flags) = unsafe {
        let parts = info.parts();
        let libraries =
            parts.libraries.map_or(&[][..], |info| raw::slice(info.p_libraries, info.library_count));
        let flags = raw::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(parts.next);
        (parts, libraries, flags)
    };
    let stages = parts.stages.iter().filter(|stage| parts.wanted.meets(Stages(stage.stage.as_raw())));
    Pipeline {
        id: PipelineId::NONE,
        kind: parts.kind,
        layout: device.layout(parts.layout).0,
        // SAFETY: they are part of `info`.
        shaders: stages.filter_map(|stage| unsafe { shader(device, stage) }).collect(),
        libraries: libraries
            .iter()
            .map(|&library| PipelineId(device.id(ObjectKind::Pipeline, library)))
            .collect(),
        descriptor_heap: flags
            .is_some_and(|info| info.flags.as_raw() & newer::PIPELINE_CREATE_2_DESCRIPTOR_HEAP != 0),
    }
}

fn record(device: &Device, handle: vk::Pipeline, pipeline: Pipeline) {
    device.create(ObjectKind::Pipeline, handle, |id| {
        Some(Event::CreatePipeline(Pipeline { id: PipelineId(id), ..pipeline }))
    });
}

/// # Safety
/// `infos` are valid, and the driver has put a handle or null for each in `made`.
pub unsafe fn create(
    device: &Device,
    infos: &[impl CreateInfo],
    made: *const vk::Pipeline,
    result: vk::Result,
) {
    // A layer below that refuses the call leaves `made` as it was.
    if result == vk::Result::ERROR_VALIDATION_FAILED_EXT {
        return;
    }
    // SAFETY: by this function's contract.
    let made = unsafe { raw::slice(made, infos.len()) };
    for (info, &handle) in infos.iter().zip(made).filter(|made| !made.1.is_null()) {
        // SAFETY: by this function's contract.
        record(device, handle, unsafe { describe(device, info) });
    }
}

/// Pipelines whose handles the driver will fill in when a deferred operation completes.
pub struct DeferredPipelines {
    pipelines: Vec<Pipeline>,
    handles_address: usize,
}

/// # Safety
/// As for [`create`], but a deferred call fills `made` later.
pub unsafe fn create_or_defer(
    device: &Device,
    operation: vk::DeferredOperationKHR,
    infos: &[impl CreateInfo],
    made: *const vk::Pipeline,
    result: vk::Result,
) {
    if result != vk::Result::OPERATION_DEFERRED_KHR {
        // SAFETY: by this function's contract.
        return unsafe { create(device, infos, made, result) };
    }
    // SAFETY: by this function's contract.
    let pipelines = infos.iter().map(|info| unsafe { describe(device, info) }).collect();
    device
        .tables()
        .deferred
        .insert(operation, DeferredPipelines { pipelines, handles_address: made.expose_provenance() });
}

/// # Safety
/// The application is learning only now that `operation` is complete, so its handles are still in place.
pub unsafe fn complete(device: &Device, operation: vk::DeferredOperationKHR) {
    // The lock is held throughout, so that no other thread learns of completion before the pipelines have ids.
    let mut tables = device.tables();
    let Some(deferred) = tables.deferred.remove(&operation) else { return };
    let made = std::ptr::with_exposed_provenance::<vk::Pipeline>(deferred.handles_address);
    // SAFETY: by this function's contract.
    let made = unsafe { raw::slice(made, deferred.pipelines.len()) };
    for (&handle, pipeline) in made.iter().zip(deferred.pipelines) {
        record(device, handle, pipeline);
    }
}

/// # Safety
/// `infos` are valid.
pub unsafe fn create_shader_objects(
    device: &Device,
    infos: &[vk::ShaderCreateInfoEXT<'_>],
    made: &[vk::ShaderEXT],
) {
    for (info, &handle) in infos.iter().zip(made).filter(|made| !made.1.is_null()) {
        let Some(stage) = Stages(info.stage.as_raw()).iter().next() else { continue };
        let spirv_size = if info.code_type == vk::ShaderCodeTypeEXT::SPIRV { info.code_size } else { 0 };
        // SAFETY: by this function's contract.
        let (code, entry_point, specialization, ranges) = unsafe {
            (
                store(device, info.p_code, spirv_size),
                raw::text(info.p_name),
                specialization(info.p_specialization_info),
                raw::slice(info.p_push_constant_ranges, info.push_constant_range_count),
            )
        };
        device.create(ObjectKind::ShaderObject, handle, |id| {
            Some(Event::CreateShaderObject(ShaderObject {
                id: ShaderObjectId(id),
                device: device.facts.id,
                shader: Shader { stage, module: ModuleId::NONE, code, entry_point, specialization },
                ranges: ranges.iter().map(objects::range).collect(),
                descriptor_heap: info.flags.as_raw() & newer::SHADER_CREATE_DESCRIPTOR_HEAP != 0,
            }))
        });
    }
}
