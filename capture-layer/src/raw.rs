//! Reads what the application points to. A null pointer reads as nothing.

use ash::vk;
use pcreplay_formats::limits;
use std::ffi::{CStr, c_char, c_void};

/// # Safety
/// `items` is null, or points to `count` items that outlive `'a`.
pub unsafe fn slice<'a, T>(items: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: by this function's contract. With a count of 0 Vulkan ignores the pointer, so it may be anything.
        Ok(count @ 1..) if !items.is_null() && items.is_aligned() => unsafe {
            std::slice::from_raw_parts(items, count)
        },
        _ => &[],
    }
}

/// A name, cut to the length that a trace allows.
///
/// # Safety
/// `text` is null, or points to a string that ends in a NUL.
pub unsafe fn text(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: by this function's contract.
    let text = unsafe { CStr::from_ptr(text) }.to_string_lossy();
    text[..text.floor_char_boundary(limits::NAME_BYTES)].to_owned()
}

/// The structures of a `pNext` chain, as pointers, since each is longer than its common start.
///
/// # Safety
/// `next` is a valid `pNext` chain for as long as the iterator is used.
pub unsafe fn chain(mut next: *const c_void) -> impl Iterator<Item = (vk::StructureType, *const c_void)> {
    std::iter::from_fn(move || {
        // SAFETY: every structure in a chain starts like `BaseInStructure`.
        let base = unsafe { next.cast::<vk::BaseInStructure<'_>>().as_ref() }?;
        Some((base.s_type, std::mem::replace(&mut next, base.p_next.cast())))
    })
}

/// The structure of type `T` in a `pNext` chain.
///
/// # Safety
/// `next` is a valid `pNext` chain that outlives `'a`.
pub unsafe fn find<'a, T: vk::TaggedStructure>(next: *const c_void) -> Option<&'a T> {
    // SAFETY: by this function's contract, and a structure's tag gives its type.
    unsafe { chain(next).find(|link| link.0 == T::STRUCTURE_TYPE).map(|link| &*link.1.cast()) }
}

/// The word at the start of a dispatchable object. All objects of one instance, or of one device, share it.
///
/// # Safety
/// `handle` is null, or a live dispatchable handle.
pub unsafe fn dispatch_key(handle: impl vk::Handle) -> u64 {
    // SAFETY: the loader keeps a pointer to its dispatch table there.
    unsafe { (handle.as_raw() as *const usize).as_ref() }.map_or(0, |&key| key as u64)
}

/// A handle whose type is newer than ash, or isn't known.
#[derive(Clone, Copy)]
pub struct Plain(pub u64);

impl vk::Handle for Plain {
    const TYPE: vk::ObjectType = vk::ObjectType::UNKNOWN;

    fn as_raw(self) -> u64 {
        self.0
    }

    fn from_raw(handle: u64) -> Self {
        Self(handle)
    }
}
