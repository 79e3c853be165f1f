//! What debug information says of a program, whatever its format. Addresses are those in the module's file.

use super::types::{Definition, TypeId};
use pcreplay_formats::Processor;
use pcreplay_formats::sites::{FrameState, Snapshot};
use std::sync::Arc;

/// The debug information of one executable or library.
pub trait DebugInfo: Send {
    /// Whether it exports what a Vulkan loader or layer has to.
    fn is_vulkan(&self) -> bool;
    /// Whether it has more than symbols.
    fn has_units(&self) -> bool;
    /// Whether the code at `address` was compiled with types, and not with lines alone or with nothing.
    fn has_types_at(&self, address: u64) -> bool;
    /// The calls that the instruction at `address` is inside, from the most deeply inlined one. There is at least one.
    fn calls_at(&self, address: u64) -> Vec<Call>;
    /// The jumps that lead from the call at `address` into Vulkan, the last first. Each comes with its address.
    fn jumps_after(&self, address: u64, processor: Processor) -> Vec<(u64, Vec<Call>)>;
    /// A frame's variables, and where they are.
    fn scope(&self, frame: &CallerFrame<'_>) -> Option<Scope>;
    /// The variables that hold `address`, each with its start. The units of `callers` are searched first.
    fn statics_at(&self, address: u64, callers: &[u64]) -> Vec<(u64, Declaration)>;
    fn definition(&self, id: TypeId) -> Arc<Definition>;
    /// From now on, a type that one unit only declares is looked up in the others. False if that was so already.
    fn complete_types(&self) -> bool;
    /// Each struct of this size that has a member with a wanted name, as copies that may differ in their members' types.
    fn structs_with_member(&self, size: u32, is_wanted: &dyn Fn(&str) -> bool) -> Vec<Vec<TypeId>>;
    /// The same for the structs with a name, or a path such as `render::Glow`.
    fn structs_named(&self, name: &str) -> Vec<Vec<TypeId>>;
    fn struct_names(&self) -> Vec<String>;
    fn has_structs(&self) -> bool;
    fn each_struct(&self, visit: &mut dyn FnMut(StructOutline<'_>));
    /// The copies of the struct that has this place in [`each_struct`](Self::each_struct).
    fn struct_at(&self, place: usize) -> Vec<TypeId>;
    /// The names of functions and types, mangled or not, that have some text in them.
    fn names_with(&self, text: &str) -> Vec<String>;
    /// The parts of its file that hold constants and initialised variables.
    fn data_sections(&self) -> Vec<DataSection<'_>>;
    /// The name of the function or variable at `address`.
    fn symbol_name(&self, address: u64) -> Option<String>;
    /// The source files of the unit that has a type. Its own file is the last.
    fn sources_around(&self, id: TypeId) -> Vec<String>;
}

/// What is known of a struct before its members' types are read.
pub struct StructOutline<'a> {
    pub place: usize,
    pub name: &'a str,
    pub size: u64,
    /// With those that it inherits.
    pub members: &'a [&'a str],
}

pub struct DataSection<'a> {
    pub address: u64,
    pub read: Box<dyn Fn() -> Option<Vec<u8>> + 'a>,
}

/// A file and a line in it.
pub type Line = (String, u32);

/// A call, in the function that makes it.
#[derive(Default)]
pub struct Call {
    pub function: Option<String>,
    pub line: Option<Line>,
}

/// A frame of a push's stack, at the call that it waits for.
pub struct CallerFrame<'a> {
    /// The call's address, and what loading added to such addresses.
    pub address: u64,
    pub bias: u64,
    pub state: &'a FrameState,
    pub snapshot: &'a Snapshot,
    pub processor: Processor,
}

/// A function's variables and parameters, with those of all that is inlined into it.
pub struct Scope {
    /// Whether the compiler may have merged some of its calls.
    pub is_optimised: bool,
    /// Whether its code may also be that of a function with other types.
    pub may_be_merged: bool,
    /// For each call at the address, whether its function is a template's or a generic one's instance.
    pub is_generic: Vec<bool>,
    pub locals: Vec<Local>,
}

pub struct Declaration {
    pub name: Option<String>,
    pub type_id: Option<TypeId>,
    pub line: Option<Line>,
    pub is_parameter: bool,
}

pub struct Local {
    pub declaration: Arc<Declaration>,
    /// The call whose function has it in scope, by its place among those at the address. `None` if it is out of scope.
    pub call: Option<usize>,
    /// Those of its pieces that the snapshot shows.
    pub pieces: Vec<Piece>,
}

/// Some bytes of a variable.
pub struct Piece {
    /// Where they start in the variable, and how many they are, unless they are all of it.
    pub offset: u64,
    pub size: Option<u64>,
    pub content: Content,
}

pub enum Content {
    At(u64),
    /// They are a constant, or in a register, or are worked out from one.
    Value(u64),
}
