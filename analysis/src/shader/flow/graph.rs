//! A graph with a node for each scalar that a shader works with, and edges to the scalars that it is made from.

use crate::shader::Scalar;
use crate::shader::lines::Line;
use spirv::{BuiltIn, Op};

pub type Node = u32;

/// Any value that owes nothing to the block, and of which nothing else is known.
pub const OPAQUE: Node = 0;

/// Where a node's value comes from.
#[derive(Clone, Copy)]
pub enum Origin {
    Opaque,
    /// An integer constant.
    Constant(u64),
    /// A component of a built-in input.
    BuiltIn(BuiltIn, u32),
    /// A load from the block.
    Loaded {
        offset: u32,
        scalar: Scalar,
        line: Option<Line>,
    },
    /// Any one of its inputs: a variable, a phi or a selection.
    Choice,
    /// The result of an instruction, whose operands are its inputs.
    Computed(Op),
}

/// How a node uses one of its inputs.
#[derive(Clone, Copy)]
pub enum Edge {
    /// It is the same value.
    Copy,
    /// It has the same bits, as another type.
    Cast,
    /// It is the low (0) or high (1) half of a 64-bit value.
    Half(u8),
    /// Some of its bits are taken.
    Bits,
    /// It is computed with as a float.
    Float,
    /// It is computed with in any other way.
    Value,
    /// It is added to this other node.
    Addend(Node),
    /// It becomes a pointer.
    Address,
}

/// The ways in which a value has an effect. With none, it has no effect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effects(u8);

impl Effects {
    /// It counts as a value of its own type.
    pub const VALUE: Self = Self(1);
    pub const BITS: Self = Self(2);
    pub const FLOAT: Self = Self(4);
    pub const ADDRESS: Self = Self(8);
    pub const LOW_HALF_OF_ADDRESS: Self = Self(16);
    pub const HIGH_HALF_OF_ADDRESS: Self = Self(32);

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

struct Link {
    input: Node,
    edge: Edge,
    /// The node's previous link, counted from 1.
    previous: u32,
}

pub struct Graph {
    /// Each node's origin, and its last link counted from 1.
    nodes: Vec<(Origin, u32)>,
    links: Vec<Link>,
    /// The nodes that reach an output, memory, an address, an image operation or a branch.
    effective: Vec<Node>,
}

impl Graph {
    pub fn new() -> Self {
        Self { nodes: vec![(Origin::Opaque, 0)], links: Vec::new(), effective: Vec::new() }
    }

    /// A measure of the work that has gone into it.
    pub fn size(&self) -> usize {
        self.nodes.len() + self.links.len() + self.effective.len()
    }

    pub fn add(&mut self, origin: Origin) -> Node {
        self.nodes.push((origin, 0));
        self.nodes.len() as Node - 1
    }

    pub fn link(&mut self, node: Node, input: Node, edge: Edge) {
        let previous = std::mem::replace(&mut self.nodes[node as usize].1, self.links.len() as u32 + 1);
        self.links.push(Link { input, edge, previous });
    }

    /// A node with these inputs.
    pub fn combine(&mut self, origin: Origin, inputs: impl IntoIterator<Item = (Node, Edge)>) -> Node {
        let node = self.add(origin);
        inputs.into_iter().for_each(|(input, edge)| self.link(node, input, edge));
        node
    }

    pub fn choice(&mut self, inputs: impl IntoIterator<Item = Node>) -> Node {
        self.combine(Origin::Choice, inputs.into_iter().map(|input| (input, Edge::Copy)))
    }

    pub fn has_effect(&mut self, node: Node) {
        if node != OPAQUE {
            self.effective.push(node);
        }
    }

    pub fn origin(&self, node: Node) -> Origin {
        self.nodes[node as usize].0
    }

    fn links(&self, node: Node) -> impl Iterator<Item = &Link> {
        let link = |number: u32| self.links.get((number as usize).checked_sub(1)?);
        std::iter::successors(link(self.nodes[node as usize].1), move |last| link(last.previous))
    }

    /// A node's inputs, the last one first.
    pub fn inputs(&self, node: Node) -> impl Iterator<Item = Node> {
        self.links(node).map(|link| link.input)
    }

    /// Each node's origin and effects. A node is visited once for each effect at most.
    pub fn effects(&self) -> impl Iterator<Item = (Origin, Effects)> {
        let mut all = vec![Effects::default(); self.nodes.len()];
        let mut waiting: Vec<_> = self.effective.iter().map(|&node| (node, Effects::VALUE)).collect();
        while let Some((node, new)) = waiting.pop() {
            let effects = all[node as usize].and(new);
            if std::mem::replace(&mut all[node as usize], effects) != effects {
                waiting.extend(self.links(node).map(|link| (link.input, self.through(link.edge, effects))));
            }
        }
        self.nodes.iter().map(|node| node.0).zip(all)
    }

    /// The effects that an input has, given those of the node that uses it.
    fn through(&self, edge: Edge, effects: Effects) -> Effects {
        let kept = |kinds: Effects| Effects(effects.0 & kinds.0);
        let upper = Effects::ADDRESS.and(Effects::HIGH_HALF_OF_ADDRESS);
        match edge {
            Edge::Copy => effects,
            Edge::Cast => Effects(effects.0 & !Effects::VALUE.0).and(Effects::BITS),
            Edge::Half(0) if effects.has(Effects::ADDRESS) => Effects::BITS.and(Effects::LOW_HALF_OF_ADDRESS),
            Edge::Half(_) if effects.has(Effects::ADDRESS) => {
                Effects::BITS.and(Effects::HIGH_HALF_OF_ADDRESS)
            }
            Edge::Half(_) | Edge::Bits => Effects::BITS,
            Edge::Float => Effects::VALUE.and(Effects::FLOAT),
            Edge::Value => Effects::VALUE,
            // Of two addends, one is the address only if the other can't be.
            Edge::Addend(other) if effects.has(upper) && self.is_offset(other) => {
                Effects::VALUE.and(kept(upper.and(Effects::LOW_HALF_OF_ADDRESS)))
            }
            Edge::Addend(_) => Effects::VALUE.and(kept(Effects::LOW_HALF_OF_ADDRESS)),
            Edge::Address => Effects::VALUE.and(Effects::ADDRESS),
        }
    }

    /// Whether a value is plainly no address: it is small, scaled, widened or a carry, or a sum or choice of such.
    fn is_offset(&self, node: Node) -> bool {
        const MOST_VISITED: usize = 32;
        let (mut seen, mut next) = (vec![node], 0);
        while let Some(&node) = seen.get(next) {
            next += 1;
            match self.origin(node) {
                Origin::Constant(bits) if bits.cast_signed().unsigned_abs() <= u32::MAX.into() => {}
                Origin::Computed(
                    Op::IMul | Op::ShiftLeftLogical | Op::UMod | Op::UConvert | Op::SConvert | Op::IAddCarry,
                ) => {}
                Origin::Choice | Origin::Computed(Op::IAdd | Op::ISub) => {
                    let new: Vec<_> =
                        self.inputs(node).take(MOST_VISITED).filter(|it| !seen.contains(it)).collect();
                    seen.extend(new);
                }
                _ => return false,
            }
            if seen.len() >= MOST_VISITED {
                return false;
            }
        }
        true
    }
}
