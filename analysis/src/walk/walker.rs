//! Steps through a trace's commands in the order that they execute.

use crate::base::printable;
use crate::rules::{
    CallFaults, Creation, DrawContext, Judge, Judged, PushCall, PushJudge, Scope, ScopeKind, Step, What,
};
use crate::state::{Lost, Machine, PassState};
use crate::trace::{Damage, Item, Position, Section, frame_after, note_damage};
use crate::walk::Trace;
use pcreplay_formats::{
    BindPoint, Command, Decoder, Details, Error, Event, Events, NumberedEvent, Origin, Reader, Result,
    SiteId, StoredRecording, Submit, Totals, limits,
};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Labels nested deeper than this open no scope.
const DEEPEST_LABEL: usize = 32;
const LOST: &str = "a recording uses an object that was lost";
const MALFORMED: &str = "a recording is malformed";

#[derive(Clone)]
struct Execution {
    offset: u64,
    stored: Arc<StoredRecording>,
    scope: Arc<Scope>,
    /// The number of the first draw after it.
    end_draw: u64,
    next_block: usize,
    next_secondary: usize,
    labels: usize,
    /// Where it was when it executed a secondary.
    paused: Option<Box<(Decoder, PassState)>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Next {
    Event(usize),
    Submit,
    Begin,
    Command,
    End,
}

/// Something that the last step left to do.
#[derive(Clone, Copy, PartialEq)]
enum Pending {
    Nothing,
    CloseLabel,
    Enter(u64, Totals),
    Leave,
}

/// A walk through a trace. Cloning it marks a place to come back to.
///
/// What is damaged, or depends on something that is, is left out, and all else keeps its number.
#[derive(Clone)]
pub struct Walker {
    trace: Trace,
    reader: Reader,
    position: Position,
    end_offset: u64,
    frame: u64,
    number: u64,
    draw: u64,
    events: Option<(Arc<Events>, usize)>,
    /// With the place of its next command buffer.
    submit: Option<(Arc<Submit>, usize)>,
    stack: Vec<Execution>,
    scope: Option<Arc<Scope>>,
    decoder: Decoder,
    /// While the next number is below this, the next step is a recorded command.
    commands_until: u64,
    pending: Pending,
    /// A step that has been found and not yet taken.
    found: Option<Next>,
    machine: Machine,
    judge: Judge,
    push_judge: PushJudge,
    /// Those of the last recorded command.
    details: Details,
    damage: BTreeSet<Damage>,
}

impl Walker {
    pub(crate) fn new(trace: Trace, section: Section, end_offset: u64) -> Self {
        Self {
            reader: trace.reader().clone(),
            trace,
            position: section.start,
            end_offset,
            frame: section.frame,
            number: section.start.command,
            draw: section.draws,
            events: None,
            submit: None,
            stack: Vec::new(),
            scope: None,
            decoder: Decoder::default(),
            commands_until: 0,
            pending: Pending::Nothing,
            found: None,
            machine: Machine::default(),
            judge: Judge::default(),
            push_judge: PushJudge::default(),
            details: Details::default(),
            damage: BTreeSet::new(),
        }
    }

    /// No later step has a number below this.
    pub fn next_number(&self) -> u64 {
        self.number
    }

    /// The damage that this walk has met inside submits.
    pub fn damage(&self) -> impl Iterator<Item = Damage> {
        self.damage.iter().copied()
    }

    #[inline(always)]
    pub fn step(&mut self) -> Result<Option<Step<'_>>> {
        let (call_faults, judged) = loop {
            let next = if self.number < self.commands_until && !self.decoder.is_done() {
                Some(Next::Command)
            } else {
                self.find()?
            };
            self.found = None;
            match next {
                None => return Ok(None),
                Some(Next::Command) => match self.execute() {
                    Ok(outcome) => break outcome,
                    Err(cause) => self.abandon(cause),
                },
                Some(other) => return Ok(self.structural_step(other)),
            }
        };
        self.number += 1;
        let judged = judged.map(|point| {
            self.draw += 1;
            Judged { number: self.draw - 1, point, judgement: &self.judge.judgement }
        });
        let Some(command) = self.decoder.last() else { return Ok(None) };
        Ok(Some(Step {
            call_faults,
            judged,
            details: self.details,
            ..self.plain_step(What::Command(command))
        }))
    }

