//! A push-constant block's members, and their values as text.

use crate::base::{ByteSet, Span};
use crate::shader::Language;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ScalarKind {
    Float,
    Signed,
    Unsigned,
    Pointer,
}

/// A number of 1, 2, 4 or 8 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Scalar {
    pub kind: ScalarKind,
    pub bytes: u32,
}

impl Scalar {
    fn unused_bits(self) -> u32 {
        64 - 8 * self.bytes
    }

    /// The bits that it has room for.
    pub fn truncated(self, bits: u64) -> u64 {
        bits & u64::MAX >> self.unused_bits()
    }

    pub fn signed(self, bits: u64) -> i64 {
        (bits << self.unused_bits()).cast_signed() >> self.unused_bits()
    }

    /// The value, if it is a float.
    pub fn float(self, bits: u64) -> Option<f64> {
        (self.kind == ScalarKind::Float).then(|| match self.bytes {
            2 => half::f16::from_bits(bits as u16).to_f64(),
            4 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        })
    }

    /// The value, in digits that [`parse`](Self::parse) turns into the same bits.
    pub fn format(self, bits: u64) -> String {
        match (self.kind, self.float(bits)) {
            (_, Some(value)) => {
                let text = if self.bytes == 8 { format!("{value:?}") } else { format!("{:?}", value as f32) };
                text.strip_suffix(".0").unwrap_or(&text).to_owned()
            }
            (ScalarKind::Signed, _) => self.signed(bits).to_string(),
            (ScalarKind::Pointer, _) => format!("{bits:#x}"),
            _ => bits.to_string(),
        }
    }

    /// The bits of a value such as `0.5` or `-3`, if it fits. Hexadecimal gives the bits themselves.
    pub fn parse(self, text: &str) -> Option<u64> {
        let mask = self.truncated(u64::MAX);
        let fitting = |bits: u64| (bits <= mask).then_some(bits);
        if let Some(digits) = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
            return fitting(u64::from_str_radix(digits, 16).ok()?);
        }
        match self.kind {
            ScalarKind::Float => {
                let value: f64 = text.parse().ok()?;
                let bits = match self.bytes {
                    2 => half::f16::from_f64(value).to_bits().into(),
                    4 => text.parse::<f32>().ok()?.to_bits().into(),
                    _ => value.to_bits(),
                };
                (self.float(bits)?.is_finite() == value.is_finite()).then_some(bits)
            }
            ScalarKind::Signed => {
                let value: i64 = text.parse().ok()?;
                Some(value.cast_unsigned() & mask).filter(|&bits| self.signed(bits) == value)
            }
            ScalarKind::Unsigned | ScalarKind::Pointer => fitting(text.parse().ok()?),
        }
    }
}

/// A scalar, vector or matrix in a block. Arrays and structs are taken apart into these.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    /// Such as `lights[1].colour`, safe to print. With no debug name, `@` and its offset.
    pub path: String,
    pub offset: u32,
    /// Its components' type.
    pub scalar: Scalar,
    /// A vector's or column's length; 1 for a scalar.
    pub rows: u32,
    /// 1 for all but a matrix. As in SPIR-V, a column is what a matrix's first index picks, which HLSL calls a row.
    pub columns: u32,
    /// The language that its shader was written in.
    pub language: Language,
    pub(crate) row_stride: u32,
    pub(crate) column_stride: u32,
    /// Where it stands for a whole struct or array of structs. Its components are then the first byte and the last.
    pub(crate) nested: Option<Box<Nested>>,
    /// Whether it stands for all the elements of an array with no length.
    pub(crate) is_in_open_array: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Nested {
    type_name: String,
    pub alignment: u32,
}

impl Field {
    /// A field of one component.
    pub(crate) fn of_scalar(path: String, offset: u32, scalar: Scalar, language: Language) -> Self {
        Self {
            path,
            offset,
            scalar,
            rows: 1,
            columns: 1,
            language,
            row_stride: 0,
            column_stride: 0,
            nested: None,
            is_in_open_array: false,
        }
    }

    pub(crate) fn of_struct(path: String, offset: u32, size: u32, alignment: u32, type_name: String) -> Self {
        let byte = Self::of_scalar(
            path,
            offset,
            Scalar { kind: ScalarKind::Unsigned, bytes: 1 },
            Language::default(),
        );
        Self {
            rows: 2,
            row_stride: size.saturating_sub(1),
            is_in_open_array: false,
            nested: Some(Box::new(Nested { type_name, alignment })),
            ..byte
        }
    }

