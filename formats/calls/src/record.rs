//! What call and resource chunks hold. Field and variant order is part of the format.

use crate::{BufferProperties, HeapProperties};
use pcreplay_formats::{CodeId, LayoutId, Object, SpecializationInfo, Stage};
use serde::{Deserialize, Serialize};

/// An object's number. All kinds share one count, from 1, and 0 stands for none.
pub type Id = u64;

/// Bytes that are stored as they are.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Bytes<'a>(pub &'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

/// One step of a device's life. Add variants at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record<'a> {
    CreateDevice(DeviceSetup),
    DestroyDevice,
    /// One encoded command that goes to the device.
    Call(#[serde(borrow)] Bytes<'a>),
    /// The next piece of a recording's encoded commands, which don't include its pushes.
    Commands(#[serde(borrow)] Bytes<'a>),
    /// The next block of that recording as a light trace packs it, for the pushes.
    Block(#[serde(borrow)] Bytes<'a>),
    /// The pieces and blocks since the last of these are now the command buffer's recording.
    Recorded {
        buffer: Id,
        /// Its pool's queue family.
        family: u32,
    },
    FreeCommandBuffer(Id),
    /// The light trace's id for a pipeline layout.
    Layout {
        /// The id that calls use.
        layout: Id,
        /// The id that pushes use.
        light: LayoutId,
    },
    Allocate {
        memory: Id,
        /// Its size in bytes.
        size: u64,
        /// Whether the host can write to it.
        host_visible: bool,
    },
    Free(Id),
    /// A buffer or an image got its memory.
    Bind(Binding),
    /// The program learnt a buffer's device address.
    Address {
        buffer: Id,
        address: u64,
    },
    /// Bytes of mapped memory changed.
    Write {
        memory: Id,
        /// Where in it the bytes start.
        offset: u64,
        #[serde(borrow)]
        bytes: Bytes<'a>,
    },
    /// The host copied these bytes to an image.
    WriteImage(ImageWrite, #[serde(borrow)] Bytes<'a>),
    /// A timeline semaphore was made with this value, or the host signalled it.
    Signal {
        semaphore: Id,
        value: u64,
    },
    DestroySemaphore(Id),
    Submit(Submit),
    Present {
        /// The frame that this ends.
        frame: u64,
        image: Id,
    },
    /// The program used a command or structure that replay can't repeat.
    Unreplayable(&'a str),
    Heaps(HeapProperties),
    DescriptorBuffers(BufferProperties),
    /// Where a set layout's bindings lie in a descriptor buffer.
    SetLayout {
        /// The layout, which has just been created.
        layout: Id,
        size: u64,
        /// Each binding's number and offset.
        offsets: Vec<(u32, u64)>,
    },
    /// A shader module: one of the program's, or one that stands in for an identifier in the calls that follow.
    Module {
        module: Id,
        /// Its SPIR-V, which is in a chunk of its own.
        code: CodeId,
    },
    /// The light trace's id for a pipeline or shader object.
    LightId {
        id: Id,
        light: Object,
    },
    /// An edit gives one shader of a pipeline or shader object these constants, in place of those in its call.
    Specialize {
        id: Id,
        stage: Stage,
        info: SpecializationInfo,
    },
    /// An edit has changed the pushes of the next submit.
    Edited,
}

impl Record<'_> {
    /// Whether it belongs in a resource chunk, and not in one of calls.
    pub fn is_resource(&self) -> bool {
        matches!(self, Self::Write { .. } | Self::WriteImage(..))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceSetup {
    /// The `x` of the Vulkan 1.x that the program could use.
    pub minor: u32,
    pub extensions: Vec<String>,
    pub features: Vec<String>,
}

/// Where a buffer or image lies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Binding {
    pub resource: Id,
    /// 0 for a swapchain's image.
    pub memory: Id,
    /// Where in the memory it starts.
    pub offset: u64,
    /// For an image with linear tiling.
    pub rows: Option<Rows>,
}

/// Where the rows of a linear image's first level and layer are, from the start of the image.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    /// Where the first row starts.
    pub offset: u64,
    /// How far apart the rows are, in bytes.
    pub pitch: u64,
}

/// One region of a copy from the host to an image.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ImageWrite {
    pub image: Id,
    pub layout: i32,
    /// The `VkImageAspectFlags` that are written.
    pub aspect: u32,
    pub level: u32,
    pub first_layer: u32,
    pub layers: u32,
    /// The first texel.
    pub offset: [i32; 3],
    /// The size in texels.
    pub extent: [u32; 3],
    /// The row length and image height of the bytes, in texels.
    pub pitch: [u32; 2],
}

/// One `vkQueueSubmit` or `vkQueueSubmit2`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Submit {
    /// The number that the light trace gives it.
    pub number: u64,
    pub frame: u64,
    /// Whether it ends that frame, as on a device with no swapchain.
    pub ends_frame: bool,
    /// Its queue, as the light trace numbers it.
    pub queue: u32,
    pub batches: Vec<Batch>,
}

/// Command buffers, between timeline semaphores and their values. Other semaphores only restate the order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    /// The semaphores and values that it waits for.
    pub waits: Vec<(Id, u64)>,
    pub buffers: Vec<Id>,
    /// The semaphores and values that it signals.
    pub signals: Vec<(Id, u64)>,
}
