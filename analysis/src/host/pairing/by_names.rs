//! Searches the program's debug information for types by their names or values, which needs no address.

use super::by_address::object_of;
use super::objects::Object;
use crate::catalog::Sites;
use crate::host::conventions::Name;
use crate::symbols::{Binary, Content, Piece, Resolver, Type, TypeId};
use pcreplay_formats::sites::{Evidence, Storage, TypeQuery, Variable};
use pcreplay_formats::{SiteId, limits};
use std::sync::Arc;

/// The names of a variable's members, at any depth.
pub fn member_names(variable: &Variable) -> Vec<Name> {
    variable.members[1..].iter().filter_map(|member| Name::of(&member.name)).collect()
}

fn describe(binary: &Binary, id: TypeId) -> Option<Variable> {
    let type_of = Type::new(binary, id);
    let size = type_of.size?.min(limits::BANK_BYTES.into()) as u32;
    Object { name: type_of.name.clone(), type_of, line: None, is_pointee: false, offset: 0 }
        .describe_whole(size, Evidence::Names)
}

/// Adds a type unless an equal one is there. Of two, the one with a line stays.
fn add_distinct(all: &mut Vec<Variable>, new: Variable) {
    let layout = |variable: &Variable| -> Vec<_> {
        variable.members.iter().map(|it| (it.name.clone(), it.offset, it.size)).collect()
    };
    match all.iter_mut().find(|known| known.scalars == new.scalars && layout(known) == layout(&new)) {
        Some(known) if known.members[0].declared.is_none() => *known = new,
        Some(_) => {}
        None => all.push(new),
    }
}

/// The names in a type at any depth, found without describing it.
fn count_names(type_of: &Type<'_>, is_wanted: &dyn Fn(&str) -> bool, depth: u32) -> usize {
    let fields = type_of.innermost().fields().filter(|_| depth > 0).unwrap_or_default();
    fields
        .iter()
        .take(64)
        .map(|it| usize::from(is_wanted(&it.name)) + count_names(&it.type_of, is_wanted, depth - 1))
        .sum()
}

fn with_members(binary: &Binary, size: u32, names: &[Name], found: &mut Vec<Variable>) {
    let is_wanted = |member: &str| names.iter().any(|name| name.has_part(member));
    let has_two = |variable: &Variable| {
        let own = member_names(variable);
        names.iter().filter(|name| own.iter().any(|it| it.shared_parts(name).is_some())).count() >= 2
    };
    for copies in binary.info.structs_with_member(size, &is_wanted) {
        if copies.first().is_some_and(|&id| count_names(&Type::new(binary, id), &is_wanted, 3) >= 2) {
            copies
                .into_iter()
                .filter_map(|id| describe(binary, id))
                .filter(has_two)
                .for_each(|it| add_distinct(found, it));
        }
    }
}

impl Sites {
    pub fn types(&self, query: &TypeQuery) -> Arc<[Variable]> {
        self.types_or(query, |resolver| {
            let (program, mut found) = (resolver.program(&self.modules), Vec::new());
            program.first()?;
            match query {
                TypeQuery::Members { size, names } => {
                    let names: Vec<Name> = names.iter().filter_map(|name| Name::of(name)).collect();
                    program.iter().for_each(|binary| with_members(binary, *size, &names, &mut found));
                }
                TypeQuery::Name(name) => {
                    let copies = program.iter().flat_map(|it| {
                        it.info.structs_named(name).concat().into_iter().map(move |id| (it, id))
                    });
                    copies
                        .take(1024)
                        .filter_map(|(binary, id)| describe(binary, id))
                        .for_each(|it| add_distinct(&mut found, it));
                }
                TypeQuery::Value { site, bytes } => {
                    found.extend(self.with_value(resolver, *site, bytes).into_iter().flatten())
                }
                TypeQuery::Scope { site, name } => drop(self.add_in_scope(resolver, *site, name, &mut found)),
            }
            Some(found)
        })
    }

    fn add_in_scope(
        &self,
        resolver: &Resolver,
        site: SiteId,
        name: &str,
        found: &mut Vec<Variable>,
    ) -> Option<()> {
        let ((returns, snapshot), name) = (self.call_of(site)?, Name::of(name)?);
        for (_, caller) in resolver.callers(returns, snapshot, &self.modules) {
            let locals =
                caller.binary.info.scope(&caller.frame).map(|scope| scope.locals).unwrap_or_default();
            let objects = locals
                .iter()
                .filter(|it| it.call.is_some())
                .filter_map(|it| object_of(&it.declaration, 0, caller.binary));
            for object in
                objects.filter(|it| Name::of(&it.name).is_some_and(|own| own.shared_parts(&name).is_some()))
            {
                // A reference stands for what it refers to.
                let object = Object { type_of: object.type_of.pointee().unwrap_or(object.type_of), ..object };
                let variable = object.describe_whole(snapshot.size, Evidence::Names);
                found.extend(
                    variable.filter(|it| it.members[0].is_leaf && it.members[0].size == snapshot.size),
                );
            }
        }
        Some(())
    }

    /// clang describes a variable that never changes by its value, even where its address is taken.
    fn with_value(&self, resolver: &Resolver, site: SiteId, bytes: &[u8]) -> Option<Vec<Variable>> {
        let (returns, snapshot) = self.call_of(site).filter(|call| call.1.storage == Storage::Stack)?;
        let owner = snapshot.frames.iter().position(|frame| frame.end > snapshot.values)?;
        let (_, caller) =
            resolver.callers(returns, snapshot, &self.modules).into_iter().find(|it| it.0 == owner)?;
        let is_equal = |piece: &Piece| {
            let own = bytes
                .get(piece.offset as usize..)
                .and_then(|rest| rest.get(..piece.size.map_or(rest.len(), |it| it as usize)));
            matches!((&piece.content, own), (Content::Value(value), Some(own)) if value.to_le_bytes().starts_with(own))
        };
        let locals = caller.binary.info.scope(&caller.frame)?.locals;
        let equal = locals
            .iter()
            .filter(|it| it.call.is_some() && !it.pieces.is_empty() && it.pieces.iter().all(is_equal));
        let objects = equal.filter_map(|it| object_of(&it.declaration, 0, caller.binary));
        let whole = objects.filter(|it| it.type_of.size == Some(bytes.len() as u64));
        Some(whole.filter_map(|it| it.describe_whole(bytes.len() as u32, Evidence::Value)).collect())
    }

    /// The names of the program's structs.
    pub fn struct_names(&self) -> Vec<String> {
        self.resolve(|resolver| {
            resolver.program(&self.modules).iter().flat_map(|it| it.info.struct_names()).collect()
        })
    }
}
