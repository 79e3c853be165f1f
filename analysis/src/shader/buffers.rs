//! The buffers that an entry point uses: those at its bindings, and those that the addresses in its block lead to.

use super::casts::Casts;
use super::constants::{self, Values};
use super::contents::may_store;
use super::data_types::{Builder, DataShape, DataTypeId, DataTypes, pointee_of};
use super::module::{self, Id, Module, WHOLE};
use super::pointees::source_name;
use super::types::{Types, element_offsets};
use super::{Entry, Language, Result, interface};
use foldhash::HashMap;
use pcreplay_formats::limits;
use spirv::{Capability, Decoration, Op, StorageClass};
use std::collections::BTreeSet;

/// A uniform or storage buffer's variable.
pub(crate) struct BoundBuffer {
    /// It may be empty.
    pub name: String,
    pub set: u32,
    pub binding: u32,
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
        let mut indices = first_indices(&module, &values, function);
        for instruction in &module.globals {
            let (variable, class, ty) = match (instruction.op, instruction.operands) {
                (Op::Variable, &[pointer, id, class, ..]) => (id, class, pointee_of(&module, pointer)),
                (Op::UntypedVariableKHR, &[_, id, class, ref ty @ ..]) => (id, class, ty.first().copied()),
                _ => continue,
            };
            match StorageClass::from_u32(class).filter(|_| used.contains(&variable)) {
                Some(StorageClass::Uniform | StorageClass::StorageBuffer) => {
                    bound.extend(BoundBuffer::of(&mut builder, variable, ty, indices.remove(&variable)));
                }
                Some(StorageClass::PushConstant) => {
                    if let Some(Ok(block)) = ty.map(|ty| builder.root(ty, "")) {
                        find_addresses(&builder, block, 0, &mut targets);
                    }
                }
                _ => {}
            }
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
    fn of(
        builder: &mut Builder<'_>,
        variable: Id,
        ty: Option<Id>,
        indices: Option<Elements>,
    ) -> Option<Self> {
        let module = builder.types.module;
        let decoration = |decoration| module.decoration(variable, WHOLE, decoration);
        let (set, binding) = (decoration(Decoration::DescriptorSet)?, decoration(Decoration::Binding)?);
        let array = ty.and_then(|ty| module.types.get(&ty));
        let (elements, ty) = match array.filter(|it| matches!(it.op, Op::TypeArray | Op::TypeRuntimeArray)) {
            Some(array) => (indices.unwrap_or(Elements::Computed), array.operands.first().copied()),
            None => (Elements::Only, ty),
        };
        // GLSL names a block by its type. In the other languages a compiler makes that name up.
        let (own, of_type) =
            (source_name(module, variable), ty.map(|ty| source_name(module, ty)).unwrap_or_default());
        let takes_own = of_type.is_empty() || module.language() != Language::Glsl && !own.is_empty();
        let ty = ty.ok_or_else(|| "gives it no type".into()).and_then(|ty| builder.root(ty, &own));
        Some(Self { name: if takes_own { own } else { of_type }, set, binding, elements, ty })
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
