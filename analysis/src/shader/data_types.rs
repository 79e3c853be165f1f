//! The types that shaders give the bytes of buffers. Unlike a bank, a buffer can be long, so arrays are not taken apart.

use super::Result;
use super::casts::Casts;
use super::module::{Id, Module, WHOLE};
use super::pointees::source_name;
use super::types::{Shape, Type, TypeIndex, Types};
use super::{Field, Language, Scalar, ScalarKind, fields};
use foldhash::HashMap;
use spirv::{Decoration, Op};

const WORD: Scalar = Scalar { kind: ScalarKind::Unsigned, bytes: 4 };

/// A place in [`DataTypes`].
pub(crate) type DataTypeId = usize;

#[derive(Debug, PartialEq)]
pub(crate) enum DataShape {
    Number(Scalar),
    /// Eight bytes that lead to a struct.
    Address(DataTypeId),
    /// An array with no count reaches to the end of its buffer.
    Sequence {
        shape: Shape,
        element: DataTypeId,
        count: Option<u64>,
        stride: u64,
    },
    Struct(Vec<DataMember>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DataMember {
    pub name: String,
    pub offset: u64,
    pub ty: DataTypeId,
}

#[derive(Debug, PartialEq)]
pub(crate) struct DataType {
    /// As its shader's language spells it. A struct's may be empty.
    pub name: String,
    pub shape: DataShape,
    /// From its first byte to its last. `None` if it reaches to the end of its buffer.
    pub size: Option<u64>,
}

/// One shader's types. An address may lead back to the struct that holds it.
pub(crate) type DataTypes = Vec<DataType>;

pub(super) struct Builder<'a> {
    pub types: Types<'a>,
    casts: Casts,
    language: Language,
    all: DataTypes,
    /// How many bytes of each type hold numbers.
    filled: Vec<u64>,
    known: HashMap<(TypeIndex, Option<Id>), DataTypeId>,
    /// What each pointer type leads to, and those whose target is still to be built.
    targets: HashMap<Id, DataTypeId>,
    waiting: Vec<Id>,
}

impl<'a> Builder<'a> {
    pub fn new(mut types: Types<'a>, casts: Casts) -> Self {
        types.takes_runtime_arrays = true;
        let (all, filled, known, targets, waiting) = Default::default();
        Self { language: types.module.language(), types, casts, all, filled, known, targets, waiting }
    }

    pub fn get(&self, ty: DataTypeId) -> &DataType {
        &self.all[ty]
    }

    /// The type of a whole buffer, which is a struct. `name` is for a lone member that has none.
    pub fn root(&mut self, id: Id, name: &str) -> Result<DataTypeId> {
        let index = self.types.block(id)?;
        let ty = self.build(index, None)?;
        let is_struct = |ty: DataTypeId| matches!(self.all[ty].shape, DataShape::Struct(_));
        // Compilers put a block around a variable that is no block in the source.
        match &self.all[ty].shape {
            DataShape::Struct(members) => match members[..] {
                [DataMember { name: ref own, offset: 0, ty }] if own == "@0" && is_struct(ty) => Ok(ty),
                [DataMember { name: ref own, offset: 0, ty }] if own == "@0" => self.around(ty, name),
                _ => Ok(ty),
            },
            _ => self.around(ty, name),
        }
    }

    /// What stands for memory that no declaration describes.
    pub fn words(&mut self) -> Result<DataTypeId> {
        let word = self.number(WORD)?;
        let words = self.sequence(Shape::Array, word, None, 4)?;
        self.around(words, "words")
    }

    /// Builds what the addresses lead to. One that leads to no type with a layout leads to words.
    pub fn finish(mut self) -> Result<DataTypes> {
        while let Some(pointer) = self.waiting.pop() {
            let built = self.pointee(pointer).or_else(|_| self.words())?;
            let DataType { name, shape: DataShape::Struct(members), size } = &self.all[built] else {
                continue;
            };
            let copy =
                DataType { name: name.clone(), shape: DataShape::Struct(members.clone()), size: *size };
            self.all[self.targets[&pointer]] = copy;
        }
        Ok(self.all)
    }

    fn pointee(&mut self, pointer: Id) -> Result<DataTypeId> {
        let module = self.types.module;
        let id = pointee_of(module, pointer).ok_or("has a pointer to no type")?;
        match module.decoration(pointer, WHOLE, Decoration::ArrayStride) {
            Some(stride) if self.casts.is_indexed(pointer) => {
                let index = self.types.block(id)?;
                let element = self.build(index, None)?;
                let elements = self.sequence(Shape::Array, element, None, stride.into())?;
                self.around(elements, "elements")
            }
            _ => self.root(id, "value"),
        }
    }

