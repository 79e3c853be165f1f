//! Finds the object that a push covers inside a larger one, and lists its members and scalars.

use super::declarations;
use crate::host::conventions::is_component;
use crate::symbols::{DEEPEST, Line, Shape, Type, TypeField};
use pcreplay_formats::sites::{Evidence, Member, Scalar, ScalarKind, Variable};
use std::ops::Range;

/// Members are listed this far on each side of the push, up to a number of them.
const REACH: i64 = 256;
const MOST_MEMBERS: usize = 256;
/// The most types that are looked into for one object.
const MOST_STEPS: u32 = 1 << 13;

/// A variable, or a part of one, or what one points to.
#[derive(Clone)]
pub struct Object<'a> {
    pub name: String,
    pub type_of: Type<'a>,
    /// Where the variable or member is declared.
    pub line: Option<Line>,
    /// Whether `name` is that of a pointer to it.
    pub is_pointee: bool,
    /// Where it starts, counted from the push's first byte.
    pub offset: i64,
}

/// Whether it is a struct, or an array of structs, whose members have names that mean something.
pub fn has_members(type_of: &Type<'_>) -> bool {
    fn search(type_of: &Type<'_>, steps: &mut u32) -> bool {
        *steps = steps.saturating_sub(1);
        let inner =
            Some(type_of.innermost()).filter(|inner| *steps > 0 && matches!(inner.shape(), Shape::Struct));
        let fields = inner.and_then(|inner| inner.fields()).unwrap_or_default();
        // The parts of a vector or a matrix all have one size.
        let mut sizes =
            fields.iter().filter(|field| !field.name.is_empty() && field.size > 0).map(|field| field.size);
        sizes.next().is_some_and(|first| sizes.any(|size| size != first))
            || fields.iter().any(|field| !is_component(&field.name) || search(&field.type_of, steps))
    }
    search(type_of, &mut 64)
}

impl<'a> Object<'a> {
    pub fn member(&self, field: TypeField<Type<'a>>) -> Self {
        let name = match (field.name.is_empty(), self.is_pointee && !self.type_of.is_rust) {
            (true, _) => self.name.clone(),
            (_, true) => format!("{}->{}", self.name, field.name),
            (_, false) => format!("{}.{}", self.name, field.name),
        };
        let is_pointee = self.is_pointee && field.name.is_empty();
        Self {
            name,
            type_of: field.type_of,
            line: field.line,
            is_pointee,
            offset: self.offset + field.offset as i64,
        }
    }

