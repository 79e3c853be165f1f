//! A place in the program, as a finding shows it.

use crate::printable;
use pcreplay_formats::sites::{Frame, SourceLine};
use std::path::Path;
use std::sync::Arc;

/// What a place has to do with a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It pushed.
    Push,
    /// It drew.
    Draw,
    /// It bound a pipeline or a descriptor set.
    Bind,
    /// It created a layout.
    Layout,
    /// It created a pipeline or a shader object.
    Pipeline,
    /// It is the shader's line that reads the bytes.
    Shader,
    /// It declares the host's variable or member.
    Declaration,
}

impl Role {
    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        ["push", "draw", "bind", "layout", "pipeline", "shader", "declaration"][self as usize]
    }
}

/// A place in the program that bears on a finding.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Site {
    /// What it has to do with the finding.
    pub role: Role,
    /// From the innermost frame outside Vulkan. It is never empty.
    pub stack: Arc<[Arc<Frame>]>,
    /// The frame to look at first, by its place in the stack.
    pub focus: usize,
}

/// Whether a file belongs to the system or to a dependency, as Vulkan's bindings do.
pub(super) fn is_library(file: &str) -> bool {
    ["/usr/include/", "/rustc/"].iter().any(|start| file.starts_with(start))
        || ["/registry/src/", "/rustlib/src/", "/vulkan/vulkan"].iter().any(|part| file.contains(part))
}

impl Site {
    pub(crate) fn of_line(role: Role, source: &SourceLine) -> Self {
        Self {
            role,
            stack: [Arc::new(Frame { source: Some(source.clone()), ..Frame::default() })].into(),
            focus: 0,
        }
    }

    /// The frame to look at first.
    pub fn frame(&self) -> &Frame {
        &self.stack[self.focus]
    }

    /// The program's own frames between that one and Vulkan, from the outside in.
    pub fn own_frames_within(&self) -> impl Iterator<Item = &Frame> {
        self.stack[..self.focus]
            .iter()
            .rev()
            .map(Arc::as_ref)
            .filter(|frame| frame.source.as_ref().is_some_and(|source| !is_library(&source.file)))
    }

    /// The frames that called that one, up to where the program or its thread starts.
    pub fn callers(&self) -> impl Iterator<Item = &Frame> {
        let is_start = |frame: &Frame| {
            frame.function.as_ref().is_some_and(|name| name == "main" || name.ends_with("::main"))
        };
        let pairs = self.stack[self.focus..].windows(2);
        pairs
            .take_while(move |pair| !is_start(&pair[0]) && !pair[1].module.starts_with("libc.so"))
            .map(|pair| &*pair[1])
    }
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
