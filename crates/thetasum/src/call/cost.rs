//! The cost model. Nothing here can make an answer wrong; it can only make one slower.
//!
//! Work is counted in nominal nanoseconds of one core. Choices depend on these counts and never on the clock
//! or the machine. The formulas are fits to timings on an AMD EPYC with AVX-512, and n is the dimension.

use std::time::Duration;

pub const SECOND: f64 = 1e9;
/// Work that is done without asking: about a second on two cores.
pub const CHEAP: f64 = 2.0 * SECOND;
/// What is spent on the bounds of a question that is out of reach.
pub const SHORT_RUN: f64 = 2.0 * SECOND;
/// What a report or a first bound may take: a basis in dimension 200.
pub const ASIDE: f64 = 0.041 * SECOND;
/// Work that is worth spending to get an exact answer in place of an estimate.
pub const PATIENT: f64 = 20.0 * SECOND;
/// The most work that one question takes on, unless a longer time limit allows more.
const DEFAULT_BUDGET: f64 = 240.0 * SECOND;
/// The work that a second of a time limit allows: eight cores, and a prediction that is twice too high.
const WORK_PER_SECOND: f64 = 16.0 * SECOND;

/// A proved bound is worth this many times the work of an estimate.
pub const PROOF_PREMIUM: f64 = 1.3;
/// The search for a cheaper plan may take this part of the best plan's work. A failed search and a missed
/// plan then both lose a factor of about 1.6.
pub const SPECULATION: f64 = 0.6;
/// One step of a search for a plan may take this part of the budget.
pub const PLANNING_SHARE: f64 = 0.125;
/// Setting a sampler up is weighed against this many draws.
pub const TYPICAL_DRAWS: f64 = 20_000.0;
/// A draw that takes longer than this is out of reach.
pub const MOST_DRAW: f64 = 10.0 * SECOND;

/// A proof is given up only if a draw with one takes longer than this, and ten times as long as one without.
pub const PROOF_DRAW: f64 = 0.2 * SECOND;

/// One node of a depth-first search.
pub const SEARCH_NODE: f64 = 12.0;
/// A whole search of this many nodes settles small problems before anything is predicted.
pub const GLANCE: f64 = 5e4;
/// Finding out whether a method that seldom applies does so here. It is overstated, so that sums of a
/// millisecond or less do not ask.
pub const PROBE: f64 = 5e5;
/// Planning for one center of a batch. A way for all centers that costs less needs no comparison.
pub const OWN_PLAN: f64 = 5e4;
/// A pilot run of independent paths.
pub const PILOT: f64 = 2e7;

/// The most work to take on.
pub fn budget(time_limit: Option<Duration>) -> f64 {
    DEFAULT_BUDGET.max(time_limit.map_or(0.0, |limit| limit.as_secs_f64()) * WORK_PER_SECOND)
}

/// The least time limit, in seconds, whose budget holds this work.
pub fn time_limit_for(work: f64) -> f64 {
    work / WORK_PER_SECOND
}

/// Building and reducing a basis.
pub fn reduction(n: usize) -> f64 {
    1e5 + 5.0 * (n as f64).powi(3)
}

/// The same for the kernel of congruences whose moduli have so many bits in all. LLL's swaps grow with them.
pub fn kernel_reduction(n: usize, bits: usize) -> f64 {
    reduction(n) * (bits as f64 / 32.0).max(1.0)
}

/// Eight tours of BKZ.
pub fn bkz(n: usize, block_size: usize) -> f64 {
    let search = 40.0 * 2f64.powf(block_size.min(n) as f64 / 2.2);
    8.0 * n as f64 * (search + 30.0 * (n * n) as f64)
}

/// A factorisation and an inverse.
pub fn factorisation(n: usize) -> f64 {
    let n = n as f64;
    n * (0.025 * n * n + 12.0 * n + 2000.0)
}

/// All eigenvalues of a symmetric matrix.
pub fn eigenvalues(n: usize) -> f64 {
    20.0 * factorisation(n)
}

/// One node of an enumeration in batches, which carries this many numbers.
pub fn enumeration_node(slots: usize) -> f64 {
    6.0 + 0.7 * slots as f64
}

/// One center of a polynomial over Babai's cell with so many levels and real terms.
pub fn cell(levels: usize, terms: f64) -> f64 {
    3.0 * levels as f64 + 0.1 * terms
}

/// One coefficient of such a polynomial for the Riemann theta function.
pub const COEFFICIENT: f64 = 200.0;
/// Making the cells for one enumeration.
pub const CELLS: f64 = 5e6;

/// Estimating the size of an enumeration tree, at a few radii.
pub fn tree_size(n: usize) -> f64 {
    3000.0 * (n * n) as f64
}

