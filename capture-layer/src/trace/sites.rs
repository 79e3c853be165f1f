//! Gives each call its site. Only the first call from a stack takes a lock.

use super::Session;
use crate::guard::lock;
use crate::os;
use crate::stack::{self, KnownStack, Pattern, Pushed, Registers, Tree, Unwound};
use pcreplay_formats::{SiteId, limits};
use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, OnceLock};

/// How often a process may unwind. After that, calls from new places have no site, and time and memory stop growing.
const MOST_UNWINDS: u32 = 1 << 15;
/// How many ways of finding its data the pushes from one stack may have.
const MOST_PATTERNS: usize = 16;
/// A recursion can give one call millions of stacks. So many are kept whole for each call, and so many for all calls
/// together, though each call always gets a few. The rest are cut where they recur, which leaves a handful.
const MOST_RECURSIVE_STACKS: u32 = 256;
const MOST_RECURSIVE_STACKS_IN_ALL: u32 = 2048;
const LEAST_RECURSIVE_STACKS: u32 = 4;

/// The kinds of call. Each has its own trees, so that the first check mostly passes.
#[derive(Clone, Copy)]
pub enum CallKind {
    Draw,
    BindPipeline,
    BindSets,
    Other,
}

/// The stacks of one kind of call. A stack that was cut matches all that start like it, so it is tried last.
struct Stacks<T> {
    whole: Tree<T>,
    cut: Tree<T>,
}

impl<T> Default for Stacks<T> {
    fn default() -> Self {
        Self { whole: Tree::default(), cut: Tree::default() }
    }
}

impl<T> Stacks<T> {
    fn get(&self, registers: Registers<'_>) -> Option<(&T, KnownStack<'_>)> {
        self.whole.get(registers).or_else(|| self.cut.get(registers))
    }
}

/// The stacks that have been seen.
#[derive(Default)]
pub struct KnownSites {
    calls: [Stacks<SiteId>; CallKind::Other as usize + 1],
    pushes: Stacks<PushSites>,
    unwinds: AtomicU32,
    /// How many recursive stacks are kept whole, by their return addresses up to the recursion.
    recursive: Mutex<HashMap<Vec<u64>, u32>>,
    recursive_in_all: AtomicU32,
}

struct PushSites {
    /// For the pushes that no pattern has room for.
    without_snapshot: SiteId,
    patterns: [OnceLock<(Pattern, SiteId)>; MOST_PATTERNS],
}

#[derive(Clone, Copy, Default)]
pub struct PushSite {
    pub site: SiteId,
    /// This is found out only at a site's first push.
    pub is_unreadable: bool,
}

impl KnownSites {
    /// Unwinds the present stack, and gives it to `add` with the tree that it belongs in.
    #[cold]
    fn unwind<T, R>(
        &self,
        stacks: &Stacks<T>,
        registers: Registers<'_>,
        add: impl FnOnce(Unwound<'_>, &Tree<T>) -> Option<R>,
    ) -> Option<R> {
        let take_turn = |count: u32| (count < MOST_UNWINDS).then_some(count + 1);
        self.unwinds.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_turn).ok()?;
        stack::own::run(|_| {
            let mut unwound = stack::unwind(registers);
            let stays_whole = |&recursion: &usize| {
                stacks.whole.get(registers).is_some()
                    || (stacks.cut.get(registers).is_none() && self.count_recursive(&unwound, recursion))
            };
            let cut = unwound.first_recursion().filter(|recursion| !stays_whole(recursion));
            cut.inspect(|&recursion| unwound.cut_after(recursion));
            add(unwound, if cut.is_some() { &stacks.cut } else { &stacks.whole })
        })?
    }

    /// Counts one more whole stack, if there is room for it.
    fn count_recursive(&self, unwound: &Unwound<'_>, recursion: usize) -> bool {
        let mut recursive = lock(&self.recursive);
        let count = recursive
            .entry(unwound.frames[..recursion].iter().map(|it| it.return_address).collect())
            .or_default();
        *count += 1;
        *count <= LEAST_RECURSIVE_STACKS
            || (*count <= MOST_RECURSIVE_STACKS
                && self.recursive_in_all.fetch_add(1, Ordering::Relaxed) < MOST_RECURSIVE_STACKS_IN_ALL)
    }
}

/// The site of the last call of one kind in a command buffer. The next call mostly has the same.
#[derive(Default)]
pub struct LastSite {
    site: SiteId,
    stack: Option<KnownStack<'static>>,
    pattern: Option<&'static Pattern>,
}

impl LastSite {
    /// What every call has where sites are off.
    const NONE: Self = Self { site: SiteId::NONE, stack: Some(KnownStack::ANY), pattern: None };

