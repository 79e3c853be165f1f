//! Turns the addresses that the layer recorded into functions, lines and variables, by the program's debug information.
//!
//! Whatever is missing, damaged or past a limit gives less information, and never an error.

mod binary;
mod elf;
mod entries;
mod files;
mod locals;
mod objects;
mod reachable;
mod sections;
mod tail_calls;
mod types;
mod variables;

pub use files::Excerpt;

use binary::{Binary, Call};
use gimli::Reader;
use pcreplay_formats::limits;
use pcreplay_formats::sites::{Frame, MissingTypes, Module, Origin, ReturnAddress, Snapshot, Storage};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use variables::{Caller, Search};

/// The most binaries that are opened for one trace.
const MOST_BINARIES: usize = 256;

/// A name or a path, cut to a length that no real one has.
fn text(bytes: &sections::Bytes) -> Option<String> {
    let mut bytes = bytes.clone();
    bytes.truncate(bytes.len().min(4 * limits::NAME_BYTES)).ok()?;
    Some(bytes.to_string_lossy().ok()?.into_owned())
}

type Modules = foldhash::HashMap<u32, Arc<Module>>;

/// An executable or library as it was while the program ran.
#[derive(Clone)]
pub struct KeptModule {
    /// Where it was.
    pub path: PathBuf,
    /// Where it can be read now.
    pub copy: PathBuf,
}

#[derive(Default)]
pub(crate) struct Resolver {
    pub kept: Vec<KeptModule>,
    binaries: HashMap<u32, Binary>,
    /// What each return address stands for, and the jumps that come after it when it is a stack's innermost.
    frames: HashMap<ReturnAddress, Vec<Arc<Frame>>>,
    jumps: HashMap<ReturnAddress, Vec<Arc<Frame>>>,
}

fn file_name(module: &Module) -> String {
    files::path_of(&module.path).file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn frames_of(calls: Vec<Call>, module: &Module, address: u64) -> impl Iterator<Item = Arc<Frame>> {
    calls
        .into_iter()
        .map(move |call| Frame {
            function: call.function,
            source: call.source,
            module: file_name(module),
            address,
        })
        .map(Arc::new)
}

impl Resolver {
    fn open(&mut self, id: u32, modules: &Modules) {
        if let Some(module) = modules.get(&id).filter(|_| self.binaries.len() < MOST_BINARIES) {
            self.binaries.entry(id).or_insert_with(|| Binary::open(module, &self.kept));
        }
    }

    /// How many of a stack's innermost frames lie in the loader and in other layers.
    fn inside_vulkan(&mut self, returns: &[ReturnAddress], modules: &Modules) -> usize {
        returns.iter().for_each(|it| self.open(it.module, modules));
        let is_vulkan = |it: &&ReturnAddress| {
            let name = modules.get(&it.module).map(|module| file_name(module)).unwrap_or_default();
            // A game may have the loader linked in, but a game is no library.
            name.starts_with("libvulkan.so")
                || name.starts_with("libVkLayer")
                || (name.contains(".so") && self.binaries.get(&it.module).is_some_and(Binary::is_vulkan))
        };
        Some(returns.iter().take_while(is_vulkan).count()).filter(|&count| count < returns.len()).unwrap_or(0)
    }

    fn frames_at(&mut self, at: ReturnAddress, modules: &Modules) -> &[Arc<Frame>] {
        self.frames.entry(at).or_insert_with(|| {
            let calls =
                self.binaries.get(&at.module).map(|binary| binary.calls_at(at.address.saturating_sub(1)));
            let unknown = || vec![Call { entry: None, function: None, source: None }];
            frames_of(
                calls.unwrap_or_else(unknown),
                &modules.get(&at.module).cloned().unwrap_or_default(),
                at.address,
            )
            .collect()
        })
    }

    fn jumps_after(&mut self, at: ReturnAddress, modules: &Modules) -> &[Arc<Frame>] {
        self.jumps.entry(at).or_insert_with(|| {
            let Some((binary, module)) = self.binaries.get(&at.module).zip(modules.get(&at.module)) else {
                return Vec::new();
            };
            let jumps = tail_calls::jumps_after(binary, at.address.saturating_sub(1));
            jumps.into_iter().flat_map(|(address, calls)| frames_of(calls, module, address)).collect()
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

    /// Where the data of a push with this stack and snapshot comes from.
    pub fn origin(&mut self, returns: &[ReturnAddress], snapshot: &Snapshot, modules: &Modules) -> Origin {
        let skipped = self.inside_vulkan(returns, modules);
        let Some(&first) = returns.get(skipped) else { return Origin::default() };
        let mut first_frames = vec![self.jumps_after(first, modules).len()];
        for &at in &returns[skipped..] {
            first_frames.push(first_frames[first_frames.len() - 1] + self.frames_at(at, modules).len());
        }
        if let Storage::Static(id) = snapshot.storage {
            self.open(id, modules);
        }
        let frames = returns.iter().zip(&snapshot.frames).skip(skipped).zip(first_frames.iter().copied());
        let callers = frames.filter_map(|((at, state), first_frame)| {
            let (binary, bias) =
                (self.binaries.get(&at.module).filter(|it| it.has_dwarf())?, modules.get(&at.module)?.bias);
            Some((
                at.module,
                Caller { binary, address: at.address.checked_sub(1)?, bias, state, first_frame },
            ))
        });
        let (callers, mut search): (Vec<_>, _) = (callers.collect(), Search::default());
        for (_, caller) in &callers {
            search.add_frame(caller, snapshot);
            if snapshot.storage == Storage::Stack && caller.state.end > snapshot.values {
                break;
            }
        }
        if let Storage::Static(id) = snapshot.storage
            && let Some((binary, module)) = self.binaries.get(&id).zip(modules.get(&id))
        {
            let addresses: Vec<u64> = callers.iter().filter(|it| it.0 == id).map(|it| it.1.address).collect();
            search.add_static(binary, snapshot.values.wrapping_sub(module.bias), &addresses, snapshot);
        }
        for (_, caller) in &callers {
            if search.wants_types() {
                search.add_types(caller, snapshot);
            }
        }
        let mut origin = search.finish(snapshot.size);
        if origin.variables.is_empty() {
            // The frame that should know the type has the data in it, or else is the first that wasn't handed the data.
            let owner = snapshot
                .frames
                .iter()
                .position(|it| snapshot.storage == Storage::Stack && it.end > snapshot.values);
            let decider = skipped
                + first_frames.partition_point(|&first| first <= origin.frame as usize).saturating_sub(1);
            origin.missing = match snapshot.storage {
                Storage::Static(id) if !self.binaries.get(&id).is_some_and(Binary::has_dwarf) => {
                    self.missing_types(id, None, modules)
                }
                _ => returns
                    .get(owner.unwrap_or(decider))
                    .and_then(|at| self.missing_types(at.module, Some(at.address), modules)),
            };
        }
        origin
    }

    fn missing_types(&self, id: u32, return_address: Option<u64>, modules: &Modules) -> Option<MissingTypes> {
        let (binary, module) = (self.binaries.get(&id)?, modules.get(&id)?);
        let has_types = return_address.is_some_and(|address| binary.has_types_at(address.saturating_sub(1)));
        (!has_types).then(|| MissingTypes { module: file_name(module), has_changed: binary.is_missing() })
    }
}
