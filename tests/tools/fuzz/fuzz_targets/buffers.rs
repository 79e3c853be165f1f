//! Dispatches any bytes as a shader, and reads its buffers by the types that it declares.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pcreplay_analysis::{BufferContents, DrawBuffers, Part, PartKind, Path, ReadBuffer, Trace, UsedBuffer};
use pcreplay_formats::*;
use std::sync::Arc;

const DEVICE: DeviceId = DeviceId(1);
const BUFFER_BYTES: usize = 300;
/// Addresses may lead round in a circle.
const MOST_BUFFERS: usize = 8;

/// A trace whose last command is the dispatch.
fn trace(spirv: &[u8]) -> std::io::Result<Vec<u8>> {
    let (layout, pipeline, code, stages) = (LayoutId(1), PipelineId(1), CodeId(1), Stage::Compute.only());
    let mut writer = Writer::new(Vec::new(), Header::new(false));
    let device = Device { id: DEVICE, max_push_constants_size: 128, ..Device::default() };
    writer.event(&Event::CreateDevice(Box::new(device)))?;
    writer.event(&Event::CreateLayout(Layout {
        id: layout,
        device: DEVICE,
        ranges: vec![Range { stages, offset: 0, size: 128 }],
        has_independent_sets: false,
    }))?;
    writer.code(code, spirv)?;
    let shader = Shader {
        stage: Stage::Compute,
        module: ModuleId::NONE,
        code,
        entry_point: "main".into(),
        specialization: SpecializationInfo::default(),
        mappings: None,
    };
    writer.event(&Event::CreatePipeline(Pipeline {
        id: pipeline,
        kind: PipelineKind::Compute,
        layout,
        shaders: vec![shader],
        libraries: Vec::new(),
        descriptor_heap: false,
        device: DEVICE,
    }))?;
    let origin = Origin { device: DEVICE, command_buffer: CommandBufferId(1), graphics: true, compute: true };
    let mut recording = Recording::new(origin);
    recording.record(&Command::BindPipeline { point: BindPoint::Compute, pipeline });
    recording.record(&Command::Draw(Draw { call: DrawCall::Dispatch, count: 1 }));
    let recordings = &[Arc::new(recording)];
    writer.submit(&Submission { number: 1, frame: 1, device: DEVICE, queue: 0, label: "", recordings })?;
    writer.finish()?;
    Ok(writer.into_output())
}

/// Puts a part and the first and last of those inside it into words, and collects what their addresses lead to.
fn visit(all: &DrawBuffers, read: &ReadBuffer, part: Part<'_>, path: Path, targets: &mut Vec<UsedBuffer>) {
    let (root, contents) = read.root().unwrap();
    let words = [root.name_of(&path), part.type_name().into(), all.text(part, &contents.before)];
    assert!(!words.concat().contains(char::is_control));
    for is_forward in [true, false] {
        let found = root.find_difference(contents.versions(), Some(&path), is_forward);
        assert!(found.is_none_or(|found| (found > path) == is_forward));
        root.find_not_finite(contents.versions(), Some(&path), is_forward);
    }
    match part.kind() {
        PartKind::Array => drop(read.summary(part)),
        PartKind::Address => targets.extend(all.follow(read, &path)),
        _ => {}
    }
    for place in (0..part.count()).filter(|&place| place < 4 || place + 1 == part.count()) {
        visit(all, read, part.child(place).unwrap(), [&path[..], &[place]].concat(), targets);
    }
}

fuzz_target!(|data: &[u8]| {
    let trace = Trace::read(Reader::from_bytes(trace(data).unwrap()).unwrap()).unwrap();
    let all = DrawBuffers::at(&trace, trace.command_of_draw(0).unwrap().unwrap()).unwrap().unwrap();
    // Any float is a NaN before, and every byte changes.
    let [before, after] = [0xff, 1].map(|byte| vec![byte; BUFFER_BYTES].into());
    let contents = BufferContents { size: BUFFER_BYTES as u64, before, changed: Some(after) };
    let mut waiting = all.buffers.clone();
    for _ in 0..MOST_BUFFERS {
        let Some(buffer) = waiting.pop() else { break };
        let read = ReadBuffer { buffer, contents: Ok(contents.clone()), original: None };
        assert!(!read.buffer.label().contains(char::is_control));
        if let Some((root, _)) = read.root() {
            visit(&all, &read, root, Path::new(), &mut waiting);
        }
    }
});
