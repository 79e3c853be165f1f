//! DWARF, in an ELF file or beside it.

mod elf;
mod entries;
mod locals;
mod sections;
mod tail_calls;
mod types;

use super::model::{Call, CallerFrame, DebugInfo, Declaration, Scope};
use super::types::{Definition, TypeId};
use super::{KeptModule, file_name};
use crate::os::path_of;
use addr2line::{Context, LookupContinuation, LookupResult};
use elf::{Elf, Symbol};
use entries::{Entry, Unit, Units};
use gimli::{Dwarf, DwarfPackage, DwoId, Reader, Section};
use locals::Function;
use pcreplay_formats::limits;
use pcreplay_formats::sites::Module;
use sections::Bytes;
use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;
use types::{Type, Types};

/// How many variables may share one address, as equal constants do.
const MOST_ALIASES: usize = 16;
/// How often a binary is searched from end to end for a variable that no calling unit defines.
const MOST_SEARCHES: usize = 16;

#[derive(Default)]
pub struct DwarfInfo {
    /// The module's own file, if it is still there, and then its separate debug file, if it has one.
    files: Vec<Elf>,
    dwarf: OnceCell<Option<(Context<Bytes>, Arc<Units>)>>,
    symbols: OnceCell<Vec<Symbol>>,
    is_vulkan: OnceCell<bool>,
    moves_locals: OnceCell<bool>,
    package: OnceCell<Option<DwarfPackage<Bytes>>>,
    split_units: RefCell<HashMap<DwoId, Option<Arc<Unit>>>>,
    searches: RefCell<HashMap<u64, Vec<Arc<Unit>>>>,
    /// A recursive program has thousands of stacks through the same few calls.
    functions: RefCell<HashMap<u64, Option<Function>>>,
    types: RefCell<Types>,
}

/// A name or a path, cut to a length that no real one has.
fn text(bytes: &Bytes) -> Option<String> {
    let mut bytes = bytes.clone();
    bytes.truncate(bytes.len().min(4 * limits::NAME_BYTES)).ok()?;
    Some(bytes.to_string_lossy().ok()?.into_owned())
}

fn load(section: impl Fn(gimli::SectionId) -> Bytes) -> Dwarf<Bytes> {
    let Ok(dwarf) = Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id)));
    dwarf
}

impl DebugInfo for DwarfInfo {
    fn is_vulkan(&self) -> bool {
        const ENTRY_POINTS: [&str; 2] = ["GetDeviceProcAddr", "NegotiateLoaderLayerInterfaceVersion"];
        let is_entry = |it: &Symbol| it.is_function && ENTRY_POINTS.iter().any(|end| it.name.ends_with(end));
        *self
            .is_vulkan
            .get_or_init(|| self.files.first().is_some_and(|elf| elf.symbols(true).iter().any(is_entry)))
    }

    fn has_units(&self) -> bool {
        self.files.last().is_some_and(Elf::has_dwarf)
    }

    fn has_types_at(&self, address: u64) -> bool {
        self.unit_at(address).is_some_and(|unit| unit.has_types())
    }

    fn calls_at(&self, address: u64) -> Vec<Call> {
        self.frames_at(address).into_iter().map(|frame| frame.1).collect()
    }

    fn jumps_after(&self, address: u64) -> Vec<(u64, Vec<Call>)> {
        tail_calls::jumps_after(self, address)
    }

    fn scope(&self, frame: &CallerFrame<'_>) -> Option<Scope> {
        // AddressSanitizer keeps a function's variables on the heap.
        let moves_locals = *self.moves_locals.get_or_init(|| {
            self.files.iter().any(|elf| !elf.section(Some(".strtab")).search(b"__asan_init").is_empty())
        });
        let mut functions = self.functions.borrow_mut();
        let function = functions.entry(frame.address).or_insert_with(|| Function::at(frame.address, self));
        Some(function.as_ref()?.scope(frame, moves_locals))
    }

