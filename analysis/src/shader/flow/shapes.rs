//! Counts the scalars in each type. A value is followed as the list of its scalars, in the order of their indices.

use crate::shader::constants::Values;
use crate::shader::module::{Id, Module};
use foldhash::HashMap;
use spirv::Op;

/// A value with more scalars than this is not followed.
const MOST_SCALARS: u32 = 4096;

enum Parts {
    Sequence {
        element: Id,
        count: u32,
    },
    /// Each member's type, and the place of its first scalar.
    Struct(Vec<(Id, u32)>),
}

/// The composite types. Any other type is one scalar.
pub struct Shapes(HashMap<Id, Option<(u32, Parts)>>);

impl Shapes {
    pub fn new(module: &Module<'_>, values: &Values) -> Self {
        let mut shapes = Self(HashMap::default());
        for instruction in &module.globals {
            let sequence = |element, count: u32| {
                Some((shapes.size(element)?.checked_mul(count)?, Parts::Sequence { element, count }))
            };
            let (id, shape) = match (instruction.op, instruction.operands) {
                (Op::TypeVector | Op::TypeMatrix, &[id, element, count]) => (id, sequence(element, count)),
                (Op::TypeArray, &[id, element, length]) => {
                    (id, values.integer(length).and_then(|length| sequence(element, length.try_into().ok()?)))
                }
                (Op::TypeRuntimeArray, &[id, ..]) => (id, None),
                (Op::TypeStruct, &[id, ref members @ ..]) => {
                    let mut size = 0;
                    let place = |&member| {
                        let end = size + shapes.size(member)?;
                        Some((member, std::mem::replace(&mut size, end)))
                    };
                    let members = members.iter().map(place).collect::<Option<_>>();
                    (id, members.map(|members| (size, Parts::Struct(members))))
                }
                _ => continue,
            };
            shapes.0.entry(id).or_insert(shape.filter(|(size, _)| *size <= MOST_SCALARS));
        }
        shapes
    }

    /// How many scalars it has. `None` if that is too many, or isn't known.
    pub fn size(&self, ty: Id) -> Option<u32> {
        self.0.get(&ty).map_or(Some(1), |shape| Some(shape.as_ref()?.0))
    }

    /// The element type and the length of a vector, matrix or array.
    pub fn elements(&self, ty: Id) -> Option<(Id, u32)> {
        if let (_, Parts::Sequence { element, count }) = self.0.get(&ty)?.as_ref()? {
            Some((*element, *count))
        } else {
            None
        }
    }

    /// The type of a composite's part, and the place of that part's first scalar.
    pub fn part(&self, ty: Id, index: u32) -> Option<(Id, u32)> {
        match &self.0.get(&ty)?.as_ref()?.1 {
            &Parts::Sequence { element, count } if index < count => {
                Some((element, index * self.size(element)?))
            }
            Parts::Sequence { .. } => None,
            Parts::Struct(members) => members.get(index as usize).copied(),
        }
    }

    /// The same for a part that lies several levels deep.
    pub fn nested_part(&self, ty: Id, indices: &[u32]) -> Option<(Id, u32)> {
        indices.iter().try_fold((ty, 0_u32), |(ty, first), &index| {
            self.part(ty, index).map(|(part, at)| (part, first.saturating_add(at)))
        })
    }
}
