//! Which members of a graphics pipeline's create info Vulkan reads. The others may point to garbage.

use super::Valid;
use pcreplay_calls::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subsets};

impl<T: vk::TaggedStructure> Valid<T> {
    /// The flags of a pipeline's create info, given its own. Those in its chain take their place.
    pub fn pipeline_flags(&self, own: vk::PipelineCreateFlags) -> vk::PipelineCreateFlags2KHR {
        let wider = self.find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>();
        wider.map_or(vk::PipelineCreateFlags2KHR::from_raw(own.as_raw().into()), |wider| wider.flags)
    }
}

impl Valid<vk::GraphicsPipelineCreateInfo<'static>> {
    /// The libraries that the pipeline is linked from.
    pub fn libraries(&self) -> &[vk::Pipeline] {
        self.find::<vk::PipelineLibraryCreateInfoKHR<'_>>().map_or(&[], |info| info.libraries())
    }

    /// The subsets of a pipeline's state that this structure gives, as opposed to its libraries.
    pub fn subsets(&self) -> Subsets {
        let is_library = self.pipeline_flags(self.flags).contains(vk::PipelineCreateFlags2KHR::LIBRARY);
        match self.find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>() {
            Some(info) => info.flags,
            None if is_library || !self.libraries().is_empty() => Subsets::empty(),
            None => Subsets::from_raw(!0),
        }
    }

    /// The shader stages, or none if Vulkan ignores them.
    pub fn used_stages(&self) -> &[Valid<vk::PipelineShaderStageCreateInfo<'static>>] {
        let has_shaders =
            self.subsets().intersects(Subsets::PRE_RASTERIZATION_SHADERS | Subsets::FRAGMENT_SHADER);
        // SAFETY: Vulkan reads the stages when one of these two subsets is given.
        if has_shaders { unsafe { self.stages() } } else { &[] }
    }
}
