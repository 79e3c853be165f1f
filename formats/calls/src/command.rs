//! Commands as values: how to call one, and how to intercept one.

use crate::generated::{commands::NAMES, tables::HARMLESS};
use crate::walk::Walk;
use ash::vk;
use pcreplay_formats::Draw;
use std::ffi::CStr;

/// A Vulkan function of any type.
pub type Function = unsafe extern "system" fn();

/// Whether replay has no use for a device command, as with queries, waits and debug names.
pub fn is_harmless(name: &str) -> bool {
    HARMLESS.iter().any(|word| word.strip_suffix('*').map_or(*word == name, |start| name.starts_with(start)))
}

pub trait Returned: Copy {
    /// What to return for a command that the device doesn't have.
    const MISSING: Self;

    /// The error that it stands for, if any.
    fn check(self) -> Result<(), vk::Result> {
        Ok(())
    }

    /// Itself, if it is a `VkResult`, and otherwise success.
    fn code(self) -> vk::Result {
        vk::Result::SUCCESS
    }
}

impl Returned for () {
    const MISSING: Self = ();
}

impl Returned for u64 {
    const MISSING: Self = 0;
}

impl Returned for vk::Result {
    const MISSING: Self = Self::ERROR_EXTENSION_NOT_PRESENT;

    fn check(self) -> Result<(), vk::Result> {
        if self.as_raw() < 0 { Err(self) } else { Ok(()) }
    }

    fn code(self) -> vk::Result {
        self
    }
}

/// One command's arguments, after the first.
pub trait Arguments: Copy {
    type Returned: Returned;
    const INDEX: usize;

    /// Its name in each version and extension, the core one first.
    fn names() -> &'static [&'static CStr] {
        NAMES[Self::INDEX]
    }

    /// The draw that the call is, if the command runs the bound shaders.
    fn draw(&self) -> Option<Draw> {
        None
    }

    /// How many instances a direct draw has. It is 0 for any other call.
    fn instances(&self) -> u32 {
        0
    }

    /// A function of the command's type, which hands its arguments to `H`.
    fn hook<H: Hook<Self>>() -> Function;

    /// # Safety
    /// `function` is this command, and the call is valid.
    unsafe fn call(&self, function: Function, first: usize) -> Self::Returned;
}

/// What runs in place of a command.
pub trait Hook<A: Arguments> {
    /// `first` is the device, queue or command buffer.
    ///
    /// # Safety
    /// The arguments meet Vulkan's valid usage.
    unsafe fn run(first: usize, arguments: A) -> A::Returned;
}

/// When a command has to be stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum When {
    /// As a part of its command buffer's recording.
    InRecording,
    /// After the driver has created the command's objects.
    AfterCall,
    /// Before the driver sees it, because the driver may then give a destroyed handle to another thread.
    BeforeCall,
}

/// A command that a trace stores as it was called.
pub trait Stored: Arguments + Walk {
    /// Its number in a trace.
    const OPCODE: u64;
    /// When it is stored.
    const WHEN: When;
}

/// A device's function for each command.
pub struct Functions(Vec<Option<Function>>);

impl Functions {
    /// Takes the first of each command's names that `find` knows.
    pub fn load(find: impl Fn(&CStr) -> Option<Function>) -> Self {
        Self(NAMES.iter().map(|names| names.iter().find_map(|name| find(name))).collect())
    }

    /// Calls a command on a device, queue or command buffer. One that the device lacks does nothing.
    ///
    /// # Safety
    /// The call is valid.
    #[inline(always)]
    pub unsafe fn call<A: Arguments>(&self, first: usize, arguments: &A) -> A::Returned {
        // SAFETY: the function was found under one of the command's names, and so has its type.
        self.0[A::INDEX].map_or(A::Returned::MISSING, |function| unsafe { arguments.call(function, first) })
    }
}

