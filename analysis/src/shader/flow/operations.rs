//! Says, for each instruction that only computes, which scalars of its operands each scalar of its result comes from.

use super::graph::{Edge, Node, OPAQUE, Origin};
use super::{Content, Flow, at};
use crate::shader::module::{Id, Instruction, Module};
use crate::shader::types::scalar;
use crate::shader::{Result, Scalar, ScalarKind};
use foldhash::HashMap;
use spirv::{GlslStd450Op as Glsl, Op};
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
pub enum InstructionSet {
    Glsl,
    /// Its instructions only describe the code.
    DebugInformation,
}

pub fn instruction_sets(module: &Module<'_>) -> HashMap<Id, InstructionSet> {
    let ids =
        module.globals.iter().filter(|it| it.op == Op::ExtInstImport).filter_map(|it| it.operands.first());
    let set = |name: String| match name.as_str() {
        "GLSL.std.450" => Some(InstructionSet::Glsl),
        name => name.contains("DebugInfo").then_some(InstructionSet::DebugInformation),
    };
    ids.filter_map(|&id| Some((id, set(module.string(id)?)?))).collect()
}

/// An operand of a computation.
struct Operand {
    scalars: Rc<[Node]>,
    size: u32,
    edge: Edge,
}

impl Operand {
    /// A scalar operand goes with each scalar of the result.
    fn at(&self, place: u32) -> (Node, Edge) {
        (at(&self.scalars, if self.size == 1 { 0 } else { place }), self.edge)
    }

    fn all(&self) -> impl Iterator<Item = (Node, Edge)> {
        self.scalars.iter().map(|&node| (node, self.edge))
    }
}

fn is_between(op: Op, first: Op, last: Op) -> bool {
    (first as u32..=last as u32).contains(&(op as u32))
}

/// Whether it has no effect of its own, and all of its operands are values.
fn is_computation(op: Op) -> bool {
    is_between(op, Op::ConvertFToU, Op::ConvertUToPtr)
        || is_between(op, Op::SNegate, Op::FwidthCoarse)
        || is_between(op, Op::VectorExtractDynamic, Op::VectorInsertDynamic)
}

impl Flow<'_, '_> {
    /// A scalar type, or the type of a vector's or matrix's components.
    fn component(&self, mut ty: Id) -> Option<Scalar> {
        for _ in 0..2 {
            ty = self.shapes.elements(ty).map_or(ty, |(element, _)| element);
        }
        scalar(self.module, ty)
    }

    pub(super) fn is_integer(&self, ty: Id) -> bool {
        self.component(ty).is_some_and(|it| matches!(it.kind, ScalarKind::Signed | ScalarKind::Unsigned))
    }

    fn type_of(&self, id: Id) -> Id {
        self.values.get(id).map_or(0, |value| value.ty)
    }

    pub(super) fn instruction(&mut self, Instruction { op, operands }: Instruction<'_>) -> Result<()> {
        match (op, operands) {
            (Op::Variable | Op::UntypedVariableKHR, _) => self.variable(op, operands)?,
            (Op::Load, &[ty, id, pointer, ..]) => {
                self.load(pointer, Some(ty)).map(|value| self.set(ty, id, value))?
            }
            (Op::Store, &[pointer, value, ..]) => self.store(pointer, &self.content(value))?,
            (Op::CopyMemory, &[target, source, ..]) => {
                let pointee = |id| self.module.types.get(&self.type_of(id))?.operands.get(1).copied();
                let value = self.load(source, pointee(source).or(pointee(target)))?;
                self.store(target, &value)?;
            }
            (Op::AccessChain | Op::InBoundsAccessChain, &[ty, id, base, ref indices @ ..]) => {
                self.access_chain(ty, id, base, None, indices)?;
            }
            (
                Op::UntypedAccessChainKHR | Op::UntypedInBoundsAccessChainKHR,
                &[ty, id, base_type, base, ref indices @ ..],
            ) => {
                self.access_chain(ty, id, base, Some(base_type), indices)?;
            }
            (Op::CopyObject | Op::CopyLogical, &[ty, id, value]) => self.set(ty, id, self.content(value)),
            (Op::Bitcast, &[ty, id, value]) => self.bitcast(ty, id, value)?,
            (Op::ExtInst | Op::ExtInstWithForwardRefsKHR, &[ty, id, set, number, ref inputs @ ..]) => {
                match (self.sets.get(&set), Glsl::from_u32(number)) {
                    (Some(InstructionSet::DebugInformation), _) => {}
                    (Some(InstructionSet::Glsl), Some(function)) => self.glsl(ty, id, function, inputs)?,
                    _ => self.escape_operands(inputs).map(|()| self.define(ty, id, Vec::new()))?,
                }
            }
            (
                Op::PtrAccessChain
                | Op::InBoundsPtrAccessChain
                | Op::UntypedPtrAccessChainKHR
                | Op::UntypedInBoundsPtrAccessChainKHR
                | Op::CopyMemorySized,
                _,
            ) => self.refuse_block_pointers(operands).and_then(|()| self.escape_operands(operands))?,
            (_, &[ty, id, ref inputs @ ..]) if self.rearrange(op, ty, id, inputs)?.is_some() => {}
            (_, &[ty, id, ref inputs @ ..]) if is_computation(op) => self.compute(op, ty, id, inputs)?,
            (Op::GroupNonUniformElect, _) => self.indices.is_divergent_from_here(),
            _ => self.escape_operands(operands)?,
        }
        Ok(())
    }

