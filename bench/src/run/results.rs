//! Everything that a run found.

use serde::Serialize;

use super::cells::Cell;
use super::hardware::DriveFigure;
use crate::measurement::Measurement;
use crate::server::Target;

#[derive(Default, Serialize)]
pub struct Results {
    pub machine: String,
    pub rounds: usize,
    pub seconds: f64,
    pub scalar_md5_mib_per_second: f64,
    pub drive: Vec<DriveFigure>,
    pub series: Vec<Series>,
    /// What was not measured, and why.
    pub left_out: Vec<String>,
}

/// One target's rounds in one cell.
#[derive(Serialize)]
pub struct Series {
    pub cell: &'static str,
    pub target: Target,
    pub median: Measurement,
    pub rounds: Vec<Measurement>,
}

impl Results {
    pub fn add(&mut self, cell: &Cell, target: Target, round: Measurement) {
        match self.series.iter_mut().find(|series| series.cell == cell.name && series.target == target) {
            Some(series) => {
                series.rounds.push(round);
                series.median = Measurement::median(&series.rounds);
            }
            None => self.series.push(Series {
                cell: cell.name,
                target,
                median: round.clone(),
                rounds: vec![round],
            }),
        }
    }

    pub fn leave_out(&mut self, note: String) {
        if !self.left_out.contains(&note) {
            eprintln!("left out: {note}");
            self.left_out.push(note);
        }
    }

    pub fn of_cell(&self, cell: &str) -> impl Iterator<Item = (Target, &Measurement)> {
        self.series
            .iter()
            .filter(move |series| series.cell == cell)
            .map(|series| (series.target, &series.median))
    }

    pub fn find(&self, cell: &str, target: Target) -> Option<&Measurement> {
        self.of_cell(cell).find(|(candidate, _)| *candidate == target).map(|(_, measurement)| measurement)
    }
}
