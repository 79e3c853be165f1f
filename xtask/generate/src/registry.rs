//! An index of `vk.xml`: its types and commands, and what provides each.

use crate::rules::{self, lists};
use heck::ToSnakeCase;
use roxmltree::{Document, Node};
use std::collections::{BTreeMap, BTreeSet};

pub type Element<'a> = Node<'a, 'a>;

/// The children with a tag, without those that belong to Vulkan SC alone.
pub fn children<'a>(node: Element<'a>, tag: &'static str) -> impl Iterator<Item = Element<'a>> {
    let in_vulkan = |list: Option<&str>| list.is_none_or(|list| list.split(',').any(|api| api == "vulkan"));
    node.children().filter(move |child| {
        child.has_tag_name(tag)
            && in_vulkan(child.attribute("api"))
            && in_vulkan(child.attribute("supported"))
    })
}

pub fn child_text<'a>(node: Element<'a>, tag: &'static str) -> &'a str {
    children(node, tag).next().and_then(|child| child.text()).unwrap_or_default()
}

pub fn name<'a>(node: Element<'a>) -> &'a str {
    node.attribute("name")
        .unwrap_or_else(|| child_text(children(node, "proto").next().unwrap_or(node), "name"))
}

/// A name as ash spells a field.
pub fn field(name: &str) -> String {
    if name == "type" { "ty".into() } else { name.to_snake_case() }
}

/// A structure's member or a command's parameter.
pub struct Member<'a> {
    pub node: Element<'a>,
    pub name: &'a str,
    pub ty: &'a str,
    pub pointers: usize,
    pub is_const: bool,
    /// The length in `name[4]`.
    pub fixed: Option<String>,
}

pub struct Registry<'a> {
    pub root: Element<'a>,
    pub types: BTreeMap<&'a str, Element<'a>>,
    pub commands: BTreeMap<&'a str, Element<'a>>,
    /// The commands that are not aliases, in the registry's order.
    pub command_order: Vec<&'a str>,
    /// For each type, command and enumerant: the versions and extensions that have it or an alias of it.
    pub providers: BTreeMap<&'a str, BTreeSet<&'a str>>,
    /// The enumerants that versions and extensions add: their type and value.
    pub enumerants: BTreeMap<&'a str, (&'a str, i64)>,
    /// The device extensions that replay may enable.
    pub extensions: BTreeSet<&'a str>,
}

impl<'a> Registry<'a> {
    pub fn new(document: &'a Document<'a>) -> Self {
        let root = document.root_element();
        let all = |group, tag| children(root, group).flat_map(move |group| children(group, tag));
        let originals = all("commands", "command").filter(|command| !command.has_attribute("alias"));
        let mut registry = Self {
            root,
            types: all("types", "type").map(|node| (name(node), node)).collect(),
            commands: all("commands", "command").map(|node| (name(node), node)).collect(),
            command_order: originals.map(name).collect(),
            providers: BTreeMap::new(),
            enumerants: BTreeMap::new(),
            extensions: BTreeSet::new(),
        };
        for provider in children(root, "feature").chain(all("extensions", "extension")) {
            registry.add_provider(provider);
        }
        let replayed = all("extensions", "extension").filter(|&extension| registry.is_replayed(extension));
        registry.extensions = replayed.map(name).collect();
        for group in children(root, "enums").filter(|group| name(*group) == "VkStructureType") {
            let value = |node: Element<'_>| node.attribute("value")?.parse().ok();
            let values =
                children(group, "enum").filter_map(|node| Some((name(node), (name(group), value(node)?))));
            registry.enumerants.extend(values);
        }
        registry
    }

    fn add_provider(&mut self, provider: Element<'a>) {
        for item in children(provider, "require").flat_map(|list| list.children()).filter(Node::is_element) {
            let key = item.attribute("alias").unwrap_or_else(|| self.original(name(item)));
            self.providers.entry(key).or_default().insert(name(provider));
            let number = |node: Element<'_>, key| node.attribute(key)?.parse::<i64>().ok();
            let extension = number(item, "extnumber").or(number(provider, "number"));
            if let (Some(ty), Some(offset), Some(extension)) =
                (item.attribute("extends"), number(item, "offset"), extension)
            {
                self.enumerants.insert(key, (ty, 1_000_000_000 + (extension - 1) * 1000 + offset));
            } else if let (Some(ty), Some(value)) = (item.attribute("extends"), number(item, "value")) {
                self.enumerants.insert(key, (ty, value));
            }
        }
    }

    fn is_replayed(&self, extension: Element<'a>) -> bool {
        let mut commands =
            children(extension, "require").flat_map(|list| children(list, "command")).map(name);
        let is_covered = |command| {
            lists(rules::HARMLESS, command)
                || self.providers[self.original(command)].iter().any(|by| by.starts_with("VK_VERSION"))
        };
        extension.attribute("type") == Some("device")
            && !extension.has_attribute("platform")
            && !lists(rules::ABSORBED, name(extension))
            && !lists(rules::REFUSED, name(extension))
            && (lists(rules::EXTENSIONS, name(extension)) || commands.all(is_covered))
    }

    /// What a type or command is an alias of, else itself.
    pub fn original(&self, name: &'a str) -> &'a str {
        let node = self.types.get(name).or(self.commands.get(name));
        node.and_then(|node| node.attribute("alias")).map_or(name, |alias| self.original(alias))
    }

    pub fn category(&self, ty: &str) -> &'a str {
        self.types.get(ty).and_then(|node| node.attribute("category")).unwrap_or_default()
    }

    /// Those of an item's providers that replay supports.
    pub fn supported_providers(&self, item: &str) -> Vec<&'a str> {
        let is_refused = lists(rules::REFUSED, item) || rules::VENDORS.iter().any(|end| item.ends_with(end));
        let providers = self.providers.get(item).filter(|_| !is_refused).into_iter().flatten().copied();
        providers.filter(|by| by.starts_with("VK_VERSION") || self.extensions.contains(by)).collect()
    }

    pub fn members(&self, parent: Element<'a>) -> Vec<Member<'a>> {
        let member = |node: Element<'a>| {
            let parts = node.children().filter(|part| !part.has_tag_name("comment"));
            let text: String = parts.filter_map(|part| part.text()).collect();
            Member {
                node,
                name: name(node),
                ty: self.original(child_text(node, "type")),
                pointers: text.matches('*').count(),
                is_const: text.starts_with("const"),
                fixed: text.split(['[', ']']).nth(1).map(str::to_owned),
            }
        };
        children(parent, "member").chain(children(parent, "param")).map(member).collect()
    }

    /// A structure's `sType`.
    pub fn tag(&self, structure: Element<'a>) -> Option<i64> {
        Some(self.enumerants.get(children(structure, "member").next()?.attribute("values")?)?.1)
    }

    /// A type as ash spells it.
    pub fn rust_type(&self, ty: &str) -> String {
        match rules::PRIMITIVES.iter().find(|pair| pair.0 == ty) {
            Some(pair) => pair.1.into(),
            None if self.has_pointers(ty) => format!("vk::{}<'static>", &ty[2..]),
            None => format!("vk::{}", ty[2..].replace("FlagBits", "Flags")),
        }
    }

    fn has_pointers(&self, ty: &str) -> bool {
        let members = self.types.get(ty).map(|&node| self.members(node)).unwrap_or_default();
        members.iter().any(|member| member.pointers > 0 || self.has_pointers(member.ty))
    }
}
