//! The buffers that a draw uses, before and after it, as text or as JSON Lines.

use super::json;
use super::members::number;
use crate::output::{BOLD, DOUBTFUL};
use pcreplay_analysis::{DrawBuffers, Part, PartKind, Path, ReadBuffer, Route, ScalarKind, UsedBuffer};
use serde_json::{Value, json};
use std::io::{self, Write};

/// How many of an array's elements JSON gives, and text from each place of interest.
const LISTED: usize = 64;
const SHOWN: u64 = 8;

/// What the addresses that are listed of a buffer lead to, but for null ones.
pub fn targets(read: &ReadBuffer, all: &DrawBuffers) -> Vec<UsedBuffer> {
    fn find(part: Part<'_>, bytes: &[u8], path: &mut Path, found: &mut Vec<Path>) {
        if part.kind() == PartKind::Address {
            found.extend(part.bits(bytes).filter(|&address| address != 0).map(|_| path.clone()));
        } else if part.holds(|scalar| scalar.kind == ScalarKind::Pointer) {
            for (place, child) in (0..).zip(listed(part)) {
                path.push(place);
                find(child, bytes, path, found);
                path.pop();
            }
        }
    }
    let mut found = Vec::new();
    read.root().inspect(|&(root, contents)| find(root, &contents.before, &mut Path::new(), &mut found));
    found.iter().filter_map(|path| all.follow(read, path)).collect()
}

fn listed(part: Part<'_>) -> impl Iterator<Item = Part<'_>> {
    part.children().take(if part.kind() == PartKind::Array { LISTED } else { usize::MAX })
}

pub fn print(
    out: &mut impl Write,
    command: u64,
    all: &DrawBuffers,
    buffers: &[ReadBuffer],
    cautions: &[String],
    is_json: bool,
) -> io::Result<()> {
    if is_json {
        return buffers.iter().try_for_each(|read| json::print(out, &to_json(read, command, cautions)));
    }
    if buffers.is_empty() {
        return writeln!(
            out,
            "The shaders of command {command} use no uniform buffer, storage buffer or address."
        );
    }
    writeln!(out, "The buffers of command {command}. What it changed is marked *, as before -> after.")?;
    for read in buffers {
        let name = &read.buffer.name;
        let gap = if name.is_empty() { "" } else { "  " };
        writeln!(out, "\n{BOLD}{name}{BOLD:#}{gap}{}", read.buffer.describe_route())?;
        read.remark().iter().try_for_each(|text| writeln!(out, "  {DOUBTFUL}{text}{DOUBTFUL:#}"))?;
        if let Some((root, _)) = read.root() {
            Printer { out, read, all }.members(root, 1)?;
        }
    }
    Ok(())
}

fn to_json(read: &ReadBuffer, command: u64, cautions: &[String]) -> Value {
    let buffer = &read.buffer;
    let mut line = json!({"name": Some(&buffer.name).filter(|name| !name.is_empty())});
    match &buffer.route {
        &Route::Binding { set, binding, element } => {
            (line["set"], line["binding"]) = (set.into(), binding.into());
            element.inspect(|&element| line["element"] = element.into());
        }
        Route::Address { through, address, target } => {
            (line["through"], line["address"], line["target"]) =
                (json!(through), json!(address), json!(target));
        }
        Route::Unknown => {}
    }
    let members = read.root().into_iter().flat_map(|(root, contents)| {
        (0..).zip(root.children()).map(move |(place, part)| {
            let (before, after) = (value(part, &contents.before), value(part, contents.after()));
            let (name, offset) = (root.name_of(&[place]), part.offset);
            let mut member = json!({"name": name, "type": part.type_name(), "offset": offset, "before": before, "after": after});
            read.original.as_ref().inspect(|original| member["original"] = value(part, original));
            if part.kind() == PartKind::Array {
                let (changed, first) = part.differing_children(contents.versions());
                (member["length"], member["changed"], member["first_change"]) = (json!(part.count()), json!(changed), json!(first));
            }
            member
        })
    });
    (line["members"], line["command"], line["stages"]) =
        (members.collect(), command.into(), json!(Vec::from_iter(buffer.stages.iter())));
    read.remark().inspect(|text| line["reason"] = json!(text));
    (!cautions.is_empty()).then(|| line["cautions"] = cautions.into());
    line
}

fn value(part: Part<'_>, bytes: &[u8]) -> Value {
    match part.kind() {
        PartKind::Number | PartKind::Address => {
            part.scalar().zip(part.bits(bytes)).map_or(Value::Null, |(scalar, bits)| number(scalar, bits))
        }
        PartKind::Struct => {
            (0..).zip(part.children()).map(|(place, it)| (part.name_of(&[place]), value(it, bytes))).collect()
        }
        _ => listed(part).map(|it| value(it, bytes)).collect(),
    }
}

struct Printer<'a, W> {
    out: &'a mut W,
    read: &'a ReadBuffer,
    all: &'a DrawBuffers,
}

impl<W: Write> Printer<'_, W> {
    fn members(&mut self, whole: Part<'_>, depth: usize) -> io::Result<()> {
        (0..).zip(whole.children()).try_for_each(|(place, part)| {
            self.part(&format!("{} {}", part.type_name(), whole.name_of(&[place])), part, depth)
        })
    }

    fn part(&mut self, name: &str, part: Part<'_>, depth: usize) -> io::Result<()> {
        let Some((_, contents)) = self.read.root() else { return Ok(()) };
        let (is_changed, indent) = (part.differs(contents.versions()), 2 * depth - 2);
        write!(self.out, "{} {:indent$}{name}", if is_changed { '*' } else { ' ' }, "")?;
        match part.kind() {
            PartKind::Struct => return writeln!(self.out).and_then(|()| self.members(part, depth + 1)),
            PartKind::Array => return self.elements(part, depth + 1),
            _ => {}
        }
        let text = |bytes: &[u8]| self.all.text(part, bytes);
        write!(self.out, "  {}", text(&contents.before))?;
        if is_changed {
            write!(self.out, " -> {BOLD}{}{BOLD:#}", text(contents.after()))?;
        }
        if let Some([_, original]) = self.read.against_original().filter(|&versions| part.differs(versions)) {
            write!(self.out, "  {DOUBTFUL}(without the edit: {}){DOUBTFUL:#}", text(original))?;
        }
        writeln!(self.out)
    }

    /// Prints a few from the start, from the first change, from the first that an edit changed, and from the first NaN.
    fn elements(&mut self, array: Part<'_>, depth: usize) -> io::Result<()> {
        let summary = self.read.summary(array);
        writeln!(self.out, "  {summary}")?;
        let starts = [Some(0), summary.first_change, summary.first_edited, summary.first_not_finite]
            .into_iter()
            .flatten();
        let shown = starts.flat_map(|start| start..array.count().min(start + SHOWN));
        let mut next = 0;
        for place in shown.collect::<std::collections::BTreeSet<u64>>().into_iter().chain([array.count()]) {
            if place > next {
                writeln!(self.out, "{:indent$}... {} more", "", place - next, indent = 2 * depth)?;
            }
            array.child(place).map_or(Ok(()), |element| self.part(&format!("[{place}]"), element, depth))?;
            next = place + 1;
        }
        Ok(())
    }
}
