//! Each kind of advice is followed as it is printed, and then the shader gets the right values.

use crate::common::{Sandbox, items};
use crate::workshop;
use serde_json::Value;

/// A C struct's members, such as `float tint[3]`.
type Members = Vec<String>;

fn name_of(member: &str) -> &str {
    member.split([':', '[']).next().unwrap().trim().rsplit(' ').next().unwrap()
}

fn c_member(kind: &str, name: &str, count: &str) -> String {
    let kind = if kind.contains("float") || kind.contains("vec") { "float" } else { "uint32_t" };
    if count == "a" { format!("{kind} {name}") } else { format!("{kind} {name}[{count}]") }
}

/// Does what one sentence says.
fn follow(sentence: &str, members: &mut Members) {
    let names: Vec<&str> =
        sentence.split('`').skip(1).step_by(2).filter(|it| !it.starts_with("struct")).collect();
    let (words, all): (Vec<&str>, _) = (sentence.split(' ').collect(), members.clone());
    let place = |index: usize| all.iter().position(|it| name_of(it) == names[index]).expect(sentence);
    let after = |word: &str| words[words.iter().position(|it| *it == word).expect(sentence) + 1];
    match words[..2] {
        ["Align", _] => members[place(0)].insert_str(0, &format!("_Alignas({}) ", after("to"))),
        ["Remove", _] => members.retain(|it| !names.contains(&name_of(it))),
        ["Swap", _] => members.swap(place(0), place(1)),
        ["Put", "the"] => members.sort_by_key(|it| names.iter().position(|name| *name == name_of(it))),
        ["Put", bytes] => members.insert(place(0), format!("char pad{}[{bytes}]", place(0))),
        ["Declare", _] => members[place(0)] = c_member(words[words.len() - 1], names[0], after("as")),
        ["Pad", "each"] => {
            members[place(0)] = all[place(0)].replace("[3][3]", &format!("[3][{} / 4]", after("to")))
        }
        // The members before it are all one word long in these cases.
        ["Add", "to"] => members.insert(
            after("byte").parse::<usize>().unwrap() / 4,
            c_member(words[words.len() - 4], names[0], "a"),
        ),
        ["If", "the"] => {}
        _ => panic!("can't follow: {sentence}"),
    }
}

/// Pushes a struct in which each number of the block's nth member is n, through a range of the struct's size.
fn capture(sandbox: &Sandbox, members: &Members, block: &str) {
    let (mut sets, mut reads) = (String::new(), Vec::new());
    for (value, member) in (1..).zip(block.split_terminator(';')) {
        let name = name_of(member);
        reads.push(if member.contains("mat") {
            format!("determinant(pc.{name})")
        } else {
            format!("length(vec4(pc.{name}{}))", if member.contains("vec3") { ", 0" } else { "" })
        });
        sets += &match members.iter().find(|it| name_of(it) == name).map(|it| it.matches('[').count()) {
            None => String::new(),
            Some(0) => format!("it.{name} = {value};"),
            Some(depth) => format!(
                "for (int n = 0; n < sizeof it.{name} / 4; n++) (&it.{name}{})[n] = {value};",
                "[0]".repeat(depth)
            ),
        };
    }
    let layout = "layout = layout_from(1, &(VkPushConstantRange){COMP, 0, sizeof it}, 0);";
    let run = format!(
        "{sets} {layout} push_bytes(0, sizeof it, &it); run(\"{block}\", \"{}\");",
        reads.join(" + ")
    );
    sandbox.capture_c(&format!("struct Host {{ {}; }} it;", members.join("; ")), &run);
}

fn numbers(value: &Value) -> Vec<Option<f64>> {
    value.as_array().map_or(vec![value.as_f64()], |all| all.iter().flat_map(numbers).collect())
}

#[track_caller]
fn is_cured(host: &str, block: &str, cause: &str) {
    let (sandbox, mut members): (_, Members) = (workshop(), host.split("; ").map(String::from).collect());
    capture(&sandbox, &members, block);
    let printed = sandbox.run("check trace.bin").prints(cause).prints(" 1 finding;").stdout;
    let fix = printed.lines().find_map(|line| line.strip_prefix("   = fix: ")).expect(&printed);
    let sentences = fix.trim_end_matches('.').split(". ").filter(|it| !it.contains("range has to cover"));
    sentences.for_each(|sentence| follow(sentence, &mut members));
    capture(&sandbox, &members, block);
    sandbox.run("check --strict trace.bin").expect(0).prints("No findings");
    for (value, member) in (1..).zip(items(&sandbox.draws("--members trace.bin")[0]["members"])) {
        assert!(numbers(&member["value"]).iter().all(|&it| it == Some(value.into())), "{member} after {fix}");
    }
}

macro_rules! cases {
    ($($test:ident: $host:literal for $block:literal => $cause:literal;)*) => {$(
        #[test]
        fn $test() {
            is_cured($host, $block, $cause);
        }
    )*};
}

