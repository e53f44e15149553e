// thetasum: Gaussian sums over lattices. This file is generated from the crate thetasum-c.
//
// A function returns THETASUM_OK or another code, and thetasum_message() then says why. A pointer must be valid for the
// length that its function states, and may be NULL only where that is said. Matrices are stored row after row. Outputs
// are written only with THETASUM_OK, and may overlap inputs. Any thread may call any function, and may share a handle
// with others, until it is freed or, for options, changed.

#ifndef THETASUM_H
#define THETASUM_H

#include <stddef.h>
#include <stdint.h>

// Success.
#define THETASUM_OK 0

// A null pointer, a bad size, or numbers that describe no valid problem.
#define THETASUM_INVALID 1

// The input is past a stated limit.
#define THETASUM_LIMIT 2

// The work needs more memory than there is.
#define THETASUM_MEMORY 3

// The question was too hard, or the time limit was reached.
#define THETASUM_UNRESOLVED 4

// A fault of the library or of the system.
#define THETASUM_INTERNAL 5

// A lattice, which keeps what was prepared for it. Its centers and points have n entries, where n is its dimension.
typedef struct thetasum_lattice thetasum_lattice;

// How hard to work. Wherever a function takes options, NULL stands for the defaults.
typedef struct thetasum_options thetasum_options;

// The Riemann theta function of one matrix. A complex number is two doubles, as C's and Fortran's own are.
typedef struct thetasum_riemann thetasum_riemann;

// The logarithm of a sum, between two bounds.
typedef struct thetasum_sum {
  double log_value;
  double log_lower;
  double log_upper;
  // 1 if the bounds are statistical, and 0 if they hold for certain.
  int is_estimated;
} thetasum_sum;

// The single numbers of a fix.
typedef struct thetasum_fix_summary {
  // How many leading combinations are fixed.
  size_t fixed;
  // A lower bound on the chance that they are all right, given the first `weighed` combinations.
  double probability;
  size_t weighed;
  // Their squared Mahalanobis distance from their float values.
  double mahalanobis2;
  double bootstrap_rate;
  double adop;
} thetasum_fix_summary;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Why this thread's last call failed, or the empty text. It lasts until this thread's next call.
const char *thetasum_message(void);

// The release of the library, such as "1.2.3".
const char *thetasum_version(void);

// The integer vectors with an n x n Gram matrix. One that is not positive definite may be refused only by a question.
int thetasum_lattice_from_gram(size_t n,
                               const double *gram,
                               struct thetasum_lattice **lattice);

// The same with half the inverse of an n x n covariance.
int thetasum_lattice_from_covariance(size_t n,
                                     const double *covariance,
                                     struct thetasum_lattice **lattice);

// The integer combinations of `count` vectors of length n.
int thetasum_lattice_from_basis(size_t count,
                                size_t n,
                                const double *basis,
                                struct thetasum_lattice **lattice);

// A lattice by its name, such as "Z5", "E8" or "Leech".
int thetasum_lattice_named(const char *name, struct thetasum_lattice **lattice);

// The number of entries in a center or a point; 0 for NULL.
size_t thetasum_lattice_dimension(const struct thetasum_lattice *lattice);

// Frees a lattice. NULL is ignored.
void thetasum_lattice_free(struct thetasum_lattice *lattice);

// The sum of exp(-scale |u - center|^2) over the points u. A center that is NULL is the origin.
int thetasum_theta(const struct thetasum_lattice *lattice,
                   double scale,
                   const double *center,
                   const struct thetasum_options *options,
                   struct thetasum_sum *sum);

// The `count` points that are closest to a center, nearest first. points gets count x n numbers, and distances, which may
// be NULL, gets `count`. A center that is NULL is the origin.
int thetasum_closest(const struct thetasum_lattice *lattice,
                     const double *center,
                     size_t count,
                     const struct thetasum_options *options,
                     double *points,
                     double *distances);

// `count` independent draws with the weights of thetasum_theta(). points gets count x n numbers. tv_bound, which may be
// NULL, gets the proved total variation of one draw, or NaN without a proof. Nothing here runs in constant time.
int thetasum_sample(const struct thetasum_lattice *lattice,
                    double scale,
                    const double *center,
                    size_t count,
                    const struct thetasum_options *options,
                    double *points,
                    double *tv_bound);

// Makes the default options.
int thetasum_options_new(struct thetasum_options **options);

// Sets "rel_tol", "abs_tol", "tol", "tv", "confidence", "threads" or "time_limit" (in seconds). A value that is out of
// range may be refused only by the next question.
int thetasum_options_set(struct thetasum_options *options,
                         const char *name,
                         double value);

// Fixes the random numbers. Every call with these options then gets the same ones.
int thetasum_options_seed(struct thetasum_options *options, uint64_t seed);

// Makes draws take every bit from ChaCha20, with a new key from the operating system for each call. It excludes a seed.
int thetasum_options_secure(struct thetasum_options *options);

// Frees options. NULL is ignored.
void thetasum_options_free(struct thetasum_options *options);

// The m integer vectors that are closest to the n floats a, in the metric of their covariance Q (n x n). F gets the
// vectors one after another, and s their m squared Mahalanobis distances. The arguments are those of RTKLIB's lambda().
int thetasum_lambda(int n,
                    int m,
                    const double *a,
                    const double *Q,
                    double *F,
                    double *s);

// Fixes as many combinations of the integers as failure_rate allows. The estimate has `size` unknowns, of which the first
// `real` are real and the other n are integers, and the covariance is size x size. If mean is not 0, the solution is the
// best integer equivariant one.
//
// solution gets `size` numbers. The other arrays may be NULL: solution_covariance (size x size), transform (n x n, with a
// combination in each row), integers (n, with NaN for those that are not fixed) and conditional_variances (n).
int thetasum_fix(size_t size,
                 size_t real,
                 const double *estimate,
                 const double *covariance,
                 double failure_rate,
                 int mean,
                 const struct thetasum_options *options,
                 struct thetasum_fix_summary *summary,
                 double *solution,
                 double *solution_covariance,
                 double *transform,
                 double *integers,
                 double *conditional_variances);

// For a complex genus x genus matrix, and a characteristic of two real vectors. Either of those is zero if it is NULL.
int thetasum_riemann_new(size_t genus,
                         const double *omega,
                         const double *char_a,
                         const double *char_b,
                         struct thetasum_riemann **riemann);

// At `count` complex points z (count x genus), the derivative along `order` complex directions (order x genus, and NULL
// for order 0). values gets `count` complex numbers.
//
// If log_factors is not NULL, it gets `count` numbers, and each true value is exp(log_factor) times the one given, which
// then never overflows. errors, which may be NULL, gets a bound on the error of each value as it is given.
int thetasum_riemann_values(const struct thetasum_riemann *riemann,
                            size_t count,
                            const double *z,
                            size_t order,
                            const double *directions,
                            const struct thetasum_options *options,
                            double *values,
                            double *log_factors,
                            double *errors);

// Frees a Riemann function. NULL is ignored.
void thetasum_riemann_free(struct thetasum_riemann *riemann);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* THETASUM_H */
