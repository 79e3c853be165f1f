//! Finds the instance or device that a dispatchable handle belongs to.

use crate::handle_map::HandleMap;
use crate::valid::dispatch_key;
use std::sync::{Arc, PoisonError, RwLock};

/// Instances or devices, by their dispatch key.
///
/// Each method that takes a handle is unsafe: the handle must be null, or a live dispatchable handle.
pub struct Registry<T>(HandleMap<RwLock<Option<Arc<T>>>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(HandleMap::new())
    }

    pub unsafe fn get(&self, handle: u64) -> Option<Arc<T>> {
        // SAFETY: the handle is null, or alive and dispatchable.
        self.0.get(unsafe { dispatch_key(handle) })?.read().ok()?.clone()
    }

    pub unsafe fn insert(&self, handle: u64, value: T) {
        // SAFETY: the handle is null, or alive and dispatchable.
        let key = unsafe { dispatch_key(handle) };
        self.0.insert(key, |slot| {
            *slot.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(value))
        });
    }

    pub unsafe fn remove(&self, handle: u64) -> Option<Arc<T>> {
        // SAFETY: the handle is null, or alive and dispatchable.
        self.0.remove(unsafe { dispatch_key(handle) }, |slot| slot.write().ok()?.take())?
    }

    pub fn all(&self) -> impl Iterator<Item = Arc<T>> {
        self.0.values().filter_map(|slot| slot.read().ok()?.clone())
    }
}
