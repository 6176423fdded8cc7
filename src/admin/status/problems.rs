//! Finds what is wrong with a node, and says it in sentences with a verdict on the data's safety.

use super::gather::{DriveStatus, StorageStatus};
use super::to_json::drive_state;
use crate::admin::context::AdminContext;
use crate::array::{Health, Responsiveness};
use crate::schema::JobKind;

const NEARLY_FULL_PERCENT: u64 = 90;

/// How safe the data is, ordered from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Safe,
    Unprotected,
    AtRisk,
    Lost,
}

impl Verdict {
    pub fn name_and_summary(self) -> (&'static str, &'static str) {
        match self {
            Self::Safe => ("safe", "Nothing has lost a copy, as far as the node knows."),
            Self::Unprotected => {
                ("unprotected", "Nothing is known to be damaged, but one lost drive would lose objects.")
            }
            Self::AtRisk => ("at_risk", "Some data is less well protected than it should be."),
            Self::Lost => ("lost", "Some objects can't be read whole."),
        }
    }
}

/// What the operator should know about. Each problem is a sentence, with the verdict that it implies. A
/// problem that doesn't endanger data, such as a nearly full drive, has the verdict `Safe`.
pub struct Problems {
    pub sentences: Vec<(Verdict, String)>,
    /// The shell commands that the sentences quote.
    pub commands: Vec<String>,
    data_directory: String,
}

impl Problems {
    pub fn find(context: &AdminContext, status: &StorageStatus) -> Self {
        let data_directory = context.host.data_directory().to_string_lossy().into();
        let mut problems = Self { sentences: Vec::new(), commands: Vec::new(), data_directory };
        problems.check_objects(status);
        status.drives.iter().for_each(|drive| problems.check_drive(context, drive));
        problems.check_remotes(status);
        if let Some(jump) = context.catalog.clock_jump() {
            let run = problems.command(&["ilm", "run", "--trust-clock"]);
            problems.add(Verdict::Safe, jump.to_string().replace("`penstock ilm run --trust-clock`", &run));
        }
        let dropped = context.audit.sender().map_or(0, |sender| sender.dropped_lines());
        problems.add_count(Verdict::Safe, dropped, "line(s) of the audit log have been dropped.");

        if let Some(rule) =
            context.store.planner().policy().ok().as_ref().and_then(|policy| policy.rule_with_one_copy())
            && status.drives.len() > 1
        {
            problems.add(Verdict::Unprotected, format!("The rule {rule:?} keeps only one copy."));
        }
        problems
    }

    /// The worst verdict among the problems. A node with one drive is at best unprotected.
    pub fn verdict(&self, status: &StorageStatus) -> Verdict {
        let at_best = if status.drives.len() == 1 { Verdict::Unprotected } else { Verdict::Safe };
        self.sentences.iter().map(|(verdict, _)| *verdict).fold(at_best, Verdict::max)
    }

    fn add(&mut self, verdict: Verdict, sentence: String) {
        self.sentences.push((verdict, sentence));
    }

    /// Records a `penstock` command, and returns it in backticks. It includes `--data`, so it reaches this
    /// node when pasted into a shell in any directory.
    fn command(&mut self, arguments: &[&str]) -> String {
        let words = ["penstock"].iter().chain(arguments).copied().chain(["--data", &self.data_directory]);
        // Quoting fails only for a NUL, which no path or name contains.
        let command = shlex::try_join(words).unwrap_or_default();
        format!("`{}`", self.commands.push_mut(command))
    }

    /// Adds a sentence that begins with `count`, unless that is 0.
    fn add_count(&mut self, verdict: Verdict, count: u64, rest: &str) {
        if count > 0 {
            self.add(verdict, format!("{count} {rest}"));
        }
    }

