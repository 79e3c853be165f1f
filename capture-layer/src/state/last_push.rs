//! What a command buffer knows of an earlier push. Most pushes differ from one just before them only in their data.

use crate::trace::LastSite;
use pcreplay_calls::vk;
use pcreplay_formats::PushHeader;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum PushCommand {
    #[default]
    Constants,
    Constants2,
    Data,
}

/// The last push with one [`PushHeader::range_hash`].
#[derive(Default)]
pub struct LastPush {
    pub command: PushCommand,
    pub header: PushHeader,
    pub layout: LayoutHandle,
    /// It is clear if the push was mistaken.
    pub site: LastSite,
}

/// A handle stands for the same layout until the device counts another change of layouts.
#[derive(Clone, Copy, PartialEq)]
pub struct LayoutHandle {
    pub handle: vk::PipelineLayout,
    pub changes: u64,
}

/// It equals no handle that a program can pass.
impl Default for LayoutHandle {
    fn default() -> Self {
        Self { handle: vk::PipelineLayout::null(), changes: u64::MAX }
    }
}
