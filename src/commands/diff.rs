//! `pcreplay diff`

use super::TextOrJson;
use crate::output::{self, GOOD, Status};
use crate::reports::{self, json};
use crate::traces;
use anyhow::Result;
use pcreplay_analysis::{Groups, count_of, diff};
use serde_json::Value;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pcreplay diff good.bin bad.bin\n  pcreplay diff --tolerance 0.001 --format json a.bin b.bin"
)]
pub struct Args {
    /// The first trace
    a: PathBuf,
    /// The second trace
    b: PathBuf,
    /// Floats this close count as equal
    #[arg(long, default_value = "0", value_parser = tolerance)]
    tolerance: f64,
    /// How to print the differences
    #[arg(long, default_value = "text", default_value_if("json", "true", "json"))]
    format: TextOrJson,
    /// Short for --format json
    #[arg(long)]
    json: bool,
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&number: &f64| number >= 0.0)
        .ok_or("expected a number that isn't negative, such as 0.001")
}

pub fn run(args: &Args) -> Result<Status> {
    let (a, b) = (traces::open(&args.a)?, traces::open(&args.b)?);
    let (mut out, is_json) = (output::text(), args.format == TextOrJson::Json);
    // Changed, only in A, only in B.
    let (mut counts, mut groups) = ([0_u64; 3], Groups::default());
    // The document is streamed, since there may be a difference for each draw.
    out.write_all(if is_json { b"{\"differences\":[\n" } else { b"" })?;
    let compared = diff::<anyhow::Error>([&a, &b], args.tolerance, |difference| {
        let separator = if counts == [0; 3] { "" } else { "," };
        counts[difference.places.iter().rposition(Option::is_none).map_or(0, |missing| 2 - missing)] += 1;
        groups.add(&difference);
        if is_json {
            write!(out, "{separator}")?;
            json::print(&mut out, &reports::diff::to_json(&difference))?;
        }
        Ok(())
    });
    // What was found before any damage is printed too.
    let groups = groups.finish();
    let printed =
        groups.iter().filter(|_| !is_json).try_for_each(|group| reports::diff::print(&mut out, group));
    output::ignore_closed_pipe(printed)?;
    let (is_equal, [changed, only_a, only_b]) = (counts == [0; 3], counts);
    let paired = match compared {
        Err(error) if output::is_closed_pipe(&error) => return Ok(Status::FOUND),
        other => other?,
    };
    let ending = match (is_json, is_equal) {
        (true, _) => writeln!(
            out,
            r#"],"groups":{},"equal":{is_equal},"paired":{paired},"changed":{changed},"only_a":{only_a},"only_b":{only_b}}}"#,
            json::text(&groups.iter().map(reports::diff::group_to_json).collect::<Value>())
        ),
        (_, true) => writeln!(out, "{GOOD}The traces are equal{GOOD:#}: {}.", count_of(paired, "draw")),
        _ => writeln!(
            out,
            "{} in both, of which {changed} changed; {only_a} only in A, {only_b} only in B.",
            count_of(paired, "draw")
        ),
    };
    output::ignore_closed_pipe(ending.and_then(|()| out.flush()))?;
    Ok(Status::found_if(!is_equal))
}
