//! The rule `host-layout`.

use crate::host::Host;
use crate::rules::prelude::*;

rule! {
    /// A word that is read came from a [host type](sites.md#how-a-pushs-type-is-found) that disagrees with the shader's block. Every call is legal, so the
    /// shader just gets other numbers than were meant. It needs the program's debug information. They disagree when:
    ///
    /// - the host has a member of the same name, or is itself so named, and that lands at another offset. Case, underscores and
    ///   prefixes such as `m_` and `u` don't count;
    /// - the word is the host's padding, or a matrix or an array has another stride;
    /// - the kinds differ: float and integer, double and float, or a host pointer and anything but an address. A shader that only
    ///   takes the word's bits accepts any kind, and so does a value that makes sense only as the shader's kind;
    /// - the host's member of the same name is narrower, such as a one-byte bool or a bit-field, and the rest of the word is another's.
    ///
    /// These are no disagreement: other names, signedness, a flat array for a matrix or a vector, a 64-bit integer for a `uvec2`,
    /// small integers packed into a word, a part of a struct pushed alone, and untyped storage, such as bytes, an array of
    /// unsigned words or a union. `tint.alpha` and `alpha` are one name only if no other member fits there. Where two
    /// types could be the source and one of them fits, nothing is said.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { float scale; vec3 tint; };
    /// struct Glow { float scale, tint[3]; };
    /// ```
    ///
    /// Fix: give each member the block's offset and type. The finding lists the fewest edits that do so, where those are certain.
    ///
    /// ```c
    /// struct Glow { float scale; alignas(16) float tint[3]; };
    /// ```
    name: "host-layout",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::FromValues(confirm), vuid: |_, _| None, explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    for read in state.reads() {
        // What another layout left behind was never meant for this block.
        let write = read.write.filter(|write| write.has_value() && write.class == read.uses.class);
        let Some(write) = write else { continue };
        let suspect = Suspect::bytes(read.uses.stage, write.span, read.writer);
        if !found.contains(&suspect)
            && Host::of(write, read.uses, state.catalog, &state.memory.pairings)
                .is_some_and(|host| host.is_suspect())
        {
            found.push(suspect);
        }
    }
}

fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (bank, uses) = (&at.machine.bank, at.stage_use(suspect)?);
    let write = &bank.writes()[suspect.writer?];
    let mismatch = at.host(write, uses)?.mismatch(bank)?;
    Some(Blame {
        identity: mismatch.comparison.identity_with_block,
        ..Blame::new(mismatch.span(), Some(*write))
    })
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let words = Words::new("", "", "", draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]));
    Some(words.caused_by(draw.mismatch(fault)?.cause(draw.machine)))
}
