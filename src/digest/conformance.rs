//! Checks a hash's kernels against an independent implementation.

use std::fmt::Debug;

use fastrand::Rng;

use super::hasher::{Algorithm, Hasher};
use super::lanes::Kernel;

/// An instruction set's name and, if the machine has it, its kernels.
type Set<'a, State> = (&'a str, Option<&'a [Kernel<State>]>);

pub fn check<A>(sets: &[Set<A::State>], reference: fn(&[u8]) -> A::Digest)
where
    A: Algorithm<Digest: PartialEq + Debug> + Clone,
{
    let mut rng = Rng::with_seed(8);
    for len in (0..300).chain([4096, 100_001]) {
        let bytes = random_bytes(&mut rng, len);
        assert_eq!(Hasher::<A>::of(&bytes), reference(&bytes), "{len} bytes");

        let (mut hasher, mut rest) = (Hasher::<A>::default(), &bytes[..]);
        while !rest.is_empty() {
            hasher.update(rest.split_off(..rng.usize(..=rest.len())).unwrap());
        }
        assert_eq!(hasher.finish(), reference(&bytes), "{len} bytes in pieces");
    }
    for &(name, kernels) in sets.iter().chain([&("the chosen set", Some(A::kernels()))]) {
        if let Some(kernels) = kernels {
            check_many_streams::<A>(name, kernels, reference);
        }
    }
}

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Gives 0 to 70 streams several inputs each, so that later ones meet a buffered remainder.
fn check_many_streams<A>(name: &str, kernels: &[Kernel<A::State>], reference: fn(&[u8]) -> A::Digest)
where
    A: Algorithm<Digest: PartialEq + Debug> + Clone,
{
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
        let mut hashers = vec![Hasher::<A>::default(); count];
        let mut inputs = vec![Vec::new(); count];
        for length in lengths {
            let mut streams = Vec::new();
            for (hasher, input) in hashers.iter_mut().zip(&mut inputs) {
                let (start, len) = (input.len(), length(&mut rng));
                input.extend(random_bytes(&mut rng, len));
                streams.push((hasher, &input[start..]));
            }
            Hasher::update_with(kernels, &mut streams);
        }
        for (at, (hasher, input)) in hashers.into_iter().zip(inputs).enumerate() {
            assert_eq!(hasher.finish(), reference(&input), "{name}, stream {at} of {count}");
        }
    }
}
