// Direct3D 9's fixed pipeline. DXVK pushes the texture factor, which colours each bar.
#include <SDL.h>
#include <d3d9.h>

int main() {
    const int side = 96;
    SDL_Init(SDL_INIT_VIDEO);
    SDL_Window *window = SDL_CreateWindow("nine", 0, 0, side, side, SDL_WINDOW_VULKAN);
    D3DPRESENT_PARAMETERS chain = {side, side, D3DFMT_X8R8G8B8, 1, D3DMULTISAMPLE_NONE, 0, D3DSWAPEFFECT_DISCARD, window, TRUE};
    IDirect3D9 *library = Direct3DCreate9(D3D_SDK_VERSION);
    IDirect3DDevice9 *device;
    if (!library || FAILED(library->CreateDevice(0, D3DDEVTYPE_HAL, window, D3DCREATE_HARDWARE_VERTEXPROCESSING, &chain, &device))) return 2;
    device->SetFVF(D3DFVF_XYZRHW);
    device->SetTextureStageState(0, D3DTSS_COLOROP, D3DTOP_SELECTARG1);
    device->SetTextureStageState(0, D3DTSS_COLORARG1, D3DTA_TFACTOR);
    for (int frame = 0; frame < 12; frame++) {
        device->Clear(0, nullptr, D3DCLEAR_TARGET, 0x202020, 1, 0);
        device->BeginScene();
        for (int bar = 0; bar < 3; bar++) {
            float top = 8 + 28 * bar, right = 20 + 5 * frame;
            float corners[][4] = {{8, top, 0, 1}, {right, top, 0, 1}, {8, top + 20, 0, 1}, {right, top + 20, 0, 1}};
            device->SetRenderState(D3DRS_TEXTUREFACTOR, (100 + 10 * frame) << 8 * bar);
            device->DrawPrimitiveUP(D3DPT_TRIANGLESTRIP, 2, corners, sizeof *corners);
        }
        device->EndScene();
        device->Present(nullptr, nullptr, nullptr, nullptr);
        SDL_Delay(60);
    }
    device->Release();
    library->Release();
}
