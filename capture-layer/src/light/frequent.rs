//! The commands that a game records thousands of times a frame, mostly from the same place as the time before.

use crate::stack::Here;
use crate::state::CommandBuffer;
use crate::trace::Caller;
use pcreplay_formats::{Command, Details};

/// A call of such a command.
pub trait Frequent: Sized {
    /// Takes the call if it is like the last of its kind, and returns what is left to do once the driver has had it.
    ///
    /// It should call no function. The hook can then leave the program's arguments in the registers that they came in.
    /// The result is no `FnOnce`, because the compiler calls one of those through a function that it doesn't inline.
    fn repeat(
        self,
        buffer: &mut CommandBuffer,
        here: Here<'_>,
    ) -> Option<impl Fn(&mut CommandBuffer) + use<Self>>;

    /// Records any call.
    fn record(self, buffer: &mut CommandBuffer, here: Here<'_>);
}

/// `None` is a call that leaves nothing to record.
impl<T: Frequent> Frequent for Option<T> {
    #[inline(always)]
    fn repeat(
        self,
        buffer: &mut CommandBuffer,
        here: Here<'_>,
    ) -> Option<impl Fn(&mut CommandBuffer) + use<T>> {
        self?.repeat(buffer, here)
    }

    #[inline(always)]
    fn record(self, buffer: &mut CommandBuffer, here: Here<'_>) {
        if let Some(call) = self {
            call.record(buffer, here);
        }
    }
}

/// A draw or a bind.
#[derive(Clone, Copy)]
pub struct Plain {
    pub caller: Caller,
    pub command: Command<'static>,
    pub instances: u32,
}

impl Frequent for Plain {
    #[inline(always)]
    fn repeat(
        self,
        buffer: &mut CommandBuffer,
        here: Here<'_>,
    ) -> Option<impl Fn(&mut CommandBuffer) + use<>> {
        let site = buffer.last_calls[self.caller as usize].of_call(here)?;
        buffer.recording.try_record(&self.command, Details::new(site, self.instances))?;
        Some(|_: &mut CommandBuffer| {})
    }

    #[inline(always)]
    fn record(self, buffer: &mut CommandBuffer, here: Here<'_>) {
        let site = buffer.sites.search(self.caller, &mut buffer.last_calls[self.caller as usize], here);
        buffer.record_inline(self.command, Details::new(site, self.instances));
    }
}

/// Records a call from a step that has more to do.
#[inline(always)]
pub fn record(buffer: &mut CommandBuffer, call: Plain) {
    Here::with(|here| {
        if call.repeat(buffer, here).is_none() {
            call.record(buffer, here);
        }
    });
}
