//! Why a host type disagrees with a block, and what cures that.

use super::describe_object;
use super::edits::{Edit, Search, alignment, stride};
use crate::base::{count_of, some_of};
use crate::catalog::StageUse;
use crate::host::comparing::{Comparison, Difference, Disagreement, Placed};
use crate::host::conventions::is_rust;
use crate::host::ownership::{has_general_type, own_member};
use crate::host::place_of;
use crate::shader::{Language, Member, ScalarKind};
use crate::state::Machine;
use pcreplay_formats::sites as host;

/// With more members added and removed than this, the type is more likely another block's than an old version of this one's.
const MOST_ONE_SIDED: usize = 4;

/// Each is empty where it isn't certain.
#[derive(Default)]
pub(super) struct Advice {
    pub why: String,
    pub fix: String,
    /// The member to look at first, by its place in the variable.
    pub own: Option<usize>,
}

pub(super) fn declared_at(member: &host::Member) -> String {
    member.declared.as_ref().map(|source| format!(" ({})", place_of(source))).unwrap_or_default()
}

fn holds_pointer(variable: &host::Variable, member: &host::Member) -> bool {
    let bytes = member.offset..member.offset.saturating_add_unsigned(member.size);
    variable.scalars.iter().any(|it| it.kind == host::ScalarKind::Pointer && bytes.contains(&it.offset))
}

/// Whether it is an array of scalars or short vectors, which only std140 spaces so widely.
fn is_padded_array(member: &Member<'_>) -> bool {
    member.fields.len() > 1 && member.fields[0].columns == 1 && alignment(member) < stride(member)
}

/// A type, and the block that a draw reads it as.
pub(super) struct Adviser<'a> {
    pub placed: Placed<'a>,
    pub comparison: &'a Comparison,
    pub uses: &'a StageUse,
    pub members: &'a [Member<'a>],
    /// The push's command and the state at the draw, unless the type was never seen to be pushed.
    pub push: Option<(u64, &'a Machine)>,
}

