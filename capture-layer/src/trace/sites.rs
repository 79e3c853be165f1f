//! Gives each call its site, and writes each module, stack and site to the trace once.

use super::{Session, Trace};
use crate::linux::{self, LoadedModule};
use crate::stack::{self, Here, Pattern, Pushed, Tree, Unwound};
use pcreplay_formats::SiteId;
use pcreplay_formats::sites::{FileStamp, Module, Record, ReturnAddress, Snapshot, Storage};
use std::collections::HashMap;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

/// How often a process may unwind. After that, calls from new places have no site, and time and memory stop growing.
const MOST_UNWINDS: u32 = 1 << 15;
/// How many ways of finding its data the pushes from one stack may have.
const MOST_PATTERNS: usize = 16;

/// The kinds of call. Each has a tree of its own, so that the first check mostly passes.
#[derive(Clone, Copy)]
pub enum Caller {
    Draw,
    BindPipeline,
    BindSets,
    Other,
}

/// The stacks that have been seen.
#[derive(Default)]
pub struct KnownSites {
    calls: [Tree<SiteId>; Caller::Other as usize + 1],
    pushes: Tree<PushSites>,
    unwinds: AtomicU32,
}

struct PushSites {
    /// For the pushes that no pattern has room for.
    plain: SiteId,
    patterns: [OnceLock<(Pattern, SiteId)>; MOST_PATTERNS],
}

#[derive(Clone, Copy, Default)]
pub struct PushSite {
    pub site: SiteId,
    /// This is found out only at a site's first push.
    pub is_unreadable: bool,
}

impl KnownSites {
    fn unwind<'a>(&self, here: &'a Here) -> Option<Unwound<'a>> {
        let take_turn = |count: u32| (count < MOST_UNWINDS).then_some(count + 1);
        self.unwinds.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_turn).ok()?;
        Some(stack::unwind(here)).filter(|unwound| !unwound.frames.is_empty())
    }
}

impl Session {
    /// Where the present call came from.
    #[inline(never)]
    pub fn site(&self, caller: Caller) -> SiteId {
        let Some(known) = &self.sites else { return SiteId::NONE };
        let tree = &known.calls[caller as usize];
        Here::with(|here| {
            tree.get(here).copied().or_else(|| self.new_site(known, tree, here)).unwrap_or_default()
        })
    }

    #[cold]
    #[inline(never)]
    fn new_site(&self, known: &KnownSites, tree: &Tree<SiteId>, here: &Here) -> Option<SiteId> {
        let unwound = known.unwind(here)?;
        let site = self.with(|trace| trace.site(&unwound, None))?;
        tree.get_or_insert(&unwound, || site);
        Some(site)
    }

    /// Where the present push and its data came from.
    #[inline(never)]
    pub fn push_site(&self, pushed: Pushed) -> PushSite {
        let Some(known) = &self.sites else { return PushSite::default() };
        Here::with(|here| {
            let found = known.pushes.get(here).and_then(|sites| {
                for pattern in &sites.patterns {
                    let (pattern, site) = pattern.get()?;
                    // SAFETY: the tree has just found this to be the pattern's stack.
                    if unsafe { pattern.holds(pushed, here) } {
                        return Some(*site);
                    }
                }
                Some(sites.plain)
            });
            match found {
                Some(site) => PushSite { site, is_unreadable: false },
                None => self.new_push_site(known, pushed, here).unwrap_or_default(),
            }
        })
    }

    #[cold]
    #[inline(never)]
    fn new_push_site(&self, known: &KnownSites, pushed: Pushed, here: &Here) -> Option<PushSite> {
        let mut unwound = known.unwind(here)?;
        let plain = self.with(|trace| trace.site(&unwound, None))?;
        let size = pushed.size.min(pcreplay_formats::limits::BANK_BYTES) as usize;
        let is_unreadable = linux::readable_bytes(pushed.values as _, size).len() < size;
        let sites =
            known.pushes.get_or_insert(&unwound, || PushSites { plain, patterns: Default::default() });
        // A stack that ended early, at code that has no tables, may stand for this one. Its frames are then fewer.
        let Some(sites) = sites.filter(|sites| sites.plain == plain) else {
            return Some(PushSite { site: plain, is_unreadable });
        };
        let earlier: Vec<&Pattern> =
            sites.patterns.iter().map_while(OnceLock::get).map(|(pattern, _)| pattern).collect();
        let (pattern, snapshot) = unwound.describe(pushed, &earlier);
        let site = self.with(|trace| trace.site(&unwound, Some(snapshot)))?;
        if let Some(free) = sites.patterns.get(earlier.len()).filter(|_| !is_unreadable) {
            // Another thread may have taken the place, and then this push's like is described again.
            let _ = free.set((pattern, site));
        }
        Some(PushSite { site, is_unreadable })
    }
}

/// What the trace already has.
#[derive(Default)]
pub struct WrittenSites {
    /// By bias and build id. Without a build id, the file's path and stamp stand in for it.
    modules: HashMap<(usize, Vec<u8>), u32>,
    /// Each with its number, and its site that has no snapshot.
    stacks: HashMap<Vec<ReturnAddress>, (u32, SiteId)>,
    last_site: u32,
}

impl Trace {
    fn module(&mut self, loaded: &LoadedModule) -> io::Result<u32> {
        let describe = |id| {
            let path = loaded.path();
            let stamp = linux::path_of(&path).metadata().ok().as_ref().and_then(FileStamp::of);
            Module { id, path, build_id: loaded.build_id.clone(), stamp, bias: loaded.bias as u64 }
        };
        let mut identity = loaded.build_id.clone();
        if identity.is_empty() && !loaded.is_permanent {
            let Module { path, stamp, .. } = describe(0);
            identity = [path, stamp.map_or(0, |stamp| stamp.modified).to_le_bytes().into()].concat();
        }
        let next = self.sites.modules.len() as u32 + 1;
        let id = *self.sites.modules.entry((loaded.bias, identity)).or_insert(next);
        if id == next {
            self.writer.site_record(&Record::Module(describe(id)))?;
        }
        Ok(id)
    }

    fn add_site(&mut self, stack: u32, snapshot: Option<Snapshot>) -> io::Result<SiteId> {
        self.sites.last_site += 1;
        let id = SiteId(self.sites.last_site);
        self.writer.site_record(&Record::Site { id, stack, snapshot }).map(|()| id)
    }

    fn site(&mut self, unwound: &Unwound<'_>, snapshot: Option<Snapshot>) -> io::Result<SiteId> {
        let mut returns = Vec::new();
        for frame in &unwound.frames {
            let module = &unwound.modules[frame.module];
            returns.push(ReturnAddress {
                module: self.module(module)?,
                address: frame.return_address - module.bias as u64,
            });
        }
        let (stack, plain) = match self.sites.stacks.get(&returns) {
            Some(&known) => known,
            None => {
                let id = self.sites.stacks.len() as u32 + 1;
                self.writer.site_record(&Record::Stack { id, returns: returns.clone() })?;
                let known = (id, self.add_site(id, None)?);
                *self.sites.stacks.entry(returns).or_insert(known)
            }
        };
        let Some(mut snapshot) = snapshot else { return Ok(plain) };
        if let Storage::Static(module) = &mut snapshot.storage {
            *module = self.module(&unwound.modules[*module as usize])?;
        }
        self.add_site(stack, Some(snapshot))
    }
}
