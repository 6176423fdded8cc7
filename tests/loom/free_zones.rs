//! The free zones of a drive, and the owners of its regions.

use std::ops::Range;
use std::sync::Arc;

use crate::regions::{Owner, Regions};
use crate::runtime::{model, on_threads};

fn assert_owned(regions: &Regions, zones: &Range<u32>, lessee: Owner) {
    let owner = regions.owner(zones.start / regions.region_zones());
    assert!(
        owner == lessee || owner == Owner::SHARED,
        "{zones:?} of {lessee:?} are in a region of {owner:?}"
    );
}

#[test]
fn each_zone_goes_to_one_index_and_lies_in_its_region_or_a_shared_one() {
    model(|| {
        let regions = Arc::new(Regions::new(1..4, 2));
        let leased = on_threads(3, &regions, |regions, number| {
            let zones = regions.lease(Owner::index(number), 0, 1).expect("there is a zone for each");
            assert_owned(regions, &zones, Owner::index(number));
            zones.start
        });
        assert!((1..4).all(|zone| leased.contains(&zone)) && regions.free_zones() == 0);
    });
}

#[test]
fn a_region_loses_its_owner_only_while_all_its_zones_are_free() {
    model(|| {
        let regions = Arc::new(Regions::new(0..2, 2));
        on_threads(2, &regions, |regions, number| {
            for _ in 0..2 {
                let zones = regions.lease(Owner::index(number), 0, 1).expect("there is a zone for each");
                assert_owned(regions, &zones, Owner::index(number));
                regions.give_back(zones);
            }
        });
        assert_eq!((regions.owner(0), regions.free_zones()), (Owner::NONE, 2));
    });
}

#[test]
fn a_discard_never_covers_a_zone_that_is_adopted_or_in_the_reserve() {
    model(|| {
        let regions = Arc::new(Regions::new(0..4, 2));
        let taken = on_threads(3, &regions, |regions, number| match number {
            0 => regions.take_unowned(0..4, 4),
            1 => regions.take(Owner::index(0), 2..3).then_some(2..3),
            _ => regions.take_unowned(3..4, 1).inspect(|zones| regions.share(zones.start)),
        });
        let mut zones = Vec::from_iter(taken.into_iter().flatten().flatten());
        zones.sort_unstable();
        assert!(zones.is_sorted_by(|one, next| one < next));
        assert_eq!(zones.len() as u32 + regions.free_zones(), 2 * regions.count());
    });
}
