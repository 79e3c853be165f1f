//! A part of a buffer, from the whole struct down to one number, and searches among them.

use crate::shader::{DataShape, DataTypeId, DataTypes, Scalar, ScalarKind, Shape};
use std::ops::Range;

const ADDRESS: Scalar = Scalar { kind: ScalarKind::Pointer, bytes: 8 };

/// The place of a member, an element or a component at each step from one part to a part inside it.
pub type Path = Vec<u64>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PartKind {
    Number,
    Address,
    Vector,
    Matrix,
    Array,
    Struct,
}

#[derive(Clone, Copy)]
pub struct Part<'a> {
    types: &'a DataTypes,
    ty: DataTypeId,
    pub offset: u64,
    /// How many bytes the buffer has.
    end: u64,
}

impl<'a> Part<'a> {
    pub(super) fn new(types: &'a DataTypes, ty: DataTypeId, end: u64) -> Self {
        Self { types, ty, offset: 0, end }
    }

    fn shape(self) -> &'a DataShape {
        &self.types[self.ty].shape
    }

    pub fn kind(self) -> PartKind {
        match self.shape() {
            DataShape::Number(_) => PartKind::Number,
            DataShape::Address(_) => PartKind::Address,
            DataShape::Sequence { shape: Shape::Vector, .. } => PartKind::Vector,
            DataShape::Sequence { shape: Shape::Matrix, .. } => PartKind::Matrix,
            DataShape::Sequence { shape: Shape::Array, .. } => PartKind::Array,
            DataShape::Struct(_) => PartKind::Struct,
        }
    }

    /// As its shader's language spells it. It is safe to print.
    pub fn type_name(self) -> &'a str {
        Some(&self.types[self.ty].name[..]).filter(|name| !name.is_empty()).unwrap_or("struct")
    }

    /// How many parts it has. An array has only the elements that the buffer holds.
    pub fn count(self) -> u64 {
        let room = self.end.saturating_sub(self.offset);
        match *self.shape() {
            DataShape::Number(_) | DataShape::Address(_) => 0,
            DataShape::Sequence { shape: Shape::Array, count: Some(count), stride, .. } => {
                count.min(room.div_ceil(stride))
            }
            DataShape::Sequence { count, stride, .. } => count.unwrap_or_else(|| room / stride),
            DataShape::Struct(ref members) => members.len() as u64,
        }
    }

    pub fn child(self, place: u64) -> Option<Self> {
        let (ty, inside) = match *self.shape() {
            DataShape::Sequence { element, stride, .. } if place < self.count() => (element, place * stride),
            DataShape::Struct(ref members) => members.get(place as usize).map(|it| (it.ty, it.offset))?,
            _ => return None,
        };
        Some(Self { ty, offset: self.offset + inside, ..self })
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        (0..).map_while(move |place| self.child(place))
    }

    pub fn at(self, path: &[u64]) -> Option<Self> {
        path.iter().try_fold(self, |part, &place| part.child(place))
    }

    /// Such as `lights[2].colour[0]`. It is safe to print.
    pub fn name_of(self, path: &[u64]) -> String {
        let (mut name, mut part) = (String::new(), Some(self));
        for &place in path {
            match part.map(Self::shape) {
                Some(DataShape::Struct(members)) => {
                    name += if name.is_empty() { "" } else { "." };
                    name += members.get(place as usize).map_or("", |it| &it.name);
                }
                _ => name += &format!("[{place}]"),
            }
            part = part.and_then(|part| part.child(place));
        }
        name
    }

    /// `None` unless it is a number or an address.
    pub fn scalar(self) -> Option<Scalar> {
        match *self.shape() {
            DataShape::Number(scalar) => Some(scalar),
            DataShape::Address(_) => Some(ADDRESS),
            _ => None,
        }
    }

    pub(super) fn target(self) -> Option<DataTypeId> {
        if let DataShape::Address(target) = *self.shape() { Some(target) } else { None }
    }

    /// The bits of a number or an address, unless it lies past the end of `bytes`.
    pub fn bits(self, bytes: &[u8]) -> Option<u64> {
        let own = bytes.get(self.offset as usize..)?.get(..self.scalar()?.bytes as usize)?;
        Some(own.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    /// Whether it is a float that is NaN or infinite.
    pub fn is_not_finite(self, bytes: &[u8]) -> bool {
        let value = self.scalar().zip(self.bits(bytes)).and_then(|(scalar, bits)| scalar.float(bits));
        value.is_some_and(|value| !value.is_finite())
    }

    fn span(self) -> Range<usize> {
        let end = self.types[self.ty].size.map_or(self.end, |size| self.offset.saturating_add(size));
        self.offset.min(self.end) as usize..end.min(self.end) as usize
    }

    fn has_same_bytes(self, versions: [&[u8]; 2]) -> bool {
        let [one, other] = versions.map(|bytes| bytes.get(self.span()));
        // Bytes that a draw left alone are one slice, and comparing that with itself would still take its time.
        std::ptr::eq(versions[0], versions[1]) || one == other
    }

    /// Whether one of its numbers differs between two versions of the buffer. Padding doesn't count.
    pub fn differs(self, versions: [&[u8]; 2]) -> bool {
        self.find_difference(versions, None, true).is_some()
    }

    /// How many of its parts do, and the first of them.
    pub fn differing_children(self, versions: [&[u8]; 2]) -> (u64, Option<u64>) {
        let children =
            (0..).zip(self.children()).take(if self.has_same_bytes(versions) { 0 } else { usize::MAX });
        let differing = children.filter(|it| it.1.differs(versions));
        differing.fold((0, None), |(count, first), (place, _)| (count + 1, first.or(Some(place))))
    }

    /// The first number that differs after `from`, or the last before it.
    pub fn find_difference(
        self,
        versions: [&[u8]; 2],
        from: Option<&[u64]>,
        is_forward: bool,
    ) -> Option<Path> {
        self.find(from, is_forward, &|part| !part.has_same_bytes(versions))
    }

    /// The same for a NaN or an infinity in either version.
    pub fn find_not_finite(
        self,
        versions: [&[u8]; 2],
        from: Option<&[u64]>,
        is_forward: bool,
    ) -> Option<Path> {
        let may_hold = |part: Self| match part.scalar() {
            Some(_) => versions.iter().any(|bytes| part.is_not_finite(bytes)),
            None => part.holds(|it| it.kind == ScalarKind::Float),
        };
        self.find(from, is_forward, &may_hold)
    }

    /// Whether its type has such a number or address.
    pub fn holds(self, is_wanted: impl Fn(Scalar) -> bool + Copy) -> bool {
        let searched = if self.kind() == PartKind::Struct { usize::MAX } else { 1 };
        self.scalar().map_or_else(|| self.children().take(searched).any(|it| it.holds(is_wanted)), is_wanted)
    }

    /// Finds the next number that is wanted. Only the parts that `may_hold` one are entered.
    fn find(self, from: Option<&[u64]>, is_forward: bool, may_hold: &impl Fn(Self) -> bool) -> Option<Path> {
        let is_number = self.scalar().is_some();
        // A part comes before those inside it.
        let from = match from {
            Some([]) if is_number || !is_forward => return None,
            other => other.and_then(<[u64]>::split_first),
        };
        if !may_hold(self) {
            return None;
        } else if is_number {
            return Some(Path::new());
        }
        let search = |place: u64| {
            let inside = from.filter(|from| *from.0 == place).map(|from| from.1);
            let mut path = self.child(place)?.find(inside, is_forward, may_hold)?;
            path.insert(0, place);
            Some(path)
        };
        if is_forward {
            (from.map_or(0, |from| *from.0)..self.count()).find_map(search)
        } else {
            (0..from.map_or(self.count(), |from| self.count().min(from.0 + 1))).rev().find_map(search)
        }
    }
}
