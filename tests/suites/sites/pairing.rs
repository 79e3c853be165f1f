//! A push's type is found by its names or by the user's word where no address leads to it, and in real libraries.

use crate::common::{Finish, Sandbox, column, items, repository};
use crate::{expect_stated, first_frame, workshop};
use serde_json::json;
use std::path::Path;

impl Sandbox {
    /// Builds and captures a C program that has these declarations, and these statements after `start`.
    #[track_caller]
    pub fn capture_c(&self, declarations: &str, statements: &str) {
        let includes =
            "#include \"harness.h\"\n#include <stdbool.h>\n#include <stdlib.h>\n#include <string.h>";
        let copy = "#define COPY(value) push_bytes(0, sizeof value, memcpy(malloc(sizeof value), &value, sizeof value))";
        self.write(
            "case.c",
            format!("{includes}\n{copy}\n{declarations}\nint main() {{ start();\n{statements}\n}}"),
        );
        self.build("gcc", "-g case.c");
        self.run("capture -- ./game").expect(0);
    }

    /// Makes later programs' shaders lose their names.
    pub fn strip_shaders(&self) {
        self.script("sed -i 's/-V -g /-V -g0 /; s/hash = bit;/hash = bit + 99;/' harness.c");
    }

    #[track_caller]
    fn compared(&self, arguments: &str) -> [u64; 2] {
        let info = self.info(arguments);
        ["compared", "pushes"].map(|field| info["host_types"][field].as_u64().unwrap())
    }
}

const BLUR: &str = "struct Blur { int radius; float strength; } blur = {4, 0.5f};";
const PUSH_BLUR: &str = r#"COPY(blur); run("float radius; float strength;", "pc.radius * pc.strength");"#;

#[test]
#[ignore = "needs --all-drivers"]
fn wgpu_and_vulkano() {
    let (package, target) = (
        repository("tests/fixtures/programs/libraries"),
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("libraries"),
    );
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo.current_dir(&package).args(["build", "--locked", "--target-dir"]).arg(&target).finish().expect(0);
    for (program, compared) in [("on_wgpu", [4, 5]), ("on_vulkano", [3, 3])] {
        let sandbox = workshop();
        sandbox.pcreplay("capture --").arg(target.join("debug").join(program)).finish().expect(0);
        expect_stated(&package.join(format!("src/bin/{program}.rs")), &sandbox.found("trace.bin"), false);
        assert_eq!(sandbox.compared("trace.bin"), compared, "{program}");
        assert_eq!(sandbox.draws("trace.bin")[0]["verdict"], "valid");
    }
}

#[test]
fn vulkan_hpp_and_glm() {
    let sandbox = workshop();
    for level in ["-O0", "-O2"] {
        sandbox.build("g++", &format!("-g {level} vulkan_hpp.cpp"));
        sandbox.run("capture -- ./game").expect(0);
        expect_stated(&sandbox.path("vulkan_hpp.cpp"), &sandbox.found("trace.bin"), false);
        assert_eq!(sandbox.compared("trace.bin"), [4, 4]);
    }
}

#[test]
fn what_names_paired_leads_with_its_declaration_and_outlives_the_program() {
    let sandbox = workshop();
    sandbox.capture_c(BLUR, PUSH_BLUR);
    sandbox.script("rm game");
    sandbox.run("trim trace.bin --draw 0 -o one.bin").expect(0);
    for trace in ["trace.bin", "one.bin"] {
        let finding = &sandbox.found(trace)[0];
        assert_eq!(column(&items(&finding["sites"])[..2], "role"), json!(["declaration", "push"]));
        assert_eq!(first_frame(finding)["line"], 6);
        sandbox.run(&format!("check {trace}")).prints("found by its size and its members' names");
    }
}

#[test]
fn a_namesake_that_the_bytes_clear_or_that_is_a_librarys_does_not_count_as_compared() {
    let sandbox = workshop();
    let floats = PUSH_BLUR.replace("COPY(blur)", "float floats[] = {4, 0.5f}; COPY(floats)");
    let extent = r#"VkExtent2D unused; int sizes[] = {4, 3}; COPY(sizes); run("uint width; uint height;", "pc.width * pc.height");
        COPY(sizes); run("float width; float height;", "pc.width * pc.height");"#;
    sandbox.capture_c(BLUR, &(floats + extent));
    assert_eq!(
        (sandbox.compared("trace.bin"), column(&sandbox.found("trace.bin"), "rule")),
        ([0, 3], json!(["odd-value"]))
    );
}

#[test]
fn the_user_names_the_type_for_a_pipeline_or_a_block() {
    let sandbox = workshop();
    let declarations = format!("{BLUR} typedef struct {{ float a, b; }} Pair; Pair pair;");
    sandbox.capture_c(&declarations, PUSH_BLUR);
    for target in ["Block", "pc", "1"] {
        sandbox
            .run(&format!("check --strict --host-type {target}=Pair trace.bin"))
            .expect(0)
            .prints("Compared 1 of 1");
    }
    sandbox
        .run("check --host-type Blok=Blur trace.bin")
        .expect(2)
        .remarks("no block or pipeline `Blok`; the nearest are `Block`");
    sandbox
        .run("check --host-type Block=blurr trace.bin")
        .expect(2)
        .remarks("no struct `blurr`; the nearest are `Blur`");
    sandbox.run("check --host-type Block trace.bin").expect(2).remarks("Block=Glow");

    sandbox.strip_shaders();
    sandbox.capture_c(&declarations, PUSH_BLUR);
    sandbox.run("check --strict trace.bin").expect(0).prints("Compared 0 of 1").prints("--host-type");
    for command in ["check trace.bin", "replay trace.bin", "capture --check -o other.bin -- ./game"] {
        let command = command.replacen(' ', " --strict --host-type 1=Blur ", 1);
        sandbox.run(&command).expect(1).prints("`radius` (int)").prints("given by --host-type");
    }
    assert_eq!(sandbox.draws("--host-type 1=Blur trace.bin")[0]["rules"], json!(["host-layout"]));
    assert_eq!(sandbox.compared("--host-type 1=Blur trace.bin"), [1, 1]);
    sandbox.script("rm game");
    sandbox.run("check --strict --host-type 1=int trace.bin").expect(1).prints("(int[2])");
    sandbox.run("check --strict --host-type 1=float trace.bin").expect(0).prints("Compared 1 of 1");
    sandbox.run("check --host-type 1=Blur trace.bin").expect(2).remarks("the program is gone");
}

