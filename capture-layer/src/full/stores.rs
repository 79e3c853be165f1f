//! Finds whether a shader stores to buffers, in one pass over its SPIR-V. Where that is in doubt, it does.

use crate::state::memory::Stores;
use spirv::{Dim, Op, StorageClass};
use std::collections::HashMap;

const HEADER_WORDS: usize = 5;
/// Extensions number their instructions from here.
const FIRST_EXTENDED: u32 = 4096;

fn instructions(mut words: &[[u8; 4]]) -> impl Iterator<Item = (u32, [u32; 7])> {
    std::iter::from_fn(move || {
        let first = u32::from_ne_bytes(*words.first()?);
        let own = words.split_off(..(first >> 16).max(1) as usize)?;
        Some((
            first & 0xffff,
            std::array::from_fn(|index| own.get(index + 1).map_or(0, |&word| u32::from_ne_bytes(word))),
        ))
    })
}

pub fn of(spirv: &[u8]) -> Stores {
    // The ids of the pointers into buffers, and of their types.
    let (mut types, mut pointers) = (HashMap::<u32, Stores>::new(), HashMap::<u32, Stores>::new());
    let (mut stores, mut writes_texels, mut has_texel_buffer) = (Stores::default(), false, false);
    for (number, operands @ [first, second, third, ..]) in
        instructions(spirv.as_chunks().0.get(HEADER_WORDS..).unwrap_or_default())
    {
        let targets = match Op::from_u32(number) {
            Some(Op::TypePointer | Op::TypeUntypedPointerKHR) => {
                match StorageClass::from_u32(second) {
                    Some(StorageClass::Uniform | StorageClass::StorageBuffer) => {
                        types.insert(first, Stores::THROUGH_DESCRIPTORS)
                    }
                    Some(StorageClass::PhysicalStorageBuffer) => {
                        types.insert(first, Stores::THROUGH_ADDRESSES)
                    }
                    _ => None,
                };
                continue;
            }
            Some(op @ (Op::TypeImage | Op::ImageWrite | Op::ImageTexelPointer)) => {
                has_texel_buffer |= op == Op::TypeImage && third == Dim::DimBuffer as u32;
                writes_texels |= op != Op::TypeImage;
                continue;
            }
            // Its result is a pointer, so it only works one out.
            _ if let Some(&way) = types.get(&first) => {
                pointers.insert(second, way);
                continue;
            }
            Some(
                Op::Store | Op::AtomicStore | Op::CopyMemory | Op::CopyMemorySized | Op::AtomicFlagClear,
            ) => &operands[..1],
            Some(
                Op::CooperativeMatrixLoadKHR
                | Op::CooperativeMatrixLoadNV
                | Op::UntypedArrayLengthKHR
                | Op::AtomicLoad,
            ) => continue,
            Some(Op::AtomicFlagTestAndSet) => &operands[2..3],
            _ if (Op::AtomicExchange as u32..=Op::AtomicXor as u32).contains(&number) => &operands[2..3],
            _ if number >= FIRST_EXTENDED => {
                writes_texels |= Op::from_u32(number).is_none();
                &operands[..3]
            }
            _ => continue,
        };
        targets.iter().filter_map(|id| pointers.get(id)).for_each(|&way| stores.add(way));
    }
    stores.add(if writes_texels && has_texel_buffer {
        Stores::THROUGH_DESCRIPTORS
    } else {
        Stores::default()
    });
    stores
}
