//! Splits SPIR-V into instructions, and indexes those that the analysis needs.

use super::Result;
use crate::base::printable;
use crate::shader::Language;
use foldhash::{HashMap, HashSet};
use pcreplay_formats::{Stage, limits};
use spirv::{Capability, Decoration, ExecutionModel, Op, SourceLanguage, StorageClass};

pub type Id = u32;

pub const HEADER_WORDS: usize = 5;
/// Stands for "the object itself" where a member's index could be.
pub const WHOLE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Instruction<'a> {
    /// An opcode that is newer than the `spirv` crate reads as `Nop`, and keeps its operands.
    pub op: Op,
    pub operands: &'a [u32],
}

#[derive(Default)]
pub struct Module<'a> {
    /// The registered number of the tool that wrote it.
    generator: u32,
    /// The text of each `OpString`, and the name of each set of extended instructions.
    strings: HashMap<Id, &'a [u32]>,
    /// All that is outside any function, in order.
    pub globals: Vec<Instruction<'a>>,
    entry_points: Vec<&'a [u32]>,
    names: HashMap<(Id, u32), &'a [u32]>,
    decorations: HashMap<(Id, u32, Decoration), u32>,
    /// Each with the operands after its id.
    pub types: HashMap<Id, Instruction<'a>>,
    /// In order, so that each comes after those it is made from.
    pub constants: Vec<Instruction<'a>>,
    /// The push-constant variables, each with its block's type if it states one.
    pub blocks: Vec<(Id, Option<Id>)>,
    pub functions: HashMap<Id, Vec<Instruction<'a>>>,
}

pub fn words(bytes: &[u8]) -> Result<Vec<u32>> {
    if bytes.len() > limits::SPIRV_BYTES {
        return Err(format!("is past the limit of {} bytes", limits::SPIRV_BYTES));
    }
    let words = bytes.as_chunks().0.iter();
    match bytes.first_chunk().copied().map(u32::from_le_bytes) {
        Some(spirv::MAGIC_NUMBER) => Ok(words.copied().map(u32::from_le_bytes).collect()),
        Some(magic) if magic.swap_bytes() == spirv::MAGIC_NUMBER => {
            Ok(words.copied().map(u32::from_be_bytes).collect())
        }
        _ => Err("is not SPIR-V".into()),
    }
}

/// Fails unless each of a module's instructions and functions is whole.
pub fn check_whole(bytes: &[u8]) -> Result<()> {
    let words = words(bytes)?;
    let is_whole = bytes.len().is_multiple_of(4) && !Module::parse(&words)?.functions.is_empty();
    if is_whole { Ok(()) } else { Err("is cut short".into()) }
}

/// A module with only what the layout of its blocks depends on. Specialization constants are left out, so an array whose
/// length is one can't be laid out.
pub fn words_of_blocks(bytes: &[u8]) -> Option<Vec<u32>> {
    let (header, mut rest) = bytes.as_chunks::<4>().0.split_at_checked(HEADER_WORDS)?;
    let word = |words: &[[u8; 4]], index: usize| words.get(index).map_or(0, |&word| u32::from_le_bytes(word));
    (word(header, 0) == spirv::MAGIC_NUMBER).then_some(())?;
    let mut globals = Vec::with_capacity(1024);
    while word(rest, 0) & 0xffff != Op::Function as u32 {
        let (instruction, after) =
            rest.split_at_checked((word(rest, 0) >> 16) as usize).filter(|it| !it.0.is_empty())?;
        // Names and the like come before all types, and are most of what a module declares.
        if word(instruction, 0) & 0xffff >= Op::TypeBool as u32 {
            globals.push(instruction);
        }
        rest = after;
    }
    // All that an instruction depends on comes before it, decorations too.
    let (mut is_needed, mut kept) = (vec![false; bytes.len().min(word(header, 3) as usize)], Vec::new());
    for instruction in globals.into_iter().rev() {
        let op = word(instruction, 0) & 0xffff;
        let is = |ops: &[Op]| ops.iter().any(|&it| it as u32 == op);
        let defines = |index| is_needed.get(word(instruction, index) as usize) != Some(&false);
        let is_type =
            (Op::TypeBool as u32..=Op::TypePointer as u32).contains(&op) || is(&[Op::TypeUntypedPointerKHR]);
        let is_block = is(&[Op::Variable, Op::UntypedVariableKHR])
            && word(instruction, 3) == StorageClass::PushConstant as u32;
        if is_block || (is_type && defines(1)) || (is(&[Op::Constant]) && defines(2)) {
            for index in 1..instruction.len() {
                is_needed.get_mut(word(instruction, index) as usize).into_iter().for_each(|it| *it = true);
            }
        } else if !(is(&[Op::Decorate, Op::MemberDecorate]) && defines(1)) {
            continue;
        }
        kept.push(instruction);
    }
    Some(header.iter().chain(kept.into_iter().rev().flatten()).copied().map(u32::from_le_bytes).collect())
}

