//! How each shading language spells a type.

use crate::shader::{Scalar, ScalarKind};

/// The language that a shader was written in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Language {
    /// GLSL, or a module that doesn't say.
    #[default]
    Glsl,
    /// HLSL or Slang. A matrix's first index picks a row.
    Hlsl,
    Wgsl,
}

impl Language {
    /// `outer` is the length along the first index of a matrix, and `inner` is a vector's length.
    pub(crate) fn type_name(self, scalar: Scalar, outer: u32, inner: u32) -> String {
        let (name, letter) = match scalar.kind {
            ScalarKind::Pointer => return "pointer".into(),
            ScalarKind::Float => ("float", "f"),
            ScalarKind::Signed => ("int", "i"),
            ScalarKind::Unsigned => ("uint", "u"),
        };
        let bits = 8 * scalar.bytes;
        let (name, prefix) = match (self, letter, bits) {
            (Self::Wgsl, ..) => (format!("{letter}{bits}"), String::new()),
            (_, "f", 64) => ("double".into(), "d".into()),
            (Self::Hlsl, "f", 16) => ("half".into(), String::new()),
            (_, _, 32) => (name.into(), letter.replace('f', "")),
            _ => (format!("{name}{bits}_t"), format!("{letter}{bits}")),
        };
        match (self, outer, inner) {
            (_, 1, 1) => name,
            (Self::Hlsl, 1, _) => format!("{name}{inner}"),
            (Self::Hlsl, ..) => format!("{name}{outer}x{inner}"),
            (Self::Wgsl, 1, _) => format!("vec{inner}<{name}>"),
            (Self::Wgsl, ..) => format!("mat{outer}x{inner}<{name}>"),
            (Self::Glsl, 1, _) => format!("{prefix}vec{inner}"),
            (Self::Glsl, ..) if outer == inner => format!("{prefix}mat{inner}"),
            (Self::Glsl, ..) => format!("{prefix}mat{outer}x{inner}"),
        }
    }

    pub(crate) fn array_name(self, element: String, lengths: &[usize]) -> String {
        // An array with no length has 0 here.
        let shown = |length: usize, before: &str| {
            if length == 0 { String::new() } else { format!("{before}{length}") }
        };
        match self {
            Self::Wgsl => lengths
                .iter()
                .rfold(element, |element, &length| format!("array<{element}{}>", shown(length, ", "))),
            _ => lengths.iter().fold(element, |name, &length| format!("{name}[{}]", shown(length, ""))),
        }
    }
}
