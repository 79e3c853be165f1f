//! What a full trace stores, and how often.

use crate::common::{Driver, Finish, Sandbox};
use crate::faults::{chunks, is_full_chunk, records};

const TWO_FRAMES: &str = "layout l comp 0 8
compute a l comp 0 4
compute same l comp 0 4
bind a
push l comp 0 1 2
dispatch
submit
compute late l comp 4 4
bind late
push l comp 0 3 4
dispatch";

#[test]
fn a_shader_module_is_stored_once() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.capture_scene("--full", TWO_FRAMES).finish().expect(0);
    let (trace, spirv_magic) = (sandbox.read("trace.bin"), 0x0723_0203_u32.to_le_bytes());
    let calls: Vec<u8> =
        chunks(&trace).into_iter().filter(is_full_chunk).flat_map(|it| records(&trace, it)).collect();
    assert!(calls.len() > 100 && !calls.windows(4).any(|bytes| bytes == spirv_magic));
    sandbox.run("trace.bin").expect(0).prints("Drew 2 frames");
}

#[test]
fn a_trimmed_copy_has_the_code_of_modules_that_were_made_after_its_last_frame() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.capture_scene("--full", TWO_FRAMES).finish().expect(0);
    sandbox.run("trim trace.bin --frames 1-1 -o first.bin").expect(0);
    sandbox.run("first.bin").expect(0).prints("Drew 1 frame");
}
