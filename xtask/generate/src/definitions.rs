//! Writes the types and constants that pcreplay uses and ash lacks.

use crate::exceptions;
use crate::registry::{Registry, child_text};
use anyhow::{Result, bail, ensure};
use std::collections::BTreeMap;

/// The name of each type that ash's source declares, and whether it takes a lifetime.
pub fn declared_in(source: &str) -> BTreeMap<&str, bool> {
    let starts = [
        "pub struct ",
        "pub union ",
        "pub type ",
        "define_handle!(",
        "handle_nondispatchable!(",
        "handle_nondispatchable ! (",
    ];
    let declarations = starts.iter().flat_map(|start| source.split(start).skip(1)).map(str::trim_start);
    let parts =
        declarations.filter_map(|text| Some(text.split_at(text.find(|it: char| !it.is_alphanumeric())?)));
    parts.map(|(name, rest)| (name, rest.starts_with('<'))).collect()
}

/// Call it last, since it defines the types that the rest of the generated code has named.
pub fn generate(registry: &Registry<'_>) -> Result<String> {
    let mut constants = String::new();
    for name in exceptions::CONSTANTS.split_whitespace() {
        let (ty, value) = (registry.rust_type(registry.enumerants[name].ty), registry.enumerants[name].value);
        constants += &format!(
            "/// The enumerant of this name.\npub const {}: {ty} = {ty}::from_raw({value});\n",
            &name[3..]
        );
    }
    // A definition can name further types that are missing.
    let mut definitions = BTreeMap::new();
    while let Some(&ty) =
        registry.missing.clone().into_inner().iter().find(|ty| !definitions.contains_key(*ty))
    {
        definitions.insert(ty, definition(registry, ty)?);
    }
    Ok(definitions.into_values().chain([constants]).collect())
}

fn definition<'a>(registry: &Registry<'a>, ty: &'a str) -> Result<String> {
    let (node, name) = (registry.types[ty], &ty[2..]);
    Ok(match registry.category(ty) {
        keyword @ ("struct" | "union") => {
            let members = registry.members(node);
            let is_bit_field = |node: roxmltree::Node<'_, '_>| {
                node.children().any(|it| it.is_text() && it.text().is_some_and(|text| text.contains(':')))
            };
            ensure!(!members.iter().any(|member| is_bit_field(member.node)), "{ty} has a bit field");
            let fields: String = members.iter().map(|member| registry.declaration(member)).collect();
            let tag = registry.tag(node).map(|tag| format!(" = {tag}")).unwrap_or_default();
            format!("composite!({keyword} {name}{tag} {{\n{fields}}});\n")
        }
        "handle" => format!(
            "handle!({name}, {});\n",
            node.attribute("objtypeenum").map_or(0, |kind| registry.enumerants[kind].value)
        ),
        "enum" => format!("integer!({name}, i32);\n"),
        "bitmask" => format!(
            "integer!({name}, {});\n",
            if child_text(node, "type") == "VkFlags64" { "u64" } else { "u32" }
        ),
        other => bail!("{ty} is a {other}, which the generator can't define"),
    })
}
