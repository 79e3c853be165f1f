//! Where in the program each call came from. Field and variant order is part of the format.
//!
//! The layer writes addresses. What the program's debug information says of them is added outside the program's process.

use crate::SiteId;
use serde::{Deserialize, Serialize};

/// One entry of a sites chunk. Add variants at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    /// An executable or library that a later record refers to.
    Module(Module),
    /// A distinct call stack, from its innermost call.
    Stack {
        /// Its number, from 1.
        id: u32,
        /// Where each call returns to.
        returns: Vec<ReturnAddress>,
    },
    /// A place that commands come from.
    Site {
        /// Its id.
        id: SiteId,
        stack: u32,
        /// For a push, what leads to its data.
        snapshot: Option<Snapshot>,
    },
    /// A frame that later records refer to.
    Frame {
        /// Its number, from 0.
        id: u32,
        frame: Frame,
    },
    /// A stack in the source's terms.
    Frames {
        stack: u32,
        /// By their numbers, from the innermost frame outside Vulkan, with inlined calls.
        frames: Vec<u32>,
    },
    /// Where the data of a site's pushes comes from.
    Origin { site: SiteId, origin: Origin },
    /// What a search of the program's debug information found.
    Types { query: TypeQuery, variables: Vec<Variable> },
}

/// A search for types that needs no address. Each type that it finds is described whole, from byte 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum TypeQuery {
    /// The structs of this size that have at least two of a block's names.
    Members { size: u32, names: Vec<String> },
    /// The variables that a site's callers have in scope under a member's name, if they have the push's size.
    Scope { site: SiteId, name: String },
    /// The structs of this name.
    Name(String),
    /// The variables that are known to hold these bytes, in the frame that has a site's data.
    Value { site: SiteId, bytes: Vec<u8> },
}

/// Where a push's data comes from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// The frame that decides what is pushed, as against a wrapper, by its place among the stack's frames.
    pub frame: u32,
    /// The variables that may hold it, the likeliest first.
    pub variables: Vec<Variable>,
    /// Where there are none for want of debug information, what is missing.
    pub missing: Option<MissingTypes>,
}

/// An executable or library that gives no types for a push.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MissingTypes {
    pub module: String,
    /// Whether the file is another build by now, or gone, as against having no debug information.
    pub has_changed: bool,
}

/// An executable or library, as it was loaded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Module {
    /// Its number, from 1.
    pub id: u32,
    pub path: Vec<u8>,
    /// Its GNU build id or its [`pe_build_id`], which may be empty.
    pub build_id: Vec<u8>,
    /// What tells a rebuilt file from this one when there is no build id.
    pub stamp: Option<FileStamp>,
    /// What was added to each address in the file when it was loaded.
    pub bias: u64,
}

/// A file's size and the time of its last change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileStamp {
    /// In bytes.
    pub size: u64,
    /// In nanoseconds since 1970.
    pub modified: u64,
}

impl FileStamp {
    /// The stamp of a file with this metadata.
    pub fn of(metadata: &std::fs::Metadata) -> Option<Self> {
        let modified = metadata.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
        Some(Self { size: metadata.len(), modified: modified.as_nanos() as u64 })
    }
}

/// The instruction after a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ReturnAddress {
    /// The module that it lies in.
    pub module: u32,
    /// Its address in that module's file.
    pub address: u64,
}

/// The few registers and stack words that point at a push's data, or a little before it.
///
/// It is taken at one push. Each other push of the site has the same distances between all of these addresses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// The push's `pValues`.
    pub values: u64,
    pub size: u32,
    /// Where `values` points.
    pub storage: Storage,
    /// One for each return address of the stack.
    pub frames: Vec<FrameState>,
    /// The address and the value of each such stack word.
    pub words: Vec<(u64, u64)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Storage {
    /// On the heap, or at a place that differs from push to push.
    #[default]
    Elsewhere,
    /// In one of the stack's frames.
    Stack,
    /// In the data of this module.
    Static(u32),
}

