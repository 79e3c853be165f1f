//! Finds the indices into the block's arrays that differ between invocations.
//!
//! An index is kept as an expression of built-ins, constants and pushed words, and is worked out for a draw's first
//! invocations. So `gl_VertexIndex / 6` is known not to differ in a draw of six vertices.

use super::graph::{Graph, Node, Origin};
use crate::base::Span;
use crate::shader::constants::operate_on_words;
use crate::shader::lines::Line;
use spirv::{BuiltIn, Op};

/// The most nodes in one expression, and the most indices that are looked at in one shader.
const MOST_NODES: u32 = 32;
const MOST_INDICES: usize = 256;
/// How many invocations are tried.
const MOST_INVOCATIONS: u32 = 1024;

#[derive(Clone, Debug, PartialEq)]
enum Expression {
    Constant(u32),
    BuiltIn(BuiltIn, u32),
    /// The word at this offset of the block.
    Pushed(u32),
    Binary(Op, Box<[Self; 2]>),
}

/// An index into one of the block's arrays that depends on which invocation runs.
#[derive(Clone, Debug, PartialEq)]
pub struct VaryingIndex {
    pub array: Span,
    pub line: Option<Line>,
    expression: Expression,
}

/// What a draw is known to run.
#[derive(Clone, Copy, PartialEq)]
pub struct Invocations {
    pub work_group: [u32; 3],
    pub vertices: u32,
    pub instances: u32,
}

#[derive(Default)]
pub struct DynamicIndices {
    /// Each with its array, its line, and how long `compared` was then.
    all: Vec<(Node, Span, Option<Line>, usize)>,
    /// The values that have been tested for equality so far. After such a test, one invocation may run alone.
    pub compared: Vec<Node>,
    is_divergent: bool,
}

impl DynamicIndices {
    pub fn add(&mut self, index: Node, array: Span, line: Option<Line>) {
        if !self.is_divergent && self.all.len() < MOST_INDICES {
            self.all.push((index, array, line, self.compared.len()));
        }
    }

    /// From here on, one invocation may run alone.
    pub fn is_divergent_from_here(&mut self) {
        self.is_divergent = true;
    }

    pub fn varying(&self, graph: &Graph) -> Vec<VaryingIndex> {
        let varying =
            |node| Expression::of(graph, node, &mut { MOST_NODES }).filter(|it| it.built_in().is_some());
        let indices = self.all.iter().filter_map(|&(node, array, line, tests)| {
            Some((VaryingIndex { array, line, expression: varying(node)? }, tests))
        });
        let mut indices: Vec<_> = indices.collect();
        if !indices.is_empty() {
            let first_test = self.compared.iter().position(|&node| varying(node).is_some());
            indices.retain(|&(_, tests)| first_test.is_none_or(|first| tests <= first));
        }
        indices.into_iter().map(|(index, _)| index).collect()
    }
}

impl Expression {
    fn of(graph: &Graph, node: Node, room: &mut u32) -> Option<Self> {
        *room = room.checked_sub(1)?;
        let inputs: Vec<_> = graph.inputs(node).take(MOST_NODES as usize).collect();
        match (graph.origin(node), &inputs[..]) {
            (Origin::Constant(bits), _) => Some(Self::Constant(bits as u32)),
            (Origin::BuiltIn(built_in, component), _) => Some(Self::BuiltIn(built_in, component)),
            (Origin::Loaded { offset, scalar, .. }, _) if scalar.bytes == 4 => Some(Self::Pushed(offset)),
            (Origin::Computed(op), &[second, first]) => Some(Self::Binary(
                op,
                Box::new([Self::of(graph, first, room)?, Self::of(graph, second, room)?]),
            )),
            // A loop's counter differs between invocations if its first value does.
            (Origin::Choice, _) if inputs.len() < MOST_NODES as usize => {
                let is_step = |&input: &Node| {
                    matches!(graph.origin(input), Origin::Computed(Op::IAdd))
                        && graph.inputs(input).any(|it| it == node)
                };
                let &[first] = &inputs.into_iter().filter(|input| !is_step(input)).collect::<Vec<_>>()[..]
                else {
                    return None;
                };
                Self::of(graph, first, room)
            }
            _ => None,
        }
    }

    /// The first built-in in it that differs between invocations.
    fn built_in(&self) -> Option<BuiltIn> {
        match self {
            &Self::BuiltIn(built_in, _) => Some(built_in).filter(|&it| it != BuiltIn::WorkgroupId),
            Self::Binary(_, operands) => operands.iter().find_map(Self::built_in),
            _ => None,
        }
    }

    fn value(
        &self,
        built_in: &impl Fn(BuiltIn, u32) -> Option<u32>,
        pushed: &impl Fn(u32) -> Option<u32>,
    ) -> Option<u32> {
        match *self {
            Self::Constant(value) => Some(value),
            Self::BuiltIn(name, component) => built_in(name, component),
            Self::Pushed(offset) => pushed(offset),
            Self::Binary(op, ref operands) => operate_on_words(
                op,
                [operands[0].value(built_in, pushed)?, operands[1].value(built_in, pushed)?],
            ),
        }
    }
}

impl VaryingIndex {
    /// The built-in that it depends on.
    pub fn built_in(&self) -> Option<BuiltIn> {
        self.expression.built_in()
    }

    /// Whether it is sure to have two values. `pushed` gives the block's words.
    pub fn differs(&self, invocations: Invocations, pushed: impl Fn(u32) -> Option<u32>) -> bool {
        let Invocations { work_group: [width, height, depth], vertices, instances } = invocations;
        let group = width.saturating_mul(height).saturating_mul(depth);
        // A draw's first vertex and instance are not in the trace, so the index has to differ from either of two starts.
        [0, 720_720].into_iter().all(|start| {
            let value = |number: u32| {
                let built_in = |name, component: u32| match name {
                    BuiltIn::VertexIndex => Some(start + number % vertices.max(1)),
                    BuiltIn::InstanceIndex => Some(start + number % instances.max(1)),
                    _ if group == 0 => None,
                    BuiltIn::WorkgroupId => Some(0),
                    BuiltIn::LocalInvocationIndex => Some(number % group),
                    BuiltIn::LocalInvocationId | BuiltIn::GlobalInvocationId => {
                        [number % width, number / width % height, number / width / height % depth]
                            .get(component as usize)
                            .copied()
                    }
                    _ => None,
                };
                self.expression.value(&built_in, &pushed)
            };
            let mut values = (0..group.max(vertices).max(instances).min(MOST_INVOCATIONS)).map_while(value);
            values.next().is_some_and(|first| values.any(|other| other != first))
        })
    }
}
