//! Puts what a command does wrong into words: what, which command caused it, and what to do.

use super::calls::CallRule;
use crate::text::some_of;
use crate::{ByteSet, Class, DrawStep, Fault, Rule, Severity, Span, StageUse, Step, What};
use pcreplay_formats::{
    Command, DrawCall, Event, PipelineId, PipelineKind, PushFlags, PushHeader, Stage, Stages,
};

/// One rule that one command breaks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    /// The rule.
    pub rule: Rule,
    /// How bad it is.
    pub severity: Severity,
    /// The valid-usage id, where the specification has one.
    pub vuid: Option<String>,
    /// What is wrong, safe to print.
    pub what: String,
    /// What to do, safe to print.
    pub fix: String,
    /// The earlier command that caused it.
    pub cause: Option<u64>,
}

/// What tells one bug from another. Problems with equal topics are one finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Topic(Kind, Severity);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Draw { rule: Rule, call: DrawCall, program: Option<u32>, stage: Option<Stage>, blamed: Option<Class> },
    Push { rule: CallRule, class: Option<Class>, stages: Stages, span: Span, flags: PushFlags },
    Ranges { rule: CallRule, class: Option<Class>, is_shader_object: bool },
}

fn push_of<'a>(step: &'a Step<'_>) -> Option<&'a PushHeader> {
    match &step.what {
        What::Command(Command::Push(push)) => Some(&push.header),
        What::Event(Event::StrayPush(push)) => Some(&push.header),
        _ => None,
    }
}

/// Gives each topic of a step's problems to `each`, once.
pub(crate) fn topics(step: &Step<'_>, mut each: impl FnMut(Topic)) {
    for rule in step.call_faults.iter() {
        let kind = match (push_of(step), &step.what) {
            (Some(&PushHeader { layout, stages, offset, size, flags }), _) => Kind::Push {
                rule,
                class: step.catalog().class(layout),
                stages,
                span: Span::sized(offset, size),
                flags,
            },
            (_, What::Event(Event::CreateShaderObject(object))) => {
                let class = step.catalog().shader_objects.get(&object.id).map(|part| part.class);
                Kind::Ranges { rule, class, is_shader_object: true }
            }
            (_, What::Event(Event::CreateLayout(layout))) => {
                Kind::Ranges { rule, class: step.catalog().class(layout.id), is_shader_object: false }
            }
            _ => continue,
        };
        each(Topic(kind, rule.rule().severity(false)));
    }
    let Some(draw) = step.draw() else { return };
    let (call, program) = (draw.draw.call, draw.program().map(|program| program.id));
    let mut last = None;
    for fault in &draw.judgement.faults {
        // Stages share a finding, but for `out-of-range`, whose VUID can differ between them.
        let key = (fault.rule, (fault.rule == Rule::OutOfRange).then(|| draw.vuid(fault)));
        if last.as_ref() != Some(&key) {
            let blamed = fault.culprit.map(|write| write.class);
            let kind = Kind::Draw { rule: fault.rule, call, program, stage: fault.stage, blamed };
            each(Topic(kind, fault.rule.severity(step.machine.device.maintenance4)));
        }
        last = Some(key);
    }
    if draw.judgement.unknown.is_some() {
        each(Topic(
            Kind::Draw { rule: Rule::Unknown, call, program, stage: None, blamed: None },
            Severity::Note,
        ));
    }
}

impl Topic {
    pub fn severity(self) -> Severity {
        self.1
    }

