// The vector loops, compiled once for each instruction set and chosen at run time.
#pragma once

#include <complex>
#include <cstddef>
#include <string>
#include <vector>

namespace fdsic {

using cf32 = std::complex<float>;
using cf64 = std::complex<double>;

constexpr int kHop = 64;       // samples between the guard's and the drift filters' decisions
constexpr int kMaxLanes = 16;  // floats in the widest vector
constexpr int kMaxPolynomials = 9;
constexpr int kDriftLanes = 8;

// Complex signals with real and imaginary parts in separate rows. Index 0 of a row is aligned,
// and there is room to read before it and to write a few vectors past the end.
struct Planes {
    float* origin;
    std::ptrdiff_t stride;
    float* re(int signal) const { return origin + 2 * signal * stride; }
    float* im(int signal) const { return re(signal) + stride; }
};

struct Layout {
    int polynomials, taps;
    bool even_orders, conjugate, dc, half_sample;
    int branches() const { return polynomials + conjugate + half_sample; }
    int weights() const { return branches() * taps; }
};

struct Polynomials {
    int count = 1;
    bool even_orders = false;
    bool factored = false;  // write only the real factor by which each later one multiplies z
    float scale = 1;        // z = scale * x
    float limit = 0;        // a larger |z|^2 becomes NaN
    float coefficients[kMaxPolynomials][kMaxPolynomials] = {};
};

struct Bounds {
    float power_low, power_high, kurtosis_low, kurtosis_high, peak;
};

struct Emit {
    cf32 gain, dc;
    float clip_level, clip_ceiling, impulse, wild;
    bool bypass;
};

// Sums over the usable samples of a hop: y is rx less DC, p the filters' output, e the residual.
struct HopSums {
    float yy, pp, ee;
    cf32 pe, e;
    int usable, clipped;
};

struct DriftState {
    static constexpr double kSure = 32;  // the log-likelihood by which a lane must win
    alignas(64) double wander[kDriftLanes], variances[kDriftLanes], costs[kDriftLanes];
    alignas(64) double values[2][kDriftLanes], earlier[2][kDriftLanes], slopes[2][kDriftLanes];
    double most_gain, ramp, scatter;
    int best;
};

// The LMS loop filters a group of samples with the same weights, and corrects each prediction for
// the group's earlier updates with precomputed inner products. The result is the same, and the
// long waits between filtering and updating come once a group.
constexpr int kGroup = 4;

struct LmsState {
    int branches, taps, vectors;  // vectors of weights for each branch
    const float* steps;           // for each branch
    bool normalized, dc, guarded, adapt;
    float clip_level, clip_ceiling, impulse;
    float* weights;  // for each vector: real parts, then imaginary parts; oldest tap first
    Planes clean;    // for each branch: its values with zero for NaN, then those times its step
    Planes terms;    // the gains of taps and constant; the inner products; zero, or NaN if marked
    Planes scratch;
    cf32 pending[kGroup];  // the updates of a group that is not finished
    cf32 base, rise;       // the constant at the start of the hop, and its change since
    float most;            // 64 times the mean power of recent errors
    int seen, hold;
};

struct Simd {
    const char* name;
    int lanes;

    void (*power_sums)(const cf32* x, std::size_t n, double unit, double limit, double* sums,
                       int count);
    std::size_t (*ordinary_windows)(const cf32* x, std::size_t n, int window, float scale,
                                    const Bounds& bounds);

    // Writes the polynomials of x to u[at, at + n).
    void (*expand)(const cf32* x, int n, const Polynomials& basis, Planes u, int at);
    // Fills the conjugate and half-sample branches (-1 for none) from branch 0.
    void (*derive)(Planes u, int conjugate, int half_sample, int at, int n);
    // Turns factored polynomials into all the branches, with zero for NaN.
    void (*complete)(Planes u, const Layout& layout, int at, int n);

    // The filters' output for the hop at `at`, from factored polynomials. w holds every branch's
    // weight for each tap in turn, but the half-sample branch's taps last.
    void (*filter)(Planes u, const cf32* w, const Layout& layout, int at, Planes p);
    // One hop of output; e gets the usable residual.
    void (*emit)(const cf32* rx, Planes p, const Emit& how, int at, Planes e, cf32* out,
                 HopSums& sums);
    // out[k] = sum over t < n of conj(a[t - k]) * b[t], for k < lags. n is whole hops.
    void (*correlate)(const float* a_re, const float* a_im, const float* b_re, const float* b_im,
                      int n, int lags, cf64* out);
    // Factors the first n of `rows` rows in place, a column in each `stride`. False if not
    // definite.
    bool (*cholesky)(double* re, double* im, int n, int rows, int stride);
    void (*drift)(DriftState& state, cf64 measured, double variance);

    void (*lms_prepare)(const LmsState& state, Planes u, int at, int n);
    void (*lms_adapt)(LmsState& state, const cf32* rx, int at, int n, Planes p);
    void (*lms_settle)(LmsState& state, int at);
};

// The loops that objects made from now on will use.
const Simd& simd();
// The instruction sets that this processor and this build share, best first.
std::vector<std::string> simd_targets();
void select_simd_target(const std::string& name);

}  // namespace fdsic
