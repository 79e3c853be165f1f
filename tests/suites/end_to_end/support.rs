//! What only this binary's tests share.

use crate::common::{Driver, Finish, PCREPLAY, Sandbox, client, repository};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

/// The start of a scene, after which `push l comp 0 WORD` and `dispatch` make a valid draw.
pub const PRELUDE: &str = "layout l comp 0 4\ncompute c l comp 0 4\n";

/// Lines that make a frame of one valid dispatch for each of `values`.
pub fn frames(values: impl IntoIterator<Item = u32>) -> String {
    values.into_iter().map(|value| format!("bind c\npush l comp 0 {value}\ndispatch\nsubmit\n")).collect()
}

/// A whole scene of such frames.
pub fn scene_of(values: impl IntoIterator<Item = u32>) -> String {
    format!("{PRELUDE}{}", frames(values))
}

impl Sandbox {
    /// A sandbox on lavapipe, in which a scene has been captured as `trace.bin`.
    pub fn captured(scene: &str) -> Self {
        let sandbox = Self::new(Driver::Lavapipe);
        sandbox.capture("trace.bin", scene);
        sandbox
    }

    pub fn capture(&self, trace: &str, scene: &str) {
        self.capture_scene(&format!("-o {trace}"), scene).finish().expect(0);
    }

    /// The first word of each draw.
    pub fn values(&self, trace: &str) -> Value {
        self.draws(trace).iter().map(|draw| draw["words"][0]["value"].clone()).collect()
    }

    /// The client on a scene, with the layer installed and `PCREPLAY=1`.
    pub fn installed(&self, scene: &str) -> Command {
        self.run("layer install").expect(0);
        self.write("test.scene", scene);
        let mut command = self.command(client());
        command.arg("test.scene").env("PCREPLAY", "1");
        command
    }

    /// A shell script, which finds the two programs in `$pcreplay` and `$client`.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = self.command("sh");
        command.args(["-c", script]).env("pcreplay", PCREPLAY).env("client", client());
        command
    }

    /// Writes one of `tests/fixtures/shaders` as `plain.spv`, `stripped.spv` and `optimized.spv`.
    pub fn compile(&self, name: &str) {
        let source = repository("tests/fixtures/shaders").join(name);
        let script = match name.rsplit('.').next().unwrap() {
            _ if source.with_extension("spv").exists() => r#"cp "${source%.*}.spv" plain.spv"#,
            "comp" => r#"glslangValidator --target-env vulkan1.1 "$source" -o plain.spv"#,
            "hlsl" => r#"glslangValidator -V -D -S comp -e main "$source" -o plain.spv"#,
            _ => r#"spirv-as --target-env spv1.0 "$source" -o plain.spv"#,
        };
        let others = if name.ends_with(".slang") {
            // Debian's spirv-opt is older than Slang's number among the source languages.
            r#"cp plain.spv stripped.spv && cp "${source%.*}-optimized.spv" optimized.spv"#
        } else {
            "spirv-opt --skip-validation --strip-debug plain.spv -o stripped.spv &&
             spirv-opt --skip-validation -O plain.spv -o optimized.spv"
        };
        let script = format!("{script} && {others}");
        self.shell(&script).env("source", source).finish().expect(0);
    }

    /// The names of the `.bin` files, in order.
    pub fn traces(&self) -> Vec<String> {
        let files = std::fs::read_dir(self.path("")).unwrap();
        let mut names: Vec<String> =
            files.map(|file| file.unwrap().file_name().to_string_lossy().into_owned()).collect();
        names.retain(|name| name.ends_with(".bin"));
        names.sort();
        names
    }
}

/// Starts a scene, and returns once it has reached `process wait`, with the client's process id.
/// Closing the child's input lets it go on.
pub fn start_until_waiting(command: &mut Command) -> (Child, i32) {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    let id = lines
        .map_while(Result::ok)
        .find_map(|line| serde_json::from_str::<Value>(&line).ok()?["waiting"].as_i64());
    (child, id.expect("the scene waits") as i32)
}
