//! Whether the bank holds push constants or push data, and what it lost when that changed.

use crate::base::Span;
use crate::catalog::CompatibilityClass;
use crate::state::{Bank, Source, Write};
use pcreplay_formats::{LayoutId, SiteId, Stage, Stages};

/// What a place has to do with a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It pushed.
    Push,
    /// It drew.
    Draw,
    /// It bound a pipeline or a descriptor set.
    Bind,
    /// It created a layout.
    Layout,
    /// It created a pipeline or a shader object.
    Pipeline,
    /// It is the shader's line that reads the bytes.
    Shader,
    /// It declares the host's variable or member.
    Declaration,
}

impl Role {
    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        ["push", "draw", "bind", "layout", "pipeline", "shader", "declaration"][self as usize]
    }
}

/// Whether a command pushes or binds, and its name in a sentence.
pub(crate) type Call = (Role, &'static str);

/// A command that emptied the bank of one kind of value.
#[derive(Clone)]
pub(crate) struct Emptying {
    /// Stands for the command, with its layout if it has one.
    pub command: Write,
    pub call: Call,
    pub lost: Vec<Write>,
}

#[derive(Clone, Default)]
pub(crate) struct BankKind {
    pub is_data: bool,
    /// The last emptying of push constants, and that of push data.
    emptyings: [Option<Emptying>; 2],
    /// The bank, while it is kept from a draw whose shaders read the other kind.
    withheld: Option<Box<Bank>>,
}

fn last_of(writes: &[Write], stage: Stage, span: Span) -> Option<&Write> {
    writes.iter().rfind(|write| write.has_value() && write.stages.has(stage) && write.span.overlaps(span))
}

impl BankKind {
    /// Empties the bank, which from now on holds the other kind.
    #[cold]
    pub fn change(&mut self, bank: &mut Bank, call: Call, layout: LayoutId, site: SiteId, number: u64) {
        if !bank.writes().is_empty() {
            let class = CompatibilityClass::UNKNOWN;
            let command = Write {
                site,
                ..Write::new(number, layout, class, Stages::NONE, Span::default(), Source::Push)
            };
            self.emptyings[usize::from(self.is_data)] =
                Some(Emptying { command, call, lost: bank.writes().to_vec() });
            bank.drop_pushes();
        }
        self.is_data = !self.is_data;
    }

    /// Makes the bank look empty until [`release`](Self::release).
    #[cold]
    pub fn withhold(&mut self, bank: &mut Bank) {
        self.withheld = Some(Box::new(bank.clone()));
        bank.drop_pushes();
    }

    pub fn release(&mut self, bank: &mut Bank) {
        self.withheld.take().into_iter().for_each(|whole| bank.restore(*whole));
    }

    /// The command that emptied the bank of some bytes that a stage of `class` could read, and their push.
    pub fn emptying_of(
        &self,
        class: CompatibilityClass,
        stage: Stage,
        span: Span,
    ) -> Option<(&Emptying, &Write)> {
        let emptying = self.emptyings[usize::from(class.is_push_data())].as_ref()?;
        Some((emptying, last_of(&emptying.lost, stage, span)?))
    }

    /// The push of the other kind that has some bytes.
    pub fn withheld_push(&self, stage: Stage, span: Span) -> Option<&Write> {
        last_of(self.withheld.as_ref()?.writes(), stage, span)
    }
}
