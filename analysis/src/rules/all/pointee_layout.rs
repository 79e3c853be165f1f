//! The rule `pointee-layout`.

use crate::catalog::Catalog;
use crate::host::{HostCause, pointee_cause};
use crate::rules::Memory;
use crate::rules::prelude::*;

rule! {
    /// A pushed address leads to a struct that has a namesake in the program, and no such namesake fits it. A namesake has the
    /// struct's name, and those of most of its members. It changes no verdict, since a trace doesn't show what wrote that memory.
    /// It needs the program's [debug information](sites.md).
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(buffer_reference, std430) buffer Lamps { uint count; vec4 first; };
    /// struct Lamps { uint32_t count; float first[4]; };
    /// ```
    ///
    /// Fix: give each member the shader's offset and type.
    ///
    /// ```c
    /// struct Lamps { uint32_t count; alignas(16) float first[4]; };
    /// ```
    name: "pointee-layout",
    severity: |_| Severity::Note,
    check: Check::Draw(DrawCheck { find, confirm: Confirm::Always, vuid: |_, _| None, explain, is_mended_by_pushing: false }),
}

/// Each address that a stage reads whose struct has no fitting namesake.
fn causes<'a>(uses: &StageUse, catalog: &Catalog, memory: &'a Memory) -> &'a [(Span, HostCause)] {
    if uses.shaders.iter().all(|usage| usage.pointees.is_empty()) {
        return &[];
    }
    let key = (uses.program, uses.stage, catalog.sites.revision);
    memory.pointees.get(&key).unwrap_or_else(|| {
        let read = uses
            .shaders
            .iter()
            .flat_map(|usage| &usage.pointees)
            .filter(|it| uses.pointers.contains(&it.offset));
        memory.pointees.insert(
            key,
            read.filter_map(|it| Some((Span::sized(it.offset, 8), pointee_cause(it, catalog)?))).collect(),
        )
    })
}

fn find(state: &State<'_>, found: &mut Found) {
    for uses in state.stages {
        for &(span, _) in causes(uses, state.catalog, state.memory) {
            found.extend(
                state
                    .bank
                    .runs(uses.stage, span)
                    .next()
                    .and_then(|run| Some(Suspect::bytes(uses.stage, span, Some(run.1?)))),
            );
        }
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (_, cause) = causes(draw.stage_use(fault.stage)?, draw.catalog, draw.memory)
        .iter()
        .find(|it| it.0 == fault.span)?;
    Some(
        Words::new("", "", "", draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]))
            .caused_by(cause.clone()),
    )
}
