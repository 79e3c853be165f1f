//! The rule `split-member`.

use crate::host::{Host, describe_object};
use crate::rules::prelude::*;

rule! {
    /// A whole variable is pushed so that it starts inside one member and runs on into another. That is how a wrong offset looks
    /// when the kinds happen to agree. It changes no verdict, and needs the program's [debug information](sites.md).
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(push_constant) uniform Block { mat4 mvp; vec4 fog; };
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 60, sizeof mist, mist);
    /// ```
    ///
    /// Fix: push it at the offset of the member that it is for.
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 64, sizeof mist, mist);
    /// ```
    name: "split-member",
    severity: |_| Severity::Note,
    check: Check::Draw(DrawCheck { find, confirm: Confirm::Always, vuid: |_, _| None, explain, is_mended_by_pushing: false }),
}

fn find(state: &State<'_>, found: &mut Found) {
    for read in state.reads() {
        let Some(write) = read.write.filter(|write| write.has_variables && write.class == read.uses.class)
        else {
            continue;
        };
        let suspect = Suspect::bytes(read.uses.stage, write.span, read.writer);
        let is_split = Host::of(write, read.uses, state.catalog, &state.memory.pairings)
            .and_then(|host| host.split())
            .is_some();
        found.extend((is_split && !found.contains(&suspect)).then_some(suspect));
    }
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (uses, span) = (draw.stage_use(fault.stage)?, fault.span);
    let ((variable, first), members) =
        (draw.host(fault.culprit.as_ref()?, uses)?.split()?, uses.declared_members());
    let (object, first, next) = (describe_object(variable), &members[first], members.get(first + 1)?);
    Some(Words::new(
        format!("{object} starts inside `{}` and runs on into `{}`", first.name, next.name),
        format!(
            "{object} is pushed to bytes {span}. The {} shader has `{}` at {}, and `{}` at {}.",
            uses.stage,
            first.name,
            first.extent(),
            next.name,
            next.extent()
        ),
        "",
        draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]),
    ))
}
