//! The trace as the inspector needs it. Memory stays flat, and long work goes in slices that end at a deadline.

mod buffers;
mod filter;
mod letters;
mod listing;
mod moment;
mod row;
mod search;
mod seek;
mod series;
mod survey;
mod sweep;
mod timeline;
mod version;
mod wording;

pub use buffers::{BufferRow, BufferTree, Contents, LoadedBuffer, Sought};
pub use filter::Filter;
pub use letters::Letters;
pub use listing::{Item, Listing, Place};
pub use moment::{Byte, EarlierWrite, Member, Moment, ShaderConstant};
pub use row::Row;
pub use search::Query;
pub use seek::{Direction, Goal, Outcome, Seek, Watch};
pub use series::{Extent, Oddity, Sample, Series};
pub use survey::{Survey, Tally};
pub use timeline::{PAGE, Timeline};
pub use version::Version;
pub use wording::name as name_of;
