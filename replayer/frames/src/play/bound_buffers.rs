//! Follows which buffer each descriptor stands for, where a draw may be asked for its buffers.

use super::Player;
use super::descriptor_memory::{BoundBuffers, InSet};
use super::descriptors::Bindings;
use super::heap_mappings::{HeapState, Indirect};
use super::objects::Objects;
use foldhash::HashMap;
use pcreplay_analysis::{BufferPlace, BufferRequest};
use pcreplay_calls::vk::{self, DescriptorType as Type, Handle};
use pcreplay_calls::{Arena, Call, Id};
use std::collections::BTreeMap;

const NULL: &str = "its descriptor is null";
const UNWRITTEN: &str = "its descriptor has never been written";
const NO_BUFFER: &str = "its descriptor is null, or that of no buffer";

#[derive(Clone, Copy)]
enum Descriptor {
    Range {
        buffer: Id,
        offset: u64,
        size: u64,
    },
    Null,
    /// An inline uniform block has one for each of its bytes.
    Byte(u8),
}

/// By binding and element. Descriptors that are no buffers are left out.
#[derive(Default)]
pub struct Set(HashMap<(u32, u32), Descriptor>);

pub type Sets = HashMap<vk::DescriptorSet, Set>;

/// What a command buffer has at one set number.
enum BoundSet {
    Set { handle: vk::DescriptorSet, dynamic_offsets: Vec<u32> },
    Pushed(Set),
    InBuffer { buffer: Id, offset: u64, layout: vk::DescriptorSetLayout },
}

/// What it has at one bind point.
#[derive(Default)]
pub struct BoundSets(BTreeMap<u32, BoundSet>);

/// Where some bytes are.
pub enum Place {
    Range { buffer: vk::Buffer, offset: u64, size: u64 },
    Inline(Vec<u8>),
    Indirect(Indirect),
}

/// That, or why it can't be told.
pub type Located = Result<Place, &'static str>;

/// The binding and the element of each descriptor from one on. Past a binding's end they go on in the next.
fn elements(bindings: &Bindings, binding: u32, mut skipped: u32) -> impl Iterator<Item = (u32, u32)> {
    bindings.range(binding..).flat_map(move |(&binding, size)| {
        let first = skipped.min(size.descriptor_count);
        skipped -= first;
        (first..size.descriptor_count).map(move |element| (binding, element))
    })
}

fn dynamic_count<'a>(bindings: impl Iterator<Item = &'a vk::DescriptorPoolSize>) -> usize {
    let dynamic =
        bindings.filter(|it| [Type::UNIFORM_BUFFER_DYNAMIC, Type::STORAGE_BUFFER_DYNAMIC].contains(&it.ty));
    dynamic.map(|it| it.descriptor_count as usize).sum()
}

impl Set {
    fn write(
        &mut self,
        write: &vk::WriteDescriptorSet<'static>,
        bindings: &Bindings,
        arena: &Arena,
        objects: &Objects<'_>,
    ) {
        let ranges =
            arena.all(write.p_buffer_info).iter().map(|info| match objects.buffers.get(&info.buffer) {
                Some(facts) => {
                    let size = info.range.min(facts.size.saturating_sub(info.offset));
                    Descriptor::Range { buffer: facts.id, offset: info.offset, size }
                }
                None => Descriptor::Null,
            });
        let inline = arena.find::<vk::WriteDescriptorSetInlineUniformBlock<'static>>(write.p_next);
        let bytes = inline.into_iter().flat_map(|it| arena.bytes(it.p_data)).copied().map(Descriptor::Byte);
        self.0
            .extend(elements(bindings, write.dst_binding, write.dst_array_element).zip(ranges.chain(bytes)));
    }
}

