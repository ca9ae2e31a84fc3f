//! The vector kernels against the plain loops they replace: `cargo bench --bench kernels`.
#![allow(dead_code)]

#[path = "../src/kernel/dense.rs"]
mod dense;
#[path = "../src/kernel/exp.rs"]
mod exp;

use std::hint::black_box;
use std::time::Instant;

macro_rules! simd {
    ($work:expr) => {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || $work,
        )
    };
}
use simd;

/// Nanoseconds an element: the best of several tries.
fn time(length: usize, mut work: impl FnMut()) -> f64 {
    let calls = 4_000_000 / length;
    let once = |_| {
        let started = Instant::now();
        (0..calls).for_each(|_| work());
        started.elapsed().as_secs_f64() * 1e9 / (calls * length) as f64
    };
    (0..7).map(once).fold(f64::MAX, f64::min)
}

macro_rules! compare {
    ($name:literal, $length:expr, $plain:expr, $ours:expr) => {
        let (plain, portable) = (time($length, || _ = black_box($plain)), time($length, || _ = black_box($ours)));
        let wide = time($length, || _ = black_box(simd!($ours)));
        println!("{:<12}{:>7}{plain:>10.3}{:>9.1}×{:>7.1}×", $name, $length, plain / portable, plain / wide);
    };
}

fn main() {
    println!("kernel       length  plain ns  portable    simd");
    for length in [54, 784, 47_236] {
        let (x, mut y): (Vec<f64>, Vec<f64>) = (0..length).map(|i| ((i as f64).sin(), (i as f64).cos())).unzip();
        let x = || black_box(&x[..]);
        compare!("dot", length, x().iter().zip(&y).map(|(x, y)| x * y).sum::<f64>(), dense::dot(x(), &y));
        compare!(
            "add_scaled",
            length,
            y.iter_mut().zip(x()).for_each(|(y, x)| *y += 1e-9 * x),
            dense::add_scaled(&mut y, 1e-9, x())
        );
        compare!(
            "exp",
            length,
            y.iter_mut().zip(x()).for_each(|(y, &x)| *y = libm::exp(x)),
            for (y, &x) in y.iter_mut().zip(x()) {
                *y = exp::exp(x)
            }
        );
    }
}
