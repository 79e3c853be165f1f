//! One command, as the list shows it.

use super::wording::{Brief, brief};
use pcreplay_analysis::{Scope, Severity, Step};
use std::sync::Arc;

#[derive(Clone)]
pub struct Row {
    pub number: u64,
    pub frame: u64,
    pub brief: Brief,
    pub is_draw: bool,
    pub severity: Option<Severity>,
    /// The innermost scope that it lies in, or opens.
    pub scope: Option<Arc<Scope>>,
}

impl Row {
    pub fn of(step: &Step<'_>) -> Self {
        Self {
            number: step.number,
            frame: step.frame,
            brief: brief(step),
            is_draw: step.draw().is_some(),
            severity: step.severity(),
            scope: step.scope.cloned(),
        }
    }

    pub fn opens_scope(&self) -> bool {
        self.scope.as_ref().is_some_and(|scope| scope.start == self.number)
    }

    /// The scopes that it lies inside, innermost first.
    pub fn enclosing(&self) -> impl Iterator<Item = &Arc<Scope>> {
        self.scope.iter().flat_map(Scope::outwards).filter(|scope| scope.start != self.number)
    }
}
