//! Counts the pushes that were compared with a host type, and says why the others were not.

use crate::base::{count_of, printable, some_of};
use crate::catalog::Sites;
use crate::host::{Site, short_place};
use crate::state::Role;
use pcreplay_formats::SiteId;
use pcreplay_formats::sites::MissingTypes;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

/// How many of a reason's places are listed.
const MOST_SITES: usize = 8;

/// How far a push's host type was compared with a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Coverage {
    None,
    /// Only with types that may have been converted on their way. That counts if the bytes show that one was not.
    IfAccused,
    /// By kinds and offsets alone, because the shader has no names.
    WithoutNames,
    Whole,
}

/// Why a push was not compared with a host type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// The trace doesn't say where it came from.
    NoSite,
    /// The code that holds its data has no debug information.
    NoDebugInfo,
    /// That code's file is another build by now, or is gone.
    BuildChanged,
    /// The debug information leads to no type for its data.
    Untyped,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["no-site", "no-debug-info", "build-changed", "untyped"][self as usize]
    }

    /// Why a site's pushes have no type, if they have none, and the executable or library that is to blame.
    pub(crate) fn of(id: SiteId, sites: &Sites) -> (Self, Option<String>) {
        let Some((site, origin)) = sites.site(Role::Push, id).zip(sites.origin(id)) else {
            return (Self::NoSite, None);
        };
        match &origin.missing {
            Some(MissingTypes { module, has_changed: true }) => (Self::BuildChanged, Some(printable(module))),
            Some(MissingTypes { module, .. }) => (Self::NoDebugInfo, Some(printable(module))),
            None if origin.variables.is_empty() && site.stack.iter().all(|frame| frame.source.is_none()) => {
                (Self::NoDebugInfo, Some(printable(&site.frame().module)))
            }
            None => (Self::Untyped, None),
        }
    }
}

/// The pushes that were not compared for one reason.
#[derive(Clone, Debug)]
pub struct NotCompared {
    pub reason: Reason,
    /// How many they are, as executed.
    pub pushes: u64,
    /// The executables and libraries that are to blame, safe to print.
    pub modules: Vec<String>,
    /// The places that most of them come from.
    pub sites: Vec<Site>,
}

/// What became of the shaders that were given specialization constants.
#[derive(Clone, Debug, Default)]
pub struct ComparedConstants {
    pub shaders: u64,
    /// For how many the data was compared with a host type.
    pub compared: u64,
    pub not_compared: BTreeMap<Reason, u64>,
}

impl ComparedConstants {
    /// Given how many shaders have their data from each site, and whether that was compared.
    pub(crate) fn count(shaders: impl Iterator<Item = (SiteId, bool, u64)>, sites: &Sites) -> Self {
        let mut all = Self::default();
        for (site, is_compared, count) in shaders {
            all.shaders += count;
            *if is_compared {
                &mut all.compared
            } else {
                all.not_compared.entry(Reason::of(site, sites).0).or_default()
            } += count;
        }
        all
    }
}

impl fmt::Display for ComparedConstants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Compared the specialization constants of {} of {} with a host type.",
            self.compared,
            count_of(self.shaders, "shader")
        )?;
        self.not_compared.iter().try_for_each(|(reason, count)| {
            let source = match reason {
                Reason::NoSite => "no recorded call site",
                Reason::NoDebugInfo => "code that has no debug information",
                Reason::BuildChanged => "code that has been rebuilt or removed",
                Reason::Untyped => "bytes whose type can't be told",
            };
            write!(f, " For {count}, they come from {source}.")
        })
    }
}

/// What became of the pushes that draws read.
#[derive(Clone, Debug, Default)]
pub struct HostTypes {
    /// How many they are, as executed.
    pub pushes: u64,
    /// How many were compared with a host type.
    pub compared: u64,
    /// How many of the compared went to a shader that has no names.
    pub without_names: u64,
    /// The others, the commonest reason first.
    pub not_compared: Vec<NotCompared>,
    pub constants: ComparedConstants,
}

impl HostTypes {
    /// Whether there was nothing to compare.
    pub fn is_empty(&self) -> bool {
        self.pushes == 0 && self.constants.shaders == 0
    }

    pub(crate) fn count(read: impl Iterator<Item = (SiteId, Coverage, u64)>, sites: &Sites) -> Self {
        let mut read: Vec<_> = read.collect();
        read.sort_unstable_by_key(|&(site, _, count)| (Reverse(count), site));
        let (mut all, mut by_reason) = (Self::default(), BTreeMap::new());
        for (id, coverage, count) in read {
            all.pushes += count;
            if coverage != Coverage::None {
                all.compared += count;
                all.without_names += if coverage == Coverage::WithoutNames { count } else { 0 };
                continue;
            }
            let (reason, module) = Reason::of(id, sites);
            let others = by_reason.entry(reason).or_insert(NotCompared {
                reason,
                pushes: 0,
                modules: Vec::new(),
                sites: Vec::new(),
            });
            others.pushes += count;
            others.modules.extend(module.filter(|module| !others.modules.contains(module)));
            let is_new = |site: &Site| {
                others.sites.len() < MOST_SITES && others.sites.iter().all(|it| it.frame() != site.frame())
            };
            others.sites.extend(sites.site(Role::Push, id).filter(is_new));
        }
        all.not_compared = by_reason.into_values().collect();
        all.not_compared.sort_by_key(|it| Reverse(it.pushes));
        all
    }
}

/// A sentence with the places and what to do.
impl fmt::Display for NotCompared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (pushes, modules) = (self.pushes, some_of(self.modules.iter().cloned()));
        let come = if pushes == 1 { "comes" } else { "come" };
        let (has, it) = if self.modules.len() == 1 { ("has", "it") } else { ("have", "them") };
        match self.reason {
            Reason::NoSite => write!(f, "{pushes} {come} from no recorded call site: capture with sites on."),
            Reason::NoDebugInfo => write!(
                f,
                "{pushes} {come} from {modules}, which {has} no debug information: build {it} with -g."
            ),
            Reason::BuildChanged => write!(
                f,
                "{pushes} {come} from {modules}, which {has} been rebuilt or removed: capture again."
            ),
            Reason::Untyped => {
                let places =
                    self.sites.iter().filter_map(|site| site.frame().source.as_ref()).map(short_place);
                let places = places.take(2).collect::<Vec<_>>().join(" and ");
                let at = if self.sites.len() > 2 {
                    ", as at "
                } else if places.is_empty() {
                    ""
                } else {
                    ", at "
                };
                write!(
                    f,
                    "{pushes} {come} from bytes whose type can't be told{at}{places}: name it with --host-type BLOCK=TYPE."
                )
            }
        }
    }
}

/// One line.
impl fmt::Display for HostTypes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.pushes == 0 && self.constants.shaders > 0 {
            return self.constants.fmt(f);
        }
        write!(f, "Compared {} of {} with a host type.", self.compared, count_of(self.pushes, "push"))?;
        if self.without_names > 0 {
            let count = self.without_names;
            write!(
                f,
                " For {count} of those the shader has no names, so only kinds were compared: keep its debug names."
            )?;
        }
        self.not_compared.iter().try_for_each(|others| write!(f, " {others}"))?;
        if self.constants.shaders > 0 { write!(f, " {}", self.constants) } else { Ok(()) }
    }
}
