//! A range of frames, as users write it.

use std::fmt;
use std::str::FromStr;

/// Frames `first` to `last`, both included. Parses from `A-B`, `A-` and `A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frames {
    pub first: u64,
    pub last: u64,
}

impl Frames {
    pub const ALL: Self = Self { first: 1, last: u64::MAX };

    pub fn count(self) -> u64 {
        self.last.saturating_sub(self.first).saturating_add(1)
    }

    pub fn contains(self, frame: u64) -> bool {
        (self.first..=self.last).contains(&frame)
    }
}

/// Why a text is no range of frames.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct BadFrames(&'static str);

impl FromStr for Frames {
    type Err = BadFrames;

    fn from_str(text: &str) -> Result<Self, BadFrames> {
        let number = |text: &str| {
            text.trim().parse().map_err(|_| BadFrames("expected frames such as 10-20, 10- or 10"))
        };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let frames = Self {
            first: number(first)?,
            last: if last.trim().is_empty() { u64::MAX } else { number(last)? },
        };
        match frames {
            Self { first: 0, .. } => Err(BadFrames("frames count from 1")),
            Self { first, last } if last < first => Err(BadFrames("the last frame comes before the first")),
            _ => Ok(frames),
        }
    }
}

impl fmt::Display for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.last {
            u64::MAX => write!(f, "{}-", self.first),
            last => write!(f, "{}-{last}", self.first),
        }
    }
}
