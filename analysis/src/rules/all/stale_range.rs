//! The rule `stale-range`.

use crate::rules::prelude::*;

rule! {
    /// A byte in the layout's ranges that is not read was last pushed through an incompatible layout. The draw's own VUID asks
    /// only for the bytes that are read, but the `vkCmdPushConstants` page asks for compatibility over all of the ranges.
    /// It applies to the stages that the pipeline has, when it reads something and has no `incompatible-layout`.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, other_layout, VK_SHADER_STAGE_VERTEX_BIT, 8, 8, &other);
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 8, &offset);    // its range is 0..16
    /// vkCmdDraw(commands, 3, 1, 0, 0);
    /// ```
    ///
    /// Fix: push the whole range, or shrink it to what is read.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16, &block);
    /// ```
    name: "stale-range",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid: |_, _| None, explain, is_mended_by_pushing: true,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    if !state.reads_anything() || state.breaks(Rule::IncompatibleLayout) {
        return;
    }
    // A shader that couldn't be analysed may read any of its bytes.
    for uses in state.stages.iter().filter(|uses| !uses.shaders.is_empty()) {
        let is_stale =
            |read: &Read<'_>| read.write.is_some_and(|write| write.is_incompatible_with(uses.class));
        found.extend(state.runs(uses, &uses.unread).filter(is_stale).map(Suspect::from));
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { push, stage, bytes, culprit_layout, owner, layout, ranges, .. } = draw.phrases(fault)?;
    Some(Words::new(
        format!("unread {stage} bytes {bytes} were left by another layout"),
        format!(
            "{} wrote {stage} bytes {bytes} through {culprit_layout}. {} has them in {layout} ({ranges}) and \
             doesn't read them, but the vkCmdPushConstants page asks for compatibility over all of a layout's ranges.",
            capitalised(&push),
            capitalised(&owner)
        ),
        format!("Push the whole range through {layout}, or shrink the range and the block to what is read."),
        draw.sites(fault, &[Role::Draw, Role::Push, Role::Layout]),
    ))
}
