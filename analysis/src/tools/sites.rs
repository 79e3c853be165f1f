//! Writes what is known of sites to a trace, so that it keeps its lines and types without the program.

use crate::catalog::{Sites, Stack};
use crate::symbols::KeptModule;
use crate::walk::{Summary, Trace};
use foldhash::{HashMap, HashSet};
use pcreplay_formats::sites::{Frame, Module, Record, Storage, TypeQuery};
use pcreplay_formats::{FORMAT_VERSION, SiteId, Writer};
use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::Arc;

/// What has been written, so that each thing is written once.
#[derive(Default)]
pub(crate) struct SiteWriter {
    modules: HashSet<u32>,
    stacks: HashSet<u32>,
    sites: HashSet<SiteId>,
    frames: HashMap<Arc<Frame>, u32>,
}

impl Sites {
    /// What resolving gave for a stack. Where it gave nothing, a later reader should try for itself.
    fn resolved_stack(&self, stack: u32) -> Option<&[Arc<Frame>]> {
        let frames = self.frames(stack)?;
        let first = &frames.first()?.module;
        let is_known = frames.iter().any(|frame| frame.module == *first && frame.function.is_some());
        let has_lines =
            frames.iter().any(|frame| frame.source.as_ref().is_some_and(|it| it.file.starts_with('/')));
        (is_known || has_lines).then_some(frames)
    }

    fn resolved_site(&self, site: SiteId) -> Option<Record> {
        let known = self.sites.get(&site).filter(|known| known.snapshot.is_some())?;
        let origin = self.origin(site)?.clone();
        (!origin.variables.is_empty()
            || origin.missing.as_ref().is_some_and(|it| !it.has_changed)
            || self.resolved_stack(known.stack).is_some())
        .then_some(Record::Origin { site, origin })
    }
}

impl SiteWriter {
    fn resolved_stack(&mut self, stack: u32, from: &Sites, records: &mut Vec<Record>) {
        let Some(frames) = from.resolved_stack(stack) else { return };
        let number = |frame: &Arc<Frame>| {
            let id = self.frames.len() as u32;
            *self.frames.entry(Arc::clone(frame)).or_insert_with(|| {
                records.push(Record::Frame { id, frame: Frame::clone(frame) });
                id
            })
        };
        let frames = frames.iter().map(number).collect();
        records.push(Record::Frames { stack, frames });
    }

    /// Copies what searches by names have found, but for the sites that were left out.
    pub fn copy_types(&self, from: &Sites, to: &mut Writer<impl Write>) -> io::Result<()> {
        let is_needed = |record: &&Record| !matches!(record, Record::Types { query: TypeQuery::Scope { site, .. } | TypeQuery::Value { site, .. }, .. } if !self.sites.contains(site));
        from.known_types().iter().filter(is_needed).try_for_each(|record| to.site_record(record))
    }

    /// Copies a site to another trace.
    pub fn copy(&mut self, id: SiteId, from: &Sites, to: &mut Writer<impl Write>) -> io::Result<()> {
        let Some(site) = from.sites.get(&id).filter(|_| self.sites.insert(id)) else { return Ok(()) };
        let Some(Stack { returns, .. }) = from.stacks.get(&site.stack).map(Arc::as_ref) else {
            return Ok(());
        };
        let holder = site
            .snapshot
            .as_ref()
            .and_then(|it| if let Storage::Static(module) = it.storage { Some(module) } else { None });
        let modules =
            returns.iter().map(|it| it.module).chain(holder).filter(|&module| self.modules.insert(module));
        let mut records: Vec<_> = modules
            .filter_map(|module| Some(Record::Module(Module::clone(from.modules.get(&module)?))))
            .collect();
        if self.stacks.insert(site.stack) {
            records.push(Record::Stack { id: site.stack, returns: returns.clone() });
            self.resolved_stack(site.stack, from, &mut records);
        }
        records.push(Record::Site { id, stack: site.stack, snapshot: site.snapshot.clone() });
        records.extend(from.resolved_site(id));
        records.iter().try_for_each(|record| to.site_record(record))
    }
}

impl Trace {
    /// Resolves every site and adds the results to `file`, which is this trace's and which nobody else is writing. Then
    /// the trace keeps its lines and types without the program.
    pub fn store_sites(&self, mut file: &File, kept: Vec<KeptModule>) -> io::Result<()> {
        let sites = &self.catalog().sites;
        sites.resolve(|resolver| resolver.kept = kept);
        // Judging the draws makes each search by names that a later reader would.
        if sites.resolve(|resolver| !resolver.program(&sites.modules).is_empty()) {
            _ = Summary::of(self);
        }
        let (mut stacks, mut ids): (Vec<_>, Vec<_>) =
            (sites.stacks.keys().copied().collect(), sites.sites.keys().copied().collect());
        stacks.sort_unstable();
        ids.sort_unstable();
        let (mut written, mut records) = (SiteWriter::default(), Vec::new());
        stacks.into_iter().for_each(|stack| written.resolved_stack(stack, sites, &mut records));
        records.extend(ids.into_iter().filter_map(|id| sites.resolved_site(id)));
        records.extend(sites.known_types());
        if records.is_empty() || self.reader().format_version() != FORMAT_VERSION {
            return Ok(());
        }
        let mut writer = Writer::after(Vec::new(), self.end_offset());
        records.iter().try_for_each(|record| writer.site_record(record))?;
        if self.is_finished() { writer.finish() } else { writer.flush() }?;
        // A killed program may have left half a chunk, which no reader can use.
        file.set_len(self.end_offset())?;
        file.seek(io::SeekFrom::End(0))?;
        file.write_all(&writer.into_output()).inspect_err(|_| drop(file.set_len(self.end_offset())))
    }
}
