//! Makes pipelines and shader objects, in each way that Vulkan has.

use super::heaps::Mapped;
use super::objects::{Layout, Object};
use super::{Line, Scene, line, stages};
use anyhow::{Context, Result, bail};
use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subset, Handle, ShaderStageFlags as Flags};
use ash::{ext, khr};
use std::ffi::CString;

const INDIRECT_BINDABLE: u64 = 1 << 38;
const DESCRIPTOR_HEAP: u64 = 1 << 36;
const SHADER_HEAP: u32 = 1 << 10;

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
    pub has_heaps: bool,
    /// A bit for each word that every stage reads through a mapping.
    pub mapped: u64,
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
        let (has_heaps, mapped) = (line.has("heap"), Mapped::of(line)?);
        let words = mapped.as_ref().map_or(0, |mapped| mapped.words);
        let mut program =
            Program { point, layout: layout.handle, stages, has_heaps, mapped: words, ..Program::default() };
        for read in &reads {
            for index in stages::indices(read.stage_flags & program.stages) {
                (read.offset / 4..(read.offset + read.size) / 4)
                    .for_each(|word| program.reads[index] |= 1 << word);
            }
        }
        let code = |index: usize| match line.option("spirv") {
            Some(path) => Ok(ash::util::read_spv(&mut std::fs::File::open(path)?)?),
            None => stages::reporting_shader(
                index,
                program.reads[index],
                line.has("pointers"),
                has_heaps,
                mapped.as_ref(),
            ),
        };
        let codes = stages::indices(program.stages).map(code).collect::<Result<Vec<_>>>()?;
        let mut constants = Vec::new();
        if has_heaps {
            let address = self.report.address(&self.gpu)?;
            constants.extend([(0, address as u32), (1, (address >> 32) as u32)]);
        }
        for constant in line.option("constants").into_iter().flat_map(|list| list.split(',')) {
            let (id, value) = constant.split_once(':').context("a constant is ID:VALUE")?;
            constants.push((id.parse()?, line::number(value)?));
        }
        let entry = |(index, &(constant_id, _)): (u32, &(u32, u32))| vk::SpecializationMapEntry {
            constant_id,
            offset: 4 * index,
            size: 4,
        };
        let entries: Vec<_> = (0..).zip(&constants).map(entry).collect();
        let data: Vec<u8> = constants.iter().flat_map(|constant| constant.1.to_ne_bytes()).collect();
        let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&data);
        let mapping = mapped.as_ref().map(Mapped::info);
        let p_next = mapping.as_ref().map_or(std::ptr::null(), |info| std::ptr::from_ref(info).cast());
        let common =
            Stage { p_next, stage: program.stages, ..Stage::default() }.specialization_info(&constants);
        if line.verb == "shader" {
            program.shader =
                self.shader_object(line, &layout, common, codes.first().context("it has no stage")?)?;
        } else {
            program.pipeline = self.pipeline(line, &program, common, &codes)?;
        }
        self.objects.insert(name.into(), Object::Program(program));
        Ok(())
    }

    fn shader_object(
        &self,
        line: &Line<'_>,
        layout: &Layout,
        common: Stage<'_>,
        code: &[u32],
    ) -> Result<vk::ShaderEXT> {
        let (api, sets) =
            (ext::shader_object::Device::new(&self.gpu.instance, &self.gpu.device), [self.report.set_layout]);
        let bytes: Vec<u8> = code.iter().flat_map(|word| word.to_ne_bytes()).collect();
        let Stage { p_next, stage, p_specialization_info, .. } = common;
        let flags = vk::ShaderCreateFlagsEXT::from_raw(u32::from(line.has("heap")) * SHADER_HEAP);
        let info = vk::ShaderCreateInfoEXT { p_next, flags, p_specialization_info, ..Default::default() }
            .stage(stage)
            .next_stage(if stage == Flags::VERTEX { Flags::FRAGMENT } else { Flags::empty() })
            .code_type(if line.has("binary") {
                vk::ShaderCodeTypeEXT::BINARY
            } else {
                vk::ShaderCodeTypeEXT::SPIRV
            })
            .code(&bytes)
            .name(c"main");
        let info = if line.has("heap") {
            info
        } else {
            info.set_layouts(&sets).push_constant_ranges(&layout.ranges)
        };
        // SAFETY: `info` is valid, but for what the scene breaks.
        let shader = unsafe { api.create_shaders(&[info], None) }.map_err(|failure| failure.1)?[0];
        // SAFETY: it runs once, when nothing is executing.
        self.gpu.on_destroy(shader.as_raw(), move |_| unsafe { api.destroy_shader(shader, None) });
        Ok(shader)
    }

    fn pipeline(
        &self,
        line: &Line<'_>,
        program: &Program,
        common: Stage<'_>,
        codes: &[Vec<u32>],
    ) -> Result<vk::Pipeline> {
        let entry_point = CString::new(line.option("entry").unwrap_or("main"))?;
        let inline: Vec<_> =
            codes.iter().map(|code| vk::ShaderModuleCreateInfo::default().code(code)).collect();
        let mut shown = vk::ShaderModuleIdentifierEXT::default();
        if line.option("identifier") == Some("shown") {
            let api = ext::shader_module_identifier::Device::new(&self.gpu.instance, &self.gpu.device);
            // SAFETY: the scene has the extension on.
            unsafe {
                (api.fp().get_shader_module_create_info_identifier_ext)(api.device(), &inline[0], &mut shown)
            };
        }
        let bytes = Some(shown.identifier_as_slice())
            .filter(|bytes| !bytes.is_empty())
            .unwrap_or(b"known to the cache");
        let identifier = vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(bytes);
        let mut infos = Vec::new();
        for ((index, code), inline) in stages::indices(program.stages).zip(codes).zip(&inline) {
            let mut info = common.stage(stages::flag(index));
            if line.has("inline") {
                info.p_next = std::ptr::from_ref(inline).cast();
            } else if line.has("identifier") {
                info.p_next = std::ptr::from_ref(&identifier).cast();
            } else {
                info.module = self.gpu.module(code)?;
            }
            infos.push(info.name(&entry_point));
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
                if line.has("identifier") {
                    return self.compute_by_identifier(info, &codes[0]);
                }
                self.gpu.compute(if bits == 0 { info } else { info.push_next(&mut flags) })
            }
        };
        infos.iter().for_each(|info| self.gpu.destroy(info.module.as_raw()));
        pipeline
    }

    /// As a program must, it passes the code if the driver asks for that. It says so on standard error.
    fn compute_by_identifier(
        &self,
        info: vk::ComputePipelineCreateInfo<'_>,
        code: &[u32],
    ) -> Result<vk::Pipeline> {
        let made = self.gpu.compute(info.flags(vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED));
        if !made
            .as_ref()
            .is_err_and(|error| error.downcast_ref() == Some(&vk::Result::PIPELINE_COMPILE_REQUIRED))
        {
            return made;
        }
        eprintln!("test client: compiling");
        self.gpu.compute(info.stage(Stage {
            p_next: std::ptr::null(),
            module: self.gpu.module(code)?,
            ..info.stage
        }))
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
        let mut heaps = vk::PipelineCreateFlags2CreateInfoKHR::default()
            .flags(vk::PipelineCreateFlags2KHR::from_raw(DESCRIPTOR_HEAP));
        if program.has_heaps {
            info = info.push_next(&mut heaps);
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
