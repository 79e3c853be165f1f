//! The rule `bad-push`.

use crate::catalog::CompatibilityClass;
use crate::rules::prelude::*;
use pcreplay_formats::sites::{Evidence, Variable};
use pcreplay_formats::{PushFlags, PushHeader};

rule! {
    /// A push breaks a valid-usage rule of its own. Each VUID is a finding. `vkCmdPushConstants2` has them under
    /// `VUID-VkPushConstantsInfo-`, and the last three under its own name. A stage that the pool's queue family lacks is ignored.
    ///
    /// | `VUID-vkCmdPushConstants` | when |
    /// | --- | --- |
    /// | `-offset-01795` | Some byte and stage of the push lies in no range of the layout |
    /// | `-offset-01796` | It overlaps a range, and omits one of that range's stages |
    /// | `-offset-00368`, `-size-00369` | The offset or the size is no multiple of 4 |
    /// | `-offset-00370`, `-size-00371` | The offset or the end is past `maxPushConstantsSize` |
    /// | `-size-arraylength`, `-pValues-parameter` | The size is 0, or the data is null or can't be read |
    /// | `-stageFlags-requiredbitmask`, `-stageFlags-parameter` | It has no stage, or an unknown bit |
    /// | `-layout-parameter`, `-commonparent` | The layout is null, unknown or destroyed, or another device's |
    /// | `-commandBuffer-recording` | The command buffer is not recording |
    /// | `-commandBuffer-cmdpool` | The pool has neither graphics nor compute |
    /// | `-videocoding` | It is inside a video coding scope |
    ///
    /// `vkCmdPushDataEXT` has no layout and no stages. Its offset and size must be multiples of 4 (`VUID-VkPushDataInfoEXT-offset-11418`,
    /// `-data-11419`), and it must end within `maxPushDataSize` (`-offset-11243`). The rules on its data and its command buffer are as above.
    ///
    /// Wrong:
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_VERTEX_BIT | VK_SHADER_STAGE_FRAGMENT_BIT, 0, 16};
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 16, &block);
    /// ```
    ///
    /// Fix: push whole words, inside a range, with all of that range's stages. Where two stages' ranges overlap by mistake, move
    /// one of the ranges instead, or each stage's push would overwrite the other's.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, range.stageFlags, 0, 16, &block);
    /// ```
    name: "bad-push",
    severity: |_| Severity::Error,
    check: Check::Push(CallCheck { clauses: CLAUSES, vuid, refine }),
}

