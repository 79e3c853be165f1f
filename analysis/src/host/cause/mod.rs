//! Names the cause of a disagreement between a host type and a block.

mod advice;
mod edits;
mod short_push;
mod whole_struct;
mod wording;

pub(crate) use short_push::short_push;
pub(super) use whole_struct::{other_stride, short_struct};
pub(crate) use wording::describe_object;

use advice::Advice;
use pcreplay_formats::sites::{Evidence, SourceLine, Variable};
use std::fmt;

/// How a host type is to blame for a finding. Its texts are safe to print.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostCause {
    /// A few words with no full stop.
    pub title: String,
    /// A clause for each of the first members that differ.
    pub differences: Vec<String>,
    /// Why that is so, in whole sentences. It may be empty.
    pub reason: String,
    /// The host's members beside the shader's, after a row of headings. It may be empty.
    pub table: Vec<Vec<String>>,
    pub(crate) fix: String,
    pub(crate) declared: Option<SourceLine>,
    /// Whether the type was not found by the push's address, so that the push's line says little.
    pub(crate) leads_with_declaration: bool,
    pub(crate) identity: u64,
}

impl HostCause {
    fn new(title: String, Advice { why, fix, own }: Advice, variable: &Variable) -> Self {
        let how = match variable.evidence {
            Evidence::Names if variable.members[0].is_leaf => " The variable was found by its name and size.",
            Evidence::Names => " The type was found by its size and its members' names.",
            Evidence::User => " The type was given by --host-type.",
            _ => "",
        };
        let declared =
            [own.unwrap_or(0), 0].into_iter().find_map(|index| variable.members[index].declared.clone());
        let (reason, identity) = ((why + how).trim_start().to_owned(), super::identity(variable));
        Self {
            title,
            reason,
            fix,
            declared,
            leads_with_declaration: !how.is_empty(),
            identity,
            ..Self::default()
        }
        .printable()
    }

    /// What it says beyond its title.
    pub fn details(&self) -> String {
        let stop = if self.differences.is_empty() { "" } else { ". " };
        format!("{}{stop}{}", self.differences.join("; "), self.reason).trim_end().to_owned()
    }

    pub(super) fn printable(mut self) -> Self {
        let texts = [&mut self.title, &mut self.reason].into_iter().chain(&mut self.differences);
        texts.chain(self.table.iter_mut().flatten()).for_each(|text| *text = crate::base::printable(text));
        self
    }
}

impl fmt::Display for HostCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lead = if self.differences.is_empty() { String::new() } else { format!("{}: ", self.title) };
        write!(f, "{lead}{}", self.details())
    }
}
