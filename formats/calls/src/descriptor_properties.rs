//! How the recorded device laid out its descriptors. Field order is part of the format.

use crate::vk;
use serde::{Deserialize, Serialize};

/// The size in bytes of each `VkDescriptorType` of Vulkan 1.0, by its number. It is 0 where there is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DescriptorSizes(pub [u32; 11]);

impl DescriptorSizes {
    fn new(size_of: impl Fn(vk::DescriptorType) -> u64) -> Self {
        Self(std::array::from_fn(|number| size_of(vk::DescriptorType::from_raw(number as i32)) as u32))
    }

    /// The size of one type.
    pub fn of(&self, ty: vk::DescriptorType) -> u64 {
        self.0.get(ty.as_raw() as usize).map_or(0, |&size| size.into())
    }
}

/// How a device lays out descriptor heaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HeapProperties {
    /// The bytes of each type that the driver writes and reads.
    pub sizes: DescriptorSizes,
    /// The room that a sampler, an image and a buffer take.
    pub slots: [u32; 3],
    pub alignments: [u32; 3],
}

/// The type of `vkGetPhysicalDeviceDescriptorSizeEXT`.
type GetDescriptorSize = unsafe extern "system" fn(vk::PhysicalDevice, vk::DescriptorType) -> u64;

impl HeapProperties {
    /// The name of the function that [`new`](Self::new) takes.
    pub const SIZE_FUNCTION: &std::ffi::CStr = c"vkGetPhysicalDeviceDescriptorSizeEXT";

    /// Where a type's room and alignment are in [`slots`](Self::slots) and [`alignments`](Self::alignments).
    pub fn class_of(ty: vk::DescriptorType) -> Option<usize> {
        use vk::DescriptorType as Type;
        match ty {
            Type::SAMPLER => Some(0),
            Type::SAMPLED_IMAGE | Type::STORAGE_IMAGE | Type::INPUT_ATTACHMENT => Some(1),
            Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => Some(1),
            Type::UNIFORM_BUFFER | Type::STORAGE_BUFFER => Some(2),
            _ => None,
        }
    }

    /// # Safety
    /// `get_size` is null or what its name gives for the instance of `device`, whose properties these are.
    pub unsafe fn new(
        all: &vk::PhysicalDeviceDescriptorHeapPropertiesEXT,
        device: vk::PhysicalDevice,
        get_size: vk::PFN_vkVoidFunction,
    ) -> Self {
        let slots = [all.sampler_descriptor_size, all.image_descriptor_size, all.buffer_descriptor_size];
        let alignments = [
            all.sampler_descriptor_alignment,
            all.image_descriptor_alignment,
            all.buffer_descriptor_alignment,
        ];
        // SAFETY: the function has the type of its name.
        let get_size =
            unsafe { std::mem::transmute::<vk::PFN_vkVoidFunction, Option<GetDescriptorSize>>(get_size) };
        let sizes = DescriptorSizes::new(|ty| {
            let Some(slot) = Self::class_of(ty).map(|class| slots[class]) else { return 0 };
            // SAFETY: the device has the extension, and heaps can hold this type.
            get_size
                .map(|get_size| unsafe { get_size(device, ty) })
                .filter(|size| (1..slot).contains(size))
                .unwrap_or(slot)
        });
        Self { sizes, slots: slots.map(|it| it as u32), alignments: alignments.map(|it| it as u32) }
    }
}

/// How a device lays out descriptor buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BufferProperties {
    pub sizes: DescriptorSizes,
    pub alignment: u32,
    /// Whether an array of combined image samplers is one array, and not one of images and one of samplers.
    pub has_single_array: bool,
}

impl BufferProperties {
    /// `is_robust` tells whether the feature `robustBufferAccess` is on.
    pub fn new(all: &vk::PhysicalDeviceDescriptorBufferPropertiesEXT<'_>, is_robust: bool) -> Self {
        use vk::DescriptorType as Type;
        let size_of = |ty| match (ty, is_robust) {
            (Type::SAMPLER, _) => all.sampler_descriptor_size,
            (Type::COMBINED_IMAGE_SAMPLER, _) => all.combined_image_sampler_descriptor_size,
            (Type::SAMPLED_IMAGE, _) => all.sampled_image_descriptor_size,
            (Type::STORAGE_IMAGE, _) => all.storage_image_descriptor_size,
            (Type::INPUT_ATTACHMENT, _) => all.input_attachment_descriptor_size,
            (Type::UNIFORM_TEXEL_BUFFER, false) => all.uniform_texel_buffer_descriptor_size,
            (Type::UNIFORM_TEXEL_BUFFER, true) => all.robust_uniform_texel_buffer_descriptor_size,
            (Type::STORAGE_TEXEL_BUFFER, false) => all.storage_texel_buffer_descriptor_size,
            (Type::STORAGE_TEXEL_BUFFER, true) => all.robust_storage_texel_buffer_descriptor_size,
            (Type::UNIFORM_BUFFER, false) => all.uniform_buffer_descriptor_size,
            (Type::UNIFORM_BUFFER, true) => all.robust_uniform_buffer_descriptor_size,
            (Type::STORAGE_BUFFER, false) => all.storage_buffer_descriptor_size,
            (Type::STORAGE_BUFFER, true) => all.robust_storage_buffer_descriptor_size,
            _ => 0,
        };
        Self {
            sizes: DescriptorSizes::new(|ty| size_of(ty) as u64),
            alignment: all.descriptor_buffer_offset_alignment as u32,
            has_single_array: all.combined_image_sampler_descriptor_single_array != 0,
        }
    }
}
