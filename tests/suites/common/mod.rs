//! What the end-to-end tests share: the drivers, the test client, and a folder to run programs in.
//!
//! A test that needs a driver other than the system's lavapipe is marked `#[ignore = "needs --all-drivers"]`.
#![allow(dead_code, reason = "each test binary uses a part of it")]

pub mod scene;
pub mod stated;
pub mod wine;

use serde_json::Value;
use std::ffi::OsStr;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::OnceLock;

pub const PCREPLAY: &str = env!("CARGO_BIN_EXE_pcreplay");

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn user_cache() -> PathBuf {
    let home = || std::env::var_os("HOME").map(|home| Path::new(&home).join(".cache"));
    std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).or_else(home).unwrap_or_default()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Driver {
    Lavapipe,
    Lavapipe14,
    SwiftShader,
    Null,
    /// The lavapipe of Debian unstable. Programs run in that system.
    Unstable,
    /// pcreplay and the client are the Windows builds. Other programs run on Linux, with lavapipe.
    Wine(wine::Wine),
}

impl Driver {
    pub fn manifest(self) -> &'static str {
        static MANIFESTS: [OnceLock<String>; 4] = [const { OnceLock::new() }; 4];
        let (place, name) = match self {
            Self::Unstable => return "/usr/share/vulkan/icd.d/lvp_icd.json",
            Self::Lavapipe | Self::Wine(_) => (0, "lavapipe"),
            Self::Lavapipe14 => (1, "lavapipe-1.4"),
            Self::SwiftShader => (2, "swiftshader"),
            Self::Null => (3, "null"),
        };
        MANIFESTS[place].get_or_init(|| {
            Command::new(repository("scripts/driver")).arg(name).finish().expect(0).stdout.trim().to_owned()
        })
    }
}

/// The test client's executable, built if need be.
pub fn client() -> &'static str {
    static PATH: OnceLock<String> = OnceLock::new();
    PATH.get_or_init(|| build("pcreplay-test-client"))
}

/// Builds one of the workspace's packages, and returns the path of its executable or library.
pub fn build(package: &str) -> String {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(repository("")).args([
        "build",
        "--quiet",
        "--message-format",
        "json",
        "--package",
        package,
    ]);
    let messages = cargo.finish().expect(0).lines();
    messages
        .iter()
        .rev()
        .find_map(|message| message["filenames"][0].as_str())
        .expect("cargo names it")
        .to_owned()
}

/// An empty working folder, in which programs see the chosen drivers and none of the user's own layers or settings.
pub struct Sandbox {
    folder: tempfile::TempDir,
    drivers: String,
    is_in_unstable: bool,
    wine: Option<wine::Wine>,
}

impl Sandbox {
    pub fn new(driver: Driver) -> Self {
        Self::with_drivers(&[driver])
    }

    pub fn with_drivers(drivers: &[Driver]) -> Self {
        let manifests: Vec<&str> = drivers.iter().map(|driver| driver.manifest()).collect();
        Self {
            folder: tempfile::tempdir().unwrap(),
            drivers: manifests.join(":"),
            wine: if let &[Driver::Wine(driver)] = drivers { Some(driver) } else { None },
            is_in_unstable: drivers == [Driver::Unstable],
        }
    }

