//! What a whole module contains, whichever entry point runs. Frame replay fits a trace to a device with this.

use super::module::{Id, Instruction, Module};
use super::types::Types;
use super::{Result, Usage, constants, fields, module};
use crate::shader::{Field, ScalarKind};
use foldhash::HashSet;
use spirv::{Capability, ExecutionMode, ExecutionModel, Op, StorageClass};
use std::collections::BTreeSet;

/// How many of a module's entry points have their values followed.
const MOST_ENTRY_POINTS: usize = 32;

/// What some shader modules contain, taken together.
#[derive(Debug, Default)]
pub struct ModuleContents {
    /// The capabilities that they declare, by SPIR-V's numbers.
    pub capabilities: BTreeSet<u32>,
    /// The push-constant offsets at which one may read a buffer address.
    pub address_offsets: BTreeSet<u32>,
    /// Whether one may read an address from a buffer.
    pub loads_addresses: bool,
    /// The most invocations in a work group.
    pub group_size: u32,
    /// Whether one may write to a buffer or an image.
    pub stores: bool,
    /// Whether one that draws may.
    pub stores_in_draws: bool,
}

impl ModuleContents {
    /// Adds a module. The error completes "the shader ...".
    pub fn add(&mut self, spirv: &[u8]) -> Result<()> {
        let words = module::words(spirv)?;
        let module = Module::parse(&words)?;
        let (mut draws, mut has_addresses) = (false, false);
        for instruction in &module.globals {
            match (instruction.op, instruction.operands) {
                (Op::Capability, &[number]) => {
                    has_addresses |= number == Capability::PhysicalStorageBufferAddresses as u32;
                    self.capabilities.insert(number);
                }
                (Op::EntryPoint, &[model, ..]) => draws |= model != ExecutionModel::GLCompute as u32,
                (Op::ExecutionMode, &[_, mode, x, y, z]) if mode == ExecutionMode::LocalSize as u32 => {
                    self.group_size = self.group_size.max(x.saturating_mul(y).saturating_mul(z));
                }
                _ => {}
            }
        }
        let stores = may_store(&module);
        self.stores |= stores;
        self.stores_in_draws |= stores && draws;
        if has_addresses {
            self.loads_addresses |= has_address_in_a_buffer(&module);
            let values = constants::evaluate(&module, &[]);
            let mut types = Types::new(&module, &values);
            for block in module.blocks.iter().filter_map(|block| block.1) {
                let fields =
                    types.block(block).map(|block| fields::of_source(&types, block, 0)).unwrap_or_default();
                self.address_offsets
                    .extend(fields.iter().filter(|it| may_be_address(it)).map(|it| it.offset));
            }
            // The types don't show an address that is put together from two members.
            let entries = module
                .globals
                .iter()
                .filter(|it| it.op == Op::EntryPoint)
                .filter_map(|it| it.operands.get(1));
            let usages = entries
                .take(MOST_ENTRY_POINTS)
                .filter_map(|&entry| Usage::of_function(&module, entry, &[], &[]).ok());
            self.address_offsets.extend(usages.flat_map(|usage| usage.pointers));
        }
        Ok(())
    }
}

/// A 64-bit integer or a pair of words counts, because it may be cast to an address.
fn may_be_address(field: &Field) -> bool {
    field.scalar.kind != ScalarKind::Float && matches!((field.scalar.bytes, field.rows), (8, 1) | (4, 2))
}

fn is_buffer(class: u32) -> bool {
    use StorageClass::{PhysicalStorageBuffer, StorageBuffer, Uniform};
    matches!(StorageClass::from_u32(class), Some(Uniform | StorageBuffer | PhysicalStorageBuffer))
}

fn has_address_in_a_buffer(module: &Module<'_>) -> bool {
    // The types that are or hold what may be an address. A type is declared after its parts.
    let mut holders: HashSet<Id> = HashSet::default();
    for instruction in &module.globals {
        let Some((&id, rest)) = instruction.operands.split_first() else { continue };
        let holds = match (instruction.op, rest) {
            (Op::TypePointer | Op::TypeForwardPointer, _) | (Op::TypeInt, [64, _]) => true,
            (Op::TypeVector, [item, 2]) => {
                matches!(module.types.get(item), Some(Instruction { op: Op::TypeInt, operands: [32, _] }))
            }
            (Op::TypeArray | Op::TypeRuntimeArray | Op::TypeStruct, parts) => {
                parts.iter().any(|part| holders.contains(part))
            }
            _ => false,
        };
        holders.extend(holds.then_some(id));
    }
    module.types.values().any(|found| {
        matches!((found.op, found.operands), (Op::TypePointer, &[class, pointee]) if is_buffer(class) && holders.contains(&pointee))
    })
}

/// Looks for writes to memory that outlasts a shader. It may see one where there is none.
pub(super) fn may_store(module: &Module<'_>) -> bool {
    let is_lasting_pointer_type = |id: &Id| {
        matches!(module.types.get(id).copied(), Some(Instruction { op: Op::TypePointer | Op::TypeUntypedPointerKHR, operands: &[class, ..] })
            if is_buffer(class) || class == StorageClass::Image as u32)
    };
    let instructions = || module.globals.iter().chain(module.functions.values().flatten());
    let pointers: HashSet<Id> = instructions()
        .filter_map(|it| {
            it.operands.first_chunk().filter(|[ty, _]| is_lasting_pointer_type(ty)).map(|&[_, id]| id)
        })
        .collect();
    instructions().any(|it| match (it.op, it.operands) {
        (Op::ImageWrite, _) => true,
        (Op::Store | Op::AtomicStore | Op::CopyMemory | Op::CopyMemorySized, [target, ..]) => {
            pointers.contains(target)
        }
        (op, [_, _, target, ..]) => is_atomic(op) && pointers.contains(target),
        _ => false,
    })
}

fn is_atomic(op: Op) -> bool {
    (Op::AtomicLoad as u32..=Op::AtomicXor as u32).contains(&(op as u32))
        || matches!(op, Op::AtomicFlagTestAndSet | Op::AtomicFAddEXT | Op::AtomicFMinEXT | Op::AtomicFMaxEXT)
}
