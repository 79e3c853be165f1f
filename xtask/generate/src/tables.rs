//! Writes what replay needs to know of extensions, features, shader capabilities and formats.

use crate::exceptions;
use crate::registry::{Element, Registry, children, name};
use crate::walks::Walks;

pub fn generate(walks: &Walks<'_>) -> String {
    let registry = walks.registry;
    let promoted = registry
        .all("extensions", "extension")
        .filter(|it| it.attribute("promotedto") == Some("VK_VERSION_1_4"));
    let all_extensions = || {
        registry.all("extensions", "extension").filter(|it| it.attribute("type") == Some("device")).map(name)
    };
    let structure_types = registry.enumerants.iter().filter(|(_, it)| it.ty == "VkStructureType");
    [
        table("HARMLESS", "&str", exceptions::HARMLESS.split_whitespace().map(quoted)),
        table("EXTENSIONS", "&str", registry.extensions.iter().copied().map(quoted)),
        table("PROMOTED_TO_1_4", "&str", promoted.map(name).map(quoted)),
        table("LEFT_OFF", "&str", all_extensions().filter(|name| !registry.can_enable(name)).map(quoted)),
        table(
            "CORE_VERSIONS",
            "(&str, u32)",
            all_extensions()
                .filter_map(|name| Some(format!("(\"{name}\", {})", registry.core_version(name)?))),
        ),
        table("FEATURES", "FeatureSet", features(registry)),
        table("NEEDS", "Providers", walks.needs.iter().map(|list| providers(list))),
        table(
            "CAPABILITIES",
            "Capability",
            registry.all("spirvcapabilities", "spirvcapability").map(capability),
        ),
        table(
            "TEXEL_BLOCKS",
            "TexelBlock",
            registry.all("formats", "format").map(|it| texel_block(registry, it)),
        ),
        table(
            "PLANES",
            "(i32, u32, i32)",
            registry.all("formats", "format").flat_map(|it| planes(registry, it)),
        ),
        table("DYNAMIC_STATE_FEATURES", "(i32, &str)", dynamic_state_features(registry)),
        table(
            "STRUCTURE_TYPES",
            "(i32, &str)",
            structure_types.map(|(name, it)| format!("({}, \"{name}\")", it.value)),
        ),
    ]
    .join("\n")
}

fn table(name: &str, ty: &str, rows: impl Iterator<Item = String>) -> String {
    let rows: String = rows.map(|row| format!("    {row},\n")).collect();
    format!("pub static {name}: &[{ty}] = &[\n{rows}];\n")
}

fn quoted(text: &str) -> String {
    format!("\"{text}\"")
}

fn strings<'a>(all: impl IntoIterator<Item = &'a str>) -> String {
    format!("&[{}]", all.into_iter().map(quoted).collect::<Vec<_>>().join(", "))
}

fn providers(list: &[&str]) -> String {
    let minor = |by: &&str| {
        by.strip_prefix("VK_VERSION_1_").or(by.strip_prefix("VK_API_VERSION_1_"))?.parse::<u32>().ok()
    };
    let oldest = list.iter().filter_map(minor).min().map_or("None".into(), |minor| format!("Some({minor})"));
    format!(
        "Providers {{ minor: {oldest}, extensions: {} }}",
        strings(list.iter().copied().filter(|by| minor(by).is_none()))
    )
}

fn feature_names<'a>(registry: &Registry<'a>, ty: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let members = registry.members(registry.types[ty]).into_iter();
    members.filter(|member| member.ty == "VkBool32").map(|member| member.name)
}

fn features(registry: &Registry<'_>) -> impl Iterator<Item = String> {
    let row = |tag: i64, by: &[&str], ty| {
        format!(
            "FeatureSet {{ tag: {tag}, providers: {}, names: {} }}",
            providers(by),
            strings(feature_names(registry, ty))
        )
    };
    let features2 = registry.enumerants["VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2"].value;
    let mut rows = vec![(0, row(features2, &["VK_VERSION_1_0"], "VkPhysicalDeviceFeatures"))];
    for (name, &node) in &registry.types {
        let providers = registry.providers.get(name).into_iter().flatten().copied();
        let by: Vec<_> = providers.filter(|by| registry.can_enable(by)).collect();
        let is_plain = || registry.members(node)[2..].iter().all(|member| member.ty == "VkBool32");
        if node
            .attribute("structextends")
            .is_some_and(|parents| parents.contains("VkPhysicalDeviceFeatures2"))
            && let Some(tag) = registry.tag(node).filter(|_| !by.is_empty() && is_plain())
        {
            rows.push((tag, row(tag, &by, name)));
        }
    }
    // The sets of whole versions have the lowest tags, and so come first.
    rows.sort();
    rows.into_iter().map(|(_, row)| row)
}

/// Each of these extensions' features allows the dynamic state that the rest of its name spells.
fn dynamic_state_features(registry: &Registry<'_>) -> impl Iterator<Item = String> {
    let sets = ["2", "3"].map(|number| format!("VkPhysicalDeviceExtendedDynamicState{number}FeaturesEXT"));
    sets.into_iter().flat_map(|set| feature_names(registry, &set)).filter_map(|feature| {
        let wanted = format!("VKDYNAMICSTATE{}EXT", &feature["extendedDynamicState2".len()..]);
        let (_, state) = registry
            .enumerants
            .iter()
            .find(|(name, _)| name.replace('_', "").eq_ignore_ascii_case(&wanted))?;
        Some(format!("({}, \"{feature}\")", state.value))
    })
}

fn capability(node: Element<'_>) -> String {
    let list = |key| children(node, "enable").filter_map(move |enable| enable.attribute(key));
    let mut features: Vec<_> = list("feature").collect();
    features.dedup();
    let by: Vec<_> = list("version").chain(list("extension")).collect();
    let (name, features, providers) = (name(node), strings(features), providers(&by));
    format!("Capability {{ name: \"{name}\", features: {features}, providers: {providers} }}")
}

/// A row for each plane: its format, its index, and the format that its texels have.
fn planes(registry: &Registry<'_>, format: Element<'_>) -> Vec<String> {
    let row = |plane: Element<'_>| {
        let (index, own) = (plane.attribute("index")?, &registry.enumerants[plane.attribute("compatible")?]);
        Some(format!("({}, {index}, {})", registry.enumerants[name(format)].value, own.value))
    };
    children(format, "plane").filter_map(row).collect()
}

fn texel_block(registry: &Registry<'_>, format: Element<'_>) -> String {
    let first = children(format, "component").next();
    let content = match first.and_then(|it| it.attribute("name").zip(it.attribute("numericFormat"))) {
        Some(("D" | "S", _)) => "DepthStencil",
        Some((_, "UINT" | "SINT" | "BOOL")) => "Integer",
        Some((_, "SRGB")) => "Srgb",
        _ => "Linear",
    };
    let (bytes, extent) =
        (format.attribute("blockSize").unwrap_or("0"), format.attribute("blockExtent").unwrap_or("1,1,1"));
    let value = registry.enumerants[name(format)].value;
    format!(
        "TexelBlock {{ format: {value}, bytes: {bytes}, extent: [{extent}], content: Content::{content} }}"
    )
}
