//! Every struct of a module that the host has to fill: its push-constant, uniform and storage blocks, and all that they lead to.

use super::data_types::pointee_of;
use super::module::{self, Id, Module, WHOLE};
use super::pointees::source_name;
use super::types::{Shape, Type, TypeIndex, Types};
use super::{Field, Result, alignment, constants, fields};
use foldhash::HashSet;
use spirv::{Decoration, Op, StorageClass};
use std::sync::Arc;

/// A struct's members are listed up to this offset, which is as far as most devices' uniform buffers go.
pub const LISTED_BYTES: u32 = 1 << 16;

/// Where a struct's bytes come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum BlockKind {
    PushConstant,
    Uniform,
    Storage,
    ShaderRecord,
    /// A buffer address leads to it.
    Address,
    /// It is a member of another struct, or an array's element.
    Nested,
}

impl BlockKind {
    /// The name that JSON uses.
    pub fn name(self) -> &'static str {
        ["push-constant", "uniform", "storage", "shader-record", "address", "nested"][self as usize]
    }

    /// What a sentence calls one.
    pub fn noun(self) -> &'static str {
        [
            "push-constant block",
            "uniform block",
            "storage block",
            "shader record",
            "addressed struct",
            "shader's struct",
        ][self as usize]
    }
}

/// A struct as it is laid out in a buffer.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct BlockType {
    pub kind: BlockKind,
    /// It may be empty.
    pub name: String,
    pub members: Vec<BlockMember>,
    /// How far apart its instances lie, if they are the elements of an array.
    pub stride: Option<u32>,
    /// Whether it goes on past [`LISTED_BYTES`].
    pub is_cut: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct BlockMember {
    /// It is `@` and the offset where the module has no names.
    pub name: String,
    /// A struct, or an array of structs, is one field here, and has its own type in `nested`.
    pub fields: Vec<Field>,
    pub nested: Option<Arc<BlockType>>,
    /// Whether it is an array with no length. Its fields are those of the first element.
    pub is_open: bool,
}

/// A block, and the names that its variable and the structs around it have.
pub(crate) type NamedBlock = (BlockType, Vec<String>);

/// The error completes "the shader ...". It reads none of the module's functions.
pub(crate) fn all(spirv: &[u8]) -> Result<Vec<NamedBlock>> {
    let words = module::words(spirv)?;
    let module = Module::parse_declarations(&words)?;
    if !module.globals.iter().any(|it| it.op == Op::MemoryModel) {
        return Err("is malformed SPIR-V".into());
    }
    let values = constants::evaluate(&module, &[]);
    let mut lister = Lister { types: Types::new(&module, &values), seen: HashSet::default() };
    lister.types.takes_runtime_arrays = true;
    let mut blocks = Vec::new();
    for (kind, id, variable) in roots(&module) {
        // A module has a pointer type for each part of an addressed struct that it reaches into.
        if variable.is_some() || !lister.seen.contains(&id) {
            let index = lister.types.block(id)?;
            blocks.extend(lister.root(
                kind,
                index,
                Vec::from_iter(variable.map(|it| source_name(&module, it))),
            )?);
        }
    }
    Ok(blocks)
}

/// Each struct that memory is laid out by, with its variable if it has one. A struct comes before those that it may hold.
fn roots(module: &Module<'_>) -> Vec<(BlockKind, Id, Option<Id>)> {
    let element = |id: &Id| {
        module
            .types
            .get(id)
            .filter(|it| matches!(it.op, Op::TypeArray | Op::TypeRuntimeArray))?
            .operands
            .first()
            .copied()
    };
    let innermost = |id: Id| std::iter::successors(Some(id), element).take(8).last().unwrap_or(id);
    let is_laid_out = |id: &Id| module.decoration(*id, 0, Decoration::Offset).is_some();
    let (mut roots, mut pointees) = (Vec::new(), HashSet::default());
    for instruction in module.globals.iter().rev() {
        let (class, id, variable) = match (instruction.op, instruction.operands) {
            (Op::Variable, &[pointer, variable, class, ..]) => {
                (class, pointee_of(module, pointer), Some(variable))
            }
            (Op::UntypedVariableKHR, &[_, variable, class, id, ..]) => (class, Some(id), Some(variable)),
            (Op::TypePointer, &[_, class, id]) => (class, Some(id), None),
            // With descriptor heaps, a buffer has neither a variable nor a pointer type.
            (Op::TypeStruct, &[id, ..])
                if module.decoration(id, WHOLE, Decoration::Block).is_some() && !pointees.contains(&id) =>
            {
                roots.extend(is_laid_out(&id).then_some((BlockKind::Storage, id, None)));
                continue;
            }
            _ => continue,
        };
        let Some(id) = id.map(innermost).filter(is_laid_out) else { continue };
        pointees.insert(id);
        let kind = match (StorageClass::from_u32(class), variable) {
            (Some(StorageClass::PhysicalStorageBuffer), None) => BlockKind::Address,
            (_, None) => continue,
            (Some(StorageClass::PushConstant), _) => BlockKind::PushConstant,
            (Some(StorageClass::Uniform), _)
                if module.decoration(id, WHOLE, Decoration::BufferBlock).is_none() =>
            {
                BlockKind::Uniform
            }
            (Some(StorageClass::Uniform | StorageClass::StorageBuffer), _) => BlockKind::Storage,
            (Some(StorageClass::ShaderRecordBufferKHR), _) => BlockKind::ShaderRecord,
            _ => continue,
        };
        roots.push((kind, id, variable));
    }
    roots.sort_by_key(|&(_, id, variable)| {
        (variable.is_none(), module.decoration(id, WHOLE, Decoration::Block).is_none())
    });
    roots
}

