//! Why the pictures may not be the program's, as far as that is known before anything runs.

use crate::error::list;
use crate::survey::Usage;
use pcreplay_replayer::Gpu;

/// `dropped` names the extensions and features that replay goes without, and `left_out` the pipelines.
pub fn all(gpu: &Gpu, usage: &Usage, dropped: &[String], left_out: &[String]) -> Vec<String> {
    let (device, mut cautions) = (&gpu.name, Vec::new());
    if let exceeded @ [_, ..] = &usage.limits.exceeded_limits(&usage.shaders, &gpu.properties.limits)[..] {
        cautions.push(format!(
            "the frames go past {device}'s {}, so they may look wrong",
            exceeded.join(" and ")
        ));
    }
    if !dropped.is_empty() {
        cautions.push(format!(
            "the program turned on what {device} lacks, and replay goes without: {}",
            list(dropped)
        ));
    }
    if !left_out.is_empty() {
        cautions.push(format!(
            "{device} lacks {}. Such draws come only before these frames and are left out, so the frames may look wrong",
            left_out.join(", ")
        ));
    }
    if let Some(number) = usage.forced_submit {
        cautions.push(format!(
            "nothing in the trace signals what submit {number} waits for, so it may run out of turn, and the frames may \
             look wrong"
        ));
    }
    if !usage.descriptor_memory.address_offsets.is_empty() && usage.placements.has_small_address {
        cautions.push(
            "the program's buffer addresses are small numbers, and descriptor mappings use them. Replay finds them by \
             their values, so it may take other data for one, and the frames may look wrong"
                .into(),
        );
    }
    if usage.features.copies_timestamps {
        cautions.push("the program copies timestamps to a buffer. Replay's are other ones, so a picture that shows them will differ".into());
    }
    cautions
}
