//! Follows the values that an entry point loads from its block, to see which of them can have an effect.
//!
//! The entry point's instructions are gone through once, in order, and each adds nodes to a [`Graph`]. A called function
//! is gone through at each call, so that what one caller does with a result says nothing of another's argument.
//! Wherever a value can't be followed, it counts as having an effect.

mod graph;
mod indices;
mod memory;
mod operations;
mod shapes;
mod table;

pub use graph::Effects;
pub use indices::{Invocations, VaryingIndex};

use super::constants::Values;
use super::lines::{Line, Lines};
use super::module::{Id, Instruction, Module};
use super::types::Types;
use super::{Block, Result};
use crate::base::Span;
use crate::shader::Scalar;
use foldhash::{HashMap, HashSet};
use graph::{Graph, Node, OPAQUE, Origin};
use indices::DynamicIndices;
use memory::{Locals, Pointer};
use operations::InstructionSet;
use shapes::Shapes;
use spirv::Op;
use std::rc::Rc;
use table::Table;

/// Calls are followed until the work passes this many steps for each of the module's instructions. After that, each
/// function is gone through once more, and its arguments and its result count as having an effect.
const STEPS_WITH_CALLS: usize = 64;
/// Past this many steps for each instruction, the analysis gives up. Only many copies of very large values get there.
const MOST_STEPS: usize = 256;
/// A small module counts as having this many instructions.
const FEWEST_INSTRUCTIONS: usize = 4096;
const DEEPEST_CALL: usize = 48;

/// A scalar of the block that has an effect.
pub struct Read {
    pub span: Span,
    pub scalar: Scalar,
    pub effects: Effects,
    pub line: Option<Line>,
}

pub struct Outcome {
    /// In the order of their loads. A scalar comes once for each load.
    pub reads: Vec<Read>,
    pub indices: Vec<VaryingIndex>,
}

#[derive(Clone)]
enum Content {
    /// Scalars past the end of the list are [`OPAQUE`].
    Scalars(Rc<[Node]>),
    Pointer(Rc<Pointer>),
}

#[derive(Clone)]
struct Value {
    ty: Id,
    content: Content,
}

fn at(scalars: &[Node], index: u32) -> Node {
    scalars.get(index as usize).copied().unwrap_or(OPAQUE)
}

struct Flow<'a, 'b> {
    module: &'a Module<'a>,
    constants: &'a Values,
    types: &'b mut Types<'a>,
    /// Where each variable that is followed starts in the bank.
    blocks: HashMap<Id, u32>,
    shapes: Shapes,
    lines: Lines,
    sets: HashMap<Id, InstructionSet>,
    graph: Graph,
    values: Table<Value>,
    /// The content of a value that owes nothing to the block.
    opaque: Content,
    locals: Locals,
    indices: DynamicIndices,
    line: Option<Line>,
    /// The functions that are being gone through, the innermost last.
    active: Vec<Id>,
    /// The functions with a call that was not followed, and those of them that are still to be gone through.
    unfollowed: HashSet<Id>,
    waiting: Vec<Id>,
    steps: usize,
    instructions: usize,
}

pub(super) fn follow<'a>(
    types: &mut Types<'a>,
    constants: &'a Values,
    entry: Id,
    blocks: &[Block],
) -> Result<Outcome> {
    let module = types.module;
    let instructions = module.globals.len() + module.functions.values().map(Vec::len).sum::<usize>();
    let mut flow = Flow {
        module,
        constants,
        types,
        blocks: blocks.iter().map(|block| (block.variable, block.offset)).collect(),
        shapes: Shapes::new(module, constants),
        lines: Lines::new(module),
        sets: operations::instruction_sets(module),
        graph: Graph::new(),
        values: Table::new(instructions),
        opaque: Content::Scalars(Rc::new([])),
        locals: Locals::default(),
        indices: DynamicIndices::default(),
        line: None,
        active: Vec::new(),
        unfollowed: HashSet::default(),
        waiting: vec![entry],
        steps: 0,
        instructions: instructions.max(FEWEST_INSTRUCTIONS),
    };
    module.globals.iter().try_for_each(|&instruction| flow.declare(instruction))?;
    while let Some(function) = flow.waiting.pop() {
        let result = flow.function(function, &[])?;
        flow.escape(&result)?;
        flow.locals.end_block(&mut flow.graph);
    }
    let reads = flow.graph.effects().filter_map(|(origin, effects)| match origin {
        Origin::Loaded { offset, scalar, line } if !effects.is_empty() => {
            Some(Read { span: Span::sized(offset.min(u32::MAX - 8), scalar.bytes), scalar, effects, line })
        }
        _ => None,
    });
    Ok(Outcome { reads: reads.collect(), indices: flow.indices.varying(&flow.graph) })
}

