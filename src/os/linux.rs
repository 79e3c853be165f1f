//! Linux: signals, files, sockets, and the folders that the loader searches.

use anyhow::Context;
use etcetera::BaseStrategy;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use std::ffi::{CStr, OsStr, OsString};
use std::fs::{File, Permissions};
use std::io::Read;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::{env, io};

/// The layer's file.
pub const LIBRARY_NAME: &str = "libpcreplay_layer.so";
/// The system's name in a layer's manifest.
pub const PLATFORM: &str = "LINUX";
/// Where the loader looks for implicit layers, inside each of its folders.
pub const IMPLICIT_LAYERS: &str = "vulkan/implicit_layer.d";
/// What to do about a missing loader, and about missing drivers.
pub const GET_LOADER: &str = "apt install libvulkan1";
pub const GET_DRIVER: &str = "apt install mesa-vulkan-drivers";

fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with a null new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Runs a program to its end, and passes on the signals that would have ended this one.
pub fn run_passing_signals(command: &mut Command) -> io::Result<ExitStatus> {
    // Under `nohup` the program must inherit the ignoring.
    let passed = [SIGHUP, SIGQUIT].into_iter().filter(|&signal| !is_ignored(signal)).chain([SIGINT, SIGTERM]);
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(passed.chain([SIGCHLD]))?;
    let mut child = command.spawn()?;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        // The terminal sends Ctrl-C to the program too, and a second one can mean "quit at once". But it doesn't
        // reach a program that has left this process group, as `timeout` does.
        let is_for_us_alone = |info: &libc::siginfo_t| {
            // SAFETY: neither takes a pointer.
            let is_apart = unsafe { libc::getpgid(child.id().cast_signed()) != libc::getpgrp() };
            info.si_signo != SIGCHLD
                && (info.si_code != libc::SI_KERNEL || info.si_signo == SIGHUP || is_apart)
        };
        for info in signals.wait().filter(is_for_us_alone) {
            // SAFETY: the child has not been reaped, so the id is still its own.
            unsafe { libc::kill(child.id().cast_signed(), info.si_signo) };
        }
    };
    drop(signals);
    // The handlers stay installed, and would swallow these for the rest of this process.
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, std::sync::Arc::new(true.into()))?;
    }
    Ok(status)
}

/// The status that a shell would give, and the signal's name if one ended the program.
pub fn shell_status(status: ExitStatus) -> (u8, Option<String>) {
    let Some(signal) = status.signal() else { return (status.code().unwrap_or(1) as u8, None) };
    // SAFETY: `strsignal` gives a string for any number, which is copied at once.
    let description = unsafe { CStr::from_ptr(libc::strsignal(signal)) }.to_string_lossy().into_owned();
    let name =
        signal_hook::low_level::signal_name(signal).map_or_else(|| format!("signal {signal}"), str::to_owned);
    (128 + signal as u8, Some(format!("{name} ({description})")))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
    identity(a).is_some_and(|identity_of_a| Some(identity_of_a) == identity(b))
}

/// It gets the permissions of any new file.
pub fn temporary_file_in(folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new().prefix(".pcreplay").permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

pub fn remove_library(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path)
}

