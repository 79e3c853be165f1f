//! One description of each type's members, for both encoding and decoding.

use crate::Need;
use ash::vk::{self, Handle};
use std::ffi::{c_char, c_void};

/// Why bytes are not the calls that they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

pub type Step = Result<(), Malformed>;

/// The kinds of value that replay adapts to its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueKind {
    Format,
    Layout,
    Stages,
    Access,
    BufferUsage,
}

/// What a call asks of a handle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Required,
    Optional,
    Destroyed,
}

/// A `*const T` or a `*mut T`.
pub trait Pointer {
    type Item;
    fn as_const(&mut self) -> &mut *const Self::Item;
}

impl<T> Pointer for *const T {
    type Item = T;
    fn as_const(&mut self) -> &mut *const T {
        self
    }
}

impl<T> Pointer for *mut T {
    type Item = T;
    fn as_const(&mut self) -> &mut *const T {
        // SAFETY: both kinds of pointer have one layout.
        unsafe { &mut *std::ptr::from_mut(self).cast() }
    }
}

/// An encoder, which reads each value that it is shown, or a decoder, which fills it in.
///
/// An encoder follows the pointers that its unsafe methods are given, so each must be null or lead to `count` items.
#[allow(clippy::missing_safety_doc)]
pub trait Walker: Sized {
    fn number(&mut self, value: &mut u64, kind: Option<ValueKind>) -> Step;
    fn raw<const N: usize>(&mut self, bytes: &mut [u8; N]) -> Step;
    fn needs(&mut self, need: Need);
    fn handle<H: Handle + Copy>(&mut self, handle: &mut H, role: Role) -> Step;
    unsafe fn created<H: Handle + Copy>(&mut self, handles: &mut *mut H, count: u64) -> Step;
    unsafe fn bytes(&mut self, bytes: &mut impl Pointer, count: u64) -> Step;
    unsafe fn string(&mut self, text: &mut *const c_char, required: bool) -> Step;
    unsafe fn chain(&mut self, next: &mut impl Pointer<Item = c_void>) -> Step;

    /// All zeros must be a value of `T`.
    unsafe fn items<T: Copy + 'static>(
        &mut self,
        items: &mut *const T,
        count: u64,
        required: bool,
        each: impl FnMut(&mut T, &mut Self) -> Step,
    ) -> Step;

    unsafe fn array(&mut self, items: &mut impl Pointer<Item: Walk>, count: u64, required: bool) -> Step {
        // SAFETY: `Walk` allows all zeros, and the items of a valid array hold valid pointers in turn.
        unsafe { self.items(items.as_const(), count, required, |item, walker| item.walk(walker)) }
    }

    unsafe fn handles<H: Handle + Copy + 'static>(
        &mut self,
        all: &mut *const H,
        count: u64,
        required: bool,
        role: Role,
    ) -> Step {
        // SAFETY: all zeros is the null handle.
        unsafe { self.items(all, count, required, |handle, walker| walker.handle(handle, role)) }
    }
}

/// A type that can show its members to a [`Walker`].
///
/// # Safety
/// All zeros must be one of its values.
pub unsafe trait Walk: Copy + 'static {
    /// # Safety
    /// For a walker that reads, each pointer that Vulkan would follow is valid.
    unsafe fn walk<W: Walker>(&mut self, walker: &mut W) -> Step;
}

macro_rules! structure {
    ($type:ty, |$value:ident, $walker:ident| { $($body:tt)* }) => {
        // SAFETY: it is made of numbers, handles and raw pointers, which all allow zeros.
        unsafe impl Walk for $type {
            #[allow(unused_unsafe)]
            unsafe fn walk<W: Walker>(&mut self, $walker: &mut W) -> Step {
                let $value = self;
                // SAFETY: the body names only pointers that Vulkan follows, each with the registry's length for it.
                unsafe { $($body)* }
                Ok(())
            }
        }
    };
}

/// An enumeration or a set of flags, with what a device needs for its later values.
macro_rules! number {
    ($type:ty, $kind:expr, { $($value:literal => $need:literal,)* }) => {
        structure!($type, |s, w| {
            let mut number = s.as_raw() as u64;
            w.number(&mut number, $kind)?;
            *s = Self::from_raw(number as _);
            match number {
                $($value => w.needs(Need($need)),)*
                _ => {}
            }
        });
    };
}

/// The structures that a `pNext` chain may hold, by their tags.
macro_rules! links {
    ($($tag:literal => $type:ty, $need:literal;)*) => {
        pub fn is_link(tag: i32) -> bool {
            matches!(tag, $($tag)|*)
        }

        pub unsafe fn walk_link<W: Walker>(tag: i32, link: &mut *const c_void, walker: &mut W) -> Step {
            match tag {
                $($tag => {
                    let mut typed = link.cast::<$type>();
                    walker.needs(Need($need));
                    // SAFETY: a structure's tag gives its type.
                    unsafe { walker.array(&mut typed, 1, true) }?;
                    *link = typed.cast();
                    Ok(())
                })*
                _ => Err(Malformed("a structure of an unknown type")),
            }
        }
    };
}

pub(crate) use {links, number, structure};

macro_rules! integers {
    ($($type:ty as $unsigned:ty),*) => {$(
        structure!($type, |s, w| {
            let mut number = *s as $unsigned as u64;
            w.number(&mut number, None)?;
            *s = number as $type;
        });
    )*};
}

integers!(u8 as u8, u16 as u16, u32 as u32, i32 as u32, u64 as u64, usize as usize);

structure!(f32, |s, w| {
    let mut bytes = s.to_le_bytes();
    w.raw(&mut bytes)?;
    *s = f32::from_le_bytes(bytes);
});

// The colour's words cover every other member of these unions.
structure!(vk::ClearColorValue, |s, w| {
    s.float32.walk(w)?;
});
structure!(vk::ClearValue, |s, w| {
    s.color.walk(w)?;
});

// SAFETY: its items may be all zeros.
unsafe impl<T: Walk, const N: usize> Walk for [T; N] {
    unsafe fn walk<W: Walker>(&mut self, walker: &mut W) -> Step {
        // SAFETY: the array's pointers are those of its items.
        self.iter_mut().try_for_each(|item| unsafe { item.walk(walker) })
    }
}