    /// Its type, as its shader's language spells it.
    pub fn type_name(&self) -> String {
        self.nested.as_ref().map_or_else(
            || self.language.type_name(self.scalar, self.columns, self.rows),
            |it| it.type_name.clone(),
        )
    }

    /// One component's bytes.
    pub fn component(&self, column: u32, row: u32) -> Span {
        let inside =
            column.saturating_mul(self.column_stride).saturating_add(row.saturating_mul(self.row_stride));
        Span::sized(self.offset.saturating_add(inside), self.scalar.bytes)
    }

    /// Each component's bytes, column by column.
    pub fn components(&self) -> impl Iterator<Item = Span> {
        (0..self.columns).flat_map(move |column| (0..self.rows).map(move |row| self.component(column, row)))
    }

    /// Whether one of its bytes is in `bytes`.
    pub fn overlaps(&self, bytes: &ByteSet) -> bool {
        self.components().any(|span| bytes.overlaps(span))
    }

    /// The closest name for its part in `bytes`: `model`, `model[3]` or `colour.w`.
    pub(crate) fn name_of_part(&self, bytes: &ByteSet) -> String {
        let is_hit = |column, row| bytes.overlaps(self.component(column, row));
        let columns: Vec<u32> =
            (0..self.columns).filter(|&column| (0..self.rows).any(|row| is_hit(column, row))).collect();
        let rows: String =
            (0..self.rows).zip("xyzw".chars()).filter(|row| is_hit(0, row.0)).map(|row| row.1).collect();
        match columns[..] {
            [column] if self.columns > 1 => format!("{}[{column}]", self.path),
            [_] if self.rows <= 4 && (rows.len() as u32) < self.rows => format!("{}.{rows}", self.path),
            _ => self.path.clone(),
        }
    }
}

/// A member as its source declares it: one field, or all the elements of an array of them.
#[derive(Clone, Debug)]
pub struct Member<'a> {
    /// Such as `weights` or `lights[1].colour`.
    pub name: &'a str,
    /// The length of each of the array's dimensions, the outermost first.
    pub lengths: Vec<usize>,
    /// The elements, with the last index changing fastest.
    pub fields: Vec<&'a Field>,
}

/// Splits `weights[1][2]` into `weights` and its indices.
fn split_indices(mut path: &str) -> (&str, Vec<usize>) {
    let mut indices = Vec::new();
    while let Some((rest, index)) = path.strip_suffix(']').and_then(|path| path.rsplit_once('['))
        && let Ok(index) = index.parse::<u16>()
    {
        indices.insert(0, index.into());
        path = rest;
    }
    (path, indices)
}

impl<'a> Member<'a> {
    /// Gathers fields that are in order of their offsets.
    pub(crate) fn gather(fields: &[&'a Field]) -> Vec<Self> {
        let arrays =
            fields.chunk_by(|a, b| a.path != b.path && split_indices(&a.path).0 == split_indices(&b.path).0);
        let members = arrays.flat_map(|fields| {
            let (name, last) = split_indices(&fields[fields.len() - 1].path);
            let lengths: Vec<_> = last.iter().map(|index| index + 1).collect();
            if lengths.iter().try_fold(1, |count: usize, &length| count.checked_mul(length))
                == Some(fields.len())
            {
                return vec![Self { name, lengths, fields: fields.to_vec() }];
            }
            // The bank ends inside the array.
            fields
                .iter()
                .map(|&field| Self { name: &field.path, lengths: Vec::new(), fields: vec![field] })
                .collect()
        });
        members.collect()
    }

    pub fn offset(&self) -> u32 {
        self.fields[0].offset
    }

    /// From its first byte to its last.
    pub(crate) fn extent(&self) -> Span {
        Span {
            start: self.offset(),
            end: self.components().map(|span| span.end).max().unwrap_or(self.offset()),
        }
    }

    /// How many bytes its components have, without the padding between them.
    pub(crate) fn packed_size(&self) -> u32 {
        self.components().map(Span::len).sum()
    }

    /// Its type, as its shader's language spells it.
    pub fn type_name(&self) -> String {
        let mut lengths = self.lengths.clone();
        if let Some(outermost) = lengths.first_mut().filter(|_| self.fields[0].is_in_open_array) {
            *outermost = 0;
        }
        self.fields[0].language.array_name(self.fields[0].type_name(), &lengths)
    }

    /// Each component's bytes, in the order of the source's indices.
    pub fn components(&self) -> impl Iterator<Item = Span> {
        self.fields.iter().flat_map(|field| field.components())
    }
}
