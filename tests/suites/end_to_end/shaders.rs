//! The bytes that the shaders in `tests/fixtures/shaders` read, from several compilers.

use crate::common::{Driver, Sandbox, column, items, repository};
use pcreplay_analysis::{Span, Trace};
use serde_json::Value;

fn hold(driver: Driver, name: &str) {
    let (sandbox, source) = (
        Sandbox::new(driver),
        std::fs::read_to_string(repository("tests/fixtures/shaders").join(name)).unwrap(),
    );
    sandbox.compile(name);
    let cases = source
        .lines()
        .filter_map(|line| line.trim_start_matches(['/', ';']).strip_prefix(" case")?.rsplit_once(": "));
    let words: String = (1..=32).map(|number| format!(" {number}.0")).collect();
    let (mut scene, mut expected) = ("enable\nlayout l comp 0 128\n".to_owned(), Vec::new());
    for (options, bytes) in cases {
        for form in ["plain", "stripped", "optimized"] {
            // All is pushed for the first dispatch, and nothing for the second.
            scene += &format!(
                "compute c l +spirv={form}.spv {options}\nbind c\npush l comp 0 {words}\ndispatch\nsubmit\nbind c\ndispatch\n"
            );
            expected.extend(
                ["valid", "invalid"]
                    .map(|verdict| (format!("{form}{options}"), format!("{verdict} {bytes}"))),
            );
        }
    }
    assert!(!expected.is_empty(), "{name} states no case");
    sandbox.capture("trace.bin", &scene);

    let (mut walker, mut expected) =
        (Trace::open(sandbox.path("trace.bin")).unwrap().walk(), expected.into_iter());
    while let Some(step) = walker.step().unwrap() {
        if let Some(draw) = step.draw() {
            let spans: Vec<String> = draw.stages()[0].reads.spans().iter().map(Span::to_string).collect();
            let (case, wanted) = expected.next().unwrap();
            // The pushed floats are no buffer's address.
            let verdict = draw
                .judgement
                .verdict
                .name()
                .replace("warning", if name == "addresses.comp" { "valid" } else { "warning" });
            assert_eq!(format!("{verdict} {}", spans.join(" ")), wanted, "{name}, {case}");
        }
    }
    assert_eq!(expected.next(), None);

    let stated = |key| source.lines().filter_map(move |line| line.strip_prefix(key));
    let draws = sandbox.run("dump --draws --members trace.bin").expect(0).lines();
    for offsets in stated("// addresses: ") {
        for draw in draws.iter().step_by(2) {
            let found: Vec<_> = items(&draw["addresses"]).iter().map(|it| it["offset"].to_string()).collect();
            assert_eq!(found.join(" "), offsets);
        }
    }
    let show = |it: &Value| {
        format!("{} {} = {}", it["type"].as_str().unwrap(), it["name"].as_str().unwrap(), it["value"])
    };
    let shown: Vec<_> = items(&draws[0]["members"]).iter().map(show).collect();
    for member in stated("// member: ") {
        assert!(shown.contains(&member.replace(", ", ",")), "no {member} in {shown:?}");
    }
}

macro_rules! shader_tests {
    ($($test:ident $file:literal)*) => {$(
        #[test]
        fn $test() {
            hold(Driver::Lavapipe, $file);
        }
    )*};
}

shader_tests! {
    matrices_by_their_stride_and_order "matrices.comp"
    padded_arrays_and_vectors "padding.comp"
    nested_structs "structs.comp"
    members_of_every_width "widths.comp"
    scalar_layout "scalar.comp"
    specialization_constants "constants.comp"
    call_trees "calls.comp"
    hlsl "registers.hlsl"
    naga_with_two_entry_points "naga.wgsl"
    loads_that_are_not_used "copies.comp"
    integers_that_become_addresses "addresses.comp"
    slang_with_wrappers "wrappers.slang"
    pointers_passed_to_functions "pointers.spvasm"
}

#[test]
#[ignore = "needs --all-drivers"]
fn slang() {
    hold(Driver::Lavapipe14, "params.slang");
}

/// No optimizer or driver here knows the extension.
#[test]
fn untyped_pointers() {
    let spirv = std::fs::read(repository("tests/fixtures/shaders/untyped.spv")).unwrap();
    let usage =
        pcreplay_analysis::Usage::of(&spirv, pcreplay_formats::Stage::Compute, "main", &Default::default())
            .unwrap();
    assert_eq!(usage.reads.to_string(), "4..8, 20..24");
}

#[test]
fn an_edit_takes_the_sources_names_and_the_compilers() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.compile("wrappers.slang");
    sandbox.capture(
        "trace.bin",
        &format!(
            "layout l comp 0 128\ncompute c l +spirv=plain.spv\nbind c\npush l comp 0{}\ndispatch",
            " 0".repeat(32)
        ),
    );
    let draw = &sandbox.draws("trace.bin")[0]["command"];
    for names in [
        ["across[1][1]", "down[0][1]", "weights[1]"],
        ["across.data[1].y", "down.data[1].x", "weights.data[1]"],
    ] {
        let sets: String = names.iter().map(|name| format!(" --set {draw}:{name}=2")).collect();
        let lines = sandbox.run(&format!("trace.bin --json{sets}")).expect(0).lines();
        assert_eq!(column(items(&lines[0]["words"]), "observed"), Value::from([2_f32.to_bits(); 3]));
    }
}

#[test]
fn a_finding_names_the_members_that_are_unset() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.compile("structs.comp");
    sandbox.capture("trace.bin", "layout l comp 0 128\ncompute c l +spirv=plain.spv\nbind c\npush l comp 16 1\npush l comp 64 1 1 1\ndispatch");
    sandbox
        .run("check trace.bin")
        .expect(1)
        .prints("reads lights[1].falloff.near, fog.curve.y, lanes, bytes 48..52, 76..80, 96..112");
}
