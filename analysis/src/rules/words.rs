//! A broken rule as people read it, and the places in the program that it points at.

use crate::base::Span;
use crate::catalog::{Catalog, CompatibilityClass, StageUse};
use crate::host::{HostCause, Site, short_place};
use crate::rules::{DrawStep, Fault};
use crate::state::Role;
use pcreplay_formats::{CodeId, Object, PipelineId, SiteId};

pub(crate) struct Words {
    /// A few words with no full stop, which lead with the cause.
    pub title: String,
    pub what: String,
    /// It has to remove the bug, and not only the finding.
    pub fix: String,
    /// The most guilty first.
    pub sites: Vec<Site>,
    pub host_cause: Option<HostCause>,
    pub subject: Subject,
}

/// What a problem is about, by which the findings of one bug are joined.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Subject {
    /// The [identity](crate::host::identity) of the host's object that causes it, or 0.
    pub host: u64,
    /// Some bytes, and the ranges that they are compared with.
    pub bytes: Option<(CompatibilityClass, Span)>,
    pub shader: Option<(CodeId, CompatibilityClass)>,
}

impl Words {
    pub fn new(
        title: impl Into<String>,
        what: impl Into<String>,
        fix: impl Into<String>,
        sites: Vec<Site>,
    ) -> Self {
        Self {
            title: title.into(),
            what: what.into(),
            fix: fix.into(),
            sites,
            host_cause: None,
            subject: Subject::default(),
        }
    }

    /// Puts a cause in the host's type before these words, and its advice in place of theirs.
    pub fn caused_by(mut self, cause: HostCause) -> Self {
        if let Some(declared) = &cause.declared {
            let pushes =
                self.sites.iter_mut().filter(|site| site.role == Role::Push && cause.leads_with_declaration);
            pushes.for_each(|site| site.focus_on_file(&declared.file));
            self.sites.insert(
                if cause.leads_with_declaration { 0 } else { self.sites.len() },
                Site::of_line(Role::Declaration, declared),
            );
        }
        (self.title, self.fix, self.subject.host) = (cause.title.clone(), cause.fix.clone(), cause.identity);
        Self { host_cause: Some(cause), ..self }
    }
}

impl Catalog {
    /// Where an object was created.
    pub(crate) fn site_of(&self, role: Role, object: impl Into<Object>) -> Option<Site> {
        self.sites.site(role, *self.created.get(&object.into())?)
    }

    /// `the push at glow.c:15`, or `command 56` where its line isn't known.
    pub(crate) fn describe_call(&self, role: Role, site: SiteId, command: u64) -> String {
        let source = self.sites.site(role, site).and_then(|site| site.frame().source.clone());
        source.map_or(format!("command {command}"), |source| {
            format!("the {} at {}", role.name(), short_place(&source))
        })
    }
}

impl StageUse {
    /// The line of its source that reads some bytes.
    pub(crate) fn line_reading(&self, span: Span) -> Option<Site> {
        let mut scalars =
            self.shaders.iter().flat_map(|usage| &usage.scalars).filter(|(own, _)| own.overlaps(span));
        scalars
            .find_map(|(_, scalar)| scalar.source.as_ref())
            .map(|source| Site::of_line(Role::Shader, source))
    }
}

impl DrawStep<'_> {
    /// Those places of a fault that are known, in the order of `roles`. The push is the one that is to blame.
    pub(crate) fn sites(&self, fault: &Fault, roles: &[Role]) -> Vec<Site> {
        let (catalog, binding) = (self.catalog, &self.machine.bindings[self.point as usize]);
        let shader = binding.shaders.iter().find(|bound| fault.stage.is_none_or(|stage| stage == bound.0));
        let owner = shader
            .filter(|_| binding.pipeline == PipelineId::NONE)
            .map_or(Object::from(binding.pipeline), |bound| bound.1.into());
        let site = |&role: &Role| match role {
            Role::Push => catalog.sites.site(role, fault.culprit?.site),
            Role::Draw => catalog.sites.site(role, self.details.site),
            Role::Bind => catalog.sites.site(role, binding.site),
            Role::Layout => catalog.site_of(role, catalog.layout_of(binding.pipeline)?),
            Role::Pipeline => catalog.site_of(role, owner),
            Role::Shader => self.stage_use(fault.stage)?.line_reading(fault.span),
            Role::Declaration => None,
        };
        roles.iter().filter_map(site).collect()
    }
}
