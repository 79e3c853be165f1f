//! What the layer tells `pcreplay capture`, if that started the program.

use crate::os;
use pcreplay_formats::run::{Note, Request, SOCKET};
use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// `capture` answers at once unless it has been stopped, or is copying a file to a slow disk.
const TIMEOUT: Duration = Duration::from_secs(5);

/// The folder that `capture` made for its run. Without one, the methods do nothing.
#[derive(Clone)]
pub struct Run(pub Option<PathBuf>);

impl Run {
    pub fn note(&self, note: Note, bytes: &[u8]) {
        if let Some(folder) = &self.0
            && let Ok(mut file) =
                OpenOptions::new().append(true).create(true).open(folder.join(note.file_name()))
        {
            let _ = file.write_all(bytes);
        }
    }

    /// Waits until `capture` has dealt with a file. A program that has outlived it goes on without.
    pub fn request(&self, request: Request, paths: &[&Path]) {
        if let Some(folder) = &self.0 {
            let parts: Vec<&[u8]> = paths.iter().map(|path| os::path_bytes(path)).collect();
            let _ =
                os::send_and_wait(folder, SOCKET, &[vec![request as u8], parts.join(&0)].concat(), TIMEOUT);
        }
    }

    /// What stands for this launch of the program.
    pub fn launch_id(&self) -> Option<[u8; 16]> {
        let of_folder =
            |folder: &PathBuf| twox_hash::XxHash3_128::oneshot(os::path_bytes(folder)).to_le_bytes();
        self.0.as_ref().map(of_folder).or_else(os::launch_id)
    }
}
