//! An index of all the structs of a binary. DWARF has none, so making it reads every unit.

use super::entries::{Entry, Unit};
use crate::symbols::model::StructOutline;
use crate::symbols::sections::Bytes;
use foldhash::HashMap;
use gimli::{AttributeValue, Reader, UnitOffset};
use pcreplay_formats::limits;
use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, PoisonError};

/// Each unit repeats the structs of its headers. A few copies are kept, since two may differ only in their members' types.
const MOST_COPIES: usize = 8;
const MOST_NAMES: usize = 256;
/// How deep base classes and anonymous members are followed.
const DEEPEST_BASE: u32 = 4;

fn hash(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

/// The hash of a name inside a scope. That of the outermost scope is 0.
fn path_in(scope: u64, name: &[u8]) -> u64 {
    hash((scope, name))
}

/// A struct or a class, as one unit has it.
#[derive(Default)]
struct Found {
    offset: usize,
    /// Its own, or that of its typedef if it has none.
    name: Vec<u8>,
    typedef: Option<usize>,
    path: u64,
    /// `None` if it is only declared.
    size: Option<u64>,
    /// A hash of its line, and of its members' names and offsets.
    layout: u64,
    members: Vec<Vec<u8>>,
    /// The types of its bases and anonymous members, by their offsets in the unit.
    bases: Vec<usize>,
}

/// The attributes of one entry that the index needs.
#[derive(Default)]
struct Attributes {
    name: Vec<u8>,
    size: Option<u64>,
    /// A hash of its line and its offset in a struct.
    place: u64,
    type_at: Option<usize>,
    is_declaration: bool,
}

fn attributes(
    raw: &mut gimli::EntriesRaw<'_, Bytes>,
    abbreviation: &gimli::Abbreviation,
    unit: &Unit,
) -> Option<Attributes> {
    let mut found = Attributes::default();
    for &specification in abbreviation.attributes() {
        let attribute = raw.read_attribute(specification).ok()?;
        match (attribute.name(), attribute.raw_value()) {
            (gimli::DW_AT_name, name) => {
                let mut name = unit.get().attr_string(name).unwrap_or_default();
                name.truncate(name.len().min(limits::NAME_BYTES)).ok()?;
                found.name = name.to_slice().ok()?.into_owned();
            }
            (gimli::DW_AT_byte_size, _) => found.size = attribute.udata_value(),
            (gimli::DW_AT_decl_line | gimli::DW_AT_data_member_location, _) => {
                found.place = hash((found.place, attribute.udata_value()))
            }
            (gimli::DW_AT_type, AttributeValue::UnitRef(offset)) => found.type_at = Some(offset.0),
            (gimli::DW_AT_declaration, _) => found.is_declaration = true,
            _ => {}
        }
    }
    Some(found)
}

/// Adds a unit's structs in order, and gives the typedefs that name them. It stops at the first damage.
fn read_unit(unit: &Unit, structs: &mut Vec<Found>, typedefs: &mut Vec<(usize, Attributes)>) -> Option<()> {
    let header = unit.get();
    let mut raw = header.entries_raw(None).ok()?;
    // For each scope around the next entry: its depth, its path, and its place among the structs.
    let mut scopes: Vec<(isize, u64, Option<usize>)> = Vec::new();
    while !raw.is_empty() {
        let (depth, offset) = (raw.next_depth(), raw.next_offset().0);
        let Some(abbreviation) = raw.read_abbreviation().ok()? else { continue };
        while scopes.pop_if(|scope| scope.0 >= depth).is_some() {}
        let (outer_depth, outer, owner) = scopes.last().copied().unwrap_or_default();
        match (abbreviation.tag(), owner.filter(|_| outer_depth + 1 == depth)) {
            (gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type | gimli::DW_TAG_union_type, _) => {
                let Attributes { name, size, place, is_declaration, .. } =
                    attributes(&mut raw, abbreviation, unit)?;
                let (path, size) = (path_in(outer, &name), size.filter(|_| !is_declaration));
                scopes.push((depth, path, Some(structs.len())));
                structs.push(Found { offset, name, path, size, layout: place, ..Found::default() });
            }
            (gimli::DW_TAG_member | gimli::DW_TAG_inheritance, Some(owner)) => {
                let (member, owner) = (attributes(&mut raw, abbreviation, unit)?, &mut structs[owner]);
                owner.layout = hash((owner.layout, member.place, &member.name));
                if member.name.is_empty() {
                    owner.bases.extend(member.type_at)
                } else {
                    owner.members.push(member.name)
                }
            }
            (gimli::DW_TAG_namespace, _) => {
                scopes.push((depth, path_in(outer, &attributes(&mut raw, abbreviation, unit)?.name), None))
            }
            (gimli::DW_TAG_typedef, _) => typedefs.push((offset, attributes(&mut raw, abbreviation, unit)?)),
            (tag, _) => {
                // No other unit can name a function's own types.
                scopes.extend((tag == gimli::DW_TAG_subprogram).then_some((depth, !outer, None)));
                raw.skip_attributes(abbreviation.attributes()).ok()?;
            }
        }
    }
    Some(())
}

fn place_of(structs: &[Found], offset: usize) -> Option<usize> {
    structs.binary_search_by_key(&offset, |it| it.offset).ok()
}

fn structs_of(unit: &Unit) -> Vec<Found> {
    let (mut structs, mut typedefs) = (Vec::new(), Vec::new());
    read_unit(unit, &mut structs, &mut typedefs);
    let is_c = unit.is_c();
    for (offset, typedef) in typedefs {
        let Some(index) = typedef.type_at.and_then(|at| place_of(&structs, at)) else { continue };
        // C programs know a struct by its typedef.
        if structs[index].typedef.is_none() && (is_c || structs[index].name.is_empty()) {
            (structs[index].name, structs[index].typedef) = (typedef.name, Some(offset));
        }
    }
    structs
}

/// The names of a struct's members, with those that it inherits.
fn add_names<'a>(structs: &'a [Found], own: &'a Found, depth: u32, names: &mut Vec<&'a [u8]>) {
    names.extend(own.members.iter().take(MOST_NAMES).map(Vec::as_slice));
    for base in own.bases.iter().take(8).filter_map(|&offset| place_of(structs, offset)) {
        if depth < DEEPEST_BASE && names.len() < MOST_NAMES {
            add_names(structs, &structs[base], depth + 1, names);
        }
    }
}

