//! Writes the safe methods through which the layer follows a program's pointers, each with its length.

use crate::commands::Command;
use crate::exceptions::{self, lists};
use crate::registry::{Member, Registry, field};
use std::collections::BTreeSet;

pub fn generate<'a>(registry: &Registry<'a>, commands: &[Command<'a>]) -> String {
    let (mut text, mut waiting) =
        (String::new(), Vec::from_iter(exceptions::READ_BY_LAYER.split_whitespace()));
    let mut write = |owner: &str, ty: String, members: &[&Member<'a>], waiting: &mut Vec<&'a str>| {
        let methods: String =
            members.iter().filter_map(|member| methods(registry, owner, member, waiting)).collect();
        if !methods.is_empty() {
            text += &format!("impl {ty} {{\n{methods}}}\n");
        }
    };
    for command in commands.iter().filter(|command| command.line.is_some()) {
        let (inputs, outputs): (Vec<_>, Vec<_>) = command.parameters[1..].iter().partition(|it| it.is_const);
        write(command.names[0], format!("Valid<commands::{}>", command.rust_name), &inputs, &mut waiting);
        write(command.names[0], format!("Done<commands::{}>", command.rust_name), &outputs, &mut waiting);
    }
    let mut seen = BTreeSet::new();
    while let Some(ty) = waiting.pop() {
        if seen.insert(ty) {
            let members = registry.members(registry.types[ty]);
            let inputs: Vec<_> = members.iter().filter(|it| it.is_const || it.pointers == 0).collect();
            write(ty, format!("Valid<{}>", registry.rust_type(ty)), &inputs, &mut waiting);
        }
    }
    text
}

/// The methods for one member, if it leads anywhere. The structures that they return are added to `reached`.
fn methods<'a>(
    registry: &Registry<'a>,
    owner: &str,
    member: &Member<'a>,
    reached: &mut Vec<&'a str>,
) -> Option<String> {
    let place = format!("self.{}", field(member.name));
    if let Some(selector) = member.node.attribute("selector") {
        let method = |choice: &Member<'a>| {
            let selection = choice.node.attribute("selection")?.split(',');
            let values: Vec<_> = selection.map(|name| registry.enumerants[name].value.to_string()).collect();
            let is_chosen = format!("matches!(self.{}.as_raw(), {})", field(selector), values.join(" | "));
            let pointer = match choice.pointers {
                0 => format!("(&raw const {place}.{})", field(choice.name)),
                _ => format!("{place}.{}", field(choice.name)),
            };
            let body = format!("if {is_chosen} {{ slice({pointer}.cast(), 1).first() }} else {{ None }}");
            Some(method(choice, "", &format!("Option<&{}>", item_type(registry, choice, reached)), &body))
        };
        return registry.members(registry.types[member.ty]).iter().map(method).collect();
    }
    let length = member.node.attribute("len").and_then(|list| list.split(',').next());
    let is_followed =
        !member.is_unchecked() || lists(exceptions::ALWAYS_FOLLOWED, &format!("{}@{owner}", member.name));
    let safety = if is_followed { "" } else { "unsafe " };
    let read = if member.is_const { "slice" } else { "self.output" };
    let (returned, body) = match (member.ty, member.pointers, length) {
        _ if member.name == "pNext" || member.ty == "VkAllocationCallbacks" || member.fixed.is_some() => {
            return None;
        }
        (ty, 0, _) if !registry.has_pointers(ty) => return None,
        (_, 0, _) => (format!("&{}", item_type(registry, member, reached)), format!("Valid::new(&{place})")),
        ("void", 1, None) => return None,
        ("void", 2, None) => ("*mut u8".into(), format!("*required({read}({place}.cast(), 1))")),
        ("char", 1, _) => ("String".into(), format!("text({place})")),
        ("char", _, Some(count)) => ("Vec<String>".into(), format!("texts({place}, self.{})", field(count))),
        _ if member.name == "pCode" => ("&[u8]".into(), format!("slice({place}.cast(), self.code_size)")),
        _ if member.pointers > 1 || member.node.has_attribute("altlen") => return None,
        (_, _, Some(count)) => {
            let count = match count.split_once("->") {
                Some((structure, count)) => format!("self.{}().{}", method_name(structure), field(count)),
                None if field(count).starts_with("p_") => format!("*self.{}()", method_name(count)),
                None => format!("self.{}", field(count)),
            };
            (
                format!("&[{}]", item_type(registry, member, reached)),
                format!("{read}({place}.cast(), {count})"),
            )
        }
        _ if member.is_optional(0)
            || member.is_unchecked()
            || lists(exceptions::TOLERATED_NULL, member.name) =>
        {
            (
                format!("Option<&{}>", item_type(registry, member, reached)),
                format!("{read}({place}.cast(), 1).first()"),
            )
        }
        _ => (
            format!("&{}", item_type(registry, member, reached)),
            format!("required({read}({place}.cast(), 1))"),
        ),
    };
    Some(method(member, safety, &returned, &body))
}

fn method(member: &Member<'_>, safety: &str, returned: &str, body: &str) -> String {
    format!(
        "    pub {safety}fn {}(&self) -> {returned} {{ unsafe {{ {body} }} }}\n",
        method_name(member.name)
    )
}

fn method_name(member: &str) -> String {
    field(member).trim_start_matches("pp_").trim_start_matches("p_").to_owned()
}

fn item_type<'a>(registry: &Registry<'a>, member: &Member<'a>, reached: &mut Vec<&'a str>) -> String {
    match member.ty {
        "void" => "u8".into(),
        ty if registry.has_pointers(ty) => {
            reached.push(ty);
            format!("Valid<{}>", registry.rust_type(ty))
        }
        ty => registry.rust_type(ty),
    }
}
