//! Makes pipelines and shader objects, in each way that Vulkan has.

use super::objects::{Layout, Object};
use super::{Line, Scene, line, stages};
use crate::pipelines;
use anyhow::{Context, Result, bail};
use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subset, Handle, ShaderStageFlags as Flags};
use ash::{ext, khr};
use std::ffi::CString;

const INDIRECT_BINDABLE: u64 = 1 << 38;
const DESCRIPTOR_HEAP: u64 = 1 << 36;

/// A pipeline or a shader object.
#[derive(Clone, Default)]
pub struct Program {
    pub point: vk::PipelineBindPoint,
    pub pipeline: vk::Pipeline,
    pub shader: vk::ShaderEXT,
    pub layout: vk::PipelineLayout,
    pub stages: Flags,
    /// For each stage, a bit for each word.
    pub reads: [u64; stages::COUNT],
}

type Stage<'a> = vk::PipelineShaderStageCreateInfo<'a>;

impl Scene {
    pub fn create_program(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (name, layout, reads) = (line.word()?, self.find_layout(line.word()?)?, line.ranges()?);
        let named =
            reads.iter().map(|read| read.stage_flags).fold(Flags::empty(), |all, stages| all | stages);
        let (point, always) = match line.verb {
            "graphics" if named.contains(Flags::MESH_EXT) => {
                (vk::PipelineBindPoint::GRAPHICS, Flags::FRAGMENT)
            }
            "graphics" => (vk::PipelineBindPoint::GRAPHICS, Flags::VERTEX | Flags::FRAGMENT),
            "rays" => (
                vk::PipelineBindPoint::RAY_TRACING_KHR,
                stages::of_point(vk::PipelineBindPoint::RAY_TRACING_KHR),
            ),
            "shader" if named != Flags::COMPUTE => (vk::PipelineBindPoint::GRAPHICS, Flags::empty()),
            _ => (vk::PipelineBindPoint::COMPUTE, Flags::COMPUTE),
        };
        // `all` and `graphics` stand for the stages that the pipeline has anyway.
        let listed =
            reads.iter().map(|read| read.stage_flags).filter(|stages| !stages.contains(Flags::ALL_GRAPHICS));
        let stages = listed.fold(always, |all, stages| all | stages);
        let mut program = Program { point, layout: layout.handle, stages, ..Program::default() };
        for read in &reads {
            for index in stages::indices(read.stage_flags & program.stages) {
                (read.offset / 4..(read.offset + read.size) / 4)
                    .for_each(|word| program.reads[index] |= 1 << word);
            }
        }
        let code = |index: usize| match line.option("spirv") {
            Some(path) => Ok(ash::util::read_spv(&mut std::fs::File::open(path)?)?),
            None => stages::reporting_shader(index, program.reads[index], line.has("pointers")),
        };
        let codes = stages::indices(program.stages).map(code).collect::<Result<Vec<_>>>()?;
        if line.verb == "shader" {
            program.shader =
                self.shader_object(line, &layout, program.stages, codes.first().context("it has no stage")?)?;
        } else {
            program.pipeline = self.pipeline(line, &program, &codes)?;
        }
        self.objects.insert(name.into(), Object::Program(program));
        Ok(())
    }

    fn shader_object(
        &self,
        line: &Line<'_>,
        layout: &Layout,
        stage: Flags,
        code: &[u32],
    ) -> Result<vk::ShaderEXT> {
        let (api, sets) =
            (ext::shader_object::Device::new(&self.gpu.instance, &self.gpu.device), [self.report.set_layout]);
        let bytes: Vec<u8> = code.iter().flat_map(|word| word.to_ne_bytes()).collect();
        let info = vk::ShaderCreateInfoEXT::default()
            .stage(stage)
            .next_stage(if stage == Flags::VERTEX { Flags::FRAGMENT } else { Flags::empty() })
            .code_type(if line.has("binary") {
                vk::ShaderCodeTypeEXT::BINARY
            } else {
                vk::ShaderCodeTypeEXT::SPIRV
            })
            .code(&bytes)
            .name(c"main")
            .set_layouts(&sets)
            .push_constant_ranges(&layout.ranges);
        // SAFETY: `info` is valid, but for what the scene breaks.
        let shader = unsafe { api.create_shaders(&[info], None) }.map_err(|failure| failure.1)?[0];
        // SAFETY: it runs once, when nothing is executing.
        self.gpu.on_destroy(shader.as_raw(), move |_| unsafe { api.destroy_shader(shader, None) });
        Ok(shader)
    }

