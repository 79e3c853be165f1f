//! What a device delivered, beside what was pushed.

use super::canvas::{Canvas, wrap};
use super::members::fitted;
use super::theme::{BAD, DOUBTFUL, FAINT, GOOD, PLAIN};
use crate::app::App;
use crate::jobs::DeliveredDraw;
use crate::model::Moment;
use pcreplay_analysis::count_of;
use ratatui::text::{Line, Span};

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment, scroll: usize) -> usize {
    let (width, result) =
        (canvas.width(), app.deliveries.as_ref().and_then(|deliveries| deliveries.result.as_ref()));
    let name =
        result.and_then(|result| result.as_ref().ok()).map(|report| Span::styled(&report.device[..], FAINT));
    canvas.title("Device".into(), Vec::from_iter(name));
    let lines = match result {
        _ if moment.submit.is_none() => {
            wrap("This command is part of no submit. ] goes to the next draw.", width, FAINT)
        }
        None => wrap("Replaying this submit.", width, FAINT),
        Some(Err(error)) => wrap(error, width, BAD),
        Some(Ok(report)) => {
            let draws = count_of(report.draws, "draw");
            let mut lines = match report.wrong_draws {
                0 => wrap(&format!("✓ No wrong word in this submit's {draws}."), width, GOOD),
                wrong => wrap(&format!("✗ {wrong} of this submit's {draws} got a wrong word."), width, BAD),
            };
            if let Some(draw) = report.nearby.get(&moment.row.number) {
                lines.extend(words(draw, moment, width));
            } else {
                let wrong = report.nearby.iter().filter(|draw| draw.1.is_wrong());
                lines.extend(wrong.map(|draw| format!("  the draw at command {}", draw.0).into()));
                lines.extend(wrap("On a draw, each word shows here.", width, FAINT));
            }
            lines
        }
    };
    canvas.lines(lines, scroll)
}

/// The wrong ones come first.
fn words(draw: &DeliveredDraw, moment: &Moment, width: usize) -> Vec<Line<'static>> {
    let mut causes: Vec<&str> = draw.words.iter().filter_map(|word| word.cause.as_deref()).collect();
    causes.sort_unstable();
    causes.dedup();
    let remarks = [
        draw.skipped.as_ref().map(|why| format!("Not run: {why}.")),
        draw.is_windowed.then(|| "Its layout is past this device's limit, and ran in windows.".into()),
        (!causes.is_empty()).then(|| format!("Likely cause: {}.", causes.join(", "))),
    ];
    let mut lines: Vec<_> =
        remarks.iter().flatten().flat_map(|remark| wrap(remark, width, DOUBTFUL)).collect();
    let columns = |mark: &str, stage: &str, offset: &str, member: &str, pushed: &str, observed: &str| {
        let room = width.saturating_sub(39);
        format!("{mark} {stage:8.8} {offset:>4} {member:room$.room$} {pushed:>10} {observed:>11}")
    };
    if draw.words.is_empty() {
        lines.extend(wrap("This draw reads no push constants.", width, FAINT));
    } else {
        lines.push(Line::styled(columns(" ", "stage", "byte", "member", "pushed", "delivered"), FAINT));
    }
    let (wrong, right): (Vec<_>, Vec<_>) = draw.words.iter().partition(|word| word.cause.is_some());
    for word in wrong.into_iter().chain(right) {
        let member =
            moment.members.iter().find(|member| member.stages.has(word.stage) && member.holds(word.offset));
        let scalar = member.map(|member| member.field.scalar).filter(|scalar| scalar.bytes == 4);
        let text = |bits: u32| {
            scalar.map_or_else(|| format!("{bits:#010x}"), |scalar| fitted(scalar, bits.into(), 10))
        };
        let (pushed, observed) =
            (word.pushed.map_or("unset".into(), text), word.observed.map_or("not seen".into(), text));
        let (mark, style) = if word.cause.is_some() { ("✗", BAD) } else { (" ", PLAIN) };
        let name = member.map_or("", |member| &member.field.path);
        lines.push(Line::styled(
            columns(mark, word.stage.name(), &word.offset.to_string(), name, &pushed, &observed),
            style,
        ));
    }
    lines
}
