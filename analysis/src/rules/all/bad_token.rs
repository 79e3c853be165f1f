//! The rule `bad-token`.

use crate::rules::prelude::*;
use pcreplay_formats::{Event, LayoutId};

rule! {
    /// A layout of device-generated commands has a token whose push breaks a valid-usage rule. Each VUID is a finding. Traces of formats
    /// 1 and 2 are not checked.
    ///
    /// | VUID | when |
    /// | --- | --- |
    /// | `VUID-VkIndirectCommandsPushConstantTokenEXT-updateRange-11132` | Some byte and stage lies in no range of the pipeline layout |
    /// | `VUID-VkIndirectCommandsPushConstantTokenEXT-size-11133` | A sequence index doesn't have 4 bytes |
    /// | `VUID-VkIndirectCommandsLayoutCreateInfoEXT-pTokens-11099` | Two tokens overlap |
    /// | `VUID-VkIndirectCommandsLayoutTokenEXT-type-11333` | Push data is not for all stages |
    /// | `VUID-VkIndirectCommandsLayoutTokenNV-tokenType-02977` | The pipeline layout is null or unknown |
    /// | `-02978`, `-02979`, `-02980`, `-02981` | The offset or size is no multiple of 4, or goes past `maxPushConstantsSize` |
    /// | `-02982`, `-02983` | Some byte and stage lies in no range, or a stage of a range is left out |
    /// | `VUID-VkIndirectCommandsLayoutTokenNV-tokenType-11334` | Push data is empty |
    /// | `VUID-VkIndirectCommandsLayoutPushDataTokenNV-pushDataOffset-11335`, `-pushDataOffset-11420`, `-pushDataSize-11421` | It ends past `maxPushDataSize`, or is no whole words |
    ///
    /// Wrong:
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_COMPUTE_BIT, 0, 8};
    /// token.updateRange = (VkPushConstantRange){VK_SHADER_STAGE_COMPUTE_BIT, 4, 8};
    /// ```
    ///
    /// Fix: keep each token inside the pipeline layout's ranges, and apart from the others.
    ///
    /// ```c
    /// VkPushConstantRange range = {VK_SHADER_STAGE_COMPUTE_BIT, 0, 12};
    /// ```
    name: "bad-token",
    severity: |_| Severity::Error,
    check: Check::Creation(|creation| check(creation).unwrap_or_default()),
}

struct Token {
    range: Range,
    is_data: bool,
    is_sequence_index: bool,
    overlaps_earlier: bool,
    /// Those of its pipeline layout. `None` if that is unknown.
    ranges: Option<Vec<Range>>,
    /// The device's `maxPushConstantsSize`, or its `maxPushDataSize`.
    limit: u32,
}

const EXT: &[Clause<Token>] = clauses! { token:
    "PushConstantTokenEXT-updateRange-11132" if token.leaves_its_ranges()
        => "names a byte and stage that no range of its pipeline layout has", "Push only inside the layout's ranges, or widen them.";
    "PushConstantTokenEXT-size-11133" if token.is_sequence_index && token.range.size != 4 => "has a sequence index that is not 4 bytes", "Give it a size of 4.";
    "LayoutCreateInfoEXT-pTokens-11099" if token.overlaps_earlier
        => "overlaps an earlier token", "Give each token bytes of its own.";
    "LayoutTokenEXT-type-11333" if token.is_data && token.range.stages != Stages::ALL => "pushes data for only some stages", "Pass VK_SHADER_STAGE_ALL.";
};

