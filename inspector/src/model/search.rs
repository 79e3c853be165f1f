//! What `/` finds: a name, label, rule or value, whatever its case.

use foldhash::HashMap;
use pcreplay_analysis::{Catalog, DrawStep, Scalar, ScalarKind, Step, What};
use pcreplay_formats::{Command, Event, Object};

#[derive(Clone)]
pub struct Query {
    pub text: String,
    lowered: String,
    /// The text as each type of number that it can be, in bytes.
    values: Vec<Vec<u8>>,
    /// What was found out already, since objects and programs recur.
    objects: HashMap<Object, bool>,
    programs: HashMap<u32, bool>,
    calls: HashMap<&'static str, bool>,
}

impl Query {
    pub fn new(text: &str) -> Self {
        let types = [(ScalarKind::Float, 4), (ScalarKind::Signed, 4), (ScalarKind::Unsigned, 4)];
        let wide = [(ScalarKind::Float, 8), (ScalarKind::Signed, 8), (ScalarKind::Unsigned, 8)];
        let value = |(kind, bytes): (ScalarKind, u32)| {
            Some(Scalar { kind, bytes }.parse(text)?.to_le_bytes()[..bytes as usize].to_vec())
        };
        let mut values: Vec<Vec<u8>> = types.into_iter().chain(wide).filter_map(value).collect();
        // A word as the bank shows it.
        let word = u32::from_str_radix(text, 16).ok().filter(|_| text.len() == 8);
        values.extend(word.map(|word| word.to_be_bytes().into()));
        let (objects, programs, calls) = Default::default();
        Self { text: text.into(), lowered: text.to_lowercase(), values, objects, programs, calls }
    }

    fn is_in(&self, text: &str) -> bool {
        text.to_lowercase().contains(&self.lowered)
    }

    /// A bare number means a value, and not a part of `pipeline 12`.
    fn names(&mut self, catalog: &Catalog, object: impl Into<Object>) -> bool {
        let object = object.into();
        self.objects.get(&object).copied().unwrap_or_else(|| {
            let by_id = self.lowered == object.to_string();
            let found = by_id || catalog.name(object).is_some_and(|name| self.is_in(name));
            *self.objects.entry(object).or_insert(found)
        })
    }

    fn is_in_draw(&mut self, step: &Step<'_>, draw: &DrawStep<'_>) -> bool {
        let Some(program) = draw.program() else { return self.is_in_call(draw) };
        let found = self
            .programs
            .get(&program.id())
            .copied()
            .unwrap_or_else(|| self.is_in_members(draw) || self.is_in_constants(step));
        *self.programs.entry(program.id()).or_insert(found) || self.is_in_call(draw)
    }

    fn is_in_members(&self, draw: &DrawStep<'_>) -> bool {
        let mut read = draw
            .stages()
            .iter()
            .flat_map(|uses| uses.fields().into_iter().filter(|field| field.overlaps(&uses.reads)));
        self.values.is_empty() && read.any(|field| !field.path.starts_with('@') && self.is_in(&field.path))
    }

    fn is_in_call(&mut self, draw: &DrawStep<'_>) -> bool {
        let (name, lowered) = (draw.draw.call.name(), &self.lowered);
        draw.judgement.verdict.name() == lowered
            || (self.values.is_empty()
                && *self.calls.entry(name).or_insert_with(|| name.to_lowercase().contains(lowered)))
    }

    /// Whether a shader of the draw or the creation has a specialization constant of this name, or is given this value for one.
    fn is_in_constants(&self, step: &Step<'_>) -> bool {
        let mut constants = step.shaders().into_iter().flat_map(|shader| shader.constants(step.catalog()));
        constants.any(|it| {
            let has_value =
                it.is_set && it.parse(&self.text).is_some_and(|bits| it.format(bits) == it.value());
            has_value || (self.values.is_empty() && self.is_in(&it.name))
        })
    }

    fn is_in_data(&self, data: &[u8]) -> bool {
        let holds = |value: &Vec<u8>| data.windows(value.len()).step_by(4).any(|bytes| bytes == value);
        self.values.iter().any(holds)
    }

    pub fn matches(&mut self, step: &Step<'_>) -> bool {
        let catalog = step.catalog();
        if !step.is_clean() && step.rules().any(|rule| rule.name().contains(&self.lowered)) {
            return true;
        }
        match step.what {
            What::Command(Command::Push(push)) => {
                self.is_in_data(push.data) || self.names(catalog, push.header.layout)
            }
            What::Command(Command::BindPipeline { pipeline, .. }) => self.names(catalog, pipeline),
            What::Command(Command::BindShader { shader, .. }) => self.names(catalog, shader),
            What::Command(Command::BeginLabel(text) | Command::InsertLabel(text)) => self.is_in(text),
            What::Submit(submit) => self.is_in(&submit.label),
            What::Begin { origin, .. } => self.names(catalog, origin.command_buffer),
            What::Event(Event::BufferAddress(buffer)) => self.names(catalog, buffer.id),
            What::Event(Event::CreateLayout(layout)) => self.names(catalog, layout.id),
            What::Event(Event::CreatePipeline(pipeline)) => {
                self.names(catalog, pipeline.id) || self.is_in_constants(step)
            }
            What::Event(Event::CreateShaderObject(object)) => {
                self.names(catalog, object.id) || self.is_in_constants(step)
            }
            What::Event(Event::CreateModule { id, .. }) => self.names(catalog, *id),
            _ => step.draw().is_some_and(|draw| self.is_in_draw(step, &draw)),
        }
    }
}
