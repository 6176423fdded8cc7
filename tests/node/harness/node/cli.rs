//! The operator's commands, and the tenants, users and access policies that tests set up.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::process::Node;
use crate::harness::s3::{Caller, Request};

impl Node {
    /// The command `penstock LINE --data DIRECTORY`. `line` is split at each space.
    pub fn cli_command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = self.command(words.next().unwrap());
        command.args(words).arg("--data").arg(&self.data);
        command
    }

    /// Runs `penstock LINE` with `--json`, asserts that it succeeds, and returns its output.
    #[track_caller]
    pub fn cli(&self, line: &str) -> Value {
        let exit = self.run(self.cli_command(line).arg("--json"));
        assert!(exit.status.success(), "{line}: {exit:?}");
        serde_json::from_str(&exit.stdout).unwrap()
    }

    #[track_caller]
    pub fn new_tenant(&self, name: &str) -> Caller {
        Caller(self.cli(&format!("tenant create {name} --allow-select")))
    }

    /// Creates a user with an access key, in a new group of the same name that has no policy yet.
    #[track_caller]
    pub fn new_user(&self, tenant: &str, name: &str) -> Caller {
        self.cli(&format!("group create {name} --tenant {tenant}"));
        self.cli(&format!("user create {name} --tenant {tenant} --group {name}"));
        Caller(self.cli(&format!("key create --tenant {tenant} --user {name}")))
    }

    /// Sets the policy of the group that `new_user` created for `user`. The statements' principals are
    /// dropped.
    #[track_caller]
    pub fn set_group_policy(&self, user: &Caller, statements: &[Value]) {
        let mut statements = statements.to_vec();
        statements
            .iter_mut()
            .for_each(|statement| drop(statement.as_object_mut().unwrap().remove("Principal")));
        fs::write(self.scratch("policy.json"), json!({"Statement": statements}).to_string()).unwrap();
        self.cli(&format!(
            "group change {} --tenant {} --policy policy.json",
            user.field("user"),
            user.field("tenant")
        ));
    }

    #[track_caller]
    pub fn set_bucket_policy(&self, statements: &[Value]) {
        self.send(Request::new("PUT", "/bucket?policy").body(json!({"Statement": statements}).to_string()))
            .expect(204);
    }
}
