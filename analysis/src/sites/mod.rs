//! Where a trace's calls came from. What the trace doesn't store in the source's terms is resolved when it is first needed.

mod places;
mod writing;

pub use places::{Role, Site, describe_frame, place_of, short_place};
pub(crate) use writing::SiteWriter;

pub use crate::debug_info::KeptModule;
use crate::debug_info::Resolver;
use foldhash::HashMap;
use pcreplay_formats::sites::{Frame, Module, Origin, Record, ReturnAddress, ScalarKind, Snapshot, Variable};
use pcreplay_formats::{SiteId, limits};
use places::is_library;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Records past these limits are left out. The layer stays far below them.
const MOST_SITES: usize = 1 << 18;
const MOST_FRAMES: usize = 2048;
const MOST_ITEMS: usize = 64;

#[derive(Default)]
struct Stack {
    returns: Vec<ReturnAddress>,
    frames: OnceLock<Arc<[Arc<Frame>]>>,
}

struct KnownSite {
    stack: u32,
    snapshot: Option<Snapshot>,
    origin: OnceLock<Origin>,
}

#[derive(Clone, Default)]
pub(crate) struct Sites {
    modules: HashMap<u32, Arc<Module>>,
    stacks: HashMap<u32, Arc<Stack>>,
    sites: HashMap<SiteId, Arc<KnownSite>>,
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

    fn resolve<T>(&self, work: impl FnOnce(&mut Resolver) -> T) -> T {
        work(&mut self.resolver.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn frames(&self, stack: u32) -> Option<&Arc<[Arc<Frame>]>> {
        let stack = self.stacks.get(&stack)?;
        Some(
            stack.frames.get_or_init(|| {
                self.resolve(|resolver| resolver.frames(&stack.returns, &self.modules)).into()
            }),
        )
    }

    pub fn origin(&self, site: SiteId) -> Option<&Origin> {
        let known = self.sites.get(&site)?;
        Some(known.origin.get_or_init(|| {
            let (Some(stack), Some(snapshot)) = (self.stacks.get(&known.stack), &known.snapshot) else {
                return Origin::default();
            };
            let origin = self.resolve(|resolver| resolver.origin(&stack.returns, snapshot, &self.modules));
            if origin.variables.iter().all(is_sound) { origin } else { Origin::default() }
        }))
    }

    /// The variables that a site's pushes may have come from, the likeliest first.
    pub fn variables(&self, site: SiteId) -> &[Variable] {
        self.origin(site).map_or(&[], |origin| &origin.variables)
    }

    /// A site in the source's terms. For a push, its focus is the frame that knows what is pushed.
    pub fn site(&self, role: Role, id: SiteId) -> Option<Site> {
        let stack = Arc::clone(self.frames(self.sites.get(&id)?.stack).filter(|frames| !frames.is_empty())?);
        let start = self.origin(id).map_or(0, |origin| origin.frame as usize).min(stack.len() - 1);
        // A line of the game says more than one of its bindings.
        let is_in_library =
            |frame: &Frame| frame.source.as_ref().is_some_and(|source| is_library(&source.file));
        let focus = (start..stack.len())
            .find(|&index| !is_in_library(&stack[index]))
            .filter(|&index| stack[index].source.is_some())
            .unwrap_or(start);
        Some(Site { role, stack, focus })
    }

    /// What resolving gave for a stack. Where it gave nothing, a later reader should try for itself.
    fn resolved_stack(&self, stack: u32) -> Option<&[Arc<Frame>]> {
        let frames = self.frames(stack)?;
        let first = &frames.first()?.module;
        let is_known = frames.iter().any(|frame| frame.module == *first && frame.function.is_some());
        let has_lines =
            frames.iter().any(|frame| frame.source.as_ref().is_some_and(|it| it.file.starts_with('/')));
        (is_known || has_lines).then_some(frames)
    }

    fn resolved_site(&self, site: SiteId) -> Option<Record> {
        let known = self.sites.get(&site).filter(|known| known.snapshot.is_some())?;
        let origin = self.origin(site)?.clone();
        (!origin.variables.is_empty() || self.resolved_stack(known.stack).is_some())
            .then_some(Record::Origin { site, origin })
    }
}
