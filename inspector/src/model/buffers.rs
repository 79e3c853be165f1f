//! A draw's buffers as a tree of rows. What is open, and which page of each array, holds from one draw to the next.

use super::Direction;
use foldhash::HashMap;
use pcreplay_analysis::{ArraySummary, DrawBuffers, Part, PartKind, Path, ReadBuffer, Route, UsedBuffer};

/// How many rows are listed. Only addresses that are opened without end come near it.
const MOST_ROWS: usize = 1 << 14;

/// A buffer with what takes a pass over all its bytes, so that a key never waits for that.
pub struct LoadedBuffer {
    read: ReadBuffer,
    /// For each of its own members that is an array.
    summaries: HashMap<u64, ArraySummary>,
}

impl LoadedBuffer {
    pub fn new(read: ReadBuffer) -> Self {
        let members = read.root().into_iter().flat_map(|(root, _)| (0..).zip(root.children()));
        let arrays = members.filter(|it| it.1.kind() == PartKind::Array);
        Self { summaries: arrays.map(|(place, array)| (place, read.summary(array))).collect(), read }
    }
}

/// All that has been read of one draw.
pub struct Contents {
    pub command: u64,
    pub all: DrawBuffers,
    /// The draw's own, and then those behind addresses that have been opened.
    pub buffers: Vec<LoadedBuffer>,
    pub cautions: Vec<String>,
}

/// A part of a buffer, by names that the next draw with the same shaders has too.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Spot {
    buffer: String,
    path: Path,
}

impl Spot {
    fn of(buffer: &UsedBuffer) -> Self {
        let route = match &buffer.route {
            Route::Address { through, .. } => through.clone(),
            _ => buffer.describe_route(),
        };
        Self { buffer: format!("{} {} {route}", buffer.stages, buffer.name), path: Path::new() }
    }

    fn with(&self, path: &[u64]) -> Self {
        Self { buffer: self.buffer.clone(), path: path.to_vec() }
    }

    fn child(&self, place: u64) -> Self {
        self.with(&[&self.path[..], &[place]].concat())
    }
}

#[derive(Default)]
pub struct BufferRow {
    pub spot: Spot,
    pub depth: usize,
    /// `None` if there is nothing in it.
    pub is_open: Option<bool>,
    pub type_name: String,
    pub name: String,
    /// Its value before the draw, and what there is to say of it if it has none of its own.
    pub before: String,
    pub note: String,
    /// Its value after the draw if that is another, and in the original if that is another again.
    pub after: Option<String>,
    pub original: Option<String>,
    pub is_changed: bool,
    pub is_edited: bool,
    /// Why bytes are missing.
    pub remark: Option<String>,
}

#[derive(Clone, Copy)]
pub enum Sought {
    Change,
    /// A difference from the original.
    Edit,
    NotFinite,
}

#[derive(Default)]
pub struct BufferTree {
    pub rows: Vec<BufferRow>,
    /// What open addresses lead to and has not been read yet.
    pub missing: Vec<UsedBuffer>,
    selected: Spot,
    /// Where the last search ended, which may be inside the selected row.
    found: Spot,
    opened: HashMap<Spot, bool>,
    /// An element that each array's page has to show.
    anchors: HashMap<Spot, u64>,
    page_length: u64,
    /// The height that the rows were made for, and whether they still hold.
    height: usize,
    is_current: bool,
}

impl Contents {
    fn find(&self, spot: &Spot) -> Option<&LoadedBuffer> {
        self.buffers.iter().find(|it| Spot::of(&it.read.buffer).buffer == spot.buffer)
    }

    fn part(&self, spot: &Spot) -> Option<Part<'_>> {
        self.find(spot)?.read.root()?.0.at(&spot.path)
    }

    /// Such as `Result.sums[3]`.
    pub fn name_of(&self, spot: &Spot) -> String {
        let Some(LoadedBuffer { read, .. }) = self.find(spot) else { return String::new() };
        let inside = read.root().filter(|_| !spot.path.is_empty()).map(|(root, _)| root.name_of(&spot.path));
        inside.map_or_else(|| read.buffer.label(), |inside| format!("{}.{inside}", read.buffer.label()))
    }
}

impl BufferTree {
    pub fn outdate(&mut self) {
        self.is_current = false;
    }

    /// The place of the selected row.
    pub fn place(&self) -> usize {
        let leads_there = |row: &BufferRow| {
            row.spot.buffer == self.selected.buffer && self.selected.path.starts_with(&row.spot.path)
        };
        self.rows.iter().rposition(leads_there).unwrap_or(0)
    }

