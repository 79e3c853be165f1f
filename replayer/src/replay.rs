//! The replay's loop: one walk records batches ahead, and another follows with what came back.

use crate::batch::{Batch, Slot};
use crate::device::Device;
use crate::pages::Targets;
use crate::probes::{Probes, Style};
use crate::window_pass::WindowPass;
use crate::{Delivery, Error, Gpu, Vulkan};
use pcreplay_analysis::{Step, Trace, Walker};
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

#[derive(Clone, Debug)]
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
    let device = Device::open(vulkan, gpu, catalog)?;
    let targets = Targets::new(&device)?;
    let mut probes = Probes::new(&device, targets, catalog);
    let mut ahead = trace.walk_from(options.commands.start).map_err(Error::from)?;
    let mut behind = ahead.clone();
    let (mut next, end) = (options.commands.start, options.commands.end.min(trace.commands()));
    let (mut in_flight, mut spare) = (VecDeque::<Batch<'_>>::new(), None);
    while next < end || !in_flight.is_empty() {
        // The device runs one batch while the next is recorded and the last is read.
        if next < end && in_flight.len() < 3 {
            let mut batch = spare.take().map_or_else(|| Batch::new(&device, targets), Ok)?;
            let recorded = record(&mut probes, &mut batch, &mut ahead, end);
            next = batch.end;
            in_flight.push_back(batch);
            // A submit that finds the device lost is rarely the one that lost it.
            if let Err(Error::Lost { .. }) = recorded {
                in_flight.iter().try_for_each(|batch| batch.wait(options.patience))?;
            }
            recorded?;
        } else if let Some(mut batch) = in_flight.pop_front() {
            batch.wait(options.patience)?;
            read(&batch, &mut behind, &mut each)?;
            // SAFETY: it has just been waited for.
            unsafe { batch.reset() }?;
            spare = Some(batch);
        }
    }
    Ok(())
}

/// Fills and submits a batch, once for each window that its layouts need.
fn record<'a>(
    probes: &mut Probes<'a>,
    batch: &mut Batch<'a>,
    walker: &mut Walker,
    end: u64,
) -> Result<(), Error> {
    let start = walker.clone();
    let mut first = WindowPass::new(probes, batch);
    let (stop, windows) = (first.run(walker, end)?, first.windows);
    for _ in 1..windows {
        WindowPass::new(probes, batch).run(&mut start.clone(), stop)?;
    }
    batch.end = stop;
    batch.close()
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
        (delivery.skipped, delivery.windowed, delivery.as_constants) = (None, false, false);
        for slot in batch.slots.iter().filter_map(|slots| slots.get(index)) {
            match slot {
                Slot::Ran { reading, page, first_word } => {
                    // SAFETY: `probe` has waited for the batch.
                    let words = unsafe {
                        &batch.words(*page, reading.style != Style::Points)[*first_word as usize..]
                    };
                    for (&place, &word) in reading.places.iter().zip(words) {
                        delivery.observed[place as usize] = Some(word);
                    }
                    delivery.windowed = reading.windows > 1;
                    delivery.as_constants = reading.as_constants;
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
