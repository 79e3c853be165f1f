//! Opens and writes traces for the subcommands, and remarks on their state.

use crate::output::{remark, shown};
use anyhow::{Context, Result, bail, ensure};
use pcreplay_analysis::{Damage, Edit, Keep, Trace, rewrite};
use pcreplay_formats::Frames;
use std::collections::BTreeSet;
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

/// Writes a new trace whole or not at all, and never over `source`.
pub fn write(trace: &Trace, source: &Path, keep: Keep, edits: &[Edit], target: &Path) -> Result<()> {
    ensure!(
        !crate::linux::is_same_file(source, target),
        "{} is the trace being read; name another file",
        shown(target)
    );
    let written = crate::linux::replace_file(target, |file| Ok(rewrite(trace, keep, edits, file)?));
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
