//! Finds the pipelines that draw. Engines make many that never do, and replay neither makes those nor asks a device
//! for what they need. In the survey, an object's handle is its id.

use crate::arguments::{libraries, stages};
use crate::error::require;
use crate::{DrawPlace, Error, Result};
use ash::vk::{self, Handle};
use foldhash::HashMap;
use pcreplay_analysis::ModuleContents;
use pcreplay_calls::{Arena, Call, Id};
use pcreplay_formats::BindPoint;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

struct Module {
    /// It is 0 for code that a pipeline's stage holds itself.
    id: Id,
    spirv: Vec<u8>,
    capabilities: OnceCell<BTreeSet<u32>>,
}

/// A call that creates pipelines.
pub struct Creation {
    pub encoded: Vec<u8>,
    pipelines: Vec<Id>,
    modules: Vec<Rc<Module>>,
    libraries: Vec<Rc<Creation>>,
    /// Its place in [`Pipelines::used`].
    used: OnceCell<usize>,
}

/// A creation that a draw needs, with all that its libraries add.
pub struct Used {
    /// Its pipelines and shader modules.
    pub objects: BTreeSet<Id>,
    pub capabilities: BTreeSet<u32>,
    pub first_batch: u64,
    /// Its first draw, with that draw's frame, and its first in the wanted frames.
    pub first_draw: (DrawPlace, u64),
    pub wanted_draw: Option<(DrawPlace, u64)>,
}

/// What a recording draws with, its secondaries included.
#[derive(Default)]
struct Draws {
    count: u64,
    /// Each pipeline's first draw.
    first: HashMap<Id, u64>,
}

#[derive(Default)]
pub struct Pipelines {
    pub used: Vec<Used>,
    /// For each batch, which of its submit's draws it has.
    pub draws_of_batches: Vec<Range<u64>>,
    modules: HashMap<Id, Rc<Module>>,
    creations: HashMap<Id, Rc<Creation>>,
    recordings: HashMap<Id, Draws>,
    arriving: Draws,
    /// For graphics and compute, the pipeline that has been bound and has not drawn yet.
    bound: [Option<Id>; 2],
    /// How many draws each unfinished submit has had.
    submits: HashMap<u64, u64>,
}

impl Pipelines {
    pub fn add_module(&mut self, id: Id, spirv: &[u8]) {
        self.modules.insert(id, module(id, spirv));
    }

