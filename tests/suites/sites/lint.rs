//! `pcreplay lint`, on the programs and shaders of `tests/fixtures/lint`.

use crate::common::{Finish, Sandbox, items, repository};
use crate::{expect_stated, glow};
use serde_json::{Value, json};

/// A sandbox with the fixtures, their shaders compiled, and `scene.c` built as `game`. It has no driver.
fn studio() -> Sandbox {
    let sandbox = Sandbox::with_drivers(&[]);
    sandbox.command("cp").arg("-rT").arg(repository("tests/fixtures/lint")).arg(".").finish().expect(0);
    sandbox.script(
        "glslangValidator -V scene.comp -o glsl.spv; glslangValidator -V -D -S comp -e main scene.hlsl -o hlsl.spv
         glslangValidator -V cases.comp -o cases.spv; gcc -g scene.c -o game; gcc -g -DRIGHT scene.c -o right",
    );
    sandbox
}

impl Sandbox {
    #[track_caller]
    fn lint(&self, arguments: &str) -> Value {
        self.run(&format!("lint --format json {arguments}")).expect(0).json()
    }
}

/// Each of the six mistakes is found from each language's shader, and the right structs all match.
fn finds_each_mistake(compiler: &str, source: &str, right: &str) {
    let sandbox = studio();
    let text = String::from_utf8(sandbox.read(source)).unwrap();
    // Neither HLSL nor WGSL has buffer addresses.
    sandbox.script("mkdir plain");
    sandbox.write(&format!("plain/{source}"), text.replace("// => host-layout: addressed", "//"));
    for level in [0, 2] {
        sandbox
            .script(&format!("{compiler}{level} -g {source} -o game; {compiler}{level} -g {right} -o right"));
        for (shader, folder, pairs) in
            [("glsl", ".", 7), ("slang", ".", 7), ("hlsl", "plain", 6), ("wgsl", "plain", 6)]
        {
            let report = sandbox.lint(&format!("game {shader}.spv"));
            expect_stated(&sandbox.path(folder).join(source), items(&report["findings"]), false);
            let report = sandbox.lint(&format!("--strict right {shader}.spv"));
            assert_eq!(
                (&report["blocks"]["match"], &report["findings"]),
                (&json!(pairs), &json!([])),
                "{shader}"
            );
        }
    }
}

#[test]
fn mistakes_in_c() {
    finds_each_mistake("gcc -O", "scene.c", "-DRIGHT scene.c");
    finds_each_mistake("clang -O", "scene.c", "-DRIGHT scene.c");
}

#[test]
fn mistakes_in_cpp() {
    finds_each_mistake("g++ -O", "scene.cpp", "-DRIGHT scene.cpp");
    finds_each_mistake("clang++ -O", "scene.cpp", "-DRIGHT scene.cpp");
}

#[test]
fn mistakes_in_rust() {
    finds_each_mistake("rustc -C opt-level=", "scene.rs", "right.rs");
}

#[test]
fn a_rust_struct_has_a_line_only_if_one_declaration_fits() {
    let sandbox = studio();
    let node = |weight: &str| format!("#[repr(C)] pub struct Node {{ depth: u32, weight: {weight} }}\n");
    let main = "mod nodes;\nfn main() { std::hint::black_box(Vec::<nodes::Node>::new()); }\n";
    sandbox.script("mkdir src");
    sandbox.write("src/nodes.rs", node("f64"));
    for (twin, place) in [
        (String::new(), "`weight` (src/nodes.rs:1) as"),
        (format!("#[cfg(windows)] {}", node("f32")), "`weight` as"),
    ] {
        sandbox.write("src/tree.rs", twin + main);
        sandbox.script("rustc -g src/tree.rs");
        sandbox.run("lint tree glsl.spv").expect(0).prints(place);
    }
}

