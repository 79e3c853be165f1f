//! Commands as values: how to call one, and how to intercept one.

use crate::generated::{commands::NAMES, tables::HARMLESS};
use crate::walk::Walk;
use ash::vk;
use std::ffi::CStr;

/// A Vulkan function of any type.
pub type Function = unsafe extern "system" fn();

/// Whether replay has no use for a device command, as with queries, waits and debug names.
pub fn is_harmless(name: &str) -> bool {
    HARMLESS.iter().any(|word| word.strip_suffix('*').map_or(*word == name, |start| name.starts_with(start)))
}

/// What a command returns.
pub trait Returned: Copy {
    /// For a command that the device doesn't have.
    const MISSING: Self;

    /// The error that it stands for, if any.
    fn check(self) -> Result<(), vk::Result> {
        Ok(())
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
}

/// One command's arguments, after the first.
pub trait Arguments: Copy {
    /// What the command returns.
    type Returned: Returned;
    #[doc(hidden)]
    const INDEX: usize;

    /// Its name in each version and extension, the core one first.
    fn names() -> &'static [&'static CStr] {
        NAMES[Self::INDEX]
    }

    /// A function of the command's type, which hands its arguments to `H`.
    fn hook<H: Hook<Self>>() -> Function;

    /// # Safety
    /// `function` is this command, and the call is valid.
    #[doc(hidden)]
    unsafe fn call(&self, function: Function, first: usize) -> Self::Returned;
}

/// What runs in place of a command.
pub trait Hook<A: Arguments> {
    /// `first` is the device, queue or command buffer.
    ///
    /// # Safety
    /// The call is valid.
    unsafe fn run(first: usize, arguments: A) -> A::Returned;
}

/// When a command has to be stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// In its command buffer's recording.
    Recorded,
    /// After the driver has made its objects.
    Makes,
    /// Before the driver sees it, which may then hand a destroyed handle to another thread.
    Acts,
}

/// A command that a trace stores as it was called.
pub trait Stored: Arguments + Walk {
    /// Its number in a trace.
    const OPCODE: u64;
    /// When it is stored.
    const KIND: Kind;
}

/// Is shown each stored command's type, by [`visit_stored`](crate::commands::visit_stored).
pub trait Visitor {
    /// Sees one type.
    fn visit<A: Stored>(&mut self);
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
        // SAFETY: the function was found under one of the command's names.
        self.0[A::INDEX].map_or(A::Returned::MISSING, |function| unsafe { arguments.call(function, first) })
    }
}

macro_rules! command {
    ($name:ident -> $returned:ty, $index:literal, { $($field:ident: $type:ty,)* }) => {
        #[derive(Clone, Copy)]
        pub struct $name { $(pub $field: $type,)* }

        impl Arguments for $name {
            type Returned = $returned;
            const INDEX: usize = $index;

            #[inline]
            fn hook<H: Hook<Self>>() -> Function {
                unsafe extern "system" fn hook<H: Hook<$name>>(first: usize, $($field: $type),*) -> $returned {
                    // SAFETY: the application makes valid calls.
                    unsafe { H::run(first, $name { $($field),* }) }
                }
                // SAFETY: the caller casts it back to the command's type.
                unsafe { std::mem::transmute(hook::<H> as *const ()) }
            }

            #[inline(always)]
            unsafe fn call(&self, function: Function, first: usize) -> $returned {
                type Typed = unsafe extern "system" fn(usize, $($type),*) -> $returned;
                // SAFETY: by this function's contract.
                unsafe { std::mem::transmute::<Function, Typed>(function)(first, $(self.$field),*) }
            }
        }
    };
}

macro_rules! stored {
    ($($opcode:literal => $name:ident, $kind:ident, $need:literal;)*) => {
        $(impl Stored for $name {
            const OPCODE: u64 = $opcode;
            const KIND: Kind = Kind::$kind;
        })*

        /// Shows `visitor` each command that is stored as it was called.
        pub fn visit_stored(visitor: &mut impl Visitor) {
            $(visitor.visit::<$name>();)*
        }

        /// Any stored command. Its pointers lead into its decoder's memory.
        #[cfg(feature = "decode")]
        #[derive(Clone, Copy)]
        pub enum Call { $($name($name),)* }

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

            /// The command's name.
            pub fn name(&self) -> &'static CStr {
                match self { $(Self::$name(_) => $name::names()[0],)* }
            }

            /// Whether it goes in a command buffer, and not to a device.
            pub fn is_recorded(&self) -> bool {
                match self { $(Self::$name(_) => $name::KIND == Kind::Recorded,)* }
            }

            /// Makes the call on a device or command buffer.
            ///
            /// # Safety
            /// The call is valid, and its decoder has decoded nothing since.
            pub unsafe fn run(&self, functions: &Functions, first: usize) -> Result<(), vk::Result> {
                // SAFETY: by this function's contract.
                unsafe { match self { $(Self::$name(arguments) => functions.call(first, arguments).check(),)* } }
            }
        }
    };
}

pub(crate) use {command, stored};
