//! Compares a program's structs with its shaders' blocks, and runs nothing.

mod inputs;

pub use inputs::Unread;

use crate::base::printable;
use crate::host::{Filling, Given, HostType, Outcome, PairedStruct, Structs, nearest};
use crate::rules::Problem;
use crate::shader::{BlockKind, BlockType};
use crate::symbols::{Binary, Type};
use crate::walk::Finding;
use foldhash::{HashMap, HashSet};
use inputs::{Inputs, Shaders, SharedBlock};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Why a lint can't be done, with what to do about it. It is safe to print.
#[derive(Debug)]
pub struct LintError(String);

impl std::fmt::Display for LintError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for LintError {}

/// One layout of a struct in the shaders, however many of them have it.
#[derive(Clone, Debug)]
pub struct LintedBlock {
    pub kind: BlockKind,
    /// Its type's name, which may be empty, and then those of its variables. They are safe to print.
    pub names: Vec<String>,
    /// Where the shaders that have it are, safe to print.
    pub shaders: Vec<Arc<str>>,
    pub outcome: Outcome,
    pub paired: Option<PairedStruct>,
    /// Whether it is so long that only its start was compared.
    pub is_cut: bool,
    /// Whether it differs, but the user allows that.
    pub is_allowed: bool,
}

/// What a lint has found.
#[derive(Debug, Default)]
pub struct Lint {
    /// How many shaders were read.
    pub shaders: usize,
    pub unread: Vec<Unread>,
    pub blocks: Vec<LintedBlock>,
    pub findings: Vec<Finding>,
}

struct Linter<'a> {
    structs: Structs<'a>,
    from_user: &'a [HostType],
    allowed: &'a [String],
    lint: Lint,
    /// The places in `lint.blocks` by a type and its struct's name, and those in `lint.findings` by what they say.
    blocks: HashMap<(&'a BlockType, Option<String>), usize>,
    findings: HashMap<(u64, Vec<String>), usize>,
    /// What a search by names gave for a type, which many blocks may hold.
    searched: HashMap<&'a BlockType, std::rc::Rc<Filling<'a>>>,
}

impl Lint {
    /// `others` are shaders, folders of them, traces and libraries. Structs and blocks with `allowed` names are not accused.
    pub fn of(
        program: &Path,
        others: &[PathBuf],
        from_user: &[HostType],
        allowed: &[String],
    ) -> Result<Self, LintError> {
        let inputs = Inputs::sort(program, others)?;
        let (binaries, shaders) = rayon::join(|| inputs.open_binaries(), || inputs.read_shaders());
        let (binaries, Shaders { count, unread, blocks }) = (binaries?, shaders?);
        from_user.iter().try_for_each(|given| check(given, &blocks, &binaries))?;
        let mut wanted = HashSet::default();
        blocks.iter().for_each(|block| each_type(&block.ty, &mut |ty| wanted.extend(ty.member_names())));
        let (lint, structs) =
            (Self { shaders: count, unread, ..Self::default() }, Structs::new(&binaries, &wanted));
        let (places, findings, searched) = Default::default();
        let mut linter = Linter { structs, from_user, allowed, lint, blocks: places, findings, searched };
        blocks.iter().for_each(|block| _ = linter.add(&block.ty, &block.names, &block.shaders, None));
        linter.finish()
    }

    pub fn count(&self, outcome: Outcome) -> usize {
        self.blocks.iter().filter(|block| block.outcome == outcome).count()
    }
}

fn each_type(ty: &BlockType, visit: &mut impl FnMut(&BlockType)) {
    visit(ty);
    ty.members.iter().flat_map(|member| &member.nested).for_each(|nested| each_type(nested, visit));
}

/// A block goes by its names. A push-constant block also goes by its shader's file, for shaders with no names.
fn is_target(given: &HostType, ty: &BlockType, names: &[String], shaders: &[Arc<str>]) -> bool {
    let is_its_file = |shader: &Arc<str>| Path::new(&**shader).ends_with(&given.target);
    ty.name == given.target
        || names.contains(&given.target)
        || (ty.kind == BlockKind::PushConstant && shaders.iter().any(is_its_file))
}

