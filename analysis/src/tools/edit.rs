//! Changes to a trace's pushes and constants, which [`rewrite`](super::rewrite()) carries out.

use crate::base::{ByteSet, Span, some_of};
use crate::catalog::{CreatedShader, Program, StageUse};
use crate::rules::{DrawStep, Rule, Step, What};
use crate::shader::Field;
use crate::walk::Trace;
use pcreplay_formats::{
    BindPoint, Command, LayoutId, Object, PipelineId, PushFlags, PushHeader, Range, SpecializationInfo,
    Stage, Stages,
};
use std::fmt;

/// A change to a trace. One at a command holds for that execution alone, though its recording may run again.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// The push at `command` has other values for some bytes, each given with its offset in the bank.
    Change {
        /// The push's number.
        command: u64,
        /// The offsets and their values.
        bytes: Vec<(u32, u8)>,
    },
    /// These pushes come before the draw at `command`.
    Insert {
        /// The draw's number.
        command: u64,
        /// The arguments and the data of each.
        pushes: Vec<(PushHeader, Vec<u8>)>,
    },
    /// One shader has another value for a specialization constant, in all its draws.
    Constant {
        /// Its pipeline, library or shader object, and its place among that one's shaders.
        owner: Object,
        place: usize,
        id: u32,
        bytes: Vec<u8>,
    },
}

#[derive(Debug)]
pub struct EditError(String);

impl fmt::Display for EditError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for EditError {}

impl From<pcreplay_formats::Error> for EditError {
    fn from(error: pcreplay_formats::Error) -> Self {
        Self(error.to_string())
    }
}

fn refuse<T>(why: String) -> Result<T, EditError> {
    Err(EditError(why))
}

impl Edit {
    /// The recorded command that it is made at.
    pub fn command(&self) -> Option<u64> {
        match *self {
            Self::Change { command, .. } | Self::Insert { command, .. } => Some(command),
            Self::Constant { .. } => None,
        }
    }

    /// Makes it in one shader's constants, and returns whether it is about that shader.
    pub(super) fn specialize(&self, shader: (Object, usize), info: &mut SpecializationInfo) -> bool {
        let Self::Constant { owner, place, id, bytes } = self else { return false };
        ((*owner, *place) == shader).then(|| info.set(*id, bytes)).is_some()
    }

    /// Gives a member a value, written as its type: `0.5`, `-3`, `0x10`, or a list for a vector or matrix.
    ///
    /// `command` is the push to change, or a draw, and then the pushes that wrote the member for it change. A specialization
    /// constant goes by its name or by `#` and its id, at any command where its shader is bound or created.
    pub fn set(trace: &Trace, command: u64, member: &str, value: &str) -> Result<Vec<Self>, EditError> {
        let mut walker = trace.walk_from(command)?;
        let Some(step) = walker.step()?.filter(|step| step.number == command) else {
            return refuse(format!("the trace has no command {command}"));
        };
        let (of_constants, constants) = set_constant(&step, member, value);
        let of_members = match (step.draw(), step.what) {
            (Some(draw), _) => set_for_draw(&draw, member, value),
            (_, What::Command(Command::Push(_))) => Self::set_at_push(trace, command, member, value),
            _ if constants.is_empty() => refuse(format!("command {command} is neither a push nor a draw")),
            _ => refuse(format!(
                "command {command} is neither a push nor a draw, and has no constant {member:?}"
            )),
        };
        match (of_members, of_constants) {
            (Ok(edits), _) => Ok(edits),
            (_, Some(edits)) => edits,
            (Err(error), _) if constants.is_empty() => Err(error),
            (Err(error), _) => {
                refuse(format!("{error}; the specialization constants are: {}", some_of(constants)))
            }
        }
    }

