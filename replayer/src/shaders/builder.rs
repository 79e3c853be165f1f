//! A small layer over rspirv for shaders that are one block of straight code.

use pcreplay_formats::Stage;
use rspirv::binary::Assemble;
use rspirv::dr::{Builder, InsertPoint, Instruction, Operand};
use rspirv::spirv::{
    AddressingModel, BuiltIn, Capability, Decoration, ExecutionMode, ExecutionModel, FunctionControl,
    MemoryAccess, MemoryModel, Op, StorageClass, Word,
};
use std::collections::HashMap;

pub struct Shader {
    pub spirv: Builder,
    pub uint: Word,
    pub float: Word,
    pub bool: Word,
    model: ExecutionModel,
    function: Word,
    interface: Vec<Word>,
    constants: HashMap<(Word, u32), Word>,
    /// Mesh and ray-tracing stages need SPIR-V 1.4. The others keep to 1.0.
    is_modern: bool,
}

const IN_A_BLOCK: &str = "the shader's one block is open";

impl Shader {
    pub fn new(stage: Stage) -> Self {
        use ExecutionModel as Model;
        let mesh = |model| (model, Capability::MeshShadingEXT, Some("SPV_EXT_mesh_shader"));
        let ray = |model| (model, Capability::RayTracingKHR, Some("SPV_KHR_ray_tracing"));
        let (model, capability, extension) = match stage {
            Stage::Vertex => (Model::Vertex, Capability::Shader, None),
            Stage::TessellationControl => (Model::TessellationControl, Capability::Tessellation, None),
            Stage::TessellationEvaluation => (Model::TessellationEvaluation, Capability::Tessellation, None),
            Stage::Geometry => (Model::Geometry, Capability::Geometry, None),
            Stage::Fragment => (Model::Fragment, Capability::Shader, None),
            Stage::Task => mesh(Model::TaskEXT),
            Stage::Mesh => mesh(Model::MeshEXT),
            Stage::Raygen => ray(Model::RayGenerationKHR),
            Stage::AnyHit => ray(Model::AnyHitKHR),
            Stage::ClosestHit => ray(Model::ClosestHitKHR),
            Stage::Miss => ray(Model::MissKHR),
            Stage::Intersection => ray(Model::IntersectionKHR),
            Stage::Callable => ray(Model::CallableKHR),
            _ => (Model::GLCompute, Capability::Shader, None),
        };
        let mut spirv = Builder::new();
        spirv.set_version(1, if extension.is_some() { 4 } else { 0 });
        spirv.capability(capability);
        extension.into_iter().for_each(|name| spirv.extension(name));
        spirv.memory_model(AddressingModel::Logical, MemoryModel::GLSL450);
        let void = spirv.type_void();
        let signature = spirv.type_function(void, []);
        let function =
            spirv.begin_function(void, None, FunctionControl::NONE, signature).expect("no function is open");
        spirv.begin_block(None).expect("the function is open");
        let (uint, float, bool) = (spirv.type_int(32, 0), spirv.type_float(32, None), spirv.type_bool());
        let (interface, constants) = Default::default();
        let is_modern = extension.is_some();
        Self { spirv, uint, float, bool, model, function, interface, constants, is_modern }
    }

    pub fn mode(&mut self, mode: ExecutionMode, operands: &[u32]) {
        self.spirv.execution_mode(self.function, mode, operands);
    }

    fn constant(&mut self, of: Word, bits: u32) -> Word {
        *self.constants.entry((of, bits)).or_insert_with(|| self.spirv.constant_bit32(of, bits))
    }

    pub fn uint(&mut self, value: u32) -> Word {
        self.constant(self.uint, value)
    }

    pub fn float(&mut self, value: f32) -> Word {
        self.constant(self.float, value.to_bits())
    }

    pub fn array(&mut self, of: Word, length: u32) -> Word {
        let length = self.uint(length);
        self.spirv.type_array(of, length)
    }

    fn emit(&mut self, op: Op, result: Option<(Word, Word)>, operands: &[Word]) {
        let (of, id) = result.unzip();
        let instruction =
            Instruction::new(op, of, id, operands.iter().copied().map(Operand::IdRef).collect());
        self.spirv.insert_into_block(InsertPoint::End, instruction).expect(IN_A_BLOCK);
    }

    /// An instruction with a result of type `of`.
    pub fn value(&mut self, op: Op, of: Word, operands: &[Word]) -> Word {
        let id = self.spirv.id();
        self.emit(op, Some((of, id)), operands);
        id
    }

    pub fn statement(&mut self, op: Op, operands: &[Word]) {
        self.emit(op, None, operands);
    }

    pub fn vector(&mut self, of: Word, parts: &[Word]) -> Word {
        let vector = self.spirv.type_vector(of, parts.len() as u32);
        self.value(Op::CompositeConstruct, vector, parts)
    }

    pub fn variable(&mut self, class: StorageClass, of: Word) -> Variable {
        let (pointer, id) = (self.spirv.type_pointer(None, class, of), self.spirv.id());
        let variable =
            Instruction::new(Op::Variable, Some(pointer), Some(id), vec![Operand::StorageClass(class)]);
        self.spirv.insert_types_global_values(InsertPoint::End, variable);
        if self.is_modern || matches!(class, StorageClass::Input | StorageClass::Output) {
            self.interface.push(id);
        }
        Variable { id, class }
    }

