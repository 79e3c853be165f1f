//! The standard streams, colour, and exit statuses.

use anstyle::{AnsiColor, Style};
use pcreplay_analysis::{Severity, printable};
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;

pub const BOLD: Style = Style::new().bold();
pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub const ASIDE: Style = AnsiColor::Cyan.on_default().bold();

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Status(pub u8);

impl Status {
    pub const FINE: Self = Self(0);
    pub const FOUND: Self = Self(1);
    pub const FAILED: Self = Self(2);

    pub fn found_if(is_wrong: bool) -> Self {
        if is_wrong { Self::FOUND } else { Self::FINE }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        status.0.into()
    }
}

pub fn style_of(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Warning => DOUBTFUL,
        Severity::Note => ASIDE,
    }
}

/// Standard output for people. It drops styles unless it is a terminal that wants them.
pub fn text() -> impl Write {
    BufWriter::new(anstream::stdout().lock())
}

/// Standard output for programs.
pub fn data() -> impl Write {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

pub fn remark(message: impl Display) {
    let _ = writeln!(anstream::stderr(), "{ASIDE}pcreplay:{ASIDE:#} {message}");
}

pub fn error(error: &anyhow::Error) {
    let _ = writeln!(anstream::stderr(), "{BAD}error:{BAD:#} {}", printable(&format!("{error:#}")));
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>()).any(crate::os::is_closed_pipe)
}

/// A reader that has seen enough changes no verdict.
pub fn ignore_closed_pipe(printed: io::Result<()>) -> io::Result<()> {
    printed.or_else(|error| if crate::os::is_closed_pipe(&error) { Ok(()) } else { Err(error) })
}

/// A path that is safe to print.
pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// `1.3.230`.
pub fn vulkan_version(version: u32) -> String {
    format!("{}.{}.{}", version >> 22 & 0x7f, version >> 12 & 0x3ff, version & 0xfff)
}
