//! DWARF, in an executable or beside it.

mod entries;
mod locals;
mod structs;
mod tail_calls;
mod types;

use super::model::{Call, CallerFrame, DataSection, DebugInfo, Declaration, Scope, StructOutline};
use super::object_file::{ObjectFile, Symbol};
use super::sections::Bytes;
use super::types::{Definition, TypeId};
use crate::os::path_of;
use addr2line::{Context, LookupContinuation, LookupResult};
use entries::{Entry, Package, Unit, Units};
use gimli::{Dwarf, DwarfPackage, DwoId, Reader, Section};
use locals::Function;
use pcreplay_formats::Processor;
use pcreplay_formats::limits;
use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use structs::StructIndex;
use types::{Type, Types};

/// How many variables may share one address, as equal constants do.
const MOST_ALIASES: usize = 16;
/// How many of a path's folders are tried in the search for a split unit's file.
const MOST_FOLDERS: usize = 12;
/// How often a binary is searched from end to end for a variable that no calling unit defines.
const MOST_SEARCHES: usize = 16;
/// The most places of its address that such a search looks at.
const MOST_PLACES: usize = 8;
/// The most names that a search for some text gives.
const MOST_NAMES: usize = 1 << 16;

#[derive(Default)]
pub struct DwarfInfo {
    /// The module's own file, if it is still there, and then its separate debug file, if it has one.
    files: Vec<ObjectFile>,
    dwarf: OnceCell<Option<(Context<Bytes>, Arc<Units>)>>,
    symbols: OnceCell<Vec<Symbol>>,
    structs: OnceCell<Arc<StructIndex>>,
    package: OnceCell<Option<Arc<Package>>>,
    split_units: RefCell<HashMap<DwoId, Option<Arc<Unit>>>>,
    searches: RefCell<HashMap<u64, Vec<Arc<Unit>>>>,
    /// A recursive program has thousands of stacks through the same few calls.
    functions: RefCell<HashMap<u64, Option<Function>>>,
    types: RefCell<Types>,
}

fn load(section: impl Fn(gimli::SectionId) -> Bytes) -> Dwarf<Bytes> {
    let Ok(dwarf) = Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id)));
    dwarf
}

impl DebugInfo for DwarfInfo {
    fn is_vulkan(&self) -> bool {
        self.files.first().is_some_and(ObjectFile::is_vulkan)
    }

    fn has_units(&self) -> bool {
        self.files.last().is_some_and(ObjectFile::has_dwarf)
    }

    fn has_types_at(&self, address: u64) -> bool {
        self.unit_at(self.in_file(address)).is_some_and(|unit| unit.has_types())
    }

    fn calls_at(&self, address: u64) -> Vec<Call> {
        self.frames_at(self.in_file(address)).into_iter().map(|frame| frame.1).collect()
    }

    fn jumps_after(&self, address: u64, processor: Processor) -> Vec<(u64, Vec<Call>)> {
        let jumps = tail_calls::jumps_after(self, self.in_file(address), processor);
        jumps.into_iter().map(|(address, calls)| (address.wrapping_sub(self.in_file(0)), calls)).collect()
    }

    fn scope(&self, frame: &CallerFrame<'_>) -> Option<Scope> {
        let (address, bias) = (self.in_file(frame.address), frame.bias.wrapping_sub(self.in_file(0)));
        let (frame, mut functions) = (&CallerFrame { address, bias, ..*frame }, self.functions.borrow_mut());
        let function = functions.entry(frame.address).or_insert_with(|| Function::at(frame.address, self));
        Some(function.as_ref()?.scope(frame))
    }

    fn statics_at(&self, address: u64, callers: &[u64]) -> Vec<(u64, Declaration)> {
        let address = self.in_file(address);
        let holders = |unit: Arc<Unit>| {
            let before = &unit.statics()[..unit.statics().partition_point(|it| it.0 <= address)];
            let nearest = before.chunk_by(|a, b| a.0 == b.0).next_back()?.iter().take(MOST_ALIASES);
            let holders = nearest.filter_map(|&(start, offset)| {
                let entry = unit.entry(offset)?;
                (address - start < Type::of(&entry)?.size()?)
                    .then(|| (start.wrapping_sub(self.in_file(0)), self.declaration(&entry)))
            });
            Some(Vec::from_iter(holders)).filter(|all| !all.is_empty())
        };
        let near = callers.iter().filter_map(|&caller| self.unit_at(self.in_file(caller)));
        near.chain(std::iter::once_with(|| self.units_defining(address)).flatten())
            .find_map(holders)
            .unwrap_or_default()
    }

