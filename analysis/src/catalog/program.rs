//! What runs at a draw: a pipeline's shaders, or the bound shader objects, and the bytes that they read.

use crate::base::{ByteSet, Span};
use crate::catalog::{Catalog, CompatibilityClass};
use crate::shader::{Effects, Entry, Field, Member, ScalarKind, ScalarUse, Usage};
use pcreplay_formats::{CodeId, PipelineKind, Stage, limits};
use std::sync::{Arc, OnceLock};

/// A shader and the ranges that it was made with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Part {
    pub entry: Arc<Entry>,
    pub class: CompatibilityClass,
    /// Whether it is a shader object with ranges and with that flag.
    pub has_independent_sets: bool,
}

/// All that a program is made of. Pipelines with equal recipes share one program.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Recipe {
    /// `None` for shader objects.
    pub kind: Option<PipelineKind>,
    pub parts: Vec<Part>,
}

/// The shaders that run at a draw. They are analysed when first needed.
#[derive(Debug)]
// The alignment keeps it off the cache line of its `Arc`'s counts, which other threads change at each bind.
#[repr(align(64))]
pub struct Program {
    pub(crate) id: u32,
    pub(crate) recipe: Recipe,
    pub(crate) reads_push_data: bool,
    uses: OnceLock<Uses>,
    block_past_range: OnceLock<Option<BlockPastRange>>,
}

/// A shader whose block has members outside its range.
#[derive(Debug)]
pub(crate) struct BlockPastRange {
    pub stage: Stage,
    pub code: CodeId,
    pub class: CompatibilityClass,
    /// All of the block, the bytes of it that are outside, and their members.
    pub block: Span,
    pub bytes: ByteSet,
    pub members: Vec<String>,
}

impl Part {
    /// What its shader does, unless that can't be judged. The error completes "the shader ...".
    fn judged(&self, usage: Arc<Usage>) -> Result<Arc<Usage>, String> {
        let may_be_mapped = !(usage.reads.is_empty() && usage.sets.is_empty());
        match self.class {
            CompatibilityClass::PUSH_DATA if self.entry.mappings.is_none() && may_be_mapped => {
                Err("takes push data from VK_EXT_descriptor_heap in a way that the trace doesn't hold".into())
            }
            CompatibilityClass::UNKNOWN if !usage.reads.is_empty() => {
                Err("was made with a layout that the layer doesn't know".into())
            }
            _ => Ok(usage),
        }
    }

    fn block_past_range(&self, catalog: &Catalog) -> Option<BlockPastRange> {
        let (stage, code, class) = (self.entry.stage, self.entry.code, self.class);
        let ranges = range_bytes(stage, class, catalog);
        if class.is_push_data() || class == CompatibilityClass::UNKNOWN {
            return None;
        }
        let usage = catalog
            .usage_unless(&self.entry, |it| ByteSet::from_iter([it.bytes]).without(&ranges).is_empty())?;
        let declared: ByteSet = usage.fields.iter().flat_map(Field::components).collect();
        let (bytes, mut fields) = (declared.without(&ranges), usage.fields.iter().collect::<Vec<_>>());
        fields.sort_by_key(|field| field.offset);
        let members = Member::gather(&fields)
            .into_iter()
            .filter(|member| member.components().any(|span| bytes.overlaps(span)));
        let (members, block) = (
            members.map(|member| member.name.to_owned()).collect(),
            Span { start: declared.spans().first()?.start, end: declared.spans().last()?.end },
        );
        (!bytes.is_empty()).then_some(BlockPastRange { stage, code, class, block, bytes, members })
    }
}

fn range_bytes(stage: Stage, class: CompatibilityClass, catalog: &Catalog) -> ByteSet {
    if class.is_push_data() {
        return ByteSet::from_iter([Span::sized(0, u32::MAX)]);
    }
    catalog.ranges(class).iter().filter(|range| range.stages.has(stage)).map(Span::from).collect()
}

#[derive(Debug, Default)]
pub(crate) struct Uses {
    pub stages: Vec<StageUse>,
    /// Why some shader can't be judged.
    pub unknown: Option<Arc<str>>,
    pub fingerprint: u64,
}

