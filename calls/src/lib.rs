//! The Vulkan calls of a full trace: their encoders and decoders.
