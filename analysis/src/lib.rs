//! Says whether each draw of a trace is valid, and why. It calls no Vulkan and touches no terminal.
//!
//! A [`Trace`] indexes a file and knows its objects. A [`Walker`] steps through its commands, keeping the
//! [`Bank`] and judging each draw. [`Summary`] groups the findings.
//!
//! ```
//! use pcreplay_analysis::{Rule, Summary, Trace};
//!
//! let findings = Summary::of(&Trace::open("../tests/fixtures/golden/light.bin")?)?.findings();
//! assert_eq!(findings[0].problem.rule, Rule::IncompatibleLayout);
//! println!("{} {}", findings[0].problem.what(), findings[0].problem.fix);
//! # Ok::<(), pcreplay_formats::Error>(())
//! ```
//!
//! Each module uses only those that come before it in `ARCHITECTURE.md`.
#![forbid(unsafe_code)]

mod arch;
mod base;
mod buffers;
mod catalog;
mod host;
mod os;
mod rules;
mod shader;
mod state;
mod symbols;
mod tools;
mod trace;
mod walk;

pub use base::{ByteSet, Span, count_of, printable};
pub use buffers::{
    ArraySummary, BufferContents, BufferPlace, BufferRequest, DrawBuffers, FoundBuffer, HeapUse,
    MOST_BUFFER_BYTES, Part, PartKind, Path, ReadBuffer, Route, UsedBuffer,
};
pub use catalog::{Catalog, CompatibilityClass, CreatedShader, Program, StageUse};
pub use host::{
    ComparedConstants, HostCause, HostType, HostTypes, NotCompared, Outcome, PairedStruct, Reason, Site, Tie,
    describe_frame, is_in_library, place_of, short_place,
};
pub use rules::{
    DrawStep, Fault, Judgement, Problem, Rule, Scope, ScopeKind, Severity, Step, Verdict, What, Word,
};
pub use shader::{
    BlockKind, Constant, Field, FragmentTests, LISTED_BYTES, Language, Member, ModuleContents, Scalar,
    ScalarKind, Usage,
};
pub use state::{Bank, Machine, Role, Source, Write};
pub use symbols::{Excerpt, KeptModule};
pub use tools::{
    Change, Difference, DrawPlace, Edit, EditError, Group, Groups, Keep, Lint, LintError, LintedBlock,
    ShaderSource, Unread, diff, rewrite,
};
pub use trace::{Damage, Index};
pub use walk::{Bug, Counts, Finding, Summary, Trace, Walker};
