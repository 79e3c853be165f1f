//! CodeView, in the PDB file of a Windows executable. Each part of it is read when it is first needed.

mod file;
mod modules;
mod names;
mod types;

use super::model::{
    Call, CallerFrame, Content, DataSection, DebugInfo, Declaration, Local, Piece, Scope, StructOutline,
};
use super::object_file::ObjectFile;
use super::types::{Definition, TypeId};
use file::{PdbFile, items, path_text, text};
use foldhash::HashMap;
use modules::{Function, Module, Place, Static, Variable, address_of};
use names::{Ids, Owner, unqualified, without_numbers};
use pcreplay_formats::Processor;
use pdb2::SymbolData;
use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::sync::Arc;
use types::Types;

/// Compilers give these lines to code that has none.
const NO_LINES: [u32; 3] = [0, 0xf0_0f00, 0xfe_efee];

pub struct PdbInfo {
    executable: ObjectFile,
    file: PdbFile,
    /// The code and data of each module, by address.
    contributions: OnceCell<Vec<(Range<u64>, usize)>>,
    modules: RefCell<HashMap<usize, Arc<Module>>>,
    globals: OnceCell<Globals>,
    types: OnceCell<Types>,
    ids: OnceCell<Ids>,
    sources: OnceCell<Vec<String>>,
    definitions: RefCell<HashMap<TypeId, Arc<Definition>>>,
}

/// Both are by address.
#[derive(Default)]
struct Globals {
    variables: Vec<Static>,
    publics: Vec<(u64, String)>,
}

impl PdbInfo {
    /// It gives the executable back if that has no PDB.
    pub fn new(executable: ObjectFile) -> Result<Self, Box<ObjectFile>> {
        let Some(file) = PdbFile::of(&executable) else { return Err(executable.into()) };
        let (contributions, modules, globals, types, ids, sources, definitions) = Default::default();
        Ok(Self { executable, file, contributions, modules, globals, types, ids, sources, definitions })
    }

    fn types(&self) -> &Types {
        self.types.get_or_init(|| self.file.read(Types::read).unwrap_or_default())
    }

    fn ids(&self) -> &Ids {
        self.ids.get_or_init(|| self.file.read(Ids::read).unwrap_or_default())
    }

