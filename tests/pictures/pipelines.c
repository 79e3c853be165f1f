/* Ways to make shaders run. */
#include "canvas.h"

#define DYNAMIC(...) INFO(VkPipelineDynamicStateCreateInfo, PIPELINE_DYNAMIC_STATE_CREATE_INFO, \
    .dynamicStateCount = sizeof LIST(VkDynamicState, __VA_ARGS__) / 4, .pDynamicStates = LIST(VkDynamicState, __VA_ARGS__))
#define STATE(name) VK_DYNAMIC_STATE_##name
#define CLEAR VK_ATTACHMENT_LOAD_OP_CLEAR

static VkPipeline link_from_libraries(Recipe *whole) {
    VkPipeline libraries[4], linked;
    for (int part = 0; part < 4; part++) {
        Recipe library = *whole;
        library.info.flags = VK_PIPELINE_CREATE_LIBRARY_BIT_KHR;
        library.info.pNext = INFO(VkGraphicsPipelineLibraryCreateInfoEXT, GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT, .pNext = part == 3 ? &whole->rendering : NULL, .flags = 1 << part);
        library.info.stageCount = part == 1 || part == 2, library.info.pStages = whole->stages + (part == 2);
        library.info.pDepthStencilState = INFO(VkPipelineDepthStencilStateCreateInfo, PIPELINE_DEPTH_STENCIL_STATE_CREATE_INFO);
        libraries[part] = make(&library);
    }
    OK(vkCreateGraphicsPipelines(device, NULL, 1, INFO(VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO, .layout = layout,
        .pNext = INFO(VkPipelineLibraryCreateInfoKHR, PIPELINE_LIBRARY_CREATE_INFO_KHR, .libraryCount = 4, .pLibraries = libraries)), NULL, &linked));
    return linked;
}

CASE(libraries, "VK_KHR_pipeline_library VK_EXT_graphics_pipeline_library") {
    EACH_FRAME {
        char colour[32];
        snprintf(colour, sizeof colour, "(pc.colour + 1) * 30 << %u", 8 * (frame - 1));
        paint_all(link_from_libraries(recipe("", colour)));
    }
}

static void paint_with_third_states(VkPipeline pipeline) {
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        for (uint32_t turn = 0; turn < 14; turn++) {
            uint32_t stripe = turn / 2, bits = stripe + frame - 1;
            CALL(vkCmdSetColorWriteEnableEXT)(commands, 1, LIST(VkBool32, bits != 5));
            CALL(vkCmdSetColorBlendEnableEXT)(commands, 0, 1, LIST(VkBool32, bits & 1));
            CALL(vkCmdSetColorWriteMaskEXT)(commands, 0, 1, LIST(VkColorComponentFlags, bits & 2 ? 3 : 5));
            CALL(vkCmdSetColorBlendEquationEXT)(commands, 0, 1, &(VkColorBlendEquationEXT){VK_BLEND_FACTOR_ONE, bits & 4 ? VK_BLEND_FACTOR_ZERO : VK_BLEND_FACTOR_ONE});
            CALL(vkCmdSetSampleMaskEXT)(commands, 1, LIST(VkSampleMask, bits != 6));
            CALL(vkCmdSetRasterizationSamplesEXT)(commands, 1);
            CALL(vkCmdSetPolygonModeEXT)(commands, VK_POLYGON_MODE_FILL);
            paint(NULL, stripe, turn & 1 ? 0x102030 : 0x605040);
        }
        vkCmdEndRendering(commands);
    }
}

#define THIRD_STATES DYNAMIC(STATE(COLOR_WRITE_ENABLE_EXT), STATE(COLOR_BLEND_ENABLE_EXT), STATE(COLOR_WRITE_MASK_EXT), \
    STATE(COLOR_BLEND_EQUATION_EXT), STATE(SAMPLE_MASK_EXT), STATE(RASTERIZATION_SAMPLES_EXT), STATE(POLYGON_MODE_EXT))

CASE(third_dynamic_states, "VK_EXT_extended_dynamic_state3 VK_EXT_color_write_enable") {
    Recipe *it = recipe("", "pc.colour");
    it->info.pDynamicState = THIRD_STATES;
    paint_with_third_states(make(it));
}

CASE(dynamic_libraries, "VK_EXT_extended_dynamic_state3 VK_EXT_color_write_enable VK_KHR_pipeline_library VK_EXT_graphics_pipeline_library") {
    Recipe *it = recipe("", "pc.colour");
    it->info.pDynamicState = THIRD_STATES;
    paint_with_third_states(link_from_libraries(it));
}

/* On a device without these states, replay makes the second pipeline after the first, and both after their modules' end. */
CASE(shared_modules, "VK_EXT_extended_dynamic_state3 VK_EXT_color_write_enable") {
    Recipe *it = recipe("", "pc.colour");
    VkPipeline first;
    OK(vkCreateGraphicsPipelines(device, NULL, 1, &it->info, NULL, &first));
    it->info.pDynamicState = THIRD_STATES;
    VkPipeline second = make(it);
    paint_all(first);
    paint_with_third_states(second);
}