impl Adviser<'_> {
    pub fn advice(&self, first: &Disagreement) -> Advice {
        let special = self
            .for_whole_object(first)
            .or_else(|| self.for_pointer(first))
            .or_else(|| self.push.and_then(|_| self.for_misplaced_push()));
        special
            .or_else(|| self.for_other_stages_members(first))
            .or_else(|| Some(self.for_edits(&self.edits()?)))
            .unwrap_or_default()
    }

    fn own(&self, index: usize) -> &host::Member {
        &self.placed.variable.members[index]
    }

    /// A member as advice names it: the one whose type the program can change.
    fn to_change(&self, index: usize) -> String {
        let member = own_member(self.placed.variable, self.own(index));
        format!("`{}`{}", member.name, declared_at(member))
    }

    fn names(&self, indices: &[usize]) -> String {
        indices.iter().map(|&it| format!("`{}`", self.own(it).name)).collect::<Vec<_>>().join(", ")
    }

    /// Whether the shader reads a member, and no other push has supplied it.
    fn is_needed(&self, member: &Member<'_>) -> bool {
        let is_supplied = |(command, machine): (u64, &Machine)| {
            machine.bank.writer(self.uses.stage, member.offset()).is_some_and(|it| it.command != command)
        };
        self.uses.reads_member(member) && !self.push.is_some_and(is_supplied)
    }

    pub fn edits(&self) -> Option<Vec<Edit>> {
        let is_needed = self.members.iter().map(|it| self.is_needed(it)).collect();
        let edits = Search::new(self.placed, self.comparison, self.uses, self.members, is_needed).edits()?;
        let one_sided = |edit: &Edit| match edit {
            Edit::Add { members: some, .. } | Edit::Remove { own: some, .. } => some.len(),
            _ => 0,
        };
        // A lone variable that isn't named like the member may just as well be at the wrong offset.
        let is_in_doubt = self.own(0).is_leaf
            && !self.comparison.namesakes.contains(&Some(0))
            && self.members.iter().any(|it| !it.extent().overlaps(self.placed.pushed));
        (edits.iter().map(one_sided).sum::<usize>() <= MOST_ONE_SIDED && !is_in_doubt).then_some(edits)
    }

    /// `None` unless the language, and not a member, is at fault.
    fn for_whole_object(&self, first: &Disagreement) -> Option<Advice> {
        let variable = self.placed.variable;
        let (own, object) = (self.own(0), describe_object(variable));
        let is_vtable = |member: &host::Member| member.offset == 0 && member.name.starts_with("_vptr");
        let (why, fix) = if has_general_type(variable) && holds_pointer(variable, own) {
            (
                "A container or a smart pointer keeps its data elsewhere.",
                format!("Push the data that `{}` points to, with that data's size.", own.name),
            )
        } else if variable.is_reordered && !has_general_type(variable) {
            (
                "Rust orders a struct's fields as it likes.",
                format!(
                    "Give {object}{} #[repr(C)], with its fields at the block's offsets.",
                    declared_at(own)
                ),
            )
        } else if first.member == 0 && variable.members[1..].iter().any(is_vtable) {
            (
                "A class with virtual functions starts with a hidden pointer.",
                format!(
                    "Put the members of {object} into a struct with no virtual functions, and push that."
                ),
            )
        } else {
            return None;
        };
        Some(Advice { why: why.into(), fix, own: None })
    }

    fn for_pointer(&self, first: &Disagreement) -> Option<Advice> {
        let (variable, index) = (self.placed.variable, first.host_member.unwrap_or(0));
        let (Difference::Kind { host, .. }, own) = (first.difference, self.own(index)) else { return None };
        let (is_pointer, outer, name) =
            (host.kind == host::ScalarKind::Pointer, own_member(variable, own), &own.name);
        let (why, fix) = if is_pointer && variable.members.len() == 1 {
            (
                format!("The push takes the address of `{name}`, which is a pointer already."),
                format!("Pass `{name}` itself, without the &."),
            )
        } else if is_pointer || (outer != own && holds_pointer(variable, outer)) {
            (
                "A shader can't follow a host pointer.".into(),
                format!("Make {} hold the data itself, or a buffer's device address.", self.to_change(index)),
            )
        } else {
            return None;
        };
        Some(Advice { why, fix, own: None })
    }

    /// If all of the object is out by one distance, in this block or in another stage's, the push is at fault and not the type.
    fn for_misplaced_push(&self) -> Option<Advice> {
        let others = self.uses.other_members();
        let elsewhere = others.iter().find(|it| self.own(0).is_leaf && self.placed.is_named_like(0, &it.1));
        let namesakes = self
            .members
            .iter()
            .zip(&self.comparison.namesakes)
            .filter_map(|(member, own)| Some((self.uses.stage, member, (*own)?)));
        let namesakes: Vec<_> =
            namesakes.chain(elsewhere.map(|(stage, member)| (*stage, member, 0))).collect();
        let shift = |&(_, member, own): &(_, &Member<'_>, usize)| {
            i64::from(member.offset()) - self.placed.landing(own).start
        };
        let &(stage, member, first) = namesakes
            .first()
            .filter(|first| shift(first) != 0 && namesakes.iter().all(|it| shift(it) == shift(first)))?;
        let leaves_a_gap =
            first > 0 && self.members.iter().any(|it| it.offset() < member.offset() && self.is_needed(it));
        (self.own(first).offset == 0 && (first == 0 || namesakes.len() > 1) && !leaves_a_gap).then(|| {
            Advice {
                why: format!(
                    "The push starts at byte {}, and the {stage} block has `{}` at {}.",
                    self.placed.pushed.start,
                    member.name,
                    member.offset()
                ),
                fix: format!("Push {} at offset {}.", describe_object(self.placed.variable), member.offset()),
                own: None,
            }
        })
    }

    /// A struct for several stages has members that this stage's block has left no room for.
    fn for_other_stages_members(&self, first: &Disagreement) -> Option<Advice> {
        let (member, others, own) =
            (&self.members[first.member], self.uses.other_members(), first.host_member?);
        let before = (1..self.placed.variable.members.len())
            .filter(|&it| self.own(it).is_leaf && self.own(it).offset < self.own(own).offset);
        let mut strangers = before.filter(|&it| !self.comparison.namesakes.contains(&Some(it)));
        let is_at_home = |it: usize, other: &Member<'_>| {
            self.placed.is_named_like(it, other) && self.placed.landing(it).start == other.offset().into()
        };
        let (stranger, stage) =
            strangers.find_map(|it| Some((it, others.iter().find(|other| is_at_home(it, &other.1))?.0)))?;
        let (landing, name, other) = (self.placed.landing(own).start, member.name, &self.own(stranger).name);
        (first.difference == Difference::Moved && landing > member.offset().into()).then(|| Advice {
            why: format!("The {stage} block has `{other}` before it, and each stage's block starts at byte 0."),
            fix: match member.fields[0].language {
                _ if landing % i64::from(alignment(member)) != 0 => String::new(),
                Language::Glsl => format!("Give `{name}` layout(offset = {landing}) in the shader."),
                _ => format!("Declare the host's members before `{name}` in this block too, so that it starts at byte {landing}."),
            },
            own: Some(own),
        })
    }

    /// The cause and the cure of a member of another type.
    fn retyping(&self, own: usize, member: &Member<'_>) -> (String, String) {
        let (declared, field, changed) = (self.own(own), member.fields[0], self.to_change(own));
        let mut scalars = self
            .placed
            .variable
            .scalars
            .iter()
            .filter(|it| it.offset >= declared.offset && it.kind != host::ScalarKind::Untyped);
        let scalar = scalars.find(|it| it.offset == declared.offset);
        let (is_float, bytes, size) =
            (field.scalar.kind == ScalarKind::Float, field.scalar.bytes, member.extent().len());
        let has_its_kind =
            scalar.is_some_and(|it| (it.kind == host::ScalarKind::Float, it.size) == (is_float, bytes));
        if field.nested.is_some() {
            let why = format!(
                "`{}` ({}) has another size than the block's {}.",
                declared.name,
                declared.type_name,
                member.type_name()
            );
            return (why, format!("Declare {changed} as the shader does, as {}", member.type_name()));
        }
        let (stride, copy) = (stride(member), if self.push.is_some() { "push" } else { "copy" });
        let has_gaps = size > member.packed_size();
        if has_its_kind && has_gaps && declared.size < size {
            let why = match stride {
                16 if is_padded_array(member) => {
                    "In a std140 block each element of an array takes 16 bytes.".into()
                }
                _ => format!(
                    "Each part of a {} starts at a multiple of {stride} in this block.",
                    member.type_name()
                ),
            };
            return (why, format!("Pad each part of {changed} to {stride} bytes"));
        }
        let sizes = format!(
            "`{}` ({}) has {}, and the block gives it {size}.",
            declared.name,
            declared.type_name,
            count_of(declared.size.into(), "byte")
        );
        let why = match scalar {
            Some(it) if it.kind == host::ScalarKind::Float && it.size == 8 && bytes < 8 => {
                format!("A double has 8 bytes, and a {copy} converts nothing.")
            }
            Some(it) if it.size == bytes && !has_its_kind => {
                format!("A {copy} takes the bits as they are, and converts nothing.")
            }
            None if declared.type_name.contains(" : ") => {
                "Bit-fields share their word, and the block gives each member its own.".into()
            }
            _ => sizes,
        };
        let kind = if is_float { "float" } else { "integer" };
        let count = if declared.size == scalar.map_or(declared.size, |it| it.size)
            && !has_its_kind
            && own_member(self.placed.variable, declared) == declared
        {
            1
        } else {
            member.components().count()
        };
        let parts = if has_gaps { format!(", in parts of {stride} bytes") } else { String::new() };
        let wanted = if count == 1 {
            format!("a {}-bit {kind}", 8 * bytes)
        } else {
            format!("{count} {}-bit {kind}s{parts}", 8 * bytes)
        };
        (why, format!("Declare {changed} as {wanted}"))
    }

    /// The cause, the cure with no full stop, and the host's member that it is about.
    fn describe(&self, edit: &Edit) -> (String, String, usize) {
        let object = describe_object(self.placed.variable);
        let (why, fix, own) = match edit {
            Edit::Reorder(own) if own.len() == 2 => (
                String::new(),
                format!("Swap {} and {}", self.to_change(own[0]), self.to_change(own[1])),
                own[0],
            ),
            Edit::Reorder(own) => (
                String::new(),
                format!(
                    "Put the members of {object}{} in the block's order: {}",
                    declared_at(self.own(0)),
                    self.names(own)
                ),
                own[0],
            ),
            Edit::Remove { own, alike } if !alike.is_empty() => {
                let names = self.names(&[&alike[..], own].concat());
                let why = format!("By the order of their kinds, the block lacks one of {names}.");
                (
                    why,
                    format!(
                        "Remove the one of {names}{} that the shader's source lacks",
                        declared_at(self.own(own[0]))
                    ),
                    own[0],
                )
            }
            Edit::Remove { own, .. } => {
                let why = format!("{object} has {}, which the block lacks.", self.names(own));
                (why, format!("Remove {}{}", self.names(own), declared_at(self.own(own[0]))), own[0])
            }
            Edit::Add { members, alike } => {
                let members = || members.iter().map(|&it| &self.members[it]);
                let name = |it: &Member<'_>| {
                    if self.uses.has_names {
                        format!("`{}` ({})", it.name, it.type_name())
                    } else {
                        format!("a {}", it.type_name())
                    }
                };
                let places = members().map(|it| {
                    format!("{} at byte {}", name(it), i64::from(it.offset()) - self.placed.landing(0).start)
                });
                let earlier = if alike.is_empty() {
                    String::new()
                } else {
                    format!(
                        ", or before the one of {} that follows it in the shader's source",
                        self.names(alike)
                    )
                };
                let why = format!("The block has {}, which {object} lacks.", some_of(members().map(name)));
                (
                    why,
                    format!(
                        "Add to {object}{} the missing {}{earlier}",
                        declared_at(self.own(0)),
                        places.collect::<Vec<_>>().join(" and ")
                    ),
                    0,
                )
            }
            &Edit::Retype { own, member } => {
                let (why, fix) = self.retyping(own, &self.members[member]);
                (why, fix, own)
            }
            Edit::RemovePadding(own) => {
                (String::new(), format!("Remove the padding {}", self.names(own)), own[0])
            }
            &Edit::Align { own, member, bytes } => {
                let (name, member) = (&self.own(own).name, &self.members[member]);
                let why = format!("A {} starts at a multiple of {}.", member.type_name(), alignment(member));
                // Rust can't align one field.
                let fix = if is_rust(self.placed.variable) {
                    format!("Put {bytes} more bytes of padding before `{name}`")
                } else {
                    format!("Align `{name}` to {}", alignment(member))
                };
                (why, fix + &declared_at(self.own(own)), own)
            }
            &Edit::Pad { own, bytes } => (
                String::new(),
                format!("Put {bytes} more bytes of padding before {}", self.to_change(own)),
                own,
            ),
        };
        let is_reorder = matches!(edit, Edit::Reorder(_));
        (if is_reorder { "The two have their members in different orders.".into() } else { why }, fix, own)
    }

    /// Whether the host has the block's members with no padding, and the device lets a block be laid out so.
    fn would_scalar_layout_cure(&self) -> bool {
        let mut end = i64::from(self.members[0].offset());
        let is_packed = |(member, own): (&Member<'_>, &Option<usize>)| {
            let (bytes, start) = (i64::from(member.fields[0].scalar.bytes), end);
            end += i64::from(member.packed_size());
            start % bytes == 0 && own.is_some_and(|own| self.placed.landing(own) == (start..end))
        };
        let has_kinds = self
            .comparison
            .disagreements
            .iter()
            .all(|it| matches!(it.difference, Difference::Moved | Difference::Stride { .. }));
        self.push.and_then(|it| it.1.device.block_features).is_some_and(|it| it.scalar_block_layout)
            && self.members[0].fields[0].language != Language::Wgsl
            && has_kinds
            && self.members.iter().zip(&self.comparison.namesakes).all(is_packed)
    }

    /// The vectors that the shader could have in place of a padded array of words, if that alone would make the two agree.
    fn packed_in_vectors(&self, edits: &[Edit]) -> Option<String> {
        let &[Edit::Retype { own, member }] = edits else { return None };
        let (array, count) = (&self.members[member], self.members[member].fields.len());
        let (field, saved) = (array.fields[0], 12 * count as i64);
        let is_packable =
            is_padded_array(array) && array.lengths.len() == 1 && array.packed_size() == self.own(own).size;
        let lands_right = |(place, (it, own)): (usize, (&Member<'_>, &Option<usize>))| {
            own.is_some_and(|own| {
                self.placed.landing(own).start
                    == i64::from(it.offset()) - if place > member { saved } else { 0 }
            })
        };
        let has_kinds = self
            .comparison
            .disagreements
            .iter()
            .all(|it| matches!(it.difference, Difference::Moved | Difference::Stride { .. }));
        (is_packable && (field.rows, field.scalar.bytes, count % 4) == (1, 4, 0) && has_kinds)
            .then_some(())?;
        self.members.iter().zip(&self.comparison.namesakes).enumerate().all(lands_right).then(|| {
            let lengths = Vec::from_iter(Some(count / 4).filter(|&vectors| vectors > 1));
            format!(
                "`{}` a {}",
                array.name,
                field.language.array_name(field.language.type_name(field.scalar, 1, 4), &lengths)
            )
        })
    }

    pub fn for_edits(&self, edits: &[Edit]) -> Advice {
        let described: Vec<_> = edits.iter().map(|edit| self.describe(edit)).collect();
        let mut cures: Vec<&str> = described.iter().map(|it| it.1.as_str()).collect();
        cures.dedup();
        let mut fix = cures.join(". ");
        if has_general_type(self.placed.variable) {
            fix = format!(
                "Convert `{}` to a type that matches the block and push that, or change the block",
                self.own(0).name
            );
        } else if edits
            .iter()
            .any(|it| matches!(it, Edit::Add { .. } | Edit::Remove { .. } | Edit::Reorder(_)))
        {
            fix += ". If the shader's source agrees with the host, its SPIR-V is stale: rebuild it";
        } else if let Some(vectors) = self.packed_in_vectors(edits) {
            fix = format!("Make {vectors} in the shader. Or p{}", fix.trim_start_matches('P'));
        } else if edits.iter().all(|it| !matches!(it, Edit::Pad { .. })) && self.would_scalar_layout_cure() {
            fix += ". Or give the block the scalar layout";
        }
        let first = described.iter().find(|it| !it.0.is_empty()).or(described.first());
        Advice {
            why: first.map(|it| it.0.clone()).unwrap_or_default(),
            fix: fix + ".",
            own: first.map(|it| it.2),
        }
    }
}
