//! Safe access to what the program passes to Vulkan.
//!
//! Vulkan's valid usage obliges the program to pass good pointers. A hook states that once, by wrapping its
//! arguments in a [`Call`]. From there each pointer is followed by a generated method that knows its length.

#[rustfmt::skip]
#[allow(dead_code, deprecated, clippy::undocumented_unsafe_blocks, clippy::missing_safety_doc)]
mod generated;
mod pipelines;

use pcreplay_calls::{Arguments, Returned, commands, vk};
use pcreplay_formats::limits;
use std::ffi::{CStr, c_char};
use std::ops::Deref;
use vk::Handle;

/// A structure, or a command's arguments, in which each pointer that Vulkan would follow is good.
#[repr(transparent)]
pub struct Valid<T>(T);

impl<T> Valid<T> {
    /// # Safety
    /// `value` meets Vulkan's valid usage for as long as it is borrowed.
    pub unsafe fn new(value: &T) -> &Self {
        // SAFETY: `Valid` is a transparent wrapper.
        unsafe { &*std::ptr::from_ref(value).cast() }
    }
}

impl<T: vk::TaggedStructure> Valid<T> {
    /// The structures of the `pNext` chain. They are pointers, because each is longer than their common start.
    pub fn chain(&self) -> impl Iterator<Item = Link> {
        let next = |start: *const vk::BaseInStructure<'static>| {
            // SAFETY: a tagged structure starts with `sType` and `pNext`, and so does each one in its chain.
            unsafe { (*start).p_next.as_ref().map(|next| Link { tag: next.s_type, start: (*start).p_next }) }
        };
        std::iter::successors(next(std::ptr::from_ref(self).cast()), move |link| next(link.start))
    }

    /// The structure of type `U` in the `pNext` chain.
    pub fn find<U: vk::TaggedStructure>(&self) -> Option<&Valid<U>> {
        // SAFETY: a structure's tag gives its type, and the chain of a valid structure is valid.
        self.chain().find(|link| link.tag == U::STRUCTURE_TYPE).map(|link| unsafe { &*link.start.cast() })
    }
}

/// One structure of a `pNext` chain.
pub struct Link {
    pub tag: vk::StructureType,
    pub start: *const vk::BaseInStructure<'static>,
}

/// A call that the program is making.
pub struct Call<A> {
    handle: usize,
    arguments: Valid<A>,
}

impl<A> Call<A> {
    /// # Safety
    /// The program is calling `A`'s command on `handle` with `arguments`, and that call outlasts the result.
    pub unsafe fn new(handle: usize, arguments: A) -> Self {
        Self { handle, arguments: Valid(arguments) }
    }

    /// The first argument of a command that goes to a queue.
    pub fn queue(&self) -> vk::Queue {
        vk::Queue::from_raw(self.handle as u64)
    }
}

/// A call that the driver has returned from, and that has not yet returned to the program.
pub struct Done<A: Arguments> {
    call: Call<A>,
    pub result: A::Returned,
}

impl<A: Arguments> Done<A> {
    /// # Safety
    /// The driver has returned `result` for the call.
    pub unsafe fn new(call: Call<A>, result: A::Returned) -> Self {
        Self { call, result }
    }
}

impl<A: Arguments> Done<A> {
    /// An output array. It is empty if a layer below refused the call, or if the driver will fill it later.
    ///
    /// # Safety
    /// `items` is one of the call's outputs, and `count` is its length.
    unsafe fn output<T>(&self, items: *const T, count: impl TryInto<usize> + From<u8>) -> &[T] {
        let unwritten = [vk::Result::ERROR_VALIDATION_FAILED_EXT, vk::Result::OPERATION_DEFERRED_KHR];
        // SAFETY: the table reads outputs only after success, or where Vulkan defines those of a failed call.
        unsafe { slice(items, if unwritten.contains(&self.result.code()) { 0.into() } else { count }) }
    }
}

macro_rules! deref {
    ($($wrapper:ident<$parameter:ident $(: $bound:ident)?> => $field:tt: $target:ty;)*) => {$(
        impl<$parameter $(: $bound)?> Deref for $wrapper<$parameter> {
            type Target = $target;

            fn deref(&self) -> &$target {
                &self.$field
            }
        }
    )*};
}

deref! {
    Valid<T> => 0: T;
    Call<A> => arguments: Valid<A>;
    Done<A: Arguments> => call: Call<A>;
}

/// An array that the program points to. A null pointer reads as an empty one.
///
/// # Safety
/// `items` is null, or points to `count` items that outlive `'a`.
pub unsafe fn slice<'a, T>(items: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: the pointer is aligned and not null. It may be garbage only with a count of 0.
        Ok(count @ 1..) if !items.is_null() && items.is_aligned() => unsafe {
            std::slice::from_raw_parts(items, count)
        },
        _ => &[],
    }
}

/// The item that a pointer must lead to. The panic is caught, and stops the recording.
fn required<T>(items: &[T]) -> &T {
    items.first().expect("the program passed a null or misaligned pointer to Vulkan")
}

/// A name, cut to the length that a trace allows.
///
/// # Safety
/// `text` is null, or points to a string that ends in a NUL.
unsafe fn text(text: *const c_char) -> String {
    // SAFETY: the pointer is not null, and Vulkan's strings end in a NUL.
    let text = if text.is_null() { c"" } else { unsafe { CStr::from_ptr(text) } }.to_string_lossy();
    text[..text.floor_char_boundary(limits::NAME_BYTES)].to_owned()
}

/// # Safety
/// `list` is null, or points to `count` strings.
unsafe fn texts(list: *const *const c_char, count: u32) -> Vec<String> {
    // SAFETY: `count` is the list's length, and each item is a string.
    unsafe { slice(list, count).iter().map(|&item| text(item)).collect() }
}

/// The word at the start of a dispatchable object. All objects of one instance, or of one device, share it.
///
/// # Safety
/// `handle` is null, or a live dispatchable handle.
pub unsafe fn dispatch_key(handle: u64) -> u64 {
    // SAFETY: the loader keeps a pointer to its dispatch table there.
    unsafe { (handle as *const usize).as_ref() }.map_or(0, |&key| key as u64)
}
