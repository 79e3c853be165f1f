/* Commands that replay has to repeat, or stand in for. */
#include "canvas.h"

#define WORD "data.words[pc.colour]"
#define TEXEL "packUnorm4x8(texture(picture, gl_FragCoord.xy / 32))"
#define CLEAR VK_ATTACHMENT_LOAD_OP_CLEAR
#define STORAGE VK_BUFFER_USAGE_STORAGE_BUFFER_BIT
#define WRITTEN VK_BUFFER_USAGE_TRANSFER_DST_BIT

CASE(secondaries, "") {
    Recipe *plain = recipe("", "pc.colour");
    VkPipeline pipeline = make(plain);
    VkCommandBuffer primary = commands, all[2];
    OK(vkAllocateCommandBuffers(device, INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = pool,
        .level = VK_COMMAND_BUFFER_LEVEL_SECONDARY, .commandBufferCount = 2), all));
    EACH_FRAME {
        /* The first is recorded only once. */
        for (uint32_t index = frame > 1; index < 2; index++) {
            OK(vkBeginCommandBuffer(commands = all[index], INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO, .flags = VK_COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT,
                .pInheritanceInfo = INFO(VkCommandBufferInheritanceInfo, COMMAND_BUFFER_INHERITANCE_INFO,
                    .pNext = INFO(VkCommandBufferInheritanceRenderingInfo, COMMAND_BUFFER_INHERITANCE_RENDERING_INFO, .colorAttachmentCount = 1,
                        .pColorAttachmentFormats = plain->rendering.pColorAttachmentFormats, .rasterizationSamples = 1)))));
            paint(pipeline, index * frame, 0x4020 * frame);
            paint(NULL, 4 + index, 0x200000 * frame);
            OK(vkEndCommandBuffer(commands));
        }
        commands = primary;
        begin_pass(target, CLEAR, VK_RENDERING_CONTENTS_SECONDARY_COMMAND_BUFFERS_BIT);
        vkCmdExecuteCommands(commands, 2, all);
        vkCmdEndRendering(commands);
    }
}

/* Only the wait takes the image to the layout that it is sampled in. */
CASE(events, "") {
    VkPipeline pipeline = make(recipe("", TEXEL));
    Image image = image_in(NULL, 0, 1);
    VkImageLayout written = VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL;
    VkPipelineStageFlags copying = VK_PIPELINE_STAGE_TRANSFER_BIT, shading = VK_PIPELINE_STAGE_FRAGMENT_SHADER_BIT;
    EACH_FRAME {
        VkEvent event;
        OK(vkCreateEvent(device, INFO(VkEventCreateInfo, EVENT_CREATE_INFO), NULL, &event));
        transition(image.handle, GENERAL, written);
        vkCmdClearColorImage(commands, image.handle, written, &(VkClearColorValue){{.2 * frame, 1}}, 1, &WHOLE_IMAGE);
        VkDependencyInfo *dependency = INFO(VkDependencyInfo, DEPENDENCY_INFO, .imageMemoryBarrierCount = 1,
            .pImageMemoryBarriers = INFO(VkImageMemoryBarrier2, IMAGE_MEMORY_BARRIER_2, .srcStageMask = copying, .srcAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT,
                .dstStageMask = shading, .dstAccessMask = VK_ACCESS_SHADER_READ_BIT, .oldLayout = written, .newLayout = GENERAL, .image = image.handle, .subresourceRange = WHOLE_IMAGE));
        if (frame == 2) {
            vkCmdSetEvent2(commands, event, dependency);
            vkCmdWaitEvents2(commands, 1, &event, dependency);
        } else {
            vkCmdSetEvent(commands, event, copying);
            vkCmdWaitEvents(commands, 1, &event, copying, shading, 0, NULL, 0, NULL, 1, INFO(VkImageMemoryBarrier, IMAGE_MEMORY_BARRIER, .srcAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT,
                .dstAccessMask = VK_ACCESS_SHADER_READ_BIT, .oldLayout = written, .newLayout = GENERAL, .image = image.handle, .subresourceRange = WHOLE_IMAGE));
        }
        bind_set(NULL, image.view);
        paint_all(pipeline);
    }
}

