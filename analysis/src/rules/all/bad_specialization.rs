//! The rule `bad-specialization`.

use crate::base::count_of;
use crate::catalog::CreatedShader;
use crate::host::{HostCause, Specialized};
use crate::rules::prelude::*;
use crate::shader::Constant;
use pcreplay_formats::{Event, MapEntry, PointerFlaw, SpecializationPointer, StraySpecialization};

rule! {
    /// A shader's [specialization constants](specialization.md) are given in a way that Vulkan forbids. It is found where the pipeline,
    /// library or shader object is created. The constant's value is then undefined, and a draw is `unknown` if the bytes that it reads
    /// depend on that value.
    ///
    /// | VUID | when |
    /// | --- | --- |
    /// | `VUID-VkSpecializationMapEntry-constantID-00776` | An entry's size is not its constant's. A bool has 4 bytes |
    /// | `VUID-VkSpecializationInfo-offset-00773`, `-pMapEntries-00774` | An entry starts or ends past `dataSize` |
    /// | `VUID-VkSpecializationInfo-constantID-04911` | Two entries have one id |
    /// | `VUID-VkSpecializationInfo-pData-parameter`, `-pMapEntries-parameter` | The pointer is null, can't be read, or leads into a function that has returned. Or `dataSize` runs past the data's variable |
    /// | `VUID-VkPipelineShaderStageCreateInfo-pSpecializationInfo-parameter`, `VUID-VkShaderCreateInfoEXT-pSpecializationInfo-parameter` | The same for that pointer |
    /// | `VUID-VkPipelineShaderStageCreateInfo-pSpecializationInfo-06849`, `VUID-VkShaderCreateInfoEXT-pCode-08460` | An array that a constant sizes now runs into the next member or element. Their other causes are not checked |
    ///
    /// Wrong:
    ///
    /// ```c
    /// // layout(constant_id = 0) const bool SHADOWS = false;
    /// bool shadows = true;
    /// VkSpecializationMapEntry entry = {0, 0, sizeof shadows};
    /// ```
    ///
    /// Fix: give each constant one entry of its own size, inside the data.
    ///
    /// ```c
    /// VkBool32 shadows = VK_TRUE;
    /// ```
    name: "bad-specialization",
    severity: |_| Severity::Error,
    check: Check::Creation(check),
}