const CLAUSES: &[Clause<PushCall>] = clauses! { push:
    "offset-01795" if !push.stages.iter().all(|stage| is_in_range(push, stage))
        => "names a byte and stage that no range of its layout has", "Push only inside the layout's ranges, or widen them.";
    "offset-01796" if push.ranges.iter().flat_map(|ranges| ranges.iter()).any(|range| omits_a_stage(&bytes_and_stages(push.header), range))
        => "overlaps a range and leaves out one of that range's stages", "Name every stage of each range that the push touches.";
    "offset-00368" if !push.header.offset.is_multiple_of(4) => "has an offset that is no multiple of 4", "Push whole words.";
    "size-00369" if !push.header.size.is_multiple_of(4) => "has a size that is no multiple of 4", "Pad the data to whole words.";
    "offset-00370" if !push.header.is_data() && u64::from(push.header.offset) >= push.limit
        => "starts past the device's maxPushConstantsSize", "Move data to a buffer.";
    "size-00371" if !push.header.is_data() && ends_past_limit(push)
        => "ends past the device's maxPushConstantsSize", "Move data to a buffer.";
    "offset-11243" if push.header.is_data() && ends_past_limit(push)
        => "ends past the device's maxPushDataSize", "Move data to a buffer, and push its address.";
    "size-arraylength" if push.header.size == 0 => "has a size of 0", "Leave the call out when there is nothing to push.";
    "stageFlags-requiredbitmask" if push.header.stages.is_empty() => "names no stage", "Pass the stages of the range that it fills.";
    "stageFlags-parameter" if push.header.stages != Stages::ALL && !push.header.stages.without(Stages::KNOWN).is_empty()
        => "has a bit in its stageFlags that is no shader stage", "Pass VkShaderStageFlagBits, not pipeline stages.";
    "pValues-parameter" if push.header.flags.has(PushFlags::NULL_DATA) || push.header.flags.has(PushFlags::UNREADABLE_DATA)
        => "has null data", "Pass a pointer to the bytes.";
    "layout-parameter" if (push.ranges.is_none() && !push.header.is_data()) || push.header.flags.has(PushFlags::DEAD_LAYOUT)
        => "uses a layout that is unknown or destroyed", "Keep the layout alive while you push through it.";
    "commonparent" if push.has_foreign_layout => "uses a layout of another device", "Make a layout for each device.";
    "commandBuffer-recording" if push.header.flags.has(PushFlags::NOT_RECORDING)
        => "comes while its command buffer is not recording", "Push between vkBeginCommandBuffer and vkEndCommandBuffer.";
    "commandBuffer-cmdpool" if !push.origin.graphics && !push.origin.compute
        => "is in a pool whose queue family has neither graphics nor compute", "Allocate the command buffer from a graphics or compute pool.";
    "videocoding" if push.is_in_video_scope => "is inside a video coding scope", "Push before the scope begins, or after it ends.";
};

/// The struct that all of a push is. A push has no shader yet, so names are taken from the first pipelines that could read it.
fn pushed_struct<'a>(step: &Step<'a>, header: PushHeader, class: CompatibilityClass) -> Option<&'a Variable> {
    const MOST_PIPELINES: usize = 16;
    let (catalog, span) = (step.catalog(), Span::sized(header.offset, header.size));
    let is_whole = |it: &&Variable| {
        !it.members[0].is_leaf && (it.members[0].offset, it.members[0].size) == (0, header.size)
    };
    step.variables().first().filter(is_whole).or_else(|| {
        let mut pipelines: Vec<_> =
            catalog.pipelines.iter().filter(|it| catalog.class(it.1.layout) == Some(class)).collect();
        pipelines.sort_by_key(|it| it.0.0);
        let stages = pipelines.into_iter().take(MOST_PIPELINES).flat_map(|it| it.1.program.stages(catalog));
        let fitting = |uses| step.memory.pairings.fitting_type(uses, span, catalog);
        stages.filter(|uses| header.stages.has(uses.stage)).filter_map(fitting).find(is_whole)
    })
}

