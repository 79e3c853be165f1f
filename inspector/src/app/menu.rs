//! The lists to choose from: the findings, and the filters.

use super::{App, Overlay};
use crate::keys::Action;
use crate::model::{Direction, Filter, Goal};
use anyhow::Result;
use pcreplay_analysis::{Finding, HostTypes};
use pcreplay_formats::BindPoint;

#[derive(Clone)]
pub enum Choice {
    Finding(Finding),
    Filter(Option<Filter>),
}

pub struct Menu {
    pub choices: Vec<Choice>,
    pub selected: usize,
    /// The list of findings has this, and the list of filters does not.
    pub host_types: Option<HostTypes>,
}

impl App {
    pub(super) fn open_findings(&mut self) {
        let choices = self.version().survey.summary.findings().into_iter().map(Choice::Finding).collect();
        let selected = match &self.overlay {
            Some(Overlay::Menu(open)) => open.selected,
            _ => 0,
        };
        let host_types = Some(self.version().survey.summary.host_types(self.trace().catalog()));
        self.overlay = Some(Overlay::Menu(Menu { choices, selected, host_types }));
    }

    /// What the cursor is on comes first.
    pub(super) fn open_filters(&mut self) {
        let mut first = vec![Filter::Findings];
        if let Some(moment) = &self.moment {
            first.extend(moment.pipelines.iter().copied().map(Filter::Pipeline));
            first.extend(moment.layouts().into_iter().map(Filter::Layout));
        }
        let points =
            BindPoint::ALL.into_iter().filter(|point| point.stages().meets(self.stages)).map(Filter::Point);
        let layouts = self.letters.layouts.iter().copied().map(Filter::Layout);
        let pipelines = self.letters.pipelines.iter().copied().map(Filter::Pipeline);
        let others = points.chain(layouts).chain(pipelines).filter(|filter| !first.contains(filter));
        let filters = first.iter().copied().chain(others).map(Some);
        let is_filtered = self.version().listing.filter().is_some();
        let choices = is_filtered.then_some(None).into_iter().chain(filters).map(Choice::Filter).collect();
        self.overlay = Some(Overlay::Menu(Menu { choices, selected: 0, host_types: None }));
    }

    pub(super) fn act_in_overlay(&mut self, action: Action) -> Result<()> {
        match action {
            Action::Line(direction) => self.move_in_overlay(direction.sign()),
            Action::Page(direction) => self.move_in_overlay(10 * direction.sign()),
            Action::End(direction) => self.move_in_overlay(i64::from(i32::MAX) * direction.sign()),
            Action::Enter => self.choose()?,
            Action::Close
            | Action::Quit
            | Action::Help
            | Action::Findings
            | Action::Filter
            | Action::Back => {
                (self.overlay, self.scroll) = (None, 0);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn move_in_overlay(&mut self, lines: i64) {
        match &mut self.overlay {
            Some(Overlay::Menu(menu)) => {
                let last = menu.choices.len().saturating_sub(1);
                menu.selected = menu.selected.saturating_add_signed(lines as isize).min(last);
            }
            _ => self.scroll = self.scroll.saturating_add_signed(lines as isize),
        }
    }

    pub(super) fn choose(&mut self) -> Result<()> {
        let Some(Overlay::Menu(menu)) = self.overlay.take() else { return Ok(()) };
        match menu.choices.get(menu.selected) {
            Some(Choice::Finding(finding)) => self.jump_to(finding.first_command),
            Some(&Choice::Filter(filter)) => {
                self.listing().set_filter(filter);
                filter.map_or(Ok(()), |filter| self.leave_filtered_row(filter))
            }
            None => Ok(()),
        }
    }

    /// Moves on if the filter wouldn't show the cursor's row.
    fn leave_filtered_row(&mut self, filter: Filter) -> Result<()> {
        let command = self.command();
        if self.listing().timeline.walk_from(command)?.step()?.is_some_and(|step| !filter.admits(&step)) {
            self.start_seek(Goal::Shown(filter), Direction::Forward)?;
        }
        Ok(())
    }
}
