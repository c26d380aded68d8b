//! Chooses the instruction set at run time.

use std::sync::OnceLock;

use pulp::Arch;

#[cfg(test)]
thread_local! {
    pub(super) static FORCED: std::cell::Cell<Option<Arch>> = const { std::cell::Cell::new(None) };
}

/// Evaluates an expression with the chosen instruction set enabled.
///
/// The first argument names a `bool` that says whether fused multiply-add is cheap. Closures in the
/// expression must capture by value, or each store forces a reload and the loop stays scalar.
/// Another instruction set may be given before it.
macro_rules! vectorised {
    (|$fused:pat_param| $body:expr) => {
        $crate::kernels::vectorised!($crate::kernels::arch(), |$fused| $body)
    };
    ($arch:expr, |$fused:pat_param| $body:expr) => {
        match $arch {
            pulp::Arch::Scalar => {
                let $fused = false;
                $body
            }
            arch => arch.dispatch($crate::kernels::once(
                #[inline(always)]
                move || {
                    let $fused = true;
                    $body
                },
            )),
        }
    };
}
pub(crate) use vectorised;

/// Makes a closure `FnOnce` alone. Any other is called through a shim that lacks the instruction set.
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(closure: F) -> F {
    closure
}

/// The instruction sets of this machine, best first.
pub(super) fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    sets.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))));
    sets.push(("scalar", Arch::Scalar));
    sets
}

fn chosen() -> (&'static str, Arch) {
    static CHOSEN: OnceLock<(&str, Arch)> = OnceLock::new();
    *CHOSEN.get_or_init(|| {
        let sets = available();
        let wanted = std::env::var("CALMED_SIMD").unwrap_or_default();
        *sets.iter().find(|set| set.0 == wanted).unwrap_or(&sets[0])
    })
}

/// The instruction set in use: the best one, unless `CALMED_SIMD` names another of this machine.
pub fn instruction_set() -> &'static str {
    chosen().0
}

/// Whether a vector can multiply integers of 64 bits.
pub fn has_avx512() -> bool {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => true,
        _ => false,
    }
}

/// The chosen instruction set, but AVX2 in the place of AVX-512.
pub(crate) fn at_most_avx2() -> Arch {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) => Arch::V3(*simd),
        lesser => lesser,
    }
}

pub(crate) fn arch() -> Arch {
    #[cfg(test)]
    if let Some(arch) = FORCED.get() {
        return arch;
    }
    chosen().1
}
