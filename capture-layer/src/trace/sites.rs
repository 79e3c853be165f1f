//! Gives each call its site. Only the first call from a stack takes a lock.

use super::Session;
use crate::linux;
use crate::stack::{self, Here, LastStack, Pattern, Pushed, Tree, Unwound, Whereabouts};
use pcreplay_formats::SiteId;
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

/// The site of the last call of one kind in a command buffer. The next call mostly has the same.
#[derive(Default)]
pub struct LastSite {
    site: SiteId,
    stack: LastStack<'static>,
    whereabouts: Whereabouts<'static>,
}

impl LastSite {
    /// The site, if the present call has it.
    #[inline(always)]
    pub fn of_call(&self, here: Here<'_>) -> Option<SiteId> {
        self.stack.is_present(here).then_some(self.site)
    }

    /// The same for a push of the same size.
    #[inline(always)]
    pub fn of_push(&self, values: u64, here: Here<'_>) -> Option<SiteId> {
        // SAFETY: the whereabouts were found on that stack.
        self.of_call(here).filter(|_| unsafe { self.whereabouts.hold(values, here) })
    }

    #[inline(always)]
    pub fn get(&self) -> SiteId {
        self.site
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.stack = LastStack::default();
    }
}

/// Finds the sites of calls, if sites are on.
#[derive(Clone, Copy)]
pub struct SiteFinder(Option<(&'static Session, &'static KnownSites)>);

impl SiteFinder {
    pub fn new(session: Option<&'static Session>) -> Self {
        Self(session.and_then(|session| Some((session, session.sites.as_ref()?))))
    }

    /// Where the present call came from, for one that is in no command buffer.
    #[inline(never)]
    pub fn site(self) -> SiteId {
        Here::with(|here| self.search(Caller::Other, &mut LastSite::default(), here))
    }

    /// Where the present call came from.
    #[inline(always)]
    pub fn search(self, caller: Caller, last: &mut LastSite, here: Here<'_>) -> SiteId {
        last.clear();
        let (site, stack) = match self.0 {
            None => (SiteId::NONE, LastStack::any(here)),
            Some((session, known)) => match known.calls[caller as usize].get(here) {
                Some((&site, stack)) => (site, stack),
                None => {
                    return session.new_site(known, &known.calls[caller as usize], here).unwrap_or_default();
                }
            },
        };
        *last = LastSite { site, stack, ..LastSite::default() };
        site
    }

    /// Where the present push and its data came from.
    #[inline(always)]
    pub fn search_pushes(self, pushed: Pushed, last: &mut LastSite, here: Here<'_>) -> Option<PushSite> {
        last.clear();
        let Some((session, known)) = self.0 else {
            *last = LastSite { stack: LastStack::any(here), ..LastSite::default() };
            return None;
        };
        let Some((sites, stack)) = known.pushes.get(here) else {
            return session.new_push_site(known, pushed, here);
        };
        for pattern in &sites.patterns {
            let Some(&(ref pattern, site)) = pattern.get() else {
                return session.new_push_site(known, pushed, here);
            };
            // SAFETY: the tree has just found this to be the pattern's stack.
            if unsafe { pattern.holds(pushed, here) } {
                *last = LastSite { site, stack, whereabouts: pattern.whereabouts(here) };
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