    /// Instructions that only move scalars. `None` for any other, and for one whose values are too large to follow.
    fn rearrange(&mut self, op: Op, ty: Id, id: Id, inputs: &[u32]) -> Result<Option<()>> {
        let Some(size) = self.shapes.size(ty) else { return Ok(None) };
        let size_of = |flow: &Self, id: Id| flow.shapes.size(flow.type_of(id));
        let scalars = match (op, inputs) {
            (Op::CompositeExtract, &[composite, ref indices @ ..]) => {
                let Some((_, first)) = self.shapes.nested_part(self.type_of(composite), indices) else {
                    return Ok(None);
                };
                let Content::Scalars(scalars) = self.content(composite) else { return Ok(None) };
                (0..size).map(|place| at(&scalars, first.saturating_add(place))).collect()
            }
            (Op::CompositeInsert, &[part, composite, ref indices @ ..]) => {
                let Some((part_type, first)) = self.shapes.nested_part(ty, indices) else { return Ok(None) };
                let replaced = first..first.saturating_add(self.shapes.size(part_type).unwrap_or(0));
                let (new, old) = (self.operand(part)?, self.operand(composite)?);
                (0..size)
                    .map(|it| if replaced.contains(&it) { at(&new, it - first) } else { at(&old, it) })
                    .collect()
            }
            (Op::CompositeConstruct, _) => {
                // An operand's type may not be known, but then it is that of the part in its place.
                let is_one_for_one =
                    self.shapes.elements(ty).is_none_or(|(_, count)| count as usize == inputs.len());
                let mut scalars = Vec::new();
                for (index, &input) in (0..).zip(inputs) {
                    let part = self.shapes.part(ty, index).filter(|_| is_one_for_one);
                    let length = part.map_or(size_of(self, input), |(part, _)| self.shapes.size(part));
                    let (Some(length), true) = (length, scalars.len() < size as usize) else {
                        return Ok(None);
                    };
                    let input = self.operand(input)?;
                    scalars.extend((0..length).map(|place| at(&input, place)));
                }
                if scalars.len() != size as usize {
                    return Ok(None);
                }
                scalars
            }
            (Op::VectorShuffle, &[first, second, ref picks @ ..]) => {
                let Some((_, length)) = self.shapes.elements(self.type_of(first)) else { return Ok(None) };
                let (first, second) = (self.operand(first)?, self.operand(second)?);
                picks
                    .iter()
                    .map(|&pick| if pick < length { at(&first, pick) } else { at(&second, pick - length) })
                    .collect()
            }
            (Op::Transpose, &[matrix]) => {
                let Some((_, columns @ 1..)) = self.shapes.elements(ty) else { return Ok(None) };
                let (matrix, rows) = (self.operand(matrix)?, size / columns);
                (0..size).map(|place| at(&matrix, place % rows * columns + place / rows)).collect()
            }
            (Op::Select, &[condition, yes, no]) => {
                let (condition, options) = (self.read(condition)?, [self.content(yes), self.content(no)]);
                if let Some(pointer) = self.choose_pointer(&options) {
                    condition.all().for_each(|(node, _)| self.graph.has_effect(node));
                    self.set(ty, id, pointer);
                    return Ok(Some(()));
                }
                let (yes, no) = (self.scalars(&options[0])?, self.scalars(&options[1])?);
                let inputs = |place| {
                    [condition.at(place), (at(&yes, place), Edge::Copy), (at(&no, place), Edge::Copy)]
                };
                (0..size).map(|place| self.node(op, inputs(place))).collect()
            }
            _ => return Ok(None),
        };
        self.define(ty, id, scalars);
        Ok(Some(()))
    }

