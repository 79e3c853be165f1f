//! Turns what formats 1 and 2 store into today's types. Nothing else knows of those formats.
//!
//! They have no fields for an event's site, a device's limit on push data, or a shader's mappings. Each is a record or an event
//! of its own, which may lie in another chunk than the event that it belongs to. So those are gathered first.

use super::{Found, Reader};
use crate::sites::{self, Origin};
use crate::{
    ChunkHeader, ChunkKind, CodeId, Device, DeviceId, Event, Events, FORMAT_VERSION, Header, IndirectLayout,
    Layout, LayoutId, Mapping, ModuleId, NumberedEvent, Object, Pipeline, PipelineId, PipelineKind, Range,
    Result, Shader, ShaderObject, ShaderObjectId, SiteId, SpecializationInfo, Stage, limits, serial,
};
use bytes::Bytes;
use serde::Deserialize;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

/// In a chunk of calls, this stands before each of the four records from [`FIRST_LATE_RECORD`] on, which then count from 0.
const LATE_RECORD_MARK: u8 = 250;
const FIRST_LATE_RECORD: u8 = 19;

/// What the chunks up to `read_until` say of events elsewhere.
#[derive(Default)]
struct Fields {
    read_until: u64,
    sites: HashMap<u64, SiteId>,
    push_data_sizes: HashMap<DeviceId, u32>,
    mappings: HashMap<Object, Vec<Vec<Mapping>>>,
    count: usize,
}

#[derive(Clone)]
pub(super) struct Migration(Arc<Mutex<Fields>>);

enum OldEvent {
    Current(Event),
    EnableHeaps(DeviceId, u32),
    MapBindings(Object, Vec<Vec<Mapping>>),
}

#[derive(Deserialize)]
struct OldShader(Stage, ModuleId, CodeId, String, Vec<(u32, u64)>);

#[derive(Deserialize)]
enum OldSiteRecord {
    Module(sites::Module),
    Stack(u32, Vec<sites::ReturnAddress>),
    Site(SiteId, u32, Option<sites::Snapshot>),
    Event(u64, SiteId),
    Frame(u32, sites::Frame),
    Frames(u32, Vec<u32>),
    Variables(SiteId, u32, Vec<sites::Variable>),
}

impl From<OldShader> for Shader {
    fn from(OldShader(stage, module, code, entry_point, constants): OldShader) -> Self {
        let specialization = SpecializationInfo::of_values(constants);
        Self { stage, module, code, entry_point, specialization, mappings: None }
    }
}

fn take<'a, T: Deserialize<'a>>(input: &mut &'a [u8]) -> Option<T> {
    let (value, length) = serial::prefix(input)?;
    *input = &input[length..];
    Some(value)
}

/// One event, with those fields empty that the old formats lack.
fn take_event(input: &mut &[u8]) -> Option<OldEvent> {
    let whole = *input;
    Some(OldEvent::Current(match take::<u32>(input)? {
        0 => {
            let (id, application, engine, name, api_version, vendor_id, driver_version) = take(input)?;
            let (max_push_constants_size, maintenance4, swapchain, inheritance) = take(input)?;
            Event::CreateDevice(Box::new(Device {
                id,
                application,
                engine,
                name,
                api_version,
                vendor_id,
                driver_version,
                max_push_constants_size,
                maintenance4,
                swapchain,
                inheritance,
                max_push_data_size: None,
                block_features: None,
            }))
        }
        1 => {
            let (id, device, ranges) = take(input)?;
            Event::CreateLayout(Layout { id, device, ranges, has_independent_sets: false })
        }
        3 => {
            let (id, kind, layout, shaders, libraries, descriptor_heap) =
                take::<(PipelineId, PipelineKind, LayoutId, Vec<OldShader>, _, _)>(input)?;
            let shaders = shaders.into_iter().map(Shader::from).collect();
            Event::CreatePipeline(Pipeline {
                id,
                kind,
                layout,
                shaders,
                libraries,
                descriptor_heap,
                device: DeviceId::NONE,
            })
        }
        4 => {
            let (id, device, shader, ranges, descriptor_heap) =
                take::<(ShaderObjectId, _, OldShader, Vec<Range>, _)>(input)?;
            Event::CreateShaderObject(ShaderObject {
                id,
                device,
                shader: shader.into(),
                ranges,
                descriptor_heap,
                has_independent_sets: false,
            })
        }
        6 => {
            let (id, point, pushes, binds_shaders) = take(input)?;
            Event::CreateIndirectLayout(IndirectLayout { id, point, pushes, binds_shaders, tokens: None })
        }
        14 => return Some(OldEvent::EnableHeaps(take(input)?, take(input)?)),
        15 => return Some(OldEvent::MapBindings(take(input)?, take(input)?)),
        _ => {
            *input = whole;
            take(input)?
        }
    }))
}

