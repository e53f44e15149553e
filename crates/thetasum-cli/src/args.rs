//! The command line's grammar and help texts.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use thetasum::Method;

const ABOUT_INPUT: &str = "A matrix or vector is a file in any usual format, - for standard input, or a literal such as \
    '[[2,1],[1,2]]' or -0.5,1/3.\nExit codes: 0 bounded or estimated, 1 bad input, 2 bad command line, 3 unresolved.";

/// Gaussian sums over lattices, each with an interval and a status.
///
/// A lattice, a width and a center give each lattice point u the weight exp(-scale |u - center|²).
#[derive(Parser)]
#[command(name = "thetasum", version, after_help = ABOUT_INPUT, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// The sum of the weights: the theta function
    #[command(after_help = "Example:\n  thetasum theta --gram '[[2,1],[1,2]]' --center 0.5,1/3")]
    Theta(ThetaArgs),
    /// The eigenvalues, the paper's guarantees, and the method and cost that theta would have
    #[command(after_help = "Example:\n  thetasum inspect --gram '[[4,1],[1,5]]'")]
    Inspect(SumArgs),
    /// The logarithm of the theta function over a range of scales
    #[command(
        after_help = "Example:\n  thetasum curve --lattice E8 --from 0.5 --to 8 --points 20 --plot curve.svg"
    )]
    Curve(CurveArgs),
    /// Independent draws from the discrete Gaussian (not constant-time, not for secret keys)
    #[command(
        after_help = "Example:\n  thetasum sample --basis '[[7,5],[12,5]]' --center 2.5,2.5 --sigma 1 --count 5"
    )]
    Sample(SampleArgs),
    /// The mean, covariance, entropy and mode of the discrete Gaussian
    #[command(
        after_help = "Example:\n  thetasum moments --covariance '[[0.09,0.05],[0.05,0.06]]' --center 4.4,-1.7"
    )]
    Moments(MomentsArgs),
    /// The gradient of the logarithm of the theta function, in the center and in the form
    #[command(after_help = "Example:\n  thetasum gradient --gram '[[2,1],[1,2]]' --center 0.1,0.3")]
    Gradient(GradientArgs),
    /// The distance from the center to the lattice, and the closest point
    #[command(after_help = "Example:\n  thetasum distance --basis '[[7,5],[12,5]]' --center 1,2.2")]
    Distance(DistanceArgs),
    /// From a float solution to a fixed one, with as many integers fixed as a failure rate allows
    #[command(
        after_help = "Example:\n  thetasum fix --covariance '[[0.5,0.1],[0.1,0.025]]' --center 10,7.1 --real 1"
    )]
    Fix(FixArgs),
    /// How often a lattice point, moved by a normal error, is still the closest
    #[command(after_help = "Example:\n  thetasum success-rate --covariance '[[0.09,0.05],[0.05,0.06]]'")]
    SuccessRate(SuccessRateArgs),
    /// The chance that a draw falls outside a ball about the center
    #[command(after_help = "Example:\n  thetasum tail --lattice Z64 --sigma 3 --norm2 2000")]
    Tail(TailArgs),
    /// Rényi's divergence between two discrete Gaussians on the lattice
    #[command(
        after_help = "Example:\n  thetasum divergence --lattice Z2 --sigma 2 --other-center 1e-9,0 --order 2"
    )]
    Divergence(DivergenceArgs),
    /// Whether there are non-zero points in a ball, and how many
    #[command(after_help = "Example:\n  thetasum short-vectors --kernel 1,2,3,4,5,6 --norm2 3")]
    ShortVectors(ShortVectorsArgs),
    /// The smoothing parameter for an epsilon, or the epsilon of a width
    #[command(after_help = "Example:\n  thetasum smoothing --lattice E8 --epsilon 2^-128")]
    Smoothing(SmoothingArgs),
    /// The exact number of points of each squared norm
    #[command(after_help = "Example:\n  thetasum series --lattice E8 --max-norm2 8")]
    Series(SeriesArgs),
    /// Every lattice point in a ball, one on each line
    #[command(after_help = "Example:\n  thetasum points --lattice D4 --center 1,0,0,0 --norm2 1")]
    Points(PointsArgs),
    /// The complex Riemann theta function, with characteristics and derivatives
    #[command(
        after_help = "Example:\n  thetasum riemann --omega '[[i,0.5],[0.5,i]]' --z '0.1+0.2i,0.3' --derivative 1,0"
    )]
    Riemann(RiemannArgs),
    /// Prints a completion script for a shell
    #[command(after_help = "Example:\n  thetasum completions bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
