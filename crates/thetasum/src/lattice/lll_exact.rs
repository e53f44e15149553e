//! LLL on an exact Gram matrix beside a floating Gram-Schmidt of any precision (Nguyen and Stehlé's L²).
//! It finishes whatever the rounds in doubles leave: vectors of wildly different lengths, or forms that
//! are singular or nearly so.

use dashu_float::FBig;
use dashu_float::round::mode::HalfAway;
use dashu_int::IBig;
use faer::Mat;
use qd::Quad;

use super::form::Triangular;
use super::generators::Generators;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::Integers;
use crate::numeric::wide::Wide;

/// A float with an unlimited exponent.
pub trait Float: Clone {
    fn of(value: &IBig, bits: usize) -> Self;
    /// `self - a b`.
    fn minus_product(&self, a: &Self, b: &Self) -> Self;
    fn over(&self, divisor: &Self) -> Self;
    fn nearest(&self) -> IBig;
    fn wide(&self) -> Wide;
}

impl Float for Wide {
    fn of(value: &IBig, _: usize) -> Self {
        value.into()
    }

    fn minus_product(&self, a: &Self, b: &Self) -> Self {
        *self - *a * *b
    }

    fn over(&self, divisor: &Self) -> Self {
        *self / *divisor
    }

    fn nearest(&self) -> IBig {
        self.round()
    }

    fn wide(&self) -> Wide {
        *self
    }
}

/// 106 bits, for entries that are well within a double's range.
impl Float for Quad {
    fn of(value: &IBig, _: usize) -> Self {
        let high = Wide::from(value);
        Self::from(high.to_f64()) + Self::from(Wide::from(&(value - high.round())).to_f64())
    }

    fn minus_product(&self, a: &Self, b: &Self) -> Self {
        self - a * b
    }

    fn over(&self, divisor: &Self) -> Self {
        self / divisor
    }

    fn nearest(&self) -> IBig {
        self.wide().round()
    }

    fn wide(&self) -> Wide {
        self.0.into()
    }
}

pub type Precise = FBig<HalfAway, 2>;

impl Float for Precise {
    fn of(value: &IBig, bits: usize) -> Self {
        Self::from(value.clone()).with_precision(bits).value()
    }

    fn minus_product(&self, a: &Self, b: &Self) -> Self {
        self - a * b
    }

    fn over(&self, divisor: &Self) -> Self {
        self / divisor
    }

    fn nearest(&self) -> IBig {
        self.to_int().value()
    }

    fn wide(&self) -> Wide {
        Wide::from(self.repr().significand()).shifted(self.repr().exponent() as f64)
    }
}

/// Gram-Schmidt data of the first few vectors, all with positive GS norms.
struct Orthogonal<F> {
    coefficients: Vec<Vec<F>>,
    gs_norms2: Vec<F>,
    bits: usize,
}

/// A further vector against [`Orthogonal`].
struct Projection<F> {
    coefficients: Vec<F>,
    /// The squared length that is left after projecting away none, one, two ... of the vectors.
    residues: Vec<F>,
}

impl<F: Float> Orthogonal<F> {
    fn new(bits: usize) -> Self {
        Self { coefficients: Vec::new(), gs_norms2: Vec::new(), bits }
    }

    /// `products` are the new vector's inner products with the known ones, and then with itself.
    fn project(&self, products: &[IBig]) -> Projection<F> {
        let mut along = Vec::<F>::new();
        let mut coefficients = Vec::new();
        let mut residues = vec![F::of(&products[self.gs_norms2.len()], self.bits)];
        for (j, gs_norm2) in self.gs_norms2.iter().enumerate() {
            let terms = self.coefficients[j].iter().zip(&along);
            along.push(terms.fold(F::of(&products[j], self.bits), |sum, (a, b)| sum.minus_product(a, b)));
            coefficients.push(along[j].over(gs_norm2));
            residues.push(residues[j].minus_product(&coefficients[j], &along[j]));
        }
        Projection { coefficients, residues }
    }