    /// `cast` is the pointer type that the shader turns its integers into.
    fn build(&mut self, index: TypeIndex, cast: Option<Id>) -> Result<DataTypeId> {
        self.types.spend()?;
        if let Some(&known) = self.known.get(&(index, cast)) {
            return Ok(known);
        }
        let (module, id) = (self.types.module, self.types.id(index));
        let ty = match (fields::whole(&self.types, index), self.types.get(index)) {
            (Some(field), _) if field.scalar.kind == ScalarKind::Pointer => self.address(&field, id)?,
            (Some(field), _) => match cast {
                Some(pointer) if field.scalar.bytes * field.rows * field.columns == 8 => {
                    self.address(&field, pointer)?
                }
                _ => self.field(&field)?,
            },
            (None, Type::Struct(members)) if fields::is_wrapper(&self.types, index) => {
                self.build(members[0].index, cast)?
            }
            (None, Type::Struct(members)) => {
                let places: Vec<_> = members.iter().map(|it| (it.offset, it.index)).collect();
                let mut members = Vec::new();
                for (place, (offset, own)) in (0..).zip(places) {
                    let name = Some(module.name(id, place)).filter(|name| !name.is_empty());
                    let ty = self.build(own, self.casts.of_member(module, id, place))?;
                    members.push(DataMember {
                        name: name.unwrap_or_else(|| format!("@{offset}")),
                        offset: offset.into(),
                        ty,
                    });
                }
                self.add(source_name(module, id), DataShape::Struct(members))?
            }
            (None, &Type::Sequence { element, count, stride, .. }) => {
                let is_open = module.types.get(&id).is_some_and(|it| it.op == Op::TypeRuntimeArray);
                let element = self.build(element, cast)?;
                self.sequence(Shape::Array, element, (!is_open).then_some(count.into()), stride.into())?
            }
            (None, &Type::Scalar(scalar)) => self.number(scalar)?,
        };
        self.known.insert((index, cast), ty);
        Ok(ty)
    }

    fn address(&mut self, field: &Field, pointer: Id) -> Result<DataTypeId> {
        let target = match self.targets.get(&pointer) {
            Some(&known) => known,
            None => {
                let empty = self.add(String::new(), DataShape::Struct(Vec::new()))?;
                self.targets.insert(pointer, empty);
                self.waiting.push(pointer);
                empty
            }
        };
        self.add(field.type_name(), DataShape::Address(target))
    }

    fn number(&mut self, scalar: Scalar) -> Result<DataTypeId> {
        self.add(self.language.type_name(scalar, 1, 1), DataShape::Number(scalar))
    }

    fn field(&mut self, field: &Field) -> Result<DataTypeId> {
        let mut element = self.number(field.scalar)?;
        for (shape, count, stride, columns) in [
            (Shape::Vector, field.rows, field.row_stride, 1),
            (Shape::Matrix, field.columns, field.column_stride, field.columns),
        ] {
            if count > 1 {
                let sequence =
                    DataShape::Sequence { shape, element, count: Some(count.into()), stride: stride.into() };
                element = self.add(self.language.type_name(field.scalar, columns, field.rows), sequence)?;
            }
        }
        Ok(element)
    }

    fn sequence(
        &mut self,
        shape: Shape,
        element: DataTypeId,
        count: Option<u64>,
        stride: u64,
    ) -> Result<DataTypeId> {
        if self.all[element].size.is_none() || stride < self.filled[element].max(1) {
            return Err(OVERLAP.into());
        }
        let (mut lengths, mut innermost) = (vec![count.unwrap_or(0) as usize], &self.all[element]);
        while let DataShape::Sequence { shape: Shape::Array, element, count, .. } = innermost.shape {
            lengths.push(count.unwrap_or(0) as usize);
            innermost = &self.all[element];
        }
        let inner = if innermost.name.is_empty() { "struct" } else { &innermost.name };
        let name = self.language.array_name(inner.into(), &lengths);
        self.add(name, DataShape::Sequence { shape, element, count, stride })
    }

    fn around(&mut self, ty: DataTypeId, name: &str) -> Result<DataTypeId> {
        let name = if name.is_empty() { "@0" } else { name };
        self.add(String::new(), DataShape::Struct(vec![DataMember { name: name.into(), offset: 0, ty }]))
    }

    /// It fails if numbers overlap, so that a type never has more of them than its buffer has bytes.
    fn add(&mut self, name: String, shape: DataShape) -> Result<DataTypeId> {
        let (size, filled) = match shape {
            DataShape::Number(scalar) => (Some(scalar.bytes.into()), scalar.bytes.into()),
            DataShape::Address(_) => (Some(8), 8),
            DataShape::Sequence { element, count, stride, .. } => {
                let end = |(count, last): (u64, u64)| {
                    count
                        .checked_sub(1)
                        .map_or(0, |before| before.saturating_mul(stride).saturating_add(last))
                };
                (
                    count.zip(self.all[element].size).map(end),
                    self.filled[element].saturating_mul(count.unwrap_or(1)),
                )
            }
            DataShape::Struct(ref members) => {
                let mut ends = members.iter().map(|it| Some(it.offset.saturating_add(self.all[it.ty].size?)));
                let filled = members.iter().map(|it| self.filled[it.ty].max(1)).fold(0, u64::saturating_add);
                (ends.try_fold(0, |last: u64, end| Some(last.max(end?))), filled)
            }
        };
        let is_open = |member: &&DataMember| self.all[member.ty].size.is_none();
        let has_many_open =
            matches!(&shape, DataShape::Struct(all) if all.iter().filter(is_open).count() > 1);
        if has_many_open || size.is_some_and(|size| filled > size) {
            return Err(OVERLAP.into());
        }
        self.all.push(DataType { name, shape, size });
        self.filled.push(filled);
        Ok(self.all.len() - 1)
    }
}

const OVERLAP: &str = "has members that overlap or are empty";

/// What a pointer type points to.
pub(super) fn pointee_of(module: &Module<'_>, pointer: Id) -> Option<Id> {
    module.types.get(&pointer).filter(|it| it.op == Op::TypePointer)?.operands.get(1).copied()
}
