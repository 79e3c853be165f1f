//! A command in a few words for the list, and in a sentence for the verdict pane.

use pcreplay_analysis::{Catalog, DrawStep, Span, Step, What, count_of, printable};
use pcreplay_formats::{
    BindPoint, Command, Draw, Event, Heap, LayoutId, Object, Pass, PipelineId, PushHeader, ShaderObjectId,
    Totals,
};

#[derive(Clone)]
pub struct Brief {
    pub verb: &'static str,
    pub layout: Option<LayoutId>,
    pub text: String,
    /// Whether it is beside the point: it neither pushes, binds shaders, draws nor opens anything.
    pub is_minor: bool,
}

/// Its debug name, or else its kind and id.
pub fn name(catalog: &Catalog, object: impl Into<Object>) -> String {
    let object = object.into();
    catalog.name(object).map_or_else(|| catalog.describe(object), str::to_owned)
}

fn bytes_of(header: &PushHeader) -> Span {
    Span::sized(header.offset, header.size)
}

fn amount(draw: Draw) -> String {
    match (draw.call.unit(), draw.count) {
        ("", _) => draw.call.name().trim_start_matches("vkCmd").into(),
        ("vertices", 1) => "1 vertex".into(),
        ("indices", 1) => "1 index".into(),
        (unit, 1) => format!("1 {}", unit.replacen('s', "", usize::from(unit.starts_with(['d', 'g', 'r'])))),
        (unit, count) => format!("{count} {unit}"),
    }
}

fn work(totals: Totals) -> String {
    format!("{} and {}", count_of(totals.pushes, "push"), count_of(totals.draws, "draw"))
}

pub fn brief(step: &Step<'_>) -> Brief {
    let catalog = step.catalog();
    let major = |verb, layout, text| Brief { verb, layout, text, is_minor: false };
    let minor = |verb, text| Brief { verb, layout: None, text, is_minor: true };
    let push = |header: &PushHeader| {
        let receivers = if header.is_data() { "data".into() } else { header.stages.to_string() };
        major("push", Some(header.layout), format!("{} {receivers}", bytes_of(header)))
    };
    match step.what {
        What::Command(Command::Push(call)) => push(&call.header),
        What::Event(Event::StrayPush(call)) => push(&call.header),
        What::Command(Command::Draw(draw) | Command::ExecuteGenerated { draw, .. }) => {
            let verb = match draw.call.bind_point() {
                BindPoint::Graphics => "draw",
                BindPoint::Compute => "dispatch",
                BindPoint::RayTracing => "trace",
                _ => "run",
            };
            major(verb, None, amount(draw))
        }
        What::Command(Command::BindPipeline { pipeline, .. }) => {
            major("bind", catalog.layout_of(pipeline), name(catalog, pipeline))
        }
        What::Command(Command::BindShader { stage, shader: ShaderObjectId::NONE }) => {
            minor("unbind", stage.to_string())
        }
        What::Command(Command::BindShader { stage, shader }) => {
            major("bind", None, format!("{stage} {}", name(catalog, shader)))
        }
        What::Command(Command::BindSets { first, count, .. }) => {
            minor("sets", Span::sized(first, count).to_string())
        }
        What::Command(Command::BindHeap(Heap::Resource)) => minor("bind", "resource heap".into()),
        What::Command(Command::BindHeap(Heap::Sampler)) => minor("bind", "sampler heap".into()),
        What::Command(Command::BindDescriptorBuffers) => minor("bind", "descriptor buffers".into()),
        What::Command(Command::BeginPass(Pass::Multiview)) => major("begin", None, "multiview pass".into()),
        What::Command(Command::BeginPass(_)) => minor("begin", "pass".into()),
        What::Command(Command::NextSubpass) => minor("next", "subpass".into()),
        What::Command(Command::EndPass) => minor("end", "pass".into()),
        What::Command(Command::Execute { .. }) => minor("execute", String::new()),
        What::Command(Command::BeginLabel(text)) => major("", None, printable(text)),
        What::Command(Command::InsertLabel(text)) => major("label", None, printable(text)),
        What::Command(Command::EndLabel) => minor("end", "label".into()),
        What::Command(Command::VideoCoding(begins)) => {
            minor(if begins { "begin" } else { "end" }, "video coding".into())
        }
        What::Command(Command::Unmodelled(mechanism)) => major("push", None, mechanism.extension().into()),
        What::Submit(submit) => {
            major("submit", None, format!("{} {}", submit.number, printable(&submit.label)))
        }
        What::Begin { origin, depth, .. } => {
            let buffer = origin.command_buffer;
            let text = catalog.name(buffer).map_or_else(|| buffer.0.to_string(), str::to_owned);
            major(if depth == 0 { "primary" } else { "secondary" }, None, text)
        }
        What::End => minor("end", String::new()),
        What::Event(event) => {
            let (verb, text) = of_event(event, catalog);
            minor(verb, text)
        }
    }
}