#[test]
#[ignore = "needs --all-drivers"]
fn with_no_type_notes_say_what_can_be_seen() {
    // The addresses are null, which only the mock driver survives.
    let mut sandbox = workshop();
    sandbox.switch_to(crate::common::Driver::Null);
    let statements = r#"
        float number = 64, *pointer = &number, mist[4] = {1, 2, 3, 4}, zeros[20] = {0};
        uint32_t large[] = {1 << 30, 1000000000, 0xffffffff};
        COPY(number); run("uint count;", "float(pc.count)");
        COPY(large); run("uvec3 sizes;", "length(pc.sizes)");
        COPY(pointer); run("vec2 pan;", "length(pc.pan)");
        for (int offset = 64; offset >= 60; offset -= 4) {
            COPY(zeros); push_bytes(offset, 16, mist); run("mat4 mvp; vec4 fog;", "determinant(pc.mvp) + length(pc.fog)");
        }
        COPY(zeros); run_with(POINTEES "Right lamp;", "pc.lamp.count * pc.lamp.first.x");
        COPY(zeros); run_with(POINTEES "Lamps lamps;", "pc.lamps.count * pc.lamps.first.x");"#;
    let declarations = r##"
        struct Lamps { uint32_t count; float first[4]; } lamps;
        struct Right { uint32_t count; _Alignas(16) float first[4]; } right;
        #define BLOCK(name) "layout(buffer_reference, std430) buffer " name " { uint count; vec4 first; };"
        #define POINTEES "#extension GL_EXT_buffer_reference : require\n" BLOCK("Lamps") BLOCK("Right"),
        static void run_with(const char *declarations, const char *members, const char *reads) {
            dispatch(compute(layout, declarations, members, reads));
            submit();
        }"##;
    sandbox.capture_c(declarations, statements);
    let titles = [
        "`count` holds what looks like a float",
        "`pan.y` holds what looks like an address",
        "`mist` (float[4]) starts inside `mvp` and runs on into `fog`",
        "`struct Lamps` doesn't match the struct that a pushed address leads to",
    ];
    let found = sandbox.found("trace.bin");
    assert_eq!(column(&found, "severity"), json!(["note", "note", "note", "note"]), "{found:#?}");
    let stems = |title: &str| title.replace("pan.x", "pan.y");
    assert_eq!(found.iter().map(|it| stems(it["title"].as_str().unwrap())).collect::<Vec<_>>(), titles);
}

#[test]
fn a_librarys_frames_are_folded_unless_whole_stacks_are_asked_for() {
    let sandbox = workshop();
    let layers: String =
        (1..8).map(|n| format!("static void layer{n}(void *bytes) {{ layer{}(bytes); }}\n", n - 1)).collect();
    sandbox.script("mkdir third_party");
    sandbox.write("third_party/rhi.h", format!("static void layer0(void *bytes) {{ vkCmdPushConstants(commands, layout, COMP, 0, 8, bytes); }}\n{layers}"));
    sandbox.capture_c(
        &format!("#include \"third_party/rhi.h\"\n{BLUR}"),
        &PUSH_BLUR.replace("COPY(blur)", "layer7(memcpy(malloc(8), &blur, 8))"),
    );
    let folded =
        sandbox.run("check trace.bin").prints("--> case.c:9, in main").prints("and further frames").stdout;
    assert!(!folded.contains("layer3"), "{folded}");
    sandbox.run("check --whole-stacks trace.bin").prints("through third_party/rhi.h:4, in layer3");
}

#[test]
fn an_optimised_rust_wrapper_that_ends_in_a_jump_keeps_its_frame() {
    let sandbox = workshop();
    let source = r#"unsafe extern "C" { safe static commands: u64; safe static layout: u64; safe fn start(); safe fn submit();
            safe fn vkCmdPushConstants(buffer: u64, through: u64, stages: u32, offset: u32, size: u32, values: *const u8); }
        #[inline(never)] fn push(bytes: &[u8]) {
            vkCmdPushConstants(commands, layout, 0x20, 0, bytes.len() as u32, bytes.as_ptr()) // => bad-push: multiple
        }
        fn main() { start(); push(std::hint::black_box(&[1; 6])); submit(); }"#;
    sandbox.write("jump.rs", source);
    sandbox.script("gcc -c -fPIC harness.c");
    let mut rustc = sandbox.command(Path::new(env!("CARGO")).with_file_name("rustc"));
    rustc
        .args(
            "--edition=2024 -g -O -Clink-arg=harness.o -Clink-arg=-lvulkan -Clink-arg=-lc jump.rs".split(' '),
        )
        .finish()
        .expect(0);
    sandbox.run("capture -- ./jump").expect(0);
    expect_stated(&sandbox.path("jump.rs"), &sandbox.found("trace.bin"), false);
}