/// What one stage of a program reads.
#[derive(Debug)]
pub struct StageUse {
    pub stage: Stage,
    /// The ranges that it was made with.
    pub class: CompatibilityClass,
    pub reads: ByteSet,
    /// The offset of each word that holds such a byte, and a mask of the bits that are read.
    pub words: Vec<(u32, u32)>,
    /// Its shaders. Only ray tracing has several.
    pub shaders: Vec<Arc<Usage>>,
    /// The bytes that it reads inside its ranges, and outside them.
    pub(crate) inside: ByteSet,
    pub(crate) outside: ByteSet,
    /// The bytes that it reads only because a binding is mapped to them.
    pub(crate) mapped: ByteSet,
    /// The bytes in its ranges that it doesn't read.
    pub(crate) unread: ByteSet,
    pub(crate) pointers: Vec<u32>,
    /// Whether its block's members have debug names.
    pub(crate) has_names: bool,
    /// The words inside its ranges that it computes with as 32-bit floats.
    pub(crate) floats: ByteSet,
    /// The descriptor sets that it uses through its layout.
    pub(crate) sets: Vec<u32>,
    /// The shaders of its program's other stages.
    pub(crate) other_shaders: Vec<(Stage, Arc<Usage>)>,
    /// The words inside its ranges that it uses as 32-bit integers, and not for their bits.
    pub(crate) integers: ByteSet,
    /// The id of its program.
    pub(crate) program: u32,
}

impl Program {
    pub(crate) fn new(id: u32, recipe: Recipe) -> Self {
        let reads_push_data = recipe.parts.iter().any(|part| part.class.is_push_data());
        Self { id, recipe, reads_push_data, uses: OnceLock::new(), block_past_range: OnceLock::new() }
    }

    /// Its first shader whose block has members outside its range.
    pub(crate) fn block_past_range(&self, catalog: &Catalog) -> Option<&BlockPastRange> {
        self.block_past_range
            .get_or_init(|| self.recipe.parts.iter().find_map(|part| part.block_past_range(catalog)))
            .as_ref()
    }

    /// A number that equal programs of one trace share.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Its stages, in the order of their bits.
    pub fn stages(&self, catalog: &Catalog) -> &[StageUse] {
        &self.uses(catalog).stages
    }

    /// Whether all its stages have the same ranges, and read only inside them.
    pub fn is_sound(&self, catalog: &Catalog) -> bool {
        let stages = self.stages(catalog);
        stages.iter().all(|stage| stage.outside.is_empty() && stage.class == stages[0].class)
    }

    pub(crate) fn uses(&self, catalog: &Catalog) -> &Uses {
        self.uses.get_or_init(|| self.analyse(catalog))
    }

    fn analyse(&self, catalog: &Catalog) -> Uses {
        let mut uses = Uses::default();
        let mut parts: Vec<&Part> = self.recipe.parts.iter().collect();
        parts.sort_by_key(|part| part.entry.stage);
        if self.reads_push_data && !parts.iter().all(|part| part.class.is_push_data()) {
            uses.unknown = Some("only some of its shader objects were made for descriptor heaps".into());
            return uses;
        }
        for parts in parts.chunk_by(|a, b| a.entry.stage == b.entry.stage) {
            let (stage, mut shaders) = (parts[0].entry.stage, Vec::new());
            for part in parts {
                let (usage, fingerprint) = catalog.usage(&part.entry);
                uses.fingerprint = uses.fingerprint.rotate_left(7) ^ fingerprint;
                match usage.and_then(|usage| part.judged(usage)) {
                    Ok(usage) => shaders.push(usage),
                    Err(problem) => {
                        _ = uses.unknown.get_or_insert_with(|| format!("the {stage} shader {problem}").into())
                    }
                }
            }
            let mut stage = StageUse::new(
                self.id,
                stage,
                parts[0].class,
                shaders,
                &range_bytes(stage, parts[0].class, catalog),
            );
            if stage.class.is_push_data() || stage.class == CompatibilityClass::UNKNOWN {
                stage.sets.clear();
            }
            uses.stages.push(stage);
        }
        let all: Vec<_> =
            uses.stages.iter().filter_map(|it| Some((it.stage, Arc::clone(it.shaders.first()?)))).collect();
        uses.stages.iter_mut().for_each(|it| {
            it.other_shaders = all.iter().filter(|other| other.0 != it.stage).cloned().collect()
        });
        uses
    }
}

fn in_order<'a>(fields: impl Iterator<Item = &'a Field>) -> Vec<&'a Field> {
    let mut fields: Vec<&Field> = fields.collect();
    fields.sort_by_key(|field| (field.offset, &field.path));
    fields.dedup();
    fields
}

