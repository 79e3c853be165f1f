//! The rule `stage-clash`.

use crate::host::Name;
use crate::rules::Memory;
use crate::rules::prelude::*;
use crate::shader::{Field, ScalarKind};

rule! {
    /// Two stages read one pushed word as members that differ both in name and in shape. Each stage's block starts at byte 0 unless
    /// it says otherwise, so the usual cause is a missing offset. Shaders without debug names are not judged.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // vertex:   layout(push_constant) uniform Block { mat4 model; };
    /// // fragment: layout(push_constant) uniform Block { vec4 color; };
    /// ```
    ///
    /// Fix: give the second block's first member its offset, or share one block between the stages.
    ///
    /// ```c
    /// // fragment: layout(push_constant) uniform Block { layout(offset = 64) vec4 color; };
    /// ```
    name: "stage-clash",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck { find, confirm: Confirm::Always, vuid: |_, _| None, explain, is_mended_by_pushing: false }),
}

/// A word that two stages read as different members.
#[derive(Debug)]
pub(crate) struct Clash {
    word: Span,
    stages: [Stage; 2],
    fields: [Field; 2],
}

fn is_clash(a: &Field, b: &Field) -> bool {
    let shape =
        |it: &Field| (it.offset, it.rows, it.columns, it.scalar.bytes, it.scalar.kind == ScalarKind::Float);
    let name = |it: &Field| {
        Name::of(
            it.path
                .trim_end_matches(|it: char| it.is_ascii_digit() || "[]".contains(it))
                .rsplit('.')
                .next()?,
        )
    };
    shape(a) != shape(b) && name(a).zip(name(b)).is_some_and(|(a, b)| a != b)
}

/// Each stage's first clash with each earlier one.
fn clashes(stages: &[StageUse]) -> Vec<Clash> {
    let words_of = |uses: &StageUse| -> std::collections::BTreeMap<u32, Field> {
        let read = |field: &Field| {
            field
                .components()
                .filter(|&span| uses.inside.overlaps(span))
                .map(|span| (span.start, field.clone()))
                .collect::<Vec<_>>()
        };
        // The shaders of one ray tracing stage may each declare a block of their own.
        uses.shaders
            .iter()
            .filter(|_| uses.shaders.len() == 1)
            .flat_map(|usage| &usage.fields)
            .flat_map(read)
            .collect()
    };
    let pairs = stages
        .iter()
        .enumerate()
        .flat_map(|(index, later)| stages[..index].iter().map(move |earlier| (earlier, later)));
    let clash = |(earlier, later): (&StageUse, &StageUse)| {
        earlier.inside.spans().iter().any(|&span| later.inside.overlaps(span)).then_some(())?;
        let mut others = words_of(earlier);
        words_of(later).into_iter().find_map(|(offset, field)| {
            let other = others.remove(&offset).filter(|other| is_clash(other, &field))?;
            Some(Clash {
                word: Span::sized(offset, field.scalar.bytes),
                stages: [earlier.stage, later.stage],
                fields: [other, field],
            })
        })
    };
    pairs.filter_map(clash).collect()
}

fn known_clashes<'a>(stages: &[StageUse], memory: &'a Memory) -> &'a [Clash] {
    let [first, _, ..] = stages else { return &[] };
    memory
        .clashes
        .get(&first.program)
        .unwrap_or_else(|| memory.clashes.insert(first.program, clashes(stages)))
}

fn find(state: &State<'_>, found: &mut Found) {
    for Clash { word, stages, .. } in known_clashes(state.stages, state.memory) {
        let [first, second] = stages.map(|stage| state.bank.runs(stage, *word).next().and_then(|run| run.1));
        if first == second && first.is_some_and(|index| state.bank.writes()[index].has_value()) {
            found.push(Suspect::bytes(stages[1], *word, first));
        }
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let mut clashes = known_clashes(draw.stages(), draw.memory).iter();
    let Clash { word, stages: [first, second], fields } =
        clashes.find(|it| (Some(it.stages[1]), it.word) == (fault.stage, fault.span))?;
    let [a, b] = fields.each_ref().map(|field| format!("`{}` ({})", field.path, field.type_name()));
    let (Phrases { owner, .. }, other) = (draw.phrases(fault)?, draw.stage_use(Some(*first))?);
    let end = other
        .fields()
        .iter()
        .flat_map(|field| field.components())
        .map(|span| span.end)
        .max()?
        .next_multiple_of(16);
    let mut sites = draw.sites(fault, &[Role::Shader, Role::Pipeline, Role::Push, Role::Draw]);
    sites.extend(other.line_reading(*word));
    let mut words = Words::new(
        format!(
            "the {second} shader reads the {first} shader's `{}` as `{}`",
            fields[0].path, fields[1].path
        ),
        format!(
            "The {first} shader of {owner} reads bytes {word} as {a}, and the {second} shader reads the same push as {b}."
        ),
        format!(
            "Give `{}` the offset that it is pushed at, such as {end}, after the {first} block. Or declare one block for both stages.",
            fields[1].path
        ),
        sites,
    );
    words.subject.host = draw.mismatch_behind(None, *word).map_or(0, |mismatch| mismatch.identity());
    Some(words)
}
