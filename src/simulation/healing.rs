//! Healing, moves and the scrub: their order, their pace, and what they do when drives are short.

use std::time::Duration;

use super::aging::{COPIES_THEN_CODE, SIZE, apply, with_drives, with_three_drives};
use super::calendar::{Owner, at, pass_to};
use super::world::{Ending, Life, World};
use crate::admin::{Command, DriveCommand, IlmCommand, NewDrive};
use crate::catalog::Settings;
use crate::drive::simulated::FailureRates;
use crate::drive::{DriveId, Health};
use crate::runtime::clock;
use crate::store::JobKind;

#[test]
fn a_node_rests_until_its_monthly_scrub_which_repairs_rot() {
    let mut world = with_drives(3);
    world.run_to_the_end(async |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        for key in ["a", "b", "c"] {
            owner.put_large(key).await;
        }
        life.operate(Command::Scrub).await;
        pass_to(1, 0).await;
        life.rack.all()[0].corrupt_sectors(0.2);
        let before = life.rack.machine.fingerprint();
        pass_to(29, 0).await;
        assert_eq!(life.rack.machine.fingerprint(), before, "a node with no work uses its drives");
        pass_to(31, 0).await;
    });
    assert_eq!(world.check(), [""; 0]);
}

#[test]
fn healing_begins_with_what_is_least_protected_and_its_walks_count_as_one_pass() {
    let mut world = with_drives(4);
    // Cores don't wait for each other.
    world.rack.geometry.shards = 1;
    let keys = || (0..24).map(|number| format!("{number}{}", ["", "-safer"][number % 2]));
    world.run_to_the_end(async move |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        let toml = "[[rule]]\nname = \"a\"\nmatch = { key_suffix = \"safer\" }\nplacement = [{ from_day = 0, copies = 3 }]\n\
                    [[rule]]\nname = \"b\"\nplacement = [{ from_day = 0, copies = 2 }]";
        life.operate(Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })).await;
        for key in keys() {
            owner.put_large(&key).await;
        }
    });
    world.rack.drives.borrow_mut().remove(0);
    world.run_to_the_end(async move |life| {
        let (owner, mut healed) = (Owner::of(life, Settings::default()).await, Vec::new());
        let (mut degraded, mut shown) = (Vec::from_iter(keys()), Vec::new());
        for look in 0.. {
            let progress = owner.client.store.progress(JobKind::Placement).await;
            shown.extend(progress.into_iter().filter(|shard| shard.is_healing));
            for key in std::mem::take(&mut degraded) {
                match owner.client.store.placement_report(owner.name(&key).into()).await.unwrap().conforms {
                    true if look > 0 => healed.push((look, key.ends_with("safer"))),
                    true => {}
                    false => degraded.push(key),
                }
            }
            if degraded.is_empty() {
                break;
            }
            clock::sleep(Duration::from_micros(100)).await;
        }
        healed.sort_unstable();
        assert!(healed.is_sorted_by_key(|(_, is_safer)| is_safer), "{healed:?}");
        assert!(!healed[0].1 && healed[healed.len() - 1].1, "{healed:?}");
        let (first, last) = (&shown[0], &shown[shown.len() - 1]);
        assert_eq!((first.pass_number, first.healing.bytes), (last.pass_number, last.healing.bytes));
        assert!(shown.is_sorted_by(|earlier, later| earlier.healing.bytes_left >= later.healing.bytes_left));
        assert!(last.healing.bytes_left < first.healing.bytes, "{last:?}");
    });
}

#[test]
fn a_pass_yields_to_clients_shows_an_estimate_and_resumes_after_a_power_cut() {
    const KEYS: u64 = 30_000;
    let mut world = World::of_real_size(1, 1);
    let progress = async |life: &Life| life.cores[0].store.progress(JobKind::Placement).await.remove(0);
    let cut = world.run(Ending::PowerCut, async move |life| {
        let owner = Owner::of(life, Settings::default()).await;
        owner.put_many(KEYS).await;
        life.operate(Command::Drive(DriveCommand::Add(NewDrive { path: "new".into(), capacity: None })))
            .await;
        life.cores.iter().for_each(|core| crate::jobs::start_maintenance(&core.catalog, &core.store));
        for _ in 0..250 {
            owner.client.store.head(owner.name("key 0").into()).await.unwrap();
            clock::sleep(Duration::from_millis(10)).await;
        }
        progress(life).await
    });
    let before = cut.unwrap().unwrap();
    assert!(
        before.is_running && before.done > before.total / 2 && before.seconds_left == Some(1),
        "{before:?}"
    );
    world.run_to_the_end(async move |life| {
        clock::suspend_until(at(0, 12));
        while progress(life).await.total == 0 {
            clock::sleep(Duration::from_micros(10)).await;
        }
        assert!(progress(life).await.done > before.done / 2);
        clock::sleep(Duration::from_secs(2)).await;
        assert_eq!(progress(life).await.results.examined, KEYS);
    });
}

#[test]
fn a_reader_keeps_the_old_place_of_an_object_that_is_moved() {
    with_three_drives(async |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        apply(life, "ingest", COPIES_THEN_CODE).await;
        owner.put_large("key").await;
        let object = owner.client.store.open(owner.name("key").into()).await.unwrap();
        pass_to(3, 0).await;
        assert_eq!(owner.kept_as("key").await, "2+1");
        let mut reader = object.read(0..SIZE as u64, None).unwrap();
        while reader.next().await.unwrap().is_some() {}
    });
}

#[test]
fn what_only_a_failed_drive_has_is_listed_as_lost_also_after_a_scrub() {
    with_drives(3).run_to_the_end(async |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        apply(life, "ingest", "{ from_day = 0, copies = 1 }").await;
        for number in 0..30 {
            owner.put_large(&number.to_string()).await;
        }
        life.rack.all()[2].set_failure_rates(FailureRates { read: 1.0, ..FailureRates::default() });
        let mut unreadable = 0;
        for number in 0..30 {
            let object = owner.client.store.open(owner.name(&number.to_string()).into()).await.unwrap();
            let mut reader = object.read(0..SIZE as u64, None).unwrap();
            while reader.next().await.inspect_err(|_| unreadable += 1).is_ok_and(|piece| piece.is_some()) {}
        }
        clock::sleep(Duration::from_secs(10)).await;
        assert!(unreadable > 0 && life.roster().members[2].health == Health::Failed);
        assert_eq!(life.operate(Command::Scrub).await["lost"], unreadable);
        assert_eq!(owner.client.store.lost_objects(Default::default()).await.unwrap().0.len(), unreadable);
    });
}

#[test]
fn copies_are_healed_while_there_is_no_room_for_their_code() {
    let mut world = with_drives(4);
    world.run_to_the_end(async |life| {
        let mut owner = Owner::of(life, Settings::default()).await;
        let toml = "[[rule]]\nname = 'all'\nplacement = [{ from_day = 0, erasure = '2+1' }]";
        life.rack.all()[3].limit_file_system(Some(0));
        for number in 0..10 {
            owner.put_large(&number.to_string()).await;
        }
        life.rack.all()[2].limit_file_system(Some(0));
        life.rack.all()[2].set_failure_rates(FailureRates { write: 1.0, ..FailureRates::default() });
        life.operate(Command::Ilm(IlmCommand::Apply { toml: toml.into(), dry_run: false })).await;
    });
    world.rack.drives.borrow_mut().remove(2);
    world.run_to_the_end(async |life| {
        clock::sleep(Duration::from_secs(10)).await;
        assert_eq!(life.cores[0].store.bytes_by_drive().await[&DriveId(2)], 0);
    });
}
