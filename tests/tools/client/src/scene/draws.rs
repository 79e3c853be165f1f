//! Binds, and the commands that run what is bound.

use super::report::Draw;
use super::{Line, Scene, stages};
use crate::gpu::{Buffer, PIXEL};
use crate::pipelines::VIEWPORT;
use anyhow::{Context, Result, bail};
use ash::vk::{self, Handle, PipelineBindPoint as Point};
use ash::{ext, khr};

impl Scene {
    fn shader_objects(&self) -> ext::shader_object::Device {
        ext::shader_object::Device::new(&self.gpu.instance, &self.gpu.device)
    }

    pub fn bind(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (program, commands) = (self.find_program(line.word()?)?, self.current.commands);
        // Shader objects of different stages are bound together, and all else replaces what was there.
        self.current.bound.retain(|old| {
            old.point != program.point
                || (old.pipeline.is_null() && program.pipeline.is_null() && old.stages != program.stages)
        });
        // SAFETY: it is recording. Whether the object is alive is up to the scene.
        unsafe {
            if program.pipeline.is_null() {
                self.shader_objects().cmd_bind_shaders(commands, &[program.stages], &[program.shader]);
                self.set_dynamic_state();
            } else {
                self.gpu.device.cmd_bind_pipeline(commands, program.point, program.pipeline);
            }
        }
        self.current.bound.push(program);
        Ok(())
    }

    pub fn unbind(&mut self, line: &mut Line<'_>) -> Result<()> {
        let stage = line.stages()?;
        self.current.bound.retain(|old| !old.stages.contains(stage));
        // SAFETY: it is recording, and a null array unbinds.
        unsafe {
            let bind = self.shader_objects().fp().cmd_bind_shaders_ext;
            bind(self.current.commands, 1, &stage, std::ptr::null())
        };
        Ok(())
    }

    fn set_dynamic_state(&self) {
        let (api, commands, one) =
            (self.shader_objects(), self.current.commands, vk::SampleCountFlags::TYPE_1);
        // SAFETY: it is recording, on a device with shader objects.
        unsafe {
            api.cmd_set_viewport_with_count(commands, &[VIEWPORT]);
            api.cmd_set_scissor_with_count(commands, &[PIXEL]);
            api.cmd_set_rasterizer_discard_enable(commands, false);
            api.cmd_set_vertex_input(commands, &[], &[]);
            api.cmd_set_primitive_topology(commands, vk::PrimitiveTopology::TRIANGLE_LIST);
            api.cmd_set_rasterization_samples(commands, one);
            api.cmd_set_sample_mask(commands, one, &[1]);
            api.cmd_set_polygon_mode(commands, vk::PolygonMode::FILL);
            api.cmd_set_cull_mode(commands, vk::CullModeFlags::NONE);
        }
    }

    /// Gives the next draw at `point` a slot in the report, and notes what it should receive.
    pub fn prepare_draw(&mut self, line: &Line<'_>, point: Point) -> Result<()> {
        let (slot, current) = (self.report.take_slot()?, &mut self.current);
        let (mut words, mut mapped) = (Vec::new(), 0);
        for program in current.bound.clone().iter().filter(|program| program.point == point) {
            if !program.has_heaps {
                current.hold(false);
                // SAFETY: every layout has the report's set.
                unsafe {
                    let (device, sets) = (&self.gpu.device, [self.report.set]);
                    device.cmd_bind_descriptor_sets(
                        current.commands,
                        point,
                        program.layout,
                        0,
                        &sets,
                        &[slot],
                    )
                };
            }
            mapped |= program.mapped;
            for stage in stages::indices(program.stages) {
                let read = (0..64).filter(|word| (program.reads[stage] | program.mapped) >> word & 1 == 1);
                let pushed = |word| {
                    current.bank.get(&(stage, word)).filter(|_| current.holds_push_data == program.has_heaps)
                };
                words.extend(read.map(|word| (stage, word, pushed(word).copied())));
            }
        }
        words.sort_unstable();
        current.draws.push(Draw { line: line.number, slot, words, mapped });
        Ok(())
    }

    pub fn filled_buffer(&self, usage: vk::BufferUsageFlags, words: &[u32]) -> Result<Buffer> {
        let buffer = self.gpu.buffer(4 * words.len() as u64, usage)?;
        // SAFETY: it is mapped, and new.
        unsafe { (*buffer.words).copy_from_slice(words) };
        Ok(buffer)
    }

    pub fn draw(&mut self, line: &mut Line<'_>) -> Result<()> {
        let point = match line.verb {
            "draw" => Point::GRAPHICS,
            "dispatch" => Point::COMPUTE,
            _ => Point::RAY_TRACING_KHR,
        };
        self.prepare_draw(line, point)?;
        let (commands, opens_pass) =
            (self.current.commands, point == Point::GRAPHICS && self.current.pass.is_none());
        if opens_pass {
            self.gpu.begin_rendering(commands, 0);
        }
        // SAFETY: it is recording, and in a pass just if it draws. Whether anything is bound is up to the scene.
        unsafe {
            match (line.verb, line.rest().first()) {
                ("draw", None) => self.gpu.device.cmd_draw(commands, 3, 1, 0, 0),
                ("dispatch", None) => self.gpu.device.cmd_dispatch(commands, 1, 1, 1),
                (_, None) => self.trace_rays()?,
                (_, Some(name)) => self.named_draw(name)?,
            }
            if opens_pass {
                self.gpu.device.cmd_end_rendering(commands);
            }
            let has_heaps =
                self.current.bound.iter().any(|program| program.point == point && program.has_heaps);
            if let Some(draw) = self.current.draws.last().filter(|_| has_heaps) {
                self.report.collect(&self.gpu, commands, draw.slot);
            }
        }
        Ok(())
    }

