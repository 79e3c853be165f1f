//! Draws the frames of a full trace again, with the program's own shaders, on any Vulkan device.
//!
//! A trace is read twice. The survey learns what it uses, so that what a device lacks is named before anything
//! runs. The player then makes each object anew, and records and runs one submit at a time.
//!
//! ```
//! use pcreplay_formats::{Frames, Reader};
//! use pcreplay_frame_replayer::Replay;
//! use pcreplay_replayer::Vulkan;
//!
//! let (reader, vulkan) = (Reader::open("../../tests/fixtures/golden/full.bin")?, Vulkan::load(&[])?);
//! let (gpu, patience) = (vulkan.pick(None)?, std::time::Duration::from_secs(60));
//! let replay = Replay { reader: &reader, vulkan: &vulkan, gpu: &gpu, patience, caution: &|text| eprintln!("{text}") };
//! assert_eq!(replay.frames(Frames::ALL, None)?, 6);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arguments;
mod error;
mod picture;
mod plan;
mod play;
mod results;
mod session;
mod stream;
mod survey;
mod window;

pub use error::{Error, Result};
pub use picture::Picture;
pub use session::{PixelHistory, PixelWrite, Session, Subject};
pub use window::Window;

use foldhash::HashMap;
use pcreplay_analysis::DrawStep;
use pcreplay_calls::Record;
use pcreplay_formats::{DeviceId, Frames, Reader};
use pcreplay_replayer::{Gpu, Vulkan};
use plan::Plan;
use play::Player;
use std::ops::ControlFlow;
use std::time::Duration;
use stream::{FinishedFrame, Goal, Step};
use survey::Survey;

/// A full trace, and the device to draw it on.
#[derive(Clone, Copy)]
pub struct Replay<'a> {
    pub reader: &'a Reader,
    /// The instance that `gpu` belongs to. It needs no extension.
    pub vulkan: &'a Vulkan,
    pub gpu: &'a Gpu,
    /// How long one submit may take before it counts as a hang.
    pub patience: Duration,
    /// Hears why the pictures may not be the program's.
    pub caution: &'a dyn Fn(&str),
}

/// Takes each frame's picture, and may end the replay.
pub type Viewer<'a> = &'a mut dyn FnMut(Picture) -> ControlFlow<()>;

/// One executed draw or dispatch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DrawPlace {
    /// Its submit's [number](pcreplay_formats::Submit::number).
    pub submit: u64,
    /// How many draws that submit executes before it, those in secondaries included.
    pub index: u64,
}

impl DrawPlace {
    /// The index that stands for the end of a submit.
    const END: u64 = u64::MAX;

    pub fn of(draw: &DrawStep<'_>) -> Self {
        Self { submit: draw.submit.number, index: draw.number - draw.submit.first_draw }
    }
}

impl Replay<'_> {
    /// Runs the trace to the end of `frames`, and says how many of those it drew. With no viewer, no picture
    /// is read back. A damaged trace runs as far as it is sound, and then fails.
    pub fn frames(&self, frames: Frames, mut viewer: Option<Viewer<'_>>) -> Result<u64> {
        let mut drawn = 0;
        self.prepare(Goal::Frames(frames))?.play(|player, step| {
            player.play(step)?;
            let Some(FinishedFrame { frame, image }) =
                step.finished_frame().filter(|end| frames.contains(end.frame))
            else {
                return Ok(ControlFlow::Continue(()));
            };
            drawn += 1;
            let Some(viewer) = &mut viewer else { return Ok(ControlFlow::Continue(())) };
            Ok(player.frame_picture(frame, image)?.map_or(ControlFlow::Continue(()), viewer))
        })?;
        Ok(drawn)
    }

    fn prepare(&self, goal: Goal) -> Result<Prepared<'_>> {
        let survey = Survey::of(self.reader, goal)?;
        let mut plans = HashMap::default();
        for (id, usage) in survey.devices.into_iter().filter(|device| device.1.submits) {
            let plan = Plan::new(self, id, usage, goal)?;
            plan.cautions.iter().for_each(|text| (self.caution)(text));
            plans.insert(id, plan);
        }
        Ok(Prepared { replay: self, goal, plans, damage: survey.damage })
    }
}

/// Reads and checks all that frame replay would, with no device. It fails if the trace is damaged, or names
/// something that can't be replayed.
pub fn verify(reader: &Reader) -> Result<()> {
    Survey::of(reader, Goal::Frames(Frames::ALL))?
        .damage
        .map_or(Ok(()), |damage| Err(Error::Damaged(damage.cause)))
}

struct Prepared<'a> {
    replay: &'a Replay<'a>,
    goal: Goal,
    plans: HashMap<DeviceId, Plan>,
    damage: Option<survey::Damage>,
}

impl Prepared<'_> {
    /// Hands each step to `play`, but for the writes that have to be played with care for an edit.
    fn play(
        &self,
        mut play: impl FnMut(&mut Player<'_>, &Step<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut results = results::Results::default();
        self.each_step(|player, step| {
            if results.take(self, player, step)? { Ok(ControlFlow::Continue(())) } else { play(player, step) }
        })
    }

    /// Hands each step that the survey found sound to `play`, with its device's player.
    fn each_step(
        &self,
        mut play: impl FnMut(&mut Player<'_>, &Step<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut players: HashMap<DeviceId, Player<'_>> = HashMap::default();
        let mut steps = 0;
        stream::read(self.replay.reader, self.goal, true, |device, step| {
            if let Some(damage) =
                self.damage.filter(|damage| damage.sound_steps == steps && !step.is_resource())
            {
                return Err(Error::Damaged(damage.cause));
            }
            steps += u64::from(!step.is_resource());
            match (&step, self.plans.get(&device)) {
                (Step::Record(Record::CreateDevice(_)), Some(plan)) => {
                    players.insert(device, Player::new(self.replay, plan)?);
                }
                (Step::Record(Record::DestroyDevice), _) => drop(players.remove(&device)),
                _ => {}
            }
            let Some(player) = players.get_mut(&device) else { return Ok(ControlFlow::Continue(())) };
            play(player, &step)
        })
    }
}
