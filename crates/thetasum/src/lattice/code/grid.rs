//! The grid of a code, on which the lattice's points are integer vectors. Each axis has a step of its own, and is
//! orthogonal to all that are not in its tile.

use std::sync::Arc;

use dashu_base::{Abs, UnsignedAbs};
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::embed::{Axes, Embedding};
use crate::lattice::locate::{Located, products, scaled_root};
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::integer::{self, Integers, Rationals, add_multiple, dot, gcd, lcm, pi_scaled};
use crate::numeric::interval::Measured;
use crate::numeric::matrix::Matrix;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::tiled::{MOST_TILE, Tiled};
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest};

#[derive(Clone)]
pub struct Grid {
    pub placing: Placing,
    /// The squared length of a step along each axis.
    pub steps2: PerAxis<RBig>,
    pub tiles: Vec<Tile>,
    /// The code is that of the orthogonal sum of the lattice and the multiples of each of these. Only a square grid
    /// has any.
    pub normals: Vec<Vec<IBig>>,
    /// The part by which a length in the lattice may differ from that on the grid, which was recognised in doubles.
    pub slack: f64,
    /// Every squared norm in the lattice is a multiple of this, exactly on the grid.
    pub norm_unit: Option<RBig>,
}

/// Two or more axes that are not orthogonal, in rising order, with the inner products of their steps.
#[derive(Clone)]
pub struct Tile {
    pub axes: Vec<usize>,
    pub form: Vec<Vec<RBig>>,
}

/// A map in doubles from the user's center to the grid: a factor for each axis, and terms from the others of a tile.
#[derive(Clone)]
pub struct Stretches {
    pub own: PerAxis<f64>,
    /// From an axis, to an axis, and the factor.
    pub across: Vec<(usize, usize, f64)>,
}

impl Stretches {
    pub fn are_in_range(&self) -> bool {
        let mut factors = self.own.values().iter().chain(self.across.iter().map(|term| &term.2));
        factors.all(|own| own.is_normal() || *own == 0.0 && !self.across.is_empty())
    }

    pub fn is_identity(&self) -> bool {
        self.own.shared() == Some(&1.0) && self.across.is_empty()
    }

    /// Appends the coordinates on the grid, each as the sum of `of` its terms.
    pub fn place(&self, center: &[f64], placed: &mut Vec<f64>, of: impl Fn(f64) -> f64) {
        let start = placed.len();
        placed.extend(center.iter().enumerate().map(|(j, y)| of(y * self.own[j])));
        self.across.iter().for_each(|&(from, to, factor)| placed[start + to] += of(center[from] * factor));
    }
}

#[derive(Clone)]
pub enum Placing {
    /// Along the axes of space. Coordinate j is `steps[j] / √radicand` times that on the grid.
    Aligned {
        steps: PerAxis<RBig>,
        radicand: UBig,
    },
    /// In space, where a point is its vector on the grid times `steps`.
    Tiled {
        steps: Arc<Tiled>,
        inverse: Arc<Tiled>,
    },
    Mapped(Arc<Map>),
}

/// Between a grid and the coefficients in some basis.
pub struct Map {
    /// Row j gives coordinate j on the grid.
    pub to_grid: Integers,
    /// Row j over `divisors[j]` has the coefficients of a step along axis j.
    pub from_grid: Integers,
    pub divisors: PerAxis<IBig>,
    pub basis: MapBasis,
}

pub enum MapBasis {
    Reduced(Arc<Reduced>),
    /// The lattice is a form for weights that are not round. These take the user's own center to the grid.
    Image(Stretches),
}

impl Map {
    pub fn reduced(&self) -> Option<&Arc<Reduced>> {
        if let MapBasis::Reduced(reduced) = &self.basis { Some(reduced) } else { None }
    }

    /// The coefficients of a vector on the grid, with their errors.
    pub fn coefficients(&self, vector: &[Measured]) -> Vec<Measured> {
        let of_column = |i: usize| {
            let terms = vector.iter().enumerate().map(|(j, entry)| {
                let factor = (Wide::from(&self.from_grid.rows[j][i]) / &self.divisors[j]).to_f64();
                let error = entry.error + allowance::embedded(vector.len(), entry.value.abs());
                Measured::new(factor * entry.value, factor.abs() * error)
            });
            terms.fold(Measured::new(0.0, 0.0), |sum, own| {
                Measured::new(sum.value + own.value, sum.error + own.error)
            })
        };
        (0..vector.len()).map(of_column).collect()
    }
}

