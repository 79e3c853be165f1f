//! A function's variables, and where each was while the function waited for a push to return.

use super::DwarfInfo;
use super::entries::Entry;
use crate::arch::points_at_frame;
use crate::symbols::model::{Call, CallerFrame, Content, Declaration, Local, Piece, Scope};
use crate::symbols::sections::Bytes;
use gimli::{AttributeValue, EvaluationResult, Expression, Location, Reader, Value};
use pcreplay_formats::sites::Storage;
use std::sync::Arc;

/// The most entries of one function that are looked at, and how deep its scopes may nest.
const MOST_ENTRIES: usize = 1 << 16;
const DEEPEST_SCOPE: u32 = 128;

/// A function at one of its calls: all of a [`Scope`] that doesn't depend on a snapshot.
pub struct Function {
    entry: Entry,
    is_optimised: bool,
    may_be_merged: bool,
    is_generic: Vec<bool>,
    locals: Vec<(Entry, Option<usize>, Arc<Declaration>)>,
}

impl Function {
    pub fn at(address: u64, info: &DwarfInfo) -> Option<Self> {
        let (entries, calls): (Vec<_>, Vec<_>) = info.frames_at(address).into_iter().unzip();
        let entry = entries.last()?.clone()?;
        let is_generic =
            |entry: &Option<Entry>| entry.as_ref().and_then(Entry::name).is_some_and(|it| it.contains('<'));
        let (is_optimised, is_generic) = (is_optimised(&entry), entries.iter().map(is_generic).collect());
        // A method of a C++ class template has the template's arguments only in its full name.
        let has_generic_class =
            calls.last()?.function.as_ref().is_some_and(|it| !it.starts_with('<') && it.contains(">::"));
        let may_be_merged = info.has_several_functions_at(address)
            || (is_optimised && (has_generic_class || entry.name().is_some_and(|it| it.contains('<'))));
        // A variable out of scope matters only where its call may have been merged with this one.
        let locals = locals(entry.clone(), &calls, address)
            .into_iter()
            .filter(|(local, call)| {
                call.is_some() || (is_optimised && local.own(gimli::DW_AT_location).is_some())
            })
            .map(|(local, call)| (local.clone(), call, Arc::new(info.declaration(&local))));
        Some(Self { entry, is_optimised, may_be_merged, is_generic, locals: locals.collect() })
    }

    pub fn scope(&self, frame: &CallerFrame<'_>) -> Scope {
        let locals = self.locals.iter().map(|(entry, call, declaration)| Local {
            declaration: Arc::clone(declaration),
            call: *call,
            pieces: self
                .evaluate(frame, entry, gimli::DW_AT_location)
                .unwrap_or_else(|| Vec::from_iter(constant(entry))),
        });
        Scope {
            is_optimised: self.is_optimised,
            may_be_merged: self.may_be_merged,
            is_generic: self.is_generic.clone(),
            locals: locals.collect(),
        }
    }
}

/// The variables and parameters of a function, and of all that is inlined into it.
fn locals(function: Entry, calls: &[Call], address: u64) -> Vec<(Entry, Option<usize>)> {
    let (mut scopes, mut locals, mut seen) = (vec![(function, Some(calls.len() - 1), 0)], Vec::new(), 0);
    while let Some((scope, call, depth)) = scopes.pop().filter(|_| seen < MOST_ENTRIES) {
        for entry in scope.children() {
            seen += 1;
            match entry.tag() {
                gimli::DW_TAG_formal_parameter => locals.push((entry, call)),
                gimli::DW_TAG_variable => {
                    // C's scopes start at their brace. Before its declaration, a variable holds what others left there.
                    let lines = call
                        .and_then(|call| calls[call].line.as_ref())
                        .zip(entry.number(gimli::DW_AT_decl_line));
                    let is_declared = lines.is_none_or(|(now, declared)| declared <= now.1.into());
                    locals.push((entry, call.filter(|_| is_declared)));
                }
                gimli::DW_TAG_lexical_block if depth < DEEPEST_SCOPE => {
                    scopes.push((
                        entry.clone(),
                        call.filter(|_| entry.covers(address) != Some(false)),
                        depth + 1,
                    ));
                }
                gimli::DW_TAG_inlined_subroutine if depth < DEEPEST_SCOPE => {
                    scopes.push((
                        entry.clone(),
                        call.filter(|_| entry.covers(address) == Some(true))
                            .and_then(|call| call.checked_sub(1)),
                        depth + 1,
                    ));
                }
                _ => {}
            }
        }
    }
    locals
}