    pub fn built_in(&mut self, class: StorageClass, of: Word, which: BuiltIn) -> Variable {
        let variable = self.variable(class, of);
        self.spirv.decorate(variable.id, Decoration::BuiltIn, [Operand::BuiltIn(which)]);
        variable
    }

    pub fn located(&mut self, class: StorageClass, of: Word, location: u32) -> Variable {
        let variable = self.variable(class, of);
        self.spirv.decorate(variable.id, Decoration::Location, [Operand::LiteralBit32(location)]);
        if class == StorageClass::Input {
            self.spirv.decorate(variable.id, Decoration::Flat, []);
        }
        variable
    }

    /// A new struct type, with one decoration on each member.
    pub fn block(&mut self, kind: Decoration, members: &[(Word, Decoration, Operand)]) -> Word {
        let id = self.spirv.id();
        self.spirv.type_struct_id(Some(id), members.iter().map(|member| member.0));
        self.spirv.decorate(id, kind, []);
        (0..)
            .zip(members)
            .for_each(|(index, member)| self.spirv.member_decorate(id, index, member.1, [member.2.clone()]));
        id
    }

    /// A block with a word at each of `offsets`.
    fn words(
        &mut self,
        class: StorageClass,
        kind: Decoration,
        offsets: impl Iterator<Item = u32>,
    ) -> Variable {
        let members: Vec<_> =
            offsets.map(|offset| (self.uint, Decoration::Offset, Operand::LiteralBit32(offset))).collect();
        let block = self.block(kind, &members);
        self.variable(class, block)
    }

    fn part(&mut self, variable: Variable, of: Word, indices: &[u32]) -> Word {
        if indices.is_empty() {
            return variable.id;
        }
        let operands: Vec<Word> =
            [variable.id].into_iter().chain(indices.iter().map(|&index| self.uint(index))).collect();
        let pointer = self.spirv.type_pointer(None, variable.class, of);
        self.value(Op::AccessChain, pointer, &operands)
    }

    pub fn load(&mut self, variable: Variable, of: Word, indices: &[u32]) -> Word {
        let pointer = self.part(variable, of, indices);
        self.value(Op::Load, of, &[pointer])
    }

    pub fn store(&mut self, variable: Variable, of: Word, indices: &[u32], value: Word) {
        let pointer = self.part(variable, of, indices);
        self.statement(Op::Store, &[pointer, value]);
    }

    /// Loads the push-constant word at each of `offsets`, and declares no other.
    pub fn pushed(&mut self, offsets: &[u32]) -> Vec<Word> {
        if offsets.is_empty() {
            return Vec::new();
        }
        let block = self.words(StorageClass::PushConstant, Decoration::Block, offsets.iter().copied());
        (0..offsets.len() as u32).map(|index| self.load(block, self.uint, &[index])).collect()
    }

    /// Stores `values` in the draw's slot, from word `first` on.
    pub fn report(&mut self, values: &[Word], first: u32) {
        if values.is_empty() {
            return;
        }
        let (class, kind) = if self.is_modern {
            (StorageClass::StorageBuffer, Decoration::Block)
        } else {
            (StorageClass::Uniform, Decoration::BufferBlock)
        };
        let slot = self.words(class, kind, (first..).take(values.len()).map(|word| 4 * word));
        for place in [Decoration::DescriptorSet, Decoration::Binding] {
            self.spirv.decorate(slot.id, place, [Operand::LiteralBit32(0)]);
        }
        (0..).zip(values).for_each(|(index, &value)| self.store(slot, self.uint, &[index], value));
    }

    /// Stores `values` from a buffer's address on.
    pub fn report_at(&mut self, values: &[Word], address: u64) {
        self.spirv.capability(Capability::PhysicalStorageBufferAddresses);
        self.spirv.extension("SPV_KHR_physical_storage_buffer");
        self.spirv.memory_model(AddressingModel::PhysicalStorageBuffer64, MemoryModel::GLSL450);
        let pointer_type = self.spirv.type_pointer(None, StorageClass::PhysicalStorageBuffer, self.uint);
        for (address, &value) in (address..).step_by(4).zip(values) {
            let halves = [address as u32, (address >> 32) as u32].map(|half| self.uint(half));
            let address = self.vector(self.uint, &halves);
            let pointer = self.value(Op::Bitcast, pointer_type, &[address]);
            let stored =
                self.spirv.store(pointer, value, Some(MemoryAccess::ALIGNED), [Operand::LiteralBit32(4)]);
            stored.expect(IN_A_BLOCK);
        }
    }

    /// Ends the shader with the instruction `last`.
    pub fn finish(mut self, last: Op, operands: &[Word]) -> Vec<u32> {
        self.statement(last, operands);
        self.spirv.select_block(None).expect(IN_A_BLOCK);
        self.spirv.end_function().expect(IN_A_BLOCK);
        self.spirv.entry_point(self.model, self.function, "main", self.interface);
        self.spirv.module().assemble()
    }
}

#[derive(Clone, Copy)]
pub struct Variable {
    pub id: Word,
    class: StorageClass,
}
