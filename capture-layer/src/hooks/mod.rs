//! Every device command that the layer intercepts, and what it records of each.

mod command_buffers;
mod commands;
mod generated;
mod intercept;
mod objects;
mod pipelines;
mod pushes;
mod queues;

pub use pipelines::DeferredPipelines;

use crate::device::Device;
use crate::guard::guarded;
use crate::{newer, raw, recorder};
use ash::vk;
use intercept::{Missing, intercept};
use pcreplay_formats::{Command, DrawCall, Mechanism, ObjectKind as Kind, Pass, PushFlags};
use std::ffi::{CStr, c_void};
use std::mem::transmute;

/// A pointer that is only passed on.
type Opaque = *const c_void;

const SUCCESS: vk::Result = vk::Result::SUCCESS;

/// For each hook, the function below it.
pub type Next = [vk::PFN_vkVoidFunction; NAMES.len()];

pub fn next_functions(mut load: impl FnMut(&CStr) -> vk::PFN_vkVoidFunction) -> Next {
    std::array::from_fn(|index| load(CStr::from_bytes_with_nul(NAMES[index].as_bytes()).unwrap_or_default()))
}

/// The hook for a command, if it has one.
pub fn find(name: &CStr) -> vk::PFN_vkVoidFunction {
    let index = NAMES.iter().position(|known| known.as_bytes() == name.to_bytes_with_nul())?;
    // SAFETY: it is a function, and the caller casts it back to the type that its name has.
    unsafe { transmute(function(index)) }
}

/// The function below, for a command buffer that was allocated after recording had stopped.
#[cold]
unsafe fn unrecorded(commands: vk::CommandBuffer, index: Index) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader has just dispatched on the same handle.
    unsafe { Device::of(commands) }?.next[index as usize]
}

fn volume(x: u32, y: u32, z: u32) -> u32 {
    x.saturating_mul(y).saturating_mul(z)
}

