//! A command buffer's recording: in memory as it is made, and as a trace stores it.

use crate::codec::Encoder;
use crate::{Command, CommandBufferId, Details, DeviceId, LayoutId, PushHeader, SiteId, limits};
use serde::{Deserialize, Serialize};
use std::mem::swap;
use std::ops::Add;
use std::sync::{Arc, Mutex};

/// The command buffer that a recording was made in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    pub device: DeviceId,
    pub command_buffer: CommandBufferId,
    /// Whether its pool's queue family does graphics.
    pub graphics: bool,
    /// Whether its pool's queue family does compute.
    pub compute: bool,
}

/// What a recording executes, with its secondaries. Sums saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// Every command, and each recording's begin and end.
    pub commands: u64,
    pub pushes: u64,
    pub draws: u64,
}

impl Totals {
    /// A recording of nothing but its begin and end.
    pub const EMPTY_RECORDING: Self = Self { commands: 2, pushes: 0, draws: 0 };

    /// Counts one command.
    pub fn count(&mut self, command: &Command<'_>) {
        self.commands += 1;
        match command {
            Command::Push(_) => self.pushes += 1,
            Command::Draw(_) | Command::ExecuteGenerated { .. } => self.draws += 1,
            _ => {}
        }
    }
}

impl Add for Totals {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self {
            commands: self.commands.saturating_add(other.commands),
            pushes: self.pushes.saturating_add(other.pushes),
            draws: self.draws.saturating_add(other.draws),
        }
    }
}

/// A recording's own commands. Unlike in [`Totals`], each is counted once.
#[derive(Default)]
struct Counts {
    pushes: u64,
    draws: u64,
    others: u64,
}

impl Counts {
    fn add(&mut self, command: &Command<'_>) {
        *match command {
            Command::Push(_) => &mut self.pushes,
            Command::Draw(_) | Command::ExecuteGenerated { .. } => &mut self.draws,
            _ => &mut self.others,
        } += 1;
    }
}

/// A recording being made, or waiting for its first submit to one [`Writer`](crate::Writer).
#[derive(Default)]
pub struct Recording {
    pub(crate) origin: Origin,
    pub(crate) encoder: Encoder,
    counts: Counts,
    pub(crate) secondaries: Vec<Arc<Recording>>,
    /// How many levels of secondaries lie below it.
    depth: usize,
    has_busy_secondary: bool,
    /// Where it was written, by a writer of an even generation and by one of an odd one.
    pub(crate) stored: Mutex<[Option<Stored>; 2]>,
}

#[derive(Clone, Copy)]
pub(crate) struct Stored {
    pub generation: u64,
    pub offset: u64,
    pub totals: Totals,
}

impl Recording {
    pub fn new(origin: Origin) -> Self {
        Self { origin, ..Self::default() }
    }

    /// Makes it empty again, and keeps its memory.
    pub fn restart(&mut self) {
        self.encoder.clear();
        self.counts = Counts::default();
        self.secondaries.clear();
        (self.depth, self.has_busy_secondary) = (0, false);
        self.stored = Mutex::default();
    }

    /// Trades commands with `other`, which is quicker than moving either. Each must be restarted before it gets another.
    pub fn swap_commands(&mut self, other: &mut Self) {
        self.encoder.swap_blocks(&mut other.encoder);
        swap(&mut self.counts, &mut other.counts);
        swap(&mut self.secondaries, &mut other.secondaries);
        swap(&mut self.depth, &mut other.depth);
        swap(&mut self.has_busy_secondary, &mut other.has_busy_secondary);
        swap(&mut self.stored, &mut other.stored);
    }

    /// Adds a command. For a secondary, use [`execute`](Self::execute).
    pub fn record(&mut self, command: &Command<'_>) {
        self.record_with(command, Details::default());
    }

    pub fn record_with(&mut self, command: &Command<'_>, details: Details) {
        self.counts.add(command);
        self.encoder.command(command, details);
    }

    /// The same but quicker, for a draw or a bind. `None` if it is not added.
    #[inline(always)]
    pub fn try_record(&mut self, command: &Command<'_>, details: Details) -> Option<()> {
        self.encoder.repeat(command, details).map(|()| self.counts.add(command))
    }

    /// Prepares for a [`repeat_push`](Self::repeat_push) through another layout, which has to be the next command.
    #[inline(always)]
    pub fn change_layout(&mut self, range_hash: usize, layout: LayoutId) {
        self.encoder.change_layout(range_hash, layout);
    }

    /// Quickly adds a push. It must have the site and the header of the last one with its [`range_hash`](PushHeader::range_hash).
    #[inline(always)]
    pub fn repeat_push(&mut self, range_hash: usize, header: &PushHeader, data: &[u8], site: SiteId) {
        self.counts.pushes += 1;
        self.encoder.repeat_push(range_hash, header, data, site);
    }

    pub(crate) fn own(&self) -> Totals {
        let Counts { pushes, draws, others } = self.counts;
        Totals { commands: pushes + draws + others, pushes, draws }
    }

    /// Whether it or one of its secondaries has a push or a draw.
    pub fn pushes_or_draws(&self) -> bool {
        self.counts.pushes + self.counts.draws > 0 || self.has_busy_secondary
    }

    /// Its packed commands, block by block.
    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        self.encoder.blocks()
    }

    pub fn secondaries(&self) -> &[Arc<Recording>] {
        &self.secondaries
    }

    /// Adds the execution of a secondary.
    pub fn execute(&mut self, mut secondary: Arc<Recording>) {
        // Readers refuse it either way, and a longer chain would overflow the stack when it is written or dropped.
        if secondary.depth > limits::NESTING
            && let Some(deepest) = secondary.secondaries.iter().max_by_key(|inner| inner.depth)
        {
            secondary = Arc::clone(deepest);
        }
        self.depth = self.depth.max(secondary.depth + 1);
        self.has_busy_secondary |= secondary.pushes_or_draws();
        self.record(&Command::Execute { secondary: self.secondaries.len() as u32 });
        self.secondaries.push(secondary);
    }
}

/// Where a block chunk starts in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block(pub u64);

/// The payload of a recording chunk. All that it points to comes before it in the file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredRecording {
    pub origin: Origin,
    /// Its own commands, without its begin, its end or what its secondaries hold.
    pub own: Totals,
    /// Its commands, in order.
    pub blocks: Vec<Block>,
    /// For each execution of a secondary, in order: where its chunk starts, and all that it executes.
    pub secondaries: Vec<(u64, Totals)>,
}

impl StoredRecording {
    /// All that it executes.
    pub fn totals(&self) -> Totals {
        self.secondaries.iter().fold(self.own + Totals::EMPTY_RECORDING, |sum, entry| sum + entry.1)
    }
}
