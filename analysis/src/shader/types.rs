//! A block's types, with each part's place in memory worked out.

use super::Result;
use super::constants::Values;
use super::module::{Id, Module, WHOLE};
use crate::shader::{Scalar, ScalarKind};
use foldhash::HashMap;
use pcreplay_formats::limits;
use spirv::{Decoration, Op, StorageClass};

/// The most parts of a block that are visited, in all. Real blocks have hundreds.
const MOST_WORK: usize = 1 << 19;
/// Elements further into an array than this lie past any bank, so the first of them stands for the rest.
const REACH: u32 = 2 * limits::BANK_BYTES;

/// A place in [`Types`].
pub type TypeIndex = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Vector,
    Matrix,
    Array,
}

pub enum Type {
    Scalar(Scalar),
    Sequence { shape: Shape, element: TypeIndex, count: u32, stride: u32 },
    Struct(Vec<Member>),
}

pub struct Member {
    pub offset: u32,
    pub index: TypeIndex,
}

/// How a member lays out the matrices in it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct MatrixLayout {
    stride: Option<u32>,
    row_major: bool,
}

struct Entry {
    ty: Type,
    id: Id,
    depth: usize,
    size: u32,
}

pub struct Types<'a> {
    pub module: &'a Module<'a>,
    values: &'a Values,
    all: Vec<Entry>,
    known: HashMap<(Id, MatrixLayout), TypeIndex>,
    work: std::cell::Cell<usize>,
    /// Whether an array with no length counts as one of one element, as against being an error.
    pub takes_runtime_arrays: bool,
}

pub fn scalar(module: &Module<'_>, id: Id) -> Option<Scalar> {
    const PHYSICAL: u32 = StorageClass::PhysicalStorageBuffer as u32;
    let found = module.types.get(&id)?;
    let (kind, bits) = match (found.op, found.operands) {
        (Op::TypeInt, &[bits, 1]) => (ScalarKind::Signed, bits),
        (Op::TypeFloat, &[bits @ (16 | 32 | 64)]) => (ScalarKind::Float, bits),
        // A float with an encoding of its own is shown as its bits.
        (Op::TypeInt | Op::TypeFloat, &[bits, ..]) => (ScalarKind::Unsigned, bits),
        (Op::TypePointer | Op::TypeUntypedPointerKHR, &[PHYSICAL, ..]) => (ScalarKind::Pointer, 64),
        _ => return None,
    };
    matches!(bits, 8 | 16 | 32 | 64).then_some(Scalar { kind, bytes: bits / 8 })
}

/// Each element's offset in a sequence.
pub fn element_offsets(count: u32, stride: u32) -> impl Iterator<Item = u32> {
    let distinct = REACH.checked_div(stride).map_or(1, |inside| inside + 2);
    (0..count.min(distinct)).map(move |index| index.saturating_mul(stride))
}

fn too_deep() -> String {
    format!("nests its block's types past the limit of {}", limits::TYPE_DEPTH)
}

impl<'a> Types<'a> {
    pub fn new(module: &'a Module<'a>, values: &'a Values) -> Self {
        Self {
            module,
            values,
            all: Vec::new(),
            known: HashMap::default(),
            work: 0.into(),
            takes_runtime_arrays: false,
        }
    }

    pub fn get(&self, index: TypeIndex) -> &Type {
        &self.all[index].ty
    }

    /// The SPIR-V type that it was made from.
    pub fn id(&self, index: TypeIndex) -> Id {
        self.all[index].id
    }

    /// Counts one step, and fails when there have been too many.
    pub fn spend(&self) -> Result<()> {
        self.work.set(self.work.get() + 1);
        if self.work.get() > MOST_WORK {
            Err(format!("has a block past the limit of {MOST_WORK} steps"))
        } else {
            Ok(())
        }
    }

    pub fn block(&mut self, id: Id) -> Result<TypeIndex> {
        self.build(id, MatrixLayout::default(), 0)
    }

    fn add(&mut self, id: Id, new: Type) -> Result<TypeIndex> {
        let depth = 1 + match &new {
            Type::Scalar(_) => 0,
            Type::Sequence { element, .. } => self.all[*element].depth,
            Type::Struct(members) => {
                members.iter().map(|member| self.all[member.index].depth).max().unwrap_or(0)
            }
        };
        let size = match new {
            Type::Scalar(scalar) => scalar.bytes,
            Type::Sequence { element, count, stride, .. } => count
                .checked_sub(1)
                .map_or(0, |last| last.saturating_mul(stride).saturating_add(self.size(element))),
            Type::Struct(ref members) => {
                members.iter().map(|it| it.offset.saturating_add(self.size(it.index))).max().unwrap_or(0)
            }
        };
        self.all.push(Entry { ty: new, id, depth, size });
        if depth > limits::TYPE_DEPTH { Err(too_deep()) } else { Ok(self.all.len() - 1) }
    }

