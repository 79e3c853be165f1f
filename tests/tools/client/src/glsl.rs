//! Compiles GLSL with glslang, and keeps the results beside the executable, or in `TEST_SHADERS`.
//!
//! The Windows build can't run glslang under Wine, and uses what the Linux build has left.

use anyhow::{Context, Result, ensure};
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::process::{Command, Stdio};

/// `stage` is glslang's name for it, such as `vert`.
pub fn compile(stage: &str, source: &str) -> Result<Vec<u32>> {
    let mut content = DefaultHasher::new();
    (stage, source).hash(&mut content);
    let beside = std::env::current_exe()?.with_file_name("test-shaders");
    let folder = std::env::var_os("TEST_SHADERS").map_or(beside, Into::into);
    let path = folder.join(format!("{:016x}.spv", content.finish()));
    if !path.exists() {
        std::fs::create_dir_all(&folder)?;
        let output = tempfile::NamedTempFile::new_in(&folder)?;
        let target = if source.contains("#extension") { "vulkan1.2" } else { "vulkan1.0" };
        let mut compiler = Command::new("glslangValidator")
            .args(["--quiet", "--target-env", target, "--stdin", "-S", stage, "-o"])
            .arg(output.path())
            .stdin(Stdio::piped())
            .stdout(std::io::stderr())
            .spawn()
            .context("can't run glslangValidator")?;
        compiler.stdin.take().context("it has no input")?.write_all(source.as_bytes())?;
        ensure!(compiler.wait()?.success(), "glslangValidator refused:\n{source}");
        output.persist(&path)?;
    }
    Ok(ash::util::read_spv(&mut File::open(path)?)?)
}
