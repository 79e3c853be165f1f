//! Finds the map entries that are legal, but give a constant another value than the host meant it to have.

use super::clues::looks_like;
use super::comparing::Difference;
use super::constants::{Source, Specialized};
use crate::base::{ByteSet, Span, some_of};
use crate::shader::{Constant, Effects};
use pcreplay_formats::MapEntry;
use pcreplay_formats::sites::Evidence;

/// Comparing takes time in the square of the entries. Real shaders have tens.
const MOST_ENTRIES: usize = 512;

pub(crate) struct Mistake {
    /// The ids of the entries and constants that it is about.
    pub ids: Vec<u32>,
    /// A few words, a clause and a sentence.
    pub title: String,
    pub difference: String,
    pub fix: String,
}

fn bytes_of(entry: MapEntry) -> Span {
    Span::sized(entry.offset, entry.size.try_into().unwrap_or(u32::MAX))
}

impl Specialized<'_> {
    /// Empty if any variable that could be the source has none.
    pub fn mistakes(&self) -> Vec<Mistake> {
        if self.constants.is_empty()
            || self.info.data_size.is_none()
            || self.info.entries.len() > MOST_ENTRIES
        {
            return Vec::new();
        }
        let mut by_source: Vec<Vec<Mistake>> =
            self.sources().map(|source| self.mistakes_from(source)).collect();
        match &by_source[..] {
            [] => Vec::from_iter(self.shared_bytes(None)),
            all if all.iter().any(Vec::is_empty) => Vec::new(),
            _ => by_source.swap_remove(0),
        }
    }

    fn mistakes_from(&self, source: Source<'_>) -> Vec<Mistake> {
        // An entry that breaks a rule is reported for that.
        let entries = || {
            self.info
                .entries
                .iter()
                .copied()
                .filter(|it| self.constant(it.id).is_none_or(|it| it.bits.is_some()))
        };
        let mut mistakes = Vec::from_iter(self.shared_bytes(Some(source)));
        // A value that reaches the wrong constant often has the wrong kind too, which is only an effect of that.
        for find in [Self::wrong_id, Self::wrong_kind] {
            let explained: Vec<u32> = mistakes.iter().flat_map(|it| it.ids.clone()).collect();
            mistakes.extend(
                entries()
                    .filter(|it| !explained.contains(&it.id))
                    .filter_map(|entry| find(self, source, entry)),
            );
        }
        mistakes
    }

    fn wrong_id(&self, source: Source<'_>, entry: MapEntry) -> Option<Mistake> {
        let (member, own) = (source.single_at(entry.offset)?, self.constant(entry.id));
        let is_set_by_namesake = |constant: &Constant| {
            let members = self
                .info
                .entries
                .iter()
                .filter(|it| it.id == constant.id)
                .filter_map(|it| source.single_at(it.offset));
            members.into_iter().any(|it| source.is_named_like(it, constant))
        };
        let mut namesakes = self.constants.iter().filter(|it| source.is_named_like(member, it));
        let meant = namesakes.clone().next().filter(|_| !namesakes.any(is_set_by_namesake))?;
        let (name, id, wanted) = (&source.variable().members[member].name, entry.id, meant.label());
        let difference = match own {
            Some(own) => {
                format!("`{name}` sets `{}` (id {id}), and `{wanted}` has id {}", own.label(), meant.id)
            }
            None if meant.is_set => return None,
            None => format!(
                "`{name}` is given id {id}, which is no constant's, so `{wanted}` keeps its default, {}",
                meant.value()
            ),
        };
        let (title, fix) = (
            format!("`{name}` doesn't reach the constant of its name"),
            format!("Give the entry for `{name}` the id {}.", meant.id),
        );
        Some(Mistake { ids: vec![id, meant.id], title, difference, fix })
    }

    fn wrong_kind(&self, source: Source<'_>, entry: MapEntry) -> Option<Mistake> {
        let (constant, bits) = (self.constant(entry.id)?, self.info.bits(entry)?);
        let single = source.single_at(entry.offset);
        let is_namesake = single.is_some_and(|it| source.is_named_like(it, constant));
        // Small integers may be packed into a number, but never into a bool.
        let whole = single.filter(|_| is_namesake || constant.is_bool);
        let difference =
            source.placed.difference_at(bytes_of(entry), constant.scalar, Effects::VALUE, whole)?;
        let mut is_borne_out =
            is_namesake || matches!(source.variable().evidence, Evidence::Address | Evidence::Value);
        if let Difference::Kind { host, shader } = difference
            && (host.size, shader.bytes) == (4, 4)
        {
            // A value that makes sense only as the shader's kind was put there by a cast, on purpose.
            let (fits_host, fits_shader) = looks_like(bits as u32, shader.kind);
            is_borne_out = !fits_shader && (fits_host || (is_borne_out && (bits != 0 || single.is_some())));
        }
        let (label, type_name, wanted) =
            (constant.label(), constant.type_name(), self.host_type_for(constant));
        let (title, difference, fix) = match source.member_at(entry.offset) {
            None => (
                format!("`{label}` is set from padding"),
                format!("bytes {} of `{label}` hold the host's padding", bytes_of(entry)),
                String::new(),
            ),
            Some(member) => {
                let (name, own_type) = (&member.name, &member.type_name);
                let effect = match (difference, source.value_at(entry.offset)) {
                    (Difference::Kind { .. }, Some(meant)) => {
                        format!(", so {meant} arrives as {}", constant.value())
                    }
                    (Difference::Kind { .. }, None) => String::new(),
                    _ => ", and so are the bytes after it".into(),
                };
                (
                    format!("`{name}` ({own_type}) sets the constant `{label}` ({type_name})"),
                    format!("`{name}` ({own_type}) is read as `{label}` ({type_name}){effect}"),
                    single.map(|_| format!("Make `{name}` a {wanted}.")).unwrap_or_default(),
                )
            }
        };
        is_borne_out.then(|| Mistake { ids: vec![entry.id], title, difference, fix })
    }

    /// The bytes of the data that no entry uses, and that are more than padding.
    fn unused_bytes(&self, source: Option<Source<'_>>) -> ByteSet {
        let (entries, all) = (&self.info.entries, Span::sized(0, self.info.data.len() as u32));
        let filled: ByteSet = match source {
            Some(source) => source
                .placed
                .scalars_in(all)
                .filter_map(|it| Some(Span::sized(it.0.start.try_into().ok()?, it.1.size)))
                .collect(),
            None => ByteSet::from_iter([all]),
        };
        // Without a type, a gap that an 8-byte entry's alignment explains may be padding.
        let alignment = entries
            .iter()
            .map(|it| bytes_of(*it).len())
            .filter(|size| size.is_power_of_two())
            .max()
            .unwrap_or(1);
        let may_be_padding = |gap: &Span| {
            source.is_none_or(|it| it.placed.is_untyped())
                && gap.len() < alignment
                && gap.end.is_multiple_of(alignment)
        };
        let unused = filled.without(&entries.iter().copied().map(bytes_of).collect());
        unused.spans().iter().copied().filter(|gap| !may_be_padding(gap)).collect()
    }

    fn shared_bytes(&self, source: Option<Source<'_>>) -> Option<Mistake> {
        let (entries, count) = (&self.info.entries, |bytes: &ByteSet| {
            bytes.spans().iter().map(|it| u64::from(it.len())).sum::<u64>()
        });
        let is_legal = |entry: &MapEntry| {
            self.info.bits(*entry).is_some() && self.constant(entry.id).is_none_or(|it| it.bits.is_some())
        };
        entries.iter().all(is_legal).then_some(())?;
        let first_user = |entry: MapEntry| {
            entries.iter().find(|it| bytes_of(**it).overlaps(bytes_of(entry))).filter(|it| it.id != entry.id)
        };
        let sharing: Vec<(&Constant, &MapEntry)> =
            entries.iter().filter_map(|&it| self.constant(it.id).zip(first_user(it))).collect();
        let &(_, first) = sharing.first()?;
        let (total, unused) = (entries.iter().map(|it| it.size).sum::<u64>(), self.unused_bytes(source));
        (count(&unused) >= total - count(&entries.iter().copied().map(bytes_of).collect())).then_some(())?;

        let owner =
            self.constant(first.id).map_or(format!("id {}", first.id), |it| format!("`{}`", it.label()));
        let names = some_of(sharing.iter().map(|it| format!("`{}`", it.0.label())));
        let offset_of = |constant: &Constant| {
            Some(format!("{} for `{}`", source?.namesake(constant)?.offset, constant.label()))
        };
        let offsets: Option<Vec<String>> = sharing.iter().map(|it| offset_of(it.0)).collect();
        Some(Mistake {
            ids: [first.id].into_iter().chain(sharing.iter().map(|it| it.0.id)).collect(),
            title: format!(
                "{names} {} the bytes of {owner}",
                if sharing.len() == 1 { "gets" } else { "get" }
            ),
            difference: format!(
                "the entries of {owner} and {names} overlap, while no entry uses bytes {unused} of the data"
            ),
            fix: format!(
                "Give each entry the offset of its own value{}.",
                offsets.map(|it| format!(": {}", it.join(", "))).unwrap_or_default()
            ),
        })
    }
}
