//! The rule `bad-layout`.

use crate::rules::prelude::*;

rule! {
    /// A layout's or shader object's ranges break a valid-usage rule. Each VUID is a finding.
    ///
    /// | VUID | when |
    /// | --- | --- |
    /// | `VUID-VkPipelineLayoutCreateInfo-pPushConstantRanges-00292` | Two ranges name the same stage |
    /// | `VUID-VkShaderCreateInfoEXT-pPushConstantRanges-10063` | The same, for a shader object |
    /// | `VUID-VkPushConstantRange-offset-00294`, `-size-00298` | A range starts or ends past `maxPushConstantsSize` |
    /// | `VUID-VkPushConstantRange-offset-00295`, `-size-00297` | Its offset or size is no multiple of 4 |
    /// | `VUID-VkPushConstantRange-size-00296` | It is empty |
    /// | `VUID-VkPushConstantRange-stageFlags-parameter` | It has no stage, or an unknown bit. Older validation layers call the first `-stageFlags-requiredbitmask` |
    ///
    /// Wrong:
    ///
    /// ```c
    /// VkPushConstantRange ranges[] = {{VK_SHADER_STAGE_VERTEX_BIT, 0, 64}, {VK_SHADER_STAGE_VERTEX_BIT, 64, 16}};
    /// ```
    ///
    /// Fix: give each stage one range of whole words.
    ///
    /// ```c
    /// VkPushConstantRange ranges[] = {{VK_SHADER_STAGE_VERTEX_BIT, 0, 80}};
    /// ```
    name: "bad-layout",
    severity: |_| Severity::Error,
    check: Check::Ranges(CallCheck { clauses: CLAUSES, vuid, refine: |_, _, _| None }),
}

const CLAUSES: &[Clause<RangesCall>] = clauses! { call:
    "pPushConstantRanges-00292" if repeats_a_stage(&call.ranges)
        => "names one stage in two ranges", "Give each stage one range that spans all its bytes.";
    "offset-00294" if call.any(|range| u64::from(range.offset) >= call.limit)
        => "has a range that starts past the device's maxPushConstantsSize", "Move data to a buffer.";
    "offset-00295" if call.any(|range| !range.offset.is_multiple_of(4)) => "has a range whose offset is no multiple of 4", "Start the range at the offset of the block's first member, rounded down to a multiple of 4.";
    "size-00296" if call.any(|range| range.size == 0) => "has a range of size 0", "Leave the range out.";
    "size-00297" if call.any(|range| !range.size.is_multiple_of(4))
        => "has a range whose size is no multiple of 4", "Round the size up to whole words.";
    "size-00298" if call.reaches_past(call.limit)
        => "has a range that ends past the device's maxPushConstantsSize", "Move data to a buffer.";
    "stageFlags-parameter" if call.any(|range| range.stages.is_empty() || (range.stages != Stages::ALL && !range.stages.without(Stages::KNOWN).is_empty()))
        => "has a range with no stage, or with a bit that is no shader stage", "Give each range the VkShaderStageFlagBits of the shaders that read it.";
};

fn repeats_a_stage(ranges: &[Range]) -> bool {
    ranges
        .iter()
        .try_fold(Stages::NONE, |named, range| (!named.meets(range.stages)).then(|| named | range.stages))
        .is_none()
}

fn vuid(ending: &str, form: CallForm) -> Option<String> {
    let is_shader_object = form == CallForm::Newer;
    Some(match ending {
        "pPushConstantRanges-00292" if is_shader_object => {
            "VUID-VkShaderCreateInfoEXT-pPushConstantRanges-10063".into()
        }
        "pPushConstantRanges-00292" => format!("VUID-VkPipelineLayoutCreateInfo-{ending}"),
        _ => format!("VUID-VkPushConstantRange-{ending}"),
    })
}
