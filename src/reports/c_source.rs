//! A trace's layouts, pushes, binds and draws as Vulkan calls in C, for a bug report.

use pcreplay_analysis::{Catalog, Step, What};
use pcreplay_formats::{
    BindPoint, Command, DrawCall, Event, Object, Pass, Push, PushFlags, Range, Shader, Stage, Stages,
};
use std::io::{self, Write};

/// Printable text that can't end a block comment, or be joined to the next line.
fn comment(text: &str) -> String {
    format!("/* {} */", pcreplay_analysis::printable(text).replace("*/", "* /").replace("/*", "/ *"))
}

fn stage_bit(stage: Stage) -> String {
    let suffix = match BindPoint::of(stage.only()) {
        BindPoint::RayTracing => "_KHR",
        _ if matches!(stage, Stage::Task | Stage::Mesh) => "_EXT",
        _ if matches!(stage, Stage::SubpassShading | Stage::ClusterCulling) => "_HUAWEI",
        _ => "",
    };
    format!("VK_SHADER_STAGE_{}_BIT{suffix}", stage.name().to_uppercase())
}

fn stage_flags(stages: Stages) -> String {
    match stages {
        Stages::ALL => "VK_SHADER_STAGE_ALL".into(),
        Stages::ALL_GRAPHICS => "VK_SHADER_STAGE_ALL_GRAPHICS".into(),
        _ if stages.is_empty() || stages & Stages::KNOWN != stages => format!("{:#x}", stages.0),
        _ => stages.iter().map(stage_bit).collect::<Vec<_>>().join(" | "),
    }
}

fn bind_point(point: BindPoint) -> &'static str {
    match point {
        BindPoint::Graphics => "VK_PIPELINE_BIND_POINT_GRAPHICS",
        BindPoint::Compute => "VK_PIPELINE_BIND_POINT_COMPUTE",
        BindPoint::RayTracing => "VK_PIPELINE_BIND_POINT_RAY_TRACING_KHR",
        BindPoint::SubpassShading => "VK_PIPELINE_BIND_POINT_SUBPASS_SHADING_HUAWEI",
        _ => "VK_PIPELINE_BIND_POINT_MAX_ENUM",
    }
}

fn variable(object: impl Into<Object>) -> String {
    let object = object.into();
    if object.id == 0 { "VK_NULL_HANDLE".into() } else { object.to_string().replace(' ', "_") }
}

fn layout(id: pcreplay_formats::LayoutId, ranges: &[Range]) -> String {
    let rows: String = ranges
        .iter()
        .map(|range| {
            format!("\n        {{{}, {}, {}}},", stage_flags(range.stages), range.offset, range.size)
        })
        .collect();
    let ranges = match ranges.len() {
        0 => String::new(),
        count => format!(
            "\n    .pushConstantRangeCount = {count},\n    .pPushConstantRanges = (VkPushConstantRange[]){{{rows}\n    }},"
        ),
    };
    format!(
        "VkPipelineLayout {0};\nvkCreatePipelineLayout(device, &(VkPipelineLayoutCreateInfo){{\n    \
         .sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,{ranges}\n}}, NULL, &{0});",
        variable(id)
    )
}

/// A trace has no pipeline state, so a pipeline is only declared.
fn declared(c_type: &str, object: Object, shaders: &[Shader], made_with: &str, catalog: &Catalog) -> String {
    let stages: Stages = shaders.iter().map(|shader| shader.stage).collect();
    format!(
        "extern {c_type} {}; {}",
        variable(object),
        comment(&format!("{}: {stages}, made with {made_with}", catalog.describe(object)))
    )
}

