//! The rule `past-variable`.

use crate::rules::prelude::*;

rule! {
    /// A push runs past the end of the whole host variable that it starts in. It breaks
    /// `VUID-vkCmdPushConstants-pValues-parameter`: the driver reads whatever follows the variable. It needs the program's
    /// [debug information](sites.md), and a variable on the stack or with a fixed address.
    ///
    /// Wrong:
    ///
    /// ```c
    /// float extent[2] = {640, 480};
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, range.size, extent);     // 16 bytes
    /// ```
    ///
    /// Fix: pass the variable's own size.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof extent, extent);
    /// ```
    name: "past-variable",
    severity: |_| Severity::Error,
    check: Check::Push(CallCheck { clauses: CLAUSES, vuid: super::bad_push::vuid, refine }),
}

const CLAUSES: &[Clause<PushCall>] = clauses! { push:
    "pValues-parameter" if push.runs_past_variable => "runs past the end of its variable", "Pass the variable's own size.";
};

fn refine(step: &Step<'_>, _: &str, words: &mut Words) -> Option<()> {
    let (variable, size) = (step.variables().first()?, step.push()?.size);
    let overrun = variable.overrun.as_ref()?;
    let (name, bytes) = (&overrun.name, overrun.bytes);
    words.title = format!("a push of {size} bytes runs past the end of `{name}`");
    words.what = format!(
        "The push has {size} bytes, and `{name}` ({}) has only {bytes} from there on. The rest is whatever follows it in memory.",
        overrun.type_name
    );
    words.fix = format!(
        "Push the {bytes} bytes that `{name}` has. If the shader needs more, make `{name}` as large as the block."
    );
    words.sites.extend(overrun.declared.iter().map(|source| Site::of_line(Role::Declaration, source)));
    words.subject.host = crate::host::identity(variable);
    Some(())
}
