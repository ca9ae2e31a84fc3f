//! Operations on whole vectors.

const LANES: usize = 8;

/// Σ term(aᵢ, bᵢ) in the fixed order: eight running sums, added pairwise, then the tail.
#[inline(always)]
fn reduce(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_blocks, a_tail) = a.as_chunks::<LANES>();
    let (b_blocks, b_tail) = b[..a.len()].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let tail = a_tail.iter().zip(b_tail).fold(0.0, |sum, (&a, &b)| sum + term(a, b));
    let half: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    ((half[0] + half[2]) + (half[1] + half[3])) + tail
}

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    reduce(a, b, |a, b| a * b)
}

#[inline(always)]
pub(crate) fn norm_squared(a: &[f64]) -> f64 {
    dot(a, a)
}

#[inline(always)]
pub(crate) fn distance_squared(a: &[f64], b: &[f64]) -> f64 {
    reduce(a, b, |a, b| (a - b) * (a - b))
}

pub(crate) fn norm_l1(a: &[f64]) -> f64 {
    reduce(a, a, |a, _| a.abs())
}

/// Whether no entry is NaN or infinite.
pub(crate) fn is_finite(a: &[f64]) -> bool {
    super::simd!(reduce(a, a, |a, _| a * 0.0)) == 0.0
}

/// y += a·x
#[inline(always)]
pub(crate) fn add_scaled(y: &mut [f64], a: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += a * x;
    }
}

/// y = a·x
#[inline(always)]
pub(crate) fn set_scaled(y: &mut [f64], a: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y = a * x;
    }
}

#[inline(always)]
pub(crate) fn scale(y: &mut [f64], a: f64) {
    for y in y {
        *y *= a;
    }
}

/// y += a·(u − v)
#[inline(always)]
pub(crate) fn add_difference(y: &mut [f64], a: f64, u: &[f64], v: &[f64]) {
    for ((y, u), v) in y.iter_mut().zip(u).zip(v) {
        *y += a * (u - v);
    }
}

/// The proximal step of `by`·|x|: moves x toward 0, and stops there.
#[inline(always)]
pub(crate) fn shrink(x: f64, by: f64) -> f64 {
    if x.abs() <= by { 0.0 } else { x - by.copysign(x) }
}

/// A sum that keeps what rounding loses (Neumaier), so that gaps near 1e-14 can be told apart.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExactSum {
    sum: f64,
    lost: f64,
}

impl ExactSum {
    #[inline(always)]
    pub(crate) fn add(&mut self, x: f64) {
        let sum = self.sum + x;
        self.lost += if self.sum.abs() >= x.abs() { (self.sum - sum) + x } else { (x - sum) + self.sum };
        self.sum = sum;
    }

    pub(crate) fn total(self) -> f64 {
        self.sum + self.lost
    }
}