    /// # Safety
    /// The command buffer is ready for that command.
    unsafe fn named_draw(&self, name: &str) -> Result<()> {
        // Three indices; then a draw of three vertices; then the number 1, three times.
        const DRAW: u64 = 12;
        const ONES: u64 = 32;
        let usage = vk::BufferUsageFlags::INDEX_BUFFER | vk::BufferUsageFlags::INDIRECT_BUFFER;
        let buffer = self.filled_buffer(usage, &[0, 1, 2, 3, 1, 0, 0, 0, 1, 1, 1])?.handle;
        let (device, commands) = (&self.gpu.device, self.current.commands);
        let mesh = ext::mesh_shader::Device::new(&self.gpu.instance, device);
        // SAFETY: the command buffer is recording, and each offset is that of arguments that fit.
        unsafe {
            device.cmd_bind_index_buffer(commands, buffer, 0, vk::IndexType::UINT32);
            match name {
                "vkCmdDrawIndexed" => device.cmd_draw_indexed(commands, 3, 1, 0, 0, 0),
                "vkCmdDrawIndirect" => device.cmd_draw_indirect(commands, buffer, DRAW, 1, 20),
                "vkCmdDrawIndexedIndirect" => device.cmd_draw_indexed_indirect(commands, buffer, DRAW, 1, 20),
                "vkCmdDrawIndirectCount" => {
                    device.cmd_draw_indirect_count(commands, buffer, DRAW, buffer, ONES, 1, 20)
                }
                "vkCmdDrawIndexedIndirectCount" => {
                    device.cmd_draw_indexed_indirect_count(commands, buffer, DRAW, buffer, ONES, 1, 20)
                }
                "vkCmdDrawMeshTasksEXT" => mesh.cmd_draw_mesh_tasks(commands, 1, 1, 1),
                "vkCmdDrawMeshTasksIndirectEXT" => {
                    mesh.cmd_draw_mesh_tasks_indirect(commands, buffer, ONES, 1, 12)
                }
                "vkCmdDispatchBase" => device.cmd_dispatch_base(commands, 0, 0, 0, 1, 1, 1),
                "vkCmdDispatchIndirect" => device.cmd_dispatch_indirect(commands, buffer, ONES),
                _ => bail!("only `call` can make {name}"),
            }
        }
        Ok(())
    }

    /// Runs the ray generation shader, which calls the callable one.
    fn trace_rays(&self) -> Result<()> {
        const HANDLE_BYTES: usize = 32;
        let api = khr::ray_tracing_pipeline::Device::new(&self.gpu.instance, &self.gpu.device);
        let program = self
            .current
            .bound
            .iter()
            .find(|program| program.point == Point::RAY_TRACING_KHR)
            .context("nothing is bound")?;
        let table = |group| -> Result<_> {
            // SAFETY: the pipeline has four groups.
            let handle = unsafe {
                api.get_ray_tracing_shader_group_handles(program.pipeline, group, 1, HANDLE_BYTES)
            }?;
            let words: Vec<u32> = handle.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect();
            let usage =
                vk::BufferUsageFlags::SHADER_BINDING_TABLE_KHR | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
            let device_address = self.gpu.address(self.filled_buffer(usage, &words)?.handle);
            Ok(vk::StridedDeviceAddressRegionKHR {
                device_address,
                stride: HANDLE_BYTES as u64,
                size: HANDLE_BYTES as u64,
            })
        };
        // SAFETY: each table holds its group's handle.
        unsafe {
            api.cmd_trace_rays(self.current.commands, &table(0)?, &table(2)?, &table(1)?, &table(3)?, 1, 1, 1)
        };
        Ok(())
    }

    /// Records any command at all, with a pointer to zeros for each argument. Only the null driver takes that.
    pub fn call(&mut self, line: &mut Line<'_>) -> Result<()> {
        type Word = *const u64;
        #[rustfmt::skip]
        type Any = unsafe extern "system" fn(
            vk::CommandBuffer, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word, Word,
        );
        let zeros = [0; 64];
        let z = zeros.as_ptr();
        // SAFETY: no command has more arguments, and in C's convention a function ignores those that it lacks.
        unsafe {
            let command = self.gpu.function::<Any>(line.word()?)?;
            command(self.current.commands, z, z, z, z, z, z, z, z, z, z, z, z, z, z)
        };
        Ok(())
    }

    /// Prints whether the device and the instance have a command.
    pub fn lookup(&self, line: &mut Line<'_>) -> Result<()> {
        let name = line.word()?;
        // SAFETY: the instance is alive, and neither function is called.
        let (device, instance) = unsafe {
            let from_instance = self
                .gpu
                .entry
                .get_instance_proc_addr(self.gpu.instance.handle(), std::ffi::CString::new(name)?.as_ptr());
            (self.gpu.function::<unsafe extern "system" fn()>(name).is_ok(), from_instance.is_some())
        };
        println!(r#"{{"lookup":"{name}","device":{device},"instance":{instance}}}"#);
        Ok(())
    }
}