#[test]
fn namesakes_and_other_spellings_are_not_accused() {
    let sandbox = studio();
    for compiler in ["g++", "clang++ -O2"] {
        sandbox.script(&format!("{compiler} -g cases.cpp -o game"));
        let report = sandbox.lint("game cases.spv");
        expect_stated(&sandbox.path("cases.cpp"), items(&report["findings"]), false);
        assert_eq!((&report["blocks"]["match"], &report["blocks"]["converted"]), (&json!(9), &json!(2)));
    }
    (sandbox.run("lint --verbose game cases.spv").expect(0))
        .prints("   | splits       64   float[4]   64   float[4], 16 bytes apart\n")
        .prints("= fix: Make `splits` a vec4 in the shader.")
        .prints(" vec4[]\n")
        .prints("uniform block `Camera` of cases.spv matches `Matrices` (cases.cpp:11, paired by its members' names)")
        .prints("`Window` (cases.cpp:18, paired by its name), which holds a pointer");
}

#[test]
fn a_rust_struct_that_is_converted_is_counted() {
    let sandbox = studio();
    sandbox.script("rustc -g converted.rs");
    (sandbox.run("lint --strict --verbose converted glsl.spv").expect(0))
        .prints("`Blur` (converted.rs:11, paired by its name), which has had its fields reordered")
        .prints("`Particle` (converted.rs:17, paired by its name), which has a serialiser")
        .prints("8 blocks: 0 match, 2 have a struct that is converted on its way, 5 have no struct");
}

#[test]
fn a_header_that_many_shaders_include_is_one_finding() {
    let sandbox = studio();
    sandbox.write(
        "camera.glsl",
        "layout(binding = N) uniform Camera { mat4 view; float exposure; uint frame; };",
    );
    let main = "layout(binding = 0) buffer Out { float result; }; void main() { result = exposure * N; }";
    sandbox.write(
        "one.comp",
        format!(
            "#version 450\n#extension GL_GOOGLE_include_directive : require\n#include \"camera.glsl\"\n{main}"
        ),
    );
    sandbox.script("mkdir -p many/deeper; for n in $(seq 5); do glslangValidator -V -DN=$n one.comp -o many/$n.spv; done");
    sandbox.script("for n in $(seq 95); do cp many/1.spv many/deeper/$n.spv; done");
    let report = sandbox.lint("game many many/1.spv");
    let [finding] = items(&report["findings"]) else { panic!("{report}") };
    assert_eq!((items(&finding["shaders"]).len(), &report["blocks"]["shaders"]), (100, &json!(100)));
    sandbox.run("lint game many").expect(0).prints("many/1.spv and 99 more");
}

#[test]
fn shaders_come_from_the_program_or_a_trace_and_structs_from_libraries() {
    let sandbox = studio();
    sandbox.script(
        "glslangValidator -V scene.comp --vn scene_code -o code.h; gcc -g -include stdint.h -include code.h scene.c -o whole
         gcc -g -shared -fPIC scene.c -o libscene.so; echo 'struct A { int a; } a; int main() {}' | gcc -g -x c - -o thin",
    );
    sandbox.run("lint whole").expect(0).prints("= shader: whole, at scene_code").prints("6 findings");
    sandbox.run("lint thin glsl.spv").expect(0).prints("7 have no struct of their names");
    sandbox.run("lint thin libscene.so glsl.spv").expect(0).prints("6 findings");

    let captured = glow();
    captured.run("lint game trace.bin").expect(0).prints("= shader: trace.bin, shader 1").prints("1 finding");
}