    /// Goes on to `command`, or to the first after it, and decodes no more than it must.
    pub fn advance_to(&mut self, command: u64) -> Result<()> {
        while let Some(next) = self.find()?
            && self.number < command
        {
            let ends_before = self.scope.as_ref().is_some_and(|scope| scope.end <= command);
            match next {
                Next::Submit if ends_before => self.skip_submit(),
                Next::Begin if ends_before => self.skip_recording(),
                _ => loop {
                    // The decoder's own check keeps this from stepping over a gap, and past `command`.
                    self.step()?;
                    if self.number >= command.min(self.commands_until) || self.decoder.is_done() {
                        break;
                    }
                },
            }
        }
        Ok(())
    }

    /// Leaves out the rest of the command buffer that is executing, its end too.
    pub fn skip_recording(&mut self) {
        if !self.stack.is_empty() {
            (self.pending, self.found, self.commands_until) = (Pending::Leave, None, 0);
        }
    }

    /// Leaves out the rest of the submit that is executing.
    pub fn skip_submit(&mut self) {
        if let Some((submit, _)) = self.submit.take() {
            self.stack.clear();
            self.machine.clear();
            (self.scope, self.pending, self.found, self.commands_until) = (None, Pending::Nothing, None, 0);
            (self.number, self.frame) = (self.position.command, self.trace.catalog().frame_after(&submit));
        }
    }

    #[inline(always)]
    fn plain_step<'a>(&'a self, what: What<'a>) -> Step<'a> {
        Step {
            number: self.number - 1,
            frame: self.frame,
            what,
            machine: &self.machine,
            submit: self.submit.as_ref().map(|submit| &*submit.0),
            scope: self.scope.as_ref(),
            catalog: self.trace.catalog(),
            memory: &self.trace.memory,
            call_faults: CallFaults::NONE,
            judged: None,
            details: Details::default(),
        }
    }

