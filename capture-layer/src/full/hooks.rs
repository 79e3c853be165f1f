//! Which function stands for each device command in a full capture.

use super::recordings::{self, Recorder};
use super::{State, unsupported};
use crate::device::Device;
use crate::guard::guarded;
use crate::raw;
use pcreplay_calls::commands::{self as vk, visit_stored};
use pcreplay_calls::{Arguments, Function, Hook, Kind, Returned, Stored, Visitor, is_harmless};
use std::collections::HashMap;
use std::ffi::CStr;
use std::sync::{Arc, LazyLock};

/// The hook for a command, in front of `below`. `None` in a light capture, or if it needs none.
pub fn find(device: &Device, name: &CStr, below: Function) -> Option<Function> {
    let state = device.full.as_deref()?;
    let hook = HOOKS.0.get(name).copied();
    hook.or_else(|| {
        name.to_str()
            .ok()
            .filter(|name| !is_harmless(name))
            .and_then(|name| unsupported::find(state, name, below))
    })
}

/// A call that is being watched.
pub struct Watched<'a> {
    pub device: &'a Arc<Device>,
    pub state: &'a State,
    /// The device, queue or command buffer.
    pub first: u64,
}

/// A command that takes more than storing as it is. Both methods may assume that the call is valid.
pub trait Watch: Arguments {
    unsafe fn before(&self, _call: &Watched<'_>) {}

    /// Runs only if the call succeeded.
    unsafe fn after(&self, _call: &Watched<'_>, _returned: Self::Returned) {}
}

/// A recorded command that is stored as another, or with other arguments.
pub trait Rewrite: Arguments {
    /// May assume that the call is valid.
    unsafe fn record(&self, recorder: &mut Recorder);
}

/// Implements [`Watch`]. Each body is unsafe code, which relies on the application's call being valid.
macro_rules! watch {
    ($($command:ident: $($when:ident |$arguments:ident, $call:ident $(, $returned:ident)?| $body:expr),+;)*) => {$(
        impl $crate::full::hooks::Watch for pcreplay_calls::commands::$command {$(
            #[allow(unused_unsafe, unused_variables)]
            unsafe fn $when(&self, $call: &$crate::full::hooks::Watched<'_> $(, $returned: Self::Returned)?) {
                let $arguments = self;
                // SAFETY: the application's handles and pointers are valid for the call.
                unsafe { $body };
            }
        )+}
    )*};
}

pub(super) use watch;

struct Plain;
struct Watching;
struct Rewriting;

impl<A: Stored> Hook<A> for Plain {
    #[inline(always)]
    unsafe fn run(first: usize, arguments: A) -> A::Returned {
        // SAFETY: the call is valid, and objects are stored once they have been made.
        unsafe {
            let store = |call: &Watched<'_>| call.state.store(arguments);
            match A::KIND {
                Kind::Recorded => recorded(first, &arguments, |recorder| recorder.store(arguments)),
                Kind::Makes => around(first, &arguments, |_| {}, |call, _| store(call)),
                Kind::Acts => around(first, &arguments, store, |_, _| {}),
            }
        }
    }
}

impl<A: Watch> Hook<A> for Watching {
    unsafe fn run(first: usize, arguments: A) -> A::Returned {
        // SAFETY: the call is valid.
        unsafe {
            around(first, &arguments, |call| arguments.before(call), |call, it| arguments.after(call, it))
        }
    }
}

impl<A: Rewrite> Hook<A> for Rewriting {
    unsafe fn run(first: usize, arguments: A) -> A::Returned {
        // SAFETY: the call is valid.
        unsafe { recorded(first, &arguments, |recorder| arguments.record(recorder)) }
    }
}

/// # Safety
/// The call is valid.
#[inline(always)]
unsafe fn recorded<A: Arguments>(
    first: usize,
    arguments: &A,
    work: impl FnOnce(&mut Recorder),
) -> A::Returned {
    // SAFETY: the application keeps to one thread with a command buffer.
    unsafe {
        let Some(recorder) = recordings::of(first as u64) else {
            return around(first, arguments, |_| {}, |_, _| {});
        };
        if recorder.device.is_recorded() {
            guarded(|| work(recorder));
        }
        recorder
            .device
            .full
            .as_deref()
            .map_or(A::Returned::MISSING, |state| state.below.call(first, arguments))
    }
}

/// # Safety
/// The call is valid.
#[inline(never)]
unsafe fn around<A: Arguments>(
    first: usize,
    arguments: &A,
    before: impl FnOnce(&Watched<'_>),
    after: impl FnOnce(&Watched<'_>, A::Returned),
) -> A::Returned {
    // SAFETY: the loader has just dispatched on the same handle.
    let Some(device) = &(unsafe { Device::of(raw::Plain(first as u64)) }) else {
        return A::Returned::MISSING;
    };
    let Some(state) = device.full.as_deref() else { return A::Returned::MISSING };
    let call = Watched { device, state, first: first as u64 };
    if device.is_recorded() {
        guarded(|| before(&call));
    }
    // SAFETY: the caller's arguments go on unchanged.
    let returned = unsafe { state.below.call(first, arguments) };
    if device.is_recorded() && returned.check().is_ok() {
        guarded(|| after(&call, returned));
    }
    returned
}

struct Hooks(HashMap<&'static CStr, Function>);

impl Hooks {
    fn add<A: Arguments, H: Hook<A>>(&mut self) {
        self.add_names(A::names(), A::hook::<H>());
    }

    #[inline(never)]
    fn add_names(&mut self, names: &[&'static CStr], hook: Function) {
        self.0.extend(names.iter().map(|&name| (name, hook)));
    }
}

impl Visitor for Hooks {
    fn visit<A: Stored>(&mut self) {
        self.add::<A, Plain>();
    }
}

static HOOKS: LazyLock<Hooks> = LazyLock::new(|| {
    let mut hooks = Hooks(HashMap::new());
    visit_stored(&mut hooks);
    macro_rules! add {
        ($hook:ident: $($command:ident)*) => { $(hooks.add::<vk::$command, $hook>();)* };
    }
    add!(Rewriting:
        BeginCommandBuffer CmdDrawMultiEXT CmdDrawMultiIndexedEXT CmdPushDescriptorSetWithTemplateKHR
        CmdPushDescriptorSetWithTemplate2KHR CmdBindDescriptorSets2KHR CmdPushDescriptorSet2KHR
    );
    add!(Watching:
        CreateCommandPool DestroyCommandPool AllocateCommandBuffers FreeCommandBuffers EndCommandBuffer
        QueueSubmit QueueSubmit2 CreateSemaphore DestroySemaphore SignalSemaphore
        WaitForFences GetFenceStatus QueueWaitIdle DeviceWaitIdle WaitSemaphores GetSemaphoreCounterValue
        CreateSwapchainKHR GetSwapchainImagesKHR DestroySwapchainKHR QueuePresentKHR CreateImage DestroyImage
        CopyMemoryToImageEXT BindImageMemory BindImageMemory2
        AllocateMemory FreeMemory MapMemory MapMemory2KHR UnmapMemory UnmapMemory2KHR FlushMappedMemoryRanges
        CreateBuffer DestroyBuffer BindBufferMemory BindBufferMemory2 GetBufferDeviceAddress
        AllocateDescriptorSets FreeDescriptorSets ResetDescriptorPool DestroyDescriptorPool
        CreateDescriptorUpdateTemplate DestroyDescriptorUpdateTemplate UpdateDescriptorSetWithTemplate
        CreatePipelineLayout CreateRenderPass CreateRenderPass2 DestroyRenderPass CreateGraphicsPipelines
    );
    hooks
});
