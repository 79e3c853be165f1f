//! Objects and addresses in words.

use crate::base::{Span, some_of};
use crate::catalog::{Catalog, CompatibilityClass};
use pcreplay_formats::{DeviceId, LayoutId, Object};

impl Catalog {
    /// `layout 2 "outline"`, or `layout 2` if it has no name.
    pub fn describe(&self, object: impl Into<Object>) -> String {
        let object = object.into();
        match self.name(object) {
            Some(name) => format!("{object} \"{name}\""),
            None if object == LayoutId::PUSH_DATA.into() => "push data".into(),
            None if object.id == 0 => format!("an unknown {}", object.to_string().trim_end_matches(" 0")),
            None => object.to_string(),
        }
    }

    /// `vertex 0..64, fragment 64..68`.
    pub fn describe_ranges(&self, class: CompatibilityClass) -> String {
        match self.ranges(class) {
            _ if class == CompatibilityClass::UNKNOWN => "unknown ranges".into(),
            _ if class.is_push_data() => "no layout".into(),
            [] => "no ranges".into(),
            ranges => some_of(ranges.iter().map(|range| format!("{} {}", range.stages, Span::from(range)))),
        }
    }

    /// `buffer 3 "vertices" + 0x40`, as things stood at `command`.
    pub fn describe_address(&self, device: DeviceId, address: u64, command: u64) -> String {
        match self.addresses.find(device, address, command) {
            _ if address == 0 => "null".into(),
            None => format!("{address:#x}, in no buffer"),
            Some(target) => {
                let place = format!("{} + {:#x}", self.describe(target.buffer), target.offset);
                target.destroyed.map_or(place.clone(), |when| format!("{place}, destroyed by command {when}"))
            }
        }
    }
}