CASE(first_dynamic_states, "") {
    Recipe *it = recipe("layout(location = 0) flat in uint given;", "given");
    it->stages[0] = stage(VK_SHADER_STAGE_VERTEX_BIT, "layout(location = 0) in uint colour; layout(location = 0) out uint given; void main() {"
        " given = colour; gl_Position = vec4((pc.stripe + gl_VertexIndex % 2) / 4. - 1, gl_VertexIndex / 2 * 2 - 1, 0, 1); }");
    it->input.vertexBindingDescriptionCount = it->input.vertexAttributeDescriptionCount = 1;
    it->input.pVertexBindingDescriptions = &(VkVertexInputBindingDescription){0, 4, VK_VERTEX_INPUT_RATE_INSTANCE};
    it->input.pVertexAttributeDescriptions = &(VkVertexInputAttributeDescription){0, 0, VK_FORMAT_R32_UINT};
    it->viewports.viewportCount = it->viewports.scissorCount = 0;
    it->info.pDynamicState = DYNAMIC(STATE(CULL_MODE), STATE(FRONT_FACE), STATE(PRIMITIVE_TOPOLOGY), STATE(VIEWPORT_WITH_COUNT),
        STATE(SCISSOR_WITH_COUNT), STATE(VERTEX_INPUT_BINDING_STRIDE), STATE(RASTERIZER_DISCARD_ENABLE));
    VkPipeline pipeline = make(it);
    Buffer colours = mapped_buffer(64, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT);
    for (uint32_t index = 0; index < 16; index++) colours.words[index] = 0x112233 * index;
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        for (uint32_t stripe = 0; stripe < 7; stripe++) {
            vkCmdSetCullMode(commands, stripe == 1 || stripe == 2 ? VK_CULL_MODE_BACK_BIT : VK_CULL_MODE_NONE);
            vkCmdSetFrontFace(commands, stripe == 1);
            vkCmdSetPrimitiveTopology(commands, stripe == 3 ? VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST : VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP);
            vkCmdSetRasterizerDiscardEnable(commands, stripe == 4);
            vkCmdSetViewportWithCount(commands, 1, &viewport);
            vkCmdSetScissorWithCount(commands, 1, &(VkRect2D){{0, 0}, {SIDE, SIDE - 4 * stripe}});
            vkCmdBindVertexBuffers2(commands, 0, 1, &colours.handle, LIST(VkDeviceSize, 0), NULL, LIST(VkDeviceSize, 4 * (frame + stripe % 2)));
            push(stripe, 0, 0);
            vkCmdDraw(commands, 4, 1, 0, 1);
        }
        vkCmdEndRendering(commands);
    }
}

/* Engines ask for what a cache has, and then compile the rest. The second of the two pipelines in each call is made. */
CASE(failed_creations, "") {
    VkPipeline computing[2], drawing[2];
    VkComputePipelineCreateInfo info = *INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .layout = layout,
        .stage = stage(VK_SHADER_STAGE_COMPUTE_BIT, "void main() { data.words[0] = pc.colour; }")), refused = info;
    VkGraphicsPipelineCreateInfo other = recipe("", "data.words[0]")->info, other_refused = other;
    refused.flags = other_refused.flags = VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT;
    for (int turn = 0; turn < 2; turn++) {
        vkCreateComputePipelines(device, NULL, 1 + turn, LIST(VkComputePipelineCreateInfo, refused, info), NULL, computing);
        vkCreateGraphicsPipelines(device, NULL, 1 + turn, LIST(VkGraphicsPipelineCreateInfo, other_refused, other), NULL, drawing);
        OK(computing[0] || drawing[0] ? -1 : 0);
    }
    Buffer colour = buffer_in(NULL, 64, VK_BUFFER_USAGE_STORAGE_BUFFER_BIT);
    EACH_FRAME {
        bind_set(colour.handle, NULL);
        push(0, 0x50 * frame, 0);
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, computing[1]);
        vkCmdDispatch(commands, 1, 1, 1);
        paint_all(drawing[1]);
    }
}

/* One pipeline with half floats never draws, and one draws only in the second frame. */
CASE(half_floats, "") {
    VkPipeline plain = make(recipe("", "0x20 + pc.colour")), halves = make(recipe("", "uint(float16_t(pc.colour) * 20.hf + 9.hf)"));
    make(recipe("", "uint(int16_t(pc.colour) * 3s)"));
    EACH_FRAME paint_all(frame == 2 ? halves : plain);
}

