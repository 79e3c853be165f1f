//! An edited specialization constant gives the pictures that the program draws with that value.

use crate::canvas::{self, own_pictures};
use crate::common::{Driver, Finish};
use crate::picture::replay;

fn redraws_as_the_program_does(case: &str, driver: Driver) {
    let (sandbox, before) = canvas::capture(driver, case);
    let command = &sandbox.draws("trace.bin")[0]["command"];
    let edits = format!("--set {command}:LEVEL=200 --set {command}:IS_BLUE=true --set {command}:SHIFT=1");
    let edited = replay(&sandbox, &format!("trace.bin {edits} --save edited.bin"), 0);
    assert_eq!(replay(&sandbox, "trace.bin", 0), before);
    sandbox.run("trim edited.bin -o trimmed.bin").expect(0);
    assert_eq!(replay(&sandbox, "trimmed.bin", 0), edited);

    canvas::command(&sandbox, driver, "", case).env("OTHER_CONSTANTS", "1").finish().expect(0);
    assert_eq!(edited, own_pictures(&sandbox));
    assert_ne!(edited, before);
}

#[test]
fn in_a_pipeline() {
    redraws_as_the_program_does("constants", Driver::Lavapipe);
}

#[test]
fn in_a_library() {
    redraws_as_the_program_does("constants_in_libraries", Driver::Lavapipe);
}

#[test]
#[ignore = "needs --all-drivers"]
fn in_a_shader_object() {
    redraws_as_the_program_does("shader_objects", Driver::Unstable);
}
