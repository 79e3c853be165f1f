//! The rule `out-of-range`.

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
    /// Fix: make the stage's range cover the block.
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

fn vuid(draw: &DrawStep<'_>, fault: &Fault) -> Option<String> {
    let uses = draw.stage_use(fault.stage)?;
    let has_range = draw.catalog.ranges(uses.class).iter().any(|range| range.stages.has(uses.stage));
    let info = match draw.program()?.recipe.kind {
        None => {
            return Some(format!(
                "VUID-VkShaderCreateInfoEXT-codeType-{}",
                if has_range { 10065 } else { 10064 }
            ));
        }
        Some(PipelineKind::Compute) => "VkComputePipelineCreateInfo",
        Some(PipelineKind::RayTracing) => "VkRayTracingPipelineCreateInfoKHR",
        Some(PipelineKind::RayTracingNv) => "VkRayTracingPipelineCreateInfoNV",
        Some(_) => "VkGraphicsPipelineCreateInfo",
    };
    Some(format!("VUID-{info}-layout-{}", if has_range { "10069" } else { "07987" }))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { reads, stage, ranges, .. } = draw.phrases(fault)?;
    Some(Words {
        what: format!("{reads}, but has no {stage} range for them ({ranges})."),
        fix: format!("Make it with a {stage} range that covers its block."),
    })
}