macro_rules! command {
    ($name:ident -> $returned:ty, $index:literal, { $($field:ident: $type:ty,)* } $(, draws $call:ident [$($factor:ident),*] $($instances:ident)?)?) => {
        #[doc = concat!("The arguments of `vk", stringify!($name), "`.")]
        #[derive(Clone, Copy)]
        pub struct $name { $(#[doc = concat!("The parameter `", stringify!($field), "`.")] pub $field: $type,)* }

        impl Arguments for $name {
            type Returned = $returned;
            const INDEX: usize = $index;

            $(#[inline]
            fn draw(&self) -> Option<Draw> {
                let count = [$(self.$factor),*].into_iter().reduce(u32::saturating_mul).unwrap_or(0);
                Some(Draw { call: DrawCall::$call, count })
            }

            $(#[inline]
            fn instances(&self) -> u32 {
                self.$instances
            })?)?

            fn hook<H: Hook<Self>>() -> Function {
                unsafe extern "system" fn hook<H: Hook<$name>>(first: usize, $($field: $type),*) -> $returned {
                    // SAFETY: only a Vulkan program calls this, and it has to keep to valid usage.
                    unsafe { H::run(first, $name { $($field),* }) }
                }
                // SAFETY: all function pointers have one layout, and the caller casts it back to the command's type.
                unsafe { std::mem::transmute(hook::<H> as *const ()) }
            }

            #[inline(always)]
            unsafe fn call(&self, function: Function, first: usize) -> $returned {
                type Typed = unsafe extern "system" fn(usize, $($type),*) -> $returned;
                // SAFETY: `function` is this command, and the registry gives its parameters these types.
                unsafe { std::mem::transmute::<Function, Typed>(function)(first, $(self.$field),*) }
            }
        }
    };
}

macro_rules! stored {
    ($($opcode:literal => $name:ident, $when:ident, $need:literal;)*) => {
        $(impl Stored for $name {
            const OPCODE: u64 = $opcode;
            const WHEN: When = When::$when;
        })*

        /// Any stored command. Its pointers lead into its decoder's [`Arena`].
        #[cfg(feature = "decode")]
        #[derive(Clone, Copy)]
        pub enum Call { $(#[doc = concat!("`vk", stringify!($name), "`.")] $name($name),)* }

        #[cfg(feature = "decode")]
        impl Call {
            /// # Safety
            /// `walker` only fills values in.
            pub(crate) unsafe fn decode<W: Walker>(opcode: u64, walker: &mut W) -> Result<Self, Malformed> {
                match opcode {
                    // SAFETY: `Walk` allows all zeros, and the walker follows no pointer.
                    $($opcode => unsafe {
                        let mut arguments: $name = std::mem::zeroed();
                        walker.needs(Need($need));
                        arguments.walk(walker)?;
                        Ok(Self::$name(arguments))
                    })*
                    _ => Err(Malformed("an unknown command")),
                }
            }

            pub fn name(&self) -> &'static CStr {
                match self { $(Self::$name(_) => $name::names()[0],)* }
            }

            /// Whether it goes in a command buffer, and not to a device.
            pub fn is_recorded(&self) -> bool {
                match self { $(Self::$name(_) => $name::WHEN == When::InRecording,)* }
            }

            /// The draw that the call is, if the command runs the bound shaders.
            pub fn draw(&self) -> Option<Draw> {
                match self { $(Self::$name(arguments) => arguments.draw(),)* }
            }

            /// Makes the call on a device or command buffer.
            ///
            /// # Safety
            /// The call meets Vulkan's valid usage, and its decoder has decoded nothing since.
            pub unsafe fn run(&self, functions: &Functions, first: usize) -> Result<(), vk::Result> {
                // SAFETY: the arguments' pointers still lead into the decoder's arena.
                unsafe { match self { $(Self::$name(arguments) => functions.call(first, arguments).check(),)* } }
            }
        }
    };
}

pub(crate) use {command, stored};
