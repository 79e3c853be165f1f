//! Where a struct and its fields are declared. rustc doesn't say, and a PDB says it only of the struct, so the rest is looked for in the source.

use crate::host::conventions::{SERIALISER_TRAITS, SERIALISERS, is_library};
use crate::symbols::{Line, SourceFile, Type, TypeField};
use std::collections::BTreeSet;
use std::path::PathBuf;

const MOST_FILES: usize = 2048;
const MOST_LINES: usize = 4096;
const CRATE_ROOTS: [&str; 2] = ["main.rs", "lib.rs"];

/// Whether a line has these words next to each other, before any comment.
fn has_words(line: &str, words: [&str; 2]) -> bool {
    let code = line.split("//").next().unwrap_or_default().replace(':', " : ");
    let all: Vec<&str> = code
        .split(|it: char| !(it.is_alphanumeric() || "_:".contains(it)))
        .filter(|it| !it.is_empty())
        .collect();
    all.windows(2).any(|pair| pair == words)
}

/// For each struct of this name in a file that has all the fields: its line, and then theirs.
fn declarations_in(path: &str, name: &str, fields: &[&str]) -> Vec<Vec<Line>> {
    let Some(file) = SourceFile::open(path) else { return Vec::new() };
    let lines: Vec<_> = file.lines().map(String::from_utf8_lossy).collect();
    let declaration = |start: usize| {
        let ends = |index: &usize| {
            lines[*index].starts_with('}') || (*index == start && lines[start].contains(['}', ';']))
        };
        let (end, mut found) = ((start..lines.len()).find(ends)?, vec![start]);
        for field in fields {
            found.push((*found.last()?..=end).find(|&index| has_words(&lines[index], [field, ":"]))?);
        }
        Some(found.into_iter().map(|index| (path.to_owned(), index as u32 + 1)).collect())
    };
    (0..lines.len())
        .filter(|&index| lines[index].contains(name) && has_words(&lines[index], ["struct", name]))
        .filter_map(declaration)
        .collect()
}

/// Whether a file has a line such as `mod camera;`.
fn has_module_files(path: &str) -> bool {
    let declares =
        |line: &str| line.trim_end().ends_with(';') && line.split_whitespace().any(|word| word == "mod");
    SourceFile::open(path)
        .is_some_and(|file| file.lines().any(|line| declares(&String::from_utf8_lossy(line))))
}

/// Empty unless exactly one declaration fits.
fn search(type_of: &Type<'_>) -> Vec<Line> {
    let name = type_of.name.split('<').next().unwrap_or_default();
    let fields: Vec<&str> = type_of.fields.iter().flatten().map(|field| field.name.as_str()).collect();
    let sources = type_of.binary.info.sources_around(type_of.id);
    let mut files: BTreeSet<PathBuf> =
        sources.iter().filter(|it| !is_library(it)).map(PathBuf::from).collect();
    // A unit lists only the files that it has code from, and the struct may be in any module of its crate.
    let is_root = |file: &&PathBuf| {
        CRATE_ROOTS.iter().any(|root| file.ends_with(root))
            || sources.last().is_some_and(|root| **file == *root && has_module_files(root))
    };
    let roots = files.iter().filter(is_root);
    let mut folders: Vec<PathBuf> = roots.filter_map(|root| Some(root.parent()?.to_owned())).collect();
    while let Some(folder) = folders.pop().filter(|_| files.len() < MOST_FILES) {
        for entry in folder.read_dir().into_iter().flatten().flatten().take(MOST_FILES) {
            folders.extend(entry.file_type().is_ok_and(|it| it.is_dir()).then(|| entry.path()));
            files.insert(entry.path());
        }
    }
    let files = files.iter().filter_map(|file| file.to_str()).filter(|file| file.ends_with(".rs"));
    let mut found: Vec<_> = files.flat_map(|file| declarations_in(file, name, &fields)).collect();
    found.pop().filter(|_| found.is_empty()).unwrap_or_default()
}

