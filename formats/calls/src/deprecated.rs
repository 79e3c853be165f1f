//! Names of the first release, which stay so that programs written against it still build.
#![allow(deprecated)]

use crate::{Stored, When};

#[deprecated = "use `ValueKind`"]
pub use crate::ValueKind as Class;

/// When a command has to be stored.
#[deprecated = "use `When`"]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// [`When::InRecording`].
    Recorded,
    /// [`When::AfterCall`].
    Makes,
    /// [`When::BeforeCall`].
    Acts,
}

impl Kind {
    pub(crate) const fn of(when: When) -> Self {
        [Self::Recorded, Self::Makes, Self::Acts][when as usize]
    }
}

/// Is shown each stored command's type, by [`visit_stored`](crate::commands::visit_stored).
#[deprecated = "name the commands that you need"]
pub trait Visitor {
    /// Sees one type.
    fn visit<A: Stored>(&mut self);
}

#[cfg(feature = "decode")]
impl crate::Decoder {
    /// Takes one call from the front of `input`. It refuses the commands that were added after the first release.
    #[deprecated = "use `next_call`"]
    pub fn decode(
        &mut self,
        input: &mut &[u8],
        host: &mut dyn crate::Host,
    ) -> Result<crate::commands::Call, crate::Malformed> {
        crate::commands::Call::of(self.next_call(input, host)?.0)
            .ok_or(crate::Malformed("an unknown command"))
    }

    /// The objects that the last call creates: kind, id, and the handle, which is null until the call has run.
    #[deprecated = "use `Arena::created`"]
    pub fn made(&self) -> impl Iterator<Item = (ash::vk::ObjectType, crate::Id, u64)> {
        self.arena.created().map(|object| (object.kind, object.id, object.handle))
    }

    /// The objects that the last call destroys.
    #[deprecated = "use `Arena::destroyed`"]
    pub fn destroyed(&self) -> &[crate::Id] {
        self.arena.destroyed()
    }
}

/// The first release's `Call` is exhaustive, so it keeps the commands that it had then.
macro_rules! released {
    ($($name:ident)*) => {
        /// Shows `visitor` each command that the first release stored as it was called.
        #[deprecated = "name the commands that you need"]
        #[allow(deprecated)]
        pub fn visit_stored(visitor: &mut impl Visitor) {
            $(visitor.visit::<$name>();)*
        }

        /// Any command that the first release stored.
        #[cfg(feature = "decode")]
        #[deprecated = "use `pcreplay_calls::Call`"]
        #[derive(Clone, Copy)]
        pub enum Call { $(#[doc = concat!("`vk", stringify!($name), "`.")] $name($name),)* }

        #[cfg(feature = "decode")]
        #[allow(deprecated)]
        impl Call {
            pub(crate) fn of(call: crate::Call) -> Option<Self> {
                match call { $(crate::Call::$name(arguments) => Some(Self::$name(arguments)),)* _ => None }
            }

            fn current(&self) -> crate::Call {
                match *self { $(Self::$name(arguments) => crate::Call::$name(arguments),)* }
            }

            /// The command's name.
            pub fn name(&self) -> &'static CStr { self.current().name() }

            /// Whether it goes in a command buffer, and not to a device.
            pub fn is_recorded(&self) -> bool { self.current().is_recorded() }

            /// Makes the call on a device or command buffer.
            ///
            /// # Safety
            /// The call meets Vulkan's valid usage, and its decoder has decoded nothing since.
            pub unsafe fn run(&self, functions: &Functions, first: usize) -> Result<(), vk::Result> {
                // SAFETY: it is the same call with the same pointers.
                unsafe { self.current().run(functions, first) }
            }
        }
    };
}

pub(crate) use released;
