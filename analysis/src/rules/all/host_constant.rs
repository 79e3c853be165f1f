//! The rule `host-constant`.

use crate::host::Specialized;
use crate::rules::prelude::*;

rule! {
    /// A [specialization constant](specialization.md) gets another value than the host meant it to have. Every call is legal. It is found
    /// where the pipeline, library or shader object is created, when:
    ///
    /// - the host's member is of another kind than the constant, or is narrower than its entry, as a C++ `bool` is;
    /// - the member has the name of another constant than the one that it sets;
    /// - its id is no constant's, and the constant of its name keeps its default;
    /// - constants share their bytes, while as many bytes of the data are used by no entry. Only this needs no [debug information](sites.md).
    ///
    /// It is legal, and common, for an id to be absent from a shader, for a constant to keep its default, and for two constants to share
    /// bytes. Names are compared as for `host-layout`, and a constant's `sc_`, `spec_` or `c_` doesn't count.
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(constant_id = 1) const float EXPOSURE = 1;
    /// struct Tuning { uint32_t samples; int32_t exposure; };
    /// ```
    ///
    /// Fix: give each entry the id of its constant and the offset of its member, and each member its constant's type.
    ///
    /// ```c
    /// struct Tuning { uint32_t samples; float exposure; };
    /// ```
    name: "host-constant",
    severity: |_| Severity::Warning,
    check: Check::Creation(check),
}

const MOST_DESCRIBED: usize = 4;

fn check(creation: &Creation<'_>) -> Vec<Broken> {
    let broken = creation.shaders().filter(|shader| !shader.info.entries.is_empty()).filter_map(|shader| {
        let all = Specialized::new(shader, creation.catalog);
        let mistakes = all.mistakes();
        let (title, ids) =
            (mistakes.first()?.title.clone(), Vec::from_iter(mistakes.iter().flat_map(|it| it.ids.clone())));
        let differences = mistakes.iter().take(MOST_DESCRIBED).map(|it| it.difference.clone()).collect();
        // Half of the advice would not cure the bug.
        let fixes: Option<Vec<&str>> =
            mistakes.iter().map(|it| Some(it.fix.as_str()).filter(|fix| !fix.is_empty())).collect();
        let cause = all.cause(title, differences, fixes.unwrap_or_default().join(" "), &ids);
        Some(Broken::new(
            None,
            (all.identity(&ids, shader), cause.identity),
            creation.words_on_constants(shader, cause),
        ))
    });
    broken.collect()
}
