//! The buffers that an entry point uses: those at its bindings, and those that the addresses in its block lead to.

use super::casts::Casts;
use super::constants::{self, Values};
use super::contents::may_store;
use super::data_types::{Builder, DataShape, DataTypeId, DataTypes};
use super::mappings::{self, Resource};
use super::module::{self, Id, Module};
use super::pointees::source_name;
use super::types::{Types, element_offsets};
use super::{Entry, Language, Result, interface};
use foldhash::HashMap;
use pcreplay_formats::limits;
use spirv::{Capability, Op, StorageClass};
use std::collections::BTreeSet;

/// A uniform or storage buffer's variable.
pub(crate) struct BoundBuffer {
    /// It may be empty.
    pub name: String,
    pub set: u32,
    pub binding: u32,
    /// Its `VkSpirvResourceTypeFlagsEXT`.
    pub resource_types: u32,
    pub elements: Elements,
    /// The error completes "the shader ...".
    pub ty: Result<DataTypeId>,
}

/// Which descriptors of a binding a shader uses.
pub(crate) enum Elements {
    /// The binding is no array.
    Only,
    Some(BTreeSet<u32>),
    /// It works the index out as it runs.
    Computed,
}

pub(crate) struct ShaderBuffers {
    pub types: DataTypes,
    pub bound: Vec<BoundBuffer>,
    /// What the address at each offset of its block leads to, where its declarations or casts tell.
    pub targets: HashMap<u32, DataTypeId>,
    /// What any other address leads to.
    pub words: DataTypeId,
    pub may_store: bool,
    /// Whether it takes descriptors from a heap, with no binding.
    pub indexes_heaps: bool,
}

impl ShaderBuffers {
    /// The error completes "the shader ...".
    pub fn of(spirv: &[u8], entry: &Entry) -> Result<Self> {
        let words = module::words(spirv)?;
        let module = Module::parse(&words)?;
        let function = module.entry_point(entry.stage, &entry.name)?;
        let values = constants::evaluate(&module, &entry.specialization);
        let used = interface::used_variables(&module, function);
        let mut builder = Builder::new(Types::new(&module, &values), Casts::of(&module, &values, function));
        let (mut bound, mut targets) = (Vec::new(), HashMap::default());
        let (mut indices, resource_types) =
            (first_indices(&module, &values, function), mappings::resource_types(&module));
        for &instruction in
            module.globals.iter().filter(|it| matches!(it.op, Op::Variable | Op::UntypedVariableKHR))
        {
            let &[_, variable, class, ..] = instruction.operands else { continue };
            if used.contains(&variable)
                && matches!(
                    StorageClass::from_u32(class),
                    Some(StorageClass::Uniform | StorageClass::StorageBuffer)
                )
                && let Some(resource) = Resource::of(&module, &resource_types, instruction)
            {
                bound.push(BoundBuffer::new(&mut builder, variable, &resource, indices.remove(&variable)));
            }
        }
        for ty in module.blocks.iter().filter(|block| used.contains(&block.0)).filter_map(|block| block.1) {
            builder
                .root(ty, "")
                .into_iter()
                .for_each(|block| find_addresses(&builder, block, 0, &mut targets));
        }
        Ok(Self {
            words: builder.words()?,
            types: builder.finish()?,
            bound,
            targets,
            may_store: may_store(&module),
            indexes_heaps: module.has_capability(Capability::DescriptorHeapEXT),
        })
    }
}

impl BoundBuffer {
    fn new(builder: &mut Builder<'_>, variable: Id, resource: &Resource, indices: Option<Elements>) -> Self {
        let (module, &Resource { set, binding, ty, kinds, .. }) = (builder.types.module, resource);
        let elements = if resource.is_array { indices.unwrap_or(Elements::Computed) } else { Elements::Only };
        // GLSL names a block by its type. In the other languages a compiler makes that name up.
        let (own, of_type) =
            (source_name(module, variable), ty.map(|ty| source_name(module, ty)).unwrap_or_default());
        let takes_own = of_type.is_empty() || module.language() != Language::Glsl && !own.is_empty();
        let ty = ty.ok_or_else(|| "gives it no type".into()).and_then(|ty| builder.root(ty, &own));
        Self {
            name: if takes_own { own } else { of_type },
            set,
            binding,
            resource_types: kinds,
            elements,
            ty,
        }
    }
}

/// The first indices that each variable is entered with.
fn first_indices(module: &Module<'_>, values: &Values, entry: Id) -> HashMap<Id, Elements> {
    let mut all = HashMap::default();
    for instruction in module.call_tree(entry).into_iter().flatten() {
        match (instruction.op, instruction.operands) {
            (Op::AccessChain | Op::InBoundsAccessChain, &[_, _, base, first, ..]) => {
                let elements = all.entry(base).or_insert_with(|| Elements::Some(BTreeSet::new()));
                match (&mut *elements, values.integer(first).and_then(|index| u32::try_from(index).ok())) {
                    (Elements::Some(known), Some(index)) => drop(known.insert(index)),
                    _ => *elements = Elements::Computed,
                }
            }
            (Op::CopyObject | Op::FunctionCall | Op::Select | Op::Phi, [_, _, passed @ ..]) => {
                all.extend(passed.iter().map(|&id| (id, Elements::Computed)));
            }
            _ => {}
        }
    }
    all
}

fn find_addresses(builder: &Builder<'_>, ty: DataTypeId, offset: u64, found: &mut HashMap<u32, DataTypeId>) {
    if offset >= limits::BANK_BYTES.into() || builder.types.spend().is_err() {
        return;
    }
    match builder.get(ty).shape {
        DataShape::Number(_) => {}
        DataShape::Address(target) => drop(found.insert(offset as u32, target)),
        DataShape::Sequence { element, count, stride, .. } => {
            element_offsets(count.unwrap_or(0) as u32, stride as u32)
                .for_each(|at| find_addresses(builder, element, offset + u64::from(at), found));
        }
        DataShape::Struct(ref members) => {
            members.iter().for_each(|it| find_addresses(builder, it.ty, offset + it.offset, found));
        }
    }
}
