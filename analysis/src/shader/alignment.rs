//! Whether a block is packed more tightly than a device without `scalarBlockLayout` allows.
//!
//! These are the specification's rules under "Offset and Stride Assignment", as Vulkan 1.1 has relaxed them.

use super::types::{Shape, Type, TypeIndex, Types, element_offsets};

/// A vector must not cross a multiple of this.
const BOUNDARY: u32 = 16;

/// The first member that only the scalar layout allows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Misplaced {
    pub offset: u32,
    pub reason: Misplacement,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Misplacement {
    /// It is a vector that crosses a multiple of 16 bytes.
    Straddles,
    /// Its offset is no multiple of this alignment.
    Offset(u32),
    /// Its elements or vectors lie `stride` apart, which is no multiple of `alignment`.
    Stride { stride: u32, alignment: u32 },
    /// It lies in the padding that ends the struct or array before it.
    InPadding,
}

/// `None` also for a block that not even the scalar layout allows.
pub fn needs_scalar_layout(types: &Types<'_>, block: TypeIndex) -> Option<Misplaced> {
    let (misplaced, mut is_scalar) = (check(types, block, 0).err()?, true);
    types.scalars(block, 0, &mut |offset, scalar| is_scalar &= offset.is_multiple_of(scalar.bytes)).ok()?;
    is_scalar.then_some(misplaced)
}

/// A matrix's stride, and the length of the vectors that lie that far apart.
fn matrix_vectors(types: &Types<'_>, column: TypeIndex, columns: u32, stride: u32) -> (u32, u32) {
    match *types.get(column) {
        Type::Sequence { stride: of_rows, .. } if of_rows > stride => (of_rows, columns),
        Type::Sequence { count: rows, .. } => (stride, rows),
        _ => (stride, 1),
    }
}

pub fn base_alignment(types: &Types<'_>, index: TypeIndex) -> u32 {
    let of_vector =
        |component: TypeIndex, length: u32| types.size(component) * length.next_power_of_two().min(4);
    match *types.get(index) {
        _ if types.spend().is_err() => 1,
        Type::Scalar(scalar) => scalar.bytes,
        Type::Sequence { shape: Shape::Vector, element, count, .. } => of_vector(element, count),
        Type::Sequence { shape: Shape::Matrix, element, count, stride } => match *types.get(element) {
            Type::Sequence { element: component, .. } => {
                of_vector(component, matrix_vectors(types, element, count, stride).1)
            }
            _ => 1,
        },
        Type::Sequence { element, .. } => base_alignment(types, element),
        Type::Struct(ref members) => {
            members.iter().map(|it| base_alignment(types, it.index)).max().unwrap_or(1)
        }
    }
}

fn check(types: &Types<'_>, index: TypeIndex, offset: u32) -> Result<(), Misplaced> {
    let require =
        |holds: bool, offset, reason| if holds { Ok(()) } else { Err(Misplaced { offset, reason }) };
    let alignment = base_alignment(types, index);
    let require_stride = |stride: u32| {
        require(stride.is_multiple_of(alignment), offset, Misplacement::Stride { stride, alignment })
    };
    match *types.get(index) {
        Type::Sequence { shape: Shape::Matrix, element, count, stride } => {
            require_stride(matrix_vectors(types, element, count, stride).0)
        }
        Type::Sequence { shape: Shape::Array, element, count, stride } => {
            require_stride(stride)?;
            element_offsets(count.min(BOUNDARY), stride)
                .try_for_each(|at| check(types, element, offset.saturating_add(at)))
        }
        Type::Struct(ref members) => {
            let (mut members, mut padding) = (Vec::from_iter(members), 0..0);
            members.sort_by_key(|member| member.offset);
            for member in members.into_iter().take_while(|_| types.spend().is_ok()) {
                let (at, size) = (offset.saturating_add(member.offset), types.size(member.index));
                let (alignment, end) = (base_alignment(types, member.index), at.saturating_add(size));
                match types.get(member.index) {
                    Type::Sequence { shape: Shape::Vector, .. } => require(
                        at.is_multiple_of(BOUNDARY) || at % BOUNDARY + size <= BOUNDARY,
                        at,
                        Misplacement::Straddles,
                    )?,
                    _ => {
                        require(member.offset.is_multiple_of(alignment), at, Misplacement::Offset(alignment))?
                    }
                }
                require(!padding.contains(&at), at, Misplacement::InPadding)?;
                check(types, member.index, at)?;
                let is_padded = matches!(
                    types.get(member.index),
                    Type::Struct(_) | Type::Sequence { shape: Shape::Array, .. }
                );
                padding = end..end.checked_next_multiple_of(alignment).filter(|_| is_padded).unwrap_or(end);
            }
            Ok(())
        }
        _ => Ok(()),
    }
}
