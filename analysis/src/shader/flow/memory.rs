//! Follows pointers into the block and into the invocation's own variables, and the loads and stores through them.

use super::graph::{Edge, Graph, Node, OPAQUE, Origin};
use super::{Content, Flow, at};
use crate::shader::Result;
use crate::shader::module::{Id, WHOLE};
use crate::shader::types::{Shape, Type, TypeIndex, element_offsets};
use foldhash::{HashMap, HashSet};
use spirv::{BuiltIn, Decoration, Op, StorageClass};
use std::ops::Range;
use std::rc::Rc;

/// A pointer that the analysis knows the target of. A pointer to any other memory is a plain scalar.
pub enum Pointer {
    /// Any one of some places in the block.
    Block(Vec<Place>),
    Local {
        /// A node for each scalar of the whole variable.
        variable: Range<Node>,
        ty: Id,
        /// The node of the first scalar of each part that it may point to.
        starts: Vec<Node>,
    },
    /// A built-in input, or one component of it.
    BuiltIn(BuiltIn, Option<u32>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    offset: u32,
    pointee: Pointee,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pointee {
    /// The start of a variable, whose type is looked at only if it is used. An untyped variable may state none.
    Block(Id, Option<Id>),
    Part(TypeIndex),
}

/// A variable's node stands for all that any block leaves in it. Within a block, a load sees the last store.
#[derive(Default)]
pub struct Locals {
    stored_in_block: HashMap<Node, Node>,
    /// The first nodes of the variables that something else may point to. They are treated like outside memory.
    lost: HashSet<Node>,
}

impl Locals {
    pub fn end_block(&mut self, graph: &mut Graph) {
        // A table that once was large would make each later block slow to empty.
        if !self.stored_in_block.is_empty() {
            let mut stores: Vec<_> = std::mem::take(&mut self.stored_in_block).into_iter().collect();
            stores.sort_unstable();
            stores.into_iter().for_each(|(variable, value)| graph.link(variable, value, Edge::Copy));
        }
    }

    fn load(&self, variable: Node) -> Node {
        self.stored_in_block.get(&variable).copied().unwrap_or(variable)
    }
}

const UNFOLLOWED: &str = "does more with a pointer into its block than index and load it";

impl Flow<'_, '_> {
    fn point(&mut self, ty: Id, id: Id, pointer: Pointer) {
        self.set(ty, id, Content::Pointer(Rc::new(pointer)));
    }

    pub(super) fn variable(&mut self, op: Op, operands: &[u32]) -> Result<()> {
        let &[ty, id, class, ref rest @ ..] = operands else { return Ok(()) };
        let pointee = match op {
            Op::Variable => self.module.types.get(&ty).and_then(|pointer| pointer.operands.get(1)).copied(),
            _ => rest.first().copied(),
        };
        let built_in = self.module.decoration(id, WHOLE, Decoration::BuiltIn).and_then(BuiltIn::from_u32);
        let own = pointee.and_then(|ty| Some((ty, self.shapes.size(ty)?))).filter(|_| op == Op::Variable);
        match (StorageClass::from_u32(class), own, built_in) {
            _ if self.blocks.contains_key(&id) => {
                self.point(
                    ty,
                    id,
                    Pointer::Block(vec![Place {
                        offset: self.blocks[&id],
                        pointee: Pointee::Block(id, pointee),
                    }]),
                );
            }
            (Some(StorageClass::Input), _, Some(built_in)) => {
                self.point(ty, id, Pointer::BuiltIn(built_in, None))
            }
            (Some(StorageClass::Function | StorageClass::Private), Some((pointee, size @ 1..)), _) => {
                let first = self.graph.add(Origin::Choice);
                (1..size).for_each(|_| _ = self.graph.add(Origin::Choice));
                self.point(
                    ty,
                    id,
                    Pointer::Local { variable: first..first + size, ty: pointee, starts: vec![first] },
                );
                if let &[initial] = rest {
                    self.store(id, &self.content(initial))?;
                }
            }
            _ => self.set(ty, id, self.opaque.clone()),
        }
        Ok(())
    }

    /// The type at a place. An instruction on an untyped pointer gives the type that it takes the place for.
    fn pointee(&mut self, place: Place, taken_for: Option<Id>) -> Result<TypeIndex> {
        let own = match place.pointee {
            Pointee::Part(index) if taken_for.is_none_or(|ty| ty == self.types.id(index)) => {
                return Ok(index);
            }
            Pointee::Part(_) => None,
            Pointee::Block(variable, block) => {
                let tags = [Decoration::BankNV, Decoration::MemberOffsetNV];
                let is_banked =
                    |id: Id| tags.iter().any(|&tag| self.module.decoration(id, WHOLE, tag).is_some());
                if is_banked(variable) || block.is_some_and(is_banked) {
                    return Err("places its block with VK_NV_push_constant_bank".into());
                }
                block
            }
        };
        self.types.block(taken_for.or(own).ok_or(UNFOLLOWED)?)
    }

    /// Gives up on a pointer: all that it points to counts as having an effect.
    pub(super) fn lose_pointer(&mut self, pointer: &Pointer) -> Result<()> {
        match pointer {
            Pointer::Block(places) => {
                for &place in places {
                    self.load_from_block(place, None)?
                        .into_iter()
                        .for_each(|node| self.graph.has_effect(node));
                }
            }
            Pointer::Local { variable, .. } if self.locals.lost.insert(variable.start) => {
                self.locals.end_block(&mut self.graph);
                for node in variable.clone() {
                    self.graph.has_effect(node);
                    self.graph.link(node, OPAQUE, Edge::Copy);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Pointer arithmetic can reach any byte, so there is no verdict for a shader that does it on its block.
    pub(super) fn refuse_block_pointers(&self, operands: &[u32]) -> Result<()> {
        let is_block =
            |id| matches!(self.content(id), Content::Pointer(it) if matches!(*it, Pointer::Block(_)));
        if operands.iter().copied().any(is_block) { Err(UNFOLLOWED.into()) } else { Ok(()) }
    }

    /// A pointer that is any one of `options`, if all of them point into the block.
    pub(super) fn choose_pointer(&mut self, options: &[Content]) -> Option<Content> {
        let mut all = Vec::new();
        for option in options {
            let Content::Pointer(pointer) = option else { return None };
            let Pointer::Block(places) = &**pointer else { return None };
            self.steps += places.len();
            self.check_work().ok()?;
            all.extend(places);
        }
        all.sort_unstable();
        all.dedup();
        (!all.is_empty()).then(|| Content::Pointer(Rc::new(Pointer::Block(all))))
    }

    /// A pointer into the block, as another type of pointer. `None` if `input` is anything else.
    pub(super) fn cast_pointer(&mut self, ty: Id, input: Id) -> Result<Option<Content>> {
        let Content::Pointer(pointer) = self.content(input) else { return Ok(None) };
        let Pointer::Block(places) = &*pointer else { return Ok(None) };
        let pointee = match self.module.types.get(&ty).map(|ty| (ty.op, ty.operands)) {
            Some((Op::TypePointer, &[_, pointee])) => Some(pointee),
            Some((Op::TypeUntypedPointerKHR, _)) => return Ok(Some(Content::Pointer(pointer))),
            _ => return Err(UNFOLLOWED.into()),
        };
        Ok(Some(Content::Pointer(Rc::new(self.index_block(places, pointee, &[], &[])?))))
    }

    /// `base_type` is given for an untyped pointer.
    pub(super) fn access_chain(
        &mut self,
        ty: Id,
        id: Id,
        base: Id,
        base_type: Option<Id>,
        indices: &[Id],
    ) -> Result<()> {
        let indices =
            indices.iter().map(|&index| Ok(at(&self.operand(index)?, 0))).collect::<Result<Vec<_>>>()?;
        let constant = |graph: &Graph, index| {
            if let Origin::Constant(bits) = graph.origin(index) { Some(bits) } else { None }
        };
        let constants: Vec<_> = indices.iter().map(|&index| constant(&self.graph, index)).collect();
        // An index is part of an address, whatever becomes of the value there.
        (indices.iter().zip(&constants))
            .filter(|(_, constant)| constant.is_none())
            .for_each(|(&index, _)| self.graph.has_effect(index));
        let base = self.content(base);
        let pointer = match &base {
            Content::Pointer(pointer) => match (&**pointer, &constants[..]) {
                (Pointer::Block(places), _) => {
                    Some(self.index_block(places, base_type, &indices, &constants)?)
                }
                (Pointer::Local { variable, ty, starts }, _) if base_type.is_none() => {
                    self.index_local(variable.clone(), *ty, starts.clone(), &constants)
                }
                (&Pointer::BuiltIn(built_in, None), &[Some(component)]) => {
                    Some(Pointer::BuiltIn(built_in, Some(component as u32)))
                }
                _ => None,
            },
            Content::Scalars(_) => None,
        };
        match pointer {
            Some(pointer) => self.point(ty, id, pointer),
            None => {
                let address = self.scalars(&base)?;
                self.set(ty, id, Content::Scalars(address));
            }
        }
        Ok(())
    }

    fn index_block(
        &mut self,
        places: &[Place],
        base_type: Option<Id>,
        indices: &[Node],
        constants: &[Option<u64>],
    ) -> Result<Pointer> {
        let mut parts = places
            .iter()
            .map(|&place| Ok((self.pointee(place, base_type)?, place.offset)))
            .collect::<Result<Vec<_>>>()?;
        self.steps += parts.len();
        for (&index, &constant) in indices.iter().zip(constants) {
            for (ty, offset) in std::mem::take(&mut parts) {
                let mut add = |part, at: u32| parts.push((part, offset.saturating_add(at)));
                match (self.types.get(ty), constant) {
                    (Type::Struct(members), Some(place)) if place < members.len() as u64 => {
                        add(members[place as usize].index, members[place as usize].offset);
                    }
                    (&Type::Sequence { element, count, stride, shape }, None) => {
                        element_offsets(count, stride).for_each(|at| add(element, at));
                        if shape == Shape::Array {
                            self.indices.add(
                                index,
                                crate::base::Span::sized(offset, count.saturating_mul(stride)),
                                self.line,
                            );
                        }
                    }
                    // Specialization can leave a constant index past the end, in code that it also switches off.
                    (&Type::Sequence { count, .. }, Some(place)) if place >= count.into() => {}
                    (&Type::Sequence { element, stride, .. }, Some(place)) => {
                        add(element, (place as u32).saturating_mul(stride))
                    }
                    _ => return Err("indexes its block in a way that its type doesn't allow".into()),
                }
                self.steps += 1 + parts.len() / 64;
                self.check_work()?;
            }
            self.steps += parts.len();
        }
        Ok(Pointer::Block(
            parts.into_iter().map(|(ty, offset)| Place { offset, pointee: Pointee::Part(ty) }).collect(),
        ))
    }

    fn index_local(
        &mut self,
        variable: Range<Node>,
        mut ty: Id,
        mut starts: Vec<Node>,
        constants: &[Option<u64>],
    ) -> Option<Pointer> {
        for &constant in constants {
            let choices = match constant {
                Some(index) => u32::try_from(index).ok().map(|index| index..index.saturating_add(1))?,
                None => 0..self.shapes.elements(ty)?.1,
            };
            let part =
                self.shapes.part(ty, choices.start).filter(|&(part, _)| self.shapes.size(part) > Some(0))?.0;
            let offsets = choices.filter_map(|index| self.shapes.part(ty, index));
            starts = offsets.flat_map(|(_, at)| starts.iter().map(move |start| start + at)).collect();
            self.steps += starts.len();
            ty = part;
        }
        Some(Pointer::Local { variable, ty, starts })
    }

    fn load_from_block(&mut self, place: Place, ty: Option<Id>) -> Result<Vec<Node>> {
        let (pointee, mut nodes) = (self.pointee(place, ty)?, Vec::new());
        let (graph, line) = (&mut self.graph, self.line);
        self.types.scalars(pointee, place.offset, &mut |offset, scalar| {
            nodes.push(graph.add(Origin::Loaded { offset, scalar, line }))
        })?;
        self.check_work()?;
        if self.shapes.size(self.types.id(pointee)) != Some(nodes.len() as u32) {
            nodes.drain(..).for_each(|node| self.graph.has_effect(node));
        }
        Ok(nodes)
    }

    /// `ty` is the type that is loaded, if the instruction gives it.
    pub(super) fn load(&mut self, pointer: Id, ty: Option<Id>) -> Result<Content> {
        let pointer = match self.content(pointer) {
            Content::Pointer(pointer) => pointer,
            address => return self.escape(&address).map(|()| self.opaque.clone()),
        };
        let scalars = |nodes: Vec<Node>| Content::Scalars(nodes.into());
        let options = match *pointer {
            Pointer::Block(ref places) => places
                .iter()
                .map(|&place| self.load_from_block(place, ty).map(scalars))
                .collect::<Result<_>>()?,
            Pointer::Local { ref variable, .. } if self.locals.lost.contains(&variable.start) => Vec::new(),
            Pointer::Local { ty, ref starts, .. } => {
                let size = self.shapes.size(ty).unwrap_or(0);
                self.steps += starts.len() * size as usize;
                starts
                    .iter()
                    .map(|&start| {
                        Content::Scalars((start..start + size).map(|it| self.locals.load(it)).collect())
                    })
                    .collect()
            }
            Pointer::BuiltIn(built_in, component) => {
                let size = ty.and_then(|ty| self.shapes.size(ty)).unwrap_or(0);
                let components =
                    component.map_or(0..size, |component| component..component.saturating_add(1));
                vec![scalars(components.map(|it| self.graph.add(Origin::BuiltIn(built_in, it))).collect())]
            }
        };
        self.choose(&options)
    }

    pub(super) fn store(&mut self, pointer: Id, value: &Content) -> Result<()> {
        let target = self.content(pointer);
        if let Content::Pointer(pointer) = &target
            && let Pointer::Local { variable, ty, starts } = &**pointer
            && !self.locals.lost.contains(&variable.start)
        {
            let (scalars, size) = (self.scalars(value)?, self.shapes.size(*ty).unwrap_or(0));
            self.steps += starts.len() * size as usize;
            for (start, place) in starts.iter().flat_map(|&start| (0..size).map(move |place| (start, place)))
            {
                // With a dynamic index, each element may also keep what it had.
                let kept = (starts.len() > 1).then(|| self.locals.load(start + place));
                let node =
                    kept.map_or(at(&scalars, place), |kept| self.graph.choice([kept, at(&scalars, place)]));
                self.locals.stored_in_block.insert(start + place, node);
            }
            return Ok(());
        }
        self.escape(&target).and_then(|()| self.escape(value))
    }
}
