//! How a finding's places are shown to people and to programs.

use crate::common::{Finish, column, items, repository};
use crate::{glow, workshop};
use pcreplay_test_terminal::Terminal;
use serde_json::json;

#[test]
fn the_readme_shows_a_real_finding() {
    let sandbox = workshop();
    sandbox.script("sed -i 's| // =>.*||' glow.c");
    sandbox.build("gcc", "-g glow.c");
    let printed =
        sandbox.pcreplay("capture --check -- ./game").env("COLUMNS", "100").finish().expect(0).stdout;
    assert!(std::fs::read_to_string(repository("README.md")).unwrap().contains(&printed), "{printed}");
}

#[test]
fn text_fits_the_terminal() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g hosts.c");
    sandbox.run("capture -- ./game").expect(0);
    let mut terminal = Terminal::start(
        sandbox.pcreplay("check trace.bin").env_remove("COLUMNS").env("NO_COLOR", "1"),
        (60, 400),
    )
    .unwrap();
    terminal.finish().unwrap();
    let printed = String::from_utf8_lossy(&terminal.printed).into_owned();
    assert_eq!(printed.lines().map(|line| line.trim_end().chars().count()).max(), Some(60), "{printed}");
}

#[test]
fn a_packed_matrix_is_one_finding_whose_advice_mends_the_struct() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g hosts.c");
    sandbox.run("capture --frames 1 -- ./game").expect(0);
    let findings = sandbox.findings("trace.bin", 1);
    assert_eq!(column(&findings, "rules"), json!([["host-layout", "unset"]]));
    assert_eq!(column(&findings, "vuid"), json!(["VUID-vkCmdDispatch-None-08601"]));
    assert!(findings[0]["message"].as_str().unwrap().ends_with("to 16 bytes."));
    sandbox.run("check trace.bin").expect(1).prints("error[host-layout]").prints("1 finding;");
    sandbox.run("check --allow unset trace.bin").expect(0).prints("warning[host-layout]");
}

#[test]
fn sarif_and_junit_name_the_line_and_keep_their_names_when_it_moves() {
    let sandbox = workshop();
    let reports = [7, 8].map(|line| {
        sandbox.script("mkdir -p .git src build; cp glow.c harness.h src");
        sandbox.build("gcc", "-g src/glow.c");
        sandbox.run("capture -- ./game").expect(0);
        let sarif = sandbox.pcreplay("check --format sarif ../trace.bin").current_dir(sandbox.path("build")).finish().json();
        let result = sarif["runs"][0]["results"][0].clone();
        assert_eq!(result["locations"][0]["physicalLocation"], json!({ "artifactLocation": { "uri": "src/glow.c" }, "region": { "startLine": line } }));
        assert!(items(&result["relatedLocations"]).iter().any(|it| it["message"]["text"] == "the declaration"));
        assert!(items(&sarif["runs"][0]["tool"]["driver"]["rules"]).iter().all(|rule| rule["fullDescription"]["text"].as_str().unwrap().len() > 40));
        let junit = sandbox.run("check --format junit trace.bin").stdout;
        let names: Vec<_> = roxmltree::Document::parse(&junit).unwrap().descendants().filter_map(|it| it.attribute("name").map(String::from)).collect();
        sandbox.script("sed -i -e '1i // A new first line.' -e 's/start();/start(); layout_from(0, 0, 0); submit();/' glow.c");
        (result["partialFingerprints"].as_object().unwrap().clone(), names)
    });
    assert_eq!(reports[0], reports[1]);
    assert!(reports[0].1.contains(
        &"host-layout: `struct Glow` doesn't match the compute shader's block, in draw_glow (glow.c)".into()
    ));
}

#[test]
fn the_inspector_shows_the_source_and_the_hosts_types_and_opens_an_editor() {
    let sandbox = glow();
    sandbox.write("editor", "#!/bin/sh\necho editing; read typed; echo \"$* $typed\" > opened");
    sandbox.script("chmod +x editor");
    let mut terminal = Terminal::start(
        sandbox.pcreplay("inspect trace.bin").env("EDITOR", "./editor 'an option'"),
        (80, 24),
    )
    .unwrap();
    terminal.settle().unwrap();
    terminal.press("gnm").unwrap();
    assert!(terminal.text().contains("host: float fade"), "{}", terminal.text());
    terminal.press("m\rC").unwrap();
    assert!(
        terminal.text().contains("> glow.c:7, in draw_glow") && terminal.text().contains("draw_glow();"),
        "{}",
        terminal.text()
    );
    terminal.send("o").unwrap();
    terminal.until(|it| it.text().contains("editing")).unwrap();
    terminal.send("a key\r").unwrap();
    terminal.until(|it| it.text().contains("Source")).unwrap();
    assert_eq!(
        sandbox.read("opened"),
        format!("an option +7 {} a key\n", sandbox.path("glow.c").display()).as_bytes()
    );
}

/// The requirements are those of "SARIF support for code scanning" in GitHub's documentation.
#[test]
fn sarif_has_the_fingerprint_that_github_reads_and_links_each_related_place() {
    let sandbox = workshop();
    sandbox.script("mkdir .git real; mv glow.c 'real/[a](b).c'; ln -s real link; cp harness.h real");
    sandbox.build("gcc", "-g 'link/[a](b).c'");
    sandbox.run("capture -- ./game").expect(0);
    let sarif = sandbox.run("check --format sarif trace.bin").json();
    let result = &sarif["runs"][0]["results"][0];
    assert!(result["partialFingerprints"]["primaryLocationLineHash"].as_str().unwrap().ends_with(":1"));
    assert_eq!(
        result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"],
        "real/%5Ba%5D%28b%29.c"
    );
    let message = result["message"]["text"].as_str().unwrap();
    let related = items(&result["relatedLocations"]);
    assert!(
        related.len() >= 3 && related.iter().all(|it| message.contains(&format!("]({})", it["id"]))),
        "{message}"
    );
    assert!(message.contains(r"\[a\](b).c") && !message.contains(" [a]"), "{message}");
    for rule in items(&sarif["runs"][0]["tool"]["driver"]["rules"]) {
        for text in [&rule["shortDescription"]["text"], &rule["fullDescription"]["text"]] {
            assert!((1..=1024).contains(&text.as_str().unwrap().chars().count()));
        }
    }
}

#[test]
fn a_member_inside_a_hosts_array_names_its_byte_there() {
    let sandbox = workshop();
    let program = r#"#include "harness.h"
        int main(void) {
            static const unsigned char zeroes[128];
            start();
            vkCmdPushConstants(commands, layout, COMP, 0, sizeof zeroes, zeroes);
            run("float first, second;", "pc.first + pc.second");
        }"#;
    sandbox.write("fill.c", program);
    sandbox.build("gcc", "-g fill.c");
    sandbox.run("capture -- ./game").expect(0);
    let mut terminal =
        pcreplay_test_terminal::Terminal::start(&sandbox.pcreplay("inspect trace.bin"), (160, 48)).unwrap();
    terminal.settle().and_then(|()| terminal.press("]")).unwrap();
    assert!(terminal.text().contains("host: byte 4 of unsigned char[128] zeroes"), "{}", terminal.text());
}
