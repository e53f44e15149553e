//! Random streams that depend on the seed and on the task, never on the thread that runs it.

use std::convert::Infallible;

use faer::{Mat, MatRef};
use rand::rngs::{ChaCha8Rng, ChaCha20Rng};
use rand::{Rng, SeedableRng, TryRng};

use super::elementary::{cos_turns, ln};
use super::gauss1d::{LANES, Lanes};
use super::simd::{Real, Simd, dispatch};
use crate::call::control::Control;

/// A family of independent generators.
#[derive(Clone, Copy)]
pub struct Streams {
    key: [u8; 32],
    is_secure: bool,
}

impl Streams {
    pub fn new(seed: u64) -> Self {
        Self::from_rng(&mut ChaCha8Rng::seed_from_u64(seed))
    }

    /// For one item of a batch. The first has the numbers of a single call.
    pub fn of_item(seed: u64, index: usize) -> Self {
        Self::new(seed).item(index)
    }

    /// The same for draws, whose key may come from the system.
    pub fn of_draws(control: &Control, index: usize) -> Self {
        control
            .secret_key
            .map_or_else(|| Self::new(control.seed), |key| Self { key, is_secure: true })
            .item(index)
    }

    fn item(self, index: usize) -> Self {
        if index == 0 { self } else { self.child(u64::MAX - index as u64) }
    }

    /// For pilot runs and estimates of cost, so that a plan is the same for every seed. No seed gives these.
    pub fn planning() -> Self {
        Self { key: *b"thetasum plans with these bytes.", is_secure: false }
    }

    pub fn from_rng<R: Rng + ?Sized>(rng: &mut R) -> Self {
        let mut key = [0; 32];
        rng.fill_bytes(&mut key);
        Self { key, is_secure: false }
    }

    /// A new family. One index serves either here or in [`Self::rng`], not in both.
    pub fn child(&self, index: u64) -> Self {
        Self { is_secure: self.is_secure, ..Self::from_rng(&mut self.rng(index)) }
    }

    pub fn rng(&self, index: u64) -> Generator {
        if self.is_secure {
            let mut rng = ChaCha20Rng::from_seed(self.key);
            rng.set_stream(index);
            Generator::Secure(Box::new(rng))
        } else {
            let mut rng = ChaCha8Rng::from_seed(self.key);
            rng.set_stream(index);
            Generator::Quick(rng)
        }
    }
}

/// Whatever is derived from a secure generator is ChaCha20 too.
#[expect(clippy::large_enum_variant, reason = "the usual generator is made too often for the heap")]
pub enum Generator {
    Quick(ChaCha8Rng),
    Secure(Box<ChaCha20Rng>),
}

impl Generator {
    /// An independent generator of the same kind.
    pub fn split(&mut self) -> Self {
        match self {
            Self::Quick(rng) => Self::Quick(ChaCha8Rng::from_rng(rng)),
            Self::Secure(rng) => Self::Secure(Box::new(ChaCha20Rng::from_rng(rng))),
        }
    }
}

impl TryRng for Generator {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        match self {
            Self::Quick(rng) => rng.try_next_u32(),
            Self::Secure(rng) => rng.try_next_u32(),
        }
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        match self {
            Self::Quick(rng) => rng.try_next_u64(),
            Self::Secure(rng) => rng.try_next_u64(),
        }
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        match self {
            Self::Quick(rng) => rng.try_fill_bytes(bytes),
            Self::Secure(rng) => rng.try_fill_bytes(bytes),
        }
    }
}

/// One xoshiro256++ generator (Blackman and Vigna) for each lane, laid out so that a step vectorises.
pub struct LaneRng {
    state: [Lanes<u64>; 4],
    /// If there is one, it gives all the numbers.
    secure: Option<Box<Generator>>,
}

#[cold]
#[inline(never)]
fn securely<T: Real>(rng: &mut Generator) -> Lanes<T> {
    Lanes(std::array::from_fn(|_| T::uniform(rng.next_u64())))
}

impl LaneRng {
    pub fn new(rng: &mut Generator) -> Self {
        let secure = matches!(rng, Generator::Secure(_)).then(|| Box::new(rng.split()));
        Self { state: std::array::from_fn(|_| Lanes(std::array::from_fn(|_| rng.next_u64()))), secure }
    }

    #[inline(always)]
    pub fn uniform<T: Real>(&mut self) -> Lanes<T> {
        if let Some(rng) = &mut self.secure {
            return securely(rng);
        }
        let [Lanes(a), Lanes(b), Lanes(c), Lanes(d)] = &mut self.state;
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
    fn all_that_comes_from_a_secure_stream_is_chacha20() {
        let streams = Streams { key: [0; 32], is_secure: true };
        // The first bytes of the keystream for a key of zeros, from appendix A.1 of RFC 8439.
        assert_eq!(streams.rng(0).next_u64().to_le_bytes(), [0x76, 0xb8, 0xe0, 0xad, 0xa0, 0xf1, 0x3d, 0x90]);
        assert!(matches!(streams.item(3).rng(1).split(), Generator::Secure(_)));
        let mut reference = ChaCha20Rng::from_rng(&mut streams.rng(0));
        let numbers = LaneRng::new(&mut streams.rng(0)).uniform::<f64>();
        assert!(numbers.0.iter().all(|&own| own == f64::uniform(reference.next_u64())));
    }

    #[test]
    fn a_lane_is_the_published_generator() {
        let mut lanes = LaneRng::new(&mut Streams::new(3).rng(0));
        let seed: Vec<u8> = lanes.state.iter().flat_map(|word| word.0[5].to_le_bytes()).collect();
        let mut reference = rand::rngs::Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
        for _ in 0..100 {
            assert_eq!(lanes.uniform::<f64>().0[5], f64::uniform(reference.next_u64()));
        }
    }
}