CASE(layout_churn, "") {
    VkPipeline pipeline = make(recipe("", "0x20 + pc.colour"));
    EACH_FRAME {
        for (int turn = 0; turn < 3000; turn++) {
            VkDescriptorSetLayout set;
            VkPipelineLayout made;
            OK(vkCreateDescriptorSetLayout(device, INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO), NULL, &set));
            OK(vkCreatePipelineLayout(device, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, .pSetLayouts = &set), NULL, &made));
            vkDestroyPipelineLayout(device, made, NULL);
            vkDestroyDescriptorSetLayout(device, set, NULL);
        }
        paint_all(pipeline);
    }
}

#ifdef VK_EXT_descriptor_heap
CASE(mesh_shaders, "VK_EXT_mesh_shader") {
    Recipe *it = recipe("", "pc.colour");
    it->stages[0] = stage(VK_SHADER_STAGE_MESH_BIT_EXT, "layout(local_size_x = 1) in; layout(triangles, max_vertices = 3, max_primitives = 1) out; void main() {"
        " SetMeshOutputsEXT(3, 1); gl_PrimitiveTriangleIndicesEXT[0] = uvec3(0, 1, 2); for (int corner = 0; corner < 3; corner++)"
        " gl_MeshVerticesEXT[corner].gl_Position = vec4((gl_WorkGroupID.x + corner % 2) / 4. - 1, corner / 2 * 2 - 1, 0, 1); }");
    VkPipeline pipeline = make(it);
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        push(0, 0x3050 * frame, 0);
        CALL(vkCmdDrawMeshTasksEXT)(commands, 2 * frame, 1, 1);
        vkCmdEndRendering(commands);
    }
}

CASE(shader_objects, "VK_EXT_shader_object") {
    VkShaderModuleCreateInfo codes[] = {compile("vert", STRIPE), compile("frag", "layout(location = 0) out vec4 result; void main() { result = unpackUnorm4x8(pc.colour); }")};
    VkShaderStageFlagBits stages[] = {VK_SHADER_STAGE_VERTEX_BIT, VK_SHADER_STAGE_FRAGMENT_BIT,
        VK_SHADER_STAGE_TESSELLATION_CONTROL_BIT, VK_SHADER_STAGE_TESSELLATION_EVALUATION_BIT, VK_SHADER_STAGE_GEOMETRY_BIT};
    VkShaderEXT shaders[5] = {0};
    for (int index = 0; index < 2; index++)
        OK(CALL(vkCreateShadersEXT)(device, 1, INFO(VkShaderCreateInfoEXT, SHADER_CREATE_INFO_EXT, .stage = stages[index], .nextStage = index ? 0 : stages[1],
            .codeType = VK_SHADER_CODE_TYPE_SPIRV_EXT, .codeSize = codes[index].codeSize, .pCode = codes[index].pCode, .pName = "main",
            .pushConstantRangeCount = 1, .pPushConstantRanges = &range), NULL, shaders + index));
    EACH_FRAME {
        begin_pass(target, CLEAR, 0);
        CALL(vkCmdBindShadersEXT)(commands, 5, stages, shaders);
        vkCmdSetViewportWithCount(commands, 1, &viewport);
        vkCmdSetScissorWithCount(commands, 1, &area);
        vkCmdSetPrimitiveTopology(commands, VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP);
        vkCmdSetCullMode(commands, VK_CULL_MODE_NONE);
        vkCmdSetFrontFace(commands, VK_FRONT_FACE_CLOCKWISE);
        PFN_vkCmdSetDepthTestEnable switches[] = {vkCmdSetRasterizerDiscardEnable, vkCmdSetPrimitiveRestartEnable, vkCmdSetDepthTestEnable, vkCmdSetDepthWriteEnable,
            vkCmdSetDepthBiasEnable, vkCmdSetDepthBoundsTestEnable, vkCmdSetStencilTestEnable, CALL(vkCmdSetAlphaToCoverageEnableEXT),
            CALL(vkCmdSetAlphaToOneEnableEXT), CALL(vkCmdSetDepthClampEnableEXT), CALL(vkCmdSetLogicOpEnableEXT)};
        for (size_t index = 0; index < sizeof switches / sizeof *switches; index++) switches[index](commands, VK_FALSE);
        CALL(vkCmdSetVertexInputEXT)(commands, 0, NULL, 0, NULL);
        CALL(vkCmdSetPolygonModeEXT)(commands, VK_POLYGON_MODE_FILL);
        CALL(vkCmdSetRasterizationSamplesEXT)(commands, 1);
        CALL(vkCmdSetSampleMaskEXT)(commands, 1, LIST(VkSampleMask, 1));
        CALL(vkCmdSetColorBlendEnableEXT)(commands, 0, 1, LIST(VkBool32, VK_FALSE));
        CALL(vkCmdSetColorWriteMaskEXT)(commands, 0, 1, LIST(VkColorComponentFlags, 15));
        paint(NULL, 0, 0x3050 * frame);
        paint(NULL, frame, 0x800000);
        vkCmdEndRendering(commands);
    }
}
#endif
