//! Which bytes of its push-constant block a shader reads.
//!
//! The module is read instruction by instruction, and all that doesn't bear on the block is skipped. A full
//! parser would refuse any shader that uses an extension newer than itself.

mod alignment;
mod blocks;
mod buffers;
mod casts;
mod constants;
mod contents;
mod data_types;
mod embedded;
mod fields;
mod flow;
mod fragments;
mod interface;
mod language;
mod lines;
mod mappings;
mod members;
mod module;
mod pointees;
mod sized_arrays;
mod source_text;
mod specialization;
mod types;

pub(crate) use alignment::{Misplaced, Misplacement};
pub use blocks::{BlockKind, LISTED_BYTES};
pub(crate) use blocks::{BlockMember, BlockType, NamedBlock, all as blocks};
pub(crate) use buffers::{Elements, ShaderBuffers};
pub use contents::ModuleContents;
pub(crate) use data_types::{DataShape, DataTypeId, DataTypes};
pub(crate) use embedded::modules as embedded_modules;
pub(crate) use flow::{Effects, Invocations, VaryingIndex};
pub use fragments::FragmentTests;
pub use language::Language;
pub use members::{Field, Member, Scalar, ScalarKind};
pub(crate) use module::check_whole;
pub(crate) use pointees::Pointee;
pub(crate) use sized_arrays::{Overlap, overlap};
pub(crate) use source_text::{blank_source, blank_sources_within};
pub use specialization::Constant;
pub(crate) use specialization::{DeclaredConstants, GivenValue};
pub(crate) use types::Shape;

use crate::base::{ByteSet, Span};
use module::{Id, Module};
use pcreplay_formats::sites::SourceLine;
use pcreplay_formats::{CodeId, Mapping, Shader, SpecializationInfo, Stage, limits};
use pointees::source_name;
use std::collections::BTreeMap;
use types::Types;

/// Why a shader can't be analysed. It completes "the shader ...".
type Result<T> = std::result::Result<T, String>;

/// A shader, by all that decides what it reads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Entry {
    pub stage: Stage,
    pub code: CodeId,
    pub name: String,
    pub specialization: Vec<GivenValue>,
    /// `None` unless it has descriptor heaps, and the trace says which of its bindings are mapped to push data.
    pub mappings: Option<Vec<Mapping>>,
}

impl Entry {
    pub fn new(shader: &Shader) -> Self {
        let (name, mappings) = (shader.entry_point.clone(), shader.mappings.clone());
        Self {
            stage: shader.stage,
            code: shader.code,
            name,
            specialization: GivenValue::all(&shader.specialization),
            mappings,
        }
    }
}

/// What one entry point does with push constants.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Usage {
    /// The bytes whose value can have an effect.
    pub reads: ByteSet,
    /// The offsets of the buffer addresses among them.
    pub pointers: Vec<u32>,
    /// The members of its block, and of uniform buffers that are mapped to push data, read or not.
    pub fields: Vec<Field>,
    /// How many of the fields, from the first, are its blocks'.
    pub(crate) block_fields: usize,
    /// The push-constant blocks that it uses, and how many its interface lists. Vulkan allows one.
    pub(crate) blocks: Vec<UsedBlock>,
    pub(crate) listed_blocks: usize,
    /// Whether it may have a block for each bank of `VK_NV_push_constant_bank`.
    pub(crate) has_banks: bool,
    /// The fields that lie in a compiler's wrappers, under the names that those give them.
    pub(crate) compiled_fields: Vec<Field>,
    /// The indices and addresses in push data that its bindings are mapped to.
    pub(crate) binding_fields: Vec<Field>,
    /// Those of its reads that only a mapping causes.
    pub(crate) mapped: ByteSet,
    pub(crate) scalars: BTreeMap<Span, ScalarUse>,
    pub(crate) indices: Vec<(Option<SourceLine>, VaryingIndex)>,
    /// The names of its block's type and variable.
    pub(crate) block_names: Vec<String>,
    pub(crate) pointees: Vec<Pointee>,
    pub(crate) work_group: [u32; 3],
    /// The descriptor sets that it uses.
    pub(crate) sets: Vec<u32>,
}

