//! Gives descriptor sets pools of their own, where the program's pool runs out on this device, and where the
//! device has no push descriptors.

use super::device::Device;
use crate::plan::stand_ins::PUSH_DESCRIPTOR;
use crate::{Error, Result};
use ash::vk::{self, Handle};
use foldhash::{HashMap, HashSet};
use pcreplay_calls::commands::{AllocateDescriptorSets, CmdPushDescriptorSet};
use pcreplay_calls::{Arena, Call, Id};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Descriptors {
    set_layouts: HashMap<vk::DescriptorSetLayout, SetLayout>,
    pipeline_layouts: HashMap<vk::PipelineLayout, Vec<vk::DescriptorSetLayout>>,
    pools: HashMap<vk::DescriptorPool, Pool>,
    layouts_of_sets: HashMap<vk::DescriptorSet, vk::DescriptorSetLayout>,
    /// The pools of the sets that stand in for this batch's pushed descriptors.
    temporary_pools: Vec<vk::DescriptorPool>,
}

/// The type and the count of each binding that has descriptors.
pub type Bindings = BTreeMap<u32, vk::DescriptorPoolSize>;

static NO_BINDINGS: Bindings = Bindings::new();

struct SetLayout {
    bindings: Bindings,
    updates_after_bind: bool,
}

#[derive(Default)]
struct Pool {
    /// Each set's id, and whether it lies in one of `overflow`.
    sets: HashMap<vk::DescriptorSet, (Id, bool)>,
    overflow: Vec<vk::DescriptorPool>,
}

/// The set that stands for what a command buffer has pushed to one bind point, and which parts of it are written.
pub struct Pushed {
    layout: vk::DescriptorSetLayout,
    parts: Vec<vk::CopyDescriptorSet<'static>>,
    set: vk::DescriptorSet,
}

fn destroy(device: &ash::Device, pools: impl IntoIterator<Item = vk::DescriptorPool>) {
    // SAFETY: the pools are replay's own, and nothing is in flight.
    pools.into_iter().for_each(|pool| unsafe { device.destroy_descriptor_pool(pool, None) });
}

impl Descriptors {
    pub fn set_layouts_of(&self, layout: vk::PipelineLayout) -> &[vk::DescriptorSetLayout] {
        self.pipeline_layouts.get(&layout).map_or(&[], |sets| sets)
    }

    pub fn bindings_of(&self, layout: vk::DescriptorSetLayout) -> &Bindings {
        self.set_layouts.get(&layout).map_or(&NO_BINDINGS, |layout| &layout.bindings)
    }

    pub fn bindings_of_set(&self, set: vk::DescriptorSet) -> &Bindings {
        self.layouts_of_sets.get(&set).map_or(&NO_BINDINGS, |&layout| self.bindings_of(layout))
    }

    pub fn set_count(&self, layout: vk::PipelineLayout) -> u32 {
        self.set_layouts_of(layout).len() as u32
    }

    /// Those of the sets and of the pipeline layouts.
    pub fn set_layouts_in_use(&self) -> HashSet<vk::DescriptorSetLayout> {
        self.pipeline_layouts.values().flatten().chain(self.layouts_of_sets.values()).copied().collect()
    }

    pub fn forget_pipeline_layout(&mut self, layout: vk::PipelineLayout) {
        self.pipeline_layouts.remove(&layout);
    }

    pub fn forget_set_layout(&mut self, layout: vk::DescriptorSetLayout) {
        self.set_layouts.remove(&layout);
    }

    /// Whether a write's set has its binding, and room from there on: a write may run over into the next.
    pub fn holds(&self, write: &vk::WriteDescriptorSet<'static>) -> bool {
        let bindings = self.bindings_of_set(write.dst_set);
        if !bindings.contains_key(&write.dst_binding) {
            return false;
        }
        let is_alike = |size: &&vk::DescriptorPoolSize| {
            [write.descriptor_type, vk::DescriptorType::MUTABLE_EXT].contains(&size.ty)
        };
        let sizes = bindings.range(write.dst_binding..).map(|binding| binding.1).take_while(is_alike);
        u64::from(write.dst_array_element) + u64::from(write.descriptor_count)
            <= sizes.map(|size| u64::from(size.descriptor_count)).sum()
    }

