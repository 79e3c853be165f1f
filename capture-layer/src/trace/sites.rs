//! Gives each call its site. Only the first call from a stack takes a lock.

use super::Session;
use crate::linux;
use crate::stack::{self, Checks, Here, Pattern, Pushed, Tree, Unwound};
use pcreplay_formats::{PushHeader, SiteId};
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
    fn unwind<'a>(&self, here: Here<'a>, session: &Session) -> Option<Unwound<'a>> {
        session.is_active().then_some(())?;
        let take_turn = |count: u32| (count < MOST_UNWINDS).then_some(count + 1);
        self.unwinds.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_turn).ok()?;
        Some(stack::unwind(here)).filter(|unwound| !unwound.frames.is_empty())
    }
}

/// Finds the sites of one command buffer's calls. It tries the last site of the same kind before it searches a tree.
#[derive(Default)]
pub struct SiteFinder {
    /// `None` if sites are off.
    session: Option<(&'static Session, &'static KnownSites)>,
    calls: [(Checks<'static>, SiteId); Caller::Other as usize + 1],
    pushes: [LastPush; PushHeader::RANGE_HASHES],
}

#[derive(Clone, Copy, Default)]
struct LastPush {
    checks: Checks<'static>,
    pattern: Option<&'static Pattern>,
    site: SiteId,
}

impl SiteFinder {
    pub fn new(session: Option<&'static Session>) -> Self {
        Self {
            session: session.and_then(|session| Some((session, session.sites.as_ref()?))),
            ..Self::default()
        }
    }

    /// Where the present call came from.
    #[inline(always)]
    pub fn site(&mut self, caller: Caller, here: Here<'_>) -> SiteId {
        self.last_site(caller, here).unwrap_or_else(|| self.search(caller, here))
    }

    /// The same, if the last call of its kind came from there too.
    #[inline(always)]
    pub fn last_site(&self, caller: Caller, here: Here<'_>) -> Option<SiteId> {
        let (checks, site) = &self.calls[caller as usize];
        if checks.hold(here) || self.session.is_none() { Some(*site) } else { None }
    }

    /// The same for any call.
    #[inline(never)]
    pub fn search(&mut self, caller: Caller, here: Here<'_>) -> SiteId {
        let Some((session, known)) = self.session else { return SiteId::NONE };
        let tree = &known.calls[caller as usize];
        let Some((&site, checks)) = tree.get(here) else {
            return session.new_site(known, tree, here).unwrap_or_default();
        };
        self.calls[caller as usize] = (checks, site);
        site
    }

    /// Where the present push and its data came from, if the last push with that [`PushHeader::range_hash`] did too.
    #[inline(always)]
    pub fn last_push_site(&self, pushed: Pushed, place: usize, here: Here<'_>) -> Option<SiteId> {
        let last = &self.pushes[place];
        if last.checks.hold(here)
            && let Some(pattern) = last.pattern
            // SAFETY: the pattern was made from the stack that has these checks.
            && unsafe { pattern.holds(pushed, here) }
        {
            return Some(last.site);
        }
        std::hint::cold_path();
        self.session.is_none().then_some(SiteId::NONE)
    }

    /// The same for any push.
    pub fn search_pushes(&mut self, pushed: Pushed, place: usize, here: Here<'_>) -> Option<PushSite> {
        let (session, known) = self.session?;
        let Some((sites, checks)) = known.pushes.get(here) else {
            return session.new_push_site(known, pushed, here);
        };
        for pattern in &sites.patterns {
            let Some(&(ref pattern, site)) = pattern.get() else {
                return session.new_push_site(known, pushed, here);
            };
            // SAFETY: the tree has just found this to be the pattern's stack.
            if unsafe { pattern.holds(pushed, here) } {
                self.pushes[place] = LastPush { checks, pattern: Some(pattern), site };
                return Some(PushSite { site, is_unreadable: false });
            }
        }
        Some(PushSite { site: sites.plain, is_unreadable: false })
    }
}

impl Session {
    #[cold]
    #[inline(never)]
    fn new_site(&self, known: &KnownSites, tree: &Tree<SiteId>, here: Here<'_>) -> Option<SiteId> {
        let unwound = known.unwind(here, self)?;
        let site = self.with(|trace| trace.site(&unwound, None))?;
        tree.get_or_insert(&unwound, || site);
        Some(site)
    }

    #[cold]
    #[inline(never)]
    fn new_push_site(&self, known: &KnownSites, pushed: Pushed, here: Here<'_>) -> Option<PushSite> {
        let mut unwound = known.unwind(here, self)?;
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
