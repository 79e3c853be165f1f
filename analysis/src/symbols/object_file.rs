//! An ELF or PE file, and the search for the one that holds its DWARF.

use super::sections::Bytes;
use crate::os::{DEBUG_FOLDER, open_regular, path_of};
use crate::symbols::KeptModule;
use crate::symbols::model::DataSection;
use gimli::Reader;
use object::read::pe::ImageNtHeaders;
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol, ReadCache, SectionKind, SymbolKind};
use pcreplay_formats::sites::{FileStamp, Module, pe_build_id};
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// The most that is read of a file's headers, notes and symbols.
const LARGEST_TABLE: u64 = 512 << 20;
const MOST_FOLDERS: usize = 12;

pub struct Symbol {
    pub name: String,
    pub address: u64,
    pub size: u64,
    pub is_function: bool,
}

pub struct ObjectFile {
    pub path: PathBuf,
    pub metadata: Metadata,
    file: Arc<File>,
    pub build_id: Vec<u8>,
    /// What a PE file adds to the addresses that a trace has. It is 0 for ELF.
    pub image_base: u64,
    pub pdb_path: Option<Vec<u8>>,
    is_vulkan: OnceLock<bool>,
    sections: HashMap<String, Vec<Bytes>>,
    /// The sections of instructions, each with its address.
    code: Vec<(u64, Bytes)>,
    /// Likewise those of constants and initialised variables.
    data: Vec<(u64, Bytes)>,
    /// The name and CRC of its separate debug file.
    debug_link: Option<(PathBuf, u32)>,
    /// The path and build id of the file that `dwz` moved its shared debug information to.
    shared_link: Option<(PathBuf, Vec<u8>)>,
}

type Parsed<'a> = object::File<'a, Limited<'a>>;

/// Refuses to read a table that is past the limit.
#[derive(Clone, Copy)]
struct Limited<'a>(&'a ReadCache<&'a File>);

impl<'a> object::ReadRef<'a> for Limited<'a> {
    fn len(self) -> Result<u64, ()> {
        self.0.len()
    }

    fn read_bytes_at(self, offset: u64, size: u64) -> Result<&'a [u8], ()> {
        if size > LARGEST_TABLE { Err(()) } else { self.0.read_bytes_at(offset, size) }
    }

    fn read_bytes_at_until(self, range: std::ops::Range<u64>, delimiter: u8) -> Result<&'a [u8], ()> {
        self.0.read_bytes_at_until(range, delimiter)
    }
}

