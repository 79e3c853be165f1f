//! Takes a block apart into the scalars, vectors and matrices that its source declares.

use super::module::WHOLE;
use super::types::{Shape, Type, TypeIndex, Types};
use crate::shader::{Field, Language};
use pcreplay_formats::limits;

const ARRAY_WRAPPER: &str = "_Array_";
const MATRIX_WRAPPER: &str = "_MatrixStorage_";

/// The fields of a block that starts at `offset`, as far as a bank reaches.
pub fn of_source(types: &Types<'_>, block: TypeIndex, offset: u32) -> Vec<Field> {
    Lister::new(types, limits::BANK_BYTES).list(block, offset, "")
}

/// The same, but with the wrappers that a compiler has put around the source's members.
pub fn as_compiled(types: &Types<'_>, block: TypeIndex, offset: u32) -> Vec<Field> {
    Lister { unwraps: false, ..Lister::new(types, limits::BANK_BYTES) }.list(block, offset, "")
}

/// The fields of one member that start before `end`.
pub fn of_member(types: &Types<'_>, member: TypeIndex, offset: u32, name: &str, end: u32) -> Vec<Field> {
    Lister::new(types, end).list(member, offset, name)
}

/// The one field that a type is, if it is a scalar, a vector or a matrix.
pub fn whole(types: &Types<'_>, index: TypeIndex) -> Option<Field> {
    let is_matrix =
        is_wrapper(types, index) && types.module.name(types.id(index), WHOLE).starts_with(MATRIX_WRAPPER);
    let mut lister = Lister::new(types, limits::BANK_BYTES);
    if is_matrix {
        lister.add_wrapped(index, 0, "").and_then(|()| lister.fields.pop())
    } else {
        lister.field(index, 0, "")
    }
}

/// Whether a struct is one that Slang has put around an array, or around a matrix's vectors.
pub fn is_wrapper(types: &Types<'_>, index: TypeIndex) -> bool {
    let name = types.module.name(types.id(index), WHOLE);
    matches!(types.get(index), Type::Struct(members) if members.len() == 1)
        && [ARRAY_WRAPPER, MATRIX_WRAPPER].iter().any(|it| name.starts_with(it))
}

struct Lister<'a> {
    types: &'a Types<'a>,
    language: Language,
    unwraps: bool,
    end: u32,
    fields: Vec<Field>,
}

impl<'a> Lister<'a> {
    fn new(types: &'a Types<'a>, end: u32) -> Self {
        Self { types, language: types.module.language(), unwraps: true, end, fields: Vec::new() }
    }

    fn list(mut self, index: TypeIndex, offset: u32, path: &str) -> Vec<Field> {
        self.add(index, offset, path);
        self.fields
    }

    fn add(&mut self, index: TypeIndex, offset: u32, path: &str) {
        let types = self.types;
        if offset >= self.end || self.fields.len() >= self.end as usize || types.spend().is_err() {
            return;
        }
        match *types.get(index) {
            Type::Struct(_) if self.unwraps && self.add_wrapped(index, offset, path).is_some() => {}
            Type::Struct(ref members) => {
                for (place, member) in (0..).zip(members).take_while(|_| types.spend().is_ok()) {
                    let at = offset.saturating_add(member.offset);
                    let name = match (types.module.name(types.id(index), place), types.get(member.index)) {
                        (name, Type::Struct(_)) if name.is_empty() => name,
                        (name, _) if name.is_empty() => format!("@{at}"),
                        (name, _) => name,
                    };
                    let dot = if path.is_empty() || name.is_empty() { "" } else { "." };
                    let path = format!("{path}{dot}{name}");
                    self.add(member.index, at, &path[..path.floor_char_boundary(limits::NAME_BYTES)]);
                }
            }
            Type::Sequence { shape: Shape::Array, element, count, stride } => {
                let listed = count.min(self.end.checked_div(stride).map_or(1, |inside| inside + 1));
                for (place, at) in (0..listed)
                    .map(|place| (place, place.saturating_mul(stride)))
                    .take_while(|_| types.spend().is_ok())
                {
                    self.add(element, offset.saturating_add(at), &format!("{path}[{place}]"));
                }
            }
            _ => self.fields.extend(self.field(index, offset, path)),
        }
    }

    /// Slang keeps an array, or a matrix's vectors, as the one member of a struct of its own. `None` for any other struct.
    fn add_wrapped(&mut self, index: TypeIndex, offset: u32, path: &str) -> Option<()> {
        let Type::Struct(members) = self.types.get(index) else { return None };
        let ([data], name) = (&members[..], self.types.module.name(self.types.id(index), WHOLE)) else {
            return None;
        };
        let &Type::Sequence { shape: Shape::Array, element, count, stride } = self.types.get(data.index)
        else {
            return None;
        };
        let offset = offset.saturating_add(data.offset);
        if name.starts_with(ARRAY_WRAPPER) {
            self.add(data.index, offset, path);
            return Some(());
        }
        let vector = self
            .field(element, offset, path)
            .filter(|it| name.starts_with(MATRIX_WRAPPER) && it.columns == 1 && count <= 4)?;
        self.fields.push(if name.contains("_ColMajor") {
            Field {
                columns: vector.rows,
                column_stride: vector.row_stride,
                rows: count,
                row_stride: stride,
                ..vector
            }
        } else {
            Field { columns: count, column_stride: stride, ..vector }
        });
        Some(())
    }

    /// `None` for an array or a struct.
    fn field(&self, index: TypeIndex, offset: u32, path: &str) -> Option<Field> {
        match *self.types.get(index) {
            Type::Sequence { shape: Shape::Matrix, element, count, stride } => {
                Some(Field { columns: count, column_stride: stride, ..self.field(element, offset, path)? })
            }
            Type::Sequence { shape: Shape::Vector, element, count, stride } => {
                Some(Field { rows: count, row_stride: stride, ..self.field(element, offset, path)? })
            }
            Type::Scalar(scalar) => Some(Field::of_scalar(path.to_owned(), offset, scalar, self.language)),
            _ => None,
        }
    }
}
