//! A systematic Reed-Solomon code. In a stripe with `data` blocks of data, any `data` of its blocks give all
//! the others.
//!
//! The parity factors form a Cauchy matrix, scaled so that its first row and column are ones. So with a
//! single column of data, the parity columns are copies of it. Parity is a sum over the data columns, so it
//! can be accumulated block by block as the data arrives.

use super::field::{inverse, multiply, multiply_add};

/// The factor by which data column `column` is multiplied in the sum that is parity column `parity`. Both are
/// numbered from zero.
pub fn parity_factor(parity: usize, column: usize) -> u8 {
    let sum = |parity: usize, column: usize| (128 | parity as u8) ^ column as u8;
    let scale = multiply(multiply(sum(0, column), sum(parity, 0)), inverse(sum(0, 0)));
    multiply(inverse(sum(parity, column)), scale)
}

/// Rebuilds any column of a stripe from a fixed set of known columns. Columns are numbered data first, then
/// parity.
pub struct ErasureDecoder {
    /// The decoding matrix: for each data column, the factors by which the known columns sum to it.
    data: Vec<Vec<u8>>,
}

/// A row of the generator matrix: the factors by which the `data` data columns sum to `column`.
fn generator_row(data: usize, column: usize) -> Vec<u8> {
    let factor =
        |of| column.checked_sub(data).map_or((of == column).into(), |parity| parity_factor(parity, of));
    (0..data).map(factor).collect()
}

impl ErasureDecoder {
    /// `known` are the numbers of the columns that can be read. They must be distinct, and exactly as many as
    /// the code has data columns.
    pub fn new(known: &[usize]) -> Self {
        let size = known.len();
        // Invert the known columns' generator rows by Gauss-Jordan elimination, with the identity matrix
        // appended.
        let row = |(at, &column)| [generator_row(size, column), generator_row(size, at)].concat();
        let mut rows: Vec<_> = known.iter().enumerate().map(row).collect();
        for column in 0..size {
            let pivot = (column..size).find(|&row| rows[row][column] != 0);
            rows.swap(column, pivot.expect("distinct columns are independent"));
            let scale = inverse(rows[column][column]);
            let pivot: Vec<_> = rows[column].iter().map(|&entry| multiply(entry, scale)).collect();
            for row in &mut rows {
                let factor = row[column];
                row.iter_mut().zip(&pivot).for_each(|(entry, &pivot)| *entry ^= multiply(pivot, factor));
            }
            rows[column] = pivot;
        }
        Self { data: rows.into_iter().map(|mut row| row.split_off(size)).collect() }
    }

    /// Rebuilds the block of `column` in `into`. `known` are the stripe's blocks of the columns given to
    /// [`Self::new`], in the same order. A block that is shorter than `into` counts as padded with zeros.
    pub fn reconstruct<'a>(&self, column: usize, known: impl IntoIterator<Item = &'a [u8]>, into: &mut [u8]) {
        let generator_row = generator_row(self.data.len(), column);
        into.fill(0);
        for (at, bytes) in known.into_iter().enumerate() {
            let terms = generator_row.iter().zip(&self.data).map(|(&factor, row)| multiply(factor, row[at]));
            multiply_add(into, terms.fold(0, |sum, term| sum ^ term), bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::placement::Scheme;

    #[test]
    fn every_choice_of_survivors_gives_every_column_of_every_scheme() {
        let mut random = fastrand::Rng::with_seed(1);
        for (data, parity) in Scheme::CODES.into_iter().chain([(1, 7)]) {
            let (data, width) = (usize::from(data), usize::from(data + parity));
            let mut stripe: Vec<Vec<u8>> =
                (0..data).map(|_| (0..40).map(|_| random.u8(..)).collect()).collect();
            for parity in 0..width - data {
                let mut sum = vec![0; 40];
                (0..data).for_each(|column| {
                    multiply_add(&mut sum, parity_factor(parity, column), &stripe[column])
                });
                assert!(data > 1 || sum == stripe[0]);
                stripe.push(sum);
            }
            for survivors in (0..1u32 << width).filter(|set| set.count_ones() as usize == data) {
                let mut known: Vec<_> = (0..width).filter(|column| survivors >> column & 1 == 1).collect();
                random.shuffle(&mut known);
                let (decoder, mut rebuilt) = (ErasureDecoder::new(&known), [7; 40]);
                for (column, expected) in stripe.iter().enumerate() {
                    decoder.reconstruct(column, known.iter().map(|&known| &stripe[known][..]), &mut rebuilt);
                    assert_eq!(rebuilt, expected[..], "column {column} of {data}+{parity} from {known:?}");
                }
            }
        }
    }

    #[test]
    fn pinned_factors() {
        let factors = (0..5).flat_map(|parity| (0..9).map(move |column| parity_factor(parity, column)));
        crate::array::assert_pinned(
            &factors.collect::<Vec<_>>(),
            "010101010101010101 015905e6edb6415ada 01057cbe48c1a85e61 01e6be248113b21f34 01ed4881e8a46a39dc",
        );
    }
}