/// The line of a struct in C or C++, and then those of its fields. `None` unless each is named there, in their order.
fn search_from((path, start): &Line, type_of: &Type<'_>) -> Option<Vec<Line>> {
    let (file, mut depth) = (SourceFile::open(path)?, 0);
    let mut words = Vec::new();
    for (number, line) in (1..).zip(file.lines()).skip(start.checked_sub(1)? as usize).take(MOST_LINES) {
        let line = String::from_utf8_lossy(line);
        let code = line.split("//").next().unwrap_or_default();
        for part in code.split_inclusive(|it: char| !it.is_alphanumeric() && it != '_') {
            let word = part.trim_end_matches(|it: char| !it.is_alphanumeric() && it != '_');
            // Names in a method's body or in an inner struct lie deeper.
            words.extend((depth == 1).then(|| (word.to_owned(), number)));
            depth += i32::from(part.ends_with('{')) - i32::from(part.ends_with('}'));
            if depth <= 0 && part.ends_with('}') {
                let mut rest = words.iter();
                let mut line_of = |name: &str| {
                    if name.is_empty() { Some(*start) } else { rest.find(|it| it.0 == name).map(|it| it.1) }
                };
                let lines = type_of.fields.iter().flatten().map(|field| line_of(&field.name));
                return [Some(*start)]
                    .into_iter()
                    .chain(lines)
                    .map(|line| Some((path.clone(), line?)))
                    .collect();
            }
        }
    }
    None
}

fn lines_in_source(type_of: &Type<'_>) -> Vec<Line> {
    if type_of.fields.iter().flatten().all(|field| field.line.is_some() || field.name.is_empty()) {
        return Vec::new();
    }
    let search = || match &type_of.line {
        Some(line) => search_from(line, type_of).unwrap_or_default(),
        None if type_of.is_rust => search(type_of),
        None => Vec::new(),
    };
    type_of.binary.lines_in_source.borrow_mut().entry(type_of.id).or_insert_with(search).clone()
}

pub fn line_of(type_of: &Type<'_>) -> Option<Line> {
    type_of.line.clone().or_else(|| lines_in_source(type_of).into_iter().next())
}

/// Its fields, with their lines.
pub fn fields_of<'a>(type_of: &Type<'a>) -> Vec<TypeField<Type<'a>>> {
    let mut fields = type_of.fields().unwrap_or_default();
    fields
        .iter_mut()
        .zip(lines_in_source(type_of).into_iter().skip(1))
        .for_each(|(field, line)| field.line = Some(line));
    fields
}

/// The attributes above a Rust struct, without white space. `None` if its source is not to be found.
pub fn attributes_of(type_of: &Type<'_>) -> Option<String> {
    let (path, line) = line_of(type_of)?;
    let file = SourceFile::open(&path)?;
    let lines: Vec<_> = file.lines().take(line as usize).map(String::from_utf8_lossy).collect();
    let (own, above) = lines.split_last()?;
    let ends_an_item = |line: &&str| line.trim_end().ends_with(['}', ';', '{']);
    let above =
        above.iter().rev().filter_map(|line| line.split("//").next()).take_while(|line| !ends_an_item(line));
    let mut parts: Vec<&str> = own.split("struct ").next().into_iter().chain(above).collect();
    parts.reverse();
    Some(parts.concat().split_whitespace().collect())
}

/// Whether a Rust struct derives a serialiser, or the binary has a serialiser's code for it.
pub fn has_serialiser(type_of: &Type<'_>) -> bool {
    let has_word = |text: &str, word: &str| {
        text.split(|it: char| !it.is_alphanumeric() && it != '_').any(|it| it == word)
    };
    let is_derived =
        attributes_of(type_of).is_some_and(|it| SERIALISER_TRAITS.iter().any(|name| has_word(&it, name)));
    let (binary, name) = (type_of.binary, type_of.name.split('<').next().unwrap_or_default());
    let find = || {
        let names = SERIALISERS.iter().flat_map(|it| binary.info.names_with(it));
        names.map(|it| addr2line::demangle(&it, gimli::DW_LANG_Rust).unwrap_or(it)).collect()
    };
    is_derived || binary.serialiser_names.get_or_init(find).iter().any(|it| has_word(it, name))
}
