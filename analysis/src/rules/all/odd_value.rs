//! The rule `odd-value`.

use crate::catalog::Catalog;
use crate::host::{Reason, is_odd_float, is_ordinary_float};
use crate::rules::prelude::*;
use pcreplay_formats::SiteId;

rule! {
    /// A word's host type isn't known, and its value looks like another kind. It changes no verdict. With
    /// [debug information](sites.md), `host-layout` says for certain. A value is odd when:
    ///
    /// - it is computed with as a float, and is NaN or subnormal, as an integer is in a float's place;
    /// - it is used as an integer, and not for its bits, and is huge, but a short decimal as a float;
    /// - it and its neighbour are read as floats, and are an address in the program.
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
    for (uses, is_integer) in state.stages.iter().flat_map(|uses| [(uses, false), (uses, true)]) {
        for read in state.runs(uses, if is_integer { &uses.integers } else { &uses.floats }) {
            let is_own = read.write.is_some_and(|write| write.has_value() && write.class == uses.class);
            if is_own && read.span.start.is_multiple_of(4) {
                found.push(Suspect { is_integer, ..read.into() });
            }
        }
    }
}

/// Whether an integer's bits are a float that a person would write: of three digits, or a whole number of four.
fn is_short_decimal(bits: u32) -> bool {
    let value = f32::from_bits(bits).abs();
    // 2^30 is a likely size, and also 2.0.
    is_ordinary_float(bits)
        && !(bits << 1).is_power_of_two()
        && ((value < 1e4 && value.fract() == 0.0) || format!("{value:.2e}").parse() == Ok(value))
}

fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (bank, writer) = (&at.machine.bank, suspect.writer?);
    suspect.has_odd_value(bank).then_some(())?;
    let (write, is_odd) =
        (&bank.writes()[writer], if suspect.is_integer { is_short_decimal } else { is_odd_float });
    let words = bank.bytes(writer, suspect.span).as_chunks().0.iter().zip((suspect.span.start..).step_by(4));
    let mut odd = words.filter(|it| is_odd(u32::from_le_bytes(*it.0))).map(|it| Span::sized(it.1, 4));
    let uses = at.stage_use(suspect)?;
    let word = odd.find(|&word| at.host(write, uses).is_none_or(|host| !host.has_type_of(word)))?;
    Some(Blame::new(word, Some(*write)))
}

/// Whether a number is within 4 GiB of a push's data, its stack, or one of the program's modules.
fn is_address(number: u64, site: SiteId, catalog: &Catalog) -> bool {
    let snapshot = catalog.sites.call_of(site).into_iter().map(|call| call.1);
    let data = snapshot.flat_map(|it| it.frames.iter().map(|frame| frame.end).chain([it.values]));
    let mut known = catalog.sites.modules.values().map(|module| module.bias).chain(data);
    known.any(|address| address >> 33 != 0 && address.abs_diff(number) >> 32 == 0)
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (Phrases { reads, members, push, stage, .. }, uses) =
        (draw.phrases(fault)?, draw.stage_use(fault.stage)?);
    let (bank, site, push) = (&draw.machine.bank, fault.culprit?.site, capitalised(&push));
    let bits = bank.value(stage, fault.span)? as u32;
    let (float, pair) = (f32::from_bits(bits), Span::sized(fault.span.start & !7, 8));
    let is_floats = ByteSet::from_iter([pair]).without(&uses.floats).is_empty();
    let (looks_like, what, check) = match bank
        .value(stage, pair)
        .filter(|&it| is_floats && is_address(it, site, draw.catalog))
    {
        Some(address) => (
            "an address",
            format!(
                "{reads} as a float. {push} put {address:#x} at bytes {pair}, which is an address in the program."
            ),
            "Check that the push takes the data itself, and not a pointer or a reference to it.",
        ),
        None if uses.integers.overlaps(fault.span) => (
            "a float",
            format!("{reads} as an integer. {push} put {bits} there, whose bits are the float {float}."),
            "Check that the host has an integer at that offset.",
        ),
        None => (
            "an integer",
            format!(
                "{reads} as a float. {push} put {float:?} there, whose bits are the integer {}.",
                bits.cast_signed()
            ),
            "Check that the host has a float at that offset.",
        ),
    };
    let lacks_types = Reason::of(site, &draw.catalog.sites).0 == Reason::NoDebugInfo;
    let hint =
        if lacks_types { " If the program is built with -g, pcreplay checks that itself." } else { "" };
    let sites = draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]);
    let mut words = Words::new(
        format!("{members} holds what looks like {looks_like}"),
        what,
        format!("{check}{hint}"),
        sites,
    );
    words.subject.host =
        draw.mismatch_behind(fault.stage, fault.span).map_or(0, |mismatch| mismatch.identity());
    Some(words)
}
