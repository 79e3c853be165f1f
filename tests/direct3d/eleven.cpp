// Direct3D 11 with a constant buffer, a texture and a sampler, which DXVK finds through what it pushes.
#include <cstring>
#include <d3d11.h>
#include <d3dcompiler.h>

const char *SHADERS = R"(
cbuffer Bar : register(b0) { float4 place; float4 colour; };
Texture2D pattern : register(t0);
SamplerState nearest : register(s0);
float4 vertex(float2 corner : POSITION) : SV_Position { return float4(place.xy + corner * place.zw, 0, 1); }
float4 pixel(float4 at : SV_Position) : SV_Target { return colour * pattern.Sample(nearest, at.xy / 16); })";

#define OK(call) (FAILED(call) ? ExitProcess(2) : (void)0)

ID3DBlob *compile(const char *entry, const char *profile) {
    ID3DBlob *code;
    OK(D3DCompile(SHADERS, std::strlen(SHADERS), nullptr, nullptr, nullptr, entry, profile, 0, 0, &code, nullptr));
    return code;
}

int main() {
    const UINT side = 96;
    HWND window = CreateWindowA("STATIC", "eleven", WS_POPUP | WS_VISIBLE, 0, 0, side, side, nullptr, nullptr, nullptr, nullptr);
    DXGI_SWAP_CHAIN_DESC chain_info = {{side, side, {}, DXGI_FORMAT_R8G8B8A8_UNORM}, {1, 0}, DXGI_USAGE_RENDER_TARGET_OUTPUT, 1, window, TRUE};
    IDXGISwapChain *chain;
    ID3D11Device *device;
    ID3D11DeviceContext *context;
    OK(D3D11CreateDeviceAndSwapChain(nullptr, D3D_DRIVER_TYPE_HARDWARE, nullptr, 0, nullptr, 0, D3D11_SDK_VERSION, &chain_info, &chain, &device, nullptr, &context));
    ID3D11Texture2D *back, *pattern;
    ID3D11RenderTargetView *target;
    OK(chain->GetBuffer(0, IID_PPV_ARGS(&back)));
    OK(device->CreateRenderTargetView(back, nullptr, &target));

    ID3DBlob *vertex_code = compile("vertex", "vs_4_0"), *pixel_code = compile("pixel", "ps_4_0");
    ID3D11VertexShader *vertex;
    ID3D11PixelShader *pixel;
    ID3D11InputLayout *input;
    D3D11_INPUT_ELEMENT_DESC element = {"POSITION", 0, DXGI_FORMAT_R32G32_FLOAT};
    OK(device->CreateVertexShader(vertex_code->GetBufferPointer(), vertex_code->GetBufferSize(), nullptr, &vertex));
    OK(device->CreatePixelShader(pixel_code->GetBufferPointer(), pixel_code->GetBufferSize(), nullptr, &pixel));
    OK(device->CreateInputLayout(&element, 1, vertex_code->GetBufferPointer(), vertex_code->GetBufferSize(), &input));

    const float corners[] = {0, 0, 0, 1, 1, 0, 1, 1}, grey[] = {.2f, .2f, .2f, 1};
    const UINT texels[] = {0xffffffff, 0xff808080, 0xff808080, 0xffffffff}, stride = 8, offset = 0;
    D3D11_BUFFER_DESC corners_info = {sizeof corners, D3D11_USAGE_IMMUTABLE, D3D11_BIND_VERTEX_BUFFER};
    D3D11_BUFFER_DESC bar_info = {32, D3D11_USAGE_DYNAMIC, D3D11_BIND_CONSTANT_BUFFER, D3D11_CPU_ACCESS_WRITE};
    D3D11_TEXTURE2D_DESC pattern_info = {2, 2, 1, 1, DXGI_FORMAT_R8G8B8A8_UNORM, {1, 0}, D3D11_USAGE_IMMUTABLE, D3D11_BIND_SHADER_RESOURCE};
    D3D11_SAMPLER_DESC sampler_info = {D3D11_FILTER_MIN_MAG_MIP_POINT, D3D11_TEXTURE_ADDRESS_WRAP, D3D11_TEXTURE_ADDRESS_WRAP, D3D11_TEXTURE_ADDRESS_WRAP};
    D3D11_SUBRESOURCE_DATA corners_data = {corners}, pattern_data = {texels, 8};
    ID3D11Buffer *vertices, *constants;
    ID3D11ShaderResourceView *view;
    ID3D11SamplerState *sampler;
    OK(device->CreateBuffer(&corners_info, &corners_data, &vertices));
    OK(device->CreateBuffer(&bar_info, nullptr, &constants));
    OK(device->CreateTexture2D(&pattern_info, &pattern_data, &pattern));
    OK(device->CreateShaderResourceView(pattern, nullptr, &view));
    OK(device->CreateSamplerState(&sampler_info, &sampler));

    D3D11_VIEWPORT viewport = {0, 0, side, side, 0, 1};
    context->RSSetViewports(1, &viewport);
    context->IASetInputLayout(input);
    context->IASetVertexBuffers(0, 1, &vertices, &stride, &offset);
    context->IASetPrimitiveTopology(D3D11_PRIMITIVE_TOPOLOGY_TRIANGLESTRIP);
    context->VSSetShader(vertex, nullptr, 0);
    context->VSSetConstantBuffers(0, 1, &constants);
    context->PSSetShader(pixel, nullptr, 0);
    context->PSSetConstantBuffers(0, 1, &constants);
    context->PSSetShaderResources(0, 1, &view);
    context->PSSetSamplers(0, 1, &sampler);
    for (int frame = 0; frame < 12; frame++) {
        for (MSG message; PeekMessageA(&message, nullptr, 0, 0, PM_REMOVE);) DispatchMessageA(&message);
        context->OMSetRenderTargets(1, &target, nullptr);
        context->ClearRenderTargetView(target, grey);
        for (int bar = 0; bar < 3; bar++) {
            float values[8] = {-.8f, .5f * bar - .7f, .3f + .1f * frame, .4f, 0, 0, 0, 1};
            values[4 + bar] = .5f + .04f * frame;
            D3D11_MAPPED_SUBRESOURCE mapped;
            OK(context->Map(constants, 0, D3D11_MAP_WRITE_DISCARD, 0, &mapped));
            std::memcpy(mapped.pData, values, sizeof values);
            context->Unmap(constants, 0);
            context->Draw(4, 0);
        }
        OK(chain->Present(0, 0));
        Sleep(60);
    }
}
