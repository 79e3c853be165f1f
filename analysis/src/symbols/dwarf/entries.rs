//! DWARF's units and entries, with each kind of reference between them followed.

use crate::symbols::Line;
use crate::symbols::sections::Bytes;
use gimli::{
    AttributeValue, DebugTypeSignature, DebuggingInformationEntry, DwAt, DwTag, Dwarf, DwarfPackage, DwoId,
    UnitHeader, UnitOffset, UnitRef, UnitType,
};
use gimli::{Reader, Section};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

/// The most children of one entry that are looked at.
const MOST_CHILDREN: usize = 1 << 14;

/// The units of one file. Each is parsed when it is first needed.
pub struct Units {
    dwarf: Arc<Dwarf<Bytes>>,
    headers: OnceLock<Vec<Header>>,
    skeletons: OnceLock<HashMap<DwoId, usize>>,
    /// The file that `dwz` moved shared entries to.
    shared: Option<Arc<Units>>,
    /// Each type unit's place among the headers, and its type's offset.
    signatures: OnceLock<HashMap<DebugTypeSignature, (usize, UnitOffset)>>,
    /// For a split unit's file, where it was compiled, and the package that has its types.
    folder: Option<Bytes>,
    package: Option<Arc<Package>>,
}

struct Header {
    header: UnitHeader<Bytes>,
    parsed: OnceLock<Option<Arc<Parsed>>>,
}

struct Parsed {
    unit: gimli::Unit<Bytes>,
    statics: OnceLock<Vec<(u64, UnitOffset)>>,
}

pub struct Unit {
    units: Arc<Units>,
    parsed: Arc<Parsed>,
    /// The part of a split unit that stays in the binary. It has the names of the source files.
    skeleton: Option<Arc<Unit>>,
}

impl Units {
    pub fn new(dwarf: Arc<Dwarf<Bytes>>) -> Arc<Self> {
        Self::split(dwarf, None, None)
    }

    pub fn split(
        dwarf: Arc<Dwarf<Bytes>>,
        folder: Option<Bytes>,
        package: Option<Arc<Package>>,
    ) -> Arc<Self> {
        let (shared, (headers, skeletons, signatures)) =
            (dwarf.sup.clone().map(Self::new), Default::default());
        Arc::new(Self { dwarf, headers, skeletons, shared, signatures, folder, package })
    }

    /// All its units, with those that it shares.
    pub fn every_unit(self: &Arc<Self>) -> Vec<Arc<Unit>> {
        self.all().chain(self.shared.iter().flat_map(Self::all)).map(|(_, unit)| unit).collect()
    }

    pub fn dwarf(&self) -> &Dwarf<Bytes> {
        &self.dwarf
    }

    /// Those of `.debug_info` in order, and then those of `.debug_types`.
    fn headers(&self) -> &[Header] {
        self.headers.get_or_init(|| {
            let (mut units, mut types) = (self.dwarf.units(), self.dwarf.type_units());
            let all =
                std::iter::from_fn(|| units.next().ok()?).chain(std::iter::from_fn(|| types.next().ok()?));
            all.take(1 << 20).map(|header| Header { header, parsed: OnceLock::new() }).collect()
        })
    }

    fn unit(self: &Arc<Self>, index: usize) -> Option<Arc<Unit>> {
        let Header { header, parsed } = self.headers().get(index)?;
        let parse = || {
            Some(Arc::new(Parsed { unit: self.dwarf.unit(header.clone()).ok()?, statics: OnceLock::new() }))
        };
        Some(Arc::new(Unit {
            units: Arc::clone(self),
            parsed: parsed.get_or_init(parse).clone()?,
            skeleton: None,
        }))
    }

    fn all(self: &Arc<Self>) -> impl Iterator<Item = (usize, Arc<Unit>)> {
        (0..self.headers().len()).filter_map(|index| Some((index, self.unit(index)?)))
    }

    /// The unit that holds this offset of `.debug_info`.
    pub fn holding(self: &Arc<Self>, offset: usize) -> Option<Arc<Unit>> {
        let starts_before =
            |it: &Header| it.header.debug_info_offset().is_some_and(|start| start.0 <= offset);
        self.unit(self.headers().partition_point(starts_before).checked_sub(1)?)
    }

