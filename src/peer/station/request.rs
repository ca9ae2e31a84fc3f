//! What a node that is behind asks of its neighbours, one at a time.

use super::lines::Lines;
use crate::peer::message::{Answer, Ask, Message, Reply, Wish};

pub(super) struct Request {
    pub(super) ask: Ask,
    asked: Option<Asked>,
    /// The links on which the answer was that it is forgotten.
    refused: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Asked {
    link: usize,
    generation: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Prospect {
    Asked,
    /// No neighbour could answer now.
    Nobody,
    /// All that could have forgotten.
    Forgotten,
}

impl Request {
    pub(super) fn new(ask: Ask) -> Self {
        Self { ask, asked: None, refused: Vec::new() }
    }

    /// Asks the next neighbour, if the last is gone or could not help.
    pub(super) fn advance(&mut self, lines: &mut Lines, is_absent: impl Fn(usize) -> bool) -> Prospect {
        let could_answer = |link: usize| {
            let line = &lines.all[link];
            let has_it = match self.ask.wish {
                Wish::Missed(call) => line.has_decided(call),
                // One that is absent is waiting for a model itself.
                Wish::Repeated(_) | Wish::Model => line.has_decided(0) && !is_absent(link),
            };
            line.is_live() && has_it && !self.refused.contains(&link)
        };
        let stands = |asked: Asked| could_answer(asked.link) && lines.all[asked.link].generation == asked.generation;
        if self.asked.is_some_and(stands) {
            return Prospect::Asked;
        }
        let next = (0..lines.all.len()).find(|&link| could_answer(link));
        self.asked = next.map(|link| Asked { link, generation: lines.all[link].generation });
        match next {
            Some(link) => {
                lines.send(link, Message::Ask(self.ask));
                Prospect::Asked
            }
            None if self.refused.is_empty() => Prospect::Nobody,
            None => Prospect::Forgotten,
        }
    }

    /// Whether this is what was asked for.
    pub(super) fn is_met_by(&mut self, link: usize, answer: &Answer) -> bool {
        let is_forgotten = matches!(answer.reply, Reply::Forgotten);
        if answer.serial == self.ask.serial && is_forgotten {
            self.refused.push(link);
        }
        answer.serial == self.ask.serial && !is_forgotten
    }
}