    fn complete_types(&self) -> bool {
        self.types.borrow_mut().complete_from(|| Arc::clone(self.structs()))
    }

    fn structs_with_member(&self, size: u32, is_wanted: &dyn Fn(&str) -> bool) -> Vec<Vec<TypeId>> {
        self.type_ids(self.structs().with_member(size.into(), is_wanted))
    }

    fn structs_named(&self, name: &str) -> Vec<Vec<TypeId>> {
        self.type_ids(self.structs().named(name))
    }

    fn struct_names(&self) -> Vec<String> {
        self.structs().names()
    }

    fn sources_around(&self, id: TypeId) -> Vec<String> {
        self.types.borrow().entry(id).unit.files()
    }

    fn has_structs(&self) -> bool {
        !self.structs().is_empty()
    }

    fn each_struct(&self, visit: &mut dyn FnMut(StructOutline<'_>)) {
        self.structs().each(visit);
    }

    fn struct_at(&self, place: usize) -> Vec<TypeId> {
        self.type_ids(vec![self.structs().at(place)]).concat()
    }

    fn names_with(&self, text: &str) -> Vec<String> {
        let Some((_, units)) = self.dwarf() else { return Vec::new() };
        let strings = units.dwarf().debug_str.reader().clone();
        let around = |at: usize| {
            let mut near = strings.clone();
            let start = at.saturating_sub(limits::NAME_BYTES);
            near.skip(start).ok()?;
            near.truncate(near.len().min(2 * limits::NAME_BYTES)).ok()?;
            let bytes = near.to_slice().ok()?;
            let from = memchr::memrchr(0, bytes.get(..at - start)?).map_or(0, |end| end + 1);
            Some(String::from_utf8_lossy(bytes[from..].split(|&byte| byte == 0).next()?).into_owned())
        };
        strings.search(text.as_bytes(), MOST_NAMES).into_iter().filter_map(around).collect()
    }

    fn data_sections(&self) -> Vec<DataSection<'_>> {
        self.files.first().map(ObjectFile::data_sections).unwrap_or_default()
    }

    fn symbol_name(&self, address: u64) -> Option<String> {
        self.symbol_at(self.in_file(address)).map(|symbol| demangled(symbol.name.clone()))
    }

    fn definition(&self, id: TypeId) -> Arc<Definition> {
        self.types.borrow_mut().definition(id)
    }
}

impl DwarfInfo {
    /// `own` is the executable or library, unless that is gone.
    pub fn new(own: Option<ObjectFile>, build_id: &[u8]) -> Self {
        let separate = match &own {
            // The C library starts every stack. Its lines would help nobody, and unpacking them is slow.
            Some(own)
                if own.has_dwarf()
                    || own
                        .path
                        .file_name()
                        .is_some_and(|it| it.as_encoded_bytes().starts_with(b"libc.so")) =>
            {
                None
            }
            _ => own
                .as_ref()
                .and_then(ObjectFile::linked_debug_file)
                .or_else(|| ObjectFile::of_build_id(build_id)),
        };
        Self { files: own.into_iter().chain(separate).collect(), ..Self::default() }
    }

    /// An address as DWARF has it.
    fn in_file(&self, address: u64) -> u64 {
        address.wrapping_add(self.files.first().map_or(0, |file| file.image_base))
    }

    fn dwarf(&self) -> Option<&(Context<Bytes>, Arc<Units>)> {
        let open = || {
            let file = self.files.last().filter(|file| file.has_dwarf())?;
            let mut dwarf = load(|id| file.section(Some(id.name())));
            if let Some(shared) = file.shared_debug_file() {
                dwarf.set_sup(load(|id| shared.section(Some(id.name()))));
            }
            let dwarf = Arc::new(dwarf);
            Some((Context::from_arc_dwarf(Arc::clone(&dwarf)).ok()?, Units::new(dwarf)))
        };
        self.dwarf.get_or_init(open).as_ref()
    }

