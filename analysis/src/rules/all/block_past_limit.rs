//! The rule `block-past-limit`.

use crate::catalog::CreatedShader;
use crate::rules::prelude::*;
use crate::shader::Field;

rule! {
    /// A shader with descriptor heaps declares more [push data](push-data.md) than the device has. Its block ends past `maxPushDataSize`, which
    /// breaks `VUID-RuntimeSpirv-maxPushDataSize-12455`. Or a uniform buffer that is mapped to push data does, which breaks
    /// `VUID-VkPipelineShaderStageCreateInfo-pNext-11316` or `VUID-VkShaderCreateInfoEXT-pNext-11316`. It is found where the pipeline or shader
    /// object is created.
    ///
    /// Wrong, on a device with 256 bytes:
    ///
    /// ```glsl
    /// layout(push_constant) uniform Block { mat4 bones[8]; };
    /// ```
    ///
    /// Fix: move data to a buffer, and push its address.
    ///
    /// ```glsl
    /// layout(push_constant) uniform Block { Bones bones; };
    /// ```
    name: "block-past-limit",
    severity: |_| Severity::Error,
    check: Check::Creation(|creation| creation.shaders().filter_map(|shader| check(creation, shader)).collect()),
}

fn check(creation: &Creation<'_>, shader: &CreatedShader) -> Option<Broken> {
    let (limit, mappings) = (creation.device()?.max_push_data_size?, shader.entry.mappings.as_ref()?);
    let maps_data = mappings.iter().any(|it| it.content == pcreplay_formats::MappedContent::Data);
    let usage =
        creation.catalog.usage_unless(&shader.entry, |declared| declared.bytes.end <= limit && !maps_data)?;
    let end_of = |field: &Field| field.components().map(|span| span.end).max().unwrap_or(0);
    let (place, field) = usage.fields.iter().enumerate().find(|it| end_of(it.1) > limit)?;
    let (subject, vuid) = match (place < usage.block_fields, creation.is_shader_object()) {
        (true, _) => ("block", "RuntimeSpirv-maxPushDataSize-12455"),
        (false, true) => ("mapped uniform buffer", "VkShaderCreateInfoEXT-pNext-11316"),
        (false, false) => ("mapped uniform buffer", "VkPipelineShaderStageCreateInfo-pNext-11316"),
    };
    let (stage, name, member, end) = (shader.stage(), creation.name(), &field.path, end_of(field));
    let words = creation.words(
        format!("the {stage} shader's {subject} ends past maxPushDataSize"),
        format!("In the {stage} shader of {name}, `{member}` ends at byte {end}, and the device's maxPushDataSize is {limit}."),
        "Move data to a buffer, and push its address.",
    );
    Some(Broken::new(Some(format!("VUID-{vuid}")), shader.entry.code, words))
}