    /// The site, if the present call has it.
    #[inline(always)]
    pub fn of_call(&self, registers: Registers<'_>) -> Option<SiteId> {
        self.stack?.matches(registers).then_some(self.site)
    }

    /// The same for a push.
    #[inline(always)]
    pub fn of_push(&self, pushed: Pushed, registers: Registers<'_>) -> Option<SiteId> {
        let site = self.of_call(registers)?;
        let Some(pattern) = self.pattern else { return Some(site) };
        // SAFETY: the pattern was made from the stack that has just matched.
        unsafe { pattern.matches(pushed, registers) }.then_some(site)
    }

    pub fn clear(&mut self) {
        self.stack = None;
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
    pub fn site(self) -> SiteId {
        stack::own::run(|registers| self.search(CallKind::Other, &mut LastSite::default(), registers))
            .unwrap_or_default()
    }

    /// The part of the stack that the layer's own frames take up. It is empty where sites are off.
    pub fn layer_frames(self) -> std::ops::Range<u64> {
        self.0.and_then(|_| stack::own::run(stack::layer_frames)).unwrap_or_default()
    }

    /// Where the present call and its data came from, for one that is in no command buffer.
    pub fn site_of_data(self, data: Pushed) -> SiteId {
        stack::own::run(|registers| self.search_pushes(data, &mut LastSite::default(), registers).site)
            .unwrap_or_default()
    }

    /// Where the present call came from.
    pub fn search(self, kind: CallKind, last: &mut LastSite, registers: Registers<'_>) -> SiteId {
        let Some((session, known)) = self.0 else {
            *last = LastSite::NONE;
            return SiteId::NONE;
        };
        let stacks = &known.calls[kind as usize];
        if let Some((&site, stack)) = stacks.get(registers) {
            *last = LastSite { site, stack: Some(stack), pattern: None };
            return site;
        }
        let add = |unwound: Unwound<'_>, tree: &Tree<SiteId>| {
            let site = session.with(|trace| trace.site(&unwound, None))?;
            tree.get_or_insert(&unwound, || site);
            Some(site)
        };
        known.unwind(stacks, registers, add).unwrap_or_default()
    }

    /// Where the present push and its data came from.
    pub fn search_pushes(self, pushed: Pushed, last: &mut LastSite, registers: Registers<'_>) -> PushSite {
        let Some((session, known)) = self.0 else {
            *last = LastSite::NONE;
            return PushSite::default();
        };
        last.clear();
        let mut fallback = PushSite::default();
        if let Some((sites, stack)) = known.pushes.get(registers) {
            for (pattern, site) in sites.patterns.iter().map_while(OnceLock::get) {
                // SAFETY: the tree has just found this to be the pattern's stack.
                if unsafe { pattern.matches(pushed, registers) } {
                    *last = LastSite { site: *site, stack: Some(stack), pattern: Some(pattern) };
                    return PushSite { site: *site, is_unreadable: false };
                }
            }
            fallback.site = sites.without_snapshot;
            if sites.patterns[MOST_PATTERNS - 1].get().is_some() {
                return fallback;
            }
        }
        let add =
            |unwound: Unwound<'_>, tree: &Tree<PushSites>| add_push_site(session, pushed, unwound, tree);
        known.unwind(&known.pushes, registers, add).unwrap_or(fallback)
    }
}

fn add_push_site(
    session: &Session,
    pushed: Pushed,
    mut unwound: Unwound<'_>,
    tree: &Tree<PushSites>,
) -> Option<PushSite> {
    let without_snapshot = session.with(|trace| trace.site(&unwound, None))?;
    let size = pushed.size.min(limits::BANK_BYTES) as usize;
    let is_unreadable = os::readable_bytes(pushed.values as _, size).len() < size;
    let Some(sites) =
        tree.get_or_insert(&unwound, || PushSites { without_snapshot, patterns: Default::default() })
    else {
        return Some(PushSite { site: without_snapshot, is_unreadable });
    };
    let earlier: Vec<&Pattern> =
        sites.patterns.iter().map_while(OnceLock::get).map(|(pattern, _)| pattern).collect();
    let (pattern, snapshot) = unwound.describe(pushed, &earlier);
    let site = session.with(|trace| trace.site(&unwound, Some(snapshot)))?;
    if let Some(free) = sites.patterns.get(earlier.len()).filter(|_| !is_unreadable) {
        // Another thread may have taken the place, and then the next such push is described again.
        let _ = free.set((pattern, site));
    }
    Some(PushSite { site, is_unreadable })
}
