//! What names and paths mean by convention. All such words are in this file.

use pcreplay_formats::sites::{ScalarKind, Variable};

/// They say where a member lives, as in `m_scale` and `uScale`.
const PREFIXES: [&str; 7] = ["m", "u", "s", "g", "k", "pc", "in"];
/// They say that a name is a specialization constant's.
const CONSTANT_PREFIXES: [&str; 3] = ["sc_", "spec_", "c_"];
const TYPE_SUFFIXES: [&str; 2] = ["_t", "_s"];
/// Rust's crates that write a struct in a block's layout, and the traits that it derives for them.
pub const SERIALISERS: [&str; 3] = ["encase", "crevice", "glsl_layout"];
pub const SERIALISER_TRAITS: [&str; 5] = ["ShaderType", "AsStd140", "AsStd430", "AsBindGroup", "Uniform"];
/// They say that a member only takes up room.
const FILLERS: [&str; 8] = ["", "pad", "padding", "unused", "reserved", "dummy", "spare", "member"];
/// Vectors, matrices and plain wrappers name their storage so.
const STORAGE: [&str; 14] = [
    "value",
    "values",
    "data",
    "m_data",
    "elements",
    "elems",
    "m_elems",
    "raw",
    "cols",
    "columns",
    "rows",
    "coord",
    "array",
    "m_storage",
];
/// The same, with or without a number. `data1` and `data2` are two members.
const NUMBERED_STORAGE: [&str; 2] = ["col", "row"];
/// All the members of a vector or a colour, and those of a size.
pub const VECTORS: [&str; 5] = ["xy", "xyz", "xyzw", "rgb", "rgba"];
pub const SIZES: [&str; 2] = ["widthheight", "widthheightdepth"];
/// Files belong to the system or to a dependency if their paths have one of these.
const LIBRARY_PATHS: [&str; 24] = [
    "/usr/include/",
    "/usr/local/include/",
    "/usr/lib/",
    "/include/vulkan/",
    "/vulkan/vulkan",
    "/include/c++/",
    "/registry/src/",
    "/git/checkouts/",
    "/rustc/",
    "/rustlib/src/",
    "/Microsoft Visual Studio/",
    "/Windows Kits/",
    "/VulkanSDK/",
    "/vctools/crt/",
    "/_deps/",
    "/vcpkg",
    "/.conan",
    "/third_party/",
    "/thirdparty/",
    "/3rdparty/",
    "/external/",
    "/extern/",
    "/vendor/",
    "/subprojects/",
];
/// Rust's debug information doesn't say where a type is declared, so these of ash's are known by name.
const VULKAN_TYPES: [&str; 6] = ["Extent2D", "Extent3D", "Offset2D", "Offset3D", "Rect2D", "Viewport"];

/// The numbers that C and Rust have, with their kinds and sizes.
pub const NUMBER_TYPES: [(&[&str], ScalarKind, u32); 4] = [
    (&["float", "f32"], ScalarKind::Float, 4),
    (&["double", "f64"], ScalarKind::Float, 8),
    (&["int", "int32_t", "i32"], ScalarKind::Signed, 4),
    (&["unsigned", "uint32_t", "u32"], ScalarKind::Unsigned, 4),
];

pub fn is_library(file: &str) -> bool {
    LIBRARY_PATHS.iter().any(|part| file.contains(part))
}

pub fn is_rust(variable: &Variable) -> bool {
    let is_rusts = |name: &str| name.starts_with('[') || ["f32", "u32", "i32"].contains(&name);
    variable.members[0].declared.as_ref().map_or_else(
        || variable.members.iter().any(|it| is_rusts(&it.type_name)),
        |it| it.file.ends_with(".rs"),
    )
}

pub fn is_library_type(name: &str) -> bool {
    VULKAN_TYPES.contains(&name) || name.ends_with("alloc::Global>")
}

/// Whether a member's name is one that a vector, a matrix or a plain wrapper gives to its parts.
pub fn is_component(name: &str) -> bool {
    let name = name.trim_matches('_').to_ascii_lowercase();
    let stem = name.trim_matches(|letter: char| letter == '_' || letter.is_ascii_digit());
    stem.len() <= 1
        || stem.ends_with("_axis")
        || NUMBERED_STORAGE.contains(&stem)
        || STORAGE.contains(&name.as_str())
}

/// A name's parts, without case, underscores, and prefixes such as `m_` and `u`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name(Vec<String>);

fn plain(part: &str) -> String {
    let part = part.trim_start_matches('_');
    let after = |prefix: &str| {
        let rest = part.strip_prefix(prefix)?;
        rest.strip_prefix('_')
            .or(rest.starts_with(|it: char| it.is_ascii_uppercase()).then_some(rest))
            .filter(|rest| !rest.is_empty())
    };
    let rest = PREFIXES.into_iter().find_map(after).unwrap_or(part);
    rest.replace('_', "").to_lowercase()
}

impl Name {
    /// `None` for a name that says nothing of what a member is for.
    pub fn of(path: &str) -> Option<Self> {
        let parts: Vec<String> = path.split('.').map(plain).collect();
        let last = parts.last()?.trim_end_matches(|it: char| it.is_ascii_digit() || it == '[' || it == ']');
        (!FILLERS.contains(&last) && !path.contains('@')).then_some(Self(parts))
    }

    /// A struct's or a block's name, without C's `_t` or `_s`.
    pub fn of_type(name: &str) -> Option<Self> {
        Self::of(TYPE_SUFFIXES.iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name))
    }

    /// A specialization constant's name, and that without a prefix such as `sc_`.
    pub fn of_constant(name: &str) -> impl Iterator<Item = Self> {
        let after = |prefix: &str| {
            name.split_at_checked(prefix.len()).filter(|it| it.0.eq_ignore_ascii_case(prefix)).map(|it| it.1)
        };
        [name].into_iter().chain(CONSTANT_PREFIXES.into_iter().find_map(after)).filter_map(Self::of)
    }

    /// The last part of an expression such as `this->colour` or `models[3]`.
    pub fn of_variable(expression: &str) -> Option<Self> {
        Self::of(expression.rsplit(['.', '>']).next().filter(|last| !last.ends_with(']'))?)
    }

    /// How many parts the two share, if all of the shorter one is the end of the other.
    pub fn shared_parts(&self, other: &Self) -> Option<usize> {
        self.0
            .iter()
            .rev()
            .zip(other.0.iter().rev())
            .all(|(a, b)| a == b)
            .then(|| self.0.len().min(other.0.len()))
    }

    /// Whether `name` is one of its parts.
    pub fn has_part(&self, name: &str) -> bool {
        self.0.contains(&plain(name))
    }

    /// How many parts it has: 2 for `camera.position`.
    pub fn depth(&self) -> usize {
        self.0.len()
    }

    /// Whether this is `other` with more said, as `frag_colour` is `colour`.
    pub fn elaborates(&self, other: &Self) -> bool {
        other.0.last().is_some_and(|last| last.len() > 2 && self.0.concat().contains(last.as_str()))
    }

    /// Vectors name their components so, and those are no members of a block.
    pub fn is_one_letter(&self) -> bool {
        self.0.last().is_some_and(|last| last.len() == 1)
    }
}
