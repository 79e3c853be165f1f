//! Makes the pipelines that draw, as late as can be and on all cores. In decoded calls a pipeline goes by its id.

mod cache;
pub mod output;
pub mod states;
mod variant;

use super::Player;
use super::objects::Objects;
use super::{checks, descriptor_memory, heap_mappings, specialization};
use crate::arguments::libraries;
use crate::{Error, Result};
use ash::vk::{self, Handle};
use cache::Cache;
use foldhash::HashMap;
use output::Output;
use pcreplay_calls::{Arena, Call, Decoder, Host, Id, ValueKind};
use rayon::prelude::*;
use states::States;
use std::ffi::c_void;
use std::rc::Rc;

/// These ask for a pipeline from the program's cache or by derivation, and replay has neither.
const CACHE_FLAGS: vk::PipelineCreateFlags = vk::PipelineCreateFlags::from_raw(
    vk::PipelineCreateFlags::DERIVATIVE.as_raw()
        | vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED.as_raw()
        | vk::PipelineCreateFlags::EARLY_RETURN_ON_FAILURE.as_raw()
        | vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR.as_raw()
        | vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR.as_raw(),
);

/// A call that creates pipelines and has not been made yet.
struct Creation {
    encoded: Vec<u8>,
    pipelines: Vec<Id>,
    libraries: Vec<Id>,
    /// The objects that it names. They are kept until it has been made, whatever the program does.
    inputs: Vec<Id>,
    first_batch: u64,
}

/// A pipeline with dynamic states that are static on this device.
struct Variants {
    creation: Rc<Creation>,
    /// Its own and its libraries'.
    states: Vec<vk::DynamicState>,
    made: HashMap<Vec<u32>, vk::Pipeline>,
}

#[derive(Default)]
pub struct Pipelines {
    made: HashMap<Id, vk::Pipeline>,
    waiting: Vec<Creation>,
    variants: HashMap<Id, Variants>,
    pub outputs: HashMap<Id, Rc<Output>>,
    /// How many creations name each object, and the call that destroys it if that has come.
    inputs: HashMap<Id, (u32, Option<Vec<u8>>)>,
    cache: Cache,
}

/// What a bind finds.
pub enum Bound {
    Made(vk::Pipeline),
    /// The pipeline is chosen at each draw.
    Variants(Id),
    LeftOut,
}

impl Pipelines {
    pub fn find(&self, id: Id) -> Bound {
        match self.made.get(&id) {
            Some(&pipeline) => Bound::Made(pipeline),
            None if self.variants.contains_key(&id) => Bound::Variants(id),
            None => Bound::LeftOut,
        }
    }

    /// Keeps a call for later if it destroys what a creation still needs.
    pub fn postpones(&mut self, destroyed: &[Id], encoded: &[u8]) -> bool {
        let input = destroyed.first().and_then(|id| self.inputs.get_mut(id));
        input.map(|input| input.1 = Some(encoded.to_vec())).is_some()
    }

    pub fn destroy_all(&mut self, device: &super::Device<'_>) {
        let variants = self.variants.drain().flat_map(|it| it.1.made.into_values());
        for pipeline in self.made.drain().map(|it| it.1).chain(variants) {
            // SAFETY: it is alive, and nothing is in flight.
            unsafe { device.raw.destroy_pipeline(pipeline, None) };
        }
        self.cache.close(device);
    }
}

/// Lists the objects that a call names.
struct Inputs<'a, 'b>(&'a mut Objects<'b>, Vec<Id>);

impl Host for Inputs<'_, '_> {
    fn handle(&mut self, kind: vk::ObjectType, id: Id, to_destroy: bool) -> Option<u64> {
        self.1.push(id);
        self.0.handle(kind, id, to_destroy)
    }

    fn adapt(&mut self, kind: ValueKind, value: u64) -> u64 {
        self.0.adapt(kind, value)
    }
}

/// A decoded creation that another thread may make.
struct Ready(Call);

// SAFETY: each points only into an arena of its own, which nothing else touches while it is made.
unsafe impl Sync for Ready {}

