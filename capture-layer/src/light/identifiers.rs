//! Finds the SPIR-V behind a shader module identifier.
//!
//! The layer learns the identifier of all the code that the process shows it. A creation by any other identifier is made to
//! fail as it would with an empty cache, which Vulkan allows at any time. The program then passes the code.

use super::prelude::*;
use super::shaders::store;
use pcreplay_formats::CodeId;

type Stage = Valid<vk::PipelineShaderStageCreateInfo<'static>>;

fn learn(device: &Device, identifier: &vk::ShaderModuleIdentifierEXT<'_>, code: CodeId) {
    let Some(bytes) = identifier.identifier.get(..identifier.identifier_size as usize) else { return };
    device.trace(|trace| Ok(trace.output.history().map(|history| history.identified_codes.insert(code))));
    let mut tables = device.tables();
    let known = tables.identifiers.entry(bytes.to_vec()).or_insert(code);
    // An identifier that stands for two shaders tells nothing.
    if *known != code {
        *known = CodeId::NONE;
    }
}

/// Asks the driver for the identifier of some code, since the program may have kept it from an earlier run.
pub fn ask_driver(device: &Device, info: &Valid<vk::ShaderModuleCreateInfo<'static>>, code: CodeId) {
    let Some(get_identifier) = device.get_identifier else { return };
    let info = vk::ShaderModuleCreateInfo { p_next: std::ptr::null(), ..**info };
    let mut identifier = vk::ShaderModuleIdentifierEXT::default();
    // SAFETY: the function is this device's, whose feature is on, and the code is the program's own.
    unsafe { get_identifier(device.handle, &info, &mut identifier) };
    learn(device, &identifier, code);
}

pub fn of_module(device: &Device, call: &Done<GetShaderModuleIdentifierEXT>) {
    let code = device.tables().codes.get(&device.id(ObjectKind::Module, call.shader_module)).copied();
    learn(device, call.identifier(), code.unwrap_or_default());
}

pub fn of_create_info(device: &Device, call: &Done<GetShaderModuleCreateInfoIdentifierEXT>) {
    learn(device, call.identifier(), store(device, call.create_info().code()));
}

/// The code that a stage names by an identifier, which is `NONE` if it isn't known. `None` if it has no identifier.
pub fn code_of(device: &Device, stage: &Stage) -> Option<CodeId> {
    let link = stage.find::<vk::PipelineShaderStageModuleIdentifierCreateInfoEXT<'_>>()?;
    let identifier = Some(link.identifier()).filter(|bytes| !bytes.is_empty())?;
    Some(device.tables().identifiers.get(identifier).copied().unwrap_or_default())
}

/// What is asked of one of a call's pipelines.
pub struct Request<'a> {
    pub flags: vk::PipelineCreateFlags2KHR,
    pub stages: &'a [Stage],
}

/// Takes back the pipelines that were made by an unknown identifier. It says whether there were any.
///
/// # Safety
/// `handles` are the pipelines that a call has just made with `allocator`, one for each request, and the program has not seen them.
pub unsafe fn take_back<'a>(
    device: &Device,
    requests: impl Iterator<Item = Request<'a>>,
    handles: *mut vk::Pipeline,
    allocator: *const vk::AllocationCallbacks<'_>,
) -> bool {
    use vk::PipelineCreateFlags2KHR as Flags;
    if device.get_identifier.is_none() || device.session.is_none_or(|it| it.allows_identifiers) {
        return false;
    }
    let (mut has_failed, mut has_returned) = (false, false);
    for (index, Request { flags, stages }) in requests.enumerate() {
        let fails = flags.contains(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED)
            && stages.iter().any(|stage| code_of(device, stage) == Some(CodeId::NONE));
        if fails || has_returned {
            // SAFETY: there is a handle for each request, and nothing uses it yet. A null one is ignored.
            unsafe {
                (device.destroy_pipeline)(
                    device.handle,
                    handles.add(index).replace(vk::Pipeline::null()),
                    allocator,
                );
            }
            has_failed = true;
            has_returned |= flags.contains(Flags::EARLY_RETURN_ON_FAILURE);
        }
    }
    has_failed
}
