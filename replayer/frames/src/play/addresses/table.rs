//! The buffer in which shaders look addresses up.

use super::shaders::translating;
use crate::Result;
use crate::arguments::stages;
use crate::play::Player;
use crate::play::own_buffer::OwnBuffer;
use ash::vk;
use pcreplay_calls::{Arena, Call};

const ROW_BYTES: u64 = 16;

impl Player<'_> {
    pub fn make_address_table(&mut self) -> Result<()> {
        if let Some(buffers) = self.device.plan.addressed_buffers {
            // Each buffer's start and end may begin a row.
            let (size, usage) = ((2 * buffers + 2) * ROW_BYTES, vk::BufferUsageFlags::STORAGE_BUFFER);
            self.address_table =
                Some(OwnBuffer::new(&self.device, &mut self.memory.allocator, size, ROW_BYTES, usage)?);
        }
        Ok(())
    }

    pub fn update_address_table(&mut self) {
        if let Some(table) = &mut self.address_table
            && let Some(rows) = self.memory.addresses.table()
        {
            table.write(
                0,
                &rows.as_flattened().iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>(),
            );
        }
    }

    /// A module that goes through the table, unless it needn't.
    pub fn translating(&self, spirv: &[u8]) -> Option<Vec<u32>> {
        translating(spirv, self.address_table.as_ref()?.address)
    }

    /// Puts such modules in place of those that a call holds.
    pub fn translate_addresses(&self, call: &Call, arena: &mut Arena) {
        let inline = stages(call, arena).into_iter().filter_map(|stage| arena.find(stage.p_next));
        let mut modules: Vec<*const vk::ShaderModuleCreateInfo<'static>> =
            inline.map(std::ptr::from_ref).collect();
        match call {
            Call::CreateShaderModule(it) => modules.push(it.p_create_info),
            Call::CreateShadersEXT(it) => {
                for index in 0..arena.all(it.p_create_infos).len() {
                    if let Some(words) =
                        self.translating(arena.bytes(arena.all(it.p_create_infos)[index].p_code))
                    {
                        let (size, code) = (size_of_val(&words[..]), arena.keep(words));
                        let info = &mut arena.all_mut(it.p_create_infos)[index];
                        (info.code_size, info.p_code) = (size, code.cast());
                    }
                }
            }
            _ => {}
        }
        for module in modules {
            if let Some(words) =
                arena.maybe(module).and_then(|info| self.translating(arena.bytes(info.p_code)))
            {
                let (size, code) = (size_of_val(&words[..]), arena.keep(words));
                arena
                    .all_mut(module)
                    .iter_mut()
                    .for_each(|info| (info.code_size, info.p_code) = (size, code));
            }
        }
    }
}
