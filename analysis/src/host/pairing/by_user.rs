//! The types that the user names for blocks and pipelines.

use crate::base::{printable, some_of};
use crate::catalog::{Catalog, StageUse};
use crate::host::conventions::NUMBER_TYPES;
use pcreplay_formats::PipelineId;
use pcreplay_formats::sites::{Evidence, Member, Scalar, TypeQuery, Variable};
use std::collections::BTreeSet;
use std::sync::Arc;

/// `BLOCK-OR-PIPELINE=TYPE`
#[derive(Clone, Debug, PartialEq)]
pub struct HostType {
    /// The name of a block's type or variable, or a pipeline's debug name or number.
    pub target: String,
    /// The name of a struct, or that of a number, which stands for an array of those.
    pub type_name: String,
}

impl std::str::FromStr for HostType {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text
            .rsplit_once('=')
            .map(|(target, name)| (target.trim(), name.trim().trim_start_matches("struct ")));
        let (target, name) = parts
            .filter(|it| !it.0.is_empty() && !it.1.is_empty())
            .ok_or("write it as Block=Glow, or with a pipeline's name or number as 3=Glow")?;
        Ok(Self { target: target.into(), type_name: name.into() })
    }
}

/// The names that a mistyped one may stand for.
pub fn nearest(wanted: &str, names: impl IntoIterator<Item = String>) -> String {
    let mut names = Vec::from_iter(BTreeSet::from_iter(names));
    names.retain(|name| !name.is_empty());
    names
        .sort_by_cached_key(|name| strsim::damerau_levenshtein(&name.to_lowercase(), &wanted.to_lowercase()));
    some_of(names.iter().take(3).map(|name| format!("`{}`", printable(name))))
}

impl HostType {
    fn names_pipeline(&self, id: PipelineId, catalog: &Catalog) -> bool {
        catalog.name(id) == Some(&self.target)
            || self.target.trim_start_matches("pipeline ").parse() == Ok(id.0)
    }

    /// What it may mean for a push of this size.
    pub(super) fn types(&self, pushed: u32, catalog: &Catalog) -> Arc<[Variable]> {
        let Some(&(_, kind, size)) = NUMBER_TYPES.iter().find(|it| it.0.contains(&self.type_name.as_str()))
        else {
            return catalog.sites.types(&TypeQuery::Name(self.type_name.clone()));
        };
        let (length, name) = (pushed / size, "the pushed array".into());
        let type_name = format!("{}[{length}]", self.type_name);
        let members =
            vec![Member { name, type_name, offset: 0, size: pushed, length, is_leaf: true, declared: None }];
        let scalars = (0..length)
            .map(|index| Scalar { offset: (index * size).cast_signed(), size, kind, is_element: true })
            .collect();
        [Variable { evidence: Evidence::User, overrun: None, is_reordered: false, members, scalars }].into()
    }

    pub(super) fn is_for(&self, uses: &StageUse, catalog: &Catalog) -> bool {
        uses.shaders.iter().any(|usage| usage.block_names.contains(&self.target))
            || catalog
                .pipelines
                .iter()
                .any(|(&id, known)| known.program.id == uses.program && self.names_pipeline(id, catalog))
    }

    /// Fails unless the trace has its block or pipeline, and the program its type.
    pub fn check(&self, catalog: &Catalog) -> Result<(), String> {
        let Self { target, type_name } = self;
        let blocks = || {
            let parts = catalog
                .pipelines
                .values()
                .flat_map(|it| &it.program.recipe.parts)
                .chain(catalog.shader_objects.values());
            parts
                .filter_map(|part| catalog.usage(&part.entry).0.ok())
                .flat_map(|usage| usage.block_names.clone())
        };
        if !catalog.pipelines.keys().any(|&id| self.names_pipeline(id, catalog))
            && !blocks().any(|name| name == *target)
        {
            let pipelines =
                catalog.pipelines.keys().map(|&id| catalog.name(id).map_or(id.0.to_string(), str::to_owned));
            let (target, known) = (printable(target), nearest(target, blocks().chain(pipelines)));
            return Err(format!("the trace has no block or pipeline `{target}`; the nearest are {known}"));
        }
        if !self.types(0, catalog).is_empty() {
            return Ok(());
        }
        Err(match (printable(type_name), nearest(type_name, catalog.sites.struct_names())) {
            (name, known) if known.is_empty() => {
                format!("can't look `{name}` up: the program is gone, rebuilt, or has no debug information")
            }
            (name, known) => format!("the program has no struct `{name}`; the nearest are {known}"),
        })
    }
}
