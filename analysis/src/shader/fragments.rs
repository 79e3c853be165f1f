//! What decides whether a sample that passes its tests is also written.

use super::module::{self, Module};
use super::{Entry, Result};
use spirv::{BuiltIn, Decoration, ExecutionMode, Op};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FragmentTests {
    /// Whether the tests run before the fragment shader. A query then counts the samples that it discards.
    pub are_early: bool,
    pub may_discard: bool,
}

impl FragmentTests {
    pub(crate) fn of(spirv: &[u8], entry: &Entry) -> Result<Self> {
        let words = module::words(spirv)?;
        let module = Module::parse(&words)?;
        let function = module.entry_point(entry.stage, &entry.name)?;
        let has =
            |op: Op, end: &[u32]| module.globals.iter().any(|it| it.op == op && it.operands.ends_with(end));
        let mut instructions = module.call_tree(function).into_iter().flatten();
        Ok(Self {
            are_early: has(Op::ExecutionMode, &[function, ExecutionMode::EarlyFragmentTests as u32]),
            may_discard: has(Op::Decorate, &[Decoration::BuiltIn as u32, BuiltIn::SampleMask as u32])
                || instructions.any(|it| {
                    matches!(it.op, Op::Kill | Op::TerminateInvocation | Op::DemoteToHelperInvocation)
                }),
        })
    }
}
