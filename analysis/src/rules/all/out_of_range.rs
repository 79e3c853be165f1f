//! The rule `out-of-range`.

use crate::catalog::{Catalog, CompatibilityClass, Program};
use crate::rules::prelude::*;
use pcreplay_formats::PipelineKind;

rule! {
    /// A shader reads a byte that its layout has no range for in that stage. No other rule judges that byte. It carries the VUID
    /// that the pipeline's creation broke: `...-layout-07987` when no range has the stage, else `...-layout-10069`.
    /// For a shader object those are `...-codeType-10064` and `...-codeType-10065`.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { mat4 model; vec4 tint; };
    /// VkPushConstantRange range = {VK_SHADER_STAGE_VERTEX_BIT, 0, 64};
    /// ```
    ///
    /// Fix: make the stage's range cover the block. If the range starts after byte 0, the block may lack that offset instead.
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_VERTEX_BIT, 0, 80};
    /// ```
    name: "out-of-range",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid, explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    for uses in state.stages {
        found.extend(uses.outside.spans().iter().map(|&span| Suspect::bytes(uses.stage, span, None)));
    }
}

impl Program {
    /// The VUID that its creation broke, given that a stage's ranges don't cover its block.
    pub(crate) fn range_vuid(&self, stage: Stage, class: CompatibilityClass, catalog: &Catalog) -> String {
        let has_range = catalog.ranges(class).iter().any(|range| range.stages.has(stage));
        let info = match self.recipe.kind {
            None => {
                return format!(
                    "VUID-VkShaderCreateInfoEXT-codeType-{}",
                    if has_range { 10065 } else { 10064 }
                );
            }
            Some(PipelineKind::Compute) => "VkComputePipelineCreateInfo",
            Some(PipelineKind::RayTracing) => "VkRayTracingPipelineCreateInfoKHR",
            Some(PipelineKind::RayTracingNv) => "VkRayTracingPipelineCreateInfoNV",
            Some(_) => "VkGraphicsPipelineCreateInfo",
        };
        format!("VUID-{info}-layout-{}", if has_range { "10069" } else { "07987" })
    }
}

fn vuid(draw: &DrawStep<'_>, fault: &Fault) -> Option<String> {
    let uses = draw.stage_use(fault.stage)?;
    Some(draw.program()?.range_vuid(uses.stage, uses.class, draw.catalog))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (Phrases { reads, members, stage, ranges, .. }, uses) =
        (draw.phrases(fault)?, draw.stage_use(fault.stage)?);
    let declared: ByteSet =
        uses.fields().into_iter().flat_map(crate::shader::Field::components).chain([fault.span]).collect();
    let block = Span {
        start: declared.spans().first()?.start & !3,
        end: declared.spans().last()?.end.saturating_add(3) & !3,
    };
    let range = draw.catalog.ranges(uses.class).iter().find(|range| range.stages.has(stage));
    // Widening the range would silence this finding, and have the stage read what was pushed for another.
    let fix = match range.filter(|range| block.start == 0 && range.offset > 0 && block.end <= range.size) {
        Some(range) => format!(
            "Give the block's first member the offset {}. A block's offsets count from byte 0 of the bank, and not from the start of its range.",
            range.offset
        ),
        None => format!("Make its layout with a {stage} range that covers its block, bytes {block}."),
    };
    let mut words = Words::new(
        format!("the {stage} shader reads {members}, which its layout has no range for"),
        format!("{reads}, but has no {stage} range for them ({ranges})."),
        fix,
        draw.sites(fault, &[Role::Layout, Role::Shader, Role::Pipeline, Role::Draw]),
    );
    words.subject.bytes = Some((uses.class, fault.span));
    words.subject.shader = draw.program()?.block_past_range(draw.catalog).map(|past| (past.code, past.class));
    // A range that ends where the pushed struct does has that struct's size, and the struct is what is short.
    let push = draw
        .push_before(fault)
        .filter(|push| range.is_some_and(|range| Span::from(range).end == push.span.end));
    let Some(cause) = push.and_then(|_| draw.cause_of_missing(fault)) else { return Some(words) };
    words.sites.splice(..0, draw.sites(&Fault { culprit: push.copied(), ..*fault }, &[Role::Push]));
    words = words.caused_by(cause);
    if !words.fix.is_empty() {
        words.fix += &format!(" The {stage} range has to cover bytes {block}.");
    }
    Some(words)
}
