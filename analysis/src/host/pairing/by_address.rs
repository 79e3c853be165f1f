//! Finds the variables that a push's data may have come from.
//!
//! The surest is one whose own storage holds the data. For data on the heap, a caller's pointer to the object has to do.

use super::objects::{Object, has_members};
use crate::symbols::{Binary, CallerFrame, Content, DEEPEST, Declaration, Local, Piece, Shape, Type};
use pcreplay_formats::sites::{Evidence, Origin, Overrun, ScalarKind, Snapshot, Storage, Variable};

const MOST_VARIABLES: usize = 16;

/// A frame of a push's stack that has debug information.
pub struct Caller<'a> {
    pub binary: &'a Binary,
    pub frame: CallerFrame<'a>,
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
}

pub fn object_of<'a>(declaration: &Declaration, offset: i64, binary: &'a Binary) -> Option<Object<'a>> {
    let name = declaration.name.clone().unwrap_or_else(|| "a temporary".into());
    let (type_of, line) = (binary.type_of(declaration)?, declaration.line.clone());
    Some(Object { name, type_of, line, is_pointee: false, offset })
}

/// The pointer that starts `offset` bytes into a type, such as the one in a smart pointer or a slice.
fn pointer_in<'a>(type_of: &Type<'a>, offset: u64) -> Option<Type<'a>> {
    let inner = |(type_of, offset): &(Type<'a>, u64)| match type_of.shape() {
        Shape::Array { element, .. } => Some((element.clone(), offset.checked_rem(element.size?)?)),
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

fn known_size(type_of: &Type<'_>) -> Option<u64> {
    type_of.binary.has_met_opaque_type.update(|met| met || type_of.size.is_none());
    type_of.size
}

/// Whether it ends in an array that may be longer than its type says.
fn is_open_ended(type_of: &Type<'_>) -> bool {
    let last = type_of.fields().and_then(|mut fields| fields.pop());
    last.is_some_and(|field| matches!(field.type_of.shape(), Shape::Array { length: None | Some(0), .. }))
}

/// Describes a variable that starts `distance` bytes before the data, if it reaches that far.
fn owner(
    variable: &Declaration,
    distance: u64,
    snapshot: &Snapshot,
    evidence: Evidence,
    binary: &Binary,
) -> Option<Variable> {
    let object = object_of(variable, 0_i64.checked_sub_unsigned(distance)?, binary)?;
    let bytes = known_size(&object.type_of)?.checked_sub(distance).filter(|&bytes| bytes > 0)?;
    let overrun = (bytes < snapshot.size.into() && !is_open_ended(&object.type_of)).then(|| Overrun {
        name: object.name.clone(),
        type_name: object.type_of.name.clone(),
        bytes: bytes as u32,
        declared: binary.source_line(variable.line.as_ref()),
    });
    Some(Variable { overrun, ..object.describe(snapshot.size, evidence)? })
}

impl Search {
    /// Looks through one frame. Frames come from the innermost outwards, each with the place of its most deeply inlined call.
    pub fn add_frame(&mut self, caller: &Caller<'_>, first_frame: usize, snapshot: &Snapshot) {
        let binary = caller.binary;
        let Some(scope) = binary.info.scope(&caller.frame) else { return };
        let in_scope = if scope.may_be_merged { Evidence::MergedCode } else { Evidence::Address };
        for Local { declaration: variable, call, pieces, .. } in &scope.locals {
            let frame = (first_frame + call.unwrap_or(0)) as u32;
            for piece in pieces {
                if snapshot.storage != Storage::Elsewhere {
                    self.add_storage(variable, piece, call.map(|_| (frame, in_scope)), snapshot, binary);
                }
                let Some(call) = *call else { continue };
                for (offset, target) in pointers_in(variable, piece, snapshot, binary) {
                    let evidence = if scope.is_optimised && !scope.may_be_merged {
                        Evidence::OptimisedPointer
                    } else {
                        in_scope
                    };
                    let is_generic = scope.is_generic[call];
                    let Some(pointer) = binary.type_of(variable).and_then(|it| pointer_in(&it, offset))
                    else {
                        continue;
                    };
                    let pointee = pointee(variable, &pointer, snapshot.values - target, snapshot.size);
                    let is_parameter = variable.is_parameter;
                    if target == snapshot.values && is_parameter && (pointee.is_none() || is_generic) {
                        self.origin_frame = self.origin_frame.max(frame + 1);
                    }
                    if let Some(found) = pointee.and_then(|it| it.describe(snapshot.size, evidence)) {
                        self.typed_frame =
                            self.typed_frame.into_iter().chain((!is_generic).then_some(frame)).min();
                        self.pointees.push(found);
                    }
                }
            }
        }
    }

    fn add_storage(
        &mut self,
        variable: &Declaration,
        piece: &Piece,
        frame: Option<(u32, Evidence)>,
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
        let (frame, evidence) = (frame.map(|it| it.0), frame.map_or(Evidence::SharedSlot, |it| it.1));
        match owner(variable, distance + piece.offset, snapshot, evidence, binary) {
            Some(variable) if frame.is_some() => {
                self.typed_frame = self.typed_frame.into_iter().chain(frame).min();
                self.owners.push(variable);
            }
            Some(variable) => self.rivals.push(variable),
            None => {
                self.is_unsure |= distance == 0 && binary.type_of(variable).and_then(|it| it.size) != Some(0)
            }
        }
    }

    /// Looks for a variable with a fixed address, in the callers' units first.
    pub fn add_static(&mut self, binary: &Binary, address: u64, callers: &[u64], snapshot: &Snapshot) {
        for (start, declaration) in binary.info.statics_at(address, callers) {
            self.owners.extend(owner(&declaration, address - start, snapshot, Evidence::Address, binary));
        }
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
fn pointers_in(
    variable: &Declaration,
    piece: &Piece,
    snapshot: &Snapshot,
    binary: &Binary,
) -> Vec<(u64, u64)> {
    let words = match piece.content {
        Content::Value(value) => vec![(piece.offset, value)],
        Content::At(start) => {
            let size = || piece.size.or_else(|| binary.type_of(variable)?.size).unwrap_or(0);
            let inside = |&(address, value): &(u64, u64)| {
                Some((piece.offset + address.checked_sub(start).filter(|&it| it < size())?, value))
            };
            snapshot.words.iter().filter_map(inside).collect()
        }
    };
    words.into_iter().filter(|&(_, target)| target != 0 && target <= snapshot.values).collect()
}

/// What a pointer leads to, if that holds the data and says something of its type.
fn pointee<'a>(variable: &Declaration, pointer: &Type<'a>, distance: u64, size: u32) -> Option<Object<'a>> {
    let type_of = pointer.pointee()?;
    let room = known_size(&type_of)?.checked_sub(distance).filter(|&room| room > 0)?;
    // A pointer to a number may lead into anything, and one to a small struct may lead to an array of them.
    let is_telling = match type_of.shape() {
        Shape::Struct | Shape::Array { .. } | Shape::Union => {
            room >= size.into() || (has_members(&type_of) && !u64::from(size).is_multiple_of(room))
        }
        _ => false,
    };
    is_telling.then(|| {
        Some(Object { type_of, is_pointee: true, ..object_of(variable, -(distance as i64), pointer.binary)? })
    })?
}
