//! An index of `vk.xml`: its types and commands, and what provides each.

use crate::exceptions::{self, lists};
use heck::ToSnakeCase;
use roxmltree::{Document, Node};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

const VERSIONS: [&str; 5] =
    ["VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3", "VK_VERSION_1_4"];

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
    match name {
        "type" => "ty".into(),
        _ => name.to_snake_case(),
    }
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

impl Member<'_> {
    /// Whether the registry lets the pointer at this depth be null. Depth 0 is the member itself.
    pub fn is_optional(&self, depth: usize) -> bool {
        self.node.attribute("optional").is_some_and(|list| list.split(',').nth(depth) == Some("true"))
    }

    /// Whether only the specification's text says when the member has to be valid.
    pub fn is_unchecked(&self) -> bool {
        self.node.has_attribute("noautovalidity")
    }
}

pub struct Registry<'a> {
    pub root: Element<'a>,
    pub types: BTreeMap<&'a str, Element<'a>>,
    pub commands: BTreeMap<&'a str, Element<'a>>,
    /// The commands that are not aliases, in the registry's order.
    pub command_order: Vec<&'a str>,
    /// For each type, command and enumerant: the versions and extensions that have it or an alias of it.
    pub providers: BTreeMap<&'a str, BTreeSet<&'a str>>,
    /// Every enumerant and constant that has a whole number as its value.
    pub enumerants: BTreeMap<&'a str, Enumerant<'a>>,
    /// The device extensions that replay may enable.
    pub extensions: BTreeSet<&'a str>,
    /// How generated code writes each type that ash has, by the registry's own name for it.
    in_ash: BTreeMap<&'a str, String>,
    /// The types that generated code has named so far, and that ash lacks.
    pub missing: RefCell<BTreeSet<&'a str>>,
}

#[derive(Clone, Copy)]
pub struct Enumerant<'a> {
    pub ty: &'a str,
    pub value: i64,
    /// Whether a later version or an extension added it to its enumeration. Flag bits never count.
    pub is_added: bool,
}

