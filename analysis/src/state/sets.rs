//! The descriptor sets at one bind point, as far as their layouts' push-constant ranges go.

use crate::catalog::CompatibilityClass;
use crate::state::Write;

/// No device has this many sets, so a larger number is left out.
const MOST_SETS: u32 = 64;

#[derive(Clone, Copy)]
struct Set {
    bind: Write,
    /// A later bind through a layout with other ranges, which left this set unbound.
    disturber: Option<Write>,
}

#[derive(Clone, Default)]
pub(crate) struct Sets {
    sets: Vec<Option<Set>>,
    /// Changes whenever [`Sets::culprit`] may.
    pub shape: u64,
}

impl Sets {
    pub fn clear(&mut self) {
        self.sets.clear();
        self.shape += 1;
    }

    /// Follows the specification's "Pipeline Layout Compatibility". A bind has no bytes, and is otherwise like a push.
    pub fn bind(&mut self, bind: Write, first: u32, count: u32) {
        let (first, end) = (first as usize, first.saturating_add(count).min(MOST_SETS) as usize);
        if bind.class == CompatibilityClass::UNKNOWN {
            return self.clear();
        }
        if first >= end {
            return;
        }
        if self.sets.len() < end {
            self.sets.resize(end, None);
        }
        let differs = |set: &Set| set.disturber.is_none() && set.bind.class != bind.class;
        let disturbs_higher = self.sets[first..end].iter().flatten().any(differs);
        for (number, set) in self.sets.iter_mut().enumerate() {
            if (first..end).contains(&number) {
                self.shape += u64::from(set.is_none_or(|set| set.disturber.is_some() || differs(&set)));
                *set = Some(Set { bind, disturber: None });
            } else if let Some(set) =
                set.as_mut().filter(|set| differs(set) && (number < first || disturbs_higher))
            {
                set.disturber = Some(bind);
                self.shape += 1;
            }
        }
    }

    /// The binds that a set's fault depends on, if it has one.
    pub fn binds_behind(&self, number: u32, class: CompatibilityClass) -> Vec<Write> {
        let set = self.culprit(number, class).and_then(|_| self.sets[number as usize]);
        set.into_iter().flat_map(|set| [Some(set.bind), set.disturber]).flatten().collect()
    }

    /// The bind that keeps a layout with these ranges from using a set, and whether it only disturbed that set.
    pub fn culprit(&self, number: u32, class: CompatibilityClass) -> Option<(Write, bool)> {
        let set = (*self.sets.get(number as usize)?)?;
        if set.bind.class == class { Some((set.disturber?, true)) } else { Some((set.bind, false)) }
    }
}