impl Flow<'_, '_> {
    fn work(&self) -> usize {
        self.steps + self.graph.size()
    }

    fn declare(&mut self, Instruction { op, operands }: Instruction<'_>) -> Result<()> {
        match (op, operands) {
            (Op::Variable | Op::UntypedVariableKHR, _) => self.variable(op, operands)?,
            (
                Op::Undef
                | Op::ConstantNull
                | Op::ConstantComposite
                | Op::SpecConstantComposite
                | Op::Constant
                | Op::SpecConstant
                | Op::SpecConstantOp,
                &[ty, id, ..],
            ) => {
                let numbers = match self.shapes.size(ty) {
                    Some(1) if self.is_integer(ty) => {
                        self.constants.integer(id).map(|it| vec![it.cast_unsigned()])
                    }
                    Some(2..=4) if self.is_integer(ty) => self.constants.integers(id),
                    _ => None,
                };
                let nodes = numbers
                    .into_iter()
                    .flatten()
                    .map(|bits| self.graph.add(Origin::Constant(bits)))
                    .collect();
                self.define(ty, id, nodes);
            }
            _ => {}
        }
        self.check_work()
    }

    fn check_work(&self) -> Result<()> {
        if self.work() > MOST_STEPS * self.instructions {
            return Err(format!("copies values past the limit of {MOST_STEPS} steps for each instruction"));
        }
        Ok(())
    }

    fn set(&mut self, ty: Id, id: Id, content: Content) {
        self.values.insert(id, Value { ty, content });
    }

    fn define(&mut self, ty: Id, id: Id, scalars: Vec<Node>) {
        self.steps += scalars.len();
        let is_opaque = scalars.iter().all(|&node| node == OPAQUE);
        self.set(ty, id, if is_opaque { self.opaque.clone() } else { Content::Scalars(scalars.into()) });
    }

    fn content(&self, id: Id) -> Content {
        self.values.get(id).map_or(&self.opaque, |value| &value.content).clone()
    }

    /// A value's scalars. A pointer that is used as a plain value can't be followed further.
    fn scalars(&mut self, content: &Content) -> Result<Rc<[Node]>> {
        match content {
            Content::Scalars(scalars) => {
                self.steps += scalars.len();
                Ok(Rc::clone(scalars))
            }
            Content::Pointer(pointer) => self.lose_pointer(pointer).map(|()| Rc::from([])),
        }
    }

    fn operand(&mut self, id: Id) -> Result<Rc<[Node]>> {
        self.scalars(&self.content(id))
    }

    /// Counts all of a value as having an effect.
    fn escape(&mut self, content: &Content) -> Result<()> {
        self.scalars(content).map(|scalars| scalars.iter().for_each(|&node| self.graph.has_effect(node)))
    }

    /// An instruction that is not modelled. Any of its words may be an id, and whatever it does with one is an effect.
    fn escape_operands(&mut self, operands: &[u32]) -> Result<()> {
        let inputs = match *operands {
            [ty, id, ref inputs @ ..] if self.values.get(ty).is_none() && self.is_type(ty) => {
                self.set(ty, id, self.opaque.clone());
                inputs
            }
            _ => operands,
        };
        inputs.iter().try_for_each(|&id| self.escape(&self.content(id)))
    }

    fn is_type(&self, id: Id) -> bool {
        self.module.types.contains_key(&id)
    }

    /// A value that is any one of `options`.
    fn choose(&mut self, options: &[Content]) -> Result<Content> {
        if let [only] = options {
            return Ok(only.clone());
        }
        if let Some(pointer) = self.choose_pointer(options) {
            return Ok(pointer);
        }
        let options = options.iter().map(|option| self.scalars(option)).collect::<Result<Vec<_>>>()?;
        let places = 0..options.iter().map(|scalars| scalars.len() as u32).max().unwrap_or(0);
        // Each option can be as long as the longest, so the work is checked as it grows.
        let scalars = places.map(|place| {
            self.check_work().map(|()| self.graph.choice(options.iter().map(|it| at(it, place))))
        });
        Ok(Content::Scalars(scalars.collect::<Result<_>>()?))
    }

