/// eˣ to within two units in the last place, for x from −708 to 709; beyond, it stays at those ends' values.
///
/// It is plain arithmetic with no branch, so it gives the same bits everywhere, inlines, and vectorizes.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    // Adding this rounds to a whole number, and leaves it in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const C: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut factorial = 1.0;
        let mut n = 2;
        while n < 14 {
            factorial *= n as f64;
            terms[n] = 1.0 / factorial;
            n += 1;
        }
        terms
    };
    let x = x.clamp(-708.0, 709.0);
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let k = shifted - ROUNDER;
    let r = (x - k * LN2_HIGH) - k * LN2_LOW;
    // Taylor's series for |r| ≤ ln(2)/2, grouped so that its parts do not wait for each other.
    let r2 = r * r;
    let pair = |n: usize| C[n] + C[n + 1] * r;
    let r4 = r2 * r2;
    let rest = (pair(2) + r2 * pair(4)) + r4 * ((pair(6) + r2 * pair(8)) + r4 * (pair(10) + r2 * pair(12)));
    (1.0 + (r + r2 * rest)) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}
