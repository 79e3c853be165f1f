//! JSON Lines of commands and draws. Draws and pushes, which come by the million, are written by hand.

use super::members;
use pcreplay_analysis::{DrawStep, Source, Step, What, Word};
use pcreplay_formats::{Command, Device, Event, LayoutId, MapEntry, Push, SpecializationInfo};
use pcreplay_replayer::Delivery;
use serde_json::{Map, Value, json};
use std::io::{self, Write};

/// JSON text with those characters escaped too that JSON allows, but that could steer a terminal.
pub fn text(value: &Value) -> String {
    let plain = value.to_string();
    if plain.bytes().all(|byte| byte < 0x7f) {
        return plain;
    }
    let is_safe = |character: char| {
        pcreplay_analysis::printable(character.encode_utf8(&mut [0; 4])).starts_with(character)
    };
    let escaped = |character: char| format!("\\u{:04x}", u32::from(character));
    plain.chars().map(|it| if is_safe(it) { it.into() } else { escaped(it) }).collect()
}

pub fn print(out: &mut impl Write, value: &Value) -> io::Result<()> {
    writeln!(out, "{}", text(value))
}

/// Builds lines in one buffer.
#[derive(Default)]
pub struct Lines {
    bytes: Vec<u8>,
    /// Whether a draw's line has the members that it reads.
    pub with_members: bool,
}

impl Lines {
    fn raw(&mut self, text: &str) -> &mut Self {
        self.bytes.extend_from_slice(text.as_bytes());
        self
    }

    fn number(&mut self, lead: &str, number: impl itoa::Integer) -> &mut Self {
        self.raw(lead).raw(itoa::Buffer::new().format(number))
    }

    fn optional(&mut self, lead: &str, number: Option<impl itoa::Integer>) -> &mut Self {
        match number {
            Some(number) => self.number(lead, number),
            None => self.raw(lead).raw("null"),
        }
    }

    /// For text that needs no escapes.
    fn name(&mut self, lead: &str, name: &str) -> &mut Self {
        self.raw(lead).raw("\"").raw(name).raw("\"")
    }

    fn string(&mut self, lead: &str, string: &str) -> &mut Self {
        self.raw(lead).raw(&text(&string.into()))
    }

    /// Writes out what has gathered, if that is enough to be worth it or `is_last`.
    pub fn drain(&mut self, out: &mut impl Write, is_last: bool) -> io::Result<()> {
        if is_last || self.bytes.len() >= 128 << 10 {
            out.write_all(&self.bytes)?;
            self.bytes.clear();
        }
        if is_last { out.flush() } else { Ok(()) }
    }

    /// A draw's line. A replay adds what was delivered, and which device it was if there are several.
    pub fn draw(&mut self, step: &Step<'_>, draw: &DrawStep<'_>, replay: Option<(&Delivery, Option<&str>)>) {
        self.number("{\"draw\":", draw.number)
            .number(",\"frame\":", step.frame)
            .number(",\"command\":", step.number);
        self.name(",\"verdict\":", draw.judgement.verdict.name()).raw(",\"rules\":[");
        for (index, rule) in draw.judgement.rules().enumerate() {
            self.name(if index == 0 { "" } else { "," }, rule.name());
        }
        self.raw("],\"kind\":\"draw\"").name(",\"call\":", draw.draw.call.name());
        let pipeline = draw.machine.pipeline(draw.point);
        self.optional(",\"pipeline\":", Some(pipeline.0).filter(|&id| id != 0));
        let label = step.label();
        let notes = [
            (",\"pipeline_name\":", draw.catalog.name(pipeline)),
            (",\"label\":", Some(&label[..]).filter(|label| !label.is_empty())),
            (",\"reason\":", draw.judgement.unknown.as_deref()),
            (",\"device\":", replay.and_then(|replay| replay.1)),
        ];
        for (lead, note) in notes {
            if let Some(note) = note {
                self.string(lead, note);
            }
        }
        if draw.addresses().next().is_some() {
            self.addresses(draw);
        }
        if self.with_members {
            self.raw(",\"members\":").raw(&text(&members::of(draw)));
            self.constants(step);
        }
        let Some((delivery, _)) = replay else {
            self.raw(",\"words\":[");
            draw.words(|word| {
                self.word(&word).raw("},");
            });
            return self.end_words();
        };
        if let Some(skip) = delivery.skipped {
            self.string(",\"skipped\":", &skip.to_string());
        }
        if delivery.as_constants {
            self.raw(",\"as_constants\":true");
        }
        self.raw(if delivery.windowed { ",\"windowed\":true,\"words\":[" } else { ",\"words\":[" });
        delivery.words(draw, |word, observed| {
            self.word(&word).optional(",\"observed\":", observed).raw("},");
        });
        self.end_words();
    }

