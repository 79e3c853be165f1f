//! The process's one trace: what is written to it, and when it reaches the file.

mod claim;
mod file;
mod history;
mod output;
mod run;
mod session;
mod settings;
mod site_records;
mod sites;

pub use session::Session;
pub use sites::{CallKind, LastSite, SiteFinder};

use crate::guard::say;
use file::TraceFile;
use output::{LiveRecordings, Output};
use pcreplay_calls::{Batch, ChunkWriter, Record, Submit};
use pcreplay_formats::{
    CodeId, Device, DeviceId, Event, Frames, Object, ObjectKind, Recording, SiteId, Submission, limits,
};
use run::Run;
use settings::Settings;
use std::collections::HashMap;
use std::io;
use std::sync::Arc;

/// How many shaders are remembered by content. Past that, a shader may be stored twice, but memory stops growing.
const REMEMBERED_SHADERS: usize = 1 << 16;

/// The trace's writer and counters. A [`Session`] keeps it behind a lock.
pub struct Trace {
    pub output: Output,
    /// A full trace's records that are not in a chunk yet.
    records: ChunkWriter,
    frames: Frames,
    frame: u64,
    submits: u64,
    devices: u32,
    exiting: bool,
    last_ids: HashMap<ObjectKind, u32>,
    codes: HashMap<u128, CodeId>,
    last_code: u32,
    sites: site_records::WrittenSites,
}

impl Trace {
    fn new(settings: Settings, live_recordings: LiveRecordings) -> Self {
        let file = TraceFile::new(settings.file, Run(settings.run), settings.frames.first > 1);
        Self {
            output: Output::new(file, settings.full, settings.last, live_recordings),
            records: ChunkWriter::default(),
            frames: settings.frames,
            frame: 1,
            submits: 0,
            devices: 0,
            exiting: false,
            last_ids: HashMap::new(),
            codes: HashMap::new(),
            last_code: 0,
            sites: site_records::WrittenSites::default(),
        }
    }

    pub fn new_id(&mut self, kind: ObjectKind) -> u32 {
        let last = self.last_ids.entry(kind).or_default();
        *last = last.wrapping_add(1);
        *last
    }

    /// Whether the current frame is one that the user asked for.
    fn keeps_frame(&self) -> bool {
        self.frames.contains(self.frame)
    }

    /// Writes an event that matters only in the frames that the user asked for.
    pub fn frame_event(&mut self, event: &Event) -> io::Result<()> {
        if self.keeps_frame() { self.output.event(event) } else { Ok(()) }
    }

    /// Writes an event through to the file, even before the first submit, because the driver may be about to crash.
    pub fn event_at_once(&mut self, site: SiteId, event: &Event) -> io::Result<()> {
        if self.keeps_frame() {
            self.output.file().publish()?;
            self.output.event_from(site, event)?;
            self.output.writer.start();
        }
        self.flush()
    }

    pub fn frame(&self) -> u64 {
        self.frame
    }

    /// Adds a record to a full trace.
    pub fn record(&mut self, device: DeviceId, record: &Record<'_>) -> io::Result<()> {
        self.records.add(&mut self.output.writer, device, record)
    }

    pub fn add_device(&mut self, device: &mut Device) -> io::Result<()> {
        device.id.0 = self.new_id(ObjectKind::Device);
        self.devices += 1;
        self.output.event(&Event::CreateDevice(Box::new(device.clone())))
    }

    pub fn remove_device(&mut self, device: &Device) -> io::Result<()> {
        self.devices -= 1;
        self.output.event(&Event::Destroy(Object::from(device.id)))?;
        if self.devices == 0 { self.finish() } else { Ok(()) }
    }

    /// Stores SPIR-V, unless the same bytes are there already.
    pub fn code(&mut self, spirv: &[u8]) -> io::Result<CodeId> {
        if spirv.is_empty() || spirv.len() > limits::SPIRV_BYTES {
            return Ok(CodeId::NONE);
        }
        let hash = twox_hash::XxHash3_128::oneshot(spirv);
        // With `PCREPLAY_LAST`, code that nothing needed any more has been dropped.
        let known = (self.codes.get(&hash).copied())
            .filter(|id| self.output.history().is_none_or(|history| history.codes.contains_key(id)));
        let id = known.map_or_else(|| self.add_code(hash, spirv), Ok)?;
        if let Some(history) = self.output.history() {
            history.recent_codes.insert(id);
        }
        Ok(id)
    }

    fn add_code(&mut self, hash: u128, spirv: &[u8]) -> io::Result<CodeId> {
        if self.codes.len() >= REMEMBERED_SHADERS {
            self.codes.clear();
        }
        self.last_code += 1;
        let id = CodeId(self.last_code);
        self.codes.insert(hash, id);
        self.output.code(id, spirv).map(|()| id)
    }

    /// Writes a submit through to the file, so that it is there whatever the driver does with it.
    /// Only a full capture has `batches`.
    pub fn submit(
        &mut self,
        device: &Device,
        queue: u32,
        label: &str,
        recordings: &[Arc<Recording>],
        batches: Option<Vec<Batch>>,
    ) -> io::Result<()> {
        self.submits += 1;
        let (number, frame) = (self.submits, self.frame);
        if self.keeps_frame() {
            // What a program submits as it quits begins a frame that never comes.
            if !device.swapchain || recordings.iter().any(|recording| recording.pushes_or_draws()) {
                self.output.file().publish()?;
            }
            self.output.submit(&Submission { number, frame, device: device.id, queue, label, recordings })?;
        }
        if let Some(batches) = batches {
            let submit = Submit { number, frame, ends_frame: !device.swapchain, queue, batches };
            self.record(device.id, &Record::Submit(submit))?;
        }
        self.output.writer.start();
        self.flush()?;
        if device.swapchain { Ok(()) } else { self.end_frame() }
    }

    fn end_frame(&mut self) -> io::Result<()> {
        self.frame += 1;
        self.output.end_frame(self.frame - 1)
    }

    pub fn present(&mut self, device: &Device) -> io::Result<()> {
        if self.keeps_frame() {
            self.output.file().publish()?;
        }
        self.frame_event(&Event::Present { device: device.id, frame: self.frame })?;
        self.flush()?;
        self.end_frame()
    }

    /// Flushes, unless that would make the file before the first submit.
    pub fn flush(&mut self) -> io::Result<()> {
        self.records.close(&mut self.output.writer)?;
        if self.output.writer.is_started() { self.output.writer.flush() } else { Ok(()) }
    }

    /// From now on the trace is finished after each call, since any call may be the last.
    fn exit(&mut self) {
        self.exiting = true;
        if self.output.file().discard() && self.output.file().run.0.is_none() {
            let (last, wanted) = (self.frame - 1, self.frames);
            say(format_args!(
                "no frame was kept: the program ended after frame {last}, and PCREPLAY_FRAMES is {wanted}"
            ));
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        self.records.close(&mut self.output.writer)?;
        if self.output.writer.is_started() {
            self.output.writer.finish()?;
            self.output.file().release();
        }
        Ok(())
    }
}