/// The first event's number, and the events.
fn old_events(mut input: &[u8]) -> Option<(u64, Vec<OldEvent>)> {
    let (first, count): (u64, u64) = take(&mut input)?;
    Some((first, (0..count).map(|_| take_event(&mut input)).collect::<Option<_>>()?))
}

fn old_site_records(mut input: &[u8]) -> Option<Vec<OldSiteRecord>> {
    take(&mut input)
}

impl Fields {
    /// Reads the chunks that have come since the last call. What is damaged is reported when it is read for its own sake.
    fn gather(&mut self, reader: &mut Reader) -> Result<()> {
        while self.count < limits::OBJECTS {
            let header = match reader.find(self.read_until)? {
                Found::Chunk(header) => header,
                Found::Garbage { resume } => {
                    self.read_until = resume;
                    continue;
                }
                Found::End => break,
            };
            self.read_until = header.end();
            if header.kind == ChunkKind::EVENTS {
                reader
                    .decode_with(&header, old_events)
                    .into_iter()
                    .flat_map(|it| it.1)
                    .for_each(|it| self.add_event(it));
            } else if header.kind == ChunkKind::SITES {
                for record in reader.decode_with(&header, old_site_records).into_iter().flatten() {
                    if let OldSiteRecord::Event(command, site) = record {
                        self.count += 1;
                        self.sites.insert(command, site);
                    }
                }
            }
        }
        Ok(())
    }

    fn add_event(&mut self, event: OldEvent) {
        match event {
            OldEvent::EnableHeaps(device, size) => {
                self.count += 1;
                self.push_data_sizes.insert(device, size);
            }
            OldEvent::MapBindings(object, shaders) => {
                self.count += 1
                    + shaders.len()
                    + shaders.iter().map(Vec::len).sum::<usize>() / limits::MAPPINGS_FOR_AN_OBJECT;
                self.mappings.insert(object, shaders);
            }
            OldEvent::Current(_) => {}
        }
    }

    fn fill(&self, event: &mut Event) {
        if let Event::CreateDevice(device) = event {
            device.max_push_data_size = self.push_data_sizes.get(&device.id).copied();
        }
        let Some((object, shaders)) = event.shaders_mut() else { return };
        for (shader, mappings) in shaders.iter_mut().zip(self.mappings.get(&object).into_iter().flatten()) {
            shader.mappings = Some(mappings.clone());
        }
    }
}

impl Migration {
    /// `None` for a trace of today's format.
    pub fn new(version: u32, header: &mut Header) -> Option<Self> {
        // Format 1 lacks the binds through templates and descriptor buffers.
        header.lacks_set_binds |= version == 1;
        let fields = Fields { read_until: Reader::FIRST_CHUNK, ..Fields::default() };
        (version < FORMAT_VERSION).then(|| Self(Arc::new(Mutex::new(fields))))
    }

    pub fn events(&self, reader: &mut Reader, header: &ChunkHeader) -> Result<Events> {
        let (first, old) = reader.decode_with(header, old_events)?;
        let mut fields = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        fields.gather(reader)?;
        let commands = first..first.saturating_add(old.len() as u64);
        let events = commands.clone().zip(old).filter_map(|(command, old)| {
            let OldEvent::Current(mut event) = old else { return None };
            fields.fill(&mut event);
            Some(NumberedEvent {
                command,
                site: fields.sites.get(&command).copied().unwrap_or_default(),
                event,
            })
        });
        Ok(Events { events: events.collect(), commands })
    }

    pub fn sites(reader: &mut Reader, header: &ChunkHeader) -> Result<Vec<sites::Record>> {
        use sites::Record;
        let convert = |old| {
            Some(match old {
                OldSiteRecord::Module(module) => Record::Module(module),
                OldSiteRecord::Stack(id, returns) => Record::Stack { id, returns },
                OldSiteRecord::Site(id, stack, snapshot) => Record::Site { id, stack, snapshot },
                OldSiteRecord::Event(..) => return None,
                OldSiteRecord::Frame(id, frame) => Record::Frame { id, frame },
                OldSiteRecord::Frames(stack, frames) => Record::Frames { stack, frames },
                OldSiteRecord::Variables(site, frame, variables) => {
                    Record::Origin { site, origin: Origin { frame, variables, missing: None } }
                }
            })
        };
        Ok(reader.decode_with(header, old_site_records)?.into_iter().filter_map(convert).collect())
    }

    /// SPIR-V that is stored as it is, from the bytes after a chunk's code id.
    pub fn plain_code(payload: &Bytes) -> Option<Bytes> {
        payload.get(4..).filter(|rest| !rest.starts_with(crate::chunk::PACKED)).map(|_| payload.slice(4..))
    }

    /// Renumbers the record at the start of `bytes`, and returns how many bytes to skip before it.
    pub fn call_record(bytes: &mut [u8]) -> usize {
        let [LATE_RECORD_MARK, index, ..] = bytes else { return 0 };
        *index = index.saturating_add(FIRST_LATE_RECORD);
        1
    }
}