impl StageUse {
    fn new(
        program: u32,
        stage: Stage,
        class: CompatibilityClass,
        shaders: Vec<Arc<Usage>>,
        ranges: &ByteSet,
    ) -> Self {
        let reads: ByteSet = shaders.iter().flat_map(|usage| usage.reads.spans()).copied().collect();
        let outside = reads.without(ranges);
        let inside = reads.without(&outside);

        let mut words: Vec<(u32, u32)> = Vec::new();
        for offset in reads.spans().iter().flat_map(|span| span.start..span.end.min(limits::BANK_BYTES)) {
            let (word, mask) = (offset & !3, 0xff << (8 * (offset & 3)));
            match words.last_mut() {
                Some(last) if last.0 == word => last.1 |= mask,
                _ => words.push((word, mask)),
            }
        }
        let mut pointers: Vec<u32> = shaders.iter().flat_map(|usage| &usage.pointers).copied().collect();
        pointers.retain(|&offset| !outside.overlaps(Span::sized(offset, 8)));
        pointers.sort_unstable();
        pointers.dedup();
        let declared = shaders.iter().flat_map(|usage| usage.reads.without(&usage.mapped).spans().to_vec());
        let mapped = reads.without(&declared.collect());
        let unread = ranges.without(&reads);
        let words_where = |is_used_so: fn(&ScalarUse) -> bool| {
            let scalars = shaders.iter().flat_map(|usage| &usage.scalars);
            scalars
                .filter(|(span, it)| span.len() == 4 && is_used_so(it) && !outside.overlaps(**span))
                .map(|it| *it.0)
                .collect()
        };
        let floats = words_where(|it| it.effects.has(Effects::FLOAT));
        let integers = words_where(|it| it.effects == Effects::VALUE && it.kind != ScalarKind::Float);
        let sets = shaders.iter().flat_map(|usage| &usage.sets).copied().collect();
        Self {
            has_names: shaders.iter().all(|usage| usage.fields.iter().all(|field| !field.path.contains('@'))),
            stage,
            class,
            unread,
            reads,
            words,
            shaders,
            inside,
            outside,
            mapped,
            pointers,
            floats,
            integers,
            other_shaders: Vec::new(),
            sets,
            program,
        }
    }

    /// What stands for any shader that has a block with these fields, and reads those that `is_read`.
    pub(crate) fn of_fields(fields: Vec<Field>, is_read: impl Fn(&Field) -> bool) -> Self {
        let (shaders, all) = (
            vec![Arc::new(Usage::of_fields(fields, is_read))],
            ByteSet::from_iter([Span::sized(0, u32::MAX)]),
        );
        Self::new(0, Stage::Compute, CompatibilityClass::UNKNOWN, shaders, &all)
    }

    /// All that it does with one scalar of its block.
    pub(crate) fn effects(&self, scalar: Span) -> Effects {
        self.shaders
            .iter()
            .filter_map(|usage| usage.scalars.get(&scalar))
            .fold(Effects::default(), |all, it| all.and(it.effects))
    }

    /// Its block's members, read or not, and what its bindings are mapped to. One that several shaders have comes once.
    pub fn fields(&self) -> Vec<&Field> {
        in_order(self.shaders.iter().flat_map(|usage| usage.fields.iter().chain(&usage.binding_fields)))
    }

    /// The members that its source declares, which a host's type can be compared with.
    pub(crate) fn declared_members(&self) -> Vec<Member<'_>> {
        Member::gather(&in_order(self.shaders.iter().flat_map(|usage| &usage.fields)))
    }

    /// The members that the other stages' blocks declare.
    pub(crate) fn other_members(&self) -> Vec<(Stage, Member<'_>)> {
        let members = self
            .other_shaders
            .iter()
            .map(|(stage, usage)| (*stage, Member::gather(&in_order(usage.fields.iter()))));
        members.flat_map(|(stage, members)| members.into_iter().map(move |member| (stage, member))).collect()
    }

    /// Whether it reads some of a member.
    pub(crate) fn reads_member(&self, member: &Member<'_>) -> bool {
        member.components().any(|span| self.reads.overlaps(span))
    }

    /// All its fields, with the elements of each array of scalars, vectors or matrices as one member.
    pub fn members(&self) -> Vec<Member<'_>> {
        Member::gather(&self.fields())
    }

    /// Each field under every name that an edit may give it.
    pub(crate) fn editable_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields().into_iter().chain(self.shaders.iter().flat_map(|usage| &usage.compiled_fields))
    }

    /// The offset of the buffer address that `field` is, if it is read as one.
    pub fn address_in(&self, field: &Field) -> Option<u32> {
        let is_eight_bytes = field.scalar.bytes * field.rows * field.columns == 8;
        (is_eight_bytes && self.pointers.contains(&field.offset)).then_some(field.offset)
    }
}
