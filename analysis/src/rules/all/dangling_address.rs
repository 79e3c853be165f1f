//! The rule `dangling-address`.

use crate::rules::prelude::*;

rule! {
    /// A pointer that is read is not null, and lies in no buffer that is alive at submit. A pointer is a buffer reference, or
    /// an integer or a pair of words that the shader turns into one, perhaps after adding an offset. Where two pushed 64-bit
    /// integers are added, neither counts. A buffer counts once its address has been asked for.
    /// `dump --draws` lists each such pointer under `addresses`, as its buffer and an offset.
    ///
    /// Wrong:
    ///
    /// ```c
    /// vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_VERTEX_BIT, 0, 8, &vertices_address);
    /// vkCmdDraw(commands, 3, 1, 0, 0);
    /// vkDestroyBuffer(device, vertices, NULL);
    /// vkQueueSubmit(queue, 1, &submit, fence);
    /// ```
    ///
    /// Fix: keep the buffer until the submit has finished, and push null for a pointer that isn't used.
    ///
    /// ```c
    /// vkQueueSubmit(queue, 1, &submit, fence);
    /// vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX);
    /// vkDestroyBuffer(device, vertices, NULL);
    /// ```
    name: "dangling-address",
    severity: |_| Severity::Warning,
    check: Check::Draw(DrawCheck {
        find, confirm: Confirm::AtSubmit(confirm), vuid: |_, _| None, explain, is_mended_by_pushing: false,
    }),
}

fn find(state: &State<'_>, found: &mut Found) {
    for uses in state.stages {
        // What another layout left behind was never meant as this address.
        let is_own = |offset: &&u32| {
            state.bank.writer(uses.stage, **offset).is_some_and(|write| write.class == uses.class)
        };
        let offsets = uses.pointers.iter().filter(is_own);
        found.extend(offsets.map(|&offset| Suspect::bytes(uses.stage, Span::sized(offset, 8), None)));
    }
}

fn confirm(suspect: &Suspect, at: &DrawContext<'_>) -> Option<Blame> {
    let (bank, stage, span) = (&at.machine.bank, suspect.stage?, suspect.span);
    let address = bank.value(stage, span).filter(|&address| address != 0)?;
    let target = at.catalog.addresses.find(at.machine.device.id, address, at.submit_command);
    target
        .is_none_or(|target| target.destroyed.is_some())
        .then(|| Blame::new(span, bank.writer(stage, span.start).copied()))
}

fn explain(draw: &DrawStep<'_>, fault: &Fault) -> Option<Words> {
    let Phrases { reads, members, push, stage, .. } = draw.phrases(fault)?;
    let address = draw.machine.bank.value(stage, fault.span)?;
    let target = draw.catalog.describe_address(draw.machine.device.id, address, draw.submit.command);
    let words = Words::new(
        format!("the address in {members} lies in no live buffer"),
        format!(
            "{reads}. {} put an address there that lies in no live buffer at submit: {target}.",
            capitalised(&push)
        ),
        "Push what vkGetBufferDeviceAddress gave for the buffer, and keep that buffer until the submit has finished. Push null only if the shader doesn't follow it.",
        draw.sites(fault, &[Role::Push, Role::Shader, Role::Draw]),
    );
    Some(match draw.mismatch_behind(fault.stage, fault.span) {
        Some(mismatch) => words.caused_by(mismatch.cause(draw.machine)),
        None => words,
    })
}
