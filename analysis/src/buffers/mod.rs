//! The buffers that a draw's shaders use, and their bytes as those shaders declare them. A replay supplies the bytes.

mod contents;
mod part;

pub use contents::{
    ArraySummary, BufferContents, BufferPlace, BufferRequest, FoundBuffer, HeapUse, MOST_BUFFER_BYTES,
    ReadBuffer,
};
pub use part::{Part, PartKind, Path};

use crate::base::Span;
use crate::rules::DrawStep;
use crate::shader::{DataShape, DataTypeId, DataTypes, Elements, Field, ShaderBuffers};
use crate::walk::Trace;
use pcreplay_formats::{DeviceId, Stage, Stages};
use std::sync::Arc;

/// How a shader gets to a buffer.
#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    /// `element` is there if the binding is an array, and the shader's index is known.
    Binding { set: u32, binding: u32, element: Option<u32> },
    /// `through` names the member that holds the address. `target` is the buffer and the offset in it, in words.
    Address { through: String, address: Option<u64>, target: String },
    /// Straight from a descriptor heap, or in a shader that can't be read.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct UsedBuffer {
    /// As the source names it. It may be empty, and is safe to print.
    pub name: String,
    pub route: Route,
    pub stages: Stages,
    /// What to ask a replay for, or why its bytes can't be told.
    pub request: Result<BufferRequest, String>,
    ty: Option<(Arc<DataTypes>, DataTypeId)>,
}

/// All that one draw's shaders use.
#[derive(Clone)]
pub struct DrawBuffers {
    /// Those at bindings, by set and binding, and then those behind pushed addresses.
    pub buffers: Vec<UsedBuffer>,
    /// Whether the draw may change one.
    pub may_store: bool,
    trace: Trace,
    device: DeviceId,
    submit: u64,
}

impl UsedBuffer {
    fn untold(name: String, route: Route, stages: Stages, reason: String) -> Self {
        Self { name, route, stages, request: Err(reason), ty: None }
    }

    /// Its name, or else its route, as the start of a path to one of its members.
    pub fn label(&self) -> String {
        match &self.route {
            Route::Address { through, .. } => through.clone(),
            Route::Binding { element: Some(index), .. } if !self.name.is_empty() => {
                format!("{}[{index}]", self.name)
            }
            _ if !self.name.is_empty() => self.name.clone(),
            _ => self.describe_route(),
        }
    }

    /// `set 0, binding 1`, or `through lights: buffer 3 + 0x40`.
    pub fn describe_route(&self) -> String {
        match &self.route {
            Route::Binding { set, binding, element: None } => format!("set {set}, binding {binding}"),
            Route::Binding { set, binding, element: Some(index) } => {
                format!("set {set}, binding {binding}[{index}]")
            }
            Route::Address { through, target, .. } => format!("through {through}: {target}"),
            Route::Unknown => format!("in the {} shader", self.stages),
        }
    }

    /// Whether the two show the same bytes in the same way.
    fn is_like(&self, other: &Self) -> bool {
        let members = |it: &Self| {
            let (types, ty) = it.ty.as_ref()?;
            let DataShape::Struct(members) = &types[*ty].shape else { return None };
            Some(Vec::from_iter(
                members.iter().map(|it| (it.name.clone(), it.offset, types[it.ty].name.clone())),
            ))
        };
        (&self.name, &self.route, &self.request) == (&other.name, &other.route, &other.request)
            && members(self) == members(other)
    }
}

impl DrawBuffers {
    /// `None` unless that command is a draw.
    pub fn at(trace: &Trace, command: u64) -> pcreplay_formats::Result<Option<Self>> {
        let mut walker = trace.walk_from(command)?;
        let draw = walker.step()?.filter(|step| step.number == command).and_then(|step| step.draw());
        Ok(draw.map(|draw| Self::of(&draw, trace.clone())))
    }

    fn of(draw: &DrawStep<'_>, trace: Trace) -> Self {
        let (device, submit) = (draw.submit.device, draw.submit.command);
        let mut all = Self { buffers: Vec::new(), may_store: false, trace, device, submit };
        for shader in draw.machine.shaders(draw.point, draw.catalog) {
            let stages = shader.stage().only();
            match draw
                .catalog
                .spirv(shader.entry.code)
                .and_then(|spirv| ShaderBuffers::of(&spirv, &shader.entry))
            {
                Ok(found) => all.add_shader(draw, shader.stage(), found),
                Err(problem) => {
                    all.may_store = true;
                    all.add(UsedBuffer::untold(
                        String::new(),
                        Route::Unknown,
                        stages,
                        format!("the shader {problem}"),
                    ));
                }
            }
        }
        all.buffers.sort_by_key(|it| match it.route {
            Route::Binding { set, binding, element } => (0, set, binding, element),
            Route::Address { .. } => (1, 0, 0, None),
            Route::Unknown => (2, 0, 0, None),
        });
        all
    }

    fn add(&mut self, new: UsedBuffer) {
        match self.buffers.iter_mut().find(|known| known.is_like(&new)) {
            Some(known) => known.stages = known.stages | new.stages,
            None => self.buffers.push(new),
        }
    }