    /// Goes through a function, and returns its result. A parameter without an argument is opaque.
    fn function(&mut self, function: Id, arguments: &[Content]) -> Result<Content> {
        let body = self.module.functions.get(&function).map_or(&[][..], Vec::as_slice);
        let (mut arguments, mut results, mut phis, mut blocks) =
            (arguments.iter(), Vec::new(), Vec::new(), 0);
        let outer_line = self.line;
        self.active.push(function);
        for &instruction in body {
            self.steps += 1 + instruction.operands.len() / 8;
            self.check_work()?;
            self.line = self.lines.stated_by(instruction, self.constants).or(self.line);
            match (instruction.op, instruction.operands) {
                (Op::FunctionParameter, &[ty, id]) => {
                    self.set(ty, id, arguments.next().unwrap_or(&self.opaque).clone())
                }
                // The caller's block goes on into the function's first.
                (Op::Label, _) if blocks == 0 => blocks = 1,
                (Op::Label, _) => {
                    blocks += 1;
                    self.locals.end_block(&mut self.graph);
                }
                (Op::ReturnValue, &[value]) => results.push(self.content(value)),
                (Op::FunctionCall, &[ty, id, callee, ref arguments @ ..]) => {
                    let result = self.call(callee, arguments)?;
                    self.set(ty, id, result);
                }
                (Op::Phi, &[ty, id, ref pairs @ ..]) => phis.push((self.begin_phi(ty, id, pairs), pairs)),
                (Op::BranchConditional | Op::Switch, &[condition, ..]) => {
                    let condition = at(&self.operand(condition)?, 0);
                    self.graph.has_effect(condition);
                    if instruction.op == Op::Switch {
                        self.indices.compared.push(condition);
                    }
                }
                (Op::Line | Op::NoLine | Op::Branch | Op::LoopMerge | Op::SelectionMerge | Op::Return, _) => {
                }
                _ => self.instruction(instruction)?,
            }
        }
        if blocks > 1 {
            self.locals.end_block(&mut self.graph);
        }
        // A phi may name a value that a later block of its loop defines, so its inputs are linked last.
        for (nodes, pairs) in phis {
            let Some(nodes) = nodes else { continue };
            for &option in pairs.iter().step_by(2) {
                let scalars = self.operand(option)?;
                (0..)
                    .zip(&nodes)
                    .for_each(|(place, &node)| self.graph.link(node, at(&scalars, place), graph::Edge::Copy));
                scalars.iter().skip(nodes.len()).for_each(|&node| self.graph.has_effect(node));
                self.check_work()?;
            }
        }
        self.active.pop();
        self.line = outer_line;
        self.choose(&results)
    }

    /// Defines a phi's result, and returns its nodes if they are still to be linked.
    fn begin_phi(&mut self, ty: Id, id: Id, pairs: &[u32]) -> Option<Vec<Node>> {
        let options: Vec<_> = pairs.iter().step_by(2).map(|&option| self.content(option)).collect();
        // In a function that was gone through before, an option from a later block would be the last call's.
        if let Some(pointer) = self.choose_pointer(&options).filter(|_| self.values.get(id).is_none()) {
            self.set(ty, id, pointer);
            return None;
        }
        let nodes: Vec<_> =
            (0..self.shapes.size(ty).unwrap_or(0)).map(|_| self.graph.add(Origin::Choice)).collect();
        self.define(ty, id, nodes.clone());
        Some(nodes)
    }

    fn call(&mut self, callee: Id, arguments: &[Id]) -> Result<Content> {
        let arguments: Vec<_> = arguments.iter().map(|&argument| self.content(argument)).collect();
        let has_room = self.work() < STEPS_WITH_CALLS * self.instructions && self.active.len() < DEEPEST_CALL;
        if has_room && !self.active.contains(&callee) {
            return self.function(callee, &arguments);
        }
        // The function may use private variables, so what this block has stored in them must be in the graph.
        self.locals.end_block(&mut self.graph);
        arguments.iter().try_for_each(|argument| self.escape(argument))?;
        self.waiting.extend(self.unfollowed.insert(callee).then_some(callee));
        Ok(self.opaque.clone())
    }
}
