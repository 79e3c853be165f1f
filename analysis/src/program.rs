//! What runs at a draw: a pipeline's shaders, or the bound shader objects, and the bytes that they read.

use crate::{ByteSet, Catalog, CompatibilityClass, Field, Member, Span, Usage};
use pcreplay_formats::{CodeId, PipelineKind, Shader, Specialization, Stage, limits};
use std::sync::{Arc, OnceLock};

/// A shader, by all that decides what it reads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Entry {
    pub stage: Stage,
    pub code: CodeId,
    pub name: String,
    pub specialization: Vec<Specialization>,
}

impl From<&Shader> for Entry {
    fn from(shader: &Shader) -> Self {
        let Shader { stage, code, entry_point, specialization, .. } = shader.clone();
        Self { stage, code, name: entry_point, specialization }
    }
}

/// A shader and the ranges that it was made with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Part {
    pub entry: Arc<Entry>,
    pub class: CompatibilityClass,
    pub descriptor_heap: bool,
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
    uses: OnceLock<Uses>,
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
#[non_exhaustive]
pub struct StageUse {
    /// The stage.
    pub stage: Stage,
    /// The ranges that it was made with.
    pub class: CompatibilityClass,
    /// The bytes that it reads.
    pub reads: ByteSet,
    /// The offset of each word that holds such a byte, and a mask of the bits that are read.
    pub words: Vec<(u32, u32)>,
    /// Its shaders. Only ray tracing has several.
    pub shaders: Vec<Arc<Usage>>,
    /// The bytes that it reads inside its ranges, and outside them.
    pub(crate) inside: ByteSet,
    pub(crate) outside: ByteSet,
    /// The bytes in its ranges that it doesn't read.
    pub(crate) unread: ByteSet,
    pub(crate) pointers: Vec<u32>,
}

impl Program {
    pub(crate) fn new(id: u32, recipe: Recipe) -> Self {
        Self { id, recipe, uses: OnceLock::new() }
    }

    /// A number that equal programs of one trace share.
    #[inline]
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Its stages, in the order of their bits.
    #[inline]
    pub fn stages(&self, catalog: &Catalog) -> &[StageUse] {
        &self.uses(catalog).stages
    }

    /// Whether all its stages have the same ranges, and read only inside them.
    pub fn is_sound(&self, catalog: &Catalog) -> bool {
        let stages = self.stages(catalog);
        stages.iter().all(|stage| stage.outside.is_empty() && stage.class == stages[0].class)
    }

    #[inline]
    pub(crate) fn uses(&self, catalog: &Catalog) -> &Uses {
        self.uses.get_or_init(|| self.analyse(catalog))
    }

    fn analyse(&self, catalog: &Catalog) -> Uses {
        let mut uses = Uses::default();
        let mut parts: Vec<&Part> = self.recipe.parts.iter().collect();
        parts.sort_by_key(|part| part.entry.stage);
        for parts in parts.chunk_by(|a, b| a.entry.stage == b.entry.stage) {
            let (stage, mut shaders) = (parts[0].entry.stage, Vec::new());
            for part in parts {
                let (usage, fingerprint) = catalog.usage(&part.entry);
                uses.fingerprint = uses.fingerprint.rotate_left(7) ^ fingerprint;
                let problem = match usage {
                    Err(reason) => reason,
                    Ok(usage)
                        if usage.reads.is_empty()
                            || (!part.descriptor_heap && part.class != CompatibilityClass::UNKNOWN) =>
                    {
                        shaders.push(usage);
                        continue;
                    }
                    Ok(_) if part.descriptor_heap => "takes push data from VK_EXT_descriptor_heap".into(),
                    Ok(_) => "was made with a layout that the layer doesn't know".into(),
                };
                uses.unknown.get_or_insert_with(|| format!("the {stage} shader {problem}").into());
            }
            uses.stages.push(StageUse::new(stage, parts[0].class, shaders, catalog));
        }
        uses
    }
}

impl StageUse {
    fn new(stage: Stage, class: CompatibilityClass, shaders: Vec<Arc<Usage>>, catalog: &Catalog) -> Self {
        let reads: ByteSet = shaders.iter().flat_map(|usage| usage.reads.spans()).copied().collect();
        let ranges: ByteSet =
            catalog.ranges(class).iter().filter(|range| range.stages.has(stage)).map(Span::from).collect();
        let outside = reads.without(&ranges);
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
        let unread = ranges.without(&reads);
        Self { stage, class, unread, reads, words, shaders, inside, outside, pointers }
    }

    /// Its block's members, read or not. A member that several shaders have comes once.
    pub fn fields(&self) -> Vec<&Field> {
        let mut fields: Vec<&Field> = self.shaders.iter().flat_map(|usage| &usage.fields).collect();
        fields.sort_by_key(|field| (field.offset, &field.path));
        fields.dedup();
        fields
    }

    /// The same, with the elements of each array of scalars, vectors or matrices as one member.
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