    pub fn add_creation(&mut self, call: &Call, arena: &Arena, encoded: &[u8]) -> Result<()> {
        let module_of = |stage: &vk::PipelineShaderStageCreateInfo<'static>| match arena.find(stage.p_next) {
            Some(inline) => code(inline, arena).map(|spirv| module(0, spirv)),
            None => (self.modules.get(&stage.module.as_raw()).cloned())
                .ok_or(Error::Damaged("a pipeline's stage has no shader")),
        };
        let library_of = |library: &vk::Pipeline| {
            let creation = self.creations.get(&library.as_raw()).filter(|it| it.depth() < LIBRARY_DEPTH);
            creation.cloned().ok_or(Error::Damaged("a pipeline's library doesn't exist"))
        };
        let creation = Rc::new(Creation {
            encoded: encoded.to_vec(),
            pipelines: arena.created().map(|object| object.id).collect(),
            modules: stages(call, arena).into_iter().map(module_of).collect::<Result<_>>()?,
            libraries: arena.all(libraries(call, arena)).iter().map(library_of).collect::<Result<_>>()?,
            used: OnceCell::new(),
        });
        require(creation.libraries.len() <= LIBRARIES, "a pipeline has too many libraries")?;
        self.creations.extend(creation.pipelines.iter().map(|&id| (id, creation.clone())));
        Ok(())
    }

    /// `created` is the object that the call creates.
    pub fn add(&mut self, call: &Call, arena: &Arena, created: Id) -> Result<()> {
        match call {
            Call::CreateShaderModule(it) => {
                self.add_module(created, code(arena.one(it.p_create_info)?, arena)?)
            }
            Call::DestroyShaderModule(it) => drop(self.modules.remove(&it.shader_module.as_raw())),
            Call::DestroyPipeline(it) => drop(self.creations.remove(&it.pipeline.as_raw())),
            Call::CmdBindPipeline(it) => {
                let is_graphics = it.pipeline_bind_point == vk::PipelineBindPoint::GRAPHICS;
                self.bound[usize::from(!is_graphics)] = Some(it.pipeline.as_raw());
            }
            Call::CmdExecuteCommands(it) => {
                let Draws { count, first } = &mut self.arriving;
                for secondary in
                    arena.all(it.p_command_buffers).iter().filter_map(|it| self.recordings.get(&it.as_raw()))
                {
                    for (&pipeline, &draw) in &secondary.first {
                        first.entry(pipeline).or_insert(count.saturating_add(draw));
                    }
                    *count = count.saturating_add(secondary.count);
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub fn draw(&mut self, point: BindPoint) {
        if let Some(pipeline) = self.bound[usize::from(point != BindPoint::Graphics)].take() {
            self.arriving.first.entry(pipeline).or_insert(self.arriving.count);
        }
        self.arriving.count = self.arriving.count.saturating_add(1);
    }

    pub fn recorded(&mut self, buffer: Id) {
        self.bound = [None; 2];
        self.recordings.insert(buffer, std::mem::take(&mut self.arriving));
    }

    pub fn forget_recording(&mut self, buffer: Id) {
        self.recordings.remove(&buffer);
    }

    /// Adds the shaders that a batch is the first to run to `shaders`, and returns their pipelines' creations.
    pub fn run(
        &mut self,
        work: &crate::stream::schedule::Work,
        is_wanted: bool,
        shaders: &mut ModuleContents,
    ) -> Result<Vec<Rc<Creation>>> {
        let start = self.submits.remove(&work.number).unwrap_or(0);
        let (mut end, mut new) = (start, Vec::new());
        for draws in work.batch.buffers.iter().filter_map(|buffer| self.recordings.get(buffer)) {
            for (creation, &draw) in
                draws.first.iter().filter_map(|(id, draw)| Some((self.creations.get(id)?, draw)))
            {
                let place = (DrawPlace { submit: work.number, index: end.saturating_add(draw) }, work.frame);
                if creation.used.set(self.used.len()).is_ok() {
                    let (objects, capabilities) = Default::default();
                    let first_batch = self.draws_of_batches.len() as u64 + 1;
                    let mut used =
                        Used { objects, capabilities, first_batch, first_draw: place, wanted_draw: None };
                    used.add(creation, shaders, &mut new)?;
                    self.used.push(used);
                }
                if let Some(&index) = creation.used.get().filter(|_| is_wanted) {
                    self.used[index].wanted_draw.get_or_insert(place);
                }
            }
            end = end.saturating_add(draws.count);
        }
        self.submits.extend((!work.is_last).then_some((work.number, end)));
        self.draws_of_batches.push(start..end);
        Ok(new)
    }
}

/// A pipeline has four parts, so it needs no more libraries than that, however they are nested.
const LIBRARIES: usize = 4;
const LIBRARY_DEPTH: usize = 4;

impl Creation {
    fn depth(&self) -> usize {
        self.libraries.iter().map(|library| library.depth() + 1).max().unwrap_or(0)
    }
}

impl Used {
    fn add(
        &mut self,
        creation: &Rc<Creation>,
        shaders: &mut ModuleContents,
        new: &mut Vec<Rc<Creation>>,
    ) -> Result<()> {
        for module in &creation.modules {
            if module.capabilities.get().is_none() {
                let others = std::mem::take(&mut shaders.capabilities);
                let added = add_code(shaders, &module.spirv);
                let own = std::mem::replace(&mut shaders.capabilities, others);
                added?;
                module.capabilities.get_or_init(|| own);
            }
            self.capabilities.extend(module.capabilities.get().into_iter().flatten());
            self.objects.insert(module.id);
        }
        self.objects.extend(&creation.pipelines);
        new.push(creation.clone());
        creation.libraries.iter().try_for_each(|library| self.add(library, shaders, new))
    }
}

fn module(id: Id, spirv: &[u8]) -> Rc<Module> {
    Rc::new(Module { id, spirv: spirv.to_vec(), capabilities: OnceCell::new() })
}

fn code<'a>(info: &vk::ShaderModuleCreateInfo<'static>, arena: &'a Arena) -> Result<&'a [u8]> {
    require(info.code_size.is_multiple_of(4), "a shader is not SPIR-V").map(|()| arena.bytes(info.p_code))
}

pub fn add_code(shaders: &mut ModuleContents, spirv: &[u8]) -> Result<()> {
    shaders.add(spirv).map_err(|_| Error::Damaged("a shader is not SPIR-V"))
}
