//! A test for each scene on each driver that executes it, such as `Lavapipe14::wide/full-bank`.

mod common;

use common::Driver::{self, Lavapipe, Lavapipe14, Null, SwiftShader, Unstable};
use common::scene;
use libtest_mimic::{Arguments, Trial};

const FOLDERS: [(Driver, &[&str]); 5] = [
    (Lavapipe, &["", "api/"]),
    (Lavapipe14, &["", "wide/", "api/", "modern/"]),
    (Unstable, &["", "wide/", "heaps/"]),
    (SwiftShader, &[""]),
    (Null, &["null/"]),
];

fn trial(driver: Driver, name: String) -> Trial {
    let trial = Trial::test(format!("{driver:?}::{name}"), move || {
        let captured = scene::capture(driver, &name);
        if driver != Null {
            captured.replay();
        }
        Ok(())
    });
    trial.with_ignored_flag(driver != Lavapipe)
}

fn main() {
    let trials = FOLDERS.into_iter().flat_map(|(driver, folders)| {
        folders.iter().flat_map(|folder| scene::names(folder)).map(move |name| trial(driver, name))
    });
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit()
}
