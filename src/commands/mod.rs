//! One file for each subcommand.

pub mod capture;
pub mod check;
pub mod completions;
pub mod demo;
pub mod devices;
pub mod diff;
pub mod doctor;
pub mod dump;
pub mod explain;
pub mod info;
pub mod inspect;
pub mod inspector_replay;
pub mod layer;
pub mod lint;
pub mod replay;
pub mod replay_draws;
pub mod replay_frames;
pub mod replay_probe;
pub mod trim;

/// The formats of a subcommand that has only these two.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum TextOrJson {
    Text,
    Json,
}