    /// The unit that `-gsplit-dwarf` left in a file of its own, or that `dwp` packed beside the binary.
    fn split_unit(&self, id: DwoId) -> Option<Arc<Unit>> {
        let open = || {
            let skeleton = self.dwarf()?.1.skeleton(id)?;
            let (unit, package) = (skeleton.get(), self.package());
            let within = |dwarf, package| {
                Units::split(Arc::new(dwarf), unit.comp_dir.clone(), package)
                    .split_from(Arc::clone(&skeleton), id)
            };
            if let Some(dwarf) = package.and_then(|package| package.units.find_cu(id, unit.dwarf).ok()?) {
                return within(dwarf, package.cloned());
            }
            let (folder, name) =
                (unit.comp_dir.clone().unwrap_or_default(), unit.attr_string(unit.dwo_name().ok()??).ok()?);
            let stated = path_of(&folder.to_slice().ok()?).join(path_of(&name.to_slice().ok()?));
            // `-ffile-prefix-map` puts anything in the place of the path's start. The id tells whether a guess is right.
            let ends = (0..stated.components().count().min(MOST_FOLDERS))
                .map(|count| stated.components().skip(count).collect::<std::path::PathBuf>());
            let folders = || {
                self.files
                    .first()
                    .into_iter()
                    .flat_map(|file| file.path.ancestors().skip(1))
                    .take(MOST_FOLDERS)
                    .chain([Path::new(".")])
            };
            ends.flat_map(|end| folders().map(move |folder| folder.join(&end))).find_map(|path| {
                let file = ObjectFile::open(&path)?;
                let mut dwarf = load(|id| file.section(id.dwo_name()));
                dwarf.make_dwo(unit.dwarf);
                within(dwarf, None)
            })
        };
        self.split_units.borrow_mut().entry(id).or_insert_with(open).clone()
    }

    fn package(&self) -> Option<&Arc<Package>> {
        let open = || {
            let file = ObjectFile::open(&self.files.first()?.path.with_added_extension("dwp"))?;
            let units =
                DwarfPackage::load(|id| Ok::<_, gimli::Error>(file.section(id.dwo_name())), Bytes::default())
                    .ok()?;
            Some(Arc::new(Package { units, parent: self.dwarf()?.1.every_unit().first()?.dwarf() }))
        };
        self.package.get_or_init(open).as_ref()
    }

    fn structs(&self) -> &Arc<StructIndex> {
        self.structs.get_or_init(|| {
            let units = self
                .dwarf()
                .into_iter()
                .flat_map(|(_, units)| units.every_unit())
                .filter_map(|unit| self.whole(unit));
            let packed_types = self.package().map(Package::type_units);
            Arc::new(StructIndex::new(
                units.flat_map(Unit::with_type_units).chain(packed_types.unwrap_or_default()).collect(),
            ))
        })
    }

    fn type_ids(&self, structs: Vec<Vec<Entry>>) -> Vec<Vec<TypeId>> {
        self.complete_types();
        let mut types = self.types.borrow_mut();
        structs
            .into_iter()
            .map(|copies| copies.into_iter().filter_map(Type::new).map(|it| types.id(&it)).collect())
            .collect()
    }

    /// Whether the linker or the compiler has left functions of different names at one place.
    fn has_several_functions_at(&self, address: u64) -> bool {
        let Some(last) = self.symbol_at(address) else { return false };
        let from_there = &self.symbols()[self.symbols().partition_point(|it| it.address < last.address)..];
        // A constructor has several symbols, and a suffix marks a copy of the same function.
        let name = |symbol: &Symbol| demangled(symbol.name.split('.').next().unwrap_or_default().into());
        from_there
            .iter()
            .take_while(|it| it.address == last.address)
            .take(8)
            .any(|it| it.is_function && name(it) != name(last))
    }

    fn finish<L: LookupContinuation<Buf = Bytes>>(&self, mut lookup: LookupResult<L>) -> L::Output {
        loop {
            match lookup {
                LookupResult::Output(output) => return output,
                LookupResult::Load { load, continuation } => {
                    lookup = continuation
                        .resume(self.split_unit(load.dwo_id).and_then(|unit| unit.dwarf_from_here()));
                }
            }
        }
    }

    fn whole(&self, unit: Arc<Unit>) -> Option<Arc<Unit>> {
        unit.get().dwo_id.map_or(Some(Arc::clone(&unit)), |id| self.split_unit(id))
    }

