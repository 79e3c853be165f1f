//! A module's specialization constants, and what a pipeline gives them.

use super::constants::{self, number_type};
use super::module::{self, Module, WHOLE};
use super::{Language, Scalar, sized_arrays};
use foldhash::HashMap;
use pcreplay_formats::SpecializationInfo;
use spirv::{Decoration, Op};

/// What a pipeline's map entries say of one id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GivenValue {
    pub id: u32,
    /// `None` if the trace doesn't say.
    pub size: Option<u64>,
    /// `None` if the id has two entries, or one that lies past the data.
    pub bits: Option<u64>,
}

impl GivenValue {
    /// One for each id, in order.
    pub fn all(info: &SpecializationInfo) -> Vec<Self> {
        let mut entries = info.entries.clone();
        entries.sort_by_key(|entry| entry.id);
        let values = entries.chunk_by(|a, b| a.id == b.id).map(|entries| Self {
            id: entries[0].id,
            size: info.data_size.map(|_| entries[0].size),
            bits: info.bits(entries[0]).filter(|_| entries.len() == 1),
        });
        values.collect()
    }

    pub fn find(all: &[Self], id: u32) -> Option<Self> {
        all.binary_search_by_key(&id, |value| value.id).ok().map(|place| all[place])
    }

    /// What a constant of this type gets. `None` where Vulkan leaves that undefined.
    pub fn bits_for(self, scalar: Scalar) -> Option<u64> {
        self.bits.filter(|_| self.size.is_none_or(|size| size == scalar.bytes.into()))
    }
}

/// A specialization constant, with its value in one pipeline.
#[derive(Clone, Debug, PartialEq)]
pub struct Constant {
    /// Its `constant_id`.
    pub id: u32,
    /// Its debug name, safe to print. It may be empty.
    pub name: String,
    /// A bool counts as the 32-bit integer that sets it.
    pub scalar: Scalar,
    pub is_bool: bool,
    /// `None` where a wrong entry leaves it undefined.
    pub bits: Option<u64>,
    /// Whether the pipeline has an entry for it, as against leaving the shader's default.
    pub is_set: bool,
    language: Language,
}

impl Constant {
    /// Its name, or `#` and its id if it has none.
    pub fn label(&self) -> String {
        if self.name.is_empty() { format!("#{}", self.id) } else { self.name.clone() }
    }

    /// Its type, as its shader's language spells it.
    pub fn type_name(&self) -> String {
        if self.is_bool { "bool".into() } else { self.language.type_name(self.scalar, 1, 1) }
    }

    /// Some bits, as a value of its type.
    pub fn format(&self, bits: u64) -> String {
        let bits = self.scalar.truncated(bits);
        if self.is_bool { (bits != 0).to_string() } else { self.scalar.format(bits) }
    }

    pub fn value(&self) -> String {
        self.bits.map_or("undefined".into(), |bits| self.format(bits))
    }

    /// The bits of a value such as `0.5` or `true`, if it fits.
    pub fn parse(&self, text: &str) -> Option<u64> {
        match text {
            "true" | "1" if self.is_bool => Some(1),
            "false" | "0" if self.is_bool => Some(0),
            _ => self.scalar.parse(text).filter(|_| !self.is_bool),
        }
    }
}

/// A module's constants with their defaults, in the order of their ids.
#[derive(Clone, Debug, Default)]
pub(crate) struct DeclaredConstants {
    all: Vec<Constant>,
    /// Whether one may give its length to an array that is laid out in memory.
    pub may_size_arrays: bool,
}

impl DeclaredConstants {
    /// Reads none of the module's functions.
    pub fn of(spirv: &[u8]) -> Option<Self> {
        let words = module::words(spirv).ok()?;
        let module = Module::parse_declarations(&words).ok()?;
        Some(Self { may_size_arrays: sized_arrays::are_in(&module), all: in_module(&module) })
    }

    /// The constants, with these values.
    pub fn with(&self, given: &[GivenValue]) -> Vec<Constant> {
        let with_value = |default: &Constant| match GivenValue::find(given, default.id) {
            Some(value) => Constant { bits: value.bits_for(default.scalar), is_set: true, ..default.clone() },
            None => default.clone(),
        };
        self.all.iter().map(with_value).collect()
    }
}

/// The constants that wrong entries leave with no value.
pub(super) fn undefined(module: &Module<'_>, given: &[GivenValue]) -> Vec<Constant> {
    let mut constants = if given.is_empty() { Vec::new() } else { in_module(module) };
    constants
        .retain(|it| GivenValue::find(given, it.id).is_some_and(|value| value.bits_for(it.scalar).is_none()));
    constants
}

fn in_module(module: &Module<'_>) -> Vec<Constant> {
    let (language, mut by_id) = (module.language(), HashMap::<u32, Constant>::default());
    for instruction in &module.constants {
        let (type_id, result) = (instruction.operands[0], instruction.operands[1]);
        let id = module.decoration(result, WHOLE, Decoration::SpecId);
        let Some((id, scalar)) = id.zip(number_type(module, type_id)) else { continue };
        let (name, is_bool) = (module.name(result, WHOLE), instruction.op != Op::SpecConstant);
        let constant = Constant {
            id,
            name,
            scalar,
            is_bool,
            bits: constants::literal(instruction),
            is_set: false,
            language,
        };
        // glslang gives a work group's size a constant of its own, with no name, beside the source's with that id.
        if by_id.get(&id).is_none_or(|known| known.name.is_empty()) {
            by_id.insert(id, constant);
        }
    }
    let mut all: Vec<Constant> = by_id.into_values().collect();
    all.sort_by_key(|constant| constant.id);
    all
}