    fn read(&mut self, id: Id) -> Result<Operand> {
        let ty = self.type_of(id);
        let is_float = self.component(ty).is_some_and(|it| it.kind == ScalarKind::Float);
        let edge = if is_float { Edge::Float } else { Edge::Value };
        Ok(Operand { scalars: self.operand(id)?, size: self.shapes.size(ty).unwrap_or(0), edge })
    }

    fn read_all(&mut self, inputs: &[Id]) -> Result<Vec<Operand>> {
        inputs.iter().map(|&input| self.read(input)).collect()
    }

    fn node(&mut self, op: Op, inputs: impl IntoIterator<Item = (Node, Edge)>) -> Node {
        let mut inputs = inputs.into_iter().filter(|&(node, _)| node != OPAQUE).peekable();
        if inputs.peek().is_none() { OPAQUE } else { self.graph.combine(Origin::Computed(op), inputs) }
    }

    /// Each scalar of the result comes from all of the operands.
    fn mix(&mut self, op: Op, ty: Id, id: Id, operands: &[Operand]) {
        let node = self.node(op, operands.iter().flat_map(Operand::all));
        match self.shapes.size(ty) {
            Some(size) => self.define(ty, id, vec![node; size as usize]),
            None => self.graph.has_effect(node),
        }
    }

    /// Each scalar of the result comes from the operands' scalars in the same place.
    fn place_by_place(&mut self, op: Op, ty: Id, id: Id, operands: &[Operand]) {
        let size = self.shapes.size(ty).unwrap_or(0);
        if size == 0 || operands.len() > 4 || operands.iter().any(|it| it.size != size && it.size != 1) {
            return self.mix(op, ty, id, operands);
        }
        let scalars = (0..size).map(|place| self.node(op, operands.iter().map(|it| it.at(place)))).collect();
        self.define(ty, id, scalars);
    }

    fn compute(&mut self, op: Op, ty: Id, id: Id, inputs: &[Id]) -> Result<()> {
        self.refuse_block_pointers(inputs)?;
        let (mut operands, size) = (self.read_all(inputs)?, self.shapes.size(ty).unwrap_or(0));
        if is_between(op, Op::ShiftRightLogical, Op::BitCount) {
            operands.iter_mut().for_each(|operand| operand.edge = Edge::Bits);
        } else if matches!(op, Op::IEqual | Op::INotEqual) {
            self.indices.compared.extend(operands.iter().flat_map(|it| it.scalars.iter()));
        }
        let scalars = match (op, &operands[..]) {
            (Op::ConvertUToPtr, [address]) => vec![self.node(op, [(address.at(0).0, Edge::Address)])],
            // The second half of the result is the carries.
            (Op::IAddCarry, [a, b]) if size == 2 * a.size => {
                let sums: Vec<_> = (0..a.size).map(|place| self.integer(Op::IAdd, a, b, place)).collect();
                sums.into_iter().chain((0..a.size).map(|place| self.integer(op, a, b, place))).collect()
            }
            (_, [a, b])
                if self.is_integer(ty)
                    && a.size == size
                    && b.size == size
                    && op != Op::VectorExtractDynamic =>
            {
                (0..size).map(|place| self.integer(op, a, b, place)).collect()
            }
            (Op::UConvert | Op::SConvert, [value]) if value.size == size => {
                (0..size).map(|place| self.graph.combine(Origin::Computed(op), [value.at(place)])).collect()
            }
            (Op::MatrixTimesVector | Op::VectorTimesMatrix | Op::MatrixTimesMatrix, [left, right]) => {
                // A vector counts as a row on the left, and as a column on the right.
                let inner = if op == Op::VectorTimesMatrix {
                    left.size
                } else {
                    self.shapes.elements(self.type_of(inputs[0])).map_or(0, |it| it.1)
                };
                let rows = left.size.checked_div(inner).unwrap_or(0);
                if inner > 4 || rows == 0 || size * inner != rows * right.size {
                    self.mix(op, ty, id, &operands);
                    return Ok(());
                }
                let factors = |place: u32| {
                    (0..inner).flat_map(move |k| {
                        [left.at(k * rows + place % rows), right.at(place / rows * inner + k)]
                    })
                };
                (0..size).map(|place| self.node(op, factors(place))).collect()
            }
            _ => {
                let mixes =
                    matches!(op, Op::Dot | Op::Any | Op::All | Op::OuterProduct | Op::VectorExtractDynamic);
                if mixes {
                    self.mix(op, ty, id, &operands)
                } else {
                    self.place_by_place(op, ty, id, &operands)
                }
                return Ok(());
            }
        };
        self.define(ty, id, scalars);
        Ok(())
    }

