//! The rule `odd-value`.

use crate::host::{Reason, is_odd_float};
use crate::rules::prelude::*;

rule! {
    /// A word that is computed with as a float is NaN or subnormal, and its host type isn't known. That is how an integer or a
    /// pointer looks in a float's place. It changes no verdict. With [debug information](sites.md), `host-layout` says for certain.
    ///
    /// Wrong:
    ///
    /// ```c
    /// int radius = 4;                                     // the shader has `float radius`, and gets 6e-45
    /// ```
    ///
    /// Fix: push the type that the shader reads.
    ///
    /// ```c
    /// float radius = 4;
    /// ```
    name: "odd-value",
    severity: |_| Severity::Note,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromOddValues(confirm), vuid: |_, _| None, explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    for read in state.stages.iter().flat_map(|uses| state.runs(uses, &uses.floats)) {
        let is_own = read.write.is_some_and(|write| write.has_value() && write.class == read.uses.class);
        if is_own && read.span.start.is_multiple_of(4) {
            found.push(read.into());
        }
    }
}

fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (bank, writer) = (&at.machine.bank, suspect.writer?);
    let words = bank
        .bytes(writer, suspect.span)
        .as_chunks()
        .0
        .iter()
        .map(|&word| is_odd_float(u32::from_le_bytes(word)));
    suspect.has_odd_value(bank).then_some(())?;
    let write = &bank.writes()[writer];
    let host = at.host(write, at.stage_use(suspect)?);
    let mut odd =
        words.zip((suspect.span.start..).step_by(4)).filter(|it| it.0).map(|it| Span::sized(it.1, 4));
    Some(Blame::new(
        odd.find(|&word| host.as_ref().is_none_or(|host| !host.has_type_of(word)))?,
        Some(*write),
    ))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { reads, members, push, stage, .. } = draw.phrases(fault)?;
    let bits = draw.machine.bank.value(stage, fault.span)? as u32;
    let mut words = Words::new(
        format!("{members} holds what looks like an integer"),
        format!(
            "{reads} as a float. {} put {:?} there, whose bits are the integer {}.",
            capitalised(&push),
            f32::from_bits(bits),
            bits.cast_signed()
        ),
        match Reason::of(fault.culprit?.site, &draw.catalog.sites).0 {
            Reason::NoDebugInfo => {
                "Check that the host has a float at that offset. If the program is built with -g, pcreplay checks that itself."
            }
            _ => "Check that the host has a float at that offset.",
        },
        draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]),
    );
    words.subject.host =
        draw.mismatch_behind(fault.stage, fault.span).map_or(0, |mismatch| mismatch.identity());
    Some(words)
}