CASE(queries, "") {
    VkPipeline plain = make(recipe("", "pc.colour")), shown = make(recipe("", "data.words[0] / 2"));
    Buffer counts = buffer_in(NULL, 64, STORAGE | WRITTEN);
    VkQueryPool queries;
    OK(vkCreateQueryPool(device, INFO(VkQueryPoolCreateInfo, QUERY_POOL_CREATE_INFO, .queryType = VK_QUERY_TYPE_OCCLUSION, .queryCount = 1), NULL, &queries));
    EACH_FRAME {
        vkCmdResetQueryPool(commands, queries, 0, 1);
        begin_pass(target, CLEAR, 0);
        vkCmdBeginQuery(commands, queries, 0, VK_QUERY_CONTROL_PRECISE_BIT);
        for (uint32_t stripe = 0; stripe < frame; stripe++) paint(plain, stripe, 1);
        vkCmdEndQuery(commands, queries, 0);
        vkCmdEndRendering(commands);
        vkCmdCopyQueryPoolResults(commands, queries, 0, 1, counts.handle, 0, 4, VK_QUERY_RESULT_WAIT_BIT);
        bind_set(counts.handle, NULL);
        paint_all(shown);
    }
}

CASE(update_templates, "") {
    VkPipeline pipeline = make(recipe("", WORD));
    Buffer colours = mapped_buffer(1024, STORAGE);
    for (uint32_t index = 0; index < 256; index++) colours.words[index] = (index + 1) * 0x030507;
    VkDescriptorUpdateTemplate template;
    OK(vkCreateDescriptorUpdateTemplate(device, INFO(VkDescriptorUpdateTemplateCreateInfo, DESCRIPTOR_UPDATE_TEMPLATE_CREATE_INFO, .descriptorSetLayout = set_layout,
        .descriptorUpdateEntryCount = 1, .pDescriptorUpdateEntries = &(VkDescriptorUpdateTemplateEntry){0, 0, 1, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, sizeof(VkDescriptorBufferInfo)}), NULL, &template));
    VkDescriptorSet set = new_set(set_layout);
    EACH_FRAME {
        vkUpdateDescriptorSetWithTemplate(device, set, template, LIST(VkDescriptorBufferInfo, {0}, {colours.handle, 256 * frame, 64}));
        vkCmdBindDescriptorSets(commands, GRAPHICS, layout, 0, 1, &set, 0, NULL);
        paint_all(pipeline);
    }
}

/* The part that resumes doesn't clear, though it says so. */
CASE(suspended_passes, "") {
    VkPipeline pipeline = make(recipe("", "pc.colour"));
    EACH_FRAME {
        begin_pass(target, CLEAR, VK_RENDERING_SUSPENDING_BIT);
        paint(pipeline, 0, 0x40 * frame);
        vkCmdEndRendering(commands);
        begin_pass(target, CLEAR, VK_RENDERING_RESUMING_BIT);
        paint(pipeline, frame, 0x4000);
        vkCmdEndRendering(commands);
    }
}

/* The first subpass draws to an image that is left in another layout, and the second to the target. */
static void paint_in_subpasses(uint32_t second) {
    Image first = image_in(NULL, 0, 1);
    VkAttachmentDescription attachment = {.format = (VkFormat)FORMAT, .samples = 1, .loadOp = CLEAR, .finalLayout = GENERAL}, other = attachment;
    other.finalLayout = VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL;
    VkAttachmentReference colours[] = {{0, GENERAL}, {1, GENERAL}};
    VkRenderPass pass;
    VkFramebuffer framebuffer;
    OK(vkCreateRenderPass(device, INFO(VkRenderPassCreateInfo, RENDER_PASS_CREATE_INFO, .attachmentCount = 2, .pAttachments = LIST(VkAttachmentDescription, other, attachment),
        .subpassCount = 2, .pSubpasses = LIST(VkSubpassDescription, {.colorAttachmentCount = 1, .pColorAttachments = colours}, {.colorAttachmentCount = 1, .pColorAttachments = colours + 1})), NULL, &pass));
    OK(vkCreateFramebuffer(device, INFO(VkFramebufferCreateInfo, FRAMEBUFFER_CREATE_INFO, .renderPass = pass, .attachmentCount = 2,
        .pAttachments = LIST(VkImageView, first.view, target.view), .width = SIDE, .height = SIDE, .layers = 1), NULL, &framebuffer));
    VkPipeline pipelines[2];
    for (uint32_t subpass = 0; subpass < 2; subpass++) {
        Recipe *it = recipe("", "pc.colour");
        it->info.pNext = NULL, it->info.renderPass = pass, it->info.subpass = subpass ? second : 0;
        pipelines[subpass] = make(it);
    }
    EACH_FRAME {
        barrier();
        vkCmdBeginRenderPass(commands, INFO(VkRenderPassBeginInfo, RENDER_PASS_BEGIN_INFO, .renderPass = pass, .framebuffer = framebuffer, .renderArea = area,
            .clearValueCount = 2, .pClearValues = (VkClearValue[2]){0}), VK_SUBPASS_CONTENTS_INLINE);
        paint(pipelines[0], frame, 0x80);
        vkCmdNextSubpass(commands, VK_SUBPASS_CONTENTS_INLINE);
        paint(pipelines[1], 0, 0x4000 * frame);
        paint(NULL, frame, 0x400000 * frame);
        vkCmdEndRenderPass(commands);
    }
}

