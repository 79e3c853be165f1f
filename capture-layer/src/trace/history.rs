//! What a trace that starts in the middle of a run has to begin with: the objects, their SPIR-V and the sites.

use pcreplay_formats::{
    CodeId, Command, Decoder, Event, Object, ObjectKind, Recording, SiteId, Writer, sites,
};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, Write};
use std::sync::Arc;

/// This many of the objects that were destroyed last are kept, for the recordings that have not ended, and so that
/// findings can name them.
const LAST_DESTROYED: usize = 256;
/// A command buffer can go with its pool, and no event tells of that. So only this many of their names are kept.
const COMMAND_BUFFER_NAMES: usize = 4096;

#[derive(Default)]
pub struct History {
    events: Vec<(SiteId, Event)>,
    pub sites: Vec<sites::Record>,
    /// Each packed, as its chunk has it.
    pub codes: BTreeMap<CodeId, Vec<u8>>,
    /// The SPIR-V that has been asked for since the last sweep, and that which a module identifier stands for.
    pub recent_codes: HashSet<CodeId>,
    pub identified_codes: HashSet<CodeId>,
}

/// The object that an event is about. `None` for an event that matters only in its frame.
fn subject(event: &Event) -> Option<Object> {
    Some(match event {
        Event::CreateDevice(device) => device.id.into(),
        Event::CreateLayout(layout) => layout.id.into(),
        Event::CreateModule { id, .. } => (*id).into(),
        Event::CreatePipeline(pipeline) => pipeline.id.into(),
        Event::CreateShaderObject(shader) => shader.id.into(),
        Event::BufferAddress(buffer) => buffer.id.into(),
        Event::CreateIndirectLayout(layout) => layout.id.into(),
        Event::WriteExecutionSet { set, .. } => (*set).into(),
        Event::Name { object, .. } | Event::Destroy(object) => *object,
        _ => return None,
    })
}

/// Adds the objects and the SPIR-V that an event names.
fn add_needs(event: &Event, objects: &mut HashSet<Object>, codes: &mut HashSet<CodeId>) {
    match event {
        Event::CreateLayout(layout) => drop(objects.insert(layout.device.into())),
        Event::BufferAddress(buffer) => drop(objects.insert(buffer.device.into())),
        Event::CreateModule { code, .. } => drop(codes.insert(*code)),
        Event::CreatePipeline(pipeline) => {
            objects.insert(pipeline.layout.into());
            objects.extend(pipeline.libraries.iter().copied().map(Object::from));
            objects.extend(pipeline.shaders.iter().map(|shader| Object::from(shader.module)));
            codes.extend(pipeline.shaders.iter().map(|shader| shader.code));
        }
        Event::CreateShaderObject(object) => {
            objects.insert(object.device.into());
            codes.insert(object.shader.code);
        }
        Event::CreateIndirectLayout(layout) => {
            objects.extend(layout.pushes.iter().map(|push| Object::from(push.0)))
        }
        Event::WriteExecutionSet { member, .. } => drop(objects.insert(*member)),
        _ => {}
    }
}

fn named_by(recordings: impl Iterator<Item = Arc<Recording>>) -> HashSet<Object> {
    let (mut objects, mut decoder, mut seen) = (HashSet::new(), Decoder::default(), HashSet::new());
    let (mut waiting, mut done): (Vec<_>, Vec<_>) = (recordings.collect(), Vec::new());
    while let Some(recording) = waiting.pop() {
        if !seen.insert(Arc::as_ptr(&recording)) {
            continue;
        }
        waiting.extend(recording.secondaries().iter().cloned());
        for block in recording.blocks() {
            decoder.start(block.to_vec().into());
            let mut last = None;
            while !decoder.is_done()
                && let Some(command) = decoder.command()
            {
                let object: Object = match command {
                    Command::Push(push) => push.header.layout.into(),
                    Command::BindSets { layout, .. } => layout.into(),
                    Command::BindPipeline { pipeline, .. } => pipeline.into(),
                    Command::BindShader { shader, .. } => shader.into(),
                    Command::ExecuteGenerated { layout, set, .. } => {
                        objects.insert(set.into());
                        layout.into()
                    }
                    _ => continue,
                };
                objects.extend((last.replace(object) != Some(object)).then_some(object));
            }
        }
        // Its address must not be used again while it is in `seen`.
        done.push(recording);
    }
    objects
}

impl History {
    pub fn add(&mut self, site: SiteId, event: &Event) {
        self.events.extend(subject(event).map(|_| (site, event.clone())));
    }

    /// Forgets what neither a live object nor one of the live `recordings` needs.
    pub fn sweep(&mut self, recordings: impl Iterator<Item = Arc<Recording>>) {
        let destroyed =
            self.events.iter().rev().filter_map(|(_, event)| {
                if let Event::Destroy(object) = event { Some(*object) } else { None }
            });
        // Each with how many of its kind were destroyed after it.
        let mut counts: HashMap<ObjectKind, usize> = HashMap::new();
        let ages: HashMap<Object, usize> = destroyed
            .map(|it| (it, *counts.entry(it.kind).and_modify(|count| *count += 1).or_default()))
            .collect();
        let is_old = |object: &Object| {
            ages.get(object)
                .is_some_and(|&age| age >= LAST_DESTROYED || object.kind == ObjectKind::CommandBuffer)
        };
        let mut needed = if ages.keys().any(|it| is_old(it) && it.kind != ObjectKind::CommandBuffer) {
            named_by(recordings)
        } else {
            HashSet::new()
        };
        let mut codes = std::mem::take(&mut self.recent_codes);
        let (mut latest, mut command_buffers) = (HashSet::new(), 0);
        // All that an event needs comes before it.
        self.events.reverse();
        self.events.retain(|(_, event)| {
            let Some(object) = subject(event).filter(|it| !is_old(it) || needed.contains(it)) else {
                return false;
            };
            let is_latest = match event {
                Event::Name { .. } => latest.insert((object, None)),
                Event::WriteExecutionSet { index, .. } => latest.insert((object, Some(*index))),
                _ => true,
            };
            command_buffers += usize::from(is_latest && object.kind == ObjectKind::CommandBuffer);
            let is_kept = is_latest
                && (object.kind != ObjectKind::CommandBuffer || command_buffers <= COMMAND_BUFFER_NAMES);
            is_kept.then(|| add_needs(event, &mut needed, &mut codes)).is_some()
        });
        self.events.reverse();
        self.codes.retain(|id, _| codes.contains(id) || self.identified_codes.contains(id));
    }

    pub fn write_to(&self, writer: &mut Writer<impl Write>) -> io::Result<()> {
        self.sites.iter().try_for_each(|record| writer.site_record(record))?;
        self.codes.values().try_for_each(|packed| writer.packed_code(packed))?;
        self.events.iter().try_for_each(|(site, event)| writer.event_from(*site, event))
    }
}