    /// An operation on two integers keeps both of its inputs, so that an index can be worked out from them.
    fn integer(&mut self, op: Op, a: &Operand, b: &Operand, place: u32) -> Node {
        let (mut first, mut second) = (a.at(place), b.at(place));
        if matches!(op, Op::IAdd | Op::ISub) {
            first.1 = Edge::Addend(second.0);
        }
        if op == Op::IAdd {
            second.1 = Edge::Addend(first.0);
        }
        self.graph.combine(Origin::Computed(op), [first, second])
    }

    fn bitcast(&mut self, ty: Id, id: Id, input: Id) -> Result<()> {
        // A pointer into the block keeps its place, and takes the type that it is cast to.
        if let Some(pointer) = self.cast_pointer(ty, input)? {
            self.set(ty, id, pointer);
            return Ok(());
        }
        let (value, size) = (self.read(input)?, self.shapes.size(ty).unwrap_or(0));
        let (from, to) = (self.component(self.type_of(input)), self.component(ty));
        let is_pointer = |scalar: Option<Scalar>| scalar.is_some_and(|it| it.kind == ScalarKind::Pointer);
        let mut scalars: Vec<_> = match (value.size, size) {
            // Signedness is no part of what is followed.
            (a, b)
                if a == b
                    && (self.is_integer(ty) || is_pointer(to))
                    && from.is_some_and(|it| it.kind != ScalarKind::Float) =>
            {
                value.scalars.to_vec()
            }
            (a, b) if a == b => {
                (0..size).map(|place| self.node(Op::Bitcast, [(value.at(place).0, Edge::Cast)])).collect()
            }
            (a, b) if a == 2 * b => {
                let halves = |place: u32| {
                    [0, 1].map(|half| (value.at(2 * place + u32::from(half)).0, Edge::Half(half)))
                };
                (0..size).map(|place| self.node(Op::Bitcast, halves(place))).collect()
            }
            _ => vec![self.node(Op::Bitcast, value.all().map(|(node, _)| (node, Edge::Bits))); size as usize],
        };
        if is_pointer(to) && !is_pointer(from) {
            scalars
                .iter_mut()
                .for_each(|node| *node = self.node(Op::ConvertUToPtr, [(*node, Edge::Address)]));
        }
        if size == 0 {
            self.escape(&Content::Scalars(value.scalars))?;
        }
        self.define(ty, id, scalars);
        Ok(())
    }

    fn glsl(&mut self, ty: Id, id: Id, function: Glsl, inputs: &[Id]) -> Result<()> {
        let is_among = |first: Glsl, last: Glsl| (first as u32..=last as u32).contains(&(function as u32));
        // These write through a pointer, or read an input through one.
        if matches!(function, Glsl::Modf | Glsl::Frexp)
            || is_among(Glsl::InterpolateAtCentroid, Glsl::InterpolateAtOffset)
        {
            return self.escape_operands(inputs).map(|()| self.define(ty, id, Vec::new()));
        }
        let mut operands = self.read_all(inputs)?;
        if is_among(Glsl::UnpackSnorm2x16, Glsl::UnpackDouble2x32) || function == Glsl::PackDouble2x32 {
            operands.iter_mut().for_each(|operand| operand.edge = Edge::Bits);
        }
        match (function, &operands[..]) {
            (Glsl::Cross, [a, b]) => {
                let others = |place: u32| {
                    [1, 2].into_iter().flat_map(move |step| [a, b].map(|it| it.at((place + step) % 3)))
                };
                let scalars = (0..3).map(|place| self.node(Op::ExtInst, others(place))).collect();
                self.define(ty, id, scalars);
            }
            _ if is_among(Glsl::Determinant, Glsl::MatrixInverse)
                || is_among(Glsl::PackSnorm4x8, Glsl::Refract) =>
            {
                self.mix(Op::ExtInst, ty, id, &operands);
            }
            _ => self.place_by_place(Op::ExtInst, ty, id, &operands),
        }
        Ok(())
    }
}
