//! Runs the rules at a push.

use super::calls::{CallFaults, PushCall};
use crate::catalog::Catalog;
use crate::state::{CheckedPush, Lost, Machine, Source};
use pcreplay_formats::{PushHeader, SiteId};

const REMEMBERED: usize = 12;

#[derive(Clone, Copy)]
struct Known {
    header: PushHeader,
    site: SiteId,
    runs_past_variable: bool,
    checked: CheckedPush,
    faults: CallFaults,
}

/// Judges pushes. It keeps the results for the last few arguments, which mostly repeat.
#[derive(Clone, Default)]
pub(crate) struct PushJudge(Vec<Known>);

impl PushJudge {
    /// The results depend on the command buffer's device and queue family, and on whether it is in a video coding scope.
    pub fn forget(&mut self) {
        self.0.clear();
    }

    #[inline(always)]
    pub fn check(
        &mut self,
        header: PushHeader,
        site: SiteId,
        machine: &Machine,
        catalog: &Catalog,
    ) -> Result<(CheckedPush, CallFaults), Lost> {
        let known = match self.0.iter().find(|known| known.header == header) {
            Some(known) if known.site == site => *known,
            _ => self.check_anew(header, site, machine, catalog)?,
        };
        Ok((known.checked, known.faults))
    }

    #[inline(never)]
    fn check_anew(
        &mut self,
        header: PushHeader,
        site: SiteId,
        machine: &Machine,
        catalog: &Catalog,
    ) -> Result<Known, Lost> {
        let variables = catalog.sites.variables(site);
        // With no variable, one in a caller's scope may still have the name of a lone member.
        let has_variables = catalog
            .sites
            .call_of(site)
            .and(catalog.sites.origin(site))
            .is_some_and(|it| it.missing.is_none());
        let runs_past_variable = PushCall::runs_past(variables);
        if let Some(index) = self.0.iter().position(|known| known.header == header) {
            let known = &mut self.0[index];
            if known.runs_past_variable == runs_past_variable {
                (known.site, known.checked.has_variables) = (site, has_variables);
                return Ok(*known);
            }
            self.0.remove(index);
        }
        let class = catalog.class(header.layout).ok_or(Lost)?;
        let call = PushCall {
            runs_past_variable,
            ..PushCall::new(header, machine.origin, machine.scope.video, catalog)
        };
        let faults = call.faults();
        let source = if faults.is_empty() { Source::Push } else { Source::FaultyPush };
        let checked = CheckedPush { class, stages: call.stages, source, has_variables };
        if self.0.len() == REMEMBERED {
            self.0.remove(0);
        }
        Ok(*self.0.push_mut(Known { header, site, runs_past_variable, checked, faults }))
    }
}
