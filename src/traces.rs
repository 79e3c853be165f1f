//! Opens and writes traces for the subcommands, and remarks on their state.

use crate::output::{remark, shown};
use anyhow::{Context, Result, bail, ensure};
use pcreplay_analysis::{Damage, Edit, HostType, Keep, ShaderSource, Trace, rewrite};
use pcreplay_formats::os::try_lock;
use pcreplay_formats::{Frames, may_be_replaced};
use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::ops::Range;
use std::path::Path;

/// Opens a trace, and says so if it ends early.
pub fn open(path: &Path) -> Result<Trace> {
    let trace = Trace::open(path).with_context(|| format!("can't read {}", shown(path)))?;
    if !trace.is_finished() {
        let place = match trace.frames() {
            Some(frames) => {
                format!("in frame {}, after command {}", frames.last, trace.commands().saturating_sub(1))
            }
            None => "before its first frame".into(),
        };
        remark(format_args!(
            "{} is incomplete: it ends at byte {}, {place}. The program was killed or still runs, or the file was cut.",
            shown(path),
            trace.reader().length()
        ));
    }
    Ok(trace)
}

/// The types that the user names.
#[derive(clap::Args, Default)]
pub struct HostTypeArgs {
    /// Compare what is pushed to a block, or to a pipeline by its name or number, with this struct, or with an array of this number type; may be repeated
    #[arg(long = "host-type", value_name = "BLOCK-OR-PIPELINE=TYPE")]
    pub host_types: Vec<HostType>,
}

impl HostTypeArgs {
    /// Opens a trace that is judged with them.
    pub fn open(&self, path: &Path) -> Result<Trace> {
        let trace = open(path)?;
        for given in &self.host_types {
            given.check(trace.catalog()).map_err(|cause| anyhow::anyhow!("--host-type: {cause}"))?;
        }
        Ok(trace.with_host_types(&self.host_types))
    }
}

/// Says where a trace is damaged, and returns whether it is.
pub fn report_damage(path: &Path, damage: impl Iterator<Item = Damage>) -> bool {
    let places: BTreeSet<Damage> = damage.collect();
    for place in &places {
        remark(format_args!("{} is {place}; what depends on it is left out", shown(path)));
    }
    !places.is_empty()
}

/// The commands of `frames`, or all. It fails if the trace has none of those frames.
pub fn commands_of(trace: &Trace, frames: Option<Frames>) -> Result<Range<u64>> {
    let Some(frames) = frames else { return Ok(0..trace.commands()) };
    match trace.frames() {
        Some(held) if held.first <= frames.last && frames.first <= held.last => {
            Ok(trace.start_of_frame(frames.first)?..trace.start_of_frame(frames.last.saturating_add(1))?)
        }
        Some(held) => bail!("the trace has frames {held}, and none of {frames}"),
        None => bail!("the trace has no frames"),
    }
}

/// Fails unless a trace that is made from `source` can go to `target` with nothing lost but an earlier trace.
pub fn check_target(source: &Path, target: &Path) -> Result<()> {
    let name = shown(target);
    ensure!(!crate::os::is_same_file(source, target), "{name} is the trace being read; name another file");
    ensure!(
        may_be_replaced(target),
        "{name} is not a trace, and would be overwritten; name another file, or remove it"
    );
    let is_locked = |file: File| matches!(try_lock(&file, true), Err(TryLockError::WouldBlock));
    ensure!(
        !(target.is_file() && File::open(target).is_ok_and(is_locked)),
        "a capture is using {name}; name another file"
    );
    Ok(())
}

/// Writes a new trace whole or not at all.
pub fn write(trace: &Trace, keep: Keep, source: ShaderSource, edits: &[Edit], target: &Path) -> Result<()> {
    let written = crate::os::replace_file(target, |file| Ok(rewrite(trace, keep, source, edits, file)?));
    written.with_context(|| format!("can't write {}", shown(target)))
}

/// The edits that `--set COMMAND:MEMBER=VALUE` and `--fix COMMAND` ask for.
pub fn edits(trace: &Trace, sets: &[String], fixes: &[u64]) -> Result<Vec<Edit>> {
    let mut edits = Vec::new();
    for set in sets {
        let parts = set
            .split_once(':')
            .and_then(|(command, rest)| Some((command.trim().parse().ok()?, rest.split_once('=')?)));
        let (command, (member, value)) = parts
            .with_context(|| format!("--set {set:?} is not COMMAND:MEMBER=VALUE, such as 42:opacity=0.5"))?;
        edits.extend(
            Edit::set(trace, command, member.trim(), value)
                .with_context(|| format!("can't --set {set:?}"))?,
        );
    }
    for &command in fixes {
        edits.push(Edit::fix(trace, command).with_context(|| format!("can't --fix {command}"))?);
    }
    Ok(edits)
}