CASE(subpasses, "") {
    paint_in_subpasses(1);
}

/* Only the null driver bears this. */
CASE(missing_subpass, "") {
    paint_in_subpasses(2);
}

CASE(blits_and_resolves, "") {
    Recipe *sampled = recipe("", "pc.colour");
    sampled->samples.rasterizationSamples = 4;
    VkPipeline first = make(sampled), last = make(recipe("", TEXEL));
    Image samples = image_in(NULL, 0, 4), resolved = image_in(NULL, 0, 1), mirrored = image_in(NULL, 0, 1);
    EACH_FRAME {
        begin_pass(samples, CLEAR, 0);
        paint(first, 7, 0x50 * frame);
        paint(first, frame, 0x8000);
        vkCmdEndRendering(commands);
        barrier();
        vkCmdResolveImage(commands, samples.handle, GENERAL, resolved.handle, GENERAL, 1, &(VkImageResolve){FIRST_LAYER, {0}, FIRST_LAYER, {0}, {SIDE, SIDE, 1}});
        barrier();
        vkCmdBlitImage(commands, resolved.handle, GENERAL, mirrored.handle, GENERAL, 1,
            &(VkImageBlit){FIRST_LAYER, {{0}, {SIDE, SIDE, 1}}, FIRST_LAYER, {{SIDE}, {0, SIDE, 1}}}, VK_FILTER_NEAREST);
        bind_set(NULL, mirrored.view);
        paint_all(last);
    }
}

CASE(transform_feedback, "VK_EXT_transform_feedback") {
    Recipe *feeding = recipe("", "0u");
    feeding->stages[0] = stage(VK_SHADER_STAGE_VERTEX_BIT, "layout(location = 0, xfb_buffer = 0, xfb_offset = 0) out uint fed;"
        " void main() { fed = pc.colour * (gl_VertexIndex + 1); gl_Position = vec4(0); gl_PointSize = 1; }");
    feeding->assembly.topology = VK_PRIMITIVE_TOPOLOGY_POINT_LIST;
    VkPipeline first = make(feeding), last = make(recipe("", WORD));
    Buffer fed = buffer_in(NULL, 64, STORAGE | VK_BUFFER_USAGE_TRANSFORM_FEEDBACK_BUFFER_BIT_EXT);
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, first);
        push(0, 0x0509 * frame, 0);
        CALL(vkCmdBindTransformFeedbackBuffersEXT)(commands, 0, 1, &fed.handle, LIST(VkDeviceSize, 0), LIST(VkDeviceSize, 64));
        CALL(vkCmdBeginTransformFeedbackEXT)(commands, 0, 0, NULL, NULL);
        vkCmdDraw(commands, 8, 1, 0, 0);
        CALL(vkCmdEndTransformFeedbackEXT)(commands, 0, 0, NULL, NULL);
        vkCmdEndRendering(commands);
        bind_set(fed.handle, NULL);
        paint_all(last);
    }
}

CASE(conditional_rendering, "VK_EXT_conditional_rendering") {
    VkPipeline pipeline = make(recipe("", "pc.colour"));
    Buffer conditions = mapped_buffer(64, VK_BUFFER_USAGE_CONDITIONAL_RENDERING_BIT_EXT);
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        for (uint32_t stripe = 0; stripe < 7; stripe++) {
            conditions.words[stripe] = stripe % (frame + 1) == 0;
            CALL(vkCmdBeginConditionalRenderingEXT)(commands, INFO(VkConditionalRenderingBeginInfoEXT, CONDITIONAL_RENDERING_BEGIN_INFO_EXT, .buffer = conditions.handle, .offset = 4 * stripe));
            paint(pipeline, stripe, 0x80);
            CALL(vkCmdEndConditionalRenderingEXT)(commands);
        }
        vkCmdEndRendering(commands);
    }
}