    /// `None` if `step` doesn't have this topic.
    pub fn explain(self, step: &Step<'_>) -> Option<Problem> {
        let catalog = step.catalog();
        let (rule, subject, class, is_newer_call) = match self.0 {
            Kind::Draw { rule, stage, .. } => return step.draw()?.explain(rule, stage, self.1),
            Kind::Push { rule, class, stages, span, flags } => {
                let layout = catalog.describe(push_of(step)?.layout);
                (
                    rule,
                    format!("A push of {stages} {span} through {layout}"),
                    class,
                    flags.has(PushFlags::INFO_STRUCT),
                )
            }
            Kind::Ranges { rule, class, is_shader_object } => match step.what {
                What::Event(Event::CreateShaderObject(object)) => {
                    (rule, catalog.describe(object.id), class, is_shader_object)
                }
                What::Event(Event::CreateLayout(layout)) => {
                    (rule, catalog.describe(layout.id), class, is_shader_object)
                }
                _ => return None,
            },
        };
        let (wrong, fix) = rule.words();
        let ranges = class
            .filter(|&class| class != Class::UNKNOWN)
            .map(|class| format!(" ({})", catalog.describe_ranges(class)));
        let limit = step.device().filter(|_| wrong.ends_with("maxPushConstantsSize"));
        let limit = limit.map(|device| format!(" of {}", device.max_push_constants_size)).unwrap_or_default();
        let what = sentence(&format!("{subject}{} {wrong}{limit}", ranges.unwrap_or_default()));
        Some(Problem {
            rule: rule.rule(),
            severity: self.1,
            vuid: rule.vuid(is_newer_call),
            what,
            fix: fix.into(),
            cause: None,
        })
    }
}

fn sentence(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}

