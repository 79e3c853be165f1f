//! Lays a shader's specialization constants beside the host's variable that their data came from.

use super::HostCause;
use super::comparing::Placed;
use super::conventions::{Name, is_rust};
use crate::base::{Span, printable};
use crate::catalog::{Catalog, CreatedShader};
use crate::shader::{Constant, Scalar, ScalarKind};
use pcreplay_formats::sites::{self as host, Evidence, TypeQuery, Variable};
use pcreplay_formats::{MapEntry, SiteId, SpecializationInfo};
use std::borrow::Cow;
use std::hash::Hash;

const MOST_ROWS: usize = 12;
/// Compilers describe only small variables by their values.
const LARGEST_VALUE: usize = 64;

/// One shader's map entries, its constants, and the variables that its data may have come from.
pub(crate) struct Specialized<'a> {
    pub info: &'a SpecializationInfo,
    pub constants: Vec<Constant>,
    /// The likeliest first.
    variables: Vec<Cow<'a, Variable>>,
}

/// A variable that a shader's data may have come from.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(super) placed: Placed<'a>,
    info: &'a SpecializationInfo,
}

impl<'a> Source<'a> {
    fn new(variable: &'a Variable, info: &'a SpecializationInfo) -> Self {
        Self { placed: Placed { variable, pushed: Span::sized(0, info.data.len() as u32) }, info }
    }

    pub fn variable(self) -> &'a Variable {
        self.placed.variable
    }

    /// The scalar that starts at an offset, unless that is only storage.
    pub(super) fn scalar_at(self, offset: u32) -> Option<host::Scalar> {
        let mut scalars = self.placed.scalars_in(Span::sized(offset, 1));
        scalars
            .find(|it| it.0.start == offset.into() && it.1.kind != host::ScalarKind::Untyped)
            .map(|it| it.1)
    }

    /// Whether a member is one number, and so can stand for one constant.
    fn is_single(self, member: usize) -> bool {
        let own = &self.variable().members[member];
        let start = u32::try_from(own.offset).ok();
        own.is_leaf
            && own.length == 0
            && own.size <= 8
            && start.is_some_and(|it| self.scalar_at(it).is_none_or(|it| it.size == own.size))
    }

    /// The member that an entry starts at, if that is one number.
    pub fn single_at(self, offset: u32) -> Option<usize> {
        let member = self.placed.member_at(offset).filter(|&it| self.is_single(it))?;
        (self.placed.landing(member).start == offset.into()).then_some(member)
    }

    pub(super) fn is_named_like(self, member: usize, constant: &Constant) -> bool {
        self.placed
            .name(member)
            .is_some_and(|own| Name::of_constant(&constant.name).any(|it| it.shared_parts(&own).is_some()))
    }

    /// The member that has a constant's name.
    pub(super) fn namesake(self, constant: &Constant) -> Option<&'a host::Member> {
        let index = (0..self.variable().members.len())
            .find(|&it| self.is_named_like(it, constant) && self.is_single(it))?;
        Some(&self.variable().members[index])
    }

    /// The member that an entry starts in.
    pub fn member_at(self, offset: u32) -> Option<&'a host::Member> {
        Some(&self.variable().members[self.placed.member_at(offset)?])
    }

    /// The number that starts at an offset, as the host's type has it.
    pub(super) fn value_at(self, offset: u32) -> Option<String> {
        let own = self.scalar_at(offset).filter(|it| it.size.is_power_of_two())?;
        let bits = self.info.bits(MapEntry { id: 0, offset, size: own.size.into() })?;
        let kind = match own.kind {
            host::ScalarKind::Bool => return Some((bits != 0).to_string()),
            host::ScalarKind::Float if own.size > 1 => ScalarKind::Float,
            host::ScalarKind::Signed => ScalarKind::Signed,
            host::ScalarKind::Pointer => ScalarKind::Pointer,
            _ => ScalarKind::Unsigned,
        };
        Some(Scalar { kind, bytes: own.size }.format(bits))
    }
}

