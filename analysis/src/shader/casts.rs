//! Finds the members that are declared as integers and used as addresses, with the pointer type that each is cast to.

use super::constants::Values;
use super::data_types::pointee_of;
use super::module::{Id, Instruction, Module};
use super::pointees::source_name;
use super::types::scalar;
use crate::shader::ScalarKind;
use foldhash::{HashMap, HashSet};
use spirv::Op;

/// How many copies a value is followed back through.
const MOST_COPIES: usize = 16;

/// A struct and a member's place in it. A compiler declares a struct once for each layout, so it goes by its name if it has one.
type Key = (String, u32);

#[derive(Default)]
pub(super) struct Casts {
    /// `None` for a member that is cast to several types.
    members: HashMap<Key, Option<Id>>,
    /// The pointer types that are indexed as arrays are.
    indexed: HashSet<Id>,
}

fn key(module: &Module<'_>, id: Id, place: u32) -> Key {
    let name = source_name(module, id);
    (if name.is_empty() { format!("%{id}") } else { name }, place)
}

impl Casts {
    pub fn of(module: &Module<'_>, values: &Values, entry: Id) -> Self {
        let (mut flow, mut casts) = (
            Flow { module, values, results: HashMap::default(), stores: HashMap::default() },
            Self::default(),
        );
        let bodies = module.call_tree(entry);
        for &instruction in module.globals.iter().chain(bodies.iter().copied().flatten()) {
            match (instruction.op, instruction.operands) {
                (Op::Store, &[variable, value, ..]) => {
                    flow.stores.entry(variable).and_modify(|only| *only = None).or_insert(Some(value));
                }
                (op, [ty, id, ..]) if module.types.contains_key(ty) && !is_about_types(op) => {
                    flow.results.insert(*id, instruction);
                }
                _ => {}
            }
        }
        let is_pointer = |ty: Id| scalar(module, ty).is_some_and(|it| it.kind == ScalarKind::Pointer);
        for instruction in bodies.into_iter().flatten() {
            match (instruction.op, instruction.operands) {
                (Op::ConvertUToPtr | Op::Bitcast, &[pointer, _, value]) if is_pointer(pointer) => {
                    if let Some((id, place)) = flow.member_behind(value) {
                        let known = casts.members.entry(key(module, id, place)).or_insert(Some(pointer));
                        known.take_if(|known| *known != pointer);
                    }
                }
                (Op::PtrAccessChain, &[_, _, base, ..]) => casts.indexed.extend(flow.type_of(base)),
                _ => {}
            }
        }
        casts
    }

    pub fn of_member(&self, module: &Module<'_>, id: Id, place: u32) -> Option<Id> {
        (!self.members.is_empty()).then(|| *self.members.get(&key(module, id, place))?)?
    }

    pub fn is_indexed(&self, pointer: Id) -> bool {
        self.indexed.contains(&pointer)
    }
}

/// These start with a type's id, and have no result.
fn is_about_types(op: Op) -> bool {
    matches!(op, Op::Name | Op::MemberName | Op::Decorate | Op::MemberDecorate | Op::TypeForwardPointer)
}

struct Flow<'a> {
    module: &'a Module<'a>,
    values: &'a Values,
    results: HashMap<Id, Instruction<'a>>,
    /// The value that each variable gets, if it gets only one.
    stores: HashMap<Id, Option<Id>>,
}

impl Flow<'_> {
    fn type_of(&self, id: Id) -> Option<Id> {
        Some(self.results.get(&id)?.operands[0])
    }

    /// The struct and the member that a value is an unchanged copy of.
    fn member_behind(&self, mut value: Id) -> Option<(Id, u32)> {
        for _ in 0..MOST_COPIES {
            let instruction = self.results.get(&value)?;
            value = match (instruction.op, instruction.operands) {
                (Op::CopyObject | Op::Bitcast, &[_, _, source]) => source,
                (Op::CompositeExtract, &[_, _, whole, ref places @ ..]) => {
                    return self.last_member(self.type_of(whole)?, places.iter().map(|&it| Some(it.into())));
                }
                (Op::Load, &[_, _, pointer, ..]) => match *self.results.get(&pointer)? {
                    Instruction {
                        op: Op::AccessChain | Op::InBoundsAccessChain,
                        operands: &[_, _, base, ref indices @ ..],
                    } => {
                        let whole = pointee_of(self.module, self.type_of(base)?)?;
                        return self.last_member(whole, indices.iter().map(|&id| self.values.integer(id)));
                    }
                    _ => (*self.stores.get(&pointer)?)?,
                },
                _ => return None,
            };
        }
        None
    }

    /// The last member of a struct that some indices pass on their way into a type.
    fn last_member(&self, mut ty: Id, indices: impl Iterator<Item = Option<i64>>) -> Option<(Id, u32)> {
        let mut last = None;
        for index in indices {
            let declared = self.module.types.get(&ty)?;
            let place = match declared.op {
                Op::TypeStruct => last.insert((ty, u32::try_from(index?).ok()?)).1,
                Op::TypeArray | Op::TypeRuntimeArray => 0,
                _ => return None,
            };
            ty = *declared.operands.get(place as usize)?;
        }
        last
    }
}
