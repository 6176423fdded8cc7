//! `penstock status` and `penstock console`.

use std::path::Path;

use bytesize::ByteSize;
use clap::Subcommand;
use serde_json::{Map, Value};

use super::output::{self, Format};
use crate::admin::Command;
use crate::node::{self, Error};

#[derive(Subcommand)]
pub enum MonitoringCommand {
    /// Say whether the data is safe, how full the node is and what is running
    Status(Format),
    /// Show the web console's address, and the token to log in with
    Console {
        /// Replace the token, which ends every session
        #[arg(long)]
        rotate: bool,
        #[command(flatten)]
        format: Format,
    },
}

pub fn run(data: &Path, command: MonitoringCommand) -> Result<(), Error> {
    match command {
        MonitoringCommand::Status(Format { json: true }) => {
            output::print_one("", &node::execute_for_one(data, Command::Status)?, true)
        }
        MonitoringCommand::Status(_) => print_status(&node::execute_for_one(data, Command::Status)?),
        MonitoringCommand::Console { rotate, format } => {
            let item = node::execute_for_one(data, Command::Console { rotate })?;
            let heading = match item["url"] {
                Value::Null => "The console is not being served. Once it is, log in with this token.",
                _ => "Open the console, and log in with this token.",
            };
            output::print_one(heading, &item, format.json)
        }
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn uptime(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds} s"),
        60..3600 => format!("{} min", seconds / 60),
        3600..86_400 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        _ => format!("{} d {} h", seconds / 86_400, seconds / 3600 % 24),
    }
}

fn print_status(status: &Value) -> Result<(), Error> {
    let (text, number) = (output::text, |name: &str| status[name].as_u64().unwrap_or(0));
    let size = |name| ByteSize(number(name));
    let node = match status["endpoints"]["s3"].as_str() {
        Some(s3) => {
            format!("serving {s3} on {} core(s), for {}", number("cores"), uptime(number("uptime_seconds")))
        }
        None => "stopped".into(),
    };
    let mut lines = vec![
        format!(
            "Data     {}. {}",
            text(&status["verdict"]).to_uppercase().replace('_', " "),
            text(&status["summary"])
        ),
        format!(
            "Space    {}% full: {} used, {} free, room for {} more under the policy",
            number("percent_full"),
            size("used_bytes"),
            size("free_bytes"),
            size("storable_bytes")
        ),
        format!(
            "Objects  {} with {}, in {} bucket(s)",
            number("objects"),
            size("objects_bytes"),
            number("buckets")
        ),
        format!("Node     Penstock {}, {node}", text(&status["version"])),
    ];
    lines.extend(status["healing"]["summary"].as_str().map(|summary| format!("Healing  {summary}")));
    let rebalancing = &status["rebalancing"];
    if let Some(state) = rebalancing["state"].as_str().filter(|&state| state != "idle") {
        let (least, most) = (&rebalancing["emptiest_percent"], &rebalancing["fullest_percent"]);
        lines.push(format!(
            "Drives   Rebalancing is {state}. The drives are between {least}% and {most}% full."
        ));
    }
    lines.extend(items(&status["problems"]).map(|problem| format!("Problem  {}", text(problem))));
    output::print(&(lines.join("\n") + "\n"))?;

    let tables: [(_, &[_]); 3] = [
        ("drives", &["drive", "state", "used_bytes", "free_bytes", "errors", "bad_blocks", "path"]),
        ("jobs", &["job", "state", "percent_done", "seconds_left"]),
        ("remotes", &["name", "kind", "pending", "pending_bytes", "failed", "pooled_bytes", "pool_backlog"]),
    ];
    for (name, fields) in tables {
        let shown =
            |item: &Value| Map::from_iter(fields.iter().map(|&field| (field.into(), item[field].clone())));
        let rows: Vec<Value> = items(&status[name]).map(|item| shown(item).into()).collect();
        if !rows.is_empty() {
            output::print("\n").and(output::print_list(&rows, false))?;
        }
    }
    Ok(())
}
