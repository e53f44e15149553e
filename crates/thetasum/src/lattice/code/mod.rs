//! A lattice as a code: on a suitable grid it holds qZⁿ, and so is a group code modulo q.

mod find;
mod order;
pub mod trellis;
mod words;

use std::sync::Arc;

use dashu_base::UnsignedAbs;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use self::find::Generated;
use self::order::Ordered;
use self::trellis::Trellis;
use self::words::{Effort, Parts};
use super::Lattice;
use super::embed::{Axes, Embedding};
use super::locate::{Located, scaled_root};
use super::reduced::Frame;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{self, Integers, Rationals, add_multiple, dot, pi_scaled};
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;

/// The longest code, and the most states in all sections together. A pass over more would take minutes.
const MOST_LENGTH: usize = 1 << 20;
const MOST_STATES: f64 = 4e9;
/// One elimination may touch this many entries, and 50 more for each that is given. More fill means no structure.
const EFFORT: f64 = 4e7;

/// The integer vector x stands for the point `x factor / (denominator √radicand)`.
pub struct Grid {
    factor: IBig,
    denominator: UBig,
    radicand: UBig,
    /// The code is that of the orthogonal sum of the lattice and the multiples of each of these.
    pub normals: Vec<Vec<IBig>>,
}

impl Grid {
    fn integers() -> Self {
        Self { factor: IBig::ONE, denominator: UBig::ONE, radicand: UBig::ONE, normals: Vec::new() }
    }

    /// The squared length of one step on the grid.
    pub fn unit2(&self) -> RBig {
        RBig::from_parts(self.factor.sqr().into(), self.denominator.sqr() * &self.radicand)
    }

    /// The number of steps in a length of 1, if that is whole.
    pub fn steps_per_unit(&self) -> Option<UBig> {
        let steps = RBig::from(self.denominator.clone()) / &self.factor;
        (self.radicand.is_one() && steps.is_int()).then(|| steps.numerator().unsigned_abs())
    }

    pub fn float_normals(&self) -> Vec<Vec<f64>> {
        self.normals
            .iter()
            .map(|normal| normal.iter().map(|entry| Wide::from(entry).to_f64()).collect())
            .collect()
    }

    /// The embedding of integer vectors that are counted from `whole`.
    pub fn embedding(&self, whole: &[IBig]) -> Embedding {
        let n = whole.len();
        let axes = match self.unit2().is_one() {
            true => Axes::default(),
            false => Axes::new(&Frame::Space {
                rows: Integers::from_fn(n, n, |i, j| &self.factor * u8::from(i == j)),
                denominator: self.denominator.clone(),
                radicand: self.radicand.clone(),
            }),
        };
        Embedding::new(whole.iter().map(|entry| entry * &self.factor).collect(), Arc::new(axes))
    }

    /// Projects a vector on the lattice's span and splits it, exactly. `None` if a rest is too small for a double.
    fn split(&self, mut numerators: Vec<IBig>, mut denominator: UBig) -> Option<Located> {
        let mut off_span = Wide::ZERO;
        for normal in &self.normals {
            let overlap = dot(&numerators, normal);
            let norm2 = dot(normal, normal);
            let along = Wide::from(&overlap) / denominator.as_ibig();
            off_span = off_span + along * along / &norm2;
            numerators.iter_mut().for_each(|entry| *entry *= &norm2);
            add_multiple(&mut numerators, &-overlap, normal);
            denominator *= norm2.unsigned_abs();
        }
        let (whole, rest): (Vec<_>, Vec<_>) =
            numerators.iter().map(|entry| integer::split(entry, &denominator)).unzip();
        let is_lost = |j: usize| rest[j].abs() < 1e-290 && numerators[j] != &whole[j] * &denominator;
        (!(0..rest.len()).any(is_lost)).then_some(Located { whole, rest, off_span, lost: Wide::ZERO })
    }
}

/// The trellises of a lattice and of its dual, which lies on a grid that is `modulus` times finer.
pub struct Code {
    pub grid: Grid,
    pub modulus: u32,
    /// The coordinate that each section reads.
    pub order: Vec<usize>,
    pub primal: Trellis,
    pub dual: Trellis,
    /// About the gap between the squared norms that occur on the grid.
    pub norm_gap: f64,
}

impl Code {
    fn new(generated: Generated, length: usize, control: &Control) -> Option<Self> {
        let norm_gap = generated.norm_gap();
        let Generated { words, modulus, are_checks, grid } = generated;
        let effort = EFFORT + 50.0 * words.iter().map(Vec::len).sum::<usize>() as f64;
        let Ordered { order, code } = order::search(&Parts::given(&words, length, modulus), effort, control)?;
        if code.log_states() > MOST_STATES.ln() {
            return None;
        }
        let other = code.dual(&mut Effort { left: 10.0 * effort, control })?;
        let [primal, dual] =
            if are_checks { [other, code] } else { [code, other] }.map(|own| Trellis::new(&own, modulus));
        Some(Self { grid, modulus, order, primal, dual, norm_gap })
    }

    /// A code that has the same vectors of squared norm up to `top` as a lattice that is given by equations.
    pub fn for_short_vectors(lattice: &Lattice, top: u64, control: &Control) -> Result<Option<Self>> {
        let n = lattice.ambient_dimension();
        let equations = lattice.equations()?.filter(|_| n <= MOST_LENGTH);
        let code =
            equations.and_then(|equations| Self::new(find::for_short_vectors(equations, top)?, n, control));
        control.check().map(|()| code)
    }

    /// A center on the grid. Its distance from the span is in steps of the grid.
    pub fn locate(&self, center: Option<&Matrix>) -> Result<Option<Located>> {
        let Grid { factor, denominator: own, radicand, .. } = &self.grid;
        let Some(Rationals { numerators, denominator }) =
            center.map(Matrix::to_rational_vector).transpose()?
        else {
            return Ok(self.grid.split(vec![IBig::ZERO; self.order.len()], UBig::ONE));
        };
        let (root, shift) = scaled_root(radicand, numerators.bits());
        let stretch = root * own;
        let entries = numerators.rows[0].iter().map(|entry| entry * &stretch).collect();
        Ok(self.grid.split(entries, (denominator * factor.unsigned_abs()) << shift))
    }

    /// The center on the dual grid that reciprocity (1.1.4) makes of a phase.
    pub fn locate_phase(&self, phase: &Matrix) -> Result<Option<Located>> {
        let Grid { factor, denominator: own, radicand, .. } = &self.grid;
        let Rationals { numerators, denominator } = phase.to_rational_vector()?;
        let bits = 160 + numerators.bits() + integer::bit_length(factor);
        let (root, shift) = scaled_root(radicand, bits);
        let stretch = (factor * self.modulus) << (bits + shift);
        let entries = numerators.rows[0].iter().map(|entry| entry * &stretch).collect();
        Ok(self.grid.split(entries, (denominator * own * root * pi_scaled(bits)) << 1))
    }
}

impl Lattice {
    /// Whether the lattice is of a kind that can have a code.
    pub(crate) fn may_be_code(&self) -> bool {
        !self.definition().is_form() && self.is_exact() && self.ambient_dimension() <= MOST_LENGTH
    }

    /// The lattice as a code, if one with a trellis of moderate size is found.
    pub(crate) fn code(&self, control: &Control) -> Result<Option<Arc<Code>>> {
        if !self.may_be_code() {
            return Ok(None);
        }
        let build = || {
            let code = Generated::of(self, control)?
                .and_then(|words| Code::new(words, self.ambient_dimension(), control));
            control.check().map(|()| code.map(Arc::new))
        };
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
