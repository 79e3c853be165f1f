// Draws one window through Dear ImGui's own Vulkan backend. The test builds that backend as it comes, and with a planted bug.
#include "harness.h"
#include <imgui.h>
#include <imgui_impl_vulkan.h>

int main() {
    start();
    VkDescriptorPoolSize size{VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, 1};
    VkDescriptorPoolCreateInfo pool{VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO, nullptr, 0, 1, 1, &size};
    VkAttachmentReference unused{VK_ATTACHMENT_UNUSED};
    VkSubpassDescription subpass{0, VK_PIPELINE_BIND_POINT_GRAPHICS, 0, nullptr, 1, &unused};
    VkRenderPassCreateInfo pass{VK_STRUCTURE_TYPE_RENDER_PASS_CREATE_INFO, nullptr, 0, 0, nullptr, 1, &subpass};
    VkRenderPassBeginInfo begin{VK_STRUCTURE_TYPE_RENDER_PASS_BEGIN_INFO, nullptr, nullptr, nullptr, {{0, 0}, {64, 64}}};
    vkCreateRenderPass(device, &pass, nullptr, &begin.renderPass);
    VkFramebufferCreateInfo framebuffer{VK_STRUCTURE_TYPE_FRAMEBUFFER_CREATE_INFO, nullptr, 0, begin.renderPass, 0, nullptr, 64, 64, 1};
    vkCreateFramebuffer(device, &framebuffer, nullptr, &begin.framebuffer);

    ImGui_ImplVulkan_InitInfo info{instance, gpu, device, 0, queue};
    vkCreateDescriptorPool(device, &pool, nullptr, &info.DescriptorPool);
    info.MinImageCount = info.ImageCount = 2;
    ImGui::CreateContext();
    ImGui::GetIO().DisplaySize = {64, 64};
    ImGui_ImplVulkan_Init(&info, begin.renderPass);
    ImGui_ImplVulkan_CreateFontsTexture(commands);
    for (int frame = 0; frame < 3; frame++) {
        ImGui::NewFrame();
        ImGui::SetNextWindowPos({0, 0});
        ImGui::Text("Hello");
        ImGui::Render();
        vkCmdBeginRenderPass(commands, &begin, VK_SUBPASS_CONTENTS_INLINE);
        ImGui_ImplVulkan_RenderDrawData(ImGui::GetDrawData(), commands);
        vkCmdEndRenderPass(commands);
        submit();
    }
}