    fn statics_at(&self, address: u64, callers: &[u64]) -> Vec<(u64, Declaration)> {
        let holders = |unit: Arc<Unit>| {
            let before = &unit.statics()[..unit.statics().partition_point(|it| it.0 <= address)];
            let nearest = before.chunk_by(|a, b| a.0 == b.0).next_back()?.iter().take(MOST_ALIASES);
            let holders = nearest.filter_map(|&(start, offset)| {
                let entry = unit.entry(offset)?;
                (address - start < Type::of(&entry)?.size()?).then(|| (start, self.declaration(&entry)))
            });
            Some(Vec::from_iter(holders)).filter(|all| !all.is_empty())
        };
        let near = callers.iter().filter_map(|&caller| self.unit_at(caller));
        near.chain(std::iter::once_with(|| self.units_defining(address)).flatten())
            .find_map(holders)
            .unwrap_or_default()
    }

    fn statics_near(&self, caller: u64) -> Vec<Declaration> {
        let Some(unit) = self.unit_at(caller) else { return Vec::new() };
        unit.statics().iter().take(256).filter_map(|it| Some(self.declaration(&unit.entry(it.1)?))).collect()
    }

    fn definition(&self, id: TypeId) -> Arc<Definition> {
        self.types.borrow_mut().definition(id)
    }
}

impl DwarfInfo {
    pub fn open(module: &Module, kept: &[KeptModule]) -> Self {
        let own = Elf::of_module(module, kept);
        let separate = match &own {
            Some(own) if own.has_dwarf() => None,
            // The C library starts every stack. Its lines would help nobody, and unpacking them is slow.
            _ if file_name(module).starts_with("libc.so") => None,
            _ => own.as_ref().and_then(Elf::linked_debug_file).or_else(|| Elf::of_build_id(&module.build_id)),
        };
        Self { files: own.into_iter().chain(separate).collect(), ..Self::default() }
    }

    pub fn built(&self) -> Option<SystemTime> {
        self.files.first()?.metadata.modified().ok()
    }

    fn dwarf(&self) -> Option<&(Context<Bytes>, Arc<Units>)> {
        let open = || {
            let elf = self.files.last().filter(|elf| elf.has_dwarf())?;
            let mut dwarf = load(|id| elf.section(Some(id.name())));
            if let Some(shared) = elf.shared_debug_file() {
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
            let package = self.package.get_or_init(|| {
                let mut path = self.files.first()?.path.clone().into_os_string();
                path.push(".dwp");
                let elf = Elf::open(path.as_ref())?;
                DwarfPackage::load(|id| Ok::<_, gimli::Error>(elf.section(id.dwo_name())), Bytes::default())
                    .ok()
            });
            let unit = skeleton.get();
            let dwarf =
                package.as_ref().and_then(|package| package.find_cu(id, unit.dwarf).ok()?).or_else(|| {
                    let (folder, name) = (
                        unit.comp_dir.clone().unwrap_or_default(),
                        unit.attr_string(unit.dwo_name().ok()??).ok()?,
                    );
                    let elf =
                        Elf::open(&path_of(&folder.to_slice().ok()?).join(path_of(&name.to_slice().ok()?)))?;
                    let mut dwarf = load(|id| elf.section(id.dwo_name()));
                    dwarf.make_dwo(unit.dwarf);
                    Some(dwarf)
                })?;
            Units::new(Arc::new(dwarf)).split_from(skeleton, id)
        };
        self.split_units.borrow_mut().entry(id).or_insert_with(open).clone()
    }

    fn finish<L: LookupContinuation<Buf = Bytes>>(&self, mut lookup: LookupResult<L>) -> L::Output {
        loop {
            match lookup {
                LookupResult::Output(output) => return output,
                LookupResult::Load { load, continuation } => {
                    lookup = continuation.resume(self.split_unit(load.dwo_id).map(|unit| unit.dwarf()));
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
            let function = frame.function.and_then(|name| text(&name.name)).map(demangled);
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
            let tables =
                self.files.iter().rev().flat_map(|elf| [false, true].map(|only_exports| (elf, only_exports)));
            let mut symbols = tables
                .map(|(elf, only_exports)| elf.symbols(only_exports))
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
                .search(&bytes)
                .into_iter()
                .filter_map(|at| units.with_address_at(at))
                .collect();
            if found.is_empty() {
                let places = dwarf.debug_info.reader().search(&[&[gimli::DW_OP_addr.0][..], &bytes].concat());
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