    #[cold]
    fn addresses(&mut self, draw: &DrawStep<'_>) {
        let describe = |(stage, offset, address)| {
            let target = draw.catalog.describe_address(draw.submit.device, address, draw.submit.command);
            json!({"stage": stage, "offset": offset, "target": target})
        };
        self.raw(",\"addresses\":").raw(&text(&draw.addresses().map(describe).collect()));
    }

    fn constants(&mut self, step: &Step<'_>) {
        let constants = members::constants(step.shaders(), step.catalog());
        if !constants.is_empty() {
            self.raw(",\"constants\":").raw(&text(&constants.into()));
        }
    }

    fn word(&mut self, word: &Word<'_>) -> &mut Self {
        let push = word.writer.filter(|write| !matches!(write.source, Source::Unmodelled(_)));
        self.name("{\"stage\":", word.stage.name())
            .number(",\"offset\":", word.offset)
            .optional(",\"value\":", word.value);
        self.optional(
            ",\"layout\":",
            push.map(|write| write.layout).filter(|&it| it != LayoutId::PUSH_DATA).map(|it| it.0),
        )
        .optional(",\"push\":", push.map(|write| write.command));
        if push.is_some_and(|write| write.source == Source::Gpu) {
            self.raw(",\"source\":\"gpu\"")
        } else {
            self
        }
    }

    fn end_words(&mut self) {
        self.bytes.pop_if(|last| *last == b',');
        self.raw("]}\n");
    }

    /// Any command's line.
    pub fn step(&mut self, step: &Step<'_>) {
        if let Some(draw) = step.draw() {
            return self.draw(step, &draw, None);
        }
        if let What::Event(event) = step.what
            && let Some((object, shaders)) = event.shaders().filter(|_| event.extra_numbers().0)
        {
            let mappings: Vec<_> =
                shaders.iter().map(|shader| shader.mappings.as_deref().unwrap_or_default()).collect();
            self.start(step.number.saturating_sub(1), step.frame);
            self.fields("map_bindings", &json!({"object": object, "shaders": mappings})).raw("}\n");
        }
        self.start(step.number, step.frame);
        if let What::Command(Command::Push(push)) = step.what {
            self.push(&push);
        } else {
            let (kind, fields) = describe(step);
            self.fields(&kind, &fields);
            if matches!(step.what, What::Event(_)) {
                self.constants(step);
            }
        }
        if !step.is_clean() {
            let vuids: Value = step.problems().into_iter().filter_map(|problem| problem.vuid).collect();
            self.raw(",\"vuids\":").raw(&text(&vuids));
        }
        self.raw("}\n");
        if let What::Event(Event::CreateDevice(device)) = step.what
            && let Some(size) = device.max_push_data_size
        {
            self.start(step.number + 1, step.frame);
            self.fields("enable_heaps", &json!({"device": device.id, "max_push_data_size": size})).raw("}\n");
        }
    }

    fn start(&mut self, command: u64, frame: u64) {
        self.number("{\"command\":", command).number(",\"frame\":", frame);
    }

    fn fields(&mut self, kind: &str, fields: &Value) -> &mut Self {
        self.name(",\"kind\":", kind);
        for (key, value) in fields.as_object().into_iter().flatten().filter(|field| field.0 != "frame") {
            self.name(",", if key == "kind" { "type" } else { key }).raw(":").raw(&text(value));
        }
        self
    }

    fn push(&mut self, push: &Push<'_>) {
        let header = push.header;
        if header.is_data() {
            self.raw(",\"kind\":\"push_data\"");
        } else {
            self.raw(",\"kind\":\"push\"")
                .number(",\"layout\":", header.layout.0)
                .number(",\"stages\":", header.stages.0);
        }
        self.number(",\"offset\":", header.offset).number(",\"size\":", header.size).raw(",\"values\":[");
        for (index, word) in push.data.chunks(4).enumerate() {
            self.number(
                if index == 0 { "" } else { "," },
                word.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)),
            );
        }
        self.raw("]");
    }
}

