//! Records device-generated commands, of the EXT and the NV extension.

use super::{commands, objects};
use crate::device::Device;
use crate::newer::{self, token};
use crate::raw::{self, Plain};
use crate::recorder::Recorder;
use ash::vk::{self, Handle};
use pcreplay_formats::{
    BindPoint, Command, Draw, DrawCall, Event, ExecutionSetId, IndirectLayout, IndirectLayoutId, LayoutId,
    Object, ObjectKind, Range, Stages,
};

fn record_execution(recorder: &mut Recorder, call: DrawCall, count: u32, layout: u64, set: u64) {
    let layout = IndirectLayoutId(recorder.device.id(ObjectKind::IndirectLayout, Plain(layout)));
    let set = ExecutionSetId(recorder.device.id(ObjectKind::ExecutionSet, Plain(set)));
    recorder.other(Command::ExecuteGenerated { draw: Draw { call, count }, layout, set });
}

pub fn execute(recorder: &mut Recorder, info: &newer::GeneratedCommandsInfo) {
    record_execution(
        recorder,
        DrawCall::ExecuteGeneratedCommandsEXT,
        info.max_sequence_count,
        info.layout,
        info.execution_set,
    );
}

pub fn execute_nv(recorder: &mut Recorder, info: &vk::GeneratedCommandsInfoNV<'_>) {
    let layout = info.indirect_commands_layout.as_raw();
    record_execution(recorder, DrawCall::ExecuteGeneratedCommandsNV, info.sequences_count, layout, 0);
}

fn record_layout(
    device: &Device,
    handle: impl Handle,
    point: BindPoint,
    pushes: Vec<(LayoutId, Range)>,
    binds_shaders: bool,
) {
    device.create(ObjectKind::IndirectLayout, handle, |id| {
        Some(Event::CreateIndirectLayout(IndirectLayout {
            id: IndirectLayoutId(id),
            point,
            pushes,
            binds_shaders,
        }))
    });
}

/// # Safety
/// `info` is valid.
pub unsafe fn create_layout(
    device: &Device,
    info: &newer::IndirectCommandsLayoutCreateInfo,
    handle: impl Handle,
) {
    // SAFETY: by this function's contract.
    let (tokens, inline) = unsafe { (raw::slice(info.p_tokens, info.token_count), raw::find(info.p_next)) };
    let layout = match inline {
        Some(inline) if info.pipeline_layout.is_null() => {
            // SAFETY: it is part of `info`.
            objects::inline_layout(device, unsafe { objects::layout_ranges(inline) })
        }
        _ => device.layout(info.pipeline_layout).0,
    };
    let pushes = (tokens.iter())
        .filter(|token| matches!(token.kind, token::PUSH_CONSTANT | token::SEQUENCE_INDEX))
        // SAFETY: the data of these tokens is a range.
        .filter_map(|token| unsafe { token.p_data.cast::<vk::PushConstantRange>().as_ref() })
        .map(|range| (layout, objects::range(range)));
    let binds_shaders = tokens.iter().any(|token| token.kind == token::EXECUTION_SET);
    record_layout(
        device,
        handle,
        BindPoint::of(Stages(info.shader_stages.as_raw())),
        pushes.collect(),
        binds_shaders,
    );
}

/// # Safety
/// `info` is valid.
pub unsafe fn create_layout_nv(
    device: &Device,
    info: &vk::IndirectCommandsLayoutCreateInfoNV<'_>,
    handle: impl Handle,
) {
    use vk::IndirectCommandsTokenTypeNV as Token;
    // SAFETY: by this function's contract.
    let tokens = unsafe { raw::slice(info.p_tokens, info.token_count) };
    let pushes = tokens.iter().filter(|token| token.token_type == Token::PUSH_CONSTANT).map(|token| {
        let stages = Stages(token.pushconstant_shader_stage_flags.as_raw());
        let range = Range { stages, offset: token.pushconstant_offset, size: token.pushconstant_size };
        (device.layout(token.pushconstant_pipeline_layout).0, range)
    });
    let binds_shaders =
        tokens.iter().any(|token| matches!(token.token_type, Token::SHADER_GROUP | Token::PIPELINE));
    record_layout(
        device,
        handle,
        commands::bind_point(info.pipeline_bind_point),
        pushes.collect(),
        binds_shaders,
    );
}

fn write_set(device: &Device, set: u64, index: u32, kind: ObjectKind, member: impl Handle) {
    let set = ExecutionSetId(device.id(ObjectKind::ExecutionSet, Plain(set)));
    device.event(&Event::WriteExecutionSet {
        set,
        index,
        member: Object { kind, id: device.id(kind, member) },
    });
}

/// # Safety
/// `info` is valid.
pub unsafe fn create_set(device: &Device, info: &newer::ExecutionSetCreateInfo, set: u64) {
    device.create(ObjectKind::ExecutionSet, Plain(set), |_| None);
    if info.kind == newer::EXECUTION_SET_OF_PIPELINES {
        // SAFETY: the kind says what the info is.
        if let Some(info) = unsafe { info.p_info.cast::<newer::ExecutionSetPipelineInfo>().as_ref() } {
            write_set(device, set, 0, ObjectKind::Pipeline, info.initial_pipeline);
        }
        return;
    }
    // SAFETY: as above.
    let shaders = unsafe {
        let info = info.p_info.cast::<newer::ExecutionSetShaderInfo>().as_ref();
        info.map_or(&[][..], |info| raw::slice(info.p_initial_shaders, info.shader_count))
    };
    (0..)
        .zip(shaders)
        .for_each(|(index, &shader)| write_set(device, set, index, ObjectKind::ShaderObject, shader));
}

pub fn update_set(device: &Device, set: u64, kind: ObjectKind, writes: &[newer::WriteExecutionSet]) {
    writes.iter().for_each(|write| write_set(device, set, write.index, kind, Plain(write.member)));
}