#[command(next_help_heading = "The lattice (exactly one)")]
#[command(group = clap::ArgGroup::new("source").required(true).args(["gram", "covariance", "factor", "basis", "kernel", "lattice", "random_kernel"]))]
pub struct LatticeArgs {
    /// Zⁿ with this form; centers and points are coefficients
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub gram: Option<String>,
    /// Zⁿ with the form M⁻¹/2; centers and points are coefficients
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub covariance: Option<String>,
    /// Zⁿ with the form sI + AᵀA/2; centers and points are coefficients
    #[arg(long, value_name = "A", allow_hyphen_values = true, requires = "diagonal")]
    pub factor: Option<String>,
    /// The s that goes with --factor, or a vector for a whole diagonal
    #[arg(long, value_name = "S", allow_hyphen_values = true, conflicts_with_all = ["gram", "covariance", "basis", "kernel", "lattice"])]
    pub diagonal: Option<String>,
    /// The integer combinations of the rows
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub basis: Option<String>,
    /// Take the columns of --basis, not its rows
    #[arg(long, conflicts_with_all = ["gram", "covariance", "factor", "kernel", "lattice"])]
    pub columns: bool,
    /// The integer x with Ax = 0
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    pub kernel: Option<String>,
    /// For theta, smoothing and short-vectors: nearly all kernels of M random equations in N unknowns
    #[arg(long, value_name = "M,N", requires = "modulus", conflicts_with_all = ["diagonal", "columns"])]
    pub random_kernel: Option<String>,
    /// With --kernel: the coset Ax = U in place of the lattice
    #[arg(long, value_name = "U", allow_hyphen_values = true, conflicts_with_all = ["gram", "covariance", "factor", "basis", "lattice", "random_kernel"])]
    pub syndrome: Option<String>,
    /// With --kernel: Ax = 0 modulo this
    #[arg(long, value_name = "Q", allow_hyphen_values = true, conflicts_with_all = ["gram", "covariance", "factor", "basis", "lattice"])]
    pub modulus: Option<String>,
    /// Zn, An, Dn, E6, E7, E8, a dual such as 'A3*', BW16, BW32, BW64, BW128 or Leech
    #[arg(long, value_name = "NAME")]
    pub lattice: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "The width (at most one)")]
#[group(id = "any_width", multiple = false)]
pub struct WidthArgs {
    /// The weight exp(-t r²) [default: 1]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    pub scale: Option<String>,
    /// The weight exp(-r² / 2σ²)
    #[arg(long, allow_hyphen_values = true)]
    pub sigma: Option<String>,
    /// The weight exp(-π r² / s²)
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub width: Option<String>,
    /// The weight exp(-(u - center)ᵀS⁻¹(u - center) / 2), for a lattice in space
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub ellipsoid: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = None)]
pub struct CenterArgs {
    /// The center [default: 0]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub center: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = None)]
pub struct BatchArgs {
    /// Many centers, one in each row, which share the set-up and the time limit
    #[arg(long, value_name = "M", allow_hyphen_values = true, conflicts_with = "center")]
    pub centers: Option<String>,
}

/// What only sums have.
#[derive(Args)]
#[command(next_help_heading = None)]
pub struct TermArgs {
    #[command(flatten)]
    pub center: CenterArgs,
    /// Give each term the factor exp(i⟨V,u⟩)
    #[arg(long, value_name = "V", allow_hyphen_values = true, conflicts_with = "center")]
    pub phase: Option<String>,
    /// Leave the origin out, keeping relative accuracy
    #[arg(long)]
    pub nonzero: bool,
    /// How to sum
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Theta::methods()))]
    pub method: Method,
    /// A fixed number of Monte Carlo samples, in place of a tolerance
    #[arg(long, value_name = "N")]
    pub samples: Option<u64>,
}