fn parse<T>(file: &File, read: impl FnOnce(&Parsed<'_>) -> T) -> Option<T> {
    let cache = ReadCache::new(file);
    Some(read(&Parsed::parse(Limited(&cache)).ok().filter(Object::is_64)?))
}

fn build_id(parsed: &Parsed<'_>) -> Vec<u8> {
    let Parsed::Pe64(file) = parsed else {
        return parsed.build_id().ok().flatten().unwrap_or_default().to_vec();
    };
    let record =
        parsed.pdb_info().ok().flatten().map(|it| [&it.guid()[..], &it.age().to_le_bytes()].concat());
    let headers = file.nt_headers();
    pe_build_id(
        record.as_deref(),
        headers.file_header().time_date_stamp.get(LittleEndian),
        headers.optional_header().check_sum.get(LittleEndian),
    )
}

/// Where a file that another names may be. A path from Windows may be of another machine, so its ends are tried in `folder` too.
pub fn places_of(named: &[u8], folder: Option<&Path>) -> Vec<PathBuf> {
    let parts: Vec<&[u8]> = named.split(|byte| b"/\\".contains(byte)).collect();
    let ends = (1..parts.len().max(2))
        .rev()
        .take(MOST_FOLDERS)
        .map(|first| parts[first.min(parts.len() - 1)..].join(&b'/'));
    let elsewhere = folder.into_iter().flat_map(|folder| ends.clone().map(|end| folder.join(path_of(&end))));
    // Wine shows the whole file system as this drive.
    let outside_wine =
        named.strip_prefix(b"Z:").map(|_| Path::new("/").join(path_of(&parts[1..].join(&b'/'))));
    [path_of(named).to_owned()].into_iter().chain(outside_wine).chain(elsewhere).collect()
}

/// Whether a path is spelled as Windows spells a whole one.
pub fn is_from_windows(path: &[u8]) -> bool {
    matches!(path, [_, b':', b'\\', ..] | [b'\\', b'\\', ..])
}

impl ObjectFile {
    pub fn open(path: &Path) -> Option<Self> {
        let (file, metadata) = open_regular(path)?;
        let file = Arc::new(file);
        parse(&file, |parsed| {
            let (mut sections, mut code, mut data) = (HashMap::<_, Vec<_>>::new(), Vec::new(), Vec::new());
            for section in parsed.sections() {
                let name = section.name().unwrap_or_default().replacen(".zdebug_", ".debug_", 1);
                let bytes = || {
                    section
                        .compressed_file_range()
                        .map(|range| Bytes::of_section(&file, metadata.len(), range))
                };
                if name.starts_with(".debug_") || name.ends_with("str") || name.ends_with("strtab") {
                    sections.entry(name).or_default().extend(bytes());
                } else if section.kind() == SectionKind::Text {
                    code.extend(bytes().map(|bytes| (section.address(), bytes)));
                } else if matches!(
                    section.kind(),
                    SectionKind::Data | SectionKind::ReadOnlyData | SectionKind::ReadOnlyString
                ) {
                    data.extend(bytes().map(|bytes| (section.address(), bytes)));
                }
            }
            Self {
                path: path.to_owned(),
                build_id: build_id(parsed),
                image_base: parsed.relative_address_base(),
                pdb_path: parsed
                    .pdb_info()
                    .ok()
                    .flatten()
                    .map(|it| it.path().to_vec())
                    .filter(|it| !it.is_empty()),
                sections,
                code,
                data,
                debug_link: parsed
                    .gnu_debuglink()
                    .ok()
                    .flatten()
                    .map(|(name, crc)| (path_of(name).to_owned(), crc)),
                shared_link: parsed
                    .gnu_debugaltlink()
                    .ok()
                    .flatten()
                    .map(|(path, id)| (path_of(path).to_owned(), id.to_vec())),
                is_vulkan: OnceLock::new(),
                file: Arc::clone(&file),
                metadata: metadata.clone(),
            }
        })
    }

    /// The module's file or a copy of it, unless that has been replaced by another build.
    pub fn of_module(module: &Module, kept: &[KeptModule]) -> Option<Self> {
        let is_same = |it: &Self| {
            let is_untouched = module.stamp.is_some() && module.stamp == FileStamp::of(&it.metadata);
            it.build_id == module.build_id && (is_untouched || !it.build_id.is_empty())
        };
        let path = path_of(&module.path);
        let copies = kept.iter().filter(|kept| kept.path == path).map(|kept| &*kept.copy);
        let places = places_of(&module.path, is_from_windows(&module.path).then_some(Path::new(".")));
        let kept =
            || copies.filter_map(Self::open).find(is_same).map(|copy| Self { path: path.to_owned(), ..copy });
        places.iter().filter_map(|place| Self::open(place)).find(is_same).or_else(kept)
    }

    /// The debug file that is installed for a build id.
    pub fn of_build_id(id: &[u8]) -> Option<Self> {
        let digits: String = id.iter().take(64).map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = digits.split_at_checked(2)?;
        Self::open(Path::new(&format!("{DEBUG_FOLDER}/.build-id/{folder}/{name}.debug")))
            .filter(|it| it.build_id == id)
    }

    /// The debug file that this one names, in the places where GDB looks.
    pub fn linked_debug_file(&self) -> Option<Self> {
        let ((name, crc), folder) = (self.debug_link.as_ref()?, self.path.parent()?);
        let folders = [
            folder.to_owned(),
            folder.join(".debug"),
            Path::new(DEBUG_FOLDER).join(folder.strip_prefix("/").ok()?),
        ];
        let is_its = |it: &Self| {
            it.has_dwarf()
                && it.build_id == self.build_id
                && (!it.build_id.is_empty() || it.crc() == Some(*crc))
        };
        folders.iter().find_map(|folder| Self::open(&folder.join(name)).filter(is_its))
    }

    /// The path and the checksum in DWARF 5's `.debug_sup`. The shared file itself has only the checksum.
    fn supplement(&self) -> Option<(PathBuf, Vec<u8>)> {
        let mut section = self.section(Some(".debug_sup"));
        let (_version, _is_shared) = (section.read_u16().ok()?, section.read_u8().ok()?);
        let path = path_of(&section.read_null_terminated_slice().ok()?.to_slice().ok()?).to_owned();
        let length = section.read_uleb128().ok()?.try_into().ok()?;
        Some((path, section.split(length).ok()?.to_slice().ok()?.into_owned()))
    }

    pub fn shared_debug_file(&self) -> Option<Self> {
        let (path, id) = self.shared_link.clone().or_else(|| self.supplement())?;
        let is_its = |it: &Self| it.build_id == id || it.supplement().is_some_and(|it| it.1 == id);
        Self::open(&self.path.parent()?.join(path)).filter(is_its).or_else(|| Self::of_build_id(&id))
    }

    fn crc(&self) -> Option<u32> {
        let (mut file, mut crc, mut buffer) = (
            open_regular(&self.path)?.0.take(self.metadata.len()),
            crc32fast::Hasher::new(),
            vec![0; 1 << 16],
        );
        while let length @ 1.. = file.read(&mut buffer).ok()? {
            crc.update(&buffer[..length]);
        }
        Some(crc.finalize())
    }

    /// A program that names a PDB has DWARF only for the runtime libraries that it links.
    pub fn has_dwarf(&self) -> bool {
        self.pdb_path.is_none() && !self.section(Some(".debug_info")).is_empty()
    }

    /// A section that it lacks is empty.
    pub fn section(&self, name: Option<&str>) -> Bytes {
        name.and_then(|name| self.sections.get(name)).map(|all| Bytes::joined(all)).unwrap_or_default()
    }

    /// The instructions at an address.
    pub fn code(&self, address: u64, length: usize) -> Option<Vec<u8>> {
        self.code.iter().find_map(|(start, bytes)| {
            let mut bytes = bytes.clone();
            bytes.skip(address.checked_sub(*start)?.try_into().ok()?).ok()?;
            Some(bytes.split(length).ok()?.to_slice().ok()?.into_owned())
        })
    }

    /// Its constants and initialised variables, at the addresses that a trace would have.
    pub fn data_sections(&self) -> Vec<DataSection<'_>> {
        let section =
            |(address, bytes): &'_ (u64, Bytes)| (address.wrapping_sub(self.image_base), bytes.clone());
        self.data
            .iter()
            .map(section)
            .map(|(address, bytes)| DataSection { address, read: Box::new(move || bytes.whole()) })
            .collect()
    }

    /// Whether it exports what a Vulkan loader or layer has to.
    pub fn is_vulkan(&self) -> bool {
        const ENTRY_POINTS: [&str; 2] = ["GetDeviceProcAddr", "NegotiateLoaderLayerInterfaceVersion"];
        let is_entry = |it: &Symbol| it.is_function && ENTRY_POINTS.iter().any(|end| it.name.ends_with(end));
        *self.is_vulkan.get_or_init(|| self.symbols(true).iter().any(is_entry))
    }

    /// The functions and variables that it defines, from its full table or from that of its exports.
    pub fn symbols(&self, only_exports: bool) -> Vec<Symbol> {
        let symbols = parse(&self.file, |parsed| match parsed {
            Parsed::Elf64(parsed) => {
                let (table, names) = if only_exports {
                    (parsed.dynamic_symbols(), ".dynstr")
                } else {
                    (parsed.symbols(), ".strtab")
                };
                let names = gimli::DebugStr::from(self.section(Some(names)));
                let symbols = table.filter(is_defined).filter_map(|symbol| {
                    let name = names
                        .get_str(gimli::DebugStrOffset(
                            symbol.elf_symbol().st_name.get(parsed.endian()) as usize
                        ))
                        .ok()?;
                    let (name, is_function) = (name.text()?, symbol.kind() == SymbolKind::Text);
                    Some(Symbol { name, address: symbol.address(), size: symbol.size(), is_function })
                });
                symbols.collect()
            }
            _ => pe_symbols(parsed, only_exports),
        });
        symbols.unwrap_or_default()
    }
}

