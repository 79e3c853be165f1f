//! The selected byte and member, which follow each other, and the watch on them.

use super::{App, Pane};
use crate::model::{Member, ShaderConstant, Watch};
use anyhow::Result;
use pcreplay_analysis::{ByteSet, Span};
use pcreplay_formats::Stage;

const EARLIER_WRITES: usize = 8;

impl App {
    /// The merged view, and one for each stage.
    pub fn views(&self) -> Vec<Option<Stage>> {
        let pushed =
            self.moment.iter().flat_map(|moment| moment.machine.bank().writes()).map(|write| write.stages);
        // A push for all stages would bring a view for each that the program never uses.
        let stages =
            pushed.filter(|stages| stages.iter().count() <= 2).fold(self.stages, |all, more| all | more);
        let stages = self.view.map_or(stages, |view| stages | view.only());
        std::iter::once(None).chain(stages.iter().map(Some)).collect()
    }

    pub fn selected_member(&self) -> Option<&Member> {
        self.moment.as_ref()?.members.get(self.member)
    }

    /// The constants are numbered on from the last member.
    pub fn selected_constant(&self) -> Option<&ShaderConstant> {
        let moment = self.moment.as_ref()?;
        moment.constants.get(self.member.checked_sub(moment.members.len())?)
    }

    pub(super) fn select_byte(&mut self, offset: u32) {
        let Some(moment) = &self.moment else { return };
        self.byte = offset.min(moment.bank_sizes().1 - 1);
        if self.focus == Pane::Members && self.selected_constant().is_some() {
            return;
        }
        let stage = moment.stage_shown(self.view, self.byte);
        let fit = |(index, member): &(usize, &Member)| {
            let is_shown = stage.is_some_and(|stage| member.stages.has(stage));
            (member.holds(self.byte), is_shown, *index == self.member, std::cmp::Reverse(*index))
        };
        self.member = moment.members.iter().enumerate().max_by_key(fit).map_or(0, |best| best.0);
    }

    pub(super) fn move_byte(&mut self, by: i64) {
        let size = self.moment.as_ref().map_or(0, |moment| moment.bank_sizes().1);
        let (mut offset, stride) = (i64::from(self.byte) + by, if by.abs() > 1 { 16 } else { 1 });
        // Going past the top or bottom keeps the column.
        while !(0..i64::from(size)).contains(&offset) && offset != i64::from(self.byte) {
            offset -= by.signum() * stride;
        }
        self.select_byte(offset as u32);
    }

    pub(super) fn select_member(&mut self, index: usize) {
        let Some(moment) = &self.moment else { return };
        self.member = index.min((moment.members.len() + moment.constants.len()).saturating_sub(1));
        if let Some(member) = moment.members.get(self.member) {
            let at_fault = member.field.components().find(|&span| moment.fault_in(member, span).is_some());
            self.byte =
                at_fault.map_or(member.field.offset, |span| span.start).min(moment.bank_sizes().1 - 1);
        }
    }

    /// So that Enter and the edit key act on what is wrong, or else on what was just pushed.
    pub(super) fn select_first_fault(&mut self) {
        let Some(moment) = &self.moment else { return };
        let at_fault = moment.faults.iter().map(|fault| fault.span).find(|span| !span.is_empty());
        let pushed = moment.machine.bank().writes().iter().find(|write| write.command == moment.row.number);
        let wanted = at_fault.or(pushed.map(|write| write.span));
        let keeps_byte = matches!(self.focus, Pane::Bank | Pane::Members) && at_fault.is_none();
        self.select_byte(
            wanted
                .filter(|span| !keeps_byte && !span.contains(self.byte))
                .map_or(self.byte, |span| span.start),
        );
    }

    /// At a draw that has no fault, selects what it reads of the last push, so that Enter goes there.
    pub(super) fn select_last_pushed(&mut self) {
        let Some(moment) = self.moment.as_ref().filter(|moment| moment.faults.is_empty()) else { return };
        let words = moment.uses().flat_map(|uses| uses.words.iter().map(|word| (uses.stage, word.0)));
        let written = words.filter_map(|(stage, offset)| {
            Some((moment.machine.bank().writer(stage, offset)?.command, offset))
        });
        if let Some((_, offset)) =
            written.min_by_key(|&(command, offset)| (std::cmp::Reverse(command), offset))
        {
            self.select_byte(offset);
        }
    }

    /// The stage whose writes the byte pane lists.
    fn history_view(&self) -> Option<Stage> {
        self.selected_member()
            .filter(|_| self.focus == Pane::Members)
            .map(|member| member.stage)
            .or(self.view)
    }

    pub(super) fn refresh_history(&mut self) -> Result<()> {
        let (shown, view) = (self.shown(), self.history_view());
        let Some(moment) = &self.moment else { return Ok(()) };
        self.history =
            moment.history(&mut self.versions[shown].listing.timeline, view, self.byte, EARLIER_WRITES)?;
        Ok(())
    }

    pub(super) fn member_as_watch(&self) -> Option<Watch> {
        let member = self.selected_member()?;
        let (name, field) = (member.field.path.clone(), Some(member.field.clone()));
        Some(Watch { name, stage: Some(member.stage), bytes: member.bytes(), field })
    }

    /// The byte while the bank has the focus, else the member.
    pub(super) fn selection_as_watch(&self) -> Watch {
        self.member_as_watch().filter(|_| self.focus != Pane::Bank).unwrap_or_else(|| Watch {
            name: format!("byte {}", self.byte),
            stage: self.view,
            bytes: ByteSet::from_iter([Span::sized(self.byte, 1)]),
            field: None,
        })
    }

    pub(super) fn toggle_watch(&mut self) {
        let new = self.selection_as_watch();
        if self.watch.take().is_none_or(|old| (old.stage, &old.bytes) != (new.stage, &new.bytes)) {
            self.say(format!(
                "Watching {}: > and < go to its changes{}.",
                new.name,
                if new.field.is_some() { ", and P plots it" } else { "" }
            ));
            self.watch = Some(new);
        }
    }
}
