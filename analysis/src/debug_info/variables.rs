//! Finds the variables that a push's data may have come from.
//!
//! The surest is one whose own storage holds the data. For data on the heap, a caller's pointer to the object has to do.
//! Where the optimiser has lost both, the types in reach are listed, and only their members' names can pick one.

use super::binary::Binary;
use super::entries::Entry;
use super::locals::{Content, Local, Piece, Waiting};
use super::objects::{Object, has_members};
use super::reachable;
use super::types::{DEEPEST, Shape, Type};
use pcreplay_formats::sites::{
    Evidence, FrameState, Origin, Overrun, ScalarKind, Snapshot, Storage, Variable,
};

const MOST_VARIABLES: usize = 16;
/// Types in reach are looked for in this many frames that have debug information.
const NEAREST_FRAMES: usize = 3;

/// A frame of a push's stack that has debug information.
pub struct Caller<'a> {
    pub binary: &'a Binary,
    pub address: u64,
    pub bias: u64,
    pub state: &'a FrameState,
    /// The place of its most deeply inlined call among the stack's frames.
    pub first_frame: usize,
}

#[derive(Default)]
pub struct Search {
    /// The variables whose storage holds the data, in scope and out of it.
    owners: Vec<Variable>,
    rivals: Vec<Variable>,
    pointees: Vec<Variable>,
    /// The innermost frame that knows the data's type, and the innermost that wasn't given its address.
    typed_frame: Option<u32>,
    origin_frame: u32,
    /// Whether some variable that can't be described may hold the data.
    is_unsure: bool,
    /// Whether a caller keeps the address in a variable of no telling type, as it would that of a buffer of bytes.
    has_untyped_local: bool,
    searched_frames: usize,
}

fn object_of(entry: &Entry, offset: i64) -> Option<Object> {
    let name = entry.name().unwrap_or_else(|| "a temporary".into());
    Some(Object { name, type_of: Type::of(entry)?, entry: entry.clone(), is_pointee: false, offset })
}

/// The pointer that starts `offset` bytes into a type, such as the one in a smart pointer or a slice.
fn pointer_in(type_of: &Type, offset: u64) -> Option<Type> {
    let inner = |(type_of, offset): &(Type, u64)| match type_of.shape() {
        Shape::Array { element, .. } => Some((element.clone(), offset.checked_rem(element.size()?)?)),
        Shape::Struct => {
            // An empty base or deleter shares its offset with the pointer.
            let field = type_of
                .fields()?
                .into_iter()
                .find(|it| it.size >= 8 && (it.offset..it.offset + it.size).contains(offset))?;
            Some((field.type_of, offset - field.offset))
        }
        _ => None,
    };
    let (found, offset) =
        std::iter::successors(Some((type_of.clone(), offset)), inner).take(DEEPEST as usize).last()?;
    (offset == 0 && matches!(found.shape(), Shape::Scalar(ScalarKind::Pointer))).then_some(found)
}

/// Whether it ends in an array that may be longer than its type says.
fn is_open_ended(type_of: &Type) -> bool {
    let last = type_of.fields().and_then(|mut fields| fields.pop());
    last.is_some_and(|field| matches!(field.type_of.shape(), Shape::Array { length: None | Some(0), .. }))
}

/// Describes a variable that starts `distance` bytes before the data, if it reaches that far.
fn owner(
    entry: &Entry,
    distance: u64,
    snapshot: &Snapshot,
    evidence: Evidence,
    binary: &Binary,
) -> Option<Variable> {
    let object = object_of(entry, 0_i64.checked_sub_unsigned(distance)?)?;
    let bytes = object.type_of.size()?.checked_sub(distance).filter(|&bytes| bytes > 0)?;
    let overrun = (bytes < snapshot.size.into() && !is_open_ended(&object.type_of)).then(|| Overrun {
        name: object.name.clone(),
        type_name: object.type_of.name(),
        bytes: bytes as u32,
        declared: binary.declaration(entry),
    });
    Some(Variable { overrun, ..object.describe(snapshot.size, evidence, binary)? })
}

