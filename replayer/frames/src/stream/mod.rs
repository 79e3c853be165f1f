//! Reads a full trace as one sequence of steps, which is the same for the survey and the player.

pub mod schedule;

use crate::error::require;
use crate::{Error, Result};
use foldhash::HashMap;
use pcreplay_calls::{ChunkReader, Id, Record};
use pcreplay_formats::{ChunkHeader, ChunkKind, CodeId, DeviceId, Event, Found, Frames, Reader, Submit};
use schedule::{Schedule, Work};
use std::collections::BTreeMap;
use std::ops::ControlFlow;

/// The most queues that a trace may use on one device.
const QUEUES: u32 = 1024;

/// What pictures are wanted of. Reading ends after it.
#[derive(Clone, Copy)]
pub enum Goal {
    Frames(Frames),
    Submits { first: u64, last: u64 },
}

impl Goal {
    /// Whether a batch is one of the wanted ones, and not just on the way to them.
    pub fn wants(self, work: &Work) -> bool {
        match self {
            Self::Frames(frames) => work.light.is_some() && work.frame >= frames.first,
            Self::Submits { first, .. } => work.number >= first,
        }
    }
}

pub enum Step<'a> {
    Record(Record<'a>),
    /// A shader module, with its code.
    Module {
        module: Id,
        spirv: &'a [u8],
    },
    Run(Work),
    /// A present in a frame that the trace keeps.
    Present {
        frame: u64,
        image: Id,
    },
}

pub struct FinishedFrame {
    pub frame: u64,
    /// The image that it presents, if any.
    pub image: Option<Id>,
}

impl Step<'_> {
    /// The frame that this step ends, if the trace keeps that frame.
    pub fn finished_frame(&self) -> Option<FinishedFrame> {
        match self {
            Self::Run(work) if work.ends_frame && work.is_last && work.light.is_some() => {
                Some(FinishedFrame { frame: work.frame, image: None })
            }
            Self::Present { frame, image } => Some(FinishedFrame { frame: *frame, image: Some(*image) }),
            _ => None,
        }
    }

    pub fn is_resource(&self) -> bool {
        matches!(self, Self::Record(record) if record.is_resource())
    }
}

/// Shows `visit` each step up to `goal`. Resource chunks are passed over unless `with_resources`.
pub fn read(
    reader: &Reader,
    goal: Goal,
    with_resources: bool,
    visit: impl FnMut(DeviceId, Step<'_>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    if !reader.is_full() {
        return Err(Error::NotFull);
    }
    let (mut reader, mut chunks) = (reader.clone(), ChunkReader::default());
    let mut stream = Stream {
        goal,
        visit,
        schedules: BTreeMap::new(),
        light: None,
        keeps_frames: false,
        frame: 0,
        has_run_last: false,
    };
    let (mut offset, mut codes) = (Reader::FIRST_CHUNK, Codes::default());
    loop {
        let header = match reader.find(offset)? {
            Found::Chunk(header) => header,
            Found::Garbage { .. } => return Err(Error::Damaged("a chunk's header fails its CRC")),
            Found::End => return stream.finish(),
        };
        offset = header.end();
        match header.kind {
            ChunkKind::SUBMIT => (stream.light, stream.keeps_frames) = (Some(reader.submit(&header)?), true),
            ChunkKind::CODE => codes.unread.push(header),
            ChunkKind::RESOURCE if !with_resources => chunks.skip(),
            ChunkKind::CALLS | ChunkKind::RESOURCE => {
                let payload = reader.payload(&header)?;
                let take = |device, record: Record<'_>| {
                    require(
                        record.is_resource() == (header.kind == ChunkKind::RESOURCE),
                        "a record is in the wrong chunk",
                    )?;
                    let Record::Module { module, code } = record else { return stream.take(device, record) };
                    (stream.visit)(
                        device,
                        Step::Module { module, spirv: &codes.spirv(code, &mut reader.clone())? },
                    )
                };
                if chunks.read(&reader, &payload, take)?.is_break() {
                    return Ok(());
                }
            }
            _ => {}
        }
    }
}

/// A trace's chunks of one kind, as far as it is sound.
pub fn chunks<T>(
    reader: &Reader,
    kind: ChunkKind,
    read: Read<T>,
) -> impl Iterator<Item = Result<T>> + use<T> {
    let (mut reader, mut offset) = (reader.clone(), Reader::FIRST_CHUNK);
    std::iter::from_fn(move || {
        while let Ok(Found::Chunk(header)) = reader.find(offset) {
            offset = header.end();
            if header.kind == kind {
                return Some(read(&mut reader, &header).map_err(Error::from));
            }
        }
        None
    })
}

