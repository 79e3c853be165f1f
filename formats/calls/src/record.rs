//! What call and resource chunks hold. Field and variant order is part of the format.

use pcreplay_formats::LayoutId;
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
#[allow(missing_docs)]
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
        family: u32,
    },
    FreeCommandBuffer(Id),
    /// The light trace's id for a pipeline layout.
    Layout {
        layout: Id,
        light: LayoutId,
    },
    Allocate {
        memory: Id,
        size: u64,
        host_visible: bool,
    },
    Free(Id),
    Bind(Binding),
    /// The program learnt a buffer's device address.
    Address {
        buffer: Id,
        address: u64,
    },
    /// Bytes of mapped memory changed.
    Write {
        memory: Id,
        offset: u64,
        #[serde(borrow)]
        bytes: Bytes<'a>,
    },
    WriteImage(ImageWrite, #[serde(borrow)] Bytes<'a>),
    /// A timeline semaphore was made with this value, or the host signalled it.
    Signal {
        semaphore: Id,
        value: u64,
    },
    DestroySemaphore(Id),
    Submit(Submit),
    Present {
        frame: u64,
        image: Id,
    },
    /// The program used a command or structure that replay can't repeat.
    Unreplayable(&'a str),
}

/// What a device was made with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct DeviceSetup {
    /// The `x` of the Vulkan 1.x that the program could use.
    pub minor: u32,
    pub extensions: Vec<String>,
    pub features: Vec<String>,
}

/// Where a buffer or image lies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Binding {
    pub resource: Id,
    /// 0 for a swapchain's image.
    pub memory: Id,
    pub offset: u64,
    /// For an image with linear tiling.
    pub rows: Option<Rows>,
}

/// Where the rows of a linear image's first level and layer are, from the start of the image.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Rows {
    pub offset: u64,
    pub pitch: u64,
}

/// One region of a copy from the host to an image.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct ImageWrite {
    pub image: Id,
    pub layout: i32,
    pub aspect: u32,
    pub level: u32,
    pub first_layer: u32,
    pub layers: u32,
    pub offset: [i32; 3],
    pub extent: [u32; 3],
    /// The row length and image height of the bytes, in texels.
    pub pitch: [u32; 2],
}

/// One `vkQueueSubmit` or `vkQueueSubmit2`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Submit {
    /// The number that the light trace gives it.
    pub number: u64,
    /// Its frame.
    pub frame: u64,
    /// Whether it ends that frame, as on a device with no swapchain.
    pub ends_frame: bool,
    /// Its queue, as the light trace numbers it.
    pub queue: u32,
    /// Its batches.
    pub batches: Vec<Batch>,
}

/// Command buffers, between timeline semaphores and their values. Other semaphores only restate the order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Batch {
    pub waits: Vec<(Id, u64)>,
    pub buffers: Vec<Id>,
    pub signals: Vec<(Id, u64)>,
}
