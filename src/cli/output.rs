//! Prints the JSON objects that a command returns, either as they are or as tables for people.

use std::io::{Write, stdout};

use bytesize::ByteSize;
use clap::Subcommand;
use serde_json::Value;

use crate::node::{Context, Error};

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(clap::Args)]
pub struct WithJson<Subcommands: Subcommand> {
    #[command(subcommand)]
    pub subcommand: Subcommands,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

/// Prints a line, and ignores errors. `println!` would panic if the reader has closed the pipe.
pub fn print_line(mut stream: impl Write, line: impl std::fmt::Display) {
    let _ = stream.write_all(format!("{line}\n").as_bytes());
}

/// A string value, escaped if it has control characters. Clients choose objects' keys, and must not be able
/// to send escape sequences to the operator's terminal.
pub fn text(value: &Value) -> String {
    let text = value.as_str().unwrap_or_default();
    if text.contains(char::is_control) { format!("{text:?}") } else { text.into() }
}

/// The label and the text for each field of `item`. A field whose name ends with `_bytes` is shown as a size.
fn fields(item: &Value) -> Vec<(String, String)> {
    let describe = |(name, value): (&String, &Value)| {
        let text = match value {
            Value::Null => "-".into(),
            Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
            Value::Object(_) => "yes".into(),
            Value::String(_) => text(value),
            Value::Array(names) => names.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(","),
            Value::Number(bytes) if name.ends_with("_bytes") => {
                ByteSize(bytes.as_u64().unwrap_or(0)).to_string()
            }
            Value::Number(number) => number.to_string(),
        };
        let short = name.trim_end_matches("_bytes");
        (if item.get(short).is_some() { name } else { short }.replace('_', " "), text)
    };
    item.as_object().into_iter().flatten().map(describe).collect()
}

fn columns(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// Prints a command's result. A failure is reported, since the result may hold a new secret that is then
/// lost.
pub fn print(text: &str) -> Result<(), Error> {
    stdout().write_all(text.as_bytes()).context("the command took effect, but its result can't be printed")
}

pub fn print_list(items: &[Value], json: bool) -> Result<(), Error> {
    let Some(first) = items.first().filter(|_| !json) else {
        return print(&if json { format!("{:#}\n", Value::from(items)) } else { "None.\n".into() });
    };
    let heading = fields(first).into_iter().map(|(label, _)| label.to_uppercase()).collect();
    let rows = items.iter().map(|item| fields(item).into_iter().map(|(_, text)| text).collect());
    print(&columns(&[heading].into_iter().chain(rows).collect::<Vec<_>>()))
}

pub fn print_one(heading: &str, item: &Value, json: bool) -> Result<(), Error> {
    if json {
        return print(&format!("{item:#}\n"));
    }
    let rows: Vec<_> =
        fields(item).into_iter().map(|(label, text)| vec![format!("  {label}"), text]).collect();
    print(&format!("{heading}\n{}", columns(&rows)))
}
