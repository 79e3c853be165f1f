//! Tells the types that a program has made for a block from those that serve anything, such as `VkExtent2D`.
//!
//! It goes by paths and names, so it bears on advice and on which findings are one bug, and may spare a type but never accuse one.

use super::conventions::{SIZES, VECTORS, is_library, is_library_type};
use pcreplay_formats::sites::{Member, Variable};

fn has_library_type(member: &Member) -> bool {
    !member.is_leaf && is_library_type(&member.type_name)
}

fn is_in_library(member: &Member) -> bool {
    member.declared.as_ref().is_some_and(|source| is_library(&source.file))
}

/// Whether the object is a library's vector, size or Vulkan structure, as against a struct that was made for a block.
pub fn is_common_library_type(variable: &Variable) -> bool {
    let names: String = variable.members[1..].iter().map(|member| member.name.as_str()).collect();
    let object = &variable.members[0];
    has_library_type(object)
        || (is_in_library(object)
            && (object.type_name.contains("Vk") || SIZES.iter().chain(&VECTORS).any(|it| *it == names)))
}

/// Whether the object is a library's struct, or a vector or a colour. Changing such a type is no fix.
pub fn has_general_type(variable: &Variable) -> bool {
    let names: String = variable.members[1..].iter().map(|member| member.name.as_str()).collect();
    !variable.members[0].is_leaf
        && (is_in_library(&variable.members[0])
            || has_library_type(&variable.members[0])
            || VECTORS.contains(&names.as_str()))
}

/// The member whose type the program can change: this one, or the innermost one around it that is not in a library.
pub fn own_member<'a>(variable: &'a Variable, member: &'a Member) -> &'a Member {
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
