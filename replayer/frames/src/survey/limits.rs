//! Finds how far a trace's calls reach, and compares that with a device's limits.

use crate::Result;
use crate::arguments::writes;
use ash::vk::{self, DescriptorType as Type};
use pcreplay_analysis::ModuleContents;
use pcreplay_calls::{Arena, Call, TexelBlock};

#[derive(Default)]
pub struct Limits {
    push_bytes: u32,
    descriptor_sets: u32,
    colour_attachments: u32,
    vertex_attributes: u32,
    texel_elements: u32,
    /// All offsets of each kind, or-ed together.
    uniform_offsets: u64,
    storage_offsets: u64,
    dynamic_offsets: u64,
}

fn raise<T: Ord + Copy>(most: &mut T, value: T) {
    *most = value.max(*most);
}

impl Limits {
    pub fn add(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        match call {
            Call::CreatePipelineLayout(it) => {
                let info = arena.one(it.p_create_info)?;
                for range in arena.all(info.p_push_constant_ranges) {
                    raise(&mut self.push_bytes, range.offset.saturating_add(range.size));
                }
                raise(&mut self.descriptor_sets, info.set_layout_count);
            }
            Call::CreateGraphicsPipelines(it) => {
                for info in arena.all(it.p_create_infos) {
                    let (input, blend) =
                        (arena.maybe(info.p_vertex_input_state), arena.maybe(info.p_color_blend_state));
                    raise(
                        &mut self.vertex_attributes,
                        input.map_or(0, |it| it.vertex_attribute_description_count),
                    );
                    raise(&mut self.colour_attachments, blend.map_or(0, |it| it.attachment_count));
                }
            }
            Call::CreateBufferView(it) => {
                let info = arena.one(it.p_create_info)?;
                let block = TexelBlock::of(info.format, vk::ImageAspectFlags::COLOR);
                if let Some(block) = block.filter(|_| info.range != vk::WHOLE_SIZE) {
                    raise(
                        &mut self.texel_elements,
                        (info.range / u64::from(block.bytes)).try_into().unwrap_or(u32::MAX),
                    );
                }
            }
            Call::CmdBindDescriptorSets(it) => {
                let offsets = arena.all(it.p_dynamic_offsets);
                offsets.iter().for_each(|&offset| self.dynamic_offsets |= u64::from(offset));
            }
            _ => {
                for write in writes(call, arena) {
                    let offsets = match write.descriptor_type {
                        Type::UNIFORM_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC => &mut self.uniform_offsets,
                        _ => &mut self.storage_offsets,
                    };
                    arena.all(write.p_buffer_info).iter().for_each(|it| *offsets |= it.offset);
                }
            }
        }
        Ok(())
    }

    /// What the device has too few of. Replay can't stand in for these, so nothing may run.
    pub fn lacks(&self, device: &vk::PhysicalDeviceLimits) -> impl Iterator<Item = String> {
        let all = [
            (self.push_bytes, device.max_push_constants_size, "bytes of push constants"),
            (self.descriptor_sets, device.max_bound_descriptor_sets, "descriptor sets"),
            (self.colour_attachments, device.max_color_attachments, "colour attachments"),
            (self.vertex_attributes, device.max_vertex_input_attributes, "vertex attributes"),
            (self.texel_elements, device.max_texel_buffer_elements, "elements in a texel buffer"),
        ];
        all.into_iter().filter(|row| row.0 > row.1).map(|(used, _, what)| format!("{used} {what}"))
    }

    /// Whether some descriptor's uniform offset, and some storage offset, is misaligned on the device.
    fn misaligned(&self, device: &vk::PhysicalDeviceLimits) -> [bool; 2] {
        [
            breaks(self.uniform_offsets, device.min_uniform_buffer_offset_alignment),
            breaks(self.storage_offsets, device.min_storage_buffer_offset_alignment),
        ]
    }

    /// Whether shifted copies of buffers are needed, and will do.
    pub fn shifts_buffers(&self, shaders: &ModuleContents, device: &vk::PhysicalDeviceLimits) -> bool {
        !shaders.stores && self.misaligned(device).contains(&true)
    }

    /// The other limits that the trace goes past. Drivers often state these more strictly than they need to.
    pub fn exceeded_limits(
        &self,
        shaders: &ModuleContents,
        device: &vk::PhysicalDeviceLimits,
    ) -> Vec<String> {
        let (uniform, storage) =
            (device.min_uniform_buffer_offset_alignment, device.min_storage_buffer_offset_alignment);
        let group = device.max_compute_work_group_invocations;
        let [odd_uniform, odd_storage] = self.misaligned(device).map(|is_odd| is_odd && shaders.stores);
        let odd_dynamic = breaks(self.dynamic_offsets, uniform.min(storage));
        let all = [
            (odd_uniform || odd_dynamic, "minUniformBufferOffsetAlignment", uniform),
            (odd_storage, "minStorageBufferOffsetAlignment", storage),
            (shaders.group_size > group, "maxComputeWorkGroupInvocations", group.into()),
        ];
        all.into_iter().filter(|row| row.0).map(|(_, name, limit)| format!("{name} of {limit}")).collect()
    }
}

fn breaks(offsets: u64, alignment: u64) -> bool {
    !offsets.is_multiple_of(alignment.max(1))
}