/// The value of a variable that has the same throughout.
fn constant(variable: &Entry) -> Option<Piece> {
    let stated = variable.own(gimli::DW_AT_const_value)?;
    let value = stated.udata_value().or_else(|| stated.sdata_value().map(i64::cast_unsigned))?;
    Some(Piece { offset: 0, size: None, content: Content::Value(value) })
}

fn is_optimised(function: &Entry) -> bool {
    let producer = function.unit.root().and_then(|root| root.text(gimli::DW_AT_producer)).unwrap_or_default();
    if producer.starts_with("GNU") && producer.contains(" -") {
        return producer.split(' ').rfind(|flag| flag.starts_with("-O")).is_some_and(|flag| flag != "-O0");
    }
    // Clang describes a function's calls only when it optimises. Other compilers don't say.
    let describes_calls = [gimli::DW_AT_call_all_calls, gimli::DW_AT_GNU_all_call_sites]
        .iter()
        .any(|&name| function.own(name).is_some());
    describes_calls || !producer.contains("clang version")
}

fn expression(entry: &Entry, name: gimli::DwAt, address: u64) -> Option<Expression<Bytes>> {
    match entry.own(name)? {
        AttributeValue::Exprloc(expression) => Some(expression),
        list => {
            let mut places = entry.unit.get().attr_locations(list).ok()??;
            let mut places = std::iter::from_fn(|| places.next().ok()?).take(MOST_ENTRIES);
            places
                .find(|place| (place.range.begin..place.range.end).contains(&address))
                .map(|place| place.data)
        }
    }
}

impl Function {
    fn evaluate(&self, frame: &CallerFrame<'_>, entry: &Entry, name: gimli::DwAt) -> Option<Vec<Piece>> {
        let value_of =
            |register: gimli::Register| Some(frame.state.registers.iter().find(|it| it.0 == register.0)?.1);
        let unit = entry.unit.get();
        let mut evaluation = expression(entry, name, frame.address)?.evaluation(unit.encoding());
        evaluation.set_max_iterations(256);
        // Whether the result was worked out from a place in the frame or the file, and not from a pointer to the data.
        let (mut state, mut is_fixed) = (evaluation.evaluate(), false);
        loop {
            state = match state.ok()? {
                EvaluationResult::Complete => break,
                EvaluationResult::RequiresMemory { address, size: 8, .. } => {
                    is_fixed = false;
                    evaluation.resume_with_memory(Value::Generic(
                        frame.snapshot.words.iter().find(|word| word.0 == address)?.1,
                    ))
                }
                EvaluationResult::RequiresRegister { register, .. } => {
                    is_fixed |= points_at_frame(frame.processor, register.0);
                    evaluation.resume_with_register(Value::Generic(value_of(register)?))
                }
                EvaluationResult::RequiresFrameBase if name != gimli::DW_AT_frame_base => {
                    is_fixed = true;
                    let (Content::At(base) | Content::Value(base)) =
                        self.evaluate(frame, &self.entry, gimli::DW_AT_frame_base)?.pop()?.content;
                    evaluation.resume_with_frame_base(base)
                }
                EvaluationResult::RequiresCallFrameCfa if frame.state.end != 0 => {
                    evaluation.resume_with_call_frame_cfa(frame.state.end)
                }
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    is_fixed = true;
                    evaluation.resume_with_relocated_address(address.wrapping_add(frame.bias))
                }
                EvaluationResult::RequiresIndexedAddress { index, relocate: true } => {
                    is_fixed = true;
                    evaluation.resume_with_indexed_address(unit.address(index).ok()?.wrapping_add(frame.bias))
                }
                _ => return None,
            };
        }
        // A fixed address says nothing of data whose place differs from push to push.
        let is_usable =
            !is_fixed || frame.snapshot.storage != Storage::Elsewhere || name == gimli::DW_AT_frame_base;
        let mut next_offset = 0_u64;
        let pieces = evaluation.result().into_iter().filter_map(|piece| {
            let (offset, size) = (next_offset, piece.size_in_bits.map(|bits| bits / 8));
            next_offset = next_offset.saturating_add(size.unwrap_or(0)).min(1 << 40);
            let content = match piece.location {
                Location::Address { address } => Content::At(address),
                Location::Register { register } => Content::Value(value_of(register)?),
                Location::Value { value } if is_usable => Content::Value(value.to_u64(u64::MAX).ok()?),
                Location::Bytes { value } if value.len() <= 8 => Content::Value(
                    value.to_slice().ok()?.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)),
                ),
                _ => return None,
            };
            Some(Piece { offset, size, content })
        });
        Some(pieces.collect())
    }
}
