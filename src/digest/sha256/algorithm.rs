//! SHA-256's byte order, and the choice of kernels for this processor.

use std::sync::LazyLock;

use sha2::block_api::compress256;

use super::state::{INITIAL_STATE, Kernel, State};
#[cfg(target_arch = "x86_64")]
use super::{avx512, sha_ni};
use crate::digest::hasher::{Algorithm, Hasher};
use crate::digest::lanes::Block;

pub type Sha256 = Hasher<Fips180>;

const ONE_STREAM: Kernel = Kernel {
    width: 1,
    min_streams: 1,
    compress: |lanes, count| compress256(lanes[0].state, &lanes[0].blocks[..count]),
};

#[derive(Clone)]
pub struct Fips180;

impl Algorithm for Fips180 {
    type State = State;
    type Digest = [u8; 32];
    const INITIAL: State = INITIAL_STATE;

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

    fn compress_one(state: &mut State, blocks: &[Block]) {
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

    use crate::digest::conformance::{KernelSet, check};

    #[cfg(target_arch = "x86_64")]
    let (sha_ni, avx512) = (
        sha_ni::kernel().map(|kernel| vec![ONE_STREAM, kernel]),
        avx512::kernel(1).map(|kernel| vec![kernel]),
    );
    #[cfg(not(target_arch = "x86_64"))]
    let (sha_ni, avx512) = (None, None);
    let sets = [
        KernelSet { name: "portable SHA-256", cpu_flags: &[], kernels: Some(vec![ONE_STREAM]) },
        KernelSet { name: "SHA-NI SHA-256", cpu_flags: &["sha_ni", "ssse3"], kernels: sha_ni },
        KernelSet { name: "AVX-512 SHA-256", cpu_flags: &["avx512f", "avx512bw"], kernels: avx512 },
    ];
    check::<Fips180>(&sets, |bytes| digest(&SHA256, bytes).as_ref().try_into().unwrap());
}