impl<'a> Specialized<'a> {
    pub fn new(shader: &'a CreatedShader, catalog: &'a Catalog) -> Self {
        let (info, constants) = (&shader.info, shader.constants(catalog));
        let mut variables: Vec<_> = Vec::new();
        if !constants.is_empty() {
            variables.extend(catalog.sites.variables(info.site).iter().map(Cow::Borrowed));
        }
        if !constants.is_empty()
            && variables.is_empty()
            && info.site != SiteId::NONE
            && info.data.len() <= LARGEST_VALUE
        {
            let query = TypeQuery::Value { site: info.site, bytes: info.data.clone() };
            variables.extend(catalog.sites.types(&query).iter().cloned().map(Cow::Owned));
        }
        let has_names = |variable: &Variable| {
            constants.iter().any(|it| Source::new(variable, info).namesake(it).is_some())
        };
        // Many variables are 0 or 1, so only a larger value tells one by itself.
        let is_telling = info.data.iter().skip(1).any(|&byte| byte != 0);
        // As for a push, a type from merged code counts only if the names bear it out.
        match variables.first().map(|first| (first.evidence, has_names(first))) {
            Some((Evidence::Value, _)) if variables.iter().any(|it| has_names(it)) || is_telling => {}
            Some((Evidence::Address | Evidence::OptimisedPointer, false)) => {}
            Some((Evidence::Address | Evidence::OptimisedPointer | Evidence::MergedCode, true)) => {
                variables.retain(|it| it.evidence != Evidence::SharedSlot || has_names(it))
            }
            _ => variables.clear(),
        }
        Self { info, constants, variables }
    }

