//! The trace's file, and with `PCREPLAY_LAST` the file that will take its place.
//!
//! That one starts every N frames. It gets all that the trace gets, and is renamed to the trace once it has N frames.
//! So the trace always has between N and 2N, and is whole at every moment.

use super::file::TraceFile;
use super::history::History;
use pcreplay_formats::{ChunkKind, CodeId, Event, Header, Recording, SiteId, Submission, Writer, sites};
use std::io;
use std::num::NonZero;
use std::sync::Arc;

/// Lists what the program's command buffers would execute now.
pub type LiveRecordings = fn() -> Vec<Arc<Recording>>;

pub struct Output {
    pub writer: Writer<TraceFile>,
    last: Option<LastFrames>,
}

struct LastFrames {
    count: NonZero<u64>,
    history: History,
    live_recordings: LiveRecordings,
    successor: Option<Writer<TraceFile>>,
}

fn begin(file: TraceFile, full: bool) -> Writer<TraceFile> {
    let (launch, mut writer) = (file.launch, Writer::new(file, Header::new(full)));
    // Nothing is written yet, so this can't fail.
    let _ = launch.map(|id| writer.opaque(ChunkKind::LAUNCH, &id));
    writer
}

impl Output {
    pub fn new(
        file: TraceFile,
        full: bool,
        last: Option<NonZero<u64>>,
        live_recordings: LiveRecordings,
    ) -> Self {
        let last = last.map(|count| LastFrames {
            count,
            history: History::default(),
            live_recordings,
            successor: None,
        });
        Self { writer: begin(file, full), last }
    }

    pub fn file(&mut self) -> &mut TraceFile {
        self.writer.output_mut()
    }

    pub fn history(&mut self) -> Option<&mut History> {
        self.last.as_mut().map(|last| &mut last.history)
    }

    fn each(&mut self, write: impl Fn(&mut Writer<TraceFile>) -> io::Result<()>) -> io::Result<()> {
        write(&mut self.writer)?;
        self.last.as_mut().and_then(|last| last.successor.as_mut()).map_or(Ok(()), write)
    }

    pub fn event(&mut self, event: &Event) -> io::Result<()> {
        self.event_from(SiteId::NONE, event)
    }

    pub fn event_from(&mut self, site: SiteId, event: &Event) -> io::Result<()> {
        self.history().into_iter().for_each(|history| history.add(site, event));
        self.each(|writer| writer.event_from(site, event))
    }

    pub fn site_record(&mut self, record: &sites::Record) -> io::Result<()> {
        self.history().into_iter().for_each(|history| history.sites.push(record.clone()));
        self.each(|writer| writer.site_record(record))
    }

    pub fn code(&mut self, id: CodeId, spirv: &[u8]) -> io::Result<()> {
        let packed = self.writer.pack_code(id, spirv);
        self.each(|writer| writer.packed_code(&packed))?;
        self.history().map(|history| history.codes.insert(id, packed));
        Ok(())
    }

    pub fn submit(&mut self, submission: &Submission<'_>) -> io::Result<()> {
        self.each(|writer| writer.submit(submission))
    }

    /// Takes note that `frame` has ended and has been flushed.
    pub fn end_frame(&mut self, frame: u64) -> io::Result<()> {
        let Some(last) = self.last.as_mut().filter(|last| frame % last.count == 0) else { return Ok(()) };
        if let Some(mut successor) = last.successor.take() {
            successor.flush()?;
            successor.output_mut().succeed()?;
            self.writer = successor;
        }
        last.history.sweep((last.live_recordings)().into_iter());
        if let Some(file) = self.writer.output_mut().successor()? {
            let successor = last.successor.insert(begin(file, false));
            successor.follow(&self.writer);
            last.history.write_to(successor)?;
        }
        Ok(())
    }
}
