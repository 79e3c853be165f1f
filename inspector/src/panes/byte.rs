//! The byte under the cursor: who wrote it, and who did before.

use super::canvas::Canvas;
use super::theme::{self, FAINT, PLAIN};
use crate::app::App;
use crate::model::{EarlierWrite, Moment};
use pcreplay_analysis::Source;
use pcreplay_formats::Stages;
use ratatui::text::{Line, Span};

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    let (offset, byte) = (app.byte, moment.byte(app.view, app.byte));
    let member = app.selected_member().filter(|member| member.holds(offset));
    let mut facts = Vec::from_iter(member.map(|member| Span::raw(format!("in {}", member.field.path))));
    facts.extend(
        byte.fault.map(|fault| Span::styled(format!(" {}", fault.rule), theme::of_severity(fault.severity))),
    );
    canvas.title(format!("Byte {offset} ({offset:#x})").into(), facts);

    let line = |(age, earlier)| line_of(app, moment, earlier, age == 0);
    let mut lines: Vec<Line<'_>> = app.history.iter().enumerate().map(line).collect();
    if lines.is_empty() {
        let stage =
            moment.stage_shown(app.view, offset).map(|stage| format!(" for {stage}")).unwrap_or_default();
        lines.push(format!("Unset: nothing has pushed it{stage}.").into());
    }
    let one = pcreplay_analysis::Span::sized(offset, 1);
    let readers: Stages =
        moment.uses().filter(|uses| uses.reads.overlaps(one)).map(|uses| uses.stage).collect();
    let limit = moment.bank_sizes().0;
    let past = if offset >= limit { format!(" Past the device's {limit} bytes.") } else { String::new() };
    lines.insert(1, Line::styled(format!("Read by {readers}.{past}"), FAINT));
    canvas.lines(lines, 0);
}

fn line_of(app: &App, moment: &Moment, earlier: &EarlierWrite, is_current: bool) -> Line<'static> {
    let (write, style) = (earlier.write, if is_current { PLAIN } else { FAINT });
    let value = match (earlier.word, write.source) {
        (Some(word), _) => format!("{:08x}", word.swap_bytes()),
        (None, Source::Gpu) => "the GPU's".into(),
        (None, Source::Unmodelled(mechanism)) => mechanism.extension().into(),
        (None, _) => "········".into(),
    };
    let name = moment.catalog().name(write.layout).map(|name| format!(" {name}")).unwrap_or_default();
    let stages = if write.stages == Stages::KNOWN { Stages::ALL } else { write.stages };
    Line::from_iter([
        Span::styled(format!("{value}  command {}  ", write.command), style),
        theme::tag(&app.letters, write.layout),
        Span::styled(name, theme::of_layout(&app.letters, write.layout)),
        Span::styled(format!("  {stages} {}", write.span), style),
    ])
}
