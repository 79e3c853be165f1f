//! One object file's functions, with their lines, their inlined calls and their variables. Addresses are relative to the image.

use super::file::{Pdb, items, path_text, text};
use crate::symbols::Line;
use foldhash::HashMap;
use pdb2::{
    AddressGap, AddressMap, AddressRange, FallibleIterator, LineInfo, PdbInternalSectionOffset, Register,
    SymbolData,
};
use std::ops::Range;

/// CodeView's number for rax. The other 64-bit registers follow it.
const FIRST_REGISTER: u16 = 328;

#[derive(Default)]
pub struct Module {
    pub functions: Vec<Function>,
    pub statics: Vec<Static>,
    pub has_types: bool,
}

#[derive(Clone)]
pub struct Static {
    pub address: u64,
    pub name: String,
    pub type_index: u32,
}

#[derive(Default)]
pub struct Function {
    pub name: String,
    pub is_optimised: bool,
    /// The first is the function's own. Each comes after the one that it lies in.
    pub scopes: Vec<Scope>,
    pub variables: Vec<Variable>,
    /// The registers that its locals and its parameters are found from, by their DWARF numbers.
    bases: [Option<u16>; 2],
}

/// A function, a block, or an inlined call.
pub struct Scope {
    pub parent: usize,
    /// The id of the function that is inlined.
    pub inlined: Option<u32>,
    pub code: Vec<Range<u64>>,
    pub lines: Vec<(Range<u64>, Line)>,
}

pub struct Variable {
    pub name: String,
    pub type_index: u32,
    /// `None` where the record doesn't say.
    pub is_parameter: Option<bool>,
    pub scope: usize,
    pub places: Vec<Place>,
}

/// Where a variable, or its bytes from `offset` on, are while some code runs.
pub struct Place {
    /// With none, that is all of its scope.
    pub code: Option<(Range<u64>, Vec<Range<u64>>)>,
    pub offset: Option<u64>,
    /// By its DWARF number.
    pub register: Option<u16>,
    /// How far past the register's value it lies. `None` if it is in the register.
    pub distance: Option<i32>,
}

fn dwarf_number(register: Register) -> Option<u16> {
    let index = register.0.checked_sub(FIRST_REGISTER).filter(|&index| index < 16)?;
    Some([0, 3, 2, 1].get(usize::from(index)).copied().unwrap_or(index))
}

pub fn address_of(offset: PdbInternalSectionOffset, map: &AddressMap<'_>) -> Option<u64> {
    offset.to_rva(map).map(|it| it.0.into())
}

impl Function {
    /// Takes a record that says something of its last variable or of its frame, or that is a variable.
    fn add(&mut self, data: SymbolData<'_>, scope: usize, map: &AddressMap<'_>) -> Option<()> {
        let code = |range: AddressRange, gaps: &[AddressGap]| {
            let start = address_of(range.offset, map).unwrap_or(0);
            let within = |offset: u16, length: u16| {
                start + u64::from(offset)..start + u64::from(offset) + u64::from(length)
            };
            Some((
                within(0, range.cb_range),
                gaps.iter().map(|gap| within(gap.gap_start_offset, gap.cb_range)).collect(),
            ))
        };
        let base =
            self.bases[usize::from(self.variables.last().is_some_and(|it| it.is_parameter == Some(true)))];
        let mut declare = |name, index: pdb2::TypeIndex, is_parameter| {
            self.variables.push(Variable {
                name: text(name),
                type_index: index.0,
                is_parameter,
                scope,
                places: Vec::new(),
            })
        };
        let (code, offset, register, distance) = match data {
            SymbolData::FrameProcedure(it) => {
                // These stand for rsp, rbp and r13.
                let decode = |encoded: u8| [None, Some(7), Some(6), Some(13)][usize::from(encoded & 3)];
                self.bases =
                    [it.flags.encoded_local_base_pointer, it.flags.encoded_param_base_pointer].map(decode);
                self.is_optimised |= it.flags.opt_speed;
                return None;
            }
            SymbolData::Local(it) => {
                declare(it.name, it.type_index, Some(it.flags.isparam));
                return Some(());
            }
            // Microsoft's compiler describes a variable that never moves with one record.
            SymbolData::RegisterRelative(it) => {
                declare(it.name, it.type_index, None);
                (None, None, dwarf_number(it.register), Some(it.offset))
            }
            SymbolData::RegisterVariable(it) => {
                declare(it.name, it.type_index, None);
                (None, None, dwarf_number(it.register), None)
            }
            SymbolData::DefRangeFramePointerRelativeFullScope(it) => (None, None, base, Some(it.offset)),
            SymbolData::DefRangeFramePointerRelative(it) => {
                (code(it.range, &it.gaps), None, base, Some(it.offset))
            }
            SymbolData::DefRangeRegister(it) => {
                (code(it.range, &it.gaps), None, dwarf_number(it.register), None)
            }
            SymbolData::DefRangeSubFieldRegister(it) => {
                (code(it.range, &it.gaps), Some(it.offset.into()), dwarf_number(it.register), None)
            }
            SymbolData::DefRangeRegisterRelative(it) => {
                let offset = (it.spilled_udt_member != 0).then_some(it.offset_parent.into());
                (
                    code(it.range, &it.gaps),
                    offset,
                    dwarf_number(it.base_register),
                    Some(it.offset_base_pointer),
                )
            }
            _ => return None,
        };
        self.is_optimised |= distance.is_none();
        self.variables.last_mut()?.places.push(Place { code, offset, register, distance });
        Some(())
    }
}

