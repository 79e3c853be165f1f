//! What `check`, `info` and `dump` print.

use crate::common::{Finish, Sandbox, column, items, scene};
use crate::support::PRELUDE;
use serde_json::{Value, json};

#[test]
fn a_bug_that_recurs_is_one_finding_that_names_its_cause() {
    let frame = "layout other comp 0 8\nbind c\npush other comp 0 1\ndispatch\nsubmit\ndestroy other";
    let sandbox = Sandbox::captured(&format!("{PRELUDE}repeat 900\n{frame}\nagain"));
    let [finding] = sandbox.findings("trace.bin", 1).try_into().unwrap();
    let draw = &sandbox.draws("trace.bin")[0];
    let fields =
        ["rule", "severity", "vuid", "count", "first_command", "cause"].map(|name| finding[name].clone());
    let expected = json!([
        "incompatible-layout",
        "error",
        "VUID-vkCmdDispatch-None-08601",
        900,
        draw["command"],
        draw["words"][0]["push"]
    ]);
    assert_eq!(Value::from(fields), expected);
    (sandbox.run("check trace.bin").expect(1).prints("900 times, first at command"))
        .prints("reads at0, bytes 0..4")
        .prints("wrote them through layout 2 (compute 0..8)")
        .prints("Push them through layout 1 before the draw");
}

#[test]
fn allow_silences_a_rule_or_a_vuid() {
    let sandbox = Sandbox::captured(&scene::text("bad-pushes"));
    let ran =
        sandbox.run("check --format json --allow VUID-vkCmdPushConstants-offset-01795 trace.bin").expect(1);
    assert_eq!(items(&ran.json()["findings"]).len(), 2);
    sandbox.run("check --allow bad-push trace.bin").expect(0);
    sandbox.run("check --allow bad-psuh trace.bin").expect(2).remarks("the rules are");
}

#[test]
fn dump_has_every_kind_of_call_in_order() {
    let scene = "layout l vert 0 4\ngraphics g l vert 0 4\nsecondary\nexecute\nbind g\npush l vert 0 9\ndraw\nsubmit\nreset\nreset +pool";
    let lines = Sandbox::captured(&format!("maintenance4\n{scene}")).run("dump trace.bin").expect(0).lines();
    let kinds: Vec<&str> = lines.iter().map(|line| line["kind"].as_str().unwrap()).collect();
    assert_eq!(
        kinds.join(" "),
        "create_device create_layout create_module create_module create_pipeline destroy destroy submit begin execute \
         begin end bind_pipeline push bind_sets begin_pass draw end_pass end reset reset destroy destroy destroy destroy"
    );
    assert_eq!(column(&lines, "command"), (0..lines.len()).collect::<Value>());
    let device =
        ["application", "max_push_constants_size", "maintenance4"].map(|name| lines[0][name].clone());
    assert_eq!(Value::from(device), json!(["client", 128, true]));
    assert_eq!(
        lines[16]["words"],
        json!([{"stage": "vertex", "offset": 0, "value": 9, "layout": 1, "push": 13}])
    );
}

#[test]
fn sarif_has_each_finding_under_its_rule() {
    let sandbox = Sandbox::captured(&scene::text("maintenance4"));
    std::fs::rename(sandbox.path("trace.bin"), sandbox.path("my trace.bin")).unwrap();
    let report = sandbox.pcreplay("check --format sarif").arg("my trace.bin").finish().expect(1).json();
    let (run, results) = (&report["runs"][0], items(&report["runs"][0]["results"]));
    assert_eq!(report["version"], "2.1.0");
    assert_eq!(
        [column(results, "ruleId"), column(results, "level")],
        [json!(["incompatible-layout", "unset"]), json!(["error", "warning"])]
    );
    for result in results {
        let rule = &run["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
        assert_eq!(rule["id"], result["ruleId"]);
        assert!(rule["shortDescription"]["text"].as_str().unwrap().starts_with("A shader reads a byte"));
        assert_eq!(result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"], "my%20trace.bin");
    }
}

#[test]
fn junit_is_well_formed_and_fails_as_the_exit_status_does() {
    let sandbox = Sandbox::captured(&format!("enable\n{}name c <a & \"b\">", scene::text("maintenance4")));
    for (options, failures) in [("", 1), ("--strict", 2)] {
        let text = sandbox.run(&format!("check --format junit {options} trace.bin")).expect(1).stdout;
        let document = roxmltree::Document::parse(&text).unwrap();
        let named = |name| document.descendants().filter(|node| node.has_tag_name(name)).collect::<Vec<_>>();
        let count = |name| named("testsuite")[0].attribute(name).unwrap().parse::<usize>().unwrap();
        assert_eq!(
            [count("tests"), count("failures"), named("failure").len()],
            [named("testcase").len(), failures, failures]
        );
        assert!(named("failure")[0].text().unwrap().contains("<a & \"b\">"));
    }
}

#[test]
fn the_c_for_one_draw_compiles_and_makes_its_calls() {
    const STUBS: &str = r#"
        #include <stdio.h>
        #include <vulkan/vulkan.h>
        #define vkCreatePipelineLayout(d, ...) make(d, __VA_ARGS__)
        #define vkCmdBindPipeline(c, point, pipeline) printf("bind %d\n", point)
        #define vkCmdDraw(c, count, ...) printf("draw %d\n", count)
        void make(VkDevice d, const VkPipelineLayoutCreateInfo *info, void *a, VkPipelineLayout *made) {
            *made = (VkPipelineLayout)(size_t)info->pPushConstantRanges[0].offset;
        }
        void vkCmdPushConstants(VkCommandBuffer c, VkPipelineLayout l, VkShaderStageFlags s, uint32_t o, uint32_t n, const void *v) {
            printf("push through %zu: %u %u %u, ends in %u\n", (size_t)l, s, o, n, ((const uint32_t *)v)[n / 4 - 1]);
        }
        int main(void) {
            VkDevice device = 0;
            VkCommandBuffer commands = 0;
            #include "calls.c"
        }"#;
    let sandbox =
        Sandbox::captured(&format!("enable\n{}name p */ oops /*", scene::text("overlapping-layouts")));
    sandbox.run("trim trace.bin --draw 0 -o one.bin").expect(0);
    sandbox.write(
        "calls.c",
        sandbox.run("dump --format c one.bin").expect(0).prints("error[incompatible-layout]").stdout,
    );
    sandbox.write("main.c", STUBS);
    let ran = sandbox.shell("cc main.c && ./a.out").finish().expect(0);
    assert_eq!(
        ran.stdout,
        "push through 0: 1 0 16, ends in 0\npush through 8: 1 8 16, ends in 1\nbind 0\ndraw 3\n"
    );
}
