//! The rules at a push and at a layout.

use crate::{ByteSet, Catalog, Rule, Span};
use pcreplay_formats::{BindPoint, DeviceId, Origin, PushFlags, PushHeader, Range, Stages};

/// The size that Vulkan 1.0 to 1.3 promise.
const PORTABLE_BYTES: u32 = 128;

macro_rules! call_rules {
    ($($name:ident $suffix:literal $what:literal $fix:literal;)*) => {
        /// One way in which a push or a layout is wrong.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum CallRule { $($name,)* }

        /// Each rule, the end of its VUID, what is wrong and what to do.
        const CALL_RULES: &[(CallRule, &str, &str, &str)] = &[$((CallRule::$name, $suffix, $what, $fix),)*];
    };
}

call_rules! {
    NoRange "offset-01795" "names a byte and stage that no range of its layout has"
        "Push only inside the layout's ranges, or widen them.";
    OmittedStage "offset-01796" "overlaps a range and leaves out one of that range's stages"
        "Name every stage of each range that the push touches.";
    OffsetAlignment "offset-00368" "has an offset that is no multiple of 4" "Push whole words.";
    SizeAlignment "size-00369" "has a size that is no multiple of 4" "Pad the data to whole words.";
    OffsetLimit "offset-00370" "starts past the device's maxPushConstantsSize" "Move data to a buffer.";
    EndLimit "size-00371" "ends past the device's maxPushConstantsSize" "Move data to a buffer.";
    NoBytes "size-arraylength" "has a size of 0" "Leave the call out when there is nothing to push.";
    NoStage "stageFlags-requiredbitmask" "names no stage" "Pass the stages of the range that it fills.";
    UnknownStage "stageFlags-parameter" "has a bit in its stageFlags that is no shader stage"
        "Pass VkShaderStageFlagBits, not pipeline stages.";
    NullData "pValues-parameter" "has null data" "Pass a pointer to the bytes.";
    DeadLayout "layout-parameter" "uses a layout that is unknown or destroyed" "Keep the layout alive while you push through it.";
    ForeignLayout "commonparent" "uses a layout of another device" "Make a layout for each device.";
    NotRecording "commandBuffer-recording" "comes while its command buffer is not recording"
        "Push between vkBeginCommandBuffer and vkEndCommandBuffer.";
    WrongPool "commandBuffer-cmdpool" "is in a pool whose queue family has neither graphics nor compute"
        "Allocate the command buffer from a graphics or compute pool.";
    VideoCoding "videocoding" "is inside a video coding scope" "Push before the scope begins, or after it ends.";
    RepeatedStage "pPushConstantRanges-00292" "names one stage in two ranges" "Give each stage one range that spans all its bytes.";
    RangeOffsetLimit "offset-00294" "has a range that starts past the device's maxPushConstantsSize" "Move data to a buffer.";
    RangeOffsetAlignment "offset-00295" "has a range whose offset is no multiple of 4" "Use whole words.";
    EmptyRange "size-00296" "has a range of size 0" "Leave the range out.";
    RangeSizeAlignment "size-00297" "has a range whose size is no multiple of 4" "Round the size up to whole words.";
    RangeEndLimit "size-00298" "has a range that ends past the device's maxPushConstantsSize" "Move data to a buffer.";
    Over128 "" "reaches past byte 128, which is all that Vulkan 1.0 to 1.3 promise"
        "Check maxPushConstantsSize first, or require Vulkan 1.4, which promises 256.";
}

impl CallRule {
    pub fn rule(self) -> Rule {
        match self {
            Self::Over128 => Rule::Over128,
            _ if self as u32 >= Self::RepeatedStage as u32 => Rule::BadLayout,
            _ => Rule::BadPush,
        }
    }

    /// What is wrong, and what to do.
    pub fn words(self) -> (&'static str, &'static str) {
        (CALL_RULES[self as usize].2, CALL_RULES[self as usize].3)
    }

    /// `is_newer_call` stands for `vkCmdPushConstants2`, or for a shader object.
    pub fn vuid(self, is_newer_call: bool) -> Option<String> {
        let owner = match (self, is_newer_call) {
            (Self::Over128, _) => return None,
            (Self::RepeatedStage, true) => {
                return Some("VUID-VkShaderCreateInfoEXT-pPushConstantRanges-10063".into());
            }
            (Self::RepeatedStage, false) => "VkPipelineLayoutCreateInfo",
            _ if self.rule() == Rule::BadLayout => "VkPushConstantRange",
            (_, false) => "vkCmdPushConstants",
            // The structure has one handle, so the specification gives it no rule on common parents.
            (Self::ForeignLayout, true) => return Self::DeadLayout.vuid(true),
            (Self::NotRecording | Self::WrongPool | Self::VideoCoding, true) => "vkCmdPushConstants2",
            (_, true) => "VkPushConstantsInfo",
        };
        Some(format!("VUID-{owner}-{}", CALL_RULES[self as usize].1))
    }
}

