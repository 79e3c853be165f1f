//! A trace holds no more than its author expects.

use crate::common::{Driver, Finish, Sandbox, column};
use crate::{glow, workshop};
use pcreplay_formats::{ChunkKind, Found, Reader};

/// The trace's SPIR-V modules, and then its calls and resources, unpacked.
fn unpacked(sandbox: &Sandbox, trace: &str) -> [Vec<Vec<u8>>; 2] {
    let (mut reader, mut offset) = (Reader::open(sandbox.path(trace)).unwrap(), Reader::FIRST_CHUNK);
    let [mut modules, mut calls] = [Vec::new(), Vec::new()];
    while let Found::Chunk(header) = reader.find(offset).unwrap() {
        let payload = reader.payload(&header).unwrap();
        match header.kind {
            ChunkKind::CODE => modules.push(reader.code(&header).unwrap().1.into()),
            ChunkKind::CALLS | ChunkKind::RESOURCE => calls.push(
                zstd::decode_all(&payload[12..])
                    .or_else(|_| lz4_flex::decompress_size_prepended(&payload[8..]))
                    .unwrap(),
            ),
            _ => {}
        }
        offset = header.end();
    }
    [modules, calls]
}

fn holds(sandbox: &Sandbox, trace: &str, text: &str) -> bool {
    unpacked(sandbox, trace).concat().iter().any(|bytes| String::from_utf8_lossy(bytes).contains(text))
}

#[test]
fn a_full_trace_holds_no_mapped_byte_that_the_program_never_wrote() {
    let sandbox = workshop();
    sandbox.build("gcc", "freed_secret.c");
    sandbox.command("./game").finish().expect(0).prints("the driver reused it");
    sandbox.run("capture --full -- ./game").expect(0);
    assert!(holds(&sandbox, "trace.bin", "vertices") && !holds(&sandbox, "trace.bin", "hunter22"));
}

#[test]
fn trim_drops_a_shaders_source_unless_asked_and_keeps_its_names_and_lines() {
    for (option, seed) in [("-g", 0), ("-gVS", 77)] {
        let sandbox = workshop();
        sandbox.script(&format!(
            "sed -i 's/-V -g /-V {option} /; s/hash = bit;/hash = bit + {seed};/' harness.c"
        ));
        sandbox.build("gcc", "-g glow.c");
        sandbox.run("capture --full -- ./game").expect(0);
        sandbox.run("trim trace.bin --keep-source -o kept.bin").expect(0);
        assert!(holds(&sandbox, "kept.bin", "length(pc.tint)"));
        for part in ["--draw 0", "--light", "--frames 1"] {
            sandbox.run(&format!("trim trace.bin {part} -o cut.bin")).expect(0);
            assert!(!holds(&sandbox, "cut.bin", "length(pc.tint)"), "{option} {part}");
            for field in ["message", "sites"] {
                assert_eq!(
                    column(&sandbox.found("cut.bin"), field),
                    column(&sandbox.found("trace.bin"), field)
                );
            }
            sandbox.run("diff trace.bin cut.bin").expect(0);
        }
        sandbox.write("cut.spv", &unpacked(&sandbox, "cut.bin")[0][0]);
        sandbox.script("spirv-val cut.spv");
        sandbox.run("cut.bin").expect(0).prints("Drew 1 frame");
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn trim_drops_the_source_of_a_module_that_is_given_inline_too() {
    let mut sandbox = glow();
    sandbox.switch_to(Driver::Lavapipe14);
    sandbox.script(
        r"sed -i '/OK(vkCreateShaderModule(/d; s/.module = module/.pNext = \&last_shader/' harness.c",
    );
    sandbox.build("gcc", "-g glow.c");
    sandbox.run("capture --full -- ./game").expect(0);
    assert!(
        unpacked(&sandbox, "trace.bin")[1]
            .iter()
            .any(|calls| String::from_utf8_lossy(calls).contains("length(pc.tint)"))
    );
    sandbox.run("trim trace.bin -o cut.bin").expect(0);
    assert!(!holds(&sandbox, "cut.bin", "length(pc.tint)"));
    sandbox.run("cut.bin").expect(0).prints("Drew 1 frame");
}
