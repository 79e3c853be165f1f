//! An ELF file, and the search for the one that holds its debug information.

use super::sections::Bytes;
use crate::os::{DEBUG_FOLDER, open_regular, path_of};
use crate::symbols::KeptModule;
use gimli::Reader;
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection, ObjectSymbol, ReadCache, SectionKind, SymbolKind};
use pcreplay_formats::sites::{FileStamp, Module};
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The most that is read of a file's headers, notes and symbols.
const LARGEST_TABLE: u64 = 512 << 20;

pub struct Symbol {
    pub name: String,
    pub address: u64,
    pub size: u64,
    pub is_function: bool,
}

pub struct Elf {
    pub path: PathBuf,
    pub metadata: Metadata,
    file: Arc<File>,
    pub build_id: Vec<u8>,
    sections: HashMap<String, Vec<Bytes>>,
    /// The sections of instructions, each with its address.
    code: Vec<(u64, Bytes)>,
    /// Likewise those of constants and initialised variables.
    pub data: Vec<(u64, Bytes)>,
    /// The name and CRC of its separate debug file.
    debug_link: Option<(PathBuf, u32)>,
    /// The path and build id of the file that `dwz` moved its shared debug information to.
    shared_link: Option<(PathBuf, Vec<u8>)>,
}

type Parsed<'a> = ElfFile64<'a, Endianness, Limited<'a>>;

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
    Some(read(&Parsed::parse(Limited(&cache)).ok()?))
}

impl Elf {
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
                build_id: parsed.build_id().ok().flatten().unwrap_or_default().to_vec(),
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
                file: Arc::clone(&file),
                metadata: metadata.clone(),
            }
        })
    }

    /// The module's file or a copy of it, unless that has been replaced by another build.
    pub fn of_module(module: &Module, kept: &[KeptModule]) -> Option<Self> {
        let is_same = |elf: &Self| {
            let is_untouched = module.stamp.is_some() && module.stamp == FileStamp::of(&elf.metadata);
            elf.build_id == module.build_id && (is_untouched || !elf.build_id.is_empty())
        };
        let path = path_of(&module.path);
        let copies = kept.iter().filter(|kept| kept.path == path).map(|kept| &*kept.copy);
        let found = [path].into_iter().chain(copies).filter_map(Self::open).find(is_same)?;
        Some(Self { path: path.to_owned(), ..found })
    }

    /// The debug file that is installed for a build id.
    pub fn of_build_id(id: &[u8]) -> Option<Self> {
        let digits: String = id.iter().take(64).map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = digits.split_at_checked(2)?;
        Self::open(Path::new(&format!("{DEBUG_FOLDER}/.build-id/{folder}/{name}.debug")))
            .filter(|elf| elf.build_id == id)
    }

    /// The debug file that this one names, in the places where GDB looks.
    pub fn linked_debug_file(&self) -> Option<Self> {
        let ((name, crc), folder) = (self.debug_link.as_ref()?, self.path.parent()?);
        let folders = [
            folder.to_owned(),
            folder.join(".debug"),
            Path::new(DEBUG_FOLDER).join(folder.strip_prefix("/").ok()?),
        ];
        let is_its = |elf: &Self| {
            elf.has_dwarf()
                && elf.build_id == self.build_id
                && (!elf.build_id.is_empty() || elf.crc() == Some(*crc))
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
        let is_its = |elf: &Self| elf.build_id == id || elf.supplement().is_some_and(|it| it.1 == id);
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

    pub fn has_dwarf(&self) -> bool {
        !self.section(Some(".debug_info")).is_empty()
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

    /// The functions and variables that it defines, from its full table or from that of its exports.
    pub fn symbols(&self, only_exports: bool) -> Vec<Symbol> {
        let symbols = parse(&self.file, |parsed| {
            let (table, names) = if only_exports {
                (parsed.dynamic_symbols(), ".dynstr")
            } else {
                (parsed.symbols(), ".strtab")
            };
            let names = gimli::DebugStr::from(self.section(Some(names)));
            let defined = table
                .filter(|it| it.is_definition() && matches!(it.kind(), SymbolKind::Text | SymbolKind::Data));
            let symbols = defined.filter_map(|symbol| {
                let name = names
                    .get_str(gimli::DebugStrOffset(symbol.elf_symbol().st_name.get(parsed.endian()) as usize))
                    .ok()?;
                let (name, is_function) = (super::text(&name)?, symbol.kind() == SymbolKind::Text);
                Some(Symbol { name, address: symbol.address(), size: symbol.size(), is_function })
            });
            symbols.collect()
        });
        symbols.unwrap_or_default()
    }
}