    /// The member or element that holds all of the push, if that is more to the point than this object.
    fn part(&self, size: i64) -> Option<Self> {
        let (start, own_size) = (-self.offset, self.type_of.size? as i64);
        let end = own_size.min(start + size);
        match self.type_of.shape() {
            _ if start == 0 && size >= own_size => None,
            Shape::Array { element, .. } if !matches!(element.shape(), Shape::Scalar(_)) => {
                let stride = element.size? as i64;
                let index = start.checked_div(stride).filter(|index| end <= (index + 1) * stride)?;
                Some(Self {
                    name: format!("{}[{index}]", self.name),
                    type_of: element,
                    offset: self.offset + index * stride,
                    ..self.clone()
                })
            }
            Shape::Struct => {
                let holds = |field: &TypeField<Type<'_>>| {
                    field.offset as i64 <= start && end <= (field.offset + field.size) as i64
                };
                let field = self.type_of.fields()?.into_iter().find(holds)?;
                // A short push from the start of a small struct was more likely meant for all of it than for its first member.
                let is_meant = start > 0 || own_size > REACH;
                (is_meant || has_members(&field.type_of)).then(|| self.member(field))
            }
            _ => None,
        }
    }

    /// Describes the part of it that `size` pushed bytes come from.
    pub fn describe(&self, size: u32, evidence: Evidence) -> Option<Variable> {
        let object = std::iter::successors(Some(self.clone()), |outer| outer.part(size.into()))
            .take(DEEPEST as usize)
            .last()?;
        object.describe_whole(size, evidence)
    }

    /// Describes all of it, with the scalars of the push's `size` bytes.
    pub fn describe_whole(&self, size: u32, evidence: Evidence) -> Option<Variable> {
        self.describe_with(size, evidence, None)
    }

    /// The same, but its arrays of structs, and the members that `is_whole` picks, are only storage.
    pub fn describe_outer(&self, size: u32, evidence: Evidence, is_whole: IsWhole<'_>) -> Option<Variable> {
        let mut variable = self.describe_with(size, evidence, Some(is_whole))?;
        for member in variable.members[1..].iter().filter(|it| is_whole(&it.name)) {
            let bytes = member.offset..member.offset.saturating_add_unsigned(member.size);
            variable.scalars.retain(|it| !bytes.contains(&it.offset));
            variable.scalars.push(Scalar {
                offset: member.offset,
                size: member.size,
                kind: ScalarKind::Untyped,
                is_element: false,
            });
        }
        variable.scalars.sort_by_key(|scalar| scalar.offset);
        Some(variable)
    }

    fn describe_with(
        &self,
        size: u32,
        evidence: Evidence,
        is_whole: Option<IsWhole<'_>>,
    ) -> Option<Variable> {
        let Self { name, type_of, offset, line, .. } = self;
        let mut lister = Lister { pushed: 0..size.into(), members: Vec::new(), steps: MOST_STEPS, is_whole };
        let is_struct = matches!(type_of.shape(), Shape::Struct);
        let fields = type_of.fields().filter(|_| is_struct).unwrap_or_default();
        let is_flat = !fields.is_empty()
            && fields.iter().all(|field| matches!(field.type_of.shape(), Shape::Scalar(_)));
        let is_leaf = !(has_members(type_of) || is_flat);
        lister.add(
            name.clone(),
            type_of,
            *offset,
            is_leaf,
            &if is_leaf { line.clone() } else { declarations::line_of(type_of) },
        )?;
        if !is_leaf {
            lister.add_members("", type_of, *offset, 0);
        }
        let mut scalars = Vec::new();
        lister.add_scalars(type_of, *offset..offset + type_of.size? as i64, false, 0, &mut scalars);
        scalars.sort_by_key(|scalar| scalar.offset);
        let is_reordered = type_of.is_rust
            && !fields.iter().filter(|field| field.size > 0).is_sorted_by_key(|field| field.offset);
        (lister.steps > 0).then_some(Variable {
            evidence,
            overrun: None,
            is_reordered,
            members: lister.members,
            scalars,
        })
    }
}

/// Given a member's name.
type IsWhole<'a> = &'a dyn Fn(&str) -> bool;

struct Lister<'a> {
    is_whole: Option<IsWhole<'a>>,
    pushed: Range<i64>,
    members: Vec<Member>,
    steps: u32,
}

/// The indices of those elements of an array that overlap `wanted`.
fn elements(array: &Range<i64>, stride: i64, wanted: &Range<i64>) -> Range<i64> {
    let (start, end) = (wanted.start.max(array.start) - array.start, wanted.end.min(array.end) - array.start);
    if stride > 0 && start < end { start / stride..(end + stride - 1) / stride } else { 0..0 }
}