    /// The unit whose table holds this offset of `.debug_addr`.
    pub fn with_address_at(self: &Arc<Self>, offset: usize) -> Option<Arc<Unit>> {
        self.all()
            .map(|(_, unit)| unit)
            .filter(|unit| unit.get().addr_base.0 <= offset)
            .max_by_key(|unit| unit.get().addr_base.0)
    }

    pub fn skeleton(self: &Arc<Self>, id: DwoId) -> Option<Arc<Unit>> {
        let index = || self.all().filter_map(|(index, unit)| Some((unit.get().dwo_id?, index))).collect();
        self.unit(*self.skeletons.get_or_init(index).get(&id)?)
    }

    /// The split unit with this id. A file from another build has none.
    pub fn split_from(self: &Arc<Self>, skeleton: Arc<Unit>, id: DwoId) -> Option<Arc<Unit>> {
        let mut units = self.headers().iter().filter_map(|it| self.dwarf.unit(it.header.clone()).ok());
        let mut unit = units.find(|unit| unit.dwo_id == Some(id))?;
        unit.copy_relocated_attributes(&skeleton.parsed.unit);
        let parsed = Arc::new(Parsed { unit, statics: OnceLock::new() });
        Some(Arc::new(Unit { units: Arc::clone(self), parsed, skeleton: Some(skeleton) }))
    }

    fn entry(self: &Arc<Self>, offset: gimli::DebugInfoOffset) -> Option<Entry> {
        let unit = self.holding(offset.0)?;
        unit.entry(offset.to_unit_offset(&unit.get().header)?)
    }

    fn signatures(&self) -> &HashMap<DebugTypeSignature, (usize, UnitOffset)> {
        let place = |(index, it): (usize, &Header)| match it.header.type_() {
            UnitType::Type { type_signature, type_offset }
            | UnitType::SplitType { type_signature, type_offset } => {
                Some((type_signature, (index, type_offset)))
            }
            _ => None,
        };
        self.signatures.get_or_init(|| self.headers().iter().enumerate().filter_map(place).collect())
    }

    fn own_type(self: &Arc<Self>, signature: DebugTypeSignature) -> Option<Entry> {
        let &(index, offset) = self.signatures().get(&signature)?;
        self.unit(index)?.entry(offset)
    }

    fn type_with_signature(self: &Arc<Self>, signature: DebugTypeSignature) -> Option<Entry> {
        self.own_type(signature).or_else(|| {
            let package = self.package.as_ref()?;
            let dwarf = package.units.find_tu(signature, &package.parent).ok()??;
            Self::split(Arc::new(dwarf), self.folder.clone(), self.package.clone()).own_type(signature)
        })
    }
}

/// The split units that `dwp` has packed into one file.
pub struct Package {
    pub units: DwarfPackage<Bytes>,
    pub parent: Arc<Dwarf<Bytes>>,
}

impl Package {
    pub fn type_units(self: &Arc<Self>) -> Vec<Arc<Unit>> {
        let files = (1..=self.units.tu_index.unit_count())
            .map_while(|row| self.units.tu_sections(row, &self.parent).ok());
        files
            .filter_map(|dwarf| Units::split(Arc::new(dwarf), None, Some(Arc::clone(self))).unit(0))
            .collect()
    }
}

