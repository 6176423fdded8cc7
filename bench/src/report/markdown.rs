//! Markdown tables, and the numbers in them.

pub fn row(cells: impl IntoIterator<Item = String>) -> String {
    cells.into_iter().collect::<Vec<_>>().join(" | ")
}

pub fn table(heading: &str, rows: impl IntoIterator<Item = String>) -> String {
    let rows: String = rows.into_iter().map(|row| format!("| {row} |\n")).collect();
    format!("| {heading} |\n|{}\n{rows}", "-|".repeat(heading.split('|').count()))
}

/// At least three significant digits, or nothing if the value is not known.
pub fn figure(value: f64) -> String {
    if !value.is_finite() || value == 0.0 {
        return String::new();
    }
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize;
    let mut text = format!("{value:.decimals$}");
    if decimals == 0 {
        (1..text.len()).rev().skip(2).step_by(3).for_each(|at| text.insert(at, ','));
    }
    text
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}