/// The copies of one struct.
struct Struct {
    size: u64,
    path: u64,
    /// Places in [`StructIndex::names`].
    name: u32,
    members: Box<[u32]>,
    /// Each with its unit's place, and the offset of its typedef or else its own.
    copies: Vec<(u32, u32)>,
}

#[derive(Default)]
pub struct StructIndex {
    units: Vec<Arc<Unit>>,
    /// By size.
    structs: Vec<Struct>,
    names: Vec<String>,
    by_path: HashMap<u64, Vec<usize>>,
    /// The path of each struct that a unit only declares, by the entries' keys. A unit is read when it is first asked for.
    declared: Mutex<HashMap<usize, HashMap<usize, u64>>>,
}

impl StructIndex {
    pub fn new(units: Vec<Arc<Unit>>) -> Self {
        let (mut all, mut places, mut numbers) =
            (Vec::new(), HashMap::default(), HashMap::<Vec<u8>, u32>::default());
        let mut number = |name: &[u8]| {
            let next = numbers.len() as u32;
            numbers.get(name).copied().unwrap_or_else(|| *numbers.entry(name.to_vec()).or_insert(next))
        };
        for (unit_index, unit) in (0..).zip(&units) {
            let structs = structs_of(unit);
            for found in &structs {
                let Some((size, offset)) =
                    found.size.zip(found.typedef.unwrap_or(found.offset).try_into().ok())
                else {
                    continue;
                };
                let place =
                    *places.entry(hash((found.path, size, found.layout, &found.name))).or_insert_with(|| {
                        let mut names = Vec::new();
                        add_names(&structs, found, 0, &mut names);
                        // The names of templates' instances would take most of the memory.
                        let name = number(found.name.split(|&byte| byte == b'<').next().unwrap_or_default());
                        let members = names.into_iter().map(&mut number).collect();
                        all.push(Struct {
                            size,
                            path: found.path,
                            name,
                            members,
                            copies: Vec::with_capacity(1),
                        });
                        all.len() - 1
                    });
                if all[place].copies.len() < MOST_COPIES {
                    all[place].copies.push((unit_index, offset));
                }
            }
        }
        all.sort_by_key(|it| it.size);
        let mut index = Self { units, names: vec![String::new(); numbers.len()], ..Self::default() };
        numbers.into_iter().for_each(|(name, number)| {
            index.names[number as usize] = String::from_utf8_lossy(&name).into_owned()
        });
        all.iter().enumerate().for_each(|(place, it)| index.by_path.entry(it.path).or_default().push(place));
        Self { structs: all, ..index }
    }

