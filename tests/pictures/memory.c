/* Ways in which resources lie in memory, and data gets there. */
#include "canvas.h"
#include <dlfcn.h>
#include <unistd.h>

#define STORAGE VK_BUFFER_USAGE_STORAGE_BUFFER_BIT
#define ADDRESSED VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
#define READ VK_BUFFER_USAGE_TRANSFER_SRC_BIT
#define WRITTEN VK_BUFFER_USAGE_TRANSFER_DST_BIT

/* What is drawn to one image in a frame shows through the other in the next, though nothing reads the first. */
CASE(aliased_images, "") {
    VkPipeline pipeline = make(recipe("", "pc.colour"));
    Image first = image_in(NULL, VK_IMAGE_CREATE_ALIAS_BIT, 1), shown = target;
    Image second = image_in(first.memory, VK_IMAGE_CREATE_ALIAS_BIT, 1);
    VkPipeline showing = make(recipe("", "packUnorm4x8(texture(picture, gl_FragCoord.xy / 32))"));
    vkCmdClearColorImage(commands, first.handle, GENERAL, &(VkClearColorValue){{0, 0, 1}}, 1, &WHOLE_IMAGE);
    vkCmdClearColorImage(commands, shown.handle, GENERAL, &(VkClearColorValue){0}, 1, &WHOLE_IMAGE);
    EACH_FRAME {
        bind_set(NULL, second.view);
        begin_pass(shown, VK_ATTACHMENT_LOAD_OP_LOAD, 0);
        paint(showing, frame - 1, 0);
        vkCmdEndRendering(commands);
        begin_pass(first, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
        paint(pipeline, frame, 0x50 * frame);
        vkCmdEndRendering(commands);
        begin_pass(shown, VK_ATTACHMENT_LOAD_OP_LOAD, 0);
        vkCmdEndRendering(commands);
    }
}

CASE(aliased_buffers, "") {
    VkPipeline pipeline = make(recipe("", "data.words[pc.colour]"));
    Buffer written = buffer_in(NULL, 64, WRITTEN), read = buffer_in(written.memory, 64, STORAGE);
    EACH_FRAME {
        vkCmdFillBuffer(commands, written.handle, 0, 64, 0x2040 * frame);
        bind_set(read.handle, NULL);
        paint_all(pipeline);
    }
}

/* The host resets a counter that it never reads. Where memory isn't coherent, it sees no change there. */
CASE(flushed_counter, "") {
    VkPipeline counting = compute("void main() { data.words[0] += 50; }"), shown = make(recipe("", "data.words[0]"));
    Buffer counter = mapped_buffer(1 << 18, STORAGE);
    EACH_FRAME {
        counter.words[0] = 0;
        OK(vkFlushMappedMemoryRanges(device, 1, INFO(VkMappedMemoryRange, MAPPED_MEMORY_RANGE, .memory = counter.memory, .size = 256)));
        bind_set(counter.handle, NULL);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, counting);
        vkCmdDispatch(commands, 1, 1, 1);
        paint_all(shown);
    }
}

