//! What an entry point names, whatever it does with it: its block, its descriptor sets and its work group's size.

use super::constants::Values;
use super::module::{Id, Module, WHOLE};
use foldhash::HashSet;
use spirv::{BuiltIn, Decoration, ExecutionMode, Op};

/// The variables that the entry point's call tree names. Vulkan calls them statically used.
pub fn used_variables(module: &Module<'_>, entry: Id) -> HashSet<Id> {
    let globals = module.globals.iter().filter(|it| matches!(it.op, Op::Variable | Op::UntypedVariableKHR));
    let variables: HashSet<Id> = globals.filter_map(|it| it.operands.get(1).copied()).collect();
    let mut used = HashSet::default();
    for instruction in module.call_tree(entry).into_iter().flatten() {
        // Only these operands are looked at, because a literal elsewhere could equal a variable's id.
        let pointers = match instruction.op {
            Op::Store | Op::AtomicStore => 0..1,
            Op::CopyMemory | Op::CopyMemorySized => 0..2,
            Op::UntypedAccessChainKHR
            | Op::UntypedInBoundsAccessChainKHR
            | Op::UntypedPtrAccessChainKHR
            | Op::UntypedArrayLengthKHR => 3..4,
            Op::FunctionCall | Op::Select | Op::Phi => 2..instruction.operands.len(),
            Op::Load
            | Op::AccessChain
            | Op::InBoundsAccessChain
            | Op::PtrAccessChain
            | Op::CopyObject
            | Op::Bitcast
            | Op::ImageTexelPointer
            | Op::ArrayLength => 2..3,
            _ => continue,
        };
        used.extend(
            instruction.operands.get(pointers).into_iter().flatten().filter(|id| variables.contains(id)),
        );
    }
    used
}

/// The numbers of the descriptor sets that those variables are in, in order.
pub fn descriptor_sets(module: &Module<'_>, used: &HashSet<Id>) -> Vec<u32> {
    let sets = used.iter().filter_map(|&id| module.decoration(id, WHOLE, Decoration::DescriptorSet));
    sets.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// Zeros if the entry point has no work group.
pub fn work_group(module: &Module<'_>, values: &Values, entry: Id) -> [u32; 3] {
    let is_size = |id: &&u32| {
        module.decoration(**id, WHOLE, Decoration::BuiltIn) == Some(BuiltIn::WorkgroupSize as u32)
    };
    // A constant with this decoration overrides the execution mode.
    if let Some(&id) = module.constants.iter().map(|it| &it.operands[1]).find(is_size) {
        let size = values.integers(id).and_then(|size| <[u64; 3]>::try_from(size).ok());
        return size.unwrap_or_default().map(|length| length as u32);
    }
    let stated = module.globals.iter().find_map(|it| match (it.op, it.operands) {
        (Op::ExecutionMode, &[id, mode, x, y, z])
            if id == entry && mode == ExecutionMode::LocalSize as u32 =>
        {
            Some([x, y, z])
        }
        (Op::ExecutionModeId, &[id, mode, x, y, z])
            if id == entry && mode == ExecutionMode::LocalSizeId as u32 =>
        {
            Some([x, y, z].map(|id| values.integer(id).unwrap_or(0) as u32))
        }
        _ => None,
    });
    stated.unwrap_or_default()
}
