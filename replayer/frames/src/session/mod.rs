//! Looks at single draws: the picture after one, the draws that wrote a pixel of it, and the buffers that it uses.
//!
//! Each answer takes one or more runs of a batch, each as far as some draw. The player can't be called for those, since the
//! trace's reader calls it. So it has the caller's thread, and the questions come from a second one.

mod pixel;
mod runs;

pub use pixel::{PixelHistory, PixelWrite, Subject};

use crate::play::command_buffers::{Stop, Wipe};
use crate::play::{Player, readback};
use crate::{DrawPlace, Error, Picture, Replay, Result, picture};
use pcreplay_analysis::{BufferRequest, FoundBuffer};
use pcreplay_formats::Reader;
use runs::Run;
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};

/// A replay that waits for questions. They are answered fastest in the order of their draws.
pub struct Session<'a> {
    runs: mpsc::Sender<Run>,
    cautions: &'a Mutex<Vec<String>>,
    edited: Option<Reader>,
    last_submit: u64,
}

fn lock(cautions: &Mutex<Vec<String>>) -> MutexGuard<'_, Vec<String>> {
    cautions.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Replay<'_> {
    /// Answers what `ask` asks. Where a question fails with [`Error::Ended`], this fails with the cause.
    pub fn session<T: Send>(&self, ask: impl FnOnce(&mut Session<'_>) -> T + Send) -> Result<T> {
        let ((sender, receiver), cautions) = (mpsc::channel(), Mutex::default());
        let caution = |text: &str| {
            if !lock(&cautions).iter().any(|it| it == text) {
                lock(&cautions).push(text.to_owned());
                (self.caution)(text);
            }
        };
        std::thread::scope(|scope| {
            let mut session = Session { runs: sender, cautions: &cautions, edited: None, last_submit: 0 };
            let asker = scope.spawn(move || ask(&mut session));
            runs::serve(&Replay { caution: &caution, ..*self }, receiver)?;
            Ok(asker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

impl Session<'_> {
    /// From now on, pushes and constants come from this copy of the trace.
    pub fn switch_to(&mut self, edited: Reader) {
        self.edited = Some(edited);
    }

    /// Says how far the questions are likely to go. Replay starts anew for one past that.
    pub fn expect_until(&mut self, submit: u64) {
        self.last_submit = submit;
    }

    /// Why the answers so far may not be the program's.
    pub fn cautions(&self) -> Vec<String> {
        lock(self.cautions).clone()
    }

    /// Runs the batch of a draw as far as that, and gives what `read` then finds.
    fn run<T: Send + 'static>(
        &mut self,
        draw: DrawPlace,
        stop: Stop,
        is_followed: bool,
        read: impl FnOnce(&mut Player<'_>, Stop) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = mpsc::channel();
        let read = Box::new(move |player: &mut Player<'_>, stop| match read(player, stop) {
            found @ (Ok(_) | Err(Error::NoPicture(_) | Error::Outside { .. })) => Ok(_ = sender.send(found)),
            Err(error) => Err(error),
        });
        let (last_submit, edited) = (self.last_submit.max(draw.submit), self.edited.take());
        self.runs
            .send(Run { draw, stop, read, is_followed, last_submit, edited })
            .map_err(|_| Error::Ended)?;
        receiver.recv().map_err(|_| Error::Ended)?
    }

    /// The colour target after a draw. With `mark`, the pixels that the draw wrote are tinted.
    pub fn picture(&mut self, draw: DrawPlace, mark: bool, is_followed: bool) -> Result<Picture> {
        let read = |player: &mut Player<'_>, stop: Stop| {
            Ok((readback::picture(player, player.targets.last()?)?, stop.wiped))
        };
        let (mut picture, _) = self.run(draw, Stop::default(), mark || is_followed, read)?;
        if mark {
            // With the target wiped just before the draw, whatever else it then holds is the draw's.
            let stop = Stop::wiping(Wipe { surface: None, colour: picture::WIPE });
            let (alone, wiped) = self.run(draw, stop, is_followed, read)?;
            wiped.inspect(|&wiped| picture.mark(&alone, wiped));
        }
        Ok(picture)
    }

    /// Some buffers just before a draw, and after it if it `may_store`.
    pub fn buffers(
        &mut self,
        draw: DrawPlace,
        requests: &[BufferRequest],
        may_store: bool,
    ) -> Result<Vec<FoundBuffer>> {
        let mut read = |stop: Stop| {
            let stop = stop.locating(requests.to_vec());
            self.run(draw, stop, true, |player, stop| {
                player.descriptor_memory.check_stores(&player.device, &player.memory);
                stop.located
                    .into_iter()
                    .map(|place| readback::buffer(player, place))
                    .collect::<Result<Vec<_>>>()
            })
        };
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        let mut all = read(Stop::default().before_the_draw())?;
        if may_store {
            for (found, after) in all.iter_mut().zip(read(Stop::default())?) {
                if let (Ok(found), Ok(after)) = (found, after) {
                    found.changed = Some(after.before).filter(|after| *after != found.before);
                }
            }
        }
        Ok(all)
    }
}