    fn set_at_push(trace: &Trace, command: u64, member: &str, value: &str) -> Result<Vec<Self>, EditError> {
        let mut walker = trace.walk_from(command)?;
        let Some(step @ Step { what: What::Command(Command::Push(push)), .. }) = walker.step()? else {
            return refuse(format!("command {command} is no push"));
        };
        let (stages, span) = (push.header.stages, Span::sized(push.header.offset, push.data.len() as u32));
        let pushed = ByteSet::from_iter([span]);
        // The members are those of the shaders that are bound, and of those that go on to read the push.
        let mut fields: Vec<Field> = Vec::new();
        let mut learn = |program: &Program| {
            let uses = program.stages(trace.catalog()).iter().filter(|uses| stages.has(uses.stage));
            for field in uses.flat_map(StageUse::editable_fields).filter(|field| field.overlaps(&pushed)) {
                if !fields.contains(field) {
                    fields.push(field.clone());
                }
            }
        };
        let bound = BindPoint::ALL.map(|point| step.machine.program(point, trace.catalog()));
        let still_shows =
            |step: &Step<'_>| step.machine.bank().writes().iter().any(|write| write.command == command);
        while let Some(step) = walker.step()?.filter(still_shows) {
            step.draw().and_then(|draw| draw.program()).inspect(|program| learn(program));
        }
        bound.iter().flatten().for_each(|program| learn(program));
        let (_, bytes) = assign(fields.iter().map(|field| ((), field)), member, value)?;
        match bytes.iter().find(|byte| !span.contains(byte.0)) {
            Some(byte) => {
                refuse(format!("command {command} pushes bytes {span}, but {member} has byte {} too", byte.0))
            }
            None => Ok(vec![Self::Change { command, bytes }]),
        }
    }

    /// The suggested fix for the draw at `command`: to push again, through its own layout, what it reads wrongly.
    ///
    /// Each byte gets the value that a compatible layout last gave it, else the one that it has or was pushed with
    /// as the other of push constants and push data, else 0.
    pub fn fix(trace: &Trace, command: u64) -> Result<Self, EditError> {
        let mut walker = trace.walk_from(command)?;
        let step = walker.step()?.filter(|step| step.number == command);
        let Some((draw, scope)) = step.and_then(|step| Some((step.draw()?, step.scope?))) else {
            return refuse(format!("command {command} is no draw"));
        };
        let (Some(class), true) = (
            draw.stages().first().map(|uses| uses.class),
            draw.judgement.rules().any(Rule::is_mended_by_pushing),
        ) else {
            return refuse("no push would mend this draw".into());
        };
        let catalog = trace.catalog();
        let own = Some(draw.machine.pipeline(draw.point))
            .filter(|&id| id != PipelineId::NONE)
            .and_then(|id| catalog.layout_of(id));
        let own = class.is_push_data().then_some(LayoutId::PUSH_DATA).or(own);
        let any =
            || catalog.layouts.iter().filter(|layout| layout.1.class == class).map(|layout| *layout.0).min();
        let Some(layout) = own.or_else(any) else {
            return refuse("the trace has no layout with these shaders' ranges".into());
        };

        let bank_size = draw.machine.device().bank_size();
        let mut bytes: Vec<u8> = (0..bank_size).map(|offset| current_byte(&draw, offset)).collect();
        let buffer = scope.outwards().find(|scope| scope.kind == crate::rules::ScopeKind::CommandBuffer);
        let mut earlier = trace.walk_from(buffer.map_or(command, |scope| scope.start))?;
        let mut is_settled = vec![false; bytes.len()];
        while let Some(step) = earlier.step()?.filter(|step| step.number < command) {
            if let What::Command(Command::Push(push)) = step.what
                && let is_own = catalog.class(push.header.layout) == Some(class)
                && (is_own || push.header.is_data() != class.is_push_data())
                && push.header.stages.meets(draw.point.stages())
            {
                let overwritten = bytes.iter_mut().zip(&mut is_settled).skip(push.header.offset as usize);
                for ((byte, is_settled), &value) in overwritten.zip(push.data) {
                    if is_own || !*is_settled {
                        (*byte, *is_settled) = (value, is_own);
                    }
                }
            }
        }
        Ok(Self::Insert { command, pushes: whole_layout(&draw, layout, &bytes) })
    }
}

