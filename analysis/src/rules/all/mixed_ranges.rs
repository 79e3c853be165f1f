//! The rule `mixed-ranges`.

use crate::rules::prelude::*;

rule! {
    /// The bound graphics shader objects don't all have identical ranges. The draw breaks its command's `VUID-...-None-08878`.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vertex_info.pushConstantRangeCount = 1;    vertex_info.pPushConstantRanges = &ranges[0];
    /// fragment_info.pushConstantRangeCount = 1;  fragment_info.pPushConstantRanges = &ranges[1];
    /// ```
    ///
    /// Fix: give each shader all the ranges, even one that reads none.
    ///
    /// ```c
    /// vertex_info.pushConstantRangeCount = fragment_info.pushConstantRangeCount = 2;
    /// vertex_info.pPushConstantRanges = fragment_info.pPushConstantRanges = ranges;
    /// ```
    name: "mixed-ranges",
    severity: |_| Severity::Error,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid: |draw, _| draw.vuid("08878"), explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    // The stages of a pipeline share one layout, so only shader objects can differ.
    if state.stages.iter().any(|stage| stage.class != state.stages[0].class) {
        found.push(Suspect::WHOLE_DRAW);
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let ranges = draw
        .stages()
        .iter()
        .map(|uses| format!("{} has ({})", uses.stage, draw.catalog.describe_ranges(uses.class)));
    let shaders = draw.machine.bindings[draw.point as usize]
        .shaders
        .iter()
        .filter_map(|bound| draw.catalog.site_of(Role::Pipeline, bound.1));
    Some(Words::new(
        "the bound shader objects have different ranges",
        format!("The bound shader objects have different ranges: {}.", some_of(ranges)),
        "Make them all with the same ranges, even those that read none.",
        shaders.chain(draw.sites(fault, &[Role::Bind, Role::Draw])).collect(),
    ))
}
