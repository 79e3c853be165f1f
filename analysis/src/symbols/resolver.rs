//! Turns the return addresses that the layer recorded into functions and lines.

use super::Binary;
use super::model::Call;
use super::object_file::is_from_windows;
use crate::os::path_of;
use pcreplay_formats::Processor;
use pcreplay_formats::sites::{Frame, Module, ReturnAddress};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

/// The most binaries that are opened for one trace.
const MOST_BINARIES: usize = 256;

pub type Modules = foldhash::HashMap<u32, Arc<Module>>;

/// An executable or library as it was while the program ran.
#[derive(Clone)]
pub struct KeptModule {
    /// Where it was.
    pub path: PathBuf,
    /// Where it can be read now.
    pub copy: PathBuf,
}

pub(crate) struct Resolver {
    pub processor: Processor,
    pub kept: Vec<KeptModule>,
    pub binaries: HashMap<u32, Binary>,
    /// What each return address stands for, and the jumps that come after it when it is a stack's innermost.
    frames: HashMap<ReturnAddress, Vec<Arc<Frame>>>,
    jumps: HashMap<ReturnAddress, Vec<Arc<Frame>>>,
}

pub fn file_name(module: &Module) -> String {
    let path =
        module.path.rsplit(|&byte| byte == b'\\' && is_from_windows(&module.path)).next().unwrap_or_default();
    path_of(path).file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn frames_of(calls: Vec<Call>, binary: Option<&Binary>, module: &Module, address: u64) -> Vec<Arc<Frame>> {
    let frame = |Call { function, line }| {
        let source = binary.and_then(|binary| binary.source_line(line.as_ref()));
        Arc::new(Frame { function, source, module: file_name(module), address })
    };
    calls.into_iter().map(frame).collect()
}

impl Resolver {
    pub fn new(processor: Processor) -> Self {
        let (kept, binaries, frames, jumps) = Default::default();
        Self { processor, kept, binaries, frames, jumps }
    }

    /// The program's executable and libraries that have debug information, in the order that the trace names them.
    pub fn program(&mut self, modules: &Modules) -> Vec<&Binary> {
        let mut ids: Vec<u32> = modules.keys().copied().collect();
        ids.sort_unstable();
        ids.iter().for_each(|&id| self.open(id, modules));
        ids.retain(|&id| !self.is_vulkan(id, modules));
        ids.iter().filter_map(|id| self.binaries.get(id)).filter(|binary| binary.info.has_units()).collect()
    }

    /// Whether a module is the loader or a layer.
    fn is_vulkan(&self, id: u32, modules: &Modules) -> bool {
        let name = modules.get(&id).map(|module| file_name(module)).unwrap_or_default();
        // A game may have the loader linked in, but a game is no library.
        let name = name.to_ascii_lowercase();
        ["libvulkan.so", "libvklayer", "vulkan-1.dll", "vklayer"].iter().any(|start| name.starts_with(start))
            || ((name.contains(".so") || name.ends_with(".dll"))
                && self.binaries.get(&id).is_some_and(|it| it.info.is_vulkan()))
    }

    pub fn open(&mut self, id: u32, modules: &Modules) {
        if let Some(module) = modules.get(&id).filter(|_| self.binaries.len() < MOST_BINARIES) {
            self.binaries.entry(id).or_insert_with(|| Binary::open(module, &self.kept));
        }
    }

    /// How many of a stack's innermost frames lie in the loader and in other layers.
    pub fn inside_vulkan(&mut self, returns: &[ReturnAddress], modules: &Modules) -> usize {
        returns.iter().for_each(|it| self.open(it.module, modules));
        let is_vulkan = |it: &&ReturnAddress| self.is_vulkan(it.module, modules);
        Some(returns.iter().take_while(is_vulkan).count()).filter(|&count| count < returns.len()).unwrap_or(0)
    }

    pub fn frames_at(&mut self, at: ReturnAddress, modules: &Modules) -> &[Arc<Frame>] {
        self.frames.entry(at).or_insert_with(|| {
            let binary = self.binaries.get(&at.module);
            let calls =
                binary.map_or(vec![Call::default()], |it| it.info.calls_at(at.address.saturating_sub(1)));
            frames_of(calls, binary, &modules.get(&at.module).cloned().unwrap_or_default(), at.address)
        })
    }

    pub fn jumps_after(&mut self, at: ReturnAddress, modules: &Modules) -> &[Arc<Frame>] {
        self.jumps.entry(at).or_insert_with(|| {
            let Some((binary, module)) = self.binaries.get(&at.module).zip(modules.get(&at.module)) else {
                return Vec::new();
            };
            let jumps = binary.info.jumps_after(at.address.saturating_sub(1), self.processor);
            jumps
                .into_iter()
                .flat_map(|(address, calls)| frames_of(calls, Some(binary), module, address))
                .collect()
        })
    }

    /// A stack's frames, from the innermost one outside Vulkan.
    pub fn frames(&mut self, returns: &[ReturnAddress], modules: &Modules) -> Vec<Arc<Frame>> {
        let returns = &returns[self.inside_vulkan(returns, modules)..];
        let mut frames =
            returns.first().map(|&first| self.jumps_after(first, modules).to_vec()).unwrap_or_default();
        returns.iter().for_each(|&at| frames.extend_from_slice(self.frames_at(at, modules)));
        frames
    }
}
