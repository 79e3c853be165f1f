//! Which pane goes where, for a terminal of some size.

use super::bank;
use crate::app::{App, Pane, PictureSize};
use ratatui::layout::Constraint::{self, Fill, Length};
use ratatui::layout::{Layout, Rect};

pub fn is_roomy(screen: Rect) -> bool {
    screen.width >= 110 && screen.height >= 34
}

fn rows<const N: usize>(area: Rect, heights: [Constraint; N]) -> [Rect; N] {
    Layout::vertical(heights).areas(area)
}

fn columns<const N: usize>(area: Rect, widths: [Constraint; N]) -> [Rect; N] {
    Layout::horizontal(widths).areas(area)
}

pub fn arrange(app: &App, screen: Rect, body: Rect) -> Vec<(Pane, Rect)> {
    let bank_width = bank::width(app) + if is_roomy(screen) { 4 } else { 1 };
    let asked = match (&app.deliveries, app.picture_size) {
        _ if app.buffers.is_some() => Some(Pane::Buffers),
        _ if app.plot.is_some() => Some(Pane::Plot),
        _ if app.shows_source => Some(Pane::Source),
        (Some(_), _) => Some(Pane::Device),
        (None, PictureSize::Small | PictureSize::Large) => Some(Pane::Picture),
        _ => None,
    };
    let is_on_pixel = matches!(app.focus, Pane::Picture | Pane::Pixel);
    let is_large = asked == Some(Pane::Picture) && app.picture_size == PictureSize::Large;
    let mut panes = match is_roomy(screen) {
        _ if is_large && (app.focus == Pane::Commands || is_on_pixel) => {
            let least = if is_on_pixel { 5 } else { 1 };
            let [top, verdict] = rows(body, [Fill(1), Length(if is_roomy(screen) { 6 } else { least })]);
            let [commands, picture] = columns(top, [Length(screen.width / 4), Fill(1)]);
            vec![(Pane::Commands, commands), (Pane::Picture, picture), (Pane::Verdict, verdict)]
        }
        true if app.buffers.is_some() && app.focus != Pane::Bank => {
            let [top, verdict] = rows(body, [Fill(1), Length(6)]);
            let [left, buffers] = columns(top, [Length((screen.width / 3).max(44)), Fill(1)]);
            let [commands, members] = rows(left, [Fill(2), Fill(3)]);
            vec![
                (Pane::Commands, commands),
                (Pane::Members, members),
                (Pane::Buffers, buffers),
                (Pane::Verdict, verdict),
            ]
        }
        true if app.plot.is_some() && app.focus != Pane::Bank => {
            let [top, plot, verdict] = rows(body, [Fill(1), Fill(1), Length(6)]);
            let [commands, members] = columns(top, [Fill(1), Fill(1)]);
            vec![
                (Pane::Commands, commands),
                (Pane::Members, members),
                (Pane::Plot, plot),
                (Pane::Verdict, verdict),
            ]
        }
        false if app.focus == Pane::Buffers => vec![(Pane::Buffers, body)],
        false if app.focus == Pane::Plot => {
            let [plot, verdict] = rows(body, [Fill(1), Length(5)]);
            vec![(Pane::Plot, plot), (Pane::Verdict, verdict)]
        }
        true if screen.width >= 150 => wide(app, body, bank_width, asked),
        true => medium(app, body, bank_width, asked),
        false => compact(app, body, bank_width, asked),
    };
    // Where the pixel's draws have no place of their own, they take the verdict's while they are wanted.
    if is_on_pixel && panes.iter().all(|pane| pane.0 != Pane::Pixel) {
        panes.iter_mut().filter(|pane| pane.0 == Pane::Verdict).for_each(|pane| pane.0 = Pane::Pixel);
    }
    panes.retain(|pane| !pane.1.is_empty());
    panes
}

/// Everything at once.
fn wide(app: &App, body: Rect, bank_width: u16, asked: Option<Pane>) -> Vec<(Pane, Rect)> {
    let has_picture = app.picture_size == PictureSize::IfRoom && app.trace().reader().is_full();
    let has_line = app
        .moment
        .as_ref()
        .and_then(|moment| moment.site.as_ref())
        .is_some_and(|site| site.frame().source.is_some());
    let extra = asked.or(has_picture.then_some(Pane::Picture)).or(has_line.then_some(Pane::Source));
    let [main, right] = columns(body, [Fill(1), Length((body.width - bank_width) * 5 / 9)]);
    let [top, verdict] = rows(main, [Fill(1), Length((body.height / 4).max(8))]);
    let [commands, middle] = columns(top, [Fill(1), Length(bank_width)]);
    let byte_height =
        if middle.height >= 29 { Fill(3) } else { Fill(u16::from(app.focus == Pane::Bank) * 99) };
    let [bank, legend, byte] = rows(middle, [Length(19), Fill(2), byte_height]);
    let has_pixel = extra == Some(Pane::Picture) && app.pixel.is_some();
    let above = if extra.is_some() { (body.height * 3 / 7).max(15) } else { 0 };
    let [above, pixel, members] =
        rows(right, [Length(above), Length(if has_pixel { body.height / 5 } else { 0 }), Fill(1)]);
    let mut panes =
        vec![(Pane::Commands, commands), (Pane::Bank, bank), (Pane::Legend, legend), (Pane::Byte, byte)];
    panes.extend([
        (Pane::Members, members),
        (Pane::Verdict, verdict),
        (extra.unwrap_or(Pane::Picture), above),
    ]);
    panes.extend(has_pixel.then_some((Pane::Pixel, pixel)));
    panes
}

/// Two columns. The byte's writes take the members' place, and the picture or device the bank's.
fn medium(app: &App, body: Rect, bank_width: u16, asked: Option<Pane>) -> Vec<(Pane, Rect)> {
    let [left, right] = columns(body, [Fill(1), Length(bank_width)]);
    let [commands, legend, verdict] = rows(left, [Fill(1), Length(5), Length(13)]);
    let [top, bottom] = rows(right, [Length(19), Fill(1)]);
    let (upper, lower) = match app.focus {
        Pane::Bank => (Pane::Bank, Pane::Byte),
        _ => (asked.unwrap_or(Pane::Bank), Pane::Members),
    };
    vec![
        (Pane::Commands, commands),
        (Pane::Legend, legend),
        (Pane::Verdict, verdict),
        (upper, top),
        (lower, bottom),
    ]
}

/// The whole bank and the verdict. Any other pane takes the place of one of them while it is wanted.
fn compact(app: &App, body: Rect, bank_width: u16, asked: Option<Pane>) -> Vec<(Pane, Rect)> {
    if app.focus == Pane::Verdict {
        return vec![(Pane::Verdict, body)];
    }
    let [top, below] = rows(body, [Length(if body.height >= 25 { 18 } else { 17 }), Fill(1)]);
    let [bottom, members] =
        rows(below, [Fill(1), Length(if below.height >= 14 { below.height - 7 } else { 0 })]);
    let [left, right] = columns(top, [Fill(1), Length(bank_width)]);
    let [commands, legend] = rows(left, [Fill(1), Length(5)]);
    let (upper, lower) = match app.focus {
        Pane::Bank => (Pane::Bank, Pane::Byte),
        Pane::Members if members.is_empty() => (Pane::Members, Pane::Verdict),
        _ => (asked.unwrap_or(Pane::Bank), Pane::Verdict),
    };
    vec![
        (Pane::Commands, commands),
        (Pane::Legend, legend),
        (upper, right),
        (lower, bottom),
        (Pane::Members, members),
    ]
}