impl Player<'_> {
    /// Takes a call that creates pipelines.
    pub fn add_pipelines(&mut self, encoded: &[u8]) -> Result<()> {
        let (mut decoder, mut inputs) = (Decoder::default(), Inputs(&mut self.objects, Vec::new()));
        let (call, arena) = decoder.next_call(&mut { encoded }, &mut inputs)?;
        let (inputs, plan) = (inputs.1, self.device.plan);
        let pipelines: Vec<Id> = arena.created().map(|object| object.id).collect();
        pipelines.iter().for_each(|&id| self.objects.add(vk::ObjectType::PIPELINE, id, id));
        let Some(&first_batch) = pipelines.first().and_then(|id| plan.first_batches.get(id)) else {
            return Ok(());
        };
        inputs.iter().for_each(|&id| self.pipelines.inputs.entry(id).or_default().0 += 1);
        let libraries: Vec<Id> = arena.all(libraries(&call, arena)).iter().map(|it| it.as_raw()).collect();
        if plan.undoes {
            let outputs = &mut self.pipelines.outputs;
            let output =
                Output::new(&call, arena, libraries.iter().filter_map(|id| outputs.get(id)).map(Rc::as_ref));
            outputs.extend(output.map(|output| (pipelines[0], output.into())));
        }
        if plan.follows_mappings() {
            let key = |id: &Id| (vk::ObjectType::PIPELINE, *id);
            let linked = Vec::from_iter(
                libraries.iter().filter_map(|id| self.mappings.get(&key(id))).flatten().cloned(),
            );
            let own = heap_mappings::of_call(&call, arena);
            // One call may create several compute pipelines, which have one stage each.
            let each = own.len().div_ceil(pipelines.len());
            for (place, id) in pipelines.iter().enumerate() {
                self.mappings.insert(
                    key(id),
                    own.iter().skip(place * each).take(each).chain(&linked).cloned().collect(),
                );
            }
        }
        let of_libraries = libraries.iter().filter_map(|id| self.pipelines.variants.get(id));
        let states = variant::static_states(&call, arena, plan, of_libraries.map(|it| &it.states[..]));
        let creation = Creation { encoded: encoded.to_vec(), pipelines, libraries, inputs, first_batch };
        match (states, &creation.pipelines[..]) {
            (Some(states), &[id]) => {
                self.pipelines
                    .variants
                    .insert(id, Variants { creation: creation.into(), states, made: HashMap::default() });
            }
            _ => self.pipelines.waiting.push(creation),
        }
        Ok(())
    }

    pub fn remove_pipeline(&mut self, id: Id) -> Result<()> {
        self.objects.remove(id);
        self.pipelines.outputs.remove(&id);
        self.mappings.remove(&(vk::ObjectType::PIPELINE, id));
        let Pipelines { made, variants, waiting, .. } = &mut self.pipelines;
        let (creation, others) = variants.remove(&id).map(|it| (it.creation, it.made)).unzip();
        for pipeline in made.remove(&id).into_iter().chain(others.into_iter().flat_map(HashMap::into_values))
        {
            // SAFETY: it is alive, and nothing is in flight.
            unsafe { self.device.raw.destroy_pipeline(pipeline, None) };
        }
        let unmade: Vec<Creation> = waiting.extract_if(.., |it| it.pipelines == [id]).collect();
        creation.as_deref().into_iter().chain(&unmade).try_for_each(|it| self.release_inputs(it))
    }

    fn release_inputs(&mut self, creation: &Creation) -> Result<()> {
        for id in &creation.inputs {
            let Some(input) = self.pipelines.inputs.get_mut(id) else { continue };
            input.0 -= 1;
            if input.0 == 0
                && let Some((_, Some(destruction))) = self.pipelines.inputs.remove(id)
            {
                self.call(&mut Decoder::default(), &destruction)?;
            }
        }
        Ok(())
    }

    /// Makes all that is waiting, if the batch that is about to be recorded needs some of it.
    pub fn make_pipelines(&mut self) -> Result<()> {
        if self.pipelines.waiting.iter().all(|it| it.first_batch > self.batches) {
            return Ok(());
        }
        while !self.pipelines.waiting.is_empty() {
            let Pipelines { waiting, made, .. } = &mut self.pipelines;
            let has_libraries = |it: &mut Creation| it.libraries.iter().all(|id| made.contains_key(id));
            let creations: Vec<Creation> = waiting.extract_if(.., has_libraries).collect();
            crate::error::require(!creations.is_empty(), "a pipeline's library doesn't exist")?;
            let mut decoders: Vec<Decoder> = creations.iter().map(|_| Decoder::default()).collect();
            let (mut calls, mut arenas) = (Vec::new(), Vec::new());
            for (creation, decoder) in creations.iter().zip(&mut decoders) {
                let (call, arena) = self.decode_creation(creation, decoder, &States::default())?;
                calls.push(Ready(call));
                arenas.push(arena);
            }
            let (functions, device) = (&self.device.functions, self.device.raw.handle().as_raw() as usize);
            // SAFETY: each call has been checked, its arena is still borrowed, and the cache takes its own locks.
            let results: Vec<_> =
                calls.par_iter().map(|call| unsafe { call.0.run(functions, device) }).collect();
            let made = arenas.iter().flat_map(|arena| arena.created()).filter(|object| object.handle != 0);
            self.pipelines.made.extend(made.map(|object| (object.id, Handle::from_raw(object.handle))));
            for (Ready(call), result) in calls.iter().zip(results) {
                result.map_err(|result| Error::Refused {
                    call: call.name().to_string_lossy().into(),
                    result,
                })?;
            }
            creations.iter().try_for_each(|creation| self.release_inputs(creation))?;
        }
        Ok(())
    }

    /// The pipeline that stands for `id` while its static states have these values.
    pub fn variant(&mut self, id: Id, values: &States) -> Result<vk::Pipeline> {
        let Some(variants) = self.pipelines.variants.get(&id) else {
            return self
                .pipelines
                .made
                .get(&id)
                .copied()
                .ok_or(Error::Damaged("a pipeline's library doesn't exist"));
        };
        let key = values.key(&variants.states);
        if let Some(&pipeline) = variants.made.get(&key) {
            return Ok(pipeline);
        }
        let (creation, mut decoder) = (variants.creation.clone(), Decoder::default());
        let (Call::CreateGraphicsPipelines(call), arena) =
            self.decode_creation(&creation, &mut decoder, values)?
        else {
            return Err(Error::Damaged("a compute pipeline has dynamic states"));
        };
        let pipeline = variant::create(&self.device, &call, arena, values)?;
        self.pipelines.variants.entry(id).and_modify(|it| _ = it.made.insert(key, pipeline));
        Ok(pipeline)
    }

    /// Checks a creation, and fits it to the device.
    fn decode_creation<'a>(
        &mut self,
        creation: &Creation,
        decoder: &'a mut Decoder,
        values: &States,
    ) -> Result<(Call, &'a mut Arena)> {
        let (mut call, arena) = decoder.next_call(&mut &creation.encoded[..], &mut self.objects)?;
        checks::creation(&call, arena, &self.objects)?;
        descriptor_memory::fit_mappings(&self.device, &call, arena);
        specialization::fit(&self.device, &call, arena);
        self.translate_addresses(&call, arena);
        if self.device.plan.undoes {
            output::make_scissors_dynamic(&call, arena);
        }
        for library in arena.all_mut(libraries(&call, arena)) {
            *library = self.variant(library.as_raw(), values)?;
        }
        let mut dropped = CACHE_FLAGS;
        if !self.device.plan.has("attachmentFeedbackLoopLayout") {
            dropped |= vk::PipelineCreateFlags::COLOR_ATTACHMENT_FEEDBACK_LOOP_EXT
                | vk::PipelineCreateFlags::DEPTH_STENCIL_ATTACHMENT_FEEDBACK_LOOP_EXT;
        }
        // The two kinds of create info differ in nothing that matters here.
        macro_rules! fit {
            ($call:expr) => {{
                $call.pipeline_cache = self.pipelines.cache.open(&self.device);
                let infos = arena.all_mut($call.p_create_infos).iter_mut();
                infos
                    .map(|info| {
                        (info.flags, info.base_pipeline_handle) =
                            (info.flags & !dropped, vk::Pipeline::null());
                        info.p_next
                    })
                    .collect()
            }};
        }
        let chains: Vec<*const c_void> = match &mut call {
            Call::CreateGraphicsPipelines(it) => fit!(it),
            Call::CreateComputePipelines(it) => fit!(it),
            _ => Vec::new(),
        };
        for chain in chains {
            if let Some(wide) = arena.find_mut::<vk::PipelineCreateFlags2CreateInfoKHR<'static>>(chain) {
                wide.flags &= !vk::PipelineCreateFlags2KHR::from_raw(dropped.as_raw().into());
            }
        }
        Ok((call, arena))
    }
}
