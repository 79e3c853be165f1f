//! What a rule at the creation of a pipeline, a shader object or a layout of generated commands is shown.

use super::Words;
use crate::catalog::{Catalog, CreatedShader, Program};
use crate::host::{HostCause, Site};
use crate::state::Role;
use pcreplay_formats::{Device, Event, Object, SiteId};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

pub(crate) type CreationCheck = fn(&Creation<'_>) -> Vec<Broken>;

#[derive(Clone, Copy)]
pub(crate) struct Creation<'a> {
    pub event: &'a Event,
    pub site: SiteId,
    pub catalog: &'a Catalog,
}

/// One way in which a call breaks a rule.
pub(crate) struct Broken {
    pub vuid: Option<String>,
    /// The calls that have the same are one finding.
    pub identity: u64,
    pub words: Words,
}

impl Broken {
    /// `cause` is all that tells this bug from another with the same VUID.
    pub fn new(vuid: Option<String>, cause: impl Hash, words: Words) -> Self {
        let mut hasher = DefaultHasher::new();
        (&vuid, cause).hash(&mut hasher);
        Self { vuid, identity: hasher.finish(), words }
    }
}

impl<'a> Creation<'a> {
    pub fn object(&self) -> Option<Object> {
        crate::catalog::created(self.event)
    }

    /// `pipeline 2 "blur"`
    pub fn name(&self) -> String {
        self.object().map(|object| self.catalog.describe(object)).unwrap_or_default()
    }

    pub fn is_shader_object(&self) -> bool {
        matches!(self.event, Event::CreateShaderObject(_))
    }

    pub fn device(&self) -> Option<&'a Device> {
        let id = match self.event {
            Event::CreateShaderObject(object) => object.device,
            Event::CreatePipeline(pipeline) => pipeline.device,
            Event::CreateIndirectLayout(layout) => layout.tokens.as_ref()?.device,
            _ => return None,
        };
        self.catalog.device(id).map(Arc::as_ref)
    }

    /// What the new object would run, with its libraries' shaders.
    pub fn program(&self) -> Option<Arc<Program>> {
        self.catalog.program_created_by(self.event)
    }

    /// The shaders that this very call was given.
    pub fn shaders(&self) -> impl Iterator<Item = &'a CreatedShader> + use<'a> {
        let (object, catalog) = (self.event.shaders().map(|it| it.0), self.catalog);
        let all = object.into_iter().flat_map(|object| catalog.shaders_of(object));
        all.map(Arc::as_ref).filter(move |shader| Some(shader.owner) == object)
    }

    pub fn sites(&self) -> Vec<Site> {
        Vec::from_iter(self.catalog.sites.site(Role::Pipeline, self.site))
    }

    pub fn words(&self, title: impl Into<String>, what: impl Into<String>, fix: impl Into<String>) -> Words {
        Words::new(title, what, fix, self.sites())
    }

    /// Words about one shader's constants. They point at the frame that has the data, and not at a wrapper.
    pub fn words_on_constants(&self, shader: &CreatedShader, mut cause: HostCause) -> Words {
        let of_data = self.catalog.sites.site(Role::Pipeline, shader.info.site);
        cause.reason = format!(
            "This is the {} shader of {}. {}",
            shader.stage(),
            self.name(),
            cause.reason.trim_start()
        )
        .trim_end()
        .into();
        Words::new("", "", "", of_data.map_or_else(|| self.sites(), |site| vec![site])).caused_by(cause)
    }
}
