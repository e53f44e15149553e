//! Unbiased thinning of a weighted set (Fearnhead and Clifford, 2003).

/// The threshold at which `Σ min(1, weight / threshold)` is about `capacity`, or zero if all fit.
#[inline(always)]
pub fn threshold(weights: &[f64], capacity: usize) -> f64 {
    // Lowering the threshold only moves weights above it, so this converges from above.
    let mut level = f64::INFINITY;
    let mut heavy_before = usize::MAX;
    if weights.len() <= capacity {
        return 0.0;
    }
    for _ in 0..200 {
        let mut heavy = [0usize; 8];
        let mut light = [0.0; 8];
        let mut add = |chunk: &[f64]| {
            for (lane, &weight) in chunk.iter().enumerate() {
                heavy[lane] += usize::from(weight >= level);
                light[lane] += if weight >= level { 0.0 } else { weight };
            }
        };
        let (chunks, rest) = weights.as_chunks::<8>();
        chunks.iter().for_each(|chunk| add(chunk));
        add(rest);
        let (heavy, light): (usize, f64) = (heavy.iter().sum(), light.iter().sum());
        // A nearly full set is as good as a full one.
        let kept = heavy as f64 + light / level;
        if heavy == heavy_before || heavy >= capacity || light == 0.0 || kept > 0.9 * capacity as f64 {
            break;
        }
        (level, heavy_before) = (light / (capacity - heavy) as f64, heavy);
    }
    if level.is_finite() { level } else { 0.0 }
}

/// The indices that survive: each with probability `min(1, weight / threshold)`, by systematic sampling
/// from one `uniform` number. Raising the survivors' weights to the threshold keeps every sum unbiased.
#[inline(always)]
pub fn survivors(weights: &[f64], threshold: f64, uniform: f64, kept: &mut Vec<u32>) {
    kept.clear();
    if threshold == 0.0 {
        return kept.extend((0..weights.len() as u32).filter(|&index| weights[index as usize] > 0.0));
    }
    // In fixed point the running sum is one integer addition, and its whole part is the write position.
    const ONE: f64 = (1u64 << 36) as f64;
    kept.resize(weights.len() + 1, 0);
    let mut position = (uniform * ONE) as u64;
    let scale = ONE / threshold;
    for (index, &weight) in weights.iter().enumerate() {
        kept[(position >> 36) as usize] = index as u32;
        position += (weight * scale).min(ONE) as i64 as u64;
    }
    kept.truncate((position >> 36) as usize);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_fills_the_capacity_and_keeps_every_weight_on_average() {
        let weights: Vec<f64> = (0..50).map(|k| (-0.2 * f64::from(k * 7 % 50)).exp()).collect();
        let (level, mut kept, mut means) = (threshold(&weights, 20), Vec::new(), vec![0.0; 50]);
        for step in 0..100_000 {
            survivors(&weights, level, (f64::from(step) + 0.5) / 1e5, &mut kept);
            assert!((17..=21).contains(&kept.len()));
            kept.iter().for_each(|&index| means[index as usize] += weights[index as usize].max(level) / 1e5);
        }
        for (mean, weight) in means.iter().zip(&weights) {
            assert!((mean - weight).abs() < 2e-5 * level + 1e-10);
        }
    }
}
