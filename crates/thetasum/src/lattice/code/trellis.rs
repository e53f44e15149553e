//! The minimal trellis of a code (Forney, *Density/length profiles and trellis complexity of lattices*, 1994).
//!
//! A state holds the coefficients of the words that have started and not ended. A branch chooses the
//! coefficients of the words that start, which fixes one coordinate modulo its period. Every codeword is one
//! path. A section reads one coordinate, or all those of a tile.

use std::borrow::Cow;
use std::sync::Arc;

use dashu_base::Gcd;

use super::words::{Parts, Word};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::per_axis::PerAxis;

/// The most table entries that a trellis keeps. Past that, each pass builds a section's tables when it gets there.
const MOST_KEPT: usize = 1 << 24;
/// States are listed by a table of about this size within another, so that tables stay far smaller than the
/// trellis.
const INNER_STATES: usize = 256;
/// The most labels of a tile. Each of its classes takes a sum over some tens of points.
const MOST_TILE_LABELS: f64 = 1e5;
/// About a millisecond of work.
const BRANCHES_PER_CHECK: usize = 1 << 16;

/// Where a branch leads, and its label: the coordinate is `label * step` modulo the period. Branches add.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Branch {
    pub to: u32,
    pub label: u32,
}

impl Branch {
    /// Whether it leads to the zero state from outside the origin's class.
    #[inline(always)]
    pub fn joins_zero_path(self) -> bool {
        self.to == 0 && self.label != 0
    }

    #[inline(always)]
    pub fn plus(self, other: Self, labels: u32) -> Self {
        let label = self.label + other.label;
        Self { to: self.to + other.to, label: label.min(label.wrapping_sub(labels)) }
    }
}

/// One word's coefficient: how many values it takes, and what each unit adds to a branch.
type Digit = (u32, Branch);

/// The lattice holds the multiple `period` of an axis, and its coordinate is a multiple of `step`.
#[derive(Clone, Copy, PartialEq)]
pub struct Axis {
    pub period: u32,
    pub step: u32,
}

impl Axis {
    pub fn residues(self) -> u32 {
        self.period / self.step
    }

    /// In a tile, a label has a digit for each axis. It has room for a sum of three residues, so that a branch's
    /// parts add without a carry. Several labels then stand for one class.
    fn radix(self) -> u32 {
        3 * self.residues() - 2
    }
}

/// The branches that read one coordinate, or a tile.
pub struct Section {
    /// Those of the first axis.
    pub period: u32,
    pub step: u32,
    pub axes: Vec<Axis>,
    /// The digits of a state, lowest first, and those of the words that start here.
    held: Vec<Digit>,
    starting: Vec<Digit>,
    kept: Option<Tables>,
}

/// Every branch is a sum of one entry from each table.
#[derive(Clone)]
pub struct Tables {
    pub labels: u32,
    pub outer: Vec<Branch>,
    pub inner: Vec<Branch>,
    pub choices: Vec<Branch>,
}

fn count(digits: &[Digit]) -> usize {
    digits.iter().map(|digit| digit.0 as usize).product()
}

fn label_of(axes: &[Axis], residues: impl Iterator<Item = u32>) -> u32 {
    let digit =
        |(label, stride), (axis, residue): (&Axis, u32)| (label + stride * residue, stride * axis.radix());
    axes.iter().zip(residues).fold((0, 1), digit).0
}

impl Section {
    pub fn labels(&self) -> u32 {
        if self.is_tile() {
            self.axes.iter().map(|axis| axis.radix()).product()
        } else {
            self.period / self.step
        }
    }

    pub fn is_tile(&self) -> bool {
        self.axes.len() > 1
    }

    /// The residues, in steps, that a tile's label stands for.
    pub fn residues(&self, mut label: u32) -> impl Iterator<Item = u32> {
        self.axes.iter().map(move |axis| {
            let digit = label % axis.radix();
            label /= axis.radix();
            digit % axis.residues()
        })
    }