/// What is known of a frame while it waits for its call to return.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FrameState {
    /// DWARF's canonical frame address: where the frame ends. It is 0 if it isn't known.
    pub end: u64,
    /// Registers by their DWARF numbers, with their values.
    pub registers: Vec<(u16, u64)>,
}

/// A function and the line in it. Its texts are as the debug information gives them, and not safe to print.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Frame {
    /// The function's demangled name.
    pub function: Option<String>,
    /// The line of the call.
    pub source: Option<SourceLine>,
    /// The file name of its executable or library.
    pub module: String,
    /// The return address, in that file.
    pub address: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceLine {
    pub file: String,
    /// The line's number, from 1.
    pub line: u32,
    /// What the line said when the program was built.
    pub text: LineText,
}

/// What tells whether a line still says what the program was built from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LineText {
    /// The file wasn't there to be read.
    #[default]
    Unseen,
    /// The file was already newer than the program.
    Changed,
    /// The CRC of its bytes.
    Crc(u32),
}

/// An object of the program that holds a push's data. Offsets count from the push's first byte.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub evidence: Evidence,
    /// The whole variable that the push starts in, if the push runs past its end.
    pub overrun: Option<Overrun>,
    /// Whether it is a Rust struct whose fields the compiler has reordered.
    pub is_reordered: bool,
    /// The object itself, and then its members at any depth, each before its own.
    pub members: Vec<Member>,
    /// Its scalars that the push covers, in order. Any other byte of the object is padding.
    pub scalars: Vec<Scalar>,
}

/// Why a variable is taken for a push's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Evidence {
    /// It is in scope and has the data's address, or a pointer in code that isn't optimised leads there.
    Address,
    /// A pointer in optimised code leads there, or earlier pushes from its stack came from other elements of its array.
    OptimisedPointer,
    /// It is out of scope and has the data's address. The optimiser may have merged its call with another.
    SharedSlot,
    /// It has the block's names. It may have been converted on its way.
    Names,
    /// Its function may stand for another that differed only in its types, as a template's instances do.
    MergedCode,
    /// The user has said so.
    User,
    /// It has the data's value, and the optimiser has not said where it lies.
    Value,
}

/// A variable that is smaller than what is pushed from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Overrun {
    pub name: String,
    pub type_name: String,
    /// How many of the pushed bytes are its own.
    pub bytes: u32,
    pub declared: Option<SourceLine>,
}

/// A host object, or a member of one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    /// For the object itself, such as `this->constants`. For a member, its path inside that, such as `lights[1].colour`.
    pub name: String,
    pub type_name: String,
    pub offset: i32,
    pub size: u32,
    /// For an array, how many elements its first index picks from. Otherwise 0.
    pub length: u32,
    /// Whether it has no members in the list: a scalar, a vector, a matrix or an array of those.
    pub is_leaf: bool,
    /// Where it is declared. For an object that is a struct, where its type is.
    pub declared: Option<SourceLine>,
}

/// A number, a pointer, or a run of bytes with no type.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scalar {
    pub offset: i32,
    pub size: u32,
    pub kind: ScalarKind,
    /// Whether it is an element of an array.
    pub is_element: bool,
}

/// How a host scalar's bits are meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ScalarKind {
    /// Storage for anything: bytes, an array of words, a union or bit fields.
    Untyped,
    Float,
    Signed,
    Unsigned,
    Bool,
    Pointer,
}

/// What stands for a build of a Windows executable: the GUID and age that start its CodeView record, or else the time and the checksum
/// in its headers.
pub fn pe_build_id(code_view: Option<&[u8]>, time: u32, checksum: u32) -> Vec<u8> {
    match code_view.and_then(|record| record.get(..20)) {
        Some(id) => id.to_vec(),
        None if (time, checksum) == (0, 0) => Vec::new(),
        None => [time, checksum].map(u32::to_le_bytes).concat(),
    }
}