    fn add_shader(&mut self, draw: &DrawStep<'_>, stage: Stage, found: ShaderBuffers) {
        let (types, stages) = (Arc::new(found.types), stage.only());
        self.may_store |= found.may_store;
        for bound in found.bound {
            let (name, set, binding) = (bound.name, bound.set, bound.binding);
            let has_heaps = draw.stages().iter().any(|uses| uses.class.is_push_data());
            let heaps = has_heaps.then_some(HeapUse { stage, resource_types: bound.resource_types });
            let route = |element| Route::Binding { set, binding, element };
            let (ty, elements) = match (bound.ty, bound.elements) {
                (Ok(ty), Elements::Only) => (ty, vec![None]),
                (Ok(ty), Elements::Some(indices)) => (ty, indices.into_iter().map(Some).collect()),
                (ty, _) => {
                    let problem = ty.err().unwrap_or("picks it from an array of buffers as it runs".into());
                    self.add(UsedBuffer::untold(name, route(None), stages, format!("the shader {problem}")));
                    continue;
                }
            };
            for element in elements {
                let place = BufferPlace::Descriptor { set, binding, element: element.unwrap_or(0), heaps };
                let (request, ty) =
                    (Ok(BufferRequest { place, size: types[ty].size }), Some((types.clone(), ty)));
                self.add(UsedBuffer { name: name.clone(), route: route(element), stages, request, ty });
            }
        }
        for uses in draw.stages().iter().filter(|uses| uses.stage == stage) {
            let fields = uses.shaders.iter().flat_map(|usage| &usage.fields);
            for &offset in &uses.pointers {
                let bytes = Span::sized(offset, 8);
                // An address that only a mapping reads has no member in the block.
                let holds = |field: &&Field| field.components().any(|it| it.start == offset);
                let Some(field) = fields.clone().find(holds) else { continue };
                let ty = (types.clone(), found.targets.get(&offset).copied().unwrap_or(found.words));
                let through = field.name_of_part(&[bytes].into_iter().collect());
                self.add(self.behind(through, draw.machine.bank().value(stage, bytes), ty, stages));
            }
        }
        if found.indexes_heaps {
            let reason = "the shader picks buffers from a descriptor heap as it runs".into();
            self.add(UsedBuffer::untold(String::new(), Route::Unknown, stages, reason));
        }
    }

    fn behind(
        &self,
        through: String,
        address: Option<u64>,
        ty: (Arc<DataTypes>, DataTypeId),
        stages: Stages,
    ) -> UsedBuffer {
        let own = &ty.0[ty.1];
        let request = match address {
            None => Err("the address has no known value".into()),
            Some(0) => Err("the address is null".into()),
            Some(address) => match self.trace.catalog().addresses.find(self.device, address, self.submit) {
                Some(target) if target.destroyed.is_none() => {
                    Ok(BufferRequest { place: BufferPlace::Address(address), size: own.size })
                }
                Some(_) => Err("the address is dangling: its buffer has been destroyed".into()),
                None => Err("the address is dangling: it lies in no buffer".into()),
            },
        };
        let target = address.map_or("unset".into(), |address| self.describe_address(address));
        UsedBuffer {
            name: own.name.clone(),
            route: Route::Address { through, address, target },
            stages,
            request,
            ty: Some(ty),
        }
    }

    /// What the address at `path` in a buffer leads to, by the value that it had before the draw.
    pub fn follow(&self, read: &ReadBuffer, path: &[u64]) -> Option<UsedBuffer> {
        let (buffer, (root, contents)) = (&read.buffer, read.root()?);
        let part = root.at(path)?;
        let ty = (buffer.ty.as_ref()?.0.clone(), part.target()?);
        let through = format!("{}.{}", buffer.label(), root.name_of(path));
        Some(self.behind(through, part.bits(&contents.before), ty, buffer.stages))
    }

    /// A part's value on one line, and for an array or a struct only its start. A NaN or an infinity is in angle brackets.
    pub fn text(&self, part: Part<'_>, bytes: &[u8]) -> String {
        const SHOWN: usize = 4;
        let joined =
            |count, gap| Vec::from_iter(part.children().take(count).map(|it| self.text(it, bytes))).join(gap);
        match (part.kind(), part.scalar().zip(part.bits(bytes))) {
            (PartKind::Vector, _) => joined(usize::MAX, " "),
            (PartKind::Matrix, _) => joined(usize::MAX, " / "),
            (PartKind::Array | PartKind::Struct, _) => {
                format!("{{{}{}}}", joined(SHOWN, ", "), if part.count() > SHOWN as u64 { ", …" } else { "" })
            }
            (_, None) => "-".into(),
            (PartKind::Address, Some((_, address))) => self.describe_address(address),
            (_, Some((scalar, bits))) if part.is_not_finite(bytes) => format!("<{}>", scalar.format(bits)),
            (_, Some((scalar, bits))) => scalar.format(bits),
        }
    }

    fn describe_address(&self, address: u64) -> String {
        self.trace.catalog().describe_address(self.device, address, self.submit)
    }
}