impl Unit {
    pub fn get(&self) -> UnitRef<'_, Bytes> {
        self.parsed.unit.unit_ref(&self.units.dwarf)
    }

    pub fn dwarf(&self) -> Arc<Dwarf<Bytes>> {
        Arc::clone(&self.units.dwarf)
    }

    pub fn entry(self: &Arc<Self>, offset: UnitOffset) -> Option<Entry> {
        Some(Entry { unit: Arc::clone(self), inner: self.parsed.unit.entry(offset).ok()? })
    }

    /// Its file's sections, with the units before it left out. addr2line takes the first unit for a split unit, and in
    /// DWARF 5 those of its types come before.
    pub fn dwarf_from_here(&self) -> Option<Arc<Dwarf<Bytes>>> {
        #[expect(deprecated, reason = "nothing else copies a `Dwarf`")]
        let mut dwarf = self.units.dwarf.borrow(Bytes::clone);
        let mut rest = dwarf.debug_info.reader().clone();
        rest.skip(self.parsed.unit.header.offset().0).ok()?;
        dwarf.debug_info = rest.into();
        Some(Arc::new(dwarf))
    }

    pub fn root(self: &Arc<Self>) -> Option<Entry> {
        self.entry(self.parsed.unit.header.root_offset())
    }

    pub fn language(&self) -> Option<gimli::DwLang> {
        let root = self.parsed.unit.entry(self.parsed.unit.header.root_offset()).ok()?;
        if let AttributeValue::Language(language) = root.attr_value(gimli::DW_AT_language)? {
            Some(language)
        } else {
            None
        }
    }

    pub fn is_c(&self) -> bool {
        use gimli::{DW_LANG_C, DW_LANG_C11, DW_LANG_C17, DW_LANG_C89, DW_LANG_C99};
        self.language()
            .is_some_and(|it| [DW_LANG_C, DW_LANG_C89, DW_LANG_C99, DW_LANG_C11, DW_LANG_C17].contains(&it))
    }

    /// It, and the units of its types if it is a split unit.
    pub fn with_type_units(self: Arc<Self>) -> Vec<Arc<Self>> {
        let places = self.units.signatures().values().filter(|_| self.skeleton.is_some());
        let mut places: Vec<usize> = places.map(|place| place.0).collect();
        places.sort_unstable();
        places.into_iter().filter_map(|index| self.units.unit(index)).chain([Arc::clone(&self)]).collect()
    }

    pub fn files(&self) -> Vec<String> {
        let unit = self.skeleton.as_deref().unwrap_or(self).get();
        let count = unit.line_program.as_ref().map_or(0, |lines| lines.header().file_names().len());
        // rustc names a unit after its crate's first file, as in `src/main.rs/@/game.1`.
        let root = || {
            Some(
                PathBuf::from(Bytes::text(unit.comp_dir.as_ref()?)?)
                    .join(Bytes::text(unit.name.as_ref()?)?.split("/@/").next()?)
                    .to_str()?
                    .to_owned(),
            )
        };
        (0..=count as u64).filter_map(|index| self.file(index)).chain(root()).collect()
    }

    /// Whether one of its first entries has a type.
    pub fn has_types(&self) -> bool {
        let mut entries = self.parsed.unit.entries();
        let has_type = std::iter::from_fn(|| Some(entries.next_dfs().ok()??.has_attr(gimli::DW_AT_type)));
        has_type.take(MOST_CHILDREN).any(|it| it)
    }

    /// Its variables that have a fixed address, by that address.
    pub fn statics(&self) -> &[(u64, UnitOffset)] {
        self.parsed.statics.get_or_init(|| {
            let (unit, mut found) = (self.get(), Vec::new());
            let mut entries = unit.entries();
            while let Ok(Some(entry)) = entries.next_dfs() {
                let location =
                    entry.attr_value(gimli::DW_AT_location).filter(|_| entry.tag() == gimli::DW_TAG_variable);
                let Some(AttributeValue::Exprloc(expression)) = location else { continue };
                let mut operations = expression.operations(unit.encoding());
                let address = match (operations.next(), operations.next()) {
                    (Ok(Some(gimli::Operation::Address { address })), Ok(None)) => Some(address),
                    (Ok(Some(gimli::Operation::AddressIndex { index })), Ok(None)) => {
                        unit.address(index).ok()
                    }
                    _ => None,
                };
                // The linker gives the address 0 to what it has discarded.
                found
                    .extend(address.filter(|&address| address != 0).map(|address| (address, entry.offset())));
            }
            found.sort_unstable();
            found
        })
    }

    fn file(&self, index: u64) -> Option<String> {
        let unit = self.skeleton.as_deref().unwrap_or(self).get();
        let header = unit.line_program.as_ref()?.header();
        let file = header.file(index)?;
        let folder = file
            .directory(header)
            .filter(|_| file.directory_index() != 0)
            .and_then(|folder| unit.attr_string(folder).ok());
        let parts = [
            unit.comp_dir.clone().or(self.units.folder.clone()),
            folder,
            Some(unit.attr_string(file.path_name()).ok()?),
        ];
        Some(
            parts
                .iter()
                .flatten()
                .filter_map(Bytes::text)
                .collect::<PathBuf>()
                .to_string_lossy()
                .into_owned(),
        )
    }
}

