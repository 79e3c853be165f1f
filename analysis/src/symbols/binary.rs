//! One executable or library, and the source files that it was built from.

use super::dwarf::DwarfInfo;
use super::model::DebugInfo;
use super::object_file::ObjectFile;
use super::pdb::PdbInfo;
use super::source::SourceFile;
use super::{Declaration, KeptModule, Line, Type, TypeId};
use pcreplay_formats::sites::{LineText, Module, SourceLine};
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

/// A file's plain path, and the CRC of each of its lines if it can be read.
type KnownSource = (String, Option<Vec<u32>>);

pub struct Binary {
    pub info: Box<dyn DebugInfo>,
    /// When its file was written. `None` if the build that was recorded is gone.
    pub built: Option<SystemTime>,
    /// Whether a search has met a type whose inside isn't known.
    pub has_met_opaque_type: Cell<bool>,
    /// The lines of structs and then of their fields, where the debug information lacks them.
    pub lines_in_source: RefCell<HashMap<TypeId, Vec<Line>>>,
    /// The names that speak of a Rust serialiser.
    pub serialiser_names: OnceCell<Vec<String>>,
    /// By the path that the debug information gives.
    sources: RefCell<HashMap<String, KnownSource>>,
}

impl Binary {
    pub fn open(module: &Module, kept: &[KeptModule]) -> Self {
        Self::new(ObjectFile::of_module(module, kept), &module.build_id)
    }

    /// The file at `path`, whatever build it is.
    pub fn at(path: &Path) -> Self {
        let file = ObjectFile::open(path);
        let build_id = file.as_ref().map(|it| it.build_id.clone()).unwrap_or_default();
        Self::new(file, &build_id)
    }

    /// Whether a file is an executable or a library.
    pub fn is_one(path: &Path) -> bool {
        ObjectFile::open(path).is_some()
    }

    fn new(file: Option<ObjectFile>, build_id: &[u8]) -> Self {
        let built = file.as_ref().and_then(|it| it.metadata.modified().ok());
        let info: Box<dyn DebugInfo> = match file.map(PdbInfo::new).transpose() {
            Ok(Some(info)) => Box::new(info),
            without_pdb => Box::new(DwarfInfo::new(without_pdb.err().map(|it| *it), build_id)),
        };
        let (has_met_opaque_type, lines_in_source, serialiser_names, sources) = Default::default();
        Self { built, info, has_met_opaque_type, lines_in_source, serialiser_names, sources }
    }

    pub fn type_of(&self, declaration: &Declaration) -> Option<Type<'_>> {
        declaration.type_id.map(|id| Type::new(self, id))
    }

    /// The CRC of each line. A file that is newer than the program has none.
    fn line_crcs(&self, path: &str) -> Option<Vec<u32>> {
        let source = SourceFile::open(path)?;
        let is_newer = source.metadata.modified().ok()? > self.built?;
        Some(source.lines().take_while(|_| !is_newer).map(crc32fast::hash).collect())
    }

    /// A line, with what tells later whether its file has changed.
    pub fn source_line(&self, line: Option<&Line>) -> Option<SourceLine> {
        let (&(ref path, line), mut sources) = (line?, self.sources.borrow_mut());
        let (file, crcs) = sources.entry(path.clone()).or_insert_with(|| {
            // Only the file system knows where `..` leads after a symbolic link.
            let real =
                (cfg!(unix) && path.contains("/../")).then(|| std::fs::canonicalize(path).ok()).flatten();
            let file = real
                .unwrap_or_else(|| Path::new(path).components().collect())
                .to_string_lossy()
                .replace(std::path::MAIN_SEPARATOR, "/");
            let crcs = self.line_crcs(&file);
            (file, crcs)
        });
        let index = line.checked_sub(1)? as usize;
        let text =
            crcs.as_ref().map(|crcs| crcs.get(index).map_or(LineText::Changed, |&crc| LineText::Crc(crc)));
        Some(SourceLine { file: file.clone(), line, text: text.unwrap_or_default() })
    }
}
