//! Parses the XML of a Select request.

use std::ops::Range;

use crate::s3::error::S3Error;
use crate::s3::xml::Element;
use crate::select::{
    Code, Compression, CsvInput, CsvOutput, FileHeaderInfo, InputFormat, OutputFormat, Request,
};

pub const ROOT: &str = "SelectObjectContentRequest";

/// A Select request whose scan range has not been resolved yet, because that needs the object's size.
pub struct ParsedRequest {
    request: Request,
    /// The `Start` and `End` of the `ScanRange`, both inclusive. An `End` alone means that many bytes at the
    /// object's end.
    scan: [Option<u64>; 2],
    pub wants_progress: bool,
}

impl ParsedRequest {
    /// Resolves the scan range for an object of `size` bytes.
    pub fn for_size(self, size: u64) -> Request {
        let scan: Option<Range<u64>> = match self.scan {
            [None, None] => None,
            [None, Some(count)] => Some(size.saturating_sub(count)..size),
            [Some(first), last] => Some(first..last.map_or(u64::MAX, |last| last.saturating_add(1))),
        };
        Request { scan_range: scan, ..self.request }
    }
}

fn required<'e>(element: Option<&'e Element>, name: &str) -> Result<&'e Element, S3Error> {
    Ok(element
        .ok_or_else(|| Code::MissingRequiredParameter.because(format_args!("The request has no {name}")))?)
}

/// Matches the element's text with one of `choices`, ignoring case. The first choice is the default.
fn parse_choice<T: Copy>(element: Option<&Element>, choices: &[(&str, T)], code: Code) -> Result<T, S3Error> {
    let Some(element) = element.filter(|element| !element.is_empty()) else { return Ok(choices[0].1) };
    let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(element.text.trim()));
    let words = || choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(" or ");
    Ok(chosen.ok_or_else(|| code.because(format_args!("{} must be {}", element.name, words())))?.1)
}

/// Sets a CSV delimiter, quote, escape or comment character, if the request has the element. An empty element
/// turns the character off, except for a delimiter, which keeps its default.
fn set_character(character: &mut String, element: Option<&Element>) -> Result<(), S3Error> {
    let Some(Element { name, text, .. }) = element else { return Ok(()) };
    let max = if name == "RecordDelimiter" { 2 } else { 1 };
    if text.chars().count() > max {
        let cause =
            format!("{name} can have at most {max} character(s); a tab or a line break is sent as itself");
        return Err(Code::InvalidRequestParameter.because(cause).into());
    } else if !text.is_empty() || !name.ends_with("Delimiter") {
        character.clone_from(text);
    }
    Ok(())
}

const CSV_CHARACTERS: [&str; 4] =
    ["FieldDelimiter", "RecordDelimiter", "QuoteCharacter", "QuoteEscapeCharacter"];

/// Sets the four `characters`, which are in the order of [`CSV_CHARACTERS`]. `others` names the further
/// children that `csv` may have.
fn set_characters(csv: &Element, mut characters: [&mut String; 4], others: &[&str]) -> Result<(), S3Error> {
    let given = csv.fields_and_lists(CSV_CHARACTERS, others)?;
    characters
        .iter_mut()
        .zip(given)
        .try_for_each(|(character, element)| set_character(character, element))?;
    let [field, record, quote, escape] = characters;
    if given[3].is_none() {
        escape.clone_from(quote);
    }
    if field == record || field == quote || record == quote {
        return Err(Code::InvalidRequestParameter
            .because("The delimiters and the quote must all differ")
            .into());
    }
    Ok(())
}

fn parse_csv_input(csv: &Element, has_scan_range: bool) -> Result<CsvInput, S3Error> {
    const OTHERS: [&str; 3] = ["FileHeaderInfo", "Comments", "AllowQuotedRecordDelimiter"];
    let [header, comment, has_quoted_breaks] = csv.fields_and_lists(OTHERS, &CSV_CHARACTERS)?;
    let headers =
        [("NONE", FileHeaderInfo::None), ("IGNORE", FileHeaderInfo::Ignore), ("USE", FileHeaderInfo::Use)];
    let mut input = CsvInput {
        header: parse_choice(header, &headers, Code::InvalidFileHeaderInfo)?,
        ..CsvInput::default()
    };
    set_characters(
        csv,
        [&mut input.field_delimiter, &mut input.record_delimiter, &mut input.quote, &mut input.escape],
        &OTHERS,
    )?;
    set_character(&mut input.comment, comment)?;
    if has_quoted_breaks.map(Element::flag).transpose()? == Some(true) && has_scan_range {
        return Err(Code::UnsupportedScanRangeInput
            .because("A ScanRange can't go with AllowQuotedRecordDelimiter")
            .into());
    }
    let mut ending = input.record_delimiter.chars();
    if has_scan_range && ending.next() == ending.next() {
        // Where that character repeats three times or more, only a scan from the start knows where a
        // delimiter ends.
        let cause = "A ScanRange can't go with a RecordDelimiter of two equal characters";
        return Err(Code::UnsupportedScanRangeInput.because(cause).into());
    }
    Ok(input)
}

