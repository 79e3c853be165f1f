//! The probes that need only Vulkan 1.0: a draw's nth point carries its nth four words to a pixel of its own.
//!
//! The draw's first vertex and first instance both name its first pixel. So a vertex's index is its pixel, and
//! the difference is its place in the draw.

use super::builder::Shader;
use crate::pages::SIDE;
use rspirv::spirv::{BuiltIn, ExecutionMode, Op, StorageClass, Word};

/// Replaces the `lanes` that point number `place` carries of `words`, which start at word `first` of the draw.
fn select(shader: &mut Shader, lanes: &mut [Word; 4], place: Word, words: &[Word], first: u32) {
    for (index, &word) in (first..).zip(words) {
        let (point, lane) = (shader.uint(index / 4), &mut lanes[index as usize % 4]);
        let is_carrier = shader.value(Op::IEqual, shader.bool, &[place, point]);
        *lane = shader.value(Op::Select, shader.uint, &[is_carrier, word, *lane]);
    }
}

pub fn vertex(shader: &mut Shader, words: &[Word]) {
    let (uint, float) = (shader.uint, shader.float);
    let (uvec4, vec4) = (shader.spirv.type_vector(uint, 4), shader.spirv.type_vector(float, 4));
    let [pixel, first] = [BuiltIn::VertexIndex, BuiltIn::InstanceIndex].map(|which| {
        let input = shader.built_in(StorageClass::Input, uint, which);
        shader.load(input, uint, &[])
    });
    let place = shader.value(Op::ISub, uint, &[pixel, first]);
    let mut lanes = [shader.uint(0); 4];
    select(shader, &mut lanes, place, words, 0);

    let (side, scale, shift) =
        (shader.uint(SIDE), shader.float(2.0 / SIDE as f32), shader.float(1.0 / SIDE as f32 - 1.0));
    let [x, y] = [Op::UMod, Op::UDiv].map(|op| {
        let whole = shader.value(op, uint, &[pixel, side]);
        let whole = shader.value(Op::ConvertUToF, float, &[whole]);
        let scaled = shader.value(Op::FMul, float, &[whole, scale]);
        shader.value(Op::FAdd, float, &[scaled, shift])
    });
    let (zero, one) = (shader.float(0.0), shader.float(1.0));
    let outputs = [
        (
            shader.built_in(StorageClass::Output, vec4, BuiltIn::Position),
            vec4,
            shader.vector(float, &[x, y, zero, one]),
        ),
        (shader.built_in(StorageClass::Output, float, BuiltIn::PointSize), float, one),
        (shader.located(StorageClass::Output, uvec4, 0), uvec4, shader.vector(uint, &lanes)),
        (shader.located(StorageClass::Output, uint, 1), uint, place),
    ];
    outputs.into_iter().for_each(|(output, of, value)| shader.store(output, of, &[], value));
}

/// Its words follow the `first` that the vertex stage has.
pub fn fragment(shader: &mut Shader, words: &[Word], first: u32) {
    shader.mode(ExecutionMode::OriginUpperLeft, &[]);
    let uint = shader.uint;
    let uvec4 = shader.spirv.type_vector(uint, 4);
    let (carried, place) =
        (shader.located(StorageClass::Input, uvec4, 0), shader.located(StorageClass::Input, uint, 1));
    let mut lanes = [0, 1, 2, 3].map(|lane| shader.load(carried, uint, &[lane]));
    let place = shader.load(place, uint, &[]);
    select(shader, &mut lanes, place, words, first);
    let (colour, value) = (shader.located(StorageClass::Output, uvec4, 0), shader.vector(uint, &lanes));
    shader.store(colour, uvec4, &[], value);
}
