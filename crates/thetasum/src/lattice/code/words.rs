//! Generators of minimal span for a code modulo a prime power.
//!
//! A p-basis (Vazirani, Saran and Rajan, 1996) gives every codeword exactly once as `Σ a_k word_k` with
//! `0 ≤ a_k < p`. It has minimal spans when no two words start alike and no two end alike, where "alike" means in
//! the same place and with entries that hold the same power of p.

use dashu_base::RemEuclid;
use dashu_int::IBig;

use crate::call::control::Control;
use crate::numeric::integer::Integers;
use crate::numeric::per_axis::PerAxis;

/// The non-zero entries of a vector, by rising place.
pub type Word = Vec<(u32, u32)>;

/// A limit on the entries that elimination may touch. It also ends when the call is stopped.
pub struct Effort<'a> {
    pub left: f64,
    pub control: &'a Control,
}

impl Effort<'_> {
    fn spend(&mut self, entries: usize) -> Option<()> {
        const OVERHEAD: usize = 10;
        self.left -= (entries + OVERHEAD) as f64;
        (self.left > 0.0 && (entries < 256 || self.control.check().is_ok())).then_some(())
    }
}

/// The integers modulo a power of a prime.
#[derive(Clone, Copy)]
pub struct Ring {
    pub prime: u32,
    pub modulus: u32,
    exponent: usize,
}

/// The rings whose product is the integers modulo a number.
pub fn rings(mut modulus: u32) -> Vec<Ring> {
    let mut rings = Vec::new();
    for divisor in 2.. {
        if modulus == 1 {
            break;
        }
        let prime = if divisor > modulus.isqrt() { modulus } else { divisor };
        let mut ring = Ring { prime, modulus: 1, exponent: 0 };
        while modulus.is_multiple_of(prime) {
            modulus /= prime;
            ring = Ring { modulus: ring.modulus * prime, exponent: ring.exponent + 1, ..ring };
        }
        rings.extend((ring.exponent > 0).then_some(ring));
    }
    rings
}

impl Ring {
    fn times(self, a: u32, b: u32) -> u32 {
        (u64::from(a) * u64::from(b) % u64::from(self.modulus)) as u32
    }

    /// The power of p in a non-zero entry, and the unit that is left.
    fn split(self, mut entry: u32) -> (usize, u32) {
        let mut power = 0;
        while entry.is_multiple_of(self.prime) {
            entry /= self.prime;
            power += 1;
        }
        (power, entry)
    }

    /// Numbers the ways in which a word can start or end.
    fn key(self, (place, entry): (u32, u32)) -> usize {
        place as usize * self.exponent + self.split(entry).0
    }

    /// By Euler's theorem.
    fn inverse(self, unit: u32) -> u32 {
        let power = self.modulus / self.prime * (self.prime - 1) - 1;
        (0..u32::BITS - power.leading_zeros()).rev().fold(1, |result, bit| {
            self.times(self.times(result, result), if power >> bit & 1 == 1 { unit } else { 1 })
        })
    }

    pub fn multiple(self, word: &[(u32, u32)], factor: u32) -> Word {
        word.iter()
            .map(|&(place, entry)| (place, self.times(entry, factor)))
            .filter(|pair| pair.1 != 0)
            .collect()
    }

    /// `word` less the multiple of `other` that turns the entry `own` into zero against the entry `their`.
    fn cancel(self, word: &Word, own: u32, other: &Word, their: u32, effort: &mut Effort) -> Option<Word> {
        effort.spend(word.len() + other.len())?;
        let factor = self.modulus - self.times(self.split(own).1, self.inverse(self.split(their).1));
        let mut sum = Vec::with_capacity(word.len() + other.len());
        let mut rest = word.iter().copied().peekable();
        for &(place, entry) in other {
            sum.extend(std::iter::from_fn(|| rest.next_if(|pair| pair.0 < place)));
            let total =
                self.times(entry, factor) + rest.next_if(|pair| pair.0 == place).map_or(0, |pair| pair.1);
            let total = if total >= self.modulus { total - self.modulus } else { total };
            sum.extend((total != 0).then_some((place, total)));
        }
        sum.extend(rest);
        Some(sum)
    }

    /// Reduces the multiples of a word by the pivots, which are indexed by how they start, and keeps those that
    /// start in a new way. It returns those that start past the last pivot.
    fn insert(self, pivots: &mut [Word], word: &Word, effort: &mut Effort) -> Option<Vec<Word>> {
        let mut beyond = Vec::new();
        for power in (0..self.exponent as u32).rev() {
            let mut word = self.multiple(word, self.prime.pow(power));
            while let Some(&first) = word.first() {
                let Some(pivot) = pivots.get_mut(self.key(first)) else {
                    beyond.push(word);
                    break;
                };
                // The pivot that ends sooner causes less fill.
                if pivot.last().is_none_or(|end| word[word.len() - 1].0 < end.0) {
                    std::mem::swap(pivot, &mut word);
                }
                if let Some(&(_, own)) = word.first() {
                    word = self.cancel(&word, own, pivot, pivot[0].1, effort)?;
                }
            }
        }
        Some(beyond)
    }

    /// Makes the ends of a p-basis distinct. The words come by falling start, and no two start alike.
    fn shorten(
        self,
        words: impl Iterator<Item = Word>,
        length: usize,
        effort: &mut Effort,
    ) -> Option<Vec<Word>> {
        let mut by_end = vec![Word::new(); length * self.exponent];
        for mut word in words {
            while let Some(&last) = word.last() {
                let known = &mut by_end[self.key(last)];
                match known.last() {
                    Some(&(_, their)) => word = self.cancel(&word, last.1, known, their, effort)?,
                    None => std::mem::swap(known, &mut word),
                }
            }
        }
        by_end.retain(|word| !word.is_empty());
        Some(by_end)
    }