/* Each draw adds to the target, to a counter in a buffer, and through an image that changes its layout. */
CASE(history, "") {
    VkPipeline counting = compute("void main() { data.words[0] += 9; }"), shown = make(recipe("", "data.words[0] + (" TEXEL " << 8) + (data.words[1] << 16)"));
    Buffer counters = buffer_in(NULL, 64, STORAGE | WRITTEN | VK_BUFFER_USAGE_TRANSFER_SRC_BIT), kept = buffer_in(NULL, 64, WRITTEN | VK_BUFFER_USAGE_TRANSFER_SRC_BIT);
    Image before = image_in(NULL, 0, 1);
    vkCmdFillBuffer(commands, counters.handle, 0, 64, 0);
    vkCmdFillBuffer(commands, kept.handle, 0, 64, 0);
    vkCmdClearColorImage(commands, target.handle, GENERAL, &(VkClearColorValue){0}, 1, &WHOLE_IMAGE);
    vkCmdClearColorImage(commands, before.handle, GENERAL, &(VkClearColorValue){0}, 1, &WHOLE_IMAGE);
    transition(before.handle, GENERAL, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL);
    EACH_FRAME for (uint32_t stripe = 0; stripe < 3; stripe++) {
        transition(before.handle, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL, GENERAL);
        vkCmdCopyBuffer(commands, kept.handle, counters.handle, 1, &(VkBufferCopy){0, 4, 4});
        bind_set(counters.handle, before.view);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, counting);
        vkCmdDispatch(commands, 1, 1, 1);
        begin_pass(target, VK_ATTACHMENT_LOAD_OP_LOAD, 0);
        paint(shown, stripe, 0);
        vkCmdEndRendering(commands);
        transition(before.handle, GENERAL, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL);
        vkCmdCopyBuffer(commands, counters.handle, kept.handle, 1, &(VkBufferCopy){0, 0, 4});
        vkCmdCopyImage(commands, target.handle, GENERAL, before.handle, VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL, 1, &(VkImageCopy){FIRST_LAYER, {0}, FIRST_LAYER, {0}, {SIDE, SIDE, 1}});
    }
}

enum { KINDS = 8 };

static void paint_images(VkPipeline pipeline, const Image images[KINDS], VkAttachmentLoadOp load) {
    begin_pass(target, load, 0);
    for (uint32_t stripe = 0; stripe < KINDS; stripe++) bind_set(NULL, images[stripe].view), paint(pipeline, stripe, 0);
    vkCmdEndRendering(commands);
}

/* Each stripe adds up an image before and after one kind of transfer overwrites it. */
CASE(transfer_history, "") {
    VkPipeline shown = make(recipe("", TEXEL));
    Image images[KINDS], plain = image_in(NULL, 0, 1), samples = image_in(NULL, 0, 4);
    Buffer texels = buffer_in(NULL, 4 * SIDE * SIDE, WRITTEN | VK_BUFFER_USAGE_TRANSFER_SRC_BIT);
    for (int kind = 0; kind < KINDS; kind++) {
        images[kind] = image_in(NULL, 0, 1);
        vkCmdClearColorImage(commands, images[kind].handle, GENERAL, &(VkClearColorValue){0}, 1, &WHOLE_IMAGE);
    }
    VkExtent3D extent = {SIDE, SIDE, 1};
    EACH_FRAME {
        VkClearColorValue colour = {{frame * 0.15f}};
        vkCmdClearColorImage(commands, plain.handle, GENERAL, &colour, 1, &WHOLE_IMAGE);
        vkCmdClearColorImage(commands, samples.handle, GENERAL, &colour, 1, &WHOLE_IMAGE);
        vkCmdFillBuffer(commands, texels.handle, 0, VK_WHOLE_SIZE, 0x2800 * frame);
        paint_images(shown, images, CLEAR);
        barrier();
        vkCmdClearColorImage(commands, images[0].handle, GENERAL, &colour, 1, &WHOLE_IMAGE);
        vkCmdBlitImage(commands, plain.handle, GENERAL, images[1].handle, GENERAL, 1,
            &(VkImageBlit){FIRST_LAYER, {{0}, {SIDE, SIDE, 1}}, FIRST_LAYER, {{0}, {SIDE, SIDE, 1}}}, VK_FILTER_NEAREST);
        vkCmdResolveImage(commands, samples.handle, GENERAL, images[2].handle, GENERAL, 1, &(VkImageResolve){FIRST_LAYER, {0}, FIRST_LAYER, {0}, extent});
        vkCmdCopyBufferToImage(commands, texels.handle, images[3].handle, GENERAL, 1, &(VkBufferImageCopy){0, 0, 0, FIRST_LAYER, {0}, extent});
        vkCmdCopyImage2(commands, INFO(VkCopyImageInfo2, COPY_IMAGE_INFO_2, NULL, plain.handle, GENERAL, images[4].handle, GENERAL, 1,
            INFO(VkImageCopy2, IMAGE_COPY_2, NULL, FIRST_LAYER, {0}, FIRST_LAYER, {0}, extent)));
        vkCmdBlitImage2(commands, INFO(VkBlitImageInfo2, BLIT_IMAGE_INFO_2, NULL, plain.handle, GENERAL, images[5].handle, GENERAL, 1,
            INFO(VkImageBlit2, IMAGE_BLIT_2, NULL, FIRST_LAYER, {{0}, {SIDE, SIDE, 1}}, FIRST_LAYER, {{0}, {SIDE, SIDE, 1}})));
        vkCmdResolveImage2(commands, INFO(VkResolveImageInfo2, RESOLVE_IMAGE_INFO_2, NULL, samples.handle, GENERAL, images[6].handle, GENERAL, 1,
            INFO(VkImageResolve2, IMAGE_RESOLVE_2, NULL, FIRST_LAYER, {0}, FIRST_LAYER, {0}, extent)));
        vkCmdCopyBufferToImage2(commands, INFO(VkCopyBufferToImageInfo2, COPY_BUFFER_TO_IMAGE_INFO_2, NULL, texels.handle, images[7].handle, GENERAL, 1,
            INFO(VkBufferImageCopy2, BUFFER_IMAGE_COPY_2, NULL, 0, 0, 0, FIRST_LAYER, {0}, extent)));
        paint_images(shown, images, VK_ATTACHMENT_LOAD_OP_LOAD);
    }
}

