//! The id stream: the names of inlined functions, and the lines of types.

use super::file::{Pdb, items, path_text, text};
use crate::symbols::Line;
use foldhash::HashMap;
use pdb2::{IdData, UserDefinedTypeSourceFileRef as FileRef};

#[derive(Default)]
pub struct Ids {
    pub strings: HashMap<u32, String>,
    pub functions: HashMap<u32, (Owner, String)>,
    /// By the type's index.
    pub type_lines: HashMap<u32, Line>,
}

/// What a function's name is inside.
pub enum Owner {
    /// The id of a string, if there is one.
    Namespace(Option<u32>),
    Type(u32),
}

impl Ids {
    pub fn read(pdb: &mut Pdb<'_>) -> pdb2::Result<Self> {
        let (stream, table, mut all) = (pdb.id_information()?, pdb.string_table().ok(), Self::default());
        for (id, data) in items(stream.iter()).filter_map(|item| Some((item.index().0, item.parse().ok()?))) {
            match data {
                IdData::String(it) => drop(all.strings.insert(id, path_text(it.name))),
                IdData::Function(it) => {
                    drop(all.functions.insert(id, (Owner::Namespace(it.scope.map(|it| it.0)), text(it.name))))
                }
                IdData::MemberFunction(it) => {
                    drop(all.functions.insert(id, (Owner::Type(it.parent.0), text(it.name))))
                }
                IdData::UserDefinedTypeSource(it) if it.line > 0 => {
                    let file = match it.source_file {
                        FileRef::Local(id) => all.strings.get(&id.0).cloned(),
                        FileRef::Remote(_, name) => {
                            table.as_ref().and_then(|table| table.get(name).ok()).map(path_text)
                        }
                    };
                    // rustc names no file for a type.
                    all.type_lines.extend(
                        file.filter(|file| !file.ends_with("<unknown>"))
                            .map(|file| (it.udt.0, (file, it.line))),
                    );
                }
                _ => {}
            }
        }
        Ok(all)
    }
}

/// A type's name without the namespaces, classes and functions around it.
pub fn unqualified(name: &str) -> &str {
    let (mut depth, mut start) = (0, 0);
    for (at, letter) in name.char_indices() {
        match letter {
            '<' | '(' => depth += 1,
            '>' | ')' => depth -= 1,
            ':' if depth == 0 => start = at + 1,
            _ => {}
        }
    }
    &name[start..]
}

/// rustc numbers the `impl` blocks and closures in a function's path, which says nothing to a reader.
pub fn without_numbers(function: &str) -> String {
    let parts = function.split("::").filter(|part| !part.starts_with("impl$"));
    let plain = |part: &str| {
        part.strip_prefix("closure$").map_or(part.into(), |rest| {
            format!("{{{{closure}}}}{}", rest.trim_start_matches(char::is_numeric))
        })
    };
    parts.map(plain).collect::<Vec<String>>().join("::")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_the_scopes_of_its_arguments() {
        assert_eq!(unqualified("`draw'::`2'::Glow"), "Glow");
        assert_eq!(unqualified("std::array<render::Glow,4>"), "array<render::Glow,4>");
        assert_eq!(unqualified("Pass<a::B>::<unnamed-type-push>"), "<unnamed-type-push>");
    }
}
