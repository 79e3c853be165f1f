//! Files that are old, cut, damaged, foreign, compressed or hostile.

use crate::common::Driver::Lavapipe;
use crate::common::{Finish, Sandbox, repository, scene};
use crate::support::{PRELUDE, scene_of};
use serde_json::json;

const READERS: [&str; 6] = ["check", "info", "dump", "replay", "diff trace.bin", "trim -o out.bin"];

#[test]
fn a_trace_of_format_1_says_what_it_always_has() {
    let sandbox = Sandbox::new(Lavapipe);
    let golden = |name: &str| std::fs::read(repository("tests/fixtures/golden").join(name)).unwrap();
    sandbox.write("old.bin", golden("format-1.bin"));
    assert_eq!(
        sandbox.run("dump old.bin").expect(0).stdout,
        String::from_utf8(golden("format-1.jsonl")).unwrap()
    );
    let info = sandbox.info("old.bin");
    assert_eq!([&info["format_version"], &info["complete"]], [&json!(1), &json!(true)]);
    sandbox.run("old.bin").expect(1).prints("every word as pushed");
}

#[test]
fn traces_of_formats_2_and_3_say_what_they_always_have() {
    let (sandbox, golden) = (Sandbox::new(Lavapipe), |name: &str| {
        std::fs::read(repository("tests/fixtures/golden").join(name)).unwrap()
    });
    let essence = |findings: &[_]| {
        ["rule", "count", "first_command", "sites"].map(|field| crate::common::column(findings, field))
    };
    for version in [2, 3] {
        sandbox.write("old.bin", golden(&format!("format-{version}.bin")));
        let wanted: serde_json::Value =
            serde_json::from_slice(&golden(&format!("format-{version}.json"))).unwrap();
        assert_eq!(
            essence(&sandbox.findings("old.bin", 0)),
            essence(crate::common::items(&wanted["findings"]))
        );
    }
}

/// It is of `tests/fixtures/scenes/heaps/two-kinds.scene` and then `null/mappings.scene`, with compressed SPIR-V.
#[test]
fn a_trace_of_format_2_with_push_data_says_what_it_always_has() {
    let golden = |name: &str| repository("tests/fixtures/golden").join(name);
    let ran = Sandbox::new(Lavapipe)
        .pcreplay("dump --draws --members")
        .arg(golden("push-data.bin"))
        .finish()
        .expect(0);
    assert_eq!(ran.stdout, std::fs::read_to_string(golden("push-data.jsonl")).unwrap());
}

#[test]
fn what_is_no_trace_gets_a_message_of_its_own() {
    let sandbox = Sandbox::captured(&scene_of([1]));
    let mut newer = sandbox.read("trace.bin");
    newer[8] = 99;
    std::fs::create_dir(sandbox.path("folder.bin")).unwrap();
    sandbox.write("empty.bin", "");
    sandbox.write("cut.bin", "PCREPLAY");
    sandbox.write("a.gfxr", b"GFXR\0\0\0\0\0\0\0\0\x01\0\0\0");
    sandbox.write("a.rdc", b"RDOC\0\0\0\0\x02\x01\0\0");
    sandbox.write("newer.bin", newer);
    for (file, message) in [
        ("missing.bin", "No such file"),
        ("folder.bin", "it is a folder"),
        ("empty.bin", "the file is empty"),
        ("cut.bin", "ends inside its header"),
        ("a.gfxr", "a gfxreconstruct capture"),
        ("a.rdc", "a RenderDoc capture"),
        ("newer.bin", "format version 99, from a newer pcreplay"),
        ("test.scene", "not a pcreplay trace"),
    ] {
        for reader in READERS {
            let ran = sandbox.run(&format!("{reader} {file}")).expect(2).remarks(file).remarks(message);
            assert_eq!(ran.stdout, "");
        }
    }
}

