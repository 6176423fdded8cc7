//! What every kind of healthy drive must do.

use std::cell::Cell;
use std::io::ErrorKind;

use futures_util::future::join;

use super::harness::{MIB, holds, on_drive, open_and_run, random_bytes, read, with_drive, write};
use super::subject;
use crate::device::{Backend, Fault, OpenMode, SECTOR, ZONE, sysfs};
use crate::runtime::{Arena, Buffer, SharedBuffer, join_all};

#[test]
fn any_aligned_range_of_any_buffer_reaches_its_sectors_and_no_others() {
    on_drive(async |device| {
        let (mut random, mut expected) = (fastrand::Rng::with_seed(1), random_bytes(MIB as usize));
        write(&device, 0, &expected).await.unwrap();
        for round in 0..24 {
            let capacity = [16 << 10, 64 << 10, Arena::LARGE][round % 3];
            let fill = |bytes: &[u8]| {
                let mut buffer =
                    if round % 2 == 0 { Buffer::new(capacity) } else { Buffer::from_heap(capacity) };
                buffer.extend_from_slice(bytes);
                SharedBuffer::new(buffer)
            };
            let start = if round < 6 { 0 } else { random.usize(..capacity / SECTOR) * SECTOR };
            let end = if round < 6 {
                capacity
            } else {
                random.usize(start / SECTOR + 1..=capacity / SECTOR) * SECTOR
            };
            let (at, bytes) =
                (random.usize(..=(expected.len() - capacity) / SECTOR) * SECTOR, random_bytes(capacity));
            device.write(at as u64, &fill(&bytes), start..end).await.unwrap();
            expected[at..][..end - start].copy_from_slice(&bytes[start..end]);

            let mut around = random_bytes(capacity);
            let buffer = fill(&around);
            device.read(at as u64, &buffer, start..end).await.unwrap();
            around[start..end].copy_from_slice(&bytes[start..end]);
            assert!(buffer.copy_out(0..capacity) == around, "{start}..{end} of {capacity} at {at}");
        }
        assert!(holds(&device, 0, &expected).await);
    });
}

#[test]
fn a_transfer_may_be_longer_than_the_drive_takes_at_once() {
    on_drive(async |device| {
        let bytes = random_bytes(ZONE + SECTOR);
        write(&device, SECTOR as u64, &bytes).await.unwrap();
        assert!(holds(&device, SECTOR as u64, &bytes).await);
        assert!(holds(&device, ZONE as u64, &bytes[ZONE - SECTOR..]).await);
    });
}

#[test]
fn more_transfers_may_be_in_flight_than_the_queues_hold() {
    on_drive(async |device| {
        // The writes leave gaps, or the kernel would merge them into a few.
        let bytes = random_bytes(1200 * SECTOR);
        let sectors = || (0..).step_by(2 * SECTOR).zip(bytes.chunks(SECTOR));
        let written = join_all(sectors().map(|(offset, sector)| write(&device, offset, sector))).await;
        assert_eq!(written.into_iter().collect::<Result<(), _>>(), Ok(()));
        assert!(
            !join_all(sectors().map(|(offset, sector)| holds(&device, offset, sector)))
                .await
                .contains(&false)
        );
    });
}

/// XFS refuses a ring's read partway, between two of the file's extents, if another CPU is changing the file
/// at that instant. The virtual machine's CPUs don't run in parallel, so it seldom happens there.
#[test]
fn reads_of_many_extents_succeed_while_space_is_allocated_and_discarded() {
    on_drive(async |device| {
        let bytes = random_bytes(Arena::LARGE);
        write(&device, 0, &bytes).await.unwrap();
        for offset in (SECTOR..bytes.len()).step_by(2 * SECTOR) {
            device.discard(offset as u64, SECTOR as u64).await.unwrap();
        }
        let is_changing = Cell::new(true);
        let change = async {
            for offset in (MIB..).step_by(2 * SECTOR).take(100) {
                device.discard(offset, SECTOR as u64).await.unwrap();
                device.provision(offset, SECTOR as u64).await.unwrap();
                write(&device, offset, &bytes[..SECTOR]).await.unwrap();
            }
            is_changing.set(false);
        };
        let keep_reading = async {
            while is_changing.get() {
                let found = read(&device, 0, bytes.len()).await.unwrap();
                assert!(found.chunks(SECTOR).step_by(2).eq(bytes.chunks(SECTOR).step_by(2)));
            }
        };
        join(change, keep_reading).await;
    });
}

