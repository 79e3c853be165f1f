//! What ray-tracing probes need: one box to hit, and shader binding tables.

use crate::Result;
use crate::device::Device;
use ash::{khr, vk};

/// Enough for any alignment that tables, scratch space and instances may ask for.
const ALIGNMENT: u64 = 256;

/// A buffer that holds `words` at an aligned address, and has room for `bytes` there. Returns that address.
fn upload(device: &Device<'_>, words: &[u32], bytes: u64, usage: vk::BufferUsageFlags) -> Result<u64> {
    let buffer = device.buffer(
        bytes.max(4 * words.len() as u64) + ALIGNMENT,
        usage | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS,
    )?;
    // SAFETY: the buffer was made with an address, and the device isn't using it yet.
    let (start, mapped) = unsafe {
        let info = vk::BufferDeviceAddressInfo::default().buffer(buffer.handle);
        (device.raw.get_buffer_device_address(&info), &mut *buffer.words)
    };
    let address = start.next_multiple_of(ALIGNMENT);
    mapped[(address - start) as usize / 4..][..words.len()].copy_from_slice(words);
    Ok(address)
}

/// A top-level acceleration structure with one box around the origin.
#[derive(Clone, Copy)]
pub struct Scene {
    pub address: u64,
}

impl Scene {
    pub fn build(device: &Device<'_>) -> Result<Self> {
        let input = |words: &[u32]| {
            let usage = vk::BufferUsageFlags::ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_KHR;
            upload(device, words, 0, usage)
                .map(|device_address| vk::DeviceOrHostAddressConstKHR { device_address })
        };
        let corners = input(&[-1.0, -1.0, -1.0, 1.0, 1.0, 1.0].map(f32::to_bits))?;
        let aabbs = vk::AccelerationStructureGeometryAabbsDataKHR::default().data(corners).stride(24);
        let bottom =
            build(device, vk::GeometryTypeKHR::AABBS, vk::AccelerationStructureGeometryDataKHR { aabbs })?;

        // A `VkAccelerationStructureInstanceKHR`: the identity, a full mask, and the box.
        let mut instance: Vec<u32> = (0..12).map(|at| f32::from(u8::from(at % 5 == 0)).to_bits()).collect();
        instance.extend([0xff << 24, 0, bottom as u32, (bottom >> 32) as u32]);
        let instances = vk::AccelerationStructureGeometryInstancesDataKHR::default().data(input(&instance)?);
        let geometry = vk::AccelerationStructureGeometryDataKHR { instances };
        Ok(Self { address: build(device, vk::GeometryTypeKHR::INSTANCES, geometry)? })
    }
}

/// Builds a structure of one primitive, and returns its address.
fn build(
    device: &Device<'_>,
    kind: vk::GeometryTypeKHR,
    data: vk::AccelerationStructureGeometryDataKHR<'_>,
) -> Result<u64> {
    use vk::AccelerationStructureTypeKHR as Level;
    let (raw, api) = (&device.raw, khr::acceleration_structure::Device::new(device.instance, &device.raw));
    let level = if kind == vk::GeometryTypeKHR::INSTANCES { Level::TOP_LEVEL } else { Level::BOTTOM_LEVEL };
    let geometries = [vk::AccelerationStructureGeometryKHR::default().geometry_type(kind).geometry(data)];
    let info = vk::AccelerationStructureBuildGeometryInfoKHR::default().ty(level).geometries(&geometries);
    let mut sizes = vk::AccelerationStructureBuildSizesInfoKHR::default();
    // SAFETY: the geometry holds one primitive.
    unsafe {
        let on_device = vk::AccelerationStructureBuildTypeKHR::DEVICE;
        api.get_acceleration_structure_build_sizes(on_device, &info, &[1], &mut sizes)
    };

    let usage = vk::BufferUsageFlags::ACCELERATION_STRUCTURE_STORAGE_KHR
        | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
    let storage = device.buffer(sizes.acceleration_structure_size, usage)?;
    let device_address = upload(device, &[], sizes.build_scratch_size, vk::BufferUsageFlags::STORAGE_BUFFER)?;
    let create = vk::AccelerationStructureCreateInfoKHR::default()
        .buffer(storage.handle)
        .size(sizes.acceleration_structure_size);
    // SAFETY: the buffer has the size that the driver asked for.
    let structure = unsafe { api.create_acceleration_structure(&create.ty(level), None) }?;
    let owner = api.clone();
    // SAFETY: cleanups run on an idle device.
    device.on_drop(move |_| unsafe { owner.destroy_acceleration_structure(structure, None) });

    let commands = [device.allocate_command_buffer(device.command_pool()?, vk::CommandBufferLevel::PRIMARY)?];
    let info = info
        .dst_acceleration_structure(structure)
        .scratch_data(vk::DeviceOrHostAddressKHR { device_address });
    // SAFETY: the command buffer is new, and all that the build uses lives as long as the device.
    unsafe {
        raw.begin_command_buffer(commands[0], &vk::CommandBufferBeginInfo::default())?;
        api.cmd_build_acceleration_structures(
            commands[0],
            &[info],
            &[&[vk::AccelerationStructureBuildRangeInfoKHR::default().primitive_count(1)]],
        );
        device.barrier(commands[0], &[]);
        raw.end_command_buffer(commands[0])?;
        let batch = vk::SubmitInfo::default().command_buffers(&commands);
        raw.queue_submit(device.queue, &[batch], vk::Fence::null())?;
        Ok(api.get_acceleration_structure_device_address(
            &vk::AccelerationStructureDeviceAddressInfoKHR::default().acceleration_structure(structure),
        ))
    }
}

/// A pipeline's ray generation, miss, hit and callable tables, of one record each.
#[derive(Clone, Copy)]
pub struct Tables(pub [vk::StridedDeviceAddressRegionKHR; 4]);

impl Tables {
    pub fn new(device: &Device<'_>, pipeline: vk::Pipeline) -> Result<Self> {
        /// The specification fixes a handle's size.
        const HANDLE_BYTES: usize = 32;
        // SAFETY: the pipeline has four groups.
        let handles =
            unsafe { device.rays.get_ray_tracing_shader_group_handles(pipeline, 0, 4, 4 * HANDLE_BYTES) }?;
        let mut words = vec![0; ALIGNMENT as usize];
        for (record, handle) in words.chunks_mut(ALIGNMENT as usize / 4).zip(handles.chunks(HANDLE_BYTES)) {
            record
                .iter_mut()
                .zip(handle.as_chunks().0)
                .for_each(|(word, &bytes)| *word = u32::from_ne_bytes(bytes));
        }
        let (start, size) =
            (upload(device, &words, 0, vk::BufferUsageFlags::SHADER_BINDING_TABLE_KHR)?, HANDLE_BYTES as u64);
        Ok(Self([0, 1, 2, 3].map(|group| vk::StridedDeviceAddressRegionKHR {
            device_address: start + group * ALIGNMENT,
            stride: size,
            size,
        })))
    }
}
