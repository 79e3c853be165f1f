//! Tells the processes of one launch from those of the next.

use std::fs;

/// No chain of launchers is longer.
const MOST_ANCESTORS: usize = 64;

/// A process's parent, and its start in clock ticks since the system's.
fn parent_and_start(process: u64) -> Option<(u64, u64)> {
    let status = fs::read(format!("/proc/{process}/stat")).ok()?;
    // The program's name comes first, and may have spaces and brackets.
    let fields = str::from_utf8(status.rsplit(|&byte| byte == b')').next()?).ok()?;
    let mut fields = fields.split_whitespace();
    Some((fields.nth(1)?.parse().ok()?, fields.nth(17)?.parse().ok()?))
}

fn was_started_with_capture(process: u64) -> bool {
    let variables = fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
    variables.split(|&byte| byte == 0).any(|variable| matches!(variable, b"PCREPLAY=1" | b"PCREPLAY=true"))
}

/// What stands for the outermost process that was started with `PCREPLAY=1`, among this one and its ancestors.
pub fn launch_id() -> Option<[u8; 16]> {
    let own = u64::from(std::process::id());
    let parent = |&process: &u64| {
        Some(parent_and_start(process)?.0).filter(|&parent| was_started_with_capture(parent))
    };
    let first = std::iter::successors(Some(own), parent).take(MOST_ANCESTORS).last()?;
    let (boot, namespace) = (
        fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?,
        fs::read_link("/proc/self/ns/pid").ok(),
    );
    let identity = format!("{boot} {namespace:?} {first} {}", parent_and_start(first)?.1);
    Some(twox_hash::XxHash3_128::oneshot(identity.as_bytes()).to_le_bytes())
}
