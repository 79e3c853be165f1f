//! What a new user meets: installing the layer, `doctor`, help, and the walkthrough.

use crate::common::Driver::Lavapipe;
use crate::common::{Finish, Sandbox, items, repository};
use crate::support::start_until_waiting;
use serde_json::Value;
use std::io::Write;

const MANIFEST: &str = "data/vulkan/implicit_layer.d/pcreplay.json";
const LIBRARY: &str = "data/vulkan/implicit_layer.d/libpcreplay_layer.so";

#[test]
fn install_and_uninstall_can_each_be_run_twice() {
    let sandbox = Sandbox::new(Lavapipe);
    for _ in 0..2 {
        sandbox.run("layer install").expect(0);
        sandbox.run("layer status").expect(0).prints("up to date").prints(MANIFEST);
    }
    let manifest: Value = serde_json::from_slice(&sandbox.read(MANIFEST)).unwrap();
    let variables: Vec<_> =
        items(&manifest["layer"]["features"]["settings"]).iter().map(|one| &one["env"]).collect();
    assert_eq!(
        variables,
        [
            "PCREPLAY_FILE",
            "PCREPLAY_FRAMES",
            "PCREPLAY_LAST",
            "PCREPLAY_TRACK_WRITES",
            "PCREPLAY_FULL",
            "PCREPLAY_SITES",
            "PCREPLAY_ALLOW_IDENTIFIERS"
        ]
    );
    sandbox.run("layer uninstall").expect(0).prints("Uninstalled");
    sandbox.run("layer uninstall").expect(0).prints("not installed");
    assert!(!sandbox.path(MANIFEST).exists() && !sandbox.path(LIBRARY).exists());

    let mut in_home = sandbox.pcreplay("layer install");
    in_home.env("XDG_DATA_HOME", "relative").env("HOME", sandbox.path("home")).finish().expect(0);
    assert!(sandbox.path("home/.local/share/vulkan/implicit_layer.d/pcreplay.json").exists());
}

#[test]
fn an_older_layer_is_replaced_under_a_running_game() {
    let sandbox = Sandbox::new(Lavapipe);
    let frame = "bind draws\npush one vert 0 1\ndraw\nsubmit";
    let mut game = sandbox.installed(&format!(
        "layout one vert 0 4\ngraphics draws one vert 0 4\n{frame}\nprocess wait\n{frame}"
    ));
    let current = sandbox.read(LIBRARY);
    sandbox.write(LIBRARY, [&current[..], b"older"].concat());
    sandbox.run("layer status").expect(0).prints("another build");
    sandbox.run("doctor").expect(1).prints("fix: pcreplay layer install");

    let (mut game, _) = start_until_waiting(&mut game);
    sandbox.run("layer install").expect(0);
    assert!(sandbox.read(LIBRARY) == current);
    writeln!(game.stdin.as_ref().unwrap()).unwrap();
    assert!(game.wait().unwrap().success());
    assert_eq!(sandbox.info("trace.bin")["draws"], 2);
}

#[test]
fn doctor_makes_a_capture_and_gives_the_fix_for_what_fails() {
    let sandbox = Sandbox::new(Lavapipe);
    sandbox.run("layer install").expect(0);
    sandbox
        .run("doctor")
        .expect(0)
        .prints("-byte bank")
        .prints("PCREPLAY=1 recorded 13 draws")
        .prints("All is well");
    sandbox
        .pcreplay("doctor")
        .env("VK_ICD_FILENAMES", "/none")
        .finish()
        .expect(1)
        .prints("mesa-vulkan-drivers");
    sandbox
        .pcreplay("doctor")
        .env("VK_LOADER_LAYERS_DISABLE", "~implicit~")
        .finish()
        .expect(1)
        .prints("fix: unset VK_LOADER");
}

#[test]
fn help_has_examples_and_a_slip_gets_a_suggestion() {
    let sandbox = Sandbox::new(Lavapipe);
    for command in
        ["", "capture", "replay", "inspect", "check", "dump", "info", "diff", "trim", "explain", "layer"]
    {
        sandbox.run(&format!("{command} --help")).expect(0).prints("Examples:\n  pcreplay");
    }
    sandbox.run("insepct trace.bin").expect(2).remarks("'inspect'");
    sandbox.run("gone.bin").expect(2).remarks("can't read gone.bin");
    for shell in ["bash", "zsh", "fish"] {
        sandbox.run(&format!("completions {shell}")).expect(0).prints("screenshots");
    }
    sandbox.run("manual").expect(0).prints(".SH CAPTURE");
}

#[test]
fn colour_follows_the_terminal_and_no_color() {
    let sandbox = Sandbox::new(Lavapipe);
    assert!(!sandbox.run("demo --light -o trace.bin").expect(0).stdout.contains('\x1b'));
    for no_color in ["", "1"] {
        let mut command = sandbox.pcreplay("check trace.bin");
        let mut terminal =
            pcreplay_test_terminal::Terminal::start(command.env("NO_COLOR", no_color), (80, 24)).unwrap();
        assert_eq!(terminal.finish().unwrap().code(), Some(1));
        assert_eq!(terminal.printed.contains(&0x1b), no_color.is_empty());
    }
}

#[test]
fn explain_prints_each_rule_from_the_rules_page() {
    let (sandbox, page) =
        (Sandbox::new(Lavapipe), std::fs::read_to_string(repository("docs/rules.md")).unwrap());
    for rule in pcreplay_analysis::Rule::all() {
        let text = sandbox.run(&format!("explain {rule}")).expect(0).prints(rule.name()).stdout;
        let longest = text.lines().map(str::trim).max_by_key(|line| line.len()).unwrap();
        assert!(page.replace('`', "").contains(&longest.replace('`', "")), "{rule}: {longest}");
    }
    sandbox.run("explain unsett").expect(2).remarks("unset");
}

#[test]
fn the_manuals_commands_on_the_demo_run_as_written() {
    let (sandbox, mut printed, mut count) = (Sandbox::new(Lavapipe), String::new(), 0);
    let pages = ["walkthrough", "replay", "diff-and-trim", "wrong-values"];
    let pages = pages.map(|name| std::fs::read_to_string(repository(&format!("docs/{name}.md"))).unwrap());
    let commands =
        pages.iter().flat_map(|page| page.lines()).filter_map(|line| line.strip_prefix("pcreplay "));
    for arguments in commands.filter(|arguments| !arguments.starts_with("inspect")) {
        let ran = sandbox.run(arguments);
        assert!(ran.status < 2, "{arguments}: {ran:?}");
        (printed, count) = (printed + &ran.stdout, count + 1);
    }
    assert!(count > 10);
    let printed = printed.replace(repository("").to_str().unwrap(), "");
    for page in [&pages[0], &pages[3]] {
        let shown = page.split("```text\n").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
        assert!(printed.contains(shown), "the manual shows\n{shown}\nand the commands print:\n{printed}");
    }
}
