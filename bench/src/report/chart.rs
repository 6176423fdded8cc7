//! An SVG of small bar charts, each with its own scale from zero.

use quick_xml::escape::escape;

use super::figure;

const COLUMNS: usize = 3;
const MARGIN: usize = 16;
const PANEL_WIDTH: usize = 310;
const LABEL_WIDTH: usize = 76;
const MAX_BAR_WIDTH: f64 = 160.0;
const LINE_HEIGHT: usize = 19;
const BAR_HEIGHT: usize = 14;

pub struct Bar {
    pub label: &'static str,
    pub value: f64,
    pub colour: &'static str,
}

pub struct Panel {
    pub title: &'static str,
    pub unit: &'static str,
    pub bars: Vec<Bar>,
}

/// Leaves out the panels that have nothing to compare, unless all are like that.
pub fn chart(caption: &str, panels: &[Panel]) -> String {
    let min_bars = if panels.iter().any(|panel| panel.bars.len() > 1) { 2 } else { 1 };
    let panels: Vec<_> = panels.iter().filter(|panel| panel.bars.len() >= min_bars).collect();
    let mut body = String::new();
    let mut top = 2 * MARGIN;
    for row in panels.chunks(COLUMNS) {
        body.extend(
            row.iter().enumerate().map(|(column, panel)| panel.draw(MARGIN + column * PANEL_WIDTH, top)),
        );
        top += (row.iter().map(|panel| panel.bars.len()).max().unwrap_or(0) + 2) * LINE_HEIGHT;
    }
    body += &text(MARGIN, top, r##"fill="#555""##, caption);
    let (width, height) = (2 * MARGIN + COLUMNS * PANEL_WIDTH, top + MARGIN);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"
 font-processes="sans-serif" font-size="12">
<rect width="{width}" height="{height}" fill="white"/>
{body}</svg>
"#
    )
}

impl Panel {
    fn draw(&self, left: usize, top: usize) -> String {
        let most = self.bars.iter().map(|bar| bar.value).fold(f64::MIN_POSITIVE, f64::max);
        let mut svg = text(left, top, r#"font-weight="bold""#, &format!("{} ({})", self.title, self.unit));
        for (line, Bar { label, value, colour }) in self.bars.iter().enumerate() {
            let (x, baseline) = (left + LABEL_WIDTH, top + (line + 1) * LINE_HEIGHT);
            let (y, width) = (baseline + 3 - BAR_HEIGHT, (value / most * MAX_BAR_WIDTH).ceil() as usize);
            svg += &text(left, baseline, "", label);
            svg +=
                &format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{BAR_HEIGHT}" fill="{colour}"/>"#);
            svg += &text(x + width + 5, baseline, "", &figure(*value));
        }
        svg
    }
}

fn text(x: usize, y: usize, attributes: &str, content: &str) -> String {
    format!("<text x=\"{x}\" y=\"{y}\" {attributes}>{}</text>\n", escape(content))
}
