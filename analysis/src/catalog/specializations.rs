//! The specialization constants of each pipeline's and shader object's shaders.

use super::Catalog;
use crate::shader::{Constant, DeclaredConstants, Entry, Overlap};
use pcreplay_formats::{CodeId, Object, Shader, SpecializationInfo, Stage};
use std::sync::Arc;

/// One shader, as the call that made it has it.
#[derive(Debug)]
pub struct CreatedShader {
    /// That call's pipeline, library or shader object, and the shader's place among its own.
    pub(crate) owner: Object,
    pub(crate) place: usize,
    pub(crate) entry: Arc<Entry>,
    pub(crate) info: SpecializationInfo,
}

impl CreatedShader {
    pub(super) fn new(owner: Object, place: usize, shader: &Shader) -> Self {
        Self { owner, place, entry: Arc::new(Entry::new(shader)), info: shader.specialization.clone() }
    }

    pub fn stage(&self) -> Stage {
        self.entry.stage
    }

    /// Its module's constants, with the values that they have in it.
    pub fn constants(&self, catalog: &Catalog) -> Vec<Constant> {
        catalog.constants(&self.entry)
    }
}

impl Catalog {
    /// The shaders of a pipeline, its own first and then its libraries', or that of a shader object.
    pub fn shaders_of(&self, object: impl Into<Object>) -> &[Arc<CreatedShader>] {
        self.shaders.get(&object.into()).map_or(&[], |shaders| shaders)
    }

    fn declared_constants(&self, code: CodeId) -> Option<&DeclaredConstants> {
        let known = self.codes.get(&code)?;
        known
            .constants
            .get_or_init(|| DeclaredConstants::of(&self.declarations(code)?).map(Arc::new))
            .as_deref()
    }

    pub(crate) fn constants(&self, entry: &Entry) -> Vec<Constant> {
        self.declared_constants(entry.code)
            .map(|declared| declared.with(&entry.specialization))
            .unwrap_or_default()
    }

    /// An array that a shader's constants make too long for its place.
    pub(crate) fn array_overlap(&self, entry: &Entry) -> Option<Overlap> {
        self.declared_constants(entry.code).filter(|declared| declared.may_size_arrays)?;
        crate::shader::overlap(&self.declarations(entry.code)?, &entry.specialization)
    }
}