    fn build(&mut self, id: Id, matrices: MatrixLayout, depth: usize) -> Result<TypeIndex> {
        self.spend()?;
        if let Some(&index) = self.known.get(&(id, matrices)) {
            return Ok(index);
        }
        if depth > limits::TYPE_DEPTH {
            return Err(too_deep());
        }
        let module = self.module;
        let odd = || "has a type in its block that has no layout in memory".to_owned();
        let found = module.types.get(&id).ok_or_else(odd)?;
        let new = match (found.op, found.operands) {
            (Op::TypeVector, _) => self.vector(id, None).ok_or_else(odd)?.0,
            (Op::TypeMatrix, &[column, count @ 1..=4]) => {
                let stride = matrices.stride.ok_or_else(odd)?;
                let (vector, size) =
                    self.vector(column, matrices.row_major.then_some(stride)).ok_or_else(odd)?;
                let stride = if matrices.row_major { size } else { stride };
                Type::Sequence { shape: Shape::Matrix, element: self.add(column, vector)?, count, stride }
            }
            (Op::TypeArray, &[element, length]) => {
                let length = self.values.integer(length).and_then(|length| u32::try_from(length).ok());
                Type::Sequence {
                    shape: Shape::Array,
                    element: self.build(element, matrices, depth + 1)?,
                    count: length.ok_or("has an array in its block whose length can't be worked out")?,
                    stride: module.decoration(id, WHOLE, Decoration::ArrayStride).ok_or_else(odd)?,
                }
            }
            (Op::TypeRuntimeArray, &[element]) if self.takes_runtime_arrays => Type::Sequence {
                shape: Shape::Array,
                element: self.build(element, matrices, depth + 1)?,
                count: 1,
                stride: module.decoration(id, WHOLE, Decoration::ArrayStride).ok_or_else(odd)?,
            },
            (Op::TypeStruct, members) => {
                let member = |(place, &member): (u32, &Id)| {
                    let matrices = MatrixLayout {
                        stride: module.decoration(id, place, Decoration::MatrixStride),
                        row_major: module.decoration(id, place, Decoration::RowMajor).is_some(),
                    };
                    let offset = module.decoration(id, place, Decoration::Offset).ok_or_else(odd)?;
                    Ok(Member { offset, index: self.build(member, matrices, depth + 1)? })
                };
                Type::Struct((0..).zip(members).map(member).collect::<Result<_>>()?)
            }
            _ => Type::Scalar(scalar(module, id).ok_or_else(odd)?),
        };
        let index = self.add(id, new)?;
        self.known.insert((id, matrices), index);
        Ok(index)
    }

    /// A vector and the size of its components, which lie `stride` apart if it is a row-major matrix's column.
    fn vector(&mut self, id: Id, stride: Option<u32>) -> Option<(Type, u32)> {
        let found = self.module.types.get(&id).filter(|found| found.op == Op::TypeVector)?;
        let &[component, count @ 1..=16] = found.operands else { return None };
        let scalar = scalar(self.module, component)?;
        let element = self.add(component, Type::Scalar(scalar)).ok()?;
        Some((
            Type::Sequence { shape: Shape::Vector, element, count, stride: stride.unwrap_or(scalar.bytes) },
            scalar.bytes,
        ))
    }

    /// From a value's first byte to its last, without the padding after that.
    pub fn size(&self, index: TypeIndex) -> u32 {
        self.all[index].size
    }

    /// Visits each scalar of a value at `offset`.
    pub fn scalars(&self, index: TypeIndex, offset: u32, visit: &mut impl FnMut(u32, Scalar)) -> Result<()> {
        self.spend()?;
        match *self.get(index) {
            Type::Scalar(scalar) => {
                visit(offset, scalar);
                Ok(())
            }
            Type::Sequence { element, count, stride, .. } => element_offsets(count, stride)
                .try_for_each(|at| self.scalars(element, offset.saturating_add(at), visit)),
            Type::Struct(ref members) => members.iter().try_for_each(|member| {
                self.scalars(member.index, offset.saturating_add(member.offset), visit)
            }),
        }
    }
}
