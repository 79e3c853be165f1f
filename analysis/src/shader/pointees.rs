//! The structs that a block's addresses lead to.

use super::constants::Values;
use super::module::{Id, Module, WHOLE};
use super::types::{Type, TypeIndex, Types};
use super::{Field, ScalarKind, fields};

const MOST_POINTEES: usize = 32;
/// Slang ends a type's name with its layout, and DXC starts it with its storage.
const LAYOUT_SUFFIXES: [&str; 5] = ["_natural", "_std430", "_std140", "_scalar", "_c"];
const STORAGE_PREFIXES: [&str; 4] =
    ["SLANG_ParameterGroup_", "type.PushConstant.", "type.ConstantBuffer.", "type."];

#[derive(Clone, Debug, PartialEq)]
pub struct Pointee {
    /// Where the block has the address.
    pub offset: u32,
    pub name: String,
    pub fields: Vec<Field>,
    /// How far apart its instances lie, if they are an array's elements.
    pub stride: Option<u32>,
}

/// A type's or a variable's name, without what its compiler has added.
pub fn source_name(module: &Module<'_>, id: Id) -> String {
    let name = module.name(id, WHOLE);
    let rest = STORAGE_PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(&name);
    LAYOUT_SUFFIXES.iter().find_map(|suffix| rest.strip_suffix(suffix)).unwrap_or(rest).to_owned()
}

/// Visits a type and all in it, each with its offset. An array's first element stands for all, and comes with the stride.
fn visit(
    types: &Types<'_>,
    index: TypeIndex,
    offset: u32,
    stride: Option<u32>,
    each: &mut impl FnMut(TypeIndex, u32, Option<u32>),
) {
    each(index, offset, stride);
    match *types.get(index) {
        _ if types.spend().is_err() => {}
        Type::Struct(ref members) => {
            members.iter().for_each(|it| visit(types, it.index, offset.saturating_add(it.offset), None, each))
        }
        Type::Sequence { element, stride, .. } => visit(types, element, offset, Some(stride), each),
        Type::Scalar(_) => {}
    }
}

pub fn of_block(module: &Module<'_>, values: &Values, block: Id) -> Vec<Pointee> {
    let (mut types, mut pointers, mut found) = (Types::new(module, values), Vec::new(), Vec::new());
    types.takes_runtime_arrays = true;
    let Ok(block) = types.block(block) else { return found };
    visit(&types, block, 0, None, &mut |index, offset, _| {
        if matches!(types.get(index), Type::Scalar(scalar) if scalar.kind == ScalarKind::Pointer) {
            pointers.extend(
                module.types.get(&types.id(index)).and_then(|it| Some((offset, *it.operands.get(1)?))),
            );
        }
    });
    for (offset, target) in pointers.into_iter().take(MOST_POINTEES) {
        let Ok(target) = types.block(target) else { continue };
        visit(&types, target, 0, None, &mut |index, _, stride| {
            if matches!(types.get(index), Type::Struct(members) if members.len() > 1)
                && found.len() < MOST_POINTEES
            {
                let (name, fields) =
                    (source_name(module, types.id(index)), fields::of_source(&types, index, 0));
                found.extend((!name.is_empty()).then_some(Pointee { offset, name, fields, stride }));
            }
        });
    }
    found
}
