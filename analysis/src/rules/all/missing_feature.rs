//! The rule `missing-feature`.

use crate::rules::calls::ShadersCall;
use crate::rules::prelude::*;

rule! {
    /// A shader's block has 16-bit or 8-bit members, and the device was made without the feature for them. That breaks
    /// `VUID-RuntimeSpirv-storagePushConstant16-06333` or `VUID-RuntimeSpirv-storagePushConstant8-06330`. It is found where the pipeline or
    /// shader object is created. Traces of formats 1 and 2 don't have the features, and are not checked.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { float16_t near, far; };
    /// VkPhysicalDeviceVulkan11Features features = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_1_FEATURES};
    /// ```
    ///
    /// Fix: pack the members into 32-bit words, since many devices lack these features. Or turn the feature on where it is offered.
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { uint planes; };   unpackHalf2x16(planes)
    /// ```
    name: "missing-feature",
    severity: |_| Severity::Error,
    check: Check::Shaders(CallCheck { clauses: CLAUSES, vuid: |ending, _| Some(format!("VUID-RuntimeSpirv-{ending}")), refine }),
}

const HALVES: &str = "storagePushConstant16-06333";

const CLAUSES: &[Clause<ShadersCall>] = clauses! { call:
    "storagePushConstant16-06333" if call.lacks_16_bit_feature => "has 16-bit members without their feature", "Pack them into 32-bit words.";
    "storagePushConstant8-06330" if call.lacks_8_bit_feature => "has 8-bit members without their feature", "Pack them into 32-bit words.";
};

fn refine(step: &Step<'_>, ending: &str, words: &mut Words) -> Option<()> {
    let (catalog, (object, program), bits) =
        (step.catalog(), step.created_program()?, if ending == HALVES { 16 } else { 8 });
    let (stage, names) = program.members_of_size(bits / 8, catalog)?;
    let names = some_of(names.iter().map(|name| format!("`{name}`")));
    words.title =
        format!("the {stage} shader's block has {bits}-bit members, and the device lacks their feature");
    words.what = format!(
        "The {stage} shader of {} declares {names} with {bits} bits, but the device was made without storagePushConstant{bits}.",
        catalog.describe(object)
    );
    words.fix = "Pack them into 32-bit words, or turn that feature on where the device offers it.".into();
    Some(())
}
