//! Writes each module, stack and site to the trace once.

use super::Trace;
use crate::os::{self, LoadedModule};
use crate::stack::Unwound;
use pcreplay_formats::SiteId;
use pcreplay_formats::run::Request;
use pcreplay_formats::sites::{FileStamp, Module, Record, ReturnAddress, Snapshot, Storage};
use std::cell::LazyCell;
use std::collections::HashMap;
use std::io;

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
        // Without a build id, only its file tells a library from an earlier one at the same address.
        let file = LazyCell::new(|| {
            let file = loaded.file();
            let stamp = file.source.as_ref().and_then(|source| FileStamp::of(&source.metadata().ok()?));
            (file, stamp)
        });
        let mut identity = loaded.build_id.clone();
        if identity.is_empty() && !loaded.is_permanent {
            identity = format!("{:?} {:?}", file.0.path, file.1).into_bytes();
        }
        let next = self.sites.modules.len() as u32 + 1;
        let id = *self.sites.modules.entry((loaded.bias, identity)).or_insert(next);
        if id == next {
            let (file, stamp) = &*file;
            if let Some(source) = &file.source {
                self.output.file().run.request(Request::KeepModule, &[&file.path, source]);
            }
            let (path, build_id) = (os::path_bytes(&file.path).to_vec(), loaded.build_id.clone());
            let module = Module { id, path, build_id, stamp: *stamp, bias: loaded.bias as u64 };
            self.output.site_record(&Record::Module(module))?;
        }
        Ok(id)
    }

    fn add_site(&mut self, stack: u32, snapshot: Option<Snapshot>) -> io::Result<SiteId> {
        self.sites.last_site += 1;
        let id = SiteId(self.sites.last_site);
        self.output.site_record(&Record::Site { id, stack, snapshot }).map(|()| id)
    }

    pub(super) fn site(&mut self, unwound: &Unwound<'_>, snapshot: Option<Snapshot>) -> io::Result<SiteId> {
        if unwound.frames.is_empty() {
            return Ok(SiteId::NONE);
        }
        let mut returns = Vec::new();
        for frame in &unwound.frames {
            let module = &unwound.modules[frame.module];
            returns.push(ReturnAddress {
                module: self.module(module)?,
                address: frame.return_address - module.bias as u64,
            });
        }
        let (stack, without_snapshot) = match self.sites.stacks.get(&returns) {
            Some(&known) => known,
            None => {
                let id = self.sites.stacks.len() as u32 + 1;
                self.output.site_record(&Record::Stack { id, returns: returns.clone() })?;
                let known = (id, self.add_site(id, None)?);
                *self.sites.stacks.entry(returns).or_insert(known)
            }
        };
        let Some(mut snapshot) = snapshot else { return Ok(without_snapshot) };
        if let Storage::Static(module) = &mut snapshot.storage {
            *module = self.module(&unwound.modules[*module as usize])?;
        }
        self.add_site(stack, Some(snapshot))
    }
}
