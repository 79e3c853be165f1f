//! What a probe that stores its words must do besides, so that the stages after it run too.

use super::builder::{Shader, Variable};
use crate::pages::SIDE;
use pcreplay_formats::Stage;
use rspirv::dr::Operand;
use rspirv::spirv::{BuiltIn, Decoration, ExecutionMode as Mode, Op, StorageClass, Word};

const CORNERS: [[f32; 2]; 3] = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];

pub fn run_the_next_stage(shader: &mut Shader, stage: Stage, scene: u64) {
    let (uint, float) = (shader.uint, shader.float);
    match stage {
        Stage::Vertex => {
            let index = shader.built_in(StorageClass::Input, uint, BuiltIn::VertexIndex);
            let (index, two) = (shader.load(index, uint, &[]), shader.uint(2));
            let corner = [Op::UMod, Op::UDiv].map(|op| {
                let bit = shader.value(op, uint, &[index, two]);
                shader.value(Op::ConvertUToF, float, &[bit])
            });
            let output = vertex_output(shader, None);
            place(shader, output, &[0], corner);
        }
        Stage::TessellationControl => {
            shader.mode(Mode::OutputVertices, &[1]);
            for (which, count) in [(BuiltIn::TessLevelOuter, 4), (BuiltIn::TessLevelInner, 2)] {
                let (array, one) = (shader.array(float, count), shader.float(1.0));
                let levels = shader.built_in(StorageClass::Output, array, which);
                shader.spirv.decorate(levels.id, Decoration::Patch, []);
                (0..count).for_each(|index| shader.store(levels, float, &[index], one));
            }
        }
        Stage::TessellationEvaluation => {
            [Mode::Triangles, Mode::SpacingEqual, Mode::VertexOrderCcw]
                .into_iter()
                .for_each(|mode| shader.mode(mode, &[]));
            let vec3 = shader.spirv.type_vector(float, 3);
            let input = shader.built_in(StorageClass::Input, vec3, BuiltIn::TessCoord);
            let (corner, output) =
                ([0, 1].map(|axis| shader.load(input, float, &[axis])), vertex_output(shader, None));
            place(shader, output, &[0], corner);
        }
        Stage::Geometry => {
            [Mode::Triangles, Mode::OutputTriangleStrip].into_iter().for_each(|mode| shader.mode(mode, &[]));
            shader.mode(Mode::Invocations, &[1]);
            shader.mode(Mode::OutputVertices, &[3]);
            let output = vertex_output(shader, None);
            for corner in CORNERS {
                let corner = corner.map(|value| shader.float(value));
                place(shader, output, &[0], corner);
                shader.statement(Op::EmitVertex, &[]);
            }
        }
        Stage::Mesh => mesh(shader),
        Stage::Fragment => shader.mode(Mode::OriginUpperLeft, &[]),
        Stage::Compute | Stage::Task => shader.mode(Mode::LocalSize, &[1, 1, 1]),
        Stage::Raygen => raygen(shader, scene),
        Stage::Intersection => {
            let operands = [shader.float(0.5), shader.uint(0)];
            shader.value(Op::ReportIntersectionKHR, shader.bool, &operands);
        }
        Stage::Callable => drop(shader.variable(StorageClass::IncomingCallableDataKHR, uint)),
        _ => drop(shader.variable(StorageClass::IncomingRayPayloadKHR, uint)),
    }
}

/// A `gl_PerVertex` block with only a position, or an array of them.
fn vertex_output(shader: &mut Shader, count: Option<u32>) -> Variable {
    let vec4 = shader.spirv.type_vector(shader.float, 4);
    let block =
        shader.block(Decoration::Block, &[(vec4, Decoration::BuiltIn, Operand::BuiltIn(BuiltIn::Position))]);
    let of = count.map_or(block, |count| shader.array(block, count));
    shader.variable(StorageClass::Output, of)
}

/// Writes a corner of a triangle a few pixels wide. It runs the fragment stage, which writes no colour.
fn place(shader: &mut Shader, output: Variable, indices: &[u32], corner: [Word; 2]) {
    let (float, size) = (shader.float, shader.float(8.0 / SIDE as f32));
    let [x, y] = corner.map(|value| shader.value(Op::FMul, float, &[value, size]));
    let parts = [x, y, shader.float(0.0), shader.float(1.0)];
    let (position, vec4) = (shader.vector(float, &parts), shader.spirv.type_vector(float, 4));
    shader.store(output, vec4, indices, position);
}

fn mesh(shader: &mut Shader) {
    shader.mode(Mode::LocalSize, &[1, 1, 1]);
    shader.mode(Mode::OutputVertices, &[3]);
    shader.mode(Mode::OutputPrimitivesEXT, &[1]);
    shader.mode(Mode::OutputTrianglesEXT, &[]);
    let counts = [shader.uint(3), shader.uint(1)];
    shader.statement(Op::SetMeshOutputsEXT, &counts);
    let vertices = vertex_output(shader, Some(3));
    for (index, corner) in (0..).zip(CORNERS) {
        let corner = corner.map(|value| shader.float(value));
        place(shader, vertices, &[index, 0], corner);
    }
    let (uvec3, indices) =
        (shader.spirv.type_vector(shader.uint, 3), [0, 1, 2].map(|index| shader.uint(index)));
    let (array, triangle) = (shader.array(uvec3, 1), shader.vector(shader.uint, &indices));
    let triangles = shader.built_in(StorageClass::Output, array, BuiltIn::PrimitiveTriangleIndicesEXT);
    shader.store(triangles, uvec3, &[0], triangle);
}

/// Traces one ray that hits the box and one that is masked from it, and calls the callable shader.
fn raygen(shader: &mut Shader, scene: u64) {
    let (uint, float) = (shader.uint, shader.float);
    let halves = [scene as u32, (scene >> 32) as u32].map(|half| shader.uint(half));
    let (address, of) = (shader.vector(uint, &halves), shader.spirv.type_acceleration_structure_khr());
    let scene = shader.value(Op::ConvertUToAccelerationStructureKHR, of, &[address]);
    let (zero, near, far) = (shader.uint(0), shader.float(0.0), shader.float(1.0));
    let (origin, direction) = (shader.vector(float, &[near; 3]), shader.vector(float, &[far; 3]));
    let payload = shader.variable(StorageClass::RayPayloadKHR, uint).id;
    for mask in [0xff, 0] {
        let mask = shader.uint(mask);
        shader.statement(
            Op::TraceRayKHR,
            &[scene, zero, mask, zero, zero, zero, origin, near, direction, far, payload],
        );
    }
    let data = shader.variable(StorageClass::CallableDataKHR, uint).id;
    shader.statement(Op::ExecuteCallableKHR, &[zero, data]);
}