    pub fn sources(&self) -> impl Iterator<Item = Source<'_>> {
        self.variables.iter().map(|variable| Source::new(variable, self.info))
    }

    pub fn constant(&self, id: u32) -> Option<&Constant> {
        self.constants.binary_search_by_key(&id, |it| it.id).ok().map(|place| &self.constants[place])
    }

    /// The first entry with this id.
    pub fn entry(&self, id: u32) -> Option<MapEntry> {
        self.info.entries.iter().copied().find(|entry| entry.id == id)
    }

    /// The likeliest variable, unless others could be the source as well.
    pub fn source(&self) -> Option<Source<'_>> {
        self.sources()
            .next()
            .filter(|first| self.variables[1..].iter().all(|it| it.evidence > first.variable().evidence))
    }

    /// Whether its constants could be compared with a host type. `None` if it sets none.
    pub fn is_compared(&self) -> Option<bool> {
        let mut entries =
            self.info.entries.iter().filter(|entry| self.constant(entry.id).is_some()).peekable();
        entries.peek()?;
        let is_typed =
            |entry: &MapEntry| self.sources().all(|source| source.scalar_at(entry.offset).is_some());
        Some(!self.variables.is_empty() && entries.any(is_typed))
    }

    /// The type and the name of the host's member that sets a constant. It is safe to print.
    pub fn describe_member(&self, id: u32) -> Option<String> {
        let member = self.source()?.member_at(self.entry(id)?.offset)?;
        Some(printable(&format!("{} {}", member.type_name, member.name)))
    }

    /// What tells a mistake in these constants from another. One list of constants often serves many shaders.
    pub fn identity(&self, ids: &[u32], shader: &CreatedShader) -> impl Hash {
        let name = |id| {
            self.constant(id).map(|it| (it.name.clone(), it.name.is_empty().then_some(shader.entry.code)))
        };
        Vec::from_iter(ids.iter().map(|&id| (self.entry(id), name(id))))
    }

    /// How the host's language spells the type that a constant needs.
    pub fn host_type_for(&self, constant: &Constant) -> String {
        let (bits, in_rust) =
            (8 * constant.scalar.bytes, self.variables.first().is_some_and(|it| is_rust(it)));
        match (constant.scalar.kind, in_rust) {
            (_, true) if constant.is_bool => "vk::Bool32".into(),
            (_, false) if constant.is_bool => "VkBool32".into(),
            (ScalarKind::Float, true) => format!("f{bits}"),
            (ScalarKind::Signed, true) => format!("i{bits}"),
            (_, true) => format!("u{bits}"),
            (ScalarKind::Float, false) => {
                ["_Float16", "float", "double"][constant.scalar.bytes as usize / 4].into()
            }
            (ScalarKind::Signed, false) => format!("int{bits}_t"),
            (_, false) => format!("uint{bits}_t"),
        }
    }

    /// What the shader gets for a constant. Where that is undefined, Mesa takes the first entry's first bytes.
    fn arriving(&self, constant: &Constant) -> String {
        let on_mesa = self
            .entry(constant.id)
            .filter(|it| [1, 2, 4, 8].contains(&it.size))
            .and_then(|it| self.info.bits(it));
        match (constant.bits, on_mesa) {
            (None, Some(bits)) => format!("undefined ({} on Mesa)", constant.format(bits)),
            _ if constant.is_set => constant.value(),
            _ => format!("{} (default)", constant.value()),
        }
    }

    fn row(&self, id: u32, entry: Option<MapEntry>) -> Vec<String> {
        let (constant, source) = (self.constant(id), self.source());
        let member = source.zip(entry).and_then(|(source, entry)| source.member_at(entry.offset));
        let namesake = source.zip(constant).and_then(|(source, constant)| source.namesake(constant));
        let offset = namesake.and_then(|it| it.offset.try_into().ok()).or(entry.map(|it| it.offset));
        vec![
            id.to_string(),
            constant.map_or("(none)".into(), |it| format!("{} {}", it.type_name(), it.name)),
            entry.map(|it| format!("{}..{}", it.offset, it.end())).unwrap_or_default(),
            member.map(|it| format!("{} {}", it.type_name, it.name)).unwrap_or_default(),
            source.zip(offset).and_then(|(source, offset)| source.value_at(offset)).unwrap_or_default(),
            constant.map(|it| self.arriving(it)).unwrap_or_default(),
        ]
    }

    /// A cause with a table of the constants. Those with the ids in `wrong` are always in it.
    pub fn cause(&self, title: String, differences: Vec<String>, fix: String, wrong: &[u32]) -> HostCause {
        let entries = self.info.entries.iter().map(|&entry| (entry.id, Some(entry)));
        let mut rows: Vec<_> =
            entries.chain(self.constants.iter().filter(|it| !it.is_set).map(|it| (it.id, None))).collect();
        rows.retain(|row| wrong.contains(&row.0) || self.constant(row.0).is_some());
        rows.sort_by_key(|row| !wrong.contains(&row.0));
        rows.truncate(MOST_ROWS);
        rows.sort_by_key(|row| row.0);
        let headings = ["id", "constant", "bytes", "host", "meant", "shader gets"].map(String::from).to_vec();
        let table =
            [headings].into_iter().chain(rows.into_iter().map(|(id, entry)| self.row(id, entry))).collect();
        let variable = self.source().map(Source::variable);
        let member = wrong.first().and_then(|&id| self.source()?.member_at(self.entry(id)?.offset));
        let declared =
            member.into_iter().chain(variable.map(|it| &it.members[0])).find_map(|it| it.declared.clone());
        let origin = |variable: &Variable| {
            let how =
                if variable.evidence == Evidence::Value { ", which was found by its value" } else { "" };
            format!("The data is `{}` ({}){how}.", variable.members[0].name, variable.members[0].type_name)
        };
        HostCause {
            title,
            reason: variable
                .filter(|it| !it.members[0].is_leaf || it.evidence == Evidence::Value)
                .map(origin)
                .unwrap_or_default(),
            differences,
            table,
            fix,
            declared,
            identity: variable.map_or(0, super::identity),
            ..HostCause::default()
        }
        .printable()
    }
}
