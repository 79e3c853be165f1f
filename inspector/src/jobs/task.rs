//! Threads and child processes, which end when their result is no longer wanted.

use super::protocol::REPLAY_COMMAND;
use super::renderer::{Renderer, Replayer};
use crate::Options;
use anyhow::{Context, Result, anyhow, ensure};
use pcreplay_analysis::printable;
use std::io::{Read, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Starts tasks, and on drop waits for them, so that no child process outlives the inspector.
pub struct Workers {
    options: Options,
    wake: Arc<dyn Fn() + Send + Sync>,
    threads: Vec<JoinHandle<()>>,
    renderer: Arc<Mutex<Option<Renderer>>>,
}

impl Workers {
    /// `wake` is called whenever a task has a result.
    pub fn new(options: Options, wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self { options, wake: Arc::new(wake), threads: Vec::new(), renderer: Arc::default() }
    }

    pub fn pcreplay(&self, subcommand: &str) -> Command {
        pcreplay(&self.options, subcommand)
    }

    pub fn replayer(&self) -> Replayer {
        let options = self.options.clone();
        Replayer::new(Arc::clone(&self.renderer), move || pcreplay(&options, REPLAY_COMMAND))
    }
}

/// `pcreplay SUBCOMMAND`, on the user's device.
fn pcreplay(options: &Options, subcommand: &str) -> Command {
    let mut command = Command::new(&options.pcreplay);
    command.arg(subcommand).args(options.device.iter().map(|device| format!("--device={device}")));
    command
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

/// At most one piece of work at a time.
pub struct Task<T>(Option<(mpsc::Receiver<Result<T>>, Cancel)>);

impl<T> Default for Task<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Send + 'static> Task<T> {
    /// Starts `work`, and gives up what was running.
    pub fn start(workers: &mut Workers, work: impl FnOnce(&Cancel) -> Result<T> + Send + 'static) -> Self {
        let (sender, receiver) = mpsc::channel();
        let (cancel, wake) = (Cancel::default(), Arc::clone(&workers.wake));
        let task = Self(Some((receiver, cancel.clone())));
        workers.threads.retain(|thread| !thread.is_finished());
        workers.threads.push(thread::spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(|| work(&cancel)));
            if sender
                .send(result.unwrap_or_else(|_| Err(anyhow!("a bug in pcreplay stopped this work"))))
                .is_ok()
            {
                wake();
            }
        }));
        task
    }

    pub fn is_running(&self) -> bool {
        self.0.is_some()
    }

    /// Its result, once. An error is safe to print.
    pub fn take(&mut self) -> Option<Result<T, String>> {
        let result = self.0.as_ref()?.0.try_recv().ok()?;
        self.0 = None;
        Some(result.map_err(|error| printable(&format!("{error:#}"))))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        if let Some((_, cancel)) = &self.0 {
            cancel.0.store(true, Ordering::Relaxed);
        }
    }
}

/// The result for the last thing that was asked for. An earlier one stays until that is there.
pub struct Latest<K, T> {
    pub result: Option<Result<T, String>>,
    pub asked: Option<K>,
    task: Task<T>,
}

impl<K, T> Default for Latest<K, T> {
    fn default() -> Self {
        Self { result: None, asked: None, task: Task::default() }
    }
}

impl<K: PartialEq, T: Send + 'static> Latest<K, T> {
    /// Calls `start` unless this is what was last asked for.
    pub fn want(&mut self, key: K, start: impl FnOnce() -> Task<T>) {
        if self.asked.as_ref() != Some(&key) {
            (self.asked, self.task) = (Some(key), start());
        }
    }

    /// Returns whether a new result has come.
    pub fn collect(&mut self) -> bool {
        self.task.take().map(|result| self.result = Some(result)).is_some()
    }

    pub fn is_running(&self) -> bool {
        self.task.is_running()
    }

    /// The result, unless it is an earlier one or an error.
    pub fn found(&self) -> Option<&T> {
        self.result.as_ref().filter(|_| !self.is_running())?.as_ref().ok()
    }
}

#[derive(Clone, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Waits a little before a process starts. While a key is held, each step would start one only to end it.
    pub fn settle(&self) -> Result<()> {
        thread::sleep(Duration::from_millis(40));
        ensure!(!self.is_set(), "cancelled");
        Ok(())
    }

    /// Runs `pcreplay`, and returns its standard output. Findings are no failure.
    pub fn run(&self, mut command: Command) -> Result<String> {
        self.settle()?;
        // Files and not pipes, which would fill up while this thread waits.
        let [mut output, mut errors] = [tempfile::tempfile()?, tempfile::tempfile()?];
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?);
        let mut child = command.spawn().context("can't start pcreplay")?;
        let status = loop {
            if self.is_set() {
                child.kill()?;
            }
            match child.try_wait()? {
                Some(status) => break status,
                None => thread::sleep(Duration::from_millis(4)),
            }
        };
        match status.code() {
            Some(0 | 1) => text_of(&mut output),
            _ => Err(failure_of(status, &mut errors)),
        }
    }
}

/// Why a child process failed, given the file that has its standard error.
pub fn failure_of(status: ExitStatus, errors: &mut std::fs::File) -> anyhow::Error {
    if status.code().is_none() {
        return anyhow!("the replay crashed ({status}), most likely inside the driver");
    }
    let errors = text_of(errors).unwrap_or_default();
    let cause = errors.rsplit_once("error: ").map_or(&errors[..], |parts| parts.1);
    anyhow!("{}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn text_of(file: &mut std::fs::File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