/// Adding one point to the first and second moments.
pub fn moment_point(n: usize) -> f64 {
    (20 + n * n / 8) as f64
}

/// One of the walk's independent paths, in numbers of this many bytes.
pub fn path(n: usize, bytes: usize) -> f64 {
    10.0 + (bytes * n) as f64 * (0.3 + 0.002 * n as f64)
}

/// One path that refreshes its own look-ahead.
pub fn refreshed_path(n: usize, bytes: usize) -> f64 {
    10.0 + (bytes * n) as f64 * (0.5 + 0.006 * n as f64)
}

/// The part of the variance that this is expected to leave: about one period's share of the levels.
pub fn refreshed_variance(n: usize) -> f64 {
    (0.1 + 20.0 / n as f64).min(1.0)
}

/// One path over a sparse factor with this many entries.
pub fn sparse_path(n: usize, entries: usize) -> f64 {
    3.0 * n as f64 + 0.06 * entries as f64
}

/// Fitting a look-ahead on that factor.
pub fn sparse_look_ahead(n: usize, entries: usize) -> f64 {
    6000.0 * n as f64 + 200.0 * entries as f64
}

/// One sweep over single coordinates, with these links and this many integers in all.
pub fn site_sweep(n: usize, links: usize, integers: f64) -> f64 {
    20.0 * n as f64 + links as f64 + 1.5 * integers
}

/// One node of the quadrature over a real field.
pub fn field_node(n: usize) -> f64 {
    200.0 + 60.0 * n as f64
}

/// Adding one path to the moments.
pub fn moment_share(n: usize) -> f64 {
    30.0 + n as f64 * (5.6 + 0.1 * n as f64)
}

/// A path with a shared look-ahead together with that.
pub fn moment_path(n: usize) -> f64 {
    path(n, size_of::<f64>()) + moment_share(n)
}

/// One beam, for each unit of its width.
pub fn beam_path(n: usize) -> f64 {
    n as f64 * (30.0 + 0.25 * n as f64)
}

/// An annealing chain of this many gradients, for a factor with `rows` rows.
pub fn chain(n: usize, rows: usize, gradients: usize) -> f64 {
    50.0 + (n * gradients) as f64 * (6.0 + 0.05 * n.min(2 * rows) as f64)
}

/// One node of a quadrature, given the work of one factor.
pub fn quadrature_node(n: usize, factor: f64, axes: usize) -> f64 {
    100.0 + n as f64 * (factor + 0.2 * axes as f64)
}

/// The laws of all coordinates, with this many entries.
pub fn table_of_laws(entries: f64) -> f64 {
    20.0 * entries
}

/// The moments under one character of a congruence, with so many integers on each side of a center.
pub fn character(n: usize, reach: usize) -> f64 {
    n as f64 * (6.0 + 2.0 * reach as f64 + 0.05 * n as f64)
}

/// Algorithm 8.2 over this many points, of which `inner` have room for another coordinate.
pub fn sparse_sum(points: f64, inner: f64) -> f64 {
    1e4 + points + 60.0 * inner
}

/// One fit of an envelope to the weights of paths.
pub fn envelope(n: usize) -> f64 {
    2.0 * factorisation(n) + 4e4 * n as f64
}

/// One sweep of the Gibbs sampler.
pub fn gibbs_sweep(n: usize) -> f64 {
    n as f64 * (8.0 + 0.04 * n as f64)
}

/// One exact path whose integers take `lines`, with the close calls that this doubt brings.
pub fn lazy_path(n: usize, lines: f64, doubt: f64) -> f64 {
    let n = n as f64;
    lines + n * (3.0 + 0.02 * n) + 40.0 * doubt * n * (1e6 + 300.0 * n * n)
}

/// One draw from a table of this many points.
pub fn table_draw(n: usize, points: usize) -> f64 {
    20.0 + n as f64 + 8.0 * (points as f64).log2()
}

/// Finding an order in which a form with this many stored entries is thin.
pub fn thin_search(n: usize, entries: usize) -> f64 {
    1e4 + 400.0 * n as f64 + entries as f64
}

/// The ranges of its coordinates, where correlations are short.
pub fn thin_ranges(n: usize, width: usize) -> f64 {
    (400 * n * (width * width).max(1)) as f64
}

/// One entry of a column of its inverse, for each level of a front.
pub const THIN_COLUMN: f64 = 15.0;

/// Summing out one level in doubles: its states, its values, the tables that it takes in, and the weights to find.
pub fn transfer_level(states: f64, values: f64, tables: f64, weights: f64) -> f64 {
    150.0 + 2.0 * weights + states * (5.0 + tables * (3.0 + 0.5 * values))
}

/// Drawing one level's value, from the products of so many tables.
pub fn transfer_draw(values: f64, tables: f64) -> f64 {
    20.0 + values * (1.5 + 0.5 * tables)
}

