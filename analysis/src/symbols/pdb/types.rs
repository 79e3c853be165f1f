//! The type stream. It has no typedefs, and no lines for members.

use super::file::{Pdb, items, text};
use super::names::{Ids, unqualified};
use crate::symbols::types::{DEEPEST, Definition, Shape, TypeField, TypeId};
use foldhash::HashMap;
use pcreplay_formats::sites::ScalarKind;
use pdb2::{PrimitiveKind as Kind, TypeData, TypeIndex};

/// Indices below this stand for numbers, and for pointers to those.
const FIRST_RECORD: u32 = 0x1000;
const LONGEST_NAME: usize = 40;

enum Record {
    Number {
        kind: Option<ScalarKind>,
        size: u64,
        name: &'static str,
    },
    /// A modifier, or a declaration whose definition is known.
    Same(u32),
    Pointer(u32),
    Array {
        element: u32,
        bytes: u64,
    },
    Bits {
        of: u32,
        count: u8,
    },
    Enum {
        of: u32,
        name: String,
    },
    /// With no `size`, it is only declared.
    Struct {
        name: String,
        size: Option<u64>,
        fields: u32,
        is_union: bool,
        is_rust: bool,
    },
    /// Each member's name, offset and type, and the list that goes on from there. A base has no name.
    Fields(Vec<(String, u64, u32)>, Option<u32>),
}

#[derive(Default)]
pub struct Types {
    records: HashMap<u32, Record>,
    /// Those that are defined.
    pub structs: Vec<u32>,
}

fn number(kind: Kind) -> Record {
    use ScalarKind::{Bool, Float, Signed, Unsigned};
    let (kind, size, name) = match kind {
        Kind::Char | Kind::RChar | Kind::I8 => (Signed, 1, "char"),
        Kind::UChar | Kind::U8 | Kind::Char8 => (Unsigned, 1, "uint8_t"),
        Kind::Short | Kind::I16 => (Signed, 2, "int16_t"),
        Kind::UShort | Kind::U16 | Kind::WChar | Kind::RChar16 => (Unsigned, 2, "uint16_t"),
        Kind::Long | Kind::I32 | Kind::HRESULT => (Signed, 4, "int"),
        Kind::ULong | Kind::U32 | Kind::RChar32 => (Unsigned, 4, "uint32_t"),
        Kind::Quad | Kind::I64 => (Signed, 8, "int64_t"),
        Kind::UQuad | Kind::U64 => (Unsigned, 8, "uint64_t"),
        Kind::Octa | Kind::I128 | Kind::UOcta | Kind::U128 => (Unsigned, 16, "__int128"),
        Kind::F16 => (Float, 2, "_Float16"),
        Kind::F32 | Kind::F32PP => (Float, 4, "float"),
        Kind::F64 => (Float, 8, "double"),
        Kind::Bool8 => (Bool, 1, "bool"),
        Kind::Bool32 => (Bool, 4, "bool"),
        _ => return Record::Number { kind: None, size: 0, name: "void" },
    };
    Record::Number { kind: Some(kind), size, name }
}

fn member(data: &TypeData<'_>) -> Option<(String, u64, u32)> {
    match data {
        TypeData::Member(it) => Some((text(it.name), it.offset, it.field_type.0)),
        TypeData::BaseClass(it) => Some((String::new(), it.offset.into(), it.base_class.0)),
        TypeData::VirtualFunctionTablePointer(it) => Some(("_vptr".into(), 0, it.table.0)),
        _ => None,
    }
}

