//! The rule `independent-sets`.

use crate::rules::prelude::*;

rule! {
    /// A shader object that was made with `VK_SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR` reads a push through a layout that lacks
    /// `VK_PIPELINE_LAYOUT_CREATE_INDEPENDENT_SETS_BIT_EXT`. The draw breaks its command's `VUID-...-flags-12491`, though the ranges agree.
    ///
    /// Wrong:
    ///
    /// ```c
    /// shader_info.flags = VK_SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR;
    /// layout_info.flags = 0;
    /// ```
    ///
    /// Fix: push through a layout that has the flag too.
    ///
    /// ```c
    /// layout_info.flags = VK_PIPELINE_LAYOUT_CREATE_INDEPENDENT_SETS_BIT_EXT;
    /// ```
    name: "independent-sets",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(confirm), vuid, explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    if state.program.is_some_and(|program| program.recipe.parts.iter().any(|part| part.has_independent_sets))
    {
        found.extend(
            state.reads().filter(|read| read.write.is_some_and(|it| it.has_value())).map(Suspect::from),
        );
    }
}

/// Compatible layouts give the bank one shape, so only the draw's own writes tell which it was.
fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let write = at.machine.bank.writes()[suspect.writer?];
    (!at.catalog.layouts.get(&write.layout)?.has_independent_sets)
        .then(|| Blame::new(suspect.span, Some(write)))
}

fn vuid(draw: &DrawStep<'_>, _: &Fault) -> Option<String> {
    Some(format!("VUID-{}-flags-12491", draw.draw.call.name()))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { reads, stage, push, culprit_layout, .. } = draw.phrases(fault)?;
    let layout = draw.catalog.site_of(Role::Layout, fault.culprit?.layout);
    Some(Words::new(
        format!("the {stage} shader needs pushes through a layout with independent sets"),
        format!(
            "{reads}. {} wrote them through {culprit_layout}, which lacks the independent sets that a bound shader object has.",
            capitalised(&push)
        ),
        "Make that layout with VK_PIPELINE_LAYOUT_CREATE_INDEPENDENT_SETS_BIT_EXT.",
        layout.into_iter().chain(draw.sites(fault, &[Role::Push, Role::Pipeline, Role::Draw])).collect(),
    ))
}
