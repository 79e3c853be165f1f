//! One executable or library: its symbols, and the debug information that is in it or beside it.

use super::elf::{Elf, Symbol};
use super::entries::{Entry, Unit, Units};
use super::files::{SourceFile, path_of};
use super::locals::Scope;
use super::objects::Descriptions;
use super::sections::Bytes;
use addr2line::{Context, LookupContinuation, LookupResult};
use gimli::{Dwarf, DwarfPackage, DwoId, Reader, Section};
use pcreplay_formats::sites::{LineText, Module, SourceLine, Variable};
use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

/// How often a binary is searched from end to end for a variable that no calling unit defines.
const MOST_SEARCHES: usize = 16;

#[derive(Default)]
pub struct Binary {
    /// The module's own file, if it is still there, and then its separate debug file, if it has one.
    files: Vec<Elf>,
    dwarf: OnceCell<Option<(Context<Bytes>, Arc<Units>)>>,
    symbols: OnceCell<Vec<Symbol>>,
    is_vulkan: OnceCell<bool>,
    package: OnceCell<Option<DwarfPackage<Bytes>>>,
    split_units: RefCell<HashMap<DwoId, Option<Arc<Unit>>>>,
    searches: RefCell<HashMap<u64, Vec<Arc<Unit>>>>,
    line_texts: RefCell<HashMap<(String, u32), LineText>>,
    /// A recursive program has thousands of stacks through the same few calls, and they push the same few objects.
    scopes: RefCell<HashMap<u64, Option<Arc<Scope>>>>,
    pub descriptions: RefCell<Descriptions>,
    pub reachable: RefCell<Reachable>,
}

/// The structs in reach of a call, by its address, their size, and whether they may be on the heap.
type Reachable = HashMap<(u64, u32, bool), Vec<Variable>>;

/// A call, in the function that makes it.
pub struct Call {
    /// The function, or the inlined copy of it.
    pub entry: Option<Entry>,
    pub function: Option<String>,
    pub source: Option<SourceLine>,
}

fn load(section: impl Fn(gimli::SectionId) -> Bytes) -> Dwarf<Bytes> {
    let Ok(dwarf) = Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id)));
    dwarf
}

impl Binary {
    pub fn open(module: &Module, kept: &[super::KeptModule]) -> Self {
        let own = Elf::of_module(module, kept);
        let separate = match &own {
            Some(own) if own.has_dwarf() => None,
            // The C library starts every stack. Its lines would help nobody, and unpacking them is slow.
            _ if super::file_name(module).starts_with("libc.so") => None,
            _ => own.as_ref().and_then(Elf::linked_debug_file).or_else(|| Elf::of_build_id(&module.build_id)),
        };
        Self { files: own.into_iter().chain(separate).collect(), ..Self::default() }
    }

    /// Whether it exports what a Vulkan loader or layer has to.
    pub fn is_vulkan(&self) -> bool {
        let is_entry = |it: &Symbol| {
            it.is_function
                && ["GetDeviceProcAddr", "NegotiateLoaderLayerInterfaceVersion"]
                    .iter()
                    .any(|end| it.name.ends_with(end))
        };
        *self
            .is_vulkan
            .get_or_init(|| self.files.first().is_some_and(|elf| elf.symbols(true).iter().any(is_entry)))
    }

    /// Whether it is built with AddressSanitizer, which keeps a function's variables on the heap.
    pub fn moves_locals(&self) -> bool {
        self.files.first().is_some_and(|elf| !elf.section(Some(".strtab")).search(b"__asan_init").is_empty())
    }

    pub fn has_dwarf(&self) -> bool {
        self.files.last().is_some_and(Elf::has_dwarf)
    }

    /// Whether the build that was recorded is gone.
    pub fn is_missing(&self) -> bool {
        self.files.is_empty()
    }

