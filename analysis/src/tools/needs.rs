//! The commands and objects that one draw's verdict depends on.

use crate::rules::DrawStep;
use crate::state::{Source, Write};
use crate::trace::{Item, Position};
use crate::walk::Trace;
use foldhash::HashSet;
use pcreplay_formats::{CodeId, Event, LayoutId, Object, ObjectKind, PipelineId, Result};

#[derive(Default)]
pub(crate) struct Needs {
    pub draw: u64,
    /// The pushes and draws that are kept.
    pub commands: HashSet<u64>,
    objects: HashSet<Object>,
    codes: HashSet<CodeId>,
    /// Whether it depends on buffers or execution sets, which are then all kept, with their members.
    has_lifetimes: bool,
}

impl Needs {
    pub fn of(trace: &Trace, command: u64) -> Result<Self> {
        let mut needs = Self { draw: command, ..Self::default() };
        // Generated commands leave bytes unset, so a draw can depend on an earlier one, and on all that that does.
        let mut waiting = vec![command];
        while let Some(command) = waiting.pop() {
            if needs.commands.insert(command)
                && let Some(draw) = trace.walk_from(command)?.step()?.and_then(|step| step.draw())
            {
                needs.add_draw(&draw, &mut waiting);
            }
        }
        needs.add_libraries(trace)?;
        Ok(needs)
    }

    fn add_draw(&mut self, draw: &DrawStep<'_>, generated: &mut Vec<u64>) {
        let (catalog, binding) = (draw.catalog, &draw.machine.bindings[draw.point as usize]);
        let is_in_reach = |write: &&Write| {
            draw.stages().iter().any(|uses| {
                uses.reads.overlaps(write.span)
                    || (write.stages.has(uses.stage) && uses.unread.overlaps(write.span))
            })
        };
        let last_push = &draw.machine.last_pushes[draw.point as usize];
        let writes = draw.machine.bank().writes().iter().filter(is_in_reach).chain(last_push);
        let sets = &draw.machine.sets[draw.point as usize];
        let binds: Vec<Write> = draw
            .stages()
            .iter()
            .flat_map(|uses| uses.sets.iter().flat_map(|&set| sets.binds_behind(set, uses.class)))
            .collect();
        let kind = &draw.machine.kind;
        let lost = draw.judgement.faults.iter().filter_map(|fault| {
            let uses = draw.stage_use(fault.stage)?;
            let emptied =
                kind.emptying_of(uses.class, uses.stage, fault.span).map(|(by, push)| [&by.command, push]);
            emptied.or_else(|| kind.withheld_push(uses.stage, fault.span).map(|push| [push; 2]))
        });
        for write in writes.chain(&binds).chain(lost.flatten()) {
            if write.source == Source::Lapsed {
                generated.push(write.command);
            } else {
                self.commands.insert(write.command);
            }
            self.objects.insert(write.layout.into());
        }
        self.objects.extend([draw.submit.device.into(), binding.pipeline.into()] as [Object; 2]);
        self.objects.extend(binding.shaders.iter().map(|bound| Object::from(bound.1)));
        self.objects.extend(catalog.layout_of(binding.pipeline).map(Object::from));
        self.codes.extend(
            draw.program().iter().flat_map(|program| &program.recipe.parts).map(|part| part.entry.code),
        );
        self.has_lifetimes |= draw.judgement.depends_on_submit;
    }

    /// Adds the libraries that the needed pipeline was linked from, and their layouts.
    fn add_libraries(&mut self, trace: &Trace) -> Result<()> {
        let mut links: Vec<(PipelineId, Vec<PipelineId>)> = Vec::new();
        let (mut position, mut reader) = (Position::START, trace.reader().clone());
        while let Some(item) = position.next(&mut reader, u64::MAX)? {
            let Item::Events(events) = item else { continue };
            links.extend(events.events.into_iter().filter_map(|numbered| match numbered.event {
                Event::CreatePipeline(pipeline) if !pipeline.libraries.is_empty() => {
                    Some((pipeline.id, pipeline.libraries))
                }
                _ => None,
            }));
        }
        for (pipeline, libraries) in links.into_iter().rev() {
            for library in
                libraries.into_iter().filter(|_| self.objects.contains(&pipeline.into())).collect::<Vec<_>>()
            {
                self.objects.extend([
                    library.into(),
                    trace.catalog().layout_of(library).unwrap_or(LayoutId::NONE).into(),
                ] as [Object; 2]);
            }
        }
        Ok(())
    }

    pub fn has_code(&self, id: CodeId) -> bool {
        self.has_lifetimes || self.codes.contains(&id)
    }

    pub fn has_event(&self, event: &Event) -> bool {
        let object: Object = match *event {
            Event::CreateDevice(ref device) => device.id.into(),
            Event::CreateLayout(ref layout) => layout.id.into(),
            Event::CreatePipeline(ref pipeline) => pipeline.id.into(),
            Event::CreateShaderObject(ref object) => object.id.into(),
            Event::Name { object, .. } => object,
            Event::CreateIndirectLayout(_) => return true,
            Event::BufferAddress(_)
            | Event::WriteExecutionSet { .. }
            | Event::Destroy(Object { kind: ObjectKind::Buffer, .. }) => {
                return self.has_lifetimes;
            }
            _ => return false,
        };
        self.has_lifetimes || self.objects.contains(&object)
    }
}
