//! No command that runs the bound shaders is missed.

use crate::common::{Driver, Finish, Sandbox, column, repository};
use pcreplay_formats::DrawCall;
use serde_json::Value;
use std::collections::BTreeSet;
use std::process::Command;

fn registry() -> String {
    std::fs::read_to_string(Command::new(repository("scripts/registry")).finish().expect(0).stdout.trim())
        .unwrap()
}

/// Each such command's name, and the name that it is an alias of or its own again.
fn draw_commands() -> Vec<(String, String)> {
    let text = registry();
    let document = roxmltree::Document::parse(&text).unwrap();
    let commands = document.descendants().find(|node| node.has_tag_name("commands")).unwrap();
    let names = commands.children().filter_map(|command| {
        let name = command
            .attribute("name")
            .or_else(|| command.descendants().find(|node| node.has_tag_name("name"))?.text())?;
        Some((name, command.attribute("alias").unwrap_or(name)))
    });
    let verbs = ["Draw", "Dispatch", "TraceRays", "SubpassShading", "ExecuteGenerated"];
    let draws = names.filter(|names| verbs.iter().any(|verb| names.0.starts_with(&format!("vkCmd{verb}"))));
    // This one runs a data graph, which has no shaders.
    draws
        .filter(|names| names.0 != "vkCmdDispatchDataGraphARM")
        .map(|(name, own)| (name.into(), own.into()))
        .collect()
}

#[test]
#[ignore = "needs --all-drivers"]
fn every_draw_command_of_the_registry_is_captured_and_judged() {
    let (sandbox, commands) = (Sandbox::new(Driver::Null), draw_commands());
    let known: BTreeSet<&str> = DrawCall::ALL.iter().map(|call| call.name()).collect();
    assert_eq!(commands.iter().map(|names| &*names.1).collect::<BTreeSet<_>>(), known);

    let calls: String = commands.iter().map(|names| format!("call {}\n", names.0)).collect();
    let scene = format!(
        "layout l all 0 4\ngraphics g l vert 0 4\ncompute c l comp 0 4\nrays r l rgen 0 4\nbind g\nbind c\nbind r
         {calls}push l all 0 1\n{calls}"
    );
    sandbox.capture_scene("", &scene).envs(sandbox.faulty(Driver::Null, "anything")).finish().expect(0);
    let draws = sandbox.draws("trace.bin");
    assert_eq!(
        column(&draws, "call"),
        commands.iter().chain(&commands).map(|names| &*names.1).collect::<Value>()
    );
    for (unset, set) in draws.iter().zip(&draws[commands.len()..]) {
        let expected = match unset["call"].as_str().unwrap() {
            // The scene binds nothing for these, and has no layout of generated commands.
            "vkCmdSubpassShadingHUAWEI" => ["invalid", "invalid"],
            name if name.contains("Graph") || name.contains("Generated") => ["unknown", "unknown"],
            _ => ["invalid", "valid"],
        };
        assert_eq!([&unset["verdict"], &set["verdict"]], expected, "{}", unset["call"]);
    }
}
