//! Writes the walk of each structure, enumeration and set of flags that a stored command can reach.
//!
//! A walk is a function that shows each member to an encoder or a decoder, in the order that a trace stores them.

use crate::exceptions::{self, lists};
use crate::registry::{Member, Registry, field};
use std::collections::BTreeMap;

pub struct Walks<'a> {
    pub registry: &'a Registry<'a>,
    /// Each distinct list of providers. Generated code names one by its place here.
    pub needs: Vec<Vec<&'a str>>,
    /// By Rust type. `None` for one that can't be stored.
    walks: BTreeMap<String, Option<String>>,
    /// The structures that some command can reach.
    reached: Vec<&'a str>,
}

impl<'a> Walks<'a> {
    pub fn new(registry: &'a Registry<'a>) -> Self {
        Self { registry, needs: vec![vec!["VK_VERSION_1_0"]], walks: BTreeMap::new(), reached: Vec::new() }
    }

    /// The number of what a device needs for `item`. `None` if replay doesn't support it.
    pub fn need(&mut self, item: &str) -> Option<usize> {
        let providers = Some(self.registry.supported_providers(item)).filter(|list| !list.is_empty())?;
        Some(self.needs.iter().position(|known| *known == providers).unwrap_or_else(|| {
            self.needs.push(providers);
            self.needs.len() - 1
        }))
    }

    /// Whether a member is anything but a handle of a kind that traces give no ids.
    pub fn can_store(&self, member: &Member<'_>) -> bool {
        self.registry.category(member.ty) != "handle"
            || lists(exceptions::HANDLES, member.ty)
            || lists(exceptions::SKIPPED, member.ty)
    }

    /// The statements that walk `members` of `s`. Plain values go first, since lengths are among them.
    pub fn body(&mut self, owner: &str, members: &[Member<'a>]) -> Option<String> {
        let mut order: Vec<_> = members.iter().collect();
        order.sort_by_key(|member| member.pointers > 0);
        order.retain(|member| {
            !lists(exceptions::SKIPPED, member.ty) && !lists(exceptions::SKIPPED, member.name)
        });
        order.iter().map(|member| Some(format!("    {}\n", self.statement("s", owner, member)?))).collect()
    }

    /// Walks the member of a union that `selector` picks. One that can't be stored stays zero.
    fn choice(&mut self, place: &str, union: &'a str, selector: &str) -> String {
        let registry = self.registry;
        let arm = |choice: &Member<'a>| {
            let selection = choice.node.attribute("selection")?.split(',');
            let values: Vec<_> = selection.map(|name| registry.enumerants[name].value.to_string()).collect();
            Some(format!(
                "        {} => {{ {} }}\n",
                values.join(" | "),
                self.statement(place, union, choice)?
            ))
        };
        let arms: String = registry.members(registry.types[union]).iter().filter_map(arm).collect();
        format!("match s.{}.as_raw() {{\n{arms}        _ => {{}}\n    }}", field(selector))
    }

