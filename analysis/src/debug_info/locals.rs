//! A function's variables, and where each was while the function waited for a push to return.

use super::binary::Call;
use super::entries::Entry;
use super::sections::Bytes;
use gimli::{AttributeValue, EvaluationResult, Expression, Location, Value};
use pcreplay_formats::sites::{FrameState, Snapshot, Storage};

/// The most entries of one function that are looked at, and how deep its scopes may nest.
const MOST_ENTRIES: usize = 1 << 16;
const DEEPEST_SCOPE: u32 = 128;
const STACK_POINTER: u16 = 7;
const FRAME_POINTER: u16 = 6;

pub struct Local {
    pub entry: Entry,
    /// The call whose function has it in scope, by its place among those at the address. `None` if it is out of scope.
    pub call: Option<usize>,
}

/// A function, at one of its calls.
pub struct Scope {
    pub function: Entry,
    pub is_optimised: bool,
    /// For each call at the address, whether its function is a template's or a generic one's instance.
    pub is_generic: Vec<bool>,
    pub locals: Vec<Local>,
}

impl Scope {
    pub fn new(calls: Vec<Call>, address: u64) -> Option<Self> {
        let function = calls.last()?.entry.clone()?;
        let is_generic = calls
            .iter()
            .map(|call| call.entry.as_ref().and_then(Entry::name).is_some_and(|name| name.contains('<')))
            .collect();
        let (is_optimised, mut locals) = (is_optimised(&function), locals(function.clone(), &calls, address));
        // A variable out of scope matters only where its call may have been merged with this one.
        locals.retain(|local| {
            local.call.is_some() || (is_optimised && local.entry.own(gimli::DW_AT_location).is_some())
        });
        Some(Self { function, is_optimised, is_generic, locals })
    }
}

/// The variables and parameters of a function, and of all that is inlined into it.
fn locals(function: Entry, calls: &[Call], address: u64) -> Vec<Local> {
    let (mut scopes, mut locals, mut seen) = (vec![(function, Some(calls.len() - 1), 0)], Vec::new(), 0);
    while let Some((scope, call, depth)) = scopes.pop().filter(|_| seen < MOST_ENTRIES) {
        for entry in scope.children() {
            seen += 1;
            match entry.tag() {
                gimli::DW_TAG_formal_parameter => locals.push(Local { entry, call }),
                gimli::DW_TAG_variable => {
                    // C's scopes start at their brace. Before its declaration, a variable holds what others left there.
                    let lines = call
                        .and_then(|call| calls[call].source.as_ref())
                        .zip(entry.number(gimli::DW_AT_decl_line));
                    locals.push(Local {
                        entry,
                        call: call.filter(|_| {
                            lines.is_none_or(|(source, declared)| declared <= source.line.into())
                        }),
                    });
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

/// Whether the compiler may have merged some of a function's calls, or the whole function with another.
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

/// Some bytes of a variable.
pub struct Piece {
    /// Where they start in the variable, and how many they are, unless they are all of it.
    pub offset: u64,
    pub size: Option<u64>,
    pub content: Content,
}

pub enum Content {
    At(u64),
    /// They are in a register, or are worked out from one.
    Value(u64),
}

/// A frame, at the call that it waits for.
pub struct Waiting<'a> {
    pub function: &'a Entry,
    /// The call's address in its file, and what loading added to such addresses.
    pub address: u64,
    pub bias: u64,
    pub state: &'a FrameState,
    pub snapshot: &'a Snapshot,
}

impl Waiting<'_> {
    fn expression(&self, entry: &Entry, name: gimli::DwAt) -> Option<Expression<Bytes>> {
        match entry.own(name)? {
            AttributeValue::Exprloc(expression) => Some(expression),
            list => {
                let mut places = entry.unit.get().attr_locations(list).ok()??;
                let mut places = std::iter::from_fn(|| places.next().ok()?).take(MOST_ENTRIES);
                places
                    .find(|place| (place.range.begin..place.range.end).contains(&self.address))
                    .map(|place| place.data)
            }
        }
    }

    /// Whether the optimiser has left no trace of where a variable is at this call.
    pub fn has_lost(&self, variable: &Entry) -> bool {
        let first =
            |expression: Expression<Bytes>| expression.operations(variable.unit.get().encoding()).next();
        let first = self.expression(variable, gimli::DW_AT_location).map(first);
        variable.own(gimli::DW_AT_const_value).is_none()
            && matches!(first, None | Some(Ok(None | Some(gimli::Operation::EntryValue { .. }))))
    }

    /// Those pieces of a variable that the snapshot shows.
    pub fn pieces(&self, variable: &Entry) -> Vec<Piece> {
        self.evaluate(variable, gimli::DW_AT_location).unwrap_or_default()
    }

    fn register(&self, register: gimli::Register) -> Option<u64> {
        self.state.registers.iter().find(|known| known.0 == register.0).map(|known| known.1)
    }

    fn evaluate(&self, entry: &Entry, name: gimli::DwAt) -> Option<Vec<Piece>> {
        let unit = entry.unit.get();
        let mut evaluation = self.expression(entry, name)?.evaluation(unit.encoding());
        evaluation.set_max_iterations(256);
        // Whether the result was worked out from a place in the frame or the file, and not from a pointer to the data.
        let (mut state, mut is_fixed) = (evaluation.evaluate(), false);
        loop {
            state = match state.ok()? {
                EvaluationResult::Complete => break,
                EvaluationResult::RequiresMemory { address, size: 8, .. } => {
                    is_fixed = false;
                    evaluation.resume_with_memory(Value::Generic(
                        self.snapshot.words.iter().find(|word| word.0 == address)?.1,
                    ))
                }
                EvaluationResult::RequiresRegister { register, .. } => {
                    is_fixed |= [STACK_POINTER, FRAME_POINTER].contains(&register.0);
                    evaluation.resume_with_register(Value::Generic(self.register(register)?))
                }
                EvaluationResult::RequiresFrameBase if name != gimli::DW_AT_frame_base => {
                    is_fixed = true;
                    let (Content::At(base) | Content::Value(base)) =
                        self.evaluate(self.function, gimli::DW_AT_frame_base)?.pop()?.content;
                    evaluation.resume_with_frame_base(base)
                }
                EvaluationResult::RequiresCallFrameCfa if self.state.end != 0 => {
                    evaluation.resume_with_call_frame_cfa(self.state.end)
                }
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    is_fixed = true;
                    evaluation.resume_with_relocated_address(address.wrapping_add(self.bias))
                }
                EvaluationResult::RequiresIndexedAddress { index, relocate: true } => {
                    is_fixed = true;
                    evaluation.resume_with_indexed_address(unit.address(index).ok()?.wrapping_add(self.bias))
                }
                _ => return None,
            };
        }
        // A fixed address says nothing of data whose place differs from push to push.
        let is_usable =
            !is_fixed || self.snapshot.storage != Storage::Elsewhere || name == gimli::DW_AT_frame_base;
        let mut next_offset = 0_u64;
        let pieces = evaluation.result().into_iter().filter_map(|piece| {
            let (offset, size) = (next_offset, piece.size_in_bits.map(|bits| bits / 8));
            next_offset = next_offset.saturating_add(size.unwrap_or(0)).min(1 << 40);
            let content = match piece.location {
                Location::Address { address } => Content::At(address),
                Location::Register { register } => Content::Value(self.register(register)?),
                Location::Value { value } if is_usable => Content::Value(value.to_u64(u64::MAX).ok()?),
                _ => return None,
            };
            Some(Piece { offset, size, content })
        });
        Some(pieces.collect())
    }
}