/// Fractions that are not in lowest terms.
type Vector = (Vec<IBig>, PerAxis<UBig>);

/// What a center loses on its way from space through a reduced basis, as squared lengths.
pub struct Loss {
    /// The center may be off by this.
    doubt: Wide,
    /// Its part that is orthogonal to the lattice.
    off_span: Wide,
}

const NO_LOSS: Loss = Loss { doubt: Wide::ZERO, off_span: Wide::ZERO };

/// Squared norms in whole numbers: that of z is `Σ multipliers[j] z_j² / gap` times the unit, and is a whole multiple
/// of the unit in the lattice.
pub struct Norms {
    pub unit: RBig,
    pub multipliers: PerAxis<u128>,
    pub gap: u128,
}

impl Norms {
    /// For steps of these squared lengths. `None` as for [`Grid::norms`].
    pub fn new(steps2: &PerAxis<RBig>, unit: RBig) -> Option<Self> {
        let ratios = steps2.map(|step2| step2 / &unit);
        let gap = integer::least_denominator(ratios.values().iter());
        let small = |value: IBig| u128::try_from(value).ok().filter(|&value| value < 1 << 87);
        let multipliers =
            ratios.values().iter().map(|ratio| small((ratio * &gap).floor())).collect::<Option<_>>()?;
        Some(Self { unit, multipliers, gap: small(gap)? })
    }
}

impl Grid {
    pub fn square(step: RBig, radicand: UBig) -> Self {
        Self::aligned(PerAxis::all(step), radicand)
    }

    pub fn aligned(steps: PerAxis<RBig>, radicand: UBig) -> Self {
        let steps2 = steps.map(|step| step.sqr() / &radicand);
        let norm_unit = steps2.shared().cloned();
        Self {
            placing: Placing::Aligned { steps, radicand },
            steps2,
            tiles: Vec::new(),
            normals: Vec::new(),
            slack: 0.0,
            norm_unit,
        }
    }

    /// With the inner products of the steps, where lengths may be off by the part `slack`. If they may, the products
    /// that are mere rounding are dropped, as those of a square that has been turned. `None` if a tile is too large.
    pub fn with_form(placing: Placing, form: &Tiled, slack: f64) -> Option<Self> {
        /// Steps that were recognised in doubles are orthogonal to about this.
        const NO_COSINE: f64 = 1e-14;
        let steps2 = form.diagonal();
        let cosine = |&(i, j, entry): &(usize, usize, &RBig)| {
            (Wide::from(entry) / (Wide::from(&steps2[i]) * &steps2[j]).sqrt()).abs().to_f64()
        };
        let (dropped, kept): (Vec<_>, Vec<_>) =
            form.entries().partition(|entry| slack > 0.0 && cosine(entry) < NO_COSINE);
        let kept = Tiled::from_entries(form.len(), kept.into_iter().map(|(i, j, own)| (i, j, own.clone())));
        let tiles = form.tiles();
        // A dropped product is held against its axes' own squares only where nothing else in the tile can cancel those.
        let (form, dropped) = match kept.is_diagonal() {
            true => (&kept, MOST_TILE as f64 * largest(dropped.iter().map(cosine)).max(0.0)),
            false => (form, 0.0),
        };
        let tile = |axes: Vec<usize>| Tile {
            form: axes.iter().map(|&i| axes.iter().map(|&j| form.at(i, j)).collect()).collect(),
            axes,
        };
        tiles.iter().all(|own| own.len() <= MOST_TILE).then(|| Self {
            placing,
            tiles: form.tiles().into_iter().filter(|axes| axes.len() > 1).map(tile).collect(),
            steps2,
            normals: Vec::new(),
            slack: slack + dropped,
            norm_unit: None,
        })
    }

    /// The most axes in a tile. No squared length exceeds this times the sum of the axes' own squares.
    pub fn widest_tile(&self) -> usize {
        self.tiles.iter().map(|tile| tile.axes.len()).max().unwrap_or(1)
    }

    /// The steps in space as rows, before they are divided by the root of the second number.
    pub fn steps_in_space(&self, n: usize) -> Option<(Tiled, UBig)> {
        match &self.placing {
            Placing::Aligned { steps, radicand } => Some((Tiled::of_diagonal(n, steps), radicand.clone())),
            Placing::Tiled { steps, .. } => Some((Tiled::clone(steps), UBig::ONE)),
            Placing::Mapped(_) => None,
        }
    }