/// Takes a device's call, before replay has changed it.
pub fn follow_update(sets: &mut Sets, call: &Call, arena: &Arena, objects: &Objects<'_>) {
    let Call::UpdateDescriptorSets(update) = call else { return };
    let bindings = |set| objects.descriptors.bindings_of_set(set);
    for write in arena.all(update.p_descriptor_writes) {
        sets.entry(write.dst_set).or_default().write(write, bindings(write.dst_set), arena, objects);
    }
    for copy in arena.all(update.p_descriptor_copies) {
        let Some(source) = sets.get(&copy.src_set).filter(|set| !set.0.is_empty()) else { continue };
        let from = elements(bindings(copy.src_set), copy.src_binding, copy.src_array_element);
        let to = elements(bindings(copy.dst_set), copy.dst_binding, copy.dst_array_element);
        let pairs = from.zip(to).take(copy.descriptor_count as usize);
        let copied: Vec<_> = pairs.filter_map(|(from, to)| Some((to, *source.0.get(&from)?))).collect();
        sets.entry(copy.dst_set).or_default().0.extend(copied);
    }
}

/// Takes a command, before replay has changed it. `points` are those of graphics and compute.
pub fn follow_bind(
    points: &mut [BoundSets; 2],
    call: &Call,
    arena: &Arena,
    objects: &Objects<'_>,
    in_use: &BoundBuffers,
) {
    let (descriptors, place) =
        (&objects.descriptors, |point| usize::from(point != vk::PipelineBindPoint::GRAPHICS));
    match call {
        Call::CmdBindDescriptorSets(it) => {
            let mut offsets = arena.all(it.p_dynamic_offsets).iter();
            let sets = (it.first_set..).zip(arena.all(it.p_descriptor_sets)).filter(|set| !set.1.is_null());
            points[place(it.pipeline_bind_point)].0.extend(sets.map(|(number, &handle)| {
                let count = dynamic_count(descriptors.bindings_of_set(handle).values());
                (
                    number,
                    BoundSet::Set {
                        handle,
                        dynamic_offsets: offsets.by_ref().take(count).copied().collect(),
                    },
                )
            }));
        }
        Call::CmdPushDescriptorSet(it) => {
            let (BoundSets(sets), layouts) =
                (&mut points[place(it.pipeline_bind_point)], descriptors.set_layouts_of(it.layout));
            let Some(bindings) = layouts.get(it.set as usize).map(|&layout| descriptors.bindings_of(layout))
            else {
                return;
            };
            let mut set =
                if let Some(BoundSet::Pushed(set)) = sets.remove(&it.set) { set } else { Set::default() };
            arena
                .all(it.p_descriptor_writes)
                .iter()
                .for_each(|write| set.write(write, bindings, arena, objects));
            sets.insert(it.set, BoundSet::Pushed(set));
        }
        Call::CmdSetDescriptorBufferOffsetsEXT(it) => {
            let layouts = (0..).zip(descriptors.set_layouts_of(it.layout)).skip(it.first_set as usize);
            let places = arena.all(it.p_buffer_indices).iter().zip(arena.all(it.p_offsets));
            points[place(it.pipeline_bind_point)].0.extend(layouts.zip(places).filter_map(
                |((number, &layout), (&index, &offset))| {
                    let &(buffer, start) = in_use.get(index as usize)?;
                    Some((number, BoundSet::InBuffer { buffer, offset: start.checked_add(offset)?, layout }))
                },
            ));
        }
        _ => {}
    }
}

