//! Layouts and pipelines in order of first use. A layout's place gives its letter and colour.

use foldhash::{HashMap, HashSet};
use pcreplay_analysis::{Step, What};
use pcreplay_formats::{Command, LayoutId, PipelineId};

const ALPHABET: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

#[derive(Default)]
pub struct Letters {
    pub layouts: Vec<LayoutId>,
    pub pipelines: Vec<PipelineId>,
    places: HashMap<LayoutId, usize>,
    known_pipelines: HashSet<PipelineId>,
    last: LayoutId,
}

impl Letters {
    pub fn note(&mut self, step: &Step<'_>) {
        match step.what {
            What::Command(Command::Push(push)) if push.header.layout != self.last => {
                self.add(push.header.layout)
            }
            What::Command(Command::BindPipeline { pipeline, .. })
                if pipeline != PipelineId::NONE && self.known_pipelines.insert(pipeline) =>
            {
                self.pipelines.push(pipeline);
                // One without ranges can write no byte, and would only use up the alphabet.
                let catalog = step.catalog();
                let has_ranges = |&layout: &LayoutId| {
                    catalog
                        .class(layout)
                        .is_some_and(|class| class.is_push_data() || !catalog.ranges(class).is_empty())
                };
                catalog
                    .layout_of(pipeline)
                    .filter(has_ranges)
                    .into_iter()
                    .for_each(|layout| self.add(layout));
            }
            What::Command(Command::ExecuteGenerated { .. }) => {
                step.machine.bank().writes().iter().for_each(|write| self.add(write.layout));
            }
            _ => {}
        }
    }

    fn add(&mut self, layout: LayoutId) {
        self.last = layout;
        if layout != LayoutId::NONE && !self.places.contains_key(&layout) {
            self.places.insert(layout, self.layouts.len());
            self.layouts.push(layout);
        }
    }

    /// `None` until the survey has reached the layout's first use.
    pub fn place(&self, layout: LayoutId) -> Option<usize> {
        self.places.get(&layout).copied()
    }

    pub fn letter(&self, layout: LayoutId) -> char {
        self.place(layout).map_or('?', |place| ALPHABET[place % ALPHABET.len()].into())
    }

    /// Its letter, with a number from the second time through the alphabet on.
    pub fn tag(&self, layout: LayoutId) -> String {
        match self.place(layout).map_or(0, |place| place / ALPHABET.len()) {
            0 => self.letter(layout).into(),
            round => format!("{}{}", self.letter(layout), round + 1),
        }
    }
}
