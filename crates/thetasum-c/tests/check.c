// Calls every function against closed forms, with bad arguments, and from several threads.

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thetasum.h"

#define CHECK(holds) \
  if (!(holds)) fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #holds, thetasum_message()), exit(1)
#define OK(call) CHECK((call) == THETASUM_OK)
#define REFUSED(call, word) CHECK((call) == THETASUM_INVALID && strstr(thetasum_message(), word))
#define NEAR(a, b) CHECK(fabs((a) - (b)) < 1e-9)

static const double PI = 3.141592653589793;

static double jacobi(double scale, double center) {
  double sum = 0;
  for (int k = -30; k <= 30; k++) sum += exp(-scale * (k - center) * (k - center));
  return sum;
}

static void positioning(void) {
  double a[] = {4.4, -1.7}, Q[] = {0.09, 0.05, 0.05, 0.06}, F[4], s[2];
  OK(thetasum_lambda(2, 2, a, Q, F, s));
  CHECK(F[0] == 4 && F[1] == -2 && F[2] == 5 && F[3] == -1 && !*thetasum_message());
  NEAR(s[0], (0.06 * 0.16 - 0.1 * 0.12 + 0.09 * 0.09) / 0.0029);
  REFUSED(thetasum_lambda(-1, 2, a, Q, F, s), "positive");
  REFUSED(thetasum_lambda(2, 0, a, Q, F, s), "entries");
  REFUSED(thetasum_lambda(2, 2, a, NULL, F, s), "null");
  REFUSED(thetasum_lambda(2, 2, a, (double[]){1, 2, 2, 1}, F, s), "positive definite");

  // The estimate is also the room for the solution.
  double x[] = {10, 7.1}, P[] = {0.5, 0.1, 0.1, 0.025}, transform, integer, variance;
  thetasum_fix_summary fix;
  OK(thetasum_fix(2, 1, x, P, 1e-3, 0, NULL, &fix, x, P, &transform, &integer, &variance));
  CHECK(fix.fixed == 1 && x[1] == 7 && integer == 7 * transform && variance == 0.025 && P[3] == 0);
  NEAR(x[0], 9.6);
  NEAR(P[0], 0.1);
  CHECK(fix.probability >= 0.999 && fix.probability <= exp(-20 * 0.01) / jacobi(20, 0.1));
  OK(thetasum_fix(1, 0, (double[]){0.5}, (double[]){0.1}, 1e-3, 1, NULL, &fix, x, NULL, NULL, &integer, NULL));
  CHECK(fix.fixed == 0 && isnan(integer));
  NEAR(x[0], 0.5);
  REFUSED(thetasum_fix(2, 3, a, Q, 1e-3, 0, NULL, &fix, x, NULL, NULL, NULL, NULL), "real");
  REFUSED(thetasum_fix((size_t)-1, 0, a, Q, 1e-3, 0, NULL, &fix, x, NULL, NULL, NULL, NULL), "entries");
}

static void *ask(void *lattice) {
  double center[] = {0.3, 2.5}, points[400], distances[2], bound;
  thetasum_sum sum;
  thetasum_options *options;
  OK(thetasum_options_new(&options));
  OK(thetasum_options_seed(options, 1));
  OK(thetasum_options_set(options, "tv", 1e-30));
  REFUSED(thetasum_options_set(options, "colour", 1), "colour");
  OK(thetasum_theta(lattice, 0.7, center, options, &sum));
  NEAR(sum.log_value, log(jacobi(0.7, 0.3) * jacobi(2.8, 1.25)));
  OK(thetasum_closest(lattice, center, 2, NULL, points, distances));
  CHECK(points[0] == 0 && points[1] == 2 && points[2] == 1 && points[3] == 2);
  NEAR(distances[0], hypot(0.3, 0.5));
  thetasum_options *secure;
  OK(thetasum_options_new(&secure));
  OK(thetasum_options_secure(secure));
  OK(thetasum_sample(lattice, 0.7, center, 2, secure, points, NULL));
  OK(thetasum_options_seed(secure, 1));
  REFUSED(thetasum_sample(lattice, 0.7, center, 2, secure, points, NULL), "secure");
  thetasum_options_free(secure);
  OK(thetasum_sample(lattice, 0.7, center, 200, options, points, &bound));
  double mean = 0;
  for (int k = 0; k < 200; k++) mean += points[2 * k] / 200;
  CHECK(fabs(mean - 0.3) < 0.3 && bound <= 1e-30);
  REFUSED(thetasum_theta(lattice, -1, NULL, NULL, &sum), "scale");
  OK(thetasum_options_set(options, "rel_tol", 1e-19));
  CHECK(thetasum_theta(lattice, 1, NULL, options, &sum) == THETASUM_UNRESOLVED);
  thetasum_options_free(options);
  positioning();
  return NULL;
}

static void lattices(void) {
  thetasum_lattice *all[4];
  thetasum_sum sum;
  OK(thetasum_lattice_from_basis(2, 2, (double[]){1, 2, 0, 2}, &all[0]));
  OK(thetasum_lattice_from_gram(1, (double[]){1}, &all[1]));
  OK(thetasum_lattice_from_covariance(1, (double[]){0.5}, &all[2]));
  OK(thetasum_lattice_named("Z1", &all[3]));
  pthread_t threads[4];
  for (int k = 0; k < 4; k++) CHECK(pthread_create(&threads[k], NULL, ask, all[0]) == 0);
  for (int k = 0; k < 4; k++) CHECK(pthread_join(threads[k], NULL) == 0);
  for (int k = 1; k < 4; k++) {
    OK(thetasum_theta(all[k], 1, NULL, NULL, &sum));
    CHECK(thetasum_lattice_dimension(all[k]) == 1 && !sum.is_estimated);
    NEAR(sum.log_value, log(jacobi(1, 0)));
  }
  CHECK(thetasum_closest(all[3], (double[]){1e20}, 2, NULL, (double[2]){0}, NULL) == THETASUM_LIMIT);
  for (int k = 0; k < 4; k++) thetasum_lattice_free(all[k]);
  thetasum_lattice_free(NULL);
  REFUSED(thetasum_theta(NULL, 1, NULL, NULL, &sum), "null");
  REFUSED(thetasum_lattice_named("Q7", all), "unknown");
}

static void riemann(void) {
  thetasum_riemann *theta;
  double values[4], factors[2], errors[2], z[] = {0, 0, 0, 300};
  OK(thetasum_riemann_new(1, (double[]){0, 1}, NULL, NULL, &theta));
  OK(thetasum_riemann_values(theta, 2, z, 0, NULL, NULL, values, factors, errors));
  NEAR(values[0], jacobi(PI, 0));
  NEAR(values[2], jacobi(PI, 0));
  CHECK(fabs(factors[1] - PI * 90000) < 1e-6 && errors[1] < 1e-9);
  OK(thetasum_riemann_values(theta, 1, z, 2, (double[]){1, 0, 1, 0}, NULL, values, NULL, NULL));
  NEAR(values[0], -PI * jacobi(PI, 0));
  REFUSED(thetasum_riemann_values(theta, 1, z, 1, NULL, NULL, values, NULL, NULL), "null");
  thetasum_riemann_free(theta);
  REFUSED(thetasum_riemann_new(1, (double[]){0, -1}, NULL, NULL, &theta), "positive definite");
}

int main(void) {
  lattices();
  riemann();
  printf("thetasum %s passed from C\n", thetasum_version());
  return 0;
}
