//! Analyses any bytes as a shader.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pcreplay_analysis::Usage;
use pcreplay_formats::{SpecializationInfo, Stage};

fuzz_target!(|data: &[u8]| {
    // The analysis ignores the header's version, generator and bound, so they serve as the constants' values.
    let words = data.as_chunks().0.iter().skip(1).take(3);
    let constant = |(id, &word)| (id, u32::from_le_bytes(word).into());
    let constants = SpecializationInfo::of_values((0..).zip(words).map(constant));
    for (stage, constants) in
        [(Stage::Compute, &SpecializationInfo::default()), (Stage::SubpassShading, &constants)]
    {
        let Ok(usage) = Usage::of(data, stage, "main", constants) else { continue };
        assert!(usage.reads.spans().is_sorted_by(|a, b| a.end < b.start));
        for field in &usage.fields {
            assert!(!format!("{}{}", field.path, field.type_name()).contains(char::is_control));
            field.overlaps(&usage.reads);
        }
    }
});