impl Module {
    pub fn read(pdb: &mut Pdb<'_>, number: usize) -> pdb2::Result<Self> {
        let (all, map, strings, mut module) =
            (pdb.debug_information()?, pdb.address_map()?, pdb.string_table()?, Self::default());
        let Some(info) = all.modules()?.nth(number)?.map(|it| pdb.module_info(&it)).transpose()?.flatten()
        else {
            return Ok(module);
        };
        let (program, inlinees): (_, HashMap<_, _>) =
            (info.line_program()?, items(info.inlinees()?).map(|it| (it.index(), it)).collect());
        let span =
            |offset, length: u32| address_of(offset, &map).map(|start| start..start + u64::from(length));
        let line = |it: LineInfo| {
            let file = path_text(strings.get(program.get_file_info(it.file_index).ok()?.name).ok()?);
            Some((span(it.offset, it.length?)?, (file, it.line_start)))
        };
        // Each open record that has an end, with the scope that it stands for.
        let (mut open, mut start) = (Vec::<Option<usize>>::new(), PdbInternalSectionOffset::default());
        for symbol in items(info.symbols()?) {
            let (parent, data) = (open.last().copied().flatten(), symbol.parse().ok());
            let scope = |inlined, code, lines| Scope { parent: parent.unwrap_or(0), inlined, code, lines };
            let new = match (data, parent.zip(module.functions.last_mut())) {
                (Some(SymbolData::Procedure(it)), _) => {
                    (start, module.has_types) = (it.offset, module.has_types || it.type_index.0 != 0);
                    module.functions.push(Function { name: text(it.name), ..Function::default() });
                    Some(scope(
                        None,
                        Vec::from_iter(span(it.offset, it.len)),
                        items(program.lines_for_symbol(it.offset)).filter_map(line).collect(),
                    ))
                }
                (Some(SymbolData::Block(it)), Some(_)) => {
                    Some(scope(None, Vec::from_iter(span(it.offset, it.len)), Vec::new()))
                }
                (Some(SymbolData::InlineSite(it)), Some(_)) => {
                    let lines: Vec<_> = inlinees
                        .get(&it.inlinee)
                        .into_iter()
                        .flat_map(|own| items(own.lines(start, &it)))
                        .filter_map(line)
                        .collect();
                    Some(scope(Some(it.inlinee.0), lines.iter().map(|it| it.0.clone()).collect(), lines))
                }
                (Some(SymbolData::Data(it)), _) => {
                    module.statics.extend(address_of(it.offset, &map).map(|address| Static {
                        address,
                        name: text(it.name),
                        type_index: it.type_index.0,
                    }));
                    None
                }
                (Some(data), Some((scope, function))) => function.add(data, scope, &map).and(None),
                _ => None,
            };
            let place = new.zip(module.functions.last_mut()).map(|(scope, function)| {
                function.scopes.push(scope);
                function.scopes.len() - 1
            });
            if symbol.starts_scope() {
                open.push(place);
            } else if symbol.ends_scope() {
                open.pop();
            }
        }
        Ok(module)
    }
}

impl Function {
    pub fn contains(&self, address: u64) -> bool {
        self.scopes.first().is_some_and(|own| own.code.iter().any(|code| code.contains(&address)))
    }

    /// For each scope that has `address`, how many inlined calls deep it lies.
    pub fn depths_at(&self, address: u64) -> Vec<Option<usize>> {
        let mut depths = vec![Some(0)];
        for scope in self.scopes.iter().skip(1) {
            let outer =
                depths[scope.parent].filter(|_| scope.code.iter().any(|code| code.contains(&address)));
            depths.push(outer.map(|depth| depth + usize::from(scope.inlined.is_some())));
        }
        depths
    }

    /// The function's own scope and the inlined calls at `address`, from the outside in.
    pub fn calls_at(&self, address: u64) -> Vec<&Scope> {
        let mut calls: Vec<&Scope> = self.scopes.first().into_iter().collect();
        for (scope, depth) in self.scopes.iter().zip(self.depths_at(address)) {
            calls.extend((scope.inlined.is_some() && depth == Some(calls.len())).then_some(scope));
        }
        calls
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The numbers are those of Microsoft's `cvconst.h` and of the System V ABI.
    #[test]
    fn registers_have_their_dwarf_numbers() {
        let numbers =
            [328, 329, 330, 331, 332, 333, 334, 335, 336, 343, 344, 22].map(|it| dwarf_number(Register(it)));
        assert_eq!(numbers[..10], [0, 3, 2, 1, 4, 5, 6, 7, 8, 15].map(Some));
        assert_eq!(numbers[10..], [None; 2]);
    }
}
