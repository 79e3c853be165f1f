//! Reads `capture-layer/commands.txt`, whose first lines explain its form.

use anyhow::{Context, Result, ensure};

/// One line: a command, and what the layer does at it.
pub struct Line<'a> {
    pub command: &'a str,
    pub steps: Vec<Step<'a>>,
}

/// A part of a line, such as `before(light::pushes::push_constants)`.
pub struct Step<'a> {
    pub when: &'a str,
    pub arguments: Vec<&'a str>,
}

impl<'a> Line<'a> {
    /// The functions under `module` that run at `when`.
    pub fn functions(&self, when: &str, module: &str) -> Vec<&'a str> {
        let steps = self.steps.iter().filter(|step| step.when == when);
        steps.map(|step| step.arguments[0]).filter(|function| function.starts_with(module)).collect()
    }

    /// Whether its steps run even after recording has stopped.
    pub fn is_always_run(&self) -> bool {
        self.steps.iter().any(|step| step.when == "always")
    }

    /// The bind point, unit and factors of a draw.
    pub fn draw(&self) -> Option<&[&'a str]> {
        self.steps.iter().find(|step| step.when == "draw").map(|step| &step.arguments[..])
    }
}

pub fn parse(text: &str) -> Result<Vec<Line<'_>>> {
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines
        .map(|line| parse_line(line).with_context(|| format!("commands.txt has a bad line: {line}")))
        .collect()
}

fn parse_line(line: &str) -> Result<Line<'_>> {
    let (command, rest) = line.split_once(' ').context("it has no step")?;
    let mut steps = Vec::new();
    for step in rest.split_terminator(')') {
        let (when, arguments) = step.trim().split_once('(').context("a step lacks its brackets")?;
        let is_known = matches!(
            (when, arguments.split("::").next()),
            ("draw" | "always", _)
                | ("before" | "after" | "finally", Some("light" | "full"))
                | ("instead", Some("full"))
        );
        ensure!(is_known, "the layer has no step like {when}({arguments})");
        steps.push(Step { when, arguments: arguments.split(',').map(str::trim).collect() });
    }
    Ok(Line { command, steps })
}
