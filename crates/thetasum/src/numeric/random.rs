//! Random streams that depend on the seed and on the task, never on the thread that runs it.

use faer::{Mat, MatRef};
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::elementary::{cos_turns, ln};
use super::gauss1d::{LANES, Lanes};
use super::simd::{Real, Simd, dispatch};

/// A family of independent generators.
#[derive(Clone, Copy)]
pub struct Streams([u8; 32]);

impl Streams {
    pub fn new(seed: u64) -> Self {
        Self::from_rng(&mut ChaCha8Rng::seed_from_u64(seed))
    }

    /// For one item of a batch. The first has the numbers of a single call.
    pub fn of_item(seed: u64, index: usize) -> Self {
        if index == 0 { Self::new(seed) } else { Self::new(seed).child(u64::MAX - index as u64) }
    }

    /// For pilot runs and estimates of cost, so that a plan is the same for every seed. No seed gives these.
    pub fn planning() -> Self {
        Self(*b"thetasum plans with these bytes.")
    }

    pub fn from_rng<R: Rng + ?Sized>(rng: &mut R) -> Self {
        let mut key = [0; 32];
        rng.fill_bytes(&mut key);
        Self(key)
    }

    /// A new family. One index serves either here or in [`Self::rng`], not in both.
    pub fn child(&self, index: u64) -> Self {
        Self::from_rng(&mut self.rng(index))
    }

    pub fn rng(&self, index: u64) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::from_seed(self.0);
        rng.set_stream(index);
        rng
    }
}

/// One xoshiro256++ generator (Blackman and Vigna) for each lane, laid out so that a step vectorises.
pub struct LaneRng([Lanes<u64>; 4]);

impl LaneRng {
    pub fn new(rng: &mut impl Rng) -> Self {
        Self(std::array::from_fn(|_| Lanes(std::array::from_fn(|_| rng.next_u64()))))
    }

    #[inline(always)]
    pub fn uniform<T: Real>(&mut self) -> Lanes<T> {
        let [Lanes(a), Lanes(b), Lanes(c), Lanes(d)] = &mut self.0;
        let mut result = Lanes::splat(0.0);
        for lane in 0..LANES {
            result.0[lane] = T::uniform(a[lane].wrapping_add(d[lane]).rotate_left(23).wrapping_add(a[lane]));
            let carry = b[lane] << 17;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= carry;
            d[lane] = d[lane].rotate_left(45);
        }
        result
    }

    /// Standard normal numbers, by the Box-Muller transform.
    #[inline(always)]
    pub fn normal<S: Simd>(&mut self, simd: S) -> Lanes<f64> {
        let mut result = self.uniform::<f64>();
        let turns = self.uniform::<f64>();
        for lane in 0..LANES {
            result.0[lane] = (-2.0 * ln(simd, 1.0 - result.0[lane])).sqrt() * cos_turns(simd, turns.0[lane]);
        }
        result
    }

    /// A matrix of standard normal numbers.
    pub fn normal_matrix(&mut self, rows: usize, columns: usize) -> Mat<f64> {
        let mut numbers = Vec::with_capacity(rows * columns + LANES);
        dispatch!(simd => while numbers.len() < rows * columns {
            numbers.extend_from_slice(&self.normal(simd).0);
        });
        MatRef::from_column_major_slice(&numbers[..rows * columns], rows, columns).to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_is_the_published_generator() {
        let mut lanes = LaneRng::new(&mut Streams::new(3).rng(0));
        let seed: Vec<u8> = lanes.0.iter().flat_map(|word| word.0[5].to_le_bytes()).collect();
        let mut reference = rand::rngs::Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
        for _ in 0..100 {
            assert_eq!(lanes.uniform::<f64>().0[5], f64::uniform(reference.next_u64()));
        }
    }
}
