//! The plot of the watched member, and the keys that move along it.

use super::{App, Pane};
use crate::keys::Action;
use crate::model::{Direction, Series};
use anyhow::{Context, Result};
use std::path::PathBuf;

#[derive(Default)]
pub struct Plot {
    /// If not, it has the cursor's frame.
    pub is_of_trace: bool,
    pub component: usize,
    pub series: Option<Series>,
    /// The trace that the series is of.
    source: PathBuf,
    /// How many columns the last drawing had.
    pub columns: usize,
}

impl App {
    /// The frame, then the whole trace, and then nothing.
    pub(super) fn cycle_plot(&mut self) -> Result<()> {
        match &mut self.plot {
            Some(plot) if self.focus == Pane::Plot && !plot.is_of_trace => plot.is_of_trace = true,
            Some(_) if self.focus == Pane::Plot => self.close_extras(),
            _ => {
                let watched =
                    self.watch.clone().filter(|it| it.field.is_some() && self.focus != Pane::Members);
                let watch = watched
                    .or_else(|| self.member_as_watch())
                    .context("There is no member to plot. Go to a draw.")?;
                let component =
                    watch.field.iter().flat_map(|it| it.components()).position(|it| it.contains(self.byte));
                self.close_extras();
                (self.watch, self.plot) =
                    (Some(watch), Some(Plot { component: component.unwrap_or(0), ..Plot::default() }));
                self.set_focus(Pane::Plot);
            }
        }
        Ok(())
    }

    /// Starts the series anew if it is of another member, frame or version.
    pub fn provide_series(&mut self) -> Result<()> {
        let Some(is_of_trace) = self.plot.as_ref().map(|plot| plot.is_of_trace) else { return Ok(()) };
        let commands = match self.cursor.as_ref().map(|cursor| cursor.row.frame).filter(|_| !is_of_trace) {
            Some(frame) => {
                let timeline = &mut self.listing().timeline;
                timeline.start_of_frame(frame)?..timeline.start_of_frame(frame + 1)?
            }
            None => 0..self.trace().commands(),
        };
        let source = self.version().path.clone();
        let watched = self.watch.as_ref().and_then(|watch| Some((watch.field.as_ref()?, watch.stage)));
        let Some((plot, (field, stage))) = self.plot.as_mut().zip(watched) else {
            self.close_extras();
            return Ok(());
        };
        let goes_on = |it: &&mut Series| {
            it.field == *field && it.commands.start == commands.start && it.reached() <= commands.end
        };
        match plot.series.as_mut().filter(goes_on).filter(|_| plot.source == source) {
            Some(series) => series.commands = commands,
            None => {
                plot.component = plot.component.min(field.components().count() - 1);
                (plot.series, plot.source) = (Some(Series::new(field.clone(), stage, commands)), source);
                self.work_briefly();
            }
        }
        Ok(())
    }

    pub fn series(&self) -> Option<&Series> {
        self.plot.as_ref()?.series.as_ref()
    }

    /// Goes to a draw of the plot, and shows that component.
    pub(super) fn go_to_sample(&mut self, command: u64, component: usize) -> Result<()> {
        self.plot.iter_mut().for_each(|plot| plot.component = component);
        self.jump_to(command)?;
        self.select_plotted();
        Ok(())
    }

    /// So that Enter goes to the push that gave the value.
    pub(super) fn select_plotted(&mut self) {
        let Some((plot, series)) = self.plot.as_ref().zip(self.series()) else { return };
        let member =
            self.moment.iter().flat_map(|it| &it.members).find(|it| it.field.path == series.field.path);
        if let Some(span) = member.and_then(|it| it.field.components().nth(plot.component)) {
            self.select_byte(span.start);
        }
    }

    /// Returns whether the key means something there.
    pub(super) fn act_in_plot(&mut self, action: Action) -> Result<bool> {
        let Some((&Plot { component, columns, .. }, series)) = self.plot.as_ref().zip(self.series()) else {
            return Ok(false);
        };
        let (here, oddities) = (self.command(), series.oddities(component));
        let pick = |mut commands: Vec<(u64, usize)>, direction| {
            commands.retain(|it| if direction == Direction::Forward { it.0 > here } else { it.0 < here });
            if direction == Direction::Forward { commands.first().copied() } else { commands.last().copied() }
        };
        let (command, component) = match action {
            Action::Line(direction) => {
                let next = (component as i64 + direction.sign())
                    .rem_euclid(series.field.components().count() as i64);
                self.plot.iter_mut().for_each(|plot| plot.component = next as usize);
                self.select_plotted();
                return Ok(true);
            }
            Action::Sideways(direction) => {
                let firsts =
                    series.columns(columns).map(|buckets| (series.buckets[buckets.start].first, component));
                let (command, _) = pick(firsts.collect(), direction).context("The plot ends here.")?;
                self.go_to(command)?;
                self.select_plotted();
                return Ok(true);
            }
            Action::Finding(direction) => {
                let all = oddities.into_iter().flatten().map(|it| (it.command, it.component));
                pick(all.collect(), direction).context("The plot has no further NaN or jump that way.")?
            }
            Action::End(direction) => {
                let whole = series.extent(component, 0..series.buckets.len());
                let sample = if direction == Direction::Forward { whole.greatest } else { whole.least };
                (sample.context("The plot has no finite value.")?.command, component)
            }
            _ => return Ok(false),
        };
        self.go_to_sample(command, component).map(|()| true)
    }
}
