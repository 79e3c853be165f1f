//! Each `format-N.bin` was written by that format's release and never changes. Its `.txt` lists what it has to read as.
//! Together they have every kind of chunk, event, site record and command.

use crate::listing;
use pcreplay_formats::*;
use std::sync::Arc;

const GOLDEN: &[u8] = include_bytes!("format-3.bin");

fn events(origin: Origin, header: PushHeader) -> Vec<Event> {
    let (device, range) = (origin.device, Range { offset: 4, size: 300, stages: Stages::ALL });
    let specialization = SpecializationInfo {
        entries: vec![MapEntry { id: 7, offset: 1, size: 300 }],
        data_size: Some(2),
        data: vec![255, 1],
        site: SiteId(3),
    };
    let mapping = Mapping {
        set: 1,
        first_binding: 2,
        binding_count: 3,
        resource_mask: 4,
        content: MappedContent::Data,
        offset: 8,
    };
    let shader = |stage| Shader {
        stage,
        module: ModuleId(3),
        code: CodeId(4),
        entry_point: "main".into(),
        specialization: specialization.clone(),
        mappings: (stage == Stage::Mesh).then(|| vec![mapping]),
    };
    let pipeline = |kind| {
        let (shaders, libraries) = (vec![shader(Stage::Mesh)], vec![PipelineId(1)]);
        Event::CreatePipeline(Pipeline {
            id: PipelineId(5),
            kind,
            layout: LayoutId(2),
            shaders,
            libraries,
            descriptor_heap: true,
            device,
        })
    };
    let facts = Device {
        id: device,
        application: "game".into(),
        engine: "engine".into(),
        name: "GPU é".into(),
        api_version: 1 << 22,
        vendor_id: 0x1002,
        driver_version: 9,
        max_push_constants_size: 256,
        maintenance4: true,
        swapchain: true,
        inheritance: false,
        max_push_data_size: Some(512),
        block_features: Some(pcreplay_formats::BlockFeatures {
            scalar_block_layout: true,
            storage_push_constant_16: false,
            storage_push_constant_8: true,
        }),
    };
    let mut events = vec![
        Event::CreateDevice(Box::new(facts)),
        Event::CreateLayout(Layout {
            id: LayoutId(2),
            device,
            ranges: vec![range],
            has_independent_sets: true,
        }),
        Event::CreateModule { id: ModuleId(3), code: CodeId(4) },
        Event::BufferAddress(Buffer { id: BufferId(7), device, address: 1 << 40, size: 64 }),
        Event::CreateIndirectLayout(IndirectLayout {
            id: IndirectLayoutId(8),
            point: BindPoint::Compute,
            pushes: vec![(LayoutId(2), range)],
            binds_shaders: true,
            tokens: Some(Tokens { device, are_nv: true, sequence_indices: vec![0] }),
        }),
        Event::WriteExecutionSet { set: ExecutionSetId(9), index: 1, member: PipelineId(5).into() },
        Event::Name { object: LayoutId(2).into(), name: "scene".into() },
        Event::Reset(origin.command_buffer.into()),
        Event::Present { device, frame: 1 },
        Event::StrayPush(StrayPush { origin, header }),
        Event::Unreplayable { name: "vkCmdOdd".into() },
        Event::StraySpecialization(StraySpecialization {
            stage: Stage::Mesh,
            is_shader_object: true,
            pointer: SpecializationPointer::Data,
            flaw: PointerFlaw::Dangling,
        }),
    ];
    events.extend(
        [PipelineKind::Graphics, PipelineKind::Compute, PipelineKind::RayTracing, PipelineKind::RayTracingNv]
            .map(pipeline),
    );
    events.extend(Stages::KNOWN.iter().map(|stage| {
        Event::CreateShaderObject(ShaderObject {
            id: ShaderObjectId(6),
            device,
            shader: shader(stage),
            ranges: vec![],
            descriptor_heap: false,
            has_independent_sets: true,
        })
    }));
    use ObjectKind as K;
    let kinds = [
        K::Device,
        K::Layout,
        K::Module,
        K::Pipeline,
        K::ShaderObject,
        K::Buffer,
        K::IndirectLayout,
        K::ExecutionSet,
        K::CommandPool,
        K::CommandBuffer,
    ];
    events.extend(kinds.map(|kind| Event::Destroy(Object { kind, id: 1 })));
    events
}

