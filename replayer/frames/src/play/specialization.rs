//! Gives shaders the specialization constants that edits ask for, and keeps each entry inside its data.

use super::device::Device;
use ash::vk;
use pcreplay_calls::{Arena, Call, Id};

type InfoPointer = *const vk::SpecializationInfo<'static>;

/// Visits the constants of each shader of a call, with the place of the call's object that has it.
fn each_shader(
    call: &Call,
    arena: &mut Arena,
    mut visit: impl FnMut(usize, vk::ShaderStageFlags, InfoPointer, &mut Arena) -> InfoPointer,
) {
    // A stage and a shader object's create info differ in nothing that matters here.
    macro_rules! visit_all {
        ($items:expr, |$index:ident| $object:expr $(, $field:ident)?) => {
            for $index in 0..arena.all($items).len() {
                let old = arena.all($items)[$index]$(.$field)?;
                let new = visit($object, old.stage, old.p_specialization_info, arena);
                arena.all_mut($items)[$index]$(.$field)?.p_specialization_info = new;
            }
        };
    }
    match call {
        Call::CreateShadersEXT(it) => visit_all!(it.p_create_infos, |index| index),
        Call::CreateComputePipelines(it) => visit_all!(it.p_create_infos, |index| index, stage),
        Call::CreateGraphicsPipelines(it) => {
            let pipelines: Vec<_> = arena.all(it.p_create_infos).iter().map(|info| info.p_stages).collect();
            for (place, stages) in pipelines.into_iter().enumerate() {
                visit_all!(stages, |index| place);
            }
        }
        _ => {}
    }
}

pub fn fit(device: &Device<'_>, call: &Call, arena: &mut Arena) {
    let ids: Vec<Id> = arena.created().map(|object| object.id).collect();
    each_shader(call, arena, |place, stage, recorded, arena| {
        let edited = ids
            .get(place)
            .filter(|_| !device.ignores_edits)
            .and_then(|&id| device.plan.edited_constants.get(&(id, stage.as_raw())));
        let (mut entries, data) = match (edited, arena.maybe(recorded)) {
            (Some(info), _) => {
                let entries = info.entries.iter().map(|it| vk::SpecializationMapEntry {
                    constant_id: it.id,
                    offset: it.offset,
                    size: it.size as usize,
                });
                (entries.collect::<Vec<_>>(), info.data.clone())
            }
            (_, Some(info)) => (arena.all(info.p_map_entries).to_vec(), arena.bytes(info.p_data).to_vec()),
            _ => return recorded,
        };
        if entries.extract_if(.., |it| it.size.saturating_add(it.offset as usize) > data.len()).count() > 0 {
            device.caution("a specialization constant lies past its data and keeps its default, so the frames may look wrong");
        }
        let (map_entry_count, data_size) = (entries.len() as u32, data.len());
        let (p_map_entries, p_data) = (arena.keep(entries), arena.keep_bytes(&data).cast());
        arena.keep(vec![vk::SpecializationInfo {
            map_entry_count,
            p_map_entries,
            data_size,
            p_data,
            ..Default::default()
        }])
    });
}
