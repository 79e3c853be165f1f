//! Shader stages and bind points.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::{BitAnd, BitOr};

/// One shader stage. Its value is its bit's position in `VkShaderStageFlags`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Vertex = 0,
    TessellationControl = 1,
    TessellationEvaluation = 2,
    Geometry = 3,
    Fragment = 4,
    Compute = 5,
    Task = 6,
    Mesh = 7,
    Raygen = 8,
    AnyHit = 9,
    ClosestHit = 10,
    Miss = 11,
    Intersection = 12,
    Callable = 13,
    SubpassShading = 14,
    ClusterCulling = 19,
}

impl Stage {
    const NAMED: [(Self, &'static str); 16] = [
        (Self::Vertex, "vertex"),
        (Self::TessellationControl, "tessellation_control"),
        (Self::TessellationEvaluation, "tessellation_evaluation"),
        (Self::Geometry, "geometry"),
        (Self::Fragment, "fragment"),
        (Self::Compute, "compute"),
        (Self::Task, "task"),
        (Self::Mesh, "mesh"),
        (Self::Raygen, "raygen"),
        (Self::AnyHit, "any_hit"),
        (Self::ClosestHit, "closest_hit"),
        (Self::Miss, "miss"),
        (Self::Intersection, "intersection"),
        (Self::Callable, "callable"),
        (Self::SubpassShading, "subpass_shading"),
        (Self::ClusterCulling, "cluster_culling"),
    ];

    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        Self::NAMED[(self as usize).min(Self::NAMED.len() - 1)].1
    }

    /// The set of this stage alone.
    pub const fn only(self) -> Stages {
        Stages(1 << self as u32)
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A `VkShaderStageFlags`, exactly as the application gave it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Stages(pub u32);

impl Stages {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(0x7fff_ffff);
    /// `VK_SHADER_STAGE_ALL_GRAPHICS`, which leaves out task and mesh.
    pub const ALL_GRAPHICS: Self = Self(0x1f);
    /// Every bit that is a [`Stage`].
    pub const KNOWN: Self = Self(0x8_7fff);

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn has(self, stage: Stage) -> bool {
        self.meets(stage.only())
    }

    /// Whether the two share a bit.
    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// The known stages among these, in bit order.
    pub fn iter(self) -> impl Iterator<Item = Stage> {
        Stage::NAMED.iter().map(|named| named.0).filter(move |&stage| self.has(stage))
    }
}

impl BitOr for Stages {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Stages {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<Stage> for Stages {
    fn from_iter<I: IntoIterator<Item = Stage>>(stages: I) -> Self {
        stages.into_iter().fold(Self::NONE, |all, stage| all | stage.only())
    }
}

impl fmt::Display for Stages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NONE => f.pad("no stage"),
            Self::ALL => f.pad("all"),
            Self::ALL_GRAPHICS => f.pad("all graphics"),
            _ => {
                let mut names: Vec<String> = self.iter().map(|stage| stage.name().to_owned()).collect();
                let unknown = self.without(Self::KNOWN);
                if !unknown.is_empty() {
                    names.push(format!("{:#x}", unknown.0));
                }
                f.pad(&names.join("|"))
            }
        }
    }
}

/// A `VkPipelineBindPoint`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BindPoint {
    Graphics,
    Compute,
    RayTracing,
    SubpassShading,
    /// Execution graphs, and bind points newer than this format.
    Other,
}

impl BindPoint {
    /// Every bind point, so that `ALL[point as usize] == point`.
    pub const ALL: [Self; 5] =
        [Self::Graphics, Self::Compute, Self::RayTracing, Self::SubpassShading, Self::Other];

    /// The stages that its pipelines can have.
    #[inline]
    pub fn stages(self) -> Stages {
        match self {
            Self::Graphics => Stages(0x8_00df),
            Self::Compute => Stage::Compute.only(),
            Self::RayTracing => Stages(0x3f00),
            Self::SubpassShading => Stage::SubpassShading.only(),
            Self::Other => Stages::NONE,
        }
    }

    /// The first bind point that one of `stages` belongs to.
    pub fn of(stages: Stages) -> Self {
        Self::ALL.into_iter().find(|point| point.stages().meets(stages)).unwrap_or(Self::Other)
    }
}

impl fmt::Display for BindPoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["graphics", "compute", "ray tracing", "subpass shading", "other"][*self as usize])
    }
}
