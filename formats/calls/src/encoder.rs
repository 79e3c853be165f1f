//! Turns a command's arguments into bytes.

use crate::generated::structures::{DROPPED_LINKS, is_link, walk_link};
use crate::walk::{Pointer, Role, Step, Walker};
use crate::{Id, Need, Stored, ValueKind};
use ash::vk::{self, Handle};
use std::ffi::{CStr, c_char, c_void};

/// Gives objects their ids. A null or unknown handle has id 0.
pub trait Ids {
    /// A live object's id.
    fn get(&self, kind: vk::ObjectType, handle: u64) -> Id;
    /// Gives a new object its id.
    fn add(&self, kind: vk::ObjectType, handle: u64) -> Id;
    /// Takes an object's id away, and returns it.
    fn remove(&self, kind: vk::ObjectType, handle: u64) -> Id;
}

/// Appends commands to a buffer.
pub struct Encoder<'a, I> {
    output: &'a mut Vec<u8>,
    ids: &'a I,
    left_out: Option<vk::StructureType>,
}

impl<I: Ids> Encoder<'_, I> {
    /// Appends one command. If a structure that replay needs had to be left out, it returns its type.
    ///
    /// # Safety
    /// Each pointer that Vulkan would follow is valid, and the driver has written the handles of the objects that the command creates.
    #[inline(always)]
    pub unsafe fn append<A: Stored>(
        output: &mut Vec<u8>,
        ids: &I,
        mut arguments: A,
    ) -> Option<vk::StructureType> {
        let mut encoder = Encoder { output, ids, left_out: None };
        encoder.varint(A::OPCODE);
        // Only a decoder's walk can fail.
        // SAFETY: the walk reads what the driver would read, and the handles that the driver has written.
        let _ = unsafe { arguments.walk(&mut encoder) };
        encoder.left_out
    }

    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.output.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.output.push(value as u8);
    }

    /// Says whether an array follows. An empty one takes no byte, since its pointer may be anything.
    fn is_present<T>(&mut self, items: *const T, count: u64) -> bool {
        if count > 0 {
            self.output.push((!items.is_null()).into());
        }
        count > 0 && !items.is_null()
    }
}

impl<I: Ids> Walker for Encoder<'_, I> {
    fn number(&mut self, value: &mut u64, _: Option<ValueKind>) -> Step {
        self.varint(*value);
        Ok(())
    }

    fn raw<const N: usize>(&mut self, bytes: &mut [u8; N]) -> Step {
        self.output.extend_from_slice(bytes);
        Ok(())
    }

    fn needs(&mut self, _: Need) {}

    fn handle<H: Handle + Copy>(&mut self, handle: &mut H, role: Role) -> Step {
        self.varint(match role {
            Role::Destroyed => self.ids.remove(H::TYPE, handle.as_raw()),
            _ => self.ids.get(H::TYPE, handle.as_raw()),
        });
        Ok(())
    }

    unsafe fn created<H: Handle + Copy>(&mut self, handles: &mut *mut H, count: u64) -> Step {
        for index in 0..count as usize {
            // SAFETY: the driver has written `count` handles there.
            self.varint(self.ids.add(H::TYPE, unsafe { *handles.add(index) }.as_raw()));
        }
        Ok(())
    }

    unsafe fn bytes(&mut self, bytes: &mut impl Pointer, count: u64) -> Step {
        let bytes = bytes.as_const().cast::<u8>();
        if self.is_present(bytes, count) {
            // SAFETY: the pointer is not null, and `count` is the size that Vulkan pairs it with.
            self.output.extend_from_slice(unsafe { std::slice::from_raw_parts(bytes, count as usize) });
        }
        Ok(())
    }

    unsafe fn string(&mut self, text: &mut *const c_char, _: bool) -> Step {
        if self.is_present(*text, 1) {
            // SAFETY: the pointer is not null, and Vulkan's strings end in a NUL.
            self.output.extend_from_slice(unsafe { CStr::from_ptr(*text) }.to_bytes_with_nul());
        }
        Ok(())
    }

    unsafe fn chain(&mut self, next: &mut impl Pointer<Item = c_void>) -> Step {
        let mut link = *next.as_const();
        // SAFETY: every structure in a chain starts like `BaseInStructure`.
        while let Some(base) = unsafe { link.cast::<vk::BaseInStructure<'_>>().as_ref() } {
            let tag = base.s_type.as_raw();
            if is_link(tag) {
                self.varint(tag as u64);
                // SAFETY: `tag` was read from the link itself, so it gives the link's type. Its walk goes on along the chain.
                return unsafe { walk_link(tag, &mut link, self) };
            }
            if !DROPPED_LINKS.contains(&tag) {
                self.left_out = Some(base.s_type);
            }
            link = base.p_next.cast();
        }
        self.varint(0);
        Ok(())
    }

    unsafe fn items<T: Copy + 'static>(
        &mut self,
        items: &mut *const T,
        count: u64,
        _: bool,
        mut each: impl FnMut(&mut T, &mut Self) -> Step,
    ) -> Step {
        if self.is_present(*items, count) {
            for index in 0..count as usize {
                // SAFETY: the array has `count` items. The walk gets a copy of each, so the program's own is never written.
                each(&mut unsafe { items.add(index).read_unaligned() }, self)?;
            }
        }
        Ok(())
    }
}
