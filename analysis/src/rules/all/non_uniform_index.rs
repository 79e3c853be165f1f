//! The rule `non-uniform-index`.

use crate::rules::prelude::*;
use crate::shader::{Invocations, Usage, VaryingIndex};
use crate::state::Bank;
use pcreplay_formats::sites::SourceLine;
use pcreplay_formats::{Details, Draw, DrawCall};

rule! {
    /// An array of the block is indexed by a value that differs between the draw's invocations. That breaks
    /// `VUID-RuntimeSpirv-None-04745`, and some GPUs then give all invocations one element. It is reported only where the index is
    /// worked out from the vertex, instance or invocation number and is sure to differ: one instance, or a work group of one, makes
    /// it uniform, and so does a branch that lets one invocation through.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(local_size_x = 4) in;
    /// // result = block.weights[gl_LocalInvocationIndex];
    /// ```
    ///
    /// Fix: move the array to a buffer, or copy it to a local array and index that.
    ///
    /// ```c
    /// // float weights[4] = block.weights;
    /// // result = weights[gl_LocalInvocationIndex];
    /// ```
    name: "non-uniform-index",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(confirm), vuid: |_, _| Some("VUID-RuntimeSpirv-None-04745".into()), explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    let varying =
        state.stages.iter().filter(|uses| uses.shaders.iter().any(|usage| !usage.indices.is_empty()));
    found.extend(varying.map(|uses| Suspect::bytes(uses.stage, Span::default(), None)));
}

/// The first index of a stage that differs in this draw.
fn differing<'a>(
    uses: &'a StageUse,
    draw: Draw,
    details: Details,
    bank: &Bank,
) -> Option<&'a (Option<SourceLine>, VaryingIndex)> {
    let vertices = match draw.call {
        DrawCall::Draw => draw.count,
        // Only a primitive's own indices are sure to differ.
        DrawCall::DrawIndexed => draw.count.min(3),
        _ => 1,
    };
    let runs_nothing = draw.count == 0 && !draw.call.unit().is_empty();
    let search = |usage: &'a Usage| {
        let invocations =
            Invocations { work_group: usage.work_group, vertices, instances: details.instances };
        usage.indices.iter().find(|(_, index)| {
            index.differs(invocations, |offset| Some(bank.value(uses.stage, Span::sized(offset, 4))? as u32))
        })
    };
    uses.shaders.iter().filter(|_| !runs_nothing).find_map(|usage| search(usage))
}

fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    Some(Blame::new(differing(at.stage_use(suspect)?, at.draw, at.details, &at.machine.bank)?.1.array, None))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (uses, Phrases { stage, owner, .. }) = (draw.stage_use(fault.stage)?, draw.phrases(fault)?);
    let (line, index) = differing(uses, draw.draw, draw.details, &draw.machine.bank)?;
    let members = uses.members();
    let member = members.iter().find(|member| member.components().any(|span| span.overlaps(index.array)));
    let array = member
        .filter(|it| !it.name.starts_with('@'))
        .map_or(format!("the array at bytes {}", index.array), |it| {
            format!("`{}`", it.name.split('[').next().unwrap_or_default())
        });
    let source = match index.built_in()? {
        spirv::BuiltIn::VertexIndex => "vertex",
        spirv::BuiltIn::InstanceIndex => "instance",
        _ => "invocation",
    };
    Some(Words::new(
        format!("{array} is indexed by the {source}'s number"),
        format!(
            "The {stage} shader of {owner} indexes {array} by the {source}'s number, which differs within this draw. An index into push constants must be dynamically uniform, and some GPUs give all invocations one element."
        ),
        "Move the array to a uniform or storage buffer, or copy it to a local array and index that.",
        line.iter()
            .map(|line| Site::of_line(Role::Shader, line))
            .chain(draw.sites(fault, &[Role::Draw, Role::Pipeline]))
            .collect(),
    ))
}
