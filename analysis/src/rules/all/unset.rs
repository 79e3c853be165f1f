//! The rule `unset`.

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
    /// Fix: push each byte that is read, in the command buffer that draws, after whatever empties the bank.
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
    let Phrases { reads, layout, .. } = draw.phrases(fault)?;
    let what = format!("{reads}, which nothing has pushed for that stage.");
    Some(if draw.machine.device.maintenance4 {
        Words {
            what: format!("{what} maintenance4 allows that, and leaves the value undefined."),
            fix: format!("Push them through {layout} before the draw, unless their value never matters."),
        }
    } else {
        let fix = format!(
            "Push them through {layout} before the draw, in the same command buffer and after any secondary."
        );
        Words { what, fix }
    })
}
