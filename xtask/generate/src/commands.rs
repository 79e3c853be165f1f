//! Chooses the device commands that pcreplay knows, and writes each one's arguments, names and walk.

use crate::exceptions::{self, lists};
use crate::registry::{Member, Registry, child_text, children, field};
use crate::steps::Line;
use crate::walks::Walks;
use anyhow::{Result, ensure};

/// A command that the layer hooks, or that a full trace stores.
pub struct Command<'a> {
    /// Its core name, without `vk`.
    pub rust_name: &'a str,
    /// All of its names, the core one first.
    pub names: Vec<&'a str>,
    /// The first parameter is the device, queue or command buffer.
    pub parameters: Vec<Member<'a>>,
    pub line: Option<&'a Line<'a>>,
    pub stored: Option<Stored>,
}

/// How a full trace stores a command.
pub struct Stored {
    opcode: usize,
    need: usize,
    walk: String,
    pub is_after_call: bool,
}

/// A command keeps its opcode for good, so new ones are added at the end of `opcodes`.
pub fn choose<'a>(
    walks: &mut Walks<'a>,
    lines: &'a [Line<'a>],
    opcodes: &mut Vec<&'a str>,
) -> Result<Vec<Command<'a>>> {
    let (registry, mut commands) = (walks.registry, Vec::new());
    for &name in &registry.command_order {
        let parameters = registry.members(registry.commands[name]);
        let is_same = |other| registry.original(other) == name;
        let line = lines.iter().find(|line| is_same(line.command));
        let has_output = lists(exceptions::STORED_AFTER_CALL, name);
        let is_wanted = matches!(parameters[0].ty, "VkDevice" | "VkCommandBuffer")
            && parameters[1..].iter().all(|it| walks.can_store(it))
            && (has_output || !lists(exceptions::HARMLESS, name))
            && !lists(exceptions::NOT_ENCODED, name);
        let need = if is_wanted { walks.need(name) } else { None };
        let stored = need.and_then(|need| {
            let walk = walks.body(name, &parameters[1..])?;
            let opcode = opcodes.iter().position(|&known| is_same(known)).unwrap_or(opcodes.len());
            opcodes.extend((opcode == opcodes.len()).then_some(name));
            Some(Stored { opcode, need, is_after_call: has_output || walk.contains("w.created"), walk })
        });
        if stored.is_some() || line.is_some() {
            let aliases = registry.commands.keys().copied().filter(|&other| other != name && is_same(other));
            let names = [name].into_iter().chain(aliases).collect();
            commands.push(Command { rust_name: &name[2..], names, parameters, line, stored });
        }
    }
    for name in lines.iter().map(|line| line.command) {
        ensure!(registry.commands.contains_key(name), "the registry has no command {name}");
    }
    for name in opcodes.iter().filter(|name| !lists(exceptions::NOT_ENCODED, registry.original(name))) {
        let is_stored =
            commands.iter().any(|command| command.stored.is_some() && command.names.contains(name));
        ensure!(is_stored, "{name} has an opcode, and can no longer be stored");
    }
    Ok(commands)
}

pub fn generate<'a>(registry: &Registry<'a>, commands: &[Command<'a>]) -> String {
    let (mut text, mut stored, mut names) = <(String, String, String)>::default();
    for (index, command @ Command { rust_name, parameters, .. }) in commands.iter().enumerate() {
        let prototype = children(registry.commands[command.names[0]], "proto").next();
        let returned = match prototype.map(|prototype| child_text(prototype, "type")) {
            Some("void") => "()",
            Some("VkResult") => "vk::Result",
            _ => "u64",
        };
        let fields: String = parameters[1..].iter().map(|it| registry.declaration(it)).collect();
        let draw = command.line.and_then(Line::draw).map(|draw| {
            let factors: Vec<_> = draw.iter().skip(2).map(|factor| field(factor)).collect();
            let has_instances = parameters.iter().any(|it| it.name == "instanceCount");
            let instances = if has_instances { " instance_count" } else { "" };
            format!(
                ", draws {} [{}]{instances}",
                &command.line.map_or("vkCmd", |line| line.command)["vkCmd".len()..],
                factors.join(", ")
            )
        });
        text += &format!(
            "command!({rust_name} -> {returned}, {index}, {{\n{fields}}}{});\n",
            draw.unwrap_or_default()
        );
        names += &format!("    &[c\"{}\"],\n", command.names.join("\", c\""));
        let Some(Stored { opcode, need, walk, is_after_call }) = &command.stored else { continue };
        let when = match parameters[0].ty {
            "VkCommandBuffer" => "InRecording",
            _ if *is_after_call => "AfterCall",
            _ => "BeforeCall",
        };
        text += &format!("structure!({rust_name}, |s, w| {{\n{walk}}});\n");
        stored += &format!("    {opcode} => {rust_name}, {when}, {need};\n");
    }
    let names = format!(
        "/// Each command's names, the core one first.\npub static NAMES: [&[&CStr]; {}] = [\n{names}];",
        commands.len()
    );
    format!("{text}\npub(crate) mod stored {{\nuse super::*;\nstored! {{\n{stored}}}\n}}\n\n{names}\n")
}

/// The rows of the trace format's list of draws. `known` is the list as it stands, which may only grow at its end.
pub fn draw_calls(lines: &[Line<'_>], known: &str) -> Result<String> {
    let row = |line: &Line<'_>| {
        let (draw, name) = (line.draw()?, line.command.strip_prefix("vkCmd")?);
        Some(format!("    {name} {} \"{}\",\n", draw[0], draw.get(1).unwrap_or(&"")))
    };
    let rows: String = lines.iter().filter_map(row).collect();
    let mut known = known.lines().filter(|line| line.starts_with(' '));
    ensure!(
        rows.lines().all(|row| known.next().is_none_or(|old| old == row)) && known.next().is_none(),
        "a draw has moved or changed"
    );
    Ok(format!("draw_calls! {{\n{rows}}}\n"))
}
