//! The rule `last-push`.

use crate::rules::prelude::*;

rule! {
    /// The last push for the draw's bind point used an incompatible layout. Every byte that is read is right, but the Vulkan
    /// Guide asks that the last push be compatible with the bound pipeline. It applies when the pipeline reads something and has
    /// none of `unset`, `incompatible-layout` and `stale-range`.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16, &block);
    /// vkCmdPushConstants(commands, other_layout, VK_SHADER_STAGE_VERTEX_BIT, 32, 4, &other);
    /// vkCmdDraw(commands, 3, 1, 0, 0);
    /// ```
    ///
    /// Fix: push for a pipeline just before its draws.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, other_layout, VK_SHADER_STAGE_VERTEX_BIT, 32, 4, &other);
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16, &block);
    /// ```
    name: "last-push",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(blame), vuid: |_, _| None, explain, is_mended_by_pushing: true,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    let is_incompatible =
        state.last_push.is_some_and(|class| state.stages.iter().any(|stage| stage.class != class));
    let is_said =
        [Rule::Unset, Rule::IncompatibleLayout, Rule::StaleRange].into_iter().any(|rule| state.breaks(rule));
    if is_incompatible && state.reads_anything() && !is_said {
        found.push(Suspect::WHOLE_DRAW);
    }
}

fn blame(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    Some(Blame::new(suspect.span, at.machine.last_pushes[at.point as usize]))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { owner, push, culprit_layout, layout, ranges, .. } = draw.phrases(fault)?;
    Some(Words::new(
        "the last push before a draw went through another layout",
        format!(
            "The last push before {owner} draws, {push}, went through {culprit_layout} and not {layout} ({ranges}). \
             Every byte that is read is right, but the Vulkan Guide asks that the last push be compatible."
        ),
        format!("Push through {layout} last."),
        draw.sites(fault, &[Role::Push, Role::Draw]),
    ))
}