impl Types {
    pub fn read(pdb: &mut Pdb<'_>) -> pdb2::Result<Self> {
        let (stream, mut all) = (pdb.type_information()?, Self::default());
        // A record names a struct by its declaration. Where units disagree on a name, that stays undefined.
        let (mut defined, mut declared) = (HashMap::<Vec<u8>, Option<u32>>::default(), Vec::new());
        let finder = stream.finder();
        for item in (0..FIRST_RECORD)
            .filter_map(|index| finder.find(TypeIndex(index)).ok())
            .chain(items(stream.iter()))
        {
            let index = item.index().0;
            let mut compound = |name,
                                unique: Option<pdb2::RawString<'_>>,
                                is_declaration: bool,
                                size,
                                fields,
                                is_union: bool| {
                let key = unique.unwrap_or(name).as_bytes().to_vec();
                if is_declaration {
                    declared.push((index, key));
                } else {
                    defined.entry(key).and_modify(|only| *only = None).or_insert(Some(index));
                    all.structs.extend((!is_union).then_some(index));
                }
                // C++ has a decorated name there, and rustc a hash.
                let is_rust = unique.is_some_and(|it| it.as_bytes().iter().all(u8::is_ascii_hexdigit));
                Record::Struct {
                    name: text(name),
                    size: (!is_declaration).then_some(size),
                    fields,
                    is_union,
                    is_rust,
                }
            };
            let record = match item.parse() {
                Ok(TypeData::Primitive(it)) if it.indirection.is_some() => Record::Pointer(index & 0xff),
                Ok(TypeData::Primitive(it)) => number(it.kind),
                Ok(TypeData::Modifier(it)) => Record::Same(it.underlying_type.0),
                Ok(TypeData::Alias(it)) => Record::Same(it.underlying_type.0),
                Ok(TypeData::Pointer(it)) if it.containing_class.is_none() => {
                    Record::Pointer(it.underlying_type.0)
                }
                Ok(TypeData::Array(it)) => Record::Array {
                    element: it.element_type.0,
                    bytes: it.dimensions.first().map_or(0, |&it| it.into()),
                },
                Ok(TypeData::Bitfield(it)) => Record::Bits { of: it.underlying_type.0, count: it.length },
                Ok(TypeData::Enumeration(it)) => {
                    Record::Enum { of: it.underlying_type.0, name: text(it.name) }
                }
                Ok(TypeData::Class(it)) => compound(
                    it.name,
                    it.unique_name,
                    it.properties.forward_reference(),
                    it.size,
                    it.fields.map_or(0, |it| it.0),
                    false,
                ),
                Ok(TypeData::Union(it)) => compound(
                    it.name,
                    it.unique_name,
                    it.properties.forward_reference(),
                    it.size,
                    it.fields.0,
                    true,
                ),
                Ok(TypeData::FieldList(it)) => Record::Fields(
                    it.fields.iter().filter_map(member).collect(),
                    it.continuation.map(|it| it.0),
                ),
                _ => continue,
            };
            all.records.insert(index, record);
        }
        all.records.extend(
            declared
                .into_iter()
                .filter_map(|(index, key)| Some((index, Record::Same((*defined.get(&key)?)?)))),
        );
        Ok(all)
    }

    /// Without modifiers.
    pub fn id(&self, index: u32) -> TypeId {
        let inner = |index: &u32| match self.records.get(index)? {
            &Record::Same(inner) | &Record::Bits { of: inner, .. } => Some(inner),
            _ => None,
        };
        TypeId(
            std::iter::successors(Some(index), inner).take(DEEPEST as usize).last().unwrap_or(index) as usize
        )
    }

    fn get(&self, index: u32) -> Option<&Record> {
        self.records.get(&(self.id(index).0 as u32))
    }

    pub fn size(&self, index: u32) -> Option<u64> {
        let size = match *self.get(index)? {
            Record::Number { kind, size, .. } => kind.map(|_| size),
            Record::Pointer(_) => Some(8),
            Record::Array { bytes, .. } => Some(bytes),
            Record::Enum { of, .. } if of < FIRST_RECORD => self.size(of),
            Record::Struct { size, .. } => size,
            _ => None,
        };
        size.filter(|&size| size < 1 << 40)
    }

    pub fn full_name(&self, index: u32) -> &str {
        match self.get(index) {
            Some(Record::Struct { name, .. } | Record::Enum { name, .. }) => name,
            _ => "",
        }
    }

    /// `None` if some can't be read.
    fn members(&self, index: u32) -> Option<Vec<&(String, u64, u32)>> {
        let &Record::Struct { fields, size: Some(_), .. } = self.get(index)? else { return None };
        let (mut all, mut next) = (Vec::new(), Some(fields).filter(|&list| list != 0));
        while let Some(list) = next {
            let Record::Fields(own, rest) = self.records.get(&list)? else { return None };
            all.extend(own);
            // A record refers only to earlier ones.
            next = rest.filter(|&rest| rest < list);
        }
        Some(all)
    }

