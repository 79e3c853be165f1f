//! Builds and captures the cases of `tests/fixtures/pictures/`.

use crate::common::{Driver, Finish, Sandbox, repository};
use crate::picture::{Picture, Pictures};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// The program for `driver`. Only Debian unstable has the headers for some cases.
pub fn program(driver: Driver) -> &'static Path {
    static BUILT: [OnceLock<PathBuf>; 2] = [const { OnceLock::new() }; 2];
    let variant = usize::from(driver == Driver::Unstable);
    BUILT[variant].get_or_init(|| {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("pictures-{variant}"));
        let script =
            r#"mkdir -p "$XDG_CACHE_HOME" && gcc -g -w "$1"/*.c -lvulkan -o "$2.$$" && mv "$2.$$" "$2""#;
        Sandbox::new(driver)
            .command("sh")
            .args(["-c", script, "sh"])
            .arg(repository("tests/fixtures/pictures"))
            .arg(&path)
            .finish()
            .expect(0);
        path
    })
}

pub fn command(sandbox: &Sandbox, driver: Driver, options: &str, case: &str) -> Command {
    println!("{case} on {driver:?}");
    let mut command = sandbox.pcreplay(&format!("capture --full {options} --"));
    command.arg(program(driver)).arg(case);
    command
}

/// What the program read back.
pub fn own_pictures(sandbox: &Sandbox) -> Pictures {
    let own: Pictures = (1..=3)
        .map(|frame| (frame, Picture::new(32, &sandbox.read(&format!("frame-{frame}.rgba")), 4)))
        .collect();
    assert!(
        own.values().all(|picture| picture.pixels.iter().any(|pixel| *pixel != [0; 3])),
        "a picture is black"
    );
    own
}

/// Captures a case as `trace.bin`.
pub fn capture(driver: Driver, case: &str) -> (Sandbox, Pictures) {
    let sandbox = Sandbox::new(driver);
    command(&sandbox, driver, "", case).finish().expect(0);
    let own = own_pictures(&sandbox);
    (sandbox, own)
}

/// What a replay took from the last device that it made, and how many it made.
pub fn counts(sandbox: &Sandbox, arguments: &str) -> (Value, usize) {
    let mut command = sandbox.pcreplay(&format!("replay trace.bin --screenshots shots {arguments}"));
    let ran = command.envs(sandbox.faulty(Driver::Lavapipe, "counting")).finish().expect(0);
    let lines: Vec<_> = ran.stderr.lines().filter(|line| line.starts_with('{')).collect();
    (serde_json::from_str(lines.last().unwrap()).unwrap(), lines.len())
}