fn parse_input(element: &Element, has_scan_range: bool) -> Result<(InputFormat, Compression), S3Error> {
    let [csv, json, parquet, compression] = element.fields(["CSV", "JSON", "Parquet", "CompressionType"])?;
    let kinds = [("NONE", Compression::None), ("GZIP", Compression::Gzip), ("BZIP2", Compression::Bzip2)];
    let compression = parse_choice(compression, &kinds, Code::InvalidCompressionFormat)?;
    let format = match (csv, json, parquet) {
        (Some(csv), None, None) => InputFormat::Csv(parse_csv_input(csv, has_scan_range)?),
        (None, Some(json), None) => {
            let has_lines = parse_choice(
                json.fields(["Type"])?[0],
                &[("DOCUMENT", false), ("LINES", true)],
                Code::InvalidJsonType,
            )?;
            if has_lines { InputFormat::JsonLines } else { InputFormat::JsonDocument }
        }
        (None, None, Some(_)) if compression != Compression::None => {
            return Err(Code::InvalidRequestParameter
                .because("For Parquet, CompressionType must be NONE")
                .into());
        }
        (None, None, Some(parquet)) => parquet.allow_only(&[]).map(|_| InputFormat::Parquet)?,
        (None, None, None) => {
            return Err(Code::InvalidDataSource
                .because("InputSerialization needs CSV, JSON or Parquet")
                .into());
        }
        _ => {
            return Err(Code::ObjectSerializationConflict
                .because("InputSerialization has more than one format")
                .into());
        }
    };
    if has_scan_range && (compression != Compression::None || matches!(format, InputFormat::JsonDocument)) {
        return Err(Code::UnsupportedScanRangeInput
            .because("A ScanRange needs Parquet, or CSV or JSON LINES without compression")
            .into());
    }
    Ok((format, compression))
}

fn parse_output(element: &Element) -> Result<OutputFormat, S3Error> {
    let mut output = CsvOutput::default();
    match element.fields(["CSV", "JSON"])? {
        [Some(csv), None] => {
            let [quoting] = csv.fields_and_lists(["QuoteFields"], &CSV_CHARACTERS)?;
            output.always_quotes =
                parse_choice(quoting, &[("ASNEEDED", false), ("ALWAYS", true)], Code::InvalidQuoteFields)?;
            let CsvOutput { field_delimiter, record_delimiter, quote, escape, .. } = &mut output;
            set_characters(csv, [field_delimiter, record_delimiter, quote, escape], &["QuoteFields"])
                .map(|()| OutputFormat::Csv(output))
        }
        [None, Some(json)] => {
            set_character(&mut output.record_delimiter, json.fields(["RecordDelimiter"])?[0])?;
            Ok(OutputFormat::Json { record_delimiter: output.record_delimiter })
        }
        [None, None] => {
            Err(Code::MissingRequiredParameter.because("OutputSerialization needs CSV or JSON").into())
        }
        _ => Err(Code::ObjectSerializationConflict
            .because("OutputSerialization has more than one format")
            .into()),
    }
}

fn parse_scan(element: &Element) -> Result<[Option<u64>; 2], S3Error> {
    let invalid = || {
        S3Error::from(
            Code::InvalidScanRange
                .because("A ScanRange needs a Start, an End or both, in order and not negative"),
        )
    };
    let [first, last] = element
        .fields(["Start", "End"])?
        .map(|bound| bound.map(Element::number).transpose().map_err(|_| invalid()));
    match [first?, last?] {
        [None, None] => Err(invalid()),
        [Some(first), Some(last)] if first > last => Err(invalid()),
        bounds => Ok(bounds),
    }
}

pub fn parse(document: &Element) -> Result<ParsedRequest, S3Error> {
    const FIELDS: [&str; 6] = [
        "Expression",
        "ExpressionType",
        "InputSerialization",
        "OutputSerialization",
        "RequestProgress",
        "ScanRange",
    ];
    let [expression, language, from, to, progress, range] = document.fields(FIELDS)?;
    parse_choice(Some(required(language, FIELDS[1])?), &[("SQL", ())], Code::InvalidExpressionType)?;
    let (format, compression) = parse_input(required(from, FIELDS[2])?, range.is_some())?;
    let (expression, output) =
        (required(expression, FIELDS[0])?.text.clone(), parse_output(required(to, FIELDS[3])?)?);
    let enabled =
        progress.map(|progress| progress.fields(["Enabled"])).transpose()?.and_then(|[enabled]| enabled);
    Ok(ParsedRequest {
        request: Request { expression, input: format, compression, output, scan_range: None },
        scan: range.map(parse_scan).transpose()?.unwrap_or_default(),
        wants_progress: enabled.map(Element::flag).transpose()?.unwrap_or(false),
    })
}
