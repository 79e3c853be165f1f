//! All the objects that a trace defines. Ids are never reused, so one catalog serves every point of it.

mod addresses;
mod describe;
mod program;
mod sites;
mod specializations;

pub use program::{Program, StageUse};
pub(crate) use sites::{Sites, Stack};
pub use specializations::CreatedShader;

use crate::base::printable;
use crate::shader::{Declared, DeclaredConstants, Entry, Usage};
use addresses::Addresses;
use foldhash::HashMap;
use pcreplay_formats::{
    BufferId, ChunkHeader, CodeId, Device, DeviceId, Error, Event, ExecutionSetId, IndirectLayout,
    IndirectLayoutId, LayoutId, Mapping, NumberedEvent, Object, ObjectKind, Pipeline, PipelineId, Range,
    Reader, Result, Shader, ShaderObjectId, SiteId, SpecializationInfo, Stage, Stages, limits,
};
use program::{Part, Recipe};
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// A set of push-constant ranges. Two layouts are compatible when their classes are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CompatibilityClass(u32);

impl CompatibilityClass {
    /// That of a layout that the layer didn't know.
    pub const UNKNOWN: Self = Self(u32::MAX);
    /// That of push data, and of the shaders that read it. It has no ranges, and covers every byte.
    pub const PUSH_DATA: Self = Self(u32::MAX - 1);

    /// Whether it is that of push data.
    pub fn is_push_data(self) -> bool {
        self == Self::PUSH_DATA
    }
}

#[derive(Clone, Copy)]
pub(crate) struct KnownLayout {
    pub class: CompatibilityClass,
    pub device: DeviceId,
    pub has_independent_sets: bool,
}

/// Where a module is, and what it declares once that has been asked.
#[derive(Clone)]
pub(crate) struct KnownCode {
    pub header: ChunkHeader,
    blocks: OnceLock<Option<Declared>>,
    constants: OnceLock<Option<Arc<DeclaredConstants>>>,
}

impl KnownCode {
    pub fn new(header: ChunkHeader) -> Self {
        Self { header, blocks: OnceLock::new(), constants: OnceLock::new() }
    }
}

#[derive(Clone)]
pub(crate) struct KnownPipeline {
    pub program: Arc<Program>,
    pub layout: LayoutId,
}

/// What a shader reads or why that isn't known, and a hash of its content without its constants.
type Analysis = (std::result::Result<Arc<Usage>, String>, u64);

/// What is worked out on demand, and shared by all snapshots of a growing trace.
#[derive(Default)]
struct Memory {
    programs: HashMap<Recipe, Arc<Program>>,
    /// Threads that need one shader at once wait for a single analysis.
    analyses: HashMap<Arc<Entry>, Arc<OnceLock<Analysis>>>,
}

/// A trace's devices, layouts, pipelines, buffers and names.
#[derive(Clone)]
pub struct Catalog {
    pub(crate) reader: Reader,
    devices: HashMap<DeviceId, Arc<Device>>,
    classes: Vec<Arc<[Range]>>,
    class_of: HashMap<Arc<[Range]>, CompatibilityClass>,
    pub(crate) layouts: HashMap<LayoutId, KnownLayout>,
    pub(crate) codes: HashMap<CodeId, KnownCode>,
    shaders: HashMap<Object, Arc<[Arc<CreatedShader>]>>,
    pub(crate) pipelines: HashMap<PipelineId, KnownPipeline>,
    pub(crate) shader_objects: HashMap<ShaderObjectId, Part>,
    pub(crate) indirect_layouts: HashMap<IndirectLayoutId, Arc<IndirectLayout>>,
    /// Each write's command number, index and member.
    set_writes: HashMap<ExecutionSetId, Vec<(u64, u32, Object)>>,
    pub(crate) addresses: Addresses,
    pub(crate) sites: Sites,
    /// Where each layout, pipeline and shader object was created.
    pub(crate) created: HashMap<Object, SiteId>,
    /// Each with the command that gave it.
    names: HashMap<Object, (u64, String)>,
    /// From this command on, lost events may have changed buffers and execution sets.
    pub(crate) first_loss: u64,
    entries: usize,
    memory: Arc<Mutex<Memory>>,
}

fn check_range_count(count: usize) -> Result<()> {
    let refusal = Error::Limit { limit: limits::RANGES as u64, what: "ranges in one layout" };
    if count > limits::RANGES { Err(refusal) } else { Ok(()) }
}

