//! The line that asks for a place, a search, a value or a file.

use super::App;
use crate::model::{Direction, Goal, Query};
use anyhow::{Context, Result, bail, ensure};
use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use tui_input::Input;
use tui_input::backend::crossterm::EventHandler;

#[derive(Clone)]
pub enum Purpose {
    GoTo,
    Search,
    Pixel,
    /// Of an array in a buffer.
    Index,
    Value {
        member: String,
    },
    Save,
}

pub struct Prompt {
    pub question: String,
    pub input: Input,
    /// Whether the text is still the one offered, which typing replaces.
    pub is_offer: bool,
    purpose: Purpose,
}

impl App {
    pub(super) fn ask(&mut self, purpose: Purpose, question: &str, offer: &str) {
        self.prompt =
            Some(Prompt { question: question.into(), input: offer.into(), is_offer: true, purpose });
    }

    pub(super) fn type_key(&mut self, key: KeyEvent) -> Result<()> {
        let Some(mut prompt) = self.prompt.take() else { return Ok(()) };
        let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
        match key.code {
            KeyCode::Esc => return Ok(()),
            KeyCode::Char('j') if is_control => return self.answer(prompt),
            KeyCode::Enter => return self.answer(prompt),
            KeyCode::Char(_) if prompt.is_offer && !is_control => prompt.input.reset(),
            _ => {}
        }
        prompt.input.handle_event(&Event::Key(key));
        self.prompt = Some(Prompt { is_offer: false, ..prompt });
        Ok(())
    }

    fn answer(&mut self, prompt: Prompt) -> Result<()> {
        let text = prompt.input.value().trim();
        let result = match &prompt.purpose {
            Purpose::Search => {
                self.query = Some(text).filter(|text| !text.is_empty()).map(Query::new).or(self.query.take());
                let query = self.query.clone();
                return query.map_or(Ok(()), |query| self.start_seek(Goal::Text(query), Direction::Forward));
            }
            _ if text.is_empty() => return Ok(()),
            Purpose::GoTo => return self.go_to_text(text),
            Purpose::Value { member } => {
                let (member, value) = text.split_once('=').unwrap_or((member, text));
                self.set_member(member.trim(), value)
            }
            Purpose::Pixel => self.go_to_pixel(text),
            Purpose::Index => self.go_to_index(text),
            Purpose::Save => self.save(text),
        };
        // Sixteen numbers with one slip needn't be typed again.
        result.inspect_err(|_| self.prompt = Some(Prompt { is_offer: false, ..prompt }))
    }

    fn go_to_text(&mut self, text: &str) -> Result<()> {
        let (kind, digits) = text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len()));
        let unclear = || format!("\"{text}\" is no place. Type 12 for a command, or frame 3, or draw 7.");
        let (kind, number) = (kind.trim().to_lowercase(), digits.parse::<u64>().ok().with_context(unclear)?);
        let trace = self.trace().clone();
        let command = if "command".starts_with(&kind) {
            ensure!(number < trace.commands(), "The last command is {}.", trace.commands().saturating_sub(1));
            number
        } else if "frame".starts_with(&kind) {
            let frames = trace.frames().context("The trace has no frames.")?;
            ensure!(frames.contains(number), "The trace has frames {frames}.");
            self.listing().timeline.start_of_frame(number)?
        } else if "draw".starts_with(&kind) {
            trace.command_of_draw(number)?.with_context(|| format!("The trace has no draw {number}."))?
        } else {
            bail!(unclear())
        };
        self.jump_to(command)
    }
}
