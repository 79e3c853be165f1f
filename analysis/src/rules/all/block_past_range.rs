//! The rule `block-past-range`.

use crate::rules::prelude::*;

rule! {
    /// A shader uses a block whose declared members don't all lie in its stage's range. That breaks the pipeline's
    /// `...-layout-10069`, or `...-layout-07987` when no range has the stage, even if those members are never read. It is found where
    /// the pipeline or shader object is created, and left out when `out-of-range` says the same at a draw.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { vec4 color; vec4 debug; };
    /// VkPushConstantRange range = {VK_SHADER_STAGE_COMPUTE_BIT, 0, 16};
    /// ```
    ///
    /// Fix: make the range cover the block, or take the members out of the block.
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_COMPUTE_BIT, 0, 32};
    /// ```
    name: "block-past-range",
    severity: |_| Severity::Error,
    check: Check::Creation(|creation| Vec::from_iter(check(creation))),
}

fn check(creation: &Creation<'_>) -> Option<Broken> {
    let (catalog, object, program) = (creation.catalog, creation.object()?, creation.program()?);
    let past = program.block_past_range(catalog)?;
    let (stage, class, bytes) = (past.stage, past.class, &past.bytes);
    let members = some_of(past.members.iter().map(|name| format!("`{name}`")));
    let layout = catalog.layout_of(PipelineId(object.id)).filter(|_| program.recipe.kind.is_some());
    let title = format!("the {stage} shader's block has {members} outside its range");
    let what = format!(
        "The {stage} shader of {} declares {members}, bytes {bytes}, but has no {stage} range for them ({}). Vulkan asks that of all members, read or not.",
        catalog.describe(object),
        catalog.describe_ranges(class)
    );
    let fix = format!(
        "Make the {stage} range cover bytes {}, or take those members out of the block and keep the others' offsets.",
        past.block
    );
    let mut words = creation.words(title, what, fix);
    words.sites.splice(..0, layout.and_then(|layout| catalog.site_of(Role::Layout, layout)));
    words.subject.bytes =
        Some((class, Span { start: bytes.spans().first()?.start, end: bytes.spans().last()?.end }));
    words.subject.shader = Some((past.code, class));
    Some(Broken::new(Some(program.range_vuid(stage, class, catalog)), (past.code, class), words))
}
