//! Writes what replay needs to know of extensions, features, shader capabilities and formats.

use crate::registry::{Element, Registry, children, name};
use crate::rules;
use crate::types::Types;

pub fn generate(types: &mut Types<'_>) -> String {
    let registry = types.registry;
    let words = |list: &str| list.split_whitespace().map(|word| format!("{word:?}")).collect();
    let all = |group, tag| children(registry.root, group).flat_map(move |group| children(group, tag));
    let features = features(types);
    [
        table("HARMLESS", "&str", words(rules::HARMLESS)),
        table("EXTENSIONS", "&str", registry.extensions.iter().map(|name| format!("{name:?}")).collect()),
        table("PROMOTED_TO_1_4", "&str", words(rules::PROMOTED_TO_1_4)),
        table("FEATURES", "FeatureSet", features),
        table("NEEDS", "Providers", types.needs.iter().map(|list| providers(list)).collect()),
        table(
            "CAPABILITIES",
            "Capability",
            all("spirvcapabilities", "spirvcapability").map(capability).collect(),
        ),
        table(
            "TEXEL_BLOCKS",
            "TexelBlock",
            all("formats", "format").filter_map(|it| block(registry, it)).collect(),
        ),
    ]
    .join("\n")
}

fn table(name: &str, ty: &str, rows: Vec<String>) -> String {
    let rows: String = rows.iter().map(|row| format!("    {row},\n")).collect();
    format!("pub static {name}: &[{ty}] = &[\n{rows}];\n")
}

fn providers(list: &[&str]) -> String {
    let minor = |by: &&str| {
        by.strip_prefix("VK_VERSION_1_").or(by.strip_prefix("VK_API_VERSION_1_"))?.parse::<u32>().ok()
    };
    let extensions: Vec<_> = list.iter().filter(|by| minor(by).is_none()).collect();
    format!("Providers {{ minor: {:?}, extensions: &{extensions:?} }}", list.iter().filter_map(minor).min())
}

fn features(types: &Types<'_>) -> Vec<String> {
    let registry = types.registry;
    let row = |tag: i64, by: &[&str], names: Vec<&str>| {
        format!("FeatureSet {{ tag: {tag}, providers: {}, names: &{names:?} }}", providers(by))
    };
    let names = |node| -> Vec<_> {
        registry
            .members(node)
            .iter()
            .filter(|member| member.ty == "VkBool32")
            .map(|member| member.name)
            .collect()
    };
    let features2 = registry.tag(registry.types["VkPhysicalDeviceFeatures2"]).unwrap_or_default();
    let mut rows = vec![
        (0, row(features2, &["VK_VERSION_1_0"], names(registry.types["VkPhysicalDeviceFeatures"]))),
        (55, row(55, &["VK_VERSION_1_4"], rules::FEATURES_OF_1_4.split_whitespace().collect())),
    ];
    for (name, &node) in &registry.types {
        let by = registry.supported_providers(name);
        if node
            .attribute("structextends")
            .is_some_and(|parents| parents.contains("VkPhysicalDeviceFeatures2"))
            && let Some(tag) = registry.tag(node).filter(|_| !by.is_empty())
        {
            rows.push((tag, row(tag, &by, names(node))));
        }
    }
    // The sets of whole versions have the lowest tags, and so come first.
    rows.sort();
    rows.into_iter().map(|row| row.1).collect()
}

fn capability(node: Element<'_>) -> String {
    let list = |key| children(node, "enable").filter_map(move |enable| enable.attribute(key));
    let mut features: Vec<_> = list("feature").collect();
    features.dedup();
    let by: Vec<_> = list("version").chain(list("extension")).collect();
    format!("Capability {{ name: {:?}, features: &{features:?}, providers: {} }}", name(node), providers(&by))
}

fn block(registry: &Registry<'_>, format: Element<'_>) -> Option<String> {
    let core = children(registry.root, "enums").filter(|group| name(*group) == "VkFormat");
    let core = core.flat_map(|group| children(group, "enum")).find(|value| name(*value) == name(format));
    let value = match core {
        Some(value) => value.attribute("value")?.parse().ok()?,
        None => registry.enumerants.get(name(format))?.1,
    };
    let (bytes, extent) =
        (format.attribute("blockSize")?, format.attribute("blockExtent").unwrap_or("1,1,1"));
    Some(format!("TexelBlock {{ format: {value}, bytes: {bytes}, extent: [{extent}] }}"))
}
