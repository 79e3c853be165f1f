//! Work that runs beside the interface and never holds up a key.

mod buffers;
mod device;
mod picture;
mod protocol;
mod renderer;
mod task;

pub use buffers::{Subject, read_all, read_more};
pub use device::{DELIVER_COMMAND, DeliveredDraw, Deliveries, deliver};
pub use picture::{Picture, Pictures, scaled};
pub use protocol::{Answer, Question, REPLAY_COMMAND, Reply, Request};
pub use task::{Cancel, Latest, Task, Workers};
