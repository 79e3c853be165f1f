//! The types of C, C++ and Rust, as far as a push needs them. Each is read one level at a time.

use super::{Binary, Line};
use pcreplay_formats::sites::ScalarKind;
use std::sync::Arc;

/// How deep typedefs, arrays and structs are followed. Damaged information may have cycles.
pub const DEEPEST: u32 = 24;

/// A type of one binary.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TypeId(pub usize);

/// `T` stands for another type.
pub enum Shape<T> {
    Scalar(ScalarKind),
    Array {
        element: T,
        length: Option<u64>,
    },
    Struct,
    Union,
    /// Something whose inside isn't known.
    Opaque,
}

/// A member or a base of a struct.
pub struct TypeField<T> {
    /// It is empty for a base class, and for an anonymous struct or union.
    pub name: String,
    pub offset: u64,
    pub size: u64,
    /// For a bit-field, its width. Its offset and size are then those of the number that it is a part of.
    pub bits: Option<u64>,
    pub type_of: T,
    pub line: Option<Line>,
}

/// One level of a type, without typedefs and qualifiers.
pub struct Definition {
    pub name: String,
    pub shape: Shape<TypeId>,
    /// `None` where only the running program knows it. It is never so large that offsets overflow.
    pub size: Option<u64>,
    /// What it points to, if it is a pointer to anything but `void`.
    pub pointee: Option<TypeId>,
    /// In the order of their declarations. `None` if one of them can't be placed, as with a Rust enum, because its bytes
    /// would otherwise be taken for padding.
    pub fields: Option<Vec<TypeField<TypeId>>>,
    pub line: Option<Line>,
    pub is_rust: bool,
}

impl<T> Shape<T> {
    pub fn map<U>(&self, convert: impl FnOnce(&T) -> U) -> Shape<U> {
        match self {
            &Self::Scalar(kind) => Shape::Scalar(kind),
            Self::Array { element, length } => Shape::Array { element: convert(element), length: *length },
            Self::Struct => Shape::Struct,
            Self::Union => Shape::Union,
            Self::Opaque => Shape::Opaque,
        }
    }
}

/// A definition that leads on to the types in it.
#[derive(Clone)]
pub struct Type<'a> {
    pub binary: &'a Binary,
    pub id: TypeId,
    definition: Arc<Definition>,
}

impl std::ops::Deref for Type<'_> {
    type Target = Definition;

    fn deref(&self) -> &Definition {
        &self.definition
    }
}

impl<'a> Type<'a> {
    pub fn new(binary: &'a Binary, id: TypeId) -> Self {
        Self { binary, id, definition: binary.info.definition(id) }
    }

    pub fn shape(&self) -> Shape<Self> {
        self.shape.map(|&id| Self::new(self.binary, id))
    }

    pub fn pointee(&self) -> Option<Self> {
        self.pointee.map(|id| Self::new(self.binary, id))
    }

    pub fn fields(&self) -> Option<Vec<TypeField<Self>>> {
        let convert = |&TypeField { ref name, offset, size, bits, type_of, ref line }| TypeField {
            name: name.clone(),
            offset,
            size,
            bits,
            type_of: Self::new(self.binary, type_of),
            line: line.clone(),
        };
        Some(self.fields.as_ref()?.iter().map(convert).collect())
    }

    /// The same as [`innermost`](Self::innermost), but also through a struct that only holds an array, as `std::array` does.
    pub fn through_arrays(&self) -> Self {
        let inner = |outer: &Self| match &outer.innermost().fields()?[..] {
            [only] if matches!(only.type_of.shape, Shape::Array { .. }) => Some(only.type_of.clone()),
            _ => None,
        };
        std::iter::successors(Some(self.clone()), inner)
            .take(DEEPEST as usize)
            .last()
            .unwrap_or_else(|| self.clone())
            .innermost()
    }

    /// It, or the innermost element of the array that it is.
    pub fn innermost(&self) -> Self {
        let inner = |outer: &Self| {
            if let Shape::Array { element, .. } = outer.shape() { Some(element) } else { None }
        };
        std::iter::successors(inner(self), inner)
            .take(DEEPEST as usize)
            .last()
            .unwrap_or_else(|| self.clone())
    }
}
