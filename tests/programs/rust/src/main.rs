//! Pushes glam's types through ash, rightly and wrongly.

use ash::vk;
use bytemuck::bytes_of;
use glam::{Affine3A, Mat3, Mat3A, Mat4, UVec2, Vec2, Vec3, Vec4};
use std::ffi::{CStr, c_char};
use std::hint::black_box;

unsafe extern "C" {
    safe static device: vk::Device;
    safe static commands: vk::CommandBuffer;
    safe static layout: vk::PipelineLayout;
    safe fn start();
    fn run(members: *const c_char, reads: *const c_char);
    fn vkGetDeviceProcAddr(handle: vk::Device, name: *const c_char) -> *const std::ffi::c_void;
}

struct Encoder(ash::Device);

impl Encoder {
    fn push(&self, offset: u32, bytes: &[u8]) {
        // SAFETY: the harness keeps its command buffer recording.
        unsafe { self.0.cmd_push_constants(commands, layout, vk::ShaderStageFlags::COMPUTE, offset, bytes) };
    }

    /// The optimiser merges its copies for types of one size.
    #[inline(never)]
    fn push_value<T>(&self, value: &T) {
        // SAFETY: the types that are pushed here have no padding.
        self.push(0, unsafe { std::slice::from_raw_parts(std::ptr::from_ref(value).cast(), size_of::<T>()) });
        black_box(value);
    }

    fn run(&self, members: &CStr, reads: &CStr) {
        // SAFETY: both strings end in a NUL.
        unsafe { run(members.as_ptr(), reads.as_ptr()) };
    }
}

#[repr(C)]
struct Camera {
    view: Mat4,
    tint: Vec4,
    size: UVec2,
    jitter: Vec2,
}

#[repr(C)]
struct Light {
    power: f32,
    direction: Vec3,
    reserved: [f32; 4],
}

#[expect(dead_code, reason = "only the shader reads the fields")]
struct Particles {
    count: u32,
    step: f32,
    seed: u64,
}

#[repr(C)]
struct Forward {
    first: f32,
    second: f32,
}

#[repr(C)]
struct Backward {
    second: f32,
    first: f32,
}

struct Pass {
    names: Vec<String>,
    light: Light,
}

impl Pass {
    #[inline(never)]
    fn record(&mut self, encoder: &Encoder) {
        encoder.push_value(&self.light); // => host-layout: Light direction
        encoder.run(c"float power; vec3 direction;", c"pc.power * length(pc.direction)");
        self.names.clear();
    }
}

#[inline(never)]
fn right(encoder: &Encoder) {
    let camera = Camera { view: black_box(Mat4::IDENTITY), tint: Vec4::ONE, size: UVec2::new(640, 480), jitter: Vec2::ZERO };
    encoder.push_value(&camera);
    encoder.run(c"mat4 view; vec4 tint; uvec2 size; vec2 jitter;", c"determinant(pc.view) + pc.tint.a + pc.size.y + pc.jitter.y");
    let normals = black_box(Mat3A::IDENTITY);
    encoder.push_value(&normals);
    encoder.push(48, bytes_of(&camera.jitter));
    encoder.push(56, &[2_f32.to_ne_bytes(), 3_u32.to_ne_bytes()].concat());
    encoder.run(c"mat3 normals; vec2 jitter; float gain; uint count;", c"determinant(pc.normals) + pc.jitter.x + pc.gain + pc.count");
    let transform = black_box(Affine3A::IDENTITY);
    encoder.push_value(&transform);
    encoder.run(c"mat4x3 model;", c"length(pc.model * vec4(1))");
    let (forward, backward) = (Box::new(Forward { first: 1.0, second: 2.0 }), Box::new(Backward { second: 1.0, first: 2.0 }));
    encoder.push_value(&*forward);
    encoder.run(c"float first; float second;", c"pc.first - pc.second");
    encoder.push_value(&*backward);
    encoder.run(c"float second; float first;", c"pc.first - pc.second");
}

#[inline(never)]
fn wrong(encoder: &Encoder) {
    let rotation = Mat3::from_rotation_z(black_box(0.5));
    encoder.push(0, bytes_of(&rotation)); // => host-layout: rotation Mat3
    encoder.run(c"mat3 rotation;", c"determinant(pc.rotation)");
    let particles = Particles { count: black_box(4096), step: 0.016, seed: 7 };
    encoder.push_value(&particles); // => host-layout: Particles seed repr
    encoder.run(c"uint count; float step; uvec2 seed;", c"pc.count * pc.step + length(pc.seed)");
    let weights = black_box(vec![1.0_f32; 6]);
    encoder.push_value(&weights); // => host-layout: container weights
    encoder.run(c"float weights[6];", c"pc.weights[0] + pc.weights[2] + pc.weights[4]");
    let extent = black_box(vk::Extent2D { width: 640, height: 480 });
    encoder.push_value(&extent); // => host-layout: Convert extent
    encoder.run(c"vec2 size;", c"length(pc.size)");
    let light = Light { power: 2.0, direction: Vec3::Y, reserved: [0.0; 4] };
    black_box(Box::new(Pass { names: Vec::new(), light })).record(encoder);
}

fn main() {
    start();
    // SAFETY: the harness has opened the device, and never closes it.
    let encoder = Encoder(unsafe { ash::Device::load_with(|name| vkGetDeviceProcAddr(device, name.as_ptr()), device) });
    right(&encoder);
    wrong(&encoder);
}
