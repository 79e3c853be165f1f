//! What lies past a limit is refused, and what lies just inside it is not.

use crate::builder::{DEVICE, ORIGIN, TraceBuilder, dispatched, open};
use crate::shaders::{reading, shader, structure};
use pcreplay_analysis::{BufferContents, ReadBuffer, Summary, Usage};
use pcreplay_formats::*;
use rspirv::dr::{Builder, Operand};
use rspirv::spirv::{Decoration, Op, StorageClass, Word};
use std::sync::Arc;

fn refusal(builder: TraceBuilder) -> Option<&'static str> {
    match open(builder.finish()).and_then(|trace| Summary::of(&trace)) {
        Err(Error::Limit { what, .. }) => Some(what),
        other => other.map(|_| None).unwrap(),
    }
}

fn reads(spirv: &[u8]) -> std::result::Result<String, String> {
    Usage::of(spirv, Stage::Compute, "main", &Default::default()).map(|usage| usage.reads.to_string())
}

fn array(b: &mut Builder, uint: Word, element: Word, length: u32, stride: u32) -> Word {
    let (id, length) = (b.id(), b.constant_bit32(uint, length));
    b.decorate(id, Decoration::ArrayStride, [Operand::LiteralBit32(stride)]);
    b.type_array_id(Some(id), element, length)
}

#[test]
fn type_depth() {
    let nested =
        |depth| reads(&shader(|b, uint| (1..depth).fold(uint, |inner, _| structure(b, &[(inner, 0)]))));
    assert_eq!(nested(limits::TYPE_DEPTH).unwrap(), "0..4");
    for depth in [limits::TYPE_DEPTH + 1, 20_000] {
        assert!(nested(depth).unwrap_err().contains("nests its block's types past the limit"));
    }
}

#[test]
fn a_type_that_holds_itself() {
    let spirv = shader(|b, _| {
        let next = b.id() + 1;
        structure(b, &[(next, 0)])
    });
    assert!(reads(&spirv).unwrap_err().contains("past the limit"));
}

#[test]
fn types_that_multiply() {
    let doubling = shader(|b, uint| (0..60).fold(uint, |inner, _| structure(b, &[(inner, 0), (inner, 4)])));
    let arrays = shader(|b, uint| (0..8).fold(uint, |inner, _| array(b, uint, inner, u32::MAX, 4)));
    for spirv in [doubling, arrays] {
        assert!(reads(&spirv).unwrap_err().contains("steps"));
    }
    assert!(reads(&shader(|b, uint| array(b, uint, uint, u32::MAX, 4))).unwrap().starts_with("0.."));
}

#[test]
fn many_calls_to_a_function_that_never_begins() {
    // The shader ends in its function: OpFunction, OpLabel, OpLoad, OpStore, OpReturn, OpFunctionEnd.
    let spirv = reading(&[0]);
    let (head, function) = spirv.split_at(spirv.len() - 4 * (5 + 2 + 4 + 3 + 1 + 1));
    let main = u32::from_le_bytes(function.as_chunks().0[2]);
    let call = [5 << 16 | Op::FunctionCall as u32, 1, 1000, main, 1001].map(u32::to_le_bytes).concat();
    let hostile = [head, &function[..4 * 5], &call.repeat(200_000), &function[4 * 7..]].concat();
    assert_eq!(reads(&hostile).unwrap(), "0..4");
}

#[test]
fn calls_that_double_at_each_level() {
    // Each function calls the next twice, and the last is the one that reads.
    let spirv = reading(&[0, 8]);
    let (head, function) = spirv.split_at(spirv.len() - 4 * (5 + 2 + 4 + 3 + 1 + 1));
    let mut words: Vec<u32> = function.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    let (void, main, signature) = (words[1], std::mem::replace(&mut words[2], 1040), words[4]);
    for level in 0..40 {
        let call = [4 << 16 | Op::FunctionCall as u32, void, 2000, 1001 + level];
        words.extend([
            5 << 16 | Op::Function as u32,
            void,
            if level == 0 { main } else { 1000 + level },
            0,
            signature,
        ]);
        words.extend(call.repeat(2).into_iter().chain([1 << 16 | Op::FunctionEnd as u32]));
    }
    let body: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
    assert_eq!(reads(&[head, &body].concat()).unwrap(), "0..4, 8..12");
}

