//! Runs the search by address over a push's stack, and says what is missing where it finds nothing.

use super::by_address::{Caller, Search};
use crate::catalog::Sites;
use crate::symbols::{CallerFrame, Modules, Resolver, file_name};
use pcreplay_formats::SiteId;
use pcreplay_formats::sites::{
    Evidence, MissingTypes, Origin, ReturnAddress, ScalarKind, Snapshot, Storage, Variable,
};

impl Sites {
    /// Where the data of a site's pushes comes from.
    pub fn origin(&self, site: SiteId) -> Option<&Origin> {
        self.origin_or(site, |returns, snapshot| {
            let origin = self.resolve(|resolver| resolver.find_origin(returns, snapshot, &self.modules));
            if origin.variables.is_empty() {
                self.later_element(site, snapshot.size).unwrap_or(origin)
            } else {
                origin
            }
        })
    }

    /// The variables that a site's pushes may have come from, the likeliest first.
    pub fn variables(&self, site: SiteId) -> &[Variable] {
        self.origin(site).map_or(&[], |origin| &origin.variables)
    }

    /// The layer follows a loop over an array only for its first elements. If a stack's second push came from an array's
    /// element, and none from elsewhere, this is the origin of the rest. The first element may pass for the object around it.
    fn later_element(&self, site: SiteId, size: u32) -> Option<Origin> {
        let earlier = self.first_sites.get(&self.sites.get(&site)?.stack)?.iter().filter(|&&it| it < site);
        let earlier = earlier.filter(|&&it| self.call_of(it).is_some_and(|call| call.1.size == size));
        let origins: Vec<&Origin> =
            earlier.filter_map(|&it| self.origin(it)).filter(|it| !it.variables.is_empty()).collect();
        let without_indices = |origin: &Origin| {
            let mut variable = origin.variables[0].clone();
            let parts: Vec<&str> = variable.members[0].name.split(['[', ']']).step_by(2).collect();
            variable.members[0].name = parts.join("[…]");
            Variable {
                evidence: variable.evidence.max(Evidence::OptimisedPointer),
                overrun: None,
                ..variable
            }
        };
        let (&second, name) = origins.get(1).map(|it| (it, &it.variables[0].members[0].name))?;
        let (element, first) = (without_indices(second), &origins[0].variables[0].members[0]);
        let starts_there =
            first.name != *name && (first.size > size || without_indices(origins[0]) == element);
        let is_loop = name.contains('[')
            && starts_there
            && origins[1..].iter().all(|it| without_indices(it) == element);
        is_loop.then(|| Origin { variables: vec![element], ..second.clone() })
    }
}

impl Resolver {
    /// The frames of a push's stack that have debug information, from the innermost.
    pub(super) fn callers<'a>(
        &'a self,
        returns: &[ReturnAddress],
        snapshot: &'a Snapshot,
        modules: &Modules,
    ) -> Vec<(usize, Caller<'a>)> {
        let frames = returns.iter().zip(&snapshot.frames).enumerate();
        let callers = frames.filter_map(|(index, (at, state))| {
            let (binary, bias) = (
                self.binaries.get(&at.module).filter(|it| it.info.has_units())?,
                modules.get(&at.module)?.bias,
            );
            let frame = CallerFrame {
                address: at.address.checked_sub(1)?,
                bias,
                state,
                snapshot,
                processor: self.processor,
            };
            Some((index, Caller { binary, frame }))
        });
        callers.collect()
    }

    fn find_origin(&mut self, returns: &[ReturnAddress], snapshot: &Snapshot, modules: &Modules) -> Origin {
        let skipped = self.inside_vulkan(returns, modules);
        let Some(&first) = returns.get(skipped) else { return Origin::default() };
        // For each return address outside Vulkan, the place of its most deeply inlined call among the stack's frames.
        let mut first_frames = vec![self.jumps_after(first, modules).len()];
        for &at in &returns[skipped..] {
            first_frames.push(first_frames[first_frames.len() - 1] + self.frames_at(at, modules).len());
        }
        let holder = if let Storage::Static(id) = snapshot.storage { Some(id) } else { None };
        holder.inspect(|&id| self.open(id, modules));
        let mut callers = self.callers(returns, snapshot, modules);
        callers.retain(|(index, _)| *index >= skipped);
        let search = || {
            let mut search = Search::default();
            for (index, caller) in &callers {
                search.add_frame(caller, first_frames[index - skipped], snapshot);
                if snapshot.storage == Storage::Stack && caller.frame.state.end > snapshot.values {
                    break;
                }
            }
            if let Some((id, (binary, module))) =
                holder.and_then(|id| Some((id, self.binaries.get(&id).zip(modules.get(&id))?)))
            {
                let addresses: Vec<u64> = callers
                    .iter()
                    .filter(|it| returns[it.0].module == id)
                    .map(|it| it.1.frame.address)
                    .collect();
                search.add_static(binary, snapshot.values.wrapping_sub(module.bias), &addresses, snapshot);
            }
            search.finish(snapshot.size)
        };
        let mut origin = search();
        // Completing types reads all the debug information, so it waits until a type that is only declared is in the way.
        let is_typed = origin
            .variables
            .first()
            .is_some_and(|it| it.scalars.iter().all(|it| it.kind != ScalarKind::Untyped));
        let hindered = self.binaries.values().filter(|binary| binary.has_met_opaque_type.take() && !is_typed);
        if hindered.filter(|binary| binary.info.complete_types()).count() > 0 {
            origin = search();
        }
        if origin.variables.is_empty() {
            // The frame that should know the type has the data in it, or else is the first that wasn't handed the data.
            let owner = snapshot
                .frames
                .iter()
                .position(|it| snapshot.storage == Storage::Stack && it.end > snapshot.values);
            let decider = skipped
                + first_frames.partition_point(|&first| first <= origin.frame as usize).saturating_sub(1);
            origin.missing = match holder {
                Some(id) if !self.binaries.get(&id).is_some_and(|it| it.info.has_units()) => {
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
