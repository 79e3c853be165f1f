//! No read is missed: in generated shaders, changing a word that is said to be unread never changes the output.

use crate::common::{Driver, Finish, Sandbox, client, items};
use pcreplay_analysis::{Span, Usage};
use pcreplay_formats::Stage;

const SHADERS: u64 = 48;
const HEAD: &str = "#version 450
struct Item { vec4 v; float a, b; vec2 p; };
layout(push_constant) uniform Block { Item item; vec4 v, w; mat2x4 m; float list[4]; float a, b; vec2 p; } pc;
layout(binding = 0) buffer Out { float outputs[4]; };
Item held; float kept;
";
/// Every function declares these.
const LOCALS: &str = "vec4 v = vec4(1); float a = 2, list[4] = float[](1, 2, 3, 4); mat2x4 m = mat2x4(1); Item item = Item(v, a, 3, v.xy);";

/// Writes GLSL from a seed. Each `$x` in a pattern stands for something of the kind `x`.
struct Generator {
    state: u64,
    /// How many functions the code may call.
    functions: u64,
    loops: u32,
}

impl Generator {
    fn below(&mut self, count: u64) -> u64 {
        self.state =
            self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.state >> 33) % count
    }

    /// The patterns of one kind: first those that end the recursion, and then the others.
    fn patterns(kind: char) -> [&'static str; 2] {
        match kind {
            'f' => [
                "a|kept|item.a|item.b|held.a|v.$c|item.v.$c|held.p.y|list[$n]|m[1].$c|pc.a|pc.b|pc.v.$c|pc.list[$n]|pc.item.b|1.5",
                "$f + $f|($f) * ($f)|max($f, $f)|($v).$c|($s).a|($s).p.x|list[$i]|pc.list[$i]|($v)[$i]|dot(($v).xy, ($v).zw)|\
                 ($f < $f ? $f : $f)|(($v) * $m).y|transpose($m)[$n].x|cross(($v).xyz, ($v).wzy).y|modf($f, a)|\
                 uintBitsToFloat(floatBitsToUint($f) & ~255u)",
            ],
            'v' => [
                "v|item.v|held.v|pc.v|pc.w|pc.item.v|m[0]|pc.m[1]",
                "($v).wzxx|vec4($f, ($v).yz, $f)|$v + $v|($v) * ($f)|$m * ($v).xy|mix($v, $v, lessThan($v, $v))|($s).v|min($v, $f)|\
                 ($m * mat2($f, 1, $f, 2))[1]|outerProduct($v, pc.p)[0]",
            ],
            'm' => ["m|pc.m", "mat2x4($v, $v)|($m * ($f))"],
            's' => ["item|held|pc.item", "Item($v, $f, $f, ($v).zx)|($f < 3 ? item : held)"],
            'i' => ["int(a) & 3|int(pc.b) & 3", "int($f) & 3"],
            'c' => ["x|y|z|w"; 2],
            'n' => ["0|1|2|3"; 2],
            _ => [
                "a = $F;|v = $V;|v.$c = $F;|v.zx = ($V).xy;|item = $S;|item.b = $F;|item.v = $V;|held = $S;|held.a = $F;|kept = $F;|\
                 list[$n] = $F;|list[$I] = $F;|v[$I] = $F;|list = pc.list;|m = $M;|m[1] = $V;|$C|$C",
                "if ($F < $F) { $x $x }|if ($F > 2) { $x } else { $x }|$L|switch ($I) { case 0: $x case 1: $x break; default: $x }",
            ],
        }
    }

    fn expand(&mut self, pattern: &str, depth: u32) -> String {
        let mut parts = pattern.split('$');
        let mut text = parts.next().unwrap().to_owned();
        for part in parts {
            let kind = part.chars().next().unwrap();
            text += &match kind {
                'C' if self.functions == 0 => String::new(),
                'C' => {
                    let call = format!("v = f{}($S, $V, a, item);", self.below(self.functions));
                    self.expand(&call, 0)
                }
                'L' => {
                    self.loops += 1;
                    let body = format!("for (int k{0} = 0; k{0} < 3; k{0}++) {{ $x $x $x }}", self.loops);
                    self.expand(&body, depth)
                }
                _ => {
                    // A capital letter starts an expression of its own.
                    let depth = if kind.is_uppercase() { 2 } else { depth };
                    let is_nested = depth > 0 && self.below(if kind == 'x' { 4 } else { 2 }) == 0;
                    let choices: Vec<_> = Self::patterns(kind.to_ascii_lowercase())[usize::from(is_nested)]
                        .split('|')
                        .collect();
                    let choice = choices[self.below(choices.len() as u64) as usize];
                    self.expand(choice, depth.saturating_sub(1))
                }
            };
            text += &part[1..];
        }
        text
    }

    fn shader(seed: u64) -> String {
        let (mut generator, mut text) = (Self { state: seed, functions: 0, loops: 0 }, HEAD.to_owned());
        for function in 0..2 {
            text += &format!(
                "vec4 f{function}(Item given, vec4 vector, inout float both, out Item result) {{\n{LOCALS}\n"
            );
            let body = "item = given; v = vector; a = both; $x $x both = a; result = item; if ($F > 4) return $V; return $V; }\n";
            text += &generator.expand(body, 1);
            generator.functions += 1;
        }
        text += &format!("void main() {{\n{LOCALS} held = item; kept = 1;\n");
        text + &generator
            .expand("$x $x $x $x $x $x outputs[0] = $F; outputs[1] = a + item.b + v.y + list[1] + kept; }", 2)
    }
}

#[test]
fn a_word_that_is_said_to_be_unread_never_changes_the_output() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let mut files = Vec::new();
    for seed in 0..SHADERS {
        sandbox.write(&format!("{seed}.comp"), Generator::shader(seed));
        files.extend([format!("{seed}.spv"), format!("{seed}-optimized.spv")]);
    }
    let script = r#"for source in *.comp; do name=${source%.comp}
        glslangValidator --target-env vulkan1.1 $source -o $name.spv && spirv-opt -O $name.spv -o $name-optimized.spv || exit 1
        done"#;
    sandbox.shell(script).finish().expect(0);
    let seen = sandbox.command(client()).arg("influence").args(&files).finish().expect(0).lines();
    let (mut mattering, mut read) = (0, 0);
    for (file, offsets) in files.iter().zip(&seen) {
        let reads =
            Usage::of(&sandbox.read(file), Stage::Compute, "main", &Default::default()).unwrap().reads;
        for offset in items(offsets).iter().map(|offset| offset.as_u64().unwrap() as u32) {
            assert!(
                reads.overlaps(Span::sized(offset, 4)),
                "{file}: byte {offset} matters, and only {reads} is said to be read"
            );
            mattering += 1;
        }
        read += reads.spans().iter().map(|span| span.len() / 4).sum::<u32>();
    }
    // Neither a driver that gave one output for all nor an analysis that counted every load would pass.
    println!("{mattering} words mattered, and {read} are said to be read");
    assert!(
        seen.len() == files.len() && mattering > 2 * files.len() as u32 && read < 14 * files.len() as u32
    );
}
