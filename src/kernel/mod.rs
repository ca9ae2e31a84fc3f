//! Vector operations, each written once and compiled for the portable and the SIMD instruction sets.
//!
//! Sums run over a fixed pattern of lanes and nothing is fused into an FMA, so both give the same bits.

mod cholesky;
mod dense;
mod exp;
mod gram;
mod lanczos;
mod paired;
mod row;
mod sparse_vector;
mod symmetric;

pub(crate) use cholesky::Cholesky;
pub(crate) use dense::*;
pub(crate) use exp::exp;
pub(crate) use gram::{PANEL_ROWS, Panel};
pub(crate) use lanczos::{Extremes, Lanczos};
pub(crate) use paired::{Paired, Term};
pub(crate) use row::Row;
pub(crate) use sparse_vector::SparseVector;
pub(crate) use symmetric::Symmetric;

use crate::base::spelling::named;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

named! {
    /// Which instructions the vector operations use. The results are the same.
    Kernel {
        /// The best that the processor has (AVX2 on x86-64).
        Simd = "simd",
        /// Only what every processor of this architecture has.
        Portable = "portable",
    }
}

static PORTABLE: AtomicBool = AtomicBool::new(false);

impl Kernel {
    /// Makes this the choice of the whole process.
    pub fn select(self) {
        PORTABLE.store(self == Self::Portable, Relaxed);
    }

    pub(crate) fn selected() -> Self {
        if PORTABLE.load(Relaxed) { Self::Portable } else { Self::Simd }
    }
}

/// Runs `work` compiled for the selected instruction set. Only what is inlined into it gains, which is
/// why every operation here is `#[inline(always)]`: a hot loop dispatches once, around its whole body.
#[inline(always)]
pub(crate) fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    let arch = if PORTABLE.load(Relaxed) { pulp::Arch::Scalar } else { pulp::Arch::new() };
    arch.dispatch(work)
}

/// [`dispatch`] for an expression.
macro_rules! simd {
    ($work:expr) => {
        $crate::kernel::dispatch(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use simd;

/// Asks for the cache lines under the start of `items`; the processor's own prefetcher takes over from there.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        let start = items.as_ptr().cast::<i8>();
        let bytes = size_of_val(items).min(1024);
        let mut offset = 0;
        while offset < bytes + start.addr() % 64 {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(start.wrapping_add(offset));
            offset += 64;
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = items;
}

#[cfg(test)]
mod tests {
    #[test]
    fn exp_agrees_with_the_c_librarys() {
        for x in (-70_000..70_000).map(|step| f64::from(step) * 0.010_1) {
            assert!((super::exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{x}");
        }
        assert!(super::exp(f64::NAN).is_nan() && super::exp(0.0) == 1.0 && super::exp(f64::MIN) < 1e-307);
    }
}