    /// The p-basis of minimal spans for the code that some words generate.
    pub fn minimal(self, words: &[Word], length: usize, effort: &mut Effort) -> Option<Vec<Word>> {
        let mut pivots = vec![Word::new(); length * self.exponent];
        for word in words {
            self.insert(&mut pivots, word, effort)?;
        }
        self.shorten(pivots.into_iter().rev(), length, effort)
    }

    /// The same for the dual code. Its words are the relations among the columns.
    pub fn dual(self, words: &[Word], length: usize, effort: &mut Effort) -> Option<Vec<Word>> {
        let mut columns = vec![Word::new(); length];
        for (row, word) in words.iter().enumerate() {
            word.iter().for_each(|&(place, entry)| columns[place as usize].push((row as u32, entry)));
        }
        let rows = words.len() as u32;
        let mut pivots = vec![Word::new(); words.len() * self.exponent];
        let mut relations = Vec::new();
        for (place, mut column) in columns.into_iter().enumerate().rev() {
            column.push((rows + place as u32, 1));
            relations.extend(self.insert(&mut pivots, &column, effort)?);
        }
        relations.iter_mut().flatten().for_each(|pair| pair.0 -= rows);
        self.shorten(relations.into_iter(), length, effort)
    }
}

/// A code modulo any number: one p-basis of minimal spans for each prime power.
#[derive(Clone)]
pub struct Parts {
    pub length: usize,
    pub parts: Vec<(Ring, Vec<Word>)>,
}

impl Parts {
    /// With the words as they are given, and not yet minimal.
    pub fn given(words: &[Word], length: usize, modulus: u32) -> Self {
        let part = |ring: Ring| (ring, words.iter().map(|word| ring.multiple(word, 1)).collect());
        Self { length, parts: rings(modulus).into_iter().map(part).collect() }
    }

    /// The group of the vectors `rows[i][j] / moduli[j]` modulo 1. Its part for the prime power q has the entries over q.
    pub fn of_fractions(rows: &Integers, moduli: &PerAxis<u32>) -> Self {
        let mut all: Vec<Ring> = moduli.values().iter().copied().flat_map(rings).collect();
        all.sort_by_key(|ring| (ring.prime, std::cmp::Reverse(ring.modulus)));
        all.dedup_by_key(|ring| ring.prime);
        let whole: IBig = all.iter().map(|ring| IBig::from(ring.modulus)).product();
        let part = |ring: Ring| {
            let residue =
                |value: &IBig| u32::try_from(value.rem_euclid(&IBig::from(ring.modulus))).unwrap_or(0);
            let factors = moduli.map(|&modulus| residue(&(&whole / modulus)));
            let entry = |(j, entry): (usize, &IBig)| (j as u32, ring.times(residue(entry), factors[j]));
            let word =
                |row: &Vec<IBig>| row.iter().enumerate().map(entry).filter(|pair| pair.1 != 0).collect();
            (ring, rows.rows.iter().map(word).collect())
        };
        Self { length: rows.columns, parts: all.into_iter().map(part).collect() }
    }

    fn map(&self, mut work: impl FnMut(Ring, &[Word]) -> Option<Vec<Word>>) -> Option<Self> {
        let parts = self.parts.iter().map(|(ring, words)| Some((*ring, work(*ring, words)?)));
        Some(Self { length: self.length, parts: parts.collect::<Option<_>>()? })
    }

    /// The minimal form after moving the place `order[k]` to k.
    pub fn reordered(&self, order: &[usize], effort: &mut Effort) -> Option<Self> {
        let mut places = vec![0; self.length];
        order.iter().enumerate().for_each(|(new, &old)| places[old] = new as u32);
        let moved = |word: &Word| {
            let mut word: Word = word.iter().map(|&(old, entry)| (places[old as usize], entry)).collect();
            word.sort_unstable();
            word
        };
        self.map(|ring, words| ring.minimal(&Vec::from_iter(words.iter().map(moved)), self.length, effort))
    }

    pub fn dual(&self, effort: &mut Effort) -> Option<Self> {
        self.map(|ring, words| ring.dual(words, self.length, effort))
    }

    /// The words that span more than one place, with their primes.
    pub fn long_words(&self) -> impl Iterator<Item = (u32, &Word)> {
        let all = self.parts.iter().flat_map(|(ring, words)| words.iter().map(|word| (ring.prime, word)));
        all.filter(|(_, word)| word.len() > 1)
    }

    /// The logarithm of the number of states in all sections together. The dual code has as many.
    pub fn log_states(&self) -> f64 {
        let spans = self.long_words().map(|(prime, word)| (word[0].0, word[word.len() - 1].0, prime));
        log_states(
            spans.map(|(start, end, prime)| (start as usize, end as usize, f64::from(prime).ln())),
            self.length,
        )
    }
}

/// The same for spans that are given by their first and last place, and the logarithm of their factor.
pub fn log_states(spans: impl Iterator<Item = (usize, usize, f64)>, length: usize) -> f64 {
    let mut logs = vec![0.0; length];
    for (start, end, log) in spans {
        logs[start] += log;
        logs[end] -= log;
    }
    (1..length).for_each(|place| logs[place] += logs[place - 1]);
    crate::numeric::log_sum_exp(&logs)
}
