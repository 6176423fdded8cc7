//! Detects from an object's first lines that its field delimiter is not the one in the request, so that
//! errors can suggest the right one. The guess never changes how the object is split.

use crate::select::input::window::RecordDelimiter;
use crate::select::{Code, CsvInput, Error};

/// How much of a text's start is looked at.
const SAMPLE_BYTES: usize = 8 << 10;
const COMMON_DELIMITERS: [&str; 4] = [",", ";", "\t", "|"];

/// A field delimiter that fits the text better than the request's does.
#[derive(Clone, Copy)]
pub struct DelimiterGuess {
    delimiter: &'static str,
    /// Whether the file declares this delimiter, or every sampled line contains it and none contains the
    /// request's.
    pub is_certain: bool,
}

/// Excel takes a first line such as `sep=;` as declaring the file's delimiter. Returns that line's length if
/// `start` begins with one for `delimiter`.
pub fn excel_sep_line_len(
    start: &[u8],
    delimiter: &str,
    record_delimiter: &RecordDelimiter<'_>,
) -> Option<usize> {
    let rest = start.strip_prefix(b"sep=")?.strip_prefix(delimiter.as_bytes())?;
    record_delimiter.is_prefix_of(rest).then_some(start.len() - rest.len())
}

/// The records in the first [`SAMPLE_BYTES`], with their quoted parts removed.
fn sample(start: &[u8], options: &CsvInput, record_delimiter: &RecordDelimiter<'_>) -> Vec<String> {
    let (mut rest, mut lines) = (&start[..start.len().min(SAMPLE_BYTES)], Vec::new());
    while !rest.is_empty() {
        let len = match record_delimiter.find(rest) {
            None if start.len() > SAMPLE_BYTES && !lines.is_empty() => break,
            len => len.unwrap_or(rest.len()),
        };
        let line = String::from_utf8_lossy(&rest[..len]);
        rest = rest.get(len + record_delimiter.len()..).unwrap_or_default();
        if line.trim().is_empty() || (!options.comment.is_empty() && line.starts_with(&options.comment)) {
            continue;
        }
        let is_quoted = !options.quote.is_empty();
        lines.push(if is_quoted { line.split(&options.quote).step_by(2).collect() } else { line.into() });
    }
    lines
}

impl DelimiterGuess {
    pub fn from_start(
        start: &[u8],
        options: &CsvInput,
        record_delimiter: &RecordDelimiter<'_>,
    ) -> Option<Self> {
        if let Some(delimiter) = COMMON_DELIMITERS
            .into_iter()
            .find(|candidate| excel_sep_line_len(start, candidate, record_delimiter).is_some())
        {
            return (delimiter != options.field_delimiter).then_some(Self { delimiter, is_certain: true });
        }
        let lines = sample(start, options, record_delimiter);
        // A delimiter fits best if it occurs equally often in every line. Among those that do, the most
        // frequent is the likeliest.
        let fit = |delimiter: &str| {
            let mut counts = lines.iter().map(|line| line.matches(delimiter).count());
            counts.next().filter(|&first| first > 0).map(|first| (counts.all(|count| count == first), first))
        };
        let delimiter = COMMON_DELIMITERS.into_iter().max_by_key(|candidate| fit(candidate))?;
        (fit(delimiter) > fit(&options.field_delimiter)).then(|| {
            let is_certain =
                lines.iter().all(|line| line.contains(delimiter) && !line.contains(&options.field_delimiter));
            Self { delimiter, is_certain }
        })
    }

    /// Adds the guess to an error that a wrong delimiter can cause.
    pub fn annotate(self, error: Error) -> Error {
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
        error.context(format_args!(
            "but the fields seem to be separated by {name}: set FieldDelimiter to {setting}"
        ))
    }
}
