//! Says whether each draw of a trace is valid, and why. It calls no Vulkan and touches no terminal.
//!
//! A [`Trace`] indexes a file and knows its objects. A [`Walker`] steps through its commands, keeping the
//! [`Bank`] and judging each draw. [`Summary`] groups the findings.
//!
//! ```
//! use pcreplay_analysis::{Rule, Summary, Trace};
//!
//! let findings = Summary::of(&Trace::open("../tests/golden/light.bin")?)?.findings();
//! assert_eq!(findings[0].problem.rule, Rule::IncompatibleLayout);
//! println!("{} {}", findings[0].problem.what, findings[0].problem.fix);
//! # Ok::<(), pcreplay_formats::Error>(())
//! ```
#![forbid(unsafe_code)]

mod addresses;
mod bank;
mod bank_kind;
mod bugs;
mod catalog;
mod debug_info;
mod describe;
mod diff;
mod edit;
mod host;
mod language;
mod machine;
mod members;
mod needs;
mod program;
mod rewrite;
mod rules;
mod sets;
mod sites;
mod span;
mod spirv;
mod step;
mod summary;
mod text;
mod top_level;
mod trace;
mod walker;

pub use bank::{Bank, Source, Write};
pub use bugs::Bug;
pub use catalog::{Catalog, CompatibilityClass};
pub use diff::{Change, Difference, DrawPlace, diff};
pub use edit::{Edit, EditError};
pub use host::{HostTypes, NotCompared, Reason};
pub use language::Language;
pub use machine::Machine;
pub use members::{Field, Member, Scalar, ScalarKind};
pub use program::{Program, StageUse};
pub use rewrite::{Keep, ShaderSource, rewrite};
pub use rules::{Fault, Judgement, Problem, Rule, Severity, Verdict};
pub use span::{ByteSet, Span};
#[doc(hidden)]
pub use spirv::ModuleContents;
pub use spirv::{Constant, Usage};
pub use step::{DrawStep, Scope, ScopeKind, Step, What, Word};
pub use summary::{Counts, Finding, Summary};
pub use text::{count_of, printable};
pub use trace::{Damage, Trace};
pub use walker::Walker;
#[doc(hidden)]
pub use {
    debug_info::Excerpt,
    sites::{KeptModule, Role, Site, describe_frame, place_of, short_place},
};
