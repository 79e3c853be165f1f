//! Makes shaders and traces.

use pcreplay_analysis::Trace;
use pcreplay_formats::*;
use rspirv::binary::Assemble;
use rspirv::dr::{Builder, Operand};
use rspirv::spirv::{Decoration, ExecutionModel, FunctionControl, StorageClass, Word};
use std::sync::Arc;

pub const DEVICE: DeviceId = DeviceId(1);
pub const ORIGIN: Origin =
    Origin { device: DEVICE, command_buffer: CommandBufferId(1), graphics: true, compute: true };

/// A shader for any of three stages that uses its whole block. `block` makes that type, given `uint`.
pub fn shader(block: impl FnOnce(&mut Builder, Word) -> Word) -> Vec<u8> {
    let mut b = Builder::new();
    let (void, uint) = (b.type_void(), b.type_int(32, 0));
    let block = block(&mut b, uint);
    let (pointer, signature) =
        (b.type_pointer(None, StorageClass::PushConstant, block), b.type_function(void, []));
    let variable = b.variable(pointer, None, StorageClass::PushConstant, None);
    let sink = b.variable(pointer, None, StorageClass::Workgroup, None);
    let main = b.begin_function(void, None, FunctionControl::NONE, signature).unwrap();
    b.begin_block(None).unwrap();
    let value = b.load(block, None, variable, None, []).unwrap();
    b.store(sink, value, None, []).unwrap();
    b.ret().unwrap();
    b.end_function().unwrap();
    for model in [ExecutionModel::Vertex, ExecutionModel::Fragment, ExecutionModel::GLCompute] {
        b.entry_point(model, main, "main", []);
    }
    b.module().assemble().iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A structure of members at the given offsets.
pub fn structure(b: &mut Builder, members: &[(Word, u32)]) -> Word {
    let id = b.id();
    b.type_struct_id(Some(id), members.iter().map(|member| member.0));
    for (place, member) in (0..).zip(members) {
        b.member_decorate(id, place, Decoration::Offset, [Operand::LiteralBit32(member.1)]);
    }
    id
}

pub fn reading(offsets: &[u32]) -> Vec<u8> {
    shader(|b, uint| structure(b, &offsets.iter().map(|&offset| (uint, offset)).collect::<Vec<_>>()))
}

/// A trace of one device with no swapchain, so that each submit is a frame.
pub struct TraceBuilder {
    pub writer: Writer<Vec<u8>>,
    codes: u32,
    submits: u64,
}

impl TraceBuilder {
    pub fn new(maintenance4: bool) -> Self {
        let mut builder = Self { writer: Writer::new(Vec::new(), Header::new(false)), codes: 0, submits: 0 };
        let device = Device { id: DEVICE, max_push_constants_size: 128, maintenance4, ..Device::default() };
        builder.event(&Event::CreateDevice(Box::new(device)));
        builder
    }

    pub fn event(&mut self, event: &Event) {
        self.writer.event(event).unwrap();
    }

    pub fn layout(&mut self, id: u32, ranges: Vec<Range>) {
        self.event(&Event::CreateLayout(Layout {
            id: LayoutId(id),
            device: DEVICE,
            ranges,
            has_independent_sets: false,
        }));
    }

    pub fn pipeline(&mut self, id: u32, layout: u32, stages: Vec<(Stage, Vec<u8>)>) {
        let kind = if stages[0].0 == Stage::Compute { PipelineKind::Compute } else { PipelineKind::Graphics };
        let shader = |(stage, spirv): (Stage, Vec<u8>)| {
            self.codes += 1;
            self.writer.code(CodeId(self.codes), &spirv).unwrap();
            Shader {
                stage,
                module: ModuleId::NONE,
                code: CodeId(self.codes),
                entry_point: "main".into(),
                specialization: Default::default(),
                mappings: None,
            }
        };
        let shaders = stages.into_iter().map(shader).collect();
        let (id, layout) = (PipelineId(id), LayoutId(layout));
        self.event(&Event::CreatePipeline(Pipeline {
            device: DEVICE,
            id,
            kind,
            layout,
            shaders,
            libraries: Vec::new(),
            descriptor_heap: false,
        }));
    }

    pub fn submit(&mut self, recordings: &[Arc<Recording>]) {
        self.submits += 1;
        let (number, frame) = (self.submits, self.submits);
        self.writer
            .submit(&Submission { number, frame, device: DEVICE, queue: 0, label: "", recordings })
            .unwrap();
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.writer.finish().unwrap();
        self.writer.into_output()
    }
}

pub fn open(bytes: Vec<u8>) -> Result<Trace> {
    Trace::read(Reader::from_bytes(bytes)?)
}
