//! Turns a response or a command's report into lines of `name: value`. A later release can then add names,
//! and its output can still be compared with what was recorded.

use quick_xml::Reader;
use quick_xml::events::Event;
use serde_json::Value;

use crate::harness::{Checksum, Response};

/// Names that are left out of the comparison, because their values say nothing about what is stored, or
/// depend on how far the background jobs have come. Adding a name here also removes it from the recorded
/// output.
const VOLATILE: [&str; 16] = [
    "connection",
    "date",
    "server",
    "x-amz-id-2",
    "x-amz-request-id",
    "HostId",
    "Message",
    "RequestId",
    "drive list/free_bytes",
    "drive list/used_bytes",
    "errors",
    "last_fault",
    "objects_bytes",
    "path",
    "url",
    "held_up",
];

pub fn is_volatile(name: &str) -> bool {
    VOLATILE.contains(&name) || VOLATILE.contains(&name.rsplit('/').next().unwrap())
}

fn add(lines: &mut Vec<String>, name: &str, value: &str) {
    if !is_volatile(name) {
        lines.push(format!("{name}: {value}"));
    }
}

pub fn of_response(response: &Response) -> Vec<String> {
    let is_xml = response.find_header("content-type") == Some("application/xml");
    let mut lines = Vec::new();
    for (name, value) in &response.headers {
        if !(is_xml && name.eq_ignore_ascii_case("content-length")) {
            add(&mut lines, &name.to_lowercase(), value);
        }
    }
    lines.sort();
    add(&mut lines, "status", &response.status.to_string());
    if is_xml {
        add_leaves(&mut lines, str::from_utf8(&response.body).unwrap());
    } else {
        add(&mut lines, "body", &Checksum::Crc32c.of(&response.body));
    }
    lines
}

/// Adds a line for each XML element that has no children, named by its path.
fn add_leaves(lines: &mut Vec<String>, document: &str) {
    let (mut reader, mut path, mut leaf) = (Reader::from_str(document), Vec::new(), None);
    loop {
        let from = reader.buffer_position() as usize;
        let event = reader.read_event().unwrap();
        let to = reader.buffer_position() as usize;
        if matches!(event, Event::Start(_) | Event::Empty(_)) {
            path.push(document[from + 1..to].split([' ', '/', '>']).next().unwrap());
            leaf = Some(to);
        }
        match event {
            Event::End(_) | Event::Empty(_) => {
                if let Some(start) = leaf.take() {
                    add(lines, &path.join("/"), &document[start..from.max(start)]);
                }
                path.pop();
            }
            Event::Eof => return,
            _ => {}
        }
    }
}

/// The lines of a command's JSON report. Each name begins with the command, because one command may gain a
/// field that another has had all along.
pub fn of_report(command: &str, report: &Value) -> Vec<String> {
    fn walk(lines: &mut Vec<String>, path: &str, value: &Value) {
        match value {
            Value::Array(items) => items.iter().for_each(|item| walk(lines, path, item)),
            Value::Object(fields) => {
                fields.iter().for_each(|(name, field)| walk(lines, &format!("{path}/{name}"), field))
            }
            leaf => add(lines, path, &leaf.to_string()),
        }
    }
    let mut lines = Vec::new();
    walk(&mut lines, &Vec::from_iter(command.split(' ').take(2)).join(" "), report);
    lines
}