/// The end of a VUID, the ids that break it, and their cause.
type Faulty = (&'static str, Vec<u32>, HostCause);

fn check(creation: &Creation<'_>) -> Vec<Broken> {
    if let Event::StraySpecialization(stray) = creation.event {
        return vec![bad_pointer(creation, *stray)];
    }
    let mut broken = Vec::new();
    for shader in creation.shaders().filter(|shader| !shader.info.entries.is_empty()) {
        let all = Specialized::new(shader, creation.catalog);
        let of_entries = shader.info.data_size.map(|size| {
            [
                wrong_sizes(&all),
                past_data(&all, size, true),
                past_data(&all, size, false),
                repeated_ids(&all),
                past_variable(&all, size),
            ]
        });
        for (ending, ids, cause) in
            of_entries.into_iter().flatten().chain([long_array(creation, shader, &all)]).flatten()
        {
            let identity = (all.identity(&ids, shader), cause.identity);
            broken.push(Broken::new(
                Some(format!("VUID-{ending}")),
                identity,
                creation.words_on_constants(shader, cause),
            ));
        }
    }
    broken
}

fn name_of(all: &Specialized<'_>, id: u32) -> String {
    all.constant(id).map_or(format!("id {id}"), |constant| format!("`{}`", constant.label()))
}

/// Gathers what `describe` says of the entries: for each that is wrong, a clause and its fix.
fn gather(
    all: &Specialized<'_>,
    ending: &'static str,
    title: impl Fn(String) -> String,
    describe: impl Fn(usize, MapEntry) -> Option<(String, String)>,
) -> Option<Faulty> {
    const MOST_DESCRIBED: usize = 4;
    let wrong = all
        .info
        .entries
        .iter()
        .enumerate()
        .filter_map(|(place, &entry)| Some((entry.id, describe(place, entry)?)));
    let (ids, (differences, mut fixes)): (Vec<u32>, (Vec<String>, Vec<String>)) =
        wrong.take(MOST_DESCRIBED).unzip();
    fixes.dedup();
    let cause =
        all.cause(title(name_of(all, *ids.first()?)), differences, fixes.join(" ").trim().into(), &ids);
    Some((ending, ids, cause))
}

fn wrong_sizes(all: &Specialized<'_>) -> Option<Faulty> {
    gather(
        all,
        "VkSpecializationMapEntry-constantID-00776",
        |name| format!("the entry for {name} has the wrong size"),
        |_, entry| {
            let constant = all.constant(entry.id).filter(|it| entry.size != it.scalar.bytes.into())?;
            let (label, size, wanted) =
                (constant.label(), constant.scalar.bytes, all.host_type_for(constant));
            let member = all
                .source()
                .and_then(|source| source.single_at(entry.offset).and(source.member_at(entry.offset)));
            let from =
                member.map(|it| format!(", from `{}` ({})", it.name, it.type_name)).unwrap_or_default();
            let fix = match member {
                Some(member) if member.size == size => {
                    format!("Give the entry for `{label}` the size {size}.")
                }
                Some(member) => format!("Make `{}` a {wanted}, and give its entry that size.", member.name),
                None => format!("Pass `{label}` as a {wanted}, with a size of {size}."),
            };
            let has = count_of(entry.size, "byte");
            Some((
                format!(
                    "`{label}` ({}) has {size} bytes, and its entry has {has}{from}",
                    constant.type_name()
                ),
                fix,
            ))
        },
    )
}

/// The entries that start past the data, or else those that only end there.
fn past_data(all: &Specialized<'_>, data_size: u64, by_start: bool) -> Option<Faulty> {
    let ending =
        if by_start { "VkSpecializationInfo-offset-00773" } else { "VkSpecializationInfo-pMapEntries-00774" };
    let last_end = all.info.entries.iter().map(|entry| entry.end()).max()?;
    let whole = all
        .source()
        .map(|source| &source.variable().members[0])
        .filter(|it| it.offset == 0 && u64::from(it.size) >= last_end);
    let fix = match whole {
        Some(object) => format!("Set dataSize to {}, the size of `{}`.", object.size, object.name),
        None => {
            "Make dataSize the size of all the values, and give each entry the offset and size of its own."
                .into()
        }
    };
    gather(
        all,
        ending,
        |name| format!("the entry for {name} lies past dataSize"),
        |_, entry| {
            let starts_past = u64::from(entry.offset) >= data_size;
            (if by_start { starts_past } else { !starts_past && entry.end() > data_size }).then(|| {
                (
                    format!(
                        "{} takes bytes {}..{}, and dataSize is {data_size}",
                        name_of(all, entry.id),
                        entry.offset,
                        entry.end()
                    ),
                    fix.clone(),
                )
            })
        },
    )
}

fn repeated_ids(all: &Specialized<'_>) -> Option<Faulty> {
    let mut first_places = foldhash::HashMap::default();
    (0..).zip(&all.info.entries).for_each(|(place, entry)| _ = first_places.entry(entry.id).or_insert(place));
    gather(
        all,
        "VkSpecializationInfo-constantID-04911",
        |name| format!("{name} has two entries"),
        |place, entry| {
            let first = Some(first_places[&entry.id]).filter(|&first| first != place)?;
            let difference = format!(
                "entries {first} and {place} both have id {}, and drivers differ in which they take",
                entry.id
            );
            Some((difference, "Give each entry the id of its own constant.".into()))
        },
    )
}

fn past_variable(all: &Specialized<'_>, data_size: u64) -> Option<Faulty> {
    let variable =
        all.source().filter(|_| all.sources().all(|it| it.variable().overrun.is_some()))?.variable();
    let overrun = variable.overrun.as_ref()?;
    let (name, bytes) = (&overrun.name, overrun.bytes);
    let ids: Vec<u32> =
        all.info.entries.iter().filter(|entry| entry.end() > bytes.into()).map(|entry| entry.id).collect();
    let difference = format!(
        "dataSize is {data_size}, and `{name}` ({}) has only {bytes} bytes from pData on",
        overrun.type_name
    );
    let fix = if ids.is_empty() {
        format!("Set dataSize to {bytes}.")
    } else {
        "Point pData at a variable that holds all the values.".into()
    };
    let cause = all.cause(format!("dataSize runs past the end of `{name}`"), vec![difference], fix, &ids);
    Some(("VkSpecializationInfo-pData-parameter", ids, cause))
}

fn long_array(creation: &Creation<'_>, shader: &CreatedShader, all: &Specialized<'_>) -> Option<Faulty> {
    let overlap = creation.catalog.array_overlap(&shader.entry)?;
    let quoted = |name: &str, otherwise: &str| {
        if name.is_empty() { otherwise.to_owned() } else { format!("`{name}`") }
    };
    let (array, next) = (
        quoted(&overlap.member, "an array"),
        overlap.next.map_or("the next element".into(), |it| quoted(&it, "the next member")),
    );
    let constants: Vec<&Constant> = overlap.constants.iter().filter_map(|&id| all.constant(id)).collect();
    let values = some_of(constants.iter().map(|it| format!("`{}` = {}", it.label(), it.value())));
    let difference = format!(
        "with {values}, {array} takes {} bytes, and {next} starts {} bytes on",
        overlap.size, overlap.room
    );
    let fix = format!(
        "Compile the shader with defaults that are as large as any value that it gets, here {values}. The host must use the offsets that then result."
    );
    let mut cause = all.cause(
        format!("a constant makes {array} run into {next}"),
        vec![difference],
        fix,
        &overlap.constants,
    );
    cause.reason += " Offsets are worked out from a constant's default, and stay as they were compiled.";
    let ending = if creation.is_shader_object() {
        "VkShaderCreateInfoEXT-pCode-08460"
    } else {
        "VkPipelineShaderStageCreateInfo-pSpecializationInfo-06849"
    };
    Some((ending, overlap.constants, cause))
}

fn bad_pointer(creation: &Creation<'_>, stray: StraySpecialization) -> Broken {
    let (structure, pointer) = match stray.pointer {
        SpecializationPointer::Info if stray.is_shader_object => {
            ("VkShaderCreateInfoEXT", "pSpecializationInfo")
        }
        SpecializationPointer::Info => ("VkPipelineShaderStageCreateInfo", "pSpecializationInfo"),
        SpecializationPointer::MapEntries => ("VkSpecializationInfo", "pMapEntries"),
        SpecializationPointer::Data => ("VkSpecializationInfo", "pData"),
    };
    let (flaw, effect, fix) = match stray.flaw {
        PointerFlaw::Null => (
            "is null",
            "though its count is not 0",
            "Point it at the values, or pass no pSpecializationInfo.",
        ),
        PointerFlaw::Unreadable => (
            "can't be read",
            "which crashes the driver",
            "Pass the address of the bytes with their own count, and keep them until the call returns.",
        ),
        PointerFlaw::Dangling => (
            "leads into a function that has returned",
            "so the driver reads whatever is on the stack by now",
            "Keep the variable alive until the call returns: declare it in the function that creates the pipeline.",
        ),
    };
    let what = format!("The {} shader's {pointer} {flaw}, {effect}.", stray.stage);
    let words = creation.words(format!("a shader's {pointer} {flaw}"), what, fix);
    Broken::new(Some(format!("VUID-{structure}-{pointer}-parameter")), (stray.flaw, creation.site), words)
}
