//! The shaders' own block: each member's type, name and value, and the specialization constants.

use super::canvas::{Canvas, spread, wrap};
use super::theme::{self, DOUBTFUL, FAINT, PLAIN, SELECTED, STRONG};
use crate::app::{App, Pane, Target};
use crate::model::{Member, Moment, ShaderConstant};
use pcreplay_analysis::{Language, Scalar, Source};
use ratatui::text::{Line, Span};

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    let names: Vec<_> =
        moment.pipelines.iter().map(|&pipeline| moment.catalog().describe(pipeline)).collect();
    canvas.title(
        "Members".into(),
        Vec::from_iter((!names.is_empty()).then(|| Span::styled(names.join(", "), FAINT))),
    );
    let (mut lines, mut owners) = (Vec::new(), Vec::new());
    for (index, member) in moment.members.iter().enumerate() {
        lines.extend(Shown { app, moment, member }.lines(index == app.member, canvas.width()));
        lines.extend(moment.host_member(member).map(|host| Line::styled(format!("   host: {host}"), FAINT)));
        owners.resize(lines.len(), index);
    }
    if lines.is_empty() {
        let is_bound = moment.uses().next().is_some();
        let text = if is_bound { "The bound shaders have no push constants." } else { "No shader is bound." };
        lines = wrap(text, canvas.width(), FAINT);
    }
    if !moment.constants.is_empty() {
        lines.extend([Line::default(), Line::styled("Specialization constants", STRONG)]);
    }
    for (index, constant) in (moment.members.len()..).zip(&moment.constants) {
        lines.push(constant_line(constant, index == app.member, app, canvas.width()));
        lines.extend(constant.host.iter().map(|host| Line::styled(format!("   host: {host}"), FAINT)));
        owners.resize(lines.len(), index);
    }
    let end = owners.partition_point(|&owner| owner <= app.member);
    let start = owners.partition_point(|&owner| owner < app.member);
    let first = canvas.lines(lines, end.saturating_sub(canvas.height()).min(start));
    for (row, &owner) in owners.iter().skip(first).take(canvas.height()).enumerate() {
        canvas.targets.push((canvas.row(row), Target::Member(owner)));
    }
}

fn constant_line(
    ShaderConstant { stage, constant, .. }: &ShaderConstant,
    is_selected: bool,
    app: &App,
    width: usize,
) -> Line<'static> {
    let heading = Line::from_iter([
        Span::raw(if is_selected { ">" } else { " " }),
        Span::styled(format!("{} ", constant.type_name()), FAINT),
        Span::styled(
            constant.label(),
            if is_selected && app.focus == Pane::Members { SELECTED } else { STRONG },
        ),
        Span::styled(
            format!("  {}", constant.value()),
            if constant.bits.is_some() { PLAIN } else { DOUBTFUL },
        ),
    ]);
    let facts = format!(" {}{stage} id {}", if constant.is_set { "" } else { "default, " }, constant.id);
    spread(heading, Line::styled(facts, FAINT), width)
}

/// The value in full if that fits in `width`, else with fewer digits.
pub fn fitted(scalar: Scalar, bits: u64, width: usize) -> String {
    let exact = scalar.format(bits);
    let Some(value) = scalar.float(bits).filter(|_| exact.len() > width) else { return exact };
    let is_plain = (1e-3..1e6).contains(&value.abs());
    let rounded =
        |digits: usize| if is_plain { format!("{value:.digits$}") } else { format!("{value:.digits$e}") };
    (0..width).rev().map(rounded).find(|text| text.len() <= width).unwrap_or(exact)
}

struct Shown<'a> {
    app: &'a App,
    moment: &'a Moment,
    member: &'a Member,
}

