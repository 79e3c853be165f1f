//! Safe access to what a decoded call points to.

use ash::vk;
use pcreplay_calls::commands::Call;
use pcreplay_calls::{Decoder, Host, Malformed};
use std::ffi::c_void;
use std::marker::PhantomData;

/// Stands for a decoder's memory while one call's arguments are in it.
///
/// Its methods may be given only that call's own pointers, each with the count that Vulkan pairs it with. The
/// decoder has then made sure that the memory is there, and that it may be written.
#[derive(Clone, Copy)]
pub struct Arena<'a>(PhantomData<&'a Decoder>);

/// Takes one call from the front of `input`. The decoder stays borrowed for as long as the arena is used.
#[inline]
pub fn decode<'a>(
    decoder: &'a mut Decoder,
    input: &mut &[u8],
    host: &mut dyn Host,
) -> Result<(Call, Arena<'a>, &'a Decoder), Malformed> {
    Ok((decoder.decode(input, host)?, Arena(PhantomData), decoder))
}

impl<'a> Arena<'a> {
    /// An array, which is empty if it is null.
    pub fn all<T>(self, items: *const T, count: impl TryInto<usize>) -> &'a mut [T] {
        match count.try_into() {
            // SAFETY: see the type's comment.
            Ok(count) if !items.is_null() => unsafe {
                std::slice::from_raw_parts_mut(items.cast_mut(), count)
            },
            _ => &mut [],
        }
    }

    pub fn maybe<T>(self, item: *const T) -> Option<&'a mut T> {
        self.all(item, 1).first_mut()
    }

    /// What a pointer that can't be null points to.
    pub fn one<T>(self, item: *const T) -> Result<&'a mut T, Malformed> {
        self.maybe(item).ok_or(Malformed("a pointer that must lead somewhere is null"))
    }

    /// The descriptor writes of a call, if it has any.
    #[inline]
    pub fn writes(self, call: &Call) -> &'a mut [vk::WriteDescriptorSet<'static>] {
        match call {
            Call::UpdateDescriptorSets(it) => self.all(it.p_descriptor_writes, it.descriptor_write_count),
            Call::CmdPushDescriptorSetKHR(it) => self.all(it.p_descriptor_writes, it.descriptor_write_count),
            _ => &mut [],
        }
    }

    /// The colour, depth and stencil attachments of a render pass instance.
    pub fn attachments<'b: 'a>(
        self,
        info: &vk::RenderingInfo<'b>,
    ) -> impl Iterator<Item = &'a mut vk::RenderingAttachmentInfo<'b>> + use<'a, 'b> {
        let colours = self.all(info.p_color_attachments, info.color_attachment_count).iter_mut();
        colours.chain(self.maybe(info.p_depth_attachment)).chain(self.maybe(info.p_stencil_attachment))
    }

    /// The structure of type `T` in a `pNext` chain.
    pub fn find<T: vk::TaggedStructure>(self, mut next: *const c_void) -> Option<&'a mut T> {
        loop {
            let base = self.maybe(next.cast::<vk::BaseInStructure<'_>>())?;
            if base.s_type == T::STRUCTURE_TYPE {
                return self.maybe(next.cast());
            }
            next = base.p_next.cast();
        }
    }
}
