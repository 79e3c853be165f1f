//! The forms that results are printed in.

pub mod buffers;
pub mod c_source;
pub mod ci;
pub mod diff;
pub mod findings;
pub mod json;
pub mod junit;
pub mod lint;
mod members;
pub mod pixel;
pub mod sarif;
pub mod spool;
pub mod text;

use pcreplay_analysis::{Bug, Rule};
use std::io::{self, Write};
use std::path::Path;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Sarif,
    Junit,
}

/// Prints findings in a format for programs. `path` is the file that was checked, and `rules` are those that it was checked by.
pub fn print_findings(
    out: &mut impl Write,
    format: Format,
    path: &Path,
    bugs: &[Bug],
    coverage: &ci::Coverage,
    policy: &findings::Policy,
    rules: &[Rule],
) -> io::Result<()> {
    match format {
        Format::Sarif => json::print(out, &sarif::report(path, bugs, coverage)),
        Format::Junit => junit::print(out, path, bugs, coverage, policy, rules),
        Format::Json | Format::Text => json::print(out, &ci::json(bugs, coverage)),
    }
}