/// A variable whose bytes lie in the bank: a push-constant block, or a uniform buffer that is mapped to push data.
#[derive(Clone, Copy)]
struct Block {
    variable: Id,
    /// An untyped variable may state none.
    ty: Option<Id>,
    offset: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct UsedBlock {
    /// That of its variable, or else of its type. It may be empty.
    pub name: String,
    pub first_field: Option<Field>,
    pub misplaced: Option<Misplaced>,
}

impl UsedBlock {
    fn new(block: &Block, types: &mut Types<'_>) -> Self {
        let mut names =
            [Some(block.variable), block.ty].into_iter().flatten().map(|id| source_name(types.module, id));
        let (name, index) = (
            names.find(|name| !name.is_empty()).unwrap_or_default(),
            block.ty.and_then(|ty| types.block(ty).ok()),
        );
        let first_field =
            index.and_then(|it| fields::of_source(types, it, 0).into_iter().min_by_key(|field| field.offset));
        Self { name, first_field, misplaced: index.and_then(|it| alignment::needs_scalar_layout(types, it)) }
    }
}

impl Usage {
    /// Analyses an entry point. The error says why that can't be done, and completes "the shader ...".
    pub fn of(spirv: &[u8], stage: Stage, entry_point: &str, constants: &SpecializationInfo) -> Result<Self> {
        let (name, specialization) = (entry_point.into(), GivenValue::all(constants));
        Self::of_entry(spirv, &Entry { stage, code: CodeId::NONE, name, specialization, mappings: None })
    }

    /// That of a shader that uses the value of each of these fields that `is_read`.
    pub(crate) fn of_fields(fields: Vec<Field>, is_read: impl Fn(&Field) -> bool) -> Self {
        let read = fields.iter().filter(|it| is_read(it)).flat_map(|field| {
            let effects = if field.nested.is_some() { Effects::default() } else { Effects::VALUE };
            field
                .components()
                .map(move |span| (span, ScalarUse { kind: field.scalar.kind, effects, source: None }))
        });
        let scalars: BTreeMap<Span, ScalarUse> = read.collect();
        Self { reads: scalars.keys().copied().collect(), scalars, fields, ..Self::default() }
    }

    pub(crate) fn of_entry(spirv: &[u8], entry: &Entry) -> Result<Self> {
        let words = module::words(spirv)?;
        let module = Module::parse(&words)?;
        let (function, mappings) =
            (module.entry_point(entry.stage, &entry.name)?, entry.mappings.as_deref().unwrap_or_default());
        let usage = Self::of_function(&module, function, &entry.specialization, mappings);
        let undefined = specialization::undefined(&module, &entry.specialization);
        let Some(first) = undefined.first() else { return usage };
        // A constant with no value makes a length unknown and an index dynamic. If that changes nothing, nothing depends on it.
        let mut defined = entry.specialization.clone();
        defined.retain(|value| undefined.iter().all(|constant| constant.id != value.id));
        let with_defaults = Self::of_function(&module, function, &defined, mappings)?;
        usage.ok().filter(|it| it.reads == with_defaults.reads).ok_or_else(|| {
            format!(
                "reads bytes that may depend on `{}`, whose value a wrong map entry leaves undefined",
                first.label()
            )
        })
    }

    fn of_function(
        module: &Module<'_>,
        entry: Id,
        specialization: &[GivenValue],
        mappings: &[Mapping],
    ) -> Result<Self> {
        let values = constants::evaluate(module, specialization);
        let used = interface::used_variables(module, entry);
        let mut usage = Self {
            listed_blocks: module.listed_blocks(entry),
            has_banks: module.has_capability(spirv::Capability::PushConstantBanksNV),
            sets: interface::descriptor_sets(module, &used),
            ..Self::default()
        };
        let mut types = Types::new(module, &values);
        let blocks = module.blocks.iter().filter(|(variable, _)| used.contains(variable));
        let blocks: Vec<Block> = blocks.map(|&(variable, ty)| Block { variable, ty, offset: 0 }).collect();
        if !blocks.is_empty() {
            usage.indices = usage.add_blocks(&blocks, &mut types, &values, entry)?;
            let ids = blocks.iter().flat_map(|block| [Some(block.variable), block.ty]).flatten();
            usage.block_names =
                ids.map(|id| source_name(module, id)).filter(|name| !name.is_empty()).collect();
            usage.pointees = blocks
                .iter()
                .filter_map(|block| block.ty)
                .flat_map(|ty| pointees::of_block(module, &values, ty))
                .collect();
            usage.block_fields = usage.fields.len();
            usage.blocks = blocks.iter().map(|block| UsedBlock::new(block, &mut types)).collect();
            usage.work_group = interface::work_group(module, &values, entry);
        }
        let (declared, mapped) = (usage.reads.clone(), mappings::find(module, &used, mappings)?);
        if !mapped.buffers.is_empty() {
            // A uniform buffer may be indexed by any value, so its indices are of no interest.
            usage.add_blocks(&mapped.buffers, &mut types, &values, entry)?;
        }
        let reads = usage.reads.spans().iter().copied();
        usage.reads = reads.chain(mapped.fields.iter().flat_map(Field::components)).collect();
        usage.mapped = usage.reads.without(&declared);
        usage.pointers = usage.addresses();
        usage.pointers.extend(
            mapped.fields.iter().filter(|it| it.scalar.kind == ScalarKind::Pointer).map(|it| it.offset),
        );
        usage.binding_fields = mapped.fields;
        Ok(usage)
    }