#[test]
fn flushed_writes_are_there_at_the_next_opening_by_either_path() {
    with_drive(|path| {
        let written = open_and_run(&path, OpenMode::Create, async |device| {
            let last = device.size().unwrap() - SECTOR as u64;
            let written = [0, SECTOR as u64, 5 * MIB, last].map(|offset| (offset, random_bytes(SECTOR)));
            let write_and_flush = async |(offset, bytes): &(u64, Vec<u8>)| {
                write(&device, *offset, bytes).await.unwrap();
                device.flush().await.unwrap();
            };
            join_all(written.iter().map(&write_and_flush)).await;
            written
        });
        for path in sysfs::nvme_sibling(&path).into_iter().chain([path]) {
            let written = written.clone();
            open_and_run(&path, OpenMode::Read, async move |device| {
                for (offset, bytes) in written {
                    assert!(holds(&device, offset, &bytes).await, "at {offset}");
                }
            });
        }
    });
}

#[test]
fn a_discard_spares_its_neighbours_and_its_range_can_be_used_again() {
    on_drive(async |device| {
        let (bytes, mib) = (random_bytes(4 * MIB as usize), MIB as usize);
        write(&device, 0, &bytes).await.unwrap();
        device.flush().await.unwrap();
        device.discard(MIB, 2 * MIB).await.unwrap();
        device.discard(SECTOR as u64, SECTOR as u64).await.unwrap();
        for kept in [0..SECTOR, 2 * SECTOR..mib, 3 * mib..4 * mib] {
            assert!(holds(&device, kept.start as u64, &bytes[kept]).await);
        }
        // A real drive may ignore a discard.
        if subject::is_emulated() || subject::drive().is_none() {
            assert!(holds(&device, MIB, &vec![0; 2 * mib]).await);
        }
        device.provision(MIB, 2 * MIB).await.unwrap();
        write(&device, MIB, &bytes[..2 * mib]).await.unwrap();
        assert!(holds(&device, MIB, &bytes[..2 * mib]).await);
    });
}

#[test]
fn a_transfer_past_the_end_is_refused_without_failing_the_drive() {
    on_drive(async |device| {
        let last = device.size().unwrap() - SECTOR as u64;
        assert!(matches!(read(&device, last, 2 * SECTOR).await, Err(Fault::Damaged(_))));
        if device.info().is_device {
            assert_eq!(device.provision(last, 2 * SECTOR as u64).await, Err(Fault::Full));
            assert_eq!(write(&device, last, &random_bytes(2 * SECTOR)).await, Err(Fault::Full));
        }
        assert!(read(&device, last, SECTOR).await.is_ok());
    });
}

#[test]
fn a_drive_that_is_open_for_reading_is_not_changed() {
    with_drive(|path| {
        let bytes = open_and_run(&path, OpenMode::Create, async |device| {
            let bytes = random_bytes(MIB as usize);
            write(&device, 0, &bytes).await.map(|()| bytes).unwrap()
        });
        open_and_run(&path, OpenMode::Read, async move |device| {
            assert!(matches!(write(&device, 0, &random_bytes(SECTOR)).await, Err(Fault::Io(_))));
            let _ = device.discard(0, MIB).await;
            assert!(holds(&device, 0, &bytes).await);
        });
    });
}

#[test]
fn nobody_else_can_open_it_by_either_path() {
    with_drive(|path| {
        let _first = Backend::open(&path, OpenMode::Create).unwrap();
        for path in sysfs::nvme_sibling(&path).into_iter().chain([path]) {
            let refusal = Backend::open(&path, OpenMode::WriteNoWait).err().map(|error| error.kind());
            assert_eq!(refusal, Some(ErrorKind::ResourceBusy));
        }
    });
}

#[test]
#[ignore = "it needs a machine whose other drives are idle"]
fn reads_raise_interrupts_unless_they_are_polled() {
    fn interrupts() -> u64 {
        let table = std::fs::read_to_string("/proc/interrupts").unwrap();
        let rows = table.lines().filter(|row| row.contains("nvme"));
        rows.flat_map(|row| row.split_whitespace().skip(1).map_while(|count| count.parse::<u64>().ok())).sum()
    }
    on_drive(async |device| {
        let before = interrupts();
        for _ in 0..40 {
            read(&device, 0, Arena::LARGE).await.unwrap();
        }
        let raised = interrupts() - before;
        assert_eq!(raised < 10, subject::polls(), "{raised} interrupts");
    });
}
