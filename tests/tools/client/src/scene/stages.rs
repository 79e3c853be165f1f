//! Shader stages, and the shaders that report the words that they receive.

use super::heaps::Mapped;
use anyhow::{Context, Result};
use ash::vk::{self, ShaderStageFlags as Flags};
use std::fmt::Write;

pub const COUNT: usize = 14;
/// A stage's part of a report: the bank's 64 words, and whether the stage ran.
pub const REPORT_WORDS: usize = 65;

const MESH: &str = "#extension GL_EXT_mesh_shader : require\n";
const RAYS: &str = "#extension GL_EXT_ray_tracing : require\n";

pub struct Stage {
    /// As scenes and glslang have it.
    pub short: &'static str,
    /// As pcreplay's JSON has it.
    pub long: &'static str,
    head: &'static str,
    declarations: &'static str,
    body: &'static str,
}

const fn stage(
    short: &'static str,
    long: &'static str,
    head: &'static str,
    declarations: &'static str,
    body: &'static str,
) -> Stage {
    Stage { short, long, head, declarations, body }
}

/// In the order of their bits. Each hands the next a triangle that covers the pixel.
pub const ALL: [Stage; COUNT] = [
    stage("vert", "vertex", "", "", "gl_Position = corner(gl_VertexIndex);"),
    stage(
        "tesc",
        "tessellation_control",
        "",
        "layout(vertices = 3) out;",
        "gl_TessLevelOuter = float[](1, 1, 1, 1); gl_TessLevelInner = float[](1, 1);",
    ),
    stage(
        "tese",
        "tessellation_evaluation",
        "",
        "layout(triangles) in;",
        "gl_Position = vec4(gl_TessCoord.xy * 4 - 1, 0, 1);",
    ),
    stage(
        "geom",
        "geometry",
        "",
        "layout(triangles) in; layout(triangle_strip, max_vertices = 3) out;",
        "for (int i = 0; i < 3; i++) { gl_Position = corner(i); EmitVertex(); }",
    ),
    stage("frag", "fragment", "", "", ""),
    stage("comp", "compute", "", "", ""),
    stage("task", "task", MESH, "", "EmitMeshTasksEXT(1, 1, 1);"),
    stage(
        "mesh",
        "mesh",
        MESH,
        "layout(triangles, max_vertices = 3, max_primitives = 1) out;",
        "SetMeshOutputsEXT(3, 1); gl_PrimitiveTriangleIndicesEXT[0] = uvec3(0, 1, 2);
         for (int i = 0; i < 3; i++) gl_MeshVerticesEXT[i].gl_Position = corner(i);",
    ),
    stage(
        "rgen",
        "raygen",
        RAYS,
        "layout(location = 0) callableDataEXT uint data;",
        "executeCallableEXT(0, 0);",
    ),
    stage("rahit", "any_hit", RAYS, "", ""),
    stage("rchit", "closest_hit", RAYS, "", ""),
    stage("rmiss", "miss", RAYS, "", ""),
    stage("rint", "intersection", RAYS, "", ""),
    stage("rcall", "callable", RAYS, "layout(location = 0) callableDataInEXT uint data;", ""),
];

pub fn flag(index: usize) -> Flags {
    Flags::from_raw(1 << index)
}

pub fn indices(stages: Flags) -> impl Iterator<Item = usize> {
    (0..COUNT).filter(move |&index| stages.contains(flag(index)))
}

pub fn of_point(point: vk::PipelineBindPoint) -> Flags {
    match point {
        vk::PipelineBindPoint::GRAPHICS => Flags::ALL_GRAPHICS | Flags::TASK_EXT | Flags::MESH_EXT,
        vk::PipelineBindPoint::COMPUTE => Flags::COMPUTE,
        _ => Flags::from_raw(0x3f00),
    }
}

pub fn parse(text: &str) -> Result<Flags> {
    let one = |name: &str| match name {
        "all" => Some(Flags::ALL),
        "graphics" => Some(Flags::ALL_GRAPHICS),
        _ => (ALL.iter().position(|stage| stage.short == name).map(flag))
            .or_else(|| super::line::number(name).ok().map(Flags::from_raw)),
    };
    text.split('|')
        .try_fold(Flags::empty(), |all, name| Some(all | one(name)?))
        .with_context(|| format!("{text:?} names no stages"))
}

/// A shader with a member for each word in `reads`, which it copies to the report. With `pointers`, each pair of
/// words is a buffer reference. With `has_heaps`, the report is at the address in the constants 0 and 1.
pub fn reporting_shader(
    index: usize,
    reads: u64,
    pointers: bool,
    has_heaps: bool,
    mapped: Option<&Mapped>,
) -> Result<Vec<u32>> {
    let Stage { short, head, declarations, body, .. } = ALL[index];
    let (first, mut members, mut copies) = (index * REPORT_WORDS, String::new(), String::new());
    for word in (0..64).filter(|word| reads >> word & 1 == 1) {
        let offset = 4 * word;
        let value = if pointers {
            format!("uvec2(pc.at{})[{}]", offset & !7, word % 2)
        } else {
            format!("pc.at{offset}")
        };
        if !pointers || word % 2 == 0 {
            writeln!(
                members,
                "layout(offset = {offset}) {} at{offset};",
                if pointers { "Target" } else { "uint" }
            )?;
        }
        writeln!(copies, "seen[{}] = {value};", first + word)?;
    }
    let mut source = format!("#version 460\n{head}");
    if pointers || has_heaps {
        source +=
            "#extension GL_EXT_buffer_reference_uvec2 : require\n#extension GL_EXT_buffer_reference : require
                   layout(buffer_reference) buffer Target { uint word; };\n";
    }
    if reads != 0 {
        writeln!(source, "layout(push_constant) uniform Block {{\n{members}}} pc;")?;
    }
    source += match has_heaps {
        false => "layout(binding = 0) buffer Report { uint seen[]; };",
        true => {
            "layout(buffer_reference) buffer Report { uint words[]; };
             layout(constant_id = 0) const uint low = 0; layout(constant_id = 1) const uint high = 0;
             #define seen Report(uvec2(low, high)).words"
        }
    };
    if let Some(Mapped { source: (declaration, expression), .. }) = mapped {
        write!(source, "\nlayout(binding = 2) {declaration}")?;
        writeln!(copies, "seen[{}] = {expression};", first + REPORT_WORDS - 2)?;
    }
    writeln!(
        source,
        "\n{declarations}
         vec4 corner(int i) {{ return vec4((i & 1) * 4 - 1, (i & 2) * 2 - 1, 0, 1); }}
         void main() {{\n{copies}seen[{}] = 1;\n{body} }}",
        first + REPORT_WORDS - 1
    )?;
    crate::glsl::compile(short, &source)
}
