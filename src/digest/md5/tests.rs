//! Every instruction set that the machine has, against an independent MD5.

use ::md5::Digest;
use fastrand::Rng;

use super::*;

fn instruction_sets() -> impl Iterator<Item = (&'static str, &'static [Kernel])> {
    let sets = [
        ("scalar", Some(&scalar::KERNELS[..])),
        #[cfg(target_arch = "x86_64")]
        ("AVX2", avx2::kernels()),
        #[cfg(target_arch = "x86_64")]
        ("AVX-512", avx512::kernels()),
    ];
    sets.into_iter().filter_map(|(name, kernels)| Some((name, kernels?)))
}

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Gives 0 to 70 streams several inputs each, so that later ones meet a buffered remainder.
fn check_side_by_side(update: impl Fn(&mut [(&mut Md5, &[u8])]), name: &str) {
    let lengths: [fn(&mut Rng) -> usize; 6] = [
        |_| 1024,
        |rng| rng.usize(..3000),
        |rng| rng.usize(..70),
        |_| 4096,
        |rng| rng.usize(..40_000) >> rng.u32(..16),
        |rng| 64 * rng.usize(..4),
    ];
    let mut rng = Rng::with_seed(7);
    for count in 0..=70 {
        let mut hashers = vec![Md5::default(); count];
        let mut references = vec![::md5::Md5::new(); count];
        for length in lengths {
            let mut inputs = Vec::new();
            for reference in &mut references {
                let len = length(&mut rng);
                let input = random_bytes(&mut rng, len);
                reference.update(&input);
                inputs.push(input);
            }
            let inputs = inputs.iter().map(Vec::as_slice);
            update(&mut hashers.iter_mut().zip(inputs).collect::<Vec<_>>());
        }
        for (at, (hasher, reference)) in hashers.into_iter().zip(references).enumerate() {
            let expected: [u8; 16] = reference.finalize().into();
            assert_eq!(hasher.finish(), expected, "{name}, stream {at} of {count}");
        }
    }
}

#[test]
fn one_stream_matches_the_reference_however_it_is_split() {
    let mut rng = Rng::with_seed(8);
    for len in (0..300).chain([4096, 100_001]) {
        let bytes = random_bytes(&mut rng, len);
        let expected: [u8; 16] = ::md5::Md5::digest(&bytes).into();
        assert_eq!(md5(&bytes), expected, "{len} bytes");

        let mut hasher = Md5::default();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            hasher.update(rest.split_off(..rng.usize(..=rest.len())).unwrap());
        }
        assert_eq!(hasher.finish(), expected, "{len} bytes in pieces");
    }
}

#[test]
fn streams_side_by_side_match_the_reference_on_every_instruction_set() {
    for (name, kernels) in instruction_sets() {
        check_side_by_side(|streams| Md5::update_with(kernels, streams), name);
    }
    check_side_by_side(Md5::update_many, "the chosen set");
}
