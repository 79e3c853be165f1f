//! The replay's loop: one walk records batches ahead, and another follows with what came back.

use crate::batch::{Batch, Slot};
use crate::device::Device;
use crate::pages::Targets;
use crate::probes::{Probes, Style};
use crate::recorder::Recorder;
use crate::{Delivery, Error, Gpu, Vulkan};
use pcreplay_analysis::{Step, Trace, Walker};
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// One batch runs while the next is recorded and the last is read.
const IN_FLIGHT: usize = 3;

/// What to replay, and how.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The commands to run. They start and end between submits.
    pub commands: Range<u64>,
    /// How long a submit may take before the device counts as hung. Long submits get more.
    pub patience: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { commands: 0..u64::MAX, patience: Duration::from_secs(60) }
    }
}

/// Replays `trace` on `gpu`, and gives `each` every step in order, with the delivery if it is a draw.
///
/// After [`Error::Hang`] the device is still busy, so `vulkan` must be forgotten and not dropped.
pub fn probe<E: From<Error>>(
    vulkan: &Vulkan,
    gpu: &Gpu,
    trace: &Trace,
    options: &Options,
    mut each: impl FnMut(&Step<'_>, Option<&Delivery>) -> Result<(), E>,
) -> Result<(), E> {
    let catalog = trace.catalog();
    let device = Device::open(
        vulkan,
        gpu,
        catalog.stages(),
        catalog.devices().iter().any(|device| device.maintenance4),
    )?;
    let targets = Targets::new(&device)?;
    let mut probes = Probes::new(&device, targets, catalog);
    let mut ahead = trace.walk_from(options.commands.start).map_err(Error::from)?;
    let mut behind = ahead.clone();
    let (mut flying, mut next, end) =
        (VecDeque::<Batch<'_>>::new(), options.commands.start, options.commands.end.min(trace.commands()));
    let mut spare = None;
    while next < end || !flying.is_empty() {
        if next < end && flying.len() < IN_FLIGHT {
            let mut batch = spare.take().map_or_else(|| Batch::new(&device, targets), Ok)?;
            let start = ahead.clone();
            let mut record = || {
                let mut first = Recorder::new(&device, targets.pass, &mut probes, &mut batch);
                let (stop, windows) = (first.run(&mut ahead, end)?, first.windows);
                for _ in 1..windows {
                    Recorder::new(&device, targets.pass, &mut probes, &mut batch)
                        .run(&mut start.clone(), stop)?;
                }
                (next, batch.end) = (stop, stop);
                batch.close()
            };
            let recorded = record();
            flying.push_back(batch);
            // A submit that finds the device lost is rarely the one that lost it.
            if let Err(lost @ Error::Lost { .. }) = recorded {
                return Err(flying
                    .iter()
                    .try_for_each(|batch| batch.wait(options.patience))
                    .err()
                    .unwrap_or(lost)
                    .into());
            }
            recorded?;
        } else if let Some(mut batch) = flying.pop_front() {
            batch.wait(options.patience)?;
            read(&batch, &mut behind, &mut each)?;
            // SAFETY: it has just been waited for.
            unsafe { batch.reset() }?;
            spare = Some(batch);
        }
    }
    Ok(())
}

/// Walks through a batch that has been waited for.
fn read<E: From<Error>>(
    batch: &Batch<'_>,
    walker: &mut Walker,
    each: &mut impl FnMut(&Step<'_>, Option<&Delivery>) -> Result<(), E>,
) -> Result<(), E> {
    let (mut delivery, mut index) = (Delivery::default(), 0);
    while walker.next_number() < batch.end
        && let Some(step) = walker.step().map_err(Error::from)?
    {
        let Some(draw) = step.draw() else {
            each(&step, None)?;
            continue;
        };
        delivery.observed.clear();
        delivery.observed.resize(draw.stages().iter().map(|uses| uses.words.len()).sum(), None);
        (delivery.skipped, delivery.windowed) = (None, false);
        for slot in batch.slots.iter().filter_map(|slots| slots.get(index)) {
            match slot {
                Slot::Ran { reading, page, first_word } => {
                    // SAFETY: by this function's contract.
                    let words = unsafe {
                        &batch.words(*page, reading.style != Style::Points)[*first_word as usize..]
                    };
                    reading
                        .places
                        .iter()
                        .zip(words)
                        .for_each(|(&place, &word)| delivery.observed[place as usize] = Some(word));
                    delivery.windowed = reading.windows > 1;
                }
                Slot::Skipped(skip) => delivery.skipped = Some(*skip),
                Slot::Elsewhere => {}
            }
        }
        index += 1;
        each(&step, Some(&delivery))?;
    }
    Ok(())
}
