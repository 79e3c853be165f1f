//! Where a trace's calls came from. What the trace doesn't store in the source's terms is resolved when it is first needed.

use crate::symbols::{Modules, Resolver};
use foldhash::HashMap;
use pcreplay_formats::sites::{
    Frame, Origin, Record, ReturnAddress, ScalarKind, Snapshot, TypeQuery, Variable,
};
use pcreplay_formats::{Processor, SiteId, limits};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Records past these limits are left out. The layer stays far below them.
const MOST_SITES: usize = 1 << 18;
const MOST_FRAMES: usize = 2048;
const MOST_ITEMS: usize = 64;
const FIRST_SITES: usize = 8;

#[derive(Default)]
pub(crate) struct Stack {
    pub returns: Vec<ReturnAddress>,
    frames: OnceLock<Arc<[Arc<Frame>]>>,
}

pub(crate) struct KnownSite {
    pub stack: u32,
    pub snapshot: Option<Snapshot>,
    origin: OnceLock<Origin>,
    /// What the capture found if that was no debug information. It may have been installed since, so this is only a fallback.
    without_types: Option<Origin>,
}

/// What the program's debug information has answered, with the number of modules that were known then.
type FoundTypes = HashMap<TypeQuery, (usize, Arc<[Variable]>)>;

#[derive(Clone)]
pub(crate) struct Sites {
    pub modules: Modules,
    pub stacks: HashMap<u32, Arc<Stack>>,
    pub sites: HashMap<SiteId, Arc<KnownSite>>,
    frames: HashMap<u32, Arc<Frame>>,
    /// The first sites of each stack that have a snapshot.
    pub first_sites: HashMap<u32, Vec<SiteId>>,
    stored_types: HashMap<TypeQuery, Arc<[Variable]>>,
    found_types: Arc<Mutex<FoundTypes>>,
    /// It changes when a growing trace says more of the program's types.
    pub revision: usize,
    resolver: Arc<Mutex<Resolver>>,
}

fn is_sound(variable: &Variable) -> bool {
    let is_sized =
        |kind, size| size > 0 && size <= if kind == ScalarKind::Untyped { limits::BANK_BYTES } else { 8 };
    (1..=1024).contains(&variable.members.len())
        && variable.scalars.len() <= 2 * limits::BANK_BYTES as usize
        && variable.scalars.iter().all(|scalar| is_sized(scalar.kind, scalar.size))
}

fn are_sound(variables: &[Variable]) -> bool {
    variables.len() <= MOST_ITEMS && variables.iter().all(is_sound)
}

impl Sites {
    pub fn new(processor: Processor) -> Self {
        let (modules, stacks, sites, frames, first_sites, stored_types, found_types) = Default::default();
        let resolver = Arc::new(Mutex::new(Resolver::new(processor)));
        Self { modules, stacks, sites, frames, first_sites, stored_types, found_types, revision: 0, resolver }
    }