pub fn has_display() -> bool {
    ["DISPLAY", "WAYLAND_DISPLAY"].into_iter().any(|variable| env::var_os(variable).is_some_and(|value| !value.is_empty()))
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

/// Whether libraries in `folder` can be loaded, which they can't on a `noexec` mount.
fn allows_libraries(folder: &Path) -> bool {
    let Ok(path) = std::ffi::CString::new(folder.as_os_str().as_bytes()) else { return false };
    // SAFETY: all zeros is a valid `statvfs`, and both pointers are to locals.
    unsafe {
        let mut facts: libc::statvfs = std::mem::zeroed();
        libc::statvfs(path.as_ptr(), &mut facts) != 0 || facts.f_flag & libc::ST_NOEXEC == 0
    }
}

pub fn path_from(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// A path that leads to an open file, even one that has been deleted.
pub fn path_of_open(file: &File, _: &Path) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Whether only the package manager changes this file.
pub fn is_system_library(path: &Path) -> bool {
    ["/usr/lib", "/usr/lib64", "/lib", "/lib64"].iter().any(|folder| path.starts_with(folder))
}

/// A socket in a folder, which takes one message on each connection.
pub struct Listener(UnixListener);

impl Listener {
    pub fn new(folder: &Path, name: &str) -> io::Result<Self> {
        // A socket's path may have only 107 bytes, so the folder goes by its descriptor.
        UnixListener::bind(path_of_open(&File::open(folder)?, folder).join(name)).map(Self)
    }

    /// Waits for a message. Its sender waits in turn until `answer` returns.
    pub fn answer(&self, answer: impl FnOnce(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let (mut stream, mut message): (UnixStream, _) = (self.0.accept()?.0, Vec::new());
        stream.set_read_timeout(Some(std::time::Duration::from_secs(5)))?;
        stream.read_to_end(&mut message)?;
        answer(&message)
    }

    /// Makes each call of `answer` fail from now on, also one that is waiting.
    pub fn stop(&self) {
        // SAFETY: the descriptor is open, and the call takes no pointer.
        unsafe { libc::shutdown(self.0.as_raw_fd(), libc::SHUT_RDWR) };
    }
}

/// The folders that have the loader's `vulkan` folder in them, in the order in which it looks for layers.
fn loader_folders() -> Vec<PathBuf> {
    let user = etcetera::choose_base_strategy().ok();
    let [config, data] =
        system_folders().map(|folders| env::split_paths(&folders.1).collect::<Vec<PathBuf>>());
    let (user_config, user_data) = user.map(|user| (user.config_dir(), user.data_dir())).unzip();
    user_config.into_iter().chain(config).chain(["/etc".into()]).chain(user_data).chain(data).collect()
}

/// The manifests of this name that the loader finds, in its order.
pub fn manifests(name: &str) -> Vec<PathBuf> {
    loader_folders().into_iter().map(|root| root.join(IMPLICIT_LAYERS).join(name)).collect()
}

pub fn loader_settings_files() -> Vec<PathBuf> {
    loader_folders().into_iter().map(|root| root.join("vulkan/loader_settings.d/vk_loader_settings.json")).collect()
}

pub fn install_root() -> anyhow::Result<PathBuf> {
    let folder = etcetera::choose_base_strategy().ok().map(|folders| folders.data_dir());
    folder.filter(|folder| folder.is_absolute()).context("neither XDG_DATA_HOME nor HOME is set to an absolute path")
}

/// The loader finds a manifest by its place alone.
pub fn register(_: &Path) -> anyhow::Result<()> {
    Ok(())
}

pub use register as unregister;

/// The variables work for every user.
pub fn loading_advice(_: bool) -> Option<String> {
    None
}

/// The variables that make the loader find the layers under `root`, each with its new value.
///
/// An implicit layer survives a launcher that changes `HOME` or the layer variables. The loader searches the configuration
/// folders before the user's own, where an older copy may be installed.
pub fn variables_to_find(root: &Path, layers: &Path, _: &str) -> Vec<(&'static str, OsString)> {
    let first = |folder: &Path, rest: OsString| [folder.as_os_str(), &rest].join(":".as_ref());
    // With this variable, the loader searches none of the others.
    let only =
        env::var_os("VK_IMPLICIT_LAYER_PATH").map(|rest| ("VK_IMPLICIT_LAYER_PATH", first(layers, rest)));
    system_folders().into_iter().map(|(name, rest)| (name, first(root, rest))).chain(only).collect()
}

/// Fails unless the loader can load a layer from under `root`, which exists.
pub fn check_layer_folder(root: &Path) -> anyhow::Result<()> {
    anyhow::ensure!(
        !root.as_os_str().as_bytes().contains(&b':'),
        "the loader can't search {root:?}, which has a colon; set XDG_CACHE_HOME"
    );
    anyhow::ensure!(
        allows_libraries(root),
        "{root:?} is mounted noexec; set XDG_CACHE_HOME to a folder that isn't"
    );
    Ok(())
}

/// `XDG_CONFIG_DIRS` and `XDG_DATA_DIRS`, each with its value or its default.
fn system_folders() -> [(&'static str, OsString); 2] {
    [("XDG_CONFIG_DIRS", "/etc/xdg"), ("XDG_DATA_DIRS", "/usr/local/share:/usr/share")].map(
        |(name, default)| {
            (name, env::var_os(name).filter(|value| !value.is_empty()).unwrap_or_else(|| default.into()))
        },
    )
}

/// Ends this process without its exit handlers.
pub fn end_at_once(status: u8) {
    // SAFETY: it takes no pointer.
    unsafe { libc::_exit(status.into()) }
}
