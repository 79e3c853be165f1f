//! A map from ids. Compilers number their results densely, so nearly all of it is an array.

use crate::shader::module::Id;
use foldhash::HashMap;

pub struct Table<T> {
    dense: Vec<Option<T>>,
    sparse: HashMap<Id, T>,
}

impl<T: Clone> Table<T> {
    pub fn new(instructions: usize) -> Self {
        Self { dense: vec![None; instructions + instructions / 2], sparse: HashMap::default() }
    }

    pub fn get(&self, id: Id) -> Option<&T> {
        self.dense.get(id as usize).map_or_else(|| self.sparse.get(&id), Option::as_ref)
    }

    pub fn insert(&mut self, id: Id, value: T) {
        match self.dense.get_mut(id as usize) {
            Some(place) => *place = Some(value),
            None => drop(self.sparse.insert(id, value)),
        }
    }
}
