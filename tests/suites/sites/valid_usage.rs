//! The rules at an object's creation, beside current Khronos validation and the registry's list of valid usage.

use crate::common::{Driver, Finish, Sandbox, repository};
use crate::workshop;
use serde_json::Value;
use std::collections::BTreeSet;

/// The cases of `creation.c`, each with the VUIDs that it breaks. Validation has no check for those that are marked `?`.
const ON_LAVAPIPE: &[(&str, &str)] = &[
    ("heap-block", "RuntimeSpirv-maxPushDataSize-12455"),
    ("heap-block-object", "RuntimeSpirv-maxPushDataSize-12455"),
    ("heap-mapped", "VkPipelineShaderStageCreateInfo-pNext-11316"),
    ("heap-mapped-object", "VkShaderCreateInfoEXT-pNext-11316"),
    ("independent-object", "vkCmdDraw-flags-12491"),
    ("ext-token-outside", "VkIndirectCommandsPushConstantTokenEXT-updateRange-11132"),
    ("ext-token-overlap", "VkIndirectCommandsLayoutCreateInfoEXT-pTokens-11099"),
    ("ext-token-index", "VkIndirectCommandsPushConstantTokenEXT-size-11133"),
    ("ext-token-data", "VkIndirectCommandsLayoutTokenEXT-type-11333"),
];

const ON_THE_NULL_DRIVER: &[(&str, &str)] = &[
    ("constant-size", "VkSpecializationMapEntry-constantID-00776"),
    ("constant-size-object", "VkSpecializationMapEntry-constantID-00776"),
    ("constant-start", "VkSpecializationInfo-offset-00773"),
    ("constant-end", "VkSpecializationInfo-pMapEntries-00774"),
    ("constant-twice", "VkSpecializationInfo-constantID-04911"),
    ("constant-array", "VkPipelineShaderStageCreateInfo-pSpecializationInfo-06849"),
    ("constant-array-object", "VkShaderCreateInfoEXT-pCode-08460"),
    ("constant-null-data", "VkSpecializationInfo-pData-parameter"),
    ("constant-null-entries", "VkSpecializationInfo-pMapEntries-parameter"),
    ("constant-wild-data", "?VkSpecializationInfo-pData-parameter"),
    ("constant-wild-info", "?VkPipelineShaderStageCreateInfo-pSpecializationInfo-parameter"),
    ("constant-wild-info-object", "?VkShaderCreateInfoEXT-pSpecializationInfo-parameter"),
    ("constant-variable", "?VkSpecializationInfo-pData-parameter"),
    ("constant-returned", "?VkSpecializationInfo-pData-parameter"),
    ("scalar", "VkShaderModuleCreateInfo-pCode-08737"),
    ("scalar-object", "VkShaderCreateInfoEXT-pCode-08737"),
    ("no-stage", "VkPushConstantRange-stageFlags-parameter"),
    ("libraries-own", "VkGraphicsPipelineCreateInfo-flags-06620"),
    ("libraries-both", "VkGraphicsPipelineCreateInfo-pLibraries-06621"),
    ("nv-token-layout", "?VkIndirectCommandsLayoutTokenNV-tokenType-02977"),
    (
        "nv-token-words",
        "?VkIndirectCommandsLayoutTokenNV-tokenType-02978 ?VkIndirectCommandsLayoutTokenNV-tokenType-02979",
    ),
    (
        "nv-token-limit",
        "?VkIndirectCommandsLayoutTokenNV-tokenType-02980 ?VkIndirectCommandsLayoutTokenNV-tokenType-02981 ?VkIndirectCommandsLayoutTokenNV-tokenType-02982",
    ),
    ("nv-token-stages", "?VkIndirectCommandsLayoutTokenNV-tokenType-02983"),
    ("nv-token-data-empty", "?VkIndirectCommandsLayoutTokenNV-tokenType-11334"),
    ("nv-token-data-limit", "?VkIndirectCommandsLayoutPushDataTokenNV-pushDataOffset-11335"),
    (
        "nv-token-data-words",
        "?VkIndirectCommandsLayoutPushDataTokenNV-pushDataOffset-11420 ?VkIndirectCommandsLayoutPushDataTokenNV-pushDataSize-11421",
    ),
];

fn built_in_unstable() -> Sandbox {
    let mut sandbox = workshop();
    sandbox.switch_to(Driver::Unstable);
    sandbox.build("gcc", "-g creation.c");
    sandbox
}

/// Runs a case with its bug and without, and returns how pcreplay or validation differs from what is stated.
fn differences(sandbox: &Sandbox, driver: Driver, (case, stated): (&str, &str)) -> Vec<String> {
    let mut differences = Vec::new();
    for (variant, is_wrong) in [("wrong", true), ("right", false)] {
        let mut capture = sandbox.pcreplay(&format!("capture -- ./game {case} {variant}"));
        capture.env("VK_ICD_FILENAMES", driver.manifest()).finish().expect(0);
        let found = sandbox.found("trace.bin");
        let found = BTreeSet::from_iter(
            found
                .iter()
                .filter(|it| it["severity"] != "note")
                .map(|it| it["vuid"].as_str().unwrap_or("none").replace("VUID-", "")),
        );
        let expected =
            BTreeSet::from_iter(stated.replace('?', "").split(' ').filter(|_| is_wrong).map(String::from));
        differences.extend((found != expected).then(|| format!("{case} {variant}: found {found:?}")));

        let mut game = sandbox.command("./game");
        game.args([case, variant]).env("VK_ICD_FILENAMES", driver.manifest());
        let ran = game.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation").finish();
        let said = ran.stdout + &ran.stderr;
        for vuid in stated.split(' ').filter(|vuid| !vuid.starts_with('?')) {
            if said.contains(vuid) != is_wrong {
                differences.push(format!("{case} {variant}: on {vuid}, validation says: {said:.600}"));
            }
        }
    }
    differences
}

