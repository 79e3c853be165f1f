//! How long `check` and `lint` take to find host types in a large program.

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
const BLOCKS: &str = "#version 450
layout(push_constant) uniform DrawNNNN { mat4 model; uint indexNNNN; } draw;
layout(binding = 0) uniform ViewNNNN { mat4 view; mat4 projection; vec4 splits[4]; float biasNNNN; } view;
struct ItemNNNN { vec4 position; vec3 velocity; float massNNNN; };
layout(binding = 1) buffer Items { ItemNNNN items[]; };
void main() { items[draw.indexNNNN].position = view.projection * view.view * draw.model * view.splits[1]; }
";
const STRUCTS: &str = "struct { float model[16]; unsigned indexNNNN; } drawNNNN;
struct ViewNNNN { float view[16], projection[16], splits[4][4], biasNNNN; } viewNNNN;
struct ItemNNNN { float position[4], velocity[3], massNNNN; } itemNNNN;
";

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
    timed(rig, "check trace.bin")
}

/// The median milliseconds and peak MiB of `pcreplay ARGUMENTS`.
fn timed(rig: &Rig, arguments: &str) -> Result<(f64, f64)> {
    let runs = (0..rig.rounds).map(|_| silently(rig.pcreplay(arguments))).collect::<Result<Vec<_>>>()?;
    let median = |of: fn(&measure::Run) -> f64| runs.iter().map(of).collect::<Samples>().median();
    Ok((median(|run| run.milliseconds), median(|run| run.peak_mib)))
}

/// Lints a program with `objects` in it. Each shader has three blocks of its own, and the program a struct for each.
fn lint(rig: &Rig, count: u32, objects: &str) -> Result<(f64, f64)> {
    let (folder, mut program) = (format!("shaders{count}"), String::from("int main(void) {}\n"));
    std::fs::create_dir(rig.path(&folder))?;
    std::fs::write(rig.path("blocks.comp"), BLOCKS)?;
    workspace::run(&mut rig.command("glslangValidator", "--quiet -V blocks.comp"))?;
    let code = std::fs::read(rig.path("comp.spv"))?;
    for number in (0..count).map(|number| format!("{number:04}")) {
        // The names keep their lengths, so the module stays valid.
        let mut own = code.clone();
        (0..code.len())
            .filter(|&at| code[at..].starts_with(b"NNNN"))
            .for_each(|at| own[at..at + 4].copy_from_slice(number.as_bytes()));
        std::fs::write(rig.path(&format!("{folder}/{number}.spv")), own)?;
        program += &STRUCTS.replace("NNNN", &number);
    }
    std::fs::write(rig.path("program.c"), program)?;
    workspace::run(&mut rig.command("gcc", &format!("-g program.c {objects}")))?;
    let report = workspace::read(&mut rig.pcreplay(&format!("lint a.out {folder}")))?;
    anyhow::ensure!(
        report.contains(&format!("{} match", 3 * count)),
        "not all blocks were paired:\n{report}"
    );
    timed(rig, &format!("lint a.out {folder}"))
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

    let (few, (many, mib)) = (lint(rig, 200, &objects)?.0, lint(rig, 2000, &objects)?);
    let cells = [
        format!("{many:.0} ms, {mib:.0} MiB"),
        format!("{few:.0} ms on a tenth"),
        format!("{:.1} of it", many / few),
    ];
    let is_met = many < 10e3 && mib < 1e9 / f64::from(1 << 20) && many <= 10. * few;
    rig.row("`lint` of that program with 2,000 shaders", cells, Some(("10 s, 1 GB, and 10 at most", is_met)));

    let (small, large) = (check(rig, &with_sites(1600), "")?.0, check(rig, &with_sites(16_000), "")?.0);
    let cells = [
        format!("{large:.0} ms"),
        format!("{small:.0} ms on a tenth"),
        format!("{:.1} of it", large / small),
    ];
    rig.row("`check` with 16,000 sites in one file", cells, Some(("12 at most", large <= 12. * small)));
    Ok(())
}
