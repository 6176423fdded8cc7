//! Guesses from the first lines that a text has another delimiter than the request's, for the errors to name.

use crate::select::input::window::Ending;
use crate::select::{Code, CsvInput, Error};

/// How much of a text's start is looked at.
const SAMPLE: usize = 8 << 10;
const USUAL: [&str; 4] = [",", ";", "\t", "|"];

/// The delimiter that fits a text better than the request's does.
#[derive(Clone, Copy)]
pub struct Guess {
    delimiter: &'static str,
    /// Whether every line has it, and none has the request's.
    pub is_sure: bool,
}

/// Excel reads a first line such as `sep=;` as the file's delimiter. Gives the line's length if it is one.
pub fn declaration(start: &[u8], delimiter: &str, ending: &Ending<'_>) -> Option<usize> {
    let rest = start.strip_prefix(b"sep=")?.strip_prefix(delimiter.as_bytes())?;
    ending.begins(rest).then_some(start.len() - rest.len())
}

/// The whole lines near the start that are records, without what is quoted in them.
fn sample(start: &[u8], options: &CsvInput, ending: &Ending<'_>) -> Vec<String> {
    let (mut rest, mut lines) = (&start[..start.len().min(SAMPLE)], Vec::new());
    while !rest.is_empty() {
        let len = match ending.find(rest) {
            None if start.len() > SAMPLE && !lines.is_empty() => break,
            len => len.unwrap_or(rest.len()),
        };
        let line = String::from_utf8_lossy(&rest[..len]);
        rest = rest.get(len + ending.len()..).unwrap_or_default();
        if line.trim().is_empty() || (!options.comment.is_empty() && line.starts_with(&options.comment)) {
            continue;
        }
        let is_quoted = !options.quote.is_empty();
        lines.push(if is_quoted { line.split(&options.quote).step_by(2).collect() } else { line.into() });
    }
    lines
}

impl Guess {
    pub fn from_start(start: &[u8], options: &CsvInput, ending: &Ending<'_>) -> Option<Self> {
        if let Some(delimiter) = USUAL.into_iter().find(|usual| declaration(start, usual, ending).is_some()) {
            return (delimiter != options.field_delimiter).then_some(Self { delimiter, is_sure: true });
        }
        let lines = sample(start, options, ending);
        // A delimiter is as often in every line as in the first. Of two that are, the more frequent is likelier.
        let fit = |delimiter: &str| {
            let mut counts = lines.iter().map(|line| line.matches(delimiter).count());
            counts.next().filter(|&first| first > 0).map(|first| (counts.all(|count| count == first), first))
        };
        let delimiter = USUAL.into_iter().max_by_key(|usual| fit(usual))?;
        (fit(delimiter) > fit(&options.field_delimiter)).then(|| {
            let is_sure =
                lines.iter().all(|line| line.contains(delimiter) && !line.contains(&options.field_delimiter));
            Self { delimiter, is_sure }
        })
    }

    /// Adds the guess to an error that a wrong delimiter can cause.
    pub fn explain(self, error: Error) -> Error {
        use Code::*;
        if !matches!(error.code(), MissingHeaderName | InvalidColumnIndex | CastFailed | CSVParsingError) {
            return error;
        }
        let (name, setting) = match self.delimiter {
            "," => ("commas", "\",\""),
            ";" => ("semicolons", "\";\""),
            "\t" => ("tabs", "a tab, \"\\t\""),
            _ => ("vertical bars", "\"|\""),
        };
        error.within(format_args!(
            "but the fields seem to be separated by {name}: set FieldDelimiter to {setting}"
        ))
    }
}
