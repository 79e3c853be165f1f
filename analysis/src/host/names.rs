//! Tells whether the host and a shader mean the same member by two names.

/// A name's parts, without case, underscores, and prefixes such as `m_` and `u`.
#[derive(Clone, Debug, PartialEq)]
pub struct Name(Vec<String>);

fn plain(part: &str) -> String {
    let part = part.trim_start_matches('_');
    let after = |prefix: &str| {
        let rest = part.strip_prefix(prefix)?;
        rest.strip_prefix('_')
            .or(rest.starts_with(|it: char| it.is_ascii_uppercase()).then_some(rest))
            .filter(|rest| !rest.is_empty())
    };
    let rest = ["m", "u", "s", "g", "k", "pc", "in"].into_iter().find_map(after).unwrap_or(part);
    rest.replace('_', "").to_lowercase()
}

impl Name {
    /// `None` for a name that says nothing of what a member is for.
    pub fn of(path: &str) -> Option<Self> {
        let parts: Vec<String> = path.split('.').map(plain).collect();
        let last = parts.last()?.trim_end_matches(|it: char| it.is_ascii_digit() || it == '[' || it == ']');
        let is_filler =
            ["", "pad", "padding", "unused", "reserved", "dummy", "spare", "member"].contains(&last);
        (!is_filler && !path.contains('@')).then_some(Self(parts))
    }

    /// The last part of an expression such as `this->colour` or `models[3]`.
    pub fn of_variable(expression: &str) -> Option<Self> {
        Self::of(expression.rsplit(['.', '>']).next().filter(|last| !last.ends_with(']'))?)
    }

    /// How many parts the two share, if all of the shorter one is the end of the other.
    pub fn shared_parts(&self, other: &Self) -> Option<usize> {
        self.0
            .iter()
            .rev()
            .zip(other.0.iter().rev())
            .all(|(a, b)| a == b)
            .then(|| self.0.len().min(other.0.len()))
    }

    /// How many parts it has: 2 for `camera.position`.
    pub fn depth(&self) -> usize {
        self.0.len()
    }

    /// Whether this is `other` with more said, as `frag_colour` is `colour`.
    pub fn elaborates(&self, other: &Self) -> bool {
        other.0.last().is_some_and(|last| last.len() > 2 && self.0.concat().contains(last.as_str()))
    }

    /// Vectors name their components so, and those are no members of a block.
    pub fn is_one_letter(&self) -> bool {
        self.0.last().is_some_and(|last| last.len() == 1)
    }
}