type Read<T> = fn(&mut Reader, &ChunkHeader) -> pcreplay_formats::Result<T>;

pub fn device_name(reader: &Reader, id: DeviceId) -> Option<String> {
    let mut events =
        chunks(reader, ChunkKind::EVENTS, Reader::events).map_while(Result::ok).flat_map(|it| it.events);
    events.find_map(|it| match it.event {
        Event::CreateDevice(device) if device.id == id => Some(device.name),
        _ => None,
    })
}

/// The chunks of SPIR-V so far. Few traces name one here, so they are read only then.
#[derive(Default)]
struct Codes {
    unread: Vec<ChunkHeader>,
    read: HashMap<CodeId, ChunkHeader>,
}

impl Codes {
    fn spirv(&mut self, id: CodeId, reader: &mut Reader) -> Result<bytes::Bytes> {
        for header in self.unread.drain(..) {
            self.read.insert(reader.code_id(&header)?, header);
        }
        Ok(reader.code(self.read.get(&id).ok_or(Error::Damaged("a module's SPIR-V is missing"))?)?.1)
    }
}

struct Stream<V> {
    goal: Goal,
    visit: V,
    schedules: BTreeMap<DeviceId, Schedule>,
    /// The light account of a submit, which comes just before the full one.
    light: Option<Submit>,
    /// Whether the frames that the trace keeps have begun.
    keeps_frames: bool,
    /// The last frame that has ended.
    frame: u64,
    /// Whether the last submit of the goal has run.
    has_run_last: bool,
}

impl<V: FnMut(DeviceId, Step<'_>) -> Result<ControlFlow<()>>> Stream<V> {
    fn take(&mut self, device: DeviceId, record: Record<'_>) -> Result<ControlFlow<()>> {
        let mut flow = ControlFlow::Continue(());
        let schedule = self.schedules.entry(device).or_default();
        match record {
            Record::Signal { semaphore, value } => schedule.signal(semaphore, value),
            Record::DestroySemaphore(semaphore) => schedule.forget(semaphore),
            Record::Submit(submit) => {
                require(submit.queue < QUEUES, "a submit is on a queue that can't exist")?;
                let light = self.light.take().filter(|light| light.number == submit.number);
                let offsets = light.map(|light| light.recordings.iter().map(|entry| entry.0).collect());
                self.frame = if submit.ends_frame { submit.frame } else { self.frame };
                schedule.add(submit, offsets);
            }
            Record::Present { frame, image } => {
                self.frame = frame;
                if self.keeps_frames {
                    flow = (self.visit)(device, Step::Present { frame, image })?;
                }
            }
            other => {
                // A command buffer is reused only once it has run.
                let is_due = |schedule: &Schedule| match other {
                    Record::Recorded { buffer, .. } | Record::FreeCommandBuffer(buffer) => {
                        schedule.holds_buffer(buffer)
                    }
                    Record::DestroyDevice => schedule.holds(u64::MAX),
                    _ => false,
                };
                let flow = self.force(device, is_due)?;
                return if flow.is_break() { Ok(flow) } else { (self.visit)(device, Step::Record(other)) };
            }
        }
        if flow.is_break() { Ok(flow) } else { self.run(device) }
    }

    /// Runs batches whose semaphores nothing in the trace signals, for as long as one `is_due`.
    fn force(&mut self, device: DeviceId, is_due: impl Fn(&Schedule) -> bool) -> Result<ControlFlow<()>> {
        while let Some(schedule) = self.schedules.get_mut(&device).filter(|schedule| is_due(schedule)) {
            schedule.force();
            if self.run(device)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn finish(&mut self) -> Result<()> {
        for device in self.schedules.keys().copied().collect::<Vec<_>>() {
            if self.force(device, |schedule| schedule.holds(u64::MAX))?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Runs the batches that can run.
    fn run(&mut self, device: DeviceId) -> Result<ControlFlow<()>> {
        let (schedule, mut flow) = (self.schedules.entry(device).or_default(), ControlFlow::Continue(()));
        while flow.is_continue()
            && let Some(work) = schedule.next()
        {
            self.has_run_last |=
                matches!(self.goal, Goal::Submits { last, .. } if work.is_last && work.number == last);
            if (self.visit)(device, Step::Run(work))?.is_break() {
                flow = ControlFlow::Break(());
            }
        }
        let is_done = match self.goal {
            Goal::Frames(Frames { last, .. }) => self.frame >= last && !schedule.holds(last),
            Goal::Submits { first, last } => self.has_run_last && !schedule.holds_submit(first..=last),
        };
        Ok(if is_done { ControlFlow::Break(()) } else { flow })
    }
}