CASE(multi_draws_and_null_descriptors, "VK_EXT_multi_draw VK_EXT_robustness2") {
    VkPipeline pipeline = make(recipe("", "pc.colour + data.words[0]"));
    Buffer indices = mapped_buffer(64, VK_BUFFER_USAGE_INDEX_BUFFER_BIT);
    memcpy(indices.words, LIST(uint32_t, 0, 1, 2, 3, 4, 5, 6, 7), 32);
    VkDescriptorSet set = new_set(set_layout);
    vkUpdateDescriptorSets(device, 1, INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .descriptorCount = 1,
        .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, .pBufferInfo = &(VkDescriptorBufferInfo){NULL, 0, VK_WHOLE_SIZE}), 0, NULL);
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        vkCmdBindDescriptorSets(commands, GRAPHICS, layout, 0, 1, &set, 0, NULL);
        vkCmdBindIndexBuffer(commands, indices.handle, 0, VK_INDEX_TYPE_UINT32);
        push(0, 0x40 * frame, 0);
        CALL(vkCmdDrawMultiEXT)(commands, 2, LIST(VkMultiDrawInfoEXT, {0, 4}, {4 * frame, 4}), 1, 0, sizeof(VkMultiDrawInfoEXT));
        push(0, 0x4000 * frame, 0);
        CALL(vkCmdDrawMultiIndexedEXT)(commands, 2, LIST(VkMultiDrawIndexedInfoEXT, {0, 4, 16}, {4, 4, 20}), 1, 0, sizeof(VkMultiDrawIndexedInfoEXT), frame == 2 ? LIST(int32_t, 8) : NULL);
        vkCmdEndRendering(commands);
    }
}

static uint32_t *awaited_colours;
static uint64_t awaited_value;
static void write_awaited_colours(void) { for (uint32_t stripe = 0; stripe < 8; stripe++) awaited_colours[stripe] = 0x1020 * (awaited_value + stripe); }

/* The driver under test signals the semaphore, as another process would. */
CASE(outside_signal, "") {
    VkPipeline pipeline = make(recipe("", WORD));
    Buffer colours = mapped_buffer(64, STORAGE);
    OK(vkCreateSemaphore(device, INFO(VkSemaphoreCreateInfo, SEMAPHORE_CREATE_INFO,
        .pNext = INFO(VkSemaphoreTypeCreateInfo, SEMAPHORE_TYPE_CREATE_INFO, .semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE)), NULL, &submit_wait));
    submit_chain = INFO(VkTimelineSemaphoreSubmitInfo, TIMELINE_SEMAPHORE_SUBMIT_INFO, .waitSemaphoreValueCount = 1, .pWaitSemaphoreValues = &awaited_value);
    awaited_colours = colours.words, while_waiting = write_awaited_colours;
    EACH_FRAME {
        awaited_value = frame;
        bind_set(colours.handle, NULL);
        paint_all(pipeline);
    }
}
