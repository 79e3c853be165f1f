//! Says why each invalid draw is so: `cargo run -p pcreplay-analysis --example invalid_draws -- trace.bin`

use pcreplay_analysis::{Trace, Verdict};
use std::io::{Write, stdout};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let trace = Trace::open(std::env::args_os().nth(1).ok_or("usage: invalid_draws TRACE")?)?;
    let mut walker = trace.walk();
    while let Some(step) = walker.step()? {
        if let Some(draw) = step.draw().filter(|draw| draw.judgement.verdict == Verdict::Invalid) {
            writeln!(stdout(), "draw {}, frame {}", draw.number, step.frame)?;
            for problem in step.problems() {
                writeln!(stdout(), "  {}: {}", problem.rule, problem.what)?;
            }
        }
    }
    Ok(())
}