    fn pipeline(&self, line: &Line<'_>, program: &Program, codes: &[Vec<u32>]) -> Result<vk::Pipeline> {
        let (mut entries, mut data) = (Vec::new(), Vec::new());
        for constant in line.option("constants").into_iter().flat_map(|list| list.split(',')) {
            let (id, value) = constant.split_once(':').context("a constant is ID:VALUE")?;
            entries.push(vk::SpecializationMapEntry {
                constant_id: id.parse()?,
                offset: data.len() as u32,
                size: 4,
            });
            data.extend(line::number(value)?.to_ne_bytes());
        }
        let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&data);
        let entry_point = CString::new(line.option("entry").unwrap_or("main"))?;
        let inline: Vec<_> =
            codes.iter().map(|code| vk::ShaderModuleCreateInfo::default().code(code)).collect();
        let identifier =
            vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(b"known to the cache");
        let mut infos = Vec::new();
        for ((index, code), inline) in stages::indices(program.stages).zip(codes).zip(&inline) {
            let mut info = pipelines::stage(stages::flag(index), vk::ShaderModule::null());
            if line.has("inline") {
                info.p_next = std::ptr::from_ref(inline).cast();
            } else if line.has("identifier") {
                info.p_next = std::ptr::from_ref(&identifier).cast();
            } else {
                info.module = self.gpu.module(code)?;
            }
            infos.push(info.name(&entry_point).specialization_info(&constants));
        }
        let pipeline = match line.verb {
            "graphics" => self.graphics(line, program, &infos),
            "rays" => self.rays(line, program.layout, &infos),
            _ => {
                let bits = (u64::from(line.has("bindable")) * INDIRECT_BINDABLE)
                    | (u64::from(line.has("heap")) * DESCRIPTOR_HEAP);
                let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default()
                    .flags(vk::PipelineCreateFlags2KHR::from_raw(bits));
                let info = vk::ComputePipelineCreateInfo::default().stage(infos[0]).layout(program.layout);
                self.gpu.compute(if bits == 0 { info } else { info.push_next(&mut flags) })
            }
        };
        infos.iter().for_each(|info| self.gpu.destroy(info.module.as_raw()));
        pipeline
    }

    fn graphics(&self, line: &Line<'_>, program: &Program, shaders: &[Stage<'_>]) -> Result<vk::Pipeline> {
        let topology = match program.stages.contains(Flags::TESSELLATION_CONTROL) {
            true => vk::PrimitiveTopology::PATCH_LIST,
            false => vk::PrimitiveTopology::TRIANGLE_LIST,
        };
        let views = line.number_option("views", 0)?;
        let mut info = vk::GraphicsPipelineCreateInfo::default()
            .layout(program.layout)
            .subpass(line.number_option("subpass", 0)?);
        if let Some(name) = line.option("pass") {
            info.render_pass = self.find_pass(name)?.0;
        }
        let Some(library_layout) = line.option("libraries") else {
            return self.gpu.graphics(info.stages(shaders), topology, views);
        };
        let layout = self.find_layout(library_layout)?.handle;
        let library = |subset: Subset| {
            let wanted = match subset {
                Subset::PRE_RASTERIZATION_SHADERS => !Flags::FRAGMENT,
                Subset::FRAGMENT_SHADER => Flags::FRAGMENT,
                _ => Flags::empty(),
            };
            let own: Vec<_> =
                shaders.iter().filter(|shader| wanted.contains(shader.stage)).copied().collect();
            let mut part = vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(subset);
            let info = info.flags(vk::PipelineCreateFlags::LIBRARY_KHR).layout(layout).stages(&own);
            self.gpu.graphics(info.push_next(&mut part), topology, views)
        };
        let subsets = [
            Subset::VERTEX_INPUT_INTERFACE,
            Subset::PRE_RASTERIZATION_SHADERS,
            Subset::FRAGMENT_SHADER,
            Subset::FRAGMENT_OUTPUT_INTERFACE,
        ];
        let libraries = subsets.into_iter().map(library).collect::<Result<Vec<_>>>()?;
        let mut linked = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
        let pipeline = self.gpu.graphics(info.push_next(&mut linked), topology, views);
        libraries.iter().for_each(|library| self.gpu.destroy(library.as_raw()));
        pipeline
    }

    /// Its first group generates rays, and its last is the callable, which may come from a library.
    fn rays(
        &self,
        line: &Line<'_>,
        layout: vk::PipelineLayout,
        shaders: &[Stage<'_>],
    ) -> Result<vk::Pipeline> {
        let api = khr::ray_tracing_pipeline::Device::new(&self.gpu.instance, &self.gpu.device);
        let unused = vk::RayTracingShaderGroupCreateInfoKHR::default()
            .general_shader(vk::SHADER_UNUSED_KHR)
            .any_hit_shader(vk::SHADER_UNUSED_KHR)
            .closest_hit_shader(vk::SHADER_UNUSED_KHR)
            .intersection_shader(vk::SHADER_UNUSED_KHR);
        let hit = unused.ty(vk::RayTracingShaderGroupTypeKHR::PROCEDURAL_HIT_GROUP);
        let hit = hit.any_hit_shader(1).closest_hit_shader(2).intersection_shader(4);
        let groups = [unused.general_shader(0), hit, unused.general_shader(3), unused.general_shader(5)];
        let interface = vk::RayTracingPipelineInterfaceCreateInfoKHR::default()
            .max_pipeline_ray_payload_size(4)
            .max_pipeline_ray_hit_attribute_size(8);
        let info =
            vk::RayTracingPipelineCreateInfoKHR::default().layout(layout).max_pipeline_ray_recursion_depth(1);
        let create = |info: vk::RayTracingPipelineCreateInfoKHR<'_>| {
            let (cache, mut pipeline) = (vk::PipelineCache::null(), vk::Pipeline::null());
            let host = khr::deferred_host_operations::Device::new(&self.gpu.instance, &self.gpu.device);
            // SAFETY: `info` is valid, but for what the scene breaks. It and `pipeline` outlive the operation.
            let result = unsafe {
                let operation = if line.has("deferred") {
                    host.create_deferred_operation(None)?
                } else {
                    Default::default()
                };
                let create = api.fp().create_ray_tracing_pipelines_khr;
                let result =
                    match create(api.device(), operation, cache, 1, &info, std::ptr::null(), &mut pipeline) {
                        vk::Result::OPERATION_DEFERRED_KHR => host.deferred_operation_join(operation),
                        other => other.result(),
                    };
                host.destroy_deferred_operation(operation, None);
                result
            };
            anyhow::Ok(self.gpu.own(result.map(|()| pipeline)?, ash::Device::destroy_pipeline))
        };
        let [own @ .., callable] = shaders else { bail!("it has no stages") };
        if !line.has("libraries") {
            return create(info.stages(shaders).groups(&groups));
        }
        let info = info.library_interface(&interface);
        let library = info.flags(vk::PipelineCreateFlags::LIBRARY_KHR).stages(std::slice::from_ref(callable));
        let libraries = [create(library.groups(&groups[..1]))?];
        let linked = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
        create(info.stages(own).groups(&groups[..3]).library_info(&linked))
    }
}
