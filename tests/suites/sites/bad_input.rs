//! Paths, names and debug information are not trusted.

use crate::common::{Finish, column};
use crate::{glow, workshop};

#[test]
fn damaged_debug_information_costs_no_verdict() {
    let sandbox = workshop();
    sandbox.build("gcc", "-g -O2 hosts.c");
    sandbox.run("layer install").expect(0);
    sandbox.command("./game").env("PCREPLAY", "1").finish().expect(0);
    sandbox.run("capture --no-sites -o bare.bin -- ./game").expect(0);
    sandbox.script("objcopy --dump-section .debug_info=info game copy");
    let (game, info) = (sandbox.read("game"), sandbox.read("info"));
    let start = game.windows(64).position(|bytes| bytes == &info[..64]).unwrap();
    let unset =
        |trace| sandbox.draws(trace).iter().map(|draw| draw["rules"][0] == "unset").collect::<Vec<_>>();
    let (wanted, mut state) = (unset("bare.bin"), 1_u64);
    for round in 0..16 {
        let mut damaged = game.clone();
        for _ in 0..1 << (round % 8) {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            damaged[start + (state >> 33) as usize % (game.len() - start)] = (state >> 24) as u8;
        }
        sandbox.write("game", damaged);
        sandbox.found("trace.bin");
        assert_eq!(unset("trace.bin"), wanted, "round {round}");
    }
}

#[test]
fn only_regular_files_are_read() {
    let sandbox = glow();
    sandbox.run("layer install").expect(0);
    sandbox.command("./game").env("PCREPLAY", "1").env("PCREPLAY_FILE", "raw.bin").finish().expect(0);
    for make in ["mkfifo", "ln -s /dev/zero", "truncate -s 1T"] {
        sandbox.script(&format!("rm glow.c game; {make} glow.c; {make} game"));
        sandbox.run("check trace.bin").expect(0).prints("glow.c:7, in draw_glow\n   | called from");
        sandbox.run("check raw.bin").expect(0).prints("1 valid");
    }
}

#[test]
fn names_and_lines_stay_text() {
    let sandbox = workshop();
    let source = String::from_utf8(sandbox.read("glow.c")).unwrap().replace("// =>", "// \x1b[2J");
    sandbox.write("\x1b[31m<&$(touch owned).c", source);
    sandbox.build("gcc", "-g *owned*.c");
    let text = sandbox.pcreplay("capture --check -- ./game").finish().expect(0).stdout;
    assert!(text.contains(r"\u{1b}[31m<&$(touch owned).c:7") && text.contains(r"// \u{1b}[2J"), "{text}");
    let junit = sandbox.run("check --format junit trace.bin").stdout;
    assert!(roxmltree::Document::parse(&junit).is_ok() && !junit.contains('\x1b'));
    assert_eq!(column(&sandbox.found("trace.bin"), "rule")[0], "host-layout");
    assert!(!sandbox.path("owned").exists());
}
