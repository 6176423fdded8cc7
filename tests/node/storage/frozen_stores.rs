//! Every store that a release has written opens intact, and a store from a later release is left untouched.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::frozen::transcript::RecordedStep;
use crate::frozen::{Fields, Image, UnpackedStore, all_structures, archive, is_volatile, missing_structures};
use crate::harness::{Dataset, KIB, Node};

fn newest_format() -> u32 {
    fs::read_dir(archive(1).parent().unwrap()).unwrap().count().max(1) as u32
}

fn unpack(format: u32) -> UnpackedStore {
    UnpackedStore::new(Node::unstarted(), &archive(format))
}

fn name(line: &str) -> &str {
    line.split(": ").next().unwrap()
}

fn is_place(line: &str) -> bool {
    ["ilm explain/pieces/drive", "ilm explain/pieces/offset"].contains(&name(line))
}

#[track_caller]
fn expect_lines(record: &RecordedStep, got: &[String], is_compared: impl Fn(&str) -> bool) {
    let [got, expected] =
        [got, &record.output].map(|lines| Vec::from_iter(lines.iter().filter(|line| is_compared(line))));
    let at = got.iter().zip(&expected).take_while(|(got, expected)| got == expected).count();
    assert_eq!(got.get(at), expected.get(at), "line {at} of the output of {:?}:\n{got:#?}", record.step);
}

#[test]
fn every_frozen_store_opens_intact_and_goes_on_working() {
    for format in 1..=newest_format() {
        println!("format {format}");
        let mut store = unpack(format);
        let exit = store.node.check();
        assert!(exit.status.success(), "{exit:?}");

        let transcript = fs::read(store.node.scratch("transcript.json")).unwrap();
        let mut records: Vec<RecordedStep> = serde_json::from_slice(&transcript).unwrap();
        records.iter_mut().for_each(|record| record.output.retain(|line| !is_volatile(name(line))));
        let known: BTreeSet<_> =
            records.iter().flat_map(|record| &record.output).map(|line| name(line)).collect();
        // Once the node serves, its jobs may move pieces and indices. So the places are compared first. The
        // first step changes the store, and thereby converts it.
        for record in records.iter().filter(|record| record.output.iter().any(|line| is_place(line))) {
            expect_lines(record, &store.run_step(&record.step, false), is_place);
        }
        for record in &records {
            let is_compared = |line: &str| known.contains(name(line)) && !is_place(line);
            expect_lines(record, &store.run_step(&record.step, record.is_brief), is_compared);
        }

        let node = &mut store.node;
        node.call("PUT", "/bucket").expect(200);
        let dataset = Dataset::of(node);
        // A job that can't decode a row only logs it.
        assert!(!node.log().contains("malformed") && !node.log().contains("ERROR"), "{}", node.log());
        node.kill_and_restart();
        dataset.verify(node);
        let coded = node.cli("ilm explain plain coded");
        node.stop_and_verify();

        // Removing two data columns makes the reads use both parity columns, which shows that the erasure
        // code is unchanged.
        for piece in &coded["pieces"].as_array().unwrap()[..2] {
            fs::remove_file(piece["path"].as_str().unwrap()).unwrap();
        }
        node.restart();
        for record in records.iter().filter(|record| record.is_lasting) {
            let is_compared = |line: &str| ["status", "body"].contains(&name(line));
            expect_lines(record, &store.run_step(&record.step, true), is_compared);
        }
    }
}

#[test]
fn the_newest_frozen_store_has_every_kind_of_row_in_the_format_that_is_written_now() {
    let store = unpack(newest_format());
    let image = Image::read(&store.node.data);
    assert!(all_structures().iter().any(|label| label == "row_q deferred"), "nothing would be missed");
    assert_eq!(missing_structures(&image), [""; 0], "see docs/format.md for how to add a store");

    let mut new = store.node.another();
    new.serve(&["--drive", "data/drive-0", "--shards", "1", "--capacity", "64MiB"]);
    new.stop();
    let versions = [image.superblock_version, Image::read(&new.data).superblock_version];
    assert_eq!(versions, [newest_format(); 2]);
}

/// Adds `by` to the format version in the record header at the start of `bytes`, and corrects the checksum.
fn shift_version(bytes: &mut [u8], salt: u64, by: i8) {
    bytes[12] = bytes[12].strict_add_signed(by);
    let (checksum, _) = Image::checksum(bytes, salt).unwrap();
    bytes[..8].copy_from_slice(&checksum);
}

fn shift_version_at(drive: &Path, offset: u64, salt: u64, by: i8) {
    let (file, mut bytes) = (File::options().read(true).write(true).open(drive).unwrap(), vec![0; 64 * KIB]);
    file.read_exact_at(&mut bytes, offset).unwrap();
    shift_version(&mut bytes, salt, by);
    file.write_all_at(&bytes[..4096], offset).unwrap();
}