    /// A sum whose label has reduced digits.
    fn reduced_sum(&self, a: Branch, b: Branch, labels: u32) -> Branch {
        let sum = a.plus(b, labels);
        if self.is_tile() {
            Branch { label: label_of(&self.axes, self.residues(sum.label)), ..sum }
        } else {
            sum
        }
    }

    /// The number of states before the coordinate is read.
    pub fn states(&self) -> usize {
        count(&self.held)
    }

    /// The number of branches from each of them.
    pub fn choices(&self) -> usize {
        count(&self.starting)
    }

    /// The gap between the coordinate's values from one state: an entry on the diagonal of a triangular basis. For a
    /// tile it is the product of those entries.
    pub fn spacing(&self) -> f64 {
        self.axes.iter().map(|axis| f64::from(axis.period)).product::<f64>() / self.choices() as f64
    }

    fn inner_and_outer(&self) -> (&[Digit], &[Digit]) {
        let all = self.held.len();
        self.held.split_at((0..all).find(|&k| count(&self.held[..k]) >= INNER_STATES).unwrap_or(all))
    }

    pub fn tables(&self) -> Cow<'_, Tables> {
        let labels = self.labels();
        let list = |digits: &[Digit]| {
            let mut all = vec![Branch::default()];
            for &(radix, unit) in digits {
                (0..all.len() * (radix as usize - 1))
                    .for_each(|k| all.push(self.reduced_sum(all[k], unit, labels)));
            }
            all
        };
        let build = || {
            let (inner, outer) = self.inner_and_outer();
            Tables { labels, outer: list(outer), inner: list(inner), choices: list(&self.starting) }
        };
        self.kept.as_ref().map_or_else(|| Cow::Owned(build()), Cow::Borrowed)
    }
}

impl Tables {
    /// The first branch of a state.
    #[inline]
    pub fn first(&self, state: usize) -> Branch {
        self.outer[state / self.inner.len()].plus(self.inner[state % self.inner.len()], self.labels)
    }

    /// All branches of the state whose first is given.
    #[inline(always)]
    pub fn branches(&self, first: Branch) -> impl Iterator<Item = Branch> + Clone {
        self.choices.iter().map(move |&choice| first.plus(choice, self.labels))
    }

    /// Calls `visit` with each state and its first branch.
    #[inline(always)]
    pub fn for_states(&self, control: &Control, mut visit: impl FnMut(usize, Branch)) -> Result<()> {
        let mut state = 0;
        let mut unchecked = 0;
        for outer in &self.outer {
            for &inner in &self.inner {
                visit(state, outer.plus(inner, self.labels));
                state += 1;
                unchecked += self.choices.len();
                if unchecked >= BRANCHES_PER_CHECK {
                    unchecked = 0;
                    control.check()?;
                }
            }
        }
        if unchecked >= BRANCHES_PER_CHECK / 64 { control.check() } else { Ok(()) }
    }

    /// A value for each state, from its first branch.
    pub fn pull<T>(&self, control: &Control, mut value: impl FnMut(Branch) -> T) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(self.outer.len() * self.inner.len());
        self.for_states(control, |_, first| values.push(value(first)))?;
        Ok(values)
    }
}

pub struct Trellis {
    pub sections: Vec<Arc<Section>>,
    /// The states of the widest section, and the states, branches and labels of all sections together.
    pub most_states: usize,
    pub states: f64,
    pub branches: f64,
    pub labels: f64,
}

/// A word that has started, with its entries from the current place on.
struct Open<'a> {
    prime: u32,
    /// Its entries are the numerators of fractions over this prime power.
    ring_modulus: u32,
    rest: &'a [(u32, u32)],
}

impl Open<'_> {
    /// An entry in steps of an axis with this modulus.
    fn steps(&self, entry: u32, modulus: u32) -> u32 {
        (u64::from(entry) * u64::from(modulus) / u64::from(self.ring_modulus)) as u32
    }
}

