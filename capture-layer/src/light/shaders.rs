//! Records shader modules and shader objects.

use super::objects::range;
use super::prelude::*;
use super::{heaps, identifiers, specialization};
use pcreplay_formats::{CodeId, ModuleId, Shader, ShaderObject, ShaderObjectId};

pub fn store(device: &Device, spirv: &[u8]) -> CodeId {
    device.trace(|trace| trace.code(spirv)).unwrap_or_default()
}

fn store_module(device: &Device, info: &Valid<vk::ShaderModuleCreateInfo<'static>>) -> CodeId {
    let code = store(device, info.code());
    identifiers::ask_driver(device, info, code);
    code
}

pub fn create_module(device: &Device, call: &Done<CreateShaderModule>) {
    let code = store_module(device, call.create_info());
    let event = |id| Some(Event::CreateModule { id: ModuleId(id), code });
    let id = device.create(ObjectKind::Module, *call.shader_module(), event);
    device.tables().codes.insert(id, code);
}

pub fn destroy_module(device: &Device, call: &DestroyShaderModule) {
    device.destroy(ObjectKind::Module, call.shader_module).map(|id| device.tables().codes.remove(&id));
}

/// One stage of a pipeline.
pub fn describe(
    device: &Device,
    info: &Valid<vk::PipelineShaderStageCreateInfo<'static>>,
    has_heaps: bool,
) -> Option<Shader> {
    let module = device.id(ObjectKind::Module, info.module);
    let code = match info.find::<vk::ShaderModuleCreateInfo<'_>>() {
        Some(inline) if info.module.is_null() => store_module(device, inline),
        None if info.module.is_null() => identifiers::code_of(device, info).unwrap_or_default(),
        _ => device.tables().codes.get(&module).copied().unwrap_or_default(),
    };
    let stage = Stages(info.stage.as_raw()).iter().next()?;
    let specialization = specialization::describe(device, info.p_specialization_info);
    let mappings = has_heaps.then(|| heaps::mappings(info)).flatten();
    Some(Shader { stage, module: ModuleId(module), code, entry_point: info.name(), specialization, mappings })
}

pub fn check_objects(device: &Device, call: &Call<CreateShadersEXT>) {
    for info in call.create_infos() {
        specialization::check(device, info.stage, true, info.p_specialization_info);
    }
}

/// A call that fails may still create some of its shaders. The other handles are null.
pub fn create_objects(device: &Device, call: &Done<CreateShadersEXT>) {
    for (info, &handle) in
        call.create_infos().iter().zip(call.shaders()).filter(|(_, handle)| !handle.is_null())
    {
        let Some(stage) = Stages(info.stage.as_raw()).iter().next() else { continue };
        let code =
            store(device, if info.code_type == vk::ShaderCodeTypeEXT::SPIRV { info.code() } else { &[] });
        let specialization = specialization::describe(device, info.p_specialization_info);
        let descriptor_heap = info.flags.contains(vk::SHADER_CREATE_DESCRIPTOR_HEAP_BIT_EXT);
        let mappings = descriptor_heap.then(|| heaps::mappings(info)).flatten();
        device.create(ObjectKind::ShaderObject, handle, |id| {
            Some(Event::CreateShaderObject(ShaderObject {
                id: ShaderObjectId(id),
                device: device.facts.id,
                shader: Shader {
                    stage,
                    module: ModuleId::NONE,
                    code,
                    entry_point: info.name(),
                    specialization,
                    mappings,
                },
                ranges: info.push_constant_ranges().iter().map(range).collect(),
                descriptor_heap,
                has_independent_sets: info.flags.contains(vk::SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR),
            }))
        });
    }
}

pub fn destroy_object(device: &Device, call: &DestroyShaderEXT) {
    device.destroy(ObjectKind::ShaderObject, call.shader);
}
