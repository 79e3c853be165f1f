//! The differences between two traces, as text or as JSON.

use crate::output::{BAD, BOLD, DOUBTFUL, GOOD};
use pcreplay_analysis::{Change, Difference, DrawPlace, Group, count_of, describe_frame};
use pcreplay_formats::Stages;
use serde_json::{Value, json};
use std::io::{self, Write};

/// How many of an array's elements that differ are shown.
const SHOWN: usize = 4;

/// Something that differs, with its value in each trace.
#[derive(PartialEq)]
struct Entry {
    stages: Stages,
    name: String,
    values: [String; 2],
}

pub fn print(out: &mut impl Write, Group { first, sites, draws, frames, .. }: &Group) -> io::Result<()> {
    let place = |place: &DrawPlace| {
        let label = within(&place.label);
        let count = format!("{draws} draws in {}, from ", count_of(*frames, "frame"));
        let count = if *draws > 1 { &count } else { "" };
        format!("{count}frame {}, draw {} (command {}){label}", place.frame, place.draw, place.command)
    };
    let [Some(a), Some(b)] = &first.places else {
        let (style, side, other) = if first.places[0].is_some() { (BAD, 'A', 'B') } else { (GOOD, 'B', 'A') };
        let Some(only) = first.places.iter().flatten().next() else { return Ok(()) };
        writeln!(out, "{style}only in {side}{style:#}  {}", place(only))?;
        if first.is_frame_missing {
            return writeln!(
                out,
                "  {other} doesn't have {}\n",
                if *frames > 1 { "those frames" } else { "that frame" }
            );
        }
        let site = only.site.as_ref().map(|site| format!(", at {}", describe_frame(site.frame())));
        return writeln!(
            out,
            "  {}{}\n",
            only.pipeline.as_deref().unwrap_or("no pipeline object"),
            site.unwrap_or_default()
        );
    };
    writeln!(
        out,
        "{DOUBTFUL}changed{DOUBTFUL:#}    {}; in B, draw {} (command {}){}",
        place(a),
        b.draw,
        b.command,
        within(if a.label == b.label { "" } else { &b.label })
    )?;
    let mut entries = entries(&first.changes, [a, b]);
    if sites.iter().any(Option::is_some) {
        let is_pushed = first.changes.iter().any(|change| matches!(change, Change::Member { .. }));
        let values = sites
            .each_ref()
            .map(|site| site.as_ref().map_or("no known place".into(), |it| describe_frame(it.frame())));
        entries.push(Entry {
            stages: Stages::NONE,
            name: if is_pushed { "pushed at" } else { "drawn at" }.into(),
            values,
        });
    }
    for Entry { stages, name, values: [a, b] } in entries {
        let stages = if stages.is_empty() { String::new() } else { format!("{stages} ") };
        writeln!(out, "  {BOLD}{stages}{name}{BOLD:#}\n    A  {a}\n    B  {b}")?;
    }
    writeln!(out)
}

fn within(label: &str) -> String {
    if label.is_empty() { String::new() } else { format!(" in \"{label}\"") }
}

/// An array's elements make one entry, and so do stages that see the same.
fn entries(changes: &[Change], places: [&DrawPlace; 2]) -> Vec<Entry> {
    let array_of = |change: &Change| match change {
        Change::Member { stage, member, .. } => {
            Some((*stage, member.split(['[', ']']).step_by(2).collect::<String>()))
        }
        _ => None,
    };
    let mut all: Vec<Entry> = Vec::new();
    for run in changes.chunk_by(|a, b| array_of(a).is_some() && array_of(a) == array_of(b)) {
        let (stages, name, values) = match &run[0] {
            Change::Verdict(verdicts) => (Stages::NONE, "verdict".into(), verdicts.clone()),
            Change::Shader(stage) => {
                let owner = |it: &DrawPlace| {
                    format!("that of {}", it.pipeline.as_deref().unwrap_or("its shader objects"))
                };
                (stage.only(), "shader".into(), places.map(owner))
            }
            Change::Constant { stage, id, name, values } => {
                (stage.only(), format!("constant {name}, id {id}"), values.clone())
            }
            Change::Member { stage, offset, .. } => {
                let shown = run.iter().take(SHOWN).filter_map(|change| match change {
                    Change::Member { member, values, .. } => Some((&member[..], values)),
                    _ => None,
                });
                let (names, values): (Vec<_>, Vec<_>) = shown.unzip();
                let more = if run.len() > SHOWN {
                    format!(" and {} more", run.len() - SHOWN)
                } else {
                    String::new()
                };
                let side = |side: usize| {
                    Vec::from_iter(values.iter().map(|it| it[side].as_deref().unwrap_or("unset"))).join(", ")
                };
                (stage.only(), format!("{}{more}, offset {offset}", names.join(", ")), [0, 1].map(side))
            }
        };
        match all.iter_mut().find(|it| (&it.name, &it.values) == (&name, &values)) {
            Some(same) => same.stages = same.stages | stages,
            None => all.push(Entry { stages, name, values }),
        }
    }
    all
}

pub fn to_json(difference: &Difference) -> Value {
    let [a, b] = difference.places.each_ref().map(|place| {
        place.as_ref().map(|place| json!({"frame": place.frame, "draw": place.draw, "command": place.command, "label": place.label}))
    });
    let (mut verdict, mut members, mut constants, mut shaders) =
        (Value::Null, Vec::new(), Vec::new(), Vec::new());
    for change in &difference.changes {
        match change {
            Change::Verdict([a, b]) => verdict = json!({"a": a, "b": b}),
            Change::Shader(stage) => shaders.push(stage),
            Change::Constant { stage, id, name, values: [a, b] } => {
                constants.push(json!({"stage": stage, "id": id, "name": name, "a": a, "b": b}));
            }
            Change::Member { stage, member, offset, values: [a, b], .. } => {
                members.push(json!({"stage": stage, "member": member, "offset": offset, "a": a, "b": b}));
            }
        }
    }
    json!({"a": a, "b": b, "verdict": verdict, "members": members, "constants": constants, "shaders": shaders})
}

pub fn group_to_json(group: &Group) -> Value {
    let (mut first, [a, b]) =
        (to_json(&group.first), group.sites.each_ref().map(|site| site.as_ref().map(super::ci::site)));
    (first["draws"], first["frames"], first["sites"]) =
        (group.draws.into(), group.frames.into(), json!({"a": a, "b": b}));
    first
}
