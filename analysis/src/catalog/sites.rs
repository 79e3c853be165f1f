//! Where a trace's calls came from. What the trace doesn't store in the source's terms is resolved when it is first needed.

use crate::symbols::{Modules, Resolver};
use foldhash::HashMap;
use pcreplay_formats::sites::{Frame, Origin, Record, ReturnAddress, ScalarKind, Snapshot, Variable};
use pcreplay_formats::{Processor, SiteId, limits};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Records past these limits are left out. The layer stays far below them.
const MOST_SITES: usize = 1 << 18;
const MOST_FRAMES: usize = 2048;
const MOST_ITEMS: usize = 64;

#[derive(Default)]
pub(crate) struct Stack {
    pub returns: Vec<ReturnAddress>,
    frames: OnceLock<Arc<[Arc<Frame>]>>,
}

pub(crate) struct KnownSite {
    pub stack: u32,
    pub snapshot: Option<Snapshot>,
    origin: OnceLock<Origin>,
}

#[derive(Clone)]
pub(crate) struct Sites {
    pub processor: Processor,
    pub modules: Modules,
    pub stacks: HashMap<u32, Arc<Stack>>,
    pub sites: HashMap<SiteId, Arc<KnownSite>>,
    frames: HashMap<u32, Arc<Frame>>,
    resolver: Arc<Mutex<Resolver>>,
}

fn is_sound(variable: &Variable) -> bool {
    let is_sized =
        |kind, size| size > 0 && size <= if kind == ScalarKind::Untyped { limits::BANK_BYTES } else { 8 };
    (1..=1024).contains(&variable.members.len())
        && variable.scalars.len() <= 2 * limits::BANK_BYTES as usize
        && variable.scalars.iter().all(|scalar| is_sized(scalar.kind, scalar.size))
}

impl Sites {
    pub fn new(processor: Processor) -> Self {
        let (modules, stacks, sites, frames, resolver) = Default::default();
        Self { processor, modules, stacks, sites, frames, resolver }
    }

    pub fn add(&mut self, record: Record) {
        let has_room = self.modules.len().max(self.stacks.len()).max(self.sites.len()) < MOST_SITES;
        match record {
            Record::Module(module) if has_room => drop(self.modules.insert(module.id, Arc::new(module))),
            Record::Stack { id, returns } if has_room && returns.len() <= MOST_ITEMS => {
                self.stacks.insert(id, Arc::new(Stack { returns, frames: OnceLock::new() }));
            }
            Record::Site { id, stack, snapshot } if has_room && id != SiteId::NONE => {
                let snapshot =
                    snapshot.filter(|it| it.size <= limits::BANK_BYTES && it.words.len() <= MOST_ITEMS);
                self.sites.insert(id, Arc::new(KnownSite { stack, snapshot, origin: OnceLock::new() }));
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
            Record::Origin { site, origin }
                if origin.variables.len() <= MOST_ITEMS && origin.variables.iter().all(is_sound) =>
            {
                if let Some(known) = self.sites.get_mut(&site) {
                    *known = Arc::new(KnownSite {
                        stack: known.stack,
                        snapshot: known.snapshot.clone(),
                        origin: origin.into(),
                    });
                }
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
        find: impl FnOnce(&mut Resolver, &[ReturnAddress], &Snapshot) -> Origin,
    ) -> Option<&Origin> {
        let known = self.sites.get(&site)?;
        Some(known.origin.get_or_init(|| {
            let (Some(stack), Some(snapshot)) = (self.stacks.get(&known.stack), &known.snapshot) else {
                return Origin::default();
            };
            let origin = self.resolve(|resolver| find(resolver, &stack.returns, snapshot));
            if origin.variables.iter().all(is_sound) { origin } else { Origin::default() }
        }))
    }
}