fn record(recording: &mut Recording, header: PushHeader) {
    let (layout, draw) = (header.layout, Draw { call: DrawCall::Draw, count: 300 });
    for words in [[1_u32, 2, 3], [1, 2, 3], [3, 2, 1], [4, 2, 5]] {
        recording.record(&Command::Push(Push { header, data: words.map(u32::to_le_bytes).as_flattened() }));
        recording.record(&Command::Draw(draw));
    }
    let others = [
        Command::Push(Push { header: PushHeader { size: 3, ..header }, data: &[1, 2, 3] }),
        Command::BindShader { stage: Stage::Task, shader: ShaderObjectId(6) },
        Command::BindSets { point: BindPoint::Compute, layout, first: 1, count: 2 },
        Command::NextSubpass,
        Command::EndPass,
        Command::ExecuteGenerated { draw, layout: IndirectLayoutId(8), set: ExecutionSetId(9) },
        Command::BeginLabel("sky"),
        Command::EndLabel,
        Command::InsertLabel("mark"),
        Command::VideoCoding(true),
    ];
    (others.into_iter())
        .chain(BindPoint::ALL.map(|point| Command::BindPipeline { point, pipeline: PipelineId(5) }))
        .chain([Pass::Object, Pass::Multiview, Pass::Dynamic].map(Command::BeginPass))
        .chain(
            [Mechanism::PushData, Mechanism::PushConstantBank, Mechanism::Inheritance]
                .map(Command::Unmodelled),
        )
        .chain(DrawCall::ALL[..39].iter().map(|&call| Command::Draw(Draw { call, count: 1 })))
        .for_each(|command| recording.record(&command));
}

fn sample() -> std::io::Result<Vec<u8>> {
    let origin =
        Origin { device: DeviceId(1), command_buffer: CommandBufferId(10), graphics: true, compute: false };
    let header = PushHeader {
        layout: LayoutId(2),
        stages: Stages(0x11),
        offset: 4,
        size: 12,
        flags: PushFlags::INFO_STRUCT,
    };
    let (mut writer, mut primary) = (
        Writer::new(
            Vec::new(),
            Header { processor: Processor::Aarch64, system: System::Windows, ..Header::new(true) },
        ),
        Recording::new(origin),
    );
    writer.code(CodeId(4), &[3, 2, 0x23, 7])?;
    events(origin, header).iter().try_for_each(|event| writer.event(event))?;
    record(&mut primary, header);
    primary.execute(Arc::new(Recording::new(origin)));
    let recordings = &[Arc::new(primary)];
    for number in [1, 2] {
        writer.submit(&Submission {
            number,
            frame: 2,
            device: origin.device,
            queue: 3,
            label: "frame",
            recordings,
        })?;
    }
    for kind in [ChunkKind::CALLS, ChunkKind::RESOURCE, ChunkKind(*b"NEWS")] {
        writer.opaque(kind, &[1])?;
    }
    add_sites(&mut writer)?;
    writer.finish()?;
    Ok(writer.into_output())
}

