//! A small offscreen renderer with one planted push-constant bug. The bug is in `scene.rs`.
//!
//! Its shaders are committed as SPIR-V beside their GLSL, so building it needs no shader compiler.
//!
//! ```
//! let vulkan = pcreplay_replayer::Vulkan::load(&[c"VK_EXT_debug_utils"])?;
//! // SAFETY: the device is the instance's, and the extension is on if the loader offers it.
//! let frames = unsafe { pcreplay_demo::render(vulkan.instance(), vulkan.pick(None)?.handle) }?;
//! assert_eq!(frames[0].len() as u32, pcreplay_demo::WIDTH * pcreplay_demo::HEIGHT * 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod renderer;
mod scene;

use ash::prelude::VkResult;
use ash::vk;

pub const WIDTH: u32 = 320;
pub const HEIGHT: u32 = 200;
const FRAMES: u32 = 3;

/// Draws the demo's frames on `gpu`, and returns each as RGBA bytes.
///
/// # Safety
/// `gpu` belongs to `instance`, which has `VK_EXT_debug_utils` on if the loader offers it.
pub unsafe fn render(instance: &ash::Instance, gpu: vk::PhysicalDevice) -> VkResult<Vec<Vec<u8>>> {
    // SAFETY: `gpu` belongs to `instance`.
    let renderer = unsafe { renderer::Renderer::new(instance, gpu) }?;
    let scene = scene::Scene::new(&renderer)?;
    (1..=FRAMES).map(|frame| renderer.frame(|| scene.draw(&renderer, frame))).collect()
}
