//! The rule `library-ranges`.

use crate::catalog::CompatibilityClass;
use crate::rules::prelude::*;
use pcreplay_formats::{Event, LayoutId, PipelineKind};

rule! {
    /// A graphics pipeline is linked from parts whose layouts have different ranges. The part with the fragment shader and the part with the
    /// shaders before it must agree. That is `VUID-VkGraphicsPipelineCreateInfo-pLibraries-06621` where both are libraries, and
    /// `VUID-VkGraphicsPipelineCreateInfo-flags-06620` where one is the pipeline's own.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vertex_library.layout = layout_with(vertex_range);
    /// fragment_library.layout = layout_with(fragment_range);
    /// ```
    ///
    /// Fix: give each part's layout all the ranges, even those of the other part's stages.
    ///
    /// ```c
    /// vertex_library.layout = fragment_library.layout = layout_with(vertex_range, fragment_range);
    /// ```
    name: "library-ranges",
    severity: |_| Severity::Error,
    check: Check::Creation(|creation| Vec::from_iter(check(creation))),
}

/// The pipeline or library that has one half of the shaders.
struct Part {
    id: PipelineId,
    layout: LayoutId,
    class: CompatibilityClass,
}

fn check(creation: &Creation<'_>) -> Option<Broken> {
    let (Event::CreatePipeline(pipeline), catalog) = (creation.event, creation.catalog) else { return None };
    (pipeline.kind == PipelineKind::Graphics && !pipeline.libraries.is_empty()).then_some(())?;
    let part = |is_fragment: bool| {
        let is_wanted = |stage: Stage| (stage == Stage::Fragment) == is_fragment;
        let own = pipeline.shaders.iter().any(|shader| is_wanted(shader.stage)).then_some(pipeline.id);
        let has_it = |id: &PipelineId| catalog.shaders_of(*id).iter().any(|shader| is_wanted(shader.stage()));
        let id = own.or_else(|| pipeline.libraries.iter().copied().find(has_it))?;
        let layout = catalog.layout_of(id)?;
        Some(Part { id, layout, class: catalog.layouts.get(&layout)?.class })
    };
    let (first, second) =
        part(false).zip(part(true)).filter(|(first, second)| first.class != second.class)?;
    let describe =
        |part: &Part| format!("{} ({})", catalog.describe(part.layout), catalog.describe_ranges(part.class));
    let what = format!(
        "{} joins shaders that were made with {} to a fragment shader that was made with {}.",
        capitalised(&creation.name()),
        describe(&first),
        describe(&second)
    );
    let fix = "Give both layouts the same ranges, even those of stages that only the other part has.";
    let mut words = creation.words("a pipeline's parts have different ranges", what, fix);
    words
        .sites
        .extend([&first, &second].into_iter().filter_map(|part| catalog.site_of(Role::Layout, part.layout)));
    let ending =
        if [first.id, second.id].contains(&pipeline.id) { "flags-06620" } else { "pLibraries-06621" };
    Some(Broken::new(
        Some(format!("VUID-VkGraphicsPipelineCreateInfo-{ending}")),
        (first.class, second.class),
        words,
    ))
}