fn add_sites(writer: &mut Writer<Vec<u8>>) -> std::io::Result<()> {
    use pcreplay_formats::sites::{Origin, *};
    let source = Some(SourceLine { file: "/a.c".into(), line: 300, text: LineText::Crc(7) });
    let member = Member {
        name: "tint".into(),
        type_name: "float".into(),
        offset: -4,
        size: 4,
        length: 0,
        is_leaf: true,
        declared: source.clone(),
    };
    let overrun = Some(Overrun { name: "glow".into(), type_name: "Glow".into(), bytes: 8, declared: None });
    let kinds = [
        ScalarKind::Untyped,
        ScalarKind::Float,
        ScalarKind::Signed,
        ScalarKind::Unsigned,
        ScalarKind::Bool,
        ScalarKind::Pointer,
    ];
    let scalars = kinds.map(|kind| Scalar { offset: 0, size: 4, kind, is_element: true }).to_vec();
    let variable = |evidence| Variable {
        evidence,
        overrun: overrun.clone(),
        is_reordered: false,
        members: vec![member.clone()],
        scalars: scalars.clone(),
    };
    let frames = vec![FrameState { end: 64, registers: vec![(7, 32)] }];
    let records = [
        Record::Module(Module {
            id: 1,
            path: b"/game".into(),
            build_id: vec![9],
            stamp: Some(FileStamp { size: 2, modified: 3 }),
            bias: 4096,
        }),
        Record::Stack { id: 2, returns: vec![ReturnAddress { module: 1, address: 16 }] },
        Record::Site {
            id: SiteId(3),
            stack: 2,
            snapshot: Some(Snapshot {
                values: 40,
                size: 4,
                storage: Storage::Static(1),
                frames,
                words: vec![(48, 40)],
            }),
        },
        Record::Frame {
            id: 0,
            frame: Frame { function: Some("main".into()), source, module: "game".into(), address: 16 },
        },
        Record::Frames { stack: 2, frames: vec![0] },
        Record::Origin {
            site: SiteId(3),
            origin: Origin {
                missing: Some(MissingTypes { module: "game".into(), has_changed: true }),
                frame: 1,
                variables: [
                    Evidence::Address,
                    Evidence::OptimisedPointer,
                    Evidence::SharedSlot,
                    Evidence::Names,
                    Evidence::MergedCode,
                    Evidence::User,
                ]
                .map(variable)
                .to_vec(),
            },
        },
        Record::Types {
            query: TypeQuery::Members { size: 8, names: vec!["a".into(), "b".into()] },
            variables: vec![variable(Evidence::Names)],
        },
        Record::Types {
            query: TypeQuery::Scope { site: SiteId(3), name: "a".into() },
            variables: Vec::new(),
        },
        Record::Types { query: TypeQuery::Name("Glow".into()), variables: Vec::new() },
    ];
    let mut recording = Recording::default();
    records.iter().try_for_each(|record| writer.site_record(record))?;
    writer.event_from(SiteId(3), &Event::Destroy(LayoutId(1).into()))?;
    let (point, header) = (BindPoint::Compute, PushHeader { size: 4, ..PushHeader::default() });
    let commands = [
        Command::Push(Push { header, data: &[1; 4] }),
        Command::Draw(Draw { call: DrawCall::Draw, count: 3 }),
        Command::BindPipeline { point, pipeline: PipelineId(1) },
        Command::BindSets { point, layout: LayoutId(1), first: 0, count: 1 },
        Command::EndPass,
    ];
    for round in [1, 1, 200, 0] {
        (1..).zip(&commands).for_each(|(kind, command)| {
            recording.record_with(command, Details::new(SiteId(round * kind), round))
        });
    }
    writer.submit(&Submission {
        number: 1,
        frame: 1,
        device: DeviceId(1),
        queue: 0,
        label: "",
        recordings: &[Arc::new(recording)],
    })
}

#[test]
fn each_format_reads_as_it_always_has() {
    let samples = [
        (&include_bytes!("format-1.bin")[..], include_str!("format-1.txt")),
        (include_bytes!("format-2.bin"), include_str!("format-2.txt")),
        (GOLDEN, include_str!("format-3.txt")),
    ];
    for (bytes, expected) in samples {
        assert_eq!(listing(bytes.to_vec()), expected.lines().collect::<Vec<_>>());
    }
}

#[test]
fn the_writer_writes_format_3_with_its_system_and_processor() {
    assert_eq!(sample().unwrap(), GOLDEN);
    let header = Reader::from_bytes(GOLDEN.to_vec()).unwrap().header();
    assert_eq!((header.system, header.processor), (System::Windows, Processor::Aarch64));
}

#[test]
fn a_chunk_that_claims_to_be_huge_is_refused_before_it_is_read() {
    let mut header = [&b"EVTS"[..], &(limits::CHUNK_BYTES + 1).to_le_bytes(), &[0; 4]].concat();
    header.extend(crc32fast::hash(&[&header[..], &Reader::FIRST_CHUNK.to_le_bytes()].concat()).to_le_bytes());
    let mut reader = Reader::from_bytes([&GOLDEN[..Reader::FIRST_CHUNK as usize], &header].concat()).unwrap();
    assert!(matches!(reader.find(Reader::FIRST_CHUNK), Err(Error::Limit { .. })));
}

#[test]
fn a_length_inside_a_payload_is_not_trusted() {
    let mut writer = Writer::new(Vec::new(), Header::new(false));
    // From command 0: 2^62 events. Then one event, a name of 2^62 bytes.
    let huge = [&[253][..], &(1_u64 << 62).to_le_bytes()].concat();
    for lead in [&[0][..], &[0, 1, 0, 8, 0, 1]] {
        writer.opaque(ChunkKind::EVENTS, &[lead, &huge].concat()).unwrap();
    }
    writer.flush().unwrap();
    let (mut reader, mut offset) = (Reader::from_bytes(writer.into_output()).unwrap(), Reader::FIRST_CHUNK);
    for _ in 0..2 {
        let Ok(Found::Chunk(header)) = reader.find(offset) else { panic!("no chunk at {offset}") };
        assert!(matches!(reader.events(&header), Err(Error::Damaged { .. })));
        offset = header.end();
    }
}