impl Search {
    /// Looks through one frame. Frames come from the innermost outwards.
    pub fn add_frame(&mut self, caller: &Caller<'_>, snapshot: &Snapshot) {
        let &Caller { binary, address, bias, state, first_frame } = caller;
        let Some(scope) = binary.scope_at(address) else { return };
        let waiting = Waiting { function: &scope.function, address, bias, state, snapshot };
        for Local { entry, call } in &scope.locals {
            let frame = (first_frame + call.unwrap_or(0)) as u32;
            for piece in waiting.pieces(entry) {
                if snapshot.storage != Storage::Elsewhere {
                    self.add_storage(entry, &piece, call.map(|_| frame), snapshot, binary);
                }
                let Some(call) = *call else { continue };
                for (offset, target) in pointers_in(entry, &piece, snapshot) {
                    let evidence =
                        if scope.is_optimised { Evidence::OptimisedPointer } else { Evidence::Address };
                    let is_generic = scope.is_generic[call];
                    let Some(pointer) = Type::of(entry).and_then(|it| pointer_in(&it, offset)) else {
                        continue;
                    };
                    let pointee = pointee(entry, &pointer, snapshot.values - target, snapshot.size);
                    let is_parameter = entry.tag() == gimli::DW_TAG_formal_parameter;
                    if target == snapshot.values && is_parameter && (pointee.is_none() || is_generic) {
                        self.origin_frame = self.origin_frame.max(frame + 1);
                    }
                    self.has_untyped_local |= target == snapshot.values && !is_parameter && pointee.is_none();
                    if let Some(variable) =
                        pointee.and_then(|it| it.describe(snapshot.size, evidence, binary))
                    {
                        self.typed_frame =
                            self.typed_frame.into_iter().chain((!is_generic).then_some(frame)).min();
                        self.pointees.push(variable);
                    }
                }
            }
        }
    }

    fn add_storage(
        &mut self,
        entry: &Entry,
        piece: &Piece,
        frame: Option<u32>,
        snapshot: &Snapshot,
        binary: &Binary,
    ) {
        let Content::At(start) = piece.content else { return };
        let Some(distance) = snapshot.values.checked_sub(start).filter(|&distance| distance < 1 << 30) else {
            return;
        };
        if piece.size.is_some_and(|size| distance + u64::from(snapshot.size) > size) {
            return;
        }
        let evidence = if frame.is_some() { Evidence::Address } else { Evidence::SharedSlot };
        match owner(entry, distance + piece.offset, snapshot, evidence, binary) {
            Some(variable) if frame.is_some() => {
                self.typed_frame = self.typed_frame.into_iter().chain(frame).min();
                self.owners.push(variable);
            }
            Some(variable) => self.rivals.push(variable),
            None => self.is_unsure |= distance == 0 && Type::of(entry).and_then(|it| it.size()) != Some(0),
        }
    }

    /// Looks for a variable with a fixed address, in the callers' units first.
    pub fn add_static(&mut self, binary: &Binary, address: u64, callers: &[u64], snapshot: &Snapshot) {
        let near = callers.iter().filter_map(|&caller| binary.unit_at(caller));
        for unit in near.chain(std::iter::once_with(|| binary.units_defining(address)).flatten()) {
            let statics = unit.statics();
            let before = &statics[..statics.partition_point(|it| it.0 <= address)];
            // Equal constants may share one address.
            let nearest = before
                .chunk_by(|a, b| a.0 == b.0)
                .next_back()
                .unwrap_or_default()
                .iter()
                .take(MOST_VARIABLES);
            let found = nearest.filter_map(|&(start, offset)| {
                owner(&unit.entry(offset)?, address - start, snapshot, Evidence::Address, binary)
            });
            self.owners.extend(found);
            if !self.owners.is_empty() {
                return;
            }
        }
    }

    /// Whether no variable has been found, and the types in reach of one more frame should be listed.
    pub fn wants_types(&self) -> bool {
        let is_found =
            !self.owners.is_empty() || self.pointees.iter().any(|it| it.evidence != Evidence::Reachable);
        !is_found
            && self.rivals.is_empty()
            && !self.has_untyped_local
            && self.searched_frames < NEAREST_FRAMES
    }