fn string(words: &[u32]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_le_bytes()).take_while(|&byte| byte != 0);
    String::from_utf8_lossy(&bytes.take(limits::NAME_BYTES).collect::<Vec<u8>>()).into_owned()
}

fn stage_of(model: u32) -> Option<Stage> {
    use ExecutionModel as Model;
    Some(match Model::from_u32(model)? {
        Model::Vertex => Stage::Vertex,
        Model::TessellationControl => Stage::TessellationControl,
        Model::TessellationEvaluation => Stage::TessellationEvaluation,
        Model::Geometry => Stage::Geometry,
        Model::Fragment => Stage::Fragment,
        Model::GLCompute | Model::Kernel => Stage::Compute,
        Model::TaskNV | Model::TaskEXT => Stage::Task,
        Model::MeshNV | Model::MeshEXT => Stage::Mesh,
        Model::RayGenerationKHR => Stage::Raygen,
        Model::IntersectionKHR => Stage::Intersection,
        Model::AnyHitKHR => Stage::AnyHit,
        Model::ClosestHitKHR => Stage::ClosestHit,
        Model::MissKHR => Stage::Miss,
        Model::CallableKHR => Stage::Callable,
    })
}

impl<'a> Module<'a> {
    pub fn parse(words: &'a [u32]) -> Result<Self> {
        Self::parse_until(words, None)
    }

    /// All that comes before its first function. `words` may end there.
    pub fn parse_declarations(words: &'a [u32]) -> Result<Self> {
        Self::parse_until(words, Some(Op::Function as u32))
    }