/// The edits that give a constant a value in each shader that has it, unless none has. Beside them stand all the constants' names.
fn set_constant(
    step: &Step<'_>,
    name: &str,
    value: &str,
) -> (Option<Result<Vec<Edit>, EditError>>, Vec<String>) {
    let (catalog, mut edits, mut names) = (step.catalog(), Vec::new(), Vec::new());
    for shader in step.shaders() {
        let CreatedShader { owner, place, ref info, .. } = *shader;
        for constant in shader.constants(catalog) {
            names.extend(Some(constant.label()).filter(|label| !names.contains(label)));
            if name != constant.label() && name != format!("#{}", constant.id) {
                continue;
            }
            edits.push(match constant.parse(value.trim()) {
                None => refuse(format!("{:?} doesn't fit {name} ({})", value.trim(), constant.type_name())),
                Some(_) if info.entries.iter().any(|it| it.id != constant.id && info.bits(*it).is_none()) => {
                    refuse("another of that shader's constants lies past its data; mend that first".into())
                }
                Some(bits) => Ok(Edit::Constant {
                    owner,
                    place,
                    id: constant.id,
                    bytes: bits.to_le_bytes()[..constant.scalar.bytes as usize].into(),
                }),
            });
        }
    }
    ((!edits.is_empty()).then(|| edits.into_iter().collect()), names)
}

fn current_byte(draw: &DrawStep<'_>, offset: u32) -> u8 {
    let value = |uses: &StageUse| draw.machine.bank().value(uses.stage, Span::sized(offset, 1));
    draw.stages().iter().find_map(value).unwrap_or(0) as u8
}

/// Valid pushes that fill each of a layout's ranges that the draw has a stage of.
fn whole_layout(draw: &DrawStep<'_>, layout: LayoutId, bytes: &[u8]) -> Vec<(PushHeader, Vec<u8>)> {
    let ends = draw.stages().iter().filter_map(|uses| uses.words.last()).map(|word| word.0 + 4);
    let all_that_is_read = [Range { stages: Stages::ALL, offset: 0, size: ends.max().unwrap_or(0) }];
    let ranges = match layout {
        LayoutId::PUSH_DATA => &all_that_is_read,
        _ => draw.catalog.class(layout).map_or(&[][..], |class| draw.catalog.ranges(class)),
    };
    let mut edges: Vec<u32> = ranges.iter().map(Span::from).flat_map(|span| [span.start, span.end]).collect();
    edges.sort_unstable();
    edges.dedup();
    let push = |edges: &[u32]| {
        let span = Span { start: edges[0], end: edges[1] };
        let touched = ranges.iter().filter(|range| span.overlaps((*range).into()));
        let stages = touched.map(|range| range.stages).reduce(|a, b| a | b)?;
        let header =
            PushHeader { layout, stages, offset: span.start, size: span.len(), flags: PushFlags::default() };
        let data = bytes.get(span.start as usize..span.end as usize)?.to_vec();
        draw.stages().iter().any(|uses| stages.has(uses.stage)).then_some((header, data))
    };
    edges.windows(2).filter_map(push).collect()
}