    /// Makes the projected vector number `place`, forgetting later ones. Fails if its GS norm is not positive.
    fn put(&mut self, place: usize, mut projection: Projection<F>) -> bool {
        projection.coefficients.truncate(place);
        self.coefficients.truncate(place);
        self.gs_norms2.truncate(place);
        self.coefficients.push(projection.coefficients);
        self.gs_norms2.push(projection.residues.swap_remove(place));
        self.gs_norms2[place].wide() > Wide::ZERO
    }
}

/// The factor of `unit * gram`, computed with `bits` bits; `None` if a GS norm comes out not positive.
pub fn factor<F: Float>(
    gram: &Integers,
    unit: Wide,
    bits: usize,
    control: &Control,
) -> Result<Option<Triangular>> {
    let n = gram.len();
    let mut known = Orthogonal::<F>::new(bits);
    for (k, products) in gram.rows.iter().enumerate() {
        control.check()?;
        if !known.put(k, known.project(products)) {
            return Ok(None);
        }
    }
    let entry =
        |j, i: usize| known.coefficients[i].get(j).map_or(f64::from(i == j), |mu: &F| mu.wide().to_f64());
    let gs_norms2 = known.gs_norms2.iter().map(|gs_norm2| gs_norm2.wide() * unit).collect();
    Ok(Some(Triangular::new(Mat::from_fn(n, n, entry), gs_norms2)))
}

/// Reduces the generators to a basis. It gives up early, with the generators still valid, if `bits` is
/// too little precision.
pub fn reduce<F: Float>(
    generators: &mut Generators,
    delta: f64,
    bits: usize,
    control: &Control,
) -> Result<()> {
    let n = generators.len();
    let mut known = Orthogonal::<F>::new(bits);
    // A bound on the swaps of exact LLL; more means that rounding has made it cycle.
    let most_steps = 100 * n * n * (generators.exact_gram(control)?.bits() + 8);
    for _ in 0..most_steps {
        let k = known.gs_norms2.len();
        if k == generators.len() {
            break;
        }
        let Some(projection) = size_reduce(generators, &known, control)? else { break };
        if projection.residues[0].wide() <= Wide::ZERO {
            generators.remove_null(k, projection.residues[0].wide())?;
            continue;
        }
        let fails_lovasz = |&j: &usize| projection.residues[j].wide() < known.gs_norms2[j].wide() * delta;
        let place = (0..k).rev().take_while(fails_lovasz).last().unwrap_or(k);
        generators.move_back(k, place);
        if !known.put(place, projection) {
            break;
        }
    }
    Ok(())
}

/// Size-reduces the next vector, in as many passes as the precision needs; `None` if they stop helping.
fn size_reduce<F: Float>(
    generators: &mut Generators,
    known: &Orthogonal<F>,
    control: &Control,
) -> Result<Option<Projection<F>>> {
    let k = known.gs_norms2.len();
    let mut best = (usize::MAX, Wide::INFINITY);
    let mut idle_passes = 0;
    while idle_passes < 4 {
        control.check()?;
        let mut projection = known.project(&generators.exact_gram(control)?.rows[k]);
        let sizes = projection.coefficients.iter().map(|mu| mu.wide().abs()).enumerate();
        // The last large coefficient is the only one that is not disturbed by the others' errors.
        let Some(last) = sizes.rev().find(|&(_, size)| size > 0.51.into()) else {
            return Ok(Some(projection));
        };
        if last < best {
            best = (last.0, last.1 * 0.5);
        } else {
            idle_passes += 1;
        }
        for j in (0..k).rev() {
            let multiple = projection.coefficients[j].nearest();
            if !multiple.is_zero() {
                let float = F::of(&multiple, known.bits);
                for (own, other) in projection.coefficients.iter_mut().zip(&known.coefficients[j]) {
                    *own = own.minus_product(&float, other);
                }
                generators.add(k, &-multiple, j);
            }
        }
    }
    Ok(None)
}
