//! Measures pcreplay beside gfxreconstruct. The two take turns, and each figure is a median.

mod engine;
mod games;
mod inspector;
mod measure;
mod pictures;
mod reading;
mod recording;
mod rig;
mod scaling;
mod sizes;
mod types;
mod values;
mod windows;

use anyhow::{Result, ensure};
use rig::Rig;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Recording,
    Engine,
    Reading,
    Replay,
    Inspector,
    Memory,
    Scaling,
    Types,
    Windows,
    Games,
    Sizes,
}

#[derive(clap::Args)]
pub struct Args {
    /// Which parts to run [default: all]
    parts: Vec<Part>,
    /// How many turns each side gets
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// A program that plays a game under X11 and ends by itself; may be repeated
    #[arg(long, value_name = "LAUNCHER")]
    game: Vec<PathBuf>,
    /// Any other that uses Vulkan and ends by itself, for the size of its full trace alone; may be repeated
    #[arg(long, value_name = "LAUNCHER")]
    program: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let rig = Rig::new(args.rounds.into())?;
    println!(
        "{}\n\n| measure | pcreplay | against | ratio | must reach |\n| --- | --- | --- | --- | --- |",
        rig::hardware()?
    );
    let parts: [(Part, &dyn Fn() -> Result<()>); 11] = [
        (Part::Recording, &|| recording::run(&rig)),
        (Part::Engine, &|| engine::run(&rig)),
        (Part::Reading, &|| reading::check_and_dump(&rig)),
        (Part::Replay, &|| reading::replay(&rig)),
        (Part::Inspector, &|| inspector::run(&rig)),
        (Part::Memory, &|| scaling::memory(&rig)),
        (Part::Scaling, &|| scaling::growth(&rig)),
        (Part::Types, &|| types::run(&rig)),
        (Part::Windows, &|| windows::run(&rig)),
        (Part::Games, &|| args.game.iter().try_for_each(|launcher| games::run(&rig, launcher))),
        (Part::Sizes, &|| args.program.iter().try_for_each(|launcher| sizes::run(&rig, launcher))),
    ];
    for (_, run) in parts.iter().filter(|part| args.parts.is_empty() || args.parts.contains(&part.0)) {
        run()?;
    }
    ensure!(rig.misses.get() == 0, "{} of the figures missed what they must reach", rig.misses.get());
    Ok(())
}
