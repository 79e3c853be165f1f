//! Work that runs beside the interface and never holds up a key.

mod device;
mod picture;
mod task;

pub use device::{DELIVER_COMMAND, DeliveredDraw, Deliveries, deliver};
pub use picture::{Picture, Pictures, Shot};
pub use task::{Cancel, Task, Workers};