    fn copies(&self, found: &Struct) -> Vec<Entry> {
        found
            .copies
            .iter()
            .filter_map(|&(unit, offset)| self.units[unit as usize].entry(UnitOffset(offset as usize)))
            .collect()
    }

    /// The copies of each struct of this size that has a member with a wanted name.
    pub fn with_member(&self, size: u64, is_wanted: &dyn Fn(&str) -> bool) -> Vec<Vec<Entry>> {
        let (mut known, first) = (HashMap::default(), self.structs.partition_point(|it| it.size < size));
        let mut is_wanted =
            |&name: &u32| *known.entry(name).or_insert_with(|| is_wanted(&self.names[name as usize]));
        let of_size = self.structs[first..].iter().take_while(|it| it.size == size);
        of_size.filter(|it| it.members.iter().any(&mut is_wanted)).map(|it| self.copies(it)).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.structs.is_empty()
    }

    pub fn each(&self, visit: &mut dyn FnMut(StructOutline<'_>)) {
        for (place, found) in self.structs.iter().enumerate() {
            let members: Vec<&str> =
                found.members.iter().map(|&name| self.names[name as usize].as_str()).collect();
            visit(StructOutline {
                place,
                name: &self.names[found.name as usize],
                size: found.size,
                members: &members,
            });
        }
    }

    pub fn at(&self, place: usize) -> Vec<Entry> {
        self.structs.get(place).map(|found| self.copies(found)).unwrap_or_default()
    }

    /// The copies of each struct with this name or path.
    pub fn named(&self, name: &str) -> Vec<Vec<Entry>> {
        let path = name.split("::").fold(0, |scope, part| path_in(scope, part.as_bytes()));
        let number = self.names.iter().position(|it| it == name);
        self.structs
            .iter()
            .filter(|it| it.path == path || Some(it.name as usize) == number)
            .map(|it| self.copies(it))
            .collect()
    }

    /// The names of the structs that have members.
    pub fn names(&self) -> Vec<String> {
        self.structs
            .iter()
            .filter(|it| !it.members.is_empty())
            .map(|it| self.names[it.name as usize].clone())
            .collect()
    }

    /// Another unit's definition of a struct that is only declared, unless the units disagree on it.
    pub fn definition_of(&self, declaration: &Entry) -> Option<Entry> {
        let (unit, offset) = declaration.key();
        let paths = || {
            structs_of(&declaration.unit)
                .iter()
                .filter(|it| it.size.is_none())
                .map(|it| (it.offset, it.path))
                .collect()
        };
        let path = *self
            .declared
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(unit)
            .or_insert_with(paths)
            .get(&offset)?;
        let [only] = self.by_path.get(&path)?[..] else { return None };
        self.copies(&self.structs[only]).into_iter().next()
    }
}
