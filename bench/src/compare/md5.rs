//! Our MD5 lanes against `md5-many`, fed as a server feeds them: a piece of each stream at a time.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, ensure};
use md5_many::{Md5Many, Md5State};

use crate::digest::Md5;
use crate::measurement::median;
use crate::report::{figure, row, table};
use crate::run::hardware::mib_per_second;

const STREAMS: [usize; 7] = [1, 2, 4, 8, 16, 20, 32];
const PIECE_LEN: usize = 64 << 10;

pub fn compare(rounds: usize, duration: Duration) -> Result<String> {
    let mut rows = Vec::new();
    // Unequal pieces are what sockets deliver.
    for (kind, shortest) in [("equal", PIECE_LEN), ("unequal", PIECE_LEN / 16)] {
        for streams in STREAMS {
            let mut random = fastrand::Rng::with_seed(streams as u64);
            let piece = |_| (0..random.usize(shortest..=PIECE_LEN)).map(|_| random.u8(..)).collect();
            let pieces: Vec<Vec<u8>> = (0..streams).map(piece).collect();
            let [ours, theirs] =
                race(&pieces.iter().map(Vec::as_slice).collect::<Vec<_>>(), rounds, duration)?;
            rows.push(row([
                kind.into(),
                streams.to_string(),
                figure(ours),
                figure(theirs),
                figure(ours / theirs),
            ]));
        }
    }
    Ok(table("Pieces | Streams | Ours, MiB/s | md5-many, MiB/s | Ratio", rows))
}

fn race(pieces: &[&[u8]], rounds: usize, duration: Duration) -> Result<[f64; 2]> {
    let (engine, mut states) = (Md5Many::new(), vec![Md5State::new(); pieces.len()]);
    let mut hashes = vec![Md5::default(); pieces.len()];
    let mut streams: Vec<_> = hashes.iter_mut().zip(pieces.iter().copied()).collect();

    Md5::update_many(&mut streams);
    engine.update_many(&mut states, pieces);
    let mut digests = vec![[0; 16]; pieces.len()];
    engine.finalize_many(&states, &mut digests);
    ensure!(streams.iter().map(|(md5, _)| Md5::clone(md5).finish()).eq(digests), "the two MD5s disagree");

    let bytes = pieces.iter().map(|piece| piece.len()).sum();
    let round = |_| {
        let ours = mib_per_second(bytes, duration, || Md5::update_many(black_box(&mut streams)));
        (ours, mib_per_second(bytes, duration, || engine.update_many(black_box(&mut states), pieces)))
    };
    let (ours, theirs): (Vec<_>, Vec<_>) = (0..rounds).map(round).unzip();
    Ok([median(ours), median(theirs)])
}