const NV_CONSTANTS: &[Clause<Token>] = clauses! { token:
    "LayoutTokenNV-tokenType-02977" if token.ranges.is_none() => "has a pipeline layout that is null or unknown", "Pass the layout of the pipelines that it runs.";
    "LayoutTokenNV-tokenType-02978" if !token.range.offset.is_multiple_of(4) => "has an offset that is no multiple of 4", "Push whole words.";
    "LayoutTokenNV-tokenType-02979" if !token.range.size.is_multiple_of(4) => "has a size that is no multiple of 4", "Push whole words.";
    "LayoutTokenNV-tokenType-02980" if token.range.offset >= token.limit
        => "starts past the device's maxPushConstantsSize", "Move data to a buffer.";
    "LayoutTokenNV-tokenType-02981" if token.span().end > token.limit
        => "ends past the device's maxPushConstantsSize", "Move data to a buffer.";
    "LayoutTokenNV-tokenType-02982" if token.leaves_its_ranges()
        => "names a byte and stage that no range of its pipeline layout has", "Push only inside the layout's ranges, or widen them.";
    "LayoutTokenNV-tokenType-02983" if token.ranges.iter().flatten().any(|range| omits_a_stage(&token.range, range))
        => "overlaps a range and leaves out one of that range's stages", "Name every stage of each range that the token touches.";
};

const NV_DATA: &[Clause<Token>] = clauses! { token:
    "LayoutTokenNV-tokenType-11334" if token.range.size == 0 => "has a size of 0", "Leave the token out.";
    "LayoutPushDataTokenNV-pushDataOffset-11335" if token.span().end > token.limit
        => "ends past the device's maxPushDataSize", "Move data to a buffer, and push its address.";
    "LayoutPushDataTokenNV-pushDataOffset-11420" if !token.range.offset.is_multiple_of(4) => "has an offset that is no multiple of 4", "Push whole words.";
    "LayoutPushDataTokenNV-pushDataSize-11421" if !token.range.size.is_multiple_of(4) => "has a size that is no multiple of 4", "Push whole words.";
};

impl Token {
    fn span(&self) -> Span {
        (&self.range).into()
    }

    fn leaves_its_ranges(&self) -> bool {
        self.ranges.as_ref().is_some_and(|ranges| {
            !(self.range.stages & Stages::KNOWN).iter().all(|stage| covers(ranges, stage, self.span()))
        })
    }
}

fn check(creation: &Creation<'_>) -> Option<Vec<Broken>> {
    let (Event::CreateIndirectLayout(layout), catalog) = (creation.event, creation.catalog) else {
        return None;
    };
    let (tokens, device, mut broken) = (layout.tokens.as_ref()?, creation.device()?, Vec::<Broken>::new());
    for (place, &(through, range)) in layout.pushes.iter().enumerate() {
        let class = catalog.layouts.get(&through).map(|known| known.class);
        let (is_data, is_sequence_index) =
            (through == LayoutId::PUSH_DATA, tokens.sequence_indices.contains(&(place as u32)));
        let overlaps_earlier =
            layout.pushes[..place].iter().any(|other| Span::from(&range).overlaps((&other.1).into()));
        let limit = if is_data {
            device.max_push_data_size.unwrap_or(u32::MAX)
        } else {
            device.max_push_constants_size
        };
        let token = Token {
            range,
            is_data,
            is_sequence_index,
            overlaps_earlier,
            ranges: class.map(|it| catalog.ranges(it).to_vec()),
            limit,
        };
        let clauses = match (tokens.are_nv, is_data) {
            (false, _) => EXT,
            (true, false) => NV_CONSTANTS,
            (true, true) => NV_DATA,
        };
        for text in clauses.iter().filter(|clause| (clause.is_broken)(&token)).map(|clause| &clause.text) {
            let ranges = class
                .map(|it| format!(" through {} ({})", catalog.describe(through), catalog.describe_ranges(it)))
                .unwrap_or_default();
            let what = format!(
                "In {}, the token that pushes {} {}{ranges} {}.",
                creation.name(),
                range.stages,
                token.span(),
                text.wrong
            );
            let mut words =
                creation.words(format!("a token of generated commands {}", text.wrong), what, text.fix);
            words.sites.extend(catalog.site_of(Role::Layout, through));
            broken.push(Broken::new(
                Some(format!("VUID-VkIndirectCommands{}", text.ending)),
                (range, class),
                words,
            ));
        }
    }
    Some(broken)
}
