//! Makes shaders.

use rspirv::binary::Assemble;
use rspirv::dr::{Builder, Operand};
use rspirv::spirv::{Decoration, ExecutionModel, FunctionControl, StorageClass, Word};

/// A shader for any of three stages that uses its whole block. `block` makes that type, given `uint`.
pub fn shader(block: impl FnOnce(&mut Builder, Word) -> Word) -> Vec<u8> {
    let mut b = Builder::new();
    let (void, uint) = (b.type_void(), b.type_int(32, 0));
    let block = block(&mut b, uint);
    let (pointer, signature) =
        (b.type_pointer(None, StorageClass::PushConstant, block), b.type_function(void, []));
    let variable = b.variable(pointer, None, StorageClass::PushConstant, None);
    let sink = b.variable(pointer, None, StorageClass::Workgroup, None);
    let main = b.begin_function(void, None, FunctionControl::NONE, signature).unwrap();
    b.begin_block(None).unwrap();
    let value = b.load(block, None, variable, None, []).unwrap();
    b.store(sink, value, None, []).unwrap();
    b.ret().unwrap();
    b.end_function().unwrap();
    for model in [ExecutionModel::Vertex, ExecutionModel::Fragment, ExecutionModel::GLCompute] {
        b.entry_point(model, main, "main", []);
    }
    b.module().assemble().iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A structure of members at the given offsets.
pub fn structure(b: &mut Builder, members: &[(Word, u32)]) -> Word {
    let id = b.id();
    b.type_struct_id(Some(id), members.iter().map(|member| member.0));
    for (place, member) in (0..).zip(members) {
        b.member_decorate(id, place, Decoration::Offset, [Operand::LiteralBit32(member.1)]);
    }
    id
}

pub fn reading(offsets: &[u32]) -> Vec<u8> {
    shader(|b, uint| structure(b, &offsets.iter().map(|&offset| (uint, offset)).collect::<Vec<_>>()))
}
