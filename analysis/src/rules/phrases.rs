//! The parts that the rules at a draw build their sentences from.

use crate::base::{ByteSet, Span, some_of};
use crate::catalog::StageUse;
use crate::host::{Host, HostCause, Mismatch, short_push};
use crate::rules::{DrawStep, Fault, Rule};
use crate::state::{Role, Write};
use pcreplay_formats::{PipelineId, Stage};

pub(crate) struct Phrases {
    pub stage: Stage,
    /// All of the stage's bytes that break the rule through the same write.
    pub bytes: ByteSet,
    /// `The vertex shader of pipeline 2 reads tint, bytes 0..16`
    pub reads: String,
    /// Those members alone, or their bytes if they have no names.
    pub members: String,
    /// The pipeline or shader object that the stage comes from.
    pub owner: String,
    /// The layout to push through for it, and that layout's ranges.
    pub layout: String,
    pub ranges: String,
    /// The push that is to blame, and the layout that it went through, with its ranges.
    pub push: String,
    pub culprit_layout: String,
}

impl DrawStep<'_> {
    /// What a stage reads. With no stage given, what the first one reads.
    pub(crate) fn stage_use(&self, stage: Option<Stage>) -> Option<&StageUse> {
        self.stages().iter().find(|uses| stage.is_none_or(|stage| stage == uses.stage))
    }

    pub(crate) fn host<'a>(&'a self, write: &'a Write, uses: &'a StageUse) -> Option<Host<'a>> {
        Host::of(write, uses, self.catalog, &self.memory.pairings)
    }

    /// What a fault of `host-layout` is about.
    pub(crate) fn mismatch<'a>(&'a self, fault: &'a Fault) -> Option<Mismatch<'a>> {
        self.host(fault.culprit.as_ref()?, self.stage_use(fault.stage)?)?.mismatch(&self.machine.bank)
    }

    /// The disagreement with the host's type that some bytes are wrong by. With no stage given, that of any stage.
    pub(crate) fn mismatch_behind(&self, stage: Option<Stage>, span: Span) -> Option<Mismatch<'_>> {
        let faults = self
            .judgement
            .faults
            .iter()
            .filter(|it| it.rule == Rule::HostLayout && (stage.is_none() || it.stage == stage));
        faults.filter_map(|fault| self.mismatch(fault)).find(|mismatch| mismatch.explains(span))
    }

    /// What the host's type has to do with bytes that a stage reads and that were not pushed.
    pub(crate) fn cause_of_missing(&self, fault: &Fault) -> Option<HostCause> {
        let mismatch = self.mismatch_behind(fault.stage, fault.span).map(|it| it.cause(self.machine));
        mismatch.or_else(|| {
            short_push(
                &self.host(self.push_before(fault)?, self.stage_use(fault.stage)?)?,
                fault.span,
                self.machine,
            )
        })
    }

    /// The push that ends just before a fault's bytes, and so fell short of them.
    pub(crate) fn push_before(&self, fault: &Fault) -> Option<&Write> {
        let uses = self.stage_use(fault.stage)?;
        self.machine.bank.writes().iter().rfind(|write| {
            let is_own = write.has_value() && write.stages.has(uses.stage) && write.class == uses.class;
            is_own
                && write.span.end <= fault.span.start
                && !uses.reads.overlaps(Span { start: write.span.end, end: fault.span.start })
        })
    }

    /// A VUID that every draw command has under its own name.
    pub(crate) fn vuid(&self, number: &str) -> Option<String> {
        Some(format!("VUID-{}-None-{number}", self.draw.call.name()))
    }

    pub(crate) fn phrases(&self, fault: &Fault) -> Option<Phrases> {
        let (catalog, uses) = (self.catalog, self.stage_use(fault.stage)?);
        let is_alike = |other: &&Fault| {
            (other.rule, other.severity, other.stage, other.culprit)
                == (fault.rule, fault.severity, fault.stage, fault.culprit)
        };
        let bytes: ByteSet = self
            .judgement
            .faults
            .iter()
            .chain(&self.judgement.notes)
            .filter(is_alike)
            .map(|fault| fault.span)
            .collect();
        let named =
            uses.fields().into_iter().filter(|field| field.overlaps(&bytes) && !field.path.starts_with('@'));
        let names: Vec<_> = named.map(|field| field.name_of_part(&bytes)).collect();
        let (listed, members) = match names[..] {
            [] => (String::new(), format!("bytes {bytes}")),
            _ => {
                (some_of(names.iter().cloned()) + ", ", some_of(names.iter().map(|name| format!("`{name}`"))))
            }
        };

        let binding = &self.machine.bindings[self.point as usize];
        let (owner, layout) = if binding.pipeline == PipelineId::NONE {
            let shader = binding.shaders.iter().find(|(stage, _)| *stage == uses.stage);
            (
                shader.map(|(_, id)| catalog.describe(*id)).unwrap_or_default(),
                "a layout with its ranges".into(),
            )
        } else {
            (
                catalog.describe(binding.pipeline),
                catalog.describe(catalog.layout_of(binding.pipeline).unwrap_or_default()),
            )
        };
        let layout = if uses.class.is_push_data() { "vkCmdPushDataEXT".into() } else { layout };
        let culprit_layout = fault
            .culprit
            .map(|it| format!("{} ({})", catalog.describe(it.layout), catalog.describe_ranges(it.class)));
        Some(Phrases {
            stage: uses.stage,
            reads: format!("The {} shader of {owner} reads {listed}bytes {bytes}", uses.stage),
            members,
            bytes,
            owner,
            layout,
            ranges: catalog.describe_ranges(uses.class),
            push: fault
                .culprit
                .map(|write| catalog.describe_call(Role::Push, write.site, write.command))
                .unwrap_or_default(),
            culprit_layout: culprit_layout.unwrap_or_default(),
        })
    }
}
