//! Records device-generated commands, of the EXT and the NV extension.

use super::prelude::*;
use super::{commands, objects};
use pcreplay_formats::{
    BindPoint, Draw, DrawCall, ExecutionSetId, IndirectLayout, IndirectLayoutId, LayoutId, Object, Range,
    Tokens,
};

pub fn execute(buffer: &mut CommandBuffer, call: &Call<CmdExecuteGeneratedCommandsEXT>) {
    let info = call.generated_commands_info();
    buffer.record_with_site(Command::ExecuteGenerated {
        draw: Draw { call: DrawCall::ExecuteGeneratedCommandsEXT, count: info.max_sequence_count },
        layout: IndirectLayoutId(buffer.device.id(ObjectKind::IndirectLayout, info.indirect_commands_layout)),
        set: ExecutionSetId(buffer.device.id(ObjectKind::ExecutionSet, info.indirect_execution_set)),
    });
}

pub fn execute_nv(buffer: &mut CommandBuffer, call: &Call<CmdExecuteGeneratedCommandsNV>) {
    let info = call.generated_commands_info();
    buffer.record_with_site(Command::ExecuteGenerated {
        draw: Draw { call: DrawCall::ExecuteGeneratedCommandsNV, count: info.sequences_count },
        layout: IndirectLayoutId(buffer.device.id(ObjectKind::IndirectLayout, info.indirect_commands_layout)),
        set: ExecutionSetId::NONE,
    });
}

pub fn create_layout(device: &Device, call: &Done<CreateIndirectCommandsLayoutEXT>) {
    let info = call.create_info();
    let layout = match info.find() {
        Some(inline) if info.pipeline_layout.is_null() => {
            objects::inline_layout(device, objects::layout_info(inline))
        }
        _ => device.layout(info.pipeline_layout).id,
    };
    let pushes = info.tokens().iter().filter_map(|token| {
        let layout = match token.ty {
            vk::INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_EXT
            | vk::INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_SEQUENCE_INDEX_EXT => LayoutId::PUSH_DATA,
            _ => layout,
        };
        Some((layout, objects::range(&token.push_constant()?.update_range)))
    });
    let pushes = pushes.collect();
    let index_types = [
        vk::INDIRECT_COMMANDS_TOKEN_TYPE_SEQUENCE_INDEX_EXT,
        vk::INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_SEQUENCE_INDEX_EXT,
    ];
    let pushing = (0..).zip(info.tokens().iter().filter(|token| token.push_constant().is_some()));
    let sequence_indices = pushing.filter(|it| index_types.contains(&it.1.ty)).map(|it| it.0).collect();
    let tokens = Some(Tokens { device: device.facts.id, are_nv: false, sequence_indices });
    let binds_shaders =
        info.tokens().iter().any(|token| token.ty == vk::INDIRECT_COMMANDS_TOKEN_TYPE_EXECUTION_SET_EXT);
    let point = BindPoint::of(Stages(info.shader_stages.as_raw()));
    device.create(ObjectKind::IndirectLayout, *call.indirect_commands_layout(), |id| {
        let id = IndirectLayoutId(id);
        Some(Event::CreateIndirectLayout(IndirectLayout { id, point, pushes, binds_shaders, tokens }))
    });
}

pub fn create_layout_nv(device: &Device, call: &Done<CreateIndirectCommandsLayoutNV>) {
    use vk::IndirectCommandsTokenTypeNV as Token;
    let tokens = call.create_info().tokens();
    let pushes = tokens.iter().filter(|token| token.token_type == Token::PUSH_CONSTANT).map(|token| {
        let stages = Stages(token.pushconstant_shader_stage_flags.as_raw());
        let range = Range { stages, offset: token.pushconstant_offset, size: token.pushconstant_size };
        (device.layout(token.pushconstant_pipeline_layout).id, range)
    });
    let data = tokens
        .iter()
        .filter_map(|token| token.find::<vk::IndirectCommandsLayoutPushDataTokenNV>())
        .map(|it| {
            (
                LayoutId::PUSH_DATA,
                Range { stages: Stages::ALL, offset: it.push_data_offset, size: it.push_data_size },
            )
        });
    let binds_shaders =
        tokens.iter().any(|token| matches!(token.token_type, Token::SHADER_GROUP | Token::PIPELINE));
    let (point, pushes) =
        (commands::bind_point(call.create_info().pipeline_bind_point), pushes.chain(data).collect());
    let tokens = Some(Tokens { device: device.facts.id, are_nv: true, sequence_indices: Vec::new() });
    device.create(ObjectKind::IndirectLayout, *call.indirect_commands_layout(), |id| {
        let id = IndirectLayoutId(id);
        Some(Event::CreateIndirectLayout(IndirectLayout { id, point, pushes, binds_shaders, tokens }))
    });
}

pub fn destroy_layout(device: &Device, call: &DestroyIndirectCommandsLayoutEXT) {
    device.destroy(ObjectKind::IndirectLayout, call.indirect_commands_layout);
}

pub fn destroy_layout_nv(device: &Device, call: &DestroyIndirectCommandsLayoutNV) {
    device.destroy(ObjectKind::IndirectLayout, call.indirect_commands_layout);
}

fn write_set(
    device: &Device,
    set: vk::IndirectExecutionSetEXT,
    index: u32,
    kind: ObjectKind,
    member: impl Handle,
) {
    let set = ExecutionSetId(device.id(ObjectKind::ExecutionSet, set));
    device.event(&Event::WriteExecutionSet {
        set,
        index,
        member: Object { kind, id: device.id(kind, member) },
    });
}

pub fn create_set(device: &Device, call: &Done<CreateIndirectExecutionSetEXT>) {
    let (info, set) = (call.create_info(), *call.indirect_execution_set());
    device.create(ObjectKind::ExecutionSet, set, |_| None);
    if let Some(info) = info.pipeline_info() {
        write_set(device, set, 0, ObjectKind::Pipeline, info.initial_pipeline);
    }
    for (index, &shader) in (0..).zip(info.shader_info().map_or(&[][..], |info| info.initial_shaders())) {
        write_set(device, set, index, ObjectKind::ShaderObject, shader);
    }
}

pub fn write_pipelines(device: &Device, call: &Call<UpdateIndirectExecutionSetPipelineEXT>) {
    for write in call.execution_set_writes() {
        write_set(device, call.indirect_execution_set, write.index, ObjectKind::Pipeline, write.pipeline);
    }
}

pub fn write_shaders(device: &Device, call: &Call<UpdateIndirectExecutionSetShaderEXT>) {
    for write in call.execution_set_writes() {
        write_set(device, call.indirect_execution_set, write.index, ObjectKind::ShaderObject, write.shader);
    }
}

pub fn destroy_set(device: &Device, call: &DestroyIndirectExecutionSetEXT) {
    device.destroy(ObjectKind::ExecutionSet, call.indirect_execution_set);
}
