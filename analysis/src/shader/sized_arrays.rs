//! Arrays whose length is a specialization constant. Offsets stay as they were compiled, so a longer one can run into what follows.

use super::constants;
use super::module::{self, Module, WHOLE};
use super::specialization::GivenValue;
use super::types::{Shape, Type, TypeIndex, Types};
use foldhash::HashSet;
use spirv::{Decoration, Op};

/// A member that has grown into other bytes.
pub(crate) struct Overlap {
    /// The ids of the constants that it has grown by.
    pub constants: Vec<u32>,
    /// Its name, which may be empty, and its size in bytes.
    pub member: String,
    pub size: u32,
    /// The name of the member that follows it. `None` if what follows is its struct's next element in an array.
    pub next: Option<String>,
    /// How many bytes it has before that.
    pub room: u32,
}

pub fn are_in(module: &Module<'_>) -> bool {
    let varying = module.constants.iter().filter(|it| matches!(it.op, Op::SpecConstant | Op::SpecConstantOp));
    let varying: HashSet<u32> = varying.map(|it| it.operands[1]).collect();
    module.types.iter().any(|(&id, found)| {
        matches!((found.op, found.operands), (Op::TypeArray, [_, length]) if varying.contains(length))
            && module.decoration(id, WHOLE, Decoration::ArrayStride).is_some()
    })
}

/// The first overlap that these values cause, and the defaults don't.
pub(crate) fn overlap(spirv: &[u8], given: &[GivenValue]) -> Option<Overlap> {
    const MOST_TRIED: usize = 256;
    let words = module::words(spirv).ok()?;
    let module = Module::parse_declarations(&words).ok()?;
    let found = first_overlap(&module, given).filter(|_| first_overlap(&module, &[]).is_none())?;
    let matters = |value: &&GivenValue| {
        let others: Vec<GivenValue> = given.iter().copied().filter(|other| other.id != value.id).collect();
        first_overlap(&module, &others).is_none_or(|it| it.member != found.member || it.size < found.size)
    };
    Some(Overlap {
        constants: given.iter().take(MOST_TRIED).filter(matters).map(|value| value.id).collect(),
        ..found
    })
}

fn first_overlap(module: &Module<'_>, given: &[GivenValue]) -> Option<Overlap> {
    let values = constants::evaluate(module, given);
    let mut types = Types::new(module, &values);
    types.takes_runtime_arrays = true;
    // A type is declared after its parts, so the innermost overlap comes first.
    let declared = module
        .globals
        .iter()
        .filter(|it| matches!(it.op, Op::TypeStruct | Op::TypeArray | Op::TypeRuntimeArray));
    declared.filter_map(|it| it.operands.first()).find_map(|&id| {
        let index = types.block(id).ok()?;
        overlap_in(&types, index)
    })
}

fn overlap_in(types: &Types<'_>, index: TypeIndex) -> Option<Overlap> {
    let name = |of: TypeIndex, place: usize| types.module.name(types.id(of), place as u32);
    let (member, size, next, room) = match *types.get(index) {
        Type::Struct(ref members) => {
            let mut places: Vec<usize> = (0..members.len()).collect();
            places.sort_by_key(|&place| members[place].offset);
            places.windows(2).find_map(|pair| {
                let (size, room) =
                    (types.size(members[pair[0]].index), members[pair[1]].offset - members[pair[0]].offset);
                (size > room).then(|| (name(index, pair[0]), size, Some(name(index, pair[1])), room))
            })?
        }
        Type::Sequence { shape: Shape::Array, element, stride, .. } if types.size(element) > stride => {
            match types.get(element) {
                Type::Struct(members) => {
                    let (place, last) = members.iter().enumerate().max_by_key(|it| it.1.offset)?;
                    (name(element, place), types.size(last.index), None, stride.saturating_sub(last.offset))
                }
                _ => (String::new(), types.size(element), None, stride),
            }
        }
        _ => return None,
    };
    Some(Overlap { constants: Vec::new(), member, size, next, room })
}
