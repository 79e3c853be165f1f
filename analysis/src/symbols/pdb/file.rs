//! A PDB file, and the search for the one that belongs to an executable.

use crate::os::open_regular;
use crate::symbols::object_file::{ObjectFile, places_of};
use pdb2::{FallibleIterator, PDB};
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub type Pdb<'a> = PDB<'a, &'a File>;

pub struct PdbFile(File);

impl PdbFile {
    /// It looks where the executable says, and beside it. A file counts only if its GUID and age are the executable's.
    pub fn of(executable: &ObjectFile) -> Option<Self> {
        let named = executable.pdb_path.as_ref()?;
        let is_its = |file: &Self| {
            let id = file.read(|pdb| {
                let (info, age) = (pdb.pdb_information()?, pdb.debug_information()?.age());
                // Tools that add to a PDB raise the age in its header, and leave that of its debug stream.
                Ok([&info.guid.to_bytes_le()[..], &age.unwrap_or(info.age).to_le_bytes()].concat())
            });
            id.as_ref() == Some(&executable.build_id)
        };
        let places = places_of(named, executable.path.parent())
            .into_iter()
            .chain([executable.path.with_extension("pdb")]);
        places.filter_map(|path| Some(Self(open_regular(&path)?.0))).find(is_its)
    }

    /// `None` if the file is damaged. The crate that parses it panics on some damage.
    pub fn read<T>(&self, read: impl FnOnce(&mut Pdb<'_>) -> pdb2::Result<T>) -> Option<T> {
        catch_unwind(AssertUnwindSafe(|| read(&mut PDB::open(&self.0)?))).ok()?.ok()
    }
}

/// The items up to the end, or up to the first damage.
pub fn items<I: FallibleIterator>(all: I) -> impl Iterator<Item = I::Item> {
    all.iterator().map_while(Result::ok)
}

pub fn text(name: pdb2::RawString<'_>) -> String {
    let bytes = name.as_bytes();
    String::from_utf8_lossy(&bytes[..bytes.len().min(4 * pcreplay_formats::limits::NAME_BYTES)]).into_owned()
}

/// Windows takes forward slashes too, and all that reads a path expects them.
pub fn path_text(name: pdb2::RawString<'_>) -> String {
    text(name).replace('\\', "/")
}