#[test]
fn a_compressed_or_piped_trace_just_opens() {
    let sandbox = Sandbox::captured(&scene_of(1..=3));
    sandbox
        .shell("gzip -k trace.bin && zstd -q trace.bin && cp trace.bin.zst misnamed.bin")
        .finish()
        .expect(0);
    for file in ["trace.bin.gz", "trace.bin.zst", "misnamed.bin"] {
        assert_eq!(sandbox.info(file), sandbox.info("trace.bin"));
        sandbox.run(file).expect(0).prints("every word as pushed (3 words)");
    }
    sandbox.shell(r#"cat trace.bin.gz | "$pcreplay" check /dev/stdin"#).finish().expect(0).prints("3 valid");
}

#[test]
#[ignore = "needs --all-drivers"]
fn an_archive_that_unpacks_without_end_is_refused() {
    let sandbox = Sandbox::captured(&scene_of([1]));
    // It takes a gigabyte of room for a moment, so it runs with the slower tests.
    let script = "zstd -q trace.bin && head -c 64M /dev/zero | zstd -q > zeros.zst
                  for i in $(seq 100); do cat zeros.zst; done >> trace.bin.zst";
    sandbox.shell(script).finish().expect(0);
    sandbox
        .shell(r#"ulimit -d 65536; "$pcreplay" check trace.bin.zst"#)
        .finish()
        .expect(2)
        .remarks("bytes when unpacked");
}

#[test]
fn a_cut_trace_gets_a_remark_and_its_normal_status() {
    let sandbox = Sandbox::captured(&scene_of(1..=9));
    let whole = sandbox.read("trace.bin");
    let last_submit = whole.windows(4).rposition(|kind| kind == b"SUBM").unwrap();
    sandbox.write("cut.bin", &whole[..last_submit - 200]);
    let lines = sandbox
        .run("dump --draws cut.bin")
        .expect(0)
        .remarks("cut.bin is incomplete: it ends at byte")
        .lines();
    assert!((5..9).contains(&lines.len()) && sandbox.draws("trace.bin").starts_with(&lines));
    assert_eq!(sandbox.info("cut.bin")["complete"], false);
}

#[test]
fn a_flipped_bit_is_located_and_the_rest_is_shown() {
    let sandbox = Sandbox::captured(&scene_of(1..=3));
    let mut bytes = sandbox.read("trace.bin");
    let second_block = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"CMDS")).nth(1).unwrap();
    bytes[second_block + 20] ^= 4;
    sandbox.write("bad.bin", bytes);
    for reader in READERS {
        sandbox
            .run(&format!("{reader} bad.bin"))
            .expect(2)
            .remarks(&format!("damaged at byte {second_block}"));
    }
    let whole = sandbox.draws("trace.bin");
    assert_eq!(sandbox.run("dump --draws bad.bin").lines(), [whole[0].clone(), whole[2].clone()]);
    assert!(!sandbox.path("out.bin").exists());
}

#[test]
fn names_and_labels_cannot_steer_the_terminal() {
    const EVIL: &str = "\x1b]0;owned\x07\x1b[2J\u{9b}1A\r\x08\x7f\u{202e}*/<&\"";
    let sandbox = Sandbox::captured(&format!(
        "enable\n{PRELUDE}name l {EVIL}x\nname c {EVIL}x\nlabel {EVIL}x +queue\nlabel {EVIL}x\nbind c\ndispatch\nend-label"
    ));
    sandbox.capture("other.bin", &scene_of([1]));
    let reports = [
        "check",
        "check --format json",
        "check --format sarif",
        "check --format junit",
        "dump",
        "dump --format c",
        "replay",
        "replay --json",
        "diff other.bin",
        "diff --json other.bin",
    ];
    for report in reports {
        // With colour forced, nothing strips escapes on their way out.
        let ran = sandbox
            .pcreplay(&format!("{report} trace.bin"))
            .env("CLICOLOR_FORCE", "1")
            .finish()
            .prints("owned");
        let text = ran.stdout + &ran.stderr;
        let is_style = |rest: &str| {
            rest.strip_prefix('[').is_some_and(|rest| {
                rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').starts_with('m')
            })
        };
        assert!(text.split('\x1b').skip(1).all(is_style), "{report}: {text:?}");
        assert!(!text.contains(['\x07', '\u{9b}', '\r', '\x08', '\x7f', '\u{202e}']), "{report}: {text:?}");
    }
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let sandbox = Sandbox::captured(&scene::text("overlapping-layouts"));
    sandbox.capture("other.bin", &scene_of([1]));
    for (arguments, status) in [
        ("dump", 0),
        ("dump --format c", 0),
        ("info", 0),
        ("check", 1),
        ("replay", 1),
        ("replay --json", 1),
        ("diff other.bin", 1),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = sandbox.pcreplay(&format!("{arguments} trace.bin")).stdout(writer).finish();
        assert_eq!((arguments, ran.status, &*ran.stderr), (arguments, status, ""));
    }
}
