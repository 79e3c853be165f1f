//! The README's picture: the real inspector on the demo, as an SVG that goes from the wrong gem to its line and its fix.

use crate::workspace::{self, driver, read, root};
use anyhow::{Result, ensure};
use pcreplay_test_terminal::{Cell, Color, Screen, Terminal};
use std::fmt::Write;
use std::process::Command;

const SIZE: (u16, u16) = (160, 44);
const CELL: (u32, u32) = (8, 16);
/// The last draw of the frame with the wrong gem.
const LAST_DRAW: &str = "59";
/// A click on the wrong gem, at that size.
const CLICK: &str = "\x1b[<0;135;14M";
const BACKGROUND: &str = "#15171c";
const FOREGROUND: &str = "#dcdee3";

pub fn run() -> Result<()> {
    let (pcreplay, folder, lavapipe) =
        (workspace::release("pcreplay")?, tempfile::tempdir()?, driver("lavapipe")?);
    let command = |arguments: &[&str]| {
        let mut command = Command::new(&pcreplay);
        // Source paths are shown from the working folder.
        command.current_dir(root()).env("VK_ICD_FILENAMES", &lavapipe).args(arguments);
        command.arg(folder.path().join("demo.bin"));
        command
    };
    read(&mut command(&["demo", "-o"]))?;
    let mut terminal = Terminal::start(&command(&["inspect", "--at", LAST_DRAW]), SIZE)?;
    terminal.settle()?;
    terminal.press_one(CLICK)?;
    let pixel = shapes(terminal.screen())?;
    terminal.press("\r\r")?;
    ensure!(
        terminal.text().contains("renderer.push(&self.outline"),
        "the click and two keys don't reach the guilty line"
    );
    let line = shapes(terminal.screen())?;
    terminal.press("ba")?;
    let fixed = shapes(terminal.screen())?;

    let (width, height) = (u32::from(SIZE.0 + 2) * CELL.0, u32::from(SIZE.1 + 1) * CELL.1);
    let backdrop =
        format!(r#"<rect x="-8" y="-8" width="{width}" height="{height}" rx="8" fill="{BACKGROUND}"/>"#);
    let svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 {width} {height}" font-size="13.3"
 font-family="'DejaVu Sans Mono',Menlo,Consolas,monospace">
<title>The inspector on the demo: a click on the wrong gem, its guilty line two keys later, and the fix</title>
<style>rect{{shape-rendering:crispEdges}}text{{white-space:pre}}#line{{animation:line 12s step-end infinite}}#fixed{{animation:fixed 12s step-end infinite}}
@keyframes line{{0%{{opacity:0}}40%,100%{{opacity:1}}}}@keyframes fixed{{0%{{opacity:0}}75%,100%{{opacity:1}}}}</style>
<g>{backdrop}
{pixel}</g>
<g id="line" opacity="0">{backdrop}
{line}</g>
<g id="fixed" opacity="0">{backdrop}
{fixed}</g>
</svg>
"#
    );
    Ok(std::fs::write(root().join("docs/inspector.svg"), svg)?)
}

fn css(colour: Color, default: &str) -> String {
    let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
    let [red, green, blue] = match colour {
        Color::Rgb(red, green, blue) => [red, green, blue],
        Color::Idx(index @ 232..) => [8 + 10 * (index - 232); 3],
        Color::Idx(index @ 16..) => [36, 6, 1].map(|place| level((index - 16) / place % 6)),
        Color::Idx(_) | Color::Default => return default.into(),
    };
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// A cell's ink, and the paper of its upper and lower half. Half blocks become paper, which leaves no seams.
fn colours(cell: &Cell) -> [String; 3] {
    let (mut ink, mut paper) = (css(cell.fgcolor(), FOREGROUND), css(cell.bgcolor(), BACKGROUND));
    if cell.inverse() {
        std::mem::swap(&mut ink, &mut paper);
    }
    let half = |block| if cell.contents() == block { ink.clone() } else { paper.clone() };
    [ink.clone(), half("▀"), half("▄")]
}

fn shapes(screen: &Screen) -> Result<String> {
    let (mut papers, mut texts) = (String::new(), String::new());
    for row in 0..SIZE.1 {
        let cells: Vec<(u32, &Cell)> = (0..SIZE.0)
            .filter_map(|column| Some((u32::from(column) * CELL.0, screen.cell(row, column)?)))
            .collect();
        let top = u32::from(row) * CELL.1;
        for (half, y) in [(1, top), (2, top + CELL.1 / 2)] {
            for run in cells.chunk_by(|a, b| colours(a.1)[half] == colours(b.1)[half]) {
                let (x, width, fill) = (run[0].0, run.len() as u32 * CELL.0, &colours(run[0].1)[half]);
                if fill != BACKGROUND {
                    write!(
                        papers,
                        r#"<rect x="{x}" y="{y}" width="{width}" height="{}" fill="{fill}"/>"#,
                        CELL.1 / 2
                    )?;
                }
            }
        }
        // Each word is placed by itself, so that no font's widths can shift the columns.
        let look = |cell: &Cell| {
            let is_blank = ["", " ", "▀", "▄"].contains(&cell.contents());
            (!is_blank).then(|| (colours(cell)[0].clone(), cell.bold(), cell.underline()))
        };
        for run in cells.chunk_by(|a, b| look(a.1) == look(b.1)) {
            let Some((ink, is_bold, is_underlined)) = look(run[0].1) else { continue };
            let text: String = run.iter().map(|cell| cell.1.contents()).collect();
            let text = text.replace('&', "&amp;").replace('<', "&lt;");
            let weight = if is_bold { r#" font-weight="bold""# } else { "" };
            let line = if is_underlined { r#" text-decoration="underline""# } else { "" };
            let (x, y, width) = (run[0].0, top + 12, run.len() as u32 * CELL.0);
            write!(
                texts,
                r#"<text x="{x}" y="{y}" textLength="{width}" fill="{ink}"{weight}{line}>{text}</text>"#
            )?;
        }
        texts.push('\n');
    }
    Ok(papers + "\n" + &texts)
}
