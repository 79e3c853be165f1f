//! Benchmarks, packaging and the README's picture. Run it as `cargo xtask`.

mod bench;
mod dist;
mod picture;
mod rules_page;
mod workspace;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure pcreplay beside gfxreconstruct
    Bench(bench::Args),
    /// Build the release archive, in target/dist
    Dist {
        /// Build the zip file for Windows, with scripts/windows
        #[arg(long)]
        windows: bool,
    },
    /// Build the Debian package, in target/dist; needs cargo-deb
    Deb,
    /// Make docs/inspector.svg from the demo
    Picture,
    /// Generate the code that comes from the Vulkan registry, and the rules page
    Generate {
        /// Only fail if one of them is out of date
        #[arg(long)]
        check: bool,
    },
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(args) => bench::run(&args),
        Task::Dist { windows: false } => dist::archive(),
        Task::Dist { windows: true } => dist::windows_archive(),
        Task::Deb => dist::debian_package(),
        Task::Picture => picture::run(),
        Task::Generate { check } => {
            // A crate of its own, so that the other tasks don't build its parser.
            let mut cargo = workspace::cargo(&["run", "--quiet", "--locked", "--package", "generate", "--"]);
            workspace::run(cargo.args(check.then_some("--check")))?;
            rules_page::generate(check)
        }
    }
}