impl Player<'_> {
    /// Takes a command too, for the shaders that use descriptor heaps.
    pub fn follow_heaps(&self, heaps: &mut HeapState, call: &Call, arena: &Arena) {
        let mut bind = |key| heaps.bind(self.mappings.get(&key).map_or(&[], |own| own));
        let heap = match call {
            Call::CmdBindPipeline(it) => return bind((vk::ObjectType::PIPELINE, it.pipeline.as_raw())),
            Call::CmdBindShadersEXT(it) => {
                return arena
                    .all(it.p_shaders)
                    .iter()
                    .for_each(|it| bind((vk::ObjectType::SHADER_EXT, it.as_raw())));
            }
            Call::CmdBindResourceHeapEXT(it) => arena.maybe(it.p_bind_info),
            Call::BeginCommandBuffer(it) => (arena.maybe(it.p_begin_info))
                .and_then(|info| {
                    arena.find::<vk::CommandBufferInheritanceDescriptorHeapInfoEXT>(
                        arena.maybe(info.p_inheritance_info)?.p_next,
                    )
                })
                .and_then(|inherited| arena.maybe(inherited.p_resource_heap_bind_info)),
            _ => None,
        };
        heaps.heap = heap.map_or(heaps.heap, |info| info.heap_range.address);
    }

    /// Finds a request's bytes, for a draw that has these sets.
    pub fn locate(&self, request: &BufferRequest, bound: &BoundSets, heaps: &HeapState) -> Located {
        let most = request.size.unwrap_or(u64::MAX);
        let (set, binding, element) = match request.place {
            BufferPlace::Address(address) => return self.at_address(address, most),
            BufferPlace::Descriptor { set, binding, element, heaps: Some(user) } => {
                return heaps.locate(self, [set, binding, element], user, most);
            }
            BufferPlace::Descriptor { set, binding, element, heaps: None } => (set, binding, element),
        };
        let (set, shift) = match bound.0.get(&set) {
            None => return Err("no set is bound there"),
            Some(BoundSet::Pushed(set)) => (set, 0),
            Some(BoundSet::Set { handle, dynamic_offsets }) => {
                let bindings = self.objects.descriptors.bindings_of_set(*handle);
                let is_dynamic = dynamic_count(bindings.get(&binding).into_iter()) > 0;
                let place = dynamic_count(bindings.range(..binding).map(|it| it.1)) + element as usize;
                let shift = dynamic_offsets.get(place).copied().filter(|_| is_dynamic);
                (self.sets.get(handle).ok_or(UNWRITTEN)?, shift.unwrap_or(0))
            }
            Some(&BoundSet::InBuffer { buffer, offset, layout }) => {
                return match self
                    .descriptor_memory
                    .in_set(buffer, offset, layout, binding, element)
                    .ok_or(NO_BUFFER)?
                {
                    InSet::Range { address: 0, .. } => Err(NULL),
                    InSet::Range { address, size } => self.at_address(address, size.min(most)),
                    InSet::Inline(bytes) => Ok(Place::Inline(bytes)),
                };
            }
        };
        let bindings = set.0.iter().filter(|it| it.0.0 == binding);
        match set
            .0
            .get(&(binding, element))
            .or_else(|| bindings.clone().map(|it| it.1).find(|it| matches!(it, Descriptor::Byte(_))))
        {
            None => Err(UNWRITTEN),
            Some(Descriptor::Null) => Err(NULL),
            Some(&Descriptor::Range { buffer, offset, size }) => {
                self.in_buffer(buffer, offset + u64::from(shift), size.min(most))
            }
            Some(Descriptor::Byte(_)) => {
                let byte =
                    |at| if let Some(&Descriptor::Byte(byte)) = set.0.get(&(binding, at)) { byte } else { 0 };
                Ok(Place::Inline(
                    (0..=bindings.map(|it| it.0.1).max().unwrap_or(0).min(u16::MAX.into()))
                        .map(byte)
                        .collect(),
                ))
            }
        }
    }

    /// The buffer whose descriptor lies at a recorded address in a heap.
    pub fn at_descriptor(&self, address: u64, most: u64) -> Located {
        let (address, size) = self.descriptor_memory.range_at(&self.memory, address).ok_or(NO_BUFFER)?;
        self.at_address(address, size.min(most))
    }

    /// Where buffers overlap, the one that reaches furthest counts.
    pub fn at_address(&self, address: u64, most: u64) -> Located {
        let places = self
            .memory
            .addresses
            .around(address)
            .filter_map(|(id, offset, _)| self.in_buffer(id, offset, most).ok());
        let size = |place: &Place| if let Place::Range { size, .. } = *place { size } else { 0 };
        places.max_by_key(size).ok_or("the address is dangling: it lies in no buffer")
    }

    fn in_buffer(&self, id: Id, offset: u64, most: u64) -> Located {
        let buffer = self.objects.get(id).or(Err("its buffer has been destroyed"))?;
        let rest = self.objects.buffers.get(&buffer).map_or(0, |facts| facts.size.saturating_sub(offset));
        Some(rest.min(most))
            .filter(|&size| size > 0)
            .map(|size| Place::Range { buffer, offset, size })
            .ok_or("it starts past its buffer's end")
    }
}