/// A command's kind and fields.
fn describe(step: &Step<'_>) -> (String, Value) {
    let (kind, fields) = match step.what {
        What::Event(event) => return describe_event(event),
        What::Submit(submit) => (
            "submit",
            json!({"submit": submit.number, "device": submit.device, "queue": submit.queue, "label": submit.label}),
        ),
        What::Begin { origin, recording, depth, .. } => (
            "begin",
            json!({"command_buffer": origin.command_buffer, "recording": recording, "depth": depth}),
        ),
        What::Command(Command::BindPipeline { point, pipeline }) => {
            ("bind_pipeline", json!({"bind_point": point, "pipeline": pipeline}))
        }
        What::Command(Command::BindShader { stage, shader }) => {
            ("bind_shader", json!({"stage": stage, "shader_object": shader}))
        }
        What::Command(Command::BindSets { point, layout, first, count }) => {
            ("bind_sets", json!({"bind_point": point, "layout": layout, "first": first, "count": count}))
        }
        What::Command(Command::BindHeap(heap)) => ("bind_heap", json!({"heap": heap})),
        What::Command(Command::BindDescriptorBuffers) => ("bind_descriptor_buffers", Value::Null),
        What::Command(Command::BeginPass(pass)) => ("begin_pass", json!({"type": pass})),
        What::Command(Command::NextSubpass) => ("next_subpass", Value::Null),
        What::Command(Command::EndPass) => ("end_pass", Value::Null),
        What::Command(Command::Execute { .. }) => ("execute", Value::Null),
        What::Command(Command::BeginLabel(label)) => ("begin_label", json!({"label": label})),
        What::Command(Command::InsertLabel(label)) => ("insert_label", json!({"label": label})),
        What::Command(Command::EndLabel) => ("end_label", Value::Null),
        What::Command(Command::VideoCoding(begins)) => {
            (if begins { "begin_video" } else { "end_video" }, Value::Null)
        }
        What::Command(Command::Unmodelled(mechanism)) => {
            ("unmodelled", json!({"extension": mechanism.extension()}))
        }
        What::End => ("end", Value::Null),
        _ => ("other", Value::Null),
    };
    (kind.into(), fields)
}

/// An event serializes as its kind around its fields.
fn describe_event(event: &Event) -> (String, Value) {
    let tagged: Map<String, Value> =
        serde_json::to_value(event).and_then(serde_json::from_value).unwrap_or_default();
    let (kind, mut fields) = tagged.into_iter().next().unwrap_or_default();
    match event {
        Event::CreateShaderObject(object) => {
            list_entries(&mut fields["shader"], &object.shader.specialization)
        }
        Event::CreatePipeline(pipeline) => {
            fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|key, _| key != "device"));
            for (place, shader) in pipeline.shaders.iter().enumerate() {
                list_entries(&mut fields["shaders"][place], &shader.specialization);
            }
        }
        _ => {}
    }
    remove_unlisted_fields(&mut fields);
    (kind, fields)
}

/// Lists a shader's map entries with their values, in place of its data.
fn list_entries(shader: &mut Value, info: &SpecializationInfo) {
    let entry = |&entry: &MapEntry| match info.data_size {
        Some(_) => {
            json!({"id": entry.id, "bits": info.bits(entry), "offset": entry.offset, "size": entry.size})
        }
        None => json!({"id": entry.id, "bits": info.bits(entry)}),
    };
    shader["specialization"] = info.entries.iter().map(entry).collect();
    if let Some(size) = info.data_size {
        shader["data_size"] = size.into();
    }
}

pub fn device(device: &Device) -> Value {
    let mut fields = json!(device);
    remove_unlisted_fields(&mut fields);
    fields
}

/// These have lines of their own, or serve only the rules.
fn remove_unlisted_fields(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|key, _| {
                !["mappings", "max_push_data_size", "block_features", "has_independent_sets", "tokens"]
                    .contains(&key.as_str())
            });
            fields.values_mut().for_each(remove_unlisted_fields);
        }
        Value::Array(items) => items.iter_mut().for_each(remove_unlisted_fields),
        _ => {}
    }
}