/* Each stripe's colour takes another way out of a large mapping. */
static void paint_from_mappings(VkDeviceSize size) {
    enum { FAR = 100000 };
    VkPipeline counting = compute("void main() { data.words[100004] += 50; }"), shown = make(recipe("", "data.words[100000 + pc.colour]"));
    Buffer shared = mapped_buffer(size, STORAGE | WRITTEN), staging = mapped_buffer(size, READ), inner = mapped_buffer(size, READ), remapped = buffer_in(NULL, size, READ);
    VkCommandBuffer secondary;
    OK(vkAllocateCommandBuffers(device, INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = pool,
        .level = VK_COMMAND_BUFFER_LEVEL_SECONDARY, .commandBufferCount = 1), &secondary));
    OK(vkBeginCommandBuffer(secondary, INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO, .pInheritanceInfo = INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO))));
    vkCmdCopyBuffer(secondary, inner.handle, shared.handle, 1, &(VkBufferCopy){4 * FAR, 4 * (FAR + 2), 4});
    OK(vkEndCommandBuffer(secondary));
    int ends[2];
    OK(pipe(ends));
    EACH_FRAME {
        shared.words[FAR] = 0x40 * frame, shared.words[FAR + 4] = 0;
        /* The kernel writes this one. */
        OK(write(ends[1], LIST(uint32_t, 0x4000 * frame), 4));
        OK(read(ends[0], staging.words + FAR, 4));
        inner.words[FAR] = 0x400000 * frame;
        OK(vkMapMemory(device, remapped.memory, 1024 * frame, VK_WHOLE_SIZE, 0, (void **)&remapped.words));
        remapped.words[FAR - 256 * frame] = frame % 2 * 0x4040;
        vkUnmapMemory(device, remapped.memory);
        staging.words[0] = 0x2010 * frame, staging.words[size / 4 - 1] = 0x302000 * frame;
        vkCmdCopyBuffer(commands, staging.handle, shared.handle, 3, LIST(VkBufferCopy, {4 * FAR, 4 * (FAR + 1), 4}, {0, 4 * (FAR + 5), 4}, {size - 4, 4 * (FAR + 6), 4}));
        vkCmdCopyBuffer(commands, remapped.handle, shared.handle, 1, &(VkBufferCopy){4 * FAR, 4 * (FAR + 3), 4});
        vkCmdExecuteCommands(commands, 1, &secondary);
        bind_set(shared.handle, NULL);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, counting);
        vkCmdDispatch(commands, 1, 1, 1);
        paint_all(shown);
    }
}

CASE(large_mappings, "") {
    paint_from_mappings(1 << 20);
}

CASE(mappings_for_several_threads, "") {
    paint_from_mappings(16 << 20);
}

static Buffer plugins_buffer;

static void unmap_plugins_buffer(void) {
    vkUnmapMemory(device, plugins_buffer.memory);
}

/* A plugin's destructor runs under the dynamic linker's lock, which a thread that starts meanwhile may wait for. */
CASE(unmapped_in_a_destructor, "") {
    VkPipeline shown = make(recipe("", "data.words[0]"));
    plugins_buffer = mapped_buffer(16 << 20, STORAGE);
    plugins_buffer.words[0] = 0x4080;
    OK(-abs(system("echo 'void (*last)(void); __attribute__((destructor)) static void end(void) { last(); }' | gcc -shared -fPIC -xc - -o plugin.so")));
    void *plugin = dlopen("./plugin.so", RTLD_NOW);
    *(void (**)(void))dlsym(plugin, "last") = unmap_plugins_buffer;
    alarm(20);
    dlclose(plugin);
    alarm(0);
    EACH_FRAME bind_set(plugins_buffer.handle, NULL), paint_all(shown);
}