/// How much dearer a level is in numbers of any size, and in complex ones.
pub const TRANSFER_WIDE: f64 = 10.0;
pub const TRANSFER_COMPLEX: f64 = 3.0;

/// Finding the trellis of a code with this many generators or checks.
pub fn code(n: usize, words: usize) -> f64 {
    2e4 + n as f64 * (500.0 + 30.0 * words as f64)
}

/// One pass over a trellis in numbers of any size.
pub fn trellis_pass(branches: f64, labels: f64) -> f64 {
    12.0 * branches + 200.0 * labels
}

/// The members of a trellis's tiles, each with an exponential and a place in their order.
pub fn tile_terms(terms: f64) -> f64 {
    50.0 * terms
}

/// A pass in complex doubles, with weights that are known.
pub fn complex_pass(branches: f64, sections: usize) -> f64 {
    4.0 * branches + 60.0 * sections as f64
}

/// Those weights, from this many integers.
pub fn complex_weights(members: f64) -> f64 {
    200.0 + 40.0 * members
}

/// A pass in doubles, for eight centers.
pub fn trellis_lanes(branches: f64, labels: f64, tile_terms: f64) -> f64 {
    2.0 * branches + 60.0 * labels + 12.0 * tile_terms
}

/// The search for a trellis's shortest path.
pub fn viterbi(branches: f64, labels: f64) -> f64 {
    3.0 * branches + 200.0 * labels
}

/// One draw from a trellis whose states offer this many choices along a path.
pub fn trellis_draw(n: usize, choices: usize) -> f64 {
    (15 * n + 5 * choices) as f64
}

/// One state's polynomial of this degree, which adds up `shifts` polynomials with this many terms.
pub fn series_state(degree: f64, terms: f64, shifts: f64) -> f64 {
    60.0 + 0.1 * degree + terms * (30.0 + 4.0 * shifts)
}

/// One run of points along the first level, and one point of it that is added to a table.
pub const RUN: f64 = 30.0;
pub const TALLY: f64 = 1.5;
/// One norm of a series, from its table to the answer.
pub const SERIES_TERM: f64 = 40.0;
/// One entry into an ordered map of large integers.
pub const SORTED_TERM: f64 = 150.0;

/// One squared distance in exact arithmetic.
pub fn exact_distance(n: usize) -> f64 {
    100.0 + 12.0 * (n * n) as f64
}

/// A product of two series of this length, whose own coefficients have so many bits.
pub fn series_product(length: f64, bits: f64) -> f64 {
    2e3 + length * (100.0 + 5.0 * bits)
}

/// One center of Viterbi's algorithm in lanes.
pub fn viterbi_lane(n: usize, branches: f64, labels: f64) -> f64 {
    0.3 * branches + labels + 10.0 * n as f64
}

/// One center that is planned for by itself, and placed in exact arithmetic.
pub fn own_search(n: usize) -> f64 {
    OWN_PLAN + 50.0 * (n * n) as f64
}

/// One line of a tail, with about this many terms on each side.
pub fn tail_line(terms: f64) -> f64 {
    150.0 + 15.0 * terms
}

/// A product of two complex balls.
pub fn ball_product(bits: usize) -> f64 {
    400.0 + 9.0 * (bits as f64 / 64.0).powf(1.7)
}

pub fn exponential(bits: usize) -> f64 {
    (10.0 + 1.5 * (bits as f64).sqrt()) * ball_product(bits)
}

/// One term of a sum to many digits, with this many more products in balls. In high dimension most terms lie
/// near the rim, and need few digits.
pub fn precise_term(n: usize, bits: usize, products: usize) -> f64 {
    let typical = bits as f64 * (8.0 / ((n + 2) * (n + 4)) as f64).sqrt();
    80.0 + 1.5 * (typical / 58.0 + 2.5).powi(2)
        + (products + n * products.min(1)) as f64 * ball_product(typical as usize)
}

/// One term of the sum for all characteristics, in doubles.
pub const HALF_TERM: f64 = 15.0;

/// An amount of work in words.
pub fn describe(work: f64) -> String {
    const YEAR: f64 = 3.156e7;
    let about = |count: f64, unit: &str| format!("about {count:.0} {unit} on one core");
    match work / SECOND {
        s if s < 1e-3 => "under a millisecond on one core".into(),
        s if s < 1.0 => about(s * 1e3, "ms"),
        s if s < 120.0 => about(s, "s"),
        s if s < 7200.0 => about(s / 60.0, "minutes"),
        s if s < 2e5 => about(s / 3600.0, "hours"),
        s if s < 2.0 * YEAR => about(s / 86400.0, "days"),
        s if s < 1e4 * YEAR => about(s / YEAR, "years"),
        _ => "over 10,000 years on one core".into(),
    }
}
