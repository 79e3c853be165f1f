//! Packs the words of a push against those of its slot's last one.

use super::blocks::Room;
use super::{Dictionary, GROUP, OP_PUSH, OP_PUSH_MASK, OP_PUSH_WHOLE, SLOT_BYTES, Slot, dictionary_place};
use wide::bytemuck::cast;
use wide::{i8x16, i16x8, i32x4};

type Word = [u8; 4];
type Words = [Word; SLOT_BYTES / 4];

/// Once packing has saved next to nothing on a long push, as with a matrix that is new in every word, this many of its
/// slot's pushes are stored as they are. That is several times quicker.
const WHOLE_PUSHES: u8 = 31;
const LONG_PUSH_BYTES: usize = 32;

/// Adds a push to the slot with this `index`.
#[inline(always)]
pub fn write(room: Room<'_>, data: &[u8], slot: &mut Slot, index: u8, dictionary: &mut Dictionary) {
    if slot.whole_pushes > 0 {
        room.bytes[0] = OP_PUSH_WHOLE + index;
        copy(room, data, slot);
    } else {
        room.bytes[0] = OP_PUSH + index;
        pack(room, data, slot, dictionary);
    }
}

#[inline(always)]
fn copy(room: Room<'_>, data: &[u8], slot: &mut Slot) {
    slot.whole_pushes -= 1;
    // Only the slot's next packed push needs its words.
    if slot.whole_pushes == 0 {
        std::hint::cold_path();
        return copy_last(room, data, slot);
    }
    room.append(data);
}

#[inline(never)]
fn copy_last(room: Room<'_>, data: &[u8], slot: &mut Slot) {
    // The data is read once, so the slot agrees with the block even if another thread is changing it.
    let words = &mut slot.words.as_flattened_mut()[..data.len()];
    words.copy_from_slice(data);
    room.append(words);
}

#[inline(always)]
fn pack(room: Room<'_>, data: &[u8], slot: &mut Slot, dictionary: &mut Dictionary) {
    // The same words mostly change as last time. Going by those lets the processor pack them while it still compares.
    let mut changed = std::hint::black_box(slot.changed);
    let found = replace(&mut slot.words, data.as_chunks().0);
    if found != slot.changed {
        return pack_other_words(room, found, slot, dictionary);
    }
    if changed == 0 {
        return room.keep(1);
    }
    let group = room.bytes[1..].first_chunk_mut().expect("there is room for a whole push");
    let length = 1 + pack_group(group, &slot.words, &mut changed, dictionary);
    if changed == 0 { room.keep(length) } else { pack_rest(room, length, changed, slot, dictionary) }
}

#[cold]
#[inline(never)]
fn pack_other_words(mut room: Room<'_>, changed: u64, slot: &mut Slot, dictionary: &mut Dictionary) {
    let before = std::mem::replace(&mut slot.changed, changed);
    let length = room.write_op(room.bytes[0] - OP_PUSH + OP_PUSH_MASK, [changed]);
    pack_rest(room, length, changed, slot, dictionary);
    // A slot's first push has nothing to be packed against.
    if before == 0 {
        slot.whole_pushes = 0;
    }
}

#[inline(never)]
fn pack_rest(
    room: Room<'_>,
    mut length: usize,
    mut changed: u64,
    slot: &mut Slot,
    dictionary: &mut Dictionary,
) {
    while changed != 0 {
        // The last group starts before byte 256.
        let group = room.bytes[length % 256..].first_chunk_mut().expect("there is room for a whole push");
        length += pack_group(group, &slot.words, &mut changed, dictionary);
    }
    let size = slot.header.size as usize;
    if length >= LONG_PUSH_BYTES && length >= size - size / 16 {
        slot.whole_pushes = WHOLE_PUSHES;
    }
    room.keep(length);
}

/// Returns a bit for each word that differed.
#[inline(always)]
fn replace(words: &mut Words, data: &[Word]) -> u64 {
    let mut changed = 0;
    // The compiler leaves a loop as it is, and then each shift is by a variable.
    macro_rules! unrolled {
        ($($place:literal)*) => {'all: {$(
            let (old, new) = (&mut words.as_chunks_mut().0[$place], data.get(16 * $place..).unwrap_or_default());
            let Some(sixteen) = new.first_chunk() else {
                changed |= replace_fewer(old, new) << (16 * $place);
                break 'all;
            };
            changed |= replace_sixteen(old, sixteen) << (16 * $place);
            if new.len() == 16 { break 'all; }
        )*}};
    }
    unrolled!(0 1 2 3);
    changed
}

#[inline(always)]
fn replace_fewer(old: &mut [Word; 16], new: &[Word]) -> u64 {
    let mut changed = 0;
    for place in 0..4 {
        let (old, new) = (&mut old.as_chunks_mut().0[place], &new[4 * place..]);
        let Some(four) = new.first_chunk() else {
            for (index, (old, &word)) in old.iter_mut().zip(new).enumerate() {
                changed |= u32::from(std::mem::replace(old, word) != word) << (4 * place + index);
            }
            break;
        };
        changed |= (replace_four(old, four).to_bitmask() ^ 0xf) << (4 * place);
        if new.len() == 4 {
            break;
        }
    }
    changed.into()
}

#[inline(always)]
fn replace_sixteen(old: &mut [Word; 16], new: &[Word; 16]) -> u64 {
    let mut four = |index: usize| replace_four(&mut old.as_chunks_mut().0[index], &new.as_chunks().0[index]);
    let low = i16x8::from_i32x8_saturate(cast([four(0), four(1)]));
    let high = i16x8::from_i32x8_saturate(cast([four(2), four(3)]));
    u64::from(i8x16::from_i16x16_saturate(cast([low, high])).to_bitmask() ^ 0xffff)
}

/// Sets each lane whose word is the same.
#[inline(always)]
fn replace_four(old: &mut [Word; 4], new: &[Word; 4]) -> i32x4 {
    let new: i32x4 = cast(*new);
    new.simd_eq(cast::<_, i32x4>(std::mem::replace(old, cast(new))))
}

/// Writes the first words that have a bit in `changed`, takes those bits away, and returns the group's length.
#[inline(always)]
fn pack_group(
    group: &mut [u8; 256 + 4],
    words: &Words,
    changed: &mut u64,
    dictionary: &mut Dictionary,
) -> usize {
    // The low byte is the length, and the next has a bit for each hit. One sum takes fewer instructions than two.
    let mut sum = 1_u32;
    for bit in 0..GROUP {
        let word = u32::from_le_bytes(words[changed.trailing_zeros() as usize % words.len()]);
        let place = dictionary_place(word);
        let is_hit = std::mem::replace(&mut dictionary[usize::from(place)], word) == word;
        group[usize::from(sum as u8)..][..4]
            .copy_from_slice(&if is_hit { place.into() } else { word }.to_le_bytes());
        sum += std::hint::select_unpredictable(is_hit, 1 + (0x100 << bit), 4);
        *changed &= *changed - 1;
        if *changed == 0 {
            break;
        }
    }
    group[0] = (sum >> 8) as u8;
    usize::from(sum as u8)
}
