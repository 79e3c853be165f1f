//! Finds what a trace does with descriptor heaps and descriptor buffers.

use crate::Result;
use crate::arguments::mapping_arrays;
use pcreplay_calls::{Arena, Call, vk};
use pcreplay_calls::{BufferProperties, HeapProperties};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct DescriptorMemory {
    /// The recorded device's.
    pub heaps: Option<HeapProperties>,
    pub buffers: Option<BufferProperties>,
    /// The offsets in push data at which mappings find addresses.
    pub address_offsets: BTreeSet<u32>,
    /// Whether a mapping finds an address in a buffer.
    pub loads_addresses: bool,
    /// Whether a uniform buffer lies in push data, and whether one lies in the resource heap.
    pub maps_push_data: bool,
    pub maps_heap_data: bool,
    /// Whether a descriptor buffer holds an array of combined image samplers.
    pub has_combined_arrays: bool,
}

impl DescriptorMemory {
    pub fn add(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        if let Call::CreateDescriptorSetLayout(it) = call {
            let info = arena.one(it.p_create_info)?;
            let is_combined_array = |it: &vk::DescriptorSetLayoutBinding<'_>| {
                it.descriptor_type == vk::DescriptorType::COMBINED_IMAGE_SAMPLER && it.descriptor_count > 1
            };
            self.has_combined_arrays |=
                info.flags.contains(vk::DescriptorSetLayoutCreateFlags::DESCRIPTOR_BUFFER_EXT)
                    && arena.all(info.p_bindings).iter().any(is_combined_array);
        }
        for array in mapping_arrays(call, arena) {
            arena.all(array).iter().for_each(|mapping| self.add_mapping(mapping));
        }
        Ok(())
    }

    fn add_mapping(&mut self, mapping: &vk::DescriptorSetAndBindingMappingEXT) {
        let data = &mapping.source_data;
        let has_own_sampler = |is_combined| {
            is_combined == vk::FALSE
                && mapping.resource_mask.as_raw() & pcreplay_formats::Mapping::COMBINED_SAMPLED_IMAGE != 0
        };
        // SAFETY: the source names the union's member.
        let (offset, sampler_offset) = unsafe {
            match mapping.source {
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_EXT => {
                    let it = data.indirect_index;
                    (
                        it.push_offset,
                        has_own_sampler(it.use_combined_image_sampler_index)
                            .then_some(it.sampler_push_offset),
                    )
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT => {
                    let it = data.indirect_index_array;
                    (
                        it.push_offset,
                        has_own_sampler(it.use_combined_image_sampler_index)
                            .then_some(it.sampler_push_offset),
                    )
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_PUSH_ADDRESS_EXT => (data.push_address_offset, None),
                vk::DESCRIPTOR_MAPPING_SOURCE_INDIRECT_ADDRESS_EXT => {
                    self.loads_addresses = true;
                    (data.indirect_address.push_offset, None)
                }
                other => {
                    self.maps_push_data |= other == vk::DESCRIPTOR_MAPPING_SOURCE_PUSH_DATA_EXT;
                    self.maps_heap_data |= other == vk::DESCRIPTOR_MAPPING_SOURCE_RESOURCE_HEAP_DATA_EXT;
                    return;
                }
            }
        };
        self.address_offsets.extend([offset].into_iter().chain(sampler_offset));
    }
}