    /// Makes later programs see `driver` alone.
    pub fn switch_to(&mut self, driver: Driver) {
        driver.manifest().clone_into(&mut self.drivers);
        self.is_in_unstable = driver == Driver::Unstable;
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("can't read {name}: {error}"))
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(&program);
        if self.is_in_unstable {
            // The script looks in the user's own cache, which the sandbox hides.
            command = Command::new(repository("scripts/unstable"));
            command.arg(program).env(
                "DEBIAN_UNSTABLE",
                std::env::var_os("DEBIAN_UNSTABLE").unwrap_or(user_cache().join("debian-unstable").into()),
            );
        }
        let is_ours =
            |name: &OsStr| ["PCREPLAY", "VK_"].iter().any(|start| name.to_string_lossy().starts_with(start));
        for (name, _) in std::env::vars_os().filter(|variable| is_ours(&variable.0)) {
            command.env_remove(name);
        }
        command
            .current_dir(self.folder.path())
            .stdin(Stdio::null())
            .env("VK_ICD_FILENAMES", &self.drivers)
            .env("XDG_DATA_HOME", self.path("data"))
            .env("XDG_CONFIG_HOME", self.path("config"))
            .env("XDG_RUNTIME_DIR", self.folder.path())
            .env("XDG_CACHE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"))
            .env("WINDOWS_RIG", wine::rig())
            .env("TEST_SHADERS", Path::new(env!("CARGO_TARGET_TMPDIR")).join("test-shaders"))
            .env("NODEVICE_SELECT", "1")
            .env_remove("CLICOLOR_FORCE");
        command
    }

    /// `pcreplay` with these arguments, which are split at spaces.
    pub fn pcreplay(&self, arguments: &str) -> Command {
        let mut command = self.command(PCREPLAY);
        if let Some(driver) = self.wine {
            command = self.command(repository("scripts/windows"));
            command
                .arg("run")
                .arg(wine::program("pcreplay"))
                .env("WINDOWS_DRIVER", format!("{driver:?}").to_lowercase());
            // Wine hides `XDG_CACHE_HOME` from a Windows program.
            command
                .env("LC_ALL", "C.UTF-8")
                .env("CACHE_UNDER_WINE", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"));
        }
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.pcreplay(arguments).finish()
    }

    /// `pcreplay capture OPTIONS -- CLIENT ARGUMENTS`.
    pub fn capture_client(&self, options: &str, arguments: &str) -> Command {
        let mut command = self.pcreplay(&format!("capture {options} --"));
        command
            .arg(self.wine.map_or_else(|| client().into(), |_| wine::program("pcreplay-test-client")))
            .args(arguments.split_whitespace());
        command
    }

    /// `pcreplay capture OPTIONS` of the client running a scene's text.
    pub fn capture_scene(&self, options: &str, scene: &str) -> Command {
        self.write("test.scene", scene);
        // The Linux client compiles the shaders.
        self.wine.map(|_| self.command(client()).arg("test.scene").finish());
        self.capture_client(options, "test.scene")
    }

    /// The variables that put `tests/tools/client/faulty-driver` around `driver`.
    pub fn faulty(&self, driver: Driver, fault: &str) -> [(&'static str, String); 3] {
        static LIBRARY: OnceLock<String> = OnceLock::new();
        let mut manifest: Value = serde_json::from_slice(&std::fs::read(driver.manifest()).unwrap()).unwrap();
        let own = serde_json::json!(LIBRARY.get_or_init(|| build("pcreplay-faulty-driver")));
        let real = std::mem::replace(&mut manifest["ICD"]["library_path"], own);
        self.write("faulty.json", manifest.to_string());
        let path = self.path("faulty.json").display().to_string();
        [("VK_ICD_FILENAMES", path), ("REAL_DRIVER", real.as_str().unwrap().into()), ("FAULT", fault.into())]
    }

    /// `info --format json`.
    pub fn info(&self, trace: &str) -> Value {
        self.run(&format!("info --format json {trace}")).expect(0).json()
    }

    /// The lines of `dump --draws`.
    pub fn draws(&self, trace: &str) -> Vec<Value> {
        self.run(&format!("dump --draws {trace}")).expect(0).lines()
    }

    /// The findings of `check --format json`, which must exit with `status`.
    pub fn findings(&self, trace: &str, status: i32) -> Vec<Value> {
        let report = self.run(&format!("check --format json {trace}")).expect(status).json();
        items(&report["findings"]).to_vec()
    }
}

pub trait Finish {
    /// Runs it to its end.
    fn finish(&mut self) -> Ran;
}

impl Finish for Command {
    #[track_caller]
    fn finish(&mut self) -> Ran {
        match self.output() {
            Ok(output) => output.into(),
            Err(error) => panic!("can't run {:?}: {error}", self.get_program()),
        }
    }
}

/// A program that has ended.
#[derive(Debug)]
pub struct Ran {
    /// The exit status, or minus the signal that ended it.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let status = output.status.code().or(output.status.signal().map(|signal| -signal)).unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status, stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(
            self.status, status,
            "the exit status\nstdout:\n{:.4000}\nstderr:\n{}",
            self.stdout, self.stderr
        );
        self
    }

    /// Asserts that standard output holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} in:\n{}", self.stdout);
        self
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn remarks(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).expect(&self.stdout)
    }

    /// Standard output, as JSON Lines.
    pub fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }
}

/// A JSON array's items.
#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().expect("it is an array")
}

/// One field of each of some JSON objects, as an array.
pub fn column(objects: &[Value], field: &str) -> Value {
    objects.iter().map(|object| object[field].clone()).collect()
}
