//! The bytes that the shaders in `tests/shaders` read, from several compilers.

use crate::common::{Driver, Sandbox, repository};
use pcreplay_analysis::{Span, Trace};

fn hold(name: &str) {
    let (sandbox, source) = (
        Sandbox::new(Driver::Lavapipe),
        std::fs::read_to_string(repository("tests/shaders").join(name)).unwrap(),
    );
    sandbox.compile(name);
    let cases = source
        .lines()
        .filter_map(|line| line.trim_start_matches(['/', ';']).strip_prefix(" case")?.rsplit_once(": "));
    let words: String = (0..32).map(|_| " 1").collect();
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
            assert_eq!(format!("{} {}", draw.judgement.verdict, spans.join(" ")), wanted, "{name}, {case}");
        }
    }
    assert_eq!(expected.next(), None);
}

macro_rules! shader_tests {
    ($($test:ident $file:literal)*) => {$(
        #[test]
        fn $test() {
            hold($file);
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
    pointers_passed_to_functions "pointers.spvasm"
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
