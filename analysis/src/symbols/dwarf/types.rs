//! Reads types from DWARF's entries.

use super::entries::{Entry, EntryKey};
use super::structs::StructIndex;
use crate::symbols::types::{DEEPEST, Definition, Shape, TypeField, TypeId};
use gimli::AttributeValue;
use pcreplay_formats::sites::ScalarKind;
use std::collections::HashMap;
use std::sync::Arc;

/// The types that have been met, by their ids. Each is read when it is first needed.
#[derive(Default)]
pub struct Types {
    /// Where a type that is only declared is looked up.
    index: Option<Arc<StructIndex>>,
    all: Vec<(Type, Option<Arc<Definition>>)>,
    /// By their typedef, their entry, and how many array indices are left.
    ids: HashMap<(Option<EntryKey>, EntryKey, usize), TypeId>,
}

impl Types {
    /// False if types were being completed already.
    pub fn complete_from(&mut self, index: impl FnOnce() -> Arc<StructIndex>) -> bool {
        let is_new = self.index.is_none();
        if is_new {
            self.index = Some(index());
            self.all.iter_mut().for_each(|known| known.1 = None);
        }
        is_new
    }

    pub fn entry(&self, id: TypeId) -> &Entry {
        &self.all[id.0].0.entry
    }

    pub fn id(&mut self, new: &Type) -> TypeId {
        *self
            .ids
            .entry((new.alias.as_ref().map(Entry::key), new.entry.key(), new.lengths.len()))
            .or_insert_with(|| {
                self.all.push((new.clone(), None));
                TypeId(self.all.len() - 1)
            })
    }

    pub fn definition(&mut self, id: TypeId) -> Arc<Definition> {
        if let Some(known) = &self.all[id.0].1 {
            return Arc::clone(known);
        }
        let own = self.all[id.0].0.clone().completed(&self.index);
        let declaration = own.alias.as_ref().filter(|_| own.entry.own(gimli::DW_AT_decl_line).is_none());
        let definition = Definition {
            name: own.name_within(4),
            shape: own.shape().map(|it| self.id(it)),
            size: own.size(),
            pointee: own.pointee().map(|it| self.id(&it)),
            fields: own.fields(self),
            line: declaration.unwrap_or(&own.entry).declared(),
            is_rust: own.is_rust(),
        };
        Arc::clone(self.all[id.0].1.insert(Arc::new(definition)))
    }
}

#[derive(Clone)]
pub struct Type {
    /// Its outermost typedef, if it has one.
    alias: Option<Entry>,
    /// Without typedefs and qualifiers.
    entry: Entry,
    /// For an array, the length along each index that is left.
    lengths: Vec<Option<u64>>,
    index: Option<Arc<StructIndex>>,
}

impl Type {
    /// The type of a variable or a member. `None` for `void`.
    pub fn of(owner: &Entry) -> Option<Self> {
        Self::new(owner.holder(gimli::DW_AT_type)?.follow(gimli::DW_AT_type)?)
    }

    fn inner(&self, owner: &Entry) -> Option<Self> {
        Some(Self::of(owner)?.completed(&self.index))
    }

    fn completed(self, index: &Option<Arc<StructIndex>>) -> Self {
        let index_to_ask = index.as_ref().filter(|_| self.entry.own(gimli::DW_AT_declaration).is_some());
        let definition = index_to_ask.and_then(|index| Self::new(index.definition_of(&self.entry)?));
        Self { entry: definition.map_or(self.entry, |it| it.entry), index: index.clone(), ..self }
    }

    pub fn new(mut entry: Entry) -> Option<Self> {
        let mut alias = None;
        for _ in 0..DEEPEST {
            match entry.tag() {
                gimli::DW_TAG_typedef => drop(alias.get_or_insert_with(|| entry.clone())),
                gimli::DW_TAG_const_type
                | gimli::DW_TAG_volatile_type
                | gimli::DW_TAG_restrict_type
                | gimli::DW_TAG_atomic_type => {}
                _ => {
                    let entry = entry.follow(gimli::DW_AT_signature).unwrap_or(entry);
                    let length = |range: &Entry| {
                        range
                            .number(gimli::DW_AT_count)
                            .or_else(|| range.number(gimli::DW_AT_upper_bound)?.checked_add(1))
                    };
                    let ranges =
                        if entry.tag() == gimli::DW_TAG_array_type { entry.children() } else { Vec::new() };
                    return Some(Self {
                        alias,
                        lengths: ranges.iter().take(8).map(length).collect(),
                        entry,
                        index: None,
                    });
                }
            }
            entry = entry.follow(gimli::DW_AT_type)?;
        }
        None
    }

    fn is_rust(&self) -> bool {
        self.entry.unit.language() == Some(gimli::DW_LANG_Rust)
    }

