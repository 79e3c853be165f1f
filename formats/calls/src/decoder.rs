//! Turns bytes back into a command's arguments, trusting none of them.

use crate::commands::Call;
use crate::generated::structures::walk_link;
use crate::walk::{Pointer, Role, Step, Walker};
use crate::{Class, Id, Malformed, Need};
use ash::vk::{self, Handle};
use bumpalo::Bump;
use std::alloc::Layout;
use std::ffi::{CStr, c_char, c_void};

/// The most memory that one call's arguments may take.
const CALL_BYTES: usize = 256 << 20;
/// The most structures that `pNext` chains may nest.
const CHAIN_DEPTH: u32 = 64;
const CUT: Malformed = Malformed("a call ends early");

/// Where decoded calls are going.
pub trait Host {
    /// The handle of a live object of that kind, which is fit for use unless it is `to_destroy`.
    fn handle(&mut self, kind: vk::ObjectType, id: Id, to_destroy: bool) -> Option<u64>;
    /// The value to use in place of a recorded one.
    fn adapt(&mut self, class: Class, value: u64) -> u64;
    /// Hears of each version or extension that a call draws on.
    fn needs(&mut self, _need: Need) {}
}

/// Decodes calls one at a time. Each one's arguments last until the next.
#[derive(Default)]
pub struct Decoder {
    arena: Bump,
    made: Vec<(vk::ObjectType, Id, *const u64)>,
    destroyed: Vec<Id>,
}

impl Decoder {
    /// Takes one call from the front of `input`. Each of its arrays is as long as its count says, or is null
    /// where Vulkan allows that, and may be written to.
    pub fn decode(&mut self, input: &mut &[u8], host: &mut dyn Host) -> Result<Call, Malformed> {
        self.arena.reset();
        self.made.clear();
        self.destroyed.clear();
        let mut reading = Reading { decoder: self, input, host, depth: 0, room: CALL_BYTES };
        let opcode = reading.varint()?;
        // SAFETY: `Reading` only fills values in.
        let call = unsafe { Call::decode(opcode, &mut reading) }?;
        *input = reading.input;
        Ok(call)
    }

    /// The objects that the last call makes: kind, id, and the handle, which is null until it has run.
    pub fn made(&self) -> impl Iterator<Item = (vk::ObjectType, Id, u64)> {
        // SAFETY: the pointers lead into the arena, and are cleared with it.
        self.made.iter().map(|&(kind, id, handle)| (kind, id, unsafe { *handle }))
    }

    /// The objects that the last call destroys.
    pub fn destroyed(&self) -> &[Id] {
        &self.destroyed
    }
}

struct Reading<'a, 'b> {
    decoder: &'a mut Decoder,
    input: &'b [u8],
    host: &'a mut dyn Host,
    depth: u32,
    room: usize,
}

impl<'b> Reading<'_, 'b> {
    #[inline]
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

    /// Zeroed room for `count` items, each of which takes at least a byte of the input.
    fn allocate(&mut self, count: u64, item_bytes: usize) -> Result<*mut u8, Malformed> {
        let too_long = Malformed("an array is longer than its call");
        let count = usize::try_from(count).ok().filter(|&count| count <= self.input.len()).ok_or(too_long)?;
        let bytes = count.checked_mul(item_bytes).ok_or(too_long)?;
        self.room = self.room.checked_sub(bytes).ok_or(too_long)?;
        let layout = Layout::from_size_align(bytes, 8).map_err(|_| too_long)?;
        let room = self.decoder.arena.try_alloc_layout(layout).map_err(|_| too_long)?.as_ptr();
        // SAFETY: that many bytes have just been allocated.
        unsafe { room.write_bytes(0, bytes) };
        Ok(room)
    }

    fn copy(&mut self, count: u64) -> Result<*const u8, Malformed> {
        let (room, bytes) = (self.allocate(count, 1)?, self.take(count)?);
        // SAFETY: the room is new, and as long as the bytes.
        unsafe { room.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(room)
    }

    fn object(&mut self, kind: vk::ObjectType, role: Role) -> Result<u64, Malformed> {
        match self.varint()? {
            0 if role == Role::Required => Err(Malformed("a call lacks an object that it needs")),
            0 => Ok(0),
            id => {
                if role == Role::Destroyed {
                    self.decoder.destroyed.push(id);
                }
                self.host
                    .handle(kind, id, role == Role::Destroyed)
                    .ok_or(Malformed("a call names an object that doesn't exist"))
            }
        }
    }
}

impl Walker for Reading<'_, '_> {
    #[inline]
    fn number(&mut self, value: &mut u64, class: Option<Class>) -> Step {
        let recorded = self.varint()?;
        *value = class.map_or(recorded, |class| self.host.adapt(class, recorded));
        Ok(())
    }

    fn raw<const N: usize>(&mut self, bytes: &mut [u8; N]) -> Step {
        bytes.copy_from_slice(self.take(N as u64)?);
        Ok(())
    }

    #[inline]
    fn needs(&mut self, need: Need) {
        if need != Need::NOTHING {
            self.host.needs(need);
        }
    }

    fn handle<H: Handle + Copy>(&mut self, handle: &mut H, role: Role) -> Step {
        *handle = H::from_raw(self.object(H::TYPE, role)?);
        Ok(())
    }

    unsafe fn made<H: Handle + Copy>(&mut self, handles: &mut *mut H, count: u64) -> Step {
        const { assert!(size_of::<H>() == size_of::<u64>()) };
        let room = self.allocate(count, size_of::<u64>())?.cast::<u64>();
        for index in 0..count as usize {
            let id = self.varint()?;
            self.decoder.made.push((H::TYPE, id, room.wrapping_add(index)));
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
        Ok(())
    }

    unsafe fn items<T: Copy>(
        &mut self,
        items: &mut *const T,
        count: u64,
        required: bool,
        mut each: impl FnMut(&mut T, &mut Self) -> Step,
    ) -> Step {
        const { assert!(align_of::<T>() <= 8) };
        if self.is_present(count, required)? {
            let room = self.allocate(count, size_of::<T>())?.cast::<T>();
            for index in 0..count as usize {
                // SAFETY: the room is aligned and zeroed, which makes it `count` values of `T`.
                each(unsafe { &mut *room.add(index) }, self)?;
            }
            *items = room;
        }
        Ok(())
    }
}
