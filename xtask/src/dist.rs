//! The release archive and the Debian package.

use crate::workspace::{self, cargo, read, root, run, target};
use anyhow::{Context, Result};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// What the binary prints about itself, and where under a prefix that belongs.
const PRINTED: [(&str, &str); 4] = [
    ("manual", "share/man/man1/pcreplay.1"),
    ("completions bash", "share/bash-completion/completions/pcreplay"),
    ("completions zsh", "share/zsh/site-functions/_pcreplay"),
    ("completions fish", "share/fish/vendor_completions.d/pcreplay.fish"),
];

fn make_parent(path: PathBuf) -> Result<PathBuf> {
    fs::create_dir_all(path.parent().unwrap_or(&path))?;
    Ok(path)
}

/// Fills `prefix` as `/usr/local` would be.
fn stage(prefix: &Path) -> Result<PathBuf> {
    let pcreplay = workspace::release("pcreplay")?;
    if prefix.exists() {
        fs::remove_dir_all(prefix)?;
    }
    fs::copy(&pcreplay, make_parent(prefix.join("bin/pcreplay"))?)?;
    for (arguments, path) in PRINTED {
        fs::write(
            make_parent(prefix.join(path))?,
            read(Command::new(&pcreplay).args(arguments.split(' ')))?,
        )?;
    }
    copy_texts(&prefix.join("share/doc/pcreplay")).map(|()| pcreplay)
}

fn copy_texts(folder: &Path) -> Result<()> {
    let mut texts: Vec<PathBuf> =
        ["README.md", "ARCHITECTURE.md", "LICENSE-MIT", "LICENSE-APACHE"].map(Into::into).into();
    for page in root().join("docs").read_dir()? {
        texts.push(Path::new("docs").join(page?.file_name()));
    }
    for text in texts {
        fs::copy(root().join(&text), make_parent(folder.join(&text))?)?;
    }
    Ok(())
}

pub fn windows_archive() -> Result<()> {
    let (folder, name) =
        (target().join("dist"), format!("pcreplay-{}-x86_64-windows", env!("CARGO_PKG_VERSION")));
    let (staged, file) = (folder.join(&name), folder.join(format!("{name}.zip")));
    let _ = (fs::remove_dir_all(&staged), fs::remove_file(&file));
    let pcreplay = workspace::windows_release("pcreplay")?;
    fs::copy(&pcreplay, make_parent(staged.join("pcreplay.exe"))?)?;
    // `pcreplay demo` shows the line of its own bug.
    fs::copy(pcreplay.with_extension("pdb"), staged.join("pcreplay.pdb"))?;
    copy_texts(&staged)?;
    run(Command::new(root().join("scripts/packages")).arg("zip"))?;
    run(Command::new("zip").current_dir(&folder).arg("-qr").arg(&file).arg(&name))?;
    println!("{}", file.display());
    Ok(())
}

pub fn archive() -> Result<()> {
    let (folder, name) = (
        target().join("dist"),
        format!("pcreplay-{}-{}-linux", env!("CARGO_PKG_VERSION"), std::env::consts::ARCH),
    );
    stage(&folder.join(&name))?;
    let file = format!("{name}.tar.gz");
    run(Command::new("tar").current_dir(&folder).args([
        "--owner=0",
        "--group=0",
        "--sort=name",
        "-czf",
        &file,
        &name,
    ]))?;
    println!("{}", folder.join(file).display());
    Ok(())
}

pub fn debian_package() -> Result<()> {
    read(&mut cargo(&["deb", "--version"]))
        .context("this needs cargo-deb: cargo install --locked cargo-deb")?;
    // Under `release`, which is the one path that cargo-deb maps to the real target folder.
    let prefix = target().join("release/deb");
    let pcreplay = stage(&prefix)?;
    run(Command::new(pcreplay).args(["layer", "stage"]).arg(&prefix))?;
    // Debian's zsh looks in a folder of its own.
    fs::rename(prefix.join("share/zsh/site-functions"), prefix.join("share/zsh/vendor-completions"))?;
    fs::create_dir_all(target().join("dist"))?;
    // Stripping would change the layer, which would then pass for another build's.
    run(cargo(&["deb", "--no-build", "--no-strip", "--package", "pcreplay", "--output"])
        .arg(target().join("dist/")))
}
