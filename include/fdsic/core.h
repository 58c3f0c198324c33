// What both engines share. python/fdsic/cancel/reference/ has the same classes in NumPy, and
// explains the method.
#pragma once

#include <cstdint>
#include <limits>

#include "fdsic/buffers.h"

namespace fdsic {

Polynomials make_polynomials(const double* coefficients, int count, bool even_orders, double power,
                             double limit);
// Writes the polynomials' values for each sample in turn.
void expand_rows(const cf32* x, std::size_t n, const Polynomials& basis, cf32* out);

class Guard {
public:
    Guard() { restart(); }
    void restart();
    void update(double rx, double residual, int usable);

    bool enabled = true, bypass;
    double rx_power = 0, residual_power = 0, impulse, wild = 0;
    std::int64_t clipped = 0, alarms = 0;

private:
    double harm_, loudest_;
};

class Core {
public:
    // `weights` stays the caller's, who may change it between calls after settle().
    Core(const Layout& layout, cf64* weights, int tile, bool factored);
    virtual ~Core() = default;

    void set_basis(const double* coefficients, double power, double limit);
    void prime(const cf32* history);
    // tx holds samples or, if `expanded`, the polynomials' values. Returns the samples done.
    std::size_t run(const cf32* tx, bool expanded, const cf32* rx, cf32* out, std::size_t n);
    virtual void settle() {}
    virtual void restart() = 0;
    virtual void resume(double noise) = 0;

    const Layout layout;
    Guard guard;
    bool adapt = true;
    double clip_level = std::numeric_limits<double>::infinity(), clip_ceiling = clip_level;
    cf64 gain = 1, offset = 0;

protected:
    virtual void load_weights() = 0;
    virtual void store_weights() {}
    virtual void prepare(int /*count*/) {}
    // Fills p for the next samples, all in one hop, and returns the constant to subtract.
    virtual cf64 predict(const cf32* rx, int count) = 0;
    virtual void end_hop(const HopSums& sums) = 0;
    virtual void end_tile() {}
    void next_tile(bool finished);

    const Simd& simd_;
    cf64* const weights_;
    int span_, fill_ = 0;
    double tile_rx_ = 0, tile_residual_ = 0;  // energies
    PlaneBuffer u_, p_, e_;  // the branches, the current hop's prediction, the residual

private:
    void load(const cf32* tx, bool expanded, int at, int count);
    void cancel(const cf32* rx, cf32* out, int count);

    const bool factored_;
    Polynomials basis_;
    double scale_ = 1;
    cf32 hop_rx_[kHop] = {}, hop_out_[kHop] = {};  // for a hop that arrives in pieces
};

}  // namespace fdsic