impl Trellis {
    /// For a code in minimal form whose states can be numbered with 32 bits. Each section reads the next `widths`
    /// places. `None` if a tile has too many labels.
    pub fn new(code: &Parts, moduli: &PerAxis<u32>, widths: impl Iterator<Item = usize>) -> Option<Self> {
        let mut waiting: Vec<Open> = (code.parts.iter())
            .flat_map(|(ring, words)| {
                words.iter().map(|word: &Word| Open {
                    prime: ring.prime,
                    ring_modulus: ring.modulus,
                    rest: word,
                })
            })
            .collect();
        waiting.sort_by_key(|word| word.rest[0].0);
        let mut waiting = waiting.into_iter().peekable();
        let mut open = Vec::new();
        let mut sections = Vec::<Arc<Section>>::with_capacity(code.length);
        let mut room = MOST_KEPT;
        let mut first = 0;
        for width in widths {
            let held = open.len();
            let mut axes = Vec::with_capacity(width);
            for place in first..first + width as u32 {
                let modulus = moduli[place as usize];
                let mut period = modulus;
                while let Some(word) = waiting.next_if(|word| word.rest[0].0 == place) {
                    match word.rest {
                        [(_, entry)] => period = period.gcd(word.steps(*entry, modulus)),
                        _ => open.push(word),
                    }
                }
                axes.push([place, modulus, period]);
            }
            first += width as u32;
            let mut section = read(&mut open, held, &axes)?;
            let is_same = |last: &&Arc<Section>| {
                (&last.axes, &last.held, &last.starting) == (&section.axes, &section.held, &section.starting)
            };
            let same = sections.last().filter(is_same).cloned();
            sections.push(same.unwrap_or_else(|| {
                let (inner, outer) = section.inner_and_outer();
                if let Some(left) = room.checked_sub(count(inner) + count(outer) + section.choices()) {
                    room = left;
                    section.kept = Some(section.tables().into_owned());
                }
                Arc::new(section)
            }));
        }
        let total = |of: fn(&Section) -> f64| sections.iter().map(|section| of(section)).sum();
        Some(Self {
            most_states: sections.iter().map(|section| section.states()).max().unwrap_or(1),
            states: total(|section| section.states() as f64),
            branches: total(|section| section.states() as f64 * section.choices() as f64),
            labels: total(|section| section.labels().into()),
            sections,
        })
    }
}

/// Takes the entries at some places off the open words, of which the first `held` started earlier. Each place comes
/// with its modulus and its period.
fn read(open: &mut Vec<Open>, held: usize, places: &[[u32; 3]]) -> Option<Section> {
    let mut axes = Vec::with_capacity(places.len());
    let mut residues = Vec::with_capacity(places.len());
    for &[place, modulus, period] in places {
        let take = |word: &mut Open| match word.rest {
            [(own, entry), rest @ ..] if *own == place => {
                word.rest = rest;
                word.steps(*entry, modulus) % period
            }
            _ => 0,
        };
        let mut entries: Vec<u32> = open.iter_mut().map(take).collect();
        let step = entries.iter().fold(period, |step, &entry| step.gcd(entry));
        entries.iter_mut().for_each(|entry| *entry /= step);
        axes.push(Axis { period, step });
        residues.push(entries);
    }
    if axes.len() > 1 && axes.iter().map(|axis| f64::from(axis.radix())).product::<f64>() > MOST_TILE_LABELS {
        return None;
    }
    let mut stride = 1;
    let digit = |(k, word): (usize, &Open)| {
        let to = if word.rest.is_empty() { 0 } else { stride };
        stride *= if word.rest.is_empty() { 1 } else { word.prime };
        (word.prime, Branch { to, label: label_of(&axes, residues.iter().map(|own| own[k])) })
    };
    let mut digits: Vec<Digit> = open.iter().enumerate().map(digit).collect();
    open.retain(|word| !word.rest.is_empty());
    let Axis { period, step } = axes[0];
    Some(Section { period, step, axes, starting: digits.split_off(held), held: digits, kept: None })
}
