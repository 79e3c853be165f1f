//! `pcreplay diff`

use super::TextOrJson;
use crate::output::{self, BAD, BOLD, DOUBTFUL, GOOD, Status};
use crate::reports::json;
use crate::traces;
use anyhow::Result;
use pcreplay_analysis::{Change, Difference, DrawPlace, count_of, diff};
use serde_json::{Value, json};
use std::io::{self, Write};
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
    let mut counts = [0_u64; 3];
    // The document is streamed, since there may be a difference for each draw.
    out.write_all(if is_json { b"{\"differences\":[\n" } else { b"" })?;
    let compared = diff::<anyhow::Error>([&a, &b], args.tolerance, |difference| {
        let separator = if counts == [0; 3] { "" } else { "," };
        counts[difference.places.iter().rposition(Option::is_none).map_or(0, |missing| 2 - missing)] += 1;
        if is_json {
            write!(out, "{separator}")?;
            return Ok(json::print(&mut out, &to_json(&difference))?);
        }
        Ok(print(&mut out, &difference)?)
    });
    let (is_equal, [changed, only_a, only_b]) = (counts == [0; 3], counts);
    let paired = match compared {
        Err(error) if output::is_closed_pipe(&error) => return Ok(Status::FOUND),
        other => other?,
    };
    let ending = match (is_json, is_equal) {
        (true, _) => writeln!(
            out,
            r#"],"equal":{is_equal},"paired":{paired},"changed":{changed},"only_a":{only_a},"only_b":{only_b}}}"#
        ),
        (_, true) => writeln!(out, "{GOOD}The traces are equal{GOOD:#}: {}.", count_of(paired, "draw")),
        _ => writeln!(
            out,
            "\n{} in both, of which {changed} changed; {only_a} only in A, {only_b} only in B.",
            count_of(paired, "draw")
        ),
    };
    output::ignore_closed_pipe(ending.and_then(|()| out.flush()))?;
    Ok(Status::found_if(!is_equal))
}

fn print(out: &mut impl Write, difference: &Difference) -> io::Result<()> {
    let place = |place: &DrawPlace| {
        let label = if place.label.is_empty() { String::new() } else { format!(" in \"{}\"", place.label) };
        format!("frame {}, draw {} (command {}){label}", place.frame, place.draw, place.command)
    };
    match &difference.places {
        [Some(a), Some(b)] => writeln!(
            out,
            "{DOUBTFUL}changed{DOUBTFUL:#}    {}; in B, draw {} (command {})",
            place(a),
            b.draw,
            b.command
        )?,
        [Some(a), None] => writeln!(out, "{BAD}only in A{BAD:#}  {}", place(a))?,
        [None, b] => b.iter().try_for_each(|b| writeln!(out, "{GOOD}only in B{GOOD:#}  {}", place(b)))?,
    }
    for change in &difference.changes {
        let (name, [a, b]) = match change {
            Change::Verdict(verdicts) => ("verdict".into(), verdicts.each_ref().map(String::as_str)),
            Change::Constant { stage, id, name, values } => {
                (format!("{stage} constant {name}, id {id}"), values.each_ref().map(String::as_str))
            }
            Change::Member { stage, member, offset, values } => (
                format!("{stage} {member}, offset {offset}"),
                values.each_ref().map(|value| value.as_deref().unwrap_or("unset")),
            ),
        };
        writeln!(out, "  {BOLD}{name}{BOLD:#}\n    A  {a}\n    B  {b}")?;
    }
    Ok(())
}

fn to_json(difference: &Difference) -> Value {
    let [a, b] = difference.places.each_ref().map(|place| {
        place.as_ref().map(|place| json!({"frame": place.frame, "draw": place.draw, "command": place.command, "label": place.label}))
    });
    let (mut verdict, mut members, mut constants) = (Value::Null, Vec::new(), Vec::new());
    for change in &difference.changes {
        match change {
            Change::Verdict([a, b]) => verdict = json!({"a": a, "b": b}),
            Change::Constant { stage, id, name, values: [a, b] } => {
                constants.push(json!({"stage": stage, "id": id, "name": name, "a": a, "b": b}));
            }
            Change::Member { stage, member, offset, values: [a, b] } => {
                members.push(json!({"stage": stage, "member": member, "offset": offset, "a": a, "b": b}));
            }
        }
    }
    json!({"a": a, "b": b, "verdict": verdict, "members": members, "constants": constants})
}