/// What tells an entry from all others: the address of its unit, and its offset there.
pub type EntryKey = (usize, usize);

#[derive(Clone)]
pub struct Entry {
    pub unit: Arc<Unit>,
    inner: DebuggingInformationEntry<Bytes>,
}

impl Entry {
    pub fn key(&self) -> EntryKey {
        (Arc::as_ptr(&self.unit.parsed).addr(), self.inner.offset().0)
    }

    pub fn tag(&self) -> DwTag {
        self.inner.tag()
    }

    /// An attribute that it has itself.
    pub fn own(&self, name: DwAt) -> Option<AttributeValue<Bytes>> {
        self.inner.attr_value(name)
    }

    /// The entry that has the attribute: this one, or the declaration or the inline function that it is an instance of.
    pub fn holder(&self, name: DwAt) -> Option<Self> {
        let origin = |it: &Self| {
            it.follow(gimli::DW_AT_abstract_origin).or_else(|| it.follow(gimli::DW_AT_specification))
        };
        let mut entry = self.clone();
        for _ in 0..4 {
            if entry.inner.has_attr(name) {
                return Some(entry);
            }
            entry = origin(&entry)?;
        }
        None
    }

    /// The entry that one of its own attributes refers to.
    pub fn follow(&self, name: DwAt) -> Option<Self> {
        let units = &self.unit.units;
        match self.own(name)? {
            AttributeValue::UnitRef(offset) => self.unit.entry(offset),
            AttributeValue::DebugInfoRef(offset) => units.entry(offset),
            AttributeValue::DebugInfoRefSup(offset) => units.shared.as_ref()?.entry(offset),
            AttributeValue::DebugTypesRef(signature) => units.type_with_signature(signature),
            _ => None,
        }
    }

    pub fn text(&self, name: DwAt) -> Option<String> {
        let holder = self.holder(name)?;
        Bytes::text(&holder.unit.get().attr_string(holder.own(name)?).ok()?)
    }

    pub fn name(&self) -> Option<String> {
        self.text(gimli::DW_AT_name)
    }

    pub fn number(&self, name: DwAt) -> Option<u64> {
        self.holder(name)?.inner.attr(name)?.udata_value()
    }

    pub fn declared(&self) -> Option<Line> {
        let holder = self.holder(gimli::DW_AT_decl_file)?;
        let file = holder.unit.file(holder.number(gimli::DW_AT_decl_file)?)?;
        Some((file, self.number(gimli::DW_AT_decl_line)?.try_into().ok()?))
    }

    /// Whether its code includes `address`. `None` if it states no code.
    pub fn covers(&self, address: u64) -> Option<bool> {
        let mut ranges = self.unit.get().die_ranges(&self.inner).ok()?;
        let ranges = std::iter::from_fn(|| ranges.next().ok()?).take(MOST_CHILDREN);
        ranges.map(|range| (range.begin..range.end).contains(&address)).reduce(|a, b| a || b)
    }

    pub fn children(&self) -> Vec<Self> {
        let mut children = Vec::new();
        let Ok(mut cursor) = self.unit.parsed.unit.entries_at_offset(self.inner.offset()) else {
            return children;
        };
        if self.inner.has_children() && cursor.next_entry() == Ok(true) && cursor.next_entry() == Ok(true) {
            while let Some(inner) = cursor.current().filter(|_| children.len() < MOST_CHILDREN) {
                children.push(Self { unit: Arc::clone(&self.unit), inner: inner.clone() });
                if !matches!(cursor.next_sibling(), Ok(Some(_))) {
                    break;
                }
            }
        }
        children
    }
}