    fn structural_step(&mut self, next: Next) -> Option<Step<'_>> {
        self.number += 1;
        match next {
            Next::Event(index) => {
                let events = self.events.as_mut()?;
                events.1 += 1;
                let event = &events.0.events[index].event;
                let before = self.frame;
                self.frame = frame_after(event, before);
                let frame = self.trace.shown_frame(if self.frame > before { self.frame - 1 } else { before });
                let NumberedEvent { site, ref event, .. } = self.events.as_ref()?.0.events[index];
                Some(Step {
                    frame,
                    call_faults: self.event_faults(event, site),
                    details: Details::new(site, 0),
                    ..self.plain_step(What::Event(event))
                })
            }
            Next::Submit => Some(self.plain_step(What::Submit(&self.submit.as_ref()?.0))),
            Next::Begin => {
                let Execution { offset, ref stored, .. } = *self.stack.last()?;
                let depth = self.stack.len() - 1;
                let (origin, totals) = (stored.origin, stored.totals());
                Some(self.plain_step(What::Begin { origin, recording: offset, totals, depth }))
            }
            Next::End | Next::Command => {
                self.pending = Pending::Leave;
                Some(self.plain_step(What::End))
            }
        }
    }

    fn event_faults(&self, event: &Event, site: SiteId) -> CallFaults {
        let catalog = self.trace.catalog();
        match event {
            // One that was recorded is reported where it is submitted, unless the program died first.
            Event::StrayPush(push) if catalog.class(push.header.layout).is_some() => {
                let is_outside = push.header.flags.has(pcreplay_formats::PushFlags::NOT_RECORDING);
                let faults = PushCall::new(push.header, push.origin, false, catalog).faults();
                if is_outside || self.trace.is_cut_after(self.number - 1) { faults } else { CallFaults::NONE }
            }
            _ => CallFaults::of_creation(&Creation { event, site, catalog }),
        }
    }

    /// Decodes, applies and judges a command. It gives the call's faults, and a draw's bind point.
    #[inline(always)]
    fn execute(&mut self) -> std::result::Result<(CallFaults, Option<BindPoint>), &'static str> {
        let catalog = self.trace.catalog();
        let (command, details) = self.decoder.command_with_details().ok_or(MALFORMED)?;
        self.details = details;
        if let Command::Push(push) = &command {
            let (checked, faults) = self
                .push_judge
                .check(push.header, details.site, &self.machine, catalog)
                .map_err(|Lost| LOST)?;
            self.machine.push(push, checked, details.site, self.number, catalog).map_err(|Lost| LOST)?;
            return Ok((faults, None));
        }
        self.machine.apply(&command, details.site, self.number, catalog).map_err(|Lost| LOST)?;
        let submit_command = || self.submit.as_ref().map_or(0, |submit| submit.0.command);
        let at = |point, draw| DrawContext {
            machine: &self.machine,
            catalog,
            memory: &self.trace.memory,
            point,
            draw,
            details,
            submit_command: submit_command(),
        };
        let mut point = None;
        match command {
            Command::Draw(draw) => {
                self.judge.draw(at(*point.insert(draw.call.bind_point()), draw)).map_err(|Lost| LOST)?
            }
            Command::ExecuteGenerated { layout, set, draw } => {
                let layout = catalog.indirect_layouts.get(&layout).map(Arc::as_ref);
                let at = at(*point.insert(layout.map_or(BindPoint::Other, |layout| layout.point)), draw);
                self.judge.generated(layout, set, at).map_err(|Lost| LOST)?;
            }
            Command::Execute { secondary } => self.prepare_secondary(secondary).ok_or(MALFORMED)?,
            Command::BeginLabel(text) => {
                let text = printable(&text[..text.floor_char_boundary(limits::NAME_BYTES)]);
                self.open_label(text);
            }
            Command::VideoCoding(_) => self.push_judge.forget(),
            Command::EndLabel => (self.pending, self.commands_until) = (Pending::CloseLabel, 0),
            _ => {}
        }
        if point.is_some() {
            self.judge.note_first_reads(&mut self.machine.bank);
        }
        Ok((CallFaults::NONE, point))
    }

    fn open_label(&mut self, text: String) {
        let Some(execution) = self.stack.last_mut() else { return };
        execution.labels += 1;
        if execution.labels <= DEEPEST_LABEL {
            let end = execution.scope.end;
            self.open_scope(ScopeKind::Label(text), end);
        }
    }

    fn open_scope(&mut self, kind: ScopeKind, end: u64) -> Arc<Scope> {
        let scope = Arc::new(Scope { kind, start: self.number, end, parent: self.scope.take() });
        Arc::clone(self.scope.insert(scope))
    }

    fn prepare_secondary(&mut self, index: u32) -> Option<()> {
        let execution =
            self.stack.last_mut().filter(|execution| execution.next_secondary == index as usize)?;
        let &(offset, totals) = execution.stored.secondaries.get(execution.next_secondary)?;
        // It must fit between this command and the recording's end.
        (totals.commands.saturating_add(self.number + 1) < execution.scope.end).then_some(())?;
        execution.next_secondary += 1;
        (self.pending, self.commands_until) = (Pending::Enter(offset, totals), 0);
        Some(())
    }

    /// Gives up on the recording that is executing.
    #[cold]
    fn abandon(&mut self, cause: &'static str) {
        // A lost object is the result of damage that is reported already, if there is any.
        if let Some(execution) =
            self.stack.last().filter(|_| cause != LOST || self.trace.damage().next().is_none())
        {
            note_damage(&mut self.damage, Damage { offset: execution.offset, cause });
        }
        self.skip_recording();
    }

    /// Takes note of damage, and lets other errors through.
    fn survive<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(Error::Damaged { offset, cause }) => {
                note_damage(&mut self.damage, Damage { offset, cause });
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Finds the next step, and sets `number` to its number. Calling it again finds the same.
    #[inline(never)]
    fn find(&mut self) -> Result<Option<Next>> {
        while self.found.is_none() {
            self.found = match std::mem::replace(&mut self.pending, Pending::Nothing) {
                Pending::Enter(offset, totals) => self.enter(offset, totals)?,
                Pending::Leave => self.leave(),
                Pending::CloseLabel => self.close_label(),
                Pending::Nothing if !self.stack.is_empty() => self.find_in_recording()?,
                Pending::Nothing if self.submit.is_some() => self.find_in_submit()?,
                Pending::Nothing => match &self.events {
                    Some((events, index)) if *index < events.events.len() => {
                        self.number = events.events[*index].command;
                        Some(Next::Event(*index))
                    }
                    _ => match self.position.next(&mut self.reader, self.end_offset)? {
                        Some(item) => self.start_item(item),
                        None => return Ok(None),
                    },
                },
            };
        }
        Ok(self.found)
    }

    fn start_item(&mut self, item: Item) -> Option<Next> {
        match item {
            Item::Events(events) => self.events = Some((Arc::new(events), 0)),
            Item::Submit(submit) => {
                (self.number, self.draw, self.frame) = (submit.command, submit.first_draw, submit.frame);
                self.open_scope(ScopeKind::Submit, self.position.command);
                self.submit = Some((Arc::new(submit), 0));
                return Some(Next::Submit);
            }
            Item::Other(_) | Item::Damage(..) => {}
        }
        None
    }

    fn find_in_submit(&mut self) -> Result<Option<Next>> {
        let Some((submit, next)) = &mut self.submit else { return Ok(None) };
        let Some(&(offset, totals)) = submit.recordings.get(*next) else {
            self.skip_submit();
            return Ok(None);
        };
        *next += 1;
        self.machine.clear();
        self.enter(offset, totals)
    }

    fn find_in_recording(&mut self) -> Result<Option<Next>> {
        let Some(execution) = self.stack.last_mut() else { return Ok(None) };
        let last = execution.scope.end - 1;
        match execution.stored.blocks.get(execution.next_block) {
            _ if !self.decoder.is_done() && self.number < last => {
                self.commands_until = last;
                return Ok(Some(Next::Command));
            }
            Some(&block) if self.decoder.is_done() => {
                execution.next_block += 1;
                let loaded = self.reader.block(block, &mut self.decoder);
                if self.survive(loaded)?.is_none() {
                    self.skip_recording();
                }
            }
            None if self.decoder.is_done() && self.number == last => {
                (self.scope, self.commands_until) = (Some(Arc::clone(&execution.scope)), 0);
                return Ok(Some(Next::End));
            }
            _ => self.abandon(MALFORMED),
        }
        Ok(None)
    }

    fn close_label(&mut self) -> Option<Next> {
        // A label may also end in a later command buffer than it began in.
        let execution = self.stack.last_mut().filter(|execution| execution.labels > 0)?;
        execution.labels -= 1;
        if execution.labels < DEEPEST_LABEL {
            self.scope = self.scope.take()?.parent.clone();
        }
        None
    }

    fn enter(&mut self, offset: u64, totals: Totals) -> Result<Option<Next>> {
        if self.stack.len() > limits::NESTING {
            return Err(Error::Limit { limit: limits::NESTING as u64, what: "levels of nested secondaries" });
        }
        if let Some(outer) = self.stack.last_mut() {
            outer.paused = Some(Box::new((std::mem::take(&mut self.decoder), self.machine.scope)));
        }
        let stored = self.reader.recording(offset).and_then(|stored| {
            let agrees = stored.totals() == totals && totals.draws <= totals.commands;
            agrees.then_some(stored).ok_or(Error::Damaged { offset, cause: MALFORMED })
        });
        let (end, end_draw) =
            (self.number + totals.commands, self.draw.saturating_add(totals.draws.min(totals.commands)));
        let Some(stored) = self.survive(stored)? else {
            (self.number, self.draw) = (end, end_draw);
            return Ok(self.resume());
        };
        let (origin, scope) = (stored.origin, self.open_scope(ScopeKind::CommandBuffer, end));
        let stored = Arc::new(stored);
        self.stack.push(Execution {
            offset,
            stored,
            scope,
            end_draw,
            next_block: 0,
            next_secondary: 0,
            labels: 0,
            paused: None,
        });
        self.decoder.stop();
        Ok(self.start_machine(origin, PassState::default(), self.number).then_some(Next::Begin))
    }

    /// Gives up on the recording, and returns false, if its device was lost.
    fn start_machine(&mut self, origin: Origin, pass: PassState, command: u64) -> bool {
        let family =
            |origin: Origin, pass: PassState| (origin.device, origin.graphics, origin.compute, pass.video);
        if family(origin, pass) != family(self.machine.origin, self.machine.scope) {
            self.push_judge.forget();
        }
        let started = self.machine.start(origin, pass, command, self.trace.catalog());
        started.map_err(|Lost| self.abandon(LOST)).is_ok()
    }

    fn leave(&mut self) -> Option<Next> {
        let execution = self.stack.pop()?;
        (self.number, self.draw, self.scope) =
            (execution.scope.end, execution.end_draw, execution.scope.parent.clone());
        self.resume()
    }

    /// Goes on with the recording that executed a secondary, which has left it no state.
    fn resume(&mut self) -> Option<Next> {
        let outer = self.stack.last_mut()?;
        let (origin, pass);
        (origin, (self.decoder, pass)) = (outer.stored.origin, *outer.paused.take()?);
        self.start_machine(origin, pass, self.number - 1);
        None
    }
}
