//! The rule `unset`.

use crate::host::{Host, short_push};
use crate::rules::prelude::*;

rule! {
    /// A shader reads a byte that nothing has pushed for its stage. The draw breaks its command's `VUID-...-None-08601`.
    /// With the maintenance4 feature on it is a warning: that feature allows the read and leaves the value undefined,
    /// though the VUID makes no such exception.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 64, &model);
    /// vkCmdExecuteCommands(commands, 1, &secondary);      // empties the bank
    /// vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, mesh);
    /// vkCmdDraw(commands, 36, 1, 0, 0);
    /// ```
    ///
    /// Fix: push each byte that is read, in the command buffer that draws, after whatever empties the bank. If the bytes are
    /// missing because the host's struct is smaller than the block, mend the struct: pushing more would only hide that.
    ///
    /// ```c
    /// vkCmdExecuteCommands(commands, 1, &secondary);
    /// vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, mesh);
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 64, &model);
    /// vkCmdDraw(commands, 36, 1, 0, 0);
    /// ```
    name: "unset",
    severity: |maintenance4| if maintenance4 { Severity::Warning } else { Severity::Error },
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::Always, vuid: |draw, _| draw.vuid("08601"), explain, is_mended_by_pushing: true,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    found.extend(state.reads().filter(|read| read.write.is_none()).map(Suspect::from));
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (Phrases { reads, members, stage, layout, .. }, uses) =
        (draw.phrases(fault)?, draw.stage_use(fault.stage)?);
    let (bank, allowed) = (&draw.machine.bank, draw.machine.device.maintenance4);
    let own = || {
        bank.writes()
            .iter()
            .rev()
            .filter(|write| write.has_value() && write.stages.has(stage) && write.class == uses.class)
    };
    // A push that ends just before these bytes fell short of them.
    let short = own().find(|write| {
        write.span.end <= fault.span.start
            && !uses.reads.overlaps(Span { start: write.span.end, end: fault.span.start })
    });
    let for_others = bank
        .writes()
        .iter()
        .rfind(|write| write.has_value() && write.span.overlaps(fault.span) && write.class == uses.class);
    let fix = match (for_others, short) {
        (Some(write), _) => format!(
            "They were pushed only for {}. Push them for {stage} too, if they are the same data.",
            write.stages
        ),
        (_, Some(write)) => format!(
            "The last push ends at byte {}. If it is meant to be the whole block, check its size, and that the host's members have the block's \
             offsets and strides: pushing more would hide such a mismatch. Otherwise push the rest through {layout}.",
            write.span.end
        ),
        _ if allowed => {
            format!("Push them through {layout} before the draw, unless their value never matters.")
        }
        _ => format!(
            "Push them through {layout} before the draw, in the same command buffer and after any secondary."
        ),
    };
    let nearest = Fault { culprit: for_others.or(short).or_else(|| own().next()).copied(), ..*fault };
    let roles = if for_others.or(short).is_some() {
        [Role::Push, Role::Draw, Role::Shader]
    } else {
        [Role::Draw, Role::Push, Role::Shader]
    };
    let mut words = Words::new(
        format!("the {stage} shader reads {members}, which nothing has pushed"),
        format!(
            "{reads}, which nothing has pushed for that stage.{}",
            if allowed { " maintenance4 allows that, and leaves the value undefined." } else { "" }
        ),
        fix,
        draw.sites(&nearest, &roles),
    );
    words.subject.bytes = Some((uses.class, fault.span));
    let cause = draw.mismatch_behind(fault.stage, fault.span).map(|mismatch| mismatch.words(bank));
    Some(match cause.or_else(|| short_push(&Host::of(short?, uses, draw.catalog)?, fault.span)) {
        Some(cause) => words.caused_by(cause),
        None => words,
    })
}
