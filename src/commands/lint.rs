//! `pcreplay lint`

use crate::output::{self, Status, remark};
use crate::reports::findings::Policy;
use crate::reports::{Format, lint, print_findings};
use anyhow::Result;
use pcreplay_analysis::{Bug, HostType, Lint, Rule};
use std::io::Write;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  pcreplay lint ./game shaders/
  pcreplay lint ./game                          Find the shaders that are built into it
  pcreplay lint ./game libengine.so trace.bin   Take structs from a library too, and shaders from a trace
  pcreplay lint --strict --format sarif ./game shaders/ > pcreplay.sarif";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The program or library, built with debug information
    program: PathBuf,
    /// SPIR-V files, folders of them, traces, and further libraries
    #[arg(value_name = "SHADER|FOLDER|TRACE|LIBRARY")]
    others: Vec<PathBuf>,
    /// How to print the findings
    #[arg(long, default_value = "text")]
    format: Format,
    /// Fail on warnings, which all of its findings are
    #[arg(long)]
    strict: bool,
    /// Accuse no struct or block of this name; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow: Vec<String>,
    /// Compare a block, or the push constants of a shader's file, with this struct; may be repeated
    #[arg(long = "host-type", value_name = "BLOCK-OR-FILE=TYPE")]
    host_types: Vec<HostType>,
    /// List every block, and what it was paired with
    #[arg(long, short)]
    verbose: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let mut linted = Lint::of(&args.program, &args.others, &args.host_types, &args.allow)?;
    linted.unread.iter().for_each(|it| remark(format_args!("{} {}", it.shader, it.why)));
    let policy = Policy { strict: args.strict, allow: args.allow.clone(), ..Policy::default() };
    linted.findings.retain(|finding| !policy.allows(finding));
    let (bugs, mut out) = (Bug::group(linted.findings.clone()), output::text());
    let printed = match args.format {
        Format::Text => lint::print(&mut out, &bugs, &linted, args.verbose),
        format => print_findings(
            &mut out,
            format,
            &args.program,
            &bugs,
            &lint::coverage(&linted, args.verbose),
            &policy,
            &[Rule::HostLayout],
        ),
    };
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;
    // A shader that was not read can't be called clean.
    Ok(match linted.findings.iter().any(|finding| policy.fails(finding)) {
        false if !linted.unread.is_empty() => Status::FAILED,
        fails => Status::found_if(fails),
    })
}