impl Lister<'_> {
    fn take_step(&mut self, depth: u32) -> bool {
        self.steps = if depth < DEEPEST { self.steps.saturating_sub(1) } else { 0 };
        self.steps > 0
    }

    fn add(
        &mut self,
        name: String,
        type_of: &Type<'_>,
        offset: i64,
        is_leaf: bool,
        line: &Option<Line>,
    ) -> Option<&mut Member> {
        let length =
            if let Shape::Array { length, .. } = type_of.shape() { length?.try_into().ok()? } else { 0 };
        let (offset, size) = (offset.try_into().ok()?, type_of.size?.try_into().ok()?);
        (self.members.len() < MOST_MEMBERS).then_some(())?;
        Some(self.members.push_mut(Member {
            name,
            type_name: type_of.name.clone(),
            offset,
            size,
            length,
            is_leaf,
            declared: type_of.binary.source_line(line.as_ref()),
        }))
    }

    fn add_members(&mut self, path: &str, type_of: &Type<'_>, offset: i64, depth: u32) {
        let wanted = -REACH..self.pushed.end + REACH;
        if !self.take_step(depth) {
            return;
        }
        if let Shape::Array { element, .. } = type_of.shape() {
            let [stride, size] = [&element, type_of].map(|it| it.size.unwrap_or(0) as i64);
            for index in elements(&(offset..offset + size), stride, &wanted) {
                self.add_members(&format!("{path}[{index}]"), &element, offset + index * stride, depth + 1);
            }
            return;
        }
        for field in declarations::fields_of(type_of) {
            let start = offset + field.offset as i64;
            if start + field.size as i64 <= wanted.start || wanted.end <= start || field.size == 0 {
                continue;
            }
            let name =
                [path, &field.name].join(if path.is_empty() || field.name.is_empty() { "" } else { "." });
            let is_array = || field.type_of.through_arrays().id != field.type_of.id;
            let is_leaf = !has_members(&field.type_of)
                || self.is_whole.is_some_and(|is_whole| is_whole(&name) || is_array());
            if !field.name.is_empty()
                && let Some(member) = self.add(name.clone(), &field.type_of, start, is_leaf, &field.line)
                && let Some(bits) = field.bits
            {
                member.type_name += &format!(" : {bits}");
            }
            if !is_leaf {
                self.add_members(&name, &field.type_of, start, depth + 1);
            }
        }
    }

    fn add_scalars(
        &mut self,
        type_of: &Type<'_>,
        bytes: Range<i64>,
        is_element: bool,
        depth: u32,
        scalars: &mut Vec<Scalar>,
    ) {
        let covered = bytes.start.max(self.pushed.start)..bytes.end.min(self.pushed.end);
        if covered.is_empty() || !self.take_step(depth) {
            return;
        }
        let scalar = |bytes: &Range<i64>, kind| Scalar {
            offset: bytes.start as i32,
            size: (bytes.end - bytes.start) as u32,
            kind,
            is_element,
        };
        let untyped = scalar(&covered, ScalarKind::Untyped);
        let place = |field: &TypeField<Type<'_>>| {
            bytes.start + field.offset as i64..bytes.start + (field.offset + field.size) as i64
        };
        match (type_of.shape(), type_of.fields()) {
            (Shape::Scalar(kind), _) if bytes.end - bytes.start <= 8 => scalars.push(scalar(&bytes, kind)),
            (Shape::Array { element, .. }, _) => match (element.shape(), element.size.unwrap_or(0) as i64) {
                (Shape::Scalar(ScalarKind::Unsigned), _) | (Shape::Scalar(ScalarKind::Signed), 1) => {
                    scalars.push(untyped)
                }
                (_, stride) => {
                    // The first element that is covered whole stands for the rest.
                    let mut first: Option<(i64, Range<usize>)> = None;
                    for start in
                        elements(&bytes, stride, &self.pushed).map(|index| bytes.start + index * stride)
                    {
                        let (is_covered, from) =
                            (covered.start <= start && start + stride <= covered.end, scalars.len());
                        if let Some((first, places)) = first.clone().filter(|_| is_covered) {
                            scalars.extend_from_within(places);
                            scalars[from..].iter_mut().for_each(|it| it.offset += (start - first) as i32);
                        } else {
                            self.add_scalars(&element, start..start + stride, true, depth + 1, scalars);
                            first = is_covered.then_some((start, from..scalars.len()));
                        }
                    }
                }
            },
            // A struct with no members stands for one whose definition is hidden, such as a handle or a generated binding.
            (Shape::Struct, Some(fields)) if !fields.is_empty() || depth > 0 => {
                for field in fields {
                    match place(&field) {
                        bytes if field.bits.is_none() => {
                            self.add_scalars(&field.type_of, bytes, is_element, depth + 1, scalars)
                        }
                        bytes if bytes.start < covered.end && covered.start < bytes.end => {
                            scalars.push(scalar(&bytes, ScalarKind::Untyped))
                        }
                        _ => {}
                    }
                }
            }
            // Vector libraries give each component several names through a union. That keeps its type.
            (Shape::Union, Some(fields)) => {
                let mut all = Vec::new();
                for field in &fields {
                    self.add_scalars(&field.type_of, place(field), is_element, depth + 1, &mut all);
                }
                all.sort_by_key(|scalar| scalar.offset);
                let is_uniform = all.iter().all(|it| (it.kind, it.size) == (all[0].kind, all[0].size));
                all.dedup_by_key(|scalar| scalar.offset);
                let is_full = all.iter().map(|scalar| scalar.size).sum::<u32>() >= untyped.size;
                scalars.extend(
                    if is_uniform && is_full && !fields.iter().any(|field| field.bits.is_some()) {
                        all
                    } else {
                        vec![untyped]
                    },
                );
            }
            (shape, _) => {
                type_of.binary.has_met_opaque_type.update(|met| met || matches!(shape, Shape::Opaque));
                scalars.push(untyped);
            }
        }
    }
}
