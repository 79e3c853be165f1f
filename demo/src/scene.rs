//! Four gems, and in one frame an outline around the third.

use crate::renderer::{Pipeline, Renderer};
use crate::{HEIGHT, WIDTH};
use ash::prelude::VkResult;
use ash::vk::ShaderStageFlags as Stages;

const ASPECT: f32 = WIDTH as f32 / HEIGHT as f32;
/// The frame and the gem that get the outline.
const SELECTED: (u32, u32) = (2, 2);

pub struct Scene {
    mesh: Pipeline,
    outline: Pipeline,
}

impl Scene {
    pub fn new(renderer: &Renderer) -> VkResult<Self> {
        let mesh: [&[u8]; 2] =
            [include_bytes!("../shaders/mesh.vert.spv"), include_bytes!("../shaders/mesh.frag.spv")];
        let outline: [&[u8]; 2] =
            [include_bytes!("../shaders/outline.vert.spv"), include_bytes!("../shaders/outline.frag.spv")];
        Ok(Self {
            mesh: renderer.pipeline(c"mesh", mesh, &[(Stages::VERTEX, 0, 64), (Stages::FRAGMENT, 64, 4)])?,
            outline: renderer.pipeline(c"outline", outline, &[(Stages::VERTEX, 48, 16)])?,
        })
    }

    pub fn draw(&self, renderer: &Renderer, frame: u32) {
        renderer.labelled(c"gems", || {
            renderer.bind(&self.mesh);
            for gem in 0..4 {
                let (x, y) = (-0.72 + 0.48 * gem as f32, if gem % 2 == 0 { 0.5 } else { -0.5 });
                let (sin, cos) = (0.2 * (frame + gem) as f32).sin_cos();
                let (across, down) = (0.36 / ASPECT, 0.36);
                let model = [
                    [across * cos, down * sin, 0.0, 0.0],
                    [-across * sin, down * cos, 0.0, 0.0],
                    [0.0, 0.0, 1.0, 0.0],
                    [x, y, 0.0, 1.0],
                ];
                renderer.push(&self.mesh, Stages::VERTEX, 0, model.as_flattened());
                if (frame, gem) == SELECTED {
                    // The bug: this pass pushes over the last column of `model`, and nothing pushes that again.
                    self.draw_outline(renderer, x, y);
                    renderer.bind(&self.mesh);
                }
                renderer.push(&self.mesh, Stages::FRAGMENT, 64, &[1.0 - 0.0625 * gem as f32]);
                renderer.draw(18, gem);
            }
        });
    }

    fn draw_outline(&self, renderer: &Renderer, x: f32, y: f32) {
        renderer.labelled(c"outline pass", || {
            renderer.bind(&self.outline);
            let ring = [x, y, 0.4, ASPECT];
            renderer.push(&self.outline, Stages::VERTEX, 48, &ring);
            renderer.draw(6 * 32, 0);
        });
    }
}
