//! Debug names and labels, through `VK_EXT_debug_utils` or, with `+marker`, `VK_EXT_debug_marker`.
#![allow(deprecated, reason = "programs still use debug markers")]

use super::{Line, Scene};
use anyhow::Result;
use ash::ext::{debug_marker, debug_utils};
use ash::vk;
use std::ffi::CString;

impl Scene {
    fn debugging(&self) -> (debug_utils::Device, debug_marker::Device) {
        let (instance, device) = (&self.gpu.instance, &self.gpu.device);
        (debug_utils::Device::new(instance, device), debug_marker::Device::new(instance, device))
    }

    pub fn name(&self, line: &mut Line<'_>) -> Result<()> {
        let (object_type, object_handle) = self.find(line.word()?)?.handle();
        let (text, (utils, marker)) = (CString::new(line.rest().join(" "))?, self.debugging());
        // SAFETY: the object is alive, and the scene has enabled the extension.
        unsafe {
            if line.has("marker") {
                let kind = vk::DebugReportObjectTypeEXT::from_raw(object_type.as_raw());
                let info =
                    vk::DebugMarkerObjectNameInfoEXT::default().object_type(kind).object(object_handle);
                Ok(marker.debug_marker_set_object_name(&info.object_name(&text))?)
            } else {
                let info =
                    vk::DebugUtilsObjectNameInfoEXT { object_type, object_handle, ..Default::default() };
                Ok(utils.set_debug_utils_object_name(&info.object_name(&text))?)
            }
        }
    }

    pub fn label(&self, line: &mut Line<'_>) -> Result<()> {
        let (text, (utils, marker)) = (CString::new(line.rest().join(" "))?, self.debugging());
        let (label, commands) = (vk::DebugUtilsLabelEXT::default().label_name(&text), self.current.commands);
        // SAFETY: it is recording, and the scene has enabled the extension.
        unsafe {
            match (line.verb, line.has("marker"), line.has("queue")) {
                ("label", true, _) => marker.cmd_debug_marker_begin(
                    commands,
                    &vk::DebugMarkerMarkerInfoEXT::default().marker_name(&text),
                ),
                (_, true, _) => marker.cmd_debug_marker_end(commands),
                ("label", _, true) => utils.queue_begin_debug_utils_label(self.queue, &label),
                (_, _, true) => utils.queue_end_debug_utils_label(self.queue),
                ("label", ..) => utils.cmd_begin_debug_utils_label(commands, &label),
                _ => utils.cmd_end_debug_utils_label(commands),
            }
        }
        Ok(())
    }
}