    pub fn fit(&mut self, device: &Device<'_>, call: &Call, arena: &mut Arena) -> Result<()> {
        match call {
            Call::CreateDescriptorSetLayout(it) if !device.plan.has(PUSH_DESCRIPTOR) => {
                arena.one_mut(it.p_create_info)?.flags &=
                    !vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR;
            }
            Call::FreeDescriptorSets(it) => {
                let pool = self.pools.entry(it.descriptor_pool).or_default();
                for set in arena.all_mut(it.p_descriptor_sets) {
                    self.layouts_of_sets.remove(set);
                    if pool.sets.remove(set).is_none_or(|(_, overflowed)| overflowed) {
                        *set = vk::DescriptorSet::null();
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Remembers a call that has run, and returns the sets that ended with it. `created` is the handle that it created.
    pub fn remember(
        &mut self,
        device: &Device<'_>,
        call: &Call,
        arena: &Arena,
        created: u64,
    ) -> Result<Vec<Id>> {
        let mut emptied = None;
        match call {
            Call::CreateDescriptorSetLayout(it) => {
                let info = arena.one(it.p_create_info)?;
                let bindings = arena.all(info.p_bindings).iter();
                let bindings = bindings.filter(|it| it.descriptor_count > 0).map(|it| {
                    let (ty, descriptor_count) = (it.descriptor_type, it.descriptor_count);
                    (it.binding, vk::DescriptorPoolSize { ty, descriptor_count })
                });
                let updates_after_bind =
                    info.flags.contains(vk::DescriptorSetLayoutCreateFlags::UPDATE_AFTER_BIND_POOL);
                self.set_layouts.insert(
                    Handle::from_raw(created),
                    SetLayout { bindings: bindings.collect(), updates_after_bind },
                );
            }
            Call::CreatePipelineLayout(it) => {
                let info = arena.one(it.p_create_info)?;
                let sets = arena.all(info.p_set_layouts).to_vec();
                self.pipeline_layouts.insert(Handle::from_raw(created), sets);
            }
            Call::ResetDescriptorPool(it) => emptied = self.pools.remove(&it.descriptor_pool),
            Call::DestroyDescriptorPool(it) => emptied = self.pools.remove(&it.descriptor_pool),
            _ => {}
        }
        let Pool { sets, overflow } = emptied.unwrap_or_default();
        destroy(&device.raw, overflow);
        sets.keys().for_each(|set| _ = self.layouts_of_sets.remove(set));
        Ok(sets.into_values().map(|set| set.0).collect())
    }

    pub fn allocate(
        &mut self,
        device: &Device<'_>,
        call: &AllocateDescriptorSets,
        arena: &mut Arena,
    ) -> Result<()> {
        let info = *arena.one(call.p_allocate_info)?;
        let (owner, whole) = (info.descriptor_pool, Call::AllocateDescriptorSets(*call));
        // SAFETY: the call has been checked.
        let run = || unsafe { device.run(&whole, device.raw.handle()) };
        let overflowed = run().is_err();
        if overflowed {
            let pool = self.pool_for(device, arena.all(info.p_set_layouts))?;
            self.pools.entry(owner).or_default().overflow.push(pool);
            arena.one_mut(call.p_allocate_info)?.descriptor_pool = pool;
            run()?;
        }
        for (set, &layout) in arena.created().zip(arena.all(info.p_set_layouts)) {
            self.layouts_of_sets.insert(Handle::from_raw(set.handle), layout);
            let pool = self.pools.entry(owner).or_default();
            pool.sets.insert(Handle::from_raw(set.handle), (set.id, overflowed));
        }
        Ok(())
    }

    /// A pool with room for one set of each layout.
    fn pool_for(
        &self,
        device: &Device<'_>,
        layouts: &[vk::DescriptorSetLayout],
    ) -> Result<vk::DescriptorPool> {
        let known = || layouts.iter().filter_map(|layout| self.set_layouts.get(layout));
        let sizes: Vec<_> = known().flat_map(|layout| layout.bindings.values()).copied().collect();
        let blocks =
            sizes.iter().filter(|size| size.ty == vk::DescriptorType::INLINE_UNIFORM_BLOCK).count() as u32;
        let mut inline = vk::DescriptorPoolInlineUniformBlockCreateInfo::default()
            .max_inline_uniform_block_bindings(blocks);
        let mut info =
            vk::DescriptorPoolCreateInfo::default().max_sets(layouts.len() as u32).pool_sizes(&sizes);
        if blocks > 0 {
            info = info.push_next(&mut inline);
        }
        if known().any(|layout| layout.updates_after_bind) {
            info.flags = vk::DescriptorPoolCreateFlags::UPDATE_AFTER_BIND;
        }
        // SAFETY: `info` is valid.
        Ok(unsafe { device.raw.create_descriptor_pool(&info, None) }?)
    }

    /// Binds a new set that holds what was pushed before, with this push on top.
    pub fn push(
        &mut self,
        device: &Device<'_>,
        commands: vk::CommandBuffer,
        call: &CmdPushDescriptorSet,
        arena: &mut Arena,
        before: Option<Pushed>,
    ) -> Result<Pushed> {
        let layout =
            self.pipeline_layouts.get(&call.layout).and_then(|sets| sets.get(call.set as usize).copied());
        let layout =
            layout.filter(|it| !it.is_null()).ok_or(Error::Damaged("descriptors are pushed to no set"))?;
        let (layouts, pool) = ([layout], self.pool_for(device, &[layout])?);
        self.temporary_pools.push(pool);
        let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        // SAFETY: the pool was made for this.
        let set = unsafe { device.raw.allocate_descriptor_sets(&info) }?[0];

        let writes = arena.all_mut(call.p_descriptor_writes);
        writes.iter_mut().for_each(|write| write.dst_set = set);
        let part = |write: &vk::WriteDescriptorSet<'static>| {
            let copy = vk::CopyDescriptorSet::default().descriptor_count(write.descriptor_count);
            let (binding, element) = (write.dst_binding, write.dst_array_element);
            copy.src_binding(binding)
                .dst_binding(binding)
                .src_array_element(element)
                .dst_array_element(element)
        };
        let place =
            |it: &vk::CopyDescriptorSet<'static>| (it.dst_binding, it.dst_array_element, it.descriptor_count);
        let written: Vec<_> = writes.iter().map(part).collect();
        let mut parts = Vec::new();
        if let Some(before) = before.filter(|before| before.layout == layout) {
            let kept = before.parts.iter().filter(|old| written.iter().all(|new| place(new) != place(old)));
            parts.extend(kept.map(|old| old.src_set(before.set).dst_set(set)));
        }
        // SAFETY: the writes have been checked, and the copies are of earlier ones.
        unsafe {
            device.raw.update_descriptor_sets(&[], &parts);
            device.raw.update_descriptor_sets(writes, &[]);
            let point = call.pipeline_bind_point;
            device.raw.cmd_bind_descriptor_sets(commands, point, call.layout, call.set, &[set], &[]);
        }
        parts.extend(written);
        Ok(Pushed { layout, parts, set })
    }

    pub fn end_batch(&mut self, device: &ash::Device) {
        destroy(device, self.temporary_pools.drain(..));
    }

    pub fn destroy_all(&mut self, device: &ash::Device) {
        self.end_batch(device);
        destroy(device, self.pools.drain().flat_map(|pool| pool.1.overflow));
    }
}