fn is_defined<'a>(symbol: &impl ObjectSymbol<'a>) -> bool {
    symbol.is_definition() && matches!(symbol.kind(), SymbolKind::Text | SymbolKind::Data)
}

/// These have no sizes. One in the full table reaches to the next, and an export covers nothing.
fn pe_symbols(parsed: &Parsed<'_>, only_exports: bool) -> Vec<Symbol> {
    let symbol = |name: &[u8], address, is_function| Symbol {
        name: String::from_utf8_lossy(name).into(),
        address,
        size: 0,
        is_function,
    };
    if let (true, Parsed::Pe64(file)) = (only_exports, parsed) {
        let exports =
            file.export_table().ok().flatten().and_then(|table| table.exports().ok()).unwrap_or_default();
        return exports.iter().filter_map(|it| Some(symbol(it.name?, 0, true))).collect();
    }
    let defined = parsed.symbols().filter(is_defined);
    let mut all: Vec<_> = defined
        .filter_map(|it| Some(symbol(it.name_bytes().ok()?, it.address(), it.kind() == SymbolKind::Text)))
        .collect();
    all.sort_by_key(|it| it.address);
    for index in (1..all.len()).rev() {
        all[index - 1].size = Some(all[index].address - all[index - 1].address)
            .filter(|&gap| gap > 0)
            .unwrap_or(all[index].size);
    }
    all
}
