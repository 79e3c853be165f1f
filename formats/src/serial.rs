//! The one bincode configuration: little-endian, with variable-length integers.

use crate::limits;
use bincode::config::{self, Config};
use serde::{Deserialize, Serialize};

fn configuration() -> impl Config {
    config::standard().with_limit::<{ limits::CHUNK_BYTES as usize }>()
}

pub(crate) fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    bincode::serde::encode_into_std_write(value, bytes, configuration())
        .expect("every type of the format has a known length, and a Vec takes any");
}

/// The value at the start of `bytes`, and its length.
pub(crate) fn prefix<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<(T, usize)> {
    bincode::serde::borrow_decode_from_slice(bytes, configuration()).ok()
}
