//! One dispatch through `VK_EXT_device_generated_commands`, which is newer than ash, with a push by the GPU.

use super::{Line, Scene};
use anyhow::Result;
use ash::vk::{self, Handle};
use std::ffi::c_void;
use std::ptr::{from_ref, null};

/// A structure's `sType` and `pNext`, and then the rest of it.
#[repr(C)]
struct Tagged<T>(i32, *const c_void, T);

fn tagged<T>(number: i32, rest: T) -> Tagged<T> {
    Tagged(1_000_572_000 + number, null(), rest)
}

#[repr(C)]
struct Token {
    kind: i32,
    data: *const c_void,
    offset: u32,
}

#[repr(C)]
struct LayoutInfo {
    flags: u32,
    stages: vk::ShaderStageFlags,
    stride: u32,
    layout: vk::PipelineLayout,
    token_count: u32,
    tokens: *const Tagged<Token>,
}

#[repr(C)]
struct SetInfo(i32, *const c_void);

#[repr(C)]
struct SetPipelines(vk::Pipeline, u32);

#[repr(C)]
struct SetWrite(u32, vk::Pipeline);

#[repr(C)]
struct Execution {
    stages: vk::ShaderStageFlags,
    set: u64,
    layout: u64,
    /// Each an address and a size.
    stream: [u64; 2],
    scratch: [u64; 2],
    sequences: u32,
    count_address: u64,
    most_draws: u32,
}

type Create = unsafe extern "system" fn(vk::Device, *const c_void, *const c_void, *mut u64) -> vk::Result;
type Destroy = unsafe extern "system" fn(vk::Device, u64, *const c_void);
type Update = unsafe extern "system" fn(vk::Device, u64, u32, *const Tagged<SetWrite>);
type Execute = unsafe extern "system" fn(vk::CommandBuffer, vk::Bool32, *const Tagged<Execution>);

const EXECUTION_SET_TOKEN: i32 = 0;
const PUSH_CONSTANT_TOKEN: i32 = 1;
const DISPATCH_TOKEN: i32 = 9;

impl Scene {
    /// # Safety
    /// `info` is what `vkCreate{kind}` takes.
    unsafe fn create_newer<T>(&self, kind: &str, info: &T) -> Result<u64> {
        let mut handle = 0;
        // SAFETY: `info` has the type that the command takes, and the cleanup runs once, when nothing is executing.
        unsafe {
            let create: Create = self.gpu.function(&format!("vkCreate{kind}"))?;
            let destroy: Destroy = self.gpu.function(&format!("vkDestroy{kind}"))?;
            create(self.gpu.device.handle(), from_ref(info).cast(), null(), &mut handle).result()?;
            self.gpu.on_destroy(handle, move |device| destroy(device.handle(), handle, null()));
        }
        Ok(handle)
    }

    fn execution_set(&self, names: &str) -> Result<u64> {
        let members =
            names.split(',').map(|name| Ok(self.find_program(name)?.pipeline)).collect::<Result<Vec<_>>>()?;
        let pipelines = tagged(10, SetPipelines(members[0], members.len() as u32));
        let writes: Vec<_> =
            (0..).zip(&members).map(|(index, &member)| tagged(8, SetWrite(index, member))).collect();
        // SAFETY: the structures are as the registry declares them.
        unsafe {
            let set = self.create_newer(
                "IndirectExecutionSetEXT",
                &tagged(3, SetInfo(0, from_ref(&pipelines).cast())),
            )?;
            let update: Update = self.gpu.function("vkUpdateIndirectExecutionSetPipelineEXT")?;
            update(self.gpu.device.handle(), set, writes.len() as u32, writes.as_ptr());
            Ok(set)
        }
    }

    /// The same through the older extension, which only the null driver has. So it needs no stream.
    fn generate_nv(&self, layout: vk::PipelineLayout, range: vk::PushConstantRange) -> Result<()> {
        let token = |kind| vk::IndirectCommandsLayoutTokenNV::default().token_type(kind);
        let push = token(vk::IndirectCommandsTokenTypeNV::PUSH_CONSTANT)
            .pushconstant_pipeline_layout(layout)
            .pushconstant_shader_stage_flags(range.stage_flags)
            .pushconstant_offset(range.offset)
            .pushconstant_size(range.size);
        let tokens = [push, token(vk::IndirectCommandsTokenTypeNV::DISPATCH)];
        let info = vk::IndirectCommandsLayoutCreateInfoNV::default()
            .pipeline_bind_point(vk::PipelineBindPoint::COMPUTE);
        // SAFETY: each info is that of its command.
        unsafe {
            let layout =
                Handle::from_raw(self.create_newer("IndirectCommandsLayoutNV", &info.tokens(&tokens))?);
            let info =
                vk::GeneratedCommandsInfoNV::default().indirect_commands_layout(layout).sequences_count(1);
            let execute: vk::PFN_vkCmdExecuteGeneratedCommandsNV =
                self.gpu.function("vkCmdExecuteGeneratedCommandsNV")?;
            execute(self.current.commands, vk::FALSE, &info);
        }
        Ok(())
    }

    pub fn generate(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (layout, stages, offset) =
            (self.find_layout(line.word()?)?.handle, line.stages()?, line.value()?);
        let words = self.values(line)?;
        let range = vk::PushConstantRange { stage_flags: stages, offset, size: 4 * words.len() as u32 };
        // What the GPU pushes is known neither to the scene's draws nor afterwards.
        self.current.bank.retain(|&(_, word), _| !(offset..offset + range.size).contains(&(4 * word as u32)));
        self.prepare_draw(line, vk::PipelineBindPoint::COMPUTE)?;

        if line.has("nv") {
            return self.generate_nv(layout, range);
        }
        let set = line.option("set").map_or(Ok(0), |names| self.execution_set(names))?;
        let of_pipelines = [0, stages.as_raw()];
        let token = |kind, data, offset| tagged(7, Token { kind, data, offset });
        let tokens = [
            token(EXECUTION_SET_TOKEN, of_pipelines.as_ptr().cast(), 0),
            token(PUSH_CONSTANT_TOKEN, from_ref(&range).cast(), 4),
            token(DISPATCH_TOKEN, null(), 4 + range.size),
        ];
        let (tokens, stream) = (&tokens[usize::from(set == 0)..], [&[0], &words[..], &[1, 1, 1]].concat());
        let stride = 4 * stream.len() as u32;
        let usage = vk::BufferUsageFlags::INDIRECT_BUFFER | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
        let place = |words: &[u32]| {
            anyhow::Ok([self.gpu.address(self.filled_buffer(usage, words)?.handle), 4 * words.len() as u64])
        };
        let token_count = tokens.len() as u32;
        let info = LayoutInfo { flags: 0, stages, stride, layout, token_count, tokens: tokens.as_ptr() };
        // SAFETY: the structures are as the registry declares them, and the scratch space is ample for one sequence.
        unsafe {
            let layout = self.create_newer("IndirectCommandsLayoutEXT", &tagged(6, info))?;
            let (stream, scratch) = (place(&stream)?, place(&[0; 4096])?);
            let info = Execution {
                stages,
                set,
                layout,
                stream,
                scratch,
                sequences: 1,
                count_address: 0,
                most_draws: 1,
            };
            self.gpu.function::<Execute>("vkCmdExecuteGeneratedCommandsEXT")?(
                self.current.commands,
                vk::FALSE,
                &tagged(4, info),
            );
        }
        self.current.bound.retain(|program| set == 0 || program.pipeline.is_null());
        Ok(())
    }
}
