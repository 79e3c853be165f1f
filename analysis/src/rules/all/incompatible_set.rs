//! The rule `incompatible-set`.

use crate::rules::prelude::*;
use crate::state::{Sets, Write};

rule! {
    /// A descriptor set that the shaders use was bound, or later disturbed, through a layout with other push-constant ranges. Such
    /// layouts are compatible for no set, so the draw breaks its command's `VUID-...-None-08600`. That VUID's other causes are not
    /// checked, and neither are traces of format version 1, which lack some binds.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, scene_layout, 0, 1, &set, 0, NULL);     // 0..64
    /// vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, effect);                                      // 0..4
    /// vkCmdDispatch(commands, 1, 1, 1);
    /// ```
    ///
    /// Fix: give the layouts the same ranges, or bind the set again through the pipeline's own.
    ///
    /// ```c
    /// vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, effect_layout, 0, 1, &set, 0, NULL);
    /// ```
    name: "incompatible-set",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(blame), vuid: |draw, _| draw.vuid("08600"), explain, is_mended_by_pushing: false,
    }),
}

/// A stage's first such set, the bind that is to blame, and whether that only disturbed it.
fn first_set(uses: &StageUse, sets: &Sets) -> Option<(u32, Write, bool)> {
    uses.sets
        .iter()
        .find_map(|&set| sets.culprit(set, uses.class).map(|(bind, disturbed)| (set, bind, disturbed)))
}

fn find(state: &State<'_>, found: &mut Found) {
    let uses = state.stages.iter().find(|uses| first_set(uses, state.sets).is_some());
    found.extend(
        uses.filter(|_| !state.breaks(Rule::MixedRanges))
            .map(|uses| Suspect::bytes(uses.stage, Span::default(), None)),
    );
}

fn blame(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (_, bind, _) = first_set(at.stage_use(suspect)?, &at.machine.sets[at.point as usize])?;
    Some(Blame::new(suspect.span, Some(bind)))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { stage, owner, culprit_layout, layout, ranges, .. } = draw.phrases(fault)?;
    let (set, bind, is_disturbed) =
        first_set(draw.stage_use(fault.stage)?, &draw.machine.sets[draw.point as usize])?;
    let (catalog, verb) = (draw.catalog, if is_disturbed { "disturbed" } else { "bound" });
    let call = capitalised(&catalog.describe_call(Role::Bind, bind.site, bind.command));
    let sites = catalog
        .sites
        .site(Role::Bind, bind.site)
        .into_iter()
        .chain(draw.sites(fault, &[Role::Draw, Role::Layout]));
    Some(Words::new(
        format!("set {set} was {verb} through a layout with other push-constant ranges"),
        format!(
            "The {stage} shader of {owner} uses set {set}. {call} {verb} it through {culprit_layout}, but it needs {layout} ({ranges})."
        ),
        format!("Give both layouts the same ranges, or bind the set again through {layout}."),
        sites.chain(catalog.site_of(Role::Layout, bind.layout)).collect(),
    ))
}
