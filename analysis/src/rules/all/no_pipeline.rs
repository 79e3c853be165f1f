//! The rule `no-pipeline`.

use crate::rules::prelude::*;

rule! {
    /// Nothing is bound at the draw's bind point. The draw breaks its command's `VUID-...-None-08606`. Binding a null or
    /// destroyed pipeline counts as binding none.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdBindPipeline(primary, VK_PIPELINE_BIND_POINT_GRAPHICS, mesh);
    /// vkCmdDraw(secondary, 36, 1, 0, 0);                  // a secondary inherits nothing
    /// ```
    ///
    /// Fix: bind in the command buffer that draws, and again after secondaries and at each multiview subpass.
    ///
    /// ```c
    /// vkCmdBindPipeline(secondary, VK_PIPELINE_BIND_POINT_GRAPHICS, mesh);
    /// vkCmdDraw(secondary, 36, 1, 0, 0);
    /// ```
    name: "no-pipeline",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid: |draw, _| draw.vuid("08606"), explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    if state.program.is_none() {
        found.push(Suspect::WHOLE_DRAW);
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    Some(Words::new(
        format!("no {} pipeline is bound", draw.point),
        format!("{} runs with no live {} pipeline or shader bound.", draw.draw.call.name(), draw.point),
        "Bind one first, and again after secondaries, generated commands and each multiview subpass.",
        draw.sites(fault, &[Role::Draw]),
    ))
}
