//! The list of rules. Each has a file of its own in this folder.

use super::Definition;

macro_rules! rules {
    ($($variant:ident in $module:ident,)*) => {
        $(pub(super) mod $module;)*

        /// A rule. `docs/rules.md` describes each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule {
            $(#[doc = concat!("The rule in `", stringify!($module), ".rs`. See [`Rule::manual`].")] $variant,)*
        }

        pub const ALL: &[Rule] = &[$(Rule::$variant),*];
        pub static DEFINITIONS: &[Definition] = &[$($module::RULE),*];
    };
}

// Rules are checked in this order, so a rule can ask whether an earlier one is broken. Add a new one at the end.
rules! {
    NoPipeline in no_pipeline,
    MixedRanges in mixed_ranges,
    OutOfRange in out_of_range,
    IncompatibleLayout in incompatible_layout,
    Unset in unset,
    SharedBank in shared_bank,
    StaleRange in stale_range,
    LastPush in last_push,
    DanglingAddress in dangling_address,
    Unknown in unknown,
    BadPush in bad_push,
    BadLayout in bad_layout,
    Over128 in over_128,
    HostLayout in host_layout,
    PastVariable in past_variable,
    BlockPastRange in block_past_range,
    IncompatibleSet in incompatible_set,
    StageClash in stage_clash,
    NonUniformIndex in non_uniform_index,
    OddValue in odd_value,
    SplitMember in split_member,
    PointeeLayout in pointee_layout,
    MissingFeature in missing_feature,
    BadSpecialization in bad_specialization,
    HostConstant in host_constant,
    TwoBlocks in two_blocks,
    LibraryRanges in library_ranges,
    BlockPastLimit in block_past_limit,
    BadToken in bad_token,
    IndependentSets in independent_sets,
}
