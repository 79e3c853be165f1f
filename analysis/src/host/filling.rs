//! Decides which of a program's structs fills a block, with no run of the program and so no bytes to go by.

use super::conventions::Name;
use super::layouts::Layouts;
use super::ownership::{has_general_type, is_common_library_type};
use super::pairing::declarations;
use super::structs::{Candidate, Structs, Tie};
use super::{HostCause, describe_object};
use crate::base::printable;
use crate::shader::BlockType;
use crate::symbols::{Shape, Type};
use pcreplay_formats::sites::SourceLine;

/// With fewer telling names than this, two structs may well share them by chance.
const CONVINCING_NAMES: usize = 3;

/// What became of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Outcome {
    Matches,
    Differs,
    /// Its struct is not what reaches the shader.
    Converted,
    NoStruct,
    /// Its shader has no debug names.
    NoNames,
    /// It holds one number, matrix or array of those, so it needs no struct.
    Plain,
}

/// The struct that a block was paired with.
#[derive(Clone, Debug, PartialEq)]
pub struct PairedStruct {
    /// Such as `Camera`, or nothing, and what a sentence calls it, such as `` `struct Camera` ``. Both are safe to print.
    pub name: Option<String>,
    pub description: String,
    pub declared: Option<SourceLine>,
    pub tie: Tie,
    /// If it is converted on its way, what shows that. It completes a sentence about the struct.
    pub conversion: Option<&'static str>,
}

/// A block, and what is known of the struct that fills it.
pub(crate) struct Filling<'a> {
    pub outcome: Outcome,
    pub paired: Option<PairedStruct>,
    pub cause: Option<HostCause>,
    /// The block's first byte that is wrong.
    pub first_difference: u32,
    type_of: Option<Type<'a>>,
}

impl<'a> Filling<'a> {
    fn without_struct(block: &BlockType) -> Self {
        let outcome = match block.members.len() {
            0 | 1 => Outcome::Plain,
            _ if block.members.iter().all(|it| it.name.starts_with('@')) => Outcome::NoNames,
            _ => Outcome::NoStruct,
        };
        Self { outcome, paired: None, cause: None, first_difference: 0, type_of: None }
    }

    fn with_struct(outcome: Outcome, layouts: &Layouts<'_>, type_of: &Type<'a>, tie: Tie) -> Self {
        let name = type_of.name.trim_start_matches("struct ");
        let paired = Some(PairedStruct {
            name: (name != "struct").then(|| printable(name)),
            description: printable(&describe_object(&layouts.variable)),
            declared: layouts.variable.members[0].declared.clone(),
            tie,
            conversion: None,
        });
        Self { outcome, paired, cause: None, first_difference: 0, type_of: Some(type_of.clone()) }
    }

    /// The host's type for a struct inside the block, if that has most of its names.
    pub fn member_type(&self, member: &str, nested: &BlockType) -> Option<Type<'a>> {
        let (name, names) = (Name::of(member)?, nested.member_names());
        let fields = self.type_of.as_ref().filter(|_| self.outcome != Outcome::Converted)?.fields()?;
        let inner = fields
            .into_iter()
            .find(|it| Name::of(&it.name).as_ref() == Some(&name))?
            .type_of
            .through_arrays();
        let own: Vec<Name> = inner.fields.iter().flatten().filter_map(|it| Name::of(&it.name)).collect();
        (matches!(inner.shape(), Shape::Struct)
            && 2 * names.iter().filter(|it| own.contains(it)).count() > names.len())
        .then_some(inner)
    }
}

/// What settles a block's struct without a search.
pub(crate) enum Given<'a, 'b> {
    ByUser(&'b str),
    ByMember(Type<'a>),
}

impl<'a> Structs<'a> {
    /// `names` are the block's other names, such as its variable's.
    pub fn filling(&self, block: &BlockType, names: &[String], given: Option<Given<'a, '_>>) -> Filling<'a> {
        let candidates = match given {
            Some(Given::ByUser(name)) => self.named(name),
            Some(Given::ByMember(type_of)) => vec![Candidate { copies: vec![type_of], tie: Tie::Member }],
            None => self.candidates(block, names),
        };
        let mut likeliest: Option<Filling<'a>> = None;
        for (tie, type_of) in candidates.iter().flat_map(|it| it.copies.iter().map(|copy| (it.tie, copy))) {
            let accused_by = likeliest.as_ref().and_then(|it| Some(it.paired.as_ref()?.tie));
            if tie == Tie::Size && accused_by.is_none_or(|tie| tie > Tie::Members) {
                break;
            }
            let Some(layouts) = Layouts::new(block, type_of, tie) else { continue };
            if tie < Tie::Member && is_common_library_type(&layouts.variable) {
                continue;
            }
            match (layouts.fits(), tie) {
                (true, Tie::Size | Tie::Most) if accused_by <= Some(Tie::Members) => {
                    return Filling::without_struct(block);
                }
                (true, Tie::Most) => {}
                (true, _) => return Filling::with_struct(Outcome::Matches, &layouts, type_of, tie),
                (false, Tie::Size) => {}
                _ if likeliest.as_ref().is_some_and(|it| it.outcome == Outcome::Differs) => {}
                _ => {
                    likeliest = accuse(&layouts, type_of, tie)
                        .filter(|it| it.outcome == Outcome::Differs || likeliest.is_none())
                        .or(likeliest)
                }
            }
        }
        likeliest.unwrap_or_else(|| Filling::without_struct(block))
    }
}

/// `None` if the struct more likely has nothing to do with the block.
fn accuse<'a>(layouts: &Layouts<'_>, type_of: &Type<'a>, tie: Tie) -> Option<Filling<'a>> {
    let (shared, extra) = (layouts.namesakes().count(), layouts.extra_members());
    let telling = layouts.namesakes().filter(|(member, _)| member.name.len() > 2).count();
    let is_related = match tie {
        Tie::Size => false,
        Tie::Most | Tie::Members => {
            extra <= (shared / 2).max(1)
                && !has_general_type(&layouts.variable)
                && (telling >= CONVINCING_NAMES || layouts.has_equal_counts())
        }
        Tie::Name => extra <= shared + 1,
        Tie::Member | Tie::User => true,
    };
    is_related.then_some(())?;
    if let Some(conversion) = conversion(layouts, type_of).filter(|_| tie != Tie::User) {
        let mut filling = Filling::with_struct(Outcome::Converted, layouts, type_of, tie);
        filling.paired.as_mut()?.conversion = Some(conversion);
        return Some(filling);
    }
    let (first_difference, cause) = layouts.cause()?;
    Some(Filling {
        first_difference,
        cause: Some(cause),
        ..Filling::with_struct(Outcome::Differs, layouts, type_of, tie)
    })
}

/// What shows that a struct's bytes are not copied as they are.
fn conversion(layouts: &Layouts<'_>, type_of: &Type<'_>) -> Option<&'static str> {
    if layouts.holds_host_pointer() {
        Some("holds a pointer into the host's memory")
    } else if !type_of.is_rust {
        None
    } else if layouts.variable.is_reordered {
        Some("has had its fields reordered by the compiler")
    } else if declarations::has_serialiser(type_of) {
        Some("has a serialiser")
    } else {
        declarations::attributes_of(type_of).filter(|it| !it.contains("repr(")).map(|_| "has no #[repr(C)]")
    }
}
