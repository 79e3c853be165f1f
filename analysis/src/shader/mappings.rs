//! The push data that a shader reads because a binding that it uses is mapped there.

use super::module::{Id, Instruction, Module, WHOLE};
use super::{Block, Result};
use crate::shader::{Field, Language, Scalar, ScalarKind};
use foldhash::{HashMap, HashSet};
use pcreplay_formats::{MappedContent, Mapping, limits};
use spirv::{Decoration, Dim, Op, StorageClass};

/// The most pairs of a variable and a mapping that are compared.
const MOST_PAIRS: usize = 1 << 24;

#[derive(Default)]
pub struct Mapped {
    /// The uniform buffers that lie in push data.
    pub buffers: Vec<Block>,
    /// A field for each index, offset and address.
    pub fields: Vec<Field>,
}

/// A variable with a set and a binding.
pub struct Resource {
    pub set: u32,
    pub binding: u32,
    /// Its type, or that of its elements.
    pub ty: Option<Id>,
    /// Whether it is an array of descriptors.
    pub is_array: bool,
    /// The bits of a mapping's resource mask that take it in.
    pub kinds: u32,
    /// A texel buffer has no sampler, even where its type is that of a sampled image.
    is_texel_buffer: bool,
}

pub fn find(module: &Module<'_>, used: &HashSet<Id>, mappings: &[Mapping]) -> Result<Mapped> {
    let mut mapped = Mapped::default();
    if mappings.is_empty() {
        return Ok(mapped);
    }
    if mappings.len().saturating_mul(used.len()) > MOST_PAIRS {
        return Err(format!("has variables and mappings past the limit of {MOST_PAIRS} pairs"));
    }
    let language = module.language();
    let types = resource_types(module);
    for instruction in
        module.globals.iter().filter(|it| matches!(it.op, Op::Variable | Op::UntypedVariableKHR))
    {
        let Some(&variable) = instruction.operands.get(1).filter(|id| used.contains(id)) else { continue };
        let Some(resource) = Resource::of(module, &types, *instruction) else { continue };
        for mapping in mappings.iter().filter(|mapping| resource.is_in(mapping)) {
            if mapping.content == MappedContent::Data {
                mapped.buffers.push(Block { variable, ty: resource.ty, offset: mapping.offset });
            } else if mapped.fields.len() < limits::BANK_BYTES as usize {
                mapped.fields.extend(resource.field(mapping, language));
            }
        }
    }
    Ok(mapped)
}

/// The declarations that a [`Resource`] is made from.
pub fn resource_types<'a>(module: &Module<'a>) -> HashMap<Id, Instruction<'a>> {
    let types = module.globals.iter().filter(|it| is_resource_type(it.op));
    types.filter_map(|&it| Some((*it.operands.first()?, it))).collect()
}

fn is_resource_type(op: Op) -> bool {
    matches!(
        op,
        Op::TypePointer
            | Op::TypeArray
            | Op::TypeRuntimeArray
            | Op::TypeStruct
            | Op::TypeSampler
            | Op::TypeImage
            | Op::TypeSampledImage
            | Op::TypeAccelerationStructureKHR
            | Op::TypeTensorARM
    )
}

impl Resource {
    pub fn of(
        module: &Module<'_>,
        types: &HashMap<Id, Instruction<'_>>,
        variable: Instruction<'_>,
    ) -> Option<Self> {
        let &[pointer, id, class, ref rest @ ..] = variable.operands else { return None };
        let decoration = |decoration| module.decoration(id, WHOLE, decoration);
        let (set, binding) = (decoration(Decoration::DescriptorSet)?, decoration(Decoration::Binding)?);
        let operand = |ty: Id, index: usize| types.get(&ty)?.operands.get(index).copied();
        let stated = if variable.op == Op::Variable { operand(pointer, 2) } else { rest.first().copied() };
        let is_array =
            |ty: &&Id| types.get(ty).is_some_and(|it| matches!(it.op, Op::TypeArray | Op::TypeRuntimeArray));
        let elements = std::iter::successors(stated, |ty| operand(*Some(ty).filter(is_array)?, 1));
        let ty = elements.take(limits::TYPE_DEPTH).last();
        let declaration = ty.and_then(|ty| types.get(&ty));
        let is_read_only = decoration(Decoration::NonWritable).is_some()
            || declaration.is_some_and(|it| {
                let is_fixed =
                    |member| module.decoration(it.operands[0], member, Decoration::NonWritable).is_some();
                it.op == Op::TypeStruct && (0..it.operands.len() as u32 - 1).all(is_fixed)
            });
        let by_access = |read_only: u32| if is_read_only { read_only } else { read_only << 1 };
        let is_storage = class == StorageClass::StorageBuffer as u32
            || ty.is_some_and(|ty| module.decoration(ty, WHOLE, Decoration::BufferBlock).is_some());
        let mut is_texel_buffer = false;
        let kinds = match declaration.map(|it| (it.op, it.operands)) {
            _ if is_storage => by_access(Mapping::READ_ONLY_STORAGE_BUFFER),
            _ if class == StorageClass::Uniform as u32 => Mapping::UNIFORM_BUFFER,
            Some((Op::TypeSampler, _)) => Mapping::SAMPLER,
            Some((Op::TypeImage, [_, _, _, _, _, _, 1, ..])) => Mapping::SAMPLED_IMAGE,
            Some((Op::TypeImage, _)) => by_access(Mapping::READ_ONLY_IMAGE),
            Some((Op::TypeSampledImage, &[_, image])) => {
                is_texel_buffer = operand(image, 2) == Some(Dim::DimBuffer as u32);
                Mapping::COMBINED_SAMPLED_IMAGE
            }
            Some((Op::TypeAccelerationStructureKHR, _)) => Mapping::ACCELERATION_STRUCTURE,
            Some((Op::TypeTensorARM, _)) => Mapping::TENSOR,
            _ => return None,
        };
        Some(Self { set, binding, ty, is_array: ty != stated, kinds, is_texel_buffer })
    }

    fn is_in(&self, mapping: &Mapping) -> bool {
        mapping.set == self.set
            && self.binding.checked_sub(mapping.first_binding).is_some_and(|it| it < mapping.binding_count)
            && mapping.resource_mask & self.kinds != 0
    }

    fn field(&self, mapping: &Mapping, language: Language) -> Option<Field> {
        let word = Scalar { kind: ScalarKind::Unsigned, bytes: 4 };
        // An acceleration structure's address need not lie in a buffer whose own address was asked for.
        let is_pointer = self.kinds != Mapping::ACCELERATION_STRUCTURE;
        let address =
            Scalar { kind: if is_pointer { ScalarKind::Pointer } else { ScalarKind::Unsigned }, bytes: 8 };
        let (what, scalar) = match mapping.content {
            MappedContent::Index => ("index", word),
            MappedContent::Offset => ("heap offset", word),
            MappedContent::Address => ("address", address),
            MappedContent::SamplerIndex if !self.is_texel_buffer => ("sampler index", word),
            MappedContent::SamplerAddress if !self.is_texel_buffer => ("sampler address", address),
            _ => return None,
        };
        let path = format!("{what} of set {}, binding {}", self.set, self.binding);
        Some(Field::of_scalar(path, mapping.offset.min(u32::MAX - 8), scalar, language))
    }
}
