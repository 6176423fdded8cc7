//! Parses and writes what lifecycle rules and replication rules have in common: an id, a status and a filter.

use std::collections::BTreeSet;

use crate::catalog::Tags;
use crate::catalog::lifecycle::{Filter, FilterSyntax};
use crate::cipher;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::headers::tags;
use crate::s3::uri::MAX_KEY_BYTES;
use crate::s3::xml::{self, Element};

const MAX_RULES: usize = 1000;
const MAX_ID_CHARS: usize = 255;
const SIZE_BOUNDS: [&str; 2] = ["ObjectSizeGreaterThan", "ObjectSizeLessThan"];

pub fn check_count(count: usize) -> Result<(), S3Error> {
    if !(1..=MAX_RULES).contains(&count) {
        return Err(xml::malformed(format_args!("it must have from 1 to {MAX_RULES} rules")));
    }
    Ok(())
}

pub fn check_ids<'a>(mut ids: impl Iterator<Item = &'a String>) -> Result<(), S3Error> {
    let mut seen = BTreeSet::new();
    match ids.find(|&id| !seen.insert(id)) {
        Some(repeated) => Err(invalid_argument("ID", repeated, "must differ from rule to rule")),
        None => Ok(()),
    }
}

/// Returns a rule's id. A rule without one gets a random id.
pub fn parse_id(id: Option<&Element>) -> Result<String, S3Error> {
    match id.map(|id| id.text.clone()).filter(|id| !id.is_empty()) {
        Some(id) if id.chars().count() > MAX_ID_CHARS => {
            Err(Code::InvalidArgument
                .because(format!("A rule's ID can have at most {MAX_ID_CHARS} characters.")))
        }
        id => Ok(id.unwrap_or_else(|| hex::encode(cipher::random_id::<16>()))),
    }
}

pub fn parse_status(status: Option<&Element>) -> Result<bool, S3Error> {
    match status.map(|status| status.text.trim()) {
        Some("Enabled") => Ok(true),
        Some("Disabled") => Ok(false),
        _ => Err(xml::malformed("a rule's <Status> must be Enabled or Disabled")),
    }
}

pub fn write_status(xml: &mut xml::Writer, enabled: bool) {
    xml.text("Status", if enabled { "Enabled" } else { "Disabled" });
}

/// Parses a rule's `<Filter>`, or the legacy `<Prefix>` in its place. The result remembers which syntax was
/// used, so that the client reads back what it wrote.
pub fn parse_filter(prefix: Option<&Element>, filter: Option<&Element>) -> Result<Filter, S3Error> {
    match (prefix, filter) {
        (Some(_), Some(_)) => Err(xml::malformed("a rule can have a <Prefix> or a <Filter>, but not both")),
        (Some(prefix), None) => Ok(Filter {
            syntax: FilterSyntax::LegacyPrefix,
            prefix: Some(parse_prefix(prefix)?),
            ..Filter::default()
        }),
        (None, filter) => Ok(filter.map(parse_conditions).transpose()?.unwrap_or_default()),
    }
}

fn parse_prefix(prefix: &Element) -> Result<String, S3Error> {
    if prefix.text.len() > MAX_KEY_BYTES || !prefix.children.is_empty() {
        return Err(Code::InvalidArgument
            .because(format!("A rule's prefix is text of at most {MAX_KEY_BYTES} bytes.")));
    }
    Ok(prefix.text.clone())
}

fn parse_conditions(filter: &Element) -> Result<Filter, S3Error> {
    let (syntax, conditions) = match &filter.children[..] {
        [and] if and.name == "And" => (FilterSyntax::And, and),
        [] | [_] => (FilterSyntax::Filter, filter),
        _ => return Err(xml::malformed("a <Filter> with several conditions must have them in <And>")),
    };
    filter.allow_only(&[&["And", "Prefix", "Tag"][..], &SIZE_BOUNDS].concat())?;
    let [prefix, larger, smaller] =
        conditions.fields_and_lists(["Prefix", SIZE_BOUNDS[0], SIZE_BOUNDS[1]], &["Tag"])?;
    Ok(Filter {
        syntax,
        prefix: prefix.map(parse_prefix).transpose()?,
        tags: tags::from_elements(conditions.children_named("Tag"), Tags::MAX_PER_OBJECT)?,
        larger_than: larger.map(Element::number).transpose()?,
        smaller_than: smaller.map(Element::number).transpose()?,
    })
}

pub fn write_filter(xml: &mut xml::Writer, filter: &Filter) {
    let conditions = |xml: &mut xml::Writer| {
        tags::write(xml.optional("Prefix", filter.prefix.as_deref()), &filter.tags);
        xml.optional_number(SIZE_BOUNDS[0], filter.larger_than)
            .optional_number(SIZE_BOUNDS[1], filter.smaller_than);
    };
    match filter.syntax {
        FilterSyntax::LegacyPrefix => xml.text("Prefix", filter.prefix()),
        FilterSyntax::Filter => xml.element("Filter", conditions),
        FilterSyntax::And => xml.element("Filter", |xml| {
            xml.element("And", conditions);
        }),
    };
}
