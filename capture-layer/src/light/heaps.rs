//! Records the binding of descriptor heaps, and which of a shader's bindings are mapped to push data.

use super::prelude::*;
use pcreplay_formats::{Heap, MappedContent, Mapping};

pub fn bind_resource_heap(buffer: &mut CommandBuffer, _: &CmdBindResourceHeapEXT) {
    buffer.record_with_site(Command::BindHeap(Heap::Resource));
}

pub fn bind_sampler_heap(buffer: &mut CommandBuffer, _: &CmdBindSamplerHeapEXT) {
    buffer.record_with_site(Command::BindHeap(Heap::Sampler));
}

/// A shader's mappings to push data. `None` if one of them is to a numbered bank, which is not modelled.
pub fn mappings(shader: &Valid<impl vk::TaggedStructure>) -> Option<Vec<Mapping>> {
    let info = shader.find::<vk::ShaderDescriptorSetAndBindingMappingInfoEXT>();
    let mut mappings = Vec::new();
    for given in info.map_or(&[][..], |info| info.mappings()) {
        if given.find::<vk::PushConstantBankInfoNV>().is_some() {
            return None;
        }
        add_mappings(given, &mut mappings);
    }
    Some(mappings)
}

fn add_mappings(given: &Valid<vk::DescriptorSetAndBindingMappingEXT>, mappings: &mut Vec<Mapping>) {
    use MappedContent::{Address, Data, Index, Offset, SamplerAddress, SamplerIndex};
    let mut add = |resources: u32, content: MappedContent, offset: u32| {
        let resource_mask = given.resource_mask.as_raw() & resources;
        let (set, first_binding, binding_count) =
            (given.descriptor_set, given.first_binding, given.binding_count);
        mappings.extend((resource_mask != 0).then_some(Mapping {
            set,
            first_binding,
            binding_count,
            resource_mask,
            content,
            offset,
        }));
    };
    // These three sources have the same members for this. An embedded sampler needs nothing from the heap.
    macro_rules! add_indexed {
        ($source:expr, $content:expr, $sampler_content:expr) => {
            if let Some(source) = $source {
                let is_embedded = !source.p_embedded_sampler.is_null();
                add(if is_embedded { !Mapping::SAMPLER } else { !0 }, $content, source.push_offset);
                if !is_embedded && source.use_combined_image_sampler_index == vk::FALSE {
                    add(Mapping::COMBINED_SAMPLED_IMAGE, $sampler_content, source.sampler_push_offset);
                }
            }
        };
    }
    add_indexed!(given.push_index(), Index, SamplerIndex);
    add_indexed!(given.indirect_index(), Address, SamplerAddress);
    add_indexed!(given.indirect_index_array(), Address, SamplerAddress);
    let others = [
        (Offset, given.heap_data().map(|source| source.push_offset)),
        (Data, given.push_data_offset().copied()),
        (Address, given.push_address_offset().copied()),
        (Address, given.indirect_address().map(|source| source.push_offset)),
    ];
    for (content, offset) in others {
        offset.into_iter().for_each(|offset| add(!0, content, offset));
    }
}