fn shift_witness(data: &Path, by: i8) {
    let path = data.join("witness");
    let mut witness = hex::decode(fs::read_to_string(&path).unwrap().trim()).unwrap();
    shift_version(&mut witness, 0, by);
    fs::write(path, hex::encode(witness)).unwrap();
}

/// Rewrites the superblock or the witness of a node with one drive. The configuration begins `skipped` bytes
/// into the payload.
fn as_format_1(record: &[u8], skipped: usize) -> Vec<u8> {
    const MIRROR: u8 = 2;
    let record = &record[..Image::checksum(record, 0).unwrap().1];
    let fields = &mut Fields(&record[20 + skipped + 24..]);
    let done = |fields: &Fields| record.len() - fields.0.len();
    let _up_to_the_key = (fields.number(), fields.number(), fields.raw(1), fields.bytes());
    let _up_to_the_health = (fields.number(), fields.number(), fields.raw(16), fields.number());
    let (before_sets, _sets, after_sets) = (done(fields), [(); 2].map(|()| fields.number()), done(fields));
    let _rest_of_the_member = (fields.raw(1), fields.list(Fields::number));
    let _up_to_the_scrub_requests = [(); 4].map(|()| fields.number());
    let all_sets = done(fields);
    fields.number();
    let mut old = [&record[..before_sets], &[MIRROR], &record[after_sets..all_sets], fields.0].concat();
    let len = old.len() as u32 - 20;
    old[16..20].copy_from_slice(&len.to_le_bytes());
    shift_version(&mut old, 0, -1);
    old
}

fn modification_times(data: &Path) -> BTreeSet<(PathBuf, SystemTime)> {
    let files = fs::read_dir(data).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    files.map(|path| (path.clone(), path.metadata().unwrap().modified().unwrap())).collect()
}

#[test]
fn one_newer_structure_keeps_a_node_from_starting_and_from_writing() {
    let mut store = unpack(newest_format());
    store.make_remotes_unreachable();
    let (node, image) = (&store.node, Image::read(&store.node.data));
    let expect_refusal = |what: &str| {
        let (before, message) = (modification_times(&node.data), format!("{what} has format version"));
        let shards = (image.indices.len() - 1).to_string();
        node.expect_refusal(
            &mut node.serve_command(&["--shards", &shards, "--capacity", "256MiB"]),
            &message,
        );
        node.expect_refusal(&mut node.cli_command("tenant list"), &message);
        assert_eq!(modification_times(&node.data), before, "something was written in spite of {what}");
    };

    let shard = image.indices.last().unwrap();
    for (what, offset, salt) in [
        ("the superblock", 0, 0),
        ("the root", shard.root, shard.salt),
        ("a log frame", shard.frame, shard.salt),
    ] {
        shift_version_at(&shard.mirror, offset, salt, 1);
        expect_refusal(what);
        shift_version_at(&shard.mirror, offset, salt, -1);
    }
    shift_witness(&node.data, 1);
    expect_refusal("the witness");
}

#[test]
fn an_earlier_format_is_raised_on_every_drive_by_the_first_change_but_not_by_a_check() {
    let versions = |data: &Path| {
        let drives = fs::read_dir(data).unwrap().map(|entry| entry.unwrap().path());
        let version_at = |drive: &Path, half: u64| {
            let mut header = [0; 16];
            File::open(drive).ok()?.read_exact_at(&mut header, half).ok()?;
            (header[8..12] == *b"PNSK").then_some(u32::from(header[12]))
        };
        let halves = drives.flat_map(|drive| [0, 2 << 20].map(|half| version_at(&drive, half)));
        let witness = hex::decode(fs::read_to_string(data.join("witness")).unwrap().trim()).unwrap();
        BTreeSet::from_iter(halves.flatten().chain([witness[12].into()]))
    };
    let store = unpack(1);
    assert!(store.node.check().status.success());
    assert_eq!(versions(&store.node.data), [1].into());
    store.node.cli("tenant create new");
    assert_eq!(versions(&store.node.data), [2].into());

    // A node with one drive writes its superblock only when something has changed.
    let mut node = store.node.another();
    node.first_start(&[]);
    node.stop();
    let drive = File::options().read(true).write(true).open(node.data.join("drive")).unwrap();
    let mut superblock = vec![0; 4096];
    drive.read_exact_at(&mut superblock, 0).unwrap();
    [0, 2 << 20]
        .into_iter()
        .for_each(|half| drive.write_all_at(&as_format_1(&superblock, 16), half).unwrap());
    let witness = hex::decode(fs::read_to_string(node.data.join("witness")).unwrap().trim()).unwrap();
    fs::write(node.data.join("witness"), hex::encode(as_format_1(&witness, 0))).unwrap();
    assert_eq!(versions(&node.data), [1].into());
    node.restart();
    assert_eq!(versions(&node.data), [2].into());
}
