//! The rule `two-blocks`.

use crate::catalog::CreatedShader;
use crate::rules::prelude::*;

rule! {
    /// An entry point uses two push-constant blocks, which breaks `VUID-StandaloneSpirv-OpEntryPoint-06674`. A stage has one bank, so both
    /// read it from their own byte 0. Slang makes two of a global block and a `uniform` parameter. From SPIR-V 1.4 on, an entry point also lists its
    /// blocks, and listing a second that it doesn't use breaks `VUID-StandaloneSpirv-OpVariable-06673`. It is found where the pipeline or shader object is created.
    ///
    /// Wrong:
    ///
    /// ```hlsl
    /// [[vk::push_constant]] Scene scene;
    /// [shader("compute")] void main(uniform float strength) { ... }
    /// ```
    ///
    /// Fix: put all the values in one block.
    ///
    /// ```hlsl
    /// [shader("compute")] void main(uniform Scene scene, uniform float strength) { ... }
    /// ```
    name: "two-blocks",
    severity: |_| Severity::Error,
    check: Check::Creation(|creation| creation.shaders().filter_map(|shader| check(creation, shader)).collect()),
}

fn check(creation: &Creation<'_>, shader: &CreatedShader) -> Option<Broken> {
    let usage = creation
        .catalog
        .usage_unless(&shader.entry, |declared| declared.blocks < 2)
        .filter(|usage| !usage.has_banks)?;
    let (stage, name) = (shader.stage(), creation.name());
    let blocks = usage.blocks.iter().map(|block| {
        let first = block
            .first_field
            .as_ref()
            .map(|field| format!(" has `{}` at byte {}", field.path, field.offset))
            .unwrap_or_default();
        format!("{}{first}", if block.name.is_empty() { "one".into() } else { format!("`{}`", block.name) })
    });
    let (ending, verb, what) = match (usage.blocks.len(), usage.listed_blocks) {
        (count @ 2.., _) => {
            let what = format!(
                "The {stage} shader of {name} uses {count} blocks, which all read the same bank: {}.",
                some_of(blocks)
            );
            ("OpEntryPoint-06674", "uses", what)
        }
        (_, count @ 2..) => {
            ("OpVariable-06673", "lists", format!("The {stage} entry point of {name} lists {count} blocks."))
        }
        _ => return None,
    };
    let fix = "Put all the values in one block. In Slang, use either a global block or `uniform` parameters.";
    let words = creation.words(format!("the {stage} shader {verb} two push-constant blocks"), what, fix);
    Some(Broken::new(
        Some(format!("VUID-StandaloneSpirv-{ending}")),
        (shader.entry.code, &shader.entry.name),
        words,
    ))
}
