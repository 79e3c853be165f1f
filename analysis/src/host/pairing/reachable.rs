//! Lists the structs of a push's size that some variables lead to, through members, elements and pointers.

use super::objects::{Object, has_members};
use crate::symbols::{Shape, Type, TypeField};
use pcreplay_formats::sites::{ScalarKind, Snapshot, Storage};
use std::collections::{HashSet, VecDeque};

/// The most types that one search looks into, the nearest first.
const MOST_TYPES: usize = 1500;
const MOST_POINTERS: u32 = 3;

/// Whether it is an array of bytes or words, a pointer to one, or a container of them.
fn is_buffer(type_of: &Type<'_>, steps: &mut u32) -> bool {
    *steps = steps.saturating_sub(1);
    let is_raw = |element: Type<'_>| matches!(element.shape(), Shape::Scalar(ScalarKind::Unsigned));
    match type_of.shape() {
        Shape::Scalar(ScalarKind::Pointer) => type_of.pointee().is_none_or(is_raw),
        Shape::Array { element, .. } => is_raw(element),
        _ => {
            *steps > 0
                && type_of.fields().unwrap_or_default().iter().any(|field| is_buffer(&field.type_of, steps))
        }
    }
}

/// Each start comes with the number of pointers that must be followed from it, since nearer objects lie elsewhere.
pub fn structs_of_size<'a>(
    starts: impl Iterator<Item = (Object<'a>, u32)>,
    snapshot: &Snapshot,
) -> Vec<Object<'a>> {
    // Only the heap holds objects that pointers alone lead to.
    let most_pointers = if snapshot.storage == Storage::Elsewhere { MOST_POINTERS } else { 0 };
    let mut waiting: VecDeque<_> =
        starts.filter(|start| start.1 <= most_pointers).map(|(object, least)| (object, least, 0)).collect();
    let (mut seen, mut found) = (HashSet::new(), Vec::new());
    while let Some((object, least, followed)) = waiting.pop_front().filter(|_| seen.len() < MOST_TYPES) {
        let type_of = object.type_of.innermost();
        let object = Object { type_of, offset: 0, ..object };
        if !seen.insert((object.type_of.id, least.saturating_sub(followed))) {
            continue;
        }
        if let Some(type_of) = object.type_of.pointee().filter(|_| followed < most_pointers) {
            waiting.push_back((Object { type_of, is_pointee: true, ..object }, least, followed + 1));
        } else if matches!(object.type_of.shape(), Shape::Struct) {
            if followed >= least
                && object.type_of.size == Some(snapshot.size.into())
                && has_members(&object.type_of)
            {
                found.push(object.clone());
            }
            // The names of a standard container's own members would only hide the path.
            let member = |field: TypeField<Type<'a>>| {
                if field.name.starts_with('_') { TypeField { name: String::new(), ..field } } else { field }
            };
            let mut fields = object.type_of.fields().unwrap_or_default();
            // A struct beside a buffer may be what that buffer is packed from.
            let has_size = |field: &TypeField<Type<'_>>| field.size == u64::from(snapshot.size);
            if fields.iter().any(has_size) && fields.iter().any(|field| is_buffer(&field.type_of, &mut 32)) {
                fields.retain(|field| !has_size(field));
            }
            waiting.extend(fields.into_iter().map(|field| (object.member(member(field)), least, followed)));
        }
    }
    found
}