    pub fn add(&mut self, record: Record) {
        let has_room = self.modules.len().max(self.stacks.len()).max(self.sites.len()) < MOST_SITES;
        self.revision +=
            usize::from(matches!(record, Record::Module(_) | Record::Origin { .. } | Record::Types { .. }));
        match record {
            Record::Module(module) if has_room => drop(self.modules.insert(module.id, Arc::new(module))),
            Record::Stack { id, returns } if has_room && returns.len() <= MOST_ITEMS => {
                self.stacks.insert(id, Arc::new(Stack { returns, frames: OnceLock::new() }));
            }
            Record::Site { id, stack, snapshot } if has_room && id != SiteId::NONE => {
                let snapshot =
                    snapshot.filter(|it| it.size <= limits::BANK_BYTES && it.words.len() <= MOST_ITEMS);
                let first = self.first_sites.entry(stack).or_default();
                first.extend((snapshot.is_some() && first.len() < FIRST_SITES).then_some(id));
                self.sites.insert(
                    id,
                    Arc::new(KnownSite { stack, snapshot, origin: OnceLock::new(), without_types: None }),
                );
            }
            Record::Frame { id, frame } if self.frames.len() < limits::OBJECTS => {
                drop(self.frames.insert(id, Arc::new(frame)))
            }
            Record::Frames { stack, frames } if frames.len() <= MOST_FRAMES => {
                let frames: Option<Arc<[_]>> = frames.iter().map(|id| self.frames.get(id).cloned()).collect();
                if let Some((known, frames)) = self.stacks.get_mut(&stack).zip(frames) {
                    *known = Arc::new(Stack { returns: known.returns.clone(), frames: frames.into() });
                }
            }
            Record::Origin { site, origin } if are_sound(&origin.variables) => {
                if let Some(known) = self.sites.get_mut(&site) {
                    let (origin, without_types) = if origin.missing.is_some() {
                        (OnceLock::new(), Some(origin))
                    } else {
                        (origin.into(), None)
                    };
                    *known = Arc::new(KnownSite {
                        stack: known.stack,
                        snapshot: known.snapshot.clone(),
                        origin,
                        without_types,
                    });
                }
            }
            Record::Types { query, variables }
                if self.stored_types.len() < MOST_SITES && are_sound(&variables) =>
            {
                self.stored_types.insert(query, variables.into());
            }
            _ => {}
        }
    }

    pub fn resolve<T>(&self, work: impl FnOnce(&mut Resolver) -> T) -> T {
        work(&mut self.resolver.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn frames(&self, stack: u32) -> Option<&Arc<[Arc<Frame>]>> {
        let stack = self.stacks.get(&stack)?;
        Some(
            stack.frames.get_or_init(|| {
                self.resolve(|resolver| resolver.frames(&stack.returns, &self.modules)).into()
            }),
        )
    }

    /// The origin that the trace stores for a site, or else the one that `find` gives.
    pub fn origin_or(
        &self,
        site: SiteId,
        find: impl FnOnce(&[ReturnAddress], &Snapshot) -> Origin,
    ) -> Option<&Origin> {
        let known = self.sites.get(&site)?;
        let find = || self.call_of(site).map(|(returns, snapshot)| find(returns, snapshot));
        Some(known.origin.get_or_init(|| {
            let found = find().filter(|it| are_sound(&it.variables)).unwrap_or_default();
            let is_gone = found.missing.as_ref().is_some_and(|it| it.has_changed);
            known.without_types.clone().filter(|_| is_gone).unwrap_or(found)
        }))
    }

    /// The stack and the snapshot of a push's site.
    pub fn call_of(&self, site: SiteId) -> Option<(&[ReturnAddress], &Snapshot)> {
        let known = self.sites.get(&site)?;
        Some((&self.stacks.get(&known.stack)?.returns, known.snapshot.as_ref()?))
    }

    /// The types that the trace stores for a query, or else those that `find` gives. That gives `None` where it had no
    /// debug information to search, so that a later reader tries for itself.
    pub fn types_or(
        &self,
        query: &TypeQuery,
        find: impl FnOnce(&mut Resolver) -> Option<Vec<Variable>>,
    ) -> Arc<[Variable]> {
        if let Some(stored) = self.stored_types.get(query) {
            return Arc::clone(stored);
        }
        let mut found = self.found_types.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, known)) = found.get(query).filter(|known| known.0 == self.modules.len()) {
            return Arc::clone(known);
        }
        let Some(types) = self.resolve(find) else { return Arc::default() };
        let types: Arc<[_]> = if are_sound(&types) { types.into() } else { Arc::default() };
        found.insert(query.clone(), (self.modules.len(), Arc::clone(&types)));
        types
    }

    /// A record for each query that has been answered.
    pub fn known_types(&self) -> Vec<Record> {
        let found = self.found_types.lock().unwrap_or_else(PoisonError::into_inner);
        let all: std::collections::BTreeMap<_, _> =
            found.iter().map(|(query, it)| (query, &it.1)).chain(&self.stored_types).collect();
        all.into_iter()
            .map(|(query, types)| Record::Types { query: query.clone(), variables: types.to_vec() })
            .collect()
    }
}
