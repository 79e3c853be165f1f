//! A place in the program, as a finding shows it.

use super::conventions::is_library;
use crate::base::printable;
use crate::catalog::Sites;
use crate::state::Role;
use pcreplay_formats::SiteId;
use pcreplay_formats::sites::{Frame, SourceLine};
use std::path::Path;
use std::sync::Arc;

/// A place in the program that bears on a finding.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    /// What it has to do with the finding.
    pub role: Role,
    /// From the innermost frame outside Vulkan. It is never empty.
    pub stack: Arc<[Arc<Frame>]>,
    /// The frame to look at first, by its place in the stack.
    pub focus: usize,
}

impl Sites {
    /// A site in the source's terms. For a push, its focus is the frame that knows what is pushed.
    pub fn site(&self, role: Role, id: SiteId) -> Option<Site> {
        let stack = Arc::clone(self.frames(self.sites.get(&id)?.stack).filter(|frames| !frames.is_empty())?);
        let start = self.origin(id).map_or(0, |origin| origin.frame as usize).min(stack.len() - 1);
        // A line of the game says more than one of its bindings.
        let focus = (start..stack.len())
            .find(|&index| !is_in_library(&stack[index]))
            .filter(|&index| stack[index].source.is_some())
            .unwrap_or(start);
        Some(Site { role, stack, focus })
    }
}

impl Site {
    pub(crate) fn of_line(role: Role, source: &SourceLine) -> Self {
        Self {
            role,
            stack: [Arc::new(Frame { source: Some(source.clone()), ..Frame::default() })].into(),
            focus: 0,
        }
    }

    /// A frame in the file that declares the pushed type is the user's, whatever the frames within it are.
    pub(crate) fn focus_on_file(&mut self, file: &str) {
        let is_there = |frame: &Arc<Frame>| frame.source.as_ref().is_some_and(|source| source.file == file);
        self.focus += self.stack[self.focus..].iter().position(is_there).unwrap_or(0);
    }

    /// The frame to look at first.
    pub fn frame(&self) -> &Frame {
        &self.stack[self.focus]
    }

    /// The frames between that one and Vulkan, from the outside in.
    pub fn frames_within(&self) -> impl Iterator<Item = &Frame> {
        self.stack[..self.focus].iter().rev().map(Arc::as_ref)
    }

    /// The frames that called that one, up to where the program or its thread starts.
    pub fn callers(&self) -> impl Iterator<Item = &Frame> {
        let is_start = |frame: &Frame| {
            frame.function.as_ref().is_some_and(|name| {
                ["main", "WinMain", "wWinMain"].contains(&name.as_str()) || name.ends_with("::main")
            })
        };
        let pairs = self.stack[self.focus..].windows(2);
        pairs
            .take_while(move |pair| !is_start(&pair[0]) && !starts_threads(&pair[1].module))
            .map(|pair| &*pair[1])
    }
}

fn starts_threads(module: &str) -> bool {
    module.starts_with("libc.so") || module.eq_ignore_ascii_case("kernel32.dll")
}

pub fn is_in_library(frame: &Frame) -> bool {
    frame.source.as_ref().is_some_and(|source| is_library(&source.file))
}

/// `glow.c:15`, safe to print.
pub fn short_place(source: &SourceLine) -> String {
    format!("{}:{}", printable(source.file.rsplit('/').next().unwrap_or_default()), source.line)
}

/// `src/glow.c:15`, with the path from the working folder if the file lies below it. It is safe to print.
pub fn place_of(source: &SourceLine) -> String {
    let file = Path::new(&source.file);
    let near = std::env::current_dir().ok().and_then(|folder| file.strip_prefix(folder).ok()).unwrap_or(file);
    format!("{}:{}", printable(&near.to_string_lossy()), source.line)
}

/// `src/glow.c:15, in draw_glow`, or as much of that as is known. It is safe to print.
pub fn describe_frame(frame: &Frame) -> String {
    let place = frame
        .source
        .as_ref()
        .map_or_else(|| format!("{}+{:#x}", printable(&frame.module), frame.address), place_of);
    frame.function.as_ref().map_or(place.clone(), |function| format!("{place}, in {}", printable(function)))
}