    /// Adds the members of some blocks and what is read of them. It returns the indices into them that may vary.
    fn add_blocks<'a>(
        &mut self,
        blocks: &[Block],
        types: &mut Types<'a>,
        values: &'a constants::Values,
        entry: Id,
    ) -> Result<Vec<(Option<SourceLine>, VaryingIndex)>> {
        let (module, mut lines) = (types.module, lines::SourceLines::default());
        let outcome = flow::follow(types, values, entry, blocks)?;
        self.reads =
            outcome.reads.iter().map(|read| read.span).chain(self.reads.spans().iter().copied()).collect();
        for read in outcome.reads.iter().filter(|read| read.span.start < limits::BANK_BYTES) {
            let mut source = || read.line.and_then(|line| lines.of(module, line));
            let scalar = self.scalars.entry(read.span).or_insert_with(|| ScalarUse {
                kind: read.scalar.kind,
                effects: read.effects,
                source: source(),
            });
            scalar.effects = scalar.effects.and(read.effects);
            if read.scalar.kind == ScalarKind::Pointer {
                scalar.effects = scalar.effects.and(Effects::ADDRESS);
            }
        }
        for (ty, offset) in blocks.iter().filter_map(|block| Some((block.ty?, block.offset))) {
            let block = types.block(ty)?;
            self.fields.extend(fields::of_source(types, block, offset));
            self.compiled_fields.extend(
                fields::as_compiled(types, block, offset).into_iter().filter(|it| it.path.contains(".data[")),
            );
        }
        Ok(outcome
            .indices
            .into_iter()
            .map(|it| (it.line.and_then(|line| lines.of(module, line)), it))
            .collect())
    }

    /// An address is one scalar of eight bytes, or two words that become its halves.
    fn addresses(&self) -> Vec<u32> {
        let has = |offset, size, effect| {
            self.scalars.get(&Span::sized(offset, size)).is_some_and(|it| it.effects.has(effect))
        };
        let is_address = |&offset: &u32| {
            has(offset, 8, Effects::ADDRESS)
                || has(offset, 4, Effects::LOW_HALF_OF_ADDRESS)
                    && has(offset + 4, 4, Effects::HIGH_HALF_OF_ADDRESS)
        };
        let mut offsets: Vec<u32> = self.scalars.keys().map(|span| span.start).filter(is_address).collect();
        offsets.dedup();
        offsets
    }
}

/// What a module's blocks declare.
#[derive(Clone, Copy)]
pub(crate) struct Declared {
    /// From the first byte to the last.
    pub bytes: Span,
    /// The size of the smallest scalar.
    pub smallest: u32,
    /// How many they are.
    pub blocks: usize,
    pub needs_scalar_layout: bool,
}

/// Reads none of the module's functions. `None` if it fails, or if the result may depend on specialization.
pub(crate) fn declared(spirv: &[u8]) -> Option<Declared> {
    let words = module::words_of_blocks(spirv)?;
    let module = Module::parse(&words).ok()?;
    let values = constants::evaluate(&module, &[]);
    let (mut types, mut declared, mut smallest) = (Types::new(&module, &values), None, u32::MAX);
    let mut needs_scalar_layout = false;
    for &(_, block) in &module.blocks {
        let block = types.block(block?).ok()?;
        needs_scalar_layout |= alignment::needs_scalar_layout(&types, block).is_some();
        let mut add = |offset, scalar: Scalar| {
            smallest = smallest.min(scalar.bytes);
            let all = declared.get_or_insert(Span::sized(offset, scalar.bytes));
            *all =
                Span { start: all.start.min(offset), end: all.end.max(offset.saturating_add(scalar.bytes)) };
        };
        types.scalars(block, 0, &mut add).ok()?;
    }
    Some(Declared {
        bytes: declared.unwrap_or_default(),
        smallest,
        blocks: module.blocks.len(),
        needs_scalar_layout,
    })
}

/// What a shader does with one scalar that it reads.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ScalarUse {
    pub kind: ScalarKind,
    pub effects: Effects,
    /// The first line that reads it.
    pub source: Option<SourceLine>,
}
