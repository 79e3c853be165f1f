//! Which commands the list shows.

use pcreplay_analysis::{Catalog, Step, What};
use pcreplay_formats::{BindPoint, Command, Event, LayoutId, PipelineId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Filter {
    Findings,
    Pipeline(PipelineId),
    Layout(LayoutId),
    Point(BindPoint),
}

impl Filter {
    pub fn admits(self, step: &Step<'_>) -> bool {
        let touched = || BindPoint::ALL.into_iter().filter(|&point| touches(step, point));
        match (self, step.what) {
            (Self::Findings, _) => !step.is_clean(),
            (Self::Point(point), _) => touches(step, point),
            (Self::Pipeline(id), What::Event(Event::CreatePipeline(made))) => made.id == id,
            (Self::Pipeline(id), _) => touched().any(|point| step.machine.pipeline(point) == id),
            (Self::Layout(id), What::Event(Event::CreateLayout(made))) => made.id == id,
            (Self::Layout(id), What::Command(Command::Push(push))) => push.header.layout == id,
            (Self::Layout(id), What::Command(Command::BindSets { layout, .. })) => layout == id,
            (Self::Layout(id), _) => {
                touched().any(|point| step.catalog().layout_of(step.machine.pipeline(point)) == Some(id))
            }
        }
    }

    pub fn describe(self, catalog: &Catalog) -> String {
        match self {
            Self::Findings => "findings".into(),
            Self::Pipeline(id) => catalog.describe(id),
            Self::Layout(id) => catalog.describe(id),
            Self::Point(point) => format!("{point} commands"),
        }
    }
}

/// Whether the command pushes for, binds at or draws with `point`.
fn touches(step: &Step<'_>, point: BindPoint) -> bool {
    match step.what {
        What::Command(Command::Push(push)) => push.header.stages.meets(point.stages()),
        What::Command(Command::BindShader { stage, .. }) => point.stages().has(stage),
        What::Command(Command::BindPipeline { point: own, .. } | Command::BindSets { point: own, .. }) => {
            own == point
        }
        _ => step.draw().is_some_and(|draw| draw.point == point),
    }
}