#[derive(Args)]
#[command(next_help_heading = "Shared options")]
pub struct SharedArgs {
    /// The relative error to reach [default: full precision where that is cheap, else 1e-3]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub rel_tol: Option<String>,
    /// How often a Monte Carlo interval must hold the truth [default: 0.99]
    #[arg(long, value_name = "P", allow_hyphen_values = true)]
    pub confidence: Option<String>,
    /// Fixes the random numbers, for any number of threads [default: a fresh one, which is reported]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Stop after this long and print what is known; a long limit also allows more work than the default
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true)]
    pub time_limit: Option<f64>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// No progress bar and no notes
    #[arg(long, short)]
    pub quiet: bool,
}

fn methods(methods: Vec<Method>) -> impl TypedValueParser<Value = Method> {
    PossibleValuesParser::new([Method::Auto].into_iter().chain(methods).map(Method::name))
        .try_map(|name| name.parse())
}

/// A count, which may be written as 1e6 or 1_000_000.
fn count(text: &str) -> Result<usize, String> {
    let value = text
        .replace('_', "")
        .parse::<f64>()
        .ok()
        .filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value));
    value.map(|value| value as usize).ok_or("it must be a whole number that is not negative".into())
}

#[derive(Args)]
pub struct SumArgs {
    #[command(flatten)]
    pub terms: TermArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
#[command(mut_arg("centers", |centers| centers.conflicts_with("phase")))]
pub struct ThetaArgs {
    /// This many significant digits, up to 20000, with a proved error
    #[arg(long, value_name = "D", value_parser = count)]
    pub digits: Option<usize>,
    #[command(flatten)]
    pub batch: BatchArgs,
    #[command(flatten)]
    pub sum: SumArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("estimate").required(true).args(["center", "centers"]))]
