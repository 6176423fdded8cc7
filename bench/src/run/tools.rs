//! Clients that we didn't write, copying a tree of random files with their default concurrency.

use std::fs;
use std::time::Instant;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::client::{Endpoint, JobStats};
use crate::machine::{Machine, isolated_command, output_of};

const ORIGINAL: &str = "original";
const DOWNLOAD: &str = "download";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Tool {
    S5cmd,
    Rclone,
}

impl Tool {
    pub fn name(self) -> &'static str {
        match self {
            Self::S5cmd => "s5cmd",
            Self::Rclone => "rclone",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Upload,
    Download,
}

pub struct Tree {
    tool: Tool,
    directory: TempDir,
    sizes: Vec<u64>,
}

impl Tree {
    pub fn create(machine: &Machine, tool: Tool, sizes: &[u64]) -> Result<Self> {
        let directory = machine.scratch()?;
        let original = directory.path().join(ORIGINAL);
        fs::create_dir(&original)?;
        for (number, &size) in sizes.iter().enumerate() {
            let mut bytes = vec![0; size as usize];
            fastrand::fill(&mut bytes);
            fs::write(original.join(number.to_string()), bytes)?;
        }
        Ok(Self { tool, directory, sizes: sizes.to_vec() })
    }

    pub fn files(&self) -> u64 {
        self.sizes.len() as u64
    }

    /// The whole copy counts as one operation.
    pub fn copy(&self, machine: &Machine, endpoint: &Endpoint, direction: Direction) -> Result<JobStats> {
        let Endpoint { host, bucket, region, access_key, secret_key, .. } = endpoint;
        let (name, url) = (self.tool.name(), format!("http://{host}"));
        let mut command =
            isolated_command(&machine.find(name)?, &[machine.client_core], self.directory.path());
        let (remote, wildcard) = match self.tool {
            Tool::S5cmd => {
                command.args(["--endpoint-url", &url, "--log=error", "--retry-count=0", "cp"]);
                command.env("AWS_ACCESS_KEY_ID", access_key).env("AWS_SECRET_ACCESS_KEY", secret_key);
                command.env("AWS_REGION", region);
                (format!("s3://{bucket}/{name}"), "*")
            }
            Tool::Rclone => {
                command.args(["copy", "--retries=1", "--s3-provider=Other", "--s3-no-check-bucket"]);
                command.args(["--s3-endpoint", &url, "--s3-region", region]);
                command
                    .env("RCLONE_S3_ACCESS_KEY_ID", access_key)
                    .env("RCLONE_S3_SECRET_ACCESS_KEY", secret_key);
                (format!(":s3:{bucket}/{name}"), "")
            }
        };
        let (from, to) =
            if direction == Direction::Upload { (ORIGINAL, &*remote) } else { (&*remote, DOWNLOAD) };
        command.args([format!("{from}/{wildcard}"), format!("{to}/")]);

        let began = Instant::now();
        output_of(&mut command)?;
        let mut stats = JobStats::default();
        stats.elapsed = began.elapsed();
        stats.record(Ok(self.sizes.iter().sum()), stats.elapsed);
        Ok(stats)
    }

    pub fn check_download(&self) -> Result<()> {
        for number in 0..self.sizes.len() {
            let read = |folder| fs::read(self.directory.path().join(folder).join(number.to_string()));
            ensure!(read(ORIGINAL)? == read(DOWNLOAD)?, "{} downloaded wrong bytes", self.tool.name());
        }
        Ok(())
    }
}
