//! Checks a hash's kernels against an independent implementation, and reports those that can't run here.

use std::fmt::Debug;
use std::io::Write;

use fastrand::Rng;

use super::hasher::{Algorithm, Hasher};
use super::lanes::Kernel;

/// The kernels for one instruction set.
pub struct KernelSet<State> {
    pub name: &'static str,
    /// The flags in `/proc/cpuinfo` of an x86-64 processor that can run the kernels.
    pub cpu_flags: &'static [&'static str],
    /// `None` if the code under test says that this processor can't run them.
    pub kernels: Option<Vec<Kernel<State>>>,
}

/// Says that an x86-64 kernel was not tested. Under `CI=true` it fails the test if the processor has all of
/// `cpu_flags`, because the kernel's own detection of the processor must then be wrong.
pub fn report_skipped_kernel(name: &str, cpu_flags: &[&str]) {
    // The test harness hides what a passing test prints with `eprintln!`, but not a direct write.
    let line = format!("skipped: the {name} kernel needs x86-64 with {}\n", cpu_flags.join(" and "));
    let _ = std::io::stderr().write_all(line.as_bytes());
    // A build for another architecture has no such kernel, even where an emulator shows it an x86-64 host.
    if cfg!(target_arch = "x86_64") && std::env::var_os("CI").is_some_and(|value| value == "true") {
        let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").expect("/proc/cpuinfo is readable");
        assert!(
            !has_flags(&cpuinfo, cpu_flags),
            "the {name} kernel was skipped, although /proc/cpuinfo lists {cpu_flags:?}"
        );
    }
}

fn has_flags(cpuinfo: &str, wanted: &[&str]) -> bool {
    let flags = cpuinfo.lines().find(|line| line.starts_with("flags")).unwrap_or_default();
    wanted.iter().all(|wanted| flags.split_whitespace().any(|flag| flag == *wanted))
}

/// Compares the hash with `reference`: for one stream, and then for many streams at once with each of `sets`
/// and with the kernels that the hash itself chooses.
pub fn check<A>(sets: &[KernelSet<A::State>], reference: fn(&[u8]) -> A::Digest)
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
    for set in sets {
        match &set.kernels {
            Some(kernels) => check_many_streams::<A>(set.name, kernels, reference),
            None => report_skipped_kernel(set.name, set.cpu_flags),
        }
    }
    check_many_streams::<A>("the chosen set", A::kernels(), reference);
}

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Hashes 0 to 70 streams at once. Each stream gets several inputs, so that the later ones begin in the
/// middle of a hash block.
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

#[test]
fn a_processor_has_a_kernels_flags_only_if_it_lists_each_of_them_whole() {
    let cpuinfo = "processor\t: 0\nflags\t\t: fpu ssse3 avx2 avx512fp16\nvmx flags\t: sha_ni\n";
    assert!(has_flags(cpuinfo, &["avx2", "ssse3"]));
    assert!(!has_flags(cpuinfo, &["avx512f"]));
    assert!(!has_flags(cpuinfo, &["sha_ni", "ssse3"]));
}
