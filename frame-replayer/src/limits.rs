//! Finds how far a trace's calls reach, and holds that against a device's limits.

use crate::Result;
use crate::raw::Arena;
use crate::shaders::Shaders;
use ash::vk::{self, DescriptorType as Type};
use pcreplay_calls::TexelBlock;
use pcreplay_calls::commands::Call;

#[derive(Default)]
pub struct Limits {
    push_bytes: u32,
    descriptor_sets: u32,
    colour_attachments: u32,
    vertex_attributes: u32,
    texel_elements: u64,
    /// All offsets of each kind, or-ed together.
    uniform_offsets: u64,
    storage_offsets: u64,
    dynamic_offsets: u64,
}

fn raise<T: Ord + Copy>(most: &mut T, value: T) {
    *most = value.max(*most);
}

impl Limits {
    #[inline]
    pub fn add(&mut self, call: &Call, arena: Arena<'_>) -> Result<()> {
        match call {
            Call::CreatePipelineLayout(it) => {
                let info = arena.one(it.p_create_info)?;
                for range in arena.all(info.p_push_constant_ranges, info.push_constant_range_count) {
                    raise(&mut self.push_bytes, range.offset.saturating_add(range.size));
                }
                raise(&mut self.descriptor_sets, info.set_layout_count);
            }
            Call::CreateGraphicsPipelines(it) => {
                for info in arena.all(it.p_create_infos, it.create_info_count) {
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
                    raise(&mut self.texel_elements, info.range / u64::from(block.bytes));
                }
            }
            Call::CmdBindDescriptorSets(it) => {
                let offsets = arena.all(it.p_dynamic_offsets, it.dynamic_offset_count);
                offsets.iter().for_each(|&offset| self.dynamic_offsets |= u64::from(offset));
            }
            _ => {
                for write in arena.writes(call) {
                    let offsets = match write.descriptor_type {
                        Type::UNIFORM_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC => &mut self.uniform_offsets,
                        _ => &mut self.storage_offsets,
                    };
                    arena
                        .all(write.p_buffer_info, write.descriptor_count)
                        .iter()
                        .for_each(|it| *offsets |= it.offset);
                }
            }
        }
        Ok(())
    }

    /// What the device has too few of. A driver keeps these in arrays of that length, so nothing may run.
    pub fn lacks(&self, device: &vk::PhysicalDeviceLimits) -> impl Iterator<Item = String> {
        let all = [
            (self.push_bytes, device.max_push_constants_size, "bytes of push constants"),
            (self.descriptor_sets, device.max_bound_descriptor_sets, "descriptor sets"),
            (self.colour_attachments, device.max_color_attachments, "colour attachments"),
            (self.vertex_attributes, device.max_vertex_input_attributes, "vertex attributes"),
        ];
        all.into_iter().filter(|row| row.0 > row.1).map(|(used, _, what)| format!("{used} {what}"))
    }

    /// The other limits that the trace goes past. Drivers often state these more strictly than they need to.
    pub fn strains(&self, shaders: &Shaders, device: &vk::PhysicalDeviceLimits) -> Vec<String> {
        let (uniform, storage) =
            (device.min_uniform_buffer_offset_alignment, device.min_storage_buffer_offset_alignment);
        let group = device.max_compute_work_group_invocations;
        let breaks = |offsets: u64, alignment: u64| !offsets.is_multiple_of(alignment.max(1));
        let (has_odd_dynamic, texels) =
            (breaks(self.dynamic_offsets, uniform.min(storage)), device.max_texel_buffer_elements.into());
        let all = [
            (
                breaks(self.uniform_offsets, uniform) || has_odd_dynamic,
                "minUniformBufferOffsetAlignment",
                uniform,
            ),
            (breaks(self.storage_offsets, storage), "minStorageBufferOffsetAlignment", storage),
            (self.texel_elements > texels, "maxTexelBufferElements", texels),
            (shaders.group_size > group, "maxComputeWorkGroupInvocations", group.into()),
        ];
        all.into_iter().filter(|row| row.0).map(|(_, name, limit)| format!("{name} of {limit}")).collect()
    }
}