fn push(push: &Push<'_>) -> String {
    let header = push.header;
    let word =
        |bytes: &[u8]| format!("{:#010x}", bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)));
    let rows: Vec<String> =
        push.data.chunks(16).map(|row| row.chunks(4).map(word).collect::<Vec<_>>().join(", ")).collect();
    let values = match rows[..] {
        _ if header.flags.has(PushFlags::NULL_DATA) => "NULL".into(),
        [] => "(uint32_t[]){0}".into(),
        _ => format!("(uint32_t[]){{\n    {}}}", rows.join(",\n    ")),
    };
    if header.is_data() {
        return format!(
            "vkCmdPushDataEXT(commands, &(VkPushDataInfoEXT){{VK_STRUCTURE_TYPE_PUSH_DATA_INFO_EXT, NULL, {}, {{{values}, {}}}}});",
            header.offset, header.size
        );
    }
    let (layout, stages) = (variable(header.layout), stage_flags(header.stages));
    format!("vkCmdPushConstants(commands, {layout}, {stages}, {}, {}, {values});", header.offset, header.size)
}

pub fn print(out: &mut impl Write, step: &Step<'_>) -> io::Result<()> {
    let catalog = step.catalog();
    let code = match step.what {
        What::Event(Event::CreateDevice(device)) => {
            let maintenance4 = if device.maintenance4 { "on" } else { "off" };
            comment(&format!(
                "{}, maxPushConstantsSize {}, maintenance4 {maintenance4}",
                device.name, device.max_push_constants_size
            ))
        }
        What::Event(Event::CreateLayout(made)) => layout(made.id, &made.ranges),
        What::Event(Event::CreatePipeline(made)) if made.descriptor_heap => {
            declared("VkPipeline", made.id.into(), &made.shaders, "descriptor heaps", catalog)
        }
        What::Event(Event::CreatePipeline(made)) => {
            declared("VkPipeline", made.id.into(), &made.shaders, &variable(made.layout), catalog)
        }
        What::Event(Event::CreateShaderObject(made)) => {
            let range = |range: &Range| format!("{} {}", range.stages, pcreplay_analysis::Span::from(range));
            let ranges = format!("({})", made.ranges.iter().map(range).collect::<Vec<_>>().join(", "));
            let made_with = if made.descriptor_heap { "descriptor heaps" } else { &ranges };
            declared("VkShaderEXT", made.id.into(), std::slice::from_ref(&made.shader), made_with, catalog)
        }
        What::Begin { depth: 0, .. } => {
            format!("\n{}", comment(&format!("frame {}: a new command buffer", step.frame)))
        }
        What::Begin { .. } => comment("a secondary command buffer, with no state"),
        What::End => comment("the command buffer ends, and leaves no state"),
        What::Command(Command::BeginPass(Pass::Multiview)) => {
            comment("a multiview render pass; each subpass starts with no state")
        }
        What::Command(Command::NextSubpass) => comment("the next subpass"),
        What::Command(Command::BindHeap(heap)) => {
            comment(&format!("{}(commands, ...);", heap.bind_command()))
        }
        What::Command(Command::BindDescriptorBuffers) => {
            comment("vkCmdBindDescriptorBuffersEXT(commands, ...);")
        }
        What::Command(Command::Push(made)) => push(&made),
        What::Command(Command::BindPipeline { point, pipeline }) => {
            format!("vkCmdBindPipeline(commands, {}, {});", bind_point(point), variable(pipeline))
        }
        What::Command(Command::BindShader { stage, shader }) => {
            format!(
                "vkCmdBindShadersEXT(commands, 1, (VkShaderStageFlagBits[]){{{}}}, (VkShaderEXT[]){{{}}});",
                stage_bit(stage),
                variable(shader)
            )
        }
        What::Command(Command::Draw(draw) | Command::ExecuteGenerated { draw, .. }) => match draw.call {
            DrawCall::Draw => format!("vkCmdDraw(commands, {}, 1, 0, 0);", draw.count),
            DrawCall::DrawIndexed => format!("vkCmdDrawIndexed(commands, {}, 1, 0, 0, 0);", draw.count),
            DrawCall::Dispatch | DrawCall::DrawMeshTasksEXT => {
                format!("{}(commands, {}, 1, 1);", draw.call.name(), draw.count)
            }
            other => comment(&format!("{}(commands, ...);", other.name())),
        },
        _ => return Ok(()),
    };
    for problem in step.problems() {
        writeln!(out, "{}", comment(&format!("{}[{}]: {}", problem.severity, problem.rule, problem.what())))?;
    }
    writeln!(out, "{code}")
}
