//! The members that a draw reads, and a shader's specialization constants, as JSON, with their source's names, types and indices.

use pcreplay_analysis::{Catalog, CreatedShader, DrawStep, Member, Scalar, ScalarKind};
use serde_json::{Value, json};

pub fn of(draw: &DrawStep<'_>) -> Value {
    let members = draw.stages().iter().flat_map(|uses| {
        let is_read = |member: &Member<'_>| member.components().any(|span| uses.reads.overlaps(span));
        uses.members().into_iter().filter(is_read).map(|member| {
            let field = member.fields[0];
            let values = member.components().map(|span| draw.machine.bank().value(uses.stage, span));
            let values = values.map(|bits| bits.map_or(Value::Null, |bits| number(field.scalar, bits))).collect();
            let inner = [field.columns, field.rows].into_iter().filter(|&length| length > 1).map(|it| it as usize);
            let value = nested(values, member.lengths.iter().copied().chain(inner));
            json!({"stage": uses.stage, "name": member.name, "type": member.type_name(), "offset": member.offset(), "value": value})
        })
    });
    members.collect()
}

pub fn constants<'a>(shaders: impl IntoIterator<Item = &'a CreatedShader>, catalog: &Catalog) -> Vec<Value> {
    let constants = shaders.into_iter().flat_map(|shader| {
        shader.constants(catalog).into_iter().map(|it| {
            let value = it.bits.map(|bits| if it.is_bool { (bits as u32 != 0).into() } else { number(it.scalar, it.scalar.truncated(bits)) });
            let name = Some(&it.name).filter(|name| !name.is_empty());
            json!({"stage": shader.stage(), "id": it.id, "name": name, "type": it.type_name(), "value": value, "default": !it.is_set})
        })
    });
    constants.collect()
}

/// JSON has no number for an infinity or a NaN, so those are strings.
pub fn number(scalar: Scalar, bits: u64) -> Value {
    let text = scalar.format(bits);
    if scalar.kind == ScalarKind::Pointer {
        bits.into()
    } else {
        text.parse().unwrap_or_else(|_| text.into())
    }
}

fn nested(values: Vec<Value>, lengths: impl DoubleEndedIterator<Item = usize>) -> Value {
    let outermost = lengths.rfold(values, |values, length| values.chunks(length).map(Value::from).collect());
    outermost.into_iter().next().unwrap_or_default()
}
