//! Destroys pipeline layouts and set layouts once nothing can need them.
//!
//! Recordings are made when they are submitted, and a program may have destroyed their layouts by then.

use super::Player;
use ash::vk;
use foldhash::HashSet;
use pcreplay_calls::Id;
use std::ops::Range;

/// This many of the layouts that were destroyed last are always kept, for recordings that have not ended yet.
const ALWAYS_KEPT: usize = 256;

/// The layouts that the program has destroyed, the oldest first.
#[derive(Default)]
pub struct Retired {
    /// Each with the ages of the recordings that may use it.
    layouts: Vec<(Id, Range<u64>)>,
    /// How many were left after the last sweep.
    kept: usize,
}

impl Player<'_> {
    pub fn retire_layouts(&mut self, ids: &[Id]) {
        for &id in ids {
            let born = self.objects.age_of(id);
            // A recording that ends from now on gets an age outside this range.
            self.objects.created += 1;
            self.retired.layouts.push((id, born..self.objects.created));
        }
        if self.retired.layouts.len() >= 2 * self.retired.kept.max(ALWAYS_KEPT) {
            self.sweep_layouts();
        }
    }

    fn sweep_layouts(&mut self) {
        let mut ages: Vec<u64> = self.recordings.values().map(|recording| recording.age).collect();
        ages.sort_unstable();
        let is_recorded = |life: &Range<u64>| {
            ages.get(ages.partition_point(|&age| age < life.start)).is_some_and(|age| life.contains(age))
        };
        let Player { objects, device, descriptor_memory, retired, .. } = self;
        let newest = retired.layouts.split_off(retired.layouts.len() - ALWAYS_KEPT);
        let mut gone = HashSet::default();
        retired.layouts.retain(|(id, life)| {
            let Some(layout) = objects.get::<vk::PipelineLayout>(*id).ok().filter(|_| !is_recorded(life))
            else {
                return true;
            };
            objects.remove(*id);
            objects.descriptors.forget_pipeline_layout(layout);
            gone.insert(layout);
            // SAFETY: nothing is in flight, and no recording can name it.
            unsafe { device.raw.destroy_pipeline_layout(layout, None) };
            false
        });
        objects.light_layouts.retain(|_, layout| !gone.contains(layout));
        let in_use = objects.descriptors.set_layouts_in_use();
        retired.layouts.retain(|&(id, _)| {
            let Some(layout) =
                objects.get::<vk::DescriptorSetLayout>(id).ok().filter(|it| !in_use.contains(it))
            else {
                return objects.age_of(id) > 0;
            };
            objects.remove(id);
            objects.descriptors.forget_set_layout(layout);
            descriptor_memory.remove_layout(layout);
            // SAFETY: nothing is in flight, and no set or pipeline layout has it.
            unsafe { device.raw.destroy_descriptor_set_layout(layout, None) };
            false
        });
        retired.layouts.extend(newest);
        retired.kept = retired.layouts.len();
    }
}