/// The rules that one call breaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CallFaults(u32);

impl CallFaults {
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = CallRule> {
        CALL_RULES.iter().map(|row| row.0).filter(move |&rule| self.0 >> rule as u32 & 1 == 1)
    }

    fn note(&mut self, rule: CallRule, is_broken: bool) {
        self.0 |= u32::from(is_broken) << rule as u32;
    }

    /// The faults of a layout's or shader object's ranges.
    pub fn of_ranges(ranges: &[Range], device: DeviceId, catalog: &Catalog) -> Self {
        let (mut faults, mut named, limit) = (Self::NONE, Stages::NONE, limit(device, catalog));
        for range in ranges {
            let end = u64::from(range.offset) + u64::from(range.size);
            faults.note(CallRule::RepeatedStage, named.meets(range.stages));
            faults.note(CallRule::RangeOffsetLimit, u64::from(range.offset) >= limit);
            faults.note(CallRule::RangeOffsetAlignment, !range.offset.is_multiple_of(4));
            faults.note(CallRule::EmptyRange, range.size == 0);
            faults.note(CallRule::RangeSizeAlignment, !range.size.is_multiple_of(4));
            faults.note(CallRule::RangeEndLimit, end > limit);
            faults.note(CallRule::Over128, end > PORTABLE_BYTES.into());
            named = named | range.stages;
        }
        faults
    }

    pub fn has_error(self) -> bool {
        self.iter().any(|rule| rule != CallRule::Over128)
    }
}

fn limit(device: DeviceId, catalog: &Catalog) -> u64 {
    catalog.device(device).map_or(u64::MAX, |device| device.max_push_constants_size.into())
}

/// The stages that a push takes effect for, and the rules that it breaks.
pub(crate) fn check_push(
    push: &PushHeader,
    origin: Origin,
    in_video_scope: bool,
    catalog: &Catalog,
) -> (Stages, CallFaults) {
    let mut usable = Stages::NONE;
    if origin.graphics {
        usable = BindPoint::Graphics.stages() | BindPoint::SubpassShading.stages();
    }
    if origin.compute {
        usable = usable | BindPoint::Compute.stages() | BindPoint::RayTracing.stages();
    }
    let (stages, span, limit) =
        (push.stages & usable, Span::sized(push.offset, push.size), limit(origin.device, catalog));

    let mut faults = CallFaults::NONE;
    faults.note(CallRule::OffsetAlignment, !push.offset.is_multiple_of(4));
    faults.note(CallRule::SizeAlignment, !push.size.is_multiple_of(4));
    faults.note(CallRule::OffsetLimit, u64::from(push.offset) >= limit);
    faults.note(CallRule::EndLimit, u64::from(push.offset) + u64::from(push.size) > limit);
    faults.note(CallRule::NoBytes, push.size == 0);
    faults.note(CallRule::NoStage, push.stages.is_empty());
    faults.note(
        CallRule::UnknownStage,
        push.stages != Stages::ALL && !push.stages.without(Stages::KNOWN).is_empty(),
    );
    faults.note(CallRule::NullData, push.flags.has(PushFlags::NULL_DATA));
    faults.note(CallRule::NotRecording, push.flags.has(PushFlags::NOT_RECORDING));
    faults.note(CallRule::WrongPool, usable.is_empty());
    faults.note(CallRule::VideoCoding, in_video_scope);

    let layout = catalog.layouts.get(&push.layout);
    faults.note(CallRule::DeadLayout, layout.is_none() || push.flags.has(PushFlags::DEAD_LAYOUT));
    if let Some(layout) = layout {
        let ranges = catalog.ranges(layout.class);
        let is_covered = |stage| {
            let covered: ByteSet =
                ranges.iter().filter(|range| range.stages.has(stage)).map(Span::from).collect();
            ByteSet::from_iter([span]).without(&covered).is_empty()
        };
        let omits = |range: &Range| {
            span.overlaps(range.into()) && !(range.stages & Stages::KNOWN).without(push.stages).is_empty()
        };
        faults.note(CallRule::ForeignLayout, layout.device != origin.device);
        faults.note(CallRule::NoRange, !stages.iter().all(is_covered));
        faults.note(CallRule::OmittedStage, ranges.iter().any(omits));
    }
    (stages, faults)
}

impl Catalog {
    /// Whether making a layout with this class's ranges is an error on `device`.
    pub fn is_faulty(&self, class: crate::Class, device: DeviceId) -> bool {
        class == crate::Class::UNKNOWN || CallFaults::of_ranges(self.ranges(class), device, self).has_error()
    }
}