fn set_for_draw(draw: &DrawStep<'_>, member: &str, value: &str) -> Result<Vec<Edit>, EditError> {
    let fields =
        draw.stages().iter().flat_map(|uses| uses.editable_fields().map(move |field| (uses.stage, field)));
    let (stages, bytes): (Vec<Stage>, _) = assign(fields, member, value)?;
    let mut edits: Vec<Edit> = Vec::new();
    for (offset, byte) in bytes {
        let writers = stages
            .iter()
            .filter_map(|&stage| draw.machine.bank().writer(stage, offset).filter(|write| write.has_value()));
        let commands: Vec<u64> = writers.map(|write| write.command).collect();
        if commands.is_empty() {
            return refuse(format!(
                "nothing has pushed byte {offset} of {member}, so there is no push to change"
            ));
        }
        for command in commands {
            match edits.iter_mut().find(|edit| edit.command() == Some(command)) {
                Some(Edit::Change { bytes, .. }) => bytes.push((offset, byte)),
                _ => edits.push(Edit::Change { command, bytes: vec![(offset, byte)] }),
            }
        }
    }
    Ok(edits)
}

/// The tags of the fields that `member` names, and the bytes that `value` gives it.
#[allow(clippy::type_complexity)]
fn assign<'a, T>(
    fields: impl Iterator<Item = (T, &'a Field)>,
    member: &str,
    value: &str,
) -> Result<(Vec<T>, Vec<(u32, u8)>), EditError> {
    let (mut names, mut tags, mut found) = (Vec::new(), Vec::new(), None);
    for (tag, field) in fields {
        match components(field, member) {
            Some(spans) if found.as_ref().is_none_or(|(_, first)| *first == spans) => {
                tags.push(tag);
                found = Some((field, spans));
            }
            _ if !names.contains(&field.path) && !field.path.contains(".data[") => {
                names.push(field.path.clone())
            }
            _ => {}
        }
    }
    let Some((field, spans)) = found else {
        let known = if names.is_empty() {
            "no shader reads it".into()
        } else {
            format!("there are: {}", some_of(names))
        };
        return refuse(format!("there is no member {member:?} there; {known}"));
    };
    let inner = value.split_once('(').map_or(value, |call| call.1);
    let numbers: Vec<&str> = inner
        .split(|c: char| c.is_whitespace() || ",/()[]".contains(c))
        .filter(|text| !text.is_empty())
        .collect();
    if numbers.len() != spans.len() {
        let wanted = crate::base::count_of(spans.len() as u64, "number");
        return refuse(format!("{member} ({}) takes {wanted}, not {}", field.type_name(), numbers.len()));
    }
    let mut bytes = Vec::new();
    for (span, text) in spans.into_iter().zip(numbers) {
        let Some(bits) = field.scalar.parse(text) else {
            return refuse(format!("{text:?} doesn't fit {member} ({})", field.type_name()));
        };
        bytes.extend((span.start..span.end).zip(bits.to_le_bytes()));
    }
    Ok((tags, bytes))
}

/// The components that `member` names in `field`: all, or some as in `model[3]`, `model[3][0]` and `colour.xy`.
fn components(field: &Field, member: &str) -> Option<Vec<Span>> {
    let part =
        member.strip_prefix(&field.path).or_else(|| member.strip_prefix(&format!("@{}", field.offset)))?;
    if part.is_empty() {
        return Some(field.components().collect());
    }
    if let Some(letters) = part.strip_prefix('.').filter(|letters| field.columns == 1 && !letters.is_empty())
    {
        let row = |letter| {
            let row = "xyzw".find(letter).or_else(|| "rgba".find(letter))? as u32;
            (row < field.rows).then_some(row)
        };
        return letters.chars().map(|letter| Some(field.component(0, row(letter)?))).collect();
    }
    let indices = part.strip_prefix('[')?.strip_suffix(']')?.split("][");
    let indices: Vec<u32> = indices.map(|index| index.parse().ok()).collect::<Option<_>>()?;
    let (column, rows) = match (field.columns, &indices[..]) {
        (1, &[row]) => (0, row..row.checked_add(1)?),
        (_, &[column]) => (column, 0..field.rows),
        (2.., &[column, row]) => (column, row..row.checked_add(1)?),
        _ => return None,
    };
    (column < field.columns && rows.end <= field.rows)
        .then(|| rows.map(|row| field.component(column, row)).collect())
}
