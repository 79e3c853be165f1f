//! One line of a scene: a verb, its words, and its `+options`.

use super::stages;
use anyhow::{Context, Result};
use ash::vk;

#[derive(Clone)]
pub struct Line<'a> {
    pub number: usize,
    pub verb: &'a str,
    words: std::vec::IntoIter<&'a str>,
    options: Vec<(&'a str, &'a str)>,
}

pub fn number(text: &str) -> Result<u32> {
    let parsed = match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None if text.contains('.') => text.parse().ok().map(f32::to_bits),
        None => text.parse().ok(),
    };
    parsed.with_context(|| format!("{text:?} is no number"))
}

impl<'a> Line<'a> {
    /// `None` for a line with nothing but a comment.
    pub fn parse(number: usize, text: &'a str) -> Option<Self> {
        let code = text.split('#').next()?.split("=>").next()?;
        let (options, words): (Vec<&str>, Vec<&str>) =
            code.split(' ').filter(|word| !word.is_empty()).partition(|word| word.starts_with('+'));
        let options =
            options.iter().map(|option| option[1..].split_once('=').unwrap_or((&option[1..], ""))).collect();
        let mut words = words.into_iter();
        Some(Self { number, verb: words.next()?, words, options })
    }

    pub fn word(&mut self) -> Result<&'a str> {
        self.words.next().context("a word is missing")
    }

    pub fn rest(&mut self) -> Vec<&'a str> {
        self.words.by_ref().collect()
    }

    pub fn value(&mut self) -> Result<u32> {
        number(self.word()?)
    }

    pub fn stages(&mut self) -> Result<vk::ShaderStageFlags> {
        stages::parse(self.word()?)
    }

    /// The rest of the line, as `STAGES OFFSET SIZE` triples.
    pub fn ranges(&mut self) -> Result<Vec<vk::PushConstantRange>> {
        let mut ranges = Vec::new();
        while self.words.len() > 0 {
            ranges.push(vk::PushConstantRange {
                stage_flags: self.stages()?,
                offset: self.value()?,
                size: self.value()?,
            });
        }
        Ok(ranges)
    }

    pub fn option(&self, name: &str) -> Option<&'a str> {
        self.options.iter().find(|option| option.0 == name).map(|option| option.1)
    }

    pub fn has(&self, name: &str) -> bool {
        self.option(name).is_some()
    }

    pub fn number_option(&self, name: &str, default: u32) -> Result<u32> {
        self.option(name).map_or(Ok(default), number)
    }
}
