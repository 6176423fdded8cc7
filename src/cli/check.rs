//! `penstock check`. Damage and the verdict go to standard output, progress to standard error.

use std::cell::RefCell;
use std::io::{stderr, stdout};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytesize::ByteSize;

use super::output::print_line;
use crate::node::{self, Error, Event, Finding};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Totals {
    objects: u64,
    bytes: u64,
    damaged: u64,
    last_shown: Option<Instant>,
}

impl Totals {
    fn add(&mut self, finding: Finding) {
        match finding {
            Finding::Shard { number, count, bytes } => {
                print_line(
                    stderr(),
                    format_args!("checking shard {number} of {count}, which holds {}", ByteSize(bytes)),
                );
                self.last_shown = Some(Instant::now());
            }
            Finding::Event(Event::Object) => self.objects += 1,
            Finding::Event(Event::Verified(bytes)) => self.bytes += bytes,
            Finding::Event(Event::Damage { what, fault }) => {
                self.damaged += 1;
                print_line(stdout(), format_args!("damaged: {what}: {fault}"));
            }
        }
        if let Some(shown) = self.last_shown.as_mut().filter(|shown| shown.elapsed() >= PROGRESS_INTERVAL) {
            *shown = Instant::now();
            print_line(
                stderr(),
                format_args!("  {} objects and {} so far", self.objects, ByteSize(self.bytes)),
            );
        }
    }
}

pub fn run(data: &Path, drives: Vec<PathBuf>) -> Result<(), Error> {
    let totals = Rc::new(RefCell::new(Totals::default()));
    let counted = totals.clone();
    node::check(data, drives, move |finding| counted.borrow_mut().add(finding))?;
    let Totals { objects, bytes, damaged, .. } = totals.take();
    let checked = format!("{objects} objects and {} of blocks", ByteSize(bytes));
    if damaged > 0 {
        return Err(Error(format!("found damage in {damaged} place(s), after checking {checked}")));
    }
    print_line(stdout(), format_args!("no damage in {checked}"));
    Ok(())
}
