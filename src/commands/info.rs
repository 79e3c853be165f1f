//! `pcreplay info`

use super::TextOrJson;
use crate::output::{self, BOLD, Status, vulkan_version};
use crate::reports::{ci, findings, json};
use crate::traces;
use anyhow::Result;
use indicatif::HumanBytes;
use pcreplay_analysis::{Summary, Trace, Verdict, count_of, printable};
use pcreplay_calls::vk::current_name;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pcreplay info trace.bin\n  pcreplay info --format json trace.bin | jq .verdicts"
)]
pub struct Args {
    /// The trace
    trace: PathBuf,
    /// How to print it
    #[arg(long, default_value = "text")]
    format: TextOrJson,
    #[command(flatten)]
    types: crate::traces::HostTypeArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let trace = args.types.open(&args.trace)?;
    let summary = Summary::of(&trace)?;
    let is_damaged = traces::report_damage(&args.trace, summary.damage().chain(trace.damage_in_assets()?));
    let (mut out, is_complete) = (output::text(), trace.is_finished() && !is_damaged);
    match args.format {
        TextOrJson::Json => json::print(&mut out, &to_json(&trace, &summary, is_complete))?,
        TextOrJson::Text => print(&mut out, &trace, &summary, is_complete)?,
    }
    out.flush()?;
    Ok(if is_damaged { Status::FAILED } else { Status::FINE })
}

fn to_json(trace: &Trace, summary: &Summary, is_complete: bool) -> Value {
    let (reader, frames, count) = (trace.reader(), trace.frames(), |verdict| summary.verdicts().get(verdict));
    let [layouts, pipelines, shader_objects, shaders] = trace.catalog().census();
    json!({
        "format_version": reader.format_version(), "complete": is_complete, "full": reader.is_full(),
        "frames": frames.map_or(0, |frames| frames.count()), "submits": trace.submits(),
        "pushes": trace.totals().pushes, "draws": trace.totals().draws,
        "verdicts": {
            "valid": count(Verdict::Valid), "warning": count(Verdict::Warning),
            "invalid": count(Verdict::Invalid), "unknown": count(Verdict::Unknown),
        },
        "host_types": ci::host_types(&summary.host_types(trace.catalog())),
        "first_frame": frames.map(|frames| frames.first), "last_frame": frames.map(|frames| frames.last),
        "commands": trace.commands(), "bytes": reader.length(),
        "layouts": layouts, "pipelines": pipelines, "shader_objects": shader_objects, "shaders": shaders,
        "devices": trace.catalog().devices().into_iter().map(json::device).collect::<Value>(), "unreplayable": trace.unreplayable().map(current_name).collect::<Value>(),
    })
}

fn print(out: &mut impl Write, trace: &Trace, summary: &Summary, is_complete: bool) -> io::Result<()> {
    let mut row = |name: &str, text: String| writeln!(out, "{BOLD}{name:12}{BOLD:#} {text}");
    let reader = trace.reader();
    let (kind, state) = (
        if reader.is_full() { "full" } else { "light" },
        if is_complete { "complete" } else { "incomplete" },
    );
    let (size, version) = (HumanBytes(reader.length()), reader.format_version());
    row("trace", format!("{kind}, {state}, {size}, format version {version}"))?;
    for device in trace.catalog().devices() {
        let engine = if device.engine.is_empty() { String::new() } else { format!(", on {}", device.engine) };
        row("application", printable(&format!("{}{engine}", device.application)))?;
        let (version, maintenance4) =
            (vulkan_version(device.api_version), if device.maintenance4 { "on" } else { "off" });
        let bank = device.max_push_constants_size;
        let name = printable(&device.name);
        let data = device.max_push_data_size.map(|size| format!(", {size} bytes of push data"));
        let data = data.unwrap_or_default();
        row(
            "device",
            format!("{name}, Vulkan {version}, {bank}-byte bank{data}, maintenance4 {maintenance4}"),
        )?;
    }
    row("frames", trace.frames().map_or("0".into(), |frames| format!("{} ({frames})", frames.count())))?;
    let counts =
        [(trace.submits(), "submit"), (trace.totals().pushes, "push"), (trace.commands(), "command")];
    row("executed", counts.map(|(count, noun)| count_of(count, noun)).join(", "))?;
    let objects = trace.catalog().census().into_iter().zip(["layout", "pipeline", "shader object", "shader"]);
    row("objects", objects.map(|(count, noun)| count_of(count as u64, noun)).collect::<Vec<_>>().join(", "))?;
    row("verdicts", findings::verdicts(summary))?;
    let host_types = summary.host_types(trace.catalog());
    if !host_types.is_empty() {
        row("host types", host_types.to_string())?;
    }
    trace.unreplayable().try_for_each(|name| row("unreplayable", current_name(name)))
}
