//! Work that runs beside the interface and never holds up a key.

mod device;
mod picture;
mod renderer;
mod task;

pub use device::{DELIVER_COMMAND, DeliveredDraw, Deliveries, deliver};
pub use picture::{Picture, Pictures};
pub use renderer::{PICTURES_COMMAND, PictureReply, PictureRequest};
pub use task::{Cancel, Task, Workers};
