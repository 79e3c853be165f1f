//! Generates the probe shaders.

mod builder;
mod points;
mod storing;

use crate::probes::{Shape, Style};
use builder::Shader;
use pcreplay_formats::Stage;
use rspirv::spirv::Op;

/// One stage of the probe for `shape`. `scene` is the address that rays are traced against.
/// A probe that stores its words does so at `address`, or with none in its descriptor set.
pub fn build(shape: &Shape, stage: Stage, scene: u64, address: Option<u64>) -> Vec<u32> {
    let mut shader = Shader::new(stage);
    let (offsets, first) = shape.words_of(stage);
    let words = shader.pushed(offsets);
    match (shape.style, stage) {
        (Style::Points, Stage::Vertex) => points::vertex(&mut shader, &words),
        (Style::Points, _) => points::fragment(&mut shader, &words, shape.words() - words.len() as u32),
        _ => {
            match address {
                Some(address) => shader.report_at(&words, address + 4 * u64::from(first)),
                None => shader.report(&words, first),
            }
            storing::run_the_next_stage(&mut shader, stage, scene);
        }
    }
    if stage == Stage::Task {
        let one = shader.uint(1);
        return shader.finish(Op::EmitMeshTasksEXT, &[one; 3]);
    }
    shader.finish(Op::Return, &[])
}