cases! {
    misaligned: "float a; float tint[3]; float b; float pad[3]" for "float a; vec3 tint; float b;" => "multiple of 16";
    misaligned_twice: "float a; float u[3]; float v[3]" for "float a; vec3 u; vec3 v;" => "multiple of 16";
    added: "float radius; float colour[4]" for "vec4 colour;" => "has `radius`, which the block lacks";
    added_between: "float a; float extra; float b" for "float a; float b;" => "| extra    4   float";
    removed: "float time; float blend" for "float time; uint mode; float blend;" => "The block has `mode` (uint)";
    removed_first: "float time; float blend" for "uint mode; float time; float blend;" => "The block has `mode` (uint)";
    removed_last: "float time; float blend" for "float time; float blend; float gain;" => "ends before the block's `gain`";
    swapped: "float near; float fog; float far" for "float far; float fog; float near;" => "different orders";
    rotated: "float a; float b; uint32_t c" for "float b; uint c; float a;" => "different orders";
    retyped: "int radius; int steps[4]" for "float radius; vec4 steps;" => "converts nothing";
    doubles: "double radius; double strength" for "float radius; float strength;" => "A double has 8 bytes";
    narrow: "uint16_t width; uint16_t height" for "uint width; uint height;" => "has 2 bytes";
    bit_fields: "float reach; uint32_t axis : 2; uint32_t edge : 3" for "float reach; uint axis; uint edge;" => "Bit-fields";
    too_wide: "float eye[4]; float time" for "vec3 eye; float time;" => "the block gives it 12";
    packed_matrix: "float spin[3][3]; float depth" for "mat3 spin; float depth;" => "Each part of a mat3";
    padded_too_much: "float a; float pad[3]; float b" for "float a; float b;" => "`b` lands at byte 16";
}

#[test]
fn without_names_the_kinds_show_the_cause_or_there_is_no_advice() {
    let sandbox = workshop();
    sandbox.strip_shaders();
    let run = |host: &str, block: &str, reads: &str| {
        sandbox.capture_c(host, &format!("push_bytes(0, sizeof it, &it); run(\"{block}\", \"{reads}\");"));
        sandbox.run("check --strict trace.bin").expect(1)
    };
    run(
        "struct { float time, added; int flags; float blend; } it = {1, 2, 3, 4};",
        "float a; int b; float c;",
        "pc.a * pc.b * pc.c",
    )
    .prints("fix: Remove the one of `time`, `added`");
    // One member may be too many, or of the wrong kind.
    let printed =
        run("struct { int frame; float a, b; } it = {1, 2, 3};", "float a; float b;", "pc.a * pc.b").stdout;
    assert!(!printed.contains("fix:"), "{printed}");
}

#[test]
fn the_scalar_layout_is_offered_only_where_the_device_has_it_on_and_it_cures() {
    let sandbox = workshop();
    let offers = |host: &str| {
        capture(&sandbox, &host.split("; ").map(String::from).collect(), "float a; vec3 tint;");
        sandbox.run("check --strict trace.bin").expect(1).stdout.contains("scalar layout")
    };
    assert!(!offers("float a; float tint[3]"));
    let features = ".pNext = INFO(VkPhysicalDeviceVulkan12Features, PHYSICAL_DEVICE_VULKAN_1_2_FEATURES, .scalarBlockLayout = 1),";
    sandbox.script(&format!("sed -i 's/.dynamicRendering/{features} .dynamicRendering/' harness.c"));
    assert!(offers("float a; float tint[3]") && !offers("float a; float pad; float tint[3]"));
}

#[test]
fn the_push_or_the_range_is_blamed_where_the_type_is_right() {
    let sandbox = workshop();
    let draw = r#"draw(graphics(layout, "float scale; layout(offset = 8) uint first;", "pc.scale * pc.first", "float scale; float alpha;", "pc.alpha / 2"), 1, 1);"#;
    let range =
        |size| format!("layout = layout_from(1, &(VkPushConstantRange){{VERT | FRAG, 0, {size}}}, 0);");
    let push = |offset, data| {
        format!("vkCmdPushConstants(commands, layout, VERT | FRAG, {offset}, sizeof {data}, &{data});")
    };
    let declarations = "char zeros[12]; uint32_t first = 1; struct { _Alignas(16) float scale; float alpha; uint32_t first; } all;";
    let check = |sandbox: &Sandbox, statements: String| {
        sandbox.capture_c(declarations, &format!("{statements} submit();"));
        sandbox.run("check --strict trace.bin")
    };
    check(&sandbox, range(12) + &push(0, "zeros") + &push(4, "first") + draw)
        .prints("fix: Push `first` (uint32_t) at offset 8.");
    check(&sandbox, range(12) + &push(0, "zeros") + &push(8, "first") + draw).expect(0);
    check(&sandbox, range(12) + &push(0, "all") + draw)
        .prints("4 bytes of padding")
        .prints("the whole struct, 16 bytes");
    let copy = "vkCmdPushConstants(commands, layout, VERT | FRAG, 0, 16, memcpy(malloc(16), &all, 16));";
    check(&sandbox, range(12) + copy + draw)
        .prints("has that size, and the names")
        .prints("4 bytes of padding");
    check(&sandbox, range(16) + &push(0, "all") + draw).expect(0);
    let printed = check(&sandbox, "layout = 0;".to_owned() + &push(0, "all") + &range(16) + draw)
        .prints("a push has a null layout")
        .prints(" 1 finding;")
        .stdout;
    assert!(!printed.contains("alive"), "{printed}");
}
