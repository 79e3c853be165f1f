//! Parts of decoded calls that both the survey and the player look at.

use pcreplay_calls::{Arena, Call, vk};

/// A call's descriptor writes.
pub fn writes<'a>(call: &Call, arena: &'a Arena) -> &'a [vk::WriteDescriptorSet<'static>] {
    match call {
        Call::UpdateDescriptorSets(it) => arena.all(it.p_descriptor_writes),
        Call::CmdPushDescriptorSet(it) => arena.all(it.p_descriptor_writes),
        _ => &[],
    }
}

/// Where the colour, depth and stencil attachments of a render pass instance are.
pub fn attachment_pointers(
    info: &vk::RenderingInfo<'static>,
) -> [*const vk::RenderingAttachmentInfo<'static>; 3] {
    [info.p_color_attachments, info.p_depth_attachment, info.p_stencil_attachment]
}

/// All the attachments of a render pass instance.
pub fn attachments<'a>(
    info: &vk::RenderingInfo<'static>,
    arena: &'a Arena,
) -> impl Iterator<Item = &'a vk::RenderingAttachmentInfo<'static>> + use<'a> {
    attachment_pointers(info).into_iter().flat_map(|pointer| arena.all(pointer))
}

/// Whether an attachment starts a pass with what it held.
pub fn keeps(load: vk::AttachmentLoadOp) -> bool {
    !matches!(load, vk::AttachmentLoadOp::CLEAR | vk::AttachmentLoadOp::DONT_CARE)
}

/// The stage of each of a call's shaders, and where its mappings are. That is null if it has none.
pub fn mappings_by_stage(
    call: &Call,
    arena: &Arena,
) -> Vec<(vk::ShaderStageFlags, *const vk::DescriptorSetAndBindingMappingEXT)> {
    let chains: Vec<_> = match call {
        Call::CreateShadersEXT(it) => {
            arena.all(it.p_create_infos).iter().map(|info| (info.stage, info.p_next)).collect()
        }
        _ => stages(call, arena).iter().map(|info| (info.stage, info.p_next)).collect(),
    };
    let mappings = |chain| {
        arena.find::<vk::ShaderDescriptorSetAndBindingMappingInfoEXT>(chain).map(|info| info.p_mappings)
    };
    chains.into_iter().map(|(stage, chain)| (stage, mappings(chain).unwrap_or(std::ptr::null()))).collect()
}

/// Where the mappings of each of a call's shaders are.
pub fn mapping_arrays(call: &Call, arena: &Arena) -> Vec<*const vk::DescriptorSetAndBindingMappingEXT> {
    mappings_by_stage(call, arena).into_iter().map(|it| it.1).filter(|array| !array.is_null()).collect()
}

/// What one descriptor in a heap or a descriptor buffer is made from.
#[derive(Clone, Copy)]
pub enum Described {
    /// A sampler, or a null descriptor.
    Nothing,
    Image(*const vk::ImageViewCreateInfo<'static>),
    View(vk::ImageView),
    HeapRange(*const vk::DeviceAddressRangeKHR),
    HeapTexels(*const vk::TexelBufferDescriptorInfoEXT),
    Range(*const vk::DescriptorAddressInfoEXT<'static>),
}

impl Described {
    pub fn in_heap(info: &vk::ResourceDescriptorInfoEXT, arena: &Arena) -> Self {
        // SAFETY: every member of the union is a pointer, and the arena finds only what has the type that is asked for.
        let (image, texels, range) =
            unsafe { (info.data.p_image, info.data.p_texel_buffer, info.data.p_address_range) };
        let image = arena.maybe(image).map(|image| Self::Image(image.p_view));
        let texels = || arena.maybe(texels).map(|_| Self::HeapTexels(texels));
        image
            .or_else(texels)
            .or_else(|| arena.maybe(range).map(|_| Self::HeapRange(range)))
            .unwrap_or(Self::Nothing)
    }

    pub fn in_buffer(info: &vk::DescriptorGetInfoEXT<'static>, arena: &Arena) -> Self {
        // SAFETY: every member of the union has eight bytes, and the arena finds only what has the type that is asked for.
        let (image, range) = unsafe { (info.data.p_sampled_image, info.data.p_uniform_buffer) };
        let view = arena.maybe(image).map(|image| Self::View(image.image_view));
        view.or_else(|| arena.maybe(range).map(|_| Self::Range(range))).unwrap_or(Self::Nothing)
    }

    /// Those of a call that has the driver write descriptors to the program's memory.
    pub fn all(call: &Call, arena: &Arena) -> Vec<Self> {
        match call {
            Call::WriteResourceDescriptorsEXT(it) => {
                arena.all(it.p_resources).iter().map(|info| Self::in_heap(info, arena)).collect()
            }
            Call::GetDescriptorEXT(it) => {
                arena.all(it.p_descriptor_info).iter().map(|info| Self::in_buffer(info, arena)).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// The flags of a pipeline's create info, given its own and its chain.
pub fn pipeline_flags(
    own: vk::PipelineCreateFlags,
    chain: *const std::ffi::c_void,
    arena: &Arena,
) -> vk::PipelineCreateFlags2KHR {
    let wider = arena.find::<vk::PipelineCreateFlags2CreateInfoKHR<'static>>(chain);
    wider.map_or(vk::PipelineCreateFlags2KHR::from_raw(own.as_raw().into()), |wider| wider.flags)
}

/// The shader stages of a call that creates pipelines.
pub fn stages<'a>(call: &Call, arena: &'a Arena) -> Vec<&'a vk::PipelineShaderStageCreateInfo<'static>> {
    match call {
        Call::CreateComputePipelines(it) => {
            arena.all(it.p_create_infos).iter().map(|info| &info.stage).collect()
        }
        Call::CreateGraphicsPipelines(it) => {
            arena.all(it.p_create_infos).iter().flat_map(|info| arena.all(info.p_stages)).collect()
        }
        _ => Vec::new(),
    }
}

/// Where the libraries of a call's graphics pipeline are. A trace has a call for each such pipeline.
pub fn libraries(call: &Call, arena: &Arena) -> *const vk::Pipeline {
    let Call::CreateGraphicsPipelines(call) = call else { return std::ptr::null() };
    let linked = arena
        .maybe(call.p_create_infos)
        .and_then(|info| arena.find::<vk::PipelineLibraryCreateInfoKHR<'static>>(info.p_next));
    linked.map_or(std::ptr::null(), |linked| linked.p_libraries)
}

pub fn creates_pipelines(call: &Call) -> bool {
    matches!(call, Call::CreateGraphicsPipelines(_) | Call::CreateComputePipelines(_))
}