    /// With those that it inherits.
    pub fn member_names(&self, index: u32, depth: u32) -> Vec<&str> {
        let names = |(name, _, own): &'_ (String, u64, u32)| {
            (name.is_empty() && depth < 4).then(|| self.member_names(*own, depth + 1))
        };
        self.members(index)
            .into_iter()
            .flatten()
            .flat_map(|it| names(it).unwrap_or_else(|| vec![&it.0]))
            .take(256)
            .collect()
    }

    fn length(&self, element: u32, bytes: u64) -> Option<u64> {
        bytes.checked_div(self.size(element)?)
    }

    fn name(&self, index: u32, depth: u32) -> String {
        let inner = |index| if depth < 4 { self.name(index, depth + 1) } else { "void".into() };
        match self.get(index) {
            Some(Record::Number { name, .. }) => (*name).into(),
            Some(&Record::Pointer(to)) => format!("{} *", inner(to)),
            Some(&Record::Array { element, bytes }) => {
                let (name, length) = (
                    inner(element),
                    self.length(element, bytes).filter(|&it| it > 0).map(|it| it.to_string()),
                );
                let (scalar, lengths) = name.split_at(name.find('[').unwrap_or(name.len()));
                format!("{scalar}[{}]{lengths}", length.unwrap_or_default())
            }
            Some(own @ (Record::Struct { name, .. } | Record::Enum { name, .. })) => {
                match (unqualified(name), own) {
                    (name, _) if !name.starts_with('<') && !name.is_empty() => name
                        .split_once('<')
                        .filter(|_| name.len() > LONGEST_NAME)
                        .map_or(name.into(), |(template, _)| format!("{template}<…>")),
                    (_, Record::Struct { is_union: true, .. }) => "union".into(),
                    (_, Record::Struct { .. }) => "struct".into(),
                    _ => "enum".into(),
                }
            }
            _ => "void".into(),
        }
    }

    fn fields(&self, index: u32) -> Option<Vec<TypeField<TypeId>>> {
        let members = self.members(index)?;
        let field = |(name, offset, own): &(String, u64, u32)| {
            // A class that another unit defines has no size here. It reaches to the next member.
            let next =
                || members.iter().map(|it| it.1).filter(|other| other > offset).min().or(self.size(index));
            let size = self.size(*own).or_else(|| next()?.checked_sub(*offset))?;
            let bits = if let Some(&Record::Bits { count, .. }) = self.records.get(own) {
                Some(count.into())
            } else {
                None
            };
            Some(TypeField {
                name: name.clone(),
                offset: *offset.min(&(1 << 40)),
                size,
                bits,
                type_of: self.id(*own),
                line: None,
            })
        };
        members.iter().map(|it| field(it)).collect()
    }

    pub fn definition(&self, id: TypeId, ids: &Ids) -> Definition {
        let (index, record) = (id.0 as u32, self.get(id.0 as u32));
        // rustc describes an enum as a union of its variants.
        let is_rusts_enum = self.full_name(index).starts_with("enum2$");
        let fields = self.fields(index).filter(|_| !is_rusts_enum);
        // The members of a union with no name are listed among those of the struct around it.
        let overlap = |pair: &[TypeField<TypeId>]| {
            pair[0].bits.is_none()
                && !pair[0].name.is_empty()
                && pair[0].size > 0
                && pair[1].offset == pair[0].offset
        };
        let is_all_union = fields.as_ref().is_some_and(|all| all.windows(2).any(overlap));
        let shape = match record {
            Some(&Record::Number { kind: Some(kind), .. }) => Shape::Scalar(kind),
            Some(Record::Enum { .. }) => Shape::Scalar(ScalarKind::Unsigned),
            Some(Record::Pointer(_)) => Shape::Scalar(ScalarKind::Pointer),
            Some(&Record::Array { element, bytes }) => {
                Shape::Array { element: self.id(element), length: self.length(element, bytes) }
            }
            Some(&Record::Struct { size: Some(_), is_union, is_rust, .. })
                if !is_rusts_enum && (is_union || (is_all_union && !is_rust)) =>
            {
                Shape::Union
            }
            Some(Record::Struct { size: Some(_), .. }) => Shape::Struct,
            _ => Shape::Opaque,
        };
        let is_void = |to: u32| matches!(self.get(to), Some(Record::Number { kind: None, .. }));
        Definition {
            name: self.name(index, 0),
            size: self.size(index),
            pointee: if let Some(&Record::Pointer(to)) = record {
                (!is_void(to)).then(|| self.id(to))
            } else {
                None
            },
            fields: if matches!(shape, Shape::Struct | Shape::Union) {
                fields
            } else {
                self.size(index).map(|_| Vec::new())
            },
            line: ids.type_lines.get(&index).cloned(),
            is_rust: matches!(record, Some(Record::Struct { is_rust: true, .. })),
            shape,
        }
    }
}
