//! The analysis, on traces that are made in memory.

mod builder;
mod damage;
mod limits;
mod model;
mod properties;
mod shaders;
