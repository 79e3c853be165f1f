//! Draws the frames of a full trace on any Vulkan device.
