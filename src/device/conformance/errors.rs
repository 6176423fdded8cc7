//! Tests on drives into which QEMU injects errors. `hwtests/qemu/machine` sets the bad offsets.

use super::harness::{MIB, holds, on_drive, random_bytes, read, write};
use super::subject;
use crate::device::{Device, Fault, SECTOR};

const UNREADABLE: u64 = 40 * MIB;
const UNWRITABLE: u64 = 200 * MIB;

#[track_caller]
fn expect_failure(device: &Device, result: Result<(), Fault>, nvme_status: &str) {
    let Err(Fault::Io(cause)) = result else { panic!("{result:?}") };
    let info = device.info();
    let is_passed_through = info.kind.contains("NVMe") && !(info.polls_block_device && subject::polls());
    assert!(cause.contains(nvme_status) || !is_passed_through, "{cause}");
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_bad_sector_fails_the_transfers_that_touch_it_and_no_others() {
    on_drive(async |device| {
        let bytes = random_bytes(MIB as usize);
        for offset in [UNREADABLE, UNREADABLE - MIB / 2] {
            expect_failure(
                &device,
                read(&device, offset, bytes.len()).await.map(drop),
                "could not recover the data",
            );
        }
        expect_failure(
            &device,
            write(&device, UNWRITABLE - MIB / 2, &bytes).await,
            "could not write the data",
        );
        write(&device, UNWRITABLE + SECTOR as u64, &bytes).await.unwrap();
        device.flush().await.unwrap();
        assert!(holds(&device, UNWRITABLE + SECTOR as u64, &bytes).await);
    });
}

#[test]
#[ignore = "it needs the virtual machine"]
fn after_a_failed_flush_it_takes_no_more_writes() {
    on_drive(async |device| {
        let bytes = random_bytes(SECTOR);
        write(&device, MIB, &bytes).await.unwrap();
        for result in [device.flush().await, write(&device, 2 * MIB, &bytes).await, device.flush().await] {
            assert!(matches!(result, Err(Fault::Io(cause)) if cause.contains("failed a flush")));
        }
        assert!(holds(&device, MIB, &bytes).await);
    });
}