/// The object that an event makes, if reports call it by its name.
pub(crate) fn created(event: &Event) -> Option<Object> {
    match event {
        Event::CreateLayout(layout) => Some(layout.id.into()),
        Event::CreatePipeline(pipeline) => Some(pipeline.id.into()),
        Event::CreateShaderObject(object) => Some(object.id.into()),
        Event::BufferAddress(buffer) => Some(buffer.id.into()),
        Event::CreateIndirectLayout(layout) => Some(layout.id.into()),
        _ => None,
    }
}

impl Catalog {
    pub(crate) fn new(reader: Reader) -> Self {
        Self {
            sites: Sites::new(reader.header().processor),
            reader,
            devices: HashMap::default(),
            classes: Vec::new(),
            class_of: HashMap::default(),
            layouts: HashMap::default(),
            codes: HashMap::default(),
            shaders: HashMap::default(),
            pipelines: HashMap::default(),
            shader_objects: HashMap::default(),
            indirect_layouts: HashMap::default(),
            set_writes: HashMap::default(),
            addresses: Addresses::default(),
            created: HashMap::default(),
            names: HashMap::default(),
            first_loss: u64::MAX,
            entries: 0,
            memory: Arc::default(),
        }
    }

    pub(crate) fn make_room(&mut self, entries: usize) -> Result<()> {
        self.entries += entries;
        let refusal =
            Error::Limit { limit: limits::OBJECTS as u64, what: "objects, names, ranges and shader stages" };
        if self.entries > limits::OBJECTS { Err(refusal) } else { Ok(()) }
    }

    /// An object that depends on a lost one is left out too, and so is each command that uses it.
    pub(crate) fn add(&mut self, &NumberedEvent { command, site, ref event }: &NumberedEvent) -> Result<()> {
        let before = self.len();
        let (_, shaders) = event.shaders().unzip();
        let bytes = |it: &Shader| {
            let SpecializationInfo { entries, data, .. } = &it.specialization;
            size_of_val(it.mappings.as_deref().unwrap_or_default())
                + 3 * size_of_val(&entries[..])
                + data.len()
        };
        self.make_room(
            shaders.into_iter().flatten().map(bytes).sum::<usize>()
                / (limits::MAPPINGS_FOR_AN_OBJECT * size_of::<Mapping>()),
        )?;
        match event {
            Event::CreateDevice(device) => {
                drop(self.devices.insert(device.id, Arc::new(Device::clone(device))))
            }
            Event::CreateLayout(layout) => {
                let class = self.intern(&layout.ranges)?;
                self.layouts.insert(
                    layout.id,
                    KnownLayout {
                        class,
                        device: layout.device,
                        has_independent_sets: layout.has_independent_sets,
                    },
                );
            }
            Event::CreatePipeline(pipeline) => self.add_pipeline(pipeline)?,
            Event::CreateShaderObject(object) if self.has_code(&object.shader) => {
                let class = self.intern(&object.ranges)?;
                let class = if object.descriptor_heap { CompatibilityClass::PUSH_DATA } else { class };
                let shader = CreatedShader::new(object.id.into(), 0, &object.shader);
                let has_independent_sets = object.has_independent_sets && !object.ranges.is_empty();
                self.shader_objects.insert(
                    object.id,
                    Part { entry: Arc::clone(&shader.entry), class, has_independent_sets },
                );
                self.shaders.insert(object.id.into(), [Arc::new(shader)].into());
            }
            Event::BufferAddress(buffer) => {
                self.make_room(1)?;
                self.addresses.add(command, buffer);
            }
            Event::Destroy(Object { kind: ObjectKind::Buffer, id }) => {
                self.addresses.remove(command, BufferId(*id))
            }
            Event::CreateIndirectLayout(layout) => {
                check_range_count(layout.pushes.len())?;
                self.make_room(1 + layout.pushes.len())?;
                self.indirect_layouts.insert(layout.id, Arc::new(layout.clone()));
            }
            &Event::WriteExecutionSet { set, index, member } => {
                self.make_room(1)?;
                self.set_writes.entry(set).or_default().push((command, index, member));
            }
            Event::Name { object, name } if name.is_empty() => drop(self.names.remove(object)),
            Event::Name { object, name } => {
                self.names.insert(
                    *object,
                    (command, printable(&name[..name.floor_char_boundary(limits::NAME_BYTES)])),
                );
            }
            _ => {}
        }
        if site != SiteId::NONE {
            self.created.extend(created(event).map(|object| (object, site)));
        }
        self.make_room(self.len().saturating_sub(before))
    }