    /// `parent` is the place of the structure or union that has the member.
    fn statement(&mut self, parent: &str, owner: &str, member: &Member<'a>) -> Option<String> {
        let (place, key) = (format!("{parent}.{}", field(member.name)), format!("{}@{owner}", member.name));
        let attribute = |name| member.node.attribute(name);
        if let Some(selector) = attribute("selector").filter(|_| lists(exceptions::UNIONS, member.ty)) {
            return Some(self.choice(&place, member.ty, selector));
        }
        let is_unchecked = member.is_unchecked();
        let is_handle = self.registry.category(member.ty) == "handle";
        let length = attribute("altlen").or(attribute("len"));
        let count =
            match length.map(|length| (length, exceptions::LENGTHS.iter().find(|pair| pair.0 == length))) {
                None => "1".into(),
                Some((_, Some(formula))) => format!("{} as u64", formula.1),
                Some((name, None)) => format!("s.{} as u64", field(name)),
            };
        let required = !(member.is_optional(0)
            || lists(exceptions::NULLABLE, &key)
            || (is_unchecked && length.is_none()));
        let can_be_destroyed = member.ty != "VkDescriptorPool" || owner.starts_with("vkDestroy");
        let role = if (owner.starts_with("vkDestroy") || owner.starts_with("vkFree")) && can_be_destroyed {
            "Role::Destroyed"
        } else if is_unchecked || member.is_optional(member.pointers) {
            "Role::Optional"
        } else {
            "Role::Required"
        };
        let statement = match (member.name, member.ty, member.pointers) {
            ("sType", ..) => format!(
                "{place} = vk::StructureType::from_raw({})",
                self.registry.tag(self.registry.types[owner])?
            ),
            ("pNext", ..) => format!("w.chain(&mut {place})?"),
            (_, _, 2..) => return None,
            _ if !self.can_store(member) => return None,
            (_, _, 0) if is_handle => format!("w.handle(&mut {place}, {role})?"),
            _ if is_handle && !member.is_const => format!("w.created(&mut {place}, {count})?"),
            _ if is_handle => format!("w.handles(&mut {place}, {count}, {required}, {role})?"),
            (_, "char", 1) => format!("w.string(&mut {place}, {required})?"),
            (_, "void", _) if length.is_none() => return None,
            (_, "void", _) | ("pCode", ..) => {
                let bytes = if member.ty == "void" { count } else { "s.code_size as u64".into() };
                format!("w.bytes(&mut {place}, {bytes})?")
            }
            _ if !self.reach(member.ty) => return None,
            (_, _, 0) if member.fixed.is_none() || owner.starts_with("Vk") => format!("{place}.walk(w)?"),
            _ => format!("w.array(&mut {place}, {count}, {required})?"),
        };
        Some(match exceptions::CONDITIONS.iter().find(|pair| pair.0 == key) {
            Some((_, condition)) => format!("if {condition} {{ {statement}; }}"),
            None => statement + ";",
        })
    }

    /// Writes the walk of a type, and says whether it can have one.
    fn reach(&mut self, ty: &'a str) -> bool {
        let registry = self.registry;
        let category = registry.category(ty);
        if !matches!(category, "struct" | "enum" | "bitmask") {
            return exceptions::PRIMITIVES.iter().any(|pair| pair.0 == ty)
                || matches!(ty, "VkClearValue" | "VkClearColorValue");
        }
        let rust = registry.rust_type(ty);
        if !self.walks.contains_key(&rust) {
            let walk = if category == "struct" {
                let body = self.body(ty, &registry.members(registry.types[ty]));
                self.reached.extend(body.as_ref().map(|_| ty));
                body.map(|body| format!("structure!({rust}, |s, w| {{\n{body}}});\n"))
            } else {
                Some(self.number(ty, &rust))
            };
            self.walks.insert(rust.clone(), walk);
        }
        self.walks[&rust].is_some()
    }

    fn number(&mut self, ty: &str, rust: &str) -> String {
        let kind = exceptions::ADAPTED.iter().find(|pair| pair.0 == &rust[4..]);
        let kind = kind.map_or("None".into(), |pair| format!("Some(ValueKind::{})", pair.1));
        let added = self.registry.enumerants.iter().filter(|(_, it)| it.ty == ty && it.is_added);
        let needs: String = added
            .filter_map(|(name, it)| Some(format!("\n    {} => {},", it.value, self.need(name)?)))
            .collect();
        format!("number!({rust}, {kind}, {{{needs}}});\n")
    }

    /// Adds the structures that extend those reached, and gives all the code.
    pub fn finish(&mut self) -> String {
        let registry = self.registry;
        let (mut kept, mut dropped) = (BTreeMap::new(), BTreeMap::new());
        let mut next = 0;
        while let Some(&parent) = self.reached.get(next) {
            next += 1;
            for (&name, &node) in &registry.types {
                let mut parents = node.attribute("structextends").unwrap_or_default().split(',');
                let extends = parents.any(|it| registry.original(it) == parent);
                let Some(tag) = registry.tag(node).filter(|_| extends) else { continue };
                let mut providers = registry.providers.get(name).into_iter().flatten();
                if lists(exceptions::DROPPED_LINKS, name)
                    || providers.any(|by| lists(exceptions::ABSORBED, by))
                {
                    dropped.insert(tag, format!("    {tag}, // {name}\n"));
                } else if let Some(need) = self.need(name).filter(|_| self.reach(name)) {
                    kept.insert(tag, format!("    {tag} => {}, {need};\n", registry.rust_type(name)));
                }
            }
        }
        let walks: String = self.walks.values().flatten().cloned().collect();
        let [kept, dropped] = [kept, dropped].map(|lines| lines.into_values().collect::<String>());
        format!("{walks}\nlinks! {{\n{kept}}}\n\npub const DROPPED_LINKS: &[i32] = &[\n{dropped}];\n")
    }
}
