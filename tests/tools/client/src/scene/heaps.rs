//! Descriptor heaps and push data, whose structures ash lacks.

use super::pushes::Fenced;
use super::{Line, Scene, line, stages};
use anyhow::{Context, Result, bail};
use ash::vk;
use std::ffi::c_void;
use std::ptr::null;

/// `VkPushDataInfoEXT`
#[repr(C)]
struct PushData(i32, *const c_void, u32, *const c_void, usize);

/// `VkBindHeapInfoEXT`: the heap's address and size, and those of its reserved part.
#[repr(C)]
struct BindHeap(i32, *const c_void, [u64; 4]);

/// `VkDescriptorSetAndBindingMappingEXT`: the set, the first binding, the count, the mask and the source; then its data.
#[repr(C)]
pub struct Mapping(i32, *const c_void, [u32; 5], [u64; 0], [u32; 14]);

/// `VkShaderDescriptorSetAndBindingMappingInfoEXT`
#[repr(C)]
pub struct MappingInfo(i32, *const c_void, u32, *const Mapping);

const HEAP_USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::from_raw(1 << 28);

/// What `+map=SOURCE:OFFSET` gives a shader: a binding that it uses, and the words of push data which that reads.
pub struct Mapped {
    pub mapping: Mapping,
    pub words: u64,
    /// The binding's declaration, and an expression that uses it.
    pub source: (&'static str, &'static str),
}

impl Mapped {
    pub fn of(line: &Line<'_>) -> Result<Option<Self>> {
        const BUFFER: (&str, &str) = ("uniform Mapped { uint first, unused, third; };", "first + third");
        const TEXTURE: (&str, &str) = ("uniform usampler2D mapped;", "textureLod(mapped, vec2(0), 0).x");
        let Some(option) = line.option("map") else { return Ok(None) };
        let (kind, offset) = option.split_once(':').context("a mapping is SOURCE:OFFSET")?;
        let offset = line::number(offset)?;
        // The source's number, the place of its offset, and the words from there on that are read.
        let (number, place, words, source) = match kind {
            "index" => (1, 1, 0b1, BUFFER),
            "texture" => (1, 1, 0b11, TEXTURE),
            "indirect-index" => (2, 1, 0b11, BUFFER),
            "heap-data" => (4, 1, 0b1, BUFFER),
            "data" => (5, 0, 0b101, BUFFER),
            "address" => (6, 0, 0b11, BUFFER),
            _ => bail!("there is no such source"),
        };
        let mut data = [0; 14];
        data[place] = offset;
        if kind == "texture" {
            data[8] = offset + 4;
        }
        let (first, mask) = (line.number_option("first", 2)?, line.number_option("mask", 0x7fff_ffff)?);
        let mapping = Mapping(1_000_135_005, null(), [0, first, 1, mask, number], [], data);
        let applies = first == 2 && mask & if kind == "texture" { 16 } else { 32 } != 0;
        Ok(Some(Self { mapping, words: if applies { words << (offset / 4) } else { 0 }, source }))
    }

    pub fn info(&self) -> MappingInfo {
        MappingInfo(1_000_135_006, null(), 1, &self.mapping)
    }
}

impl Scene {
    pub fn push_data(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (offset, words) = (line.value()?, self.values(line)?);
        self.current.hold(true);
        self.current.remember(stages::indices(vk::ShaderStageFlags::ALL), offset, &words);
        let (size, data) = (line.number_option("size", 4 * words.len() as u32)?, Fenced::new(&words)?);
        let start = if line.has("null") { null() } else { data.start };
        let info = PushData(1_000_135_004, null(), offset, start, size as usize);
        // SAFETY: the command takes that structure. Whether the push is valid is up to the scene.
        unsafe { self.record_with("vkCmdPushDataEXT", &info) }
    }

    /// `heap resource`, `heap sampler`, `sets` or `descriptor-buffers`.
    pub fn bind_descriptors(&mut self, line: &mut Line<'_>) -> Result<()> {
        const BYTES: u64 = 4096;
        let (commands, with_address) = (self.current.commands, vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS);
        self.current.hold(line.verb == "heap");
        // SAFETY: it is recording, and each buffer is made for its use.
        unsafe {
            match line.verb {
                "heap" => {
                    let address = self.gpu.address(self.gpu.buffer(BYTES, HEAP_USAGE | with_address)?.handle);
                    let name = if line.word()? == "sampler" {
                        "vkCmdBindSamplerHeapEXT"
                    } else {
                        "vkCmdBindResourceHeapEXT"
                    };
                    self.record_with(name, &BindHeap(1_000_135_003, null(), [address, BYTES, 0, 0]))?;
                }
                "sets" => {
                    let (layout, point) =
                        (self.find_layout(line.word()?)?.handle, vk::PipelineBindPoint::COMPUTE);
                    self.gpu.device.cmd_bind_descriptor_sets(
                        commands,
                        point,
                        layout,
                        0,
                        &[self.report.set],
                        &[0],
                    );
                }
                _ => {
                    let usage = vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT | with_address;
                    let address = self.gpu.address(self.gpu.buffer(BYTES, usage)?.handle);
                    let info = vk::DescriptorBufferBindingInfoEXT::default().address(address).usage(usage);
                    ash::ext::descriptor_buffer::Device::new(&self.gpu.instance, &self.gpu.device)
                        .cmd_bind_descriptor_buffers(commands, &[info]);
                }
            }
        }
        Ok(())
    }

    /// # Safety
    /// The command takes a command buffer and a pointer to a `T`.
    unsafe fn record_with<T>(&self, name: &str, info: &T) -> Result<()> {
        // SAFETY: that is the function's type.
        unsafe {
            self.gpu.function::<unsafe extern "system" fn(vk::CommandBuffer, *const T)>(name)?(
                self.current.commands,
                info,
            )
        };
        Ok(())
    }
}