fn refine(step: &Step<'_>, ending: &str, words: &mut Words) -> Option<()> {
    let (header, catalog) = (step.push()?, step.catalog());
    let (span, class) = (Span::sized(header.offset, header.size), catalog.class(header.layout)?);
    let ranges = catalog.ranges(class);
    let own = ranges.iter().find(|range| range.stages.meets(header.stages));
    if ending.starts_with("offset-0179") || ending.ends_with("parent") {
        words.sites.extend(catalog.site_of(Role::Layout, header.layout));
        words.subject.bytes = Some((class, span));
    }
    let is_about_size = ["offset-01795", "size-00369", "size-00371", "offset-11243"].contains(&ending);
    if let Some(variable) = is_about_size.then(|| pushed_struct(step, header, class)).flatten() {
        let (object, size) = (crate::host::describe_object(variable), header.size);
        words.what += &match variable.evidence {
            Evidence::MergedCode => {
                format!(" Its function may serve several types of {size} bytes. One is {object}.")
            }
            Evidence::Names => format!(" {object} has that size, and the names of a block for this layout."),
            _ => format!(" It pushes {object}, which has {size} bytes."),
        };
        words.subject.host = crate::host::identity(variable);
        let used =
            variable.scalars.last().map_or(0, |last| last.offset.cast_unsigned().saturating_add(last.size));
        if let Some(own) = own.filter(|own| {
            ending == "offset-01795" && own.offset == header.offset && (used..header.size).contains(&own.size)
        }) {
            words.what += &format!(
                " That type ends in {} bytes of padding, which the range's {} leave out.",
                header.size - used,
                own.size
            );
            words.fix = format!("Give the range the size of the whole struct, {size} bytes.");
        }
    }
    match (ending, own) {
        ("pValues-parameter", _) if header.flags.has(PushFlags::UNREADABLE_DATA) => {
            words.title = "a push has data that can't be read".into();
            words.what =
                words.what.replace("has null data", "has data that can't be read, which crashes the driver");
            words.fix =
                "Pass the address of the bytes, and not their value or a pointer that has been freed.".into();
        }
        ("layout-parameter", _) if header.flags.has(PushFlags::NULL_LAYOUT) => {
            words.title = "a push has a null layout".into();
            words.what = format!("A push of {} {span} has a null layout.", header.stages);
            words.fix = "Push once the pipeline's layout is known: keep the bytes until the draw, and push them then.".into();
        }
        ("offset-01795", None) => {
            words.fix = format!(
                "Give the layout a {} range that covers the block, or push for the stages that it has.",
                header.stages
            )
        }
        ("offset-01795", Some(own)) if own.size == header.size && own.offset != header.offset => {
            words.fix = format!(
                "Push at offset {}. A push's offset counts from byte 0 of the bank, and not from the start of its range.",
                own.offset
            );
        }
        ("offset-01796", Some(own)) => {
            let other = ranges
                .iter()
                .find(|range| !range.stages.meets(header.stages) && span.overlaps((*range).into()))?;
            words.title = format!("the ranges of {} and {} overlap", own.stages, other.stages);
            words.fix = format!(
                "All stages share one bank. If {} and {} have different data, give them ranges that don't overlap, and the same offsets in their \
                 blocks and pushes: with both stages named, each push would overwrite the other. Name both only if they share these bytes.",
                own.stages, other.stages
            );
        }
        _ => {}
    }
    Some(())
}

/// A push through an unknown layout is not judged by ranges.
fn is_in_range(push: &PushCall, stage: Stage) -> bool {
    push.ranges.as_ref().is_none_or(|ranges| covers(ranges, stage, push.span()))
}

fn ends_past_limit(push: &PushCall) -> bool {
    u64::from(push.header.offset) + u64::from(push.header.size) > push.limit
}

fn bytes_and_stages(PushHeader { offset, size, stages, .. }: PushHeader) -> Range {
    Range { offset, size, stages }
}

pub fn vuid(ending: &str, form: CallForm) -> Option<String> {
    Some(match ending {
        _ if form == CallForm::PushData => match ending {
            "offset-11243" => "VUID-VkPushDataInfoEXT-offset-11243".into(),
            "offset-00368" => "VUID-VkPushDataInfoEXT-offset-11418".into(),
            "size-00369" => "VUID-VkPushDataInfoEXT-data-11419".into(),
            "size-arraylength" => "VUID-VkHostAddressRangeConstEXT-size-arraylength".into(),
            "pValues-parameter" => "VUID-VkHostAddressRangeConstEXT-address-parameter".into(),
            _ => format!("VUID-vkCmdPushDataEXT-{ending}"),
        },
        _ if form == CallForm::Older => format!("VUID-vkCmdPushConstants-{ending}"),
        // The structure has one handle, so the specification gives it no rule on common parents.
        "commonparent" => "VUID-VkPushConstantsInfo-layout-parameter".into(),
        "commandBuffer-recording" | "commandBuffer-cmdpool" | "videocoding" => {
            format!("VUID-vkCmdPushConstants2-{ending}")
        }
        _ => format!("VUID-VkPushConstantsInfo-{ending}"),
    })
}
