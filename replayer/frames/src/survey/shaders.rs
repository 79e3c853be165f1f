//! Reads from SPIR-V what replay has to know: its capabilities, and where it takes buffer addresses from.

use crate::Result;
use crate::error::require;
use foldhash::{HashMap, HashSet};
use pcreplay_formats::limits;
use spirv::{Capability, Decoration, ExecutionMode, ExecutionModel, Op, StorageClass};
use std::collections::BTreeSet;

const HEADER_WORDS: usize = 5;
/// The most types that are visited in one push-constant block.
const VISITS: u32 = 1 << 16;

/// What a trace's shaders use, taken together.
#[derive(Default)]
pub struct Shaders {
    pub capabilities: BTreeSet<String>,
    /// The push-constant offsets at which some shader may read a buffer address.
    pub address_offsets: BTreeSet<u32>,
    /// Whether one may read an address from a buffer.
    pub loads_addresses: bool,
    /// The most invocations in a work group.
    pub group_size: u32,
    /// Whether one that draws may write to a buffer or an image.
    pub draws_store: bool,
    /// Whether any may.
    pub store: bool,
}

#[derive(Default)]
struct Module<'a> {
    /// Types and constants by id: the opcode, and the operands after the id.
    definitions: HashMap<u32, (Op, &'a [u32])>,
    strides: HashMap<u32, u32>,
    offsets: HashMap<(u32, u32), u32>,
    /// The types that are addresses. A 64-bit integer or a pair of words counts, since it may be cast to one.
    addresses: HashSet<u32>,
    /// The types that are or hold addresses.
    holders: HashSet<u32>,
}

