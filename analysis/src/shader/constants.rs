//! Works out a module's constants under a pipeline's specialization.

use super::module::{Id, Instruction, Module, WHOLE};
use super::specialization::GivenValue;
use super::types::scalar;
use crate::shader::{Scalar, ScalarKind};
use foldhash::HashMap;
use spirv::{Decoration, Op};

/// Lengths and indices come from scalars and short vectors, so longer composites aren't kept.
const MOST_PARTS: usize = 1024;

#[derive(Clone, Copy)]
struct Number {
    bits: u64,
    scalar: Scalar,
}

impl Number {
    fn new(bits: u64, scalar: Scalar) -> Self {
        Self { bits: scalar.truncated(bits), scalar }
    }

    fn signed(self) -> i64 {
        self.scalar.signed(self.bits)
    }
}

/// A number, or a composite by the places of its parts in `Values::all`.
#[derive(Clone)]
enum Value {
    Number(Number),
    Parts(std::rc::Rc<[Option<usize>]>),
}

/// The constants whose values are known.
#[derive(Default)]
pub struct Values {
    all: Vec<Value>,
    places: HashMap<Id, usize>,
}

const BOOL: Scalar = Scalar { kind: ScalarKind::Unsigned, bytes: 4 };

/// A constant whose value is undefined has none, and nor has what is made from it.
pub fn evaluate(module: &Module<'_>, given: &[GivenValue]) -> Values {
    let mut values = Values::default();
    for instruction in &module.constants {
        let (type_id, id, rest) =
            (instruction.operands[0], instruction.operands[1], &instruction.operands[2..]);
        let value = match instruction.op {
            Op::ConstantComposite | Op::SpecConstantComposite => (rest.len() <= MOST_PARTS)
                .then(|| Value::Parts(rest.iter().map(|id| values.place(*id)).collect())),
            Op::SpecConstantOp => values.operate(rest, component_type(module, type_id)),
            op => number_type(module, type_id).and_then(|scalar| {
                let set = module
                    .decoration(id, WHOLE, Decoration::SpecId)
                    .and_then(|it| GivenValue::find(given, it));
                let bits = set.map_or(literal(instruction), |value| value.bits_for(scalar))?;
                let is_bool = matches!(op, Op::SpecConstantTrue | Op::SpecConstantFalse);
                Some(Value::Number(Number::new(
                    if is_bool { (bits as u32 != 0).into() } else { bits },
                    scalar,
                )))
            }),
        };
        if let Some(value) = value {
            let place = values.add(value);
            values.places.insert(id, place);
        }
    }
    values
}

/// The value that a scalar constant is declared with.
pub fn literal(constant: &Instruction<'_>) -> Option<u64> {
    match constant.op {
        Op::Constant | Op::SpecConstant => {
            Some(constant.operands[2..].iter().take(2).rfold(0, |bits, &word| bits << 32 | u64::from(word)))
        }
        Op::ConstantTrue | Op::SpecConstantTrue => Some(1),
        Op::ConstantFalse | Op::SpecConstantFalse | Op::ConstantNull => Some(0),
        _ => None,
    }
}

/// A number's type, or the one that stands for a bool.
pub fn number_type(module: &Module<'_>, id: Id) -> Option<Scalar> {
    if module.types.get(&id)?.op == Op::TypeBool { Some(BOOL) } else { scalar(module, id) }
}

/// A scalar type, or a vector's components'.
fn component_type(module: &Module<'_>, mut id: Id) -> Option<Scalar> {
    if let Some(Instruction { op: Op::TypeVector, operands: &[component, ..] }) =
        module.types.get(&id).copied()
    {
        id = component;
    }
    number_type(module, id)
}

impl Values {
    /// An integer constant's value, with its sign.
    pub fn integer(&self, id: Id) -> Option<i64> {
        let number = self.number(self.place(id)?)?;
        Some(if number.scalar.kind == ScalarKind::Signed {
            number.signed()
        } else {
            number.bits.cast_signed()
        })
    }

    /// The components of a constant vector of integers.
    pub fn integers(&self, id: Id) -> Option<Vec<u64>> {
        self.parts(self.place(id)?)?.iter().map(|&part| Some(self.number(part?)?.bits)).collect()
    }

    fn add(&mut self, value: Value) -> usize {
        self.all.push(value);
        self.all.len() - 1
    }

    fn place(&self, id: Id) -> Option<usize> {
        self.places.get(&id).copied()
    }

    fn number(&self, place: usize) -> Option<Number> {
        if let Value::Number(number) = self.all[place] { Some(number) } else { None }
    }

    fn parts(&self, place: usize) -> Option<&[Option<usize>]> {
        if let Value::Parts(parts) = &self.all[place] { Some(parts) } else { None }
    }