    /// Whether the code at `address` was compiled with types, and not with lines alone or with nothing.
    pub fn has_types_at(&self, address: u64) -> bool {
        self.unit_at(address).is_some_and(|unit| unit.has_types())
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
    pub fn unit_at(&self, address: u64) -> Option<Arc<Unit>> {
        let (context, units) = self.dwarf()?;
        let found = self.finish(context.find_dwarf_and_unit(address))?;
        found.dwo_id.map_or_else(|| units.holding(found.header.offset().0), |id| self.split_unit(id))
    }

    /// The calls that the instruction at `address` is inside, from the most deeply inlined one.
    pub fn calls_at(&self, address: u64) -> Vec<Call> {
        let (mut calls, unit) = (Vec::new(), self.unit_at(address));
        let mut frames = self.dwarf().and_then(|(context, _)| self.finish(context.find_frames(address)).ok());
        while let Some(frame) =
            frames.as_mut().and_then(|frames| frames.next().ok()?).filter(|_| calls.len() < 64)
        {
            calls.push(Call {
                entry: frame.dw_die_offset.and_then(|offset| unit.as_ref()?.entry(offset)),
                function: frame.function.and_then(|name| super::text(&name.name)).map(demangled),
                source: frame.location.and_then(|place| self.source_line(place.file?, place.line?)),
            });
        }
        if calls.is_empty() {
            calls.push(Call { entry: None, function: None, source: None });
        }
        if let Some(Call { function: function @ None, .. }) = calls.last_mut() {
            *function = self.symbol_at(address).map(|symbol| demangled(symbol.name.clone()));
        }
        calls
    }

    /// The variables of the function that has the instruction at `address`.
    pub fn scope_at(&self, address: u64) -> Option<Arc<Scope>> {
        self.scopes
            .borrow_mut()
            .entry(address)
            .or_insert_with(|| Scope::new(self.calls_at(address), address).map(Arc::new))
            .clone()
    }

    /// A line, with what tells later whether its file has changed.
    pub fn source_line(&self, file: &str, line: u32) -> Option<SourceLine> {
        // Only the file system knows where `..` leads after a symbolic link.
        let real = file.contains("/../").then(|| std::fs::canonicalize(file).ok()).flatten();
        let file = real
            .unwrap_or_else(|| std::path::Path::new(file).components().collect())
            .to_string_lossy()
            .into_owned();
        let read = || {
            let source = SourceFile::open(&file)?;
            let is_newer = source.metadata.modified().ok()? > self.files.first()?.metadata.modified().ok()?;
            Some(
                source
                    .line(line)
                    .filter(|_| !is_newer)
                    .map_or(LineText::Changed, |text| LineText::Crc(crc32fast::hash(text))),
            )
        };
        let text = *self
            .line_texts
            .borrow_mut()
            .entry((file.clone(), line))
            .or_insert_with(|| read().unwrap_or_default());
        (line > 0).then_some(SourceLine { file, line, text })
    }

    pub fn declaration(&self, entry: &Entry) -> Option<SourceLine> {
        let (file, line) = entry.line(gimli::DW_AT_decl_file, gimli::DW_AT_decl_line)?;
        self.source_line(&file, line)
    }

    /// By address.
    pub fn symbols(&self) -> &[Symbol] {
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
    pub fn units_defining(&self, address: u64) -> Vec<Arc<Unit>> {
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
pub fn demangled(name: String) -> String {
    let plain = addr2line::demangle(&name, gimli::DW_LANG_Rust).or_else(|| {
        let options = cpp_demangle::DemangleOptions::new().no_params().no_return_type();
        cpp_demangle::Symbol::new(name.as_str())
            .ok()
            .filter(|_| name.starts_with("_Z"))?
            .demangle_with_options(&options)
            .ok()
    });
    let mut name = plain.unwrap_or(name);
    name.truncate(name.floor_char_boundary(pcreplay_formats::limits::NAME_BYTES));
    name
}
