//! `penstock jobs` and `penstock scrub`.

use std::path::Path;

use serde_json::Value;

use super::output::{self, Format};
use crate::admin::Command;
use crate::node::{Error, execute, execute_for_one};

pub fn show(data: &Path, Format { json }: Format) -> Result<(), Error> {
    let jobs = execute(data, Command::Jobs)?;
    if json {
        return output::print_list(&jobs, true);
    }
    jobs.into_iter().try_for_each(|mut job| {
        let name = job.as_object_mut().and_then(|fields| fields.shift_remove("job")).unwrap_or_default();
        output::print_one(name.as_str().unwrap_or_default(), &job, false)
    })
}

pub fn scrub(data: &Path, Format { json }: Format) -> Result<(), Error> {
    print_pass(&execute_for_one(data, Command::Scrub)?, &["failed", "lost"], json)
}

/// Prints the results of a pass. Fails if a cloud pool held it up, or if a field named in `failures` is not
/// 0.
pub fn print_pass(item: &Value, failures: &[&str], json: bool) -> Result<(), Error> {
    output::print_one("The pass has ended.", item, json)?;
    if let Some(fault) = item["pool_fault"].as_str() {
        return Err(Error(format!("a cloud pool holds work up, which will be tried again: {fault}")));
    } else if failures.iter().any(|&field| item[field] != 0) {
        return Err(Error(
            "it could not deal with everything; see `penstock jobs` and `penstock ilm lost`".into(),
        ));
    }
    Ok(())
}