    fn len(&self) -> usize {
        self.devices.len()
            + self.layouts.len()
            + self.pipelines.len()
            + self.shader_objects.len()
            + self.names.len()
    }

    fn has_code(&self, shader: &Shader) -> bool {
        shader.code == CodeId::NONE || self.codes.contains_key(&shader.code)
    }

    fn intern(&mut self, ranges: &[Range]) -> Result<CompatibilityClass> {
        check_range_count(ranges.len())?;
        let mut ranges = ranges.to_vec();
        ranges.sort_unstable();
        ranges.dedup();
        if let Some(&class) = self.class_of.get(&ranges[..]) {
            return Ok(class);
        }
        self.make_room(ranges.len())?;
        let (class, ranges) = (CompatibilityClass(self.classes.len() as u32), Arc::<[Range]>::from(ranges));
        self.classes.push(Arc::clone(&ranges));
        self.class_of.insert(ranges, class);
        Ok(class)
    }

    fn add_pipeline(&mut self, pipeline: &Pipeline) -> Result<()> {
        let libraries = pipeline.libraries.iter().filter(|&&id| id != PipelineId::NONE);
        let libraries = libraries.map(|id| self.pipelines.get(id).cloned());
        let Some(libraries) = libraries.collect::<Option<Vec<KnownPipeline>>>() else { return Ok(()) };
        let has_ranges =
            |&layout: &LayoutId| self.class(layout).is_some_and(|class| !self.ranges(class).is_empty());
        let inherited =
            || libraries.iter().map(|library| library.layout).max_by_key(has_ranges).unwrap_or_default();
        let layout = match pipeline.layout {
            _ if pipeline.descriptor_heap => LayoutId::PUSH_DATA,
            LayoutId::NONE => inherited(),
            own => own,
        };
        let Some(class) =
            self.class(layout).filter(|_| pipeline.shaders.iter().all(|shader| self.has_code(shader)))
        else {
            return Ok(());
        };
        let linked_count: usize = libraries.iter().map(|library| library.program.recipe.parts.len()).sum();
        self.make_room(pipeline.shaders.len() + linked_count)?;
        let own = pipeline
            .shaders
            .iter()
            .enumerate()
            .map(|(place, it)| Arc::new(CreatedShader::new(pipeline.id.into(), place, it)));
        let shaders: Arc<[_]> =
            own.chain(pipeline.libraries.iter().flat_map(|&id| self.shaders_of(id)).cloned()).collect();
        let parts = shaders
            .iter()
            .map(|it| Part { entry: Arc::clone(&it.entry), class, has_independent_sets: false })
            .collect();
        self.shaders.insert(pipeline.id.into(), shaders);
        let program = self.program(Recipe { kind: Some(pipeline.kind), parts });
        self.pipelines.insert(pipeline.id, KnownPipeline { program, layout });
        Ok(())
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn program(&self, recipe: Recipe) -> Arc<Program> {
        let programs = &mut self.memory().programs;
        let id = programs.len() as u32;
        Arc::clone(
            programs.entry(recipe).or_insert_with_key(|recipe| Arc::new(Program::new(id, recipe.clone()))),
        )
    }

    /// What some bound shader objects run.
    pub(crate) fn shader_program(&self, shaders: &[(Stage, ShaderObjectId)]) -> Option<Arc<Program>> {
        let parts: Vec<_> =
            shaders.iter().filter_map(|bound| self.shader_objects.get(&bound.1).cloned()).collect();
        (!parts.is_empty()).then(|| self.program(Recipe { kind: None, parts }))
    }

    /// What the pipeline or shader object that an event creates would run.
    pub(crate) fn program_created_by(&self, event: &Event) -> Option<Arc<Program>> {
        match event {
            Event::CreatePipeline(pipeline) => Some(Arc::clone(&self.pipelines.get(&pipeline.id)?.program)),
            Event::CreateShaderObject(object) => self.shader_program(&[(object.shader.stage, object.id)]),
            _ => None,
        }
    }

    /// A module's SPIR-V. The error completes "the shader ...".
    pub(crate) fn spirv(&self, code: CodeId) -> std::result::Result<bytes::Bytes, String> {
        let absent =
            "came without its SPIR-V: as a module identifier or a driver's binary, or past the size limit";
        let read = self.reader.clone().code(&self.codes.get(&code).ok_or(absent)?.header);
        read.map(|code| code.1).map_err(|error| format!("can't be read from the trace: {error}"))
    }

    /// A module's SPIR-V, maybe without its functions.
    fn declarations(&self, code: CodeId) -> Option<impl std::ops::Deref<Target = [u8]>> {
        self.reader.clone().declarations(&self.codes.get(&code)?.header).ok()
    }

    /// What a module's blocks declare, unless only a full analysis can tell.
    pub(crate) fn declared(&self, code: CodeId) -> Option<Declared> {
        *self.codes.get(&code)?.blocks.get_or_init(|| crate::shader::declared(&self.declarations(code)?))
    }

    /// Many pipelines never draw, so a shader is analysed only if its module's declarations leave a doubt.
    pub(crate) fn usage_unless(
        &self,
        entry: &Arc<Entry>,
        is_fine: impl FnOnce(Declared) -> bool,
    ) -> Option<Arc<Usage>> {
        if self.declared(entry.code).is_some_and(is_fine) { None } else { self.usage(entry).0.ok() }
    }

    pub(crate) fn usage(&self, entry: &Arc<Entry>) -> Analysis {
        let known = Arc::clone(self.memory().analyses.entry(Arc::clone(entry)).or_default());
        known.get_or_init(|| self.analyse(entry)).clone()
    }

    fn analyse(&self, entry: &Entry) -> Analysis {
        let mut content = foldhash::quality::FixedState::default().build_hasher();
        (entry.stage, &entry.name, &entry.mappings).hash(&mut content);
        let usage = self.spirv(entry.code).and_then(|spirv| {
            // A shader is the same in a trimmed trace, which lacks its source.
            let mut without_source = spirv.to_vec();
            crate::shader::blank_source(&mut without_source);
            content.write(&without_source);
            Usage::of_entry(&spirv, entry).map(Arc::new)
        });
        (usage, content.finish())
    }

    /// An execution set's members as they stood at `command`.
    pub(crate) fn set_members(&self, set: ExecutionSetId, command: u64) -> Vec<Object> {
        let writes = self.set_writes.get(&set).into_iter().flatten().take_while(|write| write.0 < command);
        let by_index: std::collections::BTreeMap<_, _> = writes.map(|write| (write.1, write.2)).collect();
        by_index.into_values().collect()
    }

    pub fn device(&self, id: DeviceId) -> Option<&Arc<Device>> {
        self.devices.get(&id)
    }

    /// A device's `maxPushDataSize`, if it has descriptor heaps on.
    pub fn push_data_limit(&self, device: DeviceId) -> Option<u32> {
        self.device(device)?.max_push_data_size
    }

    /// Every device, in order of creation.
    pub fn devices(&self) -> Vec<&Device> {
        let mut devices: Vec<&Device> = self.devices.values().map(Arc::as_ref).collect();
        devices.sort_by_key(|device| device.id);
        devices
    }

    /// A layout's class. `None` if the trace has lost the layout.
    pub fn class(&self, layout: LayoutId) -> Option<CompatibilityClass> {
        match layout {
            LayoutId::NONE => Some(CompatibilityClass::UNKNOWN),
            LayoutId::PUSH_DATA => Some(CompatibilityClass::PUSH_DATA),
            _ => self.layouts.get(&layout).map(|known| known.class),
        }
    }

    /// A class's ranges, by offset.
    pub fn ranges(&self, class: CompatibilityClass) -> &[Range] {
        self.classes.get(class.0 as usize).map_or(&[], |ranges| ranges)
    }

    /// The layout that a pipeline is judged by, which is `PUSH_DATA` if it has descriptor heaps.
    pub fn layout_of(&self, pipeline: PipelineId) -> Option<LayoutId> {
        self.pipelines.get(&pipeline).map(|known| known.layout)
    }

    /// Every stage that a pipeline or shader object has.
    pub fn stages(&self) -> Stages {
        let of_pipelines = self.pipelines.values().flat_map(|pipeline| &pipeline.program.recipe.parts);
        of_pipelines.chain(self.shader_objects.values()).map(|part| part.entry.stage).collect()
    }

    /// How many layouts, pipelines, shader objects and distinct SPIR-V binaries there are.
    pub fn census(&self) -> [usize; 4] {
        [self.layouts.len(), self.pipelines.len(), self.shader_objects.len(), self.codes.len()]
    }

    /// An object's last debug name, safe to print.
    pub fn name(&self, object: impl Into<Object>) -> Option<&str> {
        self.names.get(&object.into()).map(|named| &*named.1)
    }

    pub(crate) fn named_at(&self, object: Object) -> Option<u64> {
        self.names.get(&object).map(|named| named.0)
    }
}