intercept! {
    // Pushes
    record [vkCmdPushConstants]
        (layout: vk::PipelineLayout, stages: vk::ShaderStageFlags, offset: u32, size: u32, values: Opaque) -> ()
        => [r] { let layout = r.layout(layout); pushes::push(r, layout, stages, offset, size, values, PushFlags::default()) };
    record [vkCmdPushConstants2, vkCmdPushConstants2KHR](info: Option<&vk::PushConstantsInfoKHR<'_>>) -> ()
        => [r] info.map(|info| pushes::push_with_info(r, info));
    record [vkCmdPushDataEXT](info: Opaque) -> () => [r] r.other(Command::Unmodelled(Mechanism::PushData));

    // Binds
    record [vkCmdBindPipeline](point: vk::PipelineBindPoint, pipeline: vk::Pipeline) -> ()
        => [r] commands::bind_pipeline(r, point, pipeline);
    record [vkCmdBindPipelineShaderGroupNV](point: vk::PipelineBindPoint, pipeline: vk::Pipeline, group: u32) -> ()
        => [r] commands::bind_pipeline(r, point, pipeline);
    record [vkCmdBindShadersEXT](count: u32, stages: *const vk::ShaderStageFlags, shaders: *const vk::ShaderEXT) -> ()
        => [r] commands::bind_shaders(r, raw::slice(stages, count), raw::slice(shaders, count));
    record [vkCmdBindDescriptorSets]
        (point: vk::PipelineBindPoint, layout: vk::PipelineLayout, first: u32, count: u32, sets: Opaque,
         offset_count: u32, offsets: Opaque) -> ()
        => [r] commands::bind_sets(r, commands::bind_point(point), layout, first, count);
    record [vkCmdBindDescriptorSets2, vkCmdBindDescriptorSets2KHR](info: Option<&vk::BindDescriptorSetsInfoKHR<'_>>) -> ()
        => [r] info.map(|info| commands::bind_sets_for(r, info.stage_flags, info.layout, info.first_set, info.descriptor_set_count));
    record [vkCmdPushDescriptorSet, vkCmdPushDescriptorSetKHR]
        (point: vk::PipelineBindPoint, layout: vk::PipelineLayout, set: u32, count: u32, writes: Opaque) -> ()
        => [r] commands::bind_sets(r, commands::bind_point(point), layout, set, 1);
    record [vkCmdPushDescriptorSet2, vkCmdPushDescriptorSet2KHR](info: Option<&vk::PushDescriptorSetInfoKHR<'_>>) -> ()
        => [r] info.map(|info| commands::bind_sets_for(r, info.stage_flags, info.layout, info.set, 1));

    // Draws
    record [vkCmdDraw](vertex_count: u32, instance_count: u32, first_vertex: u32, first_instance: u32) -> ()
        => [r] r.draw(DrawCall::Draw, vertex_count);
    record [vkCmdDrawIndexed]
        (index_count: u32, instance_count: u32, first_index: u32, vertex_offset: i32, first_instance: u32)
         -> ()
        => [r] r.draw(DrawCall::DrawIndexed, index_count);
    record [vkCmdDrawIndirect](buffer: u64, offset: u64, draw_count: u32, stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndirect, draw_count);
    record [vkCmdDrawIndexedIndirect](buffer: u64, offset: u64, draw_count: u32, stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndexedIndirect, draw_count);
    record [vkCmdDrawIndirectCount, vkCmdDrawIndirectCountKHR, vkCmdDrawIndirectCountAMD]
        (buffer: u64, offset: u64, count_buffer: u64, count_buffer_offset: u64, max_draw_count: u32,
         stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndirectCount, max_draw_count);
    record [vkCmdDrawIndexedIndirectCount, vkCmdDrawIndexedIndirectCountKHR, vkCmdDrawIndexedIndirectCountAMD]
        (buffer: u64, offset: u64, count_buffer: u64, count_buffer_offset: u64, max_draw_count: u32,
         stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndexedIndirectCount, max_draw_count);
    record [vkCmdDrawIndirectByteCountEXT]
        (instance_count: u32, first_instance: u32, counter_buffer: u64, counter_buffer_offset: u64,
         counter_offset: u32, vertex_stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndirectByteCountEXT, 0);
    record [vkCmdDrawMultiEXT]
        (draw_count: u32, vertex_info: Opaque, instance_count: u32, first_instance: u32, stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawMultiEXT, draw_count);
    record [vkCmdDrawMultiIndexedEXT]
        (draw_count: u32, index_info: Opaque, instance_count: u32, first_instance: u32, stride: u32,
         vertex_offset: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawMultiIndexedEXT, draw_count);
    record [vkCmdDrawMeshTasksEXT](x: u32, y: u32, z: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksEXT, volume(x, y, z));
    record [vkCmdDrawMeshTasksIndirectEXT](buffer: u64, offset: u64, draw_count: u32, stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirectEXT, draw_count);
    record [vkCmdDrawMeshTasksIndirectCountEXT]
        (buffer: u64, offset: u64, count_buffer: u64, count_buffer_offset: u64, max_draw_count: u32,
         stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirectCountEXT, max_draw_count);
    record [vkCmdDrawMeshTasksNV](task_count: u32, first_task: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksNV, task_count);
    record [vkCmdDrawMeshTasksIndirectNV](buffer: u64, offset: u64, draw_count: u32, stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirectNV, draw_count);
    record [vkCmdDrawMeshTasksIndirectCountNV]
        (buffer: u64, offset: u64, count_buffer: u64, count_buffer_offset: u64, max_draw_count: u32,
         stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirectCountNV, max_draw_count);
    record [vkCmdDrawClusterHUAWEI](x: u32, y: u32, z: u32) -> ()
        => [r] r.draw(DrawCall::DrawClusterHUAWEI, volume(x, y, z));
    record [vkCmdDrawClusterIndirectHUAWEI](buffer: u64, offset: u64) -> ()
        => [r] r.draw(DrawCall::DrawClusterIndirectHUAWEI, 0);
    record [vkCmdDrawIndirect2KHR](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawIndirect2KHR, 0);
    record [vkCmdDrawIndexedIndirect2KHR](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawIndexedIndirect2KHR, 0);
    record [vkCmdDrawIndirectCount2KHR](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawIndirectCount2KHR, 0);
    record [vkCmdDrawIndexedIndirectCount2KHR](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawIndexedIndirectCount2KHR, 0);
    record [vkCmdDrawIndirectByteCount2EXT]
        (instance_count: u32, first_instance: u32, counter_info: Opaque, counter_offset: u32,
         vertex_stride: u32) -> ()
        => [r] r.draw(DrawCall::DrawIndirectByteCount2EXT, 0);
    record [vkCmdDrawMeshTasksIndirect2EXT](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirect2EXT, 0);
    record [vkCmdDrawMeshTasksIndirectCount2EXT](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DrawMeshTasksIndirectCount2EXT, 0);
    record [vkCmdDispatch](x: u32, y: u32, z: u32) -> ()
        => [r] r.draw(DrawCall::Dispatch, volume(x, y, z));
    record [vkCmdDispatchBase, vkCmdDispatchBaseKHR]
        (base_group_x: u32, base_group_y: u32, base_group_z: u32, x: u32, y: u32, z: u32) -> ()
        => [r] r.draw(DrawCall::DispatchBase, volume(x, y, z));
    record [vkCmdDispatchIndirect](buffer: u64, offset: u64) -> ()
        => [r] r.draw(DrawCall::DispatchIndirect, 0);
    record [vkCmdDispatchIndirect2KHR](info: Opaque) -> ()
        => [r] r.draw(DrawCall::DispatchIndirect2KHR, 0);
    record [vkCmdDispatchTileQCOM](dispatch_tile_info: Opaque) -> ()
        => [r] r.draw(DrawCall::DispatchTileQCOM, 0);
    record [vkCmdDispatchGraphAMDX](scratch: u64, scratch_size: u64, count_info: Opaque) -> ()
        => [r] r.draw(DrawCall::DispatchGraphAMDX, 0);
    record [vkCmdDispatchGraphIndirectAMDX](scratch: u64, scratch_size: u64, count_info: Opaque) -> ()
        => [r] r.draw(DrawCall::DispatchGraphIndirectAMDX, 0);
    record [vkCmdDispatchGraphIndirectCountAMDX](scratch: u64, scratch_size: u64, count_info: u64) -> ()
        => [r] r.draw(DrawCall::DispatchGraphIndirectCountAMDX, 0);
    record [vkCmdSubpassShadingHUAWEI]() -> ()
        => [r] r.draw(DrawCall::SubpassShadingHUAWEI, 0);
    record [vkCmdTraceRaysKHR]
        (raygen: Opaque, miss: Opaque, hit: Opaque, callable: Opaque, width: u32, height: u32, depth: u32)
         -> ()
        => [r] r.draw(DrawCall::TraceRaysKHR, volume(width, height, depth));
    record [vkCmdTraceRaysIndirectKHR]
        (raygen: Opaque, miss: Opaque, hit: Opaque, callable: Opaque, indirect_device_address: u64) -> ()
        => [r] r.draw(DrawCall::TraceRaysIndirectKHR, 0);
    record [vkCmdTraceRaysIndirect2KHR](indirect_device_address: u64) -> ()
        => [r] r.draw(DrawCall::TraceRaysIndirect2KHR, 0);
    record [vkCmdTraceRaysNV]
        (raygen_buffer: u64, raygen_offset: u64, miss_buffer: u64, miss_offset: u64, miss_stride: u64,
         hit_buffer: u64, hit_offset: u64, hit_stride: u64, callable_buffer: u64, callable_offset: u64,
         callable_stride: u64, width: u32, height: u32, depth: u32) -> ()
        => [r] r.draw(DrawCall::TraceRaysNV, volume(width, height, depth));

    // Render passes and other scopes
    record [vkCmdBeginRenderPass](info: Option<&vk::RenderPassBeginInfo<'_>>, contents: u32) -> ()
        => [r] commands::begin_render_pass(r, info);
    record [vkCmdBeginRenderPass2, vkCmdBeginRenderPass2KHR](info: Option<&vk::RenderPassBeginInfo<'_>>, subpass: Opaque) -> ()
        => [r] commands::begin_render_pass(r, info);
    record [vkCmdBeginRendering, vkCmdBeginRenderingKHR](info: Opaque) -> () => [r] r.other(Command::BeginPass(Pass::Dynamic));
    record [vkCmdNextSubpass](contents: u32) -> () => [r] r.other(Command::NextSubpass);
    record [vkCmdNextSubpass2, vkCmdNextSubpass2KHR](begin: Opaque, end: Opaque) -> () => [r] r.other(Command::NextSubpass);
    record [vkCmdEndRenderPass, vkCmdEndRendering, vkCmdEndRenderingKHR]() -> () => [r] r.other(Command::EndPass);
    record [vkCmdEndRenderPass2, vkCmdEndRenderPass2KHR, vkCmdEndRendering2EXT, vkCmdEndRendering2KHR](info: Opaque) -> ()
        => [r] r.other(Command::EndPass);
    record [vkCmdBeginVideoCodingKHR](info: Opaque) -> () => [r] r.other(Command::VideoCoding(true));
    record [vkCmdEndVideoCodingKHR](info: Opaque) -> () => [r] r.other(Command::VideoCoding(false));
    record [vkCmdExecuteCommands](count: u32, secondaries: *const vk::CommandBuffer) -> ()
        => [r] r.execute(raw::slice(secondaries, count));

    // Labels and names. A debug marker has the same shape as a debug label.
    record [vkCmdBeginDebugUtilsLabelEXT, vkCmdDebugMarkerBeginEXT](label: Option<&vk::DebugUtilsLabelEXT<'_>>) -> ()
        => [r] r.other(Command::BeginLabel(&commands::label(label)));
    record [vkCmdInsertDebugUtilsLabelEXT, vkCmdDebugMarkerInsertEXT](label: Option<&vk::DebugUtilsLabelEXT<'_>>) -> ()
        => [r] r.other(Command::InsertLabel(&commands::label(label)));
    record [vkCmdEndDebugUtilsLabelEXT, vkCmdDebugMarkerEndEXT]() -> () => [r] r.other(Command::EndLabel);
    before [vkQueueBeginDebugUtilsLabelEXT](queue: vk::Queue, label: Option<&vk::DebugUtilsLabelEXT<'_>>) -> ()
        => [d] queues::begin_label(d, queue, commands::label(label));
    before [vkQueueEndDebugUtilsLabelEXT](queue: vk::Queue) -> () => [d] queues::end_label(d, queue);
    before [vkSetDebugUtilsObjectNameEXT](device: vk::Device, info: Option<&vk::DebugUtilsObjectNameInfoEXT<'_>>) -> vk::Result
        => [d] info.map(|info| objects::name(d, info.object_type, info.object_handle, raw::text(info.p_object_name)));
    before [vkDebugMarkerSetObjectNameEXT](device: vk::Device, info: Option<&vk::DebugMarkerObjectNameInfoEXT<'_>>) -> vk::Result
        => [d] info.map(|info| objects::name(d, objects::marker_type(info), info.object, raw::text(info.p_object_name)));

    // Command buffers and pools
    record [vkBeginCommandBuffer](info: Opaque) -> vk::Result => [r] r.begin();
    record [vkEndCommandBuffer]() -> vk::Result => [r] r.end();
    record [vkResetCommandBuffer](flags: u32) -> vk::Result => [r] command_buffers::reset(r);
    after [vkAllocateCommandBuffers]
        (device: vk::Device, info: *const vk::CommandBufferAllocateInfo<'_>, buffers: *mut vk::CommandBuffer) -> vk::Result
        => [d, result] if result == SUCCESS { command_buffers::allocate(d, &*info, buffers) };
    before [vkFreeCommandBuffers](device: vk::Device, pool: vk::CommandPool, count: u32, buffers: *const vk::CommandBuffer) -> ()
        => [d] command_buffers::free(d, pool, raw::slice(buffers, count));
    after [vkCreateCommandPool]
        (device: vk::Device, info: *const vk::CommandPoolCreateInfo<'_>, allocator: Opaque, pool: *mut vk::CommandPool) -> vk::Result
        => [d, result] if result == SUCCESS { command_buffers::create_pool(d, &*info, *pool) };
    before [vkResetCommandPool](device: vk::Device, pool: vk::CommandPool, flags: u32) -> vk::Result
        => [d] command_buffers::reset_pool(d, pool);
    before [vkDestroyCommandPool](device: vk::Device, pool: vk::CommandPool, allocator: Opaque) -> ()
        => [d] command_buffers::destroy_pool(d, pool);

    // Queues
    before [vkQueueSubmit](queue: vk::Queue, count: u32, batches: *const vk::SubmitInfo<'_>, fence: u64) -> vk::Result
        => [d] queues::submit(d, queue, raw::slice(batches, count));
    before [vkQueueSubmit2, vkQueueSubmit2KHR]
        (queue: vk::Queue, count: u32, batches: *const vk::SubmitInfo2<'_>, fence: u64) -> vk::Result
        => [d] queues::submit2(d, queue, raw::slice(batches, count));
    after [vkQueuePresentKHR](queue: vk::Queue, info: Opaque) -> vk::Result
        => [d, result] d.trace(|trace| trace.present(&d.facts));

    // Layouts, modules, render passes and buffers
    after [vkCreatePipelineLayout]
        (device: vk::Device, info: *const vk::PipelineLayoutCreateInfo<'_>, allocator: Opaque,
         layout: *mut vk::PipelineLayout) -> vk::Result
        => [d, result] if result == SUCCESS { objects::create_layout(d, objects::layout_ranges(&*info), *layout); };
    before [vkDestroyPipelineLayout](device: vk::Device, layout: vk::PipelineLayout, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::Layout, layout);
    after [vkCreateShaderModule]
        (device: vk::Device, info: *const vk::ShaderModuleCreateInfo<'_>, allocator: Opaque,
         module: *mut vk::ShaderModule) -> vk::Result
        => [d, result] if result == SUCCESS { pipelines::create_module(d, &*info, *module) };
    before [vkDestroyShaderModule](device: vk::Device, module: vk::ShaderModule, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::Module, module).map(|id| d.tables().codes.remove(&id));
    after [vkCreateRenderPass]
        (device: vk::Device, info: *const vk::RenderPassCreateInfo<'_>, allocator: Opaque, pass: *mut u64) -> vk::Result
        => [d, result] if result == SUCCESS && objects::is_multiview(&*info) { d.multiview_passes.insert(*pass, |()| {}) };
    after [vkCreateRenderPass2, vkCreateRenderPass2KHR]
        (device: vk::Device, info: *const vk::RenderPassCreateInfo2<'_>, allocator: Opaque, pass: *mut u64) -> vk::Result
        => [d, result] if result == SUCCESS && objects::is_multiview2(&*info) { d.multiview_passes.insert(*pass, |()| {}) };
    before [vkDestroyRenderPass](device: vk::Device, pass: u64, allocator: Opaque) -> ()
        => [d] d.multiview_passes.remove(pass, |()| {});
    after [vkCreateBuffer]
        (device: vk::Device, info: *const vk::BufferCreateInfo<'_>, allocator: Opaque, buffer: *mut vk::Buffer) -> vk::Result
        => [d, result] if result == SUCCESS { objects::create_buffer(d, &*info, *buffer) };
    after [vkGetBufferDeviceAddress, vkGetBufferDeviceAddressKHR, vkGetBufferDeviceAddressEXT]
        (device: vk::Device, info: Option<&vk::BufferDeviceAddressInfo<'_>>) -> u64
        => [d, address] info.map(|info| objects::buffer_address(d, info.buffer, address));
    before [vkDestroyBuffer](device: vk::Device, buffer: vk::Buffer, allocator: Opaque) -> ()
        => [d] objects::destroy_buffer(d, buffer);

    // Pipelines and shader objects. Some of a call's may be made though it fails, and the others are null.
    after [vkCreateGraphicsPipelines]
        (device: vk::Device, cache: u64, count: u32, infos: *const vk::GraphicsPipelineCreateInfo<'_>, allocator: Opaque,
         made: *mut vk::Pipeline) -> vk::Result
        => [d, result] pipelines::create(d, raw::slice(infos, count), made, result);
    after [vkCreateComputePipelines]
        (device: vk::Device, cache: u64, count: u32, infos: *const vk::ComputePipelineCreateInfo<'_>, allocator: Opaque,
         made: *mut vk::Pipeline) -> vk::Result
        => [d, result] pipelines::create(d, raw::slice(infos, count), made, result);
    after [vkCreateRayTracingPipelinesNV]
        (device: vk::Device, cache: u64, count: u32, infos: *const vk::RayTracingPipelineCreateInfoNV<'_>, allocator: Opaque,
         made: *mut vk::Pipeline) -> vk::Result
        => [d, result] pipelines::create(d, raw::slice(infos, count), made, result);
    after [vkCreateRayTracingPipelinesKHR]
        (device: vk::Device, operation: vk::DeferredOperationKHR, cache: u64, count: u32,
         infos: *const vk::RayTracingPipelineCreateInfoKHR<'_>, allocator: Opaque, made: *mut vk::Pipeline) -> vk::Result
        => [d, result] pipelines::create_or_defer(d, operation, raw::slice(infos, count), made, result);
    after [vkDeferredOperationJoinKHR](device: vk::Device, operation: vk::DeferredOperationKHR) -> vk::Result
        => [d, result] if result == SUCCESS { pipelines::complete(d, operation) };
    after [vkGetDeferredOperationResultKHR](device: vk::Device, operation: vk::DeferredOperationKHR) -> vk::Result
        => [d, result] if result != vk::Result::NOT_READY { pipelines::complete(d, operation) };
    before [vkDestroyDeferredOperationKHR](device: vk::Device, operation: vk::DeferredOperationKHR, allocator: Opaque) -> ()
        => [d] d.tables().deferred.remove(&operation);
    before [vkDestroyPipeline](device: vk::Device, pipeline: vk::Pipeline, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::Pipeline, pipeline);
    after [vkCreateShadersEXT]
        (device: vk::Device, count: u32, infos: *const vk::ShaderCreateInfoEXT<'_>, allocator: Opaque,
         made: *mut vk::ShaderEXT) -> vk::Result
        => [d, result] pipelines::create_shader_objects(d, raw::slice(infos, count), raw::slice(made, count));
    before [vkDestroyShaderEXT](device: vk::Device, shader: vk::ShaderEXT, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::ShaderObject, shader);

    // Device-generated commands
    record [vkCmdExecuteGeneratedCommandsEXT](preprocessed: u32, info: Option<&newer::GeneratedCommandsInfo>) -> ()
        => [r] info.map(|info| generated::execute(r, info));
    record [vkCmdExecuteGeneratedCommandsNV](preprocessed: u32, info: Option<&vk::GeneratedCommandsInfoNV<'_>>) -> ()
        => [r] info.map(|info| generated::execute_nv(r, info));
    after [vkCreateIndirectCommandsLayoutEXT]
        (device: vk::Device, info: *const newer::IndirectCommandsLayoutCreateInfo, allocator: Opaque,
         layout: *mut vk::IndirectCommandsLayoutNV) -> vk::Result
        => [d, result] if result == SUCCESS { generated::create_layout(d, &*info, *layout) };
    after [vkCreateIndirectCommandsLayoutNV]
        (device: vk::Device, info: *const vk::IndirectCommandsLayoutCreateInfoNV<'_>, allocator: Opaque,
         layout: *mut vk::IndirectCommandsLayoutNV) -> vk::Result
        => [d, result] if result == SUCCESS { generated::create_layout_nv(d, &*info, *layout) };
    before [vkDestroyIndirectCommandsLayoutEXT, vkDestroyIndirectCommandsLayoutNV]
        (device: vk::Device, layout: vk::IndirectCommandsLayoutNV, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::IndirectLayout, layout);
    after [vkCreateIndirectExecutionSetEXT]
        (device: vk::Device, info: *const newer::ExecutionSetCreateInfo, allocator: Opaque, set: *mut u64) -> vk::Result
        => [d, result] if result == SUCCESS { generated::create_set(d, &*info, *set) };
    before [vkUpdateIndirectExecutionSetPipelineEXT]
        (device: vk::Device, set: u64, count: u32, writes: *const newer::WriteExecutionSet) -> ()
        => [d] generated::update_set(d, set, Kind::Pipeline, raw::slice(writes, count));
    before [vkUpdateIndirectExecutionSetShaderEXT]
        (device: vk::Device, set: u64, count: u32, writes: *const newer::WriteExecutionSet) -> ()
        => [d] generated::update_set(d, set, Kind::ShaderObject, raw::slice(writes, count));
    before [vkDestroyIndirectExecutionSetEXT](device: vk::Device, set: u64, allocator: Opaque) -> ()
        => [d] d.destroy(Kind::ExecutionSet, raw::Plain(set));
}
