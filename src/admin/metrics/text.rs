//! Prometheus's text format, version 0.0.4.

use std::fmt::{Display, Write};

use crate::runtime::Histogram;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub type Labels<'a> = &'a [(&'a str, &'a dyn Display)];

/// The body of a scrape's response, as it is built. Every name gets the prefix `penstock_`.
#[derive(Default)]
pub struct Text(pub String);

/// Writes the samples of one metric. The format needs them to be adjacent, which borrowing the text enforces.
pub struct Family<'a> {
    text: &'a mut String,
    name: &'a str,
}

impl Text {
    /// Begins a metric. It is a counter if its name ends with `_total`, and otherwise a gauge.
    pub fn family<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.begin(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)
    }

    pub fn histograms<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.begin(name, "histogram", help)
    }

    /// Writes a whole metric with the one label `label`. Each of `items` is a value of that label and an
    /// item, and gets a sample unless `value` returns `None` for it.
    pub fn each<Item, Value: Display>(
        &mut self,
        (label, items): (&str, &[(String, Item)]),
        name: &str,
        help: &str,
        value: impl Fn(&Item) -> Option<Value>,
    ) {
        let mut family = self.family(name, help);
        for (id, value) in items.iter().filter_map(|(id, item)| Some((id, value(item)?))) {
            family.add(&[(label, id)], value);
        }
    }

    fn begin<'a>(&'a mut self, name: &'a str, kind: &str, help: &str) -> Family<'a> {
        let _ = writeln!(self.0, "# HELP penstock_{name} {help}\n# TYPE penstock_{name} {kind}");
        Family { text: &mut self.0, name }
    }
}

impl Family<'_> {
    pub fn add(&mut self, labels: Labels<'_>, value: impl Display) {
        self.sample("", labels, value);
    }

    pub fn add_histogram(&mut self, labels: Labels<'_>, histogram: &Histogram) {
        let bounds = Histogram::bounds_in_seconds().map(|bound| bound.to_string()).chain(["+Inf".into()]);
        let mut so_far = 0;
        for (bound, count) in bounds.zip(histogram.counts) {
            so_far += count;
            self.sample("_bucket", &[labels, &[("le", &bound)]].concat(), so_far);
        }
        self.sample("_sum", labels, histogram.sum.as_secs_f64());
        self.sample("_count", labels, histogram.count());
    }

    fn sample(&mut self, suffix: &str, labels: Labels<'_>, value: impl Display) {
        let label = |(name, value): &(&str, &dyn Display)| {
            format!(
                "{name}=\"{}\"",
                value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
            )
        };
        let labels = Vec::from_iter(labels.iter().map(label)).join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let _ = writeln!(self.text, "penstock_{}{suffix}{labels} {value}", self.name);
    }
}

#[test]
fn a_label_stays_text() {
    let mut text = Text::default();
    text.family("things_total", "Things.").add(&[("path", &"a\"} 1\n\\b")], 7);
    assert_eq!(
        text.0.lines().skip(1).collect::<Vec<_>>(),
        ["# TYPE penstock_things_total counter", r#"penstock_things_total{path="a\"} 1\n\\b"} 7"#]
    );
}
