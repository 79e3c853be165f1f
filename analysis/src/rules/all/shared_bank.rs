//! The rule `shared-bank`.

use crate::rules::prelude::*;

rule! {
    /// A byte that is read is right, but another stage holds a different value there from a later push. The draw is legal.
    /// But lavapipe, SwiftShader, RADV and Turnip keep one bank for all stages, so it may get the other value there.
    /// ANV and NVK keep one for each bind point.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, draw_layout, VK_SHADER_STAGE_FRAGMENT_BIT, 0, 16, &tint);
    /// vkCmdPushConstants(commands, cull_layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, 16, &bounds);
    /// vkCmdDraw(commands, 3, 1, 0, 0);
    /// ```
    ///
    /// Fix: push just before each use, or give the stages different offsets.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, draw_layout, VK_SHADER_STAGE_FRAGMENT_BIT, 0, 16, &tint);
    /// vkCmdDraw(commands, 3, 1, 0, 0);
    /// ```
    name: "shared-bank",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(confirm), vuid: |_, _| None, explain, is_mended_by_pushing: true,
    }),
}

/// Finds the bytes that are read from one write, and that a later write holds for another stage.
fn find(state: &State<'_>, found: &mut Found) {
    let writes = state.bank.writes();
    for read in state
        .reads()
        .filter(|read| read.write.is_some_and(|it| it.has_value() && it.class == read.uses.class))
    {
        let own = read.writer.unwrap_or_default();
        let later = writes[own + 1..].iter().filter(|write| write.span.overlaps(read.span));
        let others = later.fold(Stages::NONE, |stages, write| stages | write.stages);
        for (span, rival) in others.iter().flat_map(|other| state.bank.runs(other, read.span)) {
            let suspect = Suspect::bytes(read.uses.stage, span, rival);
            if rival.is_some_and(|rival| rival > own && writes[rival].has_value())
                && found.last() != Some(&suspect)
            {
                found.push(suspect);
            }
        }
    }
}

/// Narrows the suspect to the words in which the two writes differ.
fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (bank, span, rival) = (&at.machine.bank, suspect.span, suspect.writer?);
    let own = bank.runs(suspect.stage?, span).next()?.1?;
    let mut differing = (span.start..)
        .zip(bank.bytes(own, span).iter().zip(bank.bytes(rival, span)))
        .filter(|(_, (a, b))| a != b);
    let first = differing.next()?.0;
    let last = differing.last().map_or(first, |(offset, _)| offset);
    Some(Blame::new(
        Span { start: first & !3, end: (last + 4) & !3 }.within(span),
        Some(bank.writes()[rival]),
    ))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (Phrases { reads, members, stage, push, .. }, others) = (draw.phrases(fault)?, fault.culprit?.stages);
    // Stages of one draw overwrite each other in whichever order they are pushed.
    let is_same_draw =
        draw.stages().iter().any(|uses| others.has(uses.stage) && uses.reads.overlaps(fault.span));
    Some(Words::new(
        format!("a push for {others} may overwrite the {stage} shader's {members}"),
        format!(
            "{reads}. {} later put another value there for {others}. That is legal, but lavapipe, \
             SwiftShader, RADV and Turnip keep one bank for all stages, and may deliver that value.",
            capitalised(&push)
        ),
        if is_same_draw {
            "Give the stages different offsets."
        } else {
            "Push them again before the draw, or give the stages different offsets."
        },
        draw.sites(fault, &[Role::Push, Role::Draw, Role::Shader]),
    ))
}
