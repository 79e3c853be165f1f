//! The rule `over-128`.

use crate::rules::prelude::*;

rule! {
    /// A layout reaches past byte 128. Vulkan 1.0 to 1.3 promise only 128 bytes, and 1.4 promises 256.
    ///
    /// Wrong:
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_VERTEX_BIT, 0, 3 * sizeof(mat4)};
    /// ```
    ///
    /// Fix: check `maxPushConstantsSize`, require Vulkan 1.4, or move data to a buffer.
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_VERTEX_BIT, 0, sizeof(mat4) + sizeof(VkDeviceAddress)};
    /// ```
    name: "over-128",
    severity: |_| Severity::Note,
    check: Check::Ranges(CallCheck { clauses: CLAUSES, vuid: |_, _| None, refine: |_, _, _| None }),
}

const CLAUSES: &[Clause<RangesCall>] = clauses! { call:
    "" if call.reaches_past(128) => "reaches past byte 128, which is all that Vulkan 1.0 to 1.3 promise",
        "Check maxPushConstantsSize first, or require Vulkan 1.4, which promises 256.";
};