    fn parse_until(words: &'a [u32], last_op: Option<u32>) -> Result<Self> {
        let malformed = || "is malformed SPIR-V".to_owned();
        let mut module = Self { generator: words.get(2).map_or(0, |word| word >> 16), ..Self::default() };
        let mut rest = words.get(HEADER_WORDS..).ok_or_else(malformed)?;
        let mut function: Option<(Id, Vec<Instruction<'a>>)> = None;
        while let Some(&first) = rest.first().filter(|&first| Some(first & 0xffff) != last_op) {
            let operands = rest.get(1..(first >> 16) as usize).ok_or_else(malformed)?;
            rest = &rest[operands.len() + 1..];
            let op = Op::from_u32(first & 0xffff).unwrap_or(Op::Nop);
            match (op, operands, &mut function) {
                (Op::Function, &[_, id, ..], None) => function = Some((id, Vec::new())),
                (Op::FunctionEnd, ..) => module.functions.extend(function.take()),
                (_, _, Some((_, body))) => body.push(Instruction { op, operands }),
                _ => module.declare(Instruction { op, operands }),
            }
        }
        if function.is_some() { Err(malformed()) } else { Ok(module) }
    }

    fn declare(&mut self, instruction: Instruction<'a>) {
        const PUSH_CONSTANT: u32 = StorageClass::PushConstant as u32;
        self.globals.push(instruction);
        match (instruction.op, instruction.operands) {
            (Op::EntryPoint, operands @ [_, _, _, ..]) => self.entry_points.push(operands),
            (Op::String | Op::ExtInstImport, &[id, ref text @ ..]) => drop(self.strings.insert(id, text)),
            (Op::Name, &[id, ref name @ ..]) => drop(self.names.insert((id, WHOLE), name)),
            (Op::MemberName, &[id, member, ref name @ ..]) => drop(self.names.insert((id, member), name)),
            (Op::Decorate, &[id, ref rest @ ..]) => self.decorate(id, WHOLE, rest),
            (Op::MemberDecorate, &[id, member, ref rest @ ..]) => self.decorate(id, member, rest),
            (Op::GroupDecorate, &[group, ref targets @ ..]) => {
                targets.iter().for_each(|&id| self.decorate_like(id, WHOLE, group));
            }
            (Op::GroupMemberDecorate, &[group, ref targets @ ..]) => {
                targets.as_chunks().0.iter().for_each(|&[id, member]| self.decorate_like(id, member, group));
            }
            (Op::Variable, &[pointer, id, PUSH_CONSTANT, ..]) => {
                self.blocks.push((
                    id,
                    self.types.get(&pointer).and_then(|pointer| pointer.operands.get(1).copied()),
                ));
            }
            (Op::UntypedVariableKHR, &[_, id, PUSH_CONSTANT, ref block @ ..]) => {
                self.blocks.push((id, block.first().copied()))
            }
            (
                op @ (Op::TypeBool
                | Op::TypeInt
                | Op::TypeFloat
                | Op::TypeVector
                | Op::TypeMatrix
                | Op::TypeArray
                | Op::TypeRuntimeArray
                | Op::TypeStruct
                | Op::TypePointer
                | Op::TypeUntypedPointerKHR),
                &[id, ref operands @ ..],
            ) => drop(self.types.insert(id, Instruction { op, operands })),
            (
                Op::Constant
                | Op::ConstantTrue
                | Op::ConstantFalse
                | Op::ConstantComposite
                | Op::ConstantNull
                | Op::SpecConstant
                | Op::SpecConstantTrue
                | Op::SpecConstantFalse
                | Op::SpecConstantComposite
                | Op::SpecConstantOp,
                [_, _, ..],
            ) => self.constants.push(instruction),
            _ => {}
        }
    }

    fn decorate(&mut self, id: Id, member: u32, operands: &[u32]) {
        if let Some(decoration) = operands.first().copied().and_then(Decoration::from_u32) {
            self.decorations.insert((id, member, decoration), operands.get(1).copied().unwrap_or(0));
        }
    }

    fn decorate_like(&mut self, id: Id, member: u32, group: Id) {
        for decoration in
            [Decoration::Offset, Decoration::ArrayStride, Decoration::MatrixStride, Decoration::RowMajor]
        {
            if let Some(value) = self.decoration(group, WHOLE, decoration) {
                self.decorations.insert((id, member, decoration), value);
            }
        }
    }

    /// The decoration's first operand, or 0 if it has none.
    pub fn decoration(&self, id: Id, member: u32, decoration: Decoration) -> Option<u32> {
        self.decorations.get(&(id, member, decoration)).copied()
    }

    /// A debug name that is safe to print. It may be empty.
    pub fn name(&self, id: Id, member: u32) -> String {
        self.names.get(&(id, member)).map(|words| printable(&string(words))).unwrap_or_default()
    }

    /// An `OpString`'s text, or the name of a set of extended instructions.
    pub fn string(&self, id: Id) -> Option<String> {
        self.strings.get(&id).map(|words| string(words))
    }

    pub fn string_words(&self, id: Id) -> Option<&[u32]> {
        self.strings.get(&id).copied()
    }

    /// The language of its source. A module without debug information only names the tool that wrote it.
    pub fn language(&self) -> Language {
        const DXC: u32 = 14;
        const NAGA: u32 = 28;
        const SLANG: u32 = 40;
        let declarations =
            self.globals.iter().take_while(|it| !matches!(it.op, Op::Name | Op::Decorate | Op::TypeVoid));
        let source =
            declarations.into_iter().find(|it| it.op == Op::Source).and_then(|it| it.operands.first());
        match (source.copied().and_then(SourceLanguage::from_u32), self.generator) {
            (Some(SourceLanguage::GLSL | SourceLanguage::ESSL), _) => Language::Glsl,
            (Some(SourceLanguage::HLSL | SourceLanguage::Slang), _) | (_, DXC | SLANG) => Language::Hlsl,
            (Some(SourceLanguage::WGSL), _) | (_, NAGA) => Language::Wgsl,
            _ => Language::Glsl,
        }
    }

    pub fn has_capability(&self, capability: Capability) -> bool {
        self.globals.iter().any(|it| it.op == Op::Capability && it.operands == [capability as u32])
    }

    /// How many push-constant blocks an entry point lists in its interface.
    pub fn listed_blocks(&self, function: Id) -> usize {
        let entry =
            self.entry_points.iter().find(|entry| entry[1] == function).map_or(&[][..], |entry| &entry[2..]);
        // The name comes first, and its last word has a NUL.
        let listed = entry.iter().skip_while(|word| !word.to_le_bytes().contains(&0)).skip(1);
        let listed: HashSet<Id> = listed.copied().collect();
        self.blocks.iter().filter(|block| listed.contains(&block.0)).count()
    }

    /// The functions that an entry point can call, itself included.
    pub fn call_tree(&self, entry: Id) -> Vec<&[Instruction<'a>]> {
        let (mut waiting, mut seen, mut bodies) = (vec![entry], HashSet::from_iter([entry]), Vec::new());
        while let Some(function) = waiting.pop() {
            let body = self.functions.get(&function).map_or(&[][..], Vec::as_slice);
            let callees =
                body.iter().filter(|it| it.op == Op::FunctionCall).filter_map(|it| it.operands.get(2));
            waiting.extend(callees.filter(|&&callee| seen.insert(callee)));
            bodies.push(body);
        }
        bodies
    }

    /// The entry point's function. Stages of one module may share a name.
    pub fn entry_point(&self, stage: Stage, name: &str) -> Result<Id> {
        // These two have no execution model of their own.
        let any_model = matches!(stage, Stage::SubpassShading | Stage::ClusterCulling);
        let mut entries =
            self.entry_points.iter().filter(|entry| any_model || stage_of(entry[0]) == Some(stage));
        let entry = entries
            .find(|entry| string(&entry[2..]) == name)
            .filter(|entry| self.functions.contains_key(&entry[1]));
        entry
            .map(|entry| entry[1])
            .ok_or_else(|| format!("has no {stage} entry point named \"{}\"", printable(name)))
    }
}
