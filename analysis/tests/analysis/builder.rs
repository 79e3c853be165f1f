//! Makes traces. The `buffers` fuzz target shares this file.

use pcreplay_analysis::{DrawBuffers, Trace};
use pcreplay_formats::*;
use std::sync::Arc;

pub const DEVICE: DeviceId = DeviceId(1);
pub const ORIGIN: Origin =
    Origin { device: DEVICE, command_buffer: CommandBufferId(1), graphics: true, compute: true };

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

/// The buffers of one dispatch of a compute shader.
pub fn dispatched(spirv: Vec<u8>) -> DrawBuffers {
    let mut builder = TraceBuilder::new(false);
    builder.layout(1, vec![Range { stages: Stage::Compute.only(), offset: 0, size: 128 }]);
    builder.pipeline(1, 1, vec![(Stage::Compute, spirv)]);
    let mut recording = Recording::new(ORIGIN);
    recording.record(&Command::BindPipeline { point: BindPoint::Compute, pipeline: PipelineId(1) });
    recording.record(&Command::Draw(Draw { call: DrawCall::Dispatch, count: 1 }));
    builder.submit(&[Arc::new(recording)]);
    let trace = open(builder.finish()).unwrap();
    DrawBuffers::at(&trace, trace.command_of_draw(0).unwrap().unwrap()).unwrap().unwrap()
}
