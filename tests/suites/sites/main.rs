//! Real compilers' programs, traced to their lines and types. `tests/fixtures/programs/README.md` explains their comments.

#[path = "../common/mod.rs"]
mod common;

mod advice;
mod bad_input;
mod constants;
mod diff;
mod harm;
mod lint;
mod not_compared;
mod overwriting;
mod pairing;
mod privacy;
mod programs;
mod reports;
mod stored_sites;
mod valid_usage;

use common::stated::{expect_stated, first_frame, unstated};
use common::{Driver, Finish, Sandbox, items, repository};
use serde_json::Value;

/// A sandbox with a copy of the programs.
fn workshop() -> Sandbox {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    sandbox.command("cp").arg("-rT").arg(repository("tests/fixtures/programs")).arg(".").finish().expect(0);
    sandbox.script("mkdir -p $XDG_CACHE_HOME");
    sandbox
}

/// The same, with `glow.c` built as `game` and captured.
fn glow() -> Sandbox {
    let sandbox = workshop();
    sandbox.build("gcc", "-g glow.c");
    sandbox.run("capture -- ./game").expect(0);
    sandbox
}

impl Sandbox {
    #[track_caller]
    fn script(&self, script: &str) {
        self.command("sh").args(["-ec", script]).finish().expect(0);
    }

    /// Builds `game`. The harness is C, whatever the compiler.
    #[track_caller]
    fn build(&self, compiler: &str, arguments: &str) {
        self.script(&format!("{compiler} -w {arguments} -x c harness.c -lvulkan -o game"));
    }

    /// The findings of `check`, whatever its verdict.
    #[track_caller]
    fn found(&self, trace: &str) -> Vec<Value> {
        let ran = self.run(&format!("check --format json {trace}"));
        assert!([0, 1].contains(&ran.status), "{ran:?}");
        items(&ran.json()["findings"]).to_vec()
    }
}
