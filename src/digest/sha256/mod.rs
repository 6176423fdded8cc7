//! SHA-256, for requests and signed bodies. One stream is left to the `sha2` crate.

#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod sha_ni;

use std::sync::LazyLock;

use sha2::block_api::compress256;

use super::hasher::{Algorithm, Hasher};
use super::lanes::{self, Block};

type State = [u32; 8];
type Kernel = lanes::Kernel<State>;
type Lane<'a> = lanes::Lane<'a, State>;

pub type Sha256 = Hasher<Fips180>;

const ONE_STREAM: Kernel = Kernel {
    width: 1,
    fewest: 1,
    compress: |lanes, count| compress256(lanes[0].state, &lanes[0].blocks[..count]),
};

/// The first 32 bits of the fractions of the first primes' roots of this degree.
const fn root_fractions<const COUNT: usize>(degree: u32) -> [u32; COUNT] {
    let (mut fractions, mut found, mut candidate) = ([0; COUNT], 0, 2u128);
    while found < COUNT {
        let mut divisor = 2;
        while candidate % divisor != 0 {
            divisor += 1;
        }
        if divisor == candidate {
            let (mut root, mut bit) = (0u128, 1 << 36);
            while bit > 0 {
                if (root | bit).pow(degree) <= candidate << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[found] = root as u32;
            found += 1;
        }
        candidate += 1;
    }
    fractions
}

#[cfg(target_arch = "x86_64")]
static ROUND_CONSTANTS: [u32; 64] = root_fractions(3);

#[derive(Clone)]
pub struct Fips180;

impl Algorithm for Fips180 {
    type State = State;
    type Digest = [u8; 32];
    const INITIAL: State = root_fractions(2);

    fn kernels() -> &'static [Kernel] {
        static KERNELS: LazyLock<Vec<Kernel>> = LazyLock::new(|| {
            let kernels = [
                Some(ONE_STREAM),
                #[cfg(target_arch = "x86_64")]
                sha_ni::kernel(),
                #[cfg(target_arch = "x86_64")]
                avx512::kernel(if sha_ni::kernel().is_some() { 10 } else { 2 }),
            ];
            kernels.into_iter().flatten().collect()
        });
        &KERNELS
    }

    fn advance_one(state: &mut State, blocks: &[Block]) {
        compress256(state, blocks);
    }

    fn encode_length(bits: u64) -> [u8; 8] {
        bits.to_be_bytes()
    }

    fn digest(state: State) -> [u8; 32] {
        let mut digest = [0; 32];
        digest.copy_from_slice(state.map(u32::to_be_bytes).as_flattened());
        digest
    }
}

#[test]
fn matches_the_reference_on_every_instruction_set() {
    use aws_lc_rs::digest::{SHA256, digest};

    let sets = [
        ("portable", Some(vec![ONE_STREAM])),
        #[cfg(target_arch = "x86_64")]
        ("SHA-NI", sha_ni::kernel().map(|kernel| vec![ONE_STREAM, kernel])),
        #[cfg(target_arch = "x86_64")]
        ("AVX-512", avx512::kernel(1).map(|kernel| vec![kernel])),
    ];
    let sets = sets.each_ref().map(|(name, kernels)| (*name, kernels.as_deref()));
    super::conformance::check::<Fips180>(&sets, |bytes| digest(&SHA256, bytes).as_ref().try_into().unwrap());
}