    /// Whether the slack is a linear map of space, which moves a center and the points too.
    pub fn is_in_space(&self) -> bool {
        !matches!(self.placing, Placing::Mapped(_))
    }

    /// The squared length of a vector.
    pub fn norm2(&self, vector: &[Wide]) -> Wide {
        let of_tile = |tile: &Tile| {
            let own = Vec::from_iter(tile.axes.iter().map(|&axis| vector[axis]));
            let pairs = (0..own.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
            pairs.map(|(i, j)| own[i] * own[j] * &tile.form[i][j] * 2.0).sum::<Wide>()
        };
        let squares = vector.iter().enumerate().map(|(j, &entry)| entry * entry * &self.steps2[j]);
        squares.chain(self.tiles.iter().map(of_tile)).sum()
    }

    /// The squared step, if the grid is square, aligned and exact.
    pub fn unit2(&self) -> Option<&RBig> {
        self.steps2.shared().filter(|_| self.is_aligned() && self.slack == 0.0)
    }

    pub fn is_aligned(&self) -> bool {
        matches!(self.placing, Placing::Aligned { .. })
    }

    /// The number of steps in a length of 1, if that is whole.
    pub fn steps_per_unit(&self) -> Option<UBig> {
        let Placing::Aligned { steps, radicand } = &self.placing else { return None };
        let steps = RBig::ONE / steps.shared()?;
        (radicand.is_one() && steps.is_int()).then(|| steps.numerator().unsigned_abs())
    }

    /// `None` unless they fit machine integers, with room for a factor of 2⁴⁰.
    pub fn norms(&self) -> Option<Norms> {
        Norms::new(&self.steps2, self.norm_unit.clone()?)
    }

    /// A center on the grid in fractions, if it has some. Then the step of which the lattice's squared distances from it
    /// differ by whole multiples.
    pub fn rational_center(&self, center: &Matrix) -> Result<Option<(Vec<RBig>, RBig)>> {
        let is_rational = match &self.placing {
            Placing::Aligned { radicand, .. } => radicand.is_one(),
            Placing::Mapped(map) => map.reduced().is_none_or(|own| !matches!(own.frame, Frame::Space { .. })),
            Placing::Tiled { .. } => false,
        };
        let Some(unit) = self.norm_unit.clone().filter(|_| is_rational) else { return Ok(None) };
        let ((numerators, denominators), _) = self.exact_center(center)?;
        let fraction = |(j, own): (usize, IBig)| RBig::from_parts(own, denominators[j].clone());
        let center = Vec::from_iter(numerators.into_iter().enumerate().map(fraction));
        let mut slopes =
            Vec::from_iter(center.iter().enumerate().map(|(j, own)| own * &self.steps2[j] * IBig::from(2)));
        if let Placing::Mapped(map) = &self.placing {
            let along = |i: usize| {
                slopes.iter().zip(&map.to_grid.rows).fold(RBig::ZERO, |sum, (own, row)| sum + own * &row[i])
            };
            slopes = (0..slopes.len()).map(along).collect();
        }
        Ok(Some((center, slopes.iter().fold(unit, |unit, slope| integer::common_step(&unit, slope)))))
    }

    /// What was found, for a report.
    pub fn description(&self) -> String {
        let kind = match &self.placing {
            _ if !self.tiles.is_empty() => "a code with a form for each tile of a few axes",
            Placing::Aligned { steps, .. } if steps.shared().is_some() => "a code on a square grid",
            Placing::Mapped(map) if matches!(map.basis, MapBasis::Reduced(_)) => {
                "a code along the Gram-Schmidt vectors of a reduced basis"
            }
            _ => "a code with a step for each axis",
        };
        let slack = crate::numeric::print::rough(self.slack);
        if self.slack > 0.0 { format!("{kind}, to within {slack} of each length") } else { kind.into() }
    }

    pub fn float_normals(&self) -> Vec<Vec<f64>> {
        self.normals
            .iter()
            .map(|normal| normal.iter().map(|entry| Wide::from(entry).to_f64()).collect())
            .collect()
    }

    /// The way from the user's center to the grid, unless it takes a dense matrix.
    pub fn stretches(&self) -> Option<Stretches> {
        let double = |entry: &RBig| Wide::from(entry).to_f64();
        match &self.placing {
            Placing::Aligned { .. } => Some(Stretches {
                own: self.steps2.map(|step2| (Wide::ONE / step2).sqrt().to_f64()),
                across: Vec::new(),
            }),
            Placing::Tiled { inverse, .. } => Some(Stretches {
                own: inverse.diagonal().map(double),
                across: inverse
                    .entries()
                    .filter(|(i, j, _)| i != j)
                    .map(|(i, j, own)| (i, j, double(own)))
                    .collect(),
            }),
            Placing::Mapped(map) => match &map.basis {
                MapBasis::Image(stretches) => Some(stretches.clone()),
                MapBasis::Reduced(_) => None,
            },
        }
    }

    /// The embedding of integer vectors that are counted from `whole`.
    pub fn embedding(&self, whole: &[IBig], control: &Control) -> Result<Embedding> {
        let n = whole.len();
        let embed = |rows: Integers, axes: &dyn Fn(Integers) -> Axes| {
            Embedding::new(rows.combination(whole), Arc::new(axes(rows)))
        };
        let in_space = |steps: &Tiled, radicand: &UBig| {
            let Rationals { numerators, denominator } = steps.after_in_common(&Integers::identity(n));
            let frame =
                |rows| Frame::Space { rows, denominator: denominator.clone(), radicand: radicand.clone() };
            embed(numerators, &|rows| Axes::new(&frame(rows)))
        };
        match &self.placing {
            Placing::Aligned { .. } if self.steps2.shared().is_some_and(RBig::is_one) => {
                Ok(Embedding::new(whole.to_vec(), Arc::default()))
            }
            Placing::Aligned { steps, radicand } => Ok(in_space(&Tiled::of_diagonal(n, steps), radicand)),
            Placing::Tiled { steps, .. } => Ok(in_space(steps, &UBig::ONE)),
            Placing::Mapped(map) => {
                let divisor = map.divisors.values().iter().fold(IBig::ONE, |all, own| lcm(&all, own));
                let factors = map.divisors.map(|own| &divisor / own);
                let rows = Integers::from_fn(n, n, |j, i| &map.from_grid.rows[j][i] * &factors[j]);
                let coefficients = embed(rows, &|rows| Axes::onto_integers(rows, divisor.clone()));
                match &map.basis {
                    MapBasis::Reduced(reduced) => {
                        reduced.embedding(&vec![IBig::ZERO; n]).after(&coefficients, control)
                    }
                    MapBasis::Image(_) => Ok(coefficients),
                }
            }
        }
    }

    /// A center on the grid.
    pub fn exact_center(&self, center: &Matrix) -> Result<(Vector, Loss)> {
        let Rationals { mut numerators, mut denominator } = center.to_rational_vector()?;
        let map = match &self.placing {
            Placing::Mapped(map) => map,
            Placing::Tiled { inverse, .. } => {
                let (mut own, divisors) = inverse.after(&numerators);
                return Ok(((own.rows.swap_remove(0), divisors.map(|own| own * &denominator)), NO_LOSS));
            }
            Placing::Aligned { steps, radicand } => {
                let (root, shift) = scaled_root(radicand, numerators.bits());
                let stretches = steps.map(|step| &root * step.denominator());
                let entries = numerators.rows[0].iter().enumerate().map(|(j, entry)| entry * &stretches[j]);
                let denominators =
                    steps.map(|step| (&denominator * step.numerator().unsigned_abs()) << shift);
                return Ok(((entries.collect(), denominators), NO_LOSS));
            }
        };
        let mut coefficients = numerators.rows.swap_remove(0);
        let mut loss = NO_LOSS;
        if let Some(reduced) = map.reduced() {
            match &reduced.frame {
                Frame::Identity => {}
                Frame::Coefficients { dual_rows, .. } => coefficients = products(dual_rows, &coefficients),
                Frame::Space { .. } => {
                    let located = reduced.locate(Some(center))?;
                    let mut size2: Wide = reduced.blocks.iter().map(|block| located.norm2_in(block)).sum();
                    let Located { whole, rest, lost, off_span } = located;
                    // The part off the span is a difference of vectors as long as a cell.
                    if reduced.rank < coefficients.len() {
                        size2 = size2 + off_span + reduced.gs_norms2().sum::<Wide>();
                    }
                    loss =
                        Loss { doubt: size2 * (4.0 * reduced.relative_rounding()).powi(2) + lost, off_span };
                    Rationals { numerators, denominator } = Matrix::from(rest).to_rational_vector()?;
                    coefficients = numerators.rows.swap_remove(0);
                    add_multiple(&mut coefficients, denominator.as_ibig(), &whole);
                }
            }
        }
        Ok(((products(&map.to_grid, &coefficients), PerAxis::all(denominator)), loss))
    }

    /// A center on the grid. `None` if a rest is too small for a double. In the answer, `lost` is the squared length by
    /// which it may be off.
    pub fn locate(&self, center: Option<&Matrix>, length: usize) -> Result<Option<Located>> {
        let zero = || Ok(((vec![IBig::ZERO; length], PerAxis::all(UBig::ONE)), NO_LOSS));
        let (vector, Loss { doubt: lost, off_span }) =
            center.map_or_else(zero, |center| self.exact_center(center))?;
        Ok(self.split(vector).map(|own| Located {
            off_span: own.off_span * &self.steps2[0] + off_span,
            lost,
            ..own
        }))
    }

    /// The center that reciprocity (1.1.4) makes of a phase, on the dual grid with `moduli` steps in a unit.
    pub fn locate_phase(&self, phase: &Matrix, moduli: &PerAxis<u32>) -> Result<Option<Located>> {
        let Rationals { numerators, denominator } = phase.to_rational_vector()?;
        let given = &numerators.rows[0];
        let (angles, divisors, radicand): (Vec<IBig>, _, _) = match &self.placing {
            Placing::Aligned { steps, radicand } => {
                let angles = given.iter().enumerate().map(|(j, entry)| entry * steps[j].numerator());
                (angles.collect(), steps.map(|step| step.denominator().clone()), radicand.clone())
            }
            Placing::Tiled { steps, .. } => {
                let (mut angles, divisors) = steps.transposed().after(&numerators);
                (angles.rows.swap_remove(0), divisors, UBig::ONE)
            }
            Placing::Mapped(map) => {
                let frame = if let MapBasis::Reduced(reduced) = &map.basis {
                    &reduced.frame
                } else {
                    &Frame::Identity
                };
                let at_basis = frame.rows().map_or(given.clone(), |rows| products(rows, given));
                let (own, radicand) = match frame {
                    Frame::Space { denominator, radicand, .. } => (denominator.clone(), radicand.clone()),
                    _ => (UBig::ONE, UBig::ONE),
                };
                (
                    products(&map.from_grid, &at_basis),
                    map.divisors.map(|divisor| divisor.unsigned_abs() * &own),
                    radicand,
                )
            }
        };
        let bits = 160 + angles.iter().map(integer::bit_length).max().unwrap_or(0);
        let (root, shift) = scaled_root(&radicand, bits);
        let full_turn = (denominator * root * pi_scaled(bits)) << 1;
        let entries = angles.into_iter().enumerate().map(|(j, angle)| (angle * moduli[j]) << (bits + shift));
        Ok(self.split((entries.collect(), divisors.map(|divisor| divisor * &full_turn))))
    }

    /// Projects a vector on the lattice's span and splits it, exactly.
    fn split(&self, (mut numerators, mut denominators): Vector) -> Option<Located> {
        let mut off_span = Wide::ZERO;
        for normal in &self.normals {
            let overlap = dot(&numerators, normal);
            let norm2 = dot(normal, normal);
            let along = Wide::from(&overlap) / denominators[0].as_ibig();
            off_span = off_span + along * along / &norm2;
            numerators.iter_mut().for_each(|entry| *entry *= &norm2);
            add_multiple(&mut numerators, &-overlap, normal);
            denominators = denominators.map(|own| own * (&norm2).unsigned_abs());
        }
        let (whole, rest): (Vec<_>, Vec<_>) =
            numerators.iter().enumerate().map(|(j, entry)| integer::split(entry, &denominators[j])).unzip();
        let is_lost = |j: usize| rest[j].abs() < 1e-290 && numerators[j] != &whole[j] * &denominators[j];
        (!(0..rest.len()).any(is_lost)).then_some(Located { whole, rest, off_span, lost: Wide::ZERO })
    }
}

/// The greatest number of which every squared norm under this Gram matrix is a multiple.
pub fn norm_unit(gram: &Integers) -> IBig {
    let row = |(i, row): (usize, &Vec<IBig>)| {
        row[..i].iter().fold(row[i].clone().abs(), |all, entry| gcd(&all, &(entry * 2u8)))
    };
    gram.rows.iter().enumerate().map(row).fold(IBig::ZERO, |all, own| gcd(&all, &own))
}