#[command(mut_arg("center", |center| center.help("The float solution: the real unknowns, and then the integers")))]
pub struct FixArgs {
    /// The covariance of all unknowns
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub covariance: String,
    /// The number of leading unknowns that are real, such as those of a position
    #[arg(long, value_name = "P", default_value = "0", value_parser = count)]
    pub real: usize,
    /// The largest share of epochs in which a fix may be wrong [default: 1e-3]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub failure_rate: Option<String>,
    /// Give the mean over all integer vectors as the solution: the best integer equivariant one
    #[arg(long)]
    pub mean: bool,
    /// The error to reach in that mean, in standard deviations [default: 0.01, or less where that is cheap]
    #[arg(long, value_name = "E", allow_hyphen_values = true, requires = "mean")]
    pub tol: Option<String>,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub batch: BatchArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct SuccessRateArgs {
    /// The error to reach in the probability [default: 1e-3]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub tol: Option<String>,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct CurveArgs {
    /// The first scale
    #[arg(long, value_name = "T", default_value = "0.1", allow_hyphen_values = true)]
    pub from: String,
    /// The last scale
    #[arg(long, value_name = "T", default_value = "10", allow_hyphen_values = true)]
    pub to: String,
    /// The number of scales, evenly spaced in the logarithm
    #[arg(long, value_name = "N", default_value = "25", value_parser = count)]
    pub points: usize,
    /// Also draw the curve, its error band and its asymptotes
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub terms: TermArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct SampleArgs {
    /// The number of points, about each center
    #[arg(long, value_name = "N", default_value = "1", value_parser = count)]
    pub count: usize,
    /// The total variation distance to reach in each draw [default: 1e-6]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub tv: Option<String>,
    /// Take every bit from ChaCha20 with a key from the system, and report no seed. Draws are still not constant-time
    #[arg(long, conflicts_with = "seed")]
    pub secure: bool,
    /// Write the points to a .csv, .npy or plain text file, or to - for standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// How to draw
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Samples::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub batch: BatchArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct MomentsArgs {
    /// The error to reach in the mean, in standard deviations [default: 0.01, or less where that is cheap]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub tol: Option<String>,
    /// How to sum
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Moments::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub batch: BatchArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct GradientArgs {
    /// The error to reach in the mean, in standard deviations [default: 0.01, or less where that is cheap]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub tol: Option<String>,
    /// How to sum
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Gradient::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct DistanceArgs {
    /// The number of closest points
    #[arg(long, value_name = "K", default_value = "1", value_parser = count)]
    pub count: usize,
    /// How to search
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Distance::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub batch: BatchArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(
        flatten,
        next_help_heading = "The τ of Theorem 6.1, for a lattice that contains Zⁿ (at most one)"
    )]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct TailArgs {
    /// The squared radius of the ball
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub norm2: String,
    /// How to sum
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Tail::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("any_other_width").args(["other_scale", "other_sigma", "other_width"]))]
pub struct DivergenceArgs {
    /// The order; 1 gives the divergence of Kullback and Leibler
    #[arg(long, value_name = "α", default_value = "1", allow_hyphen_values = true)]
    pub order: String,
    /// The center of the other law [default: the same]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub other_center: Option<String>,
    /// The scale of the other law [default: the same]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    pub other_scale: Option<String>,
    /// Or its sigma
    #[arg(long, value_name = "SIGMA", allow_hyphen_values = true)]
    pub other_sigma: Option<String>,
    /// Or its width
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub other_width: Option<String>,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct ShortVectorsArgs {
    /// The squared radius of the ball
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub norm2: String,
    /// How to count
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::ShortVectors::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("given").required(true).args(["epsilon", "scale", "sigma", "width", "ellipsoid"]))]
pub struct SmoothingArgs {
    /// The epsilon whose smoothing parameter is wanted, such as 0.01 or 2^-128
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub epsilon: Option<String>,
    /// How to sum over the dual lattice
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Smoothing::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten, next_help_heading = "Or the width whose epsilon is wanted")]
    pub width: WidthArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct SeriesArgs {
    /// The largest squared norm to count
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub max_norm2: String,
    /// How to count
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::Series::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct PointsArgs {
    /// The squared radius of the ball
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub norm2: String,
    /// Write the points to a .csv, .npy or plain text file, or to - for standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Measure the squared distance of an offset v as vᵀS⁻¹v / 2, for a lattice in space
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub ellipsoid: Option<String>,
    #[command(flatten)]
    pub center: CenterArgs,
    #[command(flatten)]
    pub lattice: LatticeArgs,
    #[command(flatten)]
    pub shared: SharedArgs,
}

#[derive(Args)]
pub struct RiemannArgs {
    /// The Riemann matrix, whose imaginary part is symmetric and positive definite
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub omega: String,
    /// The points, one in each row [default: 0]
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub z: Option<String>,
    /// The characteristic a, of any reals: 1/2 and not 1 for a half [default: 0]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub char_a: Option<String>,
    /// The characteristic b [default: 0]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub char_b: Option<String>,
    /// Differentiate in z along this direction; repeat it for a higher order
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub derivative: Vec<String>,
    /// The error to reach in the oscillatory part [default: full precision where that is cheap, else 1e-3]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub abs_tol: Option<String>,
    /// This many significant digits, up to 20000, with a proved error
    #[arg(long, value_name = "D", value_parser = count, conflicts_with_all = ["output", "siegel"])]
    pub digits: Option<usize>,
    /// All 4^g half-integer characteristics at each point, in FLINT's order
    #[arg(long, conflicts_with_all = ["char_a", "char_b", "siegel"])]
    pub all_characteristics: bool,
    /// The principal logarithm of the function, with up to two derivatives
    #[arg(long, conflicts_with_all = ["all_characteristics", "siegel"])]
    pub log: bool,
    /// Write the values to a .csv, .npy or plain text file, or to - for standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Print the Siegel reduction of omega, and no values
    #[arg(long, conflicts_with_all = ["z", "char_a", "char_b", "derivative", "abs_tol", "output"])]
    pub siegel: bool,
    /// How to sum
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(thetasum::RiemannValues::methods()))]
    pub method: Method,
    #[command(flatten)]
    pub shared: SharedArgs,
}
