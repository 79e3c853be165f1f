//! Tells from the pushed bytes whether a type that disagrees with a block was pushed as it is, or was converted on its way.

use super::comparing::{Comparison, Difference, Placed};
use super::conventions::Name;
use super::ownership::has_general_type;
use crate::base::{ByteSet, Span};
use crate::catalog::StageUse;
use crate::shader::{Member, ScalarKind};
use pcreplay_formats::sites as host;

/// A longer gap in a block is room for members that the shader leaves out, and not padding.
const LONGEST_PADDING: u32 = 15;

/// Whether these bits are what an integer or a pointer looks like when it is taken for a float.
pub(crate) fn is_odd_float(bits: u32) -> bool {
    // Subnormal or NaN. Unlike the standard library's tests, these compile to vector instructions.
    let magnitude = (bits & 0x7fff_ffff) as i32;
    ((magnitude > 0) & (magnitude < f32::MIN_POSITIVE.to_bits() as i32))
        | (magnitude > f32::INFINITY.to_bits() as i32)
}

/// Whether these bits are a float from a millionth to ten million. As an integer, they are then near a billion.
pub(crate) fn is_ordinary_float(bits: u32) -> bool {
    let magnitude = (bits & 0x7fff_ffff) as i32;
    (magnitude >= 1e-6_f32.to_bits() as i32) & (magnitude < 1e7_f32.to_bits() as i32)
}

/// Whether a word makes sense only as the host's kind, and whether only as the shader's, which is the other.
pub(super) fn looks_like(bits: u32, shader: ScalarKind) -> (bool, bool) {
    let (integer, float) = (is_odd_float(bits), is_ordinary_float(bits));
    if shader == ScalarKind::Float { (integer, float) } else { (float, integer) }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Support {
    BorneOut,
    Cleared,
    Undecided,
}

/// The bytes of a push that differ between a copy of a type and its conversion.
#[derive(Default)]
pub(crate) struct Clues {
    /// The block's padding, where the type has a member.
    padding: Vec<Span>,
    /// Past the block's end, where the type has one of the block's members.
    tail: Vec<Span>,
    /// The scalars that are read from the type's padding.
    host_padding: Vec<Span>,
    /// The words that the two have different kinds for, each with the shader's.
    kinds: Vec<(Span, ScalarKind)>,
    /// The words that both have a float for. A small integer there came from some other type.
    floats: Vec<Span>,
    /// The words that start with a one-byte bool. A conversion leaves their other bytes 0.
    bools: Vec<Span>,
    /// Whether the type has exactly the block's members, padding aside, and is declared in the program's own source.
    is_exact: bool,
}

impl Clues {
    pub(super) fn new(placed: Placed<'_>, comparison: &Comparison, uses: &StageUse) -> Self {
        let (variable, members, others) = (placed.variable, uses.declared_members(), uses.other_members());
        let all_members = || members.iter().chain(others.iter().map(|it| &it.1));
        let declared: ByteSet = all_members().flat_map(Member::components).collect();
        let end = declared.spans().last().map_or(0, |last| last.end);
        let gaps = declared.spans().windows(2).map(|pair| Span { start: pair[0].end, end: pair[1].start });
        let is_member = |byte: u32| {
            placed.member_at(byte).is_some_and(|it| it == 0 || placed.name(it).is_some())
                && placed.scalars_in(Span::sized(byte, 1)).next().is_some()
        };
        let bytes_of = |span: Span| {
            (span.start.max(placed.pushed.start)..span.end.min(placed.pushed.end))
                .map(|byte| Span::sized(byte, 1))
        };
        let padding = gaps
            .filter(|gap| gap.len() <= LONGEST_PADDING)
            .flat_map(bytes_of)
            .filter(|it| is_member(it.start));
        let is_namesake = |byte: &Span| {
            is_member(byte.start) && comparison.namesakes.contains(&placed.member_at(byte.start))
        };
        let tail = bytes_of(Span { start: end, end: u32::MAX }).filter(is_namesake);
        let mut clues = Self { padding: padding.collect(), tail: tail.collect(), ..Self::default() };

        for member in members.iter().filter(|it| Name::of(it.name).is_some()) {
            let shader = member.fields[0].scalar;
            for read in
                member.components().filter(|&it| uses.inside.overlaps(it) && it.within(placed.pushed) == it)
            {
                let difference = placed.difference_at(read, shader, uses.effects(read), None);
                match (placed.scalars_in(read).next(), difference) {
                    _ if placed.landing(0).contains(&read.start.into())
                        && !bytes_of(read).any(|it| is_member(it.start)) =>
                    {
                        clues.host_padding.push(read)
                    }
                    (Some((_, own)), _) if own.kind == host::ScalarKind::Bool && own.size < read.len() => {
                        clues.bools.push(read)
                    }
                    (_, Some(Difference::Kind { host, .. })) if (host.size, shader.bytes) == (4, 4) => {
                        clues.kinds.push((read, shader.kind))
                    }
                    (Some((_, own)), None) if (own.kind, own.size) == (host::ScalarKind::Float, 4) => {
                        clues.floats.push(read)
                    }
                    _ => {}
                }
            }
        }
        let block_names: Vec<Name> = all_members().filter_map(|it| Name::of(it.name)).collect();
        let own_names: Vec<Name> = (0..variable.members.len())
            .filter(|&it| variable.members[it].is_leaf)
            .filter_map(|it| placed.name(it))
            .collect();
        let covers = |some: &[Name], others: &[Name]| {
            others.iter().all(|name| some.iter().any(|it| it.shared_parts(name).is_some()))
        };
        clues.is_exact = covers(&block_names, &own_names)
            && covers(&own_names, &block_names)
            && variable.members[0].declared.is_some()
            && !has_general_type(variable)
            && !variable.is_reordered
            && comparison.disagreements.iter().all(|it| it.difference == Difference::Moved);
        clues
    }

    /// `value` gives some bytes of the push, unless a later one has overwritten them.
    pub(super) fn weigh(&self, value: impl Fn(Span) -> Option<u64>) -> Support {
        let has_data = |spans: &[Span]| {
            spans.iter().filter_map(|&span| value(span)).map(|bits| bits != 0).reduce(|a, b| a || b)
        };
        let kinds =
            self.kinds.iter().filter_map(|&(span, shader)| Some(looks_like(value(span)? as u32, shader)));
        let (has_host_kind, has_shader_kind) =
            kinds.fold((false, false), |all, it| (all.0 || it.0, all.1 || it.1));
        let (in_padding, in_host_padding) = (has_data(&self.padding), has_data(&self.host_padding));
        let has_odd_bool = self.bools.iter().any(|&span| value(span) > Some(1));
        let cannot_tell = self.padding.is_empty()
            && self.host_padding.is_empty()
            && self.kinds.is_empty()
            && self.tail.is_empty();
        let has_other_kind =
            self.floats.iter().any(|&span| value(span).is_some_and(|bits| (1..1 << 16).contains(&bits)));
        if in_padding == Some(false) || has_other_kind || (has_shader_kind && !has_host_kind) {
            Support::Cleared
        } else if [in_padding, has_data(&self.tail)].contains(&Some(true))
            || in_host_padding == Some(false)
            || has_host_kind
            || has_odd_bool
            || (cannot_tell && self.is_exact)
        {
            Support::BorneOut
        } else {
            Support::Undecided
        }
    }
}