impl Shown<'_> {
    fn lines(&self, is_selected: bool, width: usize) -> Vec<Line<'static>> {
        let (field, is_read) = (&self.member.field, self.member.is_read);
        let name_style = match is_selected && self.app.focus == Pane::Members {
            true => SELECTED,
            false if is_read => STRONG,
            false => FAINT,
        };
        let heading = Line::from_iter([
            Span::raw(if is_selected { ">" } else { " " }),
            Span::styled(format!("{} ", field.type_name()), FAINT),
            Span::styled(field.path.clone(), name_style),
        ]);
        let facts = self.facts();
        // What SPIR-V calls a column is a row in HLSL, and a vector is shown as a row too.
        let is_by_rows = field.columns == 1 || field.language == Language::Hlsl;
        let (across, down) =
            if is_by_rows { (field.rows, field.columns) } else { (field.columns, field.rows) };
        let cell_width = ((width.saturating_sub(2) / across.max(1) as usize).saturating_sub(2)).max(8);
        let cell = |x, y| {
            if is_by_rows { self.value(y, x, cell_width) } else { self.value(x, y, cell_width) }
        };
        let mut grid: Vec<Vec<Span<'static>>> =
            (0..down).map(|y| (0..across).map(|x| cell(x, y)).collect()).collect();
        if let Some(address) = self.address() {
            grid = vec![vec![Span::styled(address, cell(0, 0).style)]];
        }

        let mut inline = heading.clone();
        inline.spans.extend(grid.iter().flatten().flat_map(|value| ["  ".into(), value.clone()]));
        if grid.len() == 1 && inline.width() + facts.width() < width {
            return vec![spread(inline, facts, width)];
        }
        let column_width = |x: usize| grid.iter().map(|row| row[x].width()).max().unwrap_or(0) + 2;
        let aligned = |row: &Vec<Span<'static>>| {
            let padded = |(x, value): (usize, &Span<'static>)| {
                [" ".repeat(column_width(x) - value.width()).into(), value.clone()]
            };
            std::iter::once(" ".into()).chain(row.iter().enumerate().flat_map(padded)).collect::<Line<'_>>()
        };
        std::iter::once(spread(heading, facts, width)).chain(grid.iter().map(aligned)).collect()
    }

    /// Its stages, its bytes and the layouts that wrote them.
    fn facts(&self) -> Line<'static> {
        let (member, bank) = (self.member, self.moment.machine.bank());
        let end = member.field.components().map(|span| span.end).max().unwrap_or(0);
        let readers = if member.is_read { member.stages.to_string() } else { "unread".into() };
        let mut facts = Line::from(Span::styled(format!(" {readers} {}..{end}", member.field.offset), FAINT));
        let writes = member.field.components().filter_map(|span| bank.writer(member.stage, span.start));
        let mut layouts: Vec<_> = writes.map(|write| write.layout).collect();
        layouts.sort_by_key(|&layout| self.app.letters.place(layout));
        layouts.dedup();
        facts.spans.extend(
            layouts.into_iter().flat_map(|layout| [" ".into(), theme::tag(&self.app.letters, layout)]),
        );
        facts
    }

    fn address(&self) -> Option<String> {
        let (member, machine) = (self.member, &self.moment.machine);
        let bytes = pcreplay_analysis::Span::sized(member.field.offset, 8);
        let is_pointer =
            member.is_address || member.field.scalar.kind == pcreplay_analysis::ScalarKind::Pointer;
        let address = machine.bank().value(member.stage, bytes).filter(|_| is_pointer)?;
        Some(self.moment.catalog().describe_address(machine.device().id, address, self.moment.submit?))
    }

    fn value(&self, column: u32, row: u32, width: usize) -> Span<'static> {
        let (member, bank) = (self.member, self.moment.machine.bank());
        let (span, scalar) = (member.field.component(column, row), member.field.scalar);
        let (bits, write) = (bank.value(member.stage, span), bank.writer(member.stage, span.start));
        let text = match (bits, write.map(|write| write.source)) {
            (Some(bits), _) => fitted(scalar, bits, width),
            (None, Some(Source::Gpu)) => "GPU".into(),
            (None, Some(Source::Unmodelled(_))) => "unknown".into(),
            (None, _) => "unset".into(),
        };
        let is_odd = bits.and_then(|bits| scalar.float(bits)).is_some_and(|value| !value.is_finite());
        match self.moment.fault_in(member, span) {
            Some(fault) => Span::styled(format!("!{text}"), theme::of_severity(fault.severity).reversed()),
            None if is_odd => Span::styled(format!("<{text}>"), DOUBTFUL.reversed()),
            None => Span::styled(text, if member.is_read && bits.is_some() { PLAIN } else { FAINT }),
        }
    }
}
