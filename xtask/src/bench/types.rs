//! How long `check` takes to find host types in a large program.

use super::measure::{self, Samples, silently};
use super::rig::Rig;
use crate::workspace::{self, root};
use anyhow::Result;

const DEBUG_BYTES: f64 = 200e6;
/// Real headers, with all their types kept, stand for a unit of a large C++ program.
const UNIT: &str = "#include <vulkan/vulkan.hpp>\n#include <functional>\n#include <map>\n#include <regex>\n#include <thread>\n";
/// Its one push is a copy, so only the index of structs can tell its type.
const COPYING: &str = r#"#include "harness.h"
#include <stdlib.h>
#include <string.h>
struct Blur { float radius, strength; } blur = {4, 0.5f};
int main(void) { start(); push_bytes(0, 8, memcpy(malloc(8), &blur, 8)); run("float radius; float strength;", "pc.radius * pc.strength"); }
"#;

/// A program with a site on each of its lines.
fn with_sites(count: u32) -> String {
    let functions: String = (0..count).map(|n| format!("void f{n}(void) {{ struct Blur it = {{4, 1}}; push_bytes(0, 8, &it); dispatch(pipeline); }}\n")).collect();
    let calls: String = (0..count).map(|n| format!("f{n}();\n")).collect();
    let pipeline =
        r#"pipeline = compute(layout, "", "float radius; float strength;", "pc.radius * pc.strength");"#;
    format!(
        "#include \"harness.h\"\nstruct Blur {{ float radius, strength; }};\nVkPipeline pipeline;\n{functions}int main(void) {{ start(); {pipeline}\n{calls}submit(); }}\n"
    )
}

/// The median milliseconds and peak MiB of `check`, on a trace that stores no types.
fn check(rig: &Rig, source: &str, objects: &str) -> Result<(f64, f64)> {
    std::fs::write(rig.path("program.c"), source)?;
    let programs = root().join("tests/fixtures/programs");
    workspace::run(
        rig.command("gcc", &format!("-g program.c {objects}"))
            .arg(programs.join("harness.c"))
            .arg("-I")
            .arg(&programs)
            .arg("-lvulkan"),
    )?;
    let with_layer = |mut command: std::process::Command| {
        command
            .env("XDG_DATA_HOME", rig.path("data"))
            .env("XDG_CACHE_HOME", rig.path(""))
            .env("PCREPLAY", "1");
        silently(command)
    };
    with_layer(rig.pcreplay("layer install"))?;
    with_layer(rig.command(rig.path("a.out"), ""))?;
    let compared = workspace::read(&mut rig.pcreplay("info trace.bin"))?;
    anyhow::ensure!(!compared.contains("Compared 0"), "no type was found:\n{compared}");
    let runs =
        (0..rig.rounds).map(|_| silently(rig.pcreplay("check trace.bin"))).collect::<Result<Vec<_>>>()?;
    let median = |of: fn(&measure::Run) -> f64| runs.iter().map(of).collect::<Samples>().median();
    Ok((median(|run| run.milliseconds), median(|run| run.peak_mib)))
}

/// The bytes of a file's debug sections.
fn debug_bytes(rig: &Rig, file: &str) -> Result<f64> {
    workspace::run(&mut rig.command("objcopy", &format!("--strip-debug {file} stripped")))?;
    Ok(rig.size(file)? - rig.size("stripped")?)
}

pub fn run(rig: &Rig) -> Result<()> {
    std::fs::write(rig.path("unit.cpp"), UNIT)?;
    workspace::run(&mut rig.command("g++", "-g -fno-eliminate-unused-debug-types -fPIC -c unit.cpp"))?;
    // The linker merges equal strings, so the second copy shows what each further one adds.
    let linked = |copies: usize| {
        workspace::run(&mut rig.command("g++", &format!("-shared {} -o units.so", "unit.o ".repeat(copies))))
            .and_then(|()| debug_bytes(rig, "units.so"))
    };
    let (one, two) = (linked(1)?, linked(2)?);
    let objects = "unit.o ".repeat(1 + ((DEBUG_BYTES - one) / (two - one)).ceil() as usize) + "-lstdc++";
    let (milliseconds, mib) = check(rig, COPYING, &objects)?;
    let measure =
        format!("`check` with the index of {:.0} MB of debug information", debug_bytes(rig, "a.out")? / 1e6);
    let goal = ("5 s and 500 MB", milliseconds < 5e3 && mib < 500e6 / f64::from(1 << 20));
    rig.row(
        &measure,
        [format!("{milliseconds:.0} ms, {mib:.0} MiB"), String::new(), String::new()],
        Some(goal),
    );
    let (milliseconds, mib) = check(rig, &with_sites(1), &objects)?;
    rig.row(
        "The same where an address tells the type",
        [format!("{milliseconds:.0} ms, {mib:.0} MiB"), String::new(), String::new()],
        None,
    );

    let (small, large) = (check(rig, &with_sites(1600), "")?.0, check(rig, &with_sites(16_000), "")?.0);
    let cells = [
        format!("{large:.0} ms"),
        format!("{small:.0} ms on a tenth"),
        format!("{:.1} of it", large / small),
    ];
    rig.row("`check` with 16,000 sites in one file", cells, Some(("12 at most", large <= 12. * small)));
    Ok(())
}