struct Lister<'a> {
    types: Types<'a>,
    seen: HashSet<Id>,
}

/// A struct inside any number of arrays.
struct Inner {
    index: TypeIndex,
    /// From the outermost array. That of an array with no length is 0.
    lengths: Vec<usize>,
    stride: Option<u32>,
}

impl Lister<'_> {
    fn is_open(&self, index: TypeIndex) -> bool {
        self.types.module.types.get(&self.types.id(index)).is_some_and(|it| it.op == Op::TypeRuntimeArray)
    }

    fn inner(&self, mut index: TypeIndex) -> Option<Inner> {
        let (mut lengths, mut stride) = (Vec::new(), None);
        loop {
            index = match *self.types.get(index) {
                Type::Sequence { shape: Shape::Array, element, count, stride: own } => {
                    lengths.push(if self.is_open(index) { 0 } else { count as usize });
                    stride = Some(own).filter(|_| lengths.iter().any(|&length| length != 1));
                    element
                }
                Type::Struct(ref members) if fields::is_wrapper(&self.types, index) => members[0].index,
                Type::Struct(_) => return Some(Inner { index, lengths, stride }),
                _ => return None,
            };
        }
    }

    /// A block that only holds one struct, or an array of them, stands for that struct. Compilers add such blocks.
    fn root(
        &mut self,
        kind: BlockKind,
        mut index: TypeIndex,
        mut names: Vec<String>,
    ) -> Result<Option<NamedBlock>> {
        let mut stride = None;
        loop {
            let Type::Struct(members) = self.types.get(index) else { return Ok(None) };
            let inner = Some(&members[..])
                .filter(|all| all.len() == 1 && all[0].offset == 0)
                .and_then(|only| self.inner(only[0].index));
            let Some(inner) = inner else { break };
            self.seen.insert(self.types.id(index));
            // An array's name is seldom its element's.
            names.retain(|_| inner.lengths.is_empty());
            names.extend(
                inner.lengths.is_empty().then(|| source_name(self.types.module, self.types.id(index))),
            );
            (index, stride) = (inner.index, inner.stride.or(stride));
        }
        names.retain(|name| !name.is_empty());
        let kind = if stride.is_some() { BlockKind::Nested } else { kind };
        Ok(Some((self.block(kind, index, stride)?, names)))
    }

    fn block(&mut self, kind: BlockKind, index: TypeIndex, stride: Option<u32>) -> Result<BlockType> {
        let (module, id) = (self.types.module, self.types.id(index));
        self.seen.insert(id);
        let places: Vec<(u32, TypeIndex)> = match self.types.get(index) {
            Type::Struct(members) => members.iter().map(|it| (it.offset, it.index)).collect(),
            _ => Vec::new(),
        };
        let mut members = Vec::new();
        for (place, (offset, own)) in (0..).zip(places).filter(|it| it.1.0 < LISTED_BYTES) {
            self.types.spend()?;
            let name = Some(module.name(id, place))
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| format!("@{offset}"));
            let (fields, nested) = match self.inner(own) {
                Some(inner) => {
                    let nested = self.block(BlockKind::Nested, inner.index, inner.stride)?;
                    let element = if nested.name.is_empty() { "struct" } else { &nested.name };
                    let type_name = module.language().array_name(element.into(), &inner.lengths);
                    let (size, alignment) =
                        (self.types.size(own), alignment::base_alignment(&self.types, own));
                    (
                        vec![Field::of_struct(name.clone(), offset, size, alignment, type_name)],
                        Some(Arc::new(nested)),
                    )
                }
                None => {
                    let mut fields = fields::of_member(&self.types, own, offset, &name, LISTED_BYTES);
                    fields.iter_mut().for_each(|field| field.is_in_open_array = self.is_open(own));
                    (fields, None)
                }
            };
            members.extend((!fields.is_empty()).then(|| BlockMember {
                name,
                fields,
                nested,
                is_open: self.is_open(own),
            }));
        }
        self.types.spend()?;
        Ok(BlockType {
            kind,
            name: source_name(module, id),
            members,
            stride,
            is_cut: self.types.size(index) > LISTED_BYTES,
        })
    }
}
