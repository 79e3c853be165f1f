//! What is kept of a draw while its partner is looked for, and how two partners differ.

use super::pairing::{Identity, Pairing};
use super::{Change, DrawPlace, hash_of};
use crate::base::Span;
use crate::catalog::{Catalog, Program, StageUse};
use crate::host::Site;
use crate::rules::{DrawStep, Step, Verdict};
use crate::shader::{Constant, Field, Scalar};
use crate::state::Role;
use pcreplay_formats::{PipelineId, SiteId, Stage};
use std::sync::Arc;

pub struct Seen {
    pub frame: u64,
    draw: u64,
    command: u64,
    label: String,
    pipeline: PipelineId,
    site: SiteId,
    identity: Identity,
    /// Its frame, labels, command and shaders, whatever their constants.
    pub key: u64,
    /// The key, and all that it is compared by.
    pub exact: u64,
    verdict: String,
    program: Option<Arc<Program>>,
    constants: Arc<Constants>,
    /// Each word that is read, in the program's order, masked.
    words: Vec<Option<u32>>,
    /// The site of each word's push, wherever that is another than the word before has, by the word's place.
    pushes: Vec<(usize, SiteId)>,
    /// The buffer offset of each address that is read and lies in one, and its buffer's name.
    addresses: Vec<(Stage, u32, String)>,
}

/// A program's specialization constants, and a hash of their values.
#[derive(Default)]
pub struct Constants {
    all: Vec<(Stage, Constant)>,
    hash: u64,
}

impl Constants {
    pub fn of(program: &Program, catalog: &Catalog) -> Self {
        let mut entries = Vec::from_iter(program.recipe.parts.iter().map(|part| &part.entry));
        entries.sort_by_key(|entry| entry.stage);
        let all: Vec<_> = entries
            .into_iter()
            .flat_map(|entry| catalog.constants(entry).into_iter().map(|it| (entry.stage, it)))
            .collect();
        Self { hash: hash_of(Vec::from_iter(all.iter().map(|it| it.1.value()))), all }
    }
}

impl Seen {
    pub fn new(
        step: &Step<'_>,
        draw: &DrawStep<'_>,
        constants: Arc<Constants>,
        identity: Identity,
        pairing: &Pairing,
        frame_shift: u64,
    ) -> Self {
        let (mut words, mut pushes, mut addresses) = (Vec::new(), Vec::<(usize, SiteId)>::new(), Vec::new());
        for (stage, offset, address) in draw.addresses() {
            // Addresses differ from run to run, so what they point to is compared.
            if let Some(target) =
                draw.catalog.addresses.find(draw.submit.device, address, draw.submit.command)
            {
                let name = draw.catalog.name(target.buffer).unwrap_or("a buffer");
                addresses.push((stage, offset, format!("{name} + {:#x}", target.offset)));
            }
        }
        draw.words(|word| {
            let is_address =
                addresses.iter().any(|at| at.0 == word.stage && Span::sized(at.1, 8).contains(word.offset));
            let site = word.writer.map_or(SiteId::NONE, |write| write.site);
            if pushes.last().is_none_or(|last| last.1 != site) {
                pushes.push((words.len(), site));
            }
            words.push(if is_address { Some(0) } else { word.value.map(|value| value & word.mask) });
        });
        let mut verdict = draw.judgement.verdict.to_string();
        if draw.judgement.verdict != Verdict::Valid {
            verdict.extend(draw.judgement.rules().flat_map(|rule| [" ", rule.name()]));
        }
        let label = step.label();
        let key =
            hash_of((step.frame.saturating_sub(frame_shift), draw.draw.call, pairing.hash(identity, &label)));
        Self {
            exact: hash_of((key, identity.code, &verdict, &words, &addresses, constants.hash)),
            frame: step.frame,
            draw: draw.number,
            command: step.number,
            pipeline: draw.machine.pipeline(draw.point),
            site: draw.details.site,
            program: draw.program().cloned(),
            label,
            identity,
            key,
            verdict,
            constants,
            words,
            pushes,
            addresses,
        }
    }

    pub fn place(self, catalog: &Catalog) -> DrawPlace {
        let Self { frame, draw, command, label, pipeline, identity, .. } = self;
        let pipeline = (pipeline != PipelineId::NONE).then(|| catalog.describe(pipeline));
        DrawPlace {
            frame,
            draw,
            command,
            label,
            pipeline,
            site: catalog.sites.site(Role::Draw, self.site),
            kind: hash_of((identity.code, identity.name)),
        }
    }

