//! The memory that a decoded call's pointers lead to.

use crate::{Id, Malformed};
use ash::vk;
use foldhash::HashMap;
use std::any::Any;
use std::ffi::c_void;

/// Owns the arrays, structures and bytes of one decoded call.
///
/// Its methods never follow a pointer. They use it as a key, and find an array only if the decoder put one of that
/// type there. A null or foreign pointer finds nothing, and the borrow checker keeps shared and mutable uses apart.
#[derive(Default)]
pub struct Arena {
    /// A `Vec` or [`Blob`] for each address.
    arrays: HashMap<usize, Box<dyn Any>>,
    /// For each structure in a `pNext` chain, the address of the next one.
    pub(crate) links: HashMap<usize, usize>,
    /// The objects that the call creates, each with the array and the index that the driver writes its handle to.
    pub(crate) created: Vec<(Object, *const u64, usize)>,
    pub(crate) destroyed: Vec<Id>,
}

/// An object that a call creates.
#[derive(Clone, Copy)]
pub struct Object {
    pub kind: vk::ObjectType,
    /// Its id in the trace.
    pub id: Id,
    /// Its handle, which is 0 until the call has run.
    pub handle: u64,
}

/// Untyped bytes, aligned so that a driver can read them as anything.
struct Blob {
    words: Vec<u64>,
    length: usize,
}

const NULL: Malformed = Malformed("a pointer that must lead somewhere is null");

impl Arena {
    pub(crate) fn clear(&mut self) {
        self.arrays.clear();
        self.links.clear();
        self.created.clear();
        self.destroyed.clear();
    }

    /// Keeps `items` until the next call, and returns where they are.
    pub fn keep<T: 'static>(&mut self, mut items: Vec<T>) -> *mut T {
        let start = items.as_mut_ptr();
        self.arrays.insert(start.addr(), Box::new(items));
        start
    }

    /// Keeps a structure whose `pNext` is `next`, so that it can be the new head of that chain.
    pub fn keep_link<T: 'static>(&mut self, link: T, next: *const c_void) -> *const c_void {
        let kept = self.keep(vec![link]);
        self.links.insert(kept.addr(), next.addr());
        kept.cast()
    }

    /// Takes the structure of type `T` out of a `pNext` chain, and returns the chain's head.
    pub fn without<T: vk::TaggedStructure + 'static>(&mut self, head: *const c_void) -> *const c_void {
        let Some(gone) = self.find::<T>(head).map(|link| std::ptr::from_ref(link).addr()) else {
            return head;
        };
        let (mut head, mut before) = (head.cast_mut().cast::<vk::BaseOutStructure<'_>>(), None);
        let mut place = &raw mut head;
        // SAFETY: `find` has followed this chain to `gone`, so each link is in the arena, and starts with `sType` and `pNext`.
        unsafe {
            while (*place).addr() != gone {
                before = Some((*place).addr());
                place = &raw mut (**place).p_next;
            }
            *place = (**place).p_next;
            self.links.extend(before.map(|before| (before, (*place).addr())));
        }
        head.cast()
    }

    pub fn keep_bytes(&mut self, bytes: &[u8]) -> *const u8 {
        let mut blob = Blob { words: vec![0; bytes.len().div_ceil(8)], length: bytes.len() };
        bytemuck::cast_slice_mut(&mut blob.words)[..bytes.len()].copy_from_slice(bytes);
        let start = blob.words.as_mut_ptr();
        self.arrays.insert(start.addr(), Box::new(blob));
        start.cast()
    }

    /// The whole array that `items` points to, which is as long as the count that Vulkan pairs it with.
    pub fn all<T: 'static>(&self, items: *const T) -> &[T] {
        self.arrays
            .get(&items.addr())
            .and_then(|array| array.downcast_ref::<Vec<T>>())
            .map_or(&[], |array| array)
    }

    /// As [`all`](Self::all), for changing the items.
    pub fn all_mut<T: 'static>(&mut self, items: *const T) -> &mut [T] {
        self.arrays
            .get_mut(&items.addr())
            .and_then(|array| array.downcast_mut::<Vec<T>>())
            .map_or(&mut [], |array| array)
    }

    /// What a pointer that may be null points to.
    pub fn maybe<T: 'static>(&self, item: *const T) -> Option<&T> {
        self.all(item).first()
    }

    /// What a pointer that must not be null points to.
    pub fn one<T: 'static>(&self, item: *const T) -> Result<&T, Malformed> {
        self.maybe(item).ok_or(NULL)
    }

    /// As [`one`](Self::one), for changing the item.
    pub fn one_mut<T: 'static>(&mut self, item: *const T) -> Result<&mut T, Malformed> {
        self.all_mut(item).first_mut().ok_or(NULL)
    }

    /// The bytes of untyped data or of a shader's code.
    pub fn bytes<T>(&self, start: *const T) -> &[u8] {
        let blob = self.arrays.get(&start.addr()).and_then(|array| array.downcast_ref::<Blob>());
        blob.map_or(&[], |blob| &bytemuck::cast_slice(&blob.words)[..blob.length])
    }

    /// As [`bytes`](Self::bytes), for changing them.
    pub fn bytes_mut<T>(&mut self, start: *const T) -> &mut [u8] {
        let blob = self.arrays.get_mut(&start.addr()).and_then(|array| array.downcast_mut::<Blob>());
        blob.map_or(&mut [], |blob| &mut bytemuck::cast_slice_mut(&mut blob.words)[..blob.length])
    }

    /// The structure of type `T` in a `pNext` chain.
    pub fn find<T: 'static>(&self, next: *const c_void) -> Option<&T> {
        let mut chain = std::iter::successors(Some(next.addr()), |link| self.links.get(link).copied());
        chain.find_map(|link| self.maybe(std::ptr::without_provenance(link)))
    }

    /// As [`find`](Self::find), for changing the structure.
    pub fn find_mut<T: 'static>(&mut self, next: *const c_void) -> Option<&mut T> {
        self.one_mut(std::ptr::from_ref(self.find(next)?)).ok()
    }

    pub fn created(&self) -> impl Iterator<Item = Object> {
        self.created
            .iter()
            .map(|&(object, handles, index)| Object { handle: self.all(handles)[index], ..object })
    }

    pub fn destroyed(&self) -> &[Id] {
        &self.destroyed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pointer_finds_only_the_array_that_was_kept_there() {
        let mut arena = Arena::default();
        let (kept, foreign) = (arena.keep(vec![1_u32, 2]), [3_u32]);
        arena.all_mut(kept)[1] = 5;
        assert_eq!(arena.all(kept), [1, 5]);
        assert_eq!(arena.all(foreign.as_ptr()), []);
        assert_eq!(arena.all(kept.wrapping_add(1)), []);
        assert_eq!(arena.all(kept.cast::<u64>()), []);
        arena.clear();
        assert_eq!(arena.all(kept), []);
    }
}
