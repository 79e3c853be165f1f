//! The replay's loop: one walk records batches ahead, and another follows with what came back.

use crate::batch::{Batch, Slot};
use crate::device::Device;
use crate::pace::Pace;
use crate::pages::Targets;
use crate::probes::{Probes, Style};
use crate::recorder::Recorder;
use crate::{Delivery, Error, Gpu, Vulkan};
use pcreplay_analysis::{Catalog, Step, Trace, Walker};
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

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
    let (catalog, pace) = (trace.catalog(), Pace::of(gpu, trace, &options.commands));
    let maintenance4 = catalog.devices().iter().any(|device| device.maintenance4);
    let open = |_| Device::open(vulkan, gpu, catalog.stages(), maintenance4);
    let devices = (0..pace.devices).map(open).collect::<Result<Vec<_>, _>>()?;
    let mut lanes = devices.iter().map(|device| Lane::new(device, catalog)).collect::<Result<Vec<_>, _>>()?;
    let mut ahead = trace.walk_from(options.commands.start).map_err(Error::from)?;
    let mut behind = ahead.clone();
    let (mut next, end) = (options.commands.start, options.commands.end.min(trace.commands()));
    let (mut flying, mut turn) = (VecDeque::<(usize, Batch<'_>)>::new(), 0);
    while next < end || !flying.is_empty() {
        // Each device runs a batch while the next is recorded and the last is read.
        if next < end && flying.len() < lanes.len() + 2 {
            let mut batch = lanes[turn].batch()?;
            let recorded = lanes[turn].record(&mut batch, &mut ahead, end, pace);
            next = batch.end;
            flying.push_back((turn, batch));
            turn = (turn + 1) % lanes.len();
            // A submit that finds the device lost is rarely the one that lost it.
            if let Err(Error::Lost { .. }) = recorded {
                flying.iter().try_for_each(|(_, batch)| batch.wait(options.patience))?;
            }
            recorded?;
        } else if let Some((lane, mut batch)) = flying.pop_front() {
            batch.wait(options.patience)?;
            read(&batch, &mut behind, &mut each)?;
            // SAFETY: it has just been waited for.
            unsafe { batch.reset() }?;
            lanes[lane].spare.push(batch);
        }
    }
    Ok(())
}

/// One logical device, and what is made on it.
struct Lane<'a> {
    device: &'a Device<'a>,
    targets: Targets,
    probes: Probes<'a>,
    spare: Vec<Batch<'a>>,
}

impl<'a> Lane<'a> {
    fn new(device: &'a Device<'a>, catalog: &'a Catalog) -> Result<Self, Error> {
        let targets = Targets::new(device)?;
        Ok(Self { device, targets, probes: Probes::new(device, targets, catalog), spare: Vec::new() })
    }

    fn batch(&mut self) -> Result<Batch<'a>, Error> {
        self.spare.pop().map_or_else(|| Batch::new(self.device, self.targets), Ok)
    }

    /// Fills and submits a batch, once for each window that its layouts need.
    fn record(
        &mut self,
        batch: &mut Batch<'a>,
        walker: &mut Walker,
        end: u64,
        pace: Pace,
    ) -> Result<(), Error> {
        let (start, pass) = (walker.clone(), self.targets.pass);
        let mut first = Recorder::new(self.device, pass, pace, &mut self.probes, batch);
        let (stop, windows) = (first.run(walker, end)?, first.windows);
        for _ in 1..windows {
            Recorder::new(self.device, pass, pace, &mut self.probes, batch).run(&mut start.clone(), stop)?;
        }
        batch.end = stop;
        batch.close()
    }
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
