//! The process's one trace, shared by all of its instances and devices.

use crate::guard::{self, say};
use crate::settings::Settings;
use crate::trace_file::TraceFile;
use crate::{full, linux};
use pcreplay_calls::{ChunkWriter, Record, Submit};
use pcreplay_formats::{
    CodeId, Device, DeviceId, Event, Frames, Object, ObjectKind, Recording, Submission, Writer, limits,
};
use std::collections::HashMap;
use std::io;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

/// How many shaders are remembered by content. Past it, one may be stored twice, and memory stays flat.
const REMEMBERED_SHADERS: usize = 1 << 16;

/// Leaked, and null again in a forked child.
static CURRENT: AtomicPtr<Session> = AtomicPtr::new(null_mut());

pub struct Session {
    pub is_full: bool,
    active: AtomicBool,
    trace: Mutex<Trace>,
}

/// What the session's lock protects.
pub struct Trace {
    pub writer: Writer<TraceFile>,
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
}

impl Session {
    pub fn current() -> Option<&'static Self> {
        // SAFETY: the pointer is null, or comes from `Box::into_raw` and is never freed.
        unsafe { CURRENT.load(Ordering::Acquire).as_ref() }
    }

    /// The session, started if need be. `None` when capture is off.
    pub fn get_or_start() -> Option<&'static Self> {
        static STARTING: Mutex<bool> = Mutex::new(false);
        static HANDLERS: Once = Once::new();
        let mut is_off = STARTING.lock().ok()?;
        if Self::current().is_none() && !*is_off {
            HANDLERS.call_once(|| {
                guard::stop_on_panic();
                linux::watch_for_forks();
            });
            match Settings::read() {
                Some(settings) => {
                    CURRENT.store(Box::into_raw(Box::new(Self::new(settings))), Ordering::Release)
                }
                None => *is_off = true,
            }
        }
        Self::current()
    }

    fn new(settings: Settings) -> Self {
        let trace = Trace {
            writer: Writer::new(TraceFile::new(settings.file, settings.run), settings.full),
            records: ChunkWriter::default(),
            frames: settings.frames,
            frame: 1,
            submits: 0,
            devices: 0,
            exiting: false,
            last_ids: HashMap::new(),
            codes: HashMap::new(),
            last_code: 0,
        };
        Self { is_full: settings.full, active: AtomicBool::new(true), trace: Mutex::new(trace) }
    }

    /// For a forked child, where the lock may be held by a thread that no longer exists.
    pub fn abandon() {
        if let Some(session) = Self::current() {
            session.active.store(false, Ordering::Release);
        }
        CURRENT.store(null_mut(), Ordering::Release);
    }

    #[inline]
    pub fn is_active(&self) -> bool {
        self.active.load(Ordering::Relaxed)
    }

    /// Ends the recording for good, and says why once.
    pub fn stop(&self, cause: std::fmt::Arguments<'_>) {
        if self.active.swap(false, Ordering::AcqRel) {
            say(format_args!("{cause}; recording has stopped, and the program runs on"));
        }
    }

    /// Runs `work` under the lock, unless recording has stopped. An error stops it.
    pub fn with<T>(&self, work: impl FnOnce(&mut Trace) -> io::Result<T>) -> Option<T> {
        let mut trace =
            self.is_active().then(|| self.trace.lock().ok()).flatten().filter(|_| self.is_active())?;
        let result = work(&mut trace).and_then(|value| {
            if trace.frame > trace.frames.last {
                trace.finish()?;
                self.active.store(false, Ordering::Release);
            } else if trace.exiting {
                trace.finish()?;
            }
            Ok(value)
        });
        result.map_err(|error| self.stop(format_args!("{error}"))).ok()
    }

    pub fn event(&self, event: &Event) {
        self.with(|trace| trace.writer.event(event));
    }

    /// From now on the trace is finished after each call, since any may be the last.
    pub fn exit(&self) {
        // `exit` from a signal handler may find its own thread holding the lock, so the wait is bounded.
        for _ in 0..1000 {
            if !self.is_active() || self.trace.try_lock().is_ok() {
                self.with(|trace| {
                    trace.exiting = true;
                    Ok(())
                });
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Trace {
    pub fn new_id(&mut self, kind: ObjectKind) -> u32 {
        let last = self.last_ids.entry(kind).or_default();
        *last = last.wrapping_add(1);
        *last
    }

    /// Whether the current frame is one that the user asked for.
    pub fn keeps_frame(&self) -> bool {
        self.frames.contains(self.frame)
    }

    pub fn frame(&self) -> u64 {
        self.frame
    }

    /// Adds to a full trace.
    pub fn record(&mut self, device: DeviceId, record: &Record<'_>) -> io::Result<()> {
        self.records.add(&mut self.writer, device, record)
    }

    pub fn add_device(&mut self, device: &mut Device) -> io::Result<()> {
        device.id.0 = self.new_id(ObjectKind::Device);
        self.devices += 1;
        self.writer.event(&Event::CreateDevice(Box::new(device.clone())))
    }

    pub fn remove_device(&mut self, device: &Device) -> io::Result<()> {
        self.devices -= 1;
        self.writer.event(&Event::Destroy(Object::from(device.id)))?;
        if self.devices == 0 { self.finish() } else { Ok(()) }
    }

    /// Stores SPIR-V, unless the same bytes are there already.
    pub fn code(&mut self, spirv: &[u8]) -> io::Result<CodeId> {
        if spirv.is_empty() || spirv.len() > limits::SPIRV_BYTES {
            return Ok(CodeId::NONE);
        }
        let hash = xxhash_rust::xxh3::xxh3_128(spirv);
        if let Some(&id) = self.codes.get(&hash) {
            return Ok(id);
        }
        if self.codes.len() >= REMEMBERED_SHADERS {
            self.codes.clear();
        }
        self.last_code += 1;
        let id = CodeId(self.last_code);
        self.codes.insert(hash, id);
        self.writer.code(id, spirv).map(|()| id)
    }

    /// Writes a submit through to the file, so that it is there whatever the driver does with it.
    pub fn submit(
        &mut self,
        device: &Device,
        queue: u32,
        label: &str,
        recordings: &[Arc<Recording>],
    ) -> io::Result<()> {
        self.submits += 1;
        let (number, frame) = (self.submits, self.frame);
        if self.keeps_frame() {
            self.writer.submit(&Submission { number, frame, device: device.id, queue, label, recordings })?;
        }
        if let Some(batches) = full::take_batches() {
            let submit = Submit { number, frame, ends_frame: !device.swapchain, queue, batches };
            self.record(device.id, &Record::Submit(submit))?;
        }
        self.writer.start();
        self.flush()?;
        self.frame += u64::from(!device.swapchain);
        Ok(())
    }

    pub fn present(&mut self, device: &Device) -> io::Result<()> {
        if self.keeps_frame() {
            self.writer.event(&Event::Present { device: device.id, frame: self.frame })?;
        }
        self.frame += 1;
        self.flush()
    }

    /// Flushes, unless that would make the file before the first submit.
    pub fn flush(&mut self) -> io::Result<()> {
        self.records.close(&mut self.writer)?;
        if self.writer.is_started() { self.writer.flush() } else { Ok(()) }
    }

    fn finish(&mut self) -> io::Result<()> {
        self.records.close(&mut self.writer)?;
        if self.writer.is_started() { self.writer.finish() } else { Ok(()) }
    }
}