/* Some numbers equal an address and are none, and one address comes in halves that lie apart. */
CASE(numbers_like_addresses, "") {
    VkPipeline pipeline = make(recipe("layout(buffer_reference) buffer Node; layout(buffer_reference, buffer_reference_align = 8) readonly buffer Node { Node next; uvec2 number; uint colour; };"
        "uint shown() { Node node = Node(uvec2(data.words[0], data.words[5])); uvec2 number = pc.colour == 1 ? pc.extra : node.number;"
        " return pc.colour == 0 ? node.next.colour : (number.x >> 8 ^ number.y) & 0xffffff; }", "shown()"));
    Buffer halves = mapped_buffer(64, STORAGE), nodes[4];
    for (int index = 0; index < 4; index++) nodes[index] = mapped_buffer(64, ADDRESSED | STORAGE);
    EACH_FRAME {
        uint64_t first = address_of(nodes[0]), next = address_of(nodes[frame]);
        halves.words[0] = first, halves.words[5] = first >> 32;
        memcpy(nodes[0].words, LIST(uint64_t, next, next), 16);
        nodes[frame].words[4] = 0x50 * frame;
        bind_set(halves.handle, NULL);
        begin_pass(target, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        for (uint32_t stripe = 0; stripe < 3; stripe++) push(stripe, stripe, first), vkCmdDraw(commands, 4, 1, 0, 0);
        vkCmdEndRendering(commands);
    }
}

/* The program allocates 64 MiB, nearly all for one image, after it has freed twice as much. */
CASE(large_allocation, "") {
    VkPipeline pipeline = make(recipe("", "data.words[0]"));
    for (int turn = 0; turn < 4; turn++) {
        Buffer gone = buffer_in(NULL, 32 << 20, STORAGE);
        vkDestroyBuffer(device, gone.handle, NULL);
        vkFreeMemory(device, gone.memory, NULL);
    }
    VkDeviceMemory memory = allocate(64 << 20);
    Buffer colour = buffer_in(memory, 64, STORAGE | WRITTEN);
    VkImage image;
    OK(vkCreateImage(device, INFO(VkImageCreateInfo, IMAGE_CREATE_INFO, .imageType = VK_IMAGE_TYPE_2D, .format = (VkFormat)FORMAT, .extent = {4096, 4000, 1},
        .mipLevels = 1, .arrayLayers = 1, .samples = 1, .usage = VK_IMAGE_USAGE_SAMPLED_BIT), NULL, &image));
    OK(vkBindImageMemory(device, image, memory, 1 << 16));
    EACH_FRAME {
        vkCmdFillBuffer(commands, colour.handle, 0, 64, 0x50 * frame);
        bind_set(colour.handle, NULL);
        paint_all(pipeline);
    }
}

#ifdef VK_EXT_descriptor_heap
static VkImage two_plane_image(VkImageTiling tiling, VkImageUsageFlags usage) {
    VkImage image;
    OK(vkCreateImage(device, INFO(VkImageCreateInfo, IMAGE_CREATE_INFO, .imageType = VK_IMAGE_TYPE_2D, .format = VK_FORMAT_G8_B8R8_2PLANE_444_UNORM,
        .extent = {4, 4, 1}, .mipLevels = 1, .arrayLayers = 1, .samples = 1, .tiling = tiling, .usage = usage), NULL, &image));
    OK(vkBindImageMemory(device, image, allocate(1 << 18), 0));
    return image;
}

/* The host copies to each plane, and the device copies them on. */
CASE(two_planes, "VK_EXT_ycbcr_2plane_444_formats VK_EXT_host_image_copy") {
    VkPipeline pipeline = make(recipe("", "data.words[pc.colour]"));
    VkImage image = two_plane_image(VK_IMAGE_TILING_OPTIMAL, VK_IMAGE_USAGE_HOST_TRANSFER_BIT | VK_IMAGE_USAGE_TRANSFER_SRC_BIT);
    Buffer texels = buffer_in(NULL, 64, STORAGE | WRITTEN);
    OK(CALL(vkTransitionImageLayoutEXT)(device, 1, INFO(VkHostImageLayoutTransitionInfo, HOST_IMAGE_LAYOUT_TRANSITION_INFO, .image = image, .newLayout = GENERAL, .subresourceRange = WHOLE_IMAGE)));
    EACH_FRAME {
        for (uint32_t plane = 0; plane < 2; plane++) {
            uint8_t bytes[32];
            for (uint32_t index = 0; index < 32; index++) bytes[index] = 30 * frame + 7 * index + plane;
            VkImageSubresourceLayers layers = {VK_IMAGE_ASPECT_PLANE_0_BIT << plane, 0, 0, 1};
            OK(CALL(vkCopyMemoryToImageEXT)(device, INFO(VkCopyMemoryToImageInfo, COPY_MEMORY_TO_IMAGE_INFO, .dstImage = image, .dstImageLayout = GENERAL, .regionCount = 1,
                .pRegions = INFO(VkMemoryToImageCopy, MEMORY_TO_IMAGE_COPY, .pHostPointer = bytes, .imageSubresource = layers, .imageExtent = {4, 4, 1}))));
            vkCmdCopyImageToBuffer(commands, image, GENERAL, texels.handle, 1, &(VkBufferImageCopy){16 * plane, .imageSubresource = layers, .imageExtent = {4, 4, 1}});
        }
        bind_set(texels.handle, NULL);
        paint_all(pipeline);
    }
}

CASE(linear_two_planes, "VK_EXT_ycbcr_2plane_444_formats") {
    VkPipeline pipeline = make(recipe("", "0x20 + pc.colour"));
    two_plane_image(VK_IMAGE_TILING_LINEAR, VK_IMAGE_USAGE_TRANSFER_SRC_BIT);
    EACH_FRAME paint_all(pipeline);
}
#endif
