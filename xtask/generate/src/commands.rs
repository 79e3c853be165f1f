//! Writes each device command's arguments, names and walk.

use crate::registry::{Member, Registry, child_text, children, field};
use crate::rules::{self, lists};
use crate::types::Types;
use anyhow::{Context, Result};

pub fn generate<'a>(types: &mut Types<'a>, opcodes: &mut Vec<&'a str>) -> Result<String> {
    let registry = types.registry;
    let (mut text, mut stored, mut all_names) = (String::new(), String::new(), Vec::new());
    for &name in &registry.command_order {
        let command = registry.commands[name];
        let parameters = registry.members(command);
        let is_by_hand = lists(rules::BY_HAND, name);
        let is_wanted =
            matches!(parameters[0].ty, "VkDevice" | "VkCommandBuffer") && !lists(rules::HARMLESS, name);
        let need = if is_wanted && !is_by_hand { types.need(name) } else { None };
        let walk = need.and_then(|_| types.body(name, &parameters[1..]));
        if !is_by_hand && walk.is_none() {
            continue;
        }
        let short = &name[2..];
        let returned = match child_text(children(command, "proto").next().context("no prototype")?, "type") {
            "void" => "()",
            "VkResult" => "vk::Result",
            _ => "u64",
        };
        let fields: String =
            parameters[1..].iter().map(|parameter| declaration(registry, parameter)).collect();
        text += &format!("command!({short} -> {returned}, {}, {{\n{fields}}});\n", all_names.len());
        all_names.push(format!("    &[{}],\n", names(registry, name)));
        let (Some(need), Some(walk)) = (need, walk) else { continue };
        if !opcodes.contains(&name) {
            opcodes.push(name);
        }
        let opcode = opcodes.iter().take_while(|&&known| known != name).count();
        let kind = match parameters[0].ty {
            "VkCommandBuffer" => "Recorded",
            _ if walk.contains("w.made") => "Makes",
            _ => "Acts",
        };
        text += &format!("structure!({short}, |s, w| {{\n{walk}}});\n");
        stored += &format!("    {opcode} => {short}, {kind}, {need};\n");
    }
    let names = format!("pub static NAMES: [&[&CStr]; {}] = [\n{}];", all_names.len(), all_names.concat());
    Ok(format!("{text}\nstored! {{\n{stored}}}\n\n{names}\n"))
}

fn declaration(registry: &Registry<'_>, parameter: &Member<'_>) -> String {
    let ty = registry.rust_type(parameter.ty);
    let ty = match &parameter.fixed {
        Some(length) => format!("*const [{ty}; {length}]"),
        None => (if parameter.is_const { "*const " } else { "*mut " }).repeat(parameter.pointers) + &ty,
    };
    format!("    {}: {ty},\n", field(parameter.name))
}

/// All of a command's names, the core one first.
fn names<'a>(registry: &Registry<'a>, name: &'a str) -> String {
    let is_promoted = registry.providers[name].iter().any(|by| lists(rules::PROMOTED_TO_1_4, by));
    let promoted = name.strip_suffix("KHR").or(name.strip_suffix("EXT")).filter(|_| is_promoted);
    let aliases =
        registry.commands.keys().copied().filter(|&other| other != name && registry.original(other) == name);
    let all = promoted.into_iter().chain([name]).chain(aliases);
    all.map(|name| format!("c{name:?}")).collect::<Vec<_>>().join(", ")
}