    fn spot(&self) -> Spot {
        self.rows.get(self.place()).map(|row| row.spot.clone()).unwrap_or_default()
    }

    pub fn select(&mut self, place: usize) {
        let row = self.rows.get(place).or(self.rows.last());
        (self.selected, self.found) = (row.map(|row| row.spot.clone()).unwrap_or_default(), Spot::default());
    }

    /// Makes the rows, with pages so long that each of the draw's arrays has its share of `height`.
    pub fn fit(&mut self, contents: &Contents, height: usize) {
        self.is_current &= std::mem::replace(&mut self.height, height) == height;
        self.refit(contents);
    }

    pub fn refit(&mut self, contents: &Contents) {
        if std::mem::replace(&mut self.is_current, true) {
            return;
        }
        let own = &contents.buffers[..contents.all.buffers.len()];
        let arrays: usize = own.iter().map(|it| it.summaries.len()).sum();
        self.page_length = (self.height / arrays.max(1)).saturating_sub(2).clamp(4, 64) as u64 / 4 * 4;
        (self.rows, self.missing) = Default::default();
        for loaded in own {
            let (buffer, spot) = (&loaded.read.buffer, Spot::of(&loaded.read.buffer));
            let row = BufferRow {
                name: buffer.name.clone(),
                note: buffer.describe_route(),
                spot,
                ..BufferRow::default()
            };
            self.add_buffer(contents, loaded, row);
        }
    }

    /// Adds the row that stands for a whole buffer, and its members.
    fn add_buffer(&mut self, contents: &Contents, loaded: &LoadedBuffer, mut row: BufferRow) {
        let (read, depth) = (&loaded.read, row.depth + 1);
        let is_open = self.opened.get(&row.spot).copied().unwrap_or(true);
        (row.is_open, row.remark) = (Some(is_open), read.remark().filter(|_| is_open));
        row.is_changed |= read.root().is_some_and(|(_, bytes)| bytes.changed.is_some());
        row.is_edited |= read.against_original().is_some_and(|[one, other]| !std::ptr::eq(one, other));
        self.rows.push(row);
        let members = read.root().filter(|_| is_open).map_or(0, |(root, _)| root.count());
        (0..members)
            .for_each(|place| self.add_part(contents, loaded, Spot::of(&read.buffer).child(place), depth));
    }

    fn add_part(&mut self, contents: &Contents, loaded: &LoadedBuffer, spot: Spot, depth: usize) {
        let (read, Some((&place, outer))) = (&loaded.read, spot.path.split_last()) else { return };
        let Some((root, bytes)) = read.root().filter(|_| self.rows.len() < MOST_ROWS) else { return };
        let Some((parent, part)) = root.at(outer).zip(root.at(&spot.path)) else { return };
        let (kind, is_member) = (part.kind(), parent.kind() == PartKind::Struct);
        let starts_open = is_member && !matches!(kind, PartKind::Address | PartKind::Vector);
        let is_open =
            (kind != PartKind::Number).then(|| self.opened.get(&spot).copied().unwrap_or(starts_open));
        let type_name = if is_member { part.type_name().into() } else { String::new() };
        let name = parent.name_of(&[place]);
        let mut row =
            BufferRow { spot: spot.clone(), depth, is_open, type_name, name, ..BufferRow::default() };
        let mut inside = 0..part.count();
        if kind == PartKind::Array {
            let known = loaded.summaries.get(&place).filter(|_| outer.is_empty());
            let summary = known.copied().unwrap_or_else(|| read.summary(part));
            (row.is_changed, row.is_edited) =
                (summary.first_change.is_some(), summary.first_edited.is_some());
            row.note = summary.to_string();
            let anchor =
                self.anchors.get(&spot).map_or(0, |&anchor| anchor.min(inside.end.saturating_sub(1)));
            let start = anchor - anchor % self.page_length;
            inside = start..inside.end.min(start + self.page_length);
        } else {
            let original = read.against_original().filter(|&versions| part.differs(versions));
            (row.is_changed, row.is_edited) = (part.differs(bytes.versions()), original.is_some());
            if is_open != Some(true) || matches!(kind, PartKind::Address | PartKind::Vector) {
                let text = |bytes: &[u8]| contents.all.text(part, bytes);
                row.before = text(&bytes.before);
                row.after = row.is_changed.then(|| text(bytes.after()));
                row.original = original.map(|[_, original]| text(original));
            }
        }
        if let Some(target) = contents.all.follow(read, &spot.path).filter(|_| is_open == Some(true)) {
            match contents.find(&Spot::of(&target)) {
                Some(behind) => return self.add_buffer(contents, behind, row),
                None => self.missing.push(target),
            }
        }
        self.rows.push(row);
        for place in inside.filter(|_| is_open == Some(true)) {
            self.add_part(contents, loaded, spot.child(place), depth + 1);
        }
    }