    /// The unit that has the code at `address`.
    fn unit_at(&self, address: u64) -> Option<Arc<Unit>> {
        let (context, units) = self.dwarf()?;
        let found = self.finish(context.find_dwarf_and_unit(address))?;
        found.dwo_id.map_or_else(|| units.holding(found.header.offset().0), |id| self.split_unit(id))
    }

    /// The calls at `address`, each with its function or the inlined copy of that.
    fn frames_at(&self, address: u64) -> Vec<(Option<Entry>, Call)> {
        let (mut calls, unit) = (Vec::new(), self.unit_at(address));
        let mut frames = self.dwarf().and_then(|(context, _)| self.finish(context.find_frames(address)).ok());
        while let Some(frame) =
            frames.as_mut().and_then(|frames| frames.next().ok()?).filter(|_| calls.len() < 64)
        {
            let function = frame.function.and_then(|name| Bytes::text(&name.name)).map(demangled);
            let line = frame
                .location
                .and_then(|place| Some((place.file?.to_owned(), place.line.filter(|&it| it > 0)?)));
            calls.push((
                frame.dw_die_offset.and_then(|offset| unit.as_ref()?.entry(offset)),
                Call { function, line },
            ));
        }
        if calls.is_empty() {
            calls.push(Default::default());
        }
        if let Some((_, Call { function: function @ None, .. })) = calls.last_mut() {
            *function = self.symbol_at(address).map(|symbol| demangled(symbol.name.clone()));
        }
        calls
    }

    fn function_at(&self, address: u64) -> Option<Entry> {
        self.frames_at(address).pop()?.0
    }

    fn declaration(&self, entry: &Entry) -> Declaration {
        Declaration {
            name: entry.name(),
            type_id: Type::of(entry).map(|it| self.types.borrow_mut().id(&it)),
            line: entry.declared(),
            is_parameter: entry.tag() == gimli::DW_TAG_formal_parameter,
        }
    }

    /// By address.
    fn symbols(&self) -> &[Symbol] {
        self.symbols.get_or_init(|| {
            let tables = self
                .files
                .iter()
                .rev()
                .flat_map(|file| [false, true].map(|only_exports| (file, only_exports)));
            let mut symbols = tables
                .map(|(file, only_exports)| file.symbols(only_exports))
                .find(|it| !it.is_empty())
                .unwrap_or_default();
            symbols.sort_by_key(|symbol| (symbol.address, symbol.size));
            symbols
        })
    }

    fn symbol_at(&self, address: u64) -> Option<&Symbol> {
        let symbols = self.symbols();
        symbols[..symbols.partition_point(|symbol| symbol.address <= address)]
            .last()
            .filter(|symbol| address - symbol.address < symbol.size)
    }

    /// The units that may define the variable at `address`. DWARF has no index of variables by address.
    fn units_defining(&self, address: u64) -> Vec<Arc<Unit>> {
        let (Some(symbol), Some((_, units))) = (self.symbol_at(address), self.dwarf()) else {
            return Vec::new();
        };
        let mut searches = self.searches.borrow_mut();
        if searches.len() < MOST_SEARCHES && !searches.contains_key(&symbol.address) {
            let (dwarf, bytes) = (units.dwarf(), symbol.address.to_le_bytes());
            let mut found: Vec<_> = dwarf
                .debug_addr
                .reader()
                .search(&bytes, MOST_PLACES)
                .into_iter()
                .filter_map(|at| units.with_address_at(at))
                .collect();
            if found.is_empty() {
                let places = dwarf
                    .debug_info
                    .reader()
                    .search(&[&[gimli::DW_OP_addr.0][..], &bytes].concat(), MOST_PLACES);
                found.extend(places.into_iter().filter_map(|at| units.holding(at)));
            }
            searches.insert(symbol.address, found.into_iter().filter_map(|unit| self.whole(unit)).collect());
        }
        searches.get(&symbol.address).cloned().unwrap_or_default()
    }
}

/// A function's name as its source has it, without C++'s list of parameters.
fn demangled(name: String) -> String {
    let plain = addr2line::demangle(&name, gimli::DW_LANG_Rust).or_else(|| {
        let options = cpp_demangle::DemangleOptions::new().no_params().no_return_type();
        cpp_demangle::Symbol::new(name.as_str())
            .ok()
            .filter(|_| name.starts_with("_Z"))?
            .demangle_with_options(&options)
            .ok()
    });
    let mut name = plain.unwrap_or(name);
    name.truncate(name.floor_char_boundary(limits::NAME_BYTES));
    name
}