impl Shaders {
    pub fn add(&mut self, words: &[u32]) -> Result<()> {
        require(words.len() > HEADER_WORDS && words[0] == spirv::MAGIC_NUMBER, "a shader is not SPIR-V")?;
        let (mut module, mut has_addresses) = (Module::default(), false);
        let (mut stores, mut rest) = (Stores::default(), &words[HEADER_WORDS..]);
        while let Some(&first) = rest.first() {
            let length = (first >> 16) as usize;
            require((1..=rest.len()).contains(&length), "a shader's instruction overruns it")?;
            let (op, operands) = (Op::from_u32(first & 0xffff), &rest[1..length]);
            op.inspect(|&op| stores.add(op, operands));
            match (op, operands) {
                (Some(Op::Capability), &[number]) => {
                    let capability = Capability::from_u32(number);
                    has_addresses |= capability == Some(Capability::PhysicalStorageBufferAddresses);
                    self.capabilities.extend(capability.map(|it| format!("{it:?}")));
                }
                (Some(Op::ExecutionMode), &[_, mode, x, y, z]) if mode == ExecutionMode::LocalSize as u32 => {
                    self.group_size = self.group_size.max(x.saturating_mul(y).saturating_mul(z));
                }
                (Some(op), operands) if has_addresses => module.add(op, operands),
                _ => {}
            }
            rest = &rest[length..];
        }
        self.store |= stores.found;
        self.draws_store |= stores.draws && stores.found;
        for (class, pointee) in module.definitions.keys().filter_map(|&id| module.pointer(id)) {
            match class {
                StorageClass::PushConstant
                    if matches!(module.definitions.get(&pointee), Some((Op::TypeStruct, _))) =>
                {
                    module.find_addresses(pointee, 0, 0, &mut { VISITS }, &mut self.address_offsets);
                }
                StorageClass::Uniform | StorageClass::StorageBuffer | StorageClass::PhysicalStorageBuffer => {
                    self.loads_addresses |= module.holders.contains(&pointee);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Looks for writes to memory that outlasts a shader. It may see one where there is none.
#[derive(Default)]
struct Stores {
    /// The pointers to such memory, and their types.
    pointers: HashSet<u32>,
    draws: bool,
    found: bool,
}

impl Stores {
    fn add(&mut self, op: Op, operands: &[u32]) {
        use StorageClass::{Image, PhysicalStorageBuffer, StorageBuffer, Uniform};
        let &[first, second, ref rest @ ..] = operands else { return };
        let is_pointer = |id| self.pointers.contains(id);
        match op {
            Op::EntryPoint => self.draws |= first != ExecutionModel::GLCompute as u32,
            Op::TypePointer | Op::TypeUntypedPointerKHR => {
                let lasts = matches!(
                    StorageClass::from_u32(second),
                    Some(Uniform | StorageBuffer | PhysicalStorageBuffer | Image)
                );
                self.pointers.extend(lasts.then_some(first));
            }
            Op::ImageWrite => self.found = true,
            Op::Store | Op::AtomicStore | Op::CopyMemory | Op::CopyMemorySized => {
                self.found |= is_pointer(&first)
            }
            _ if is_pointer(&first) => drop(self.pointers.insert(second)),
            _ if op != Op::Load && rest.first().is_some_and(is_pointer) => {
                self.found |= format!("{op:?}").starts_with("Atomic")
            }
            _ => {}
        }
    }
}

impl<'a> Module<'a> {
    fn add(&mut self, op: Op, operands: &'a [u32]) {
        self.classify(op, operands);
        match (op, operands) {
            (
                Op::TypeInt | Op::TypeVector | Op::TypeArray | Op::TypeStruct | Op::TypePointer,
                [id, rest @ ..],
            )
            | (Op::Constant | Op::SpecConstant, [_, id, rest @ ..]) => {
                self.definitions.insert(*id, (op, rest));
            }
            (Op::Decorate, &[id, kind, stride]) if kind == Decoration::ArrayStride as u32 => {
                self.strides.insert(id, stride);
            }
            (Op::MemberDecorate, &[id, member, kind, offset]) if kind == Decoration::Offset as u32 => {
                self.offsets.insert((id, member), offset);
            }
            _ => {}
        }
    }

    fn classify(&mut self, op: Op, operands: &[u32]) {
        let Some((&id, rest)) = operands.split_first() else { return };
        let is_address = match (op, rest) {
            (Op::TypePointer | Op::TypeForwardPointer, _) | (Op::TypeInt, [64, _]) => true,
            (Op::TypeVector, [item, 2]) => matches!(self.definitions.get(item), Some((Op::TypeInt, [32, _]))),
            _ => false,
        };
        let has_parts = matches!(op, Op::TypeArray | Op::TypeRuntimeArray | Op::TypeStruct);
        self.addresses.extend(is_address.then_some(id));
        if is_address || has_parts && rest.iter().any(|part| self.holders.contains(part)) {
            self.holders.insert(id);
        }
    }

    fn pointer(&self, id: u32) -> Option<(StorageClass, u32)> {
        let &(Op::TypePointer, &[class, pointee]) = self.definitions.get(&id)? else { return None };
        Some((StorageClass::from_u32(class)?, pointee))
    }

    fn find_addresses(
        &self,
        id: u32,
        at: u32,
        depth: usize,
        visits: &mut u32,
        found: &mut BTreeSet<u32>,
    ) -> Option<()> {
        *visits = visits.checked_sub(1).filter(|_| depth < limits::TYPE_DEPTH && at < limits::BANK_BYTES)?;
        match *self.definitions.get(&id)? {
            _ if self.addresses.contains(&id) => drop(found.insert(at)),
            (Op::TypeArray, &[item, length]) => {
                let (stride, length) = (*self.strides.get(&id)?, *self.definitions.get(&length)?.1.first()?);
                for index in 0..length {
                    self.find_addresses(
                        item,
                        at.checked_add(index.checked_mul(stride)?)?,
                        depth + 1,
                        visits,
                        found,
                    )?;
                }
            }
            (Op::TypeStruct, members) => {
                for (index, &member) in (0..*visits).zip(members) {
                    let offset = at.saturating_add(*self.offsets.get(&(id, index))?);
                    self.find_addresses(member, offset, depth + 1, visits, found);
                }
            }
            _ => {}
        }
        Some(())
    }
}
