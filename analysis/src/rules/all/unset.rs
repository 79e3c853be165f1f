//! The rule `unset`.

use crate::rules::prelude::*;

rule! {
    /// A shader reads a byte that nothing has pushed for its stage. The draw breaks its command's `VUID-...-None-08601`.
    /// With the maintenance4 feature on it is a warning: that feature allows the read and leaves the value undefined,
    /// though the VUID makes no such exception.
    ///
    /// A shader with descriptor heaps reads only [push data](push-data.md), and any other only push constants. For the first it is
    /// always an error, with `VUID-...-None-11376`. Where only the mapping of a binding reads the bytes, it is a warning with no VUID.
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
        find, confirm: Confirm::FromValues(blame), vuid, explain, is_mended_by_pushing: true,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    let mut mapped = Vec::new();
    for read in state.reads().filter(|read| read.write.is_none()) {
        if !read.uses.mapped.overlaps(read.span) {
            found.push(read.into());
            continue;
        }
        let unset = ByteSet::from_iter([read.span]);
        let declared = unset.without(&read.uses.mapped);
        let suspect = |&span: &Span| Suspect::bytes(read.uses.stage, span, None);
        found.extend(declared.spans().iter().map(suspect));
        mapped.extend(unset.without(&declared).spans().iter().map(suspect));
    }
    // Faults of one severity have to be neighbours.
    found.append(&mut mapped);
}

fn blame(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (uses, span, kind) = (at.stage_use(suspect)?, suspect.span, &at.machine.kind);
    let emptying = kind.emptying_of(uses.class, uses.stage, span).map(|(emptying, _)| emptying.command);
    let culprit = emptying.or_else(|| kind.withheld_push(uses.stage, span).copied());
    let with_heaps = if uses.mapped.overlaps(span) { Severity::Warning } else { Severity::Error };
    Some(Blame { severity: uses.class.is_push_data().then_some(with_heaps), ..Blame::new(span, culprit) })
}

fn vuid(draw: &DrawStep<'_>, fault: &Fault) -> Option<String> {
    match (draw.stage_use(fault.stage)?.class.is_push_data(), fault.severity) {
        (false, _) => draw.vuid("08601"),
        (true, Severity::Error) => draw.vuid("11376"),
        (true, _) => None,
    }
}

/// The bytes were pushed, but as the other kind of value, or before a command that emptied the bank.
fn explain_other_kind(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let (Phrases { reads, members, stage, push, .. }, uses) =
        (draw.phrases(fault)?, draw.stage_use(fault.stage)?);
    let (catalog, is_data) = (draw.catalog, uses.class.is_push_data());
    let [own, other] =
        if is_data { ["push data", "push constants"] } else { ["push constants", "push data"] };
    let Some((emptying, lost)) = draw.machine.kind.emptying_of(uses.class, stage, fault.span) else {
        return Some(Words::new(
            format!("the {stage} shader reads {members} as {own}, but the program pushed {other}"),
            format!(
                "{reads}. {} put {other} there, but a shader that is made {} the descriptor heap flag reads only {own}.",
                capitalised(&push),
                if is_data { "with" } else { "without" }
            ),
            if is_data {
                "Push them with vkCmdPushDataEXT, or make the pipeline with a layout and without that flag."
            } else {
                "Push them with vkCmdPushConstants, or make the pipeline with that flag."
            },
            draw.sites(fault, &[Role::Push, Role::Draw, Role::Pipeline, Role::Shader]),
        ));
    };
    let ((role, call), at) = (emptying.call, emptying.command);
    let others =
        draw.sites(&Fault { culprit: Some(*lost), ..*fault }, &[Role::Push, Role::Draw, Role::Shader]);
    Some(Words::new(
        format!("{call} emptied the bank before the {stage} shader read {members}"),
        format!(
            "{reads}. {} put them there, but {call} ({}) then emptied the bank of {own}.",
            capitalised(&catalog.describe_call(Role::Push, lost.site, lost.command)),
            catalog.describe_call(role, at.site, at.command),
        ),
        if is_data {
            "Bind the heaps and push the data again after it: descriptor sets, descriptor buffers and push constants end both."
        } else {
            "Bind the descriptor sets and push the constants again after it: descriptor heaps and push data end both."
        },
        catalog.sites.site(role, at.site).into_iter().chain(others).collect(),
    ))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    if fault.culprit.is_some() {
        return explain_other_kind(draw, fault);
    }
    let (Phrases { reads, members, stage, layout, .. }, uses) =
        (draw.phrases(fault)?, draw.stage_use(fault.stage)?);
    let (bank, allowed) =
        (&draw.machine.bank, draw.machine.device.maintenance4 && !uses.class.is_push_data());
    let own = || {
        bank.writes()
            .iter()
            .rev()
            .filter(|write| write.has_value() && write.stages.has(stage) && write.class == uses.class)
    };
    let short = draw.push_before(fault);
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
            match (allowed, uses.mapped.overlaps(fault.span)) {
                (true, _) => " maintenance4 allows that, and leaves the value undefined.",
                (_, true) => " A binding that it uses is mapped to that push data.",
                _ => "",
            }
        ),
        fix,
        draw.sites(&nearest, &roles),
    );
    words.subject.bytes = Some((uses.class, fault.span));
    Some(match draw.cause_of_missing(fault) {
        Some(cause) => words.caused_by(cause),
        None => words,
    })
}