#[test]
#[ignore = "needs --all-drivers"]
fn validation_names_the_same_vuids() {
    let sandbox = built_in_unstable();
    let cases = ON_LAVAPIPE
        .iter()
        .map(|&it| (Driver::Unstable, it))
        .chain(ON_THE_NULL_DRIVER.iter().map(|&it| (Driver::Null, it)));
    let all: Vec<String> = cases.flat_map(|(driver, case)| differences(&sandbox, driver, case)).collect();
    assert!(all.is_empty(), "{}", all.join("\n"));
}

#[test]
#[ignore = "needs --all-drivers"]
fn two_blocks_break_the_rules_of_their_version_as_validation_agrees() {
    let sandbox = built_in_unstable();
    let versions = [
        ("1.0", "", "%parameters", "", "StandaloneSpirv-OpEntryPoint-06674"),
        ("1.3", "%scene %parameters", "%parameters", "%scene", "StandaloneSpirv-OpEntryPoint-06674"),
        ("1.3", "%scene %parameters", "%scene", "%scene", "StandaloneSpirv-OpVariable-06673"),
    ];
    for (version, both, used, one, stated) in versions {
        for (name, listed, second) in [("wrong", both, used), ("right", one, "%scene")] {
            sandbox.script(&format!("sed 's/LISTED/{listed}/; s/SECOND/{second}/' two_blocks.spvasm | spirv-as --target-env vulkan{version} -o {name}.spv -"));
        }
        assert_eq!(differences(&sandbox, Driver::Null, ("blocks", stated)), [""; 0]);
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_pointer_that_crashes_the_driver_is_found_and_one_that_does_not_spares_a_full_capture() {
    let sandbox = built_in_unstable();
    let crashed =
        sandbox.run("capture --check -- ./game constant-wild-data wrong").expect(128 + libc::SIGSEGV);
    crashed.prints("pData can't be read").prints("in make");
    for case in ["constant-wild-data", "constant-wild-info-object", "constant-null-entries"] {
        let mut capture = sandbox.pcreplay(&format!("capture --full -- ./game {case} wrong"));
        capture.env("VK_ICD_FILENAMES", Driver::Null.manifest()).finish().expect(0);
        assert!(
            sandbox.info("trace.bin")["unreplayable"].to_string().contains("specialization constants"),
            "{case}"
        );
    }
}

/// The registry's rules that are about push constants, push data or specialization. A numbered one goes by its number.
fn rules_of_the_registry() -> BTreeSet<String> {
    let text = Sandbox::new(Driver::Unstable)
        .command("cat")
        .arg("/usr/share/vulkan/registry/validusage.json")
        .finish()
        .expect(0);
    let registry = text.json();
    let lists = registry["validation"]
        .as_object()
        .unwrap()
        .values()
        .flat_map(|lists| lists.as_object().unwrap().values());
    let is_ours = |rule: &&Value| {
        let text = format!("{} {}", rule["vuid"], rule["text"]).to_lowercase().replace([' ', '_', '-'], "");
        ["pushconstant", "pushdata", "specialization"].iter().any(|topic| text.contains(topic))
    };
    let vuids = lists
        .flat_map(|list| list.as_array().unwrap())
        .filter(is_ours)
        .map(|rule| rule["vuid"].as_str().unwrap());
    let key = |vuid: &str| {
        let number = vuid.rsplit('-').next().filter(|last| last.parse::<u32>().is_ok());
        number.unwrap_or(vuid.splitn(3, '-').last().unwrap()).to_owned()
    };
    vuids.map(key).collect()
}

#[test]
#[ignore = "needs --all-drivers"]
fn each_rule_of_the_registry_is_checked_or_named_as_not_checked() {
    let page = std::fs::read_to_string(repository("docs/rules.md")).unwrap();
    let (_, rest) = page.split_once("## What is not checked").unwrap();
    let (unchecked, manuals) = rest.split_once("<!--").unwrap();
    let rules = rules_of_the_registry();
    assert!(rules.len() > 100 && rules.contains("00776"), "{rules:?}");
    let missing =
        Vec::from_iter(rules.iter().filter(|rule| !manuals.contains(*rule) && !unchecked.contains(*rule)));
    assert_eq!(missing, [""; 0], "these need a rule, or a line under \"What is not checked\"");
    let in_both = Vec::from_iter(
        rules.iter().filter(|rule| rule.len() == 5 && manuals.contains(*rule) && unchecked.contains(*rule)),
    );
    assert_eq!(in_both, [""; 0]);
}
