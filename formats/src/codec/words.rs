//! Packs the words of a push against those of its slot's last one.

use super::blocks::{Room, write_op};
use super::{Dictionary, GROUP, OP_PUSH, OP_PUSH_MASK, SLOT_BYTES, Slot, dictionary_place};
use wide::bytemuck::cast;
use wide::u32x4;

type Word = [u8; 4];
type Words = [Word; SLOT_BYTES / 4];

/// Writes a push to the slot with this `index`, and returns its length.
/// Inlined, it would leave its caller too few registers.
#[inline(never)]
pub fn pack(room: &mut Room, data: &[u8], slot: &mut Slot, index: u8, dictionary: &mut Dictionary) -> usize {
    room[0] = OP_PUSH + index;
    // The same words mostly change as last time. Going by those lets the processor pack them while it still compares.
    let (mut changed, mut length) = (std::hint::black_box(slot.changed), 1);
    let found = replace(&mut slot.words, data.as_chunks().0);
    if found != slot.changed {
        std::hint::cold_path();
        (changed, slot.changed) = (found, found);
        length = write_op(room, OP_PUSH_MASK + index, [found]);
    }
    while changed != 0 {
        // The last group starts before byte 256.
        let group = room[length % 256..].first_chunk_mut().expect("there is room for a whole push");
        length += pack_group(group, &slot.words, &mut changed, dictionary);
    }
    length
}

/// Returns a bit for each word that differed.
#[inline(always)]
fn replace(old: &mut Words, new: &[Word]) -> u64 {
    let ((fours, rest), mut changed) = (new.as_chunks(), 0);
    // The compiler leaves a loop as it is, and then each shift is by a variable.
    macro_rules! unrolled {
        ($($place:literal)*) => {'fours: {$(
            let Some(&four) = fours.get($place) else { break 'fours };
            changed |= u64::from(replace_four(&mut old.as_chunks_mut().0[$place], four)) << (4 * $place);
        )*}};
    }
    unrolled!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    for (place, &word) in (4 * fours.len()..).zip(rest) {
        let place = place % old.len();
        changed |= u64::from(std::mem::replace(&mut old[place], word) != word) << place;
    }
    changed
}

#[inline(always)]
fn replace_four(old: &mut [Word; 4], new: [Word; 4]) -> u32 {
    let before: u32x4 = cast(std::mem::replace(old, new));
    before.simd_eq(cast::<_, u32x4>(new)).to_bitmask() ^ 0xf
}

/// Writes the first words that have a bit in `changed`, takes those bits away, and returns the group's length.
#[inline(always)]
fn pack_group(
    group: &mut [u8; 1 + 4 * GROUP],
    words: &Words,
    changed: &mut u64,
    dictionary: &mut Dictionary,
) -> usize {
    let (mut length, mut hits) = (1, 0);
    for bit in 0..GROUP {
        let word = u32::from_le_bytes(words[changed.trailing_zeros() as usize % words.len()]);
        let place = dictionary_place(word);
        let is_hit = std::mem::replace(&mut dictionary[usize::from(place)], word) == word;
        group[length..][..4].copy_from_slice(&if is_hit { place.into() } else { word }.to_le_bytes());
        length += if is_hit { 1 } else { 4 };
        hits += u32::from(is_hit) << bit;
        *changed &= *changed - 1;
        if *changed == 0 {
            break;
        }
    }
    group[0] = hits as u8;
    length
}
