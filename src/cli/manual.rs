//! The examples in the help text, and the commands that generate shell completions and man pages.

use std::path::PathBuf;

use clap::{Command, Subcommand};
use clap_complete::Shell;

use super::output;
use crate::node::{Context, Error};

/// Each command's name, and the arguments of its examples. The empty name is `penstock` itself.
const EXAMPLES: &[(&str, &[&str])] = &[
    ("", &["serve", "status", "console", "tenant create acme --quota 2TB", "help serve"]),
    (
        "serve",
        &[
            "",
            "--config /etc/penstock.toml",
            "--listen 0.0.0.0:9000 --drive /mnt/nvme/penstock --capacity 2TB --cores 2-7",
            "--drive /dev/ng0n1 --drive /dev/ng1n1 --io-poll --cores physical",
            "--tls-listen 0.0.0.0:9443 --tls-cert fullchain.pem --tls-key key.pem --admin-tls",
            "--audit-log /var/log/penstock/audit.jsonl",
        ],
    ),
    ("status", &["", "--json --data /var/lib/penstock"]),
    ("console", &["", "--rotate"]),
    ("check", &["--data /var/lib/penstock"]),
    ("format", &["/dev/nvme1n1 /dev/nvme2n1"]),
    ("doctor", &["", "/dev/ng0n1"]),
    ("tenant", &["create acme --quota 2TB --allow-select", "change acme --quota none", "list"]),
    ("key", &["create --tenant acme --expires 90d", "list --tenant acme", "revoke ACCESS_KEY"]),
    ("user", &["create alice --tenant acme --group readers", "change alice --tenant acme --leave readers"]),
    ("group", &["create readers --tenant acme --policy read-only.json", "list --json"]),
    ("master-key", &["rotate"]),
    ("drive", &["list", "add /dev/nvme3n1", "replace 2 /dev/nvme4n1 --wait", "rebalance --pace 200MiB"]),
    ("ilm", &["apply policy.toml --dry-run", "explain logs 2026/app.log", "lost"]),
    ("jobs", &["--json"]),
    ("scrub", &[""]),
    (
        "remote",
        &[
            "add cold --url https://s3.example.com --bucket archive --access-key ACCESS_KEY --secret-key -",
            "test cold",
            "status",
        ],
    ),
    ("completions", &["bash"]),
    ("man", &["/usr/local/share/man/man1"]),
];

#[derive(Subcommand)]
pub enum Manual {
    /// Print a shell's completion script for these commands
    Completions { shell: Shell },
    /// Write a man page for each command into a directory
    Man {
        #[arg(value_name = "DIRECTORY")]
        into: PathBuf,
    },
}

fn lines(name: &str, examples: &[&str]) -> Vec<String> {
    let line = |rest| format!("penstock {name} {rest}").trim_end().replace("  ", " ");
    examples.iter().map(line).collect()
}

pub fn with_examples(root: Command) -> Command {
    EXAMPLES.iter().fold(root, |root, &(name, examples)| {
        let help = format!("Examples:\n  {}", lines(name, examples).join("\n  "));
        if name.is_empty() {
            root.after_help(help)
        } else {
            root.mut_subcommand(name, |one| one.after_help(help))
        }
    })
}

pub fn run(manual: Manual, mut root: Command) -> Result<(), Error> {
    match manual {
        Manual::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut root, "penstock", &mut script);
            output::print(&String::from_utf8_lossy(&script))
        }
        Manual::Man { into } => std::fs::create_dir_all(&into)
            .and_then(|()| clap_mangen::generate_to(root, &into))
            .context(format_args!("cannot write to {}", into.display())),
    }
}

#[cfg(test)]
pub fn all_examples() -> impl Iterator<Item = String> {
    EXAMPLES.iter().flat_map(|(name, examples)| lines(name, examples))
}
