//! Finds the host types that a push's data may have come from.

mod by_address;
mod objects;
mod reachable;

use crate::catalog::Sites;
use crate::symbols::{CallerFrame, Modules, Resolver, file_name};
use by_address::{Caller, Search};
use pcreplay_formats::sites::{MissingTypes, Origin, ReturnAddress, Snapshot, Storage, Variable};
use pcreplay_formats::{Processor, SiteId};

impl Sites {
    /// Where the data of a site's pushes comes from.
    pub fn origin(&self, site: SiteId) -> Option<&Origin> {
        self.origin_or(site, |resolver, returns, snapshot| {
            resolver.find_origin(returns, snapshot, &self.modules, self.processor)
        })
    }

    /// The variables that a site's pushes may have come from, the likeliest first.
    pub fn variables(&self, site: SiteId) -> &[Variable] {
        self.origin(site).map_or(&[], |origin| &origin.variables)
    }
}

impl Resolver {
    /// Where the data of a push with this stack and snapshot comes from.
    fn find_origin(
        &mut self,
        returns: &[ReturnAddress],
        snapshot: &Snapshot,
        modules: &Modules,
        processor: Processor,
    ) -> Origin {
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
            let (binary, bias) = (
                self.binaries.get(&at.module).filter(|it| it.info.has_units())?,
                modules.get(&at.module)?.bias,
            );
            Some((
                at.module,
                Caller {
                    binary,
                    frame: CallerFrame {
                        address: at.address.checked_sub(1)?,
                        bias,
                        state,
                        snapshot,
                        processor,
                    },
                    first_frame,
                },
            ))
        });
        let (callers, mut search): (Vec<_>, _) = (callers.collect(), Search::default());
        for (_, caller) in &callers {
            search.add_frame(caller, snapshot);
            if snapshot.storage == Storage::Stack && caller.frame.state.end > snapshot.values {
                break;
            }
        }
        if let Storage::Static(id) = snapshot.storage
            && let Some((binary, module)) = self.binaries.get(&id).zip(modules.get(&id))
        {
            let addresses: Vec<u64> =
                callers.iter().filter(|it| it.0 == id).map(|it| it.1.frame.address).collect();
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
                Storage::Static(id) if !self.binaries.get(&id).is_some_and(|it| it.info.has_units()) => {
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
        let has_types =
            return_address.is_some_and(|address| binary.info.has_types_at(address.saturating_sub(1)));
        (!has_types).then(|| MissingTypes { module: file_name(module), has_changed: binary.built.is_none() })
    }
}