impl<'a> Registry<'a> {
    /// `ash_types` has the name of each type that ash declares, and whether it takes a lifetime.
    pub fn new(document: &'a Document<'a>, ash_types: &BTreeMap<&str, bool>) -> Self {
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
            in_ash: BTreeMap::new(),
            missing: RefCell::default(),
        };
        for provider in children(root, "feature").chain(all("extensions", "extension")) {
            registry.add_provider(provider);
        }
        let replayed = all("extensions", "extension").filter(|&extension| registry.is_replayed(extension));
        registry.extensions = replayed.map(name).collect();
        for group in children(root, "enums") {
            children(group, "enum").for_each(|node| registry.add_enumerant(node, name(group), None));
        }
        // ash knows a promoted type by its extension's name. Where it has both names, the core one wins.
        for &ty in registry.types.keys().rev().filter(|ty| ty.starts_with("Vk")) {
            if let Some(&has_lifetime) = ash_types.get(&ty[2..]) {
                let lifetime = if has_lifetime { "<'static>" } else { "" };
                registry.in_ash.insert(registry.original(ty), format!("vk::{}{lifetime}", &ty[2..]));
            }
        }
        registry
    }

    fn add_provider(&mut self, provider: Element<'a>) {
        // The registry splits each version into a base, a compute and a graphics part, which all count as that version.
        let version = VERSIONS.into_iter().find(|version| name(provider).ends_with(&version[2..]));
        for item in children(provider, "require").flat_map(|list| list.children()).filter(Node::is_element) {
            let key = item.attribute("alias").unwrap_or_else(|| self.original(name(item)));
            self.providers.entry(key).or_default().insert(version.unwrap_or(name(provider)));
            if let Some(ty) = item.attribute("extends") {
                self.add_enumerant(item, ty, Some(provider));
            }
        }
    }

    fn add_enumerant(&mut self, node: Element<'a>, ty: &'a str, provider: Option<Element<'a>>) {
        let number = |node: Element<'_>, key| node.attribute(key)?.parse::<i64>().ok();
        let extension = number(node, "extnumber").or_else(|| number(provider?, "number"));
        let in_block =
            extension.zip(number(node, "offset")).map(|(block, at)| 1_000_000_000 + (block - 1) * 1000 + at);
        let bit = number(node, "bitpos").map(|position| 1 << position);
        if let Some(value) = in_block.or(number(node, "value")).or(bit) {
            self.enumerants
                .insert(name(node), Enumerant { ty, value, is_added: provider.is_some() && bit.is_none() });
        }
    }

    fn is_replayed(&self, extension: Element<'a>) -> bool {
        let mut commands =
            children(extension, "require").flat_map(|list| children(list, "command")).map(name);
        let is_covered = |command| {
            lists(exceptions::HARMLESS, command)
                || self.providers[self.original(command)].iter().any(|by| by.starts_with("VK_VERSION"))
        };
        extension.attribute("type") == Some("device")
            && !extension.has_attribute("platform")
            && !lists(exceptions::ABSORBED, name(extension))
            && !lists(exceptions::REFUSED, name(extension))
            && (lists(exceptions::EXTENSIONS, name(extension)) || commands.all(is_covered))
    }

    /// Whether replay can turn an extension on, where a device has it. It has no window, and no instance extension.
    pub fn can_enable(&self, name: &str) -> bool {
        let Some(extension) = self.all("extensions", "extension").find(|&it| self::name(it) == name) else {
            return name.starts_with("VK_VERSION");
        };
        if extension.attribute("type") == Some("instance") {
            return extension.attribute("promotedto").is_some_and(|to| to.starts_with("VK_VERSION"));
        }
        !extension.has_attribute("platform")
            && !lists(exceptions::ABSORBED, name)
            && extension.attribute("depends").is_none_or(|mut depends| self.is_met(&mut depends))
    }

    /// Takes a condition from the front of `text`. In it `+` is "and" and `,` is "or", and both go from left to right.
    fn is_met(&self, text: &mut &str) -> bool {
        let (mut so_far, mut operator) = (true, '+');
        loop {
            let term = if let Some(inner) = text.strip_prefix('(') {
                *text = inner;
                self.is_met(text)
            } else {
                let (name, rest) = text.split_at(text.find(['+', ',', ')']).unwrap_or(text.len()));
                *text = rest;
                // The windows' and external objects' extensions of Vulkan 1.1 need no name there.
                self.can_enable(name) || self.core_version(name).is_some_and(|minor| minor <= 1)
            };
            so_far = if operator == '+' { so_far && term } else { so_far || term };
            let mut rest = text.chars();
            operator = rest.next().unwrap_or(')');
            *text = rest.as_str();
            if operator == ')' {
                return so_far;
            }
        }
    }

    /// The `x` of the Vulkan 1.x that took an extension in.
    pub fn core_version(&self, name: &str) -> Option<u32> {
        let to = self
            .all("extensions", "extension")
            .find(|&it| self::name(it) == name)?
            .attribute("promotedto")?;
        to.strip_prefix("VK_VERSION_1_").map_or_else(|| self.core_version(to), |minor| minor.parse().ok())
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
        let is_refused =
            lists(exceptions::REFUSED, item) || exceptions::VENDORS.iter().any(|end| item.ends_with(end));
        let providers = self.providers.get(item).filter(|_| !is_refused).into_iter().flatten().copied();
        providers.filter(|by| by.starts_with("VK_VERSION") || self.extensions.contains(by)).collect()
    }

    /// A structure's members, or a command's parameters.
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
        Some(self.enumerants.get(children(structure, "member").next()?.attribute("values")?)?.value)
    }

    /// A type as generated code writes it. A set of flags and its bits are one type, as they are in ash.
    pub fn rust_type(&self, ty: &'a str) -> String {
        if let Some((_, rust)) = exceptions::PRIMITIVES.iter().find(|(name, _)| *name == ty) {
            return (*rust).into();
        }
        let flags = self.types.get_key_value(&*ty.replace("FlagBits", "Flags"));
        let ty = self.original(flags.map_or(ty, |(&flags, _)| flags));
        self.in_ash.get(ty).cloned().unwrap_or_else(|| {
            self.missing.borrow_mut().insert(ty);
            format!("vk::{}", &ty[2..])
        })
    }

    /// A member or parameter as a field of a Rust struct.
    pub fn declaration(&self, member: &Member<'a>) -> String {
        let ty = self.rust_type(member.ty);
        let length =
            |text: &str| self.enumerants.get(text).map_or(text.into(), |length| length.value.to_string());
        let ty = match member.fixed.as_deref().map(length) {
            // C passes an array parameter as a pointer.
            Some(length) if member.node.has_tag_name("param") => format!("*const [{ty}; {length}]"),
            Some(length) => format!("[{ty}; {length}]"),
            None => (if member.is_const { "*const " } else { "*mut " }).repeat(member.pointers) + &ty,
        };
        format!("    {}: {ty},\n", field(member.name))
    }

    pub fn has_pointers(&self, ty: &str) -> bool {
        let members = self.types.get(ty).map(|&node| self.members(node)).unwrap_or_default();
        members.iter().any(|member| member.pointers > 0 || self.has_pointers(member.ty))
    }

    /// The elements called `tag` in the registry's sections called `section`.
    pub fn all(
        &self,
        section: &'static str,
        tag: &'static str,
    ) -> impl Iterator<Item = Element<'a>> + use<'a> {
        children(self.root, section).flat_map(move |section| children(section, tag))
    }
}
