//! Every Vulkan command that runs the bound shaders. The list comes from `capture-layer/commands.txt`.

use crate::BindPoint;
use serde::{Deserialize, Serialize};

macro_rules! draw_calls {
    ($($call:ident $point:ident $unit:literal,)*) => {
        /// Which command a draw was, by its name without `vkCmd`. Aliases count as the command they stand for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum DrawCall { $(#[doc = concat!("`vkCmd", stringify!($call), "`.")] $call,)* }

        impl DrawCall {
            /// Every call, in the order of their numbers in a trace.
            pub const ALL: &[Self] = &[$(Self::$call,)*];

            /// The command's name in the specification.
            pub fn name(self) -> &'static str {
                match self { $(Self::$call => concat!("vkCmd", stringify!($call)),)* }
            }

            /// Where its shaders are bound. For generated commands, their layout says so instead.
            #[inline]
            pub fn bind_point(self) -> BindPoint {
                match self { $(Self::$call => BindPoint::$point,)* }
            }

            /// What [`Draw::count`](crate::Draw::count) counts. Empty when only the GPU knows.
            pub fn unit(self) -> &'static str {
                match self { $(Self::$call => $unit,)* }
            }
        }
    };
}

#[rustfmt::skip]
mod generated;

pub use generated::DrawCall;
