//! Follows pointers into the block through an entry point's call tree, to the loads at their ends.

use super::constants::Values;
use super::module::{Id, Instruction, Module, WHOLE};
use super::types::{self, Type, TypeIndex, Types, element_offsets};
use super::{Result, Usage};
use crate::{ScalarKind, Span};
use foldhash::{HashMap, HashSet};
use spirv::{Decoration, Op};

/// What is done with a value, should it be a pointer into the block.
enum Use<'a> {
    Index { result: Id, indices: &'a [Id] },
    Copy { result: Id },
    Load { result: Option<Id> },
    Escape,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pointer {
    pointee: TypeIndex,
    offset: u32,
}

#[derive(Default)]
struct Flow<'a> {
    uses: HashMap<Id, Vec<Use<'a>>>,
    /// Integers that the shader turns into pointers.
    addresses: HashSet<Id>,
}

impl<'a> Flow<'a> {
    fn of_call_tree(module: &Module<'a>, entry: Id) -> Self {
        let mut flow = Self::default();
        let (mut waiting, mut seen) = (vec![entry], HashSet::from_iter([entry]));
        while let Some(function) = waiting.pop() {
            for &instruction in module.functions.get(&function).into_iter().flatten() {
                flow.add(module, function, instruction);
                if let (Op::FunctionCall, &[_, _, callee, ..]) = (instruction.op, instruction.operands)
                    && seen.insert(callee)
                {
                    waiting.push(callee);
                }
            }
        }
        flow
    }

    fn add(&mut self, module: &Module<'a>, function: Id, instruction: Instruction<'a>) {
        let mut note = |value: Id, what: Use<'a>| self.uses.entry(value).or_default().push(what);
        match (instruction.op, instruction.operands) {
            (Op::Load, &[_, result, pointer, ..]) => note(pointer, Use::Load { result: Some(result) }),
            (Op::CopyMemory, &[_, source, ..]) => note(source, Use::Load { result: None }),
            (Op::AccessChain | Op::InBoundsAccessChain, &[_, result, base, ref indices @ ..]) => {
                note(base, Use::Index { result, indices });
            }
            (Op::CopyObject, &[_, result, value]) => note(value, Use::Copy { result }),
            (Op::Select | Op::Phi, &[_, result, ref values @ ..]) => {
                values.iter().for_each(|&value| note(value, Use::Copy { result }));
            }
            // A function's own id stands for what it returns.
            (Op::ReturnValue, &[value]) => note(value, Use::Copy { result: function }),
            (Op::FunctionCall, &[_, result, callee, ref arguments @ ..]) => {
                note(callee, Use::Copy { result });
                let body = module.functions.get(&callee).into_iter().flatten();
                let parameters = body.take_while(|first| first.op == Op::FunctionParameter);
                for (&argument, parameter) in arguments.iter().zip(parameters) {
                    note(
                        argument,
                        parameter.operands.get(1).map_or(Use::Escape, |&result| Use::Copy { result }),
                    );
                }
            }
            (Op::ConvertUToPtr | Op::Bitcast, &[result_type, _, value]) => {
                note(value, Use::Escape);
                if types::scalar(module, result_type).is_some_and(|scalar| scalar.kind == ScalarKind::Pointer)
                {
                    self.addresses.insert(value);
                }
            }
            (Op::Store | Op::CopyMemorySized, &[_, value, ..])
            | (
                Op::PtrAccessChain | Op::InBoundsPtrAccessChain | Op::ConvertPtrToU | Op::CompositeInsert,
                &[_, _, value, ..],
            )
            | (
                Op::UntypedAccessChainKHR
                | Op::UntypedInBoundsAccessChainKHR
                | Op::UntypedPtrAccessChainKHR
                | Op::UntypedInBoundsPtrAccessChainKHR,
                &[_, _, _, value, ..],
            ) => note(value, Use::Escape),
            (Op::CompositeConstruct, [_, _, values @ ..]) => {
                values.iter().for_each(|&value| note(value, Use::Escape))
            }
            _ => {}
        }
    }
}

