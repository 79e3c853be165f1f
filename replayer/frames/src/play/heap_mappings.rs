//! Follows a shader's mappings from a binding to its buffer, where the shader uses descriptor heaps.

use super::bound_buffers::{Located, Place};
use super::{Player, readback};
use crate::Result;
use crate::arguments::mappings_by_stage;
use pcreplay_analysis::HeapUse;
use pcreplay_calls::{Arena, Call, vk};
use std::rc::Rc;

/// A stage's mappings as the program gave them. What they point to is gone, and is not needed.
pub type StageMappings = (vk::ShaderStageFlags, Rc<[vk::DescriptorSetAndBindingMappingEXT]>);

/// Those of each shader that a call creates.
pub fn of_call(call: &Call, arena: &Arena) -> Vec<StageMappings> {
    mappings_by_stage(call, arena).into_iter().map(|(stage, all)| (stage, arena.all(all).into())).collect()
}

/// What a command buffer has for such shaders.
#[derive(Default)]
pub struct HeapState {
    /// Later ones hide earlier ones of their stage.
    mappings: Vec<StageMappings>,
    /// The recorded address of the resource heap.
    pub heap: u64,
    push_data: Vec<u8>,
}

impl HeapState {
    pub fn bind(&mut self, mappings: &[StageMappings]) {
        self.mappings.retain(|old| mappings.iter().all(|new| new.0 != old.0));
        self.mappings.extend_from_slice(mappings);
    }

    pub fn push(&mut self, offset: u32, bytes: &[u8]) {
        let place = offset as usize..offset as usize + bytes.len();
        if place.end <= pcreplay_formats::limits::BANK_BYTES as usize {
            self.push_data.resize(self.push_data.len().max(place.end), 0);
            self.push_data[place].copy_from_slice(bytes);
        }
    }

    fn pushed(&self, offset: u32, length: usize) -> std::result::Result<u64, &'static str> {
        self.push_data.get(offset as usize..).and_then(|rest| rest.get(..length)).map(number).ok_or(UNPUSHED)
    }

    /// Follows a binding's mapping as far as that can be done while recording.
    pub fn locate(
        &self,
        player: &Player<'_>,
        [set, binding, element]: [u32; 3],
        user: HeapUse,
        most: u64,
    ) -> Located {
        let own =
            self.mappings.iter().filter(|it| it.0.as_raw() == user.stage.only().0).flat_map(|it| it.1.iter());
        let mut own =
            own.filter(|it| it.descriptor_set == set && it.resource_mask.as_raw() & user.resource_types != 0);
        let found = own.find_map(|it| {
            Some((it, binding.checked_sub(it.first_binding).filter(|&at| at < it.binding_count)?))
        });
        let (mapping, place) = found.ok_or("its shader has no mapping for it")?;
        let (data, index) = (&mapping.source_data, u64::from(place) + u64::from(element));
        let in_heap = |offset: u32, stride: u32| {
            self.heap.wrapping_add(offset.into()).wrapping_add(index * u64::from(stride))
        };
        let behind = |push_offset, offset: u64| Ok(self.pushed(push_offset, 8)?.wrapping_add(offset));
        // SAFETY: the source names the union's member.
        unsafe {
            match mapping.source {
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_CONSTANT_OFFSET_EXT => player.at_descriptor(
                    in_heap(data.constant_offset.heap_offset, data.constant_offset.heap_array_stride),
                    most,
                ),
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_PUSH_INDEX_EXT => {
                    let it = data.push_index;
                    let pushed = self.pushed(it.push_offset, 4)? * u64::from(it.heap_index_stride);
                    player.at_descriptor(
                        in_heap(it.heap_offset, it.heap_array_stride).wrapping_add(pushed),
                        most,
                    )
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_EXT => {
                    let it = data.indirect_index;
                    let descriptors =
                        Some((in_heap(it.heap_offset, it.heap_array_stride), it.heap_index_stride));
                    Ok(Place::Indirect(Indirect {
                        address: behind(it.push_offset, it.address_offset.into())?,
                        descriptors,
                        most,
                    }))
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT => {
                    let it = data.indirect_index_array;
                    let address = behind(it.push_offset, u64::from(it.address_offset) + 4 * index)?;
                    Ok(Place::Indirect(Indirect {
                        address,
                        descriptors: Some((in_heap(it.heap_offset, 0), it.heap_index_stride)),
                        most,
                    }))
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_RESOURCE_HEAP_DATA_EXT => {
                    let it = data.heap_data;
                    player.at_address(
                        in_heap(it.heap_offset, 0).wrapping_add(self.pushed(it.push_offset, 4)?),
                        most,
                    )
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_PUSH_DATA_EXT => Ok(Place::Inline(
                    self.push_data.get(data.push_data_offset as usize..).ok_or(UNPUSHED)?.to_vec(),
                )),
                vk::DESCRIPTOR_MAPPING_SOURCE_PUSH_ADDRESS_EXT => {
                    player.at_address(behind(data.push_address_offset, 0)?, most)
                }
                vk::DESCRIPTOR_MAPPING_SOURCE_INDIRECT_ADDRESS_EXT => {
                    let it = data.indirect_address;
                    Ok(Place::Indirect(Indirect {
                        address: behind(it.push_offset, it.address_offset.into())?,
                        descriptors: None,
                        most,
                    }))
                }
                _ => Err("its mapping leads through a shader record"),
            }
        }
    }
}

const UNPUSHED: &str = "its mapping reads push data that is unset";

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A mapping that leads through memory, which can be read only once the batch has run.
pub struct Indirect {
    address: u64,
    /// If an index lies there, the address of the first descriptor and their stride. If not, an address does.
    descriptors: Option<(u64, u32)>,
    most: u64,
}

impl Indirect {
    pub fn follow(self, player: &mut Player<'_>) -> Result<Located> {
        let place = player.at_address(self.address, if self.descriptors.is_some() { 4 } else { 8 });
        let Ok(found) = readback::buffer(player, place)? else {
            return Ok(Err("its mapping leads through a dangling address"));
        };
        let number = number(&found.before);
        Ok(match self.descriptors {
            Some((first, stride)) => {
                player.at_descriptor(first.wrapping_add(number * u64::from(stride)), self.most)
            }
            None => player.at_address(number, self.most),
        })
    }
}
