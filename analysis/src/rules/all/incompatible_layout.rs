//! The rule `incompatible-layout`.

use crate::rules::prelude::*;

rule! {
    /// A shader reads a byte that was last pushed through a layout with other ranges than its own. The draw breaks its
    /// command's `VUID-...-None-08601`. Many drivers deliver the byte all the same, so the bug shows on one vendor only.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, mesh_layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 64, &model);
    /// vkCmdPushConstants(commands, outline_layout, VK_SHADER_STAGE_VERTEX_BIT, 48, 16, &ring);
    /// vkCmdDraw(commands, 36, 1, 0, 0);                   // the mesh pipeline reads 0..64
    /// ```
    ///
    /// Fix: push again through the pipeline's own layout. Giving both layouts the same ranges helps only if the other push was
    /// meant for this draw.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, mesh_layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 64, &model);
    /// vkCmdDraw(commands, 36, 1, 0, 0);
    /// ```
    name: "incompatible-layout",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid: |draw, _| draw.vuid("08601"), explain, is_mended_by_pushing: true,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    let is_incompatible =
        |read: &Read<'_>| read.write.is_some_and(|write| write.is_incompatible_with(read.uses.class));
    found.extend(state.reads().filter(is_incompatible).map(Suspect::from));
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { reads, members, stage, push, culprit_layout, layout, ranges, .. } = draw.phrases(fault)?;
    Some(Words::new(
        format!("the {stage} shader reads {members} from a push through another layout"),
        format!(
            "{reads}. {} wrote them through {culprit_layout}, but it needs {layout} ({ranges}).",
            capitalised(&push)
        ),
        format!(
            "Push them through {layout} before the draw. Equal ranges help only if that push is meant for it."
        ),
        draw.sites(fault, &[Role::Push, Role::Draw, Role::Shader, Role::Layout])
            .into_iter()
            .chain(draw.catalog.site_of(Role::Layout, fault.culprit?.layout))
            .collect(),
    ))
}
