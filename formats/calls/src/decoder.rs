//! Turns bytes back into a command's arguments, trusting none of them.

use crate::arena::Object;
use crate::generated::structures::walk_link;
use crate::walk::{Pointer, Role, Step, Walker};
use crate::{Arena, Call, Id, Malformed, Need, ValueKind};
use ash::vk::{self, Handle};
use std::ffi::{CStr, c_char, c_void};

/// The most memory that one call's arguments may take.
const CALL_BYTES: usize = 256 << 20;
/// The most structures that `pNext` chains may nest.
const CHAIN_DEPTH: u32 = 64;
const CUT: Malformed = Malformed("a call ends early");

/// The device that decoded calls are meant for, which turns ids into handles.
pub trait Host {
    /// The handle of a live object of that kind. The object must be fit for use, unless the call only destroys it.
    fn handle(&mut self, kind: vk::ObjectType, id: Id, to_destroy: bool) -> Option<u64>;
    /// The value to use in place of a recorded one.
    fn adapt(&mut self, kind: ValueKind, value: u64) -> u64;
    /// Is told of each version or extension that a call needs.
    fn needs(&mut self, _need: Need) {}
}

/// Decodes calls one at a time. Each one's arguments last until the next.
#[derive(Default)]
pub struct Decoder {
    pub(crate) arena: Arena,
}

impl Decoder {
    /// Takes one call from the front of `input`, and returns it with the memory that its pointers lead to.
    ///
    /// Each of its arrays is as long as its count says, or is null where Vulkan allows that.
    pub fn next_call(
        &mut self,
        input: &mut &[u8],
        host: &mut dyn Host,
    ) -> Result<(Call, &mut Arena), Malformed> {
        self.arena.clear();
        let mut reading = Reading { arena: &mut self.arena, input, host, depth: 0, room: CALL_BYTES };
        let opcode = reading.varint()?;
        // SAFETY: `Reading` only fills values in, and follows no pointer.
        let call = unsafe { Call::decode(opcode, &mut reading) }?;
        *input = reading.input;
        Ok((call, &mut self.arena))
    }
}

struct Reading<'a, 'b> {
    arena: &'a mut Arena,
    input: &'b [u8],
    host: &'a mut dyn Host,
    depth: u32,
    room: usize,
}

impl<'b> Reading<'_, 'b> {
    fn varint(&mut self) -> Result<u64, Malformed> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.input.split_off_first().ok_or(CUT)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed("a number is too long"))
    }

    fn take(&mut self, count: u64) -> Result<&'b [u8], Malformed> {
        self.input.split_off(..usize::try_from(count).map_err(|_| CUT)?).ok_or(CUT)
    }

    fn is_present(&mut self, count: u64, required: bool) -> Result<bool, Malformed> {
        let is_present = count > 0 && self.varint()? != 0;
        if count > 0 && required && !is_present {
            return Err(Malformed("a pointer that must lead somewhere is null"));
        }
        Ok(is_present)
    }

    /// Refuses an array that the input can't hold, since each item takes a byte at least, or that is too large.
    fn check_length(&mut self, count: u64, item_bytes: usize) -> Result<usize, Malformed> {
        let too_long = Malformed("an array is longer than its call");
        let count = usize::try_from(count).ok().filter(|&count| count <= self.input.len()).ok_or(too_long)?;
        self.room = self.room.checked_sub(count.saturating_mul(item_bytes)).ok_or(too_long)?;
        Ok(count)
    }

    fn copy(&mut self, count: u64) -> Result<*const u8, Malformed> {
        self.check_length(count, 1)?;
        self.take(count).map(|bytes| self.arena.keep_bytes(bytes))
    }

    fn object(&mut self, kind: vk::ObjectType, role: Role) -> Result<u64, Malformed> {
        match self.varint()? {
            0 if role == Role::Required => Err(Malformed("a call lacks an object that it needs")),
            0 => Ok(0),
            id => {
                if role == Role::Destroyed {
                    self.arena.destroyed.push(id);
                }
                self.host
                    .handle(kind, id, role == Role::Destroyed)
                    .ok_or(Malformed("a call names an object that doesn't exist"))
            }
        }
    }
}

impl Walker for Reading<'_, '_> {
    fn number(&mut self, value: &mut u64, kind: Option<ValueKind>) -> Step {
        let recorded = self.varint()?;
        *value = kind.map_or(recorded, |kind| self.host.adapt(kind, recorded));
        Ok(())
    }

    fn raw<const N: usize>(&mut self, bytes: &mut [u8; N]) -> Step {
        bytes.copy_from_slice(self.take(N as u64)?);
        Ok(())
    }

    fn needs(&mut self, need: Need) {
        if need != Need::NOTHING {
            self.host.needs(need);
        }
    }

    fn handle<H: Handle + Copy>(&mut self, handle: &mut H, role: Role) -> Step {
        *handle = H::from_raw(self.object(H::TYPE, role)?);
        Ok(())
    }

    unsafe fn created<H: Handle + Copy>(&mut self, handles: &mut *mut H, count: u64) -> Step {
        const { assert!(size_of::<H>() == size_of::<u64>()) };
        let count = self.check_length(count, size_of::<u64>())?;
        let room = self.arena.keep(vec![0_u64; count]);
        for index in 0..count {
            let object = Object { kind: H::TYPE, id: self.varint()?, handle: 0 };
            self.arena.created.push((object, room, index));
        }
        *handles = room.cast();
        Ok(())
    }

    unsafe fn bytes(&mut self, bytes: &mut impl Pointer, count: u64) -> Step {
        if self.is_present(count, true)? {
            *bytes.as_const() = self.copy(count)?.cast();
        }
        Ok(())
    }

    unsafe fn string(&mut self, text: &mut *const c_char, required: bool) -> Step {
        if self.is_present(1, required)? {
            let length = CStr::from_bytes_until_nul(self.input).map_err(|_| CUT)?.count_bytes() + 1;
            *text = self.copy(length as u64)?.cast();
        }
        Ok(())
    }

    unsafe fn chain(&mut self, next: &mut impl Pointer<Item = c_void>) -> Step {
        let tag = self.varint()?;
        if tag == 0 {
            return Ok(());
        }
        if self.depth == CHAIN_DEPTH {
            return Err(Malformed("a chain of structures is too long"));
        }
        self.depth += 1;
        // SAFETY: this walker follows no pointer.
        unsafe { walk_link(tag as i32, next.as_const(), self) }?;
        self.depth -= 1;
        // SAFETY: the link has just been decoded into the arena, and like every link it starts with `sType` and `pNext`.
        let after = unsafe { (*next.as_const().cast::<vk::BaseInStructure<'_>>()).p_next };
        self.arena.links.insert(next.as_const().addr(), after.addr());
        Ok(())
    }

    unsafe fn items<T: Copy + 'static>(
        &mut self,
        items: &mut *const T,
        count: u64,
        required: bool,
        mut each: impl FnMut(&mut T, &mut Self) -> Step,
    ) -> Step {
        if self.is_present(count, required)? {
            // SAFETY: `Walker::items` is only for types that allow all zeros.
            let mut array = vec![unsafe { std::mem::zeroed() }; self.check_length(count, size_of::<T>())?];
            array.iter_mut().try_for_each(|item| each(item, self))?;
            *items = self.arena.keep(array);
        }
        Ok(())
    }
}