pub fn follow(module: &Module<'_>, values: &Values, entry: Id) -> Result<Usage> {
    if module.blocks.is_empty() {
        return Ok(Usage::default());
    }
    let flow = Flow::of_call_tree(module, entry);
    let mut types = Types::new(module, values);
    let mut roots = Vec::new();
    for &(variable, block) in module.blocks.iter().filter(|block| flow.uses.contains_key(&block.0)) {
        let block = block.ok_or("reads its block through untyped pointers")?;
        let is_banked = |id| {
            [Decoration::BankNV, Decoration::MemberOffsetNV]
                .iter()
                .any(|&tag| module.decoration(id, WHOLE, tag).is_some())
        };
        if is_banked(variable) || is_banked(block) {
            return Err("places its block with VK_NV_push_constant_bank".into());
        }
        roots.push((variable, Pointer { pointee: types.block(block)?, offset: 0 }));
    }

    let (mut usage, mut spans) = (Usage::default(), Vec::new());
    let (mut waiting, mut seen) = (roots.clone(), HashSet::default());
    while let Some((value, pointer)) = waiting.pop() {
        if !seen.insert((value, pointer)) {
            continue;
        }
        for what in flow.uses.get(&value).into_iter().flatten() {
            types.spend()?;
            match *what {
                Use::Copy { result } => waiting.push((result, pointer)),
                Use::Index { result, indices } => {
                    waiting.extend(
                        index(&types, values, pointer, indices)?.into_iter().map(|part| (result, part)),
                    );
                }
                Use::Load { result } => {
                    let first = spans.len();
                    types.scalars(pointer.pointee, pointer.offset, &mut |offset, scalar| {
                        spans.push(Span::sized(offset.min(u32::MAX - 8), scalar.bytes));
                        usage.pointers.extend((scalar.kind == ScalarKind::Pointer).then_some(offset));
                    })?;
                    if result.is_some_and(|result| flow.addresses.contains(&result))
                        && spans[first..].iter().map(|span| span.len()).sum::<u32>() == 8
                    {
                        usage.pointers.push(pointer.offset);
                    }
                }
                Use::Escape => {
                    return Err("does more with a pointer into its block than index and load it".into());
                }
            }
        }
    }
    usage.reads = spans.into_iter().collect();
    usage.pointers.sort_unstable();
    usage.pointers.dedup();
    roots.iter().for_each(|root| types.fields(root.1.pointee, 0, "", &mut usage.fields));
    Ok(usage)
}

/// Everything that an access chain can point to.
fn index(types: &Types<'_>, values: &Values, base: Pointer, indices: &[Id]) -> Result<Vec<Pointer>> {
    let mut pointers = vec![base];
    for &index in indices {
        types.spend()?;
        let (constant, mut parts) = (values.integer(index), Vec::new());
        for pointer in pointers {
            let mut part = |pointee, at: u32| {
                parts.push(Pointer { pointee, offset: pointer.offset.saturating_add(at) });
                types.spend()
            };
            match (types.get(pointer.pointee), constant) {
                (Type::Struct(members), Some(place)) if (0..members.len() as i64).contains(&place) => {
                    part(members[place as usize].index, members[place as usize].offset)?;
                }
                (&Type::Sequence { element, count, stride, .. }, None) => {
                    element_offsets(count, stride).try_for_each(|at| part(element, at))?;
                }
                (&Type::Sequence { element, count, stride, .. }, Some(place)) => {
                    // Specialization can leave a constant index past the end, in code that it also switches off.
                    if (0..i64::from(count)).contains(&place) {
                        part(element, (place as u32).saturating_mul(stride))?;
                    }
                }
                _ => return Err("indexes its block in a way that its type doesn't allow".into()),
            }
        }
        pointers = parts;
    }
    Ok(pointers)
}