    fn check_objects(
        &mut self,
        StorageStatus { health, indices, mirrors: (have, want), jobs, .. }: &StorageStatus,
    ) {
        use Verdict::{AtRisk, Lost, Safe};
        if health.lost > 0 {
            let list = self.command(&["ilm", "lost"]);
            self.add_count(Lost, health.lost, &format!("object(s) can't be read whole; {list} lists them."));
        }
        self.add_count(AtRisk, health.at_risk, "object(s) are less well protected than their rules ask.");
        if health.is_uncertain {
            self.add(AtRisk, "The objects at risk have not all been counted yet.".into());
        }
        if have < want {
            self.add(AtRisk, format!("The index is on {have} drive(s), and should be on {want}."));
        }
        if let Some(failure) = indices.iter().find_map(|index| index.failure.as_ref()) {
            self.add(AtRisk, format!("Writes fail: {failure}."));
        }
        for job in jobs {
            let (name, results) = (job.name(), job.results());
            if job.job == JobKind::Placement {
                if job.running().any(|shard| !shard.is_routine && shard.done < shard.total) {
                    self.add(
                        AtRisk,
                        "The drives or the policy have changed, and the ilm pass has not ended.".into(),
                    );
                }
                self.add_count(AtRisk, results.waiting, "object(s) need more drives for their rule.");
            }
            self.add_count(
                AtRisk,
                results.failed,
                &format!("object(s) met a fault in the last {name} pass."),
            );
            if job.is_stuck() {
                let jobs = self.command(&["jobs"]);
                self.add(Safe, format!("The {name} pass is stuck; see {jobs}."));
            }
        }
    }

    /// What the operator can do about a drive that is out of service.
    fn advice(&mut self, context: &AdminContext, DriveStatus { member, path, .. }: &DriveStatus) -> String {
        let (id, returns) = (member.id.to_string(), &context.drive_returns);
        if member.is_draining {
            return "It leaves the node once nothing needs it.".into();
        }
        let remedy = match member.health {
            Health::Missing => "If it is sound, reconnect it, and the node takes it back. ".into(),
            Health::Hung | Health::Slow => "The node takes it back once it answers quickly again. ".into(),
            _ if returns.is_readable(member.id) => {
                let cause = match returns.keeps_dropping_out(member.id) {
                    true => "It has dropped out too often to be taken back by itself",
                    false => "It can be read again",
                };
                format!("{cause}; if you trust it, run {}. ", self.command(&["drive", "reinstate", &id]))
            }
            _ => String::new(),
        };
        let Some(path) = path else { return format!("{remedy}See {}.", self.command(&["drive", "list"])) };
        let replace = self.command(&["drive", "replace", &id, &path.to_string_lossy()]);
        format!("{remedy}To replace it, run {replace}, with the new drive's path if that differs.")
    }

    fn check_drive(&mut self, context: &AdminContext, drive: &DriveStatus) {
        let DriveStatus { member, responsiveness, errors, bad_blocks, space, .. } = drive;
        let (id, state) = (member.id, drive_state(member));
        let (errors, bad_blocks) = (errors.unwrap_or(0), bad_blocks.unwrap_or(0));
        if !member.is_working() {
            let advice = self.advice(context, drive);
            self.add(Verdict::Safe, format!("Drive {id} is out of service ({state}). {advice}"));
        } else if *responsiveness == Some(Responsiveness::Hung) {
            let sentence = format!(
                "Drive {id} hangs, and requests wait for it. It stays in service while the node can't do without it, \
                 or most drives hang alike."
            );
            self.add(Verdict::AtRisk, sentence);
        } else if *responsiveness == Some(Responsiveness::Slow) {
            let sentence = format!(
                "Drive {id} is far slower than the others, and slows the writes. It stays in service because the policy \
                 needs it, or because of --keep-slow-drives."
            );
            self.add(Verdict::Safe, sentence);
        } else if errors + bad_blocks > 0 {
            self.add(
                Verdict::Safe,
                format!(
                    "Drive {id} has had {errors} error(s) and {bad_blocks} bad block(s) since the node started. \
                     The node repairs each bad block that has a good copy. If these counts rise, replace the drive."
                ),
            );
        }
        if let Some(percent) =
            space.map(|space| space.percent_full()).filter(|&full| full >= NEARLY_FULL_PERCENT)
        {
            self.add(Verdict::Safe, format!("Drive {id} is {percent}% full."));
        }
    }

    fn check_remotes(&mut self, status: &StorageStatus) {
        for (remote, backlog) in &status.remotes {
            let name = &remote.name;
            if backlog.failures > 0 {
                let list = self.command(&["remote", "failures", name]);
                let refused = format!("change(s) were refused by the remote {name}; see {list}.");
                self.add_count(Verdict::Safe, backlog.failures, &refused);
            }
            if let Some(fault) =
                backlog.last_fault.as_ref().filter(|_| backlog.replications + backlog.tiering_entries > 0)
            {
                self.add(Verdict::Safe, format!("Work waits for the remote {name}: {fault}"));
            }
        }
    }
}