    fn globals(&self) -> &Globals {
        let read = |pdb: &mut file::Pdb<'_>| {
            let (symbols, map, mut all) = (pdb.global_symbols()?, pdb.address_map()?, Globals::default());
            for data in items(symbols.iter()).filter_map(|it| it.parse().ok()) {
                match data {
                    SymbolData::Data(it) => {
                        all.variables.extend(address_of(it.offset, &map).map(|address| Static {
                            address,
                            name: text(it.name),
                            type_index: it.type_index.0,
                        }))
                    }
                    SymbolData::Public(it) => all
                        .publics
                        .extend(address_of(it.offset, &map).map(|address| (address, text(it.name)))),
                    _ => {}
                }
            }
            all.variables.sort_by_key(|it| it.address);
            all.publics.sort();
            Ok(all)
        };
        self.globals.get_or_init(|| self.file.read(read).unwrap_or_default())
    }

    fn module_at(&self, address: u64) -> Option<Arc<Module>> {
        let read = |pdb: &mut file::Pdb<'_>| {
            let (all, map) = (pdb.debug_information()?, pdb.address_map()?);
            let parts = items(all.section_contributions()?).filter(|it| it.size > 0);
            let mut parts: Vec<_> = parts
                .filter_map(|it| {
                    address_of(it.offset, &map).map(|start| (start..start + u64::from(it.size), it.module))
                })
                .collect();
            parts.sort_by_key(|it| it.0.start);
            Ok(parts)
        };
        let all = self.contributions.get_or_init(|| self.file.read(read).unwrap_or_default());
        let &(_, number) = all[..all.partition_point(|it| it.0.start <= address)]
            .last()
            .filter(|it| it.0.contains(&address))?;
        let read = || self.file.read(|pdb| Module::read(pdb, number)).unwrap_or_default().into();
        Some(Arc::clone(self.modules.borrow_mut().entry(number).or_insert_with(read)))
    }

    fn calls_in(&self, function: &Function, address: u64) -> Vec<Call> {
        let name = |id: u32| {
            let (owner, name) = self.ids().functions.get(&id)?;
            let outer = match *owner {
                Owner::Namespace(id) => id.and_then(|id| self.ids().strings.get(&id)).map(String::as_str),
                Owner::Type(index) => Some(self.types().full_name(index)),
            };
            Some(outer.map_or(name.clone(), |outer| format!("{outer}::{name}")))
        };
        let call = |scope: &modules::Scope| Call {
            function: scope
                .inlined
                .map_or_else(|| Some(function.name.clone()), name)
                .as_deref()
                .map(without_numbers),
            line: scope
                .lines
                .iter()
                .rfind(|it| it.0.contains(&address))
                .map(|it| it.1.clone())
                .filter(|it| !NO_LINES.contains(&it.1)),
        };
        function.calls_at(address).into_iter().rev().map(call).collect()
    }

    fn declaration(&self, name: &str, type_index: u32, is_parameter: bool) -> Declaration {
        Declaration {
            name: Some(unqualified(name).into()),
            type_id: Some(self.types().id(type_index)),
            line: None,
            is_parameter,
        }
    }

    fn local(&self, variable: &Variable, call: Option<usize>, frame: &CallerFrame<'_>) -> Local {
        let holds = |it: &&Place| {
            it.code.as_ref().is_none_or(|(all, gaps)| {
                all.contains(&frame.address) && !gaps.iter().any(|gap| gap.contains(&frame.address))
            })
        };
        let piece = |place: &Place| {
            let value = frame.state.registers.iter().find(|it| Some(it.0) == place.register)?.1;
            let content = place.distance.map_or(Content::Value(value), |distance| {
                Content::At(value.wrapping_add_signed(distance.into()))
            });
            // A piece's record doesn't give its size. Only those that hold a pointer matter.
            Some(Piece { offset: place.offset.unwrap_or(0), size: place.offset.map(|_| 8), content })
        };
        let pieces: Vec<Piece> = variable.places.iter().filter(holds).filter_map(piece).collect();
        // A caller keeps room for the parameters in its own frame.
        let is_in_caller = || {
            pieces.iter().any(|it| matches!(it.content, Content::At(address) if address >= frame.state.end && frame.state.end != 0))
        };
        let declaration = self.declaration(
            &variable.name,
            variable.type_index,
            variable.is_parameter.unwrap_or_else(is_in_caller),
        );
        Local { declaration: declaration.into(), call, pieces }
    }

    fn structs(&self, is_wanted: impl Fn(u32) -> bool) -> Vec<Vec<TypeId>> {
        self.types()
            .structs
            .iter()
            .filter(|&&index| is_wanted(index))
            .map(|&index| vec![TypeId(index as usize)])
            .collect()
    }

    /// Without its scopes and its template arguments.
    fn plain_name(&self, index: u32) -> &str {
        unqualified(self.types().full_name(index)).split('<').next().unwrap_or_default()
    }
}

impl DebugInfo for PdbInfo {
    fn is_vulkan(&self) -> bool {
        self.executable.is_vulkan()
    }

    fn has_units(&self) -> bool {
        true
    }

    fn has_types_at(&self, address: u64) -> bool {
        self.module_at(address).is_some_and(|module| module.has_types)
    }

    fn calls_at(&self, address: u64) -> Vec<Call> {
        let module = self.module_at(address).unwrap_or_default();
        let calls =
            module.functions.iter().find(|it| it.contains(address)).map(|it| self.calls_in(it, address));
        calls.unwrap_or_else(|| vec![Call::default()])
    }

    /// CodeView doesn't say which function a call names.
    fn jumps_after(&self, _: u64, _: Processor) -> Vec<(u64, Vec<Call>)> {
        Vec::new()
    }

    fn scope(&self, frame: &CallerFrame<'_>) -> Option<Scope> {
        let module = self.module_at(frame.address)?;
        let mut all = module.functions.iter().filter(|it| it.contains(frame.address));
        let function = all.next()?;
        let (calls, depths) = (self.calls_in(function, frame.address), function.depths_at(frame.address));
        let (start, publics) = (function.scopes[0].code[0].start, &self.globals().publics);
        // The linker folds equal functions into one, and a constructor has several names.
        let names =
            publics[publics.partition_point(|it| it.0 < start)..].iter().take_while(|it| it.0 == start);
        let may_be_merged = all.next().is_some()
            || names.count() > 1
            || (function.is_optimised && function.name.contains('<'));
        let call_of = |variable: &Variable| (calls.len() - 1).checked_sub(depths[variable.scope]?);
        let locals = function.variables.iter().filter(|it| call_of(it).is_some() || function.is_optimised);
        Some(Scope {
            is_optimised: function.is_optimised,
            may_be_merged,
            is_generic: calls
                .iter()
                .map(|it| it.function.as_deref().is_some_and(|name| unqualified(name).contains('<')))
                .collect(),
            locals: locals.map(|it| self.local(it, call_of(it), frame)).collect(),
        })
    }