    fn shape(&self) -> Shape<Self> {
        match self.entry.tag() {
            gimli::DW_TAG_base_type => match self.entry.own(gimli::DW_AT_encoding) {
                Some(AttributeValue::Encoding(gimli::DW_ATE_float)) => Shape::Scalar(ScalarKind::Float),
                Some(AttributeValue::Encoding(gimli::DW_ATE_boolean)) => Shape::Scalar(ScalarKind::Bool),
                Some(AttributeValue::Encoding(gimli::DW_ATE_signed | gimli::DW_ATE_signed_char)) => {
                    Shape::Scalar(ScalarKind::Signed)
                }
                Some(AttributeValue::Encoding(
                    gimli::DW_ATE_unsigned | gimli::DW_ATE_unsigned_char | gimli::DW_ATE_UTF,
                )) => Shape::Scalar(ScalarKind::Unsigned),
                _ => Shape::Opaque,
            },
            gimli::DW_TAG_enumeration_type => Shape::Scalar(ScalarKind::Unsigned),
            gimli::DW_TAG_pointer_type
            | gimli::DW_TAG_reference_type
            | gimli::DW_TAG_rvalue_reference_type => Shape::Scalar(ScalarKind::Pointer),
            gimli::DW_TAG_array_type => match self.lengths[..] {
                [] => Shape::Opaque,
                [length] => {
                    self.inner(&self.entry).map_or(Shape::Opaque, |element| Shape::Array { element, length })
                }
                [length, ref rest @ ..] => Shape::Array {
                    element: Self { alias: None, lengths: rest.to_vec(), ..self.clone() },
                    length,
                },
            },
            _ if self.entry.own(gimli::DW_AT_declaration).is_some() => Shape::Opaque,
            gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type => Shape::Struct,
            gimli::DW_TAG_union_type => Shape::Union,
            _ => Shape::Opaque,
        }
    }

    fn pointee(&self) -> Option<Self> {
        matches!(self.shape(), Shape::Scalar(ScalarKind::Pointer)).then(|| self.inner(&self.entry))?
    }

    /// It and the elements of each array that it is, from the outside in.
    fn layers(&self) -> impl Iterator<Item = Self> {
        let inner = |outer: &Self| {
            if let Shape::Array { element, .. } = outer.shape() { Some(element) } else { None }
        };
        std::iter::successors(Some(self.clone()), inner).take(DEEPEST as usize)
    }

    pub fn size(&self) -> Option<u64> {
        let size = self.layers().try_fold(1_u64, |size, layer| {
            size.checked_mul(match layer.shape() {
                Shape::Array { length, .. } => length?,
                Shape::Scalar(ScalarKind::Pointer) => 8,
                _ => layer.entry.number(gimli::DW_AT_byte_size)?,
            })
        });
        size.filter(|&size| size < 1 << 40)
    }

    fn fields(&self, types: &mut Types) -> Option<Vec<TypeField<TypeId>>> {
        let (mut fields, mut without_size) = (Vec::new(), Vec::new());
        for entry in self.entry.children() {
            match entry.tag() {
                gimli::DW_TAG_variant_part => return None,
                gimli::DW_TAG_member | gimli::DW_TAG_inheritance
                    if entry.own(gimli::DW_AT_declaration).is_none() => {}
                _ => continue,
            }
            let (type_of, bits) = (self.inner(&entry)?, entry.number(gimli::DW_AT_bit_size));
            let size = type_of.size();
            let offset = match (
                entry.number(gimli::DW_AT_data_bit_offset),
                entry.own(gimli::DW_AT_data_member_location),
            ) {
                (Some(bits), _) => bits / 8 - (bits / 8).checked_rem(size?)?,
                // The place of a virtual base is known only at run time. It comes after all the members.
                (None, Some(AttributeValue::Exprloc(_))) if entry.tag() == gimli::DW_TAG_inheritance => {
                    continue;
                }
                (None, Some(_)) => entry.number(gimli::DW_AT_data_member_location)?,
                (None, None) => 0,
            };
            let (name, line) = (entry.name().unwrap_or_default(), entry.declared());
            without_size
                .extend((size.is_none() && matches!(type_of.shape(), Shape::Opaque)).then_some(fields.len()));
            let (offset, size, type_of) = (offset.min(1 << 40), size.unwrap_or(0), types.id(&type_of));
            fields.push(TypeField { name, offset, size, bits, type_of, line });
        }
        // Clang leaves out a class that another unit defines, and so its size. It reaches to the next member.
        for index in without_size {
            let start = fields[index].offset;
            let next = fields.iter().map(|field| field.offset).filter(|&other| other > start).min();
            fields[index].size = next.or(self.size())?.saturating_sub(start);
        }
        self.size().map(|_| fields)
    }

    fn name_within(&self, depth: u32) -> String {
        const LONGEST: usize = 40;
        let inner = |inner: Option<Self>| {
            inner.filter(|_| depth > 0).map_or("void".into(), |inner| inner.name_within(depth - 1))
        };
        let name = match (self.alias.as_ref().and_then(Entry::name), self.entry.name(), self.shape()) {
            // A typedef would hide just what differs from the shader.
            (_, Some(name), Shape::Scalar(ScalarKind::Float | ScalarKind::Bool)) => name,
            (Some(alias), ..) => alias,
            (_, _, Shape::Array { element, length }) => {
                let (element, length) =
                    (inner(Some(element)), length.map(|length| length.to_string()).unwrap_or_default());
                let (scalar, lengths) = element.split_at(element.find('[').unwrap_or(element.len()));
                if self.is_rust() {
                    format!("[{element}; {length}]")
                } else {
                    format!("{scalar}[{length}]{lengths}")
                }
            }
            (_, None, Shape::Scalar(ScalarKind::Pointer)) => format!("{} *", inner(self.pointee())),
            (_, Some(name), Shape::Struct) if self.entry.unit.is_c() => format!("struct {name}"),
            (_, Some(name), _) => name,
            (_, None, Shape::Union) => "union".into(),
            (_, None, Shape::Scalar(_)) => "enum".into(),
            (_, None, _) => "struct".into(),
        };
        name.split_once('<')
            .filter(|_| name.len() > LONGEST)
            .map_or(name.clone(), |(template, _)| format!("{template}<…>"))
    }
}
