//! What a calendar that jumps deletes, and when.

use super::aging::{DELETE_ON_DAY_2, apply, with_three_drives};
use super::calendar::{Owner, at, expiring, in_a_world, jump_to, noncurrent, pass_to, versioned};
use crate::admin::{Command, IlmCommand};
use crate::catalog::lifecycle::{Expiration, Lifecycle};
use crate::catalog::{LockMode, Retention, Settings};
use crate::store::{
    Attributes, CompletedPart, Completion, ListKind, MetadataUpdate, Preconditions, StoreError, VersionLock,
    VersionRef,
};

#[test]
fn a_clock_that_is_a_year_ahead_for_a_while_ends_nothing_and_delays_nothing() {
    in_a_world(async |life| {
        let rules = vec![expiring("", Expiration::Days(3)), noncurrent(3, None)];
        let mut owner = Owner::with_jobs(life, versioned(rules)).await;
        owner.put("key").await;
        owner.put("key").await;
        owner.delete("lone", None).await.unwrap();
        let (store, name) = (owner.client.store.clone(), owner.name("parts"));
        let create =
            async || store.create_upload(name.clone(), Attributes::default(), None, None).await.unwrap();
        let (_unfinished, id) = (create().await, create().await);
        let received = owner.client.receive_nothing(&name).await;
        let md5 = store.put_part(name.clone(), id, 1, received, None).await.unwrap().summary.etag.md5;
        let parts = vec![CompletedPart { number: 1, md5, checksum: None }];
        let completion = Completion { parts, checksum: None, size: None };
        store.complete_upload(name.clone(), id, completion, Preconditions::default()).await.unwrap();

        jump_to(365, 12).await;
        assert!(life.cores.iter().all(|core| core.catalog.clock_jump().is_some()));
        // The jobs look again at midnight, with the clock still wrong.
        pass_to(366, 1).await;
        assert_eq!(owner.versions().await, ["key", "key", "lone!", "parts"]);
        assert_eq!(owner.listed(ListKind::Uploads).await, ["parts"]);
        assert!(store.find_receipt(name, id).await.unwrap().is_some());

        jump_to(1, 2).await;
        assert_eq!(owner.client.catalog.clock_jump(), None);
        pass_to(4, 0).await;
        assert_eq!(owner.versions().await, ["key!", "key", "parts!", "parts"]);
    });
}

#[test]
fn a_jump_is_believed_once_it_has_lasted_for_a_day_and_what_is_due_anyway_goes_meanwhile() {
    in_a_world(async |life| {
        let lifecycle = Lifecycle(vec![
            expiring("due", Expiration::Date(at(1, 0))),
            expiring("later", Expiration::Days(30)),
        ]);
        let mut owner = Owner::with_jobs(life, Settings { lifecycle, ..Settings::default() }).await;
        owner.put("due").await;
        owner.put("later").await;
        jump_to(365, 12).await;
        pass_to(366, 11).await;
        assert_eq!(owner.versions().await, ["later"]);
        pass_to(366, 13).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}

#[test]
fn retention_outlasts_a_jump() {
    in_a_world(async |life| {
        let owner = Owner::with_jobs(life, Settings::with_object_lock()).await;
        let retention = Some(Retention { mode: LockMode::Compliance, until: at(30, 0) });
        let lock = VersionLock { retention, legal_hold: None };
        let version = Some(owner.put_with("key", Attributes { lock, ..Attributes::default() }).await);
        // Before any job has noticed.
        crate::runtime::clock::jump_wall(at(365, 12));
        let retained = Err(StoreError::Retained(LockMode::Compliance));
        assert_eq!(owner.delete("key", version).await, retained);
        let (which, lifting) = (
            VersionRef { version, ..owner.name("key").into() },
            MetadataUpdate::Retention { retention: None, bypass_governance: false },
        );
        assert_eq!(owner.client.store.update_metadata(which, lifting).await.map(drop), retained);
        life.cores[0].catalog.trust_clock().await.unwrap();
        assert_eq!(owner.delete("key", version).await, Ok(()));
    });
}

#[test]
fn a_placement_rule_deletes_after_a_jump_only_once_the_operator_has_confirmed_it() {
    with_three_drives(async |life| {
        let mut owner = Owner::with_jobs(life, Settings::default()).await;
        owner.put("key").await;
        jump_to(365, 12).await;
        apply(life, "ingest", DELETE_ON_DAY_2).await;
        pass_to(365, 13).await;
        let pass = life.operate(Command::Ilm(IlmCommand::Run { trust_clock: false })).await;
        assert!(pass["clock"].as_str().unwrap().contains("The clock has jumped"), "{pass}");
        assert_eq!(owner.versions().await, ["key"]);
        life.operate(Command::Ilm(IlmCommand::Run { trust_clock: true })).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}

#[test]
fn a_clock_that_is_behind_is_a_problem_and_a_read_by_it_ages_nothing() {
    with_three_drives(async |life| {
        let mut owner = Owner::with_jobs(life, Settings::default()).await;
        pass_to(365, 12).await;
        apply(life, "last-access", DELETE_ON_DAY_2).await;
        owner.put("key").await;
        jump_to(1, 12).await;
        let status = life.operate(Command::Status).await;
        assert!(status["problems"].to_string().contains("364.0 days back"), "{status}");
        let (store, name) = (&owner.client.store, owner.name("key"));
        for _ in 0..2 {
            store.record_access(&name, &store.head(name.clone().into()).await.unwrap()).await;
        }
        jump_to(365, 13).await;
        life.operate(Command::Ilm(IlmCommand::Run { trust_clock: false })).await;
        assert_eq!(owner.versions().await, ["key"]);
        pass_to(368, 0).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}

#[test]
fn a_pass_that_was_noted_in_the_future_does_not_keep_later_ones_from_running() {
    in_a_world(async |life| {
        let lifecycle = Lifecycle(vec![expiring("", Expiration::Days(1))]);
        let mut owner = Owner::with_jobs(life, Settings { lifecycle, ..Settings::default() }).await;
        pass_to(365, 12).await;
        jump_to(1, 12).await;
        owner.put("key").await;
        pass_to(3, 0).await;
        assert_eq!(owner.versions().await, [""; 0]);
    });
}