    fn statics_at(&self, address: u64, callers: &[u64]) -> Vec<(u64, Declaration)> {
        let modules: Vec<_> = [address].iter().chain(callers).filter_map(|&it| self.module_at(it)).collect();
        let globals = &self.globals().variables;
        let nearest = globals[..globals.partition_point(|it| it.address <= address)]
            .chunk_by(|a, b| a.address == b.address)
            .next_back();
        let holds = |it: &&Static| {
            self.types().size(it.type_index).is_some_and(|size| address.wrapping_sub(it.address) < size)
        };
        let mut all: Vec<&Static> = modules
            .iter()
            .flat_map(|it| &it.statics)
            .chain(nearest.unwrap_or_default())
            .filter(holds)
            .collect();
        all.sort_by_key(|it| (it.address, it.type_index));
        all.dedup_by_key(|it| (it.address, it.type_index));
        all.into_iter().map(|it| (it.address, self.declaration(&it.name, it.type_index, false))).collect()
    }

    fn definition(&self, id: TypeId) -> Arc<Definition> {
        Arc::clone(
            self.definitions
                .borrow_mut()
                .entry(id)
                .or_insert_with(|| self.types().definition(id, self.ids()).into()),
        )
    }

    /// The linker has merged the types of all units.
    fn complete_types(&self) -> bool {
        false
    }

    fn structs_with_member(&self, size: u32, is_wanted: &dyn Fn(&str) -> bool) -> Vec<Vec<TypeId>> {
        self.structs(|index| {
            self.types().size(index) == Some(size.into())
                && self.types().member_names(index, 0).into_iter().any(is_wanted)
        })
    }

    fn structs_named(&self, name: &str) -> Vec<Vec<TypeId>> {
        self.structs(|index| self.plain_name(index) == name || self.types().full_name(index) == name)
    }

    fn struct_names(&self) -> Vec<String> {
        self.types().structs.iter().map(|&index| self.plain_name(index).into()).collect()
    }

    fn has_structs(&self) -> bool {
        !self.types().structs.is_empty()
    }

    fn each_struct(&self, visit: &mut dyn FnMut(StructOutline<'_>)) {
        for &index in &self.types().structs {
            let (size, members) =
                (self.types().size(index).unwrap_or(0), &self.types().member_names(index, 0));
            visit(StructOutline { place: index as usize, name: self.plain_name(index), size, members });
        }
    }

    fn struct_at(&self, place: usize) -> Vec<TypeId> {
        vec![TypeId(place)]
    }

    fn names_with(&self, text: &str) -> Vec<String> {
        let of_types = self.types().structs.iter().map(|&index| self.types().full_name(index));
        let others = self
            .globals()
            .publics
            .iter()
            .map(|it| &it.1)
            .chain(self.ids().functions.values().map(|it| &it.1));
        of_types
            .chain(others.map(String::as_str))
            .filter(|name| name.contains(text))
            .map(String::from)
            .collect()
    }

    fn data_sections(&self) -> Vec<DataSection<'_>> {
        self.executable.data_sections()
    }

    fn symbol_name(&self, address: u64) -> Option<String> {
        self.statics_at(address, &[]).pop()?.1.name
    }

    /// A type belongs to no unit, so these are all of the program's.
    fn sources_around(&self, _: TypeId) -> Vec<String> {
        let read = |pdb: &mut file::Pdb<'_>| {
            let (all, strings, mut files) =
                (pdb.debug_information()?, pdb.string_table()?, std::collections::BTreeSet::new());
            for info in items(all.modules()?).filter_map(|module| pdb.module_info(&module).ok()?) {
                files.extend(
                    info.line_program()
                        .iter()
                        .flat_map(|it| items(it.files()))
                        .filter_map(|it| strings.get(it.name).ok())
                        .map(path_text),
                );
            }
            Ok(Vec::from_iter(files))
        };
        self.sources.get_or_init(|| self.file.read(read).unwrap_or_default()).clone()
    }
}
