//! Pushes, in each way that Vulkan has and in some that it forbids.

use super::objects::Object;
use super::{Line, Scene, line, stages};
use anyhow::{Result, bail, ensure};
use ash::vk;
use std::ffi::c_void;

/// `VkPushConstantBankInfoNV`
#[repr(C)]
struct BankInfo(i32, *const c_void, u32);

/// A push's data, right before a page that can't be read, so that whatever reads too far crashes.
pub struct Fenced {
    mapping: *mut c_void,
    pub start: *const c_void,
}

/// A multiple of any system's page size.
const PAGE: usize = 64 << 10;

impl Fenced {
    pub fn new(words: &[u32]) -> Result<Self> {
        // SAFETY: the mapping is new, and a line has fewer words than its first half holds.
        unsafe {
            let mapping = crate::os::map_fenced(PAGE);
            ensure!(!mapping.is_null(), "no memory");
            let start = mapping.add(PAGE).cast::<u32>().sub(words.len());
            start.copy_from(words.as_ptr(), words.len());
            Ok(Self { mapping, start: start.cast() })
        }
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        // SAFETY: the push has returned, and nothing else points into the mapping.
        unsafe { crate::os::unmap_fenced(self.mapping, PAGE) };
    }
}

impl Scene {
    /// The rest of the line as words. `BUFFER+OFFSET` is an address, and takes two.
    pub fn values(&self, line: &mut Line<'_>) -> Result<Vec<u32>> {
        let mut words = Vec::new();
        for text in line.rest() {
            let Some((name, offset)) = text.split_once('+') else {
                words.push(line::number(text)?);
                continue;
            };
            let Object::Buffer(_, start) = self.find(name)? else { bail!("{name} is no buffer") };
            let address = start + u64::from(line::number(offset)?);
            words.extend([address as u32, (address >> 32) as u32]);
        }
        Ok(words)
    }

    pub fn push(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (layout, stage_flags, offset) = (self.find_layout(line.word()?)?, line.stages()?, line.value()?);
        let words = self.values(line)?;
        self.current.hold(false);
        self.current.remember(stages::indices(stage_flags), offset, &words);
        let size = line.number_option("size", 4 * words.len() as u32)?;
        let data = Fenced::new(&words)?;
        let p_values = if line.has("null") { std::ptr::null() } else { data.start };
        let info = vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, ..Default::default() };
        let mut info = info.layout(layout.handle);
        let bank = BankInfo(1_000_580_000, std::ptr::null(), 1);
        if line.has("bank") {
            info.p_next = std::ptr::from_ref(&bank).cast();
        }
        let inline = vk::PipelineLayoutCreateInfo { p_next: info.p_next, ..Default::default() };
        let inline = inline.push_constant_ranges(&layout.ranges);
        if line.has("inline") {
            (info.layout, info.p_next) = (vk::PipelineLayout::null(), std::ptr::from_ref(&inline).cast());
        }
        let commands = self.current.commands;
        // SAFETY: the name is one of `vkCmdPushConstants2`'s. Whether the push is valid is up to the scene.
        unsafe {
            match line.option("call") {
                Some(name) => self.gpu.function::<vk::PFN_vkCmdPushConstants2KHR>(name)?(commands, &info),
                None => (self.gpu.device.fp_v1_0().cmd_push_constants)(
                    commands,
                    info.layout,
                    stage_flags,
                    offset,
                    size,
                    p_values,
                ),
            }
        }
        Ok(())
    }
}
