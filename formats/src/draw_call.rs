//! Every Vulkan command that runs the bound shaders.

use crate::BindPoint;
use serde::{Deserialize, Serialize};

macro_rules! draw_calls {
    ($($call:ident $point:ident $unit:literal,)*) => {
        /// Which command a draw was, by its name without `vkCmd`. Aliases count as the command they stand for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        #[allow(missing_docs)]
        pub enum DrawCall { $($call,)* }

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

// The order is part of the format: add at the end.
draw_calls! {
    Draw Graphics "vertices",
    DrawIndexed Graphics "indices",
    DrawIndirect Graphics "draws",
    DrawIndexedIndirect Graphics "draws",
    DrawIndirectCount Graphics "draws at most",
    DrawIndexedIndirectCount Graphics "draws at most",
    DrawIndirectByteCountEXT Graphics "",
    DrawMultiEXT Graphics "draws",
    DrawMultiIndexedEXT Graphics "draws",
    DrawMeshTasksEXT Graphics "groups",
    DrawMeshTasksIndirectEXT Graphics "draws",
    DrawMeshTasksIndirectCountEXT Graphics "draws at most",
    DrawMeshTasksNV Graphics "groups",
    DrawMeshTasksIndirectNV Graphics "draws",
    DrawMeshTasksIndirectCountNV Graphics "draws at most",
    DrawClusterHUAWEI Graphics "groups",
    DrawClusterIndirectHUAWEI Graphics "",
    DrawIndirect2KHR Graphics "",
    DrawIndexedIndirect2KHR Graphics "",
    DrawIndirectCount2KHR Graphics "",
    DrawIndexedIndirectCount2KHR Graphics "",
    DrawIndirectByteCount2EXT Graphics "",
    DrawMeshTasksIndirect2EXT Graphics "",
    DrawMeshTasksIndirectCount2EXT Graphics "",
    Dispatch Compute "groups",
    DispatchBase Compute "groups",
    DispatchIndirect Compute "",
    DispatchIndirect2KHR Compute "",
    DispatchTileQCOM Compute "",
    DispatchGraphAMDX Other "",
    DispatchGraphIndirectAMDX Other "",
    DispatchGraphIndirectCountAMDX Other "",
    SubpassShadingHUAWEI SubpassShading "",
    TraceRaysKHR RayTracing "rays",
    TraceRaysIndirectKHR RayTracing "",
    TraceRaysIndirect2KHR RayTracing "",
    TraceRaysNV RayTracing "rays",
    ExecuteGeneratedCommandsEXT Other "sequences at most",
    ExecuteGeneratedCommandsNV Other "sequences at most",
}
