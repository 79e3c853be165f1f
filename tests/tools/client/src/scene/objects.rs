//! A scene's named objects: layouts, buffers and render passes.

use super::programs::Program;
use super::{Line, Scene};
use crate::gpu::{Buffer, Gpu, Wishes};
use anyhow::{Context, Result, bail};
use ash::vk::{self, Handle};

#[derive(Clone)]
pub enum Object {
    Layout(Layout),
    Program(Program),
    Buffer(Buffer, u64),
    Pass(vk::RenderPass, vk::Framebuffer, u32),
}

#[derive(Clone, Default)]
pub struct Layout {
    pub handle: vk::PipelineLayout,
    pub ranges: Vec<vk::PushConstantRange>,
}

impl Object {
    pub fn handle(&self) -> (vk::ObjectType, u64) {
        match self {
            Self::Layout(layout) => (vk::ObjectType::PIPELINE_LAYOUT, layout.handle.as_raw()),
            Self::Program(program) if program.pipeline.is_null() => {
                (vk::ObjectType::SHADER_EXT, program.shader.as_raw())
            }
            Self::Program(program) => (vk::ObjectType::PIPELINE, program.pipeline.as_raw()),
            Self::Buffer(buffer, _) => (vk::ObjectType::BUFFER, buffer.handle.as_raw()),
            Self::Pass(pass, ..) => (vk::ObjectType::RENDER_PASS, pass.as_raw()),
        }
    }
}

impl Scene {
    pub fn find(&self, name: &str) -> Result<&Object> {
        self.objects.get(name).with_context(|| format!("nothing is named {name}"))
    }

    pub fn find_layout(&self, name: &str) -> Result<Layout> {
        match name {
            "null" => Ok(Layout::default()),
            _ if let Object::Layout(layout) = self.find(name)? => Ok(layout.clone()),
            _ => bail!("{name} is no layout"),
        }
    }

    pub fn find_program(&self, name: &str) -> Result<Program> {
        let Object::Program(program) = self.find(name)? else { bail!("{name} is no pipeline or shader") };
        Ok(program.clone())
    }

    pub fn find_pass(&self, name: &str) -> Result<(vk::RenderPass, vk::Framebuffer, u32)> {
        let &Object::Pass(pass, framebuffer, views) = self.find(name)? else {
            bail!("{name} is no render pass")
        };
        Ok((pass, framebuffer, views))
    }

    pub fn create_layout(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (name, ranges, sets) = (line.word()?, line.ranges()?, [self.report.set_layout]);
        let mut info = vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges);
        if line.has("independent") {
            info.flags = vk::PipelineLayoutCreateFlags::INDEPENDENT_SETS_EXT;
        }
        let handle = if line.has("foreign") {
            self.stranger.insert(Gpu::open(&Wishes::default())?).layout(&info)?
        } else {
            self.gpu.layout(&info.set_layouts(&sets))?
        };
        self.objects.insert(name.into(), Object::Layout(Layout { handle, ranges }));
        Ok(())
    }

    pub fn create_buffer(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (name, bytes) = (line.word()?, line.value()?);
        let buffer = self.gpu.buffer(bytes.into(), vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS)?;
        self.objects.insert(name.into(), Object::Buffer(buffer, self.gpu.address(buffer.handle)));
        Ok(())
    }

    /// Two subpasses with no attachments.
    pub fn create_pass(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (name, views, device) = (line.word()?, line.value()?, &self.gpu.device);
        let (subpasses, masks) = ([vk::SubpassDescription::default(); 2], [views; 2]);
        let mut multiview = vk::RenderPassMultiviewCreateInfo::default().view_masks(&masks);
        let info = vk::RenderPassCreateInfo::default().subpasses(&subpasses).push_next(&mut multiview);
        let subpasses = [vk::SubpassDescription2::default().view_mask(views); 2];
        let info2 = vk::RenderPassCreateInfo2::default().subpasses(&subpasses);
        // SAFETY: the infos are valid.
        let (pass, framebuffer) = unsafe {
            let pass = if line.has("2") {
                device.create_render_pass2(&info2, None)
            } else {
                device.create_render_pass(&info, None)
            }?;
            let info = vk::FramebufferCreateInfo::default().render_pass(pass).width(1).height(1).layers(1);
            (pass, device.create_framebuffer(&info, None)?)
        };
        self.gpu.own(pass, ash::Device::destroy_render_pass);
        self.gpu.own(framebuffer, ash::Device::destroy_framebuffer);
        self.objects.insert(name.into(), Object::Pass(pass, framebuffer, views));
        Ok(())
    }

    /// The name stays, and stands for the dead handle.
    pub fn destroy(&mut self, line: &mut Line<'_>) -> Result<()> {
        let object = self.find(line.word()?)?;
        self.gpu.destroy(object.handle().1);
        if let Object::Buffer(buffer, _) = object {
            self.gpu.destroy(buffer.memory.as_raw());
        }
        Ok(())
    }
}
