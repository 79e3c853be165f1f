//! One pass over a trace, in slices. It goes on when the trace grows.

use pcreplay_analysis::{Step, Trace, Walker};
use pcreplay_formats::Result;
use std::time::Instant;

#[derive(Default)]
pub struct Sweep {
    /// With the end of the trace that it was made for.
    walk: Option<(Walker, u64)>,
    reached: u64,
    pub has_met_damage: bool,
}

impl Sweep {
    pub fn starting_at(command: u64) -> Self {
        Self { reached: command, ..Self::default() }
    }

    /// Every command before this has been seen.
    pub fn reached(&self) -> u64 {
        self.reached
    }

    pub fn walker(&self) -> Option<&Walker> {
        self.walk.as_ref().map(|walk| &walk.0)
    }

    /// Goes on until `deadline`, and no further than the command before `limit`.
    pub fn advance(
        &mut self,
        trace: &Trace,
        limit: u64,
        deadline: Instant,
        mut each: impl FnMut(&Step<'_>),
    ) -> Result<()> {
        const STEPS_BETWEEN_LOOKS_AT_THE_CLOCK: usize = 1 << 10;
        // An error ends the pass, so that it is reported once.
        let from = std::mem::replace(&mut self.reached, limit);
        let (mut walker, end) = match self.walk.take() {
            Some(walk) => walk,
            None => (trace.walk_from(from)?, trace.commands()),
        };
        loop {
            for _ in 0..STEPS_BETWEEN_LOOKS_AT_THE_CLOCK {
                let Some(step) = walker.step()?.filter(|step| step.number < limit) else {
                    self.reached = end.min(limit);
                    self.has_met_damage |= walker.damage().next().is_some();
                    return Ok(());
                };
                each(&step);
            }
            if Instant::now() >= deadline {
                (self.reached, self.walk) = (walker.next_number(), Some((walker, end)));
                return Ok(());
            }
        }
    }
}