fn check(given: &HostType, blocks: &[SharedBlock], binaries: &[Binary]) -> Result<(), LintError> {
    let mut names: Vec<String> = blocks.iter().flat_map(|block| block.names.clone()).collect();
    blocks.iter().for_each(|block| each_type(&block.ty, &mut |ty| names.push(ty.name.clone())));
    let HostType { target, type_name } = given;
    let why = if !names.contains(target)
        && !blocks.iter().any(|it| is_target(given, &it.ty, &it.names, &it.shaders))
    {
        format!(
            "the shaders have no block `{}`; the nearest are {}",
            printable(target),
            nearest(target, names)
        )
    } else if binaries.iter().all(|binary| binary.info.structs_named(type_name).is_empty()) {
        let known = nearest(type_name, binaries.iter().flat_map(|binary| binary.info.struct_names()));
        format!("the program has no struct `{}`; the nearest are {known}", printable(type_name))
    } else {
        return Ok(());
    };
    Err(LintError(format!("--host-type: {why}")))
}

impl<'a> Linter<'a> {
    /// Lints a type and those in it. It returns whether it differs from the struct that `by_member` gives it.
    fn add(
        &mut self,
        ty: &'a BlockType,
        names: &[String],
        shaders: &[Arc<str>],
        by_member: Option<Type<'a>>,
    ) -> bool {
        let by_user = self
            .from_user
            .iter()
            .rfind(|it| is_target(it, ty, names, shaders))
            .map(|it| Given::ByUser(&it.type_name));
        let is_member = by_member.is_some();
        let filling = match by_user.or(by_member.map(Given::ByMember)) {
            None if names.is_empty() => self
                .searched
                .entry(ty)
                .or_insert_with(|| self.structs.filling(ty, names, None).into())
                .clone(),
            given => self.structs.filling(ty, names, given).into(),
        };
        let mut is_explained = false;
        for member in &ty.members {
            let Some(nested) = &member.nested else { continue };
            let differs = self.add(nested, &[], shaders, filling.member_type(&member.name, nested));
            // A member of the wrong size moves all that follows it, which is no mistake of its own.
            is_explained |= differs && member.fields[0].offset < filling.first_difference;
        }
        let names: Vec<String> = [&ty.name].into_iter().chain(names).cloned().collect();
        let struct_name = filling.paired.as_ref().and_then(|it| it.name.clone());
        let is_allowed = filling.cause.is_some()
            && names.iter().chain(&struct_name).any(|name| self.allowed.contains(name));
        let place = *self.blocks.entry((ty, struct_name)).or_insert_with(|| {
            let (outcome, paired) = (filling.outcome, filling.paired.clone());
            self.lint.blocks.push(LintedBlock {
                kind: ty.kind,
                names,
                shaders: Vec::new(),
                outcome,
                paired,
                is_cut: ty.is_cut,
                is_allowed,
            });
            self.lint.blocks.len() - 1
        });
        self.lint.blocks[place].shaders.extend_from_slice(shaders);
        if let Some(cause) = filling.cause.as_ref().filter(|_| !is_explained && !is_allowed) {
            let place =
                *self.findings.entry((cause.identity, cause.differences.clone())).or_insert_with(|| {
                    self.lint.findings.push(Finding::in_shaders(Problem::of_layout(cause.clone())));
                    self.lint.findings.len() - 1
                });
            self.lint.findings[place].shaders.extend_from_slice(shaders);
        }
        is_member && filling.outcome == Outcome::Differs
    }

    fn finish(self) -> Result<Lint, LintError> {
        let mut lint = self.lint;
        for shaders in lint
            .blocks
            .iter_mut()
            .map(|it| &mut it.shaders)
            .chain(lint.findings.iter_mut().map(|it| &mut it.shaders))
        {
            shaders.sort_unstable();
            shaders.dedup();
        }
        lint.findings.sort_by_cached_key(|it| {
            it.problem.host_cause.as_ref().and_then(|it| it.declared.clone()).map(|it| (it.file, it.line))
        });
        lint.findings.iter_mut().for_each(|finding| finding.count = finding.shaders.len() as u64);
        if lint.count(Outcome::NoNames) > 0
            && lint.count(Outcome::NoNames) + lint.count(Outcome::Plain) == lint.blocks.len()
        {
            let advice = "compile them without -g0, glslc's -O or spirv-opt's --strip-debug, or name a struct with --host-type FILE=TYPE";
            return Err(LintError(format!(
                "the shaders have no debug names, so nothing could be compared: {advice}"
            )));
        }
        Ok(lint)
    }
}
