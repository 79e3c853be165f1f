//! What a reader refuses, so that a hostile file costs bounded time and memory.

/// The largest chunk payload, in bytes.
pub const CHUNK_BYTES: u32 = 64 << 20;
/// The largest SPIR-V module that is stored, in bytes. A larger one is judged `unknown`.
pub const SPIRV_BYTES: usize = 32 << 20;
/// The deepest nesting of types in a push-constant block.
pub const TYPE_DEPTH: usize = 64;
/// The most objects, names, ranges and shader stages that one trace defines, taken together.
pub const OBJECTS: usize = 1 << 22;
/// This many mappings take about the memory of one object, and count as one.
pub const MAPPINGS_FOR_AN_OBJECT: usize = 8;
/// The most ranges in one layout, shader object or generated sequence. A valid layout has one for each stage at most.
pub const RANGES: usize = 1024;
/// The most map entries of one shader that the layer stores.
pub const MAP_ENTRIES: usize = 1 << 13;
/// The most bytes of one shader's specialization data that the layer stores.
pub const SPECIALIZATION_BYTES: usize = 1 << 16;
/// The deepest nesting of secondary command buffers.
pub const NESTING: usize = 64;
/// The most commands that executing secondaries adds to one submit beyond those that it stores.
pub const EXPANSION: u64 = 1 << 24;
/// The highest command number.
pub const COMMANDS: u64 = 1 << 36;
/// The largest push-constant bank, in bytes.
pub const BANK_BYTES: u32 = 4096;
/// The longest name or label, in bytes. The layer cuts longer ones.
pub const NAME_BYTES: usize = 1024;
/// A compressed trace may always unpack to this many bytes.
pub const UNPACKED_BYTES: u64 = 1 << 30;
/// Beyond [`UNPACKED_BYTES`], it may unpack to this multiple of its size.
pub const UNPACKED_RATIO: u64 = 1000;
