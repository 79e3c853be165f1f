//! A program runs under the layer as it does without.

use crate::common::Driver::Null;
use crate::common::{Finish, Sandbox};
use crate::workshop;

const CAPTURES: [&str; 2] = ["capture", "capture --full"];

/// The mock driver has no threads and no bugs of its own for a checker to find.
fn on_mock_driver() -> Sandbox {
    let mut sandbox = workshop();
    sandbox.switch_to(Null);
    sandbox
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_call_takes_at_most_4_kib_of_the_programs_stack() {
    let sandbox = on_mock_driver();
    sandbox.build("gcc", "-g -Wl,-z,now small_stack.c");
    for capture in CAPTURES {
        let printed = sandbox.run(&format!("{capture} -- ./game")).expect(0).stdout;
        let sizes: Vec<u32> =
            printed.lines().map(|line| line.split_once(' ').unwrap().1.parse().unwrap()).collect();
        assert!(sizes.len() == 9 && sizes.iter().all(|&size| size <= 4096), "{capture}:\n{printed}");
        assert_eq!(sandbox.info("trace.bin")["draws"], 30_001);
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn no_call_is_a_cancellation_point() {
    let sandbox = on_mock_driver();
    sandbox.build("gcc", "-g cancelled.c");
    for capture in CAPTURES {
        sandbox.run(&format!("{capture} --check -- ./game")).expect(0).prints("1 draw: 1 valid");
    }
}

/// Runs `threads.c` under a checker that fails the program if it reports anything.
fn passes_its_checker(compiler: &str, options: &str, launcher: &str) {
    let sandbox = on_mock_driver();
    sandbox.build(compiler, &format!("-g {options} threads.c"));
    for capture in CAPTURES {
        let mut command = sandbox.pcreplay(&format!("{capture} --check -- {launcher} ./game"));
        command.finish().expect(0).prints("Compared 16 of 16 pushes").prints("16 draws: 16 valid");
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn sanitizers_report_nothing() {
    for compiler in ["gcc", "clang"] {
        passes_its_checker(compiler, "-fsanitize=address,undefined -fno-sanitize-recover=all", "");
        // ThreadSanitizer needs addresses that are not random.
        passes_its_checker(compiler, "-fsanitize=thread", "setarch -R");
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn valgrind_reports_nothing() {
    passes_its_checker(
        "gcc",
        "",
        "valgrind --quiet --error-exitcode=9 --leak-check=full --errors-for-leak-kinds=definite",
    );
}
