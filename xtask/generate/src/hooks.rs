//! Writes the layer's table of hooks, which has a row for each name of each command.

use crate::commands::Command;
use crate::exceptions::{self, lists};

pub fn generate(commands: &[Command<'_>]) -> String {
    let names = commands.iter().flat_map(|command| command.names.iter().map(move |name| (name, command)));
    let row = |(index, (name, command)): (usize, (&&str, &Command<'_>))| {
        format!("    {index} c\"{name}\" {} {}\n", command.rust_name, steps(command))
    };
    format!("hooks! {{\n{}}}\n", names.enumerate().map(row).collect::<String>())
}

fn steps(command: &Command<'_>) -> String {
    let functions = |when, module| command.line.map(|line| line.functions(when, module)).unwrap_or_default();
    let [mut light_before, light_after, light_finally] =
        ["before", "after", "finally"].map(|when| functions(when, "light"));
    let [mut full_before, mut full_after, mut store] =
        ["before", "after", "instead"].map(|when| functions(when, "full"));
    if light_before.is_empty() && command.line.is_some_and(|line| line.draw().is_some()) {
        light_before.push("light::commands::draw");
    }
    let is_recorded = command.parameters[0].ty == "VkCommandBuffer";
    let generic = format!(
        "full::store_{}::<commands::{}>",
        if is_recorded { "command" } else { "call" },
        command.rust_name
    );
    if store.is_empty() && command.stored.is_some() {
        store.push(&generic);
    }
    // Objects have their ids from the time their creation is stored until their destruction is.
    let mut full_finally = functions("finally", "full");
    if command.stored.as_ref().is_some_and(|stored| stored.is_after_call) && !light_finally.is_empty() {
        full_finally.extend(store);
    } else if command.stored.as_ref().is_some_and(|stored| stored.is_after_call) {
        full_after.splice(..0, store);
    } else {
        full_before.extend(store);
    }
    let has_light = light_before.len() + light_after.len() + light_finally.len() > 0;
    let has_full = full_before.len() + full_finally.len() + full_after.len() > 0
        || lists(exceptions::FOLLOWED_BY_LIGHT, command.names[0]);
    let list = |functions: Vec<&str>| format!("[{}]", functions.join(", "));
    let steps = if is_recorded {
        format!("command_buffer {{ {} {} }}", list(light_before), list(full_before))
    } else {
        let lists =
            [full_before, light_before, light_finally, full_finally, light_after, full_after].map(list);
        let always = command.line.is_some_and(|line| line.is_always_run());
        format!("device {{ {} call {} always: {always} }}", lists[..2].join(" "), lists[2..].join(" "))
    };
    format!("light: {has_light}, full: {has_full}, {steps}")
}
