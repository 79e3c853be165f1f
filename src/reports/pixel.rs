//! The draws that wrote a pixel, as text or as JSON Lines.

use super::json;
use crate::output::{BOLD, remark};
use pcreplay_frame_replayer::{PixelHistory, PixelWrite};
use serde_json::json;
use std::io::{self, Write};

/// `until` is the command that the picture is after, unless it is a whole frame's.
pub fn print(
    out: &mut impl Write,
    history: &PixelHistory,
    [x, y]: [u32; 2],
    until: Option<u64>,
    cautions: &[String],
    is_json: bool,
) -> io::Result<()> {
    if is_json {
        history.remarks().into_iter().for_each(|text| remark(format_args!("pixel {x},{y}: {text}")));
        return history.writes.iter().try_for_each(|&PixelWrite { command, draw, before, after, .. }| {
            let mut line = json!({"command": command, "draw": draw, "before": before, "after": after, "frame": history.frame});
            until.inspect(|&until| line["until"] = until.into());
            (!cautions.is_empty()).then(|| line["cautions"] = cautions.into());
            json::print(out, &line)
        });
    }
    let moment = until.map(|command| format!(", after command {command}")).unwrap_or_default();
    writeln!(out, "{BOLD}Pixel {x},{y}{BOLD:#} of frame {}{moment}", history.frame)?;
    if !history.writes.is_empty() {
        writeln!(out, "  command     draw  before        after")?;
    }
    for write in &history.writes {
        let [before, after] =
            [write.before, write.after].map(|[red, green, blue]| format!("{red:3} {green:3} {blue:3}"));
        writeln!(out, "  {:7}  {:7}  {before}   {after}   {}", write.command, write.draw, write.describe())?;
    }
    history.remarks().iter().try_for_each(|text| writeln!(out, "  {text}"))
}