fn of_event(event: &Event, catalog: &Catalog) -> (&'static str, String) {
    let made = |object: Object| ("create", catalog.describe(object));
    match event {
        Event::CreateDevice(device) => {
            let heaps = device
                .max_push_data_size
                .map(|size| format!(", with descriptor heaps and {size} bytes of push data"));
            ("create", catalog.describe(device.id) + &heaps.unwrap_or_default())
        }
        Event::CreateLayout(layout) => made(layout.id.into()),
        Event::CreateModule { id, .. } => made((*id).into()),
        Event::CreatePipeline(pipeline) => made(pipeline.id.into()),
        Event::CreateShaderObject(object) => made(object.id.into()),
        Event::CreateIndirectLayout(layout) => made(layout.id.into()),
        Event::BufferAddress(buffer) => (
            "address",
            format!(
                "{} at {:#x}, {}",
                catalog.describe(buffer.id),
                buffer.address,
                count_of(buffer.size, "byte")
            ),
        ),
        Event::WriteExecutionSet { set, index, member } => {
            ("place", format!("{} at {index} in {}", catalog.describe(*member), catalog.describe(*set)))
        }
        Event::Name { object, name } => ("name", format!("{object} \"{}\"", printable(name))),
        Event::Reset(object) => ("reset", catalog.describe(*object)),
        Event::Destroy(object) => ("destroy", catalog.describe(*object)),
        Event::Present { frame, .. } => ("present", format!("frame {frame}")),
        Event::Unreplayable { name } => ("unreplayable", printable(name)),
        Event::StraySpecialization(stray) => {
            ("create", format!("a {} shader, from a bad pointer", stray.stage))
        }
        _ => ("event", String::new()),
    }
}

fn with_ranges(catalog: &Catalog, layout: LayoutId) -> String {
    if layout == LayoutId::PUSH_DATA {
        return "descriptor heaps".into();
    }
    let ranges = catalog.class(layout).map(|class| format!(" ({})", catalog.describe_ranges(class)));
    format!("{}{}", catalog.describe(layout), ranges.unwrap_or_default())
}

fn with_layout(catalog: &Catalog, pipeline: PipelineId) -> String {
    let layout =
        catalog.layout_of(pipeline).map(|layout| format!(", made with {}", with_ranges(catalog, layout)));
    format!("{}{}", catalog.describe(pipeline), layout.unwrap_or_default())
}

pub fn sentence(step: &Step<'_>) -> String {
    let catalog = step.catalog();
    if let Some(draw) = step.draw() {
        return of_draw(&draw);
    }
    match step.what {
        What::Command(Command::Push(push)) if push.header.is_data() => {
            format!(
                "Pushes bytes {} as push data, for all stages. That ends all push constants.",
                bytes_of(&push.header)
            )
        }
        What::Command(Command::BindHeap(heap)) => {
            format!("{} ends all push constants, and leaves push data as it is.", heap.bind_command())
        }
        What::Command(Command::BindDescriptorBuffers) => {
            "Binds descriptor buffers. That ends all push data, and changes no push constant.".into()
        }
        What::Command(Command::Push(push)) => {
            let (header, layout) = (push.header, with_ranges(catalog, push.header.layout));
            format!("Pushes bytes {} for {} through {layout}.", bytes_of(&header), header.stages)
        }
        What::Command(Command::BindPipeline { pipeline, .. }) => {
            format!("Binds {}. Binding changes no push constant.", with_layout(catalog, pipeline))
        }
        What::Command(Command::BindSets { point, layout, first, count }) => {
            let (sets, layout) = (Span::sized(first, count), catalog.describe(layout));
            format!("Binds {point} descriptor sets {sets} through {layout}. That changes no push constant.")
        }
        What::Command(Command::BeginPass(Pass::Multiview)) => {
            "Begins a multiview render pass. Each of its subpasses starts with nothing pushed or bound."
                .into()
        }
        What::Command(Command::Execute { .. }) => {
            "Executes a secondary command buffer. After it, nothing is pushed or bound.".into()
        }
        What::Submit(submit) => {
            let buffers = count_of(submit.recordings.len() as u64, "command buffer");
            format!("Submits {buffers} to queue {}, with {}.", submit.queue, work(submit.totals()))
        }
        What::Begin { origin, totals, .. } => {
            let buffer = catalog.describe(origin.command_buffer);
            format!("Runs {buffer}, with {}. It starts with nothing pushed or bound.", work(totals))
        }
        What::End => "The command buffer ends, and so do its push constants.".into(),
        What::Event(Event::CreateDevice(device)) => format!(
            "{} opens {}, whose bank holds {} bytes. maintenance4 is {}.",
            printable(&device.application),
            printable(&device.name),
            device.max_push_constants_size,
            if device.maintenance4 { "on" } else { "off" }
        ),
        What::Event(Event::CreateLayout(layout)) => format!("Creates {}.", with_ranges(catalog, layout.id)),
        What::Event(Event::CreatePipeline(made)) => format!("Creates {}.", with_layout(catalog, made.id)),
        _ => {
            let Brief { verb, text, .. } = brief(step);
            format!("{verb} {text}").trim().into()
        }
    }
}

fn of_draw(draw: &DrawStep<'_>) -> String {
    let runs = match draw.machine.pipeline(draw.point) {
        PipelineId::NONE => "the bound shader objects".into(),
        pipeline => with_layout(draw.catalog, pipeline),
    };
    let reason = if draw.stages().iter().all(|stage| stage.reads.is_empty()) {
        "Its shaders read no push constants."
    } else if draw.machine.holds_push_data() {
        "Each byte that its shaders read is in the push data."
    } else {
        "Each byte that its shaders read was pushed through a compatible layout."
    };
    format!("Draw {}, {}, runs {runs}. {reason}", draw.number, draw.draw.call.name())
}