impl DrawStep<'_> {
    fn stage_use(&self, stage: Option<Stage>) -> Option<&StageUse> {
        self.stages().iter().find(|uses| stage.is_none_or(|stage| stage == uses.stage))
    }

    fn vuid(&self, fault: &Fault) -> Option<String> {
        let number = match fault.rule {
            Rule::Unset | Rule::IncompatibleLayout => "08601",
            Rule::NoPipeline => "08606",
            Rule::MixedRanges => "08878",
            Rule::OutOfRange => {
                let uses = self.stage_use(fault.stage)?;
                let has_range =
                    self.catalog.ranges(uses.class).iter().any(|range| range.stages.has(uses.stage));
                let info = match self.program()?.recipe.kind {
                    None => {
                        return Some(format!(
                            "VUID-VkShaderCreateInfoEXT-codeType-{}",
                            if has_range { 10065 } else { 10064 }
                        ));
                    }
                    Some(PipelineKind::Compute) => "VkComputePipelineCreateInfo",
                    Some(PipelineKind::RayTracing) => "VkRayTracingPipelineCreateInfoKHR",
                    Some(PipelineKind::RayTracingNv) => "VkRayTracingPipelineCreateInfoNV",
                    Some(_) => "VkGraphicsPipelineCreateInfo",
                };
                return Some(format!("VUID-{info}-layout-{}", if has_range { "10069" } else { "07987" }));
            }
            _ => return None,
        };
        Some(format!("VUID-{}-None-{number}", self.draw.call.name()))
    }

    /// The pipeline or shader object that a stage comes from, and what to push through for it.
    fn owner(&self, stage: Option<Stage>) -> (String, String) {
        let binding = &self.machine.bindings[self.point as usize];
        if binding.pipeline != PipelineId::NONE {
            let layout = self.catalog.layout_of(binding.pipeline).unwrap_or_default();
            return (self.catalog.describe(binding.pipeline), self.catalog.describe(layout));
        }
        let shader = binding.shaders.iter().find(|bound| stage.is_none_or(|stage| stage == bound.0));
        let name = shader.map(|bound| self.catalog.describe(bound.1)).unwrap_or_default();
        (name, "a layout with its ranges".into())
    }

    fn explain(&self, rule: Rule, stage: Option<Stage>, severity: Severity) -> Option<Problem> {
        let first = self.judgement.faults.iter().find(|fault| (fault.rule, fault.stage) == (rule, stage));
        let (what, fix) = match rule {
            Rule::Unknown => (
                format!("{} can't be judged: {}.", self.draw.call.name(), self.judgement.unknown.as_ref()?),
                "Check this draw by hand, or capture with that feature off.".into(),
            ),
            Rule::NoPipeline => (
                format!(
                    "{} runs with no live {} pipeline or shader bound.",
                    self.draw.call.name(),
                    self.point
                ),
                "Bind one first, and again after secondaries, generated commands and each multiview subpass."
                    .into(),
            ),
            Rule::MixedRanges => {
                let ranges = |uses: &StageUse| {
                    format!("{} has ({})", uses.stage, self.catalog.describe_ranges(uses.class))
                };
                (
                    format!(
                        "The bound shader objects have different ranges: {}.",
                        some_of(self.stages().iter().map(ranges))
                    ),
                    "Make them all with the same ranges, even those that read none.".into(),
                )
            }
            _ => self.explain_bytes(first?)?,
        };
        let (vuid, cause) = (first.and_then(|fault| self.vuid(fault)), first.and_then(|fault| fault.culprit));
        Some(Problem { rule, severity, vuid, what, fix, cause: cause.map(|write| write.command) })
    }

    fn explain_bytes(&self, first: &Fault) -> Option<(String, String)> {
        let (catalog, uses) = (self.catalog, self.stage_use(first.stage)?);
        let same_rule = || self.judgement.faults.iter().filter(|fault| fault.rule == first.rule);
        let alike = same_rule().filter(|fault| (fault.stage, fault.culprit) == (first.stage, first.culprit));
        let bytes: ByteSet = alike.map(|fault| fault.span).collect();
        let fields = uses.fields();
        let named = fields.iter().filter(|field| field.overlaps(&bytes) && !field.path.starts_with('@'));
        let members = some_of(named.map(|field| field.name_of_part(&bytes)));
        let members = if members.is_empty() { members } else { format!("{members}, ") };

        let (stage, (owner, layout)) = (uses.stage, self.owner(first.stage));
        let reads = format!("The {stage} shader of {owner} reads {members}bytes {bytes}");
        let wanted = format!("{layout} ({})", catalog.describe_ranges(uses.class));
        let culprit = first.culprit;
        let command = culprit.map_or(0, |write| write.command);
        let through = culprit.map(|write| {
            format!("{} ({})", catalog.describe(write.layout), catalog.describe_ranges(write.class))
        });
        let through = through.unwrap_or_default();
        let (what, fix) = match first.rule {
            Rule::Unset if self.machine.device.maintenance4 => (
                format!(
                    "{reads}, which nothing has pushed for that stage. maintenance4 allows that, and leaves the value undefined."
                ),
                format!("Push them through {layout} before the draw, unless their value never matters."),
            ),
            Rule::Unset => (
                format!("{reads}, which nothing has pushed for that stage."),
                format!(
                    "Push them through {layout} before the draw, in the same command buffer and after any secondary."
                ),
            ),
            Rule::IncompatibleLayout => (
                format!("{reads}. Command {command} wrote them through {through}, but it needs {wanted}."),
                format!("Push them through {layout} before the draw, or give both layouts the same ranges."),
            ),
            Rule::OutOfRange => (
                format!(
                    "{reads}, but has no {stage} range for them ({}).",
                    catalog.describe_ranges(uses.class)
                ),
                format!("Make it with a {stage} range that covers its block."),
            ),
            Rule::SharedBank => (
                format!(
                    "{reads}. Command {command} later pushed another value there for {}. That is legal, but lavapipe, \
                     SwiftShader, RADV and Turnip keep one bank for all stages, and may deliver that value.",
                    culprit?.stages
                ),
                "Push them again before the draw, or give the stages different offsets.".into(),
            ),
            Rule::StaleRange => (
                format!(
                    "Command {command} wrote {stage} bytes {bytes} through {through}. {} has them in {wanted} and doesn't \
                     read them, but the vkCmdPushConstants page asks for compatibility over all of a layout's ranges.",
                    sentence(&owner).trim_end_matches('.')
                ),
                format!("Push the whole range through {layout}, or shrink it to what is read."),
            ),
            Rule::LastPush => (
                format!(
                    "The last push before {owner} draws, command {command}, went through {through} and not {wanted}. \
                     Every byte that is read is right, but the Vulkan Guide asks that the last push be compatible."
                ),
                format!("Push through {layout} last."),
            ),
            _ => {
                let address = self.machine.bank.value(stage, first.span)?;
                let target = catalog.describe_address(self.machine.device.id, address, self.submit.command);
                (
                    format!("{reads}. Command {command} pushed an address that lies in no live buffer at submit: {target}."),
                    "Push a live buffer's address or null, and keep the buffer until the submit has finished.".into(),
                )
            }
        };
        let others: Stages =
            same_rule().filter_map(|fault| fault.stage).filter(|&other| other != stage).collect();
        Some((
            if others.is_empty() { what } else { format!("{what} The same rule is broken for {others}.") },
            fix,
        ))
    }
}
