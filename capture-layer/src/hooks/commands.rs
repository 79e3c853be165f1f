//! Records binds, render passes and labels.

use crate::raw;
use crate::recorder::Recorder;
use ash::vk::{self, Handle};
use pcreplay_formats::{BindPoint, Command, LayoutId, ObjectKind, Pass, PipelineId, ShaderObjectId, Stages};

pub fn bind_point(point: vk::PipelineBindPoint) -> BindPoint {
    match point {
        vk::PipelineBindPoint::GRAPHICS => BindPoint::Graphics,
        vk::PipelineBindPoint::COMPUTE => BindPoint::Compute,
        vk::PipelineBindPoint::RAY_TRACING_KHR => BindPoint::RayTracing,
        vk::PipelineBindPoint::SUBPASS_SHADING_HUAWEI => BindPoint::SubpassShading,
        _ => BindPoint::Other,
    }
}

pub fn bind_pipeline(recorder: &mut Recorder, point: vk::PipelineBindPoint, pipeline: vk::Pipeline) {
    let pipeline = PipelineId(recorder.device.id(ObjectKind::Pipeline, pipeline));
    recorder.record(Command::BindPipeline { point: bind_point(point), pipeline });
}

/// With no `shaders`, each stage is unbound.
pub fn bind_shaders(recorder: &mut Recorder, stages: &[vk::ShaderStageFlags], shaders: &[vk::ShaderEXT]) {
    for (index, stages) in stages.iter().enumerate() {
        let shader =
            shaders.get(index).map_or(0, |&shader| recorder.device.id(ObjectKind::ShaderObject, shader));
        if let Some(stage) = Stages(stages.as_raw()).iter().next() {
            recorder.other(Command::BindShader { stage, shader: ShaderObjectId(shader) });
        }
    }
}

pub fn bind_sets(
    recorder: &mut Recorder,
    point: BindPoint,
    layout: vk::PipelineLayout,
    first: u32,
    count: u32,
) {
    let layout = LayoutId(recorder.device.id(ObjectKind::Layout, layout));
    recorder.record(Command::BindSets { point, layout, first, count });
}

pub fn bind_sets_for(
    recorder: &mut Recorder,
    stages: vk::ShaderStageFlags,
    layout: vk::PipelineLayout,
    first: u32,
    count: u32,
) {
    bind_sets(recorder, BindPoint::of(Stages(stages.as_raw())), layout, first, count);
}

pub fn begin_render_pass(recorder: &mut Recorder, info: Option<&vk::RenderPassBeginInfo<'_>>) {
    let multiview =
        info.is_some_and(|info| recorder.device.multiview_passes.get(info.render_pass.as_raw()).is_some());
    recorder.other(Command::BeginPass(if multiview { Pass::Multiview } else { Pass::Object }));
}

/// # Safety
/// The label's name is null or a string.
pub unsafe fn label(label: Option<&vk::DebugUtilsLabelEXT<'_>>) -> String {
    // SAFETY: by this function's contract.
    label.map(|label| unsafe { raw::text(label.p_label_name) }).unwrap_or_default()
}