#[test]
fn the_user_pairs_and_allows() {
    let sandbox = studio();
    let all = "--allow Blur,Camera --allow Counters,Particle,Light,Node";
    sandbox.run(&format!("lint --strict {all} game glsl.spv")).expect(0).prints("--allow covers 6 blocks");
    sandbox.run("lint --strict --allow Blur game glsl.spv").expect(1).prints("5 findings");
    sandbox.run("lint --strict --allow host-layout game glsl.spv").expect(0);
    sandbox
        .run("lint --strict --host-type Camera=Counters right glsl.spv")
        .expect(1)
        .prints("given by --host-type");
    sandbox.run("lint --host-type Camra=Blur game glsl.spv").expect(2).remarks("the nearest are `Camera`");
    sandbox.run("lint --host-type Camera=Blurr game glsl.spv").expect(2).remarks("the nearest are `Blur`");

    sandbox.script("glslangValidator -V -g0 scene.comp -o bare.spv");
    sandbox.run("lint game bare.spv").expect(2).remarks("the shaders have no debug names");
    sandbox.run("lint --strict --host-type bare.spv=Blur game bare.spv").expect(1).prints("1 finding");
    sandbox.run("lint --strict --host-type bare.spv=Blur right bare.spv").expect(0).prints("1 matches");
}

#[test]
fn it_has_the_formats_of_check() {
    let sandbox = studio();
    let run = |format: &str| sandbox.run(&format!("lint --strict --format {format} game glsl.spv")).expect(1);
    let sarif = run("sarif").json();
    let place = &sarif["runs"][0]["results"][0]["locations"][0]["physicalLocation"];
    assert_eq!(
        (&place["artifactLocation"]["uri"], &place["region"]["startLine"]),
        (&json!("scene.c"), &json!(11))
    );
    run("junit").prints("<failure");
    let listed = sandbox.lint("--verbose right glsl.spv");
    let blur = items(&listed["blocks"]["list"]).iter().find(|it| it["kind"] == "push-constant").unwrap();
    assert_eq!(
        (&blur["struct"], &blur["outcome"], &blur["line"]),
        (&json!("Blur"), &json!("match"), &json!(4))
    );
}

#[test]
fn what_cannot_be_compared_never_passes() {
    let sandbox = studio();
    sandbox.script("gcc scene.c -o bare; gcc -g1 scene.c -o lines; mkdir empty sources; cp scene.comp sources; mkfifo pipe");
    for (arguments, advice) in [
        ("bare glsl.spv", "bare has no debug information on its types; build it with -g"),
        ("lines glsl.spv", "lines has no debug information on its types"),
        ("game", "game has no SPIR-V built in; name its .spv files"),
        ("game empty", "no shader was found in empty"),
        (
            "game sources",
            "is GLSL source, and not SPIR-V; compile it with `glslangValidator -V sources/scene.comp",
        ),
        ("game scene.hlsl", "is HLSL source, and not SPIR-V; compile it with `dxc -spirv"),
        ("game missing", "missing can't be read"),
        ("game pipe", "pipe is no file that can be read"),
        ("glsl.spv game", "name the program first"),
    ] {
        sandbox.run(&format!("lint {arguments}")).expect(2).remarks(advice);
    }
}

#[test]
fn a_damaged_shader_is_named_and_the_rest_are_checked() {
    let sandbox = studio();
    sandbox.script("mkdir all; cp glsl.spv all; head -c 404 glsl.spv > all/cut.spv; cp glsl.spv all/huge.spv; truncate -s 2G all/huge.spv");
    sandbox.write("all/\u{1b}[2J.spv", "text");
    let ran = sandbox.run("lint right all").expect(2).remarks("all/cut.spv ").remarks("all/huge.spv ");
    assert!(!ran.stderr.contains('\u{1b}'), "{ran:?}");
    ran.prints("7 match").prints("3 of 4 shaders could not be read");
    sandbox.run("lint --strict game all").expect(1).prints("6 findings");

    // No change of one word makes it panic.
    let shader = sandbox.read("glsl.spv");
    sandbox.script("mkdir changed");
    for (word, value) in (0..shader.len() / 4).flat_map(|word| [0, 7, u32::MAX].map(|value| (word, value))) {
        let bytes = [&shader[..4 * word], &value.to_le_bytes(), &shader[4 * word + 4..]].concat();
        sandbox.write(&format!("changed/{word}-{value}.spv"), bytes);
    }
    sandbox.run("lint game changed").expect(2).prints("could not be read");
}
