//! The rule `missing-feature`.

use crate::catalog::CreatedShader;
use crate::rules::prelude::*;
use crate::shader::{Member, Misplacement};

rule! {
    /// A shader's block needs a feature that the device was made without. It is found where the pipeline or shader object is created. Traces of
    /// formats 1 and 2 don't have the features, and are not checked.
    ///
    /// | VUID | the block has | feature |
    /// | --- | --- | --- |
    /// | `VUID-RuntimeSpirv-storagePushConstant16-06333` | 16-bit members | `storagePushConstant16` |
    /// | `VUID-RuntimeSpirv-storagePushConstant8-06330` | 8-bit members | `storagePushConstant8` |
    /// | `VUID-VkShaderModuleCreateInfo-pCode-08737`, `VUID-VkShaderCreateInfoEXT-pCode-08737` | A member where only the scalar layout allows it. Their other causes are not checked | `scalarBlockLayout` |
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { float16_t near, far; };
    /// VkPhysicalDeviceVulkan11Features features = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_1_FEATURES};
    /// ```
    ///
    /// Fix: turn the feature on where it is offered. Many devices lack the first two, so it is safer to pack small members into 32-bit words.
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { uint planes; };   unpackHalf2x16(planes)
    /// ```
    name: "missing-feature",
    severity: |_| Severity::Error,
    check: Check::Creation(check),
}

fn check(creation: &Creation<'_>) -> Vec<Broken> {
    let Some(features) = creation.device().and_then(|device| device.block_features) else {
        return Vec::new();
    };
    let of_shader = |shader| {
        [
            (!features.storage_push_constant_16).then(|| small_members(creation, shader, 16, "06333")),
            (!features.storage_push_constant_8).then(|| small_members(creation, shader, 8, "06330")),
            (!features.scalar_block_layout).then(|| scalar_layout(creation, shader)),
        ]
    };
    creation.shaders().flat_map(of_shader).flatten().flatten().collect()
}

fn small_members(creation: &Creation<'_>, shader: &CreatedShader, bits: u32, number: &str) -> Option<Broken> {
    let usage = creation.catalog.usage_unless(&shader.entry, |declared| declared.smallest > bits / 8)?;
    let members = Member::gather(&Vec::from_iter(
        usage.fields[..usage.block_fields].iter().filter(|it| it.scalar.bytes == bits / 8),
    ));
    members.first()?;
    let (stage, name, names) =
        (shader.stage(), creation.name(), some_of(members.iter().map(|it| format!("`{}`", it.name))));
    let words = creation.words(
        format!("the {stage} shader's block has {bits}-bit members, and the device lacks their feature"),
        format!("The {stage} shader of {name} declares {names} with {bits} bits, but the device was made without storagePushConstant{bits}."),
        "Pack them into 32-bit words, or turn that feature on where the device offers it.",
    );
    Some(Broken::new(
        Some(format!("VUID-RuntimeSpirv-storagePushConstant{bits}-{number}")),
        shader.entry.code,
        words,
    ))
}

fn scalar_layout(creation: &Creation<'_>, shader: &CreatedShader) -> Option<Broken> {
    let usage = creation.catalog.usage_unless(&shader.entry, |declared| !declared.needs_scalar_layout)?;
    let (stage, name, misplaced) =
        (shader.stage(), creation.name(), usage.blocks.iter().find_map(|block| block.misplaced)?);
    let members = Member::gather(&Vec::from_iter(&usage.fields[..usage.block_fields]));
    let member = members
        .iter()
        .find(|it| it.extent().end > misplaced.offset)
        .map_or("a member".into(), |it| format!("`{}` ({})", it.name, it.type_name()));
    let reason = match misplaced.reason {
        Misplacement::Straddles => "crosses a multiple of 16 bytes".into(),
        Misplacement::Offset(alignment) => format!("starts something that needs an alignment of {alignment}"),
        Misplacement::Stride { stride, alignment } => {
            format!("starts elements that are {stride} bytes apart and need an alignment of {alignment}")
        }
        Misplacement::InPadding => "lies in the padding of the member before it".into(),
    };
    let words = creation.words(
        format!("the {stage} shader's block has the scalar layout, and the device lacks that feature"),
        format!("In the {stage} shader of {name}, {member} at byte {} {reason}. Only the scalar layout allows that, and the device was made without scalarBlockLayout.", misplaced.offset),
        "Turn on scalarBlockLayout in VkPhysicalDeviceVulkan12Features when you create the device.",
    );
    let structure =
        if creation.is_shader_object() { "VkShaderCreateInfoEXT" } else { "VkShaderModuleCreateInfo" };
    Some(Broken::new(Some(format!("VUID-{structure}-pCode-08737")), shader.entry.code, words))
}