    fn stages<'a>(&'a self, catalog: &Catalog) -> &'a [StageUse] {
        self.program.as_ref().map_or(&[], |program| program.stages(catalog))
    }

    /// The place among its words of the one that has a byte which a stage reads.
    fn word_at(&self, catalog: &Catalog, stage: Stage, offset: u32) -> Option<usize> {
        let stages = self.stages(catalog);
        let place = stages.iter().position(|uses| uses.stage == stage)?;
        let first_word: usize = stages[..place].iter().map(|uses| uses.words.len()).sum();
        Some(first_word + stages[place].words.binary_search_by_key(&(offset & !3), |word| word.0).ok()?)
    }

    /// The value of some bytes that a stage reads.
    fn bits(&self, catalog: &Catalog, stage: Stage, span: Span) -> Option<u64> {
        (span.start..span.end).rev().try_fold(0, |bits: u64, offset| {
            let word = (*self.words.get(self.word_at(catalog, stage, offset)?)?)?;
            Some(bits << 8 | u64::from(word >> (8 * (offset & 3)) & 0xff))
        })
    }

    fn push_of(&self, catalog: &Catalog, stage: Stage, offset: u32) -> Option<Site> {
        let word = self.word_at(catalog, stage, offset)?;
        catalog.sites.site(Role::Push, self.pushes.iter().rfind(|push| push.0 <= word)?.1)
    }

    fn address(&self, stage: Stage, offset: u32) -> Option<String> {
        self.addresses.iter().find(|at| (at.0, at.1) == (stage, offset)).map(|at| at.2.clone())
    }

    /// A hash of one stage's shaders.
    fn code(&self, catalog: &Catalog, stage: Stage) -> Vec<u64> {
        let parts = self.program.iter().flat_map(|program| &program.recipe.parts);
        parts.filter(|part| part.entry.stage == stage).map(|part| catalog.usage(&part.entry).1).collect()
    }
}

/// Two draws that line up, each with its trace's catalog.
pub struct Pair<'a> {
    pub sides: [(&'a Seen, &'a Catalog); 2],
    pub tolerance: f64,
}

impl Pair<'_> {
    pub fn changes(&self) -> Vec<Change> {
        let ([a, b], mut changes) = (self.sides.map(|side| side.0), Vec::new());
        let [first, second] = self.sides.map(|(seen, catalog)| seen.stages(catalog));
        if a.identity.code != b.identity.code {
            let stages =
                std::collections::BTreeSet::from_iter(first.iter().chain(second).map(|uses| uses.stage));
            let differs = |&stage: &Stage| a.code(self.sides[0].1, stage) != b.code(self.sides[1].1, stage);
            changes.extend(stages.into_iter().filter(differs).map(Change::Shader));
        }
        if a.verdict != b.verdict {
            changes.push(Change::Verdict([a.verdict.clone(), b.verdict.clone()]));
        }
        for &(stage, ref one) in &a.constants.all {
            if let Some((_, other)) = b.constants.all.iter().find(|it| (it.0, it.1.id) == (stage, one.id))
                && one.value() != other.value()
                && !is_close([one.scalar, other.scalar], [one.bits, other.bits], self.tolerance)
            {
                changes.push(Change::Constant {
                    stage,
                    id: one.id,
                    name: one.label(),
                    values: [one.value(), other.value()],
                });
            }
        }
        for uses in first {
            let Some(other) = second.iter().find(|it| it.stage == uses.stage) else { continue };
            let (fields, others) = (uses.fields(), other.fields());
            for &field in &fields {
                // A changed shader may have the member elsewhere, or in its place under another name or none.
                let namesakes = others.iter().filter(|it| it.path == field.path);
                let shape = |it: &Field| (it.offset, it.scalar, it.rows, it.columns);
                let is_renamed =
                    |it: &&&Field| shape(it) == shape(field) && fields.iter().all(|own| own.path != it.path);
                let partner = namesakes
                    .min_by_key(|it| it.offset != field.offset)
                    .or_else(|| others.iter().find(is_renamed));
                changes.extend(partner.and_then(|&partner| self.change_of([uses, other], [field, partner])));
            }
        }
        changes
    }

    fn change_of(&self, uses: [&StageUse; 2], fields: [&Field; 2]) -> Option<Change> {
        let stage = uses[0].stage;
        let bits = |side: usize, span| self.sides[side].0.bits(self.sides[side].1, stage, span);
        let address = |side: usize| self.sides[side].0.address(stage, fields[side].offset);
        // Constants or another shader may make one side read more. That is their effect, and no difference of its own.
        let read = || {
            let spans = fields[0].components().zip(fields[1].components()).map(<[Span; 2]>::from);
            spans.filter(|spans| (0..2).all(|side| uses[side].reads.overlaps(spans[side])))
        };
        let differs = |spans: &[Span; 2]| {
            address(0) != address(1)
                || !is_close(
                    fields.map(|it| it.scalar),
                    [0, 1].map(|side| bits(side, spans[side])),
                    self.tolerance,
                )
        };
        let first = read().find(differs)?;
        let text = |side: usize| {
            let number = |span| bits(side, span).map_or("?".into(), |bits| fields[side].scalar.format(bits));
            let numbers = || fields[side].components().map(number).collect::<Vec<String>>().join(" ");
            address(side).or_else(|| read().any(|spans| bits(side, spans[side]).is_some()).then(numbers))
        };
        Some(Change::Member {
            stage,
            member: fields[0].path.clone(),
            offset: fields[0].offset,
            values: [0, 1].map(text),
            pushes: [0, 1]
                .map(|side| self.sides[side].0.push_of(self.sides[side].1, stage, first[side].start)),
        })
    }
}

fn is_close(scalars: [Scalar; 2], bits: [Option<u64>; 2], tolerance: f64) -> bool {
    let text = |side: usize| bits[side].map(|bits| scalars[side].format(bits));
    let [a, b] = [0, 1].map(|side| scalars[side].float(bits[side]?));
    let is_equal = if scalars[0] == scalars[1] { bits[0] == bits[1] } else { text(0) == text(1) };
    is_equal || (tolerance > 0.0 && a.zip(b).is_some_and(|(a, b)| (a - b).abs() <= tolerance))
}
