// Constants that are members of objects on the heap, and reach Vulkan through an engine's layers.
#include "harness.h"
#include <array>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#define CASE [[gnu::noinline]]

struct Encoder {
    virtual void set_constants(const void *bytes, uint32_t size) = 0;
    template <class T> CASE void push(const T &value) { set_constants(&value, sizeof value); asm volatile(""); }
    virtual ~Encoder() = default;
};

struct VulkanEncoder : Encoder {
    CASE void set_constants(const void *bytes, uint32_t size) override { vkCmdPushConstants(commands, layout, COMP, 0, size, bytes); }
};

template <class T> struct Vec3 { union { T x, r; }; union { T y, g; }; union { T z, b; }; };
struct Mat3 { Vec3<float> value[3]; };

namespace render {
struct Pass { std::vector<int> targets; virtual ~Pass() = default; };

class LightPass : public Pass {
    struct Constants { float exposure; bool fog, shadows; float bias, spare; } m_constants{1.5f, true, true, 0.002f, 0};
    int recorded = 0;

public:
    CASE void record(Encoder &encoder) {
        encoder.set_constants(&m_constants, sizeof m_constants); // => host-layout: Constants shadows
        run("float exposure; bool fog; bool shadows; float bias;", "pc.fog && pc.shadows ? pc.bias : pc.exposure");
        recorded++;
    }
};

struct Sky { float m_time; Vec3<float> m_sunDirection; std::array<float, 4> reserved; };

class Weather {
    struct State { int season; Sky sky{1, {{0}, {1}, {0}}, {}}; };
    std::unique_ptr<State> state = std::make_unique<State>();

public:
    CASE void record(Encoder &encoder) {
        encoder.set_constants(&state->sky, sizeof(Sky)); // => host-layout: Sky sunDirection
        run("float time; vec3 sunDirection;", "pc.time * length(pc.sunDirection)");
        state->season++;
    }
};

// What the tools edit has other offsets than the block, and is packed by hand.
class Grading {
    struct Settings { float lift; Vec3<float> gamma; float unused[4]; } settings{1, {{1}, {2}, {3}}, {}};
    std::vector<uint8_t> packed = std::vector<uint8_t>(32);

public:
    CASE void record(Encoder &encoder) {
        memcpy(&packed[0], &settings.lift, 4);
        memcpy(&packed[16], &settings.gamma, 12);
        encoder.set_constants(packed.data(), packed.size());
        run("float lift; vec3 gamma;", "pc.lift * length(pc.gamma)");
        asm volatile("");
    }
};
}

struct Object { int mesh; struct Transform { Mat3 normals; } transform; };

CASE void objects_in_a_vector(Encoder &encoder) {
    VkPipeline pipeline = compute(layout, "", "mat3 normals;", "determinant(pc.normals)");
    std::vector<Object> objects(20);
    for (const Object &object : objects) {
        encoder.push(object.transform); // => host-layout: Transform normals
        dispatch(pipeline);
    }
    submit();
}

struct Base { float first; };
struct Derived : Base { float second; };
struct Swapped { float second, first; };

// A linker or an optimiser may merge the two copies of `push`.
CASE void one_size_and_two_types(Encoder &encoder) {
    auto derived = std::make_unique<Derived>();
    auto swapped = std::make_unique<Swapped>();
    encoder.push(*derived);
    run("float first; float second;", "pc.first - pc.second");
    encoder.push(*swapped);
    run("float second; float first;", "pc.first - pc.second");
    encoder.push(Swapped{1, 2});
    run("float second; float first;", "pc.first - pc.second");
}

CASE void in_a_lambda(Encoder &encoder) {
    struct Jitter { int32_t frame; float amount; } jitter{3, 0.5f};
    std::function<void()> record = [&] { encoder.set_constants(&jitter, sizeof jitter); }; // =>? host-layout: Jitter frame
    record();
    run("float frame; float amount;", "pc.frame * pc.amount");
}

struct Tonemap { virtual ~Tonemap() = default; float exposure = 1, gamma = 2; };
struct Batch { size_t first; uint32_t count; };
// Eigen's matrices are made like this.
struct Matrix4d { struct { struct { double array[16]; } m_data; } m_storage; };

CASE void what_a_type_hides() {
    Tonemap tonemap;
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof tonemap, &tonemap); // => host-layout: Tonemap virtual
    run("float exposure; float gamma;", "pc.exposure * pc.gamma");
    std::vector<float> weights{1, 2, 3, 4, 5, 6};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof weights, &weights); // => host-layout: container `weights` points
    run("float weights[6];", "pc.weights[0] + pc.weights[3]");
    Batch batch{3, 4};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof batch, &batch); // => host-layout: `first` size_t gives
    run("uint first; uint count;", "float(pc.first + pc.count)");
    Matrix4d view{{{{1, 0.5}}}};
    vkCmdPushConstants(commands, layout, COMP, 0, 64, &view); // => host-layout: Matrix4d double
    run("mat4 view;", "determinant(pc.view)");
}

int main() {
    start();
    std::unique_ptr<Encoder> encoder = std::make_unique<VulkanEncoder>();
    std::make_unique<render::LightPass>()->record(*encoder);
    std::make_unique<render::Weather>()->record(*encoder);
    std::make_unique<render::Grading>()->record(*encoder);
    objects_in_a_vector(*encoder);
    one_size_and_two_types(*encoder);
    in_a_lambda(*encoder);
    what_a_type_hides();
}