    /// Opens or closes the selected row. Closing one that isn't open goes to the row around it.
    pub fn set_open(&mut self, is_open: Option<bool>) {
        let place = self.place();
        let Some(row) = self.rows.get(place) else { return };
        match (row.is_open, is_open) {
            (Some(true), None | Some(false)) | (Some(false), None | Some(true)) => {
                self.opened.insert(row.spot.clone(), row.is_open == Some(false));
                self.outdate();
            }
            (_, Some(false)) => {
                self.select(self.rows[..place].iter().rposition(|it| it.depth < row.depth).unwrap_or(place))
            }
            _ => {}
        }
    }

    /// The innermost array that is selected or has the selected row, or else the next one below, with its length.
    pub fn array(&self, contents: &Contents) -> Option<(Spot, u64)> {
        let spot = self.spot();
        let around = (0..=spot.path.len()).rev().map(|length| spot.with(&spot.path[..length]));
        let below = self.rows.iter().skip(self.place()).map(|row| row.spot.clone());
        let mut parts = around.chain(below).filter_map(|spot| Some((contents.part(&spot)?, spot)));
        parts.find(|it| it.0.kind() == PartKind::Array).map(|(part, spot)| (spot, part.count()))
    }

    /// Shows and selects an element of that array.
    pub fn go_to_element(&mut self, contents: &Contents, index: u64) {
        if let Some((array, count @ 1..)) = self.array(contents) {
            self.reveal(contents, array.child(index.min(count - 1)));
        }
    }

    pub fn turn_page(&mut self, contents: &Contents, direction: Direction) {
        let Some((array, _)) = self.array(contents) else { return };
        let selected =
            self.selected.path.get(array.path.len()).filter(|_| {
                self.selected.path.starts_with(&array.path) && self.selected.buffer == array.buffer
            });
        let from = selected.or(self.anchors.get(&array)).copied().unwrap_or(0);
        self.go_to_element(contents, from.saturating_add_signed(direction.sign() * self.page_length as i64));
    }

    /// Opens all around a part but a vector, whose one row shows all of it.
    fn reveal(&mut self, contents: &Contents, spot: Spot) {
        for (length, &place) in spot.path.iter().enumerate() {
            let around = spot.with(&spot.path[..length]);
            if contents.part(&around).is_some_and(|part| part.kind() != PartKind::Vector) {
                self.opened.insert(around.clone(), true);
                self.anchors.insert(around, place);
            }
        }
        (self.selected, self.found) = (spot, Spot::default());
        self.outdate();
    }

    /// Goes to the next such number in the buffers that have a row, and returns whether there is one.
    pub fn seek(&mut self, contents: &Contents, sought: Sought, direction: Direction) -> bool {
        let (is_forward, here) = (direction == Direction::Forward, self.spot());
        let from = Some(&self.found)
            .filter(|it| it.buffer == here.buffer && it.path.starts_with(&here.path))
            .unwrap_or(&here);
        let has_row = |it: &&LoadedBuffer| {
            self.rows.iter().any(|row| row.spot.buffer == Spot::of(&it.read.buffer).buffer)
        };
        let mut listed: Vec<&ReadBuffer> =
            contents.buffers.iter().filter(has_row).map(|it| &it.read).collect();
        if !is_forward {
            listed.reverse();
        }
        let found =
            listed.into_iter().skip_while(|it| Spot::of(&it.buffer).buffer != from.buffer).find_map(|read| {
                let (whole, (root, bytes)) = (Spot::of(&read.buffer), read.root()?);
                let from = (whole.buffer == from.buffer).then_some(&from.path[..]);
                let path = match sought {
                    Sought::Change => root.find_difference(bytes.versions(), from, is_forward),
                    Sought::Edit => root.find_difference(read.against_original()?, from, is_forward),
                    Sought::NotFinite => root.find_not_finite(bytes.versions(), from, is_forward),
                };
                Some(whole.with(&path?))
            });
        let Some(found) = found else { return false };
        self.reveal(contents, found.clone());
        self.found = found;
        true
    }
}