    fn operate(&mut self, operands: &[u32], result: Option<Scalar>) -> Option<Value> {
        let (&op, operands) = operands.split_first()?;
        match (Op::from_u32(op)?, operands) {
            (Op::CompositeExtract, &[composite, ref indices @ ..]) => {
                let place = indices
                    .iter()
                    .try_fold(self.place(composite)?, |at, &index| *self.parts(at)?.get(index as usize)?);
                Some(self.all[place?].clone())
            }
            (Op::CompositeInsert, &[part, composite, index]) => {
                let mut parts =
                    self.parts(self.place(composite)?).filter(|parts| parts.len() <= 16)?.to_vec();
                *parts.get_mut(index as usize)? = self.place(part);
                Some(Value::Parts(parts.into()))
            }
            (Op::VectorShuffle, &[first, second, ref picks @ ..]) if picks.len() <= 16 => {
                let both = self.parts(self.place(first)?)?.iter().chain(self.parts(self.place(second)?)?);
                Some(Value::Parts(picks.iter().map(|&pick| *both.clone().nth(pick as usize)?).collect()))
            }
            (op, [_] | [_, _] | [_, _, _]) => {
                let places: Vec<usize> = operands.iter().map(|&id| self.place(id)).collect::<Option<_>>()?;
                self.lane_by_lane(op, &places, result?)
            }
            _ => None,
        }
    }

    fn lane_by_lane(&mut self, op: Op, places: &[usize], result: Scalar) -> Option<Value> {
        let lane = |this: &Self, lane: usize| {
            let number = |&place: &usize| {
                this.number(place).or_else(|| this.number((*this.parts(place)?.get(lane)?)?))
            };
            let numbers: Vec<Number> = places.iter().map(number).collect::<Option<_>>()?;
            Some(Value::Number(Number::new(arithmetic(op, &numbers)?, result)))
        };
        match places.iter().find_map(|&place| self.parts(place)).map(<[_]>::len) {
            None => lane(self, 0),
            Some(lanes @ ..=16) => {
                Some(Value::Parts((0..lanes).map(|at| lane(self, at).map(|value| self.add(value))).collect()))
            }
            Some(_) => None,
        }
    }
}

/// An operation on 32-bit integers.
pub fn operate_on_words(op: Op, words: [u32; 2]) -> Option<u32> {
    arithmetic(op, &words.map(|word| Number::new(word.into(), BOOL))).map(|bits| bits as u32)
}

/// `None` where the result is undefined, or the operation isn't one on integers.
fn arithmetic(op: Op, numbers: &[Number]) -> Option<u64> {
    let (first, second) = match (op, numbers) {
        (Op::Select, [condition, yes, no]) => {
            return Some(if condition.bits != 0 { yes.bits } else { no.bits });
        }
        (Op::SConvert, [only]) => return Some(only.signed().cast_unsigned()),
        (Op::UConvert, [only]) => return Some(only.bits),
        (Op::SNegate, [only]) => return Some(only.bits.wrapping_neg()),
        (Op::Not, [only]) => return Some(!only.bits),
        (Op::LogicalNot, [only]) => return Some((only.bits == 0).into()),
        (_, [first, second]) => (first, second),
        _ => return None,
    };
    let (a, b, signed_a, signed_b) = (first.bits, second.bits, first.signed(), second.signed());
    let shift = || u32::try_from(b).ok().filter(|&shift| shift < 8 * first.scalar.bytes);
    Some(match op {
        Op::IAdd => a.wrapping_add(b),
        Op::ISub => a.wrapping_sub(b),
        Op::IMul => a.wrapping_mul(b),
        Op::UDiv => a.checked_div(b)?,
        Op::UMod => a.checked_rem(b)?,
        Op::SDiv => signed_a.checked_div(signed_b)?.cast_unsigned(),
        Op::SRem => signed_a.checked_rem(signed_b)?.cast_unsigned(),
        Op::SMod => match signed_a.checked_rem(signed_b)? {
            rest if rest != 0 && (rest < 0) != (signed_b < 0) => (rest + signed_b).cast_unsigned(),
            rest => rest.cast_unsigned(),
        },
        Op::ShiftLeftLogical => a << shift()?,
        Op::ShiftRightLogical => a >> shift()?,
        Op::ShiftRightArithmetic => (signed_a >> shift()?).cast_unsigned(),
        Op::BitwiseOr | Op::LogicalOr => a | b,
        Op::BitwiseAnd | Op::LogicalAnd => a & b,
        Op::BitwiseXor => a ^ b,
        Op::IEqual | Op::LogicalEqual => (a == b).into(),
        Op::INotEqual | Op::LogicalNotEqual => (a != b).into(),
        Op::ULessThan => (a < b).into(),
        Op::ULessThanEqual => (a <= b).into(),
        Op::UGreaterThan => (a > b).into(),
        Op::UGreaterThanEqual => (a >= b).into(),
        Op::SLessThan => (signed_a < signed_b).into(),
        Op::SLessThanEqual => (signed_a <= signed_b).into(),
        Op::SGreaterThan => (signed_a > signed_b).into(),
        Op::SGreaterThanEqual => (signed_a >= signed_b).into(),
        _ => return None,
    })
}
