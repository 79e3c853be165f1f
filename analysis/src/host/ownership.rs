//! Tells the types that a program has made for a block from those that serve anything, such as `VkExtent2D`.
//!
//! It goes by paths and names, so it bears only on advice and on which findings are one bug, and never on a verdict.

use pcreplay_formats::sites::{Member, Variable};

const LIBRARY_FOLDERS: [&str; 6] =
    ["/usr/include/", "/usr/local/include/", "/usr/lib/", "/include/vulkan/", "/.cargo/registry/", "/rustc/"];

/// Rust's debug information doesn't say where a type is declared, so these of ash's are known by name.
const VULKAN_TYPES: [&str; 6] = ["Extent2D", "Extent3D", "Offset2D", "Offset3D", "Rect2D", "Viewport"];

fn has_library_type(member: &Member) -> bool {
    !member.is_leaf
        && (VULKAN_TYPES.contains(&member.type_name.as_str()) || member.type_name.ends_with("alloc::Global>"))
}

fn is_in_library(member: &Member) -> bool {
    let file = member.declared.as_ref().map_or("", |source| &source.file);
    LIBRARY_FOLDERS.iter().any(|folder| file.contains(folder))
}

/// Whether the object is a library's struct, or a vector or a colour. Changing such a type is no fix.
pub(super) fn has_general_type(variable: &Variable) -> bool {
    let names: String = variable.members[1..].iter().map(|member| member.name.as_str()).collect();
    !variable.members[0].is_leaf
        && (is_in_library(&variable.members[0])
            || has_library_type(&variable.members[0])
            || ["xy", "xyz", "xyzw", "rgb", "rgba"].contains(&names.as_str()))
}

/// The member whose type the program can change: this one, or the innermost one around it that is not in a library.
pub(super) fn own_member<'a>(variable: &'a Variable, member: &'a Member) -> &'a Member {
    let holds = |outer: &&Member| {
        member
            .name
            .strip_prefix(&outer.name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
    };
    let mut around = variable.members[1..].iter().filter(holds);
    let by_name = around.clone().find(|outer| has_library_type(outer));
    by_name.or_else(|| around.rfind(|outer| !is_in_library(outer))).unwrap_or(member)
}