#[test]
fn spirv_size() {
    let mut spirv = reading(&[0]);
    spirv.resize(limits::SPIRV_BYTES + 4, 0);
    assert!(reads(&spirv).unwrap_err().contains("past the limit"));
}

#[test]
fn ranges_in_one_layout() {
    let with = |count: usize| {
        let mut builder = TraceBuilder::new(false);
        builder.layout(
            1,
            (0..count as u32).map(|offset| Range { offset, size: 4, stages: Stages::ALL }).collect(),
        );
        refusal(builder)
    };
    assert_eq!([with(limits::RANGES), with(limits::RANGES + 1)], [None, Some("ranges in one layout")]);
}

#[test]
fn objects_that_multiply_through_libraries() {
    let mut builder = TraceBuilder::new(false);
    builder.layout(1, Vec::new());
    builder.pipeline(1, 1, vec![(Stage::Compute, reading(&[]))]);
    for id in 2..10 {
        let (libraries, layout) = (vec![PipelineId(id - 1); 200], LayoutId(1));
        let pipeline = Pipeline {
            device: Default::default(),
            id: PipelineId(id),
            kind: PipelineKind::RayTracing,
            layout,
            shaders: Vec::new(),
            libraries,
            descriptor_heap: false,
        };
        builder.event(&Event::CreatePipeline(pipeline));
    }
    assert_eq!(refusal(builder), Some("objects, names, ranges and shader stages"));
}

/// Each of `depth` levels executes the one below `times` times.
fn nested(depth: usize, times: usize) -> TraceBuilder {
    let level = |inner: Arc<Recording>, _| {
        let mut outer = Recording::new(ORIGIN);
        (0..times).for_each(|_| outer.execute(Arc::clone(&inner)));
        Arc::new(outer)
    };
    let mut builder = TraceBuilder::new(false);
    builder.submit(&[(0..depth).fold(Arc::new(Recording::new(ORIGIN)), level)]);
    builder
}

#[test]
fn nesting_of_secondaries() {
    assert_eq!(refusal(nested(limits::NESTING, 1)), None);
    for depth in [limits::NESTING + 1, 100_000] {
        assert_eq!(refusal(nested(depth, 1)), Some("levels of nested secondaries"));
    }
}

#[test]
fn expansion_by_repeated_secondaries() {
    assert_eq!(refusal(nested(21, 2)), None);
    for depth in [22, 64] {
        assert_eq!(refusal(nested(depth, 2)), Some("commands that repeated recordings add to one submit"));
    }
}

#[test]
fn frame_numbers() {
    let mut builder = TraceBuilder::new(false);
    let submission =
        Submission { number: 1, frame: u64::MAX, device: DEVICE, queue: 0, label: "", recordings: &[] };
    builder.writer.submit(&submission).unwrap();
    assert_eq!(refusal(builder), Some("commands or frames"));
}

#[test]
fn an_address_to_elements_that_overlap_leads_to_plain_words() {
    let member = |stride: u32| {
        let spirv = shader(|b, uint| {
            let elements = b.type_runtime_array(uint);
            b.decorate(elements, Decoration::ArrayStride, [Operand::LiteralBit32(stride)]);
            let target = structure(b, &[(elements, 0)]);
            let address = b.type_pointer(None, StorageClass::PhysicalStorageBuffer, target);
            structure(b, &[(address, 0)])
        });
        let all = dispatched(spirv);
        let contents = Ok(BufferContents { size: 16, before: vec![0; 16].into(), changed: None });
        let read = ReadBuffer { buffer: all.buffers[0].clone(), contents, original: None };
        let root = read.root().unwrap().0;
        (root.name_of(&[0]), root.child(0).unwrap().count())
    };
    assert_eq!(member(4), ("value".into(), 4));
    assert_eq!([0, 2].map(member), [("words".into(), 4), ("words".into(), 4)]);
}
