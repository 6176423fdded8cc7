//! Our Reed-Solomon code against `reed-solomon-simd`, on one stripe of 64 KiB blocks at a time.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, ensure};
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use crate::erasure::{ErasureDecoder, multiply_add, parity_factor};
use crate::measurement::median;
use crate::report::{figure, row, table};
use crate::run::hardware::mib_per_second;

const BLOCK: usize = 64 << 10;

type Blocks = Vec<Vec<u8>>;

fn encode(data: &Blocks, parity: &mut Blocks) {
    for (number, sum) in parity.iter_mut().enumerate() {
        sum.copy_from_slice(&data[0]);
        (1..data.len()).for_each(|column| multiply_add(sum, parity_factor(number, column), &data[column]));
    }
}

/// Rebuilds the first data columns: as many as there are parity columns, which is the worst case.
fn rebuild(data: &Blocks, parity: &Blocks, made: &mut Blocks) {
    let decoder = ErasureDecoder::new(&Vec::from_iter(parity.len()..data.len() + parity.len()));
    for (column, block) in made.iter_mut().enumerate() {
        decoder.reconstruct(column, data[parity.len()..].iter().chain(parity).map(Vec::as_slice), block);
    }
}

pub fn compare(rounds: usize, duration: Duration) -> Result<String> {
    let mut rows = Vec::new();
    for (width, lost) in [(2, 1), (4, 2), (9, 3), (7, 5)] {
        let data: Blocks = (0..width).map(|_| (0..BLOCK).map(|_| fastrand::u8(..)).collect()).collect();
        let (mut parity, mut made) = (vec![vec![0; BLOCK]; lost], vec![vec![0; BLOCK]; lost]);
        let mut race = |work: &str, ours: &mut dyn FnMut(), theirs: &mut dyn FnMut()| {
            let rate = |pass: &mut dyn FnMut()| mib_per_second(width * BLOCK, duration, pass);
            let (ours, theirs): (Vec<_>, Vec<_>) = (0..rounds).map(|_| (rate(ours), rate(theirs))).unzip();
            let (ours, theirs) = (median(ours), median(theirs));
            let names = [format!("{width}+{lost}"), work.into()];
            rows.push(row(names.into_iter().chain([ours, theirs, ours / theirs].map(figure))));
        };

        let mut encoder = ReedSolomonEncoder::new(width, lost, BLOCK)?;
        race("encode", &mut || encode(black_box(&data), &mut parity), &mut || {
            data.iter().for_each(|block| encoder.add_original_shard(block).expect("it is a block"));
            black_box(encoder.encode().expect("the stripe is whole"));
        });

        let their_parity = reed_solomon_simd::encode(width, lost, &data)?;
        let mut decoder = ReedSolomonDecoder::new(width, lost, BLOCK)?;
        race("rebuild", &mut || rebuild(black_box(&data), &parity, &mut made), &mut || {
            (lost..width).for_each(|at| decoder.add_original_shard(at, &data[at]).expect("it is a block"));
            (0..lost)
                .for_each(|at| decoder.add_recovery_shard(at, &their_parity[at]).expect("it is a block"));
            black_box(decoder.decode().expect("enough blocks are left"));
        });
        ensure!(made == data[..lost], "our code rebuilds the wrong bytes");
    }
    Ok(table("Code | Work | Ours, MiB/s | reed-solomon-simd, MiB/s | Ratio", rows))
}
