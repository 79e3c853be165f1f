//! Tells which descriptors have to be looked at again.

/// A descriptor that reached a buffer just before a submit may be stored only after it, by another thread. So what has
/// changed is looked at again in this many batches.
const LOOKS: usize = 3;

/// How far some descriptors have been written anew.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    versions: [u64; LOOKS],
    revisions: u64,
}

impl Progress {
    /// Takes note of a look at contents of this `version`, and returns the version that it has to start from.
    pub fn advance(&mut self, version: u64, revisions: u64) -> u64 {
        let is_void = std::mem::replace(&mut self.revisions, revisions) != revisions;
        self.versions.rotate_left(1);
        let oldest = std::mem::replace(&mut self.versions[LOOKS - 1], version);
        if is_void { 0 } else { oldest }
    }
}