    pub fn add_types(&mut self, caller: &Caller<'_>, snapshot: &Snapshot) {
        let &Caller { binary, address, bias, state, .. } = caller;
        self.searched_frames += 1;
        let Some(scope) = binary.scope_at(address) else { return };
        let function = &scope.function;
        let waiting = Waiting { function, address, bias, state, snapshot };
        let starts =
            scope.locals.iter().filter(|local| local.call.is_some()).filter_map(|Local { entry, .. }| {
                // The snapshot would have shown a pointer that has a place, so the data is at least two steps from such a one.
                Some((
                    object_of(entry, 0)?,
                    if binary.moves_locals() || waiting.has_lost(entry) { 0 } else { 2 },
                ))
            });
        let statics = function
            .unit
            .statics()
            .iter()
            .filter_map(|it| Some((object_of(&function.unit.entry(it.1)?, 0)?, 1)));
        let search = || {
            let objects = reachable::structs_of_size(starts.chain(statics.take(256)), snapshot);
            objects.iter().filter_map(|it| it.describe(snapshot.size, Evidence::Reachable, binary)).collect()
        };
        let key = (address, snapshot.size, snapshot.storage == Storage::Elsewhere);
        self.pointees.extend_from_slice(binary.reachable.borrow_mut().entry(key).or_insert_with(search));
    }

    pub fn finish(self, size: u32) -> Origin {
        Origin {
            frame: self.typed_frame.unwrap_or(self.origin_frame),
            variables: self.variables(size),
            missing: None,
        }
    }

    fn variables(self, size: u32) -> Vec<Variable> {
        let is_exact =
            |variable: &Variable| (variable.members[0].offset, variable.members[0].size) == (0, size);
        let mut variables = if self.owners.is_empty() { self.pointees } else { self.owners };
        variables.sort_by_key(|variable| (variable.evidence, !is_exact(variable)));
        let Some(first) = variables.first().filter(|_| !self.is_unsure) else { return Vec::new() };
        // A call that was merged with this one pushed a whole variable, unless this one doesn't either.
        let is_first_exact = is_exact(first);
        variables.extend(self.rivals.into_iter().filter(|rival| is_exact(rival) || !is_first_exact));
        let mut distinct: Vec<Variable> = Vec::new();
        for variable in variables {
            let is_alike = |it: &Variable| {
                it.scalars == variable.scalars
                    && it.members[1..] == variable.members[1..]
                    && it.overrun.is_some() == variable.overrun.is_some()
            };
            if !distinct.iter().any(is_alike) {
                distinct.push(variable);
            }
        }
        if distinct.len() > MOST_VARIABLES { Vec::new() } else { distinct }
    }
}

/// Each word of a piece that points at the data or before it, with its offset in the variable.
fn pointers_in(entry: &Entry, piece: &Piece, snapshot: &Snapshot) -> Vec<(u64, u64)> {
    let words = match piece.content {
        Content::Value(value) => vec![(piece.offset, value)],
        Content::At(start) => {
            let size = || piece.size.or_else(|| Type::of(entry)?.size()).unwrap_or(0);
            let inside = |&(address, value): &(u64, u64)| {
                Some((piece.offset + address.checked_sub(start).filter(|&it| it < size())?, value))
            };
            snapshot.words.iter().filter_map(inside).collect()
        }
    };
    words.into_iter().filter(|&(_, target)| target != 0 && target <= snapshot.values).collect()
}

/// What a pointer leads to, if that holds the data and says something of its type.
fn pointee(entry: &Entry, pointer: &Type, distance: u64, size: u32) -> Option<Object> {
    let type_of = pointer.pointee()?;
    let room = type_of.size()?.checked_sub(distance).filter(|&room| room > 0)?;
    // A pointer to a number may lead into anything, and one to a small struct may lead to an array of them.
    let is_telling = match type_of.shape() {
        Shape::Struct | Shape::Array { .. } | Shape::Union => {
            room >= size.into() || (has_members(&type_of) && !u64::from(size).is_multiple_of(room))
        }
        _ => false,
    };
    is_telling.then(|| Some(Object { type_of, is_pointee: true, ..object_of(entry, -(distance as i64))? }))?
}
