//! A Vulkan program for pcreplay's tests and benchmarks. It shares no code with what it tests.
//!
//! `tests/fixtures/scenes/README.md` describes scene files. Some make calls that break Vulkan's rules, on purpose: where a
//! `SAFETY` comment here relies on the scene, the test that runs it picks a driver that tolerates the call.

mod buffers;
mod engine;
mod flood;
mod glsl;
mod gpu;
mod influence;
mod os;
mod paint;
mod pipelines;
mod scene;
mod stress;
mod two_drivers;

use anyhow::{Result, bail};
use engine::Variant;
use std::process::ExitCode;

const USAGE: &str = "usage: pcreplay-test-client FILE.scene
       pcreplay-test-client engine FRAMES MAPPED_MIB [reachable|cached|sites]
       pcreplay-test-client buffers COUNT
       pcreplay-test-client flood FRAMES DRAWS_PER_FRAME [THREADS] [--pipelines N]
       pcreplay-test-client influence FILE.spv...
       pcreplay-test-client paint WAY
       pcreplay-test-client stress ROUNDS
       pcreplay-test-client two-drivers";

fn run(arguments: &[&str]) -> Result<()> {
    let (arguments, pipelines) = match arguments {
        [rest @ .., "--pipelines", count] => (rest, Some(count.parse()?)),
        _ => (arguments, None),
    };
    match arguments {
        ["buffers", count] => buffers::run(count.parse()?),
        ["engine", frames, mib] => engine::run(frames.parse()?, mib.parse()?, Variant::Plain),
        ["engine", frames, mib, "reachable"] => {
            engine::run(frames.parse()?, mib.parse()?, Variant::Reachable)
        }
        ["engine", frames, mib, "cached"] => engine::run(frames.parse()?, mib.parse()?, Variant::Cached),
        ["engine", frames, mib, "sites"] => engine::run(frames.parse()?, mib.parse()?, Variant::Sites),
        ["flood", frames, draws] => flood::run(frames.parse()?, draws.parse()?, 1, pipelines),
        ["flood", frames, draws, threads] => {
            flood::run(frames.parse()?, draws.parse()?, threads.parse()?, pipelines)
        }
        ["influence", files @ ..] => influence::run(files),
        ["paint", way] => paint::run(way),
        ["stress", rounds] => stress::run(rounds.parse()?),
        ["two-drivers"] => two_drivers::run(),
        [file] => scene::run(&std::fs::read_to_string(file)?),
        _ => bail!(USAGE),
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match run(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("test client: {error:#}");
            ExitCode::from(2)
        }
    }
}
