//! MD5's initial state, its byte order, and the choice of kernels for this processor.

use super::rounds::{Kernel, State};
use super::scalar;
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::digest::hasher::{Algorithm, Hasher};
use crate::digest::lanes::Block;

pub type Md5 = Hasher<Rfc1321>;

#[derive(Clone)]
pub struct Rfc1321;

impl Algorithm for Rfc1321 {
    type State = State;
    type Digest = [u8; 16];
    const INITIAL: State = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

    fn kernels() -> &'static [Kernel] {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernels) = avx512::kernels().or_else(avx2::kernels) {
            return kernels;
        }
        &scalar::KERNELS
    }

    fn compress_one(state: &mut State, blocks: &[Block]) {
        scalar::compress_one(state, blocks);
    }

    fn encode_length(bits: u64) -> [u8; 8] {
        bits.to_le_bytes()
    }

    fn digest(state: State) -> [u8; 16] {
        let mut digest = [0; 16];
        digest.copy_from_slice(state.map(u32::to_le_bytes).as_flattened());
        digest
    }
}

#[test]
fn matches_the_reference_on_every_instruction_set() {
    use crate::digest::conformance::{KernelSet, check};

    #[cfg(target_arch = "x86_64")]
    let (avx2, avx512) = (avx2::kernels().map(Vec::from), avx512::kernels().map(Vec::from));
    #[cfg(not(target_arch = "x86_64"))]
    let (avx2, avx512) = (None, None);
    let sets = [
        KernelSet { name: "scalar MD5", cpu_flags: &[], kernels: Some(scalar::KERNELS.into()) },
        KernelSet { name: "AVX2 MD5", cpu_flags: &["avx2"], kernels: avx2 },
        KernelSet { name: "AVX-512 MD5", cpu_flags: &["avx512f"], kernels: avx512 },
    ];
    check::<Rfc1321>(&sets, |bytes| <::md5::Md5 as ::md5::Digest>::digest(bytes).into());
}
