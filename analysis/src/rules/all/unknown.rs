//! The rule `unknown`.

use crate::rules::prelude::*;

rule! {
    /// A draw can't be judged, and pcreplay doesn't guess. Its verdict is `unknown`, with the reason, unless another of its
    /// stages is certainly invalid. That happens when:
    ///
    /// - a shader came without its SPIR-V: as a driver's binary, or as a module identifier under `--allow-identifiers`;
    /// - it depends on `VK_NV_push_constant_bank` or `VK_NV_command_buffer_inheritance`, or on push data in a trace of format version 1;
    /// - the bytes that it reads depend on a specialization constant that a wrong map entry leaves undefined;
    /// - only some of its shader objects were made for descriptor heaps;
    /// - a shader is past one of the [limits](promises.md#limits-on-a-trace), or does more with a pointer into its block than index and load it;
    /// - generated commands pick among shaders that would get different verdicts, or it runs an execution graph.
    ///
    /// Wrong, for a capture:
    ///
    /// ```c
    /// shader_info.codeType = VK_SHADER_CODE_TYPE_BINARY_EXT;
    /// ```
    ///
    /// Fix: capture with the feature off, or with an empty shader cache so that the SPIR-V is passed.
    ///
    /// ```c
    /// shader_info.codeType = VK_SHADER_CODE_TYPE_SPIRV_EXT;
    /// ```
    name: "unknown",
    severity: |_| Severity::Note,
    check: Check::Unjudged(explain),
}

fn explain(draw: &DrawStep<'_>, reason: &str) -> Words {
    Words::new(
        "a draw can't be judged",
        format!("{} can't be judged: {reason}.", draw.draw.call.name()),
        "Check this draw by hand, or capture with that feature off.",
        draw.catalog.sites.site(Role::Draw, draw.details.site).into_iter().collect(),
    )
}
